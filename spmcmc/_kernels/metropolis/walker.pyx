"""Metropolis steps for a few parameters whose density changes between calls, as in a Gibbs sweep.

While `searching`, it moves one coordinate at a time. Afterwards it proposes w' = √(1 − ρ²) w + ρ ε
for w = factor⁻¹(point − centre), with ε scaled so that this leaves a t distribution invariant. At
ρ = 1 proposals are all but independent; for small ρ they are a random walk. `steps` holds each
coordinate's step and then ρ, which change only while `adapting`.
"""

import numpy as np

from libc.math cimport log1p, sqrt
from libc.string cimport memcpy

from ..core.variates cimport Variates
from .target cimport Target

cdef double DEGREES = 5
cdef double SHORT_SHARE = 0.2  # of steps; they get out of places where the t is too thin


cdef class Walker:
    def __init__(self, Py_ssize_t dimension):
        self.dimension = dimension
        self.point, self.centre, self.trial, self.whitened, self.moved = np.zeros(
            (5, dimension + 1)  # one spare, so that each has an address with nothing to sample
        )
        self.steps, self.factor = np.ones(dimension + 1), np.eye(dimension)
        self.searching = True

    cdef void update(self, Target target, double density, int count, Variates v) noexcept nogil:
        """`density` is the target's at `point`."""
        cdef Py_ssize_t j, _step
        self.density = density
        if self.searching:
            for j in range(self.dimension * ((count + 1) // 2)):
                self.search(target, j % self.dimension, v)
        elif self.dimension:
            for _step in range(count):
                self.step(target, v)

    cdef void search(self, Target target, Py_ssize_t j, Variates v) noexcept nogil:
        memcpy(&self.trial[0], &self.point[0], self.dimension * sizeof(double))
        self.trial[j] += self.steps[j] * v.normal()
        cdef bint accepted = self.decide(target, 0, v)
        if self.adapting:
            self.steps[j] *= 1.5 if accepted else 0.75

    cdef void step(self, Target target, Variates v) noexcept nogil:
        cdef Py_ssize_t j, k, d = self.dimension
        cdef double before = 0, after = 0, value, rho = self.steps[d]
        cdef bint is_short = v.uniform() < SHORT_SHARE
        if is_short:
            rho *= 0.15 + 0.45 * v.uniform()
        for j in range(d):
            value = self.point[j] - self.centre[j]
            for k in range(j):
                value -= self.factor[j, k] * self.whitened[k]
            self.whitened[j] = value / self.factor[j, j]
            before += self.whitened[j] * self.whitened[j]
        cdef double spread = rho * sqrt(0.5 * (DEGREES + before) / v.gamma(0.5 * (DEGREES + d)))
        for j in range(d):
            self.moved[j] = sqrt(1 - rho * rho) * self.whitened[j] + spread * v.normal()
            after += self.moved[j] * self.moved[j]
            self.trial[j] = self.centre[j]
            for k in range(j + 1):
                self.trial[j] += self.factor[j, k] * self.moved[k]
        value = 0.5 * (DEGREES + d) * (log1p(after / DEGREES) - log1p(before / DEGREES))
        cdef bint accepted = self.decide(target, value, v)
        if self.adapting and not is_short:  # towards an acceptance rate of a quarter
            self.steps[d] = min(rho * (1.03 if accepted else 0.99), 1.0)

    cdef bint decide(self, Target target, double log_hastings, Variates v) noexcept nogil:
        cdef double density = target.evaluate(&self.trial[0])
        if not log1p(-v.uniform()) < density - self.density + log_hastings:
            return False
        target.accept()
        memcpy(&self.point[0], &self.trial[0], self.dimension * sizeof(double))
        self.density = density
        return True
