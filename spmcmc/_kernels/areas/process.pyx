"""A process whose covariance in space is looked up. A site's one axis is its row of the table."""

from libc.math cimport NAN

from ..core.correlation cimport Curve, fill_distances, multiply
from ..core.process cimport TIME_RANGE, Process


cdef class TableProcess(Process):
    """`level` is added to every entry. Its sites must come as axes, and never as distances."""

    cdef const double[:, ::1] table
    cdef double level

    def __init__(self, table, double level, slots, Curve time_curve=None):
        super().__init__(Curve("constant"), 1, slots, {}, time_curve)
        if table.shape[0] != table.shape[1]:
            raise ValueError("the arrays' shapes disagree")
        self.table, self.level = table, level

    cdef void correlate_sites(
        self, Py_ssize_t n, const double* others, Py_ssize_t stride,
        const double* site, Py_ssize_t step, double* work, double* out,
    ) noexcept nogil:
        cdef Py_ssize_t i, size = self.table.shape[0]
        for i in range(n):
            if 0 <= site[0] < size and 0 <= others[i] < size:
                out[i] = self.level + self.table[<Py_ssize_t>site[0], <Py_ssize_t>others[i]]
            else:
                out[i] = NAN
        if self.timed:
            fill_distances(n, 1, others + stride, stride, site + step, step, work + n)
            self.time_curve.fill(n, work + n, self.values[TIME_RANGE], work)
            multiply(n, work, out)
