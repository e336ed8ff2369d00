"""A Gaussian process's draws, with only a few covariances among them to factorise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spmcmc.data.areas.areal_data import ArealData
from spmcmc.data.model_data import ModelData
from spmcmc.models.gp.component import Component
from spmcmc.results.blending import Clusters, with_same_moments
from spmcmc.results.predictor import Blend, Predictor
from spmcmc.results.targets import Targets
from spmcmc.runtime.checks import Array, Indices

PROBED_ROWS, SMALL = 48, 300
# How far each moves towards another row: onto itself, between neighbours, into gaps, and outside
MOVES = (0, 0.02, 0.3, -0.15)


def probe_of(data: ModelData, components: Sequence[Component] = ()) -> Targets:
    """They depend on the data alone, so that no target's prediction depends on any other's."""
    rng = np.random.default_rng(0)
    own, other = rng.integers(len(data.y), size=(2, PROBED_ROWS))
    points, towards = (data.locate(data.rows.iloc[rows]) for rows in (own, other))
    moved = np.vstack([points + share * (towards - points) for share in MOVES])
    if isinstance(data, ArealData):  # nothing lies between two areas, so half go to unobserved ones
        axis, size = data.area_axis, data.areas.adjacency.size
        moved[:, axis] = np.tile(points[:, axis], len(MOVES))
        if len(unseen := np.setdiff1d(np.arange(size), data.locate(data.rows)[:, axis])):
            moved[len(moved) // 2 :, axis] = rng.choice(unseen, len(moved) - len(moved) // 2)
    designs, varying = (
        [np.tile(data.design[own], (len(MOVES), 1))],
        sorted({one.column for one in components}),
    )
    points = moved
    if any(data.terms[j] != "Intercept" for j in varying):  # each surface, apart from their sum
        some = moved[::3]
        designs += [np.tile(np.eye(data.design.shape[1])[j], (len(some), 1)) for j in varying]
        points = np.vstack([moved, *[some] * len(varying)])
    return Targets(points, np.vstack(designs))


def fewest_clusters(data: ModelData, are_cheap: bool) -> int:
    """Each takes a factorisation, and more data leave the parameters less room."""
    return 16 if are_cheap and len(data.y) <= SMALL else 4


def snapped(draws: Array, slots: Indices, clusters: Clusters) -> Array:
    """The draws, cluster by cluster, each with its cluster's values in these slots."""
    rows = draws[np.concatenate(clusters.members)]
    rows[:, slots] = np.repeat(clusters.values, list(map(len, clusters.members)), axis=0)
    return rows


def normal_blend(
    predictor: Predictor,
    draws: Array,
    slots: Indices,
    linear: Indices,
    added: Indices,
    clusters: Clusters,
) -> Blend:
    """A normal for each cluster, for predictions whose means are `linear` in some other slots.

    Slots that are only `added` to a variance take their cluster's mean, which a long tail swells.
    """
    runs = []
    for values, members in zip(clusters.values, clusters.members, strict=True):
        own = with_same_moments(draws[np.ix_(members, linear)])
        runs.append(rows := np.repeat(draws[members[:1]], len(own), axis=0))
        rows[:, slots], rows[:, linear] = values, own
        rows[:, added] = draws[np.ix_(members, added)].mean(axis=0)
    sizes = np.array(list(map(len, runs)))
    alike = snapped(draws, slots, clusters)
    return Blend(predictor, np.vstack(runs), alike, clusters.weights, sizes)
