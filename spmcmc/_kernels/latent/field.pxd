cdef class Field:
    cdef readonly Py_ssize_t size, columns, width
    cdef readonly double[:, ::1] means
    cdef double[:, ::1] work
    cdef double log_precision, log_stretch, log_root

    cdef bint factorise(self, const double* row) noexcept nogil
    cdef void absorb(self, const double* d, const double* c, double* gram) noexcept nogil
    cdef void settle(self, const double* d, const double* c, double* gram) noexcept nogil
    cdef void add_misfit(self, const double* d, const double* c, double* gram) noexcept nogil
    cdef void unwhiten(self, double* x) noexcept nogil
    cdef void unwhiten_transposed(self, double* x) noexcept nogil
    cdef void whiten(self, double* x) noexcept nogil
    cdef double realise(self, const double* s, double* w, double* innovations) noexcept nogil
    cdef void pull(self, const double* innovations, double* gradient) noexcept nogil
    cdef void recover(self, double* w) noexcept nogil
