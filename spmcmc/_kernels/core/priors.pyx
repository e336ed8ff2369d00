"""Priors inside a sweep: densities on the unconstrained scale, and the variance update.

A positive parameter is exp(u). One with bounds is low + (high − low) / (1 + exp(−u)).
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, exp, fabs, log, log1p

from .slicing cimport slice_step
from .variates cimport Variates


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
    if prior.kind == ANISOTROPY:
        return -0.5 * (prior.b + 1) * log1p(u * u / (prior.b * prior.a * prior.a))
    if prior.kind == UNIFORM:
        return -softplus(-u) - softplus(u)
    return -0.5 * softplus(-u) - softplus(u)  # UNIFORM_SD


cdef double log_prior_of_log(const Prior* prior, double value) noexcept nogil:
    """The log density of log(value), up to a constant."""
    if prior.kind == UNIFORM:
        return log(value) if prior.a < value < prior.b else -INFINITY
    if prior.kind == UNIFORM_SD:
        return 0.5 * log(value) if value < prior.a * prior.a else -INFINITY
    return log_prior(prior, log(value))


cdef double coef_precision(const Prior* prior, const double* values) noexcept nogil:
    if prior.kind == NORMAL:
        return 1 / (prior.b * prior.b)
    if prior.kind == SCALED_NORMAL:
        return 1 / (prior.b * values[prior.scaled_by])
    return 0


cdef struct Sample:
    const Prior* prior
    double count, squares


cdef double variance_density(double x, void* context) noexcept nogil:
    cdef Sample* given = <Sample*>context
    return log_prior_of_log(given.prior, exp(x)) - 0.5 * (given.count * x + given.squares * exp(-x))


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
    cdef Sample sample = Sample(prior, count, squares)
    return exp(slice_step(variance_density, &sample, log(current), 10, variates))
