from libc.stddef cimport ptrdiff_t


cdef extern from "areas/panels.h" nogil:
    ctypedef struct Panel:
        ptrdiff_t width, height, rows, values, targets


cdef class Elimination:
    cdef readonly Py_ssize_t size, entries, tallest
    cdef Py_ssize_t count
    cdef Py_ssize_t[:, ::1] table
    cdef Panel* panels
    cdef const int[::1] rows
    cdef int[::1] targets
    cdef const Py_ssize_t[::1] panel_of, diagonal
    cdef object keys
    cdef aim(self)


cdef class SparseCholesky:
    cdef Elimination plan
    cdef double[::1] values, inverses, work
    cdef double log_root
    cdef bint factorise(self) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
    cdef void solve_transposed(self, double* x) noexcept nogil
    cdef void multiply_transposed(self, double* x) noexcept nogil
    cdef object selected_inverse(self)
