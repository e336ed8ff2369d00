"""The `SpatialANOVA` class: its arguments and default priors."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spmcmc.basis import Bisquare, Constant
from spmcmc.components import priors as distributions
from spmcmc.components.basis.base import Basis, as_basis, columns_of
from spmcmc.components.covariances import Known, inverse
from spmcmc.components.parameters import IMPLIED, Parameter, Parameters, by_name, with_priors
from spmcmc.data.fields import long_table
from spmcmc.data.model_data import read_data
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.anova import covariances
from spmcmc.models.anova.chain import AnovaChain
from spmcmc.models.anova.fit import AnovaFit
from spmcmc.models.anova.layout import FieldLayout
from spmcmc.models.anova.predictor import AnovaPredictor
from spmcmc.models.anova.problem import AnovaProblem
from spmcmc.models.base import Model
from spmcmc.models.signatures import model_keywords
from spmcmc.runtime.checks import Array
from spmcmc.runtime.memory import require_memory

ANOVA_WARMUP = 200
PILOT_SWEEPS = 30


class SpatialANOVA(Model[AnovaFit["SpatialANOVA"]]):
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

    Examples
    --------
    >>> basis = sp.basis.Constant() + sp.basis.Bisquare(1)
    >>> options = {"coords": ("lon", "lat"), "lonlat": True, "weights": "variance", "basis": basis}
    >>> model = sp.SpatialANOVA("warming ~ scenario * period", sp.datasets.climate(), **options)
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.effect({"scenario": "A1B"}).title
    'warming: effect of A1B'
    """

    _fit_class = AnovaFit
    _keywords = ("basis", "weights", "groups")

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str] | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        lonlat: bool = False,
        basis: Basis | None = None,
        weights: str | None = None,
        groups: Mapping[str, Any] | None = None,
    ):
        unlaid = Constant() + Bisquare() if basis is None else as_basis(basis)
        given = by_name(priors, ["noise_variance", *covariances.KEYS], "priors")
        table = long_table(data, unnamed=str(formula).partition("~")[0].strip(" `"))
        named = [weights, *columns_of(unlaid)]
        super().__init__(read_data(formula, table, coords, lonlat, columns=named, as_factors=True))
        self._problem = problem = AnovaProblem(FieldLayout(self._data, groups), weights, unlaid)
        self.basis, self.weights, self.groups = problem.basis, weights, problem.design.groups
        self.terms = tuple(":".join(term) for term in problem.design.terms)

        self._on_K = self._set_up_K(given)
        effects = (
            Parameter("effect", "effect", IMPLIED, 0.0, dim=("level", "basis"), term=(label, j))
            for label in problem.design.labels
            for j in range(len(self.basis))
        )
        self._parameters = Parameters([*self._variances(given, self._on_K), *effects])
        self._predictor = AnovaPredictor(problem, self._parameters, self._on_K)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels of each factor, in order."""
        return {factor: levels.tolist() for factor, levels in self._problem.design.levels.items()}

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        on_K = covariances.settings(self._problem.design.families, self._on_K)
        return {"noise_variance": self._parameters.one("noise_variance").prior, **on_K}

    def _variances(self, given: Mapping[str, Any], on_K: Sequence[Known]) -> Parameters:
        """σε², and the parameters of each K's prior."""
        scale = self._problem.sd / float(np.median(self._problem.variances)) ** 0.5
        half_t = distributions.HalfStudentT(scale=scale)
        noise = Parameter("noise_variance", "variance", half_t, scale**2 / 5)
        own = with_priors([noise], {key: given[key] for key in given if key == noise.name})
        by_family = map(covariances.parameters, self._problem.design.families, on_K)
        return Parameters([*own, *(parameter for part in by_family for parameter in part)])

    def _set_up_K(self, given: Mapping[str, Any]) -> list[Known]:
        pilot = functools.cache(self._pilot)
        return covariances.set_up(given, self._problem, lambda m: pilot()[m])

    def _pilot(self) -> list[Array]:
        """Estimates of each K: their means over a short chain under the default priors."""
        on_K = self._set_up_K({})
        parameters = self._variances({}, on_K)
        chain = AnovaChain(self._problem, on_K, parameters, np.random.default_rng(0))
        chain.start(np.array([parameter.typical for parameter in parameters]), 0, lambda: None)
        chain.advance(PILOT_SWEEPS)
        totals: Any = 0.0
        for _ in range(PILOT_SWEEPS):
            chain.advance(1)
            totals += np.array([inverse(np.array(K.precision)) for K in chain.kernels])
        return list(totals / PILOT_SWEEPS)

    def _spatial_words(self) -> list[str]:
        return [
            "a level for each site",
            *(f"a smooth field for each effect of {term}" for term in self.terms),
        ]

    def _describe(self) -> str:
        design = " × ".join(str(len(levels)) for levels in self.levels.values())
        cells = f"{len(self._problem.layout.cells)} cells of a {design} design"
        return f"{super()._describe()}; {cells}; {len(self.basis):,} basis functions"

    def _plan(self, chains: int) -> tuple[Options, int]:
        work = f"Sampling {chains} chains with {len(self.basis):,} basis functions"
        size = 3.0 * self._problem.gram.size + 5 * len(self._on_K) * len(self.basis) ** 2
        require_memory(chains * size, work, "Use fewer resolutions.")
        return {}, ANOVA_WARMUP

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        return [AnovaChain(self._problem, self._on_K, self._parameters, rng) for rng in generators]

    def _remedy(self, options: Options) -> str:
        return "Or use fewer resolutions, with the default prior on K."
