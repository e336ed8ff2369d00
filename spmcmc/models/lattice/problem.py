"""An auxiliary lattice model as plain arrays, and the limits on its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spmcmc._kernels.lattice_sampler import Sampler
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array
from spmcmc.models.lattice.grid import Grid, Layout
from spmcmc.models.parameters import Parameter, prior_table
from spmcmc.models.regression import Regression

RANGE, VARIANCE, NOISE = 3, 4, 5  # in θ, after the three interactions
NEIGHBOUR_PAIRS = np.array([1.0, 1.0, 2.0])  # the field is stationary if these · β < 1/2


class Problem:
    """A row of parameters is: coefficients, one or three interactions, range, σ², τ².

    Sites are held in the order of their nearest nodes, and `order` gives their rows in the data.
    """

    def __init__(
        self,
        grid: Grid,
        plane: Array,
        design: Array,
        y: Array,
        is_full: bool,
        parameters: Sequence[Parameter],
    ):
        self.order = np.argsort(grid.places(grid.nearest(grid.positions(plane))), kind="stable")
        self.grid, self.is_full = grid, is_full
        self.layout = Layout(grid, plane[self.order], is_full)
        q = design.shape[1]
        self.regression = Regression(design[self.order], y[self.order], parameters[:q])
        self.anisotropic = len(parameters) == q + 6
        self._columns = q + np.array(range(6) if self.anisotropic else (0, 0, 0, 1, 2, 3))
        self.parameters = [parameters[j] for j in self._columns]  # those of θ

    def theta(self, rows: Array) -> Array:
        return np.ascontiguousarray(rows[..., self._columns])

    def rows(self, out: Array) -> Array:
        """From the sampler's."""
        p = self.regression.size
        theta = out[:, p + 2 * (not self.anisotropic) : p + 6]
        return np.hstack([self.regression.coefs(out[:, :p]), theta])

    def residuals(self, row: Array) -> Array:
        """y less the trend."""
        gamma = self.regression.gamma(row[: len(self.regression.origin)])
        return np.asarray(np.append(-gamma, 1) @ self.regression.data)

    def sampler(self, rng: np.random.Generator) -> Sampler:
        return Sampler(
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
        limits = np.array([(p.prior,) * 2 if p.fixed else p.bounds for p in self.parameters[:4]])
        low, high = limits.T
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

    @cached_property
    def _probe(self) -> Layout:
        """The site that, at strong interactions, is the first to break rᵀQ r ≤ 1."""
        theta = np.array([0.12, 0.12, 0.12, 2.5 * self.grid.spacing.max(), 1, 1])
        for _ in range(10):
            if (explained := self.explained(theta)).max() > 1:
                break
            theta[RANGE] *= 1.1
        worst = np.argmax(explained > explained.max() - 1e-9)  # the first of any that tie
        return Layout(self.grid, self.layout.plane[[worst]], self.is_full)
