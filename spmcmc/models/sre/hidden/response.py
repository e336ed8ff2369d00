"""Counts, proportions and positive data: their checks, default priors and likelihood."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc import priors
from spmcmc._kernels.quadrature import Quadrature
from spmcmc.basis.base import Basis
from spmcmc.diagnostics import ConvergenceWarning
from spmcmc.families import LARGEST_COUNT, Family
from spmcmc.inputs.alerts import silenced
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import Array, one_of, row_error, rows
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.tables import WIDEST_WEIGHTS, positive_column
from spmcmc.models.base import Chain, Mixture
from spmcmc.models.parameters import Parameter, coefficients
from spmcmc.models.sre.covariances import BlockDiagonal
from spmcmc.models.sre.hidden.chain import SCHEMES, HiddenChain
from spmcmc.models.sre.hidden.data import HiddenRows
from spmcmc.models.sre.hidden.forecasting import Forecaster
from spmcmc.models.sre.hidden.laplace import Laplace, LaplaceSteps
from spmcmc.models.sre.response import WARMUP, Response

if TYPE_CHECKING:
    from spmcmc.models.sre.estimate import Estimate
    from spmcmc.models.sre.fit import SREFit
    from spmcmc.models.sre.model import SRE

COEF_SDS = 5.0
BINARY_FINE_SD = 0.5
SMALLEST_SD = 1e-3
WIDEST_SIZES = 1e15
PLUG_IN_DRAWS = 200
AMPLE_ROWS = 200  # for each effect


class Hidden(Response):
    data: HiddenRows

    def __init__(self, model: SRE, basis: Basis, given: dict[str, Any], family: Family):
        super().__init__(model)
        self.family, z = family, model._y
        sizes = self.sizes(self.observed, None)
        for bad, fault in family.faults(z, sizes):
            if bad.any():
                raise ValueError(
                    f"The response {model._formula.response_name} {fault} in "
                    f"{rows(self.observed.index, bad)}, which family={family.name!r} does not "
                    f"allow. {family.remedy(z[bad])}"
                )
        self._default_coefs, residuals = self._regression(family.linked(z, sizes))
        self._spread = max(float(np.sqrt(np.mean(residuals**2))), SMALLEST_SD)
        # Small counts hide most of the hidden process's variation, so their scatter understates it.
        self.sd = max(self._spread, np.median(z + 0.5) ** -0.5 if family.is_discrete else 0)
        self._defaults = self._default_variances(sizes)
        self._set_priors([*self._default_coefs, *self._defaults], given)
        self.data = HiddenRows(self._predictor(model._lay(basis, residuals)), z, family, sizes)

    def _regression(self, linked: Array) -> tuple[list[Parameter], Array]:
        """Priors for the coefficients, and the residuals of least squares on the link scale.

        A flat prior would leave no posterior for separated data or a group of zero counts. Each sd
        is COEF_SDS times the standard error that one row of unit variance would give.
        """
        design = self.model._design
        with serial_blas():
            norms = np.linalg.norm(design, axis=0)
            axes, triangle = np.linalg.qr(design / norms)
            solver = np.linalg.inv(triangle) / norms[:, None]
            estimates, flat = solver @ (axes.T @ linked), solver @ axes.sum(axis=0)
            residuals = linked - design @ estimates
        sds = COEF_SDS * max(linked.std(), 1) * len(design) ** 0.5 * np.linalg.norm(solver, axis=1)
        means = np.where(np.abs(flat) > 1e-9 * sds, flat * linked.mean(), 0)
        normals = list(map(priors.Normal, means, sds))
        return coefficients(self.model.terms, estimates, 0, normals=normals), residuals

    def _default_variances(self, sizes: Array) -> list[Parameter]:
        fine, weight = self._default_fine(self._spread, self.sd), np.median(self._fine_weights)
        model, is_average = self.model, self.family.sized_by == "weights"
        if self.family.sized_by == "trials" and sizes.max() == 1 and model.n_sites == len(sizes):
            # One yes or no at a site cannot tell a large ξ from a smaller everything else.
            upper = BINARY_FINE_SD / float(weight) ** 0.5
            fine = dataclasses.replace(fine, prior=priors.UniformSD(upper), typical=upper**2 / 4)
        # A typical site's own scatter, on the link scale, is in proportion to σξ² + this / ν.
        averaged = float(np.median(sizes)) if is_average else 1.0
        self._weight = float(1 / (averaged * weight))
        if not self.family.has_shape:
            return [fine]
        typical = 2 / (averaged * self._spread**2)
        prior = priors.LogNormal(math.log(typical), 2)
        return [fine, Parameter("shape", "shape", prior, typical, 1.0)]

    def sizes(self, table: pd.DataFrame, kind: str | None) -> Array:
        """With no `kind`, for the data themselves."""
        keyword = self.family.sized_by
        name, is_average = getattr(self.model, keyword), keyword == "weights"
        if kind == "latent" or (kind == "mean" and is_average):
            return np.ones(len(table))
        try:
            sizes = positive_column(
                table, name, keyword, WIDEST_WEIGHTS if is_average else WIDEST_SIZES
            )
        except ValueError as error:
            hint = f" This prediction needs each row's {keyword}; kind='latent' does not."
            raise ValueError(f"{error}{hint if kind else ''}") from None
        if keyword == "trials" and (bad := (sizes % 1 != 0) | (sizes > LARGEST_COUNT)).any():
            raise row_error(
                bad,
                f"The trials {name!r} must be whole numbers, up to {LARGEST_COUNT:g}, but are not "
                f"in {rows(table.index, bad)}. Correct the values or drop those rows.",
            )
        return sizes

    def fine_and_shape(self, variances: Array) -> tuple[Array, Array]:
        fine = variances[:, 0]
        return fine, variances[:, 1] if self.family.has_shape else np.ones(len(fine))

    def describe(self) -> str:
        return f"; {self.family.name} with {self.family.link} link"

    def options(self, scheme: str | None, chains: int) -> dict[str, Any]:
        scheme = one_of("asis" if scheme is None else scheme, SCHEMES, "scheme")
        if scheme == "cp" and self.variances[0].prior == 0:
            raise ValueError("With fine_variance = 0 the centred scheme cannot move. Use another.")
        data = self.data
        work = f"Sampling {chains} chains with {data.n:,} rows and {data.r:,} basis functions"
        size = chains * (14.0 * data.size**2 + 60.0 * data.n)
        require_memory(size, work, "Use fewer chains or resolutions.")
        return {"scheme": scheme}

    def default_warmup(self) -> int:
        """With ample rows, chains start close to the posterior and its shape is soon learnt."""
        is_ample = self.data.n >= AMPLE_ROWS * self.data.size
        is_quick = is_ample and isinstance(self.model._covariance, BlockDiagonal)
        return WARMUP // 2 if is_quick else WARMUP

    def chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        scheme = self.options(options["scheme"], len(generators))["scheme"]
        shared = self.data, self.model._covariance, self.variances, self._weight, scheme
        return [HiddenChain(*shared, rng) for rng in generators]

    def em_steps(self) -> LaplaceSteps:
        pairs = zip(self.variances, self._defaults, strict=True)
        parameters = [own if own.fixed else default for own, default in pairs]
        penalty = self.data.prior_of(self._default_coefs)
        return LaplaceSteps(self.data, penalty, parameters, self._weight)

    def plug_in_fit(self, estimate: Estimate) -> SREFit:
        with silenced(ConvergenceWarning):
            return estimate.sample(PLUG_IN_DRAWS, warmup=100, chains=2, seed=0, progress=False)

    def marginals(
        self, draws: Array, table: pd.DataFrame, parts: Collection[str], kind: str
    ) -> Iterator[Mixture]:
        return Forecaster(self, draws, kind).marginals(table, parts)

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: np.random.Generator
    ) -> Array:
        return Forecaster(self, draws, kind).simulate(table, rng)

    def _each_draw(self, draws: Array) -> Iterator[tuple[Array, float, float, Array]]:
        """The hidden process less ξ, σξ², ν, and each row's constant."""
        data, (gammas, variances), last = self.data, self.split(draws), math.nan
        for gamma, fine, shape in zip(gammas, *self.fine_and_shape(variances), strict=True):
            if shape != last:
                constants, last = self.family.log_constant(data.z, data.sizes, shape), shape
            yield data.predictor(gamma), fine, shape, constants

    def deviance(self, draws: Array) -> Array:
        laplace = Laplace(self.data, self.data.likelihood(), self.data.coef_prior)
        return -2 * np.array(
            [
                laplace.marginal(y, fine, shape).logs.sum() + constants.sum()
                for y, fine, shape, constants in self._each_draw(draws)
            ]
        )

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        """Each site's likelihood, over that of the site without the row."""
        data, result = self.data, np.empty((len(draws), self.data.n))
        likelihood = data.likelihood()
        whole = Quadrature(likelihood)
        if data.has_repeats:
            work = "Leaving out each row of a site in turn"
            require_memory(15 * np.sum(np.diff(data.starts) ** 2.0), work, "Use dic().")
            members, counts = data.members(data.site)
            others = members[members != np.repeat(np.arange(data.n), counts)]
            rest = Quadrature(data.part(others, counts - 1, data.site))
        for row, (y, fine, shape, constants) in zip(result, self._each_draw(draws), strict=True):
            if fine == 0:
                logs = likelihood.at(y, shape)[0]
            else:
                logs = whole.integrate(y, fine, shape)[0][data.site]
                logs -= rest.integrate(y[others], fine, shape)[0] if data.has_repeats else 0
            row[data.order] = logs + constants
        return result
