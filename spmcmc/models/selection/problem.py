"""A site-selection model as plain arrays, and the sizes of its subsets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.selection.sampler import Selection
from spmcmc.components.correlation import Correlation, axes_of, curve_of
from spmcmc.components.parameters import IMPLIED, Parameter, Parameters, prior_table
from spmcmc.components.regression import Regression
from spmcmc.models.selection.batches import Batch
from spmcmc.runtime.checks import Array, Indices

THETA = ("range", "variance", "noise_variance")  # in the order of the kernel


@dataclass(frozen=True)
class SelectionProblem:
    """A whole draw has, for each batch, a row of `parameters`, the selected sites and then −1s."""

    design: Array
    y: Array
    points: Array
    cov: Correlation
    sampled: Parameters
    batches: Sequence[Batch]
    rate: float

    @cached_property
    def parameters(self) -> Parameters:
        is_empty = bool(self.batches) and self.most == 0
        size = Parameter("n_selected", "effect", 0.0 if is_empty else IMPLIED, 0.0, 0.0)
        return Parameters([*self.sampled, size])

    def selected(self, draw: Array) -> Indices:
        """In one batch's part of a whole draw."""
        chosen = draw[len(self.parameters) :]
        return chosen[chosen >= 0].astype(np.intp)

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.design, self.y, self.sampled.named("coef"))

    @cached_property
    def axes(self) -> Array:
        return axes_of(self.cov, self.points)

    @property
    def n_responses(self) -> int:
        return max(len(batch.responses) for batch in self.batches)

    @property
    def most(self) -> int:
        """The largest subset: so far above the typical one that the prior all but rules it out."""
        return max(map(self._most, self.batches))

    def typical(self, batch: Batch) -> float:
        """Every subset of m has weight λᵐ/m!, so m is near √(λN), with a variance of half that."""
        candidates = len(self.y) - len(batch.responses)
        return min(math.sqrt(self.rate * candidates), candidates)

    def _most(self, batch: Batch) -> int:
        generous = math.ceil(1.5 * self.typical(batch)) + 30
        return min(generous, len(self.y) - len(batch.responses)) if self.rate else 0

    def kernel(self, batch: Batch, rng: np.random.Generator) -> Selection:
        return Selection(
            curve_of(self.cov),
            self.axes,
            self.regression.data,
            batch.responses,
            self.regression.kernel(),
            prior_table(self.sampled.named(*THETA)),
            self.rate,
            self._most(batch),
            20 + round(self.typical(batch) / 2),
            Variates(rng),
        )
