"""Gaussian data, for which ξ is integrated out and the rows reduce to cross products."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc import priors
from spmcmc.basis.base import Basis
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.tables import positive_column
from spmcmc.models.base import PARTS, Chain, Mixture, Regions
from spmcmc.models.forecasting import noise_weights
from spmcmc.models.parameters import Parameter, coefficients
from spmcmc.models.sre import plug_in
from spmcmc.models.sre.chain import SREChain
from spmcmc.models.sre.forecasting import Forecaster
from spmcmc.models.sre.response import Response
from spmcmc.models.sre.statistics import Statistics
from spmcmc.sampling import Run

if TYPE_CHECKING:
    from spmcmc.models.sre.estimate import Estimate
    from spmcmc.models.sre.fit import SREFit
    from spmcmc.models.sre.model import SRE


class Gaussian(Response):
    data: Statistics

    def __init__(self, model: SRE, basis: Basis, given: dict[str, Any]):
        super().__init__(model)
        weights = positive_column(self.observed, model.weights, "weights")
        estimates, self.sd = model._least_squares()
        residuals = model._y - model._design @ estimates
        basis = model._lay(basis, residuals)
        with serial_blas():
            self.intercept = plug_in.variogram_intercept(model._points, residuals, weights)

        coefs = coefficients(model.terms, estimates, 3 * model._coef_scales(self.sd))
        scale = self.sd / float(np.median(weights)) ** 0.5
        noise = Parameter(
            "noise_variance", "variance", priors.HalfStudentT(scale=scale), scale**2 / 5
        )
        defaults = [*coefs, self._default_fine(self.sd, self.sd), noise]
        self._set_priors(defaults, {"noise_variance": self.intercept, **given})
        self.data = Statistics(self._predictor(basis), model._y, weights)

    def sizes(self, table: pd.DataFrame, kind: str) -> Array:
        return noise_weights(table, self.model.weights, kind)

    def describe(self) -> str:
        noise = self.variances[1].prior
        if isinstance(noise, float) and math.isclose(noise, self.intercept):
            return "; noise_variance taken from the variogram's intercept"
        return ""

    def options(self, scheme: str | None, chains: int) -> dict[str, Any]:
        if scheme is not None:
            raise ValueError(
                "With Gaussian data the fine-scale term is integrated out, so there is no scheme "
                "to choose. Leave out scheme=."
            )
        work = f"Sampling {chains} chains with {self.data.r:,} basis functions"
        require_memory(7.0 * chains * self.data.size**2, work, "Use fewer chains or resolutions.")
        return {}

    def chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        covariance = self.model._covariance
        return [SREChain(self.data, covariance, self.variances, rng) for rng in generators]

    def em_steps(self) -> plug_in.GaussianSteps:
        fine, noise = (p.prior if isinstance(p.prior, float) else None for p in self.variances)
        start = self.variances[0].typical if fine is None else fine
        return plug_in.GaussianSteps(self.data, start, noise or self.intercept, fine is None)

    def plug_in_fit(self, estimate: Estimate) -> SREFit:
        model = estimate._fixed({coef.term: coef.prior for coef in self.coefs if coef.fixed})
        # With K and the variances known a prediction is exact, and reads nothing else from a draw.
        row, q = np.zeros((1, 1, len(model._parameters))), len(self.coefs)
        row[..., q : q + 2] = estimate.fine_variance, estimate.noise_variance
        return model._fit(Run(row, (), {}, 0, 1, 0.0))

    @cached_property
    def exact(self) -> plug_in.Posterior | None:
        fine, noise = (parameter.prior for parameter in self.variances)
        K = self.model._covariance.known
        if K is None or not (isinstance(fine, float) and isinstance(noise, float)):
            return None
        return plug_in.krige(self.data, self.data.woodbury(), K, fine, noise)

    @cached_property
    def inverse_root(self) -> Array:
        from scipy.linalg.lapack import dtrtri

        assert self.exact is not None
        return np.tril(dtrtri(self.exact.root, lower=True)[0])

    def marginals(
        self, draws: Array, table: pd.DataFrame, parts: Collection[str], kind: str
    ) -> Iterator[Mixture]:
        return Forecaster(self, draws, parts, kind).marginals(table)

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        return Forecaster(self, draws, PARTS, kind).averages(table, regions)

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: np.random.Generator
    ) -> Array:
        return Forecaster(self, draws, PARTS, kind).simulate(table, rng)

    def deviance(self, draws: Array) -> Array:
        gamma, variances = self.split(draws)
        squares = [np.vecdot(gamma @ gram, gamma) for gram in self.data.grams]
        return self.data.deviance(np.column_stack(squares), variances)

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        data, (gamma, variances) = self.data, self.split(draws)
        result, noise = np.empty((len(draws), data.n)), variances[:, 1]
        for chosen in data.chunks():
            means, own, members = data.site_rows(chosen)
            site, v = data.site_of_row[members], data.weights[members, None]
            errors, total = own @ gamma.T, data.precisions[site, None]
            # What the site's other rows say of its ξ.
            fine = variances[:, 0] * data.fine_weights[site, None]
            spread = fine / (1 + fine * np.maximum(total - 1 / v, 0) / noise)
            errors -= spread * (total * (means @ gamma.T)[site - chosen[0]] - errors / v) / noise
            variance = spread + noise * v
            result[:, members] = -(np.log(2 * np.pi * variance) + errors**2 / variance).T / 2
        return result
