"""The log likelihood of non-Gaussian rows, given the hidden process."""

import numpy as np

from libc.math cimport NAN, lgamma, log
from libc.stddef cimport ptrdiff_t

from ..core.priors cimport Prior
from ..core.variates cimport Variates


cdef extern from "families/curves.h" nogil:
    ctypedef void CurveLoop(
        ptrdiff_t n, const double* y, const double* fine, double sign, double shift,
        const double* a, const double* b, const double* c,
        double* value, double* slope, double* curvature,
    )
    CurveLoop exponential_curve, softplus_curve, probit_curve


cdef class Likelihood:
    """A row has a u − b · curve(u), with u = sign · Y + c + shape_power · log ν, for a shape ν.

    The rows of `terms` are a₀, a₁, b₀, b₁ and c, where a = a₀ + a₁ν and b = b₀ + b₁ν. A row of
    `groups` is a distinct (a₀, a₁, b₀, b₁) and its count. Site s has rows `starts[s]` to
    `starts[s + 1]`, which may be none. They share a fine-scale term, of variance σξ² `spreads[s]`.

    `evaluate` leaves the value, slope and downward curvature in `by_row`, and their sums in
    `by_site`. So each thread needs a Likelihood of its own.

    A subclass may have a `second` parameter, and `multiples` of each row's precision to redraw.
    """

    def __init__(
        self, Curve curve, double sign, double shape_power, terms, groups, starts, spreads
    ):
        if len(terms) != 5 or groups.shape[1] != 5:
            raise ValueError("the arrays' shapes disagree")
        self.set_sites(terms.shape[1], starts, spreads)
        self.curve, self.sign, self.shape_power = curve, sign, shape_power
        self.terms, self.groups = terms, groups
        self.a, self.b = np.empty((2, self.rows))
        self.set_shape(1)

    cdef set_sites(self, Py_ssize_t rows, starts, spreads):
        self.rows, self.sites, sizes = rows, len(spreads), np.diff(starts)
        if (
            min(rows, self.sites) < 1 or len(sizes) != self.sites or starts[0] != 0
            or sizes.min() < 0 or sizes.sum() != rows
        ):
            raise ValueError("the arrays' shapes disagree")
        self.starts, self.spreads, self.shape = starts, spreads, NAN
        self.site_of_row = np.repeat(np.arange(self.sites, dtype=np.intp), sizes)
        self.largest_shape = 1e10  # beyond this the normaliser is mostly rounding error
        self.row_fine, self.multiples = np.ones((2, rows))
        self.by_row = np.zeros((3, rows))
        self.by_site = self.by_row if (sizes == 1).all() else np.zeros((3, self.sites))

    def at(self, const double[::1] hidden, double shape):
        """Each row's value, slope and curvature."""
        if hidden.shape[0] != self.rows:
            raise ValueError("hidden has the wrong length")
        with nogil:
            self.set_shape(shape)
            self.evaluate(0, self.sites, &hidden[0], NULL)
        return np.array(self.by_row)

    cdef void set_shape(self, double shape) noexcept nogil:
        cdef Py_ssize_t i
        if shape != self.shape:
            self.shape = shape
            for i in range(self.rows):
                self.a[i] = self.terms[0, i] + shape * self.terms[1, i]
                self.b[i] = self.terms[2, i] + shape * self.terms[3, i]

    cdef double dispersion(self) noexcept nogil:
        """What a row's variance grows with."""
        return 1 / self.shape

    cdef bint redraw(self, const double* y, const Prior* prior, Variates variates) noexcept nogil:
        """Draw any `multiples`, and `second` under this prior. False if there are none."""
        return False

    cdef double normaliser(self) noexcept nogil:
        """What else depends on ν: u is the log of a gamma variate, or the logit of a beta one."""
        cdef Py_ssize_t k
        cdef double a, b, own, total = 0
        for k in range(self.groups.shape[0]):
            a = self.groups[k, 0] + self.shape * self.groups[k, 1]
            b = self.groups[k, 2] + self.shape * self.groups[k, 3]
            if self.curve == EXPONENTIAL:
                own = a * log(b)
            else:  # b − a, without the cancellation that a large count would bring
                own = lgamma(b) - lgamma(
                    self.groups[k, 2] - self.groups[k, 0]
                    + self.shape * (self.groups[k, 3] - self.groups[k, 1])
                )
            total += self.groups[k, 4] * (own - (lgamma(a) if self.groups[k, 1] != 0 else 0))
        return total

    cdef void evaluate(
        self, Py_ssize_t first, Py_ssize_t last, const double* y, const double* fine
    ) noexcept nogil:
        """At Y = y + the site's `fine`, for these sites. Both arrays start at their 0."""
        cdef Py_ssize_t i, k, s, start = self.starts[first], stop = self.starts[last]
        cdef bint one_each = &self.by_site[0, 0] == &self.by_row[0, 0]
        cdef double total
        if fine == NULL or not one_each:
            for i in range(start, stop):
                self.row_fine[i] = 0 if fine == NULL else fine[self.site_of_row[i]]
            fine = &self.row_fine[0]
        if start < stop:
            self.fill_rows(start, stop, y, fine)
        for k in range(0 if one_each else 3):
            for s in range(first, last):
                total = 0
                for i in range(self.starts[s], self.starts[s + 1]):
                    total += self.by_row[k, i]
                self.by_site[k, s] = total

    cdef void fill_rows(
        self, Py_ssize_t start, Py_ssize_t stop, const double* y, const double* fine
    ) noexcept nogil:
        cdef CurveLoop* loop = exponential_curve
        if self.curve != EXPONENTIAL:
            loop = softplus_curve if self.curve == SOFTPLUS else probit_curve
        loop(
            stop - start, y + start, fine + start, self.sign,
            self.shape_power * log(self.shape), &self.a[start], &self.b[start],
            &self.terms[4, start], &self.by_row[VALUE, start], &self.by_row[SLOPE, start],
            &self.by_row[CURVATURE, start],
        )

    cdef const double* site_sums(self, const double* values, double* work) noexcept nogil:
        """Of a value for each row. The result is in `work`, unless each site has one row."""
        cdef Py_ssize_t i, s
        if &self.by_site[0, 0] == &self.by_row[0, 0]:
            return values
        for s in range(self.sites):
            work[s] = 0
            for i in range(self.starts[s], self.starts[s + 1]):
                work[s] += values[i]
        return work
