from .cholesky cimport Elimination, SparseCholesky


cdef class AreaLayout:
    cdef readonly Py_ssize_t size, p, nodes, edges
    cdef Elimination plan
    cdef const double[::1] prior, roots
    cdef const Py_ssize_t[:, ::1] ends, bounds, states, node_states
    cdef const Py_ssize_t[:, :, ::1] blocks
    cdef const Py_ssize_t[::1] area
    cdef const double[:, ::1] loadings, ones


cdef class AreaPosterior:
    cdef AreaLayout layout
    cdef SparseCholesky factor
    cdef double[::1] sds
    cdef double[:, ::1] normals, levels
    cdef readonly double log_root

    cdef bint condition(self, const double* d) noexcept nogil
    cdef void remove(self, const double* basis, double* x) noexcept nogil
    cdef void restore(self, const double* basis, double* x) noexcept nogil
    cdef void gather(self, const double* x, double* s) noexcept nogil
    cdef void spread(self, const double* s, double* w) noexcept nogil
    cdef void multiply(self, double* s) noexcept nogil
    cdef void differences(self, const double* s, double* out, Py_ssize_t step) noexcept nogil
