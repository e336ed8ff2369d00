"""Learn a Metropolis proposal: first from the mode, then from everything that warm-up tried."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.metropolis.mixture import StudentMixture, fit_normal_mixture
from spmcmc.runtime.checks import Array

MOST_COMPONENTS = 6
# A sweep makes one more proposal for each of these that the overlap with the target is below.
EXTRA_STEP_BELOW = (0.78, 0.76, 0.70)
MOST_STEPS = 1 + len(EXTRA_STEP_BELOW)
TEMPERING = 0.4
LogDensity = Callable[[Array], float]


@dataclass(frozen=True)
class Proposal:
    """A mixture of t distributions, with the rest of what the `Metropolis` kernel describes."""

    weights: Array
    means: Array
    factors: Array
    walk: Array
    steps: int = 1
    bound: float = math.inf
    walk_share: float = 0.05
    reflected_share: float = 0.0
    sliced_share: float = 0.0

    def mixture(self) -> StudentMixture:
        return StudentMixture(self.weights, self.means, self.factors)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        points, mixture = np.empty((count, len(self.walk))), self.mixture()
        mixture.fill(points, Variates(rng))
        return points


def _single(mean: Array, factor: Array) -> Proposal:
    return Proposal(np.ones(1), mean[None], factor[None], factor)


def blend(parts: list[tuple[float, Proposal]], steps: int, bound: float) -> Proposal:
    weights = np.concatenate([share * part.weights for share, part in parts])
    means = np.concatenate([part.means for _, part in parts])
    factors = np.concatenate([part.factors for _, part in parts])
    return Proposal(weights / weights.sum(), means, factors, parts[0][1].walk, steps, bound)


class Tuner:
    """Adaptive importance sampling (Cornuet et al. 2012), in which every proposal counts.

    It keeps one mixture fitted to the posterior and another to a flattened copy, in which minor
    modes and thin ridges weigh enough to be found. The prior covers what both of them miss.
    """

    ceiling = math.inf  # a log density that is known only roughly cannot truly be above this

    def __init__(self, log_density: LogDensity, candidates: Array, rng: np.random.Generator):
        self._rng, dimension = rng, candidates.shape[1]
        self._prior = _single(np.zeros(dimension), np.eye(dimension))
        mode, factor = find_mode(log_density, candidates)
        self._sharp, self._flat = _single(mode, factor), _single(mode, 2 * factor)
        self._stages: list[tuple[int, StudentMixture]] = []
        self._trials = np.empty((0, dimension + 1))
        self.proposal = self._exploring()

    def _exploring(self) -> Proposal:
        return blend([(2, self._sharp), (1, self._flat), (1, self._prior)], 1, math.inf)

    def _usable(self, trials: Array) -> Array:
        return trials[np.isfinite(trials[:, -1]) & (trials[:, -1] < self.ceiling)]

    def learn(self, trials: Array, final: bool) -> None:
        """Refit `proposal` after a stage of draws from it: each a point, then its log density."""
        trials = self._usable(trials)
        if len(trials) == 0:
            return
        self._stages.append((len(trials), self.proposal.mixture()))
        self._trials = np.vstack([self._trials, trials])
        points, heights = np.ascontiguousarray(self._trials[:, :-1]), self._trials[:, -1]
        offered = [mixture.densities(points) for _, mixture in self._stages]
        pooled = np.log(np.average(offered, axis=0, weights=[n for n, _ in self._stages]))
        flattened = TEMPERING * heights - (1 - TEMPERING) * np.vecdot(points, points) / 4

        # The last fit is judged on points that it has not seen.
        fresh = slice(-len(trials), None)
        overlap = _overlap(
            _weights(heights[fresh] - np.log(offered[-1][fresh])),
            _weights(np.log(self._sharp.mixture().densities(points[fresh]) / offered[-1][fresh])),
        )
        self._sharp = refit(points, heights - pooled, self._sharp, self._rng)
        self._flat = refit(points, flattened - pooled, self._flat, self._rng)
        # The first fits are poor whatever the posterior, so they say nothing of how hard it is.
        judged = final or len(self._stages) >= 3
        steps = 1 + judged * sum(overlap < limit for limit in EXTRA_STEP_BELOW)
        if final:
            highest = np.max(heights - pooled)
            typical = highest + math.log(np.exp(heights - pooled - highest).mean())
            flat = min(1.5 * (1 - overlap), 0.4)
            parts = [(0.98 - flat, self._sharp), (flat, self._flat), (0.02, self._prior)]
            self.proposal = blend(parts, steps, typical + math.log(4 * steps))
        else:
            parts = [(0.35, self._sharp), (0.55, self._flat), (0.1, self._prior)]
            self.proposal = blend(parts, steps, math.inf)


def _weights(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))  # Ionides (2008)
    return np.asarray(weights / weights.sum())


def _overlap(first: Array, second: Array) -> float:
    return float(np.minimum(first, second).sum())


def from_prior(dimension: int, each: int, rng: np.random.Generator) -> Array:
    """Candidates for the mode: the prior's centre, and so many more for each dimension."""
    return np.vstack([np.zeros(dimension), rng.normal(size=(each * dimension, dimension))])


def find_mode(log_density: LogDensity, candidates: Array, near: float = 0) -> tuple[Array, Array]:
    """Newton's method from the best candidate: the mode, and a factor of the covariance there.

    It stops early, since warm-up needs only a rough place to start. A step of under `near` sds is
    the last.
    """
    heights = [log_density(candidate) for candidate in candidates]
    point, height = candidates[int(np.argmax(heights))], max(heights)
    covariance = np.eye(len(point))
    for _ in range(30):
        gradient, hessian = _derivatives(log_density, point, height)
        if not np.isfinite(hessian).all():
            break
        curvatures, axes = np.linalg.eigh(-hessian)
        # Where the surface is flat or bends upwards, go by the prior, whose curvature is about 1.
        covariance = axes / np.maximum(np.abs(curvatures), 0.5) @ axes.T
        step = covariance @ gradient
        if (squares := gradient @ step) < 0.1:
            break
        step /= max(1, np.abs(step).max() / 2)
        for shorter in (1, 0.3, 0.1, 0.01):
            if (higher := log_density(point + shorter * step)) > height:
                point, height = point + shorter * step, higher
                break
        else:
            break
        if squares < near**2:
            break
    return point, np.asarray(np.linalg.cholesky(covariance), np.float64)


def _derivatives(log_density: LogDensity, point: Array, height: float) -> tuple[Array, Array]:
    width = 0.02
    steps = width * np.eye(len(point))
    ahead = [log_density(point + step) for step in steps]
    behind = [log_density(point - step) for step in steps]
    hessian = np.empty_like(steps)
    for i, step in enumerate(steps):
        hessian[i, i] = ahead[i] - 2 * height + behind[i]
        for j in range(i):
            corner = log_density(point + step + steps[j])
            hessian[i, j] = hessian[j, i] = corner - ahead[i] - ahead[j] + height
    gradient = np.array([a - b for a, b in zip(ahead, behind, strict=True)]) / (2 * width)
    return gradient, hessian / width**2


def refit(
    points: Array, log_weights: Array, previous: Proposal, rng: np.random.Generator
) -> Proposal:
    d, weights = points.shape[1], _weights(log_weights)
    effective = 1 / (weights @ weights)
    centred = points - weights @ points
    shrinkage = d + 2.0
    scatter = effective * (centred.T * weights) @ centred
    overall = (scatter + shrinkage * previous.walk @ previous.walk.T) / (effective + shrinkage)

    size = int(min(max(effective / (8 * d), 1), d + 1, MOST_COMPONENTS))
    # Adding Gumbel noise and taking the largest draws without replacement, in proportion to weight.
    order = np.argsort(np.log(weights + 1e-300) + rng.gumbel(size=len(weights)))
    starts, iterations = points[order[-size:]], 1 if size == 1 else 15
    mixture = fit_normal_mixture(
        points, effective * weights, starts, overall, 0.75 * shrinkage, iterations
    )
    return Proposal(*mixture, np.linalg.cholesky(overall))
