"""Section 4.2, Tables 1 to 3: choose the ranges, compare the schemes, and estimate.

We do not have the paper's London data. SPMCMC_PM10 may name a CSV of PM10.dat in the R package
spBayes (Hamm et al. 2015), which is a downscaler of the same form.
"""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import spmcmc as sp
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.bass_sahu.simulation import PRIORS, race

SHARES = np.array([5, 10, 25, 50, 100]) / 96.2  # the paper's ranges, over its longest distance


def trial(
    rng: np.random.Generator, data: pd.DataFrame, ranges: tuple[float, ...], draws: int
) -> dict[str, float]:
    # With two processes, a sweep of "pcp" costs O(n³).
    return race(downscaler(data, ranges), draws, rng, ("cp", "ncp", "asis"))


def downscaler(data: pd.DataFrame, ranges: tuple[float | None, ...] = (None, None)) -> sp.GP:
    cov = {"Intercept": sp.Exponential(ranges[0]), "covariate": sp.Exponential(ranges[1])}
    return sp.GP("root ~ covariate", data, ("x", "y"), varying=list(cov), cov=cov, priors=PRIORS)


def analyse(study: Study, name: str, table: pd.DataFrame) -> None:
    """`table` has x, y, the square root of the response, and the covariate, in that order."""
    data = table.dropna().set_axis(["x", "y", "root", "covariate"], axis=1)
    data["covariate"] = (data["covariate"] - data["covariate"].mean()) / data["covariate"].std()
    data = data.sample(study.size(len(data), 35), random_state=study.seed)
    held_out, data = data[: len(data) * 2 // 7], data[len(data) * 2 // 7 :]  # as 20 of 70
    candidates = (study.size(SHARES, SHARES[::4]) * pdist(data[["x", "y"]]).max()).round()
    choice = downscaler(data).choose_ranges(
        candidates, held_out, inverse=np.square, seed=study.seed, progress=False
    )
    study.table(f"{name}-table-1", choice.table[["mae", "rmse", "crps"]])

    ranges, draws = tuple(choice.ranges.values()), study.size(25_000, 500)
    sized = functools.partial(trial, data=data, ranges=ranges, draws=draws)
    races = stacked(study.trials(name, sized, {}, study.replicates(2, 1)), "scheme")
    study.table(f"{name}-table-2", wide(sp.study_means(races)))

    fit = choice.model.sample(study.size(2500, 500), seed=study.seed, progress=False)
    summary = fit.summary()[["mean", "lower", "upper"]]
    ratios = fit.posterior["variance"] / fit.posterior["noise_variance"]
    for term, values in zip(choice.ranges, ratios.values.reshape(-1, 2).T, strict=True):
        summary.loc[f"δ[{term}]"] = values.mean(), *np.quantile(values, [0.025, 0.975])
    study.table(f"{name}-table-3", summary.rename_axis("parameter"))
    study.table(f"{name}-rates", fit.convergence_rates().table.rename_axis("scheme"))


def run(study: Study) -> None:
    homes = sp.datasets.baltimore()
    analyse(
        study, "baltimore", homes.assign(root=homes["price"] ** 0.5)[["x", "y", "root", "sqft"]]
    )
    if (
        pm10 := study.data("SPMCMC_PM10", ["x_coord", "y_coord", "pm10_obs", "pm10_ctm"])
    ) is not None:
        analyse(study, "pm10", pm10)
