"""A Gaussian process's covariance, as a function of a row of parameters.

Sites have a row for each axis of space, and then one for time if the process has any.
"""

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport cos, sin
from libc.string cimport memcpy

from .correlation cimport Curve, add_weighted, fill_distances, multiply, turn_points

NAMES = ("variance", "range", "ratio", "angle", "vertical_ratio", "smoothness", "time_range")


cdef class Process:
    """For one thread. Each of NAMES is read from its place in `slots`, or else is `known`.

    If a row sets any of the anisotropy, the process `moves`: it stretches the sites itself.
    Otherwise they must come stretched.
    """

    def __init__(self, Curve curve not None, axes, slots, known, Curve time_curve=None):
        self.curve, self.time_curve, self.axes = curve, time_curve, axes
        self.timed = time_curve is not None
        self.moves = any([name in slots for name in ("ratio", "angle", "vertical_ratio")])
        if axes < 1 or (self.moves and axes not in (2, 3)) or min(slots.values(), default=0) < 0:
            raise ValueError("the arrays' shapes disagree")
        self.width = 1 + max(slots.values(), default=-1)
        for i, name in enumerate(NAMES):
            self.slots[i], self.values[i] = slots.get(name, -1), known.get(name, 1.0)

    cdef bint prepare(self, const double* row) noexcept nogil:
        """Take this row's values. False if the smoothness is beyond the curve's table."""
        cdef Py_ssize_t i
        for i in range(QUANTITIES):
            if self.slots[i] >= 0:
                self.values[i] = row[self.slots[i]]
        if self.moves:
            self.turn[2], self.turn[3] = -sin(self.values[ANGLE]), cos(self.values[ANGLE])
            self.turn[0] = self.values[RATIO] * self.turn[3]
            self.turn[1] = -self.values[RATIO] * self.turn[2]
        return self.slots[SMOOTHNESS] < 0 or self.curve.set_smoothness(self.values[SMOOTHNESS])

    cdef void stretch(
        self, Py_ssize_t n, const double* sites, Py_ssize_t step, double* out
    ) noexcept nogil:
        """Write n sites of a process that moves, with their axes `step` apart here and in `out`."""
        cdef Py_ssize_t i
        cdef double vertical = self.values[VERTICAL_RATIO]
        turn_points(n, self.turn, sites, step, out)
        if self.axes == 3:
            for i in range(2 * step, 2 * step + n):
                out[i] = vertical * sites[i]
        if self.timed:
            memcpy(out + self.axes * step, sites + self.axes * step, n * sizeof(double))

    cdef void correlate(
        self, Py_ssize_t n, const double* distances, const double* gaps, double* work, double* out
    ) noexcept nogil:
        """At stretched distances and gaps in time. `work` may be `distances` itself."""
        self.curve.fill(n, distances, self.values[RANGE], out)
        if self.timed:
            self.time_curve.fill(n, gaps, self.values[TIME_RANGE], work)
            multiply(n, work, out)

    cdef void correlate_sites(
        self, Py_ssize_t n, const double* others, Py_ssize_t stride,
        const double* site, Py_ssize_t step, double* work, double* out,
    ) noexcept nogil:
        """Of one stretched site with n others, as in `fill_distances`. `work` holds 2n."""
        fill_distances(n, self.axes, others, stride, site, step, work)
        if self.timed:
            fill_distances(
                n, 1, others + self.axes * stride, stride, site + self.axes * step, step, work + n
            )
        self.correlate(n, work, work + n, work, out)

    def add_covariance(
        self, const double[::1] row,
        const double[:, ::1] sites, const double[::1] weights,
        const double[:, ::1] other, const double[::1] other_weights,
        double[:, ::1] out,
    ):
        """out[i, j] += variance · weights[i] · other_weights[j] · ρ(sites[i], other[j])."""
        cdef Py_ssize_t i, rows = out.shape[0], n = out.shape[1], axes = self.axes + self.timed
        if (
            row.shape[0] < self.width or weights.shape[0] != rows or other_weights.shape[0] != n
            or (sites.shape[0], sites.shape[1], other.shape[0], other.shape[1])
            != (axes, rows, axes, n)
        ):
            raise ValueError("the arrays' shapes disagree")
        if not self.prepare(&row[0] if self.width else NULL):
            raise ValueError("the smoothness is beyond its table")
        if n == 0 or rows == 0:
            return
        cdef double[:, ::1] moved, work = np.empty((3, n))
        if self.moves:
            moved = np.empty((axes, rows))
            self.stretch(rows, &sites[0, 0], rows, &moved[0, 0])
            sites, moved = moved, np.empty((axes, n))
            self.stretch(n, &other[0, 0], n, &moved[0, 0])
            other = moved
        with nogil:
            for i in range(rows):
                self.correlate_sites(
                    n, &other[0, 0], n, &sites[0, i], rows, &work[0, 0], &work[2, 0]
                )
                add_weighted(
                    n, self.values[VARIANCE] * weights[i], &other_weights[0], &work[2, 0],
                    &out[i, 0],
                )


cdef class Processes:
    """A list that can be read without the GIL, of processes whose rows are `width` long."""

    def __cinit__(self, processes, Py_ssize_t width):
        self.members = list(processes)
        self.items = <void**>PyMem_Calloc(len(self.members) + 1, sizeof(void*))
        if self.items == NULL:
            raise MemoryError
        for k, process in enumerate(self.members):
            if process.width > width:
                raise ValueError("the arrays' shapes disagree")
            self.items[k] = <void*><Process?>process

    def __dealloc__(self):
        PyMem_Free(self.items)

    cdef bint prepare(self, const double* row) noexcept nogil:
        cdef Py_ssize_t k = 0
        cdef bint possible = True
        while self.items[k] != NULL:
            possible &= (<Process>self.items[k]).prepare(row)
            k += 1
        return possible
