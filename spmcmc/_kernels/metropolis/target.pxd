from ..core.variates cimport Variates


cdef class Target:
    cdef readonly Py_ssize_t dimension, width
    cdef readonly long long evaluations
    cdef readonly bint drifts
    cdef double current(self, double* u) noexcept nogil
    cdef double evaluate(self, const double* u) noexcept nogil
    cdef void accept(self) noexcept nogil
    cdef void record(self, double* row, Variates variates) noexcept nogil
