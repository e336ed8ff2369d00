"""Partially centred coordinates for the hidden process, at one row of parameters.

Each row's likelihood has a normal stand-in, the `anchor`. Under those the posterior is normal, and
is written as a function of a standard normal vector u, with a part for each of

    γ,           with s and ξ integrated out;
    s given γ,   with ξ integrated out;
    ξ given both.

So u follows the data where they are strong and the prior where they are weak (Christensen, Roberts
and Sköld 2006). The sampler uses the true density of u, so the stand-ins affect only its speed.
"""

import numpy as np

from libc.math cimport NAN, log, sqrt
from libc.string cimport memcpy, memset

from ..core.blas cimport (
    add_outer_products,
    add_product,
    axpy,
    cholesky,
    cholesky_solve,
    dot,
    gemv,
    multiply_lower,
    solve_lower,
    solve_lower_transposed,
)
from .field cimport Field
from .layout cimport LatentLayout, LatentState


cdef class Frame:
    """The anchor's rows are the stand-ins' centres, and a and b in a variance a + b·dispersion.

    The field's columns are the design's, then the centres less the offset, then any padding.
    """

    def __init__(self, LatentLayout layout not None, Field field not None, anchor):
        if (
            field.size != layout.nodes or field.columns <= layout.terms
            or field.width > len(layout.of_field) or anchor.shape != (3, layout.rows)
        ):
            raise ValueError("the arrays' shapes disagree")
        self.layout, self.field, self.anchor, self.dispersion = layout, field, anchor, NAN
        self.values, self.of_field = np.zeros(layout.width), np.zeros(len(layout.of_field))
        self.weights, self.by_row = np.zeros((2, layout.rows))
        self.node_weights, self.precisions = np.zeros((2, layout.nodes))
        self.site_weights, self.fine_roots, self.by_site = np.zeros((3, layout.sites))
        self.centre, self.mixing = np.zeros((2, field.columns))
        self.node_means = np.zeros((layout.nodes, field.columns))
        self.within, self.gram = np.zeros((2, field.columns, field.columns))
        self.root = np.zeros((max(layout.terms, 1),) * 2)

    cdef bint factorise(self) noexcept nogil:
        """The field's prior, at `values`."""
        cdef Py_ssize_t k
        cdef double jitter = 0
        for k in range(self.of_field.shape[0]):
            self.of_field[k] = self.values[self.layout.of_field[k]]
        for k in range(self.layout.loads.shape[0]):
            jitter += self.layout.loads[k] * self.values[self.layout.field_variances[k]]
        self.of_field[self.layout.jitter] = jitter
        return self.field.factorise(&self.of_field[0])

    cdef void weigh(self, double dispersion, const double* multiples) noexcept nogil:
        """Pool the stand-ins at each node. Set `dispersion` to NaN when anything else changes."""
        cdef Py_ssize_t i, j, node, k = self.field.columns, terms = self.layout.terms
        cdef bint has_repeats = self.layout.rows > self.layout.sites  # some nodes may be empty
        cdef double weight
        cdef double* means
        if dispersion == self.dispersion:
            return
        self.dispersion = dispersion
        self.node_weights[:], self.site_weights[:] = 0, 0
        memset(&self.node_means[0, 0], 0, self.layout.nodes * k * sizeof(double))
        memset(&self.within[0, 0], 0, k * k * sizeof(double))
        for i in range(self.layout.rows):
            node = self.layout.node_of_row[i]
            weight = self.anchor[OWN_VARIANCE, i] + dispersion * self.anchor[DISPERSED_VARIANCE, i]
            weight = self.weights[i] = multiples[i] / weight
            self.node_weights[node] += weight
            self.site_weights[self.layout.site_of_row[i]] += weight
            means = &self.node_means[node, 0]
            for j in range(self.layout.starts[i], self.layout.starts[i + 1]):
                means[self.layout.places[j]] += weight * self.layout.entries[j]
            means[terms] += weight * (self.anchor[CENTRE, i] - self.layout.offset[i])
            if has_repeats:
                self.add_row(i)
        for node in range(self.layout.nodes):
            weight = 1 / self.node_weights[node] if self.node_weights[node] else 0  # if empty
            for j in range(k):
                self.node_means[node, j] *= weight
        if has_repeats:  # what is left is the rows' scatter about their nodes' means
            for node in range(self.layout.nodes):
                weight = sqrt(self.node_weights[node])
                for j in range(k):
                    self.field.work[node, j] = weight * self.node_means[node, j]
            add_outer_products(k, self.layout.nodes, -1, &self.field.work[0, 0], &self.within[0, 0])

    cdef void add_row(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t a, b, stop = self.layout.starts[i + 1]
        cdef double own, centre = self.anchor[CENTRE, i] - self.layout.offset[i]
        cdef double* column
        for a in range(self.layout.starts[i], stop):
            own = self.weights[i] * self.layout.entries[a]
            column = &self.within[self.layout.places[a], 0]
            column[self.layout.terms] += own * centre
            for b in range(a, stop):
                column[self.layout.places[b]] += own * self.layout.entries[b]

    cdef double fine_variance(self) noexcept nogil:
        return self.values[self.layout.fine] if self.layout.fine >= 0 else 0

    cdef void fit(self, bint settles) noexcept nogil:
        """After `factorise` and `weigh`. `log_jacobian` is log|dx / du|."""
        cdef Py_ssize_t i, k = self.field.columns
        cdef double variance, fine = self.fine_variance(), product = 1
        self.log_jacobian = 0
        for i in range(self.layout.sites):
            variance = fine * self.layout.spreads[i]
            self.by_site[i] = 1 / (1 + variance * self.site_weights[i])
            self.fine_roots[i] = sqrt(variance * self.by_site[i])
            product *= self.fine_roots[i] if fine > 0 else 1
            if not 1e-100 < product < 1e100:  # one logarithm for many factors
                self.log_jacobian += log(product)
                product = 1
        for i in range(self.layout.nodes):
            self.precisions[i] = self.node_weights[i] * self.by_site[self.layout.site_of_node[i]]
        memcpy(&self.gram[0, 0], &self.within[0, 0], k * k * sizeof(double))
        if settles:
            self.field.settle(&self.precisions[0], &self.node_means[0, 0], &self.gram[0, 0])
        else:
            self.field.absorb(&self.precisions[0], &self.node_means[0, 0], &self.gram[0, 0])
        self.log_jacobian += log(product) - self.field.log_root
        if self.layout.terms:
            self.fit_terms()

    cdef void fit_terms(self) noexcept nogil:
        """Row a of these arrays is column a of a lower triangle."""
        cdef Py_ssize_t a, b, terms = self.layout.terms, coefs = self.layout.coefs
        cdef double ridge = 0, largest = 0
        for a in range(terms):
            largest = max(largest, self.gram[a, a])
        while ridge < 1:  # rounding may have cost it its definiteness
            for a in range(terms):
                memcpy(&self.root[a, a], &self.gram[a, a], (terms - a) * sizeof(double))
                for b in range(a, coefs):
                    self.root[a, b] += self.layout.coef_precision[a, b]
                if a >= coefs:
                    self.root[a, a] += 1 / self.values[self.layout.effect_variances[a - coefs]]
                self.root[a, a] += ridge * largest
            if cholesky(terms, &self.root[0, 0]):
                break
            ridge = max(100 * ridge, 1e-12)
        for a in range(terms):
            self.centre[a] = self.gram[a, terms]
            self.log_jacobian -= log(self.root[a, a])
        cholesky_solve(terms, 1, &self.root[0, 0], &self.centre[0])

    cdef void add_means(self, const double* gamma, double sign, double* s) noexcept nogil:
        """s += sign · G (−γ, 1), which is its mean given γ."""
        cdef Py_ssize_t a
        for a in range(self.layout.terms):
            self.mixing[a] = -gamma[a]
        self.mixing[self.layout.terms] = 1
        add_product(
            True, self.field.columns, self.layout.nodes, sign, &self.field.means[0, 0],
            &self.mixing[0], s,
        )

    cdef void compose(self, LatentState x) noexcept nogil:
        """From γ and s, the hidden process less ξ."""
        cdef Py_ssize_t i, j
        cdef const Py_ssize_t* starts = &self.layout.starts[0]
        cdef double total
        cdef bint is_sparse = self.layout.is_sparse
        x.energy = self.field.realise(&x.s[0], &x.w[0], &x.innovations[0])
        for i in range(self.layout.rows):
            total = self.layout.offset[i] + x.w[self.layout.node_of_row[i]]
            for j in range(starts[i], starts[i + is_sparse]):
                total += self.layout.entries[j] * x.gamma[self.layout.places[j]]
            x.hidden[i] = total
        if not is_sparse:
            add_product(
                True, self.layout.terms, self.layout.rows, 1, &self.layout.entries[0], &x.gamma[0],
                &x.hidden[0],
            )

    cdef void add_fine(self, LatentState x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.layout.rows if self.layout.fine >= 0 else 0):
            x.hidden[i] += x.fine[self.layout.site_of_row[i]]

    cdef void pool_misfits(self, LatentState x) noexcept nogil:
        cdef Py_ssize_t i
        self.by_site[:] = 0
        for i in range(self.layout.rows):
            self.by_site[self.layout.site_of_row[i]] += (
                self.weights[i] * (self.anchor[CENTRE, i] - x.hidden[i])
            )

    cdef void expand(self, const double* u, LatentState x) noexcept nogil:
        cdef Py_ssize_t i, terms = self.layout.terms, nodes = self.layout.nodes
        if terms:
            memcpy(&x.gamma[0], u, terms * sizeof(double))
            solve_lower_transposed(terms, 1, &self.root[0, 0], terms, &x.gamma[0])
            axpy(terms, 1, &self.centre[0], &x.gamma[0])
        memcpy(&x.s[0], u + terms, nodes * sizeof(double))
        self.field.unwhiten(&x.s[0])
        self.add_means(&x.gamma[0], 1, &x.s[0])
        self.compose(x)
        if self.layout.fine >= 0:
            self.pool_misfits(x)
            u += terms + nodes
            for i in range(self.layout.sites):
                x.fine[i] = self.fine_roots[i] * (u[i] + self.fine_roots[i] * self.by_site[i])
            self.add_fine(x)

    cdef void whiten(self, LatentState x, double* u) noexcept nogil:
        """The inverse of `expand`."""
        cdef Py_ssize_t i, terms = self.layout.terms, nodes = self.layout.nodes
        cdef double misfit
        if terms:
            memcpy(u, &x.gamma[0], terms * sizeof(double))
            axpy(terms, -1, &self.centre[0], u)
            multiply_lower(True, terms, &self.root[0, 0], u)
        memcpy(u + terms, &x.s[0], nodes * sizeof(double))
        self.add_means(&x.gamma[0], -1, u + terms)
        self.field.whiten(u + terms)
        if self.layout.fine >= 0:
            self.pool_misfits(x)
            u += terms + nodes
            for i in range(self.layout.sites):
                misfit = self.by_site[i] + self.site_weights[i] * x.fine[i]
                u[i] = x.fine[i] / self.fine_roots[i] - self.fine_roots[i] * misfit

    cdef double log_prior(self, LatentState x) noexcept nogil:
        """Of γ, s and ξ, up to a constant."""
        cdef Py_ssize_t a, coefs = self.layout.coefs
        cdef double variance, total = 0
        for a in range(coefs):
            total += x.gamma[a] * dot(coefs, &self.layout.coef_precision[a, 0], &x.gamma[0])
        for a in range(coefs, self.layout.terms):
            variance = self.values[self.layout.effect_variances[a - coefs]]
            total += x.gamma[a] * x.gamma[a] / variance + log(variance)
        if self.layout.fine >= 0:
            variance = 0
            for a in range(self.layout.sites):
                variance += x.fine[a] * x.fine[a] / self.layout.spreads[a]
            total += variance / self.fine_variance() + self.layout.sites * log(self.fine_variance())
        return self.field.log_precision - x.energy - 0.5 * total

    cdef void differentiate(self, LatentState x, const double* slopes, double* out) noexcept nogil:
        """The gradient in u of the log prior, and of a log likelihood with these slopes."""
        cdef Py_ssize_t i, j, terms = self.layout.terms, coefs = self.layout.coefs
        cdef const Py_ssize_t* starts = &self.layout.starts[0]
        cdef double* of_nodes = out + terms
        cdef double* of_sites = of_nodes + self.layout.nodes
        cdef bint is_sparse = self.layout.is_sparse
        cdef double slope, fine = self.fine_variance()
        memset(out, 0, self.layout.length * sizeof(double))
        if self.layout.fine >= 0:
            for i in range(self.layout.rows):
                of_sites[self.layout.site_of_row[i]] += slopes[i]
            for i in range(self.layout.sites):
                slope = of_sites[i] - x.fine[i] / (fine * self.layout.spreads[i])
                of_sites[i] = self.fine_roots[i] * slope
                self.by_site[i] = self.fine_roots[i] * of_sites[i]
            for i in range(self.layout.rows):  # ξ's mean takes up part of any other change
                j = self.layout.site_of_row[i]
                self.by_row[i] = slopes[i] - self.weights[i] * self.by_site[j]
            slopes = &self.by_row[0]
        for i in range(self.layout.rows):
            slope = slopes[i]
            of_nodes[self.layout.node_of_row[i]] += slope
            for j in range(starts[i], starts[i + is_sparse]):
                out[self.layout.places[j]] += slope * self.layout.entries[j]
        if not is_sparse:
            add_product(False, terms, self.layout.rows, 1, &self.layout.entries[0], slopes, out)
        self.field.pull(&x.innovations[0], of_nodes)
        if terms:
            gemv(
                False, self.field.columns, self.layout.nodes, &self.field.means[0, 0], of_nodes,
                &self.mixing[0],
            )
            axpy(terms, -1, &self.mixing[0], out)
            for i in range(coefs):
                out[i] -= dot(coefs, &self.layout.coef_precision[i, 0], &x.gamma[0])
            for i in range(coefs, terms):
                out[i] -= x.gamma[i] / self.values[self.layout.effect_variances[i - coefs]]
            solve_lower(terms, 1, &self.root[0, 0], out, terms)
        self.field.unwhiten_transposed(of_nodes)
