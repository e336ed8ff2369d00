from ..core.variates cimport Variates
from .target cimport Target


cdef class Walker:
    cdef readonly Py_ssize_t dimension
    cdef readonly double[::1] point, centre, steps
    cdef readonly double[:, ::1] factor
    cdef public bint searching, adapting
    cdef double[::1] trial, whitened, moved
    cdef double density
    cdef void update(self, Target target, double density, int count, Variates v) noexcept nogil
    cdef void search(self, Target target, Py_ssize_t j, Variates v) noexcept nogil
    cdef void step(self, Target target, Variates v) noexcept nogil
    cdef bint decide(self, Target target, double log_hastings, Variates v) noexcept nogil
