from ..core.process cimport Process, Processes
from .slots cimport Slots


cdef class Regressions:
    cdef readonly Py_ssize_t count, size, p, q, noisy
    cdef Slots slots
    cdef Processes processes
    cdef const double[:, ::1] points
    cdef const int[:, ::1] members
    cdef Py_ssize_t[::1] first_axis, loadings, same_as  # the first with the same distances
    cdef double[::1] no_one  # a point with no variance, which therefore gets no weight
    cdef double[:, ::1] batch, moved, distances, gaps, correlations, matrix, work, weights
    cdef double[:, ::1] residuals
    cdef Py_ssize_t gather(self, Py_ssize_t first) noexcept nogil
    cdef void measure(self, Process process, Py_ssize_t k) noexcept nogil
    cdef void add_process(self, Process process, Py_ssize_t k) noexcept nogil
    cdef void solve(self, const double* row) noexcept nogil
    cdef void solve_draw(self, const double[:, ::1] draws, Py_ssize_t d) noexcept nogil
    cdef bint write_coefficients(self, const double* row, double* out) noexcept nogil
    cdef check(self, const double[:, ::1] draws, const double[:, :] out)
