"""The likelihood of Gaussian data with their areal effects integrated out."""

import numpy as np

from libc.math cimport NAN, log, sqrt

from ..gp.marginal cimport Marginal
from .posterior cimport AreaLayout, AreaPosterior


cdef class AreaMarginal(Marginal):
    """With ŝ the effects' posterior mean given y, yᵀΣ⁻¹y = ‖y − Aŝ‖² / σε² + ‖Eŝ‖².

    So those two vectors, stacked, stand in for L⁻¹y. The layout has a node for each row.
    """

    cdef readonly AreaPosterior posterior
    cdef double[::1] precisions, state
    cdef double prior_root

    def __init__(self, data, slots, AreaLayout layout not None, double prior_root):
        super().__init__(data, slots)
        if (layout.nodes, layout.p) != (self.n, self.p):
            raise ValueError("the arrays' shapes disagree")
        self.posterior, self.prior_root = AreaPosterior(layout), prior_root
        self.precisions, self.state = np.zeros(self.n), np.zeros(layout.size)
        self.whitened = np.zeros((self.n + layout.edges, self.columns), order="F")

    cdef double whiten(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double noise = self.values[self.slots.noise_variance], scale = 1 / sqrt(noise)
        cdef double* state = &self.state[0]
        cdef double* column
        cdef const double* source
        for j in range(self.p):
            self.posterior.sds[j] = sqrt(self.values[self.slots.variance[j]])
        self.precisions[:] = 1 / noise
        if not self.posterior.condition(&self.precisions[0]):
            return NAN
        for j in range(self.columns):
            source, column = &self.data[0, j], &self.whitened[0, j]
            for i in range(self.n):
                column[i] = source[i] * self.precisions[i]
            self.posterior.gather(column, state)
            self.posterior.multiply(state)
            self.posterior.spread(state, column)
            for i in range(self.n):
                column[i] = scale * (source[i] - column[i])
            self.posterior.differences(state, column + self.n, 1)
        return self.n * log(noise) + 2 * (self.posterior.log_root - self.prior_root)
