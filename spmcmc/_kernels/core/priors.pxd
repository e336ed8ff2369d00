from .variates cimport Variates

cpdef enum Kind:
    FIXED, FLAT, NORMAL, SCALED_NORMAL
    INVERSE_GAMMA, HALF_STUDENT_T, UNIFORM_SD, UNIFORM, LOG_NORMAL, ANISOTROPY


cdef struct Prior:
    int kind
    int scaled_by  # for SCALED_NORMAL, the position of its variance among the parameters
    double a, b  # the arguments of the Python class, in order; for FIXED, a is the value
    double typical  # a value of the size that the data suggest


cdef class PriorTable:
    cdef Prior* rows
    cdef readonly Py_ssize_t size

cdef double constrain(const Prior* prior, double u) noexcept nogil
cdef double unconstrain(const Prior* prior, double value) noexcept nogil
cdef double log_prior(const Prior* prior, double u) noexcept nogil
cdef double log_prior_of_log(const Prior* prior, double value) noexcept nogil
cdef double coef_precision(const Prior* prior, const double* values) noexcept nogil
cdef double draw_variance(
    const Prior* prior, double current, double count, double squares, Variates variates
) noexcept nogil
