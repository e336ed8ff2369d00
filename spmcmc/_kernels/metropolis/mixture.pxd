from ..core.variates cimport Variates


cdef class StudentMixture:
    cdef readonly Py_ssize_t size, dimension
    cdef const double[::1] weights
    cdef const double[:, ::1] means
    cdef const double[:, :, ::1] factors
    cdef double[::1] heights, work
    cdef double density(self, const double* u) noexcept nogil
    cdef const double* ellipse(
        self, const double* u, double* other, Variates variates
    ) noexcept nogil
    cdef void draw(self, double* u, Variates variates) noexcept nogil

cdef void scatter(
    Py_ssize_t d, const double* centre, const double* factor, double scale, double* u,
    Variates variates,
) noexcept nogil
