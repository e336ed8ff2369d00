"""Areal effects as the field of a latent process, with an exact sparse factor.

The state is free, and the effects are the state less its levels Uᵀs. Those levels, and any entries
beyond the layout's, are standard normals that nothing reads. So in `posterior.pyx`'s terms

    R⁻¹ = L⁻ᵀ (I − N Nᵀ) + U Nᵀ.
"""

import numpy as np

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from ..core.blas cimport add_outer_products, axpy, dot
from ..latent.field cimport Field
from .posterior cimport AreaLayout, AreaPosterior


cdef class AreaField(Field):
    """It has room for the state and for the nodes, and any nodes beyond the layout's are empty.

    `variances` are the components' slots. It has no `recover`, so it cannot be centred.
    """

    cdef AreaLayout layout
    cdef AreaPosterior posterior
    cdef const Py_ssize_t[::1] variances
    cdef const double* ones
    cdef const double* normals
    cdef double[::1] state, by_node
    cdef double[:, ::1] rough

    def __init__(self, AreaLayout layout not None, variances, Py_ssize_t columns):
        super().__init__(max(layout.size, layout.nodes), columns)
        if len(variances) != layout.p or min(variances) < 0:
            raise ValueError("the arrays' shapes disagree")
        self.layout, self.posterior = layout, AreaPosterior(layout)
        self.variances, self.width = np.array(variances, np.intp), max(variances) + 1
        self.ones, self.normals = &layout.ones[0, 0], &self.posterior.normals[0, 0]
        self.state, self.by_node = np.zeros((2, self.size))
        self.rough = np.zeros((layout.edges, columns))

    cdef bint factorise(self, const double* row) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.layout.p):
            self.posterior.sds[k] = sqrt(row[self.variances[k]])
            if not isfinite(self.posterior.sds[k]):
                return False
        return True

    cdef void absorb(self, const double* d, const double* c, double* gram) noexcept nogil:
        cdef Py_ssize_t i, j, k = self.columns, nodes = self.layout.nodes
        cdef double* state = &self.state[0]
        cdef double* by_node = &self.by_node[0]
        cdef double trust = 1
        memcpy(by_node, d, nodes * sizeof(double))
        # Data so strong that rounding swamps the prior are taken as weaker.
        while not self.posterior.condition(by_node) and trust > 1e-300:
            trust *= 1e-4
            for i in range(nodes):
                by_node[i] = trust * d[i]
        self.log_root = self.posterior.log_root
        memset(&self.work[0, 0], 0, self.size * k * sizeof(double))
        for j in range(k):
            for i in range(nodes):
                by_node[i] = trust * d[i] * c[i * k + j]
            self.posterior.gather(by_node, state)
            self.posterior.multiply(state)
            self.posterior.spread(state, by_node)
            self.posterior.differences(state, &self.rough[0, j], k)
            for i in range(self.layout.size):
                self.means[i, j] = state[i]
            for i in range(nodes):
                self.work[i, j] = by_node[i]
        add_outer_products(k, self.layout.edges, 1, &self.rough[0, 0], gram)
        self.add_misfit(d, c, gram)

    cdef void unwhiten(self, double* x) noexcept nogil:
        self.posterior.remove(self.normals, x)
        self.posterior.factor.solve_transposed(x)
        self.posterior.restore(self.ones, x)

    cdef void unwhiten_transposed(self, double* x) noexcept nogil:
        cdef double* levels = &self.state[0]
        self.posterior.remove(self.ones, x)
        memset(levels, 0, self.layout.size * sizeof(double))
        self.posterior.restore(self.normals, levels)
        self.posterior.factor.solve(x)
        self.posterior.remove(self.normals, x)
        axpy(self.layout.size, 1, levels, x)

    cdef void whiten(self, double* x) noexcept nogil:
        self.posterior.remove(self.ones, x)
        self.posterior.factor.multiply_transposed(x)
        self.posterior.restore(self.normals, x)

    cdef double realise(self, const double* s, double* w, double* innovations) noexcept nogil:
        """Innovations would need a root of Q, so it leaves the energy's gradient instead."""
        cdef Py_ssize_t i, first, second, size = self.layout.size
        cdef const Py_ssize_t* ends = &self.layout.ends[0, 0]
        cdef const double* roots = &self.layout.roots[0]
        cdef double* state = &self.state[0]
        cdef double force
        memcpy(state, s, size * sizeof(double))
        self.posterior.remove(self.ones, state)
        self.posterior.spread(state, w)
        memset(innovations, 0, size * sizeof(double))
        memcpy(innovations + size, s + size, (self.size - size) * sizeof(double))
        for i in range(self.layout.edges):
            first, second = ends[2 * i], ends[2 * i + 1]
            force = roots[i] * roots[i]
            if first == second:
                innovations[first] += force * state[first]
            else:
                force *= state[first] - state[second]
                innovations[first] += force
                innovations[second] -= force
        self.posterior.restore(self.ones, innovations)
        return 0.5 * dot(self.size, s, innovations)

    cdef void pull(self, const double* innovations, double* gradient) noexcept nogil:
        self.posterior.gather(gradient, &self.state[0])
        self.posterior.remove(self.ones, &self.state[0])
        memcpy(gradient, &self.state[0], self.size * sizeof(double))
        axpy(self.size, -1, innovations, gradient)
