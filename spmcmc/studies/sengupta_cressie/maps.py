"""Sections 5.3 and 5.5: plug-in and fully Bayesian predictions."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.studies import Study
from spmcmc.studies.sengupta_cressie.design import (
    CELLS,
    GROUPS,
    coverage_trial,
    densities,
    model,
    prediction_trial,
    sample,
    simulate,
    with_papers_priors,
)

GUESSED_FINE = 0.05 / 0.75**2  # what the paper's ratio in cells with no data implies


def prediction(study: Study) -> None:
    """Figure 3."""
    n, cells, draws = study.size((20_000, 400, 100), (1000, 20, 12))
    trial = functools.partial(prediction_trial, cells=cells, draws=draws)
    table = study.trials("prediction", trial, {"n": [n]}, study.replicates(100))
    spatial, independent = (
        table.filter(like=f"{name}_").to_numpy().reshape(-1, 2, cells)
        for name in ("spatial", "independent")
    )
    by_trial = np.stack([spatial, independent], axis=1).mean(axis=3).reshape(-1, 4)
    index = pd.MultiIndex.from_product(
        [["spatial", "independent"], GROUPS], names=["model", "cells"]
    )
    study.table("figure-3", pd.DataFrame(by_trial, columns=index).agg(["mean", "sem"]).T)
    with study.figure("figure-3", 10, 4) as figure:
        left, right = figure.subplots(1, 2)
        ratios = spatial.mean(axis=0) / independent.mean(axis=0)
        densities(left, dict(zip(GROUPS, ratios, strict=True)), "MSPE, spatial ÷ independent")
        densities(right, dict(zip(GROUPS, spatial.mean(axis=0), strict=True)), "Spatial MSPE")


def bayes(study: Study) -> None:
    """Figures 5 and 6, and the coverage of 95% intervals under spmcmc's default priors."""
    n, cells, draws = study.size((20_000, 1000, 300), (1000, 20, 12))
    trial = functools.partial(coverage_trial, n=n, cells=cells, draws=draws)
    table = study.trials("coverage", trial, {}, study.replicates(20))
    study.table("coverage", sp.study_means(table))

    table = simulate(np.random.default_rng(study.seed), n, study.size(len(CELLS) - n, cells))
    estimate = model(table).estimate(structure="unstructured")
    sources = {
        "plug-in": estimate,
        "Bayesian": with_papers_priors(table),
        "guessed": model(table, K=estimate.K, fine_variance=GUESSED_FINE),
    }
    fits = {name: sample(source, 3 * draws, study.seed) for name, source in sources.items()}
    plug_in, full, guessed = (
        fit.predict(table[n - cells : n + cells], kind="latent", draws=3 * draws).table
        for fit in fits.values()
    )
    ratios = dict(zip(GROUPS, (full["sd"] / plug_in["sd"]).to_numpy().reshape(2, -1), strict=True))
    narrower = (plug_in["sd"] / guessed["sd"]).to_numpy().reshape(2, -1).mean(axis=1)
    study.table("guessed-variance", pd.DataFrame({"cells": GROUPS, "ratio of sds": narrower}))
    _draw_maps(study, table, fits["plug-in"], fits["Bayesian"])
    differences = {"all cells": plug_in["mean"] - full["mean"]}
    columns = {
        name: pd.Series(np.asarray(values)) for name, values in (ratios | differences).items()
    }
    study.table("figure-6", pd.DataFrame(columns).describe().rename_axis("statistic"))
    with study.figure("figure-6", 10, 4) as figure:
        left, right = figure.subplots(1, 2)
        densities(left, differences, "Plug-in mean − fully Bayesian mean")
        densities(right, ratios, "Fully Bayesian sd ÷ plug-in sd")


def _draw_maps(study: Study, table: pd.DataFrame, *fits: sp.Fit) -> None:
    plug_in, full = (fit.predict(table, kind="latent", draws=50).table["mean"] for fit in fits)
    layers = {
        "log(count + 0.5)": np.log(table["z"] + 0.5),
        "The true Y": table["hidden"],
        "Plug-in mean": plug_in,
        "Fully Bayesian mean": full,
    }
    scale = {"vmin": table["hidden"].min(), "vmax": table["hidden"].max(), "origin": "lower"}
    with study.figure("figure-5", 9, 8) as figure:
        panels = figure.subplots(2, 2, subplot_kw={"xticks": [], "yticks": []})
        for axes, (title, values) in zip(panels.ravel(), layers.items(), strict=True):
            image = axes.imshow(values.reindex(CELLS.index).to_numpy().reshape(300, -1), **scale)
            axes.set_title(title)
        figure.colorbar(image, ax=panels, shrink=0.6)
