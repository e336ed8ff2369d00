"""The regression of each point of a Gaussian process on a few others: Vecchia's (1988) factors."""

import numpy as np

from libc.math cimport NAN, fabs, log, sqrt

from ..core.process cimport VARIANCE, Process, Processes
from .groups cimport Groups
from .marginal cimport Marginal
from .slots cimport Slots


cdef extern from "core/batches.h" nogil:
    enum:
        BATCH
    void batch_transpose(Py_ssize_t, const double**, double*)
    void batch_distances(Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, double*)
    void batch_covariance(
        Py_ssize_t, Py_ssize_t, double, const double*, const double*, int, double*
    )
    void batch_regress(Py_ssize_t, Py_ssize_t, double, const double*, double*, double*, double*)
    void batch_residuals(Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, double*)


cdef double[:, ::1] runs(Py_ssize_t rows, Py_ssize_t count):
    """Zeros that start on a cache line: a vector that straddles two takes twice as long to load."""
    spare = np.zeros((rows * count + 1) * BATCH)
    start = -spare.ctypes.data % (8 * BATCH) // 8
    return spare[start:start + rows * count * BATCH].reshape(rows, count * BATCH)


cdef class Regressions:
    """Work arrays for one thread, and the points that it works on.

    Row i of `members` names a point's neighbours and then, last, the point itself. −1 is no one.
    Process k has its coordinates in the columns of `points` from `first_axis[k]`, and its loading
    in `loadings[k]`. The last are 1 if the point has noise and 0 if not, then [x y].
    """

    def __init__(self, Slots slots not None, processes, first_axis, loadings, points, members):
        self.points, self.members = points, members
        self.processes = Processes(processes, slots.width)
        self.count, self.size = members.shape
        self.slots, self.q, self.noisy = slots, slots.q, points.shape[1] - slots.q - 2
        self.p = p = slots.p
        spans = [(first, one.axes, one.timed) for first, one in zip(first_axis, processes)]
        if (
            p < 1 or {len(processes), len(first_axis), len(loadings)} != {p}
            or not all([span[0] >= 0 and sum(span) <= self.noisy for span in spans])
            or not 0 <= min(loadings) <= max(loadings) < points.shape[1]
            or self.count < 1 or self.size < 2
            or members.min() < -1 or members.max() >= len(points)
        ):
            raise ValueError("the arrays' shapes disagree")
        self.first_axis, self.loadings = np.array([first_axis, loadings], np.intp)
        shared = [k if processes[k].moves else spans[k][:2] for k in range(p)]
        self.same_as = np.array([shared.index(own) for own in shared], np.intp)
        size, pairs = self.size, self.size * (self.size - 1) // 2
        self.no_one = np.zeros(points.shape[1])
        self.batch, self.moved = runs(size * points.shape[1], 1), runs(size, 4)
        self.distances, self.gaps = runs(p, pairs), runs(p, pairs)
        self.correlations, self.matrix = runs(2, pairs), runs(1, pairs + size)
        self.work, self.weights, self.residuals = runs(3, size), runs(size, 1), runs(self.q + 1, 1)

    cdef Py_ssize_t gather(self, Py_ssize_t first) noexcept nogil:
        """Load the batch that starts at this row, and return how many rows it has."""
        cdef Py_ssize_t i, k, lane, member, stride = self.points.shape[1]
        cdef Py_ssize_t rows = min(BATCH, self.count - first)
        cdef const double* records[BATCH]
        for i in range(self.size):
            for lane in range(BATCH):
                member = self.members[first + lane, i] if lane < rows else -1
                records[lane] = &self.points[member, 0] if member >= 0 else &self.no_one[0]
            batch_transpose(stride, records, &self.batch[i * stride, 0])
        for k in range(self.p):
            self.measure(<Process>self.processes.items[k], k)
        return rows

    cdef void measure(self, Process process, Py_ssize_t k) noexcept nogil:
        """The distances and gaps that no parameter changes."""
        cdef Py_ssize_t stride = self.points.shape[1]
        cdef const double* sites = &self.batch[self.first_axis[k], 0]
        if self.same_as[k] == k and not process.moves:
            batch_distances(self.size, process.axes, stride, sites, &self.distances[k, 0])
        if process.timed:
            batch_distances(self.size, 1, stride, sites + process.axes * BATCH, &self.gaps[k, 0])

    cdef void add_process(self, Process process, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i, stride = self.points.shape[1]
        if process.moves:
            for i in range(self.size):
                process.stretch(
                    BATCH, &self.batch[i * stride + self.first_axis[k], 0], BATCH, &self.moved[i, 0]
                )
            batch_distances(self.size, process.axes, 4, &self.moved[0, 0], &self.distances[k, 0])
        process.correlate(
            self.correlations.shape[1], &self.distances[self.same_as[k], 0], &self.gaps[k, 0],
            &self.correlations[1, 0], &self.correlations[0, 0],
        )
        batch_covariance(
            self.size, stride, process.values[VARIANCE], &self.batch[self.loadings[k], 0],
            &self.correlations[0, 0], k > 0, &self.matrix[0, 0],
        )

    cdef void solve(self, const double* row) noexcept nogil:
        """Leave the batch's `weights`, with their variance last, and the `residuals` of [x y].

        The processes must have been prepared for this row.
        """
        cdef Py_ssize_t k, stride = self.points.shape[1]
        for k in range(self.p):
            self.add_process(<Process>self.processes.items[k], k)
        batch_regress(
            self.size, stride, row[self.slots.noise_variance], &self.batch[self.noisy, 0],
            &self.matrix[0, 0], &self.work[0, 0], &self.weights[0, 0],
        )
        batch_residuals(
            self.size, stride, self.q + 1, &self.weights[0, 0], &self.batch[self.noisy + 1, 0],
            &self.residuals[0, 0],
        )

    cdef void solve_draw(self, const double[:, ::1] draws, Py_ssize_t d) noexcept nogil:
        """As `solve`, for draws taken in turn. A rejected proposal repeats the one before."""
        cdef Py_ssize_t i, slot
        for i in range(self.slots.covariance.shape[0]):
            slot = self.slots.covariance[i]  # NaN, the range of a family with none, never differs
            if d == 0 or fabs(draws[d, slot] - draws[d - 1, slot]) > 0:
                self.processes.prepare(&draws[d, 0])
                self.solve(&draws[d, 0])
                return

    cdef check(self, const double[:, ::1] draws, const double[:, :] out):
        if draws.shape[1] != self.slots.width or np.shape(out) != (draws.shape[0], self.count):
            raise ValueError("the arrays' shapes disagree")

    def coefficients(self, const double[::1] row):
        """For each point, its neighbours' weights and then its variance given them."""
        if row.shape[0] != self.slots.width:
            raise ValueError("row has the wrong length")
        cdef double[:, ::1] out = np.empty((self.count, self.size))
        with nogil:
            self.write_coefficients(&row[0], &out[0, 0])
        return np.asarray(out)

    cdef bint write_coefficients(self, const double* row, double* out) noexcept nogil:
        """False if the row is beyond what the processes allow."""
        cdef Py_ssize_t batch, rows, lane, i
        cdef bint is_possible = self.processes.prepare(row)
        for batch in range((self.count + BATCH - 1) // BATCH):
            rows = self.gather(batch * BATCH)
            self.solve(row)
            for lane in range(rows):
                for i in range(self.size):
                    out[(batch * BATCH + lane) * self.size + i] = self.weights[i, lane]
        return is_possible

    def errors(
        self, const double[:, ::1] draws, double[:, :] errors, double[:, :] variances,
        const double[:, :] shifts=None,
    ):
        """For each draw and point, write y less its mean given the neighbours, and its variance.

        `shifts`, by draw and point, are taken from y first.
        """
        cdef Py_ssize_t batch, rows, d, lane, c, i, member, last = self.size - 1
        cdef double error
        cdef bint shifted = shifts is not None
        self.check(draws, errors)
        self.check(draws, variances)
        if shifted and np.shape(shifts) != (draws.shape[0], self.points.shape[0]):
            raise ValueError("the arrays' shapes disagree")
        with nogil:
            for batch in range((self.count + BATCH - 1) // BATCH):
                rows = self.gather(batch * BATCH)
                for d in range(draws.shape[0]):
                    self.solve_draw(draws, d)
                    for lane in range(rows):
                        error = self.residuals[self.q, lane]
                        for c in range(self.q):
                            error -= draws[d, self.slots.coef[c]] * self.residuals[c, lane]
                        for i in range(self.size * shifted):
                            member = self.members[batch * BATCH + lane, i]
                            if member >= 0:
                                error += shifts[d, member] * (
                                    -1 if i == last else self.weights[i, lane]
                                )
                        errors[d, batch * BATCH + lane] = error
                        variances[d, batch * BATCH + lane] = self.weights[self.size - 1, lane]

    # For the next two, the rows must be the last points, in order, each after its neighbours. With
    # B their weights on one another and D their variances, their errors have the covariance
    # (I − B)⁻¹ D (I − B)⁻ᵀ.

    def correlate(self, const double[:, ::1] draws, double[:, ::1] z):
        """Replace each draw's standard normal z by (I − B)⁻¹ √D z."""
        cdef Py_ssize_t batch, rows, d, lane, i, at, other, last = self.size - 1
        cdef Py_ssize_t known = self.points.shape[0] - self.count
        cdef double value
        self.check(draws, z)
        with nogil:
            for batch in range((self.count + BATCH - 1) // BATCH):
                rows = self.gather(batch * BATCH)
                for d in range(draws.shape[0]):
                    self.solve_draw(draws, d)
                    for lane in range(rows):
                        at = batch * BATCH + lane
                        value = sqrt(self.weights[last, lane]) * z[d, at]
                        for i in range(last):
                            other = self.members[at, i] - known
                            if 0 <= other < at:
                                value += self.weights[i, lane] * z[d, other]
                        z[d, at] = value

    def apportion(self, const double[:, ::1] draws, double[:, ::1] w):
        """Replace each draw's w by D ((I − B)⁻ᵀ w)², which sums to the variance of wᵀ errors."""
        cdef Py_ssize_t batch, rows, d, lane, i, at, other, last = self.size - 1
        cdef Py_ssize_t known = self.points.shape[0] - self.count
        self.check(draws, w)
        with nogil:
            for batch in range((self.count - 1) // BATCH, -1, -1):
                rows = self.gather(batch * BATCH)
                for d in range(draws.shape[0]):
                    self.solve_draw(draws, d)
                    for lane in range(rows - 1, -1, -1):
                        at = batch * BATCH + lane
                        for i in range(last):
                            other = self.members[at, i] - known
                            if 0 <= other < at:
                                w[d, other] += self.weights[i, lane] * w[d, at]
                        w[d, at] *= w[d, at] * self.weights[last, lane]


cdef class NeighborMarginal(Marginal):
    """Each row given its neighbours: O(n m³) for each evaluation.

    `data` is [X y], with the rows of `regressions` first. Any after them are pure noise. With
    groups, `indicators` is the sparse Z of the former, and `rest` is Zᵀ[Z X y] over the latter.
    """

    cdef Regressions regressions
    cdef const Py_ssize_t[::1] starts, levels
    cdef const double[::1] entries
    cdef const double[:, :] rest
    cdef double[::1] spread
    cdef Py_ssize_t[::1] touched, touched_by

    def __init__(self, data, Regressions regressions not None, indicators=None, rest=None):
        super().__init__(data, regressions.slots)
        size, count = self.slots.group_effect.shape[0], regressions.count
        if count > self.n or self.groups is not None or size and (
            indicators.shape != (count, size) or rest.shape != (size, size + self.q + 1)
            or regressions.points.shape[0] != count
        ):
            raise ValueError("the arrays' shapes disagree")
        self.regressions = regressions
        if size:
            self.groups, self.rest, self.entries = Groups(self.slots), rest, indicators.data
            self.starts = indicators.indptr.astype(np.intp)
            self.levels = indicators.indices.astype(np.intp)
            self.spread = np.zeros(size)
            self.touched, self.touched_by = np.zeros((2, size), np.intp)

    cdef void start_groups(self, double noise) noexcept nogil:
        cdef Py_ssize_t a, b, size = self.groups.size
        for a in range(size):
            self.touched_by[a] = -1
            for b in range(a, size):
                self.groups.gram[b, a] = self.rest[a, b] / noise
            for b in range(self.q + 1):
                self.groups.cross[a, b] = self.rest[a, size + b] / noise

    cdef void add_groups(self, Py_ssize_t row, Py_ssize_t lane, double scale) noexcept nogil:
        """A whitened row of Z has entries only for the groups of that row and its neighbours."""
        cdef Py_ssize_t i, j, a, member, count = 0, last = self.regressions.size - 1
        cdef double weight
        for i in range(last + 1):
            member = self.regressions.members[row, i]
            if member < 0:
                continue
            weight = scale if i == last else -scale * self.regressions.weights[i, lane]
            for j in range(self.starts[member], self.starts[member + 1]):
                a = self.levels[j]
                if self.touched_by[a] != row:
                    self.touched_by[a], self.touched[count], self.spread[a] = row, a, 0
                    count += 1
                self.spread[a] += weight * self.entries[j]
        for i in range(count):
            a = self.touched[i]
            for j in range(i + 1):
                self.groups.gram[max(a, self.touched[j]), min(a, self.touched[j])] += (
                    self.spread[a] * self.spread[self.touched[j]]
                )
            for j in range(self.q + 1):
                self.groups.cross[a, j] += self.spread[a] * self.whitened[row, j]

    cdef double whiten(self) noexcept nogil:
        cdef Py_ssize_t batch, rows, lane, c, i, count = self.regressions.count
        cdef double scale, product = 1, total = 0, noise = self.values[self.slots.noise_variance]
        cdef const double* variances = &self.regressions.weights[self.regressions.size - 1, 0]
        if not self.regressions.processes.prepare(&self.values[0]):
            return NAN
        if self.groups is not None:
            self.start_groups(noise)
        for batch in range((count + BATCH - 1) // BATCH):
            rows = self.regressions.gather(batch * BATCH)
            self.regressions.solve(&self.values[0])
            for lane in range(rows):
                if not variances[lane] > 0:
                    return NAN
                scale, i = 1 / sqrt(variances[lane]), batch * BATCH + lane
                for c in range(self.q + 1):
                    self.whitened[i, c] = scale * self.regressions.residuals[c, lane]
                if self.groups is not None:
                    self.add_groups(i, lane, scale)
                product *= scale
                if not 1e-100 < product < 1e100:  # one logarithm for many factors
                    total += log(product)
                    product = 1
        scale = 1 / sqrt(noise)
        for c in range(self.q + 1):
            for i in range(count, self.n):
                self.whitened[i, c] = scale * self.data[i, c]
        return (self.n - count) * log(noise) - 2 * (total + log(product))
