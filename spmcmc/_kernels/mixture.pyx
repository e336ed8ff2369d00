"""Mixtures of multivariate t distributions, as proposals. Factors are lower and row-major."""

import numpy as np

from libc.math cimport exp, sqrt

from .variates cimport Variates

cdef int DEGREES = 10
cdef double TINY = 1e-300


cdef inline double distance_squared(
    Py_ssize_t d, const double* u, const double* centre, const double* factor, double* work
) noexcept nogil:
    # ‖L⁻¹(u − centre)‖²
    cdef Py_ssize_t i, j
    cdef double value, total = 0
    for i in range(d):
        value = u[i] - centre[i]
        for j in range(i):
            value -= factor[i * d + j] * work[j]
        work[i] = value / factor[i * d + i]
        total += work[i] * work[i]
    return total


cdef inline double half_power(double x, Py_ssize_t halves) noexcept nogil:
    # x^(halves / 2), for less than pow costs
    cdef double result = sqrt(x) if halves & 1 else 1
    while halves > 1:
        halves >>= 1
        if halves & 1:
            result *= x
        x *= x
    return result


cdef void scatter(
    Py_ssize_t d, const double* centre, const double* factor, double scale, double* u,
    Variates variates,
) noexcept nogil:
    # u = centre + scale · L z
    cdef Py_ssize_t i, j
    cdef double z
    for i in range(d):
        u[i] = centre[i]
    for j in range(d):
        z = scale * variates.normal()
        for i in range(j, d):
            u[i] += factor[i * d + j] * z


cdef class StudentMixture:
    """Weights that sum to one, and a mean and the factor of a scale matrix for each component."""

    def __init__(self, weights, means, factors):
        self.weights, self.means, self.factors = weights, means, factors
        self.size, self.dimension = means.shape
        if (
            means.size == 0 or weights.shape != (self.size,)
            or factors.shape != (self.size, self.dimension, self.dimension)
        ):
            raise ValueError("the arrays' shapes disagree")
        self.heights = weights / np.diagonal(factors, axis1=1, axis2=2).prod(axis=1)
        self.work = np.empty(self.dimension)

    cdef double density(self, const double* u) noexcept nogil:
        """Up to a constant that depends only on the dimension."""
        cdef Py_ssize_t k, d = self.dimension
        cdef double squared, total = TINY
        for k in range(self.size):
            squared = distance_squared(
                d, u, &self.means[k, 0], &self.factors[k, 0, 0], &self.work[0]
            )
            total += self.heights[k] * half_power(DEGREES / (DEGREES + squared), DEGREES + d)
        return total

    cdef void draw(self, double* u, Variates variates) noexcept nogil:
        cdef Py_ssize_t k = 0
        cdef double left = variates.uniform() - self.weights[0]
        while left > 0 and k < self.size - 1:
            k += 1
            left -= self.weights[k]
        cdef double scale = sqrt(0.5 * DEGREES / variates.gamma(0.5 * DEGREES))
        scatter(self.dimension, &self.means[k, 0], &self.factors[k, 0, 0], scale, u, variates)

    def densities(self, const double[:, ::1] points):
        if points.shape[1] != self.dimension:
            raise ValueError("the points have the wrong dimension")
        result = np.empty(points.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(points.shape[0]):
                out[i] = self.density(&points[i, 0])
        return result


cdef double factorise(Py_ssize_t d, double* a) noexcept nogil:
    """Cholesky in place, for matrices too small to repay a call to LAPACK. Return |L|."""
    cdef Py_ssize_t i, j, k
    cdef double determinant = 1
    for i in range(d):
        for j in range(i + 1):
            for k in range(j):
                a[i * d + j] -= a[i * d + k] * a[j * d + k]
            a[i * d + j] = sqrt(max(a[i * d + i], 1e-30)) if i == j else a[i * d + j] / a[j * d + j]
        determinant *= a[i * d + i]
    return determinant


def fit_normal_mixture(
    const double[:, ::1] points, const double[::1] counts, starts, const double[:, ::1] overall,
    double shrinkage, int iterations,
):
    """EM for points that each stand for `counts` observations, from the means in `starts`.

    Each covariance is shrunk towards `overall` as if by `shrinkage` further observations, so that
    none collapses onto a few points. Returns weights, means and factors.
    """
    cdef Py_ssize_t a, b, i, k, n = points.shape[0], d = points.shape[1], size = len(starts)
    if counts.shape[0] != n or starts.shape != (size, d) or np.shape(overall) != (d, d) or not d:
        raise ValueError("the arrays' shapes disagree")
    results = np.ones(size), np.array(starts, order="C"), np.tile(np.tril(overall), (size, 1, 1))
    cdef double[::1] totals = results[0], heights = np.empty(size), work = np.empty(d)
    cdef double[:, ::1] means = results[1], shares = np.empty((size, n))
    cdef double[:, :, ::1] factors = results[2]
    cdef double total, weighted
    cdef int iteration
    with nogil:
        for iteration in range(iterations + 1):
            for k in range(size):
                heights[k] = totals[k] / factorise(d, &factors[k, 0, 0])
            if iteration == iterations:
                break
            for i in range(n):
                total = TINY
                for k in range(size):
                    shares[k, i] = heights[k] * exp(-0.5 * distance_squared(
                        d, &points[i, 0], &means[k, 0], &factors[k, 0, 0], &work[0]
                    ))
                    total += shares[k, i]
                for k in range(size):
                    shares[k, i] *= counts[i] / total
            for k in range(size):
                totals[k] = TINY
                for i in range(n):
                    totals[k] += shares[k, i]
                for a in range(d):
                    weighted = 0
                    for i in range(n):
                        weighted += shares[k, i] * points[i, a]
                    means[k, a] = weighted / totals[k]
                    for b in range(a + 1):
                        weighted = shrinkage * overall[a, b]
                        for i in range(n):
                            weighted += shares[k, i] * (
                                (points[i, a] - means[k, a]) * (points[i, b] - means[k, b])
                            )
                        factors[k, a, b] = weighted / (totals[k] + shrinkage)
    return results[0] / results[0].sum(), results[1], results[2]
