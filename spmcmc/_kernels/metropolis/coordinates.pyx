"""Coordinates for variances and ranges in which their posterior is close to normal.

On the log scale, two variances that explain the same variation trace a boomerang, with a long arm
where either vanishes. So when all the variances are free and unbounded, they are written as

    variance = scale · typical · share,

with shares that sum to one, broken off in turn as sin²(π/2 · Φ(u)). Half-normal priors on the
standard deviations would make each such u about standard normal, and a share near zero is no
longer far away. The first coordinate is left for the owner to turn into the scale. Every other
parameter is its logarithm or logit, standardised by its prior.

An angle that may go all the way round takes two coordinates, with its ratio. They are in proportion
to log(ratio) · (cos 2·angle, sin 2·angle), which has no seam at π and no singularity at isotropy.
The range's coordinate is then that of the geometric mean of the longest and shortest ranges.
"""

from statistics import NormalDist

import numpy as np

from libc.math cimport M_PI, M_PI_2, M_SQRT1_2, atan2, cos, erfc, exp, floor, log, log1p, sin, sqrt

from ..core.priors cimport (
    ANISOTROPY,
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
    log_prior_of_log,
    unconstrain,
)

cdef double WIDEST = 3  # a vaguer prior says nothing of where to look
cdef double TAILS = 1.4  # a t distribution is about this much wider than its scale
cdef enum:
    RATIO, ANGLE, RANGE


cdef (double, double) centre_and_spread(const Prior* prior) noexcept:
    cdef double centre = 0, spread = 1.8  # of a logistic distribution
    if prior.kind == LOG_NORMAL:
        centre, spread = prior.a, prior.b
    elif prior.kind == INVERSE_GAMMA:
        centre, spread = log(prior.b / prior.a), sqrt((1 + 0.5 / prior.a) / prior.a)
    elif prior.kind == ANISOTROPY:
        spread = TAILS * prior.a
    elif prior.kind == HALF_STUDENT_T:
        centre, spread = min(2 * log(prior.b), log(prior.typical)), 2.2
    return (centre, spread) if spread < WIDEST else (log(prior.typical), WIDEST)


cdef (double, double) floor_and_slope(const Prior* prior) noexcept nogil:
    """Under a prior of one dimension, log(ratio) is linear in |u|², which keeps the area even."""
    cdef double least = log(max(prior.a, 1.0)) if prior.kind == UNIFORM else 0
    if prior.kind == UNIFORM:
        return least, (log(prior.b) - least) / 4
    return least, (max(prior.a, 0.0) + prior.b) / 2 if prior.kind == LOG_NORMAL else 0.5


cdef class Coordinates:
    """For the free ones among the `variances` and `others`, which are rows of `priors`.

    Each of `directions` is a ratio (or −1), its angle, and its range, which is among the others.
    Angles are measured from their typical values, so that turning the map turns every draw.
    """

    def __init__(self, PriorTable priors not None, variances, others, directions=()):
        cdef Py_ssize_t i
        named = [*variances, *others, *[max(i, 0) for own in directions for i in own]]
        if not all([0 <= i < priors.size for i in named]):
            raise IndexError("a column names no parameter")
        self.priors = priors
        self.has_scale = len(variances) > 0 and not any(
            [priors.rows[i].kind in (FIXED, UNIFORM, UNIFORM_SD) for i in variances]
        )
        self.n_shared = len(variances) if self.has_scale else 0
        free = [i for i in (*variances, *others) if priors.rows[i].kind != FIXED]
        self.columns, self.n_single = np.array(free, dtype=np.intp), len(free)
        self.directions = np.array(directions, np.intp).reshape(-1, 3)
        self.dimension = self.n_single + 2 * len(directions)
        self.centres, self.spreads = np.zeros((2, self.n_single))
        for i in range(self.n_shared, self.n_single):
            self.centres[i], self.spreads[i] = centre_and_spread(&priors.rows[self.columns[i]])

    cdef double place(self, const double* u, double* values) noexcept nogil:
        """Write the parameters at a scale of one. Return their part of the log prior of u."""
        cdef Py_ssize_t i
        cdef double x, taken, left, remaining = 1, total = 0
        cdef Prior* prior
        for i in range(self.n_single):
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
        for i in range(self.directions.shape[0]):
            total += self.turn(i, u + self.n_single + 2 * i, values)
        return total

    cdef double turn(self, Py_ssize_t k, const double* u, double* values) noexcept nogil:
        """Write one ratio and angle, and lengthen their range. Return the change in log prior."""
        cdef const Py_ssize_t* own = &self.directions[k, 0]
        cdef double squares = u[0] * u[0] + u[1] * u[1], least, slope, log_ratio, total
        cdef double angle = self.priors.rows[own[ANGLE]].typical + 0.5 * atan2(u[1], u[0])
        values[own[ANGLE]] = angle - M_PI * floor(angle / M_PI)
        if own[RATIO] < 0:  # the radius then means nothing, but must keep clear of zero
            return 2 * (log(squares) - squares)
        cdef Prior* prior = &self.priors.rows[own[RATIO]]
        if prior.kind == ANISOTROPY:
            log_ratio = TAILS * prior.a * sqrt(squares)
            total = -0.5 * (prior.b + 2) * log1p(TAILS * TAILS * squares / prior.b)
        else:
            least, slope = floor_and_slope(prior)
            log_ratio = least + slope * squares
            total = log_prior_of_log(prior, exp(log_ratio))
        values[own[RATIO]] = exp(log_ratio)
        prior = &self.priors.rows[own[RANGE]]
        if prior.kind != FIXED and prior.kind != UNIFORM:
            total -= log_prior_of_log(prior, values[own[RANGE]])
            values[own[RANGE]] *= exp(0.5 * log_ratio)
            total += log_prior_of_log(prior, values[own[RANGE]])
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
        u, plain = np.zeros(self.dimension), np.array(values)
        for i in range(self.directions.shape[0]):
            u[self.n_single + 2 * i:][:2] = self.locate_direction(i, values)
            ratio, _, range_ = self.directions[i]
            if ratio >= 0 and self.priors.rows[range_].kind != UNIFORM:
                plain[range_] /= sqrt(values[ratio])
        for i in reversed(range(self.n_single)):
            prior, value = &self.priors.rows[self.columns[i]], plain[self.columns[i]]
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

    cdef object locate_direction(self, Py_ssize_t k, const double[::1] values):
        cdef Py_ssize_t ratio = self.directions[k, RATIO]
        cdef Py_ssize_t angle = self.directions[k, ANGLE]
        cdef double radius = 1, twice = 2 * (values[angle] - self.priors.rows[angle].typical)
        if ratio >= 0 and self.priors.rows[ratio].kind == ANISOTROPY:
            radius = log(values[ratio]) / (TAILS * self.priors.rows[ratio].a)
        elif ratio >= 0:
            least, slope = floor_and_slope(&self.priors.rows[ratio])
            radius = sqrt((log(values[ratio]) - least) / slope)
        return radius * cos(twice), radius * sin(twice)
