from ..core.variates cimport Variates


cdef class Covariance:
    cdef readonly Py_ssize_t size, width, copies
    cdef readonly double[::1] state
    cdef readonly double[::1, :] precision
    cdef const Py_ssize_t[::1] parts

    cdef bint refresh(self) noexcept nogil
    cdef void update(self, const double* eta, Variates variates) noexcept nogil
    cdef double rescale(
        self, Py_ssize_t part, double slope, double curvature, Variates variates
    ) noexcept nogil
    cdef double propose(self, Py_ssize_t part, bint of_range, double step) noexcept nogil
    cdef double reshape(
        self, Py_ssize_t part, const double* eta, double* change, Variates variates
    ) noexcept nogil
    cdef bint square_root(self, Py_ssize_t start, Py_ssize_t n, double* out) noexcept nogil
    cdef void record(self, double* row) noexcept nogil
