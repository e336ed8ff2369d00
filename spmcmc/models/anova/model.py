"""The `SpatialANOVA` class: its arguments, default basis and priors, and likelihood."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc import priors as distributions
from spmcmc.basis import Bisquare, Constant, Custom
from spmcmc.basis.base import Basis, Sites, Sum, as_basis
from spmcmc.basis.bisquare import SITES_PER_FUNCTION
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import Array, listed, row_error, rows, whole_number
from spmcmc.inputs.fields import long_table
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.sites import spacing_and_diameter
from spmcmc.inputs.slips.search import DataWarning
from spmcmc.inputs.tables import finite_column, positive_column
from spmcmc.models.anova import covariances
from spmcmc.models.anova.chain import AnovaChain
from spmcmc.models.anova.contrasts import Contrasts
from spmcmc.models.anova.design import Design
from spmcmc.models.anova.fit import AnovaFit
from spmcmc.models.anova.forecasting import Forecaster, Targets
from spmcmc.models.anova.layout import Layout
from spmcmc.models.anova.statistics import Statistics
from spmcmc.models.base import PARTS, Chain, Mixture, Model, Regions, model_keywords
from spmcmc.models.forecasting import ObservedSites, noise_weights, require_room_for_likelihoods
from spmcmc.models.parameters import IMPLIED, Parameter, by_name, with_priors
from spmcmc.models.sre.covariances import Known, inverse
from spmcmc.sampling import Run, sample

WARMUP = 200
PILOT_SWEEPS = 30
MOST_EXACT = 3000  # coefficients of effects; beyond that, draws are much the quicker
AUTOMATIC_COEFFICIENTS = 800  # contrasts times basis functions


class SpatialANOVA(Model):
    """Kang and Cressie's (2013) analysis of variance for fields, one for each cell of a design.

    For two factors, the field in cell (i, j) is::

        D(s) = μ(s) + S(s)ᵀ(δᵢ + γⱼ + ζᵢⱼ) + ε(s)

    μ is free at every site, S is r basis functions, and each term's effects are N(0, K).

    Parameters
    ----------
    formula
        Such as ``"warming ~ scenario * period"``. Every column on the right is a factor.
    data
        A table with a row for each site and cell, its path, or an xarray DataArray or Dataset.
        Cells and sites may be missing.
    coords, lonlat
        As for `GP`, with one or two coordinates.
    priors
        A prior or fixed value for any of ``"noise_variance"``, ``"K"``, ``"K_variance"`` and
        ``"K_range"``. The last three apply to every K, or take a dict by term.
    basis
        One from `sp.basis`. By default, a constant and bisquares that suit the design.
    weights
        A column of known multiples of the noise variance: a larger weight means a noisier row.
    groups
        Levels that share a K, as in ``{"season": {"mild": ["spring", "autumn"]}}``. Those that are
        left out share another. By default each term has one K.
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
        groups: Mapping[str, Any] | None = None,
    ):
        unlaid = Constant() + Bisquare() if basis is None else as_basis(basis)
        given = by_name(priors, ["noise_variance", *covariances.KEYS], "priors")
        self.weights, self.groups = weights, groups
        named = [weights, *unlaid._columns()]
        unnamed = str(formula).partition("~")[0].strip(" `")
        super().__init__(formula, long_table(data, unnamed), coords, lonlat, named)
        observed = self.data[self._observed]
        self._layout = Layout(
            self.data, self._observed, self._system, self._factorial, self._codes(observed)
        )
        self._site_table = observed.iloc[self._layout.first]
        self._observed_sites = ObservedSites(self._layout.points)
        self._in_cells = self._factorial.indicators(self._layout.cells)
        with serial_blas():
            self._read_response(observed)
            self._contrasts = Contrasts(self._factorial, self._layout.cells)
            self._lay(unlaid, observed)
            self._gram = self._statistics.gram(self._matrix, self._contrasts.of_cells)

        scale = self._statistics.sd / float(np.median(self._statistics.variances)) ** 0.5
        half_t = distributions.HalfStudentT(scale=scale)
        self._default_noise = Parameter("noise_variance", "variance", half_t, scale**2 / 5)
        own = {key: value for key, value in given.items() if key == "noise_variance"}
        self._covariances = self._set_up_K(given)
        self._parameters = [
            *with_priors([self._default_noise], own),
            *covariances.parameters(self._factorial.families, self._covariances),
            *(
                Parameter("effect", "effect", IMPLIED, 0.0, dim=("level", "basis"), term=(label, j))
                for label in self._factorial.labels
                for j in range(len(self.basis))
            ),
        ]

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels of each factor, in order."""
        return {factor: levels.tolist() for factor, levels in self._factorial.levels.items()}

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        on_K = covariances.settings(self._factorial.families, self._covariances)
        return {"noise_variance": self._parameters[0].prior, **on_K}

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
    ) -> AnovaFit:
        """Draw from the posterior. The arguments are those of `GP.sample`, without `scheme`."""
        work = f"Sampling {chains} chains with {len(self.basis):,} basis functions"
        size = 3.0 * self._gram.size + 5 * len(self._covariances) * len(self.basis) ** 2
        require_memory(whole_number(chains, "chains") * size, work, "Use fewer resolutions.")
        warmup = WARMUP if warmup is None else warmup
        return self._fit(
            sample(self, {}, draws, warmup, chains, thin, seed, init, progress, threads)
        )

    def _read_terms(self, table: pd.DataFrame) -> None:
        terms = self._formula.crossings(table)
        if not terms:
            raise ValueError(
                f"The formula {self.formula!r} has no factor. Write it as 'z ~ a * b', or use "
                "sp.SRE for a single field."
            )
        levels = {name: v.cat.categories for name, v in self._formula.factors(table).items()}
        for name, own in levels.items():
            if name in self.coords:
                raise ValueError(f"{name!r} is a coordinate, so it cannot be a factor too.")
            if len(unused := own.difference(table[name].unique())):
                raise ValueError(f"The {name} level {unused[0]!r} has no response in any row.")
        with serial_blas():
            self._factorial = Design(levels, terms, self.groups)
        self.groups = self._factorial.groups
        self.terms = tuple(":".join(term) for term in self._factorial.terms)

    def _codes(self, table: pd.DataFrame) -> NDArray[np.intp]:
        factors = self._formula.factors(table).values()
        return np.column_stack([factor.cat.codes.to_numpy(np.intp) for factor in factors])

    def _read_response(self, observed: pd.DataFrame) -> None:
        self._require_ordinary_size()
        variances = positive_column(observed, self.weights, "weights")
        self._statistics = Statistics(self._layout, self._y, variances)
        if self._statistics.sd == 0:
            raise ValueError(
                f"The response {self._formula.response_name} is the same in every cell at each "
                "site, so there is nothing to compare."
            )

    def _lay(self, basis: Basis, observed: pd.DataFrame) -> None:
        for part in basis._parts():
            if isinstance(part, Custom) and not callable(part.source):
                for name in part.source:
                    values = finite_column(observed, name)
                    self._layout.require_one_value(values, name, observed.index)
        sites, statistics = self._sites(self._site_table), self._statistics
        # What wavelets are chosen by: how far the cells differ at each site.
        spread = np.sqrt(np.bincount(self._layout.site, statistics.departures**2))
        contrasts = self._contrasts.of_cells.shape[1]
        allowed = min(AUTOMATIC_COEFFICIENTS / contrasts, self.n_sites / SITES_PER_FUNCTION)
        parts = [_within(part, sites, allowed) for part in basis._parts()]
        self.basis = (Sum(parts) if len(parts) > 1 else parts[0])._laid(sites, spread)
        self._matrix = self.basis._matrix(sites)
        if not self._matrix.count_nonzero():
            raise ValueError("Every basis function is zero at every site. Check their centres.")

    def _set_up_K(self, given: Mapping[str, Any]) -> list[Known]:
        mean_squares, families = self._matrix.power(2).mean(axis=0), self._factorial.families
        pilot = functools.cache(self._pilot)
        return covariances.set_up(
            given, families, self.basis, mean_squares, self._statistics.sd, lambda m: pilot()[m]
        )

    def _pilot(self) -> list[Array]:
        """Estimates of each K: their means over a short chain under the default priors."""
        defaults, rng = self._set_up_K({}), np.random.default_rng(0)
        own = [self._default_noise, *covariances.parameters(self._factorial.families, defaults)]
        totals: Any = 0.0
        with serial_blas():
            chain = self._chain(defaults, self._default_noise, rng)
            chain.start(np.array([parameter.typical for parameter in own]), 0, lambda: None)
            chain.advance(PILOT_SWEEPS)
            for _ in range(PILOT_SWEEPS):
                chain.advance(1)
                totals += np.array([inverse(np.array(K.precision)) for K in chain.kernels])
        return list(totals / PILOT_SWEEPS)

    def _observed_site(self, table: pd.DataFrame) -> NDArray[np.intp]:
        return self._observed_sites.find(self._system.points(table))

    @cached_property
    def _reach(self) -> float:
        """How far from every site a place can be, and still be among them."""
        spacing, diameter = spacing_and_diameter(self._layout.points)
        return max(3 * spacing, diameter / 10)

    def _targets(
        self, table: pd.DataFrame, total: float, weights: Array, choice: Any = 0, noise: Any = 0.0
    ) -> Targets:
        site = self._observed_site(table)
        if total and (site < 0).any():
            raise row_error(
                site < 0,
                f"No cell has a response at the site of {rows(table.index, site < 0)}, so the "
                "baseline there is unknown. Drop those rows; only contrasts reach new sites.",
            )
        known = (site >= 0).all()
        if not known:
            self._require_columns(table, "latent", (), also=self.basis._columns())
        matrix = self._matrix[site] if known else self.basis._matrix(self._sites(table))
        local = [part for part in self.basis._parts() if isinstance(part, Bisquare) and not known]
        cover = [part._matrix(self._sites(table)).sum(axis=1) for part in local]
        if local and not np.sum(cover, axis=0).all():
            warn(
                "Some sites lie beyond every bisquare, so their sd is too small. Are "
                f"{listed(self.coords)} in the data's own order and units?",
                DataWarning,
            )
        choice, noise = (np.broadcast_to(values, len(table)) for values in (choice, noise))
        return Targets(matrix, site, total, np.atleast_2d(weights), choice, noise)

    def _row_targets(self, table: pd.DataFrame, kind: str) -> Targets:
        """Each row's own cell, at its own site."""
        cells, choice = np.unique(self._codes(table), axis=0, return_inverse=True)
        noise = noise_weights(table, self.weights, kind)
        return self._targets(table, 1.0, self._factorial.indicators(cells), choice.ravel(), noise)

    def _needed_columns(self, kind: str = "response", parts: Collection[str] = PARTS) -> list[str]:
        weights = [self.weights] if self.weights is not None and kind == "response" else []
        return super()._needed_columns(kind, parts) + weights

    def _check_rows(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        self._row_targets(table, kind)

    def _describe_data(self) -> str:
        design = " × ".join(map(str, self._factorial.shape(self._factorial.levels)))
        cells = f"{len(self._layout.cells)} cells of a {design} design"
        return f"{super()._describe_data()}; {cells}; {len(self.basis):,} basis functions"

    def _settings(self) -> dict[str, Any]:
        names = ("priors", "lonlat", "basis", "weights", "groups")
        return {name: getattr(self, name) for name in names}

    def _chain(self, on_K: list[Known], noise: Parameter, rng: np.random.Generator) -> AnovaChain:
        return AnovaChain(self._gram, self._statistics.count, self._contrasts, on_K, noise, rng)

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        return [self._chain(self._covariances, self._parameters[0], rng) for rng in generators]

    def _fit(self, run: Run) -> AnovaFit:
        return AnovaFit(self, run)

    def _remedy(self, **options: Any) -> str:
        return "Or use fewer resolutions, with the default prior on K."

    def _effects(self, draws: Array) -> Array:
        """By draw, centred effect and basis function."""
        count, r = len(self._factorial.labels), len(self.basis)
        return draws[:, -count * r :].reshape(len(draws), count, r)

    @cached_property
    def _exact(self) -> Array | None:
        """With every K and σε² fixed: the effects' mean, and then a root of their covariance."""
        noise = self._parameters[0].prior
        if not (isinstance(noise, float) and all(type(K) is Known for K in self._covariances)):
            return None
        if len(self._parameters) > MOST_EXACT:
            return None
        known = [covariance.setting for covariance in self._covariances]
        return self._contrasts.posterior(self._gram / noise, known)

    def _forecaster(self, draws: Array) -> Forecaster:
        return Forecaster(self, draws, self._exact)

    def _predictive(self, draws: Array, table: Any, kind: str) -> Iterator[Mixture]:
        return self._forecaster(draws).marginals(self._row_targets(table, kind))

    def _predictive_averages(
        self, draws: Array, table: Any, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        yield self._forecaster(draws).averages(self._row_targets(table, kind), regions)

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        return Forecaster(self, draws).simulate(self._row_targets(table, kind), rng)

    def _deviance(self, draws: Array) -> Array:
        u = (self._contrasts.of_cells.T @ self._in_cells @ self._effects(draws)).reshape(
            len(draws), -1
        )
        u = np.column_stack([u, np.full(len(u), -1.0)])
        return self._statistics.deviance(np.vecdot(u @ self._gram, u), draws[:, 0])

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        require_room_for_likelihoods(len(draws), self.n_observed)
        site, v = self._layout.site, self._statistics.variances
        # Leaving a row out divides its residual, and its variance, by the others' share of W. A
        # row that is alone at its site could have been anything, and counts for nothing.
        has_others = np.bincount(site)[site] > 1
        others = np.where(has_others, 1 - 1 / v / self._statistics.precisions[site], 1)
        result = np.empty((len(draws), self.n_observed))
        targets = self._row_targets(self.data[self._observed], "mean")
        for own, means in Forecaster(self, draws).means(targets):
            variance = draws[:, :1] * v[own] / others[own]
            squares = ((self._y[own] - means) / others[own]) ** 2
            result[:, own] = -(np.log(2 * np.pi * variance) + squares / variance) / 2
        result[:, ~has_others] = 0
        return result


def _within(part: Basis, sites: Sites, allowed: float) -> Basis:
    """Automatic bisquares with the most resolutions that are allowed. Any other basis, as it is."""
    if not isinstance(part, Bisquare) or part.resolutions or part.centres is not None:
        return part
    count = 1
    while len(part._with(resolutions=count + 1)._laid(sites, None)) <= allowed:
        count += 1
    return part._with(resolutions=count)
