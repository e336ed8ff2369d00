from ..core.priors cimport Prior
from ..core.variates cimport Variates

cpdef enum Curve:
    EXPONENTIAL, SOFTPLUS, PROBIT


cdef class Likelihood:
    cdef readonly Py_ssize_t rows, sites
    cdef const Py_ssize_t[::1] starts, site_of_row
    cdef const double[::1] spreads
    cdef Curve curve
    cdef double sign, shape_power, shape, largest_shape
    cdef public double second
    cdef const double[:, ::1] terms, groups
    cdef double[::1] a, b, row_fine
    cdef readonly double[:, ::1] by_row, by_site
    cdef readonly double[::1] multiples

    cdef set_sites(self, Py_ssize_t rows, starts, spreads)
    cdef double dispersion(self) noexcept nogil
    cdef bint redraw(self, const double* y, const Prior* prior, Variates variates) noexcept nogil
    cdef void fill_rows(
        self, Py_ssize_t start, Py_ssize_t stop, const double* y, const double* fine
    ) noexcept nogil
    cdef void set_shape(self, double shape) noexcept nogil
    cdef double normaliser(self) noexcept nogil
    cdef void evaluate(
        self, Py_ssize_t first, Py_ssize_t last, const double* y, const double* fine
    ) noexcept nogil
    cdef const double* site_sums(self, const double* values, double* work) noexcept nogil


cdef enum:
    VALUE, SLOPE, CURVATURE
