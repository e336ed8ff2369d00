"""Cholesky factors, and algebra on them that releases the GIL so that it can run in threads."""

import numpy as np

from libc.math cimport NAN
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrmm
from scipy.linalg.cython_lapack cimport dpocon, dtrtri

from .blas cimport blas_int, cholesky

# Correlations are right to about 1e-14, so an eigenvalue below this times their number is noise.
cdef double RESOLUTION = 1e-14


cdef double steady_cholesky(blas_int n, const double* packed, double* factor) noexcept nogil:
    """Factorise a correlation matrix. Return the jitter that its diagonal needed, or NaN."""
    cdef Py_ssize_t j, start
    cdef blas_int info = 0
    cdef double jitter = 0, unit = 1, smallest = 0
    cdef double* work = <double*>malloc(4 * n * sizeof(double))
    while work != NULL and jitter < 1:
        start = 0
        for j in range(n):
            memcpy(factor + j * (n + 1), packed + start, (n - j) * sizeof(double))
            factor[j * (n + 1)] += jitter
            start += n - j
        if cholesky(n, factor):
            if jitter == 0:  # told that the norm is one, dpocon gives about the least eigenvalue
                dpocon(
                    "L", &n, factor, &n, &unit, &smallest, work, <blas_int*>(work + 3 * n), &info
                )
            if jitter > 0 or smallest > n * RESOLUTION:
                free(work)
                return jitter
        jitter = max(10 * jitter, n * RESOLUTION)
    free(work)
    return NAN


def correlation_root(const double[::1] packed, blas_int n):
    """L with L Lᵀ = R + jitter · I, and the jitter, from R's packed lower triangle."""
    if n < 1 or packed.shape[0] != <Py_ssize_t>n * (n + 1) // 2:
        raise ValueError("the arrays' shapes disagree")
    result = np.zeros((n, n), order="F")
    cdef double[::1, :] factor = result
    cdef double jitter
    with nogil:
        jitter = steady_cholesky(n, &packed[0], &factor[0, 0])
    return result, jitter


def invert_lower(double[::1, :] factor):
    """Replace a Cholesky factor L by L⁻¹."""
    cdef blas_int info = 0, n = factor.shape[0]
    if factor.shape[1] != n or n == 0:
        raise ValueError("the factor must be square")
    with nogil:
        dtrtri("L", "N", &n, &factor[0, 0], &n, &info)


def multiply_rows(const double[::1, :] lower, double[:, ::1] rows):
    """Replace each row x by lower · x."""
    cdef blas_int n = lower.shape[0], count = rows.shape[0]
    cdef double unit = 1
    if lower.shape[1] != n or rows.shape[1] != n:
        raise ValueError("the arrays' shapes disagree")
    if count and n:
        with nogil:
            dtrmm("L", "L", "N", "N", &n, &count, &unit, <double*>&lower[0, 0], &n, &rows[0, 0], &n)
