"""Moments, quantiles and probabilities of mixtures of normal distributions.

Arrays are by component and then by target. No target's result depends on any other's.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memset

cdef extern from "prediction/normals.h" nogil:
    enum: BATCH
    void mixture_at(Py_ssize_t count, const double* parts, double sign, double* x, double* out)

cdef enum:
    WEIGHT = 0, MEAN = 1, SHARPNESS = 2  # the last is one over the sd
    MEAN_BINS = 12, VARIANCE_BINS = 4, BINS = 48
    MOST_STEPS = 100

# In sds of the mixture. A component of no width would leave Halley's method nothing to follow.
cdef double NARROWEST = 1e-3, NARROWEST_BIN = 0.05, TOLERANCE = 1e-5
cdef double EXACT = 0.02, NEAR = 0.15


cdef class Components:
    """A batch of mixtures, each of mean zero and variance one."""

    cdef double[:, :, ::1] parts
    cdef double narrowest[BATCH]

    def __init__(self, Py_ssize_t count):
        self.parts = np.zeros((count, 3, BATCH))

    cdef void sharpen(self, double least) noexcept nogil:
        """Replace the variances, which stand in for SHARPNESS until now."""
        cdef Py_ssize_t d, lane
        cdef double sd
        for lane in range(BATCH):
            self.narrowest[lane] = INFINITY
        for d in range(self.parts.shape[0]):
            for lane in range(BATCH):
                sd = sqrt(max(self.parts[d, SHARPNESS, lane], least * least))
                self.parts[d, SHARPNESS, lane] = 1 / sd
                if self.parts[d, WEIGHT, lane] > 0:
                    self.narrowest[lane] = min(self.narrowest[lane], sd)

    cdef void merge(self, Components other) noexcept nogil:
        """One component for each bin of the other's means and variances, with the same moments."""
        cdef Py_ssize_t d, lane, b
        cdef double weight, mean, variance, usual
        cdef double spread[BATCH]
        cdef double per_bin[BATCH]
        memset(&self.parts[0, 0, 0], 0, BINS * 3 * BATCH * sizeof(double))
        memset(spread, 0, sizeof(spread))
        for d in range(other.parts.shape[0]):
            for lane in range(BATCH):
                mean = other.parts[d, MEAN, lane]
                spread[lane] += other.parts[d, WEIGHT, lane] * mean * mean
        for lane in range(BATCH):
            per_bin[lane] = 1.7 / sqrt(spread[lane] + 1e-12)
        for d in range(other.parts.shape[0]):
            for lane in range(BATCH):
                weight, mean = other.parts[d, WEIGHT, lane], other.parts[d, MEAN, lane]
                variance = other.parts[d, SHARPNESS, lane]
                b = <Py_ssize_t>min(max(mean * per_bin[lane] + MEAN_BINS / 2, 0), MEAN_BINS - 1)
                b = VARIANCE_BINS * min(max(b, 0), MEAN_BINS - 1)  # even if the mean is NaN
                usual = 1 - spread[lane]
                b += (variance > 0.85 * usual) + (variance > 1.5 * usual) + (variance > 2.6 * usual)
                self.parts[b, WEIGHT, lane] += weight
                self.parts[b, MEAN, lane] += weight * mean
                self.parts[b, SHARPNESS, lane] += weight * (variance + mean * mean)
        for b in range(BINS):
            for lane in range(BATCH):
                weight = max(self.parts[b, WEIGHT, lane], 1e-300)
                self.parts[b, MEAN, lane] = mean = self.parts[b, MEAN, lane] / weight
                self.parts[b, SHARPNESS, lane] /= weight
                self.parts[b, SHARPNESS, lane] -= mean * mean

    cdef void solve(self, double sign, double share, double step_off, double* x) noexcept nogil:
        """Move each x to where P(sign X < x) is this share, which is at most a half.

        Halley's method on the log of that probability, within a bracket that bisection can halve.
        It ends with a step of under `step_off` narrowest sds, and so an error of about its cube.
        """
        cdef Py_ssize_t step, lane, left = BATCH
        cdef double error, rate, bend, move, reach
        cdef double at[3 * BATCH]
        cdef double low[BATCH]
        cdef double high[BATCH]
        for lane in range(BATCH):
            low[lane], high[lane] = -1 / sqrt(share) - 1, 2  # by Cantelli's inequality
        for step in range(MOST_STEPS):
            mixture_at(self.parts.shape[0], &self.parts[0, 0, 0], sign, x, at)
            for lane in range(BATCH):
                if low[lane] == INFINITY:  # it has settled
                    continue
                error, rate = log(at[lane] / share), at[BATCH + lane] / at[lane]
                if error < 0:
                    low[lane] = x[lane]
                else:
                    high[lane] = x[lane]
                bend = error * (at[2 * BATCH + lane] / at[lane] / (rate * rate) - 1) / 2
                move = -error / rate / (1 - bend if fabs(bend) < 0.5 else 1)
                if fabs(move) < step_off * self.narrowest[lane] or not (
                    high[lane] - low[lane] > TOLERANCE
                ):
                    x[lane] = min(max(x[lane] + move, low[lane]), high[lane])
                    low[lane], left = INFINITY, left - 1
                    continue
                reach = 1 + fabs(x[lane]) / 2
                move = min(max(move, -reach), reach)
                if low[lane] < x[lane] + move < high[lane] and (step < 6 or step % 2):
                    x[lane] += move
                else:
                    x[lane] = (max(low[lane], high[lane] - 4 * reach) + high[lane]) / 2
            if left == 0:
                return


cdef class Mixtures:
    """The `weights` of each one's components add up to one."""

    cdef const double[:, :] means, variances, weights
    cdef Py_ssize_t count, targets
    cdef Components whole
    cdef double mean[BATCH]
    cdef double sd[BATCH]

    def __init__(self, means, variances, weights):
        self.means, self.variances, self.weights = means, variances, weights
        self.count, self.targets = means.shape
        if not means.shape == variances.shape == weights.shape or self.count < 1:
            raise ValueError("the arrays' shapes disagree")
        self.whole = Components(self.count)

    cdef Py_ssize_t gather(self, Py_ssize_t first) noexcept nogil:
        """Standardise the batch that starts at this target, and return how many it has."""
        cdef Py_ssize_t d, lane, i, rows = min(BATCH, self.targets - first)
        cdef double gap
        cdef double scale[BATCH]
        cdef double* part
        memset(self.mean, 0, sizeof(self.mean))
        memset(self.sd, 0, sizeof(self.sd))
        for d in range(self.count):
            part = &self.whole.parts[d, 0, 0]
            for lane in range(BATCH):
                i = first + min(lane, rows - 1)
                part[lane] = self.weights[d, i]
                part[BATCH + lane] = self.means[d, i] - self.means[0, i]
                part[2 * BATCH + lane] = self.variances[d, i]
                self.mean[lane] += part[lane] * part[BATCH + lane]
        for d in range(self.count):
            part = &self.whole.parts[d, 0, 0]
            for lane in range(BATCH):
                part[BATCH + lane] = gap = part[BATCH + lane] - self.mean[lane]
                self.sd[lane] += part[lane] * (gap * gap + part[2 * BATCH + lane])
        for lane in range(BATCH):
            self.mean[lane] += self.means[0, first + min(lane, rows - 1)]
            self.sd[lane] = sqrt(self.sd[lane])
            scale[lane] = 1 / self.sd[lane] if self.sd[lane] > 0 else 0
        for d in range(self.count):
            part = &self.whole.parts[d, 0, 0]
            for lane in range(BATCH):
                part[BATCH + lane] *= scale[lane]
                part[2 * BATCH + lane] = part[2 * BATCH + lane] * scale[lane] * scale[lane]
                part[2 * BATCH + lane] += scale[lane] == 0  # a constant, taken as normal
        return rows

    def summarise(self, const double[:, ::1] tails, const double[::1] limit, Py_ssize_t most):
        """Each target's mean, sd and two limits; and its quantiles, in sds from the mean.

        A row of `tails` is a normal score and the probability beyond it, rising from zero. The
        quantiles lie at those scores and their negatives, in order; `limit` is one more such row.
        The limits are exact. Over `most` components are merged into a few for the quantiles.
        """
        cdef Py_ssize_t batch, first, rows, lane, side, g, sign, half = tails.shape[0] - 1
        if half < 0 or tails.shape[1] != 2 or limit.shape[0] != 2:
            raise ValueError("the arrays' shapes disagree")
        cdef double[:, ::1] columns = np.empty((4, self.targets))
        cdef double[:, ::1] quantiles = np.empty((self.targets, 2 * half + 1))
        cdef Components few = self.whole if self.count <= max(most, BINS) else Components(BINS)
        cdef double x[BATCH]
        cdef double last[BATCH]
        cdef double slope[BATCH]
        cdef double median[BATCH]
        cdef double gap
        with nogil:
            for batch in range((self.targets + BATCH - 1) // BATCH):
                first = batch * BATCH
                rows = self.gather(first)
                if few is not self.whole:
                    few.merge(self.whole)
                    few.sharpen(NARROWEST_BIN)
                self.whole.sharpen(NARROWEST)
                memset(median, 0, sizeof(median))
                few.solve(1, 0.5, NEAR, median)
                for lane in range(rows):
                    columns[0, first + lane] = self.mean[lane]
                    columns[1, first + lane] = self.sd[lane]
                    quantiles[first + lane, half] = median[lane]
                for side in range(2):
                    sign = 1 - 2 * side
                    for lane in range(BATCH):
                        last[lane], slope[lane], x[lane] = sign * median[lane], 1, -limit[0]
                    if few is not self.whole:
                        few.solve(sign, limit[1], NEAR, x)
                    self.whole.solve(sign, limit[1], EXACT, x)
                    for lane in range(rows):
                        columns[2 + side, first + lane] = (
                            self.mean[lane] + sign * x[lane] * self.sd[lane]
                        )
                    for g in range(1, half + 1):
                        gap = tails[g, 0] - tails[g - 1, 0]
                        for lane in range(BATCH):
                            x[lane] = last[lane] - gap * slope[lane]
                        few.solve(sign, tails[g, 1], NEAR, x)
                        for lane in range(BATCH):
                            slope[lane], last[lane] = (last[lane] - x[lane]) / gap, x[lane]
                        for lane in range(rows):
                            quantiles[first + lane, half - sign * g] = sign * x[lane]
        return np.asarray(columns), np.asarray(quantiles)

    def exceeding(self, const double[::1] thresholds):
        """The probability above each target's threshold, which may be infinite."""
        if thresholds.shape[0] != self.targets:
            raise ValueError("the arrays' shapes disagree")
        cdef Py_ssize_t batch, first, rows, lane
        cdef double[::1] out = np.empty(self.targets)
        cdef double x[BATCH]
        cdef double at[3 * BATCH]
        with nogil:
            for batch in range((self.targets + BATCH - 1) // BATCH):
                first = batch * BATCH
                rows = self.gather(first)
                self.whole.sharpen(NARROWEST)
                for lane in range(BATCH):
                    x[lane] = self.mean[lane] - thresholds[first + min(lane, rows - 1)]
                    if self.sd[lane] > 0:
                        x[lane] /= self.sd[lane]
                    else:
                        x[lane] = INFINITY if x[lane] > 0 else -INFINITY
                mixture_at(self.count, &self.whole.parts[0, 0, 0], -1, x, at)
                for lane in range(rows):
                    out[first + lane] = min(at[lane], 1) if at[lane] > 1e-190 else 0
        return np.asarray(out)
