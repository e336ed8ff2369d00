"""Correlation as a function of distance, and the matrices made from it.

Sites arrive as arrays with a row for each axis, of which there may be any number.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int64_t
from libc.string cimport memset

TABLE_LAYOUT = (LOWEST_OCTAVE, 1 << PIECE_BITS, TABLE_TERMS)

cdef enum:
    EXPONENTIAL, GAUSSIAN, SPHERICAL, CONSTANT, TABULATED

FORMS = ("exponential", "gaussian", "spherical", "constant", "tabulated")


cdef class Curve:
    """A correlation function of x = stretch · distance / range, times a spherical taper."""

    def __init__(
        self, form, *, stretch=1.0, linear=0.0, quadratic=0.0, level=0.0, table=None, taper=None
    ):
        self.form = FORMS.index(form)
        self.stretch, self.linear, self.quadratic, self.level = stretch, linear, quadratic, level
        self.taper = taper or 0.0
        if self.form == TABULATED:
            if table.shape[0] == 0 or table.shape[1] != TABLE_TERMS:
                raise ValueError("the table has the wrong shape")
            self.table = table

    cdef void fill(
        self, Py_ssize_t n, const double* distance, double range_, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        # Capped so that a vanishing range times a zero distance is zero, not NaN.
        cdef double rate = min(self.stretch / range_, 1e300)
        if self.form == EXPONENTIAL:
            fill_exponential(n, distance, rate, self.linear, self.quadratic, out)
        elif self.form == GAUSSIAN:
            fill_gaussian(n, distance, rate, out)
        elif self.form == TABULATED:
            fill_tabulated(n, distance, rate, &self.table[0, 0], self.table.shape[0], out)
        elif self.form == CONSTANT:
            for i in range(n):
                out[i] = 1 if distance[i] == 0 else self.level
        else:
            for i in range(n):
                out[i] = 1
            multiply_spherical(n, distance, rate, out)
        if self.taper > 0:
            multiply_spherical(n, distance, 1 / self.taper, out)

    cdef bint set_smoothness(self, double smoothness) noexcept nogil:
        return False

    def at(self, const double[::1] distance, double range_):
        """The correlation at each distance."""
        result = np.empty(distance.shape[0])
        cdef double[::1] out = result
        if out.shape[0]:
            self.fill(out.shape[0], &distance[0], range_, &out[0])
        return result


cdef class SmoothnessCurve(Curve):
    """A tabulated curve for any smoothness from `low` to `high`, for one thread.

    The log smoothness is cut into equal spans, and `series[s, j]` is the table that multiplies the
    Chebyshev polynomial j in span s. Only the pieces that get used are ever added up.
    """

    cdef const double[:, :, :, ::1] series
    cdef double[:, ::1] total
    cdef double[::1] polynomials
    cdef double low, high, smoothness
    cdef Py_ssize_t span, first, last

    def __init__(self, series, low, high, *, taper=None):
        total = np.zeros(series.shape[2:])
        super().__init__("tabulated", table=total, taper=taper)
        self.series, self.total, self.low, self.high = series, total, low, high
        self.polynomials = np.ones(max(series.shape[1], 2))
        if not (series.size and 0 < low < high and self.set_smoothness(low)):
            raise ValueError("the table has the wrong shape")

    cdef bint set_smoothness(self, double smoothness) noexcept nogil:
        cdef Py_ssize_t j, spans = self.series.shape[0]
        cdef double* t = &self.polynomials[0]
        if not self.low <= smoothness <= self.high:
            return False
        if smoothness != self.smoothness:
            t[1] = spans * log(smoothness / self.low) / log(self.high / self.low)
            self.span = min(<Py_ssize_t>t[1], spans - 1)
            t[1] = 2 * (t[1] - self.span) - 1
            for j in range(2, self.series.shape[1]):
                t[j] = 2 * t[1] * t[j - 1] - t[j - 2]
            self.smoothness, self.first, self.last = smoothness, 0, 0
        return True

    cdef void fill(
        self, Py_ssize_t n, const double* distance, double range_, double* out
    ) noexcept nogil:
        cdef int64_t ends[2]
        find_pieces(n, distance, min(1 / range_, 1e300), ends)
        cdef Py_ssize_t first = max(ends[0], 0), last = min(ends[1], self.total.shape[0])
        if first < last:
            if self.first == self.last:
                self.first = self.last = first
            self.add_up(first, self.first)
            self.add_up(self.last, last)
            self.first, self.last = min(first, self.first), max(last, self.last)
        Curve.fill(self, n, distance, range_, out)

    cdef void add_up(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t j, count = (last - first) * TABLE_TERMS
        if count > 0:
            memset(&self.total[first, 0], 0, count * sizeof(double))
            for j in range(self.series.shape[1]):
                add_multiple(
                    count, self.polynomials[j], &self.series[self.span, j, first, 0],
                    &self.total[first, 0],
                )


def packed_distances(const double[:, ::1] sites):
    """The lower triangle of the distance matrix, with its diagonal, column after column."""
    cdef Py_ssize_t j, start = 0, n = sites.shape[1]
    if sites.shape[0] < 1:
        raise ValueError("sites must have an axis")
    result = np.empty(n * (n + 1) // 2)
    cdef double[::1] out = result
    with nogil:
        for j in range(n):
            fill_distances(n - j, sites.shape[0], &sites[0, j], n, &sites[0, j], n, &out[start])
            start += n - j
    return result
