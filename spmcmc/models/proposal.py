"""Learn a Metropolis proposal: first from the mode, then from everything that warm-up tried."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.mixture import StudentMixture, fit_normal_mixture
from spmcmc.inputs.checks import Array

MOST_COMPONENTS = 6
LogDensity = Callable[[Array], float]


@dataclass(frozen=True)
class Proposal:
    """A mixture of t distributions, and `walk`, a factor of the posterior's covariance."""

    weights: Array
    means: Array
    factors: Array
    walk: Array

    def compiled(self) -> StudentMixture:
        return StudentMixture(self.weights, self.means, self.factors)

    def guarded(self, share: float) -> Proposal:
        """Give `share` each to a doubly wide copy and to the prior, to cover what this misses."""
        d = len(self.walk)
        return Proposal(
            np.append((1 - 2 * share) * self.weights, [share, share]),
            np.vstack([self.means, self.weights @ self.means, np.zeros(d)]),
            np.concatenate([self.factors, [2 * self.walk, np.eye(d)]]),
            self.walk,
        )


def find_mode(log_density: LogDensity, candidates: Array) -> tuple[Array, Array]:
    """Newton's method from the best candidate: the mode, and a factor of the covariance there.

    It stops early, since warm-up needs only a rough place to start.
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
        if gradient @ step < 0.1:
            break
        step /= max(1, np.abs(step).max() / 2)
        for shorter in (1, 0.3, 0.1, 0.01):
            if (higher := log_density(point + shorter * step)) > height:
                point, height = point + shorter * step, higher
                break
        else:
            break
    return point, np.linalg.cholesky(covariance)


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
    """Fit a mixture to an importance sample (Cappé et al. 2008).

    Rejected proposals cost as much as accepted ones, and this way they teach as much.
    """
    d = points.shape[1]
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))  # Ionides (2008)
    weights /= weights.sum()
    effective = 1 / (weights @ weights)
    centred = points - weights @ points
    shrinkage = d + 2.0
    scatter = effective * (centred.T * weights) @ centred
    overall = (scatter + shrinkage * previous.walk @ previous.walk.T) / (effective + shrinkage)

    size = int(min(max(effective / (5 * d), 1), d, MOST_COMPONENTS))
    # Adding Gumbel noise and taking the largest draws without replacement, in proportion to weight.
    order = np.argsort(np.log(weights + 1e-300) + rng.gumbel(size=len(weights)))
    starts = points[order[-size:]]
    mixture = fit_normal_mixture(
        points, effective * weights, starts, overall, shrinkage / 2, 1 if size == 1 else 20
    )
    return Proposal(*mixture, np.linalg.cholesky(overall))
