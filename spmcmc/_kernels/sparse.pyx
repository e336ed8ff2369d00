"""Products with a sparse matrix A that has many more rows than columns."""

import numpy as np

from libc.string cimport memset


cdef class SparseRows:
    """From a SciPy CSR array. Threads may share one."""

    def __init__(self, matrix):
        matrix.check_format()
        matrix.sum_duplicates()
        self.rows, self.columns = matrix.shape
        self.starts = matrix.indptr.astype(np.intp)
        # A spare entry gives an empty matrix an address too.
        self.places = np.append(matrix.indices, 0).astype(np.intc)
        self.values = np.append(matrix.data, 0.0)

    cdef void multiply(self, const double* x, const double* offset, double* out) noexcept nogil:
        # out = offset + A x, in two sums so that each addition need not wait for the last
        cdef Py_ssize_t i, k = 0, stop
        cdef const int* places = &self.places[0]
        cdef const double* values = &self.values[0]
        cdef double even, odd
        for i in range(self.rows):
            even, odd, stop = 0 if offset == NULL else offset[i], 0, self.starts[i + 1]
            while k + 1 < stop:
                even += values[k] * x[places[k]]
                odd += values[k + 1] * x[places[k + 1]]
                k += 2
            if k < stop:
                even += values[k] * x[places[k]]
                k += 1
            out[i] = even + odd

    cdef void multiply_transposed(self, const double* y, double* out) noexcept nogil:
        # out = Aᵀ y
        cdef Py_ssize_t i, k
        cdef const int* places = &self.places[0]
        cdef const double* values = &self.values[0]
        cdef double own
        memset(out, 0, self.columns * sizeof(double))
        for i in range(self.rows):
            own = y[i]
            for k in range(self.starts[i], self.starts[i + 1]):
                out[places[k]] += own * values[k]

    def gram(self, const double[::1] weights):
        """Aᵀ diag(weights) A."""
        if weights.shape[0] != self.rows:
            raise ValueError("weights has the wrong length")
        result = np.zeros((self.columns, self.columns))
        cdef double[:, ::1] lower = result
        cdef Py_ssize_t i, j, k
        cdef double own
        cdef double* row
        with nogil:
            for i in range(self.rows):
                for j in range(self.starts[i], self.starts[i + 1]):
                    own, row = weights[i] * self.values[j], &lower[self.places[j], 0]
                    for k in range(self.starts[i], j + 1):
                        row[self.places[k]] += own * self.values[k]
        return result + np.tril(result, -1).T

    def quadratic_forms(self, const double[:, ::1] symmetric):
        """The diagonal of A M Aᵀ."""
        if symmetric.shape[0] != self.columns or symmetric.shape[1] != self.columns:
            raise ValueError("the arrays' shapes disagree")
        result = np.zeros(self.rows)
        cdef double[::1] forms = result
        cdef Py_ssize_t i, j, k
        cdef double inner
        cdef const double* row
        with nogil:
            for i in range(self.rows):
                for j in range(self.starts[i], self.starts[i + 1]):
                    row, inner = &symmetric[self.places[j], 0], 0
                    for k in range(self.starts[i], j):
                        inner += row[self.places[k]] * self.values[k]
                    forms[i] += self.values[j] * (2 * inner + row[self.places[j]] * self.values[j])
        return result
