from ..core.priors cimport PriorTable


cdef class Slots:
    cdef readonly PriorTable priors
    cdef readonly Py_ssize_t width, q, p, noise_variance
    cdef readonly const Py_ssize_t[::1] coef, variance, range, covariance
