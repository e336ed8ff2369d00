"""Correlation as a function of distance, and the matrices made from it.

Sites arrive as arrays with a row for each axis, of which there may be any number.
"""

import numpy as np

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

    def at(self, const double[::1] distance, double range_):
        """The correlation at each distance."""
        result = np.empty(distance.shape[0])
        cdef double[::1] out = result
        if out.shape[0]:
            self.fill(out.shape[0], &distance[0], range_, &out[0])
        return result

    def add_covariance(
        self, double range_, double variance,
        const double[:, ::1] sites, const double[::1] weights,
        const double[:, ::1] other, const double[::1] other_weights,
        double[:, ::1] out,
    ):
        """out[i, j] += variance · weights[i] · other_weights[j] · ρ(sites[i], other[j])."""
        cdef Py_ssize_t i, rows = out.shape[0], n = out.shape[1], axes = sites.shape[0]
        if (
            axes < 1 or sites.shape[1] != rows or weights.shape[0] != rows
            or other.shape[0] != axes or other.shape[1] != n or other_weights.shape[0] != n
        ):
            raise ValueError("the arrays' shapes disagree")
        if n == 0:
            return
        cdef double[::1] distance = np.empty(n), correlation = np.empty(n)
        with nogil:
            for i in range(rows):
                fill_distances(n, axes, &other[0, 0], n, &sites[0, i], rows, &distance[0])
                self.fill(n, &distance[0], range_, &correlation[0])
                add_weighted(
                    n, variance * weights[i], &other_weights[0], &correlation[0], &out[i, 0]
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
