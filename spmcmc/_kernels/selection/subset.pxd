cdef class Subset:
    cdef readonly Py_ssize_t size, capacity, columns
    cdef double[:, ::1] factor, whitened
    cdef double[::1] work, cosines, sines
    cdef bint factorise(self, Py_ssize_t size) noexcept nogil
    cdef double append(self, double variance, double sign, double* gram) noexcept nogil
    cdef double without(self, Py_ssize_t j, double sign, double* gram) noexcept nogil
    cdef void remove(self, Py_ssize_t j) noexcept nogil
    cdef double add_to(self, double sign, double* gram) noexcept nogil
