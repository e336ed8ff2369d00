"""Split the targets into batches, and find the tiers of observations nearest to each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spmcmc.runtime.checks import Array, Indices

if TYPE_CHECKING:
    from scipy.spatial import KDTree


@dataclass(frozen=True)
class Batch:
    """`responses` are positions among the observations, in order, and `tiers` count from 1."""

    targets: Array
    responses: Indices
    tiers: Indices


def make_batches(points: Array, targets: Array, tiers: int, size: int) -> list[Batch]:
    """Each has at most `size` targets, unless all the observations would be responses anyway."""
    from scipy.spatial import KDTree

    tree, batches = KDTree(points), []
    count = 1 if len(points) <= size * tiers else -(-len(targets) // size)
    for rows in _compact_groups(targets, np.arange(len(targets)), count):
        tier = np.zeros(len(points), np.intp)
        for taken in range(min(tiers * len(rows), len(points))):
            level, turn = divmod(taken, len(rows))
            k = tiers
            # A target takes its nearest observation that no other has yet.
            while not len(free := _free(tree, targets[rows[turn]], min(k, len(points)), tier)):
                k *= 4
            tier[free[0]] = level + 1
        responses = np.flatnonzero(tier)
        batches.append(Batch(targets[rows], responses, tier[responses]))
    return batches


def _free(tree: KDTree, target: Array, k: int, tier: Indices) -> Indices:
    nearest = np.atleast_1d(tree.query(target, k)[1])
    return np.asarray(nearest[tier[nearest] == 0])


def _compact_groups(points: Array, rows: Indices, count: int) -> list[Indices]:
    """Cut across the longest side, again and again, into groups of nearly equal size."""
    if count == 1:
        return [np.sort(rows)]
    along = points[rows, np.ptp(points[rows], axis=0).argmax()]
    first, second = np.split(
        rows[np.argsort(along, kind="stable")], [len(rows) * (count // 2) // count]
    )
    return [
        *_compact_groups(points, first, count // 2),
        *_compact_groups(points, second, count - count // 2),
    ]
