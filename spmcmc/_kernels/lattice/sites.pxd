from ..core.variates cimport Variates
from .field cimport Lattice


cdef class TiedSites:
    cdef readonly Lattice lattice
    cdef readonly Py_ssize_t count, blocks
    cdef readonly double[::1] diagonal
    cdef const int[::1] nodes
    cdef double[::1] explained
    cdef double theta[6]
    cdef Py_ssize_t first, filled
    cdef Py_ssize_t weigh(self, const double* theta, Py_ssize_t block) noexcept nogil
    cdef void gather(self, const double* z, double* out) noexcept nogil
    cdef void condition(self, const double* theta, const double* y) noexcept nogil
    cdef void sweep(self, double* z, bint heed, Variates variates) noexcept nogil
