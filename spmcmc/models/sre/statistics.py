"""The data reduced to a few cross-product matrices, in one pass over chunks of sites.

Rows at one site share ξ. Their weighted mean has variance σξ² + σε² / w, where w = Σ 1/v, and what
is left within the site has no ξ. Sites with one w form a group. Where w takes many values, the
groups are instead the nodes of a Chebyshev interpolant in log w, which is exact to rounding for the
smooth functions of w that the likelihood needs. So no sweep depends on n, whatever the weights.
A site with a fine-scale weight is divided by its square root, which multiplies w by that weight.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from spmcmc._kernels.sre.gaussian import Woodbury
from spmcmc._kernels.sre.sparse import SparseRows
from spmcmc.components.basis.base import Basis
from spmcmc.components.parameters import Parameter
from spmcmc.data.model_data import ModelData
from spmcmc.models.sre.rows import Rows
from spmcmc.runtime.checks import Array, Indices, Sparse
from spmcmc.runtime.chunks import ROWS_PER_CHUNK
from spmcmc.runtime.memory import require_memory


class GaussianRows(Rows):
    """`weights` is each row's v."""

    def __init__(
        self, data: ModelData, basis: Basis, coefs: Sequence[Parameter], fine: Array, weights: Array
    ):
        from scipy import sparse

        super().__init__(data, data.y, basis, coefs, fine)
        self.weights, self.precisions = weights, np.bincount(self.site_of_row, 1 / weights)
        shares = 1 / weights / self.precisions[self.site_of_row]
        self._averaging = sparse.csr_array((shares, (self.site_of_row, np.arange(self.n))))
        self.log_constant = self.n * math.log(2 * math.pi) + np.log(weights).sum()
        self.log_constant += np.log(self.precisions * self.fine_weights).sum()
        self._reduce()

    def site_rows(self, chosen: Indices) -> tuple[Sparse, Sparse, Indices]:
        """The weighted mean row of each chosen site; then the rows themselves, and their places."""
        from scipy import sparse

        averaging = self._averaging[chosen]
        members = averaging.indices
        rows = self.rows(members)
        layout = averaging.data, np.arange(len(members)), averaging.indptr
        return sparse.csr_array(layout, shape=(len(chosen), len(members))) @ rows, rows, members

    def chunks(self) -> Iterator[Indices]:
        for start in range(0, len(self.points), ROWS_PER_CHUNK):
            yield np.arange(start, min(start + ROWS_PER_CHUNK, len(self.points)))

    def _reduce(self) -> None:
        spreads = 1 / (self.precisions * self.fine_weights)
        nodes, interpolated = _nodes(spreads)
        repeats = self.n - len(self.points)
        self.shares = np.array([(1, node) for node in nodes] + [(0, 1)] * (repeats > 0), float)
        work = f"{self.r:,} basis functions with these weights"
        require_memory(len(self.shares) * self.size**2.0, work, "Use fewer resolutions.")
        self.grams = np.zeros((len(self.shares), self.size, self.size))
        self.counts = np.zeros(len(self.shares))
        self.counts[-1], self.mean_squares = repeats, np.zeros(self.r)
        for chosen in self.chunks():
            means, rows, members = self.site_rows(chosen)
            self.mean_squares += means.power(2).sum(axis=0)[: self.r] / len(self.points)
            own = spreads[chosen]
            parts = _lagrange(own, nodes) if interpolated else own == nodes[:, None]
            for g, part in enumerate(parts):
                used = np.flatnonzero(part)
                self.counts[g] += part.sum()
                self.grams[g] += SparseRows(means[used]).gram(
                    part[used] / self.fine_weights[chosen[used]]
                )
            if len(members) > len(chosen):
                within = rows - means[self.site_of_row[members] - chosen[0]]
                self.grams[-1] += SparseRows(within).gram(1 / self.weights[members])

    def woodbury(self, with_priors: bool = True) -> Woodbury:
        return Woodbury(self.grams, self.counts, self.shares, self.coef_prior * with_priors)

    def deviance(self, squares: Array, variances: Array) -> Array:
        """From each group's sum of squared residuals, and (σξ², σε²). Leading axes batch."""
        each = variances @ self.shares.T
        return np.asarray(self.log_constant + np.log(each) @ self.counts + (squares / each).sum(-1))


def not_factorised(fine: float, noise: float) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"The posterior precision of eta cannot be factorised at fine_variance = {fine:.4g} and "
        f"noise_variance = {noise:.4g}. Try a larger noise_variance, fewer basis functions, or the "
        "default prior on K."
    )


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
