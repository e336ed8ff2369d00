"""Prediction. Every quantity is a sparse row times γ, plus independent normal terms.

At an observed site, ξ has mean h · (the site's residual) and variance (1 − h) σξ², where
h = σξ² / (σξ² + σε² / w). Elsewhere h is zero.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.basis import Bisquare
from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.sites import distinct_sites
from spmcmc.models.base import Mixture, Regions
from spmcmc.models.sre.plug_in import Kriging

if TYPE_CHECKING:
    from spmcmc.models.sre.model import SRE

PARTS = ("trend", "smooth", "fine")
VALUES_PER_CHUNK = 2_000_000
_UNCOVERED = (
    "Some targets lie beyond every basis function, so they get only the trend, with too small an "
    "sd. To have the basis cover them, put them in the model's table with a missing response."
)


@dataclass(frozen=True)
class _Targets:
    rows: Any
    offsets: Array
    site_rows: Any  # zero where a target is not an observed site
    precisions: Array  # w, likewise
    weights: Array  # v, or zero to leave out the noise
    has_fine: bool


class Forecaster:
    """From draws of γ, or from its `exact` posterior where K and the variances are known."""

    def __init__(self, model: SRE, gamma: Array, variances: Array, exact: Kriging | None):
        self._model, self._exact = model, exact
        self._gamma = gamma if exact is None else exact.gamma[None]
        self._count = len(gamma)
        self._fine, self._noise = variances[: len(self._gamma), :, None].transpose(1, 0, 2)

    def marginals(self, table: pd.DataFrame, parts: Collection[str]) -> Iterator[Mixture]:
        self._model._check_parts(table, parts)
        for _, targets in self._chunks(table, parts):
            mean, fine_variance = self._given_gamma(targets, self._gamma)
            variance = fine_variance + self._noise * targets.weights
            yield Mixture(mean, variance + self._uncertainty(self._loadings(targets)))

    def averages(self, table: pd.DataFrame, parts: Collection[str], regions: Regions) -> Mixture:
        from scipy import sparse

        size = self._gamma.shape[1]
        work = f"Averaging over {len(regions):,} regions"
        require_memory(len(regions) * (3.0 * self._count + size), work, "Use fewer at a time.")
        region, share = np.empty(len(table), np.intp), np.empty(len(table))
        for k, members in enumerate(regions):
            region[members], share[members] = k, 1 / len(members)
        # Rows of one region at one site share their ξ.
        site = distinct_sites(self._model._system.points(table))[1]
        pair = np.unique(site * len(regions) + region, return_inverse=True)[1]
        copies = np.bincount(pair)[pair]
        mean, variance = np.zeros((2, len(self._gamma), len(regions)))
        loadings = np.zeros((len(regions), size))
        for rows, targets in self._chunks(table, parts):
            entries = share[rows], (region[rows], np.arange(len(targets.offsets)))
            averaging = sparse.csr_array(entries, shape=(len(regions), len(targets.offsets)))
            means, fine_variance = self._given_gamma(targets, self._gamma)
            independent = fine_variance * copies[rows] + self._noise * targets.weights
            mean += (averaging @ means.T).T
            variance += (averaging @ (independent * share[rows]).T).T
            if self._exact is not None:
                loadings += (averaging @ self._loadings(targets)).toarray()
        return Mixture(mean, variance + self._uncertainty(sparse.csr_array(loadings)))

    def simulate(
        self, table: pd.DataFrame, parts: Collection[str], rng: np.random.Generator
    ) -> Array:
        from scipy.linalg import solve_triangular

        work = f"{self._count:,} joint draws at {len(table):,} targets"
        require_memory(2.0 * self._count * len(table), work, "Use fewer targets or draws.")
        gamma = self._gamma
        if self._exact is not None:
            normals = rng.normal(size=(len(self._exact.root), self._count))
            errors = solve_triangular(self._exact.root, normals, lower=True, trans="T").T
            gamma = gamma + np.pad(errors, ((0, 0), (0, 1)))
        site = distinct_sites(self._model._system.points(table))[1]
        result = rng.normal(size=(self._count, site.max() + 1))[:, site]
        for rows, targets in self._chunks(table, parts):
            mean, fine_variance = self._given_gamma(targets, gamma)
            noise = np.sqrt(self._noise * targets.weights) * rng.normal(size=mean.shape)
            result[:, rows] = mean + np.sqrt(fine_variance) * result[:, rows] + noise
        return result

    def _chunks(
        self, table: pd.DataFrame, parts: Collection[str]
    ) -> Iterator[tuple[slice, _Targets]]:
        size = max(VALUES_PER_CHUNK // max(self._count, self._gamma.shape[1] // 2), 256)
        for start in range(0, len(table), size):
            rows = slice(start, start + size)
            yield rows, self._targets(table.iloc[rows], parts)

    def _targets(self, table: pd.DataFrame, parts: Collection[str]) -> _Targets:
        from scipy import sparse

        model, statistics, n = self._model, self._model._statistics, len(table)
        design = (
            model._formula.design(table) if "trend" in parts else np.zeros((n, len(model.terms)))
        )
        basis = sparse.csr_array((n, statistics.r))
        if "smooth" in parts:
            basis = model.basis._matrix(model._sites(table))
            if isinstance(model.basis, Bisquare) and not np.diff(basis.indptr).all():
                warnings.warn(_UNCOVERED, stacklevel=1)
        terms = sparse.csr_array(np.column_stack([design @ statistics.to_coefs, np.zeros(n)]))
        rows = sparse.hstack([basis, terms], format="csr")

        site = model._observed_site(table) if "fine" in parts else np.full(n, -1)
        seen, precisions = np.flatnonzero(site >= 0), np.zeros(n)
        site_rows = sparse.csr_array(rows.shape)
        if len(seen):
            distinct, position = np.unique(site[seen], return_inverse=True)
            placing = sparse.csr_array((np.ones(len(seen)), (seen, position)), (n, len(distinct)))
            site_rows = placing @ statistics.site_rows(distinct)[0]
            precisions[seen] = statistics.precisions[site[seen]]
        weights = model._weights_of(table) if "noise" in parts else np.zeros(n)
        offsets = design @ statistics.origin
        return _Targets(rows, offsets, site_rows, precisions, weights, "fine" in parts)

    def _pull(self, targets: _Targets) -> Array:
        signal = self._fine * targets.precisions
        return np.asarray(signal / (signal + self._noise))

    def _given_gamma(self, targets: _Targets, gamma: Array) -> tuple[Array, Array]:
        """The mean for each γ, and the variance of ξ."""
        pull = self._pull(targets)
        mean = targets.offsets + (targets.rows @ gamma.T).T - pull * (targets.site_rows @ gamma.T).T
        return mean, self._fine * (1 - pull) * targets.has_fine

    def _loadings(self, targets: _Targets) -> Any:
        if self._exact is not None:
            return (targets.rows - targets.site_rows.multiply(self._pull(targets).T)).tocsr()
        return None

    def _uncertainty(self, loadings: Any) -> Any:
        """The variance that γ adds, where draws of it do not carry that already."""
        if self._exact is None:
            return 0.0
        whitened = loadings[:, :-1] @ self._model._inverse_root.T
        return np.vecdot(whitened, whitened)
