"""The processes' sum at the nodes, as a Gaussian problem whose data are the draw's own field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from spmcmc.components.correlation import Correlation, Matern, SquaredExponential
from spmcmc.components.parameters import Parameter, Parameters
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.problem import CORRELATION, GPProblem
from spmcmc.results.targets import Targets
from spmcmc.runtime.checks import Array, Indices, Sparse

# A share of the variance that is independent at each node. It lets the smoothest processes be
# factorised, and its sd of a thousandth is far below what such data can show.
JITTER = 1e-6
# With less than this, a very smooth process gives neighbours huge weights of alternate signs.
SMOOTH_JITTER = 1e-3


@dataclass(frozen=True)
class FieldProblem(GPProblem):
    """Its design is the loadings, its noise the jitter, and "field" numbers a row of `fields`."""

    fields: NDArray[np.float32] = field(default_factory=lambda: np.empty((0, 0), np.float32))

    @property
    def has_shifts(self) -> bool:
        return True

    def shifts(self, draws: Array, combining: "Sparse | None" = None) -> Array:
        numbers = draws[:, self.parameters.slot("field")].astype(np.intp)
        if combining is None:
            return -self.fields[numbers].astype(float)
        terms = self.fields[np.ix_(numbers, combining.indices)] * -combining.data
        return np.add.reduceat(terms, combining.indptr[:-1], axis=1)


class FieldPrior:
    """Relates a model's rows of parameters to those of its `problem`, which reads their `slots`."""

    def __init__(
        self,
        design: Array,
        points: Array,
        components: Sequence[Component],
        parameters: Parameters,
        is_sparse: bool,
    ):
        self.columns = loading_columns(components)
        shared = parameters.slots("variance", *CORRELATION)
        zeros = [Parameter("coef", "offset", 0.0, 0.0, term=j) for j in self.columns]
        last = [Parameter(name, "variance", 1.0, 1.0) for name in ("noise_variance", "field")]
        own = Parameters([*zeros, *(parameters[slot] for slot in shared), *last])
        moved = [replace(one, column=self.columns.index(one.column)) for one in components]
        loadings = design[:, self.columns]
        self.problem = FieldProblem(loadings, np.zeros(len(points)), points, moved, own)
        self.slots: Indices = np.zeros(len(own), np.intp)
        self.slots[own.slots("variance", *CORRELATION)] = shared
        shares = [
            SMOOTH_JITTER if is_sparse and smoothness(one.cov) > 1.5 else JITTER
            for one in components
        ]
        self.loads = shares * np.max(self.problem.loadings**2, axis=1)

    def given(self, fields: NDArray[np.float32]) -> FieldProblem:
        return replace(self.problem, fields=fields)

    def targets(self, targets: Targets) -> Targets:
        return Targets(targets.points, targets.design[:, self.columns])

    def rows(self, draws: Array) -> Array:
        """From the model's rows, each of which ends with the number of its field."""
        problem, rows = self.problem, np.ascontiguousarray(draws[:, self.slots])
        rows[:, problem.coefs], rows[:, problem.parameters.slot("field")] = 0, draws[:, -1]
        rows[:, problem.noise] = rows[:, problem.variances] @ self.loads
        return rows


def loading_columns(components: Sequence[Component]) -> list[int]:
    return sorted({one.column for one in components})


def smoothness(cov: Correlation) -> float:
    """As Matérn's ν, and infinite if that is sampled, since it may then be large."""
    if isinstance(cov, Matern):
        return cov.nu or math.inf
    power = 2 if isinstance(cov, SquaredExponential) else getattr(cov, "power", 1)
    return math.inf if power == 2 else power / 2
