"""A field under the nearest-neighbour prior, whose precision is Q = UᵀU for a sparse triangle U.

R is the incomplete Cholesky factor of Q + D on U's own pattern, with the finest nodes eliminated
first (Schäfer, Katzfuss and Owhadi 2021). That takes O(n m²), and needs no sparse solver.
"""

import numpy as np

from libc.math cimport fabs, log, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint16_t, uint32_t
from libc.string cimport memcpy, memset

from ..core.blas cimport add_outer_products, axpy, dot
from ..gp.neighbors cimport Regressions
from .field cimport Field


cdef extern from "latent/triangles.h" nogil:
    ctypedef void Operation(ptrdiff_t, ptrdiff_t, const int*, const double*, ptrdiff_t, double*)
    Operation triangle_multiply, triangle_multiply_transposed
    Operation triangle_solve, triangle_solve_transposed
    void triangle_normal(
        ptrdiff_t, ptrdiff_t, const int*, const double*, double*, double*, ptrdiff_t, double*
    )
    void triangle_solve_multiply(
        ptrdiff_t, ptrdiff_t, const int*, const double*, const double*, double*, ptrdiff_t, double*
    )

cdef int SETTLING_STEPS = 12
cdef double SETTLED = 1e-9  # a step's gain, as a share of the first one's
cdef double BROKEN = -0.01  # a pivot's change, as a share of it. Data can only add to one


def padded(Py_ssize_t columns):
    """As many as the triangles' loops can take."""
    return columns if columns <= 2 else (columns + 3) // 4 * 4


def parents_first(const int[:, ::1] members):
    """An order in which each point follows its neighbours, and otherwise keeps near its place."""
    cdef Py_ssize_t first, top, done = 0, n = members.shape[0], last = members.shape[1] - 1
    if np.max(members) >= n:
        raise ValueError("the arrays' shapes disagree")
    cdef Py_ssize_t[::1] order, path, tried
    order, path, tried = np.full((3, n), -1, np.intp)
    cdef int point, parent
    for first in range(n):
        if tried[first] >= 0:
            continue
        top, path[0], tried[first] = 0, first, 0
        while top >= 0:
            point = path[top]
            if tried[point] == last:
                order[done], done, top = point, done + 1, top - 1
                continue
            parent = members[point, tried[point]]
            tried[point] += 1
            if parent >= 0 and tried[parent] < 0:
                top += 1
                path[top], tried[parent] = parent, 0
    return np.asarray(order)


cdef struct Link:  # two of a node's neighbours, and the entry of the pattern that joins them
    uint32_t entry
    uint16_t first, second


cdef class Pattern:
    """From `members` as `Regressions` takes them, each after its neighbours. Threads may share it.

    Node i has the `links` from `starts[i]` to `starts[i + 1]`.
    """

    cdef readonly Py_ssize_t count, size
    cdef const int[:, ::1] members
    cdef Py_ssize_t[::1] starts
    cdef Link[::1] links

    def __init__(self, members):
        self.count, self.size = members.shape
        own = np.arange(self.count)
        if (
            members.size >= 2 ** 32 or self.size >= 2 ** 16 or (members[:, -1] != own).any()
            or (members[:, :-1] >= own[:, None]).any()
        ):
            raise ValueError("the arrays' shapes disagree")
        self.starts = np.zeros(self.count + 1, np.intp)
        self.link(members, False)
        layout = [("entry", np.uint32), ("first", np.uint16), ("second", np.uint16)]
        self.links = np.zeros(self.starts[self.count] + 1, layout)
        self.link(members, True)
        self.members = np.maximum(members, 0)

    cdef link(self, const int[:, ::1] members, bint writes):
        cdef Py_ssize_t i, a, k, total = 0, size = self.size
        cdef int parent, other
        cdef int[::1] place = np.full(self.count + 1, -1, np.intc)  # the first is for no one
        with nogil:
            for i in range(self.count):
                for a in range(size - 1):
                    place[members[i, a] + 1] = a if members[i, a] >= 0 else -1
                for a in range(size - 1):
                    parent = members[i, a]
                    for k in range(size if parent >= 0 else 0):
                        other = place[members[parent, k] + 1]
                        if other >= 0 and writes:
                            self.links[total] = Link(parent * size + k, a, other)
                        total += other >= 0
                for a in range(size - 1):
                    place[members[i, a] + 1] = -1
                self.starts[i + 1] = total


cdef class NeighborField(Field):
    """s is w itself. G takes a few `steps` from `start`, which `settle` finds from zero.

    A chain's fields take turns, so they may share `regressions`, `start` and the `scratch` arrays.
    """

    cdef Regressions regressions
    cdef Pattern pattern
    cdef double[:, ::1] prior, root, start, rough, step, sums
    cdef int steps

    def __init__(
        self, Regressions regressions not None, Pattern pattern not None, start, scratch, int steps
    ):
        super().__init__(*start.shape)
        shape = pattern.count, pattern.size
        if (
            (regressions.count, regressions.size) != shape or len(start) != pattern.count
            or self.columns != padded(self.columns) or scratch.shape != (3, *start.shape)
        ):
            raise ValueError("the arrays' shapes disagree")
        self.regressions, self.pattern, self.start = regressions, pattern, start
        self.steps = max(steps, 1)
        self.width = regressions.slots.width
        self.prior, self.root = np.zeros((2, *shape))
        self.work, self.rough, self.step = scratch
        self.sums = np.zeros((3, self.columns))

    cdef inline void apply(
        self, Operation* operation, const double* entries, Py_ssize_t columns, double* x
    ) noexcept nogil:
        operation(self.size, self.pattern.size, &self.pattern.members[0, 0], entries, columns, x)

    cdef double log_diagonal(self, const double* entries) noexcept nogil:
        cdef Py_ssize_t i, size = self.pattern.size
        cdef double product = 1, total = 0
        for i in range(self.size):  # one logarithm for many factors
            product *= entries[i * size + size - 1]
            if not 1e-100 < product < 1e100:
                total += log(product)
                product = 1
        return total + log(product)

    cdef bint factorise(self, const double* row) noexcept nogil:
        cdef Py_ssize_t i, k, last = self.pattern.size - 1
        cdef double scale
        cdef double* own
        if not self.regressions.write_coefficients(row, &self.prior[0, 0]):
            return False
        for i in range(self.size):
            own = &self.prior[i, 0]
            if not own[last] > 0:
                return False
            scale = 1 / sqrt(own[last])
            for k in range(last):
                own[k] *= -scale
            own[last] = scale
        self.log_precision = self.log_diagonal(&self.prior[0, 0])
        return True

    cdef void factorise_posterior(self, const double* d) noexcept nogil:
        """What the pattern drops can make a very smooth process's factor break down. Adding its
        size to the diagonal cannot (Ajiz and Jennings 1984), though the factor is then rougher."""
        if not (self.eliminate(d, 0) or self.eliminate(d, 0.3)):
            self.eliminate(d, 1)
        self.log_root = self.log_diagonal(&self.root[0, 0])

    cdef void compensate(self, Py_ssize_t i, double share) noexcept nogil:
        cdef Py_ssize_t a, b, k, last = self.pattern.size - 1
        cdef const double* u = &self.prior[i, 0]
        cdef const double* r = &self.root[i, 0]
        cdef const int* members = &self.pattern.members[i, 0]
        cdef double size
        for a in range(last):
            size = 0
            for b in range(last):
                size += fabs(u[a] * u[b] - r[a] * r[b]) if a != b else 0
            self.root[members[a], last] += share * size
        for k in range(self.pattern.starts[i], self.pattern.starts[i + 1]):  # those are not dropped
            a, b = self.pattern.links[k].first, self.pattern.links[k].second
            size = share * fabs(u[a] * u[b] - r[a] * r[b]) if a != b else 0
            self.root[members[a], last] -= size
            self.root[members[b], last] -= size

    cdef bint eliminate(self, const double* d, double compensation) noexcept nogil:
        """Until its turn, a row of `root` gathers what the data of finer nodes add to H there."""
        cdef Py_ssize_t i, k, last = self.pattern.size - 1
        cdef double* root = &self.root[0, 0]
        cdef const Link* link = &self.pattern.links[self.pattern.starts[self.size]]
        cdef const Link* first
        cdef const double* u
        cdef double* r
        cdef double scale, own
        memset(root, 0, self.size * (last + 1) * sizeof(double))
        for i in range(self.size - 1, -1, -1):
            u, r = &self.prior[i, 0], &self.root[i, 0]
            own, first = u[last], &self.pattern.links[self.pattern.starts[i]]
            if compensation < 1 and not r[last] > BROKEN * (own * own + d[i]):
                return False
            r[last] = sqrt(own * own + d[i] + max(r[last], 0.0))
            scale = 1 / r[last]
            for k in range(last):
                r[k] = scale * (r[k] + own * u[k])
            while link > first:
                link -= 1
                root[link.entry] += u[link.first] * u[link.second] - r[link.first] * r[link.second]
            if compensation:
                self.compensate(i, compensation)
        return True

    cdef void absorb(self, const double* d, const double* c, double* gram) noexcept nogil:
        self.descend(d, c, self.steps)
        add_outer_products(self.columns, self.size, 1, &self.rough[0, 0], gram)
        memcpy(&self.work[0, 0], &self.means[0, 0], self.size * self.columns * sizeof(double))
        self.add_misfit(d, c, gram)

    cdef void settle(self, const double* d, const double* c, double* gram) noexcept nogil:
        cdef Py_ssize_t total = self.size * self.columns
        memset(&self.start[0, 0], 0, total * sizeof(double))
        self.descend(d, c, SETTLING_STEPS)
        memcpy(&self.start[0, 0], &self.means[0, 0], total * sizeof(double))
        self.absorb(d, c, gram)

    cdef void descend(self, const double* d, const double* c, int steps) noexcept nogil:
        """Preconditioned steepest descent towards H G = D c. It leaves U G in `rough`."""
        cdef Py_ssize_t i, j, at, k = self.columns, n = self.size, size = self.pattern.size
        cdef const int* members = &self.pattern.members[0, 0]
        cdef const double* prior = &self.prior[0, 0]
        cdef double* means = &self.means[0, 0]
        cdef double* rough = &self.rough[0, 0]
        cdef double* step = &self.step[0, 0]
        cdef double* work = &self.work[0, 0]
        cdef double* gain = &self.sums[0, 0]
        cdef double* bend = &self.sums[1, 0]
        cdef double* first_gain = &self.sums[2, 0]
        cdef bint is_settled
        cdef int count
        self.factorise_posterior(d)
        memcpy(means, &self.start[0, 0], n * k * sizeof(double))
        for count in range(steps):
            memset(gain, 0, 2 * k * sizeof(double))
            for i in range(n):
                for at in range(i * k, (i + 1) * k):
                    step[at] = d[i] * (c[at] - means[at])
            triangle_normal(n, size, members, prior, rough, step, k, means)
            self.apply(triangle_solve_transposed, &self.root[0, 0], k, step)
            for i in range(self.size):
                for j in range(k):
                    gain[j] += step[i * k + j] * step[i * k + j]
            is_settled = count > 0
            for j in range(k):
                first_gain[j] = first_gain[j] if count else gain[j]
                is_settled &= gain[j] <= SETTLED * first_gain[j]
            if is_settled:
                return
            triangle_solve_multiply(n, size, members, &self.root[0, 0], prior, work, k, step)
            for i in range(self.size):
                for j in range(k):
                    at = i * k + j
                    bend[j] += work[at] * work[at] + d[i] * step[at] * step[at]
            for j in range(k):
                gain[j] = gain[j] / bend[j] if bend[j] > 0 else 0
            for i in range(self.size):
                for j in range(k):
                    means[i * k + j] += gain[j] * step[i * k + j]
                    rough[i * k + j] += gain[j] * work[i * k + j]

    cdef void unwhiten(self, double* x) noexcept nogil:
        self.apply(triangle_solve, &self.root[0, 0], 1, x)

    cdef void unwhiten_transposed(self, double* x) noexcept nogil:
        self.apply(triangle_solve_transposed, &self.root[0, 0], 1, x)

    cdef void whiten(self, double* x) noexcept nogil:
        self.apply(triangle_multiply, &self.root[0, 0], 1, x)

    cdef double realise(self, const double* s, double* w, double* innovations) noexcept nogil:
        memcpy(w, s, self.size * sizeof(double))
        memcpy(innovations, s, self.size * sizeof(double))
        self.apply(triangle_multiply, &self.prior[0, 0], 1, innovations)
        return 0.5 * dot(self.size, innovations, innovations)

    cdef void pull(self, const double* innovations, double* gradient) noexcept nogil:
        memcpy(&self.work[0, 0], innovations, self.size * sizeof(double))
        self.apply(triangle_multiply_transposed, &self.prior[0, 0], 1, &self.work[0, 0])
        axpy(self.size, -1, &self.work[0, 0], gradient)
