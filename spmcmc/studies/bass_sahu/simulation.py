"""Section 4.1, Figures 12 to 15: how each scheme mixes when the variances are unknown."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import spmcmc as sp
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.bass_sahu import figures
from spmcmc.trials import quiet as warnings

SCHEMES = ("cp", "ncp", "asis", "pcp")
CHAINS = 5
PRIORS = {
    "coef": sp.priors.ScaledNormal(0, 1e4),
    "variance": sp.priors.InverseGamma(2, 1),
    "noise_variance": sp.priors.InverseGamma(2, 1),
}
RANGES = {"0": 0, "√2/3": math.sqrt(2) / 3, "2√2/3": 2 * math.sqrt(2) / 3, "√2": math.sqrt(2)}


def dispersed_starts(model: sp.GP, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Outside the span of a pilot chain by up to half of it, on the log scale for variances."""
    pilot = model.sample(500, chains=1, seed=rng, progress=False).posterior
    starts: list[dict[str, Any]] = [{} for _ in range(CHAINS)]
    for name in PRIORS:
        draws = pilot[name].values[0].reshape(500, -1)
        draws = draws if name == "coef" else np.log(draws)
        low, high = draws.min(axis=0), draws.max(axis=0)
        sides = rng.permuted(np.resize([-1, 1], (len(low), CHAINS)), axis=1).T
        values = (low + high) / 2 + sides * (high - low) * rng.uniform(0.5, 1, sides.shape)
        for start, row in zip(starts, values if name == "coef" else np.exp(values), strict=True):
            start[name] = (
                dict(zip(model.terms, row, strict=True)) if pilot[name].ndim > 2 else row[0]
            )
    return starts


def race(
    model: sp.GP, draws: int, rng: np.random.Generator, schemes: Sequence[str] = SCHEMES
) -> dict[str, float]:
    """MPSRF_M(1.1) and the ESS of each parameter, for each scheme from the same starts."""
    results = {}
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        options: dict[str, Any] = {
            "warmup": 0,
            "chains": CHAINS,
            "init": dispersed_starts(model, rng),
        }
        for scheme in schemes:
            fit = model.sample(draws, scheme=scheme, seed=rng, progress=False, **options)
            results[f"{scheme} mpsrf_m"] = fit.mpsrf_m(1.1)
            for name in PRIORS:
                values = np.moveaxis(fit.posterior[name].values.reshape(CHAINS, draws, -1), 2, 0)
                # The paper's ESS is the classical one, with no ranks and no draws left out.
                for k, ess in enumerate(array_stats.ess(values, method="mean")):
                    results[f"{scheme} ess_{name}" + f"_{k}" * (name != "noise_variance")] = ess
    return results


def trial(
    rng: np.random.Generator, ratio: float, range: float, sites: Any, draws: int
) -> dict[str, float]:
    cov = sp.Exponential(range) if range else sp.Independent()
    root = np.linalg.cholesky(cov.matrix(sites) + np.eye(len(sites)) / ratio)
    data = {"x": sites[:, 0], "y": sites[:, 1], "z": root @ rng.normal(size=len(sites))}
    model = sp.GP("z ~ 1", data, ("x", "y"), cov=cov, priors=PRIORS)
    return race(model, draws, rng)


def run(study: Study) -> None:
    sites = np.random.default_rng(study.seed).uniform(size=(40, 2))
    design = study.size(
        {"ratio": [0.01, 0.1, 1, 10, 100], "range": RANGES},
        {"ratio": [0.1, 10], "range": {"√2": RANGES["√2"]}},
    )
    sized = functools.partial(trial, sites=sites, draws=study.size(25_000, 500))
    table = stacked(study.trials("simulation", sized, design, study.replicates(20, 1)), "scheme")
    study.table("simulation", wide(sp.study_means(table)))
    figures.boxes(
        study, "figures-12-13", table, {"mpsrf_m": "MPSRF$_M$(1.1)", "ess_coef_0": "ESS of θ₀"}
    )
    figures.boxes(
        study,
        "figures-14-15",
        table,
        {"ess_variance_0": "ESS of σ₀²", "ess_noise_variance": "ESS of σε²"},
    )
