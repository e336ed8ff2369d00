from ..core.priors cimport PriorTable


cdef class Coordinates:
    cdef PriorTable priors
    cdef readonly Py_ssize_t dimension
    cdef Py_ssize_t n_shared, n_single
    cdef bint has_scale
    cdef Py_ssize_t[::1] columns
    cdef Py_ssize_t[:, ::1] directions
    cdef double[::1] centres, spreads
    cdef double place(self, const double* u, double* values) noexcept nogil
    cdef double turn(self, Py_ssize_t k, const double* u, double* values) noexcept nogil
    cdef double apply_scale(self, double log_scale, double* values) noexcept nogil
    cdef object locate(self, const double[::1] values)
    cdef object locate_direction(self, Py_ssize_t k, const double[::1] values)
