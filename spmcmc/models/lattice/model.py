"""The `AuxiliaryLattice` class: its arguments and default priors."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from spmcmc.components import priors as distributions
from spmcmc.components.parameters import Parameter, coefficients, with_priors
from spmcmc.data.model_data import read_data
from spmcmc.data.sites import EARTH_RADIUS_KM
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.base import Model
from spmcmc.models.lattice.chain import LatticeChain
from spmcmc.models.lattice.fit import LatticeFit
from spmcmc.models.lattice.grid import Grid, automatic_shape, checked_shape
from spmcmc.models.lattice.predictor import LatticePredictor
from spmcmc.models.lattice.problem import LatticeProblem, plane_of
from spmcmc.models.lattice.shape_choice import ShapeChoice, choose_shape
from spmcmc.models.signatures import model_keywords
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import Array, flag, number, one_of, suggests_keywords
from spmcmc.runtime.memory import require_memory

MOST_STRETCH = 8  # of a cell of the lattice
DIRECTIONS = ("horizontal", "vertical", "diagonal")
WIDEST_ARC = 60  # degrees from the middle, where the flat map stretches distances by a fifth


class AuxiliaryLattice(Model[LatticeFit["AuxiliaryLattice"]]):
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
        The (rows, columns) of nodes that span the sites, as on a map: (north, east). By default
        there is about one node for each site.
    neighborhood
        ``"fixed"`` ties a site to its nine nearest nodes (MFAL), and ``"full"`` to all (MAL).
    anisotropic
        Whether horizontal, vertical and diagonal neighbours interact differently.
    margin
        The distance that the lattice reaches beyond the sites, for predicting there.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.AuxiliaryLattice("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.predict(homes[:3]).table.shape
    (3, 4)
    """

    _fit_class = LatticeFit
    _keywords = ("shape", "neighborhood", "anisotropic", "margin")

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str] | None = None,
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
        super().__init__(read_data(formula, data, coords, lonlat))
        plane = plane_of(self._data, self._data.rows)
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
        if given and np.all(high > low):
            _mind_swapped(self.shape, high - low)
        defaults = self._default_parameters(grid, math.hypot(*(high - low)))
        self._parameters = with_priors(defaults, priors)
        is_full = self.neighborhood == "full"
        self._problem = LatticeProblem(grid, plane, self._data, is_full, self._parameters)
        self._problem.check_priors()
        self._predictor = LatticePredictor(self._data, self._problem)
        self._predictor.for_detail = "Try a larger shape=, or sp.GP(neighbors=15)."
        self._predictor.for_direction *= not self.anisotropic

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
    ) -> ShapeChoice[Self]:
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
        return choose_shape(
            self._predictor, self.shape, self._rebuilt, shapes, score, folds, draws, seed, progress
        )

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
        estimates, sd = self._data.least_squares()
        directions: Sequence[str | None] = DIRECTIONS if self.anisotropic else [None]
        dim = "direction" if self.anisotropic else None
        half_t = distributions.HalfStudentT(scale=sd)
        stationary = distributions.Uniform(0, 0.5 if self.anisotropic else 0.125)
        longest = distributions.Uniform(0, 4 * diameter)
        interaction = Parameter(
            "interaction", "interaction", stationary, 0.11, 0.12, dim, may_be_zero=True
        )
        return [
            *coefficients(self._data, estimates, self._data.coef_scales(sd), scaled_by="variance"),
            *(dataclasses.replace(interaction, term=direction) for direction in directions),
            Parameter("range", "range", longest, 2.3 * math.sqrt(grid.spacing.prod()), 0.2),
            Parameter("variance", "variance", half_t, sd**2 / 3, 1),
            Parameter("noise_variance", "variance", half_t, sd**2 / 4, 1),
        ]

    def _spatial_words(self) -> list[str]:
        return [f"a Markov random field on a {self.shape[0]} × {self.shape[1]} lattice of nodes"]

    def _describe(self) -> str:
        return f"{super()._describe()}; {self.shape[0]} × {self.shape[1]} lattice"

    def _plan(self, chains: int) -> tuple[Options, int]:
        """

        Notes
        -----
        A warm-up of 300 or more also chooses how many sweeps make one draw.
        """
        self._require_memory(chains)
        return {}, 1500 if self.anisotropic else 1000

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        return [LatticeChain(self._problem, rng) for rng in generators]

    def _remedy(self, options: Options) -> str:
        return "Or use a longer warmup, or a smaller shape."


def _mind_swapped(shape: tuple[int, int], extent: Array) -> None:
    """One range must reach the nodes both ways, so long thin cells leave the field idle."""
    stretch, swapped = (np.exp(np.ptp(np.log(extent / own))) for own in (shape, shape[::-1]))
    if stretch > MOST_STRETCH and swapped < stretch**0.5:
        warn(
            f"shape={shape} makes cells {stretch:.0f} times as long as they are wide, which "
            f"predicts poorly. It is (rows, columns), as on a map: did you mean {shape[::-1]}?",
            DataWarning,
        )
