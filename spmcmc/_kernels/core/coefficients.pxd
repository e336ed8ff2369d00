from .variates cimport Variates


cdef class Coefficients:
    cdef readonly Py_ssize_t size
    cdef readonly double[::1] values
    cdef const double[:, ::1] plain, scaled
    cdef double scaled_count, squares
    cdef double[:, ::1] factor
    cdef double integrate(self, const double* gram, double variance) noexcept nogil
    cdef void draw(self, Variates variates) noexcept nogil
    cdef double log_prior(self, double variance) noexcept nogil
