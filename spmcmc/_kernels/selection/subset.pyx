"""The Cholesky factor L of a changing subset's covariance, and its whitened data L⁻¹[X y].

Both have a row for each member. A member joins or leaves in O(m²), and changes the cross products
of the whitened data by rank one. Methods add `sign` times their change to the lower triangle of
`gram`, and return `sign` times the change in the log determinant.
"""

import numpy as np

from libc.math cimport NAN, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg cimport cython_blas, cython_lapack

from ..core.blas cimport axpy, blas_int, dot


cdef class Subset:
    def __init__(self, Py_ssize_t capacity, Py_ssize_t columns):
        self.capacity, self.columns = capacity, columns
        self.factor, self.whitened = np.zeros((capacity, capacity)), np.zeros((capacity, columns))
        self.work, self.cosines, self.sines = np.zeros((3, capacity + columns))

    cdef bint factorise(self, Py_ssize_t size) noexcept nogil:
        """From the covariances in `factor` and the data in `whitened`."""
        cdef blas_int m = size, stride = self.capacity, columns = self.columns, info = 0
        cdef double unit = 1
        self.size = size
        if size:  # to LAPACK, rows of a lower triangle are columns of an upper one
            cython_lapack.dpotrf("U", &m, &self.factor[0, 0], &stride, &info)
            cython_blas.dtrsm(
                "R", "U", "N", "N", &columns, &m, &unit, &self.factor[0, 0], &stride,
                &self.whitened[0, 0], &columns,
            )
        return info == 0

    cdef double add_to(self, double sign, double* gram) noexcept nogil:
        """The change from the empty subset to this one."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            add_outer(self.columns, sign, &self.whitened[i, 0], gram)
            total += log(self.factor[i, i])
        return 2 * sign * total

    cdef double append(self, double variance, double sign, double* gram) noexcept nogil:
        """Add the member whose covariances and data are in the next rows. NaN if that fails."""
        cdef blas_int m = self.size, stride = self.capacity, one = 1
        cdef Py_ssize_t i
        cdef double* row = &self.factor[m, 0]
        cdef double* data = &self.whitened[m, 0]
        cython_blas.dtrsv("U", "T", "N", &m, &self.factor[0, 0], &stride, row, &one)
        variance -= dot(m, row, row)
        self.size += 1
        if not variance > 0:
            return NAN
        row[m] = sqrt(variance)
        for i in range(m):
            axpy(self.columns, -row[i], &self.whitened[i, 0], data)
        for i in range(self.columns):
            data[i] /= row[m]
        add_outer(self.columns, sign, data, gram)
        return sign * log(variance)

    cdef double without(self, Py_ssize_t j, double sign, double* gram) noexcept nogil:
        """The change if member j left. With v = L⁻¹eⱼ, its precision given the rest is ‖v‖²."""
        cdef blas_int m = self.size - j, stride = self.capacity, one = 1
        cdef Py_ssize_t i
        cdef double* v = &self.work[0]
        cdef double* error = v + m
        memset(v, 0, (m + self.columns) * sizeof(double))
        v[0] = 1
        cython_blas.dtrsv("U", "T", "N", &m, &self.factor[j, j], &stride, v, &one)
        cdef double precision = dot(m, v, v)
        for i in range(m):
            axpy(self.columns, v[i], &self.whitened[j + i, 0], error)
        add_outer(self.columns, -sign / precision, error, gram)
        return sign * log(precision)

    cdef void remove(self, Py_ssize_t j) noexcept nogil:
        """Move the later rows up, and rotate neighbouring columns until L is triangular again."""
        cdef Py_ssize_t i, k
        cdef double left, right, length
        cdef double* row
        cdef double* below
        self.size -= 1
        for i in range(j, self.size):
            row, below = &self.factor[i, 0], &self.factor[i + 1, 0]
            memcpy(row, below, j * sizeof(double))
            left = below[j]
            for k in range(j, i):
                row[k] = self.cosines[k] * left + self.sines[k] * below[k + 1]
                left = self.cosines[k] * below[k + 1] - self.sines[k] * left
            row[i] = length = sqrt(left * left + below[i + 1] * below[i + 1])
            self.cosines[i], self.sines[i] = left / length, below[i + 1] / length
            for k in range(self.columns):
                left, right = self.whitened[i, k], self.whitened[i + 1, k]
                self.whitened[i, k] = self.cosines[i] * left + self.sines[i] * right
                self.whitened[i + 1, k] = self.cosines[i] * right - self.sines[i] * left


cdef void add_outer(Py_ssize_t n, double scale, const double* x, double* gram) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        axpy(i + 1, scale * x[i], x, gram + i * n)
