"""Metropolis-Hastings: independent proposals from a mixture, backed by a random walk.

An accepted independent proposal is a fresh draw. But where the mixture is too thin, as on a narrow
ridge, nearly all of them are rejected. So while the ratio of target to mixture is above a bound, a
sweep also takes many steps of a walk confined to such places, which finds the edge where the chain
can leave. Confining the walk keeps the target invariant, and elsewhere it costs nothing.

A target that drifts may also be reflected through its centre (over-relaxation; Adler 1981), which
makes up for some of the drag of whatever else it holds still. Its ratio to the mixture is too noisy
for a bound, so it takes elliptical slice steps instead (Murray, Adams and MacKay 2010). They shrink
until they move, and so cost more only where the mixture is poor.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, NAN, cos, exp, isfinite, log, log1p, sin, sqrt
from libc.string cimport memcpy

from ..core.variates cimport Variates
from .mixture cimport StudentMixture, scatter
from .target cimport Target

cdef int CONFINED_STEPS = 4  # for each dimension
cdef int MOST_SHRINKINGS = 20


cdef class Metropolis:
    cdef Target target
    cdef Variates variates
    cdef StudentMixture proposal
    cdef const double[:, ::1] walk
    cdef readonly double[::1] point
    cdef double[::1] trial, other
    cdef double log_density, log_proposal, trial_density, trial_proposal
    cdef bint placed
    cdef Py_ssize_t steps
    cdef double bound, walk_share, reflected_share, sliced_share
    cdef const double[::1] centre

    def __init__(self, Target target not None, Variates variates not None):
        self.target, self.variates = target, variates
        self.point, self.trial, self.other = np.zeros((3, target.dimension))
        self.placed = target.drifts

    def move_to(self, const double[::1] point):
        """Put the chain here, and say whether the density is positive."""
        self.log_density = self.target.log_density(point)
        self.placed = isfinite(self.log_density)
        if self.placed:
            self.target.accept()
            self.point[:] = point
        return self.placed

    def propose_from(
        self, StudentMixture proposal not None, walk, Py_ssize_t steps, double bound,
        double walk_share, double reflected_share, double sliced_share,
    ):
        """A sweep makes `steps` proposals, and walks while the log ratio is above `bound`.

        `walk` is a factor of about the target's covariance. The shares are those of the proposals
        that are not independent.
        """
        cdef Py_ssize_t d = self.target.dimension
        if proposal.dimension != d or walk.shape != (d, d):
            raise ValueError("the arrays' shapes disagree")
        self.proposal, self.walk, self.steps, self.bound = proposal, walk, steps, bound
        self.walk_share, self.reflected_share = walk_share, reflected_share
        self.sliced_share = sliced_share
        self.centre = np.asarray(proposal.weights) @ np.asarray(proposal.means)

    def advance(self, double[:, ::1] out, double[:, ::1] trials=None):
        """Write one sweep in each row of `out`.

        Each proposal goes in a row of `trials`, then its log density if it was independent.
        """
        cdef Py_ssize_t i, step, d = self.target.dimension
        cdef double choice, unsliced = self.walk_share + self.reflected_share
        cdef bint is_independent, keep_trials = trials is not None
        if out.shape[1] != self.target.width or (
            keep_trials and np.shape(trials) != (out.shape[0] * self.steps, d + 1)
        ):
            raise ValueError("the arrays' shapes disagree")
        if not self.placed:
            raise RuntimeError("the chain has not been started")
        with nogil:
            if self.steps > 0:
                self.log_proposal = log(self.proposal.density(&self.point[0]))
            for i in range(out.shape[0]):
                if self.steps > 0 and self.target.drifts:
                    self.log_density = self.target.current(&self.point[0])
                    self.log_proposal = log(self.proposal.density(&self.point[0]))
                for step in range(i * self.steps, (i + 1) * self.steps):
                    choice = self.variates.uniform()
                    is_independent = choice >= unsliced + self.sliced_share
                    if is_independent:
                        self.step_independent()
                    elif choice < self.walk_share:
                        self.step_walk(-INFINITY)
                    elif choice < unsliced:
                        self.step_reflected()
                    else:
                        self.step_sliced()
                    if keep_trials:
                        memcpy(&trials[step, 0], &self.trial[0], d * sizeof(double))
                        trials[step, d] = self.trial_density if is_independent else NAN
                if self.steps > 0 and self.log_density - self.log_proposal > self.bound:
                    for _ in range(CONFINED_STEPS * d):
                        self.step_walk(self.bound)
                self.target.record(&out[i, 0], self.variates)

    cdef void step_independent(self) noexcept nogil:
        self.proposal.draw(&self.trial[0], self.variates)
        self.evaluate_trial()
        self.decide(self.log_proposal - self.trial_proposal)

    cdef void step_reflected(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.target.dimension):
            self.trial[j] = 2 * self.centre[j] - self.point[j]
        self.evaluate_trial()
        self.decide(0)

    cdef void step_sliced(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double* mean = self.proposal.ellipse(
            &self.point[0], &self.other[0], self.variates
        )
        cdef double level = self.log_density - self.log_proposal + log1p(-self.variates.uniform())
        cdef double angle = 2 * M_PI * self.variates.uniform(), low = angle - 2 * M_PI, high = angle
        for _ in range(MOST_SHRINKINGS):
            for j in range(self.target.dimension):
                self.trial[j] = mean[j] + cos(angle) * (self.point[j] - mean[j])
                self.trial[j] += sin(angle) * (self.other[j] - mean[j])
            self.evaluate_trial()
            if self.trial_density - self.trial_proposal > level:
                self.take_trial()
                return
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * self.variates.uniform()

    cdef void step_walk(self, double bound) noexcept nogil:
        cdef Py_ssize_t j, d = self.target.dimension
        cdef double scale = 2.38 * exp(-1.6 * self.variates.uniform())  # down to a fifth
        if self.variates.uniform() < 0.5:  # ridges often run along an axis
            j = <Py_ssize_t>(d * self.variates.uniform())
            memcpy(&self.trial[0], &self.point[0], d * sizeof(double))
            # A ridge can be as long as the prior is wide, however narrow the bulk is.
            scale *= 2 * self.walk[j, j] if self.variates.uniform() < 0.5 else 1
            self.trial[j] += scale * self.variates.normal()
        else:
            scale /= sqrt(d)
            scatter(d, &self.point[0], &self.walk[0, 0], scale, &self.trial[0], self.variates)
        self.evaluate_trial()
        if self.trial_density - self.trial_proposal > bound:
            self.decide(0)

    cdef void evaluate_trial(self) noexcept nogil:
        self.trial_density = self.target.evaluate(&self.trial[0])
        self.trial_proposal = log(self.proposal.density(&self.trial[0]))

    cdef void decide(self, double log_hastings) noexcept nogil:
        if log1p(-self.variates.uniform()) < self.trial_density - self.log_density + log_hastings:
            self.take_trial()

    cdef void take_trial(self) noexcept nogil:
        self.target.accept()
        memcpy(&self.point[0], &self.trial[0], self.target.dimension * sizeof(double))
        self.log_density, self.log_proposal = self.trial_density, self.trial_proposal
