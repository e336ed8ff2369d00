# Slice sampling with shrinkage (Neal 2003). It needs no tuning: a poor width costs a few steps.

from libc.math cimport log1p

from .variates cimport Variates

ctypedef double (*LogDensity)(double x, void* context) noexcept nogil


cdef inline double slice_step(
    LogDensity log_density, void* context, double x, double width, Variates variates
) noexcept nogil:
    cdef double level = log_density(x, context) + log1p(-variates.uniform()), trial
    cdef double low = x - width * variates.uniform()
    cdef double high = low + width
    cdef int _step
    for _step in range(200):
        trial = low + (high - low) * variates.uniform()
        if log_density(trial, context) >= level:
            return trial
        if trial < x:
            low = trial
        else:
            high = trial
    return x
