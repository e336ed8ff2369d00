"""Metropolis-Hastings: independent proposals from a mixture, and now and then a random walk.

An accepted independent proposal is a fresh draw. The walk frees a chain from any place, such as a
far tail or a thin ridge, that the mixture visits too seldom.
"""

import numpy as np

from libc.math cimport NAN, exp, isfinite, log, log1p, sqrt
from libc.string cimport memcpy

from .mixture cimport StudentMixture, scatter
from .target cimport Target
from .variates cimport Variates

cdef double WALK_SHARE = 0.1


cdef class Metropolis:
    cdef Target target
    cdef Variates variates
    cdef StudentMixture proposal
    cdef const double[:, ::1] walk
    cdef readonly double[::1] point
    cdef double[::1] trial
    cdef double log_density, log_proposal
    cdef bint placed
    cdef readonly Py_ssize_t steps

    def __init__(self, Target target not None, Variates variates not None):
        self.target, self.variates = target, variates
        self.point, self.trial = np.zeros((2, target.dimension))

    def move_to(self, const double[::1] point):
        """Put the chain here, and say whether the density is positive."""
        self.log_density = self.target.log_density(point)
        self.placed = isfinite(self.log_density)
        if self.placed:
            self.target.accept()
            self.point[:] = point
        return self.placed

    def propose_from(self, StudentMixture proposal not None, walk, Py_ssize_t steps):
        """`walk` is a factor of about the target's covariance. A sweep makes `steps` proposals."""
        cdef Py_ssize_t d = self.target.dimension
        if proposal.dimension != d or walk.shape != (d, d):
            raise ValueError("the arrays' shapes disagree")
        self.proposal, self.walk, self.steps = proposal, walk, steps

    def advance(self, double[:, ::1] out, double[:, ::1] trials=None):
        """Write one sweep in each row of `out`.

        A row of `trials` gets the sweep's last proposal, its log density (NaN for a step of the
        walk), and whether it was accepted.
        """
        cdef Py_ssize_t i, _step, d = self.target.dimension
        cdef bint keep_trials = trials is not None
        if out.shape[1] != self.target.width or (
            keep_trials and (trials.shape[0] != out.shape[0] or trials.shape[1] != d + 2)
        ):
            raise ValueError("the arrays' shapes disagree")
        if not self.placed:
            raise RuntimeError("the chain has not been started")
        with nogil:
            if self.steps > 0:
                self.log_proposal = log(self.proposal.density(&self.point[0]))
            for i in range(out.shape[0]):
                for _step in range(self.steps):
                    self.step(&trials[i, 0] if keep_trials else NULL)
                self.target.record(&out[i, 0], self.variates)

    cdef void step(self, double* report) noexcept nogil:
        cdef Py_ssize_t d = self.target.dimension
        cdef double* trial = &self.trial[0]
        cdef double scale, log_density, log_proposal, log_ratio
        cdef bint accepted, walks = self.variates.uniform() < WALK_SHARE
        if walks:  # from the classical 2.38/√d down to a fifth of that
            scale = 2.38 / sqrt(d) * exp(-1.6 * self.variates.uniform())
            scatter(d, &self.point[0], &self.walk[0, 0], scale, trial, self.variates)
        else:
            self.proposal.draw(trial, self.variates)
        log_density = self.target.evaluate(trial)
        log_proposal = log(self.proposal.density(trial))
        log_ratio = log_density - self.log_density
        if not walks:
            log_ratio -= log_proposal - self.log_proposal
        accepted = log1p(-self.variates.uniform()) < log_ratio
        if accepted:
            self.target.accept()
            memcpy(&self.point[0], trial, d * sizeof(double))
            self.log_density, self.log_proposal = log_density, log_proposal
        if report != NULL:
            memcpy(report, trial, d * sizeof(double))
            report[d], report[d + 1] = NAN if walks else log_density, accepted
