"""Model (1) of Bass and Sahu (2016), with every matrix formed and inverted."""

import numpy as np
from numpy.linalg import cholesky, inv, solve


def covariance(x, correlations, variances, other_x=None):
    """Σₖ σₖ² Dₖ Rₖ Dₖ, for the columns of x that vary."""
    other_x = x if other_x is None else other_x
    terms = zip(x.T, other_x.T, correlations, variances, strict=True)
    return sum((v * np.outer(a, b) * r for a, b, r, v in terms), np.zeros((len(x), len(other_x))))


def integrate_coefs(sigma, x, y, prior_mean, prior_precision):
    """log p(y), and θ's posterior mean and covariance. Leading axes of Σ and the precision batch.

    A precision of zero is a prior density of one.
    """
    residual = y - x @ prior_mean
    solved = solve(sigma, np.column_stack([x, residual]))
    precision = x.T @ solved[..., :-1] + prior_precision[..., None] * np.eye(x.shape[1])
    pull, spread = solved[..., -1] @ x, inv(precision)
    shift = (spread @ pull[..., None])[..., 0]
    constants = np.log(np.where(prior_precision > 0, prior_precision, 2 * np.pi)).sum(axis=-1)
    total = np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(precision)[1] - constants
    total += solved[..., -1] @ residual - (pull * shift).sum(axis=-1) + len(y) * np.log(2 * np.pi)
    return -total / 2, prior_mean + shift, spread


def universal_kriging(sigma, x, y, cross, new_x, new_covariance):
    """The targets' mean and covariance under a flat prior on θ."""
    zeros = np.zeros(x.shape[1])
    _, theta, spread = integrate_coefs(sigma, x, y, zeros, zeros)
    weights = solve(sigma, cross.T).T
    left = new_x - weights @ x
    mean = new_x @ theta + weights @ (y - x @ theta)
    return mean, new_covariance - weights @ cross.T + left @ spread @ left.T


def vecchia_covariance(sigma, pooling, neighbours, noise):
    """The covariance implied by taking each pooled row given only its `neighbours`."""
    pooled = pooling @ sigma @ pooling.T
    root = np.eye(len(pooled))
    for i, given in enumerate(neighbours):
        root[i, given] = -solve(pooled[np.ix_(given, given)], pooled[given, i])
        root[i] /= np.sqrt(root[i] @ pooled[i])
    rest = np.eye(len(sigma)) - pooling.T @ pooling
    return inv(pooling.T @ root.T @ root @ pooling + rest / noise)


def sweep(scheme, x, y, correlations, theta, beta, variances, noise, m, v, normals):
    """θ and the non-centred β after appendix 2's normal steps. `normals` is an iterator."""
    (n, p), theta, beta = x.shape, theta.copy(), beta.copy()
    precisions = [inv(s * r) for s, r in zip(variances, correlations, strict=True)]
    prior = 1 / (variances * v)

    def draw(precision, pull):
        spread = inv(np.atleast_2d(precision))
        z = [next(normals) for _ in spread]
        return (spread @ np.atleast_1d(pull) + cholesky(spread) @ z).squeeze()

    def others(values, k):
        return sum(x[:, j] * values[j] for j in range(p) if j != k)

    def non_centred_coefs():
        for k, d in enumerate(x.T):
            residual = y - others(beta, None) - others(theta, k)
            theta[k] = draw(d @ d / noise + prior[k], d @ residual / noise + m[k] * prior[k])

    if scheme == "pcp":
        sigma = covariance(x, correlations, variances) + noise * np.eye(n)
        theta = draw(x.T @ solve(sigma, x) + np.diag(prior), x.T @ solve(sigma, y) + m * prior)
        theta, x1 = np.atleast_1d(theta), np.hstack([np.diag(d) for d in x.T])
        joint = x1.T @ x1 / noise
        for k in range(p):
            joint[k * n : (k + 1) * n, k * n : (k + 1) * n] += precisions[k]
        return theta, draw(joint, x1.T @ (y - x @ theta) / noise).reshape(p, n)
    if scheme == "ncp":
        for k, d in enumerate(x.T):
            residual = y - others(beta, k) - x @ theta
            beta[k] = draw(np.diag(d * d) / noise + precisions[k], d * residual / noise)
        non_centred_coefs()
        return theta, beta
    centred = beta + theta[:, None]
    for k, d in enumerate(x.T):
        pull = d * (y - others(centred, k)) / noise + precisions[k].sum(axis=1) * theta[k]
        centred[k] = draw(np.diag(d * d) / noise + precisions[k], pull)
    for k in range(p):
        pull = (precisions[k] @ centred[k]).sum() + m[k] * prior[k]
        theta[k] = draw(precisions[k].sum() + prior[k], pull)
    beta = centred - theta[:, None]
    if scheme == "asis":
        non_centred_coefs()
    return theta, beta


def variance_conditionals(x, y, correlations, theta, beta, m, v, a, b):
    """The inverse-gamma shapes and scales of appendix 2: each process's, then the noise's."""
    n, p = x.shape
    squares = [beta[k] @ solve(correlations[k], beta[k]) for k in range(p)] + (theta - m) ** 2 / v
    residual = y - (x.T * (beta + theta[:, None])).sum(axis=0)
    return a + np.append([n + 1] * p, n) / 2, b + np.append(squares, residual @ residual) / 2
