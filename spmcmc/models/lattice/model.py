"""The `AuxiliaryLattice` class: its arguments and default priors."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc import priors as distributions
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.checks import (
    Array,
    flag,
    number,
    one_of,
    rows,
    suggests_keywords,
    whole_number,
)
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.sites import EARTH_RADIUS_KM
from spmcmc.models.base import Chain, Mixture, Model, Regions, model_keywords
from spmcmc.models.forecasting import Targets
from spmcmc.models.lattice import forecasting
from spmcmc.models.lattice.chain import LatticeChain, default_warmup
from spmcmc.models.lattice.fit import LatticeFit
from spmcmc.models.lattice.grid import Grid, automatic_shape, checked_shape
from spmcmc.models.lattice.problem import Problem
from spmcmc.models.parameters import Parameter, coefficients, with_priors
from spmcmc.sampling import Run, sample

if TYPE_CHECKING:
    import pandas as pd

    from spmcmc.models.lattice.shape_choice import ShapeChoice

DIRECTIONS = ("horizontal", "vertical", "diagonal")
WIDEST_ARC = 60  # degrees from the middle, where the flat map stretches distances by a fifth


class AuxiliaryLattice(Model):
    """Regression with a process that hangs on a Markov random field (Park 2012, chapter II)::

        y(s) = x(s)ᵀξ + r(s)ᵀQ z + ε(s),    z ~ N(0, σ²Q⁻¹),    var ε(s) = τ² + σ²(1 − rᵀQ r)

    z lives on a lattice, Q has minus the `interaction` between neighbouring nodes, and r holds
    spherical correlations between a site and the nodes. Time and memory are linear in the data.

    Parameters
    ----------
    formula, data, coords, lonlat
        As for `GP`, with one or two coordinates.
    priors
        A prior or fixed value for any of ``"coef"``, ``"interaction"``, ``"range"``, ``"variance"``
        (σ²) and ``"noise_variance"`` (τ²).
    shape
        The (rows, columns) of nodes that span the sites; rows run along the first coordinate. By
        default there is about one node for each site.
    neighborhood
        ``"fixed"`` ties a site to its nine nearest nodes (MFAL), and ``"full"`` to all (MAL).
    anisotropic
        Whether horizontal, vertical and diagonal neighbours interact differently.
    margin
        The distance that the lattice reaches beyond the sites, for predicting there.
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
        shape: tuple[int, int] | None = None,
        neighborhood: str = "fixed",
        anisotropic: bool = False,
        margin: float = 0.0,
    ):
        self.neighborhood = one_of(neighborhood, ("fixed", "full"), "neighborhood")
        self.anisotropic = flag(anisotropic, "anisotropic")
        self.margin = number(margin, "margin", low=0)
        given = None if shape is None else checked_shape(shape)
        super().__init__(formula, data, coords, lonlat)
        plane = self._plane(self.data[self._observed])
        if self.lonlat and np.hypot(*plane.T).max() > math.radians(WIDEST_ARC) * EARTH_RADIUS_KM:
            warn(
                f"Some sites are over {WIDEST_ARC} degrees from the middle of the data, where a "
                "flat lattice stretches distances. sp.GP and sp.SRE work on the globe itself."
            )
        reach = self.margin * np.array([len(self.coords) > 1, 1])
        low, high = plane.min(axis=0) - reach, plane.max(axis=0) + reach
        self.shape = given or automatic_shape(plane, low, high, self.n_sites)
        self._require_memory(1)
        grid = Grid.covering(low, high, self.shape)
        defaults = self._default_parameters(grid, math.hypot(*(high - low)))
        self._parameters = with_priors(defaults, priors)
        is_full = self.neighborhood == "full"
        self._problem = Problem(grid, plane, self._design, self._y, is_full, self._parameters)
        self._check_priors()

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
    ) -> LatticeFit:
        """Draw from the posterior. The arguments are those of `GP.sample`, without `scheme`.

        A warm-up of 300 or more also chooses how many sweeps make one draw.
        """
        self._require_memory(whole_number(chains, "chains"))
        warmup = default_warmup(self._problem) if warmup is None else warmup
        return self._fit(
            sample(self, {}, draws, warmup, chains, thin, seed, init, progress, threads)
        )

    @suggests_keywords
    def choose_shape(
        self,
        shapes: Any = None,
        *,
        score: str = "crps",
        folds: int = 5,
        draws: int = 300,
        seed: Any = None,
        progress: bool | Callable[[int, int], None] = True,
    ) -> ShapeChoice:
        """Compare lattices by cross-validation or DIC.

        Parameters
        ----------
        shapes
            A list of (rows, columns). By default, from a quarter to 4 times this one's nodes.
        score
            The one to minimise: ``"crps"``, ``"rmse"``, ``"mae"`` or ``"interval"`` on held-out
            sites, or ``"dic"`` on all of them.
        folds
            How many parts the sites are dealt into, each held out in turn.
        draws
            How many to keep from the one chain of each fit.
        seed, progress
            As in `GP.sample`, but progress counts shapes.
        """
        from spmcmc.models.lattice.shape_choice import choose_shape

        return choose_shape(self, shapes, score, folds, draws, seed, progress)

    def _plane(self, table: pd.DataFrame) -> Array:
        return self._system.plane(table)[:, ::-1]  # rows, then columns

    def _require_memory(self, chains: int) -> None:
        nodes, q = (self.shape[0] + 6.0) * (self.shape[1] + 6), len(self.terms)
        each, remedy = nodes * (28 + 2 * q), "Use a smaller shape or fewer chains."
        if self.neighborhood == "full":
            each += nodes * (self.n_observed + 128)
            remedy = "Use neighborhood='fixed', or a smaller shape."
        work = f"A {self.shape[0]:,} × {self.shape[1]:,} lattice"
        work += f", in {chains} chains," if chains > 1 else ""
        require_memory(chains * each, work, remedy)

    def _default_parameters(self, grid: Grid, diameter: float) -> list[Parameter]:
        estimates, sd = self._least_squares()
        directions: Sequence[str | None] = DIRECTIONS if self.anisotropic else [None]
        dim = "direction" if self.anisotropic else None
        scaled_by = len(self.terms) + len(directions) + 1
        half_t = distributions.HalfStudentT(scale=sd)
        stationary = distributions.Uniform(0, 0.5 if self.anisotropic else 0.125)
        longest = distributions.Uniform(0, 4 * diameter)
        interaction = Parameter(
            "interaction", "interaction", stationary, 0.11, 0.12, dim, may_be_zero=True
        )
        return [
            *coefficients(self.terms, estimates, self._coef_scales(sd), scaled_by),
            *(dataclasses.replace(interaction, term=direction) for direction in directions),
            Parameter("range", "range", longest, 2.3 * math.sqrt(grid.spacing.prod()), 0.2),
            Parameter("variance", "variance", half_t, sd**2 / 3, 1),
            Parameter("noise_variance", "variance", half_t, sd**2 / 4, 1),
        ]

    def _check_priors(self) -> None:
        parameters = self._problem.parameters
        rng = np.random.default_rng(0)
        theta = np.array([parameter.dispersed(rng) for parameter in parameters])
        weakest = np.array([p.prior if p.fixed else p.bounds[0] for p in parameters[:3]])
        if weakest.min() < 0 or weakest.sum() + weakest[2] >= 0.5:
            raise ValueError(
                "priors must allow an interaction from 0 to below 1/8. If it is anisotropic, none "
                "may be negative, and horizontal + vertical + 2 diagonal must be below 1/2."
            )
        if self._problem.nearest_allowed(theta) is None:
            raise ValueError(
                "These priors give some site a negative variance: the range is too long for the "
                "interaction. It joins sites to nearby nodes, so allow one of about twice their "
                f"spacing, which is {self._problem.grid.spacing.max():.4g}."
            )

    def _describe_data(self) -> str:
        return f"{super()._describe_data()}; {self.shape[0]} × {self.shape[1]} lattice"

    def _settings(self) -> dict[str, Any]:
        names = "priors", "lonlat", "shape", "neighborhood", "anisotropic", "margin"
        return {name: getattr(self, name) for name in names}

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        return [LatticeChain(self._problem, rng) for rng in generators]

    def _fit(self, run: Run) -> LatticeFit:
        return LatticeFit(self, run)

    def _remedy(self, **options: Any) -> str:
        return "Or use a longer warmup, or a smaller shape."

    def _targets(self, table: pd.DataFrame) -> Targets:
        targets = Targets(self._plane(table), self._formula.design(table))
        if (beyond := self._problem.grid.beyond(targets.points)).any():
            warn(
                f"The lattice does not reach {rows(table.index, beyond)}. Predictions there fall "
                "back to the trend, and their intervals are too narrow. Extend it with margin=."
            )
        return targets

    def _predictive(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        return forecasting.marginals(self._problem, draws, self._targets(table), kind == "response")

    def _predictive_averages(
        self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        targets = self._targets(table)
        yield forecasting.averages(self._problem, draws, targets, kind == "response", regions)

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        targets = self._targets(table)
        return forecasting.simulate(self._problem, draws, targets, kind == "response", rng)

    def _deviance(self, draws: Array) -> Array:
        return np.asarray(forecasting.deviances(self._problem, draws)[0])

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        return forecasting.pointwise_log_likelihood(self._problem, draws)
