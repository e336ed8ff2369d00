"""Prediction for Gaussian data: a sparse row times γ, plus independent normal terms.

At an observed site, ξ has mean h · (the site's residual) and variance (1 − h) σ², where σ² is its
prior variance and h = σ² / (σ² + σε² / w). Elsewhere h is zero.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmcmc._kernels.sre.sparse import SparseRows
from spmcmc.data.sites import distinct_sites
from spmcmc.models.sre.plug_in import Posterior
from spmcmc.models.sre.response import ProcessTargets, Response
from spmcmc.models.sre.statistics import GaussianRows
from spmcmc.results.predictor import Mixture, Regions, region_codes
from spmcmc.results.targets import require_room_to_average
from spmcmc.runtime.checks import Array, Sparse
from spmcmc.runtime.chunks import slices
from spmcmc.runtime.threads import in_threads, thread_count

DENSE_SHARE, MOST_AT_ONCE = 0.25, 4


@dataclass(frozen=True)
class _GaussianTargets(ProcessTargets):
    site_rows: Sparse  # zero where a target is not an observed site
    precisions: Array  # w, likewise
    weights: Array  # v, or zero to leave out the noise


class GaussianForecast:
    """From γ's draws, its moments, or its exact posterior if K and the variances are known."""

    def __init__(
        self,
        response: Response[GaussianRows],
        exact: Posterior | None,
        draws: Array,
        kind: str,
        parts: Collection[str],
        covariance: Array | None = None,
    ):
        self._response, self._exact, self._parts, self._kind = response, exact, parts, kind
        self._covariance = covariance if exact is None else exact.covariance  # of γ, given a draw
        gamma, *variances = response.split(draws)
        self._gamma, self._count = gamma if exact is None else exact.gamma[None], len(gamma)
        self._fine, self._noise = (values[: len(self._gamma), None] for values in variances)

    def marginals(self, table: pd.DataFrame) -> Iterator[Mixture]:
        def predict(rows: slice) -> Mixture:
            targets = self._targets(table.iloc[rows])
            mean, fine_variance = self._given_gamma(targets, self._gamma)
            variance = fine_variance + self._noise * targets.weights
            if self._covariance is not None:
                variance = variance + _uncertainty(self._covariance, self._loadings(targets))
            return Mixture(mean, variance)

        chunks = self._response.chunks(len(table), self._count)
        yield predict(chunks[0])  # here, so that any warning names the user's line
        for some in slices(len(rest := chunks[1:]), thread_count(None, MOST_AT_ONCE)):
            yield from in_threads(predict, rest[some])

    def averages(self, table: pd.DataFrame, regions: Regions) -> Mixture:
        from scipy import sparse

        size = self._gamma.shape[1]
        require_room_to_average(regions, 3 * self._count + size)
        region = region_codes(regions)
        share = 1 / np.bincount(region)[region]
        # Rows of one region at one site share their ξ.
        site = distinct_sites(self._response.data.system.points(table))[1]
        pair = np.unique(site * len(regions) + region, return_inverse=True)[1]
        copies = np.bincount(pair)[pair]
        mean, variance = np.zeros((2, len(self._gamma), len(regions)))
        loadings = np.zeros((len(regions), size))
        for rows, targets in self._chunks(table):
            entries = share[rows], (region[rows], np.arange(len(targets.offsets)))
            averaging = sparse.csr_array(entries, shape=(len(regions), len(targets.offsets)))
            means, fine_variance = self._given_gamma(targets, self._gamma)
            independent = fine_variance * copies[rows] + self._noise * targets.weights
            mean += (averaging @ means.T).T
            variance += (averaging @ (independent * share[rows]).T).T
            if self._covariance is not None:
                loadings += (averaging @ self._loadings(targets)).toarray()
        if self._covariance is not None:
            variance += _uncertainty(self._covariance, sparse.csr_array(loadings))
        return Mixture(mean, variance)

    def simulate(self, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        from scipy.linalg import solve_triangular

        gamma = self._gamma
        if self._exact is not None:
            normals = rng.normal(size=(len(self._exact.root), self._count))
            errors = solve_triangular(self._exact.root, normals, lower=True, trans="T").T
            gamma = gamma + np.pad(errors, ((0, 0), (0, 1)))
        site = distinct_sites(self._response.data.system.points(table))[1]
        result = rng.normal(size=(self._count, site.max() + 1))[:, site]
        for rows, targets in self._chunks(table):
            mean, fine_variance = self._given_gamma(targets, gamma)
            noise = np.sqrt(self._noise * targets.weights) * rng.normal(size=mean.shape)
            result[:, rows] = mean + np.sqrt(fine_variance) * result[:, rows] + noise
        return result

    def _chunks(self, table: pd.DataFrame) -> Iterator[tuple[slice, _GaussianTargets]]:
        for rows in self._response.chunks(len(table), self._count):
            yield rows, self._targets(table.iloc[rows])

    def _targets(self, table: pd.DataFrame) -> _GaussianTargets:
        from scipy import sparse

        statistics, targets = self._response.rows, self._response.targets(table, self._parts)
        seen, precisions = np.flatnonzero(targets.sites >= 0), np.zeros(len(table))
        site_rows = sparse.csr_array(targets.rows.shape)
        if len(seen):
            distinct, position = np.unique(targets.sites[seen], return_inverse=True)
            entries = np.ones(len(seen)), (seen, position)
            placing = sparse.csr_array(entries, (len(table), len(distinct)))
            site_rows = placing @ statistics.site_rows(distinct)[0]
            precisions[seen] = statistics.precisions[targets.sites[seen]]
        weights = self._response.sizes(table, self._kind)
        return _GaussianTargets(
            **vars(targets), site_rows=site_rows, precisions=precisions, weights=weights
        )

    def _pull(self, targets: _GaussianTargets) -> Array:
        signal = self._fine * targets.fine_weights * targets.precisions
        return np.asarray(signal / (signal + self._noise))

    def _given_gamma(self, targets: _GaussianTargets, gamma: Array) -> tuple[Array, Array]:
        """The mean for each γ, and the variance of ξ."""
        pull = self._pull(targets)
        mean = targets.offsets + (targets.rows @ gamma.T).T - pull * (targets.site_rows @ gamma.T).T
        return mean, self._fine * (1 - pull) * targets.fine_weights

    def _loadings(self, targets: _GaussianTargets) -> Sparse:
        if not targets.site_rows.nnz:
            return targets.rows
        pull = self._pull(targets).mean(axis=0)[:, None]
        return (targets.rows - targets.site_rows.multiply(pull)).tocsr()


def _uncertainty(covariance: Array, loadings: Sparse) -> Array:
    """The variance that γ adds, where there are no draws of it to carry that."""
    free = loadings[:, :-1].tocsr()
    if free.nnz > DENSE_SHARE * np.prod(free.shape):
        return np.asarray(np.vecdot((dense := free.toarray()) @ covariance, dense).clip(0))
    return SparseRows(free).quadratic_forms(np.ascontiguousarray(covariance)).clip(0)
