"""The observed rows of the linear predictor, whatever the distribution of the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc import priors
from spmcmc.basis.base import Basis, Sites
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import Array
from spmcmc.inputs.sites import distinct_sites, transformed
from spmcmc.models.forecasting import ObservedSites
from spmcmc.models.parameters import Parameter

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Predictor:
    """What the hidden process is made of at each observed row. `basis` is laid already."""

    basis: Basis
    sites: Sites
    points: Array
    design: Array
    fine_weights: Array
    coefs: Sequence[Parameter]


class Rows:
    """Rows are [S Q e]: the basis, an orthogonal version of the free terms, and y's residual.

    With those in place of X and y, cross products lose no accuracy to large means. The effects
    are γ = (η, α), and the coefficients are `origin` + `to_coefs` α.
    """

    mean_squares: Array  # of each basis function

    def __init__(self, predictor: Predictor, y: Array):
        self.basis, self._sites = predictor.basis, predictor.sites
        self.r, self.n = len(self.basis), len(y)
        self.points, self.site_of_row = distinct_sites(predictor.points)
        self.fine_weights = np.empty(len(self.points))
        self.fine_weights[self.site_of_row] = predictor.fine_weights

        design, coefs = predictor.design, predictor.coefs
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
            self._terms = np.column_stack([design @ self.to_coefs, y - design @ self.origin])
        self.size = self.r + len(self.free) + 1
        self.coef_prior = self.prior_of(coefs)

    def rows(self, chosen: Any) -> csr_array:
        from scipy import sparse

        parts = self.basis._matrix(self._sites[chosen]), sparse.csr_array(self._terms[chosen])
        return sparse.hstack(parts, format="csr")

    def prior_of(self, coefs: Sequence[Parameter]) -> Array:
        """The P for which these priors give α the log density −½ (α, −1)ᵀ P (α, −1)."""
        prior = np.zeros((len(self.free) + 1,) * 2)
        for j, coef in enumerate(coefs):
            if j in self.free and isinstance(coef.prior, priors.Normal):
                row = np.append(self.to_coefs[j], coef.prior.mean - self.origin[j]) / coef.prior.sd
                prior += np.outer(row, row)
        return prior

    def coefs(self, alpha: Array) -> Array:
        return self.origin + transformed(alpha, self.to_coefs) * np.ones((len(alpha), 1))

    def gamma(self, eta: Array, coefs: Array) -> Array:
        """(η, α, −1) for each draw, so that its product with a row is minus the residual."""
        moved = (coefs - self.origin)[:, self.free]
        alpha = np.linalg.solve(self.to_coefs[self.free], moved.T).T
        return np.column_stack([eta, alpha, np.full(len(eta), -1.0)])

    @cached_property
    def observed_sites(self) -> ObservedSites:
        return ObservedSites(self.points)
