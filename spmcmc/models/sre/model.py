"""The `SRE` class: its arguments, default priors and plug-in estimates."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc import priors as distributions
from spmcmc.basis import Bisquare
from spmcmc.basis.base import Basis, Sites, as_basis
from spmcmc.diagnostics import ConvergenceWarning
from spmcmc.inputs.checks import (
    Array,
    is_number,
    one_of,
    rows,
    seed_sequence,
    suggests_keywords,
    whole_number,
)
from spmcmc.inputs.resources import require_memory, serial_blas
from spmcmc.inputs.tables import as_table, finite_column
from spmcmc.models.base import Chain, Mixture, Model, Regions
from spmcmc.models.parameters import IMPLIED, Parameter, as_settings, with_priors
from spmcmc.models.sre import covariances, plug_in
from spmcmc.models.sre.chain import SREChain
from spmcmc.models.sre.estimate import Estimate, by_em, by_moments
from spmcmc.models.sre.fit import SREFit
from spmcmc.models.sre.forecasting import PARTS, Forecaster
from spmcmc.models.sre.statistics import Statistics
from spmcmc.sampling import Run, sample

WARMUP = 300
EM_ROUNDS = 500
WIDEST_WEIGHTS = 1e8


class SRE(Model):
    """The spatial random effects model of Kang and Cressie (2011), for up to millions of rows:

        z(s) = x(s)ᵀβ + S(s)ᵀη + ξ(s) + ε(s),

    where S is r basis functions, η ~ N(0, K), and ξ and ε are independent from site to site.

    Parameters
    ----------
    formula, data, coords, lonlat : as for `GP`, with one or two coordinates.
    priors : a prior or fixed value for any of "coef", "fine_variance" (of ξ), "noise_variance",
        "K", and the parameters of K's prior. By default the noise variance is fixed at the
        variogram's intercept, since the data can hardly tell it from the fine-scale variance.
    basis : from `sp.basis`; by default, bisquares that suit the data.
    weights : a column of known v(s), for noise of variance noise_variance · v(s).
    family : must be "gaussian".
    """

    @suggests_keywords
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
    ):
        self.family, self.weights = one_of(family, ["gaussian"], "family"), weights
        unlaid = Bisquare() if basis is None else as_basis(basis)
        if not isinstance(priors, Mapping | None):
            raise TypeError(f"priors must be a dict keyed by parameter name, not {priors!r}.")
        given = dict(priors or {})
        for key in given:
            one_of(
                key,
                ["coef", "fine_variance", "noise_variance", "K", *covariances.BLOCK_KEYS],
                "priors key",
            )
        super().__init__(formula, data, coords, lonlat)
        observed = self.data[self._observed]
        spreads = self._weights_of(observed)
        estimates, self._sd = self._least_squares()
        residuals = self._y - self._design @ estimates
        self.basis = self._lay(unlaid, residuals)
        with serial_blas():
            self._intercept = plug_in.variogram_intercept(self._points, residuals, spreads)

        for_K = {key: given.pop(key) for key in covariances.BLOCK_KEYS if key in given}
        on_K = given.pop("K", distributions.BlockExponential())
        given.setdefault("noise_variance", self._intercept)
        defaults = self._default_parameters(estimates, spreads)
        if is_number(given.get("fine_variance")) and given["fine_variance"] == 0:
            defaults[-2] = dataclasses.replace(defaults[-2], prior=0.0)  # a model with no ξ
            del given["fine_variance"]
        *coefs, fine, noise = with_priors(defaults, given)
        if any(isinstance(coef.prior, distributions.ScaledNormal) for coef in coefs):
            raise ValueError("SRE has no process variance for ScaledNormal to scale. Use Normal.")
        self._variances = [fine, noise]
        self._statistics = Statistics(
            self.basis, self._sites(observed), self._points, self._design, self._y, spreads, coefs
        )
        self._covariance = covariances.set_up(
            on_K,
            for_K,
            self.basis,
            self._statistics.mean_squares,
            self._sd,
            lambda: by_em(self, self._block_diagonal(), EM_ROUNDS).K,
        )
        effects = [
            Parameter("eta", "effect", IMPLIED, 0.0, dim="basis", term=j)
            for j in range(len(self.basis))
        ]
        self._parameters = [*coefs, fine, noise, *self._covariance.parameters, *effects]

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        return {
            **as_settings(p for p in self._parameters if p.exists),
            "K": self._covariance.setting,
        }

    @suggests_keywords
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
    ) -> SREFit:
        """Draw from the posterior. The arguments are those of `GP.sample`, without `scheme`."""
        work = f"Sampling {chains} chains with {len(self.basis):,} basis functions"
        size = 7.0 * whole_number(chains, "chains") * self._statistics.size**2
        require_memory(size, work, "Use fewer chains or resolutions.")
        warmup = WARMUP if warmup is None else warmup
        return self._fit(
            sample(self, {}, draws, warmup, chains, thin, seed, init, progress, threads)
        )

    @suggests_keywords
    def estimate(
        self, method: str = "em", *, structure: str | None = None, iterations: int = EM_ROUNDS
    ) -> Estimate:
        """Plug-in values of the coefficients, K and the fine-scale variance.

        Priors play no part, but fixed values are kept, and so is the noise variance.

        Parameters
        ----------
        method : "em" for maximum likelihood, or "moments".
        structure : of K under EM: "block-exponential" (the default) or "unstructured".
        iterations : the most rounds of EM.
        """
        one_of(method, ("em", "moments"), "method")
        allowed = ("block-exponential", "unstructured")[method == "moments" :]
        structure = one_of(structure or allowed[0], allowed, "structure")
        rounds, blocks = whole_number(iterations, "iterations"), self._covariance
        known = blocks.setting if type(blocks) is covariances.Known else None
        if method == "moments":
            return by_moments(self, known)
        if not isinstance(blocks.setting, distributions.BlockExponential):
            blocks = self._block_diagonal()
        assert isinstance(blocks, covariances.BlockDiagonal)
        result = by_em(self, blocks, rounds, known, structure == "unstructured")
        if not result.converged:
            message = f"EM was still gaining after {iterations} rounds. Raise iterations=."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return result

    @suggests_keywords
    def draw_from_prior(self, new: Any = None, draws: int = 100, *, seed: Any = None) -> Array:
        """Fields Sη, each with its own K from the prior: `draws` rows by the rows of `new`."""
        table, rng = self.data if new is None else as_table(new, "new"), seed_sequence(seed)
        count, generator = whole_number(draws, "draws"), np.random.default_rng(rng)
        size = count * (len(table) + len(self.basis))
        require_memory(size, f"{count:,} draws at {len(table):,} targets", "Ask for fewer.")
        self._system.points(table)
        effects = np.array([self._covariance.draw(generator) for _ in range(count)])
        return np.asarray(self.basis._matrix(self._sites(table)) @ effects.T).T

    def _lay(self, basis: Basis, residuals: Array) -> Basis:
        """Over every row with coordinates: any with no response are there to be predicted."""
        placed = self.data[list(self.coords)].notna().all(axis=1).to_numpy()
        every = np.full(len(self.data), np.nan)
        every[self._observed] = residuals
        order = np.argsort(~self._observed[placed], kind="stable")  # observed rows first
        self._system.points(self.data[placed])
        return basis._laid(self._sites(self.data[placed])[order], every[placed][order])

    def _default_parameters(self, estimates: Array, spreads: Array) -> list[Parameter]:
        reach = self._sd / np.sqrt(np.mean(self._design**2, axis=0))
        flat, typical_spread = distributions.Flat(), float(np.median(spreads))
        scales = {"fine_variance": self._sd, "noise_variance": self._sd / typical_spread**0.5}
        return [
            Parameter("coef", "coefficient", flat, estimate, 3 * size, "term", term)
            for term, estimate, size in zip(self.terms, estimates, reach, strict=True)
        ] + [
            Parameter(name, "variance", distributions.HalfStudentT(scale=scale), scale**2 / 5)
            for name, scale in scales.items()
        ]

    def _block_diagonal(self) -> covariances.BlockDiagonal:
        scales = self._statistics.mean_squares, self._sd
        return covariances.block_diagonal(distributions.BlockExponential(), {}, self.basis, *scales)

    def _sites(self, table: pd.DataFrame) -> Sites:
        return Sites(self._system.coordinates(table), self.lonlat, table)

    def _weights_of(self, table: pd.DataFrame) -> Array:
        if self.weights is None:
            return np.ones(len(table))
        if not isinstance(self.weights, str):
            raise TypeError("weights must be the name of a column of the table.")
        values = finite_column(table, self.weights)
        if (bad := values <= max(values.max(), 0) / WIDEST_WEIGHTS).any():
            raise ValueError(
                f"The weights {self.weights!r} must be positive, and within a factor of "
                f"{WIDEST_WEIGHTS:g} of the largest, but are not in {rows(table.index, bad)}."
            )
        return values

    @cached_property
    def _site_tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._statistics.points, balanced_tree=False)

    def _observed_site(self, table: pd.DataFrame) -> NDArray[np.intp]:
        """The position of each row's site among the observed ones, or −1."""
        distances, sites = self._site_tree.query(self._system.points(table))
        return np.where(distances == 0, sites, -1)

    def _check_parts(self, table: pd.DataFrame, parts: Collection[str]) -> None:
        """Chunks are made as they are needed, so a mistake in the last must be found first."""
        self._system.points(table)
        if "trend" in parts:
            self._formula.design(table)
        if "noise" in parts and self.weights is not None:
            try:
                self._weights_of(table)
            except ValueError as error:
                hint = "A new observation needs its weight; kind='mean' does not."
                raise ValueError(f"{error} {hint}") from None

    def _needed_columns(self) -> list[str]:
        return super()._needed_columns() + ([self.weights] if self.weights else [])

    def _check_targets(self, table: pd.DataFrame) -> None:
        self._check_parts(table, _parts("response"))

    def _describe_data(self) -> str:
        text = f"{super()._describe_data()}; {len(self.basis):,} basis functions"
        noise = self._variances[1].prior
        if isinstance(noise, float) and math.isclose(noise, self._intercept):
            text += "; noise_variance taken from the variogram's intercept"
        return text

    def _settings(self) -> dict[str, Any]:
        return {
            "priors": self.priors,
            "lonlat": self.lonlat,
            "basis": self.basis,
            "weights": self.weights,
        }

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        return [
            SREChain(self._statistics, self._covariance, self._variances, rng) for rng in generators
        ]

    def _fit(self, run: Run) -> SREFit:
        return SREFit(self, run)

    def _remedy(self, **options: Any) -> str:
        return "Or use fewer resolutions, with the default prior on K."

    @cached_property
    def _exact(self) -> plug_in.Kriging | None:
        fine, noise = (parameter.prior for parameter in self._variances)
        is_known = type(self._covariance) is covariances.Known
        if not (is_known and isinstance(fine, float) and isinstance(noise, float)):
            return None
        woodbury = self._statistics.woodbury()
        return plug_in.krige(self._statistics, woodbury, self._covariance.setting, fine, noise)

    @cached_property
    def _inverse_root(self) -> Array:
        from scipy.linalg.lapack import dtrtri

        assert self._exact is not None
        return np.tril(dtrtri(self._exact.root, lower=True)[0])

    def _split(self, draws: Array) -> tuple[Array, Array]:
        """γ, and (σξ², σε²)."""
        q = len(self.terms)
        return self._statistics.gamma(draws[:, -len(self.basis) :], draws[:, :q]), draws[
            :, q : q + 2
        ]

    def _forecaster(self, draws: Array) -> Forecaster:
        return Forecaster(self, *self._split(draws), self._exact)

    def _predictive(self, draws: Array, table: Any, kind: str) -> Iterator[Mixture]:
        return self._forecaster(draws).marginals(table, _parts(kind))

    def _predictive_averages(
        self, draws: Array, table: Any, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        self._check_parts(table, _parts(kind))
        yield self._forecaster(draws).averages(table, _parts(kind), regions)

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        self._check_parts(table, _parts(kind))
        return self._forecaster(draws).simulate(table, _parts(kind), rng)

    def _deviance(self, draws: Array) -> Array:
        gamma, variances = self._split(draws)
        squares = [np.vecdot(gamma @ gram, gamma) for gram in self._statistics.grams]
        return self._statistics.deviance(np.column_stack(squares), variances)

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        work = f"The likelihood of {self.n_observed:,} observations at {len(draws):,} draws"
        require_memory(4.0 * len(draws) * self.n_observed, work, "Use dic(), which needs none.")
        statistics, (gamma, variances) = self._statistics, self._split(draws)
        result, (fine, noise) = np.empty((len(draws), statistics.n)), variances.T
        for chosen in statistics.chunks():
            means, own, members = statistics.site_rows(chosen)
            site, v = statistics.site_of_row[members], statistics.weights[members, None]
            errors, total = own @ gamma.T, statistics.precisions[site, None]
            # What the site's other rows say of its ξ.
            spread = fine / (1 + fine * np.maximum(total - 1 / v, 0) / noise)
            errors -= spread * (total * (means @ gamma.T)[site - chosen[0]] - errors / v) / noise
            variance = spread + noise * v
            result[:, members] = -(np.log(2 * np.pi * variance) + errors**2 / variance).T / 2
        return result


def _parts(kind: str) -> tuple[str, ...]:
    return (*PARTS, "noise") if kind == "response" else PARTS
