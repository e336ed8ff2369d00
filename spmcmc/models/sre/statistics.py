"""The data reduced to a few cross-product matrices, in one pass over chunks of sites.

Rows at one site share ξ. Their weighted mean has variance σξ² + σε² / w, where w = Σ 1/v, and what
is left within the site has no ξ. Sites with one w form a group. Where w takes many values, the
groups are instead the nodes of a Chebyshev interpolant in log w, which is exact to rounding for the
smooth functions of w that the likelihood needs. So no sweep depends on n, whatever the weights.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from spmcmc import priors
from spmcmc._kernels.sre import Woodbury
from spmcmc.basis.base import Basis, Sites
from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import require_memory, serial_blas
from spmcmc.inputs.sites import distinct_sites, transformed
from spmcmc.models.parameters import Parameter

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SITES_PER_CHUNK = 20_000


class Statistics:
    """Rows are [S Q e]: the basis, an orthogonal version of the free terms, and a residual.

    With those in place of X and z, cross products lose no accuracy to large means. The effects
    are γ = (η, α), and the coefficients are `origin` + `to_coefs` α.
    """

    def __init__(
        self,
        basis: Basis,
        sites: Sites,
        points: Array,
        design: Array,
        y: Array,
        weights: Array,
        coefs: Sequence[Parameter],
    ):
        from scipy import sparse

        self.basis, self.r, self.n = basis, len(basis), len(y)
        self._sites, self.weights, self._coefs = sites, weights, coefs
        self.points, self.site_of_row = distinct_sites(points)
        self.precisions = np.bincount(self.site_of_row, 1 / weights)
        shares = 1 / weights / self.precisions[self.site_of_row]
        self._averaging = sparse.csr_array((shares, (self.site_of_row, np.arange(self.n))))

        self.free = [j for j, coef in enumerate(coefs) if not coef.fixed]
        self.origin = np.array([coef.prior if coef.fixed else 0.0 for coef in coefs])
        self.to_coefs = np.zeros((len(coefs), len(self.free)))
        with serial_blas():
            if self.free:
                axes, triangle = np.linalg.qr(design[:, self.free])
                triangle *= np.sign(triangle.diagonal())[:, None] / math.sqrt(self.n)
                self.to_coefs[self.free] = np.linalg.inv(triangle)
                axes = design @ self.to_coefs
                self.origin += self.to_coefs @ (axes.T @ (y - design @ self.origin)) / self.n
            self.residuals = y - design @ self.origin
            self._terms = np.column_stack([design @ self.to_coefs, self.residuals])
        self.size = self.r + len(self.free) + 1
        self.log_constant = self.n * math.log(2 * math.pi) + np.log(weights).sum()
        self.log_constant += np.log(self.precisions).sum()
        self._reduce()

    def rows(self, chosen: Any) -> csr_array:
        from scipy import sparse

        parts = self.basis._matrix(self._sites[chosen]), sparse.csr_array(self._terms[chosen])
        return sparse.hstack(parts, format="csr")

    def site_rows(self, chosen: NDArray[np.intp]) -> tuple[csr_array, csr_array, NDArray[np.intp]]:
        """The weighted mean row of each chosen site; then the rows themselves, and their places."""
        from scipy import sparse

        averaging = self._averaging[chosen]
        members = averaging.indices
        rows = self.rows(members)
        layout = averaging.data, np.arange(len(members)), averaging.indptr
        return sparse.csr_array(layout, shape=(len(chosen), len(members))) @ rows, rows, members

    def chunks(self) -> Iterator[NDArray[np.intp]]:
        for start in range(0, len(self.points), SITES_PER_CHUNK):
            yield np.arange(start, min(start + SITES_PER_CHUNK, len(self.points)))

    def _reduce(self) -> None:
        spreads = 1 / self.precisions
        nodes, interpolated = _nodes(spreads)
        repeats = self.n - len(self.points)
        self.shares = np.array([(1, node) for node in nodes] + [(0, 1)] * (repeats > 0), float)
        work = f"{self.r:,} basis functions with these weights"
        require_memory(len(self.shares) * self.size**2.0, work, "Use fewer resolutions.")
        self.grams = np.zeros((len(self.shares), self.size, self.size))
        self.counts = np.zeros(len(self.shares))
        self.counts[-1] = repeats
        for chosen in self.chunks():
            means, rows, members = self.site_rows(chosen)
            own = spreads[chosen]
            with serial_blas():
                parts = _lagrange(own, nodes) if interpolated else own == nodes[:, None]
            for g, part in enumerate(parts):
                used = np.flatnonzero(part)
                self.counts[g] += part.sum()
                self.grams[g] += _gram(means[used], part[used])
            if len(members) > len(chosen):
                within = rows - means[self.site_of_row[members] - chosen[0]]
                self.grams[-1] += _gram(within, 1 / self.weights[members])

    @cached_property
    def mean_squares(self) -> Array:
        """Of each basis function, over the sites."""
        return self.grams[self.shares[:, 0] > 0].sum(axis=0).diagonal()[: self.r] / len(self.points)

    def woodbury(self, with_priors: bool = True) -> Woodbury:
        prior = np.zeros((len(self.free) + 1,) * 2)
        for j, coef in enumerate(self._coefs):
            if with_priors and isinstance(coef.prior, priors.Normal):
                row = np.append(self.to_coefs[j], coef.prior.mean - self.origin[j]) / coef.prior.sd
                prior += np.outer(row, row)
        return Woodbury(self.grams, self.counts, self.shares, prior)

    def coefs(self, alpha: Array) -> Array:
        return self.origin + transformed(alpha, self.to_coefs) * np.ones((len(alpha), 1))

    def gamma(self, eta: Array, coefs: Array) -> Array:
        """(η, α, −1) for each draw, so that its product with a row is minus the residual."""
        moved = (coefs - self.origin)[:, self.free]
        alpha = np.linalg.solve(self.to_coefs[self.free], moved.T).T
        return np.column_stack([eta, alpha, np.full(len(eta), -1.0)])

    def deviance(self, squares: Array, variances: Array) -> Array:
        """From each group's sum of squared residuals, and (σξ², σε²). Leading axes batch."""
        each = variances @ self.shares.T
        return np.asarray(self.log_constant + np.log(each) @ self.counts + (squares / each).sum(-1))


def _gram(rows: csr_array, weights: Array) -> Array:
    return np.asarray((rows.T @ rows.multiply(weights[:, None]).tocsr()).toarray())


def _nodes(values: Array) -> tuple[Array, bool]:
    distinct = np.unique(values)
    low, high = np.log(distinct[[0, -1]])
    half = max((high - low) / 2, 1e-3)
    # 1 / (t + v) has its poles π away from the real axis of log v, which sets the convergence.
    count = math.ceil((32 + 2 * half) / math.asinh(math.pi / half))
    if len(distinct) <= count:
        return distinct, False
    return np.exp((low + high) / 2 + half * chebyshev.chebpts2(count)), True


def _lagrange(values: Array, nodes: Array) -> Array:
    """Each node's weight (axis 0) in the interpolant at each value."""
    low, high = np.log(nodes[[0, -1]])
    at_nodes, at_values = (
        chebyshev.chebvander((2 * np.log(x) - low - high) / (high - low), len(nodes) - 1)
        for x in (nodes, values)
    )
    return np.asarray(np.linalg.solve(at_nodes.T, at_values.T))
