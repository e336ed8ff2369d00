"""The Tweedie distribution with a power p between 1 and 2: a Poisson sum of gamma amounts.

A positive amount's density is a series over their number j (Dunn and Smyth 2005). Its terms make
a smooth bump, so those far from the top are dropped, and a wide bump is summed in strides.
"""

import numpy as np

from libc.math cimport INFINITY, exp, floor, lgamma, log, sqrt
from libc.stddef cimport ptrdiff_t

from .likelihood cimport CURVATURE, SLOPE, VALUE, Likelihood


cdef extern from "families/curves.h" nogil:
    void tweedie_curve(
        ptrdiff_t n, const double* y, const double* fine, double shift, double shape, double p,
        const double* a, const double* b, double* value, double* slope, double* curvature,
    )

cdef enum:
    TABULATED = 256

cdef double DEPTH = 30  # below the top term, in logarithms
cdef double MOST_AMOUNTS = 1e12  # beyond this, rounding would swamp the terms' differences


cdef class TweedieLikelihood(Likelihood):
    """A row's variance is unit² (mean / unit)^p / (ν · size), where p is `second`."""

    cdef const double[::1] amounts, sizes, log_amounts, log_sizes
    cdef double shift, alpha
    cdef double table[<int>TABULATED]
    cdef Py_ssize_t known

    def __init__(self, z, sizes, double unit, starts, spreads):
        if np.shape(z) != np.shape(sizes):
            raise ValueError("the arrays' shapes disagree")
        self.set_sites(len(z), starts, spreads)
        self.amounts, self.sizes, self.shift = z / unit, sizes, -log(unit)
        self.log_amounts, self.log_sizes = np.log(np.where(z > 0, z / unit, 1)), np.log(sizes)
        self.shape, self.second = 1, 1.5

    def log_constants(self, double shape):
        """What each row's log density has besides its value."""
        cdef Py_ssize_t i
        cdef double[::1] out = np.zeros(self.rows)
        self.shape = shape
        if not self.begin_series():
            raise ValueError("the power must lie between 1 and 2")
        for i in range(self.rows):
            if self.amounts[i] > 0:
                out[i] = self.log_series(i, log(shape)) - self.log_amounts[i] + self.shift
        return np.asarray(out)

    cdef void set_shape(self, double shape) noexcept nogil:
        self.shape = shape

    cdef void fill_rows(
        self, Py_ssize_t start, Py_ssize_t stop, const double* y, const double* fine
    ) noexcept nogil:
        tweedie_curve(
            stop - start, y + start, fine + start, self.shift, self.shape, self.second,
            &self.amounts[start], &self.sizes[start], &self.by_row[VALUE, start],
            &self.by_row[SLOPE, start], &self.by_row[CURVATURE, start],
        )

    cdef double normaliser(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0, log_shape = log(self.shape)
        if not self.begin_series():
            return -INFINITY
        for i in range(self.rows):
            if self.amounts[i] > 0:
                total += self.log_series(i, log_shape)
        return total

    cdef bint begin_series(self) noexcept nogil:
        self.alpha, self.known = (2 - self.second) / (self.second - 1), 1
        return 1 < self.second < 2

    cdef inline double log_divisor(self, double j) noexcept nogil:
        # log(j! Γ(jα))
        if j >= TABULATED:
            return lgamma(j + 1) + lgamma(j * self.alpha)
        while self.known <= j:
            self.table[self.known] = lgamma(self.known + 1) + lgamma(self.known * self.alpha)
            self.known += 1
        return self.table[<Py_ssize_t>j]

    cdef double log_series(self, Py_ssize_t i, double log_shape) noexcept nogil:
        cdef double p = self.second, alpha = self.alpha, precision = log_shape + self.log_sizes[i]
        cdef double log_peak = (2 - p) * self.log_amounts[i] + precision - log(2 - p)
        cdef double rate = (1 + alpha) * log_peak + alpha * log(alpha)
        cdef double peak = max(floor(exp(log_peak) + 0.5), 1.0), total = 1, j, term
        if not peak < MOST_AMOUNTS:
            return -INFINITY
        cdef double stride = max(floor(sqrt(peak / (1 + alpha)) / 1.5), 1.0)
        cdef double top = peak * rate - self.log_divisor(peak)
        cdef int side
        for side in range(-1, 2, 2):
            j, term = peak + side * stride, 0
            while j >= 1 and term > -DEPTH:
                term = j * rate - self.log_divisor(j) - top
                total += exp(term)
                j += side * stride
        return top + log(stride * total)
