"""The one source of random numbers for every kernel."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport NAN
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_standard_exponential,
    random_standard_gamma,
    random_standard_normal,
    random_standard_uniform,
)


cdef class Variates:
    """Draws from a NumPy generator, which one thread at a time may use."""

    def __init__(self, generator):
        self.generator = generator
        self.bits = <bitgen_t*>PyCapsule_GetPointer(generator.bit_generator.capsule, "BitGenerator")

    cdef double normal(self) noexcept nogil:
        return random_standard_normal(self.bits)

    cdef double uniform(self) noexcept nogil:
        return random_standard_uniform(self.bits)

    cdef double exponential(self) noexcept nogil:
        return random_standard_exponential(self.bits)

    cdef double gamma(self, double shape) noexcept nogil:
        return random_standard_gamma(self.bits, shape)


cdef class SuppliedVariates(Variates):
    """Given normals, and the mean of everything else, so that a sweep can be checked exactly."""

    cdef const double[::1] normals
    cdef Py_ssize_t used

    def __init__(self, const double[::1] normals):
        self.normals = normals

    cdef double normal(self) noexcept nogil:
        self.used += 1
        return self.normals[self.used - 1] if self.used <= self.normals.shape[0] else NAN

    cdef double uniform(self) noexcept nogil:
        return 0.5

    cdef double exponential(self) noexcept nogil:
        return 1

    cdef double gamma(self, double shape) noexcept nogil:
        return shape
