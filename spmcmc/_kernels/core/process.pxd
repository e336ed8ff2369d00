from .correlation cimport Curve

cdef enum:
    VARIANCE, RANGE, RATIO, ANGLE, VERTICAL_RATIO, SMOOTHNESS, TIME_RANGE, QUANTITIES


cdef class Process:
    cdef Curve curve, time_curve
    cdef readonly Py_ssize_t axes, width
    cdef readonly bint moves, timed
    cdef Py_ssize_t slots[<int>QUANTITIES]
    cdef double values[<int>QUANTITIES]
    cdef double turn[4]
    cdef bint prepare(self, const double* row) noexcept nogil
    cdef void stretch(
        self, Py_ssize_t n, const double* sites, Py_ssize_t step, double* out
    ) noexcept nogil
    cdef void correlate(
        self, Py_ssize_t n, const double* distances, const double* gaps, double* work, double* out
    ) noexcept nogil
    cdef void correlate_sites(
        self, Py_ssize_t n, const double* others, Py_ssize_t stride,
        const double* site, Py_ssize_t step, double* work, double* out,
    ) noexcept nogil


cdef class Processes:
    cdef list members
    cdef void** items
    cdef bint prepare(self, const double* row) noexcept nogil
