from ..core.variates cimport Variates
from .slots cimport Slots


cdef class Groups:
    cdef Slots slots
    cdef Py_ssize_t size
    cdef double sd_scale, current_sd_scale
    cdef double[::1, :] gram, cross, current_gram, current_cross
    cdef double[::1] work
    cdef void gather(self, Py_ssize_t n, const double* whitened) noexcept nogil
    cdef double eliminate(self, const double* values) noexcept nogil
    cdef bint downdate(
        self, Py_ssize_t side, const Py_ssize_t* columns, double* triangle
    ) noexcept nogil
    cdef void accept(self) noexcept nogil
    cdef void record(self, double* row, Variates variates) noexcept nogil
