cdef extern from "sre/tiles.h":
    enum: LANES


cdef class TiledRows:
    cdef readonly Py_ssize_t rows, columns
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] places
    cdef const double[::1] values

    cdef void multiply(self, const double* x, const double* offset, double* out) noexcept nogil
    cdef void multiply_transposed(self, const double* y, double* out, double* work) noexcept nogil
