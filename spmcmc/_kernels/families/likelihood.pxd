cpdef enum Curve:
    EXPONENTIAL, SOFTPLUS, PROBIT


cdef class Likelihood:
    cdef readonly Py_ssize_t rows, sites
    cdef const Py_ssize_t[::1] starts, site_of_row
    cdef const double[::1] spreads
    cdef Curve curve
    cdef double sign, shape_power, shape
    cdef const double[:, ::1] terms, groups
    cdef double[::1] a, b, row_fine
    cdef readonly double[:, ::1] by_row, by_site

    cdef void set_shape(self, double shape) noexcept nogil
    cdef double normaliser(self) noexcept nogil
    cdef void evaluate(
        self, Py_ssize_t first, Py_ssize_t last, const double* y, const double* fine
    ) noexcept nogil
    cdef const double* site_sums(self, const double* values, double* work) noexcept nogil


cdef enum:
    VALUE, SLOPE, CURVATURE
