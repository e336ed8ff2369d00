"""A few weighted parameter values that predict as all the draws do.

Kriging weights vary smoothly with the covariance's parameters, so the centres of some clusters of
the draws can serve in place of thousands. A probe of targets says how many are enough.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from spmcmc.components.parameters import Parameters
from spmcmc.data.tables import positions_by_code
from spmcmc.results.predictor import Blend, Mixture, region_codes
from spmcmc.results.quantiles import even_scores
from spmcmc.results.summaries import Report
from spmcmc.runtime.checks import Array, Indices

TOLERANCES = np.array([0.01, 0.01, 0.025, 0.025])  # in sds, of the mean, the sd and the limits
PRUNING_SHARE, MOST_PRUNED = 0.7, 48  # of the tolerances, and components
LEVEL, ROUNDS, MOST_CLUSTERS = 0.95, 6, 128


@dataclass(frozen=True)
class Clusters:
    values: Array  # a row that stands for each
    members: list[Indices]

    @property
    def weights(self) -> Array:
        sizes = np.array([len(own) for own in self.members])
        return np.asarray(sizes / sizes.sum())


class Clustering:
    """Of draws, by the normal scores of the principal components of their logarithms.

    That follows the thin ridge along which a variance and its range trade off, and no long tail
    takes more than its share of the clusters. An angle is taken as it is.
    """

    def __init__(self, draws: Array, parameters: Parameters, slots: Indices):
        self._first, count = draws[0, slots], len(draws)
        self._free = np.flatnonzero(np.ptp(np.nan_to_num(draws[:, slots]), axis=0) > 0)
        values = draws[:, slots[self._free]]
        self._is_positive = np.array([not parameters[i].signed for i in slots[self._free]], bool)
        logs = np.log(values.clip(1e-300), out=values.copy(), where=self._is_positive)
        self._mean, self._bounds = logs.mean(axis=0), (values.min(axis=0), values.max(axis=0))
        components, self._to_logs = _whitened(logs - self._mean)
        order, self._even = components.argsort(axis=0, kind="stable"), even_scores(count)
        self._sorted = np.take_along_axis(components, order, axis=0)
        self._points, self._to_scores = _whitened(self._even[order.argsort(axis=0)])
        self.dimension, self._halves = self._points.shape[1], [np.arange(count)]

    def __call__(self, count: int) -> Clusters:
        """About so many. The count may only rise from call to call."""
        if not self.dimension:
            return Clusters(self._first[None], self._halves)
        members = self._k_means(count)
        clusters = Clusters(np.tile(self._first, (len(members), 1)), members)
        centres = np.array([self._points[own].mean(axis=0) for own in members])
        # Centres vary less than the draws do, so they are pushed apart until they vary as much.
        variances, axes = np.linalg.eigh(centres.T * clusters.weights @ centres)
        scores = centres @ (axes / np.sqrt(variances.clip(0.02))) @ axes.T @ self._to_scores
        pairs = zip(scores.T, self._sorted.T, strict=True)
        logs = np.transpose([np.interp(own, self._even, known) for own, known in pairs])
        logs = self._mean + logs @ self._to_logs
        clusters.values[:, self._free] = np.exp(logs, out=logs, where=self._is_positive).clip(
            *self._bounds
        )
        return clusters

    def _k_means(self, count: int) -> list[Indices]:
        """From halving each cluster along its widest axis, so that nothing is random."""
        points = self._points
        while 2 * len(self._halves) <= min(count, len(points)):
            ordered = (
                own[points[own, points[own].var(axis=0).argmax()].argsort()] for own in self._halves
            )
            self._halves = [half for own in ordered for half in np.array_split(own, 2)]
        codes = region_codes(self._halves)
        for _ in range(ROUNDS):
            sizes = np.bincount(codes)
            centres = np.array([np.bincount(codes, axis) for axis in points.T])
            centres = centres[:, sizes > 0] / sizes[sizes > 0]
            codes = (points @ centres - np.vecdot(centres.T, centres.T) / 2).argmax(axis=1)
        return [own for own in positions_by_code(codes) if len(own)]


def _whitened(centred: Array) -> tuple[Array, Array]:
    """Principal components of variance one, and the matrix that takes them back."""
    axes, sizes, turn = np.linalg.svd(centred, full_matrices=False)
    kept, root = sizes > 1e-6 * sizes.max(initial=0), len(centred) ** 0.5
    return axes[:, kept] * root, (sizes[:, None] * turn / root)[kept]


def with_same_moments(rows: Array) -> Array:
    """At most one more row than there are columns, with the mean and covariance of these."""
    from scipy.linalg import helmert

    if len(rows) <= rows.shape[1] + 1:
        return rows
    mean = rows.mean(axis=0)
    root = np.linalg.qr(rows - mean, mode="r") * ((rows.shape[1] + 1) / len(rows)) ** 0.5
    return np.asarray(mean + helmert(len(root) + 1).T @ root)


def settled(
    clustering: Clustering,
    blend_of: Callable[[Clusters], Blend],
    probe: Callable[[Blend], Mixture],
    fewest: int,
    may_prune: bool = False,
    whole: Blend | None = None,
) -> Blend:
    """Double the clusters until the probe's predictions stop changing.

    If it `may_prune`, each cluster is one draw, and the probe shows all that the draws affect.
    Clusters that never settle are then weighted to match the `whole` posterior, if that is given.
    """
    count = max(fewest, 2 ** clustering.dimension.bit_length())
    blend = blend_of(clustering(count))
    if not clustering.dimension:
        return blend
    columns = _columns(probe(blend))
    while True:
        finer = blend_of(clustering(count := 2 * count))
        before, columns = columns, _columns(mixture := probe(finer))
        has_settled = (np.abs(columns - before) <= _allowed(columns)).all()
        if may_prune and (has_settled or count >= MOST_CLUSTERS):
            columns = columns if has_settled or whole is None else _columns(probe(whole))
            kept, weights = _pruned(mixture, columns)
            return replace(finer, draws=finer.draws[kept], weights=weights, sizes=None)
        if has_settled or count >= MOST_CLUSTERS:
            return blend if has_settled else finer
        blend = finer


def _columns(mixture: Mixture) -> Array:
    return np.array([*Report(LEVEL, None, None).of_mixtures([mixture]).columns.values()])


def _allowed(columns: Array) -> Array:
    """Where the process is known there is no sd to speak of, and rounding would decide."""
    return np.asarray(TOLERANCES[:, None] * columns[1].clip(0.05 * np.median(columns[1]) + 1e-300))


def _pruned(mixture: Mixture, columns: Array) -> tuple[Indices, Array | None]:
    """The fewest components, with new weights, that give nearly the same columns.

    To first order each column's error is linear in the weights, and there are only a few ways in
    which components differ. They join one at a time, and any may then give way to a better.
    """
    from scipy.special import ndtr

    (mean, sd, *limits), sds = columns, np.sqrt(mixture.variance).clip(1e-150)
    gaps, unit = mixture.mean - mean, sd.clip(1e-150)
    density = np.exp(-(NormalDist().inv_cdf((1 + LEVEL) / 2) ** 2) / 2) / (2 * np.pi) ** 0.5
    tails = [
        (ndtr((limit - mixture.mean) / sds) - (1 + side * LEVEL) / 2) * sd / density
        for limit, side in zip(limits, (-1, 1), strict=True)
    ]
    errors = np.stack([gaps, (gaps**2 + mixture.variance - sd**2) / (2 * unit), *tails], axis=1)
    errors = (errors / _allowed(columns)).reshape(len(gaps), -1)
    gram = errors @ errors.T + 1e-9 * np.eye(len(errors))

    def best_with(others: list[int]) -> tuple[list[int], Array]:
        """Weights that add up to one and leave least error are in proportion to G⁻¹1."""
        sets = np.array([[*others, k] for k in range(len(gram)) if k not in others])
        grams = gram[sets[:, :, None], sets[:, None]]
        weights = np.linalg.solve(grams, np.ones((*sets.shape, 1)))[..., 0]
        best = np.where((weights > 0).all(axis=1), weights.sum(axis=1), -1).argmax()
        return sets[best].tolist(), weights[best] / weights[best].sum()

    kept: list[int] = []
    best = np.arange(len(gram)), mixture.weights
    least = max(np.abs(np.average(errors, axis=0, weights=mixture.weights)).max(), PRUNING_SHARE)
    while len(kept) < min(MOST_PRUNED, len(gram) - 1):
        kept, weights = best_with(kept)
        for _ in range(len(kept) if len(kept) <= 12 else 2):
            kept, weights = best_with(kept[1:])
        if weights.min() > 0 and (error := np.abs(weights @ errors[kept]).max()) <= least:
            best, least = (np.array(kept), weights), error
            if error <= PRUNING_SHARE:
                break
    return best
