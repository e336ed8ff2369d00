"""Moves of ξ, σξ² and the shape ν, for non-Gaussian data."""

import numpy as np

from libc.math cimport INFINITY, exp, isfinite, log, sqrt
from libc.string cimport memcpy

from ..core.blas cimport axpy
from ..core.priors cimport FIXED, draw_variance, log_prior_of_log
from ..families.likelihood cimport CURVATURE, SLOPE, VALUE
from .hidden cimport CENTRED, FINE, PARTIAL, SHAPE, Centring, HiddenProcess, Move
from .site_loops cimport (
    accept_terms,
    add_differences,
    add_products,
    fall_in_squares,
    gaussian_modes,
    newton_steps,
    standardise,
    sum_of_log_ratios,
)

cdef double WALK_SHARE = 0.1
cdef double ACCEPTANCE = 0.3
cdef int ATTEMPTS = 2


cdef void approximate(HiddenProcess p, const double* y, double* mean, double* sd) noexcept nogil:
    """A normal for each ξ given y and the variances. It does not depend on the present ξ.

    The expansion about the anchor gives a first guess, and a step of Newton's method mends it.
    """
    cdef double fine = p.variances[FINE]
    p.expand()
    cdef double* pulls = &p.likelihood.by_row[SLOPE, 0]
    add_differences(p.rows, &p.anchor_slope[0], &p.anchor_curvature[0], &p.anchor[0], y, pulls)
    cdef const double* pull = p.likelihood.site_sums(pulls, &p.site_work[0])
    cdef const double* curvature = p.likelihood.site_sums(&p.anchor_curvature[0], sd)
    gaussian_modes(p.sites, fine, &p.likelihood.spreads[0], pull, curvature, mean)
    p.likelihood.evaluate(0, p.sites, y, mean)
    pull, curvature = &p.likelihood.by_site[SLOPE, 0], &p.likelihood.by_site[CURVATURE, 0]
    newton_steps(p.sites, fine, &p.likelihood.spreads[0], pull, curvature, mean, sd)


cdef class FineEffects(Move):
    """Each ξ, proposed from its normal approximation.

    With a zero count or binary data a tail is heavier than that normal's, and a chain could stick
    there. So some proposals are steps of a random walk instead.
    """

    cdef double[::1] places, slack

    def __init__(self, HiddenProcess process not None):
        self.process, self.tuning = process, np.empty(0)
        self.places, self.slack = np.zeros((2, process.sites))

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t s
        cdef bint walk = p.variates.uniform() < WALK_SHARE
        cdef double new, weight = 0 if walk else 0.5
        cdef double* places = &self.places[0]
        cdef double* slack = &self.slack[0]
        if not p.has_normals:
            approximate(p, &p.y[0], &p.fine_mean[0], &p.fine_sd[0])
        standardise(p.sites, &p.fine[0], &p.fine_mean[0], &p.fine_sd[0], places)
        for s in range(p.sites):
            new = p.variates.normal()
            slack[s] = p.variates.exponential() + weight * (new * new - places[s] * places[s])
            places[s] = places[s] + 2.4 * new if walk else new
        add_products(p.sites, &p.fine_mean[0], 1, &p.fine_sd[0], places, &p.trial_fine[0])
        p.know_values()
        p.likelihood.evaluate(0, p.sites, &p.y[0], &p.trial_fine[0])
        accept_terms(
            p.sites, 1 / p.variances[FINE], &p.likelihood.spreads[0], &p.values[0],
            &p.likelihood.by_site[VALUE, 0], slack, &p.trial_fine[0], &p.fine[0],
        )
        p.has_values = False
        return True


cdef enum:  # the directions of a move, after FINE and SHAPE
    TRADE = 2
    AFRESH = 3

cdef enum:
    MEAN = 3  # of log σξ², in `tuning` after the three step sizes
    VARIANCE = 4


cdef class Variances(Move):
    """σξ² and ν. Centred, σξ² is conjugate. Otherwise each ξ keeps its place, in sds, within its
    prior (non-centred) or its normal approximation (partially centred).

    The data may tell little more than σξ² + `weight` / ν, so one move trades the two. It adds
    enough of `level`, a γ with A γ = 1 or else zero, to keep the mean of the data. A move of σξ²
    alone takes γ along its `drift`, if it has one.
    """

    cdef Centring centring
    cdef double weight, spread
    cdef const double[::1] level, drift, drift_y
    cdef bint has_level, has_drift
    cdef double[::1] places, mean, sd, trial_sd, work

    def __init__(self, HiddenProcess process not None, Centring centring, double weight, level):
        if len(level) != process.size:
            raise ValueError("level has the wrong length")
        self.process, self.centring, self.weight = process, centring, weight
        self.level, self.has_level = np.append(level, 0.0), level.any()
        self.spread = np.mean(process.likelihood.spreads)
        self.places, self.mean, self.sd, self.trial_sd = np.zeros((4, process.sites))
        step = min(10 / sqrt(process.sites), 1)
        self.tuning, self.work = np.array([step, step, step, 0, 0]), np.array(self.level)

    def set_drift(self, drift):
        """How far γ moves for each unit of σξ², or None."""
        self.has_drift = False
        if drift is None:
            return
        if len(drift) != self.process.size:
            raise ValueError("drift has the wrong length")
        cdef double[::1] moved = np.zeros(self.process.rows)
        self.drift = np.append(drift, 0.0)
        self.process.design.multiply(&self.drift[0], NULL, &moved[0])
        self.drift_y, self.has_drift = moved, True

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        cdef bint fine = p.priors.rows[FINE].kind != FIXED
        cdef bint shape = p.priors.rows[SHAPE].kind != FIXED
        cdef double squares
        cdef int attempt
        cdef bint afresh
        if fine and self.centring == CENTRED:
            squares = fall_in_squares(
                p.sites, &p.fine[0], &p.fine[0], &p.likelihood.spreads[0], 1, 0
            )
            p.variances[FINE] = draw_variance(
                &p.priors.rows[FINE], p.variances[FINE], p.sites, squares, p.variates
            )
            fine = p.has_normals = False
        if not (fine or shape):
            return True
        self.frame(p, &p.y[0], &self.sd[0])
        if p.variances[FINE] > 0:
            standardise(p.sites, &p.fine[0], &self.mean[0], &self.sd[0], &self.places[0])
        self.hand_on_normals(p)
        p.know_values()
        if fine and p.adaptation:
            self.learn_fine(p)
        for attempt in range(ATTEMPTS):
            if fine:
                afresh = attempt == 0 and not shape and self.tuning[VARIANCE] > 0
                self.attempt(p, AFRESH if afresh else FINE)
            if shape:
                self.attempt(p, SHAPE)
            if fine and shape:
                self.attempt(p, TRADE)
        return True

    cdef void hand_on_normals(self, HiddenProcess p) noexcept nogil:
        if self.centring == PARTIAL and p.variances[FINE] > 0:
            memcpy(&p.fine_mean[0], &self.mean[0], p.sites * sizeof(double))
            memcpy(&p.fine_sd[0], &self.sd[0], p.sites * sizeof(double))
            p.has_normals = True

    cdef void learn_fine(self, HiddenProcess p) noexcept nogil:
        if self.tuning[VARIANCE] == 0:
            self.tuning[MEAN], self.tuning[VARIANCE] = log(p.variances[FINE]), 1
        cdef double gap = log(p.variances[FINE]) - self.tuning[MEAN]
        cdef double weight = 2 / (4 + p.adaptation)
        self.tuning[MEAN] += weight * gap
        self.tuning[VARIANCE] += weight * (gap * gap - self.tuning[VARIANCE])

    cdef double draw_afresh(self, HiddenProcess p) noexcept nogil:
        """Set log σξ² from a t on 6 degrees of freedom. Return the Hastings correction."""
        cdef double scale = sqrt(self.tuning[VARIANCE])
        cdef double old = (log(p.variances[FINE]) - self.tuning[MEAN]) / scale
        cdef double new = p.variates.normal() / sqrt(p.variates.gamma(3) / 3)
        p.variances[FINE] = exp(self.tuning[MEAN] + scale * new)
        return 3.5 * log((6 + new * new) / (6 + old * old))

    cdef void frame(self, HiddenProcess p, const double* y, double* sd) noexcept nogil:
        cdef Py_ssize_t s
        p.likelihood.set_shape(p.variances[SHAPE])
        if self.centring == PARTIAL and p.variances[FINE] > 0:
            approximate(p, y, &self.mean[0], sd)
        else:
            for s in range(p.sites):
                sd[s] = sqrt(p.variances[FINE] * p.likelihood.spreads[s])

    cdef double log_prior(self, HiddenProcess p) noexcept nogil:
        """Of the logs of the free variances, with the part of the likelihood that is ν's alone."""
        cdef double prior, total = 0
        if p.priors.rows[FINE].kind != FIXED:
            total += log_prior_of_log(&p.priors.rows[FINE], p.variances[FINE])
        if p.priors.rows[SHAPE].kind != FIXED:
            p.likelihood.set_shape(p.variances[SHAPE])
            prior = log_prior_of_log(&p.priors.rows[SHAPE], p.variances[SHAPE])
            total += prior + p.likelihood.normaliser()
        return total

    cdef void attempt(self, HiddenProcess p, int direction) noexcept nogil:
        cdef Py_ssize_t i
        cdef double fine = p.variances[FINE], shape = p.variances[SHAPE], shift = 0, total
        cdef bint drifts = self.has_drift and (direction == FINE or direction == AFRESH)
        cdef double change = -self.log_prior(p)
        cdef double* step = &self.tuning[direction]
        if direction == AFRESH:
            change += self.draw_afresh(p)
        else:
            p.variances[SHAPE if direction == SHAPE else FINE] *= exp(p.stride(step[0]))
        if direction == TRADE:
            total = (fine + self.weight / shape) / (p.variances[FINE] + self.weight / shape)
            p.variances[FINE], p.variances[SHAPE] = p.variances[FINE] * total, shape / total
            shift = 0.5 * self.has_level * self.spread * (fine - p.variances[FINE])
        elif drifts:
            shift = p.variances[FINE] - fine
        change += self.log_prior(p)
        if isfinite(change):
            memcpy(&p.trial_gamma[0], &p.gamma[0], p.size * sizeof(double))
            if shift:
                axpy(p.size, shift, &self.drift[0] if drifts else &self.level[0], &p.trial_gamma[0])
                change += p.log_prior(&p.trial_gamma[0], &self.work[0])
                change -= p.log_prior(&p.gamma[0], &self.work[0])
            for i in range(p.rows):
                p.trial_y[i] = p.y[i] + (shift * self.drift_y[i] if drifts else shift)
            change += self.carry_fine(p, fine)
            p.evaluate(True)
            change += p.gain()
        change = change if isfinite(change) else -INFINITY
        if direction != AFRESH:
            p.adapt(step, change, ACCEPTANCE, 5)
        if p.accepts(change):
            p.take_trial()
            p.remember()
            memcpy(&self.sd[0], &self.trial_sd[0], p.sites * sizeof(double))
            self.hand_on_normals(p)
        else:
            p.variances[FINE], p.variances[SHAPE] = fine, shape

    cdef double carry_fine(self, HiddenProcess p, double before) noexcept nogil:
        """Set the trial ξ. Return the gain in its log prior, with the Jacobian."""
        self.frame(p, &p.trial_y[0], &self.trial_sd[0])
        if before == 0:
            return 0
        cdef double* sd = &self.trial_sd[0]
        cdef double shrink = sqrt(before / p.variances[FINE])
        add_products(p.sites, &self.mean[0], 1, sd, &self.places[0], &p.trial_fine[0])
        return p.fine_gain(before) + sum_of_log_ratios(p.sites, shrink, sd, &self.sd[0])
