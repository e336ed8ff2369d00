"""Rates from the matrices of Bass and Sahu (2016), section 2.3 and appendix 1."""

import numpy as np
from numpy.linalg import inv, solve
from scipy.linalg import block_diag


def spectral_radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def roberts_sahu(precision, blocks):
    """(I − L)⁻¹U, where L + U = I − diag(Q₁₁⁻¹, ..., Qₛₛ⁻¹) Q with the blocks in update order."""
    order = np.concatenate(blocks)
    q = precision[np.ix_(order, order)]
    inverses = block_diag(*[inv(precision[np.ix_(block, block)]) for block in blocks])
    a = np.eye(len(q)) - inverses @ q
    position = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    lower = np.where(position[:, None] > position, a, 0)
    return spectral_radius(solve(np.eye(len(q)) - lower, a - lower))


def stages(x, correlations, ratios, prior_ratios):
    """X₁, X₂, C₂⁻¹ and C₃⁻¹, with C₁ = I."""
    x1 = np.hstack([np.diag(column) for column in x.T])
    x2 = np.kron(np.eye(x.shape[1]), np.ones((len(x), 1)))
    c2_inverse = block_diag(*[inv(r) / d for d, r in zip(ratios, correlations, strict=True)])
    return x1, x2, c2_inverse, np.diag(1 / np.multiply(ratios, prior_ratios))


def iteration_matrices(x1, x2, c2_inverse, c3_inverse):
    """Equations (3) and (4)."""
    data = x1.T @ x1
    given_theta = inv(data + c2_inverse)
    centred, non_centred = c2_inverse @ x2, data @ x2
    return (
        solve(x2.T @ centred + c3_inverse, centred.T @ given_theta @ centred),
        solve(x2.T @ non_centred + c3_inverse, non_centred.T @ given_theta @ non_centred),
    )


def interwoven_matrix(x1, x2, c2_inverse, c3_inverse):
    """The error in θ after β̃ | θ, then θ | β̃, then θ | β = β̃ − X₂θ."""
    data = x1.T @ x1
    effects = solve(data + c2_inverse, c2_inverse @ x2)
    theta = solve(x2.T @ c2_inverse @ x2 + c3_inverse, x2.T @ c2_inverse @ effects)
    return -solve(x2.T @ data @ x2 + c3_inverse, x2.T @ data @ (effects - x2 @ theta))


def joint_precision(scheme, x1, x2, c2_inverse, c3_inverse):
    """Of (β̃ − (I − W) X₂θ, θ), with W = I for "cp", 0 for "ncp" and C₂X₁ᵀΣ⁻¹X₁ for "pcp"."""
    data, size = x1.T @ x1, len(c2_inverse)
    weight = {"cp": np.eye(size), "ncp": 0 * data, "pcp": solve(data + c2_inverse, data)}[scheme]
    to_centred = np.hstack([np.eye(size), x2 - weight @ x2])
    to_non_centred = np.hstack([np.eye(size), -weight @ x2])
    precision = to_centred.T @ data @ to_centred + to_non_centred.T @ c2_inverse @ to_non_centred
    precision[size:, size:] += c3_inverse
    return precision
