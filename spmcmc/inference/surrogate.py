"""Learn a Metropolis proposal from few evaluations, where each is costly.

Importance weights use a point's log density only to say how much the point counts. Regressing on
it says far more, since it is smooth and has no noise. So the mixture is fitted to many points that
are weighted by such a regression, which costs next to nothing.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spmcmc.inference.proposal import TEMPERING, LogDensity, Proposal, Tuner, blend, refit
from spmcmc.runtime.checks import Array

DEEPEST = 100.0  # below the highest log density: anything lower is just as hopeless
MOST_KNOWN = 600
TREND = 30.0


@dataclass(frozen=True)
class Effort:
    """The regression's `bumps` are the widths and heights to try, in sds and log density, and
    `noises` are the sds to try for the log density's own error."""

    points: int
    rounds: int
    bumps: Sequence[tuple[float, float]]
    noises: Sequence[float] = (0.05,)


THOROUGH = Effort(1500, 3, list(itertools.product((1.5, 3.0), (1.0, 4.0, 16.0))))
BRISK = Effort(800, 1, [(3.0, 1.0)])  # for evaluations so quick that the regression's cost shows


class Surrogate:
    """A Gaussian-process regression about a quadratic, most exact where the density is high."""

    def __init__(self, points: Array, heights: Array, frame: Proposal, effort: Effort):
        from scipy.linalg import cho_factor, cho_solve

        self._centre, self._whitening = frame.weights @ frame.means, np.linalg.inv(frame.walk).T
        self._known, depths = self._whitened(points), np.minimum(heights.max() - heights, DEEPEST)
        squares, fits = self._squares(self._known), []
        for bump, least in itertools.product(effort.bumps, effort.noises):
            noise = (least + depths**2 / 72) ** 2
            factor = cho_factor(self._kernel(self._known, squares, *bump) + np.diag(noise))
            weights = cho_solve(factor, -depths)
            fits.append((2 * np.log(factor[0].diagonal()).sum() - depths @ weights, bump, weights))
        _, self._bump, self._weights = min(fits, key=lambda fit: fit[0])  # the likeliest

    def __call__(self, points: Array) -> Array:
        """Less the highest seen. It falls away from what was tried, where it cannot be trusted."""
        whitened = self._whitened(points)
        squares = self._squares(whitened)
        beyond = np.maximum(np.sqrt(squares.min(axis=1)) - math.sqrt(points.shape[1]) - 0.5, 0)
        fitted = self._kernel(whitened, squares, *self._bump) @ self._weights
        return np.asarray(np.minimum(fitted, 2) - 2 * beyond**2)

    def _whitened(self, points: Array) -> Array:
        return np.asarray((points - self._centre) @ self._whitening)

    def _squares(self, whitened: Array) -> Array:
        from scipy.spatial.distance import cdist

        return np.asarray(cdist(whitened, self._known, "sqeuclidean"))

    def _kernel(self, whitened: Array, squares: Array, width: float, height: float) -> Array:
        bumps = height**2 * np.exp(-squares / (2 * width**2))
        return np.asarray(bumps + TREND * (1 + whitened @ self._known.T / 4) ** 2)


class FrugalTuner(Tuner):
    """It spends no evaluations on the prior, which so much data have long since left behind."""

    def __init__(self, density: LogDensity, start: Array, rng: np.random.Generator, effort: Effort):
        self._effort = effort
        super().__init__(density, start[None], rng)

    def _exploring(self) -> Proposal:
        return blend([(1, self._sharp), (1, self._flat)], 1, math.inf)

    def learn(self, trials: Array, final: bool) -> None:
        fresh = self._usable(trials)
        self._trials = np.vstack([self._trials, fresh])[-MOST_KNOWN:]
        if len(self._trials) <= self._trials.shape[1] ** 2 / 2 or not len(fresh):
            return  # too few for a quadratic
        tried, heights = self._trials[:, :-1], self._trials[:, -1]
        surrogate, rng = Surrogate(tried, heights, self._sharp, self._effort), self._rng
        for _ in range(self._effort.rounds):
            source = self._exploring()
            points = source.sample(self._effort.points, rng)
            guessed, offered = surrogate(points), np.log(source.mixture().densities(points))
            self._sharp = refit(points, guessed - offered, self._sharp, rng)
            self._flat = refit(points, TEMPERING * guessed - offered, self._flat, rng)
        self.proposal = self._exploring()
        if final:
            typical = heights.max() + math.log(np.exp(guessed - offered).mean())
            parts = [(0.9, self._sharp), (0.09, self._flat), (0.01, self._prior)]
            self.proposal = blend(parts, 1, typical + math.log(6))
