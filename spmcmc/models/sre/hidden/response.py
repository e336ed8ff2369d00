"""Counts, proportions and positive data: their default priors, chains and likelihood."""

import copy
import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc._kernels.families.quadrature import Quadrature
from spmcmc.components import priors
from spmcmc.components.basis.base import Basis
from spmcmc.components.covariances import BlockDiagonal
from spmcmc.components.families import Family
from spmcmc.components.likelihood import LinkedResponse, fine_variance, read_sizes
from spmcmc.data.model_data import ModelData
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.sre.hidden.chain import CENTRINGS, HiddenChain
from spmcmc.models.sre.hidden.data import HiddenRows
from spmcmc.models.sre.hidden.forecasting import HiddenForecast
from spmcmc.models.sre.hidden.laplace import Laplace, LaplaceSteps
from spmcmc.models.sre.response import SRE_WARMUP, Response
from spmcmc.models.sre.rows import lay
from spmcmc.results.linked import FamilyMixture
from spmcmc.results.predictor import MOST_CHEAP_DRAWS, Blend, Mixture, Regions, thinned
from spmcmc.results.targets import require_room_for_likelihoods
from spmcmc.runtime.checks import Array, one_of
from spmcmc.runtime.memory import require_memory

BINARY_FINE_SD = 0.5
MOST_SIMULATED = 200  # draws
AMPLE_ROWS = 200  # for each effect


class Hidden(Response[HiddenRows]):
    family: Family
    most_simulated: int | None = None
    has_normal_averages = False

    def __init__(
        self,
        data: ModelData,
        basis: Basis,
        given: Mapping[str, Any],
        family: Family,
        fine_column: str | None,
    ):
        super().__init__(data, family.column, fine_column)
        linked, weight = LinkedResponse(family, data), float(np.median(self.fine_weights))
        self.family, self.sized_by, self.sd = family, family.sized_by, linked.sd
        self.for_scatter = family.for_scatter
        fine = fine_variance(linked.scatter, self.sd, self.fine_weights)
        if family.sized_by == "trials" and linked.sizes.max() == 1 and data.n_sites == len(data.y):
            # One yes or no at a site cannot tell a large ξ from a smaller everything else.
            upper = BINARY_FINE_SD / weight**0.5
            fine = dataclasses.replace(fine, prior=priors.UniformSD(upper), typical=upper**2 / 4)
        # A typical site's own scatter, on the link scale, is in proportion to σξ² + this / ν.
        self._weight = 1 / (linked.averaged * weight)
        self._defaults = linked.coefs, fine, linked.shape
        self.set_priors(*self._defaults, given)
        basis = lay(basis, data, linked.residuals)
        self.rows = HiddenRows(data, linked, basis, self.coefs, self.fine_weights)
        self.set_prior_on_K(given)

    def sizes(self, table: pd.DataFrame, kind: str) -> Array:
        return read_sizes(self.family, table, kind)

    def describe(self) -> str:
        return f"; {self.family.name} with {self.family.link} link"

    def plan(self, chains: int, scheme: str | None) -> tuple[Options, int]:
        scheme = one_of("asis" if scheme is None else scheme, CENTRINGS, "scheme")
        if scheme == "cp" and self.fine.prior == 0:
            raise ValueError("With fine_variance = 0 the centred scheme cannot move. Use another.")
        data = self.rows
        work = f"Sampling {chains} chains with {data.n:,} rows and {data.r:,} basis functions"
        size = chains * (14.0 * data.size**2 + 60.0 * data.n)
        require_memory(size, work, "Use fewer chains or resolutions.")
        # With ample rows, chains start close to the posterior and its shape is soon learnt.
        is_quick = data.n >= AMPLE_ROWS * data.size and isinstance(self.covariance, BlockDiagonal)
        return {"scheme": scheme}, SRE_WARMUP // 2 if is_quick else SRE_WARMUP

    def chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        checked, _ = self.plan(len(generators), options["scheme"])
        return [HiddenChain(self, self._weight, checked["scheme"], rng) for rng in generators]

    def em_steps(self) -> LaplaceSteps:
        coefs, fine, shape = self._defaults
        fine = self.fine if self.fine.fixed else fine
        shape = self.dispersion if self.dispersion.fixed else shape
        return LaplaceSteps(self.rows, self.rows.prior_of(coefs), fine, shape, self._weight)

    def blend(self, draws: Array) -> Blend:
        """A draw costs little, but at observed sites and for new observations, which take fewer."""
        own = copy.copy(self)
        own.most_simulated = MOST_SIMULATED
        return Blend(own, thinned(draws, MOST_CHEAP_DRAWS), thinned(draws, MOST_SIMULATED))

    def forecast(self, draws: Array, kind: str, parts: Collection[str]) -> HiddenForecast:
        return HiddenForecast(self, draws, kind, parts, self.most_simulated)

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        raise NotImplementedError  # they are not normal, so a fit simulates them

    def _each_draw(self, draws: Array) -> Iterator[tuple[Array, float, float, Array]]:
        """The hidden process less ξ, σξ², ν, and each row's constant."""
        data, last = self.rows, math.nan
        for gamma, fine, shape in zip(*self.split(draws), strict=True):
            if shape != last:
                constants, last = data.observed.log_constant(shape), shape
            yield data.predictor(gamma), fine, shape, constants

    def deviance(self, draws: Array) -> Array:
        laplace = Laplace(self.rows, self.rows.likelihood(), self.rows.coef_prior)
        return -2 * np.array(
            [
                laplace.marginal(y, fine, shape).logs.sum() + constants.sum()
                for y, fine, shape, constants in self._each_draw(draws)
            ]
        )

    def checking_draws(self) -> int:
        return 300

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        """The density is each site's likelihood, over that of the site without the row.

        For the distribution, what the site's other rows say of its ξ is taken as normal.
        """
        require_room_for_likelihoods(len(draws), self.rows.n)
        data, (means, variances, result) = self.rows, np.empty((3, len(draws), self.rows.n))
        likelihood = data.likelihood()
        whole = Quadrature(likelihood)
        if data.has_repeats:
            work = "Leaving out each row of a site in turn"
            require_memory(15 * np.sum(np.diff(data.starts) ** 2.0), work, "Use dic().")
            members, counts = data.members(data.site)
            others = members[members != np.repeat(np.arange(data.n), counts)]
            rest = Quadrature(
                data.observed.kernel(others, counts - 1, data.fine_weights[data.site])
            )
            owner = np.repeat(np.arange(data.n), counts - 1)
        for d, (y, fine, shape, constants) in enumerate(self._each_draw(draws)):
            mean, variance = y, fine * data.fine_weights[data.site]
            if fine == 0:
                logs = likelihood.at(y, shape)[0]
            else:
                logs = whole.integrate(y, fine, shape)[0][data.site]
            if fine and data.has_repeats:
                without, slopes, curvatures, _ = rest.integrate(y[others], fine, shape)
                logs, mean = logs - without, y + variance * np.bincount(owner, slopes, data.n)
                variance = variance / (
                    1 + variance * np.bincount(owner, np.abs(curvatures), data.n)
                )
            result[d, data.order] = logs + constants
            means[d, data.order], variances[d, data.order] = mean, variance
        sizes, shapes = self.sizes(self.data.rows, "response"), self.split(draws)[2]
        return FamilyMixture(means, variances, self.family, "response", sizes, shapes), result
