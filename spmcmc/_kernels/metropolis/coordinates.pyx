"""Coordinates for variances and ranges in which their posterior is close to normal.

On the log scale, two variances that explain the same variation trace a boomerang, with a long arm
where either vanishes. So when all the variances are free and unbounded, they are written as

    variance = scale · typical · share,

with shares that sum to one, broken off in turn as sin²(π/2 · Φ(u)). Half-normal priors on the
standard deviations would make each such u about standard normal, and a share near zero is no
longer far away. The first coordinate is left for the owner to turn into the scale. Every other
parameter is its logarithm or logit, standardised by its prior.
"""

from statistics import NormalDist

import numpy as np

from libc.math cimport M_PI_2, M_SQRT1_2, atan2, erfc, exp, log, sin, sqrt

from ..core.priors cimport (
    FIXED,
    HALF_STUDENT_T,
    INVERSE_GAMMA,
    LOG_NORMAL,
    UNIFORM,
    UNIFORM_SD,
    Prior,
    PriorTable,
    constrain,
    log_prior,
    unconstrain,
)

cdef double WIDEST = 3  # a vaguer prior says nothing of where to look


cdef (double, double) centre_and_spread(const Prior* prior) noexcept:
    cdef double centre = 0, spread = 1.8  # of a logistic distribution
    if prior.kind == LOG_NORMAL:
        centre, spread = prior.a, prior.b
    elif prior.kind == INVERSE_GAMMA:
        centre, spread = log(prior.b / prior.a), sqrt((1 + 0.5 / prior.a) / prior.a)
    elif prior.kind == HALF_STUDENT_T:
        centre, spread = min(2 * log(prior.b), log(prior.typical)), 2.2
    return (centre, spread) if spread < WIDEST else (log(prior.typical), WIDEST)


cdef class Coordinates:
    """For the free ones among the `variances` and `others`, which are rows of `priors`."""

    def __init__(self, PriorTable priors not None, variances, others):
        cdef Py_ssize_t i
        if not all([0 <= i < priors.size for i in (*variances, *others)]):
            raise IndexError("a column names no parameter")
        self.priors = priors
        self.has_scale = len(variances) > 0 and not any(
            [priors.rows[i].kind in (FIXED, UNIFORM, UNIFORM_SD) for i in variances]
        )
        self.n_shared = len(variances) if self.has_scale else 0
        free = [i for i in (*variances, *others) if priors.rows[i].kind != FIXED]
        self.columns, self.dimension = np.array(free, dtype=np.intp), len(free)
        self.centres, self.spreads = np.zeros((2, self.dimension))
        for i in range(self.n_shared, self.dimension):
            self.centres[i], self.spreads[i] = centre_and_spread(&priors.rows[self.columns[i]])

    cdef double place(self, const double* u, double* values) noexcept nogil:
        """Write the parameters at a scale of one. Return their part of the log prior of u."""
        cdef Py_ssize_t i
        cdef double x, taken, left, remaining = 1, total = 0
        cdef Prior* prior
        for i in range(self.dimension):
            prior = &self.priors.rows[self.columns[i]]
            if i >= self.n_shared:
                x = self.centres[i] + self.spreads[i] * u[i]
                values[self.columns[i]] = constrain(prior, x)
                total += log_prior(prior, x)
            elif i == self.n_shared - 1:
                values[self.columns[i]] = prior.typical * remaining
            else:
                x = u[i + 1] * M_SQRT1_2
                taken, left = sin(M_PI_2 * 0.5 * erfc(-x)), sin(M_PI_2 * 0.5 * erfc(x))
                values[self.columns[i]] = prior.typical * remaining * taken * taken
                remaining *= left * left
                total -= x * x + log(taken * left)
        return total

    cdef double apply_scale(self, double log_scale, double* values) noexcept nogil:
        """Multiply the variances that `place` wrote. Return the rest of the log prior."""
        cdef Py_ssize_t i, column
        cdef double total = 0, scale = exp(log_scale)
        for i in range(self.n_shared):
            column = self.columns[i]
            values[column] *= scale
            total += log_prior(&self.priors.rows[column], log(values[column]))
        return total

    cdef object locate(self, const double[::1] values):
        """The inverse of `place`."""
        cdef Py_ssize_t i
        cdef double value, later = 0
        cdef Prior* prior
        if values.shape[0] != self.priors.size:
            raise ValueError("values has the wrong length")
        u = np.zeros(self.dimension)
        for i in reversed(range(self.dimension)):
            prior, value = &self.priors.rows[self.columns[i]], values[self.columns[i]]
            if i >= self.n_shared:
                u[i] = (unconstrain(prior, value) - self.centres[i]) / self.spreads[i]
                continue
            value /= prior.typical
            if i < self.n_shared - 1:  # from the smaller angle, which keeps its precision
                angle = atan2(sqrt(min(value, later)), sqrt(max(value, later)))
                tail = NormalDist().inv_cdf(max(angle / M_PI_2, 1e-100))
                u[i + 1] = tail if value < later else -tail
            later += value
        return u
