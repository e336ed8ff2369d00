"""Normal or Student-t noise, on rows of which some may be only limits.

The t distribution is not log-concave. It is a normal one whose precision has a gamma multiple for
each row, and given those multiples it is.
"""

import numpy as np

from libc.math cimport INFINITY, exp, hypot, lgamma, log, log1p, sqrt

from ..core.priors cimport FIXED, Prior, log_prior_of_log
from ..core.slicing cimport slice_step
from ..core.variates cimport Variates
from .likelihood cimport CURVATURE, SLOPE, VALUE, Likelihood


cdef extern from "families/curves.h" nogil:
    void add_log_phi(
        double count, double u, double sign, double* value, double* slope, double* curvature
    )

FEWEST_DEGREES = 2.0  # so that the variance exists
cdef double fewest_degrees = FEWEST_DEGREES


cdef struct Errors:
    const Prior* prior
    const double* squares
    Py_ssize_t count


cdef double degrees_density(double x, void* context) noexcept nogil:
    """Of x = log(df − fewest), with the multiples integrated out."""
    cdef Errors* given = <Errors*>context
    cdef Py_ssize_t i
    cdef double df = fewest_degrees + exp(x), total = 0
    if not fewest_degrees < df < 1e8:
        return -INFINITY
    for i in range(given.count):
        total += log1p(given.squares[i] / df)
    return (
        log_prior_of_log(given.prior, df) + x - log(df) - 0.5 * (df + 1) * total
        + given.count * (lgamma(0.5 * (df + 1)) - lgamma(0.5 * df) - 0.5 * log(df))
    )


cdef double normal_above(double limit, Variates variates) noexcept nogil:
    """By rejection, in the tail from an exponential distribution (Robert 1995)."""
    cdef double x, rate = 0.5 * (limit + hypot(limit, 2))
    while True:
        if limit < 0:
            x = variates.normal()
            if x > limit:
                return x
        else:
            x = limit + variates.exponential() / rate
            if not variates.exponential() < 0.5 * (x - rate) * (x - rate):
                return x


cdef class NoiseLikelihood(Likelihood):
    """The shape is the noise variance, which `weights` multiply, and `second` is any df.

    A row's side is −1 if its true value is below z, 1 if it is above, and 0 if it is z.
    """

    cdef const double[::1] z, weights, sides
    cdef double[::1] squares
    cdef bint is_heavy
    cdef Py_ssize_t exact

    def __init__(self, z, weights, sides, bint is_heavy):
        if not np.shape(z) == np.shape(weights) == np.shape(sides):
            raise ValueError("the arrays' shapes disagree")
        self.set_sites(len(z), np.arange(len(z) + 1, dtype=np.intp), np.ones(len(z)))
        self.z, self.weights, self.sides, self.is_heavy = z, weights, sides, is_heavy
        self.squares, self.exact, self.shape = np.empty(len(z)), np.sum(sides == 0), 1
        self.largest_shape = INFINITY

    cdef void set_shape(self, double shape) noexcept nogil:
        self.shape = shape

    cdef double dispersion(self) noexcept nogil:
        return self.shape

    cdef double normaliser(self) noexcept nogil:
        return -0.5 * self.exact * log(self.shape)

    cdef void fill_rows(
        self, Py_ssize_t start, Py_ssize_t stop, const double* y, const double* fine
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double precision, error, root, value, slope, curvature
        for i in range(start, stop):
            precision = self.multiples[i] / (self.shape * self.weights[i])
            error = self.z[i] - y[i] - fine[i]
            value, slope, curvature = -0.5 * precision * error * error, precision * error, precision
            if self.sides[i] != 0:
                root, value, slope, curvature = self.sides[i] * sqrt(precision), 0, 0, 0
                add_log_phi(1, -root * error, root, &value, &slope, &curvature)
                curvature *= precision
            self.by_row[VALUE, i], self.by_row[SLOPE, i] = value, slope
            self.by_row[CURVATURE, i] = curvature

    cdef bint redraw(self, const double* y, const Prior* prior, Variates variates) noexcept nogil:
        cdef Py_ssize_t i
        cdef double error, root
        cdef Errors errors = Errors(prior, &self.squares[0], self.rows)
        if not self.is_heavy:
            return False
        for i in range(self.rows):
            error = (self.z[i] - y[i]) / sqrt(self.shape * self.weights[i])
            if self.sides[i] != 0:  # the value that the limit hides
                root = sqrt(self.multiples[i])
                error = normal_above(self.sides[i] * error * root, variates) / root
            self.squares[i] = error * error
        if prior.kind != FIXED:
            self.second = fewest_degrees + exp(
                slice_step(degrees_density, &errors, log(self.second - fewest_degrees), 4, variates)
            )
        for i in range(self.rows):
            self.multiples[i] = (
                2 * variates.gamma(0.5 * (self.second + 1)) / (self.second + self.squares[i])
            )
        return True
