from ..core.priors cimport PriorTable


cdef class Slots:
    cdef readonly PriorTable priors
    cdef readonly Py_ssize_t width, q, p, noise_variance
    cdef readonly const Py_ssize_t[::1] coef, variance, covariance, group_effect, variance_of_effect
    cdef readonly list variances, others, directions
