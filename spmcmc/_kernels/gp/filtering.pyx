"""The exact likelihood of a few sites at many times, by a Kalman filter.

An exponential correlation in time is Markov, so all that the past says is in the processes' values
at the sites. Taking the rows one by one in order of time gives a Cholesky factor of Σ in O(n s²)
for s such values, however irregular the times are and whichever rows are missing.
"""

import numpy as np

from libc.math cimport NAN, fabs, log, sqrt
from libc.string cimport memcpy

from ..core.blas cimport axpy
from ..core.process cimport TIME_RANGE, VARIANCE, Process, Processes
from .marginal cimport Marginal


cdef extern from "gp/filtering.h" nogil:
    enum:
        BATCH
    void remove_outer(Py_ssize_t, const double*, double*)
    void fade(Py_ssize_t, Py_ssize_t, double, const double*, double*)
    void innovate(
        Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, const Py_ssize_t*, const Py_ssize_t*,
        const double*, const double*, const double*, const double*, Py_ssize_t, double*, double*,
    )


cdef class FilterMarginal(Marginal):
    """`sites[k]` has process k's axes at the distinct sites, and `site` is each row's among them.

    The processes that have time come last, and share one correlation in it.
    """

    cdef Processes processes
    cdef Py_ssize_t count, size, moving
    cdef const double[:, :, ::1] sites
    cdef const Py_ssize_t[::1] order
    cdef const Py_ssize_t[:, ::1] states
    cdef const double[:, ::1] loadings
    cdef double[::1] gaps, kept, scales, distances
    cdef double[:, ::1] prior, covariance, gains, moved, means

    def __init__(self, data, slots, processes, sites, site, times, loadings):
        super().__init__(data, slots)
        self.processes, self.sites = Processes(processes, self.width), sites
        self.count, timed = sites.shape[2], [one.timed for one in processes]
        if (
            {len(processes), len(sites), len(loadings)} != {self.p} or not any(timed)
            or timed != sorted(timed) or {len(site), len(times), loadings.shape[1]} != {self.n}
            or any([one.axes + 1 != sites.shape[1] for one in processes])
            or not 0 <= site.min() <= site.max() < self.count
        ):
            raise ValueError("the arrays' shapes disagree")
        self.size, self.moving = self.p * self.count, sum(timed) * self.count
        self.order = order = np.argsort(times, kind="stable")
        self.gaps = np.diff(times[order], prepend=times.min())
        self.states = site[order, None] + self.count * np.arange(self.p)
        self.loadings = np.ascontiguousarray(loadings.T[order])
        self.kept, self.scales = np.empty((2, self.n))
        self.prior, self.covariance = np.zeros((2, self.size, self.size))
        self.gains, self.means = np.empty((self.n, self.size)), np.empty((self.size, BATCH))
        self.moved, self.distances = np.empty(sites.shape[1:]), np.empty(2 * self.count)

    cdef void fill_prior(self, Process process, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i, j, count = self.count
        cdef const double* sites = &self.sites[k, 0, 0]
        cdef double* row
        if process.moves:
            process.stretch(count, sites, count, &self.moved[0, 0])
            sites = &self.moved[0, 0]
        for i in range(count):
            row = &self.prior[k * count + i, k * count]
            process.correlate_sites(count, sites, count, sites + i, count, &self.distances[0], row)
            for j in range(count):
                row[j] *= process.values[VARIANCE] if fabs(row[j]) > 1e-30 else 0
        if k == self.p - 1:
            process.time_curve.fill(
                self.n, &self.gaps[0], process.values[TIME_RANGE], &self.kept[0]
            )

    cdef double whiten(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, size = self.size
        cdef double variance, product = 1, total = 0
        cdef double* gain
        if not self.processes.prepare(&self.values[0]):
            return NAN
        for k in range(self.p):
            self.fill_prior(<Process>self.processes.items[k], k)
        memcpy(&self.covariance[0, 0], &self.prior[0, 0], size * size * sizeof(double))
        for i in range(self.n):
            if self.kept[i] < 1:
                self.kept[i] *= self.kept[i] > 1e-30
                fade(size, self.moving, self.kept[i], &self.prior[0, 0], &self.covariance[0, 0])
            gain, variance = &self.gains[i, 0], self.values[self.slots.noise_variance]
            for j in range(size):
                gain[j] = 0
            for k in range(self.p):
                axpy(size, self.loadings[i, k], &self.covariance[self.states[i, k], 0], gain)
            for k in range(self.p):
                variance += self.loadings[i, k] * gain[self.states[i, k]]
            if not variance > 0:
                return NAN
            self.scales[i] = 1 / sqrt(variance)
            for j in range(size):
                gain[j] *= self.scales[i]
            remove_outer(size, gain, &self.covariance[0, 0])
            product *= self.scales[i]
            if not 1e-100 < product < 1e100:  # one logarithm for many factors
                total += log(product)
                product = 1
        memcpy(&self.whitened[0, 0], &self.data[0, 0], self.n * self.columns * sizeof(double))
        self.solve(self.columns, &self.whitened[0, 0])
        return -2 * (total + log(product))

    cdef void solve(self, Py_ssize_t columns, double* values) noexcept nogil:
        while columns > 0:
            innovate(
                self.n, self.size, self.moving, self.p, &self.order[0], &self.states[0, 0],
                &self.loadings[0, 0], &self.kept[0], &self.scales[0], &self.gains[0, 0],
                min(columns, BATCH), values, &self.means[0, 0],
            )
            columns, values = columns - BATCH, values + BATCH * self.n

    def whiten_rows(self, double[:, ::1] rows):
        """Multiply each by L⁻¹, at the parameters last evaluated."""
        if rows.shape[1] != self.n:
            raise ValueError("the arrays' shapes disagree")
        if rows.shape[0]:
            with nogil:
                self.solve(rows.shape[0], &rows[0, 0])

    @property
    def inverse_diagonal(self):
        """That of L⁻¹, in order of time."""
        return np.asarray(self.scales)
