"""Areal effects s given Gaussian data, by sparse algebra.

s has an entry for each of p components in each area, with the prior precision Q = EᵀE. A row of E
is a multiple of the difference between two neighbours, or of an independent entry. Some components
sum to zero in each connected part, which is Uᵀs = 0 for orthonormal columns U.

The data see w = A s, where A has each component's sd times its loading, with precisions D. Let
L Lᵀ = Q + AᵀDA, and let N be an orthonormal basis of L⁻¹U. The posterior covariance is then

    C = L⁻ᵀ (I − N Nᵀ) L⁻¹.
"""

import numpy as np

from libc.math cimport isfinite, log, sqrt
from libc.string cimport memcpy, memset

from ..core.blas cimport axpy, dot
from .cholesky cimport Elimination, SparseCholesky

# Q is singular along U, and so is L Lᵀ in a part with no data. This share of one diagonal entry in
# each part mends that, and changes C by about as little.
cdef double RIDGE = 1e-9


cdef class AreaLayout:
    """Threads may share one. `states[area, k]` is a place in s.

    Row i of E is `roots[i]` times the difference of its two `ends`, or the one if they are equal.
    `pins` take the ridge. Each of `bounds` is a stretch of s that holds one part, and over each the
    rows of `ones` are U. Each node of w lies in an `area`, and has a row of `loadings`.
    """

    def __init__(
        self, Elimination plan not None, states, ends, roots, pins, bounds, ones, area, loadings
    ):
        self.plan, self.size, self.p = plan, plan.size, states.shape[1]
        self.nodes, self.edges, edges = len(area), len(roots), np.ravel(bounds)
        if (
            not np.array_equal(np.sort(states, None), np.arange(self.size))
            or ends.shape != (self.edges, 2) or ends.min() < 0 or ones.shape[1] != self.size
            or loadings.shape != (self.nodes, self.p) or area.min(initial=0) < 0 or not len(ones)
            or (np.diff(edges, prepend=0, append=self.size) < 0).any() or bounds.shape[1] != 2
        ):
            raise ValueError("the arrays' shapes disagree")
        self.states, self.ends, self.roots = states, ends, roots
        self.bounds, self.ones = bounds, ones
        self.area, self.node_states, self.loadings = area, states[area], loadings
        self.blocks = np.ascontiguousarray(plan.places(states[:, :, None], states[:, None, :]))
        (first, second), prior = ends.T, np.zeros(plan.entries)
        apart, diagonal = first != second, np.asarray(plan.diagonal)
        np.add.at(prior, diagonal[first], roots ** 2)
        np.add.at(prior, diagonal[second[apart]], roots[apart] ** 2)
        np.add.at(prior, plan.places(first[apart], second[apart]), -roots[apart] ** 2)
        prior[diagonal[pins]] *= 1 + RIDGE
        self.prior = prior


cdef class AreaPosterior:
    """For one thread. `log_root` is half the log determinant of the precision where Uᵀs = 0."""

    def __init__(self, AreaLayout layout not None):
        self.layout, self.factor, self.sds = layout, SparseCholesky(layout.plan), np.ones(layout.p)
        self.normals = np.zeros((layout.ones.shape[0], layout.size))
        self.levels = np.zeros((layout.ones.shape[0], layout.bounds.shape[0] + 1))

    cdef bint condition(self, const double* d) noexcept nogil:
        """Factorise, at the present `sds`. False if it is singular."""
        cdef Py_ssize_t i, k, c, start, length, p = self.layout.p, size = self.layout.size
        cdef double* values = &self.factor.values[0]
        cdef double* own
        cdef const double* other
        cdef double weight
        memcpy(values, &self.layout.prior[0], self.layout.plan.entries * sizeof(double))
        for i in range(self.layout.nodes):
            for k in range(p):
                weight = d[i] * self.sds[k] * self.layout.loadings[i, k]
                for c in range(k + 1):
                    values[self.layout.blocks[self.layout.area[i], k, c]] += (
                        weight * self.sds[c] * self.layout.loadings[i, c]
                    )
        if not self.factor.factorise():
            return False
        self.log_root = self.factor.log_root
        for c in range(self.normals.shape[0]):
            memcpy(&self.normals[c, 0], &self.layout.ones[c, 0], size * sizeof(double))
            self.factor.solve(&self.normals[c, 0])
            for i in range(self.layout.bounds.shape[0]):  # Gram-Schmidt, in each part
                start = self.layout.bounds[i, 0]
                own, length = &self.normals[c, start], self.layout.bounds[i, 1] - start
                for k in range(c):
                    other = &self.normals[k, start]
                    axpy(length, -dot(length, other, own), other, own)
                weight = 1 / sqrt(dot(length, own, own))
                self.log_root -= log(weight)
                for k in range(length):
                    own[k] *= weight
        return isfinite(self.log_root)

    cdef void remove(self, const double* basis, double* x) noexcept nogil:
        """Move x's coordinates along U or N into `levels`."""
        cdef Py_ssize_t i, c, start, length
        for c in range(self.normals.shape[0]):
            for i in range(self.layout.bounds.shape[0]):
                start = self.layout.bounds[i, 0]
                length = self.layout.bounds[i, 1] - start
                self.levels[c, i] = dot(length, basis + start, x + start)
                axpy(length, -self.levels[c, i], basis + start, x + start)
            basis += self.layout.size

    cdef void restore(self, const double* basis, double* x) noexcept nogil:
        """Add `levels` to x, along U or N."""
        cdef Py_ssize_t i, c, start
        for c in range(self.normals.shape[0]):
            for i in range(self.layout.bounds.shape[0]):
                start = self.layout.bounds[i, 0]
                axpy(self.layout.bounds[i, 1] - start, self.levels[c, i], basis + start, x + start)
            basis += self.layout.size

    cdef void gather(self, const double* x, double* s) noexcept nogil:
        """s = Aᵀ x"""
        cdef Py_ssize_t i, k, p = self.layout.p
        cdef const Py_ssize_t* states = &self.layout.node_states[0, 0]
        cdef const double* loadings = &self.layout.loadings[0, 0]
        cdef double sd
        memset(s, 0, self.layout.size * sizeof(double))
        for k in range(p):
            sd = self.sds[k]
            for i in range(self.layout.nodes):
                s[states[i * p + k]] += sd * loadings[i * p + k] * x[i]

    cdef void spread(self, const double* s, double* w) noexcept nogil:
        """w = A s"""
        cdef Py_ssize_t i, k, p = self.layout.p
        cdef const Py_ssize_t* states = &self.layout.node_states[0, 0]
        cdef const double* loadings = &self.layout.loadings[0, 0]
        cdef double sd
        memset(w, 0, self.layout.nodes * sizeof(double))
        for k in range(p):
            sd = self.sds[k]
            for i in range(self.layout.nodes):
                w[i] += sd * loadings[i * p + k] * s[states[i * p + k]]

    cdef void multiply(self, double* s) noexcept nogil:
        """s = C s"""
        self.factor.solve(s)
        self.remove(&self.normals[0, 0], s)
        self.factor.solve_transposed(s)

    cdef void differences(self, const double* s, double* out, Py_ssize_t step) noexcept nogil:
        """Write E s, with its entries `step` apart."""
        cdef Py_ssize_t i, first, second
        cdef const Py_ssize_t* ends = &self.layout.ends[0, 0]
        cdef const double* roots = &self.layout.roots[0]
        for i in range(self.layout.edges):
            first, second = ends[2 * i], ends[2 * i + 1]
            out[i * step] = roots[i] * (s[first] - (s[second] if first != second else 0))

    def move_to(self, variances, const double[::1] precisions):
        """`condition` at these."""
        cdef bint worked
        if len(variances) != self.layout.p or precisions.shape[0] != self.layout.nodes:
            raise ValueError("the arrays' shapes disagree")
        self.sds = np.sqrt(variances)
        with nogil:
            worked = self.condition(&precisions[0])
        return worked

    def solve(self, double[:, ::1] rows):
        """Multiply each by C."""
        cdef Py_ssize_t i
        if rows.shape[1] != self.layout.size:
            raise ValueError("the arrays' shapes disagree")
        with nogil:
            for i in range(rows.shape[0]):
                self.multiply(&rows[i, 0])

    def correlate(self, double[:, ::1] rows):
        """Give standard normal rows the covariance C."""
        cdef Py_ssize_t i
        if rows.shape[1] != self.layout.size:
            raise ValueError("the arrays' shapes disagree")
        with nogil:
            for i in range(rows.shape[0]):
                self.remove(&self.normals[0, 0], &rows[i, 0])
                self.factor.solve_transposed(&rows[i, 0])

    def within_areas(self):
        """C's p × p block for each area."""
        cdef Py_ssize_t c
        cdef double[:, ::1] pulls = self.normals.copy()
        for c in range(pulls.shape[0]):
            self.factor.solve_transposed(&pulls[c, 0])
        own = np.asarray(pulls)[:, self.layout.states]
        blocks = self.factor.selected_inverse()[self.layout.blocks]
        return blocks - np.einsum("cak,cal->akl", own, own)
