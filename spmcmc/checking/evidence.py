"""What the checks look at: where each observation falls in its prediction from the others."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spmcmc.checking.leave_out import LeftOutRows
from spmcmc.results.predictor import Mixture, Predictor
from spmcmc.results.summaries import stratified_normals
from spmcmc.runtime.checks import Array, Mask, rows
from spmcmc.runtime.chunks import slices

FEW = 2  # the counts that zeros are set against
VALUES_IN_ALL, VALUES_IN_A_ROW = 4_000_000, (200, 2000)
LEAST_TAIL = 1e-300
SEED = 0x5B17_71E5  # not one that made the user's own data, whose x would then be the splits


@dataclass(frozen=True, eq=False)
class Evidence:
    """`below` and `above` are the chances of a value beyond each one's. Ties split at random."""

    predictor: Predictor
    left_out: LeftOutRows
    mean: Array
    below: Array
    above: Array
    zero: Array  # the chance of that
    few: Array  # and of a value up to FEW
    fixed: Collection[str]  # the names of the parameters that are

    @cached_property
    def y(self) -> Array:
        return self.predictor.data.y[self.left_out.rows]

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.predictor.data.rows.iloc[self.left_out.rows]

    @cached_property
    def z(self) -> Array:
        """Standard normal, if the model is right."""
        from scipy.special import ndtri

        tail = ndtri(np.minimum(self.below, self.above).clip(LEAST_TAIL))
        return np.where(self.below < self.above, tail, -tail)

    def named(self, chosen: Mask) -> str:
        return rows(self.table.index, chosen)


def evidence_of(predictor: Predictor, own: LeftOutRows, fixed: Collection[str] = ()) -> Evidence:
    data, mixture = predictor.data, own.mixture
    y, sides = data.y[own.rows], predictor.sides(data.rows)[own.rows]
    chances = _by_values(mixture, y) if mixture.needs_values().any() else _exactly(mixture, y)
    mean, less, more, zero, few = chances
    # A limit ties with every value beyond it.
    less, more = np.where(sides < 0, 0, less), np.where(sides > 0, 0, more)
    tied, split = (1 - less - more).clip(0), np.random.default_rng(SEED).uniform(size=len(y))
    tied = np.where(tied > 1e-9, tied, 0)
    below, above = less + split * tied, more + (1 - split) * tied
    return Evidence(predictor, own, mean, below, above, zero, few, fixed)


def _exactly(mixture: Mixture, y: Array) -> tuple[Array, ...]:
    from scipy.special import ndtr

    errors = (y - mixture.mean) / np.sqrt(mixture.variance)
    parts = mixture.mean, ndtr(errors), ndtr(-errors)
    return *(np.average(own, 0, mixture.weights) for own in parts), *np.zeros((2, len(y)))


def _by_values(mixture: Mixture, y: Array) -> tuple[Array, ...]:
    count = int(np.clip(VALUES_IN_ALL // len(y), *VALUES_IN_A_ROW))
    normals, found = stratified_normals(len(mixture.mean), count), np.empty((5, len(y)))
    for own in slices(len(y), 200_000 // normals.size):
        values, moments = mixture[own].values(normals)
        assert moments
        events = values < y[own, None], values > y[own, None], values == 0, values <= FEW
        found[:, own] = moments[0], *(event.mean(axis=1) for event in events)
    mean, less, more, zero, few = found
    # Values cannot show how rare a row is that lies beyond nearly all of them.
    for way, tail, other in ((1, more, less), (-1, less, more)):
        if len(far := np.flatnonzero(other > 1 - 2.5 / normals.size)):
            beyond = _far_tail(mixture[far], y[far], mean[far], way).clip(0, 3 / normals.size)
            other[far], tail[far] = 1 - beyond, beyond
    return mean, less, more, zero, few


def _far_tail(mixture: Mixture, y: Array, mean: Array, way: int) -> Array:
    """The chance of each value or one beyond it, if the density keeps falling as it does there."""
    step = np.abs(y - mean) / 20
    step = np.minimum(step, y / 2) if way < 0 and (y >= 0).all() else step
    step = np.maximum(step.round(), 1) if mixture.is_whole else step
    with np.errstate(all="ignore"):
        here, inner = (
            np.average(np.exp(mixture.log_density(own, 0 * y)), 0, mixture.weights)
            for own in (y, y - way * step)
        )
        fall = np.log(inner / here) / step
        tail = here / (-np.expm1(-fall) if mixture.is_whole else fall)
    return np.where(here == 0, 0, np.where(fall > 0, tail, 1))
