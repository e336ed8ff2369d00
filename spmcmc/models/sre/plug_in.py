"""Point estimates of σε², σξ² and K: by the variogram, the method of moments, and EM."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spmcmc._kernels.sre.gaussian import Woodbury
from spmcmc.components import priors
from spmcmc.components.basis.base import cell_codes
from spmcmc.components.covariances import (
    BlockDiagonal,
    Known,
    block_diagonal,
    inverse,
    inverse_from_root,
)
from spmcmc.models.sre.rows import Rows
from spmcmc.models.sre.statistics import GaussianRows, not_factorised
from spmcmc.runtime.checks import Array, Indices, covariance_matrix, one_of, positive

VARIOGRAM_ROWS = 20_000
NEIGHBORS = 8
BINS_PER_FUNCTION = 2
EM_ROUNDS = 500
TOLERANCE = 0.01  # in log likelihood


def variogram_intercept(points: Array, residuals: Array, weights: Array) -> float:
    """σε² from a straight line through half the squared differences between near neighbours.

    It is kept above a hundredth of their mean, since a smooth field extrapolates to below zero.
    """
    from scipy.spatial import KDTree

    rows = np.arange(0, len(points), math.ceil(len(points) / VARIOGRAM_ROWS))
    count = min(NEIGHBORS, len(points) - 1)
    distances, others = KDTree(points, balanced_tree=False).query(points[rows], count + 1)
    pairs = others != rows[:, None]
    halves = ((residuals[others] - residuals[rows, None]) ** 2 / 2)[pairs]
    spreads = ((weights[others] + weights[rows, None]) / 2)[pairs]
    lags = distances[pairs] / (distances.max() or 1)
    line = np.linalg.lstsq(np.column_stack([np.ones(len(lags)), lags / spreads]), halves / spreads)[
        0
    ]
    level = float(np.mean(halves / spreads)) or float(np.mean(residuals**2 / weights))
    return float(np.clip(line[0], 0.01 * level, level))


def moments(statistics: GaussianRows, noise: float, fine: float | None) -> tuple[Array, float]:
    """K and σξ² that bring the model closest to binned residuals (Cressie and Johannesson 2008).

    The binned covariance has products of bin means, with mean squares on its diagonal.
    """
    from scipy import sparse

    r, m = statistics.r, len(statistics.points)
    bins = _bins(statistics.points, min(BINS_PER_FUNCTION * r, m))
    counts = np.bincount(bins)
    means, squares = np.zeros((len(counts), statistics.size)), np.zeros(len(counts))
    for chosen in statistics.chunks():
        rows, own = statistics.site_rows(chosen)[0], bins[chosen]
        entries = 1 / counts[own], (own, np.arange(len(own)))
        averaging = sparse.csr_array(entries, shape=(len(counts), len(own)))
        means += (averaging @ rows).toarray()
        squares += averaging @ rows[:, [-1]].toarray().ravel() ** 2
    errors = noise * np.bincount(bins, 1 / statistics.precisions) / counts
    excess = squares - means[:, -1] ** 2 - errors

    # Directions that the bins hardly see would otherwise get enormous variances.
    left, singular, right = np.linalg.svd(means[:, :r], full_matrices=False)
    seen = singular > 0.01 * singular[0]
    left, singular, right = left[:, seen], singular[seen], right[seen]
    spare = len(counts) - len(singular)
    if spare < 1 or len(singular) == 0:
        raise ValueError(
            f"The method of moments needs more sites than basis functions, and some that they "
            f"cover: there are {m} sites and {r} functions. Use fewer resolutions, or method='em'."
        )
    projected = left.T @ means[:, -1]
    covariance = np.outer(projected, projected) + (left.T * excess) @ left
    if fine is None:
        fine = max(((squares - errors).sum() - covariance.trace()) / spare, 0.01 * errors.mean())
    values, vectors = np.linalg.eigh(covariance - fine * np.eye(len(covariance)))
    # No eigenvalue may be below the sampling variance of a bin's mean, which keeps K definite.
    root = right.T @ (vectors / singular[:, None])
    root *= np.sqrt(np.maximum(values, (fine + errors.mean()) / counts.mean()))
    typical = np.median(np.linalg.svd(root, compute_uv=False)) ** 2
    return root @ root.T + typical * (np.eye(r) - right.T @ right), float(fine)


def _bins(points: Array, wanted: int) -> Indices:
    """Each point's cell, in about the coarsest square grid with so many that are occupied."""
    points = points - points.min(axis=0)
    side = 1.001 * points.max() / wanted ** (1 / points.shape[1]) * 2
    for _ in range(200):
        bins = cell_codes(np.floor(points / side))
        if bins.max() + 1 >= wanted:
            break
        side *= 0.85
    return bins


@dataclass(frozen=True)
class Posterior:
    """γ's posterior given K and the variances, and the likelihood at the best coefficients."""

    gamma: Array  # ending in −1
    root: Array  # L, with L Lᵀ its precision
    log_likelihood: float

    @cached_property
    def inverse_root(self) -> Array:
        from scipy.linalg.lapack import dtrtri

        return np.tril(dtrtri(self.root, lower=True)[0])

    @cached_property
    def covariance(self) -> Array:
        return self.inverse_root.T @ self.inverse_root


def krige(
    statistics: GaussianRows, woodbury: Woodbury, K: Array, fine: float, noise: float
) -> Posterior:
    from scipy.linalg import solve_triangular

    if not woodbury.solve(inverse(K), fine, noise):
        raise not_factorised(fine, noise)
    factor = np.array(woodbury.factor)
    mean = solve_triangular(factor[:-1, :-1], factor[-1, :-1], lower=True, trans="T")
    deviance = statistics.deviance(np.zeros(len(statistics.counts)), np.array([fine, noise]))
    deviance += np.linalg.slogdet(K)[1] + 2 * np.log(factor.diagonal()[: statistics.r]).sum()
    return Posterior(np.append(mean, -1), factor[:-1, :-1], -float(deviance + woodbury.squares) / 2)


class Steps:
    """EM's work for one distribution of the data. `dispersion` is σε² or ν."""

    fine: float
    dispersion: float
    posterior: Posterior

    def start(self, K: Array, is_known: bool) -> Array:
        """Set the starting values and return K's, given a plausible one."""
        return K

    def expect(self, K: Array) -> Posterior:
        """Set and return `posterior`, at the best coefficients."""
        raise NotImplementedError

    def maximise(self, spread: Array) -> None:
        """Improve the variances, given that η has this covariance."""
        raise NotImplementedError


class GaussianSteps(Steps):
    def __init__(self, statistics: GaussianRows, fine: float, noise: float, update_fine: bool):
        self._statistics, self._update_fine = statistics, update_fine
        self._woodbury = statistics.woodbury(with_priors=False)
        self.fine, self.dispersion = fine, noise

    def match_moments(self) -> Array:
        fine = None if self._update_fine else self.fine
        K, self.fine = moments(self._statistics, self.dispersion, fine)
        return K

    def expect(self, K: Array) -> Posterior:
        self.posterior = krige(self._statistics, self._woodbury, K, self.fine, self.dispersion)
        return self.posterior

    def maximise(self, spread: Array) -> None:
        if self._update_fine:
            grams, gamma, r = self._statistics.grams, self.posterior.gamma, len(spread)
            squares = grams @ gamma @ gamma + np.einsum("gij,ij->g", grams[:, :r, :r], spread)
            self.fine = _best_fine(self._statistics, squares, self.fine, self.dispersion)


@dataclass(frozen=True)
class Start:
    """Whatever the user gave in place of EM's own starting values."""

    K: Array | None
    fine: float | None
    shape: float | None


def start_of(init: Any, free: Sequence[str], r: int) -> Start:
    if not isinstance(init, Mapping):
        raise TypeError(f"init must be a dict of starting values, not {type(init).__name__}.")
    if "coef" in init:
        raise ValueError(
            "EM solves for the coefficients in each round, so init takes no 'coef'. To hold them "
            "still, fix them in priors."
        )
    for name in init:
        one_of(name, free, "estimated parameter in init")
    K = covariance_matrix(init["K"], "init['K']", r) if "K" in init else None
    fine, shape = (
        positive(init[name], f"init[{name!r}]") if name in init else None
        for name in ("fine_variance", "shape")
    )
    return Start(K, fine, shape)


def has_settled(history: list[float]) -> bool:
    return len(history) > 1 and abs(history[-1] - history[-2]) < TOLERANCE


def em(
    steps: Steps,
    rows: Rows,
    sd: float,
    prior: Known | None = None,
    unstructured: bool = False,
    rounds: int = EM_ROUNDS,
    start: Start | None = None,
) -> tuple[Array, list[float]]:
    """K, once the log likelihood has settled, and its history.

    A `prior` gives a known K, or the fixed parts of a block-exponential one.
    """
    r, blocks, history = rows.r, None, []
    if prior is not None and prior.known is not None:
        K = steps.start(prior.known, True)
    else:
        if isinstance(prior, BlockDiagonal) and isinstance(prior.setting, priors.BlockExponential):
            blocks = prior
        else:
            blocks = block_diagonal(
                priors.BlockExponential(), {}, rows.basis, rows.mean_squares, sd
            )
        typical = np.repeat([p.typical for p in blocks.variances], np.diff(blocks.bounds))
        K = steps.start(best_blocks(blocks, np.diag(typical)), False)
    if start:
        K = K if start.K is None else start.K
        steps.fine, steps.dispersion = start.fine or steps.fine, start.shape or steps.dispersion
    while True:
        now = steps.expect(K)
        history.append(now.log_likelihood)
        if len(history) > rounds or has_settled(history):
            return K, history
        spread = inverse_from_root(now.root[:r, :r])
        if blocks is not None:
            second_moment = spread + np.outer(now.gamma[:r], now.gamma[:r])
            K = second_moment if unstructured else best_blocks(blocks, second_moment)
        steps.maximise(spread)


def best_blocks(structure: BlockDiagonal, second_moment: Array) -> Array:
    K = np.zeros_like(second_moment)
    for b, (inverses, log_determinants) in enumerate(zip(*structure.candidates[1:], strict=True)):
        own, prior = slice(*structure.bounds[b : b + 2]), structure.variances[b].prior
        traces = inverses.reshape(len(inverses), -1) @ second_moment[own, own].ravel()
        size = inverses.shape[1]
        variances = np.full(len(traces), prior) if isinstance(prior, float) else traces / size
        best = int(np.argmin(size * np.log(variances) + traces / variances - log_determinants))
        K[own, own] = variances[best] * structure.correlation(b, best)
    return K


def _best_fine(statistics: GaussianRows, squares: Array, fine: float, noise: float) -> float:
    from scipy.optimize import minimize_scalar

    def deviance(step: float) -> float:
        return float(statistics.deviance(squares, np.array([fine * math.exp(step), noise])))

    step = minimize_scalar(deviance, bounds=(-2, 2), method="bounded").x
    return fine * math.exp(step) if deviance(step) < deviance(0) else fine
