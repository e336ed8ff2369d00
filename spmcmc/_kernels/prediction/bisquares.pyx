"""The values of bisquare functions at many sites, as a sparse matrix's rows."""

import numpy as np

cdef enum:
    GROUP = 12  # functions in turn, which on a grid lie together, and so share a box


def bisquare_rows(
    const double[:, ::1] sites, const double[:, ::1] centres, const double[::1] widths
):
    """The values, columns and row starts of a CSR array. Sites and centres have three axes."""
    cdef Py_ssize_t n = sites.shape[0], r = centres.shape[0], i = 0, g, j, used = 0
    if not sites.shape[1] == centres.shape[1] == 3 or widths.shape[0] != r or r == 0:
        raise ValueError("the arrays' shapes disagree")
    firsts, reach = np.arange(0, r, GROUP), np.asarray(widths)[:, None]
    cdef double[:, ::1] low = np.minimum.reduceat(centres - reach, firsts)
    cdef double[:, ::1] high = np.maximum.reduceat(centres + reach, firsts)
    cdef double[::1] values = np.empty(16 * n + r)
    cdef int[::1] columns = np.empty(16 * n + r, np.intc)
    cdef Py_ssize_t[::1] starts = np.zeros(n + 1, np.intp)
    cdef double x, y, z, left
    while True:
        with nogil:
            while i < n and used + r <= values.shape[0]:
                x, y, z = sites[i, 0], sites[i, 1], sites[i, 2]
                for g in range(low.shape[0]):
                    if not (
                        low[g, 1] <= y <= high[g, 1] and low[g, 0] <= x <= high[g, 0]
                        and low[g, 2] <= z <= high[g, 2]
                    ):
                        continue
                    for j in range(g * GROUP, min((g + 1) * GROUP, r)):
                        left = 1 - (
                            (x - centres[j, 0]) ** 2 + (y - centres[j, 1]) ** 2
                            + (z - centres[j, 2]) ** 2
                        ) / (widths[j] * widths[j])
                        values[used], columns[used] = left * left, j
                        used += left > 0
                i += 1
                starts[i] = used
        if i == n:
            return np.array(values[:used]), np.array(columns[:used]), np.asarray(starts)
        room = int(1.1 * used / i * (n - i)) + 2 * r
        values, columns = np.pad(values[:used], (0, room)), np.pad(columns[:used], (0, room))
