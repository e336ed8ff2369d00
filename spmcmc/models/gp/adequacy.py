"""Notice when too few neighbours have made the parameters' intervals too narrow.

The check takes the posterior median for the truth, and compares each estimate's actual sd, by the
sandwich formula, with the sd that the likelihood claims. It warns if the ratio is above 1.1 for a
parameter of the covariance, or above 1.25 for a coefficient. A 95% interval covers about 0.925 and
0.88 at those ratios. Group effects and their variances are not checked. The check is deterministic
and changes no draw, and the benchmarks give its cost and how often it warns.

The advice is the least of two, three and four times the neighbours, up to 64, that brings the worst
ratio down to 1.1. Above 100,000 sites, the check takes the worse of an even sample and a central
patch of that size, and extrapolates the advice. Whenever the advice has not itself passed the check
on all the data, the warning says that even more may be needed. Above 20,000 sites, one process with
very little noise is not checked, since its neighbours are then enough. A smooth process with next
to no noise may be impossible to check, and then there is no warning.
"""

import math

import numpy as np

from spmcmc.models.gp.graph import nearness_at
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.sandwich import Sandwich, true_covariance
from spmcmc.models.gp.vecchia import Vecchia
from spmcmc.runtime.blas import serial
from spmcmc.runtime.checks import Array, Indices

# Actual over claimed sds. At the first, a 95% interval covers 0.925, and at the second 0.88.
# A coefficient's interval also spans the doubt in the covariance, so more is needed to warn.
TOO_NARROW, TOO_NARROW_COEF = 1.1, 1.25
QUICK_POINTS, MOST_POINTS = 20_000, 100_000
QUIET_SHARE = 0.1  # of a row's variance given its neighbours
MULTIPLES, MOST_TRIED = (2, 3, 4), 64  # time grows as the cube of the neighbours
MOST_ADVISED = 300  # as many as the model takes
MOST_NAMED = 4


@serial
def too_few_neighbors(solver: Vecchia, draws: Array) -> str:
    """A warning that says which intervals are too narrow and what to pass, or "" if none is."""
    graph, row = solver.graph, np.median(draws, axis=0)
    if graph.neighbors >= len(graph.points) - 1:
        return ""
    if len(graph.points) > QUICK_POINTS and _is_quiet(solver, row):
        return ""
    try:
        checks = [_Check(part, row, draws, part is solver) for part in _parts(solver, row)]
        limits = np.full(len(row), TOO_NARROW)
        limits[solver.problem.coefs] = TOO_NARROW_COEF
        worst = max(checks, key=lambda check: (check.ratios / limits).max())
        if not (worst.ratios > limits).any():
            return ""
        advice = worst.advice(len(graph.points))
    except np.linalg.LinAlgError:  # a smooth process with next to no noise cannot be judged
        return ""
    ratios = worst.ratios
    narrow = [i for i in np.argsort(-ratios) if ratios[i] > TOO_NARROW]
    names = [solver.problem.parameters[i].label for i in narrow[:MOST_NAMED]]
    names += [f"{len(narrow) - MOST_NAMED} more"] * (len(narrow) > MOST_NAMED)
    listing = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    size, several = "about" if worst.is_whole else "perhaps", len(narrow) > 1
    return (
        f"With {graph.neighbors} neighbors, the interval{'s' * several} for {listing} "
        f"{'are' if several else 'is'} too narrow: {'the worst' if several else 'it'} should be "
        f"{size} {ratios.max():.1f} times as wide, and a 95% interval covers "
        f"{size} {math.erf(1.96 / ratios.max() / 2**0.5):.0%}. "
        f"{advice}"
    )


def _is_quiet(solver: Vecchia, row: Array) -> bool:
    """With one process and little noise, the nearest neighbours screen off the rest."""
    if len(solver.problem.components) > 1:
        return False
    variances = solver.regressions(solver.observed, solver.graph.members).coefficients(row)[:, -1]
    return bool(row[solver.problem.noise] < QUIET_SHARE * np.median(variances))


def _parts(solver: Vecchia, row: Array) -> list[Vecchia]:
    """All the data, or else one part that keeps their extent and one that keeps their density."""
    graph = solver.graph
    if len(graph.points) <= MOST_POINTS:
        return [solver]
    axes = graph.stretched(graph.points)
    distances = np.linalg.norm(axes - axes[graph.order[0]], axis=1)
    parts = graph.order[:MOST_POINTS], np.argsort(distances, kind="stable")[:MOST_POINTS]
    subsets = (solver.problem.subset(np.unique(graph.pooling[part].indices)) for part in parts)
    return [_with_neighbors(subset, row, graph.neighbors) for subset in subsets]


def _with_neighbors(problem: GPProblem, row: Array, neighbors: int) -> Vecchia:
    return Vecchia(problem, nearness_at(problem, row, neighbors))


class _Check:
    """`ratios` has each parameter's actual sd over its claimed one."""

    def __init__(self, factors: Vecchia, row: Array, draws: Array, is_whole: bool):
        self._factors, self._row, self._draws, self.is_whole = factors, row, draws, is_whole
        problem = factors.problem
        free = [
            i for i, p in enumerate(problem.parameters) if not p.fixed and "group" not in p.name
        ]
        self._coefs = np.flatnonzero(np.isin(problem.coefs, free))
        self._others = np.setdiff1d(np.array(free, np.intp), problem.coefs)
        self._covariance = true_covariance(problem, row)
        self.ratios = self._ratios(factors, self._others)

    def _ratios(self, factors: Vecchia, others: Indices) -> Array:
        sandwich, ratios = Sandwich(factors, self._row, self._covariance), np.ones(len(self._row))
        if len(slots := factors.problem.coefs[self._coefs]):
            ratios[slots] = self._ratio(
                self._draws[:, slots], *sandwich.of_coefficients(self._coefs)
            )
        if len(others):
            values = self._draws[:, others]
            is_positive = [not factors.problem.parameters[i].signed for i in others]
            values[:, is_positive] = np.log(values[:, is_positive])
            ratios[others] = self._ratio(values, *sandwich.of_covariance(others))
        return ratios

    def _ratio(self, values: Array, claimed: Array, actual: Array) -> Array:
        """Only the likelihood's share of the precision is overstated, and not the prior's."""
        share = np.minimum(values.var(axis=0) / claimed, 1) if self.is_whole else 1
        return np.asarray(np.sqrt(np.maximum(1 + share * (actual / claimed - 1), 0)))

    def advice(self, points: int) -> str:
        """The least multiple of the neighbours that passes the same check."""
        problem, graph = self._factors.problem, self._factors.graph
        best = graph.neighbors
        # The coefficients are far cheaper to check, so they stand for any that are less narrow.
        others = self._others[: 0 if self.ratios.argmax() in problem.coefs else None]
        tried = [k * best for k in MULTIPLES if k * best <= MOST_TRIED]
        is_enough = False
        for best in tried:
            richer = _with_neighbors(problem, self._row, best)
            if is_enough := self._ratios(richer, others).max() <= TOO_NARROW:
                break
        if not self.is_whole:  # the need grows about as the fourth root of the rows
            best = 5 * math.ceil(best * (points / len(graph.points)) ** 0.25 / 5)
        best = min(best if tried else max(best, 2 * graph.neighbors), MOST_ADVISED)
        if best <= graph.neighbors:
            return "Read them as that much wider."
        if is_enough and self.is_whole:
            return f"Fit again with neighbors={best}."
        return f"Fit again with neighbors={best}, though even more may be needed."
