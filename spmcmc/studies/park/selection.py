"""Chapter III: 100 targets, so each tier adds 100 responses."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.runtime.checks import Array
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.park.common import XY, fitted, means, mspe, process, scattered, side_by_side

SCALE, TO_RANGE = 25, np.log(20)  # the paper's φ is a scale, exp(−d/φ)
COV = sp.Exponential(SCALE * TO_RANGE)
# Its (3.4) and (3.5), less the bound τ² < σ². A uniform τ²/σ² adds one to the shape for σ².
PRIORS = {
    "coef": sp.priors.ScaledNormal(0, 1e4),
    "range": sp.priors.InverseGamma(1, TO_RANGE),
    "variance": sp.priors.InverseGamma(2, 1),
    "noise_variance": sp.priors.Uniform(0, 10),
}
TABLE_7, TABLE_8 = [(2, 2), (3, 2), (5, 2)], [(2, 1), (2, 2), (2, 3), (2, 5), (2, 10)]
Settings = tuple[tuple[int, int], ...]  # tiers and λ


def waves(rng: np.random.Generator, table: pd.DataFrame, count: int = 5000) -> Array:
    """Random waves whose sum has the exponential covariance, for too many sites to factorise."""
    frequencies = rng.normal(size=(count, 2)) / np.abs(rng.normal(size=(count, 1))) / SCALE
    sites, phases = table[XY].to_numpy(), rng.uniform(0, 2 * np.pi, count)
    total = sum(np.cos(sites @ f + phase) for f, phase in zip(frequencies, phases, strict=True))
    return np.asarray(total * np.sqrt(2 / count))


def simulated(rng: np.random.Generator, n: int, targets: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = scattered(rng, n + targets).assign(a=rng.normal(size=n + targets))
    field = waves(rng, table) if n > 5000 else process(rng, table, COV)
    table["z"] = rng.normal(0.5 + table["a"] + field, 0.5)
    return table[:n], table[n:]


def selected(
    rng: np.random.Generator, data: tuple[pd.DataFrame, ...], tiers: int, rate: int, sweeps: int
) -> Any:
    train, test = data
    model = sp.SiteSelection(
        "z ~ a", train, XY, priors=PRIORS, targets=test, tiers=tiers, rate=rate, batch_size=100
    )
    return fitted(rng, model, sweeps, sweeps * 2 // 3)


def described(fit: sp.Fit, test: pd.DataFrame, draws: int) -> dict[str, float]:
    found, ratio = means(fit), fit.posterior["range"] / TO_RANGE / fit.posterior["variance"]
    own = {name: value for name, value in found.items() if name not in ("range", "variance")}
    return {**own, "scale_over_variance": float(ratio.mean()), "mspe": mspe(fit, test, draws)}


def compare(
    rng: np.random.Generator, n: int, targets: int, settings: Settings, sweeps: int
) -> dict[str, float]:
    data = train, test = simulated(rng, n, targets)
    results = {}
    for tiers, rate in settings:
        fit = selected(rng, data, tiers, rate, sweeps)
        fitting_error = fit.fitting_error(sweeps // 10)
        results[f"{tiers} tiers, rate {rate}"] = {
            **described(fit, test, sweeps // 5),
            "fitting_error": fitting_error,
        }
    if n <= 5000:
        known = {"range": COV.range, "variance": 1, "noise_variance": 0.25}
        for name, priors, warmup in (("GP", PRIORS, sweeps // 4), ("kriging", known, 0)):
            fit = fitted(rng, sp.GP("z ~ a", train, XY, priors=priors), sweeps // 4, warmup)
            results[name] = described(fit, test, 10 if warmup else sweeps // 4)
    return side_by_side(results)


def rows(settings: list[tuple[int, int]]) -> list[str]:
    return [f"{tiers} tiers, rate {rate}" for tiers, rate in settings]


def small_samples(study: Study) -> None:
    n, targets, sweeps = study.size((1000, 100, 240), (80, 8, 10))
    settings = tuple(dict.fromkeys(TABLE_7 + TABLE_8))
    trial = partial(compare, targets=targets, settings=settings, sweeps=sweeps)
    table = study.trials("selection", trial, {"n": [n]}, study.replicates(10, 1))
    result = wide(sp.study_means(stacked(table, "method"))).loc[n]
    study.table("table-7", result.loc[[*rows(TABLE_7), "GP", "kriging"]])
    study.table("table-8", result.loc[rows(TABLE_8)])

    rng = np.random.default_rng(study.seed)
    fit = selected(rng, simulated(rng, n, targets), 5, 2, 2 * sweeps)
    with study.figure("figure-6", 11, 4.6) as figure:
        fit.plot_selection(figure=figure)


def large_samples(study: Study) -> None:
    n, targets, sweeps = study.size((20_000, 100, 240), (300, 8, 10))
    trial = partial(compare, targets=targets, settings=((3, 1), (5, 1), (7, 1)), sweeps=sweeps)
    table = study.trials("large-selection", trial, {"n": [n]}, study.replicates(5, 1))
    study.table("table-9", wide(sp.study_means(stacked(table, "method"))).loc[n])


def misaligned_trial(
    rng: np.random.Generator, n: int, targets: int, settings: Settings, sweeps: int
) -> dict[str, float]:
    """A guess at the paper's program: in its (3.3), selected sites get other sites' covariates."""
    train, test = simulated(rng, n, targets)
    results = {}
    for tiers, rate in settings:
        is_candidate = selected(rng, (train, test), tiers, rate, 1).selection()["tier"] == 0
        muddled = train.copy()
        muddled.loc[is_candidate, "a"] = rng.permutation(train["a"][is_candidate].to_numpy())
        fit = selected(rng, (muddled, test), tiers, rate, sweeps)
        results[f"{tiers} tiers, rate {rate}"] = described(fit, test, sweeps // 5)
    return side_by_side(results)


def misaligned(study: Study) -> None:
    n, targets, sweeps = study.size((1000, 100, 240), (80, 8, 10))
    settings = tuple(dict.fromkeys(TABLE_7 + TABLE_8))
    trial = partial(misaligned_trial, targets=targets, settings=settings, sweeps=sweeps)
    table = study.trials("misaligned", trial, {"n": [n]}, study.replicates(10, 1))
    study.table("misaligned", wide(sp.study_means(stacked(table, "method"))).loc[n])
