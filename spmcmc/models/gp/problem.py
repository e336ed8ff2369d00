"""A Gaussian-process model as plain arrays, and the decompositions that its chains share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmcmc._kernels.correlation import Curve, packed_distances
from spmcmc._kernels.gp_marginal import DenseMarginal, DiagonalMarginal, Marginal
from spmcmc.correlation import Correlation, Ranged
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import Array
from spmcmc.models.parameters import Parameter, prior_table


@dataclass(frozen=True)
class Process:
    """The spatially varying part of one coefficient."""

    term: str
    column: int
    cov: Correlation  # with its range, if that is fixed

    @cached_property
    def curve(self) -> Curve:
        return self.cov._curve()

    @property
    def samples_range(self) -> bool:
        return isinstance(self.cov, Ranged) and self.cov.range is None


@dataclass(frozen=True)
class Problem:
    """A row of parameters is: coefficients, process variances, ranges, noise variance."""

    design: Array
    y: Array
    points: Array
    processes: Sequence[Process]
    parameters: Sequence[Parameter]

    def split(self, row: Array) -> tuple[Array, Array, Array, float]:
        q, p = self.design.shape[1], len(self.processes)
        return row[:q], row[q : q + p], row[q + p : -1], float(row[-1])

    @cached_property
    def data(self) -> Array:
        return np.asfortranarray(np.column_stack([self.design, self.y]))

    @cached_property
    def loadings(self) -> Array:
        """Row k is the covariate that process k multiplies."""
        return self.loadings_of(self.design)

    def loadings_of(self, design: Array) -> Array:
        return np.ascontiguousarray(design.T[[process.column for process in self.processes]])

    def axes_of(self, points: Array) -> list[Array]:
        return [process.cov._axes(points) for process in self.processes]

    @cached_property
    def axes(self) -> list[Array]:
        return self.axes_of(self.points)

    @cached_property
    def distances(self) -> list[Array]:
        shapes = [(process.cov.ratio, process.cov.angle) for process in self.processes]
        shared = {shape: packed_distances(self.axes[shapes.index(shape)]) for shape in set(shapes)}
        return [shared[shape] for shape in shapes]

    @property
    def is_diagonal(self) -> bool:
        """Whether one rotation makes Σ diagonal at every value of the parameters."""
        return len(self.processes) <= 1 and not any(p.samples_range for p in self.processes)

    @cached_property
    def eigenbasis(self) -> tuple[Array, Array]:
        """The eigenvalues of D R D, and [X y] rotated onto its eigenvectors."""
        if not self.processes:
            return np.zeros(len(self.y)), self.data
        covariance = self.processes[0].cov.matrix(self.points)
        covariance *= np.outer(self.loadings[0], self.loadings[0])
        with serial_blas():
            eigenvalues, vectors = np.linalg.eigh(covariance)
            return np.maximum(eigenvalues, 0), np.asfortranarray(vectors.T @ self.data)

    def marginal(self) -> Marginal:
        """The quickest marginal likelihood, with work arrays for one thread."""
        if not self.is_diagonal:
            return self.dense_marginal()
        eigenvalues, data = self.eigenbasis
        priors = prior_table(self.parameters)
        return DiagonalMarginal(data, priors, len(self.processes), eigenvalues)

    def dense_marginal(self) -> DenseMarginal:
        curves = [process.curve for process in self.processes]
        priors = prior_table(self.parameters)
        return DenseMarginal(self.data, priors, curves, self.distances, self.loadings)

    def not_factorised(self, row: Array) -> np.linalg.LinAlgError:
        where = ", ".join(
            f"{parameter.label} = {value:.4g}"
            for parameter, value in zip(self.parameters, row, strict=True)
            if parameter.role != "coefficient" and not np.isnan(value)
        )
        return np.linalg.LinAlgError(
            f"The covariance matrix of the observations cannot be factorised at {where}. Try a "
            "larger noise_variance, a shorter range, or a rougher family such as sp.Exponential()."
        )
