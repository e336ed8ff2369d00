"""Each site's fine-scale term ξ given all else: one log-concave density, laid on a grid.

The grid runs between the points where the log density is 18 below its peak. There the trapezoid
rule converges geometrically, and it copes with skewness better than Gauss–Hermite does.
"""

import numpy as np

from libc.math cimport M_PI, fabs, log, log1p, pow, sqrt
from libc.stddef cimport ptrdiff_t

from .likelihood cimport CURVATURE, SLOPE, VALUE, Likelihood


cdef extern from "families/curves.h" nogil:
    void exponentiate(ptrdiff_t n, const double* x, double* out)

cdef enum:
    NODES = 32
    CHUNK = 128  # sites at a time, so that the grid stays in cache

cdef double REACH = 6  # the sds of a normal density that give that drop


cdef class Quadrature:
    """Methods take y, each row's hidden value less ξ; σξ², which must be positive; and ν."""

    cdef Likelihood likelihood
    cdef const double* y
    cdef double fine
    cdef double[::1] trial, mode, peak, low, spacing
    cdef double[:, ::1] logs, densities

    def __init__(self, Likelihood likelihood not None):
        self.likelihood = likelihood
        self.trial, self.mode, self.peak, self.low, self.spacing = np.zeros((5, likelihood.sites))
        self.logs, self.densities = np.zeros((2, NODES, CHUNK))

    cdef int given(self, const double[::1] y, double fine, double shape) except -1:
        if y.shape[0] != self.likelihood.rows or not fine > 0:
            raise ValueError("y has the wrong length, or there is no fine-scale term")
        self.y, self.fine = &y[0], fine
        self.likelihood.set_shape(shape)
        return 0

    def integrate(self, const double[::1] y, double fine, double shape):
        """With ξ integrated out, each site's log likelihood and each row's mean slope and
        curvature; then the mode of each ξ."""
        self.given(y, fine, shape)
        cdef Likelihood rows = self.likelihood
        logs, means = np.zeros(rows.sites), np.zeros((2, rows.rows))
        cdef double[::1] totals = logs
        cdef double[:, ::1] sums = means
        cdef Py_ssize_t first = 0, last, i, k, s
        cdef double density
        with nogil:
            while first < rows.sites:
                last = min(first + CHUNK, rows.sites)
                self.lay_grid(first, last)
                for k in range(NODES):
                    self.visit(k, first, last)
                    for s in range(first, last):
                        totals[s] += self.densities[k, s - first]
                    for i in range(rows.starts[first], rows.starts[last]):
                        density = self.densities[k, rows.site_of_row[i] - first]
                        sums[0, i] += density * rows.by_row[SLOPE, i]
                        sums[1, i] += density * rows.by_row[CURVATURE, i]
                for i in range(rows.starts[first], rows.starts[last]):
                    sums[0, i] /= totals[rows.site_of_row[i]]
                    sums[1, i] /= totals[rows.site_of_row[i]]
                for s in range(first, last):
                    density = self.spacing[s] / sqrt(2 * M_PI * fine * rows.spreads[s])
                    totals[s] = self.peak[s] + log(totals[s] * density)
                first = last
        return logs, means[0], means[1], np.array(self.mode)

    def quantiles(self, const double[::1] y, double fine, double shape, const double[:, :] levels):
        """Of each site's ξ (axis 0), at its own probabilities (axis 1)."""
        self.given(y, fine, shape)
        if levels.shape[0] != self.likelihood.sites:
            raise ValueError("the arrays' shapes disagree")
        result = np.empty((levels.shape[0], levels.shape[1]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t first = 0, last, j, k, s
        cdef double masses[NODES]
        with nogil:
            while first < levels.shape[0]:
                last = min(first + CHUNK, levels.shape[0])
                self.lay_grid(first, last)
                for k in range(NODES):
                    self.visit(k, first, last)
                for s in range(first, last):
                    self.accumulate(s - first, masses)
                    for j in range(levels.shape[1]):
                        out[s, j] = self.low[s] + self.spacing[s] * self.position(
                            s - first, masses, levels[s, j]
                        )
                first = last
        return result

    cdef void accumulate(self, Py_ssize_t s, double* masses) noexcept nogil:
        """Up to each node, taking the log density as linear between nodes."""
        cdef Py_ssize_t k
        cdef double rise
        masses[0] = 0
        for k in range(1, NODES):
            rise = self.logs[k, s] - self.logs[k - 1, s]
            masses[k] = masses[k - 1] + (
                (self.densities[k, s] - self.densities[k - 1, s]) / rise if fabs(rise) > 1e-8
                else self.densities[k, s]
            )

    cdef double position(self, Py_ssize_t s, const double* masses, double level) noexcept nogil:
        cdef Py_ssize_t k = 0, step = NODES // 2
        cdef double mass = level * masses[NODES - 1]
        while step:
            k += step * (masses[k + step] < mass)
            step //= 2
        k = min(k, NODES - 2)
        cdef double rise = self.logs[k + 1, s] - self.logs[k, s]
        cdef double flat = (mass - masses[k]) / (self.densities[k, s] + 1e-300)
        if fabs(rise) > 1e-8:
            flat = log1p(max(rise * flat, -1.0)) / rise
        return k + min(flat, 1.0)

    cdef void visit(self, Py_ssize_t node, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t s
        for s in range(first, last):
            self.trial[s] = self.low[s] + node * self.spacing[s]
        self.likelihood.evaluate(first, last, self.y, &self.trial[0])
        for s in range(first, last):
            self.logs[node, s - first] = self.log_density(s) - self.peak[s]
        exponentiate(last - first, &self.logs[node, 0], &self.densities[node, 0])

    cdef inline double precision(self, Py_ssize_t s) noexcept nogil:
        return 1 / (self.fine * self.likelihood.spreads[s])

    cdef inline double log_density(self, Py_ssize_t s) noexcept nogil:
        cdef double x = self.trial[s]
        return self.likelihood.by_site[VALUE, s] - 0.5 * x * x * self.precision(s)

    cdef inline double slope(self, Py_ssize_t s) noexcept nogil:
        return self.likelihood.by_site[SLOPE, s] - self.trial[s] * self.precision(s)

    cdef void lay_grid(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t s
        self.find_modes(first, last)
        for s in range(first, last):
            self.trial[s] = self.mode[s] - REACH * self.spacing[s]
        self.find_ends(first, last)
        for s in range(first, last):
            self.low[s], self.trial[s] = self.trial[s], self.mode[s] + REACH * self.spacing[s]
        self.find_ends(first, last)
        for s in range(first, last):
            self.spacing[s] = (self.trial[s] - self.low[s]) / (NODES - 1)

    cdef void find_modes(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """By Newton's method, with steps too short to overshoot. Leaves the sds in `spacing`."""
        cdef Py_ssize_t s
        cdef double curvature, step, worst
        cdef int _iteration
        for s in range(first, last):
            self.trial[s] = 0
        for _iteration in range(400):
            self.likelihood.evaluate(first, last, self.y, &self.trial[0])
            worst = 0
            for s in range(first, last):
                curvature = self.likelihood.by_site[CURVATURE, s] + self.precision(s)
                step = self.slope(s) / curvature
                worst = max(worst, step * step * curvature)
                self.mode[s], self.peak[s] = self.trial[s], self.log_density(s)
                self.spacing[s] = curvature
                self.trial[s] += min(max(step, -1.0), 1.0)
            if worst < 1e-8:
                break
        for s in range(first, last):
            self.spacing[s] = 1 / sqrt(self.spacing[s])

    cdef void find_ends(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Move each trial, taking the drop as locally a power of the distance from the mode."""
        cdef Py_ssize_t s
        cdef double drop, distance, factor, wanted = 0.5 * REACH * REACH
        cdef bint moved
        cdef int _iteration
        for _iteration in range(20):
            self.likelihood.evaluate(first, last, self.y, &self.trial[0])
            moved = False
            for s in range(first, last):
                drop, distance = self.peak[s] - self.log_density(s), self.trial[s] - self.mode[s]
                if not 0.85 * wanted < drop < 1.5 * wanted:
                    factor = pow(wanted / drop, drop / fabs(distance * self.slope(s)))
                    factor = (min(factor, 4.0) if factor > 0.2 else 0.2) if drop > 0 else 4.0
                    self.trial[s], moved = self.mode[s] + distance * factor, True
            if not moved:
                break
