"""The scaled intrinsic CAR of Riebler et al. (2016), by a pseudo-inverse."""

import numpy as np
from scipy.sparse.csgraph import connected_components


def scaled_covariance(adjacency):
    part, result = connected_components(adjacency)[1], np.eye(len(adjacency))
    for own in (np.flatnonzero(part == k) for k in range(part.max() + 1)):
        if len(own) > 1:
            links = adjacency[np.ix_(own, own)]
            block = np.linalg.pinv(np.diag(links.sum(axis=1)) - links, 1e-10, hermitian=True)
            result[np.ix_(own, own)] = block / np.exp(np.log(block.diagonal()).mean())
    return result
