"""Move the hidden process's coordinates u by Hamiltonian Monte Carlo.

Their posterior is nearly standard normal. That part of the motion is a rotation, which is followed
exactly (Shahbaba et al. 2014), so a few steps make the quarter turn that gives an independent draw.
The force that is left is weak, so its kicks amount to integrating it along the rotation. They come
in stages of two, at the nodes of Gauss's rule, which leave less error than even steps do.
"""

import numpy as np

from libc.math cimport M_PI_2, ceil, cos, exp, log, log1p, sin, sqrt
from libc.string cimport memcpy

from ..core.blas cimport dot
from ..core.variates cimport Variates
from ..families.likelihood cimport CURVATURE, SLOPE, VALUE, Likelihood
from .frame cimport Frame
from .layout cimport LatentLayout, LatentState

cdef double ACCEPTANCE = 0.9
cdef double SHORT_SHARE = 0.05  # of trajectories; their short steps get out of steep places
cdef double LEAST_STEP = 1e-4
cdef double NODE = 0.5 - 0.5 / sqrt(3)  # the first of the two, as a share of a stage
cdef int MOST_STAGES = 12


cdef class Hamiltonian:
    """The likelihood must have been given the frame's parameters before any method is called.

    While it is `adapting`, it tunes the longest `step`, and has `noted` so many states in `totals`.
    Those are the first hidden values, and then the sums of their change x since then, of x², of
    the slope g, of g x and of the curvature. The last three are over the stand-in's precision.
    """

    def __init__(
        self, LatentLayout layout not None, Likelihood likelihood not None,
        Variates variates not None,
    ):
        if likelihood.rows != layout.rows:
            raise ValueError("the arrays' shapes disagree")
        self.layout, self.likelihood, self.variates = layout, likelihood, variates
        self.state, self.proposed = LatentState(layout), LatentState(layout)
        self.u, self.moved, self.momentum, self.force = np.zeros((4, layout.length))
        self.step, self.totals = np.full(1, 0.5), np.zeros((6, layout.rows))

    def settle_step(self):
        """At its geometric mean over the states noted, which is steadier than its last value."""
        if self.noted:
            self.step[0] = exp(self.log_steps / self.noted)

    cdef void score(self, LatentState x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        self.likelihood.evaluate(0, self.likelihood.sites, &x.hidden[0], NULL)
        for i in range(self.likelihood.rows):
            total += self.likelihood.by_row[VALUE, i]
        x.log_likelihood = total

    cdef void stand(self, Frame frame) noexcept nogil:
        """Make the state, and the likelihood's slopes, those of u."""
        frame.expand(&self.u[0], self.state)
        self.score(self.state)

    cdef object gradient(self, Frame frame):
        self.stand(frame)
        frame.differentiate(self.state, &self.likelihood.by_row[SLOPE, 0], &self.force[0])
        return self.state.log_likelihood + frame.log_prior(self.state), np.array(self.force)

    cdef void rotate(self, Frame frame, double angle) noexcept nogil:
        """Leave the state that it reaches in `proposed`."""
        cdef Py_ssize_t i
        cdef double* u = &self.moved[0]
        cdef double* momentum = &self.momentum[0]
        cdef double cosine = cos(angle), sine = sin(angle)
        for i in range(self.layout.length):
            u[i], momentum[i] = (
                cosine * u[i] + sine * momentum[i], cosine * momentum[i] - sine * u[i]
            )
        frame.expand(u, self.proposed)
        self.score(self.proposed)

    cdef void kick(self, Frame frame, double time) noexcept nogil:
        """By the force that the rotation leaves out."""
        cdef Py_ssize_t i
        cdef double* momentum = &self.momentum[0]
        cdef const double* force = &self.force[0]
        cdef const double* u = &self.moved[0]
        frame.differentiate(self.proposed, &self.likelihood.by_row[SLOPE, 0], &self.force[0])
        for i in range(self.layout.length):
            momentum[i] += time * (force[i] + u[i])

    cdef void travel(self, Frame frame, double angle, int stages) noexcept nogil:
        cdef int k
        cdef double span = angle / stages
        self.rotate(frame, NODE * span)
        for k in range(stages):
            self.kick(frame, 0.5 * span)
            self.rotate(frame, (1 - 2 * NODE) * span)
            self.kick(frame, 0.5 * span)
            self.rotate(frame, (2 * NODE if k < stages - 1 else NODE) * span)

    cdef void leap(self, Frame frame) noexcept nogil:
        cdef Py_ssize_t i, n = self.layout.length
        cdef double* u = &self.moved[0]
        cdef double* momentum = &self.momentum[0]
        cdef int stages = <int>min(ceil(M_PI_2 / (2 * self.step[0])), MOST_STAGES)
        cdef double angle = min(M_PI_2, 2 * stages * self.step[0])
        cdef bint is_short = self.variates.uniform() < SHORT_SHARE
        angle *= exp(-3 * self.variates.uniform()) if is_short else 1
        memcpy(u, &self.u[0], n * sizeof(double))
        for i in range(n):
            momentum[i] = self.variates.normal()
        cdef double change = 0.5 * dot(n, momentum, momentum)
        change -= self.state.log_likelihood + frame.log_prior(self.state)
        self.travel(frame, angle, stages)
        change += self.proposed.log_likelihood + frame.log_prior(self.proposed)
        change -= 0.5 * dot(n, momentum, momentum)
        if log1p(-self.variates.uniform()) < change:
            memcpy(&self.u[0], u, n * sizeof(double))
            self.state.take(self.proposed)
        elif self.adapting:
            self.score(self.state)
        if self.adapting:
            if not is_short:
                change = (exp(min(change, 0.0)) if change == change else 0) - ACCEPTANCE
                self.step[0] = min(max(self.step[0] * exp(0.3 * change), LEAST_STEP), 1.5)
            self.note(frame)

    cdef void note(self, Frame frame) noexcept nogil:
        cdef Py_ssize_t i
        cdef double change, slope
        if self.noted == 0:
            self.totals[:, :], self.log_steps = 0, 0
            self.totals[0, :] = self.state.hidden
        self.noted += 1
        self.log_steps += log(self.step[0])
        for i in range(self.likelihood.rows):
            change = self.state.hidden[i] - self.totals[0, i]
            slope = self.likelihood.by_row[SLOPE, i] / frame.weights[i]
            self.totals[1, i] += change
            self.totals[2, i] += change * change
            self.totals[3, i] += slope
            self.totals[4, i] += slope * change
            self.totals[5, i] += self.likelihood.by_row[CURVATURE, i] / frame.weights[i]
