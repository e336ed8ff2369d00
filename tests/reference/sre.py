"""Kang and Cressie (2011), with every n × n matrix formed."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist


def process_covariance(s, sites, other_s, other_sites, K, fine):
    """Their (8)."""
    return s @ K @ other_s.T + fine * (cdist(sites, other_sites) == 0)


def from_angles(eigenvalues, angles):
    """Their (16) and (17)."""
    r = len(eigenvalues)
    vectors = np.eye(r)
    for (i, j), angle in zip(itertools.combinations(range(r), 2), angles, strict=True):
        rotation = np.eye(r)
        rotation[[i, j], [i, j]] = np.cos(angle)
        rotation[i, j], rotation[j, i] = -np.sin(angle), np.sin(angle)
        vectors = vectors @ rotation
    return vectors * eigenvalues @ vectors.T


def angle_of_logit(k):
    """The inverse of their (19)."""
    return np.pi / 2 * (np.exp(k) - 1) / (np.exp(k) + 1)
