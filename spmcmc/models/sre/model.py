"""The `SRE` class: its arguments, and what it hands to the distribution of its data."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc import families
from spmcmc import priors as distributions
from spmcmc.basis import Bisquare
from spmcmc.basis.base import Basis, Empty, as_basis
from spmcmc.diagnostics import ConvergenceWarning
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.checks import (
    Array,
    is_number,
    one_of,
    seed_sequence,
    suggests_keywords,
    whole_number,
)
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.tables import as_table
from spmcmc.models.base import PARTS, Chain, Mixture, Model, Regions, model_keywords
from spmcmc.models.forecasting import require_room_for_likelihoods, require_room_to_simulate
from spmcmc.models.parameters import IMPLIED, Parameter, as_settings, by_name
from spmcmc.models.sre import covariances
from spmcmc.models.sre.estimate import EM_ROUNDS, Estimate, by_em, by_moments
from spmcmc.models.sre.fit import SREFit
from spmcmc.models.sre.gaussian import Gaussian
from spmcmc.models.sre.hidden.response import Hidden
from spmcmc.models.sre.response import Response
from spmcmc.sampling import Run, sample

_SIZES = ("weights", "exposure", "trials")


class SRE(Model):
    """The spatial random effects model, for up to millions of rows. Its hidden process is::

        Y(s) = x(s)ᵀβ + S(s)ᵀη + ξ(s)

    S is r basis functions, η ~ N(0, K), and ξ is independent from site to site. Gaussian data are Y
    plus noise (Kang and Cressie 2011). For other families, Y is the link of their mean for one unit
    of exposure or one trial (Sengupta and Cressie 2013).

    Parameters
    ----------
    formula, data, coords, lonlat
        As for `GP`, with one or two coordinates.
    priors
        A prior or fixed value for any of ``"coef"``, ``"fine_variance"`` (of ξ),
        ``"noise_variance"`` (Gaussian), ``"shape"`` (Gamma and negative binomial), ``"K"``, and the
        parameters of K's prior. By default the noise variance is fixed at the variogram's
        intercept, since the data can hardly tell it from the fine-scale variance. ``{"K": 0}``
        gives a non-Gaussian model with no spatial part.
    basis
        One from `sp.basis`. By default, bisquares that suit the data.
    weights
        For Gaussian data, a column of known multiples of the noise variance, so that a larger
        weight means a noisier row. For Gamma data, a column of how many values each row averages.
    family
        ``"gaussian"``, ``"poisson"``, ``"negative_binomial"``, ``"binomial"`` (or ``"binary"``) or
        ``"gamma"``.
    link
        ``"logit"`` (the default) or ``"probit"`` for binomial data. Other families have one each.
    exposure
        A column that multiplies the mean of a Poisson or negative binomial count.
    trials
        A column of binomial trials. Without it, each row is one trial.
    fine_weights
        A column of known multiples of the fine-scale variance.
    """

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str],
        *,
        priors: Mapping[str, Any] | None = None,
        lonlat: bool = False,
        basis: Basis | None = None,
        weights: str | None = None,
        family: str = "gaussian",
        link: str | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        fine_weights: str | None = None,
    ):
        self.weights, self.exposure, self.trials = weights, exposure, trials
        self.fine_weights, distribution = fine_weights, families.find(family, link)
        self.family, self.link = "gaussian", "identity"
        sized_by, own = "weights", ["noise_variance"]
        if distribution is not None:
            self.family, self.link = distribution.name, distribution.link
            sized_by, own = distribution.sized_by, ["shape"] * distribution.has_shape
        self._sized_by = sized_by
        for keyword in _SIZES:
            if keyword != sized_by and getattr(self, keyword) is not None:
                raise ValueError(
                    f"family={self.family!r} takes {sized_by}=, and has no use for {keyword}=. "
                    "Change the family or the keyword. To scale fine_variance, use fine_weights=."
                )
        unlaid = Bisquare() if basis is None else as_basis(basis)
        names = ["coef", "fine_variance", *own, "K", *covariances.BLOCK_KEYS]
        given = by_name(priors, names, "priors")
        for_K = {key: given.pop(key) for key in covariances.BLOCK_KEYS if key in given}
        on_K = given.pop("K", distributions.BlockExponential())
        if is_number(on_K) and on_K == 0:
            unlaid = Empty()
        if isinstance(unlaid, Empty) and distribution is None:
            raise ValueError("With K = 0, Gaussian data need only least squares. Give K a prior.")
        named = [*self._columns().values(), *unlaid._columns()]
        super().__init__(formula, data, coords, lonlat, named)

        response: Response
        if distribution is None:
            response = Gaussian(self, unlaid, given)
        else:
            response = Hidden(self, unlaid, given, distribution)
        self._response, self.basis = response, response.data.basis
        self._has_normal_averages = distribution is None
        self._covariance = covariances.set_up(
            on_K, for_K, self.basis, response.data.mean_squares, response.sd, lambda: by_em(self).K
        )
        effects = [
            Parameter("eta", "effect", IMPLIED, 0.0, dim="basis", term=j)
            for j in range(len(self.basis))
        ]
        self._parameters = [
            *response.coefs,
            *response.variances,
            *self._covariance.parameters,
            *effects,
        ]

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        return {
            **as_settings(p for p in self._parameters if p.exists),
            "K": self._covariance.setting,
        }

    @model_keywords
    def sample(
        self,
        draws: int = 1000,
        *,
        warmup: int | None = None,
        chains: int = 4,
        thin: int = 1,
        seed: Any = None,
        init: Any = None,
        progress: bool | Callable[[int, int], None] = True,
        threads: int | None = None,
        scheme: str | None = None,
    ) -> SREFit:
        """Draw from the posterior. The other arguments are those of `GP.sample`.

        Parameters
        ----------
        scheme
            For non-Gaussian data only. ``"asis"``, the default, interweaves a centred step with a
            partially centred one. ``"cp"``, ``"ncp"`` and ``"pcp"`` are the centred, non-centred
            and partially centred steps alone.
        """
        options = self._response.options(scheme, whole_number(chains, "chains"))
        warmup = self._response.default_warmup() if warmup is None else warmup
        return self._fit(
            sample(self, options, draws, warmup, chains, thin, seed, init, progress, threads)
        )

    @suggests_keywords
    def estimate(
        self, method: str = "em", *, structure: str | None = None, iterations: int = EM_ROUNDS
    ) -> Estimate:
        """Plug-in values of the coefficients, K, the fine-scale variance and any shape.

        Your priors play no part, but fixed values are kept, and so is the noise variance.

        Parameters
        ----------
        method
            ``"em"`` for maximum likelihood, or ``"moments"`` (Gaussian data only).
        structure
            Of K under EM: ``"block-exponential"`` (the default) or ``"unstructured"``.
        iterations
            The most rounds of EM, which stops sooner if a round changes the log likelihood by less
            than 0.01.
        """
        one_of(method, ("em", "moments"), "method")
        allowed = ("block-exponential", "unstructured")[method == "moments" :]
        structure = one_of(structure or allowed[0], allowed, "structure")
        rounds = whole_number(iterations, "iterations")
        if method == "moments":
            return by_moments(self, self._covariance.known)
        result = by_em(self, rounds, self._covariance, structure == "unstructured")
        if not result.converged:
            message = f"EM had not settled after {iterations} rounds. Raise iterations=."
            warn(message, ConvergenceWarning)
        return result

    @suggests_keywords
    def draw_from_prior(self, new: Any = None, draws: int = 100, *, seed: Any = None) -> Array:
        """Fields Sη, each with its own K from the prior: `draws` rows by the rows of `new`."""
        table = self.data if new is None else as_table(new, "new")
        self._require_columns(table, "latent", ("smooth",))
        count, rng = whole_number(draws, "draws"), np.random.default_rng(seed_sequence(seed))
        size = count * (len(table) + len(self.basis))
        require_memory(size, f"{count:,} draws at {len(table):,} targets", "Ask for fewer.")
        self._system.points(table)
        effects = np.array([self._covariance.draw(rng) for _ in range(count)])
        return np.asarray(self.basis._matrix(self._sites(table)) @ effects.T).T

    def _lay(self, basis: Basis, residuals: Array) -> Basis:
        """Over every row with coordinates: any with no response are there to be predicted."""
        placed = self.data[list(self.coords)].notna().all(axis=1).to_numpy()
        every = np.full(len(self.data), np.nan)
        every[self._observed] = residuals
        order = np.argsort(~self._observed[placed], kind="stable")  # observed rows first
        self._system.points(self.data[placed])
        return basis._laid(self._sites(self.data[placed])[order], every[placed][order])

    def _columns(self) -> dict[str, str | None]:
        return {keyword: getattr(self, keyword) for keyword in (*_SIZES, "fine_weights")}

    def _needed_columns(self, kind: str = "response", parts: Collection[str] = PARTS) -> list[str]:
        names = [
            *(self.basis._columns() if "smooth" in parts else []),
            *([self.fine_weights] if "fine" in parts else []),
            *([self.exposure, self.trials] if kind != "latent" else []),
            *([self.weights] if kind == "response" else []),
        ]
        return super()._needed_columns(kind, parts) + [name for name in names if name is not None]

    def _check_rows(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        self._response.check(table, parts, kind)

    def _describe_data(self) -> str:
        size = f"{len(self.basis):,} basis functions" if len(self.basis) else "no spatial part"
        return f"{super()._describe_data()}; {size}{self._response.describe()}"

    def _settings(self) -> dict[str, Any]:
        return {
            "priors": self.priors,
            "lonlat": self.lonlat,
            "basis": self.basis,
            "family": self.family,
            "link": self.link,
            **self._columns(),
        }

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        return self._response.chains(generators, **options)

    def _fit(self, run: Run) -> SREFit:
        return SREFit(self, run)

    def _remedy(self, **options: Any) -> str:
        if options.get("scheme", "asis") != "asis":
            return "Or use the default scheme='asis', which usually mixes best."
        return "Or use fewer resolutions, with the default prior on K."

    def _marginals(
        self, draws: Array, table: pd.DataFrame, parts: Collection[str], kind: str
    ) -> Iterator[Mixture]:
        self._response.check(table, parts, kind)
        return self._response.marginals(draws, table, parts, kind)

    def _predictive(self, draws: Array, table: Any, kind: str) -> Iterator[Mixture]:
        return self._marginals(draws, table, PARTS, kind)

    def _predictive_averages(
        self, draws: Array, table: Any, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        self._response.check(table, PARTS, kind)
        yield self._response.averages(draws, table, kind, regions)

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        self._response.check(table, PARTS, kind)
        require_room_to_simulate(len(draws), len(table), copies=2)
        return self._response.simulate(draws, table, kind, rng)

    def _deviance(self, draws: Array) -> Array:
        return self._response.deviance(draws)

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        require_room_for_likelihoods(len(draws), self.n_observed)
        return self._response.pointwise_log_likelihood(draws)
