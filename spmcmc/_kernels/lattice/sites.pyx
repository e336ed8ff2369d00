"""How sites depend on the lattice, and Gibbs sweeps of the field given their responses.

A site with correlations r has mean wᵀz, for w = Q r, and variance τ² + σ²(1 − rᵀQ r): Park's (2012)
equations (2.6) and (2.21). With D those variances over σ², the field given y has precision
(Q + WᵀD⁻¹W) / σ², and its full conditionals are his (2.17) and (2.22).
"""

import numpy as np

from libc.math cimport ceil, fmin, sqrt
from libc.string cimport memcpy, memmove, memset

from ..core.blas cimport dot
from ..core.variates cimport Variates
from .field cimport (
    BLOCK,
    NOISE,
    PARAMETERS,
    RANGE,
    SPREAD,
    SUMS,
    VARIANCE,
    Lattice,
    correlate_row,
    gather_nine,
    multiply_row,
    node_at,
    prepare_row,
    scatter_nine,
    spread_nine,
    store_row,
    to_precisions,
    weigh_nine,
)


def aligned_zeros(rows, columns):
    """They start on a cache line, so that no wide load or store straddles two."""
    spare = np.zeros(rows * columns + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * columns].reshape(rows, columns)


cdef class TiedSites:
    """`nodes` are the places in a field of the sites' nearest nodes, which have 8 neighbours.

    To sweep the field, they must be in increasing order.
    """

    def __init__(self, Lattice lattice not None, nodes):
        row, column = np.divmod(nodes, lattice.stride)
        if len(nodes) == 0 or not (
            3 <= row.min() <= row.max() <= lattice.rows
            and 3 <= column.min() <= column.max() <= lattice.columns
        ):
            raise ValueError("a site has no place on the lattice")
        self.lattice, self.nodes, self.count = lattice, nodes, len(nodes)
        self.blocks, self.explained = (self.count + BLOCK - 1) // BLOCK, np.zeros(BLOCK)
        self.diagonal = None

    cdef Py_ssize_t weigh(self, const double* theta, Py_ssize_t block) noexcept nogil:
        """Find w for a block of sites, and put rᵀQ r in `explained`. Return how many they are."""
        self.first = block * BLOCK
        self.filled = min(<Py_ssize_t>BLOCK, self.count - self.first)
        return self.filled

    cdef void gather(self, const double* z, double* out) noexcept nogil:
        """wᵀz for the block last weighed."""

    cdef void condition(self, const double* theta, const double* y) noexcept nogil:
        """Get ready to sweep, and set `diagonal` to that of Q + WᵀD⁻¹W."""

    cdef void sweep(self, double* z, bint heed, Variates variates) noexcept nogil:
        """Update every node. Unless `heed`, y is taken as zero; with no variates, the noise is."""

    def project(self, const double[::1] theta, const double[:, ::1] fields):
        """wᵀz by field and site, and rᵀQ r by site."""
        if theta.shape[0] != PARAMETERS or fields.shape[1] != self.lattice.size:
            raise ValueError("the arrays' shapes disagree")
        cdef double[:, ::1] out = np.empty((fields.shape[0] + 1, self.count))
        cdef Py_ssize_t j, block, last = fields.shape[0]
        with nogil:
            for block in range(self.blocks):
                self.weigh(&theta[0], block)
                memcpy(&out[last, self.first], &self.explained[0], self.filled * sizeof(double))
                for j in range(last):
                    self.gather(&fields[j, 0], &out[j, self.first])
        return np.asarray(out[:last]), np.asarray(out[last])

    def given(self, const double[::1] theta, const double[::1] y):
        """Set what `relax` conditions on."""
        if theta.shape[0] != PARAMETERS or y.shape[0] != self.count:
            raise ValueError("the arrays' shapes disagree")
        self.make_room()
        with nogil:
            self.condition(&theta[0], &y[0])

    def relax(self, double[::1] z, Py_ssize_t sweeps, bint heed=True, Variates variates=None):
        """Sweep z in place. With no variates it tends to its conditional mean."""
        if z.shape[0] != self.lattice.size or self.diagonal is None or self.theta[RANGE] == 0:
            raise ValueError("z has the wrong length, or nothing is given")
        cdef Py_ssize_t _sweep
        with nogil:
            for _sweep in range(sweeps):
                self.sweep(&z[0], heed, variates)

    def make_room(self):
        """Allocate what `condition` needs, which mere targets can do without."""
        if self.diagonal is None and (np.diff(self.nodes) < 0).any():
            raise ValueError("the sites are in the wrong order")
        return self.diagonal is None


cdef class FixedSites(TiedSites):
    """Each depends on nine nodes. `distances` is by block, node and site within the block."""

    cdef const double[:, :, ::1] distances
    cdef double[:, ::1] weights, spread, sums, bands, work
    cdef double[::1] pull

    def __init__(self, Lattice lattice, nodes, distances):
        super().__init__(lattice, nodes)
        if distances.shape != (self.blocks, 9, BLOCK):
            raise ValueError("the arrays' shapes disagree")
        self.distances, self.weights = distances, aligned_zeros(9, BLOCK)

    def make_room(self):
        if TiedSites.make_room(self):
            # An odd number of cache lines keeps the bands from competing for one cache set.
            bands = np.zeros((14, self.lattice.size // 16 * 16 + 24))
            self.bands, self.pull, self.diagonal = bands, bands[13], bands[0, :self.lattice.size]
            bands[0] = 1
            self.work, self.spread = np.zeros((3, self.lattice.columns)), np.zeros((BLOCK, SPREAD))
            self.sums = aligned_zeros(3, self.lattice.columns * SUMS)

    cdef Py_ssize_t weigh(self, const double* theta, Py_ssize_t block) noexcept nogil:
        weigh_nine(
            TiedSites.weigh(self, theta, block), &self.distances[block, 0, 0], 1 / theta[RANGE],
            theta[0], theta[1], theta[2], &self.weights[0, 0], &self.explained[0],
        )
        return self.filled

    cdef void gather(self, const double* z, double* out) noexcept nogil:
        gather_nine(
            self.filled, &self.weights[0, 0], &self.nodes[self.first], self.lattice.stride, z, out
        )

    cdef void condition(self, const double* theta, const double* y) noexcept nogil:
        cdef Py_ssize_t block, start, stop, row = 1, stride = self.lattice.stride
        cdef const int* nodes
        cdef double* sums[3]
        memcpy(self.theta, theta, sizeof(self.theta))
        memset(&self.pull[0], 0, self.lattice.size * sizeof(double))
        for block in range(self.blocks):
            self.weigh(theta, block)
            to_precisions(self.filled, theta[NOISE] / theta[VARIANCE], &self.explained[0])
            spread_nine(self.filled, &self.weights[0, 0], &self.spread[0, 0])
            nodes, stop = &self.nodes[self.first], 0
            while stop < self.filled:
                while nodes[stop] >= node_at(self.lattice, row + 1, 0):
                    self.finish_row(row - 1)
                    row += 1
                for start in range(3):
                    sums[start] = &self.sums[(row + start - 1) % 3, 0]
                start = stop
                while stop < self.filled and nodes[stop] < node_at(self.lattice, row + 1, 0):
                    stop += 1
                scatter_nine(
                    stop - start, &self.spread[start, 0], nodes + start,
                    node_at(self.lattice, row, 0), &self.explained[start], y + self.first + start,
                    sums, stride, &self.pull[0],
                )
        for start in range(row - 1, self.lattice.rows):
            self.finish_row(start)

    cdef void finish_row(self, Py_ssize_t row) noexcept nogil:
        cdef double own[13]  # Q's links to the border do no harm, since z is zero there
        memset(own, 0, sizeof(own))
        own[0], own[1], own[5] = 1, -self.theta[0], -self.theta[1]
        own[4] = own[6] = -self.theta[2]
        store_row(
            self.lattice.columns, &self.sums[row % 3, 0], own, self.bands.shape[1],
            &self.bands[0, node_at(self.lattice, row, 0)],
        )

    cdef void sweep(self, double* z, bint heed, Variates variates) noexcept nogil:
        cdef Py_ssize_t k, col, at, n = self.lattice.columns
        cdef double previous, before, sd = sqrt(self.theta[VARIANCE])
        cdef double* out = &self.work[0, 0]
        cdef double* first = &self.work[1, 0]
        cdef double* second = &self.work[2, 0]
        self.lattice.move_tents(self.theta, z, variates)
        for k in range(self.lattice.rows):
            at, previous, before = node_at(self.lattice, k, 0), 0, 0
            if variates is None:
                memset(out, 0, n * sizeof(double))
            else:
                for col in range(n):
                    out[col] = sd * variates.normal()
            prepare_row(
                n, &self.bands[0, at], self.bands.shape[1], self.lattice.stride, &self.pull[at],
                heed, z + at, out, first, second,
            )
            for col in range(n):
                previous, before = out[col] - second[col] * before - first[col] * previous, previous
                z[at + col] = previous


cdef class FullSites(TiedSites):
    """Each depends on all nodes. Its weights are zero outside a window that grows with the range.

    `positions` are by site, in rows and columns.
    """

    cdef const double[:, ::1] positions
    cdef const Py_ssize_t[::1] starts
    cdef Py_ssize_t up, across, high, wide  # a window's reach from the nearest node, and its size
    cdef double[::1] weights, correlations, kept, precisions, y, errors, product
    cdef Py_ssize_t[::1] lows, lefts
    cdef bint overwritten  # whether the windows have been laid out since `condition`

    def __init__(self, Lattice lattice, nodes, positions):
        super().__init__(lattice, nodes)
        if positions.shape != (self.count, 2):
            raise ValueError("the arrays' shapes disagree")
        self.positions = positions
        self.weights = np.empty(min(self.count, BLOCK) * lattice.rows * lattice.columns)
        self.correlations = np.empty(lattice.size)
        self.lows, self.lefts = np.zeros((2, self.count), np.intp)

    def make_room(self):
        if TiedSites.make_room(self):
            self.starts = np.searchsorted(self.nodes, np.arange(self.lattice.size + 1))
            self.kept = np.empty(self.count * self.lattice.rows * self.lattice.columns)
            self.precisions, self.y, self.errors = np.zeros((3, self.count))
            self.diagonal, self.product = np.ones(self.lattice.size), np.zeros(self.count)

    cdef Py_ssize_t weigh(self, const double* theta, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t i, k, col, site, rows = self.lattice.rows, columns = self.lattice.columns
        cdef double dy, rate = 1 / theta[RANGE]
        cdef double* w
        cdef double* r
        self.overwritten = True
        # Q carries r one node further, and the nearest node may be half a spacing away.
        self.up = <Py_ssize_t>fmin(ceil(theta[RANGE] / self.lattice.height + 0.5), rows)
        self.across = <Py_ssize_t>fmin(ceil(theta[RANGE] / self.lattice.width + 0.5), columns)
        self.high, self.wide = min(2 * self.up + 1, rows), min(2 * self.across + 1, columns)
        memset(&self.correlations[0], 0, (self.high + 2) * (self.wide + 2) * sizeof(double))
        for i in range(TiedSites.weigh(self, theta, block)):
            site = self.first + i
            k, col = self.nodes[site] // self.lattice.stride, self.nodes[site] % self.lattice.stride
            self.lows[site] = min(max(k - 2 - self.up, 0), rows - self.high)
            self.lefts[site] = min(max(col - 2 - self.across, 0), columns - self.wide)
            for k in range(self.high):
                r = &self.correlations[(k + 1) * (self.wide + 2) + 1]
                dy = (self.lows[site] + k - self.positions[site, 0]) * self.lattice.height * rate
                correlate_row(
                    self.wide, self.lefts[site] - self.positions[site, 1],
                    self.lattice.width * rate, dy, r,
                )
            self.explained[i] = 0
            for k in range(self.high):
                r = &self.correlations[(k + 1) * (self.wide + 2) + 1]
                w = &self.weights[(i * self.high + k) * self.wide]
                multiply_row(self.wide, self.wide + 2, theta[0], theta[1], theta[2], r, w)
                self.explained[i] += dot(self.wide, r, w)
        return self.filled

    cdef double weighted(self, const double* w, Py_ssize_t site, const double* z) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        z += node_at(self.lattice, self.lows[site], self.lefts[site])
        for k in range(self.high):
            total += dot(self.wide, w + k * self.wide, z + k * self.lattice.stride)
        return total

    cdef void gather(self, const double* z, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.filled):
            out[i] = self.weighted(&self.weights[i * self.high * self.wide], self.first + i, z)

    cdef void condition(self, const double* theta, const double* y) noexcept nogil:
        cdef Py_ssize_t i, k, col, block, area
        cdef double* diagonal
        cdef double* w = &self.kept[0]
        memmove(self.theta, theta, sizeof(self.theta))
        memmove(&self.y[0], y, self.count * sizeof(double))
        for block in range(self.blocks):
            self.weigh(theta, block)
            area = self.high * self.wide
            to_precisions(self.filled, theta[NOISE] / theta[VARIANCE], &self.explained[0])
            memcpy(&self.precisions[self.first], &self.explained[0], self.filled * sizeof(double))
            memcpy(w + self.first * area, &self.weights[0], self.filled * area * sizeof(double))
        self.diagonal[:] = 1
        self.overwritten = False
        for i in range(self.count):
            diagonal = &self.diagonal[node_at(self.lattice, self.lows[i], self.lefts[i])]
            for k in range(self.high):
                for col in range(self.wide):
                    diagonal[k * self.lattice.stride + col] += self.precisions[i] * w[col] * w[col]
                w += self.wide

    cdef void sweep(self, double* z, bint heed, Variates variates) noexcept nogil:
        cdef Py_ssize_t i, k, col, row, at, left, right, rows = self.lattice.rows
        cdef Py_ssize_t columns = self.lattice.columns
        cdef double pull, step
        cdef double* theta = self.theta
        if self.overwritten:
            self.condition(self.theta, &self.y[0])
        cdef Py_ssize_t area = self.high * self.wide
        for i in range(self.count):
            self.errors[i] = heed * self.y[i] - self.weighted(&self.kept[i * area], i, z)
        for k in range(rows):
            for col in range(columns):
                at = node_at(self.lattice, k, col)
                left, right = col - self.across, col + self.across + 1
                multiply_row(1, self.lattice.stride, theta[0], theta[1], theta[2], z + at, &pull)
                pull = -pull
                for row in range(max(k - self.up, 0), min(k + self.up + 1, rows)):
                    for i in range(self.begin(row, left), self.begin(row, right)):
                        self.product[i] = self.kept[
                            i * area + (k - self.lows[i]) * self.wide + col - self.lefts[i]
                        ]
                        pull += self.product[i] * self.precisions[i] * self.errors[i]
                step = pull / self.diagonal[at]
                if variates is not None:
                    step += sqrt(self.theta[VARIANCE] / self.diagonal[at]) * variates.normal()
                z[at] += step
                for row in range(max(k - self.up, 0), min(k + self.up + 1, rows)):
                    for i in range(self.begin(row, left), self.begin(row, right)):
                        self.errors[i] -= step * self.product[i]

    cdef inline Py_ssize_t begin(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        """The first site whose nearest node is this one, or comes after it."""
        return self.starts[node_at(self.lattice, row, min(max(column, 0), self.lattice.columns))]
