"""The actual spread of nearest-neighbour estimates, beside the spread that the likelihood claims.

The likelihood whitens the rows by a sparse W, and takes S = W Σ Wᵀ for the identity. The sandwich
formula says what that costs, and needs only products with the true Σ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spmcmc.components.parameters import Parameter, Parameters
from spmcmc.data.sites import distinct_sites
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.graph import nearness_at
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.vecchia import Vecchia
from spmcmc.runtime.checks import Array, Indices, Sparse
from spmcmc.runtime.chunks import slices

Product = Callable[[Array], Array]

PROCESS_NEIGHBORS = 30
NUGGET = 0.01  # of the lesser of a process and the noise: it keeps a smooth process factorisable
PROBES, COLUMNS_AT_ONCE = 32, 8
STEP = 1e-3  # of a logarithm, or in radians
LEAST_PRECISION = 0.1  # on that scale: it stands in for the prior where the data say nothing


def _root(factors: Vecchia, row: Array) -> Sparse:
    """W, with the points from coarse to fine, which makes it lower triangular."""
    from scipy.sparse import csr_array

    members, order = factors.graph.members, factors.graph.order
    weights = factors.regressions(factors.observed, members).coefficients(row)[order]
    if not (weights[:, -1] > 0).all():
        raise factors.problem.not_factorised(row)
    scales = -(weights[:, -1:] ** -0.5)
    weights[:, -1] = -1
    used, places = members[order] >= 0, np.argsort(order)
    pattern = places[members[order][used]], np.append(0, used.sum(axis=1).cumsum())
    return csr_array(((weights * scales)[used], *pattern), (len(order),) * 2)


def _solvers(root: Sparse) -> tuple[Product, Product]:
    """Products with W⁻¹ and W⁻ᵀ."""
    from scipy.sparse.linalg import splu

    factor = splu(root.T.tocsc(), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    return lambda columns: factor.solve(columns, "T"), factor.solve


def true_covariance(problem: GPProblem, row: Array) -> Product:
    """Products with Σ, less any groups, in a time that grows as the rows do.

    It is noise that stops near neighbours from screening off far ones. So each process is
    approximated without it, by neighbours of its own, and the noise is added exactly.
    """
    processes = [_process(problem, one, row) for one in problem.components]
    return lambda columns: sum((one(columns) for one in processes), row[problem.noise] * columns)


def _process(problem: GPProblem, component: Component, row: Array) -> Product:
    from scipy.sparse import csr_array

    points, loadings = problem.points.copy(), problem.design[:, component.column]
    if not component.time_cov:
        points[:, component.coordinates.stop :] = 0
    sites, site = distinct_sites(points)
    slots, ones = component.slots(problem.parameters), np.ones((len(sites), 1))
    kept = [*slots.values(), problem.noise]
    mean = Parameter("coef", "coefficient", 0.0, 0.0)
    parameters = Parameters([mean, *(problem.parameters[slot] for slot in kept)])
    alone = GPProblem(ones, ones[:, 0], sites, [replace(component, column=0)], parameters)
    variance, own = row[slots["variance"]], np.append(0, row[kept])
    if not (variance and loadings.any()):
        return np.zeros_like
    own[-1] = NUGGET * min(variance, row[problem.noise] / np.mean(loadings**2))
    factors = Vecchia(alone, nearness_at(alone, own, PROCESS_NEIGHBORS))
    solve, solve_transposed = _solvers(_root(factors, own))
    summing = csr_array((loadings, (site, np.arange(len(site)))))
    summing = factors.graph.pooling[factors.graph.order] @ summing

    def product(columns: Array) -> Array:
        sums = summing @ columns
        return np.asarray(summing.T @ (solve(solve_transposed(sums)) - own[-1] * sums))

    return product


class Sandwich:
    """At one row of parameters. Each method gives the claimed variances and the actual ones."""

    def __init__(self, factors: Vecchia, row: Array, covariance: Product):
        self._factors, self._row, self._root = factors, row, _root(factors, row)
        self._pooling, self._covariance = factors.graph.pooling[factors.graph.order], covariance

    def _spread(self, columns: Array) -> Array:
        """Σ times these, between pooled rows."""
        return np.asarray(self._pooling @ self._covariance(self._pooling.T @ columns))

    def of_coefficients(self, free: Indices) -> tuple[Array, Array]:
        """For these columns of the design. Group effects are estimated along with them."""
        from scipy import sparse

        problem, row = self._factors.problem, self._row
        parts = [sparse.csr_array(problem.design[:, free])]
        design = sparse.hstack(parts + [problem.indicators] * bool(problem.effects), format="csr")
        pooled = self._pooling @ design
        whitened = self._root @ pooled
        gram = (whitened.T @ whitened).toarray()
        if pooled.shape[0] < design.shape[0]:  # the rest is pure noise, which is modelled exactly
            gram += (design.T @ design - pooled.T @ pooled).toarray() / row[problem.noise]
        gram += np.diag([0.0] * len(free) + [1 / row[slot] for _, slot in problem.effects])
        # A part of the data may lack a factor's level, so the matrix can be singular.
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))[:, None]
        scaled = gram / sizes / sizes.T + 1e-12 * np.eye(len(gram))
        inverse = np.linalg.solve(scaled, np.eye(len(gram), len(free)) / sizes) / sizes
        claimed, excess = inverse.diagonal(), np.empty(len(free))
        for chosen in slices(len(free), COLUMNS_AT_ONCE):
            influence = whitened @ inverse[:, chosen]
            weights = self._root.T @ influence
            excess[chosen] = np.sum(weights * self._spread(weights) - influence**2, axis=0)
        return claimed, claimed + excess

    def of_covariance(self, slots: Indices) -> tuple[Array, Array]:
        """For the logarithms of these parameters, or for an angle itself.

        With Gⱼ the derivative of W and Tⱼ = Gⱼ Σ Wᵀ, the score's covariance is
        tr(S Gⱼ Σ Gₖᵀ) + tr(Tⱼ Tₖ), and the curvature is tr(Gⱼ Σ Gₖᵀ) + tr(Gⱼ W⁻¹ Gₖ W⁻¹). The same
        probes estimate both, so their errors cancel as S nears the identity.
        """
        problem, root = self._factors.problem, self._root
        slopes = [self._slope(slot) for slot in slots]
        solve, solve_transposed = _solvers(root)
        diagonals = np.array([slope.diagonal() / root.diagonal() for slope in slopes])
        rest = (slots == problem.noise) * (len(problem.y) - root.shape[0]) / 2
        curvature = diagonals @ diagonals.T + np.diag(rest + LEAST_PRECISION)
        excess, rng = np.zeros_like(curvature), np.random.default_rng(0)

        def traces(left: list[Array], right: list[Array]) -> Array:
            return np.array([[np.vdot(a, b) for b in right] for a in left]) / PROBES

        for _ in range(PROBES // COLUMNS_AT_ONCE):
            probes = rng.choice([-1.0, 1.0], (root.shape[0], COLUMNS_AT_ONCE))
            true, assumed = self._spread(root.T @ probes), solve(probes)
            pulled, error = [slope.T @ probes for slope in slopes], root @ true - probes
            spread = list(map(self._spread, pulled))
            curvature += traces(pulled, spread)
            excess += traces([slope.T @ error for slope in slopes], spread)
            excess += traces([root @ one for one in spread], [slope @ true for slope in slopes])
            excess -= traces(list(map(solve_transposed, pulled)), [one @ assumed for one in slopes])
        inverse = np.linalg.inv(curvature)
        return inverse.diagonal(), (inverse + inverse @ excess @ inverse).diagonal()

    def _slope(self, slot: int) -> Sparse:
        ahead, behind = self._row.copy(), self._row.copy()
        step = STEP * (1 if self._factors.problem.parameters[slot].signed else self._row[slot])
        ahead[slot] += step
        behind[slot] -= step
        return (_root(self._factors, ahead) - _root(self._factors, behind)) / (2 * STEP)
