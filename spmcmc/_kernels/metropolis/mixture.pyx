"""Mixtures of multivariate t distributions, as proposals. Factors are lower and row-major."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset

from ..core.blas cimport axpy, dot
from ..core.correlation cimport fill_exponential
from ..core.variates cimport Variates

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

    cdef const double* ellipse(
        self, const double* u, double* other, Variates variates
    ) noexcept nogil:
        """Draw which normal distribution u came from, and then `other` from it. Return its mean."""
        cdef Py_ssize_t k = -1, d = self.dimension
        cdef double squared = 0, left = variates.uniform() * self.density(u)
        while k < 0 or left > 0 and k < self.size - 1:
            k += 1
            squared = distance_squared(
                d, u, &self.means[k, 0], &self.factors[k, 0, 0], &self.work[0]
            )
            left -= self.heights[k] * half_power(DEGREES / (DEGREES + squared), DEGREES + d)
        cdef double scale = sqrt(0.5 * (DEGREES + squared) / variates.gamma(0.5 * (DEGREES + d)))
        scatter(d, &self.means[k, 0], &self.factors[k, 0, 0], scale, other, variates)
        return &self.means[k, 0]

    cdef void draw(self, double* u, Variates variates) noexcept nogil:
        cdef Py_ssize_t k = 0
        cdef double left = variates.uniform() - self.weights[0]
        while left > 0 and k < self.size - 1:
            k += 1
            left -= self.weights[k]
        cdef double scale = sqrt(0.5 * DEGREES / variates.gamma(0.5 * DEGREES))
        scatter(self.dimension, &self.means[k, 0], &self.factors[k, 0, 0], scale, u, variates)

    def fill(self, double[:, ::1] points, Variates variates not None):
        """Write a draw in each row."""
        cdef Py_ssize_t i
        if points.shape[1] != self.dimension:
            raise ValueError("the arrays' shapes disagree")
        for i in range(points.shape[0]):
            self.draw(&points[i, 0], variates)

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
    points, const double[::1] counts, starts, const double[:, ::1] overall, double shrinkage,
    int iterations,
):
    """EM for points that each stand for `counts` observations, from the means in `starts`.

    Each covariance is shrunk towards `overall` as if by `shrinkage` further observations, so that
    none collapses onto a few points. Returns weights, means and factors.
    """
    cdef const double[:, ::1] axes = np.ascontiguousarray(points.T)  # so that the loops vectorise
    cdef Py_ssize_t a, b, i, k, n = axes.shape[1], d = axes.shape[0], size = len(starts)
    if (
        counts.shape[0] != n or starts.shape != (size, d) or np.shape(overall) != (d, d)
        or not min(n, d, size)
    ):
        raise ValueError("the arrays' shapes disagree")
    results = np.ones(size), np.array(starts, order="C"), np.tile(np.tril(overall), (size, 1, 1))
    cdef double[::1] totals = results[0], heights = np.empty(size), by_point = np.empty(n)
    cdef double[:, ::1] means = results[1], shares = np.empty((size, n)), gaps = np.empty((d, n))
    cdef double[:, :, ::1] factors = results[2]
    cdef double* work = &by_point[0]
    cdef double* share
    cdef int iteration
    with nogil:
        for iteration in range(iterations + 1):
            for k in range(size):
                heights[k] = totals[k] / factorise(d, &factors[k, 0, 0])
            if iteration == iterations:
                break
            for k in range(size):
                all_distances(n, d, &axes[0, 0], &means[k, 0], &factors[k, 0, 0], &gaps[0, 0], work)
                fill_exponential(n, work, 0.5, 0, 0, &shares[k, 0])
            for i in range(n):
                work[i] = TINY
            for k in range(size):
                axpy(n, heights[k], &shares[k, 0], work)
            for i in range(n):
                work[i] = counts[i] / work[i]
            for k in range(size):
                share = &shares[k, 0]
                totals[k] = TINY + heights[k] * dot(n, share, work)
                for i in range(n):
                    share[i] *= heights[k] * work[i]
            for k in range(size):
                share = &shares[k, 0]
                for a in range(d):
                    means[k, a] = dot(n, share, &axes[a, 0]) / totals[k]
                    subtract(n, &axes[a, 0], means[k, a], &gaps[a, 0])
                    for i in range(n):
                        work[i] = share[i] * gaps[a, i]
                    for b in range(a + 1):
                        factors[k, a, b] = (
                            shrinkage * overall[a, b] + dot(n, work, &gaps[b, 0])
                        ) / (totals[k] + shrinkage)
    return results[0] / results[0].sum(), results[1], results[2]


cdef inline void subtract(Py_ssize_t n, const double* x, double value, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i] - value


cdef void all_distances(
    Py_ssize_t n, Py_ssize_t d, const double* axes, const double* centre, const double* factor,
    double* whitened, double* out,
) noexcept nogil:
    """`distance_squared` for n points, given an axis at a time."""
    cdef Py_ssize_t a, b, i
    cdef double scale
    cdef double* row
    memset(out, 0, n * sizeof(double))
    for a in range(d):
        row, scale = whitened + a * n, 1 / factor[a * d + a]
        subtract(n, axes + a * n, centre[a], row)
        for b in range(a):
            axpy(n, -factor[a * d + b], whitened + b * n, row)
        for i in range(n):
            row[i] *= scale
            out[i] += row[i] * row[i]
