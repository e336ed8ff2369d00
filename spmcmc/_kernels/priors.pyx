"""Priors inside a sweep: densities on the unconstrained scale, and the variance update.

A positive parameter is exp(u). One with bounds is low + (high − low) / (1 + exp(−u)).
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport exp, fabs, log, log1p

from .variates cimport Variates

cdef int MAX_SLICE_STEPS = 200


cdef class PriorTable:
    """One (kind, a, b, scaled_by, typical) for each parameter, in the order of the draws."""

    def __cinit__(self, rows):
        self.size = len(rows)
        self.rows = <Prior*>PyMem_Calloc(self.size + 1, sizeof(Prior))
        if self.rows == NULL:
            raise MemoryError
        for i, (kind, a, b, scaled_by, typical) in enumerate(rows):
            if not 0 <= scaled_by < self.size:
                raise IndexError("scaled_by names no parameter")
            self.rows[i] = Prior(kind, scaled_by, a, b, typical)

    def __dealloc__(self):
        PyMem_Free(self.rows)


cdef inline double softplus(double u) noexcept nogil:
    return max(u, 0.0) + log1p(exp(-fabs(u)))


cdef double constrain(const Prior* prior, double u) noexcept nogil:
    if prior.kind == UNIFORM:
        return prior.a + (prior.b - prior.a) / (1 + exp(-u))
    if prior.kind == UNIFORM_SD:
        return prior.a * prior.a / (1 + exp(-u))
    return exp(u)


cdef double unconstrain(const Prior* prior, double value) noexcept nogil:
    if prior.kind == UNIFORM:
        return log((value - prior.a) / (prior.b - value))
    if prior.kind == UNIFORM_SD:
        return log(value / (prior.a * prior.a - value))
    return log(value)


cdef double log_prior(const Prior* prior, double u) noexcept nogil:
    """The log density of u, with the Jacobian, up to a constant."""
    if prior.kind == INVERSE_GAMMA:
        return -prior.a * u - prior.b * exp(-u)
    if prior.kind == HALF_STUDENT_T:
        return 0.5 * u - 0.5 * (prior.a + 1) * log1p(exp(u) / (prior.a * prior.b * prior.b))
    if prior.kind == LOG_NORMAL:
        return -0.5 * (u - prior.a) * (u - prior.a) / (prior.b * prior.b)
    if prior.kind == UNIFORM:
        return -softplus(-u) - softplus(u)
    return -0.5 * softplus(-u) - softplus(u)  # UNIFORM_SD


cdef double coef_precision(const Prior* prior, const double* values) noexcept nogil:
    if prior.kind == NORMAL:
        return 1 / (prior.b * prior.b)
    if prior.kind == SCALED_NORMAL:
        return 1 / (prior.b * values[prior.scaled_by])
    return 0


cdef double draw_variance(
    const Prior* prior, double current, double count, double squares, Variates variates
) noexcept nogil:
    """Update the variance of `count` zero-mean normal values with this sum of squares."""
    cdef double auxiliary
    if prior.kind == FIXED:
        return current
    if prior.kind == INVERSE_GAMMA:
        return (prior.b + 0.5 * squares) / variates.gamma(prior.a + 0.5 * count)
    if prior.kind == HALF_STUDENT_T:
        # σ² | c ~ IG(df/2, df/c) and c ~ IG(1/2, 1/scale²) make σ half-t (Wand et al. 2011).
        auxiliary = prior.a / current + 1 / (prior.b * prior.b)
        auxiliary /= variates.gamma(0.5 * (prior.a + 1))
        return (prior.a / auxiliary + 0.5 * squares) / variates.gamma(0.5 * (prior.a + count))
    return slice_variance(prior, current, count, squares, variates)


cdef inline double log_conditional(
    const Prior* prior, double u, double count, double squares
) noexcept nogil:
    cdef double variance = constrain(prior, u)
    return log_prior(prior, u) - 0.5 * (count * log(variance) + squares / variance)


cdef double slice_variance(
    const Prior* prior, double current, double count, double squares, Variates variates
) noexcept nogil:
    """Slice sampling with shrinkage (Neal 2003), for the priors that are not conjugate."""
    cdef double u = unconstrain(prior, current), width = 10, trial
    cdef double level = log_conditional(prior, u, count, squares) + log1p(-variates.uniform())
    cdef double low = u - width * variates.uniform()
    cdef double high = low + width
    cdef int _step
    for _step in range(MAX_SLICE_STEPS):
        trial = low + (high - low) * variates.uniform()
        if log_conditional(prior, trial, count, squares) >= level:
            return constrain(prior, trial)
        if trial < u:
            low = trial
        else:
            high = trial
    return current
