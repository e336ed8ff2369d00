cdef class LatentLayout:
    cdef bint is_sparse
    cdef readonly Py_ssize_t rows, nodes, sites, terms, coefs, width, length
    cdef const Py_ssize_t[::1] node_of_row, site_of_row, site_of_node, starts, places
    cdef const double[::1] entries, offset, spreads, loads
    cdef const double[:, ::1] coef_precision
    cdef const Py_ssize_t[::1] effect_variances, of_field, field_variances
    cdef Py_ssize_t fine, jitter


cdef class LatentState:
    cdef readonly double[::1] gamma, s, w, fine, hidden
    cdef double[::1] innovations, whole
    cdef double energy, log_likelihood

    cdef void take(self, LatentState other) noexcept nogil
