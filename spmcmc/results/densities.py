"""The log predictive density of observed values, on whatever scale a prediction has."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmcmc.components.likelihood import read_sizes
from spmcmc.data.sites import distinct_sites
from spmcmc.results.predictor import Mixture, Predictor
from spmcmc.results.summaries import Report
from spmcmc.runtime.checks import Array, Indices, Mask, rows

Function = Callable[[Array], Array]
STEPS, NUDGE = 60, 1e-5


@dataclass(frozen=True)
class HeldOut:
    """What was observed in rows that their predictions did not see. NaN marks the rest."""

    observed: Array
    is_limit: Mask
    log_density: Array
    sites: Indices
    measure: str  # log scores of counts, of amounts with zeros and of other numbers are unlike
    design: str  # how they were held out


@dataclass(frozen=True)
class Densities:
    """Predicts again when it is asked, so that a map need keep no mixtures."""

    predictor: Predictor
    mixtures: Callable[[pd.DataFrame], Iterable[Mixture]]
    report: Report
    kind: str

    def __call__(self, table: pd.DataFrame, observed: Array, sides: Array | None = None) -> Array:
        family, parts, end = self.predictor.family, [], 0
        is_response = self.kind == "response"
        if family and is_response and self.report.inverse is None:
            for bad, fault in family.faults(observed, read_sizes(family, table, self.kind)):
                if bad.any():
                    raise ValueError(f"observed {fault} in {rows(table.index, bad)}.")
        if is_response:
            _require_density(self.predictor, self.report)
        for mixture in self.mixtures(table):
            own = slice(end, end := end + mixture.mean.shape[1])
            limits = np.zeros(end - own.start) if sides is None else sides[own]
            parts.append(self._of_mixture(mixture, observed[own], limits))
        return np.concatenate(parts)

    def _of_mixture(self, mixture: Mixture, values: Array, sides: Array) -> Array:
        from scipy.special import logsumexp

        is_linked, slopes = mixture.is_linked and self.kind != "response", np.zeros(len(values))
        if is_linked or self.report.inverse:

            def function(own: Array) -> Array:
                own = mixture.linked(own[:, None]) if is_linked else own[:, None].copy()
                return self.report.transformed(own, must_be_finite=False)[:, 0]

            centre = mixture.mean.mean(axis=0)
            spread = np.sqrt(mixture.variance.mean(axis=0) + mixture.mean.var(axis=0))
            values, slopes = _undone(function, values, centre, spread + 1e-9 * np.abs(centre))
        is_reached = ~np.isnan(values)
        logs = mixture.log_density(np.where(is_reached, values, 1), sides)
        weights = 1 / len(logs) if mixture.weights is None else mixture.weights[:, None]
        return np.where(is_reached, logsumexp(logs, 0, weights) - slopes * (sides == 0), -np.inf)


def log_slopes(predictor: Predictor, report: Report, values: Array) -> Array:
    """What a log density loses when these values go through any inverse."""
    if report.inverse is None:
        return np.zeros(len(values))
    _require_density(predictor, report)
    step = NUDGE * np.ptp(values)
    slopes = _slopes(lambda own: report.transformed(own[:, None], False)[:, 0], values, step)
    with np.errstate(divide="ignore"):
        return np.log(np.abs(slopes))


def held_out(
    predictor: Predictor,
    report: Report,
    table: pd.DataFrame,
    known: Mask,
    densities: Array,
    design: str,
) -> HeldOut:
    """`densities` are of the `known` rows, and on the scale after any inverse."""
    data, logs = predictor.data, np.full(len(table), np.nan)
    observed = report.transformed(data.formula.response(table)[:, None])[:, 0]
    logs[known], is_limit = densities, predictor.sides(table) != 0
    measure = measure_of(predictor, observed) + " and limits" * bool(is_limit.any())
    points = data.locate(table)
    sites = distinct_sites(points[:, :-1] if data.clock else points)[1]
    return HeldOut(observed, is_limit, logs, sites, measure, design)


def measure_of(predictor: Predictor, observed: Array) -> str:
    family = predictor.family
    if family and family.is_discrete:
        return "counts"
    return (
        "amounts with zeros"
        if family and family.name == "tweedie" and not observed.all()
        else "numbers"
    )


def _require_density(predictor: Predictor, report: Report) -> None:
    family = predictor.family
    if report.inverse and family and (family.is_discrete or family.name == "tweedie"):
        raise ValueError(f"family={family.name!r} is scored on its own scale. Leave out inverse.")


def _slopes(function: Function, values: Array, step: Array | float) -> Array:
    return (function(values + step) - function(values - step)) / (2 * step)


def _undone(function: Function, wanted: Array, centre: Array, spread: Array) -> tuple[Array, Array]:
    """Where the function gives these values, or NaN, and the log of its slope there.

    The search goes out from the centre, and stops at any turn or end of the function.
    """
    step = NUDGE * spread
    with np.errstate(all="ignore"):
        trend = np.sign(_slopes(function, centre, step))
        side = np.where(wanted > function(centre), 1, -1)
        near, far = centre, centre + 1e3 * side * trend * spread
        for _ in range(STEPS):
            middle = (near + far) / 2
            is_short = (wanted - function(middle)) * side > 0
            is_short &= _slopes(function, middle, step) * trend > 0
            near, far = np.where(is_short, middle, near), np.where(is_short, far, middle)
        slopes = np.abs(_slopes(function, near, step))
        is_reached = np.abs(function(near) - wanted) < slopes * step
        return np.where(is_reached, near, np.nan), np.log(np.where(is_reached, slopes, 1))
