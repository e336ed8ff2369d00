"""The tables of a `Sketch`, from a Gaussian approximation to the likelihood of γ.

With the coefficients integrated out, that is the likelihood of scores w ~ N(F η, I). They are
rotated so that F K Fᵀ is diagonal at the posterior mean of K, and so nearly diagonal close by.

Other families cannot integrate η out, so a step in K takes η along, at the cost of a factorisation.
From 100 functions, with `BlockExponential` or `ScaledIdentity`, such a step moves every variance
and range at once:

1. Warm-up builds a *sketch*, which is a cheap approximation to the likelihood of K. It keeps the
   full covariance of up to 96 combinations of the data that have the most signal, and only the
   variances of the rest.
2. A walk of up to 12 steps for each block runs on the sketch, with no large factorisation.
3. The end of the walk is accepted or refused under the exact posterior, so the sketch affects only
   how well the chain mixes. A sweep makes two such proposals.

A step in σξ² also shifts β and η by as much as their mode would move, since with sparse counts a
larger σξ² needs a lower intercept. The benchmarks show the result.

If only very short walks are accepted, warm-up gives up the sketch, and the chain moves one variance
or range at a time. That happens with binary data that the field almost separates, such as a cloud
mask, and those fits may need more draws.
"""

import numpy as np

from spmcmc.components.covariances import RANGE_OFFSETS, BlockDiagonal
from spmcmc.runtime.checks import Array

MOST_DENSE = 96  # scores whose covariance is kept whole
FAINT_SCORE = 0.1  # a signal below this share of the noise needs only its variance
NO_SIGNAL = 1e-7
CAP = 5  # times a block's mean variance, beyond which a slope is not trusted


def no_visits(covariance: BlockDiagonal) -> Array:
    return np.zeros((len(covariance.blocks), len(RANGE_OFFSETS)))


def visits(covariance: BlockDiagonal, of_K: Array) -> Array:
    """The mean of these draws of K, as a multiple of each block's correlation at each range."""
    weights = no_visits(covariance)
    for b, grid in enumerate(covariance.ranges):
        variances, ranges = of_K[:, b :: len(weights)].T
        np.add.at(weights[b], np.abs(ranges[:, None] - grid).argmin(axis=1), variances / len(of_K))
    return weights


def mean_blocks(covariance: BlockDiagonal, weights: Array) -> list[Array]:
    return [
        np.asarray(sum(own[at] * covariance.correlation(b, int(at)) for at in np.flatnonzero(own)))
        for b, own in enumerate(weights)
    ]


def tables(
    covariance: BlockDiagonal, means: list[Array], precision: Array, shift: Array
) -> tuple[Array, ...] | None:
    """For the log likelihood shiftᵀγ − ½ γᵀ precision γ. None if that says nothing of η."""
    from scipy.linalg import block_diag, eigh

    r, parts = covariance.bounds[-1], list(map(slice, covariance.bounds, covariance.bounds[1:]))
    through = np.linalg.pinv(precision[r:, r:], hermitian=True) @ precision[r:, :r]
    shift = shift[:r] - shift[r:] @ through
    precision = precision[:r, :r] - precision[:r, r:] @ through
    shape = no_visits(covariance).shape
    root = block_diag(*map(np.linalg.cholesky, means))
    signals, axes = eigh(root.T @ precision @ root, driver="evd")
    seen = np.flatnonzero(signals > NO_SIGNAL * max(1, 1e-6 * signals[-1]))[::-1]
    if not len(seen):
        return None
    signals, axes = signals[seen], root @ axes[:, seen] / np.sqrt(signals[seen])
    scores, loadings = shift @ axes, axes.T @ precision

    dense = int(np.clip(np.sum(signals > FAINT_SCORE), 1, MOST_DENSE))
    upper, pulls = np.triu_indices(dense), scores / (1 + signals)
    diagonals = np.zeros((*shape, len(scores) - dense))
    corners = np.zeros((*shape, len(upper[0])))
    slopes, sizes, log_roots = np.zeros((3, *shape))
    for b, part in enumerate(parts):
        own = np.ascontiguousarray(loadings[:, part])
        log_roots[b, : covariance.counts[b]] = covariance.candidates[2][b] / 2
        for at in range(covariance.counts[b]):
            product = own @ covariance.correlation(b, at)
            diagonal, corner = np.einsum("ij,ij->i", product, own), product[:dense] @ own[:dense].T
            diagonals[b, at], corners[b, at] = diagonal[dense:], corner[upper]
            # This makes the gradient exact where the rotation is.
            kept = pulls[:dense] @ corner @ pulls[:dense] + diagonal[dense:] @ pulls[dense:] ** 2
            slopes[b, at] = ((pulls @ product) @ (pulls @ own) - kept) / 2
            sizes[b, at] = diagonal @ (signals / (1 + signals) ** 2)
    caps = CAP * np.array([mean[0, 0] for mean in means])
    return scores, diagonals, corners, slopes, caps, sizes, log_roots
