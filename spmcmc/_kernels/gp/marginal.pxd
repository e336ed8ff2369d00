from ..core.priors cimport Prior
from ..core.process cimport Process, Processes
from ..core.variates cimport Variates
from ..metropolis.coordinates cimport Coordinates
from ..metropolis.target cimport Target
from .groups cimport Groups
from .slots cimport Slots


cdef class Marginal(Target):
    cdef readonly Py_ssize_t n, q, p, n_free, columns
    cdef Slots slots
    cdef Groups groups
    cdef const double[::1, :] data
    cdef Coordinates coordinates
    cdef Py_ssize_t[::1] free_coefs
    cdef double log_determinant, squares
    cdef double[::1] values, current_values
    cdef double[::1, :] whitened
    cdef readonly double[:, ::1] triangle
    cdef double[:, ::1] current_triangle
    cdef Prior* coef_prior(self, Py_ssize_t column) noexcept nogil
    cdef void take(self, const double* values) noexcept nogil
    cdef double whiten(self) noexcept nogil
    cdef bint regress(self) noexcept nogil
    cdef bint remove_groups(self) noexcept nogil
    cdef void rescale(self, double log_scale) noexcept nogil
    cdef double integrate(self) noexcept nogil
    cdef double best_log_scale(self) noexcept nogil
    cdef double log_scale_error(self) noexcept nogil
    cdef bint move_to(self, const double* values) noexcept nogil


cdef class DenseMarginal(Marginal):
    cdef list keep_alive
    cdef Processes processes
    cdef const double** sites
    cdef Py_ssize_t[::1] is_packed
    cdef const double[:, ::1] loadings
    cdef readonly double[::1, :] factor
    cdef double[:, ::1] work
    cdef double[:, ::1] moved
    cdef bint is_small
    cdef double[::1] strips
    cdef void add_column(self, Process process, Py_ssize_t k, Py_ssize_t j) noexcept nogil
    cdef double factorise(self) noexcept nogil
