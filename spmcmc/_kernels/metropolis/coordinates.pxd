from ..core.priors cimport PriorTable


cdef class Coordinates:
    cdef PriorTable priors
    cdef Py_ssize_t dimension, n_shared
    cdef bint has_scale
    cdef Py_ssize_t[::1] columns
    cdef double[::1] centres, spreads
    cdef double place(self, const double* u, double* values) noexcept nogil
    cdef double apply_scale(self, double log_scale, double* values) noexcept nogil
    cdef object locate(self, const double[::1] values)
