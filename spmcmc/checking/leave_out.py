"""Each observation's prediction from all the others, with no refitting."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spmcmc.checking.weights import HIGHEST_K, importance_weights
from spmcmc.data.target_rows import places_of, rows_of
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.results.densities import held_out, log_slopes
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import Mixture, Predictor, thinned
from spmcmc.results.summaries import Report
from spmcmc.results.titles import quantity_of
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Indices, Mask, rows

MOST_VALUES, FEWEST_DRAWS = 20_000_000, 40  # draws × rows


class NothingLeftOutError(ValueError):
    pass


@dataclass(frozen=True)
class LeftOutRows:
    """Of the observations that can be predicted from the others."""

    rows: Indices
    mixture: Mixture  # with each row's own weights
    log_density: Array
    pareto_k: Array

    @property
    def is_unreliable(self) -> Mask:
        return self.pareto_k > HIGHEST_K


def left_out(predictor: Predictor, draws: Array, count: int) -> LeftOutRows:
    scored = predictor.scored_rows()
    count = min(count, max(MOST_VALUES // len(scored), FEWEST_DRAWS))
    mixture, logs = predictor.left_out(thinned(draws, count))
    own, first = np.unique(scored, return_index=True)
    is_usable = np.isfinite(logs.sum(axis=0))[first]
    if not is_usable.any():
        raise NothingLeftOutError(
            "No row can be predicted from the others, so none can be checked."
        )
    own, first = own[is_usable], first[is_usable]
    weights, shapes = importance_weights(-(logs := logs[:, first]))
    highest = logs.max(axis=0)
    density = highest + np.log(np.sum(weights * np.exp(logs - highest), axis=0).clip(1e-300))
    return LeftOutRows(own, replace(mixture[first], weights=weights), density, shapes)


def as_prediction(predictor: Predictor, own: LeftOutRows, report: Report) -> Prediction:
    data, known = predictor.data, np.zeros(len(predictor.data.y), bool)
    known[own.rows] = True
    targets = rows_of(data, data.rows).without(~known)
    summary = report.of_mixtures([own.mixture])
    summary.columns["pareto_k"] = own.pareto_k
    densities = own.log_density - log_slopes(predictor, report, data.y[own.rows])
    truth = held_out(predictor, report, data.rows, known, densities, "each row left out")
    quantity = quantity_of(predictor, "response", report.inverse, data.rows)
    return Prediction(summary, targets, quantity, places_of(data, targets), truth)


def unreliable_rows(predictor: Predictor, own: LeftOutRows) -> str:
    if not own.is_unreliable.any():
        return ""
    named = rows(predictor.data.rows.index[own.rows], own.is_unreliable)
    return (
        f"Leaving out {named} would change the fit too much to find without refitting (Pareto k "
        f"is above {HIGHEST_K}), so those predictions flatter the model. If that matters, use "
        "model.cross_validate()."
    )


def loo(predictor: Predictor, draws: Array, count: int, report: Report) -> Prediction:
    own = left_out(predictor, draws, count)
    if doubt := unreliable_rows(predictor, own):
        warn(doubt, ConvergenceWarning)
    return as_prediction(predictor, own, report)
