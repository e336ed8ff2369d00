"""What the paper could not check: how close its maps come to a known truth, and their coverage."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.kang_cressie_2013 import simulated
from spmcmc.trials import quiet as warnings

MODELS, SEASONS = {"model": {"A": 1, "B": -1}}, {"season": {"summer": 1, "winter": -1}}


def trial(
    rng: np.random.Generator, grid: tuple[int, int], resolutions: int, draws: int
) -> dict[str, float]:
    """The contrasts of Figures 4 and 5, pooled, under each choice of priors."""
    table, K = simulated.simulate(rng, *grid)
    fields = simulated.true_fields(table)
    models, seasons = fields[0] - fields[1], fields[:, 1] - fields[:, 3]
    contrasts = [
        (MODELS, models.mean(axis=0)),
        (SEASONS, seasons.mean(axis=0)),
        ({**MODELS, "season": "summer"}, models[1]),
        ({**MODELS, "season": "winter"}, models[3]),
    ]
    results: dict[str, float] = {}
    methods: dict[str, dict[str, Any]] = {"Givens": simulated.PRIORS, "default": {}}
    if resolutions == 2:  # the basis that the truth has
        methods["true K"] = {"K": K, "noise_variance": 1}
    for name, priors in methods.items():
        # The maps need far fewer draws than the parameters of K do.
        with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
            fit = simulated.build(table, priors, resolutions).sample(
                draws, warmup=draws // 5, chains=1, seed=rng, progress=False
            )
        scores = pd.DataFrame([fit.contrast(weights).score(truth) for weights, truth in contrasts])
        results |= {f"{name} {score}": scores[score].mean() for score in ("rmse", "coverage")}
    errors = [np.std(fit.raw(weights) - truth) for weights, truth in contrasts]
    return {**results, "raw rmse": float(np.mean(errors))}


def run(study: Study) -> None:
    sizes = study.size((simulated.GRID, 2, 250), ((20, 16), 1, 20))
    sized = functools.partial(trial, grid=sizes[0], resolutions=sizes[1], draws=sizes[2])
    trials = study.trials("calibration", sized, {}, study.replicates(10, 1))
    study.table("calibration", wide(sp.study_means(stacked(trials, "method"))))
