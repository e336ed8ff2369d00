"""Products with a sparse matrix A that has many more rows than columns."""

import numpy as np

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset


cdef extern from "sre/tiles.h" nogil:
    void multiply_tiles(
        ptrdiff_t rows, const ptrdiff_t* starts, const int* places, const double* values,
        const double* x, const double* offset, double* out,
    )
    void gather_tiles(
        ptrdiff_t rows, const ptrdiff_t* starts, const int* places, const double* values,
        const double* y, double* sums,
    )


def _arrays(matrix):
    matrix.check_format()
    # A spare entry gives an empty matrix an address too.
    places, values = np.append(matrix.indices, 0).astype(np.intc), np.append(matrix.data, 0.0)
    return matrix.indptr.astype(np.intp), places, values


cdef class TiledRows:
    """From a SciPy CSR array, best with neighbouring rows alike. Threads may share one."""

    def __init__(self, matrix):
        self.rows, self.columns = matrix.shape
        padded = matrix.copy()
        padded.resize(self.rows + (LANES - self.rows % LANES) % LANES, self.columns)
        self.starts, self.places, self.values = _arrays(
            padded.tobsr((LANES, 1)) if self.columns else padded
        )

    cdef void multiply(self, const double* x, const double* offset, double* out) noexcept nogil:
        # out = offset + A x
        cdef const ptrdiff_t* starts = <const ptrdiff_t*>&self.starts[0]
        multiply_tiles(self.rows, starts, &self.places[0], &self.values[0], x, offset, out)

    cdef void multiply_transposed(self, const double* y, double* out, double* work) noexcept nogil:
        # out = Aᵀ y, with LANES entries of work for each column
        cdef Py_ssize_t j, k
        cdef const ptrdiff_t* starts = <const ptrdiff_t*>&self.starts[0]
        memset(work, 0, LANES * self.columns * sizeof(double))
        gather_tiles(self.rows, starts, &self.places[0], &self.values[0], y, work)
        for k in range(self.columns):
            out[k] = 0
            for j in range(LANES):
                out[k] += work[LANES * k + j]


cdef class SparseRows:
    """From a SciPy CSR array. Threads may share one."""

    cdef Py_ssize_t rows, columns
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] places
    cdef const double[::1] values

    def __init__(self, matrix):
        matrix.sum_duplicates()
        self.rows, self.columns = matrix.shape
        self.starts, self.places, self.values = _arrays(matrix)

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
