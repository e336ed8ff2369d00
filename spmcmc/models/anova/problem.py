"""The data reduced to one cross-product matrix, with the baseline integrated out.

Under a flat prior on μ(s), all that is left at a site is each row's departure from the site's
weighted mean.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spmcmc.basis import Bisquare, Custom
from spmcmc.components.basis.base import Basis, Sum, laid, matrix_of, parts_of
from spmcmc.components.basis.bisquare import SITES_PER_FUNCTION
from spmcmc.data.sites import Sites
from spmcmc.data.tables import finite_column, positive_column
from spmcmc.models.anova.contrasts import Contrasts
from spmcmc.models.anova.layout import FieldLayout
from spmcmc.runtime.checks import Array, Sparse
from spmcmc.runtime.chunks import VALUES_PER_CHUNK, slices
from spmcmc.runtime.memory import require_memory

AUTOMATIC_COEFFICIENTS = 800  # contrasts times basis functions


class AnovaProblem:
    """`precisions` is W = Σ 1/v at each site, `means` its weighted mean response, and `shares` the
    weight of each cell in that. `count` is the degrees of freedom that the baseline leaves.
    """

    def __init__(self, layout: FieldLayout, weights: str | None, basis: Basis):
        from scipy import sparse

        self.layout, self.design, self.weights = layout, layout.design, weights
        data, y, site = layout.data, layout.data.y, layout.site
        data.require_ordinary_size()
        self.variances = variances = positive_column(data.rows, weights, "weights")
        self.precisions = np.bincount(site, 1 / variances)
        shares = 1 / variances / self.precisions[site]
        self.shares = sparse.csr_array((shares, (site, layout.cell)))
        # Taking off one row first makes equal values leave exactly nothing.
        gaps = y - y[layout.first][site]
        middle = np.bincount(site, shares * gaps)
        self.means, self.departures = y[layout.first] + middle, gaps - middle[site]
        self.count = len(y) - len(self.means)
        self.sd = math.sqrt(self.departures @ self.departures / self.count)
        if self.sd == 0:
            raise ValueError(
                f"The response {data.formula.response_name} is the same in every cell at each "
                "site, so there is nothing to compare."
            )
        self._log_constant = np.log(variances).sum() + np.log(self.precisions).sum()

        self.in_cells = self.design.indicators(layout.cells)
        self.contrasts = Contrasts(self.design, layout.cells)
        sites = data.sites(layout.site_table)
        self.basis = self._laid(basis, sites)
        self.matrix = matrix_of(self.basis, sites)
        if not self.matrix.count_nonzero():
            raise ValueError("Every basis function is zero at every site. Check their centres.")
        self.gram = self._gram(self.matrix, self.contrasts.of_cells)

    def _laid(self, basis: Basis, sites: Sites) -> Basis:
        layout, contrasts = self.layout, self.contrasts.of_cells.shape[1]
        for part in parts_of(basis):
            if isinstance(part, Custom) and not callable(part.source):
                for name in part.source:
                    layout.require_one_value(finite_column(layout.data.rows, name), name)
        # What wavelets are chosen by: how far the cells differ at each site.
        spread = np.sqrt(np.bincount(layout.site, self.departures**2))
        allowed = min(AUTOMATIC_COEFFICIENTS / contrasts, layout.data.n_sites / SITES_PER_FUNCTION)
        parts = [_within(part, sites, allowed) for part in parts_of(basis)]
        return laid(Sum(parts) if len(parts) > 1 else parts[0], sites, spread)

    def _gram(self, matrix: Sparse, of_cells: Array) -> Array:
        """Of the columns for u, by contrast and then basis function, and the response."""
        site, q, r = self.layout.site, of_cells.shape[1], matrix.shape[1]
        work = f"{q} contrasts of {r:,} basis functions"
        require_memory(3.0 * (q * r) ** 2 + 3 * q * len(site), work, "Use fewer resolutions.")
        columns = (of_cells[self.layout.cell] - (self.shares @ of_cells)[site]).T
        weighted = columns / self.variances
        gram = np.zeros((q * r + 1, q * r + 1))
        for j in range(q):
            own = slice(j * r, (j + 1) * r)
            gram[own, -1] = matrix.T @ np.bincount(site, weighted[j] * self.departures)
            for k in range(j, q):
                weights = np.bincount(site, weighted[j] * columns[k]).astype(float)
                gram[own, k * r : (k + 1) * r] = _weighted_gram(matrix, weights)
        gram[-1, -1] = self.departures**2 @ (1 / self.variances)
        return np.triu(gram) + np.triu(gram, 1).T

    def deviance(self, squares: Array, noise: Array) -> Array:
        return self._log_constant + self.count * np.log(2 * np.pi * noise) + squares / noise


def _within(part: Basis, sites: Sites, allowed: float) -> Basis:
    """Automatic bisquares with the most resolutions that are allowed. Any other basis, as it is."""
    if not isinstance(part, Bisquare) or part.resolutions or part.centres is not None:
        return part
    count = 1
    while len(laid(replace(part, resolutions=count + 1), sites, None)) <= allowed:
        count += 1
    return replace(part, resolutions=count)


def _weighted_gram(matrix: Sparse, weights: Array) -> Array:
    total = np.zeros((matrix.shape[1],) * 2)
    for rows in slices(len(weights), VALUES_PER_CHUNK // len(total)):
        part = matrix[rows]
        total += part.T @ (part.toarray() * weights[rows, None])
    return total
