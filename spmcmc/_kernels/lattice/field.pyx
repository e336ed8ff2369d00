"""The Markov random field z ~ N(0, σ² Q⁻¹) on a lattice: Park's (2012) equations (2.2) and (2.3).

A field is a flat array of the lattice's rows, inside a border of zeros two nodes wide. θ is the
horizontal, vertical and diagonal interactions, the range, σ² and the noise variance.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from ..core.blas cimport axpy, dot
from ..core.variates cimport Variates

SITES_PER_BLOCK = BLOCK


cdef class Lattice:
    """`height` and `width` are the spacings. Each of `tents` is a row, a column and a radius."""

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, double height, double width, tents):
        if min(rows, columns) < 3 or (rows + 4.0) * (columns + 4) >= 2.0 ** 31:
            raise ValueError("the lattice has the wrong shape")
        if tents.shape[1] != 3 or (tents < 0).any() or (tents[:, :2] >= (rows, columns)).any():
            raise ValueError("the arrays' shapes disagree")
        self.rows, self.columns, self.height, self.width = rows, columns, height, width
        self.stride, self.size = columns + 4, (rows + 4) * (columns + 4)
        self.row_cosines = 2 * np.cos(np.pi * np.arange(1, rows + 1) / (rows + 1))
        self.column_cosines = 2 * np.cos(np.pi * np.arange(1, columns + 1) / (columns + 1))
        self.tents, self.work = tents, np.zeros((4, max(rows, columns) + 4))

    cdef double log_determinant(self, const double* theta) noexcept nogil:
        cdef Py_ssize_t k, col, start, count
        cdef double level, slope, total = 0
        cdef double eigenvalues[BLOCK]
        for k in range(self.rows):
            level = 1 - theta[VERTICAL] * self.row_cosines[k]
            slope = theta[HORIZONTAL] + theta[DIAGONAL] * self.row_cosines[k]
            start = 0
            while start < self.columns:
                count = min(<Py_ssize_t>BLOCK, self.columns - start)
                for col in range(count):
                    eigenvalues[col] = level - slope * self.column_cosines[start + col]
                total += sum_logs(count, eigenvalues)
                start += count
        return total

    cdef void multiply(self, const double* theta, const double* z, double* out) noexcept nogil:
        cdef Py_ssize_t k, at
        for k in range(self.rows):
            at = node_at(self, k, 0)
            multiply_row(self.columns, self.stride, theta[0], theta[1], theta[2], z + at, out + at)

    cdef double energy(self, const double* theta, const double* z) noexcept nogil:
        # zᵀ Q z
        cdef Py_ssize_t k, at
        cdef double total = 0
        cdef double* product = &self.work[0, 0]
        for k in range(self.rows):
            at = node_at(self, k, 0)
            multiply_row(self.columns, self.stride, theta[0], theta[1], theta[2], z + at, product)
            total += dot(self.columns, product, z + at)
        return total

    cdef void move_tents(self, const double* theta, double* z, Variates variates) noexcept nogil:
        """Gibbs updates of z along tents t = a ⊗ b, which no site may depend on.

        In a wide gap, updates of single nodes would take its area in sweeps to move it as a whole.
        """
        cdef Py_ssize_t t, k, col, low, left, high, wide
        cdef double h = theta[HORIZONTAL], v = theta[VERTICAL], d = theta[DIAGONAL]
        cdef double pull, precision, step, beside, aa, asa
        cdef double* a = &self.work[0, 2]
        cdef double* b = &self.work[1, 2]
        cdef double* own = &self.work[2, 2]
        cdef double* other = &self.work[3, 2]
        cdef double* corner
        for t in range(self.tents.shape[0]):
            high = profile(self.tents[t, 0], self.tents[t, 2], self.rows, a, &low)
            wide = profile(self.tents[t, 1], self.tents[t, 2], self.columns, b, &left)
            corner = z + node_at(self, low, left)
            memset(own - 1, 0, (wide + 2) * sizeof(double))
            memset(other - 1, 0, (wide + 2) * sizeof(double))
            aa = asa = pull = precision = 0
            for k in range(-1, high + 1):
                beside = a[k - 1] + a[k + 1]
                axpy(wide + 2, a[k], corner + k * self.stride - 1, own - 1)
                axpy(wide + 2, beside, corner + k * self.stride - 1, other - 1)
                aa, asa = aa + a[k] * a[k], asa + a[k] * beside
            for col in range(-1, wide + 1):
                beside = b[col - 1] + b[col + 1]
                pull += own[col] * (b[col] - h * beside) - other[col] * (v * b[col] + d * beside)
                precision += b[col] * (aa * (b[col] - h * beside) - asa * (v * b[col] + d * beside))
            step = -pull / precision
            if variates is not None:
                step += sqrt(theta[VARIANCE] / precision) * variates.normal()
            for k in range(high):
                axpy(wide, step * a[k], b, corner + k * self.stride)

    def log_det(self, const double[::1] theta):
        """log |Q|."""
        if theta.shape[0] != PARAMETERS:
            raise ValueError("theta has the wrong length")
        return self.log_determinant(&theta[0])

    def times(self, const double[::1] theta, const double[::1] z):
        """Q z."""
        if theta.shape[0] != PARAMETERS or z.shape[0] != self.size:
            raise ValueError("the arrays' shapes disagree")
        cdef double[::1] out = np.zeros(self.size)
        self.multiply(&theta[0], &z[0], &out[0])
        return np.asarray(out)


cdef Py_ssize_t profile(
    Py_ssize_t centre, Py_ssize_t radius, Py_ssize_t length, double* out, Py_ssize_t* first
) noexcept nogil:
    """One side of a tent, cut off at the lattice's edges, with two zeros at each end."""
    first[0] = max(centre - radius + 1, 0)
    cdef Py_ssize_t j, count = max(min(centre + radius, length) - first[0], 0)
    for j in range(count):
        out[j] = radius - fabs(first[0] + j - centre)
    memset(out - 2, 0, 2 * sizeof(double))
    memset(out + count, 0, 2 * sizeof(double))
    return count
