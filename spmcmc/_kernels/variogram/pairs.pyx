"""The sums of an empirical variogram, over every pair of rows, in flat memory."""

import numpy as np

from libc.math cimport asin, fabs, sqrt

from ..core.correlation cimport fill_distances

cdef enum:
    RUN = 1024, CELLS = 2048


cdef class Bins:
    """Each is from one edge up to, but not including, the next. A table gives a first guess."""

    cdef const double[::1] edges
    cdef Py_ssize_t guesses[CELLS + 1]
    cdef Py_ssize_t count
    cdef double low, high, scale

    def __init__(self, edges):
        if len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise ValueError("the edges must rise")
        self.edges, self.count = edges, len(edges) - 1
        self.low, self.high = self.edges[0], self.edges[self.count]
        self.scale = min(CELLS / (self.high - self.low), 1e300)
        starts = self.low + (np.arange(CELLS + 1) - 0.5).clip(0) / self.scale
        for cell, guess in enumerate(np.searchsorted(edges, starts, side="right") - 1):
            self.guesses[cell] = min(guess, self.count - 1)

    cdef inline Py_ssize_t find(self, double value) noexcept nogil:
        """For a value from `low` to below `high`."""
        cdef Py_ssize_t b = self.guesses[<Py_ssize_t>((value - self.low) * self.scale)]
        while value >= self.edges[b + 1]:
            b += 1
        return b


def pair_sums(
    const double[:, ::1] points, const double[::1] values, Bins bins not None,
    Py_ssize_t first, Py_ssize_t step, bint robust, double radius,
    const double[::1] times, Bins lags, const double[:, ::1] directions, double least_cosine,
):
    """By lag, direction and bin: the pairs, their distances, and their squared differences.

    `points` has a row for each axis, and is in order of the first. This takes every `step`th point
    from the `first`, with each later one. If `robust`, roots of differences replace the squares.
    With a `radius` the points are on that globe: the bins are of chords, and the sums of arcs.
    A pair counts in each of the unit `directions` that it has the `least_cosine` with.
    """
    cdef Py_ssize_t n = points.shape[1], axes = points.shape[0], ways = directions.shape[0]
    cdef bint is_timed = lags is not None
    if (
        values.shape[0] != n or is_timed and times.shape[0] != n or first < 0 or step < 1
        or axes < (3 if radius else 2 if ways else 1) or directions.shape[1] != 2
    ):
        raise ValueError("the arrays' shapes disagree")
    result = np.zeros((lags.count if is_timed else 1, max(ways, 1), bins.count, 3))
    cdef double[:, :, :, ::1] sums = result
    cdef Py_ssize_t i = first, j, k, w, b, lag = 0, start, count, kept, end = 0
    cdef double distance, term, gap, east, north, x, y, z
    cdef double* own
    cdef double distances[RUN]
    cdef Py_ssize_t near[RUN]
    with nogil:
        while i < n:
            while end < n and (end <= i or points[0, end] - points[0, i] < bins.high):
                end += 1
            start = i + 1
            while start < end:
                count, kept = min(RUN, end - start), 0
                fill_distances(count, axes, &points[0, start], n, &points[0, i], n, distances)
                for k in range(count):  # with no branch, since it could not be foreseen
                    near[kept] = k
                    kept += (distances[k] < bins.high) & (distances[k] >= bins.low)
                for k in range(kept):
                    j, distance = start + near[k], distances[near[k]]
                    if is_timed:
                        gap = fabs(times[j] - times[i])
                        if not lags.low <= gap < lags.high:
                            continue
                        lag = lags.find(gap)
                    b, term = bins.find(distance), values[j] - values[i]
                    term = sqrt(fabs(term)) if robust else term * term
                    if radius:
                        distance = 2 * radius * asin(min(distance / (2 * radius), 1))
                    if not ways:
                        own = &sums[lag, 0, b, 0]
                        own[0], own[1], own[2] = own[0] + 1, own[1] + distance, own[2] + term
                        continue
                    east, north = points[0, j] - points[0, i], points[1, j] - points[1, i]
                    if radius:  # as seen from half way between them
                        x, y = points[0, j] + points[0, i], points[1, j] + points[1, i]
                        z = points[2, j] + points[2, i]
                        east = x * north - y * east
                        north = (points[2, j] - points[2, i]) * sqrt(x * x + y * y + z * z)
                    gap = least_cosine * sqrt(east * east + north * north)
                    for w in range(ways):
                        if fabs(east * directions[w, 0] + north * directions[w, 1]) > gap:
                            own = &sums[lag, w, b, 0]
                            own[0], own[1], own[2] = own[0] + 1, own[1] + distance, own[2] + term
                start += count
            i += step
    return result
