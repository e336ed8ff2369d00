"""A cheap likeness of the likelihood of a block-diagonal K, with γ integrated out.

Blocks mimic one another, so K's posterior has long ridges, and each exact step along one costs a
factorisation. Many steps on the likeness make one proposal, which is then judged exactly (the
surrogate transitions of Liu 2001). So the likeness sets only how well a chain mixes.
"""

import numpy as np

from libc.math cimport NAN, exp, isfinite, log, pow, sqrt
from libc.string cimport memcpy, memset

from ..core.blas cimport axpy, cholesky, dot, solve_lower
from ..core.variates cimport Variates
from ..covariance.structures cimport Covariance

cdef double FIRST_LENGTH = 4
cdef double WIDEST_STEP = 5  # in a log variance
cdef double WIDEST_RANGE_STEP = 9  # in candidates
cdef double RIDGE = 0.3  # the most that a log variance rises with each longer range


cdef class Sketch:
    """The data are taken for `scores` of covariance I + Σ σ²M, with an M for each block and range.

    Of each M there is the leading square, in `corners`, and the rest of the diagonal. What those
    leave out adds `slopes` times σ², up to that block's cap. A walk takes `length` steps a block.
    """

    def __init__(self, Covariance covariance not None):
        self.covariance, self.blocks = covariance, covariance.parts.shape[0] - 1
        self.length, self.saved = np.full(1, FIRST_LENGTH), np.array(covariance.state)

    def prepare(self, scores, diagonals, corners, slopes, caps, sizes, log_roots):
        """Tables are by block and range. `sizes` says how much of the data's variance a unit of σ²
        explains, and `log_roots` is ½ log|R⁻¹|."""
        shape, dense = slopes.shape, len(scores) - diagonals.shape[2]
        if not (
            shape == diagonals.shape[:2] == sizes.shape == log_roots.shape
            and 0 < dense and corners.shape == (*shape, dense * (dense + 1) // 2)
            and shape[0] == len(caps) == self.blocks and len(self.saved) == 2 * self.blocks
        ):
            raise ValueError("the arrays' shapes disagree")
        self.scores, self.diagonals, self.corners = scores, diagonals, corners
        self.slopes, self.caps, self.sizes, self.log_roots = slopes, caps, sizes, log_roots
        self.factor, self.work = np.zeros(dense * dense), np.zeros(len(scores))
        self.dense, self.is_ready = dense, True

    def clear(self):
        self.is_ready = False

    def present_height(self):
        return self.height() if self.is_ready else NAN

    def walk(self, Variates variates not None):
        """Only the walk, whose errors the rest of a sweep would hide."""
        return self.wander(variates) if self.is_ready else NAN

    cdef double height(self) noexcept nogil:
        """The log likelihood less ½ log|K⁻¹|, which the covariance's own proposals count."""
        cdef Py_ssize_t b, j, at, m = self.dense, rest = self.scores.shape[0] - m
        cdef const double* column
        cdef double* work = &self.work[0]
        cdef double variance, total = 0, product = 1
        memset(&self.factor[0], 0, m * m * sizeof(double))
        memset(work + m, 0, rest * sizeof(double))
        for b in range(self.blocks):
            variance = self.covariance.state[b]
            at = <Py_ssize_t>self.covariance.state[self.blocks + b]
            column = &self.corners[b, at, 0]
            for j in range(m):
                axpy(m - j, variance, column, &self.factor[j * (m + 1)])
                column += m - j
            if rest:
                axpy(rest, variance, &self.diagonals[b, at, 0], work + m)
            total += self.slopes[b, at] * min(variance, self.caps[b]) - self.log_roots[b, at]
            total += 0.5 * (self.covariance.parts[b + 1] - self.covariance.parts[b]) * log(variance)
        for j in range(m):
            self.factor[j * (m + 1)] += 1
        if not cholesky(m, &self.factor[0]):
            return NAN
        memcpy(work, &self.scores[0], m * sizeof(double))
        solve_lower(m, 1, &self.factor[0], work, m)
        total -= 0.5 * dot(m, work, work)
        for j in range(m + rest):
            if j < m:
                product *= self.factor[j * (m + 1)] * self.factor[j * (m + 1)]
            else:
                product *= 1 + work[j]
                total -= 0.5 * self.scores[j] * self.scores[j] / (1 + work[j])
            if product > 1e100:  # one logarithm serves for many terms
                total, product = total - 0.5 * log(product), 1
        return total - 0.5 * log(product)

    cdef double propose(self, Variates variates) noexcept nogil:
        """Move a variance, a range, or two blocks' shares of their sum. All are symmetric."""
        cdef Py_ssize_t other, b = <Py_ssize_t>(self.blocks * variates.uniform())
        cdef double* state = &self.covariance.state[0]
        cdef double kind = variates.uniform(), sign = 1 if variates.uniform() < 0.5 else -1
        cdef double step, own, others, gain, fall
        if kind < 0.4:
            step = sign * pow(WIDEST_RANGE_STEP, variates.uniform())
            gain = self.covariance.propose(b, True, step)
            if kind < 0.3 and isfinite(gain):
                gain += self.covariance.propose(b, False, RIDGE * step * variates.uniform())
            return gain
        cdef double size = self.covariance.parts[b + 1] - self.covariance.parts[b]
        cdef double least = 3 * sqrt(2 / size)
        step = sign * least * pow(WIDEST_STEP / least, variates.uniform())
        if kind < 0.7 or b == 0:
            return self.covariance.propose(b, False, step)
        other = b - 1
        own = state[b] * self.sizes[b, <Py_ssize_t>state[self.blocks + b]]
        others = state[other] * self.sizes[other, <Py_ssize_t>state[self.blocks + other]]
        fall = log((own * exp(step) + others) / (own + others))
        gain = self.covariance.propose(b, False, step - fall)
        return gain + self.covariance.propose(other, False, -fall)

    cdef double wander(self, Variates variates) noexcept nogil:
        """Walk the covariance's state, reversibly. Return the gain in `height`."""
        cdef size_t size = self.saved.shape[0] * sizeof(double)
        cdef double gain, trial, start = self.height(), height = start
        cdef Py_ssize_t _step
        for _step in range(1 + <Py_ssize_t>(self.length[0] * self.blocks)):
            memcpy(&self.saved[0], &self.covariance.state[0], size)
            gain = self.propose(variates)
            trial = self.height() if isfinite(gain) else NAN
            if -variates.exponential() < gain + trial - height:
                height = trial
            else:
                memcpy(&self.covariance.state[0], &self.saved[0], size)
        return height - start
