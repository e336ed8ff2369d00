"""Random intercepts u ~ N(0, D), integrated out of y ~ N(Xθ + Zu, Σ).

With A = ZᵀΣ⁻¹Z + D⁻¹ = C Cᵀ and B = C⁻¹ZᵀΣ⁻¹[X y], they take BᵀB from the cross products of
[X y], and add log|A| + log|D| to the log determinant. So a solver need never see them in Σ.
"""

import numpy as np

from libc.math cimport NAN, log, sqrt
from libc.string cimport memcpy

from ..core.blas cimport cholesky, gemm, gram, solve_lower, solve_lower_transposed
from ..core.variates cimport Variates
from .slots cimport Slots


cdef class Groups:
    """A solver fills the lower triangle of `gram` with ZᵀΣ⁻¹Z, and `cross` with ZᵀΣ⁻¹[X y]."""

    def __init__(self, Slots slots not None):
        self.slots, self.size = slots, slots.group_effect.shape[0]
        self.gram = np.zeros((self.size, self.size), order="F")
        self.cross = np.zeros((self.size, slots.q + 1), order="F")
        self.current_gram, self.current_cross = self.gram.copy_fortran(), self.cross.copy_fortran()
        self.work = np.zeros(max(self.size, slots.q + 1))

    cdef void gather(self, Py_ssize_t n, const double* whitened) noexcept nogil:
        """Fill them from the n rows of L⁻¹[X y Z]."""
        cdef Py_ssize_t columns = self.slots.q + 1
        cdef const double* z = whitened + n * columns
        gram(n, self.size, z, &self.gram[0, 0])
        gemm(True, self.size, columns, n, 1, z, whitened, 0, &self.cross[0, 0])

    cdef double eliminate(self, const double* values) noexcept nogil:
        """Turn them into C and B. Return log|A| + log|D|, or NaN."""
        cdef Py_ssize_t g
        cdef double total = 0
        for g in range(self.size):
            self.gram[g, g] += 1 / values[self.slots.variance_of_effect[g]]
        if not cholesky(self.size, &self.gram[0, 0]):
            return NAN
        for g in range(self.size):
            total += log(self.gram[g, g] ** 2 * values[self.slots.variance_of_effect[g]])
        solve_lower(self.size, self.slots.q + 1, &self.gram[0, 0], &self.cross[0, 0], self.size)
        self.sd_scale = 1
        return total

    cdef bint downdate(
        self, Py_ssize_t side, const Py_ssize_t* columns, double* triangle
    ) noexcept nogil:
        """TᵀT −= BᵀB for these columns of B, a row at a time. T is upper, and stored by row."""
        cdef Py_ssize_t g, a, b
        cdef double sine, cosine
        cdef double* v = &self.work[0]
        cdef double* row
        for g in range(self.size):
            for a in range(side):
                v[a] = self.cross[g, columns[a]]
            for a in range(side):
                row = triangle + a * side
                sine = v[a] / row[a]
                if not sine * sine < 1:
                    return False
                cosine = sqrt((1 - sine) * (1 + sine))
                row[a] *= cosine
                for b in range(a + 1, side):
                    row[b] = (row[b] - sine * v[b]) / cosine
                    v[b] = cosine * v[b] - sine * row[b]
        return True

    cdef void accept(self) noexcept nogil:
        cdef size_t column = self.size * sizeof(double)
        memcpy(&self.current_gram[0, 0], &self.gram[0, 0], self.size * column)
        memcpy(&self.current_cross[0, 0], &self.cross[0, 0], (self.slots.q + 1) * column)
        self.current_sd_scale = self.sd_scale

    cdef void record(self, double* row, Variates variates) noexcept nogil:
        # u = C⁻ᵀ(B (−θ, 1) + z), where the owner has taken the fixed θ out of B's last column
        cdef Py_ssize_t g, j, q = self.slots.q
        for g in range(self.size):
            self.work[g] = self.current_cross[g, q] + self.current_sd_scale * variates.normal()
            for j in range(q):
                self.work[g] -= self.current_cross[g, j] * row[self.slots.coef[j]]
        solve_lower_transposed(self.size, 1, &self.current_gram[0, 0], self.size, &self.work[0])
        for g in range(self.size):
            row[self.slots.group_effect[g]] = self.work[g]
