from numpy.random cimport bitgen_t


cdef class Variates:
    cdef object generator
    cdef bitgen_t* bits
    cdef double normal(self) noexcept nogil
    cdef double uniform(self) noexcept nogil
    cdef double exponential(self) noexcept nogil
    cdef double gamma(self, double shape) noexcept nogil
