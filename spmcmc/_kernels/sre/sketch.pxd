from ..core.variates cimport Variates
from ..covariance.structures cimport Covariance


cdef class Sketch:
    cdef Covariance covariance
    cdef Py_ssize_t blocks, dense
    cdef readonly bint is_ready
    cdef readonly double[::1] length
    cdef const double[::1] scores, caps
    cdef const double[:, ::1] slopes, log_roots, sizes
    cdef const double[:, :, ::1] diagonals, corners
    cdef double[::1] factor, work, saved

    cdef double height(self) noexcept nogil
    cdef double propose(self, Variates variates) noexcept nogil
    cdef double wander(self, Variates variates) noexcept nogil
