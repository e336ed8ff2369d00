"""Gaussian data, for which ξ is integrated out and the rows reduce to cross products."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.components import priors
from spmcmc.components.basis.base import Basis
from spmcmc.components.likelihood import fine_variance
from spmcmc.components.parameters import Parameter, coefficients
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positive_column
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.sre import plug_in
from spmcmc.models.sre.chain import GaussianChain
from spmcmc.models.sre.forecasting import GaussianForecast
from spmcmc.models.sre.response import SRE_WARMUP, Response
from spmcmc.models.sre.rows import lay
from spmcmc.models.sre.statistics import GaussianRows
from spmcmc.results.blending import Clustering
from spmcmc.results.predictor import PARTS, Blend, Mixture, Regions, normal_left_out
from spmcmc.results.targets import noise_weights, require_room_for_likelihoods
from spmcmc.runtime.checks import Array
from spmcmc.runtime.memory import require_memory

CLUSTERS = 4  # of the two variances


class Gaussian(Response[GaussianRows]):
    unexplained: Array | None = None  # γ's covariance about draws that stand for many

    def __init__(
        self,
        data: ModelData,
        basis: Basis,
        given: Mapping[str, Any],
        size_column: str | None,
        fine_column: str | None,
    ):
        super().__init__(data, size_column, fine_column)
        weights = positive_column(data.rows, size_column, "weights")
        estimates, self.sd = data.least_squares()
        residuals = data.y - data.offset - data.covariates @ estimates
        basis = lay(basis, data, residuals)
        self.intercept = plug_in.variogram_intercept(data.points, residuals, weights)

        coefs = coefficients(data, estimates, 3 * data.coef_scales(self.sd))
        scale = self.sd / float(np.median(weights)) ** 0.5
        prior = priors.HalfStudentT(scale=scale)
        fine = fine_variance(self.sd, self.sd, self.fine_weights)
        noise = Parameter("noise_variance", "variance", prior, scale**2 / 5)
        self.set_priors(coefs, fine, noise, {"noise_variance": self.intercept, **given})
        self.rows = GaussianRows(data, basis, self.coefs, self.fine_weights, weights)
        self.set_prior_on_K(given)

    def sizes(self, table: pd.DataFrame, kind: str) -> Array:
        return noise_weights(table, self.size_column, kind)

    def describe(self) -> str:
        noise = self.dispersion.prior
        if isinstance(noise, float) and math.isclose(noise, self.intercept):
            return "; noise_variance taken from the variogram's intercept"
        return ""

    def plan(self, chains: int, scheme: str | None) -> tuple[Options, int]:
        if scheme is not None:
            raise ValueError(
                "With Gaussian data the fine-scale term is integrated out, so there is no scheme "
                "to choose. Leave out scheme=."
            )
        work = f"Sampling {chains} chains with {self.rows.r:,} basis functions"
        require_memory(7.0 * chains * self.rows.size**2, work, "Use fewer chains or resolutions.")
        return {}, SRE_WARMUP

    def chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        return [GaussianChain(self, rng) for rng in generators]

    def em_steps(self) -> plug_in.GaussianSteps:
        fine, noise = (p.prior if isinstance(p.prior, float) else None for p in self.variances)
        start = self.fine.typical if fine is None else fine
        return plug_in.GaussianSteps(self.rows, start, noise or self.intercept, fine is None)

    @cached_property
    def exact(self) -> plug_in.Posterior | None:
        K, fine, noise = self.covariance.known, self.fine.prior, self.dispersion.prior
        if K is None or not (isinstance(fine, float) and isinstance(noise, float)):
            return None
        return plug_in.krige(self.rows, self.rows.woodbury(), K, fine, noise)

    def blend(self, draws: Array) -> Blend | None:
        """A target is linear in γ, so its mean and covariance serve in place of its draws."""
        if self.exact is not None:
            return None
        slots = self.parameters.slots(*(p.name for p in self.variances))
        clusters, gamma = Clustering(draws, self.parameters, slots)(CLUSTERS), self.split(draws)[0]
        centres = np.array([draws[own].mean(axis=0) for own in clusters.members])
        centres[:, slots], known = clusters.values, copy.copy(self)
        for own in clusters.members:
            gamma[own] -= gamma[own].mean(axis=0)
        known.unexplained = gamma[:, :-1].T @ gamma[:, :-1] / len(gamma)
        return Blend(known, centres, draws, clusters.weights)

    def forecast(self, draws: Array, kind: str, parts: Collection[str]) -> GaussianForecast:
        return GaussianForecast(self, self.exact, draws, kind, parts, self.unexplained)

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        self.check(table, kind, PARTS)
        return self.forecast(draws, kind, PARTS).averages(table, regions)

    def deviance(self, draws: Array) -> Array:
        gamma, *variances = self.split(draws)
        squares = [np.vecdot(gamma @ gram, gamma) for gram in self.rows.grams]
        return self.rows.deviance(np.column_stack(squares), np.column_stack(variances))

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        require_room_for_likelihoods(len(draws), self.rows.n)
        data, (gamma, fine_variance, noise) = self.rows, self.split(draws)
        all_errors, variances = np.empty((2, len(draws), data.n))
        for chosen in data.chunks():
            means, own, members = data.site_rows(chosen)
            site, v = data.site_of_row[members], data.weights[members, None]
            errors, total = own @ gamma.T, data.precisions[site, None]
            # What the site's other rows say of its ξ.
            fine = fine_variance * data.fine_weights[site, None]
            spread = fine / (1 + fine * np.maximum(total - 1 / v, 0) / noise)
            errors -= spread * (total * (means @ gamma.T)[site - chosen[0]] - errors / v) / noise
            all_errors[:, members], variances[:, members] = -errors.T, (spread + noise * v).T
        return normal_left_out(self.data.y, all_errors, variances)
