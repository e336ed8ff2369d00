"""The observed rows of the linear predictor, whatever the distribution of the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spmcmc.components import priors
from spmcmc.components.basis.base import Basis, laid, matrix_of
from spmcmc.components.parameters import Parameter
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import distinct_sites, transformed
from spmcmc.runtime.checks import Array, Sparse


def lay(basis: Basis, data: ModelData, residuals: Array) -> Basis:
    """Over every row with coordinates: any with no response are there to be predicted."""
    placed = data.table[list(data.system.names)].notna().all(axis=1).to_numpy()
    every = np.full(len(data.table), np.nan)
    every[data.observed] = residuals
    order = np.argsort(~data.observed[placed], kind="stable")  # observed rows first
    data.system.points(data.table[placed])
    return laid(basis, data.sites(data.table[placed])[order], every[placed][order])


class Rows:
    """Rows are [S Q e]: the basis, an orthogonal version of the free terms, and y's residual.

    With those in place of X and y, cross products lose no accuracy to large means. The effects
    are γ = (η, α), and the coefficients are `origin` + `to_coefs` α. `fine` is each row's multiple
    of σξ².
    """

    mean_squares: Array  # of each basis function

    def __init__(
        self, data: ModelData, y: Array, basis: Basis, coefs: Sequence[Parameter], fine: Array
    ):
        self.basis, self.sites, design = basis, data.sites(data.rows), data.design
        self.r, self.n = len(self.basis), len(y)
        self.points, self.site_of_row = distinct_sites(data.points)
        self.fine_weights = np.empty(len(self.points))
        self.fine_weights[self.site_of_row] = fine

        self.free = [j for j, coef in enumerate(coefs) if not coef.fixed]
        self.origin = np.array([coef.prior if coef.fixed else 0.0 for coef in coefs])
        self.to_coefs = np.zeros((len(coefs), len(self.free)))
        if self.free:
            axes, triangle = np.linalg.qr(design[:, self.free])
            triangle *= np.sign(triangle.diagonal())[:, None] / math.sqrt(self.n)
            self.to_coefs[self.free] = np.linalg.inv(triangle)
            axes = design @ self.to_coefs
            self.origin += self.to_coefs @ (axes.T @ (y - design @ self.origin)) / self.n
        self.terms = np.column_stack([design @ self.to_coefs, y - design @ self.origin])
        self.size = self.r + len(self.free) + 1
        self.coef_prior = self.prior_of(coefs)

    def rows(self, chosen: Any) -> Sparse:
        from scipy import sparse

        parts = matrix_of(self.basis, self.sites[chosen]), sparse.csr_array(self.terms[chosen])
        return sparse.hstack(parts, format="csr")

    def prior_of(self, coefs: Sequence[Parameter]) -> Array:
        """The P for which these priors give α the log density −½ (α, −1)ᵀ P (α, −1)."""
        prior = np.zeros((len(self.free) + 1,) * 2)
        for j, coef in enumerate(coefs):
            if j in self.free and isinstance(coef.prior, priors.Normal):
                row = np.append(self.to_coefs[j], coef.prior.mean - self.origin[j]) / coef.prior.sd
                prior += np.outer(row, row)
        return prior

    def coefs(self, gamma: Array) -> Array:
        alpha = gamma[:, self.r : self.size - 1]
        return self.origin + transformed(alpha, self.to_coefs) * np.ones((len(alpha), 1))

    def gamma(self, eta: Array, coefs: Array) -> Array:
        """(η, α, −1) for each draw, so that its product with a row is minus the residual."""
        moved = (coefs - self.origin)[:, self.free]
        alpha = np.linalg.solve(self.to_coefs[self.free], moved.T).T
        return np.column_stack([eta, alpha, np.full(len(eta), -1.0)])
