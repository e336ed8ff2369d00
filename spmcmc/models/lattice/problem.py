"""An auxiliary lattice model as plain arrays, and the limits on its parameters."""

from functools import cached_property

import numpy as np
import pandas as pd

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.lattice.sampler import LatticeSampler
from spmcmc.components.parameters import Parameters, prior_table
from spmcmc.components.regression import Regression
from spmcmc.data.model_data import ModelData
from spmcmc.models.lattice.grid import Grid, GridLayout
from spmcmc.runtime.checks import Array

RANGE, VARIANCE, NOISE = 3, 4, 5  # in θ, after the three interactions
NEIGHBOUR_PAIRS = np.array([1.0, 1.0, 2.0])  # the field is stationary if these · β < 1/2


def plane_of(data: ModelData, table: pd.DataFrame) -> Array:
    return data.system.plane(table)[:, ::-1]  # rows, then columns


class LatticeProblem:
    """The kernels take θ: three interactions, which are equal unless anisotropic, range, σ², τ².

    Sites are held in the order of their nearest nodes, and `order` gives their rows in the data.
    """

    def __init__(
        self, grid: Grid, plane: Array, data: ModelData, is_full: bool, parameters: Parameters
    ):
        self.order = np.argsort(grid.places(grid.nearest(grid.positions(plane))), kind="stable")
        self.grid, self.is_full = grid, is_full
        self.layout = GridLayout(grid, plane[self.order], is_full)
        design, y = data.design[self.order], data.y[self.order]
        self.regression = Regression(design, y, parameters.named("coef"))
        self.coefs, self.noise = parameters.slots("coef"), parameters.slot("noise_variance")
        interactions = parameters.slots("interaction")
        self.anisotropic, self._width = len(interactions) > 1, len(parameters)
        others = parameters.slots("range", "variance", "noise_variance")
        self._columns = np.append(np.broadcast_to(interactions, 3), others)
        self.parameters = [parameters[j] for j in self._columns]  # those of θ

    def theta(self, rows: Array) -> Array:
        return np.ascontiguousarray(rows[..., self._columns])

    def rows(self, out: Array) -> Array:
        """From the sampler's, which begin with γ and then θ."""
        rows, p = np.empty((len(out), self._width)), self.regression.size
        rows[:, self.coefs] = self.regression.coefs(out[:, :p])
        rows[:, self._columns] = out[:, p : p + len(self._columns)]
        return rows

    def residuals(self, row: Array) -> Array:
        """y less the trend."""
        gamma = self.regression.gamma(row[self.coefs])
        return np.asarray(np.append(-gamma, 1) @ self.regression.data)

    def sampler(self, rng: np.random.Generator) -> LatticeSampler:
        return LatticeSampler(
            self.layout.sites(with_tents=True),
            self._probe.sites(),
            self.regression.data,
            self.regression.kernel(),
            prior_table(self.parameters),
            self.anisotropic,
            Variates(rng),
        )

    def explained(self, theta: Array) -> Array:
        """rᵀQ r at each site."""
        return self.layout.sites().project(theta, np.empty((0, self.grid.size)))[1]

    def allows(self, theta: Array) -> bool:
        return bool(NEIGHBOUR_PAIRS @ theta[:3] < 0.5 and self.explained(theta).max() <= 1 + 1e-12)

    def nearest_allowed(self, theta: Array) -> Array | None:
        """θ, or failing that one with a shorter range and then stronger interactions."""
        low, high = self._limits()
        weakest, theta = NEIGHBOUR_PAIRS @ low[:3], theta.copy()
        if weakest >= 0.5:
            return None
        while NEIGHBOUR_PAIRS @ theta[:3] >= 0.5:
            theta[:3] = low[:3] + 0.9 * (theta[:3] - low[:3])
        span = np.minimum(high[:3], 0.5) - low[:3]
        strongest = low[:3] + span * (0.5 - weakest) / max(NEIGHBOUR_PAIRS @ span, 0.5 - weakest)
        shortest = max(low[RANGE], min(theta[RANGE], self.grid.spacing.min()) / 2)
        for step in range(40):
            if self.allows(theta):
                return theta
            theta[RANGE] -= 0.3 * (theta[RANGE] - shortest)
            theta[:3] += 0.3 * (strongest - theta[:3]) * (step >= 5)
        return None

    def check_priors(self) -> None:
        weakest, rng = self._limits()[0, :3], np.random.default_rng(0)
        if weakest.min() < 0 or NEIGHBOUR_PAIRS @ weakest >= 0.5:
            raise ValueError(
                "priors must allow an interaction from 0 to below 1/8. If it is anisotropic, none "
                "may be negative, and horizontal + vertical + 2 diagonal must be below 1/2."
            )
        if self.nearest_allowed(np.array([p.dispersed(rng) for p in self.parameters])) is None:
            raise ValueError(
                "These priors give some site a negative variance: the range is too long for the "
                "interaction. It joins sites to nearby nodes, so allow one of about twice their "
                f"spacing, which is {self.grid.spacing.max():.4g}."
            )

    def _limits(self) -> Array:
        """The least θ that the priors allow, and the greatest."""
        return np.array([(p.prior,) * 2 if p.fixed else p.bounds for p in self.parameters]).T

    @cached_property
    def _probe(self) -> GridLayout:
        """The site that, at strong interactions, is the first to break rᵀQ r ≤ 1."""
        theta = np.array([0.12, 0.12, 0.12, 2.5 * self.grid.spacing.max(), 1, 1])
        for _ in range(10):
            if (explained := self.explained(theta)).max() > 1:
                break
            theta[RANGE] *= 1.1
        worst = np.argmax(explained > explained.max() - 1e-9)  # the first of any that tie
        return GridLayout(self.grid, self.layout.plane[[worst]], self.is_full)
