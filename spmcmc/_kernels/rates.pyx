"""Convergence rates of Gibbs samplers for Gaussian targets (Roberts and Sahu 1997)."""

import numpy as np

from libc.math cimport NAN, hypot
from scipy.linalg.cython_lapack cimport dgeev, dsytrd

from .blas cimport blas_int, cholesky, cholesky_solve, dot, gemm, solve_lower
from .triangular cimport steady_cholesky


def sweep_rate(
    const double[::1, :] precision, const double[::1, :] directions,
    const Py_ssize_t[::1] sizes, const Py_ssize_t[::1] kept,
):
    """The rate of a sweep that redraws the state along each block of `directions` in turn.

    A step along the columns V takes the expected error e to (I − V (VᵀQV)⁻¹ VᵀQ) e, and the rate
    is the largest modulus among the eigenvalues of the product of these. The first step wipes out
    any coordinate that it spans, so those may be left out of `kept`. NaN if Q is singular.
    """
    cdef blas_int n = precision.shape[0], width = kept.shape[0], size, info = 0, one = 1
    cdef Py_ssize_t i, j, start = 0
    if (
        precision.shape[1] != n or directions.shape[0] != n or sizes.shape[0] == 0
        or np.asarray(sizes).min() < 1 or np.asarray(sizes).sum() != directions.shape[1]
        or (width > 0 and not 0 <= np.asarray(kept).min() <= np.asarray(kept).max() < n)
    ):
        raise ValueError("the arrays' shapes disagree")
    if width == 0:
        return 0.0
    cdef blas_int largest = np.asarray(sizes).max(), work_size = 40 * width
    cdef double[::1, :] error = np.zeros((n, width), order="F")
    cdef double[::1, :] pulled = np.empty((n, directions.shape[1]), order="F")
    cdef double[::1] block = np.empty(<Py_ssize_t>largest * largest)
    cdef double[::1] shift = np.empty(<Py_ssize_t>max(largest, width) * width)
    cdef double[::1] real = np.empty(width), imaginary = np.empty(width), work = np.empty(work_size)
    cdef double rate = 0
    with nogil:
        for j in range(width):
            error[kept[j], j] = 1
        gemm(
            False, n, directions.shape[1], n,
            1, &precision[0, 0], &directions[0, 0], 0, &pulled[0, 0],
        )
        for i in range(sizes.shape[0]):
            size = sizes[i]
            gemm(True, size, size, n, 1, &pulled[0, start], &directions[0, start], 0, &block[0])
            if not cholesky(size, &block[0]):
                info = 1
                break
            gemm(True, size, width, n, 1, &pulled[0, start], &error[0, 0], 0, &shift[0])
            cholesky_solve(size, width, &block[0], &shift[0])
            gemm(False, n, width, size, -1, &directions[0, start], &shift[0], 1, &error[0, 0])
            start += size
        if info == 0:
            for j in range(width):
                for i in range(width):
                    shift[j * width + i] = error[kept[i], j]
            dgeev(
                "N", "N", &width, &shift[0], &width, &real[0], &imaginary[0],
                NULL, &one, NULL, &one, &work[0], &work_size, &info,
            )
            for i in range(width):
                rate = max(rate, hypot(real[i], imaginary[i]))
    return rate if info == 0 else NAN


cdef class OneProcess:
    """The two quadratic forms behind every rate of one process, for many variance ratios at once.

    `loadings[j]` is the length of the covariate's values at site j. With A = diag(a) of those, the
    data's information about θ is aᵀ(I + δ A R A)⁻¹a. Reducing [0 aᵀ; a ARA] to tridiagonal form
    turns a into a multiple of the first axis, so each δ then costs one continued fraction.
    """

    cdef const double[::1] loadings
    cdef double[::1] matrix, diagonal, beside, work

    def __init__(self, const double[::1] loadings):
        cdef Py_ssize_t side = loadings.shape[0] + 1
        if side < 2:
            raise ValueError("there are no sites")
        self.loadings, self.matrix = loadings, np.empty(side * side)
        self.diagonal, self.beside = np.empty((2, side))
        self.work = np.empty(33 * side)

    def information(
        self, const double[::1] correlation, const double[::1] ratios, double[::1] out
    ):
        """Write xᵀΣ⁻¹x for each ratio, given R's packed lower triangle and σε² = 1."""
        cdef blas_int m = self.loadings.shape[0], side = m + 1, info = 0
        cdef blas_int work_size = 32 * side if m > 128 else 1  # blocking slows small matrices
        cdef Py_ssize_t i, j, start = 0
        cdef double pivot, link
        cdef double* a = &self.matrix[0]
        if correlation.shape[0] != <Py_ssize_t>m * side // 2 or out.shape[0] != ratios.shape[0]:
            raise ValueError("the arrays' shapes disagree")
        with nogil:
            a[0] = 0
            for j in range(m):
                a[j + 1] = self.loadings[j]
                for i in range(j, m):
                    a[(j + 1) * side + i + 1] = (
                        self.loadings[i] * self.loadings[j] * correlation[start + i - j]
                    )
                start += m - j
            dsytrd(
                "L", &side, a, &side, &self.diagonal[0], &self.beside[0],
                &self.work[0], &self.work[side], &work_size, &info,
            )
            for j in range(ratios.shape[0]):
                out[j] = 1 + ratios[j] * max(self.diagonal[m], 0.0)
            for i in range(m - 1, 0, -1):
                for j in range(ratios.shape[0]):
                    link = ratios[j] * self.beside[i]
                    pivot = 1 + ratios[j] * self.diagonal[i] - link * (link / out[j])
                    out[j] = max(pivot, 1.0)  # as it is without rounding, since I + δARA ⪰ I
            for j in range(ratios.shape[0]):
                out[j] = self.beside[0] * self.beside[0] / out[j]

    def independent_sites(self, const double[::1] correlation):
        """1ᵀR⁻¹1, which is how many independent sites these are worth, and R's jitter."""
        cdef blas_int j, m = self.loadings.shape[0]
        cdef double jitter
        if correlation.shape[0] != <Py_ssize_t>m * (m + 1) // 2:
            raise ValueError("the arrays' shapes disagree")
        with nogil:
            jitter = steady_cholesky(m, &correlation[0], &self.matrix[0])
            for j in range(m):
                self.work[j] = 1
            solve_lower(m, 1, &self.matrix[0], &self.work[0], m)
        return dot(m, &self.work[0], &self.work[0]), jitter
