"""The data reduced to one cross-product matrix, with the baseline integrated out.

Under a flat prior on μ(s), all that is left at a site is each row's departure from the site's
weighted mean.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import require_memory
from spmcmc.models.anova.layout import Layout

if TYPE_CHECKING:
    from scipy.sparse import csr_array

VALUES_PER_CHUNK = 2_000_000


class Statistics:
    """`precisions` is W = Σ 1/v at each site, `means` its weighted mean response, and `shares` the
    weight of each cell in that. `count` is the degrees of freedom that the baseline leaves.
    """

    def __init__(self, layout: Layout, y: Array, variances: Array):
        from scipy import sparse

        self.layout, self.variances = layout, variances
        site = layout.site
        self.precisions = np.bincount(site, 1 / variances)
        shares = 1 / variances / self.precisions[site]
        self.shares = sparse.csr_array((shares, (site, layout.cell)))
        # Taking off one row first makes equal values leave exactly nothing.
        gaps = y - y[layout.first][site]
        middle = np.bincount(site, shares * gaps)
        self.means, self.departures = y[layout.first] + middle, gaps - middle[site]
        self.count = len(y) - len(self.means)
        self.sd = math.sqrt(self.departures @ self.departures / self.count)
        self._log_constant = np.log(variances).sum() + np.log(self.precisions).sum()

    def gram(self, matrix: csr_array, of_cells: Array) -> Array:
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


def _weighted_gram(matrix: csr_array, weights: Array) -> Array:
    total, step = np.zeros((matrix.shape[1],) * 2), VALUES_PER_CHUNK // matrix.shape[1]
    for start in range(0, len(weights), step):
        part = matrix[start : start + step]
        total += part.T @ (part.toarray() * weights[start : start + step, None])
    return total
