"""From predictive distributions to their means, sds, intervals and probabilities."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.prediction.mixtures import Mixtures
from spmcmc.results import quantiles
from spmcmc.results.predictor import Mixture, Moments
from spmcmc.runtime.checks import Array, Indices, fraction, number
from spmcmc.runtime.chunks import slices
from spmcmc.runtime.threads import in_threads

VALUES_PER_ROW = 2000
HIGHEST_LEVEL = 0.9999
# For CRPS, each row keeps the means of this many equally likely slices of its distribution.
SLICES = 40
MOST_UNMERGED = 400  # components. Merging blurs their far tails, which a function may swell
VALUES_PER_TASK = 200_000


@dataclass(frozen=True)
class Summary:
    columns: dict[str, Array]
    slices: NDArray[np.float32]  # in standard deviations from the mean
    level: float
    exceeds: float | None

    def __getitem__(self, rows: Indices) -> Summary:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, slices=self.slices[rows])

    def put(self, rows: Indices | slice, other: Summary) -> None:
        for name, values in self.columns.items():
            values[rows] = other.columns[name]
        self.slices[rows] = other.slices


class Report:
    """What to say about each predictive distribution."""

    def __init__(self, level: float, inverse: Callable[[Array], Array] | None, exceeds: Any):
        self.level = number(fraction(level, "level"), "level", 0, HIGHEST_LEVEL)
        self.exceeds = None if exceeds is None else number(exceeds, "exceeds")
        if inverse is not None and not callable(inverse):
            raise TypeError(f"inverse must be a function such as np.exp, not {inverse!r}.")
        self.inverse, tail = inverse, (1 - self.level) / 2
        # Exactly this share of equally likely values lies below a whole gap, so take a hair less.
        self._limit = np.array([-NormalDist().inv_cdf(tail), tail * (1 - 1e-7)])
        # At least 25 values lie beyond each end of the interval.
        self.values_per_row = max(VALUES_PER_ROW, round(25 / tail))

    def transformed(self, values: Array, must_be_finite: bool = True) -> Array:
        if self.inverse is None:
            return values
        with np.errstate(all="ignore"):
            result = np.asarray(self.inverse(values), dtype=np.float64)
        if result.shape != values.shape or (must_be_finite and not np.isfinite(result).all()):
            raise ValueError(
                "inverse must give one finite number for each value in an array. It was given "
                f"values from {values.min():.4g} to {values.max():.4g}; is it the inverse of the "
                "transformation in the formula?"
            )
        return result

    def of_mixtures(
        self,
        mixtures: Iterable[Mixture],
        done: Callable[[int], None] = lambda rows: None,
        total: int | None = None,
    ) -> Summary:
        """With the `total` of their rows, the parts need not all be held and then copied."""
        parts = self._parts(mixtures, done)
        return joined(list(parts)) if total is None else _filled(parts, total)

    def _parts(self, mixtures: Iterable[Mixture], done: Callable[[int], None]) -> Iterator[Summary]:
        rows = 0
        for mixture in mixtures:
            draws, count = mixture.mean.shape
            size = 16 * max(VALUES_PER_TASK // 16 // max(draws, 2 * len(quantiles.SCORES)), 1)
            own = [mixture[chosen] for chosen in slices(count, size)]
            # A user's function may not be safe in threads, but NumPy's are.
            is_safe = isinstance(self.inverse, np.ufunc | None) and len(own) > 1
            yield from in_threads(self._of_mixture, own) if is_safe else map(self._of_mixture, own)
            done(rows := rows + count)

    def of_values(
        self, values: Array, moments: Moments | None = None, is_whole: bool = False
    ) -> Summary:
        """From each row's equally likely values, whose number is a multiple of SLICES."""
        values = np.sort(values, axis=1)
        mean, sd = moments or (values.mean(axis=1), values.std(axis=1))
        columns = {"mean": mean, "sd": sd}
        for name, share in (("lower", (1 - self.level) / 2), ("upper", (1 + self.level) / 2)):
            below, part = divmod(share * values.shape[1] - 0.5, 1)
            part = float(name == "upper") if is_whole else part  # nothing lies between two counts
            columns[name] = (1 - part) * values[:, int(below)] + part * values[:, int(below) + 1]
        if self.exceeds is not None:
            columns["probability"] = (values > self.exceeds).mean(axis=1)
        means = values.reshape(len(values), SLICES, -1).mean(axis=2)
        return self._summary(columns, means - mean[:, None])

    def repeats(self, draws: int) -> int:
        return _repeats(draws, self.values_per_row)

    def _summary(self, columns: dict[str, Array], gaps: Array) -> Summary:
        gaps /= np.where(columns["sd"] > 0, columns["sd"], 1)[:, None]
        return Summary(columns, gaps.astype(np.float32), self.level, self.exceeds)

    def _of_mixture(self, mixture: Mixture) -> Summary:
        """Exactly, but for any targets whose distribution is known only by simulated values."""
        simulated = np.flatnonzero(mixture.needs_values())
        if len(simulated) == mixture.mean.shape[1]:
            return self._by_values(mixture)
        summary = self._exactly(mixture)
        if len(simulated):
            summary.put(simulated, self._by_values(mixture[simulated]))
        return summary

    def _by_values(self, mixture: Mixture) -> Summary:
        mixture = mixture.to_simulate()
        normals, parts = stratified_normals(len(mixture.mean), self.values_per_row), []
        for chosen in slices(mixture.mean.shape[1], VALUES_PER_TASK // normals.size):
            values, exact = mixture[chosen].values(normals)
            moments = None if self.inverse else exact
            parts.append(self.of_values(self.transformed(values), moments, mixture.is_whole))
        return joined(parts)

    def _exactly(self, mixture: Mixture) -> Summary:
        draws = len(mixture.mean)
        weights = np.full(draws, 1 / draws) if mixture.weights is None else mixture.weights
        weights = np.broadcast_to(weights.reshape(draws, -1), mixture.mean.shape)
        kernel = Mixtures(mixture.mean, mixture.variance, weights)
        is_plain = not (self.inverse or mixture.is_linked)
        tails = quantiles.TAILS[: quantiles.PLAIN_TAILS if is_plain else None]
        found, standard = kernel.summarise(tails, self._limit, 0 if is_plain else MOST_UNMERGED)
        standard = quantiles.carried_on(standard)
        columns = dict(zip(("mean", "sd", "lower", "upper"), found, strict=True))
        # The quantiles of many components are approximate, but their moments are known.
        centre, spread = quantiles.moments(standard)
        gaps = (standard - centre[:, None]) * (columns["sd"] / spread)[:, None]
        if not is_plain:
            return self._through_function(mixture, kernel, found[0][:, None] + gaps, found)
        if self.exceeds is not None:
            columns["probability"] = kernel.exceeding(np.full(len(gaps), self.exceeds))
        return self._summary(columns, gaps @ _slicing())

    def _through_function(
        self, mixture: Mixture, kernel: Mixtures, hidden: Array, found: Array
    ) -> Summary:
        """From the quantiles of the normal mixture beneath, and the columns `found` for it."""
        normal, limits = found[:2], found[2:].T

        def function(values: Array) -> Array:
            return self.transformed(mixture.linked(values), must_be_finite=False)

        with np.errstate(all="ignore"):
            values, ends = function(hidden.copy()), np.sort(function(limits.copy()), axis=1)
            mean, sd = quantiles.moments(values)
            columns = {"mean": mean, "sd": sd, "lower": ends[:, 0], "upper": ends[:, 1]}
            if self.exceeds is not None:
                is_above = values > self.exceeds
                at, is_rising = quantiles.crossings(function, hidden, is_above, self.exceeds)
                above = kernel.exceeding(at)
                columns["probability"] = np.where(is_rising, above, 1 - above)
            gaps = np.sort((values - mean[:, None]) @ _slicing(), axis=1)
            summary = self._summary(columns, gaps)
            is_monotone = quantiles.are_monotone(values, self._limit[0]) & np.isfinite(sd)
            is_exact = is_monotone & (not self.inverse or quantiles.are_smooth(function, *normal))
        # A function with a turn, a step or a limited domain is taken value by value.
        count, rough = _repeats(1, self.values_per_row), np.flatnonzero(~is_exact)
        exact = {name: columns[name][is_monotone] for name in list(columns)[2:]}
        for rows in (rough[own] for own in slices(len(rough), VALUES_PER_TASK // count)):
            many = mixture[rows].linked(hidden[rows] @ quantiles.interpolation(count))
            summary.put(rows, self.of_values(self.transformed(many)))
        for name, own in exact.items():
            columns[name][is_monotone] = own
        return summary


def _repeats(draws: int, wanted: int) -> int:
    """How many values to take for each draw, so that there are enough and they fill the slices."""
    multiple = SLICES // math.gcd(draws, SLICES)
    return math.ceil(wanted / draws / multiple) * multiple


@functools.cache
def _slicing() -> Array:
    """The matrix from a row of quantiles to the means of its slices."""
    matrix = quantiles.interpolation(SLICES * 500)
    return np.asarray(matrix.reshape(len(matrix), SLICES, -1).mean(axis=2))


@functools.lru_cache(maxsize=4)
def stratified_normals(draws: int, wanted: int) -> Array:
    """Evenly spaced normal quantiles, dealt out so that every draw gets one from each stratum.

    All rows use the same ones: a prediction has no seed, and does not depend on its neighbours.
    """
    strata = quantiles.even_scores(_repeats(draws, wanted) * draws).reshape(-1, draws)
    return np.asarray(np.random.default_rng(0).permuted(strata, axis=1))


def _filled(parts: Iterator[Summary], total: int) -> Summary:
    first, start = next(parts), 0
    columns = {name: np.empty(total) for name in first.columns}
    whole = replace(first, columns=columns, slices=np.empty((total, SLICES), np.float32))
    for part in itertools.chain([first], parts):
        whole.put(slice(start, start := start + len(part.slices)), part)
    assert start == total
    return whole


def joined(parts: Sequence[Summary]) -> Summary:
    columns = {name: np.concatenate([p.columns[name] for p in parts]) for name in parts[0].columns}
    return replace(parts[0], columns=columns, slices=np.concatenate([p.slices for p in parts]))
