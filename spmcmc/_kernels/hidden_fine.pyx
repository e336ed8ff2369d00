"""Moves of ξ, σξ² and the shape ν, for non-Gaussian data."""

import numpy as np

from libc.math cimport INFINITY, exp, isfinite, log, sqrt
from libc.string cimport memcpy

from .blas cimport axpy
from .hidden cimport CENTRED, PARTIAL, Centring, HiddenProcess, Move
from .likelihood cimport CURVATURE, SLOPE, VALUE
from .priors cimport FIXED, draw_variance, log_prior_of_log

cdef double WALK_SHARE = 0.1
cdef double ACCEPTANCE = 0.3
cdef int ATTEMPTS = 2


cdef void approximate(HiddenProcess p, const double* y, double* mean, double* sd) noexcept nogil:
    """A normal for each ξ given y and the variances. It does not depend on the present ξ.

    The expansion about the anchor gives a first guess, and a step of Newton's method mends it.
    """
    cdef Py_ssize_t i, s
    cdef double precision, step, fine = p.variances[0]
    p.expand()
    cdef double* pulls = &p.likelihood.predictor[0]
    for i in range(p.rows):
        pulls[i] = p.anchor_slope[i] + p.anchor_curvature[i] * (p.anchor[i] - y[i])
    cdef const double* pull = p.likelihood.site_sums(pulls, &p.site_work[0])
    cdef const double* curvature = p.likelihood.site_sums(&p.anchor_curvature[0], sd)
    cdef const double* spreads = &p.likelihood.spreads[0]
    for s in range(p.sites):
        mean[s] = pull[s] * fine * spreads[s] / (1 + curvature[s] * fine * spreads[s])
    p.likelihood.evaluate(0, p.sites, y, mean)
    pull, curvature = &p.likelihood.by_site[SLOPE, 0], &p.likelihood.by_site[CURVATURE, 0]
    for s in range(p.sites):
        precision = 1 / (1 + curvature[s] * fine * spreads[s])
        step = (pull[s] * fine * spreads[s] - mean[s]) * precision
        mean[s] += min(max(step, -1.0), 1.0)
        sd[s] = sqrt(fine * spreads[s] * precision)


cdef class Sites(Move):
    """Each ξ, proposed from its normal approximation.

    With a zero count or binary data a tail is heavier than that normal's, and a chain could stick
    there. So some proposals are steps of a random walk instead.
    """

    cdef double[::1] mean, sd, correction

    def __init__(self, HiddenProcess process not None):
        self.process, self.tuning = process, np.empty(0)
        self.mean, self.sd, self.correction = np.zeros((3, process.sites))

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t s
        cdef double old, new, change, precision = 0.5 / p.variances[0]
        cdef bint walk = p.variates.uniform() < WALK_SHARE
        approximate(p, &p.y[0], &self.mean[0], &self.sd[0])
        for s in range(p.sites):
            new = p.variates.normal()
            if walk:
                p.trial_fine[s], self.correction[s] = p.fine[s] + 2.4 * self.sd[s] * new, 0
            else:
                old = (p.fine[s] - self.mean[s]) / self.sd[s]
                p.trial_fine[s] = self.mean[s] + self.sd[s] * new
                self.correction[s] = 0.5 * (new * new - old * old)
        p.evaluate(False)
        p.remember()
        p.likelihood.evaluate(0, p.sites, &p.y[0], &p.trial_fine[0])
        for s in range(p.sites):
            old, new = p.fine[s], p.trial_fine[s]
            change = p.likelihood.by_site[VALUE, s] - p.values[s] + self.correction[s]
            if p.accepts(change + precision * (old * old - new * new) / p.likelihood.spreads[s]):
                p.fine[s] = new
        return True


cdef enum Direction:
    FINE, SHAPE, TRADE


cdef class Variances(Move):
    """σξ² and ν. Centred, σξ² is conjugate. Otherwise each ξ keeps its place, in sds, within its
    prior (non-centred) or its normal approximation (partially centred).

    The data may tell little more than σξ² + `weight` / ν, so one move trades the two. It adds
    enough of `level`, a γ with A γ = 1 or else zero, to keep the mean of the data.
    """

    cdef Centring centring
    cdef double weight, spread
    cdef const double[::1] level
    cdef bint has_level
    cdef double[::1] places, mean, sd, trial_sd, work

    def __init__(self, HiddenProcess process not None, Centring centring, double weight, level):
        if len(level) != process.size:
            raise ValueError("level has the wrong length")
        self.process, self.centring, self.weight = process, centring, weight
        self.level, self.has_level = np.append(level, 0.0), level.any()
        self.spread = np.mean(process.likelihood.spreads)
        self.places, self.mean, self.sd, self.trial_sd = np.zeros((4, process.sites))
        self.tuning, self.work = np.full(3, min(10 / sqrt(process.sites), 1)), np.array(self.level)

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        cdef bint fine = p.priors.rows[0].kind != FIXED, shape = p.priors.rows[1].kind != FIXED
        cdef Py_ssize_t s
        cdef double squares = 0
        cdef int _attempt
        if fine and self.centring == CENTRED:
            for s in range(p.sites):
                squares += p.fine[s] * p.fine[s] / p.likelihood.spreads[s]
            p.variances[0] = draw_variance(
                &p.priors.rows[0], p.variances[0], p.sites, squares, p.variates
            )
            fine = False
        if not (fine or shape):
            return True
        self.frame(p, &p.y[0], &self.sd[0])
        for s in range(p.sites if p.variances[0] > 0 else 0):
            self.places[s] = (p.fine[s] - self.mean[s]) / self.sd[s]
        p.evaluate(False)
        p.remember()
        for _attempt in range(ATTEMPTS):
            if fine:
                self.attempt(p, FINE)
            if shape:
                self.attempt(p, SHAPE)
            if fine and shape:
                self.attempt(p, TRADE)
        return True

    cdef void frame(self, HiddenProcess p, const double* y, double* sd) noexcept nogil:
        cdef Py_ssize_t s
        p.likelihood.set_shape(p.variances[1])
        if self.centring == PARTIAL and p.variances[0] > 0:
            approximate(p, y, &self.mean[0], sd)
        else:
            for s in range(p.sites):
                sd[s] = sqrt(p.variances[0] * p.likelihood.spreads[s])

    cdef double log_prior(self, HiddenProcess p) noexcept nogil:
        """Of the logs of the free variances, with the part of the likelihood that is ν's alone."""
        cdef double total = 0
        if p.priors.rows[0].kind != FIXED:
            total += log_prior_of_log(&p.priors.rows[0], p.variances[0])
        if p.priors.rows[1].kind != FIXED:
            p.likelihood.set_shape(p.variances[1])
            total += log_prior_of_log(&p.priors.rows[1], p.variances[1]) + p.likelihood.normaliser()
        return total

    cdef void attempt(self, HiddenProcess p, Direction direction) noexcept nogil:
        cdef Py_ssize_t i
        cdef double fine = p.variances[0], shape = p.variances[1], shift = 0, total
        cdef double change = -self.log_prior(p)
        p.variances[1 if direction == SHAPE else 0] *= exp(p.stride(self.tuning[<int>direction]))
        if direction == TRADE:
            total = (fine + self.weight / shape) / (p.variances[0] + self.weight / shape)
            p.variances[0], p.variances[1] = p.variances[0] * total, shape / total
            shift = 0.5 * self.has_level * self.spread * (fine - p.variances[0])
        change += self.log_prior(p)
        if isfinite(change):
            memcpy(&p.trial_gamma[0], &p.gamma[0], p.size * sizeof(double))
            if shift:
                axpy(p.size, shift, &self.level[0], &p.trial_gamma[0])
                change += p.log_prior(&p.trial_gamma[0], &self.work[0])
                change -= p.log_prior(&p.gamma[0], &self.work[0])
            for i in range(p.rows):
                p.trial_y[i] = p.y[i] + shift
            change += self.carry_fine(p, fine)
            p.evaluate(True)
            change += p.gain()
        else:
            change = -INFINITY
        p.adapt(&self.tuning[<int>direction], change, ACCEPTANCE, 5)
        if p.accepts(change):
            p.take_trial()
            p.remember()
            memcpy(&self.sd[0], &self.trial_sd[0], p.sites * sizeof(double))
        else:
            p.variances[0], p.variances[1] = fine, shape

    cdef double carry_fine(self, HiddenProcess p, double before) noexcept nogil:
        """Set the trial ξ. Return the gain in its log prior, with the Jacobian."""
        cdef Py_ssize_t s
        cdef double after = p.variances[0], total = 0, product = 1
        self.frame(p, &p.trial_y[0], &self.trial_sd[0])
        if after == 0:
            return 0
        cdef double shrink = sqrt(before / after), old = 0.5 / before, new = 0.5 / after
        for s in range(p.sites):
            p.trial_fine[s] = self.mean[s] + self.trial_sd[s] * self.places[s]
            total += (
                old * p.fine[s] * p.fine[s] - new * p.trial_fine[s] * p.trial_fine[s]
            ) / p.likelihood.spreads[s]
            product *= shrink * self.trial_sd[s] / self.sd[s]
            if not 1e-100 < product < 1e100:  # one logarithm serves many sites
                total, product = total + log(product), 1
        return total + log(product)
