"""Convergence rates of Gibbs samplers for Gaussian targets (Roberts and Sahu 1997)."""

import numpy as np

from libc.math cimport NAN, hypot
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgeev, dsytrd

from ..core.blas cimport blas_int, cholesky, cholesky_solve, dot, gemm, solve_lower
from ..core.correlation cimport Curve
from ..core.triangular cimport steady_cholesky


cdef extern from "gp/tridiagonal.h" nogil:
    enum: BATCH
    void reduce_small(Py_ssize_t, Py_ssize_t, double*, const double*, double*, double*, double*)

cdef Py_ssize_t SMALL = 200  # sites
# A least eigenvalue above this share of the trace is safe from the reduction's rounding.
cdef double WELL_CONDITIONED = 1e-6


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
    data's information about θ is aᵀ(I + δ A R A)⁻¹a, and 1ᵀR⁻¹1 = aᵀ(ARA)⁻¹a. Reducing ARA to a
    tridiagonal T, with a along its first axis, makes each of them one continued fraction.
    """

    cdef const double[::1] loadings, distances
    cdef double[::1] correlation, matrix, diagonal, beside, work
    cdef blas_int m, stride

    def __init__(self, const double[::1] loadings, const double[::1] distances):
        """`distances` is the packed lower triangle."""
        cdef Py_ssize_t m = loadings.shape[0]
        if m < 1 or distances.shape[0] != m * (m + 1) // 2:
            raise ValueError("the arrays' shapes disagree")
        self.m, self.stride = m, (m + BATCH) // BATCH * BATCH
        self.loadings, self.distances, self.correlation = loadings, distances, np.array(distances)
        self.matrix = np.zeros(self.stride * (m + 1))
        self.diagonal, self.beside = np.empty((2, m + 1))
        self.work = np.empty(33 * self.stride)

    def evaluate(
        self, Curve curve not None, double range_, const double[::1] ratios, double[::1] out
    ):
        """Write xᵀΣ⁻¹x for each ratio, with σε² = 1. Return 1ᵀR⁻¹1 and R's jitter."""
        cdef Py_ssize_t i, j
        cdef double pivot, link, worth, jitter = 0
        cdef const double* diagonal = &self.diagonal[1]
        if out.shape[0] != ratios.shape[0]:
            raise ValueError("the arrays' shapes disagree")
        with nogil:
            curve.fill(self.distances.shape[0], &self.distances[0], range_, &self.correlation[0])
            self.reduce()
            for j in range(ratios.shape[0]):
                out[j] = 1 + ratios[j] * max(diagonal[self.m - 1], 0.0)
            for i in range(self.m - 1, 0, -1):
                for j in range(ratios.shape[0]):
                    link = ratios[j] * self.beside[i]
                    pivot = 1 + ratios[j] * diagonal[i - 1] - link * (link / out[j])
                    out[j] = max(pivot, 1.0)  # as it is without rounding, since I + δARA ⪰ I
            for j in range(ratios.shape[0]):
                out[j] = self.beside[0] * self.beside[0] / out[j]

            if self.first_pivot(WELL_CONDITIONED * self.beside[0] * self.beside[0]) > 0:
                worth = self.beside[0] * self.beside[0] / self.first_pivot(0)
            else:
                jitter = steady_cholesky(self.m, &self.correlation[0], &self.matrix[0])
                for j in range(self.m):
                    self.work[j] = 1
                solve_lower(self.m, 1, &self.matrix[0], &self.work[0], self.m)
                worth = dot(self.m, &self.work[0], &self.work[0])
                memset(&self.matrix[0], 0, self.matrix.shape[0] * sizeof(double))
        return worth, jitter

    cdef void reduce(self) noexcept nogil:
        """That of [0 aᵀ; a ARA], whose `diagonal` and `beside` have T's from their second on."""
        cdef blas_int side = self.m + 1, work_size = 32 * self.stride, info = 0
        cdef Py_ssize_t i, j, m = self.m, stride = self.stride
        cdef bint is_small = m <= SMALL
        cdef double* a = &self.matrix[0 if is_small else stride + 1]
        cdef const double* correlation = &self.correlation[0]
        cdef const double* loadings = &self.loadings[0]
        for j in range(m):
            for i in range(j, m):
                a[j * stride + i] = loadings[i] * loadings[j] * correlation[i - j]
            for i in range(j + 1, m * is_small):
                a[i * stride + j] = a[j * stride + i]
            correlation += m - j
        if is_small:
            reduce_small(m, stride, a, loadings, &self.work[0], &self.diagonal[1], &self.beside[0])
            return
        self.matrix[0] = 0
        memcpy(&self.matrix[1], loadings, m * sizeof(double))
        dsytrd(
            "L", &side, &self.matrix[0], &self.stride, &self.diagonal[0], &self.beside[0],
            &self.work[0], &self.work[stride], &work_size, &info,
        )

    cdef double first_pivot(self, double shift) noexcept nogil:
        """Of T − shift · I, eliminating from its far end. Not positive unless that is definite."""
        cdef Py_ssize_t i
        cdef double pivot = self.diagonal[self.m] - shift
        for i in range(self.m - 1, 0, -1):
            if not pivot > 0:
                break
            pivot = self.diagonal[i] - shift - self.beside[i] * (self.beside[i] / pivot)
        return pivot
