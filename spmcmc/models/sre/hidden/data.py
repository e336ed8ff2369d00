"""Non-Gaussian rows, sorted by site, as the kernels take them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmcmc._kernels.families.likelihood import Likelihood
from spmcmc._kernels.sre.sparse import SparseRows, TiledRows
from spmcmc.components.basis.base import Basis
from spmcmc.components.likelihood import LinkedResponse, Observations
from spmcmc.components.parameters import Parameter
from spmcmc.data.model_data import ModelData
from spmcmc.models.sre.rows import Rows
from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.chunks import ROWS_PER_CHUNK
from spmcmc.runtime.memory import require_memory

ORDER_BITS = 12


@dataclass(frozen=True)
class Split:
    """Each site's weighted mean row, and what is left of the rows if any site has several."""

    means: SparseRows
    within: SparseRows | None

    def grams(self, weights: Array, site_precisions: Array) -> tuple[Array | None, Array]:
        within = None if self.within is None else self.within.gram(weights)
        return within, self.means.gram(site_precisions)


class HiddenRows(Rows):
    """The hidden process, less ξ, is `offset` + `matrix` γ. Row i here is row `order[i]` of the
    data, and site s has the rows from `starts[s]` to `starts[s + 1]`."""

    def __init__(
        self,
        data: ModelData,
        linked: LinkedResponse,
        basis: Basis,
        coefs: Sequence[Parameter],
        fine: Array,
    ):
        from scipy import sparse

        super().__init__(data, linked.values, basis, coefs, fine)
        self._number_sites_by_place(self.sites.coordinates)
        self.order = np.argsort(self.site_of_row, kind="stable")
        self.site = self.site_of_row[self.order]
        self.starts = np.append(0, np.cumsum(np.bincount(self.site))).astype(np.intp)
        self.observed = Observations(linked.family, data.y[self.order], linked.sizes[self.order])
        self.has_repeats = len(self.points) < self.n
        self.offset = np.einsum("ij,j->i", data.design, self.origin)[self.order]

        parts = []
        for chosen in np.split(self.order, range(ROWS_PER_CHUNK, self.n, ROWS_PER_CHUNK)):
            parts.append(self.rows(chosen)[:, :-1])
            work = f"{self.r:,} basis functions at {self.n:,} rows"
            require_memory(9.0 * parts[0].nnz / parts[0].shape[0] * self.n, work, "Use fewer.")
        self.matrix = sparse.vstack(parts, format="csr")
        self.design, self.tiles = SparseRows(self.matrix), TiledRows(self.matrix)
        self.mean_squares = self.matrix.power(2).sum(axis=0)[: self.r] / self.n

    def _number_sites_by_place(self, coordinates: Array) -> None:
        """In Z-order, so that neighbouring rows use the same functions. A saved chain's state is
        in this order, which rests on ranks alone and so is the same on every machine."""
        firsts, codes = np.unique(self.site_of_row, return_index=True)[1], 0
        for axis, values in enumerate(coordinates[firsts].T):
            ranks = np.searchsorted(np.sort(values), values) * 2**ORDER_BITS // len(values)
            codes = codes + sum((ranks >> b & 1) << 2 * b + axis for b in range(ORDER_BITS))
        order = np.argsort(codes, kind="stable")
        self.points, self.fine_weights = self.points[order], self.fine_weights[order]
        self.site_of_row = np.argsort(order)[self.site_of_row]

    def likelihood(self) -> Likelihood:
        return self.observed.kernel(np.arange(self.n), np.diff(self.starts), self.fine_weights)

    def members(self, sites: Indices) -> tuple[Indices, Indices]:
        """The rows of each site in turn, and how many each has."""
        counts = self.starts[sites + 1] - self.starts[sites]
        firsts = np.repeat(self.starts[sites] - np.cumsum(counts) + counts, counts)
        return firsts + np.arange(counts.sum()), counts

    def predictor(self, gamma: Array) -> Array:
        return np.asarray(self.offset + self.matrix @ gamma[:-1])

    def site_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1])

    def site_precisions(self, weights: Array, fine: float) -> Array:
        """What each site says of its mean with ξ integrated out, for rows of these curvatures."""
        totals = self.site_sums(weights)
        return np.asarray(totals / (1 + fine * self.fine_weights * totals))

    def split(self, weights: Array) -> Split:
        from scipy import sparse

        if not self.has_repeats:
            return Split(self.design, None)
        shares = weights / self.site_sums(weights)[self.site]
        means = sparse.csr_array((shares, np.arange(self.n), self.starts)) @ self.matrix
        return Split(SparseRows(means), SparseRows(self.matrix - means[self.site]))

    @cached_property
    def level(self) -> Array:
        """The γ that raises every row by one, or zeros if the free terms cannot."""
        gamma = np.append(np.zeros(self.r), self.terms[:, :-1].mean(axis=0))
        return gamma * (np.abs(self.matrix @ gamma - 1).max() < 1e-10)
