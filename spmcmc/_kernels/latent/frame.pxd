from .field cimport Field
from .layout cimport LatentLayout, LatentState

cdef enum:
    CENTRE, OWN_VARIANCE, DISPERSED_VARIANCE


cdef class Frame:
    cdef LatentLayout layout
    cdef Field field
    cdef const double[:, ::1] anchor
    cdef double[::1] values, of_field, weights, node_weights, site_weights, precisions
    cdef double[::1] fine_roots, centre, mixing, by_site, by_row
    cdef double[:, ::1] node_means, within, gram, root
    cdef double dispersion, log_jacobian, constant

    cdef bint factorise(self) noexcept nogil
    cdef void weigh(self, double dispersion, const double* multiples) noexcept nogil
    cdef void add_row(self, Py_ssize_t i) noexcept nogil
    cdef void fit(self, bint settles) noexcept nogil
    cdef void fit_terms(self) noexcept nogil
    cdef double fine_variance(self) noexcept nogil
    cdef void add_means(self, const double* gamma, double sign, double* s) noexcept nogil
    cdef void compose(self, LatentState x) noexcept nogil
    cdef void add_fine(self, LatentState x) noexcept nogil
    cdef void pool_misfits(self, LatentState x) noexcept nogil
    cdef void expand(self, const double* u, LatentState x) noexcept nogil
    cdef void whiten(self, LatentState x, double* u) noexcept nogil
    cdef double log_prior(self, LatentState x) noexcept nogil
    cdef void differentiate(self, LatentState x, const double* slopes, double* out) noexcept nogil
