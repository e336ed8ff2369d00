"""Sengupta and Cressie (2013): empirical and fully Bayesian maps from Poisson counts."""

from __future__ import annotations

import functools
import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import spmcmc as sp
from spmcmc.studies import Study, wide
from spmcmc.trials import quiet as warnings


def square(ticks: Any) -> Any:
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)


CELLS = pd.DataFrame(square(np.arange(300) - 149.5), columns=["x", "y"])
BASIS = sp.basis.Bisquare(
    centres=np.vstack([square([-75, 75]), square(np.arange(-120, 121, 60))]),
    widths=[225] * 4 + [90] * 25,
)
TRUTH = {"intercept": 2.0, "slope": 0.0125, "fine_variance": 0.05}
GROUPS = ("with data", "without data")


@functools.cache
def true_K() -> Any:
    """Calibrated to an exponential covariance, on every fifth row and column."""
    sites = square(np.arange(2, 300, 5) - 149.5)
    return BASIS.calibrate(sites, sp.Exponential.from_scale(100), variance=0.95)


def simulate(rng: np.random.Generator, n: int, spare: int = 0) -> pd.DataFrame:
    """Section 5.1: counts in n cells, then `spare` cells with none. The cells never change."""
    table = CELLS.sample(frac=1, random_state=0)[: n + spare]
    field = BASIS.simulate(table, true_K(), fine_variance=TRUTH["fine_variance"], seed=rng)
    hidden = TRUTH["intercept"] + TRUTH["slope"] * table["y"] + field["process"]
    counts = np.where(np.arange(len(table)) < n, rng.poisson(np.exp(hidden)), np.nan)
    return table.assign(hidden=hidden, z=counts)


def model(table: pd.DataFrame, **priors: Any) -> sp.SRE:
    return sp.SRE("z ~ y", table, ("x", "y"), basis=BASIS, family="poisson", priors=priors)


def with_papers_priors(table: pd.DataFrame) -> sp.SRE:
    """Appendix D, which sets them from the truth."""
    seen = table.dropna()
    X = np.column_stack([np.ones(len(seen)), seen["y"]])
    sds = np.sqrt(3 * np.linalg.inv(X.T * seen["z"].to_numpy() @ X).diagonal())
    coef = [sp.priors.Normal(*pair) for pair in zip(TRUTH.values(), sds, strict=False)]
    fine = sp.priors.UniformSD(10 * TRUTH["fine_variance"] ** 0.5)
    return model(table, coef=coef, fine_variance=fine, K=sp.priors.GivensAngle(true_K()))


def sample(source: Any, draws: int, seed: Any, chains: int = 1) -> Any:
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        return source.sample(draws, warmup=draws // 3, chains=chains, seed=seed, progress=False)


def densities(axes: Any, samples: dict[str, Any], label: str) -> None:
    for (name, values), line in zip(samples.items(), ("-", "--"), strict=False):
        points = np.linspace(np.min(values), np.max(values), 200)
        axes.plot(points, stats.gaussian_kde(values)(points), line, label=name)
    axes.set(xlabel=label, ylabel="Density")
    axes.legend()


def estimation_trial(rng: np.random.Generator, structure: str, n: int) -> dict[str, float]:
    estimate = model(simulate(rng, n)).estimate(structure=structure)
    found = dict(zip(TRUTH, [*estimate.coef, estimate.fine_variance], strict=True))
    errors = {f"{name}_squared_error": (found[name] - TRUTH[name]) ** 2 for name in TRUTH}
    trace = np.linalg.solve(true_K(), estimate.K).trace()
    return {**found, **errors, "trace": trace, "rounds": len(estimate.log_likelihood) - 1}


def estimation(study: Study) -> None:
    """Table 1 and Figure 2."""
    trial = functools.partial(estimation_trial, n=study.size(20_000, 1000))
    design = {"structure": ["unstructured", "block-exponential"]}
    table = study.trials("estimation", trial, design, study.replicates(100))
    means = wide(sp.study_means(table))
    for name in TRUTH:
        rmse = means[f"{name} rmse"] = means.pop(f"{name}_squared_error") ** 0.5
        means[f"{name} rmse se"] = means.pop(f"{name}_squared_error se") / (2 * rmse)
    study.table("table-1", means.assign(trace_variance=table.groupby("structure")["trace"].var()))
    with study.figure("figure-2", 10, 4) as figure:
        for axes, (name, own) in zip(
            figure.subplots(1, 2), table.groupby("structure"), strict=True
        ):
            axes.hist(own["trace"], 15, density=True, color="0.75")
            points = np.linspace(0, 70, 200)
            axes.plot(points, stats.chi2.pdf(points, len(true_K())), label="χ² on 29")
            axes.set(title=f"EM, {name}", xlabel="tr(K̂ K⁻¹)", ylabel="Density")
            axes.legend()


def prediction_trial(rng: np.random.Generator, n: int, cells: int, draws: int) -> dict[str, float]:
    """Squared errors in the last `cells` with data, and then in as many without."""
    table = simulate(rng, n, cells)
    targets, errors = table[-2 * cells :], dict[str, float]()
    for name, source in (("spatial", model(table)), ("independent", model(table, K=0))):
        mean = sample(source.estimate(), draws, rng).predict(targets, kind="latent").table["mean"]
        errors |= {f"{name}_{i}": e**2 for i, e in enumerate(mean - targets["hidden"])}
    return errors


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


def coverage_trial(rng: np.random.Generator, n: int, cells: int, draws: int) -> dict[str, float]:
    table = simulate(rng, n, cells)
    fit, parts = sample(model(table), draws, rng), (table[n - cells : n], table[n:])
    return {
        group: fit.predict(part, kind="latent").score(part["hidden"])["coverage"]
        for group, part in zip(GROUPS, parts, strict=True)
    }


def bayes(study: Study) -> None:
    """Figure 6, and the coverage of 95% intervals under spmcmc's default priors."""
    n, cells, draws = study.size((20_000, 1000, 300), (1000, 20, 12))
    trial = functools.partial(coverage_trial, n=n, cells=cells, draws=draws)
    table = study.trials("coverage", trial, {}, study.replicates(20))
    study.table("coverage", sp.study_means(table))

    table = simulate(np.random.default_rng(study.seed), n, cells)
    plug_in, full = (
        sample(source, 3 * draws, study.seed)
        .predict(table[-2 * cells :], kind="latent", draws=3 * draws)
        .table
        for source in (model(table).estimate(structure="unstructured"), with_papers_priors(table))
    )
    ratios = dict(zip(GROUPS, (full["sd"] / plug_in["sd"]).to_numpy().reshape(2, -1), strict=True))
    differences = {"all cells": plug_in["mean"] - full["mean"]}
    columns = {
        name: pd.Series(np.asarray(values)) for name, values in (ratios | differences).items()
    }
    study.table("figure-6", pd.DataFrame(columns).describe().rename_axis("statistic"))
    with study.figure("figure-6", 10, 4) as figure:
        left, right = figure.subplots(1, 2)
        densities(left, differences, "Plug-in mean − fully Bayesian mean")
        densities(right, ratios, "Fully Bayesian sd ÷ plug-in sd")


def mixing_trial(rng: np.random.Generator, n: int, draws: int) -> dict[str, float]:
    table, started = simulate(rng, n), time.process_time()
    estimate = model(table).estimate(structure="unstructured")
    results = {"em_seconds": time.process_time() - started}
    for name, source in (("plug_in", estimate), ("bayes", with_papers_priors(table))):
        started = time.process_time()
        fit = sample(source, draws, rng, chains=5)
        results[f"{name}_seconds_a_chain"] = (time.process_time() - started) / 5
        results |= {f"{name}_mpsrf": fit.mpsrf("eta"), f"{name}_psrf": fit.psrf("eta").max()}
    return results


def mixing(study: Study) -> None:
    """Tables 2 and 3."""
    sizes = study.size([5000, 10_000, 15_000, 20_000, 35_000, 50_000], [500])
    trial = functools.partial(mixing_trial, draws=study.size(600, 40))
    table = study.trials("mixing", trial, {"n": sizes}, study.replicates(1, 1))
    study.table(
        "tables-2-3",
        table.drop(columns=["replicate", "error"]).groupby("n").mean(numeric_only=True),
    )


PARTS = {"estimation": estimation, "prediction": prediction, "bayes": bayes, "mixing": mixing}
