"""The contrasts that the observed cells reveal, arranged so that the kernel has least to do."""

from collections.abc import Sequence

import numpy as np

from spmcmc.models.anova.design import Design
from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.memory import require_memory

NEGLIGIBLE = 1e-10


class Contrasts:
    """θ is the vectors of every family in turn, which `runs` bounds, and u = `loadings` θ.

    `of_cells` takes u to the observed cells' departures from their mean, and `report` takes θ to
    the centred effects. The rest are as the kernel describes them.
    """

    def __init__(self, design: Design, cells: Indices):
        from scipy.sparse.csgraph import connected_components

        self._terms = [set(family.term) for family in design.families]
        self.report = np.ascontiguousarray(np.hstack([f.loadings for f in design.families]))
        self.runs = np.cumsum([0, *(f.loadings.shape[1] for f in design.families)], dtype=np.intp)
        self._family = np.repeat(np.arange(len(self._terms)), np.diff(self.runs))
        departures = design.indicators(cells) @ self.report
        departures -= departures.mean(axis=0)

        # The singular vectors of an arbitrary blend of the families part whatever contrasts are
        # independent under every K. In a complete design with no groups, that is all of them.
        blend = np.random.default_rng(0).uniform(1, 2, len(self._terms))
        blend /= [3.0 ** len(term) for term in self._terms]
        axes, sizes, _ = np.linalg.svd(departures * blend[self._family], full_matrices=False)
        axes = axes[:, sizes > NEGLIGIBLE * sizes[0]]
        by_family = np.split(axes.T @ departures, self.runs[1:-1], axis=1)
        linked = np.any([np.abs(part @ part.T) > NEGLIGIBLE for part in by_family], axis=0)
        cluster = connected_components(linked)[1]
        self.clusters = np.cumsum([0, *np.bincount(cluster)], dtype=np.intp)
        self.of_cells = axes[:, np.argsort(cluster, kind="stable")]
        self.loadings = _cleaned(self.of_cells.T @ departures)
        self._plan_moves()

    def posterior(self, gram: Array, known: Sequence[Array]) -> Array:
        """The centred effects' mean, and then a root of their covariance, given each family's K.

        `gram` has been divided by σε².
        """
        from scipy.linalg import block_diag, solve_triangular

        r, count = len(known[0]), len(self._family)
        # In terms of θ's standard normal scores, whose precision is never below the identity.
        roots = block_diag(*(np.linalg.cholesky(known[m]) for m in self._family.tolist()))
        roots = roots.reshape(count, r, -1)
        seen = np.tensordot(self.loadings, roots, 1).reshape(-1, count * r)
        factor = np.linalg.cholesky(np.eye(count * r) + seen.T @ gram[:-1, :-1] @ seen)
        reported = np.tensordot(self.report, roots, 1).reshape(-1, count * r)
        root = solve_triangular(factor, reported.T, lower=True)
        mean = solve_triangular(factor, seen.T @ gram[:-1, -1], lower=True) @ root
        return np.vstack([mean, root]).reshape(-1, len(self.report), r)

    def _plan_moves(self) -> None:
        """Stretch each family against each term that contains its own, and then against the rest.

        The first kind leaves u as it is, and the second changes it as little as it can.
        """
        count = len(self._terms) + sum(b > a for a in self._terms for b in self._terms)
        work = f"A design with {len(self._terms)} families of effects"
        require_memory(2.0 * count * len(self._family) ** 2, work, "Use fewer interactions.")
        owners, directions = [], []
        for m, term in enumerate(self._terms):
            higher = [other for other in self._terms if other > term]
            choices = [[other == one for other in self._terms] for one in higher]
            choices.append([not other > term and k != m for k, other in enumerate(self._terms)])
            own = np.flatnonzero(self._family == m)
            for choice in dict.fromkeys(map(tuple, choices)):
                yielding = np.flatnonzero(np.array(choice)[self._family])
                direction = np.zeros((len(self._family),) * 2)
                direction[own, own] = 1
                direction[np.ix_(yielding, own)] = -_solution(self.loadings, yielding, own)
                owners.append(m)
                directions.append(_cleaned(direction))
        self.owners, self.directions = np.array(owners, np.intp), np.array(directions)
        self.shifts = _cleaned(self.loadings @ self.directions)


def _solution(loadings: Array, yielding: Indices, own: Indices) -> Array:
    return np.asarray(np.linalg.lstsq(loadings[:, yielding], loadings[:, own], rcond=1e-8)[0])


def _cleaned(matrix: Array) -> Array:
    """The kernel skips exact zeros."""
    return np.ascontiguousarray(np.where(np.abs(matrix) < NEGLIGIBLE, 0, matrix))
