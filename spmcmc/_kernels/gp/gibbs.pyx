"""Gibbs sweeps for Gaussian processes of fixed range (Bass and Sahu 2016, appendix 2).

Process k is held as βₖ = Bₖwₖ, where BₖBₖᵀ = Rₖ and Hₖ = DₖBₖ has orthogonal columns. So
wₖ ~ N(0, σₖ²I) a priori, its entries stay independent given everything else, and no sweep but
the partially centred one factorises a matrix. With cₖ = Bₖ⁻¹1, the centred process is
β̃ₖ = Bₖ(wₖ + θₖcₖ). Drawing β̃ₖ given θ and drawing βₖ given θ are the same step: the schemes
differ only in what they hold still while θ moves.
"""

import numpy as np

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy

from ..core.blas cimport axpy, cholesky_solve, dot, gemv
from ..core.priors cimport FIXED, SCALED_NORMAL, Prior, coef_precision, draw_variance
from ..core.variates cimport Variates
from .marginal cimport DenseMarginal, Marginal
from .slots cimport Slots

cdef enum:
    CP, NCP, ASIS, PCP

SCHEMES = ("cp", "ncp", "asis", "pcp")


cdef class Gibbs:
    """`values` (a row of parameters) and `effects` (row k is Dₖβₖ) are the whole state.

    `data` is [X y], `columns[k]` is the column of X that process k multiplies, `singular[k]` holds
    the lengths of Hₖ's columns, `ones[k]` is cₖ, and `bases[k]` is Hₖᵀ. One process needs no
    `bases`: its data come rotated so that H is diagonal. Only "pcp" needs `marginal`.
    """

    cdef int scheme
    cdef Py_ssize_t n, m, q, p, width
    cdef const double[::1, :] data
    cdef const double[:, :, ::1] bases
    cdef const double[:, ::1] singular, ones
    cdef Py_ssize_t[::1] process_of
    cdef Slots slots
    cdef Prior* priors
    cdef Marginal marginal
    cdef Variates variates
    cdef bint variances_fixed, factorised
    cdef readonly double[::1] values
    cdef readonly double[:, ::1] effects
    cdef double[:, ::1] weights
    cdef double[::1] residual, projected

    def __init__(
        self, scheme, data, Slots slots not None, columns, singular, ones, bases,
        Marginal marginal, Variates variates not None,
    ):
        self.scheme = SCHEMES.index(scheme)
        self.data, self.singular, self.ones = data, singular, ones
        self.slots, self.marginal, self.variates = slots, marginal, variates
        self.priors, self.width, self.q, self.p = slots.priors.rows, slots.width, slots.q, slots.p
        self.n, self.m = data.shape[0], singular.shape[1]
        if (
            data.shape[1] != self.q + 1 or len(columns) != self.p
            or not ones.shape == singular.shape == (self.p, self.m)
            or not 1 <= self.m <= self.n or (self.p > 1 and bases.shape != (self.p, self.m, self.n))
        ):
            raise ValueError("the arrays' shapes disagree")
        if self.scheme == PCP and (
            marginal is None or marginal.n != self.n or marginal.slots is not slots
        ):
            raise ValueError("pcp needs the marginal of the same model")
        if any([not 0 <= column < self.q for column in columns]):
            raise IndexError("a process multiplies no column")
        if self.p > 1:
            self.bases = bases
        process_of = np.full(self.q, -1, dtype=np.intp)
        process_of[list(columns)] = np.arange(self.p)
        self.process_of = process_of
        self.variances_fixed = all([self.priors[i].kind == FIXED for i in slots.covariance])
        self.values = np.array([self.priors[i].a for i in range(self.width)])
        self.effects, self.weights = np.zeros((self.p, self.n)), np.zeros((self.p, self.m))
        self.residual, self.projected = np.empty(self.n), np.empty(self.m)

    def advance(self, double[:, ::1] out):
        """Write one sweep in each row. Return how many were done before any failed."""
        if out.shape[1] != self.width:
            raise ValueError("out has the wrong width")
        cdef Py_ssize_t done = 0
        with nogil:
            while done < out.shape[0] and self.sweep():
                memcpy(&out[done, 0], &self.values[0], self.width * sizeof(double))
                done += 1
        return done

    cdef bint sweep(self) noexcept nogil:
        cdef Py_ssize_t j, k
        if self.scheme == PCP and not self.draw_marginal_coefs():
            return False
        if self.scheme == PCP and self.p > 1:
            self.draw_processes_jointly()
        else:
            for k in range(self.p):
                self.draw_process(k)
            if self.p == 0:
                self.reset_residual(-1)
        for j in range(self.q):
            if self.scheme != NCP and self.scheme != PCP and self.process_of[j] >= 0:
                self.draw_centred_coef(j)
            elif self.scheme == CP:  # a coefficient with no process has nothing to be centred on
                self.draw_noncentred_coef(j)
        if self.scheme == NCP or self.scheme == ASIS:
            for j in range(self.q):
                self.draw_noncentred_coef(j)
        for k in range(self.p):
            self.update_variance(self.slots.variance[k], self.m, &self.weights[k, 0])
        self.update_variance(self.slots.noise_variance, self.n, &self.residual[0])
        return isfinite(self.values[self.slots.noise_variance]) and isfinite(self.residual[0])

    cdef void reset_residual(self, Py_ssize_t left_out) noexcept nogil:
        # residual = y − Xθ − Σ Dₖβₖ, over every k but one
        cdef Py_ssize_t j, k
        memcpy(&self.residual[0], &self.data[0, self.q], self.n * sizeof(double))
        for j in range(self.q):
            axpy(self.n, -self.values[self.slots.coef[j]], &self.data[0, j], &self.residual[0])
        for k in range(self.p):
            if k != left_out:
                axpy(self.n, -1, &self.effects[k, 0], &self.residual[0])

    cdef void project_residual(self, Py_ssize_t k) noexcept nogil:
        # projected = Hₖᵀ residual
        cdef Py_ssize_t i
        if self.p > 1:
            gemv(True, self.n, self.m, &self.bases[k, 0, 0], &self.residual[0], &self.projected[0])
        else:
            for i in range(self.m):
                self.projected[i] = self.singular[k, i] * self.residual[i]

    cdef void set_effect(self, Py_ssize_t k) noexcept nogil:
        # Dₖβₖ = Hₖwₖ
        cdef Py_ssize_t i
        if self.p > 1:
            gemv(
                False, self.n, self.m, &self.bases[k, 0, 0], &self.weights[k, 0],
                &self.effects[k, 0],
            )
        else:
            for i in range(self.n):
                self.effects[k, i] = self.singular[k, i] * self.weights[k, i] if i < self.m else 0

    cdef void draw_process(self, Py_ssize_t k) noexcept nogil:
        # wₖ ~ N(V Hₖᵀ residual / σε², V), V = (HₖᵀHₖ / σε² + I / σₖ²)⁻¹
        cdef Py_ssize_t i
        cdef double noise_precision = 1 / self.values[self.slots.noise_variance]
        cdef double precision = 1 / self.values[self.slots.variance[k]], spread, length
        self.reset_residual(k)
        self.project_residual(k)
        for i in range(self.m):
            length = self.singular[k, i]
            spread = 1 / (length * length * noise_precision + precision)
            self.weights[k, i] = (
                spread * self.projected[i] * noise_precision + sqrt(spread) * self.variates.normal()
            )
        self.set_effect(k)
        axpy(self.n, -1, &self.effects[k, 0], &self.residual[0])

    cdef double draw_shift(self, Py_ssize_t j, double precision, double pull) noexcept nogil:
        """Move θⱼ by a normal draw whose likelihood has this precision and linear term."""
        cdef Prior* prior = &self.priors[self.slots.coef[j]]
        cdef double* coef = &self.values[self.slots.coef[j]]
        if prior.kind == FIXED:
            return 0
        cdef double prior_precision = coef_precision(prior, &self.values[0])
        precision += prior_precision
        pull += prior_precision * (prior.a - coef[0])
        cdef double shift = pull / precision + self.variates.normal() / sqrt(precision)
        coef[0] += shift
        return shift

    cdef void draw_centred_coef(self, Py_ssize_t j) noexcept nogil:
        # θⱼ | β̃ₖ has likelihood precision 1ᵀRₖ⁻¹1 / σₖ²; βₖ = β̃ₖ − θⱼ1 then moves the other way
        cdef Py_ssize_t k = self.process_of[j]
        cdef const double* ones = &self.ones[k, 0]
        cdef double variance = self.values[self.slots.variance[k]]
        cdef double shift = self.draw_shift(
            j, dot(self.m, ones, ones) / variance, dot(self.m, ones, &self.weights[k, 0]) / variance
        )
        axpy(self.m, -shift, ones, &self.weights[k, 0])
        axpy(self.n, -shift, &self.data[0, j], &self.effects[k, 0])

    cdef void draw_noncentred_coef(self, Py_ssize_t j) noexcept nogil:
        # θⱼ | β has likelihood precision xⱼᵀxⱼ / σε²
        cdef const double* x = &self.data[0, j]
        cdef double noise = self.values[self.slots.noise_variance]
        cdef double shift = self.draw_shift(
            j, dot(self.n, x, x) / noise, dot(self.n, x, &self.residual[0]) / noise
        )
        axpy(self.n, -shift, x, &self.residual[0])

    cdef bint draw_marginal_coefs(self) noexcept nogil:
        if not (self.variances_fixed and self.factorised):
            self.factorised = self.marginal.move_to(&self.values[0])
        if self.factorised:
            self.marginal.record(&self.values[0], self.variates)
        return self.factorised

    cdef void draw_processes_jointly(self) noexcept nogil:
        # From prior draws of w and the noise e: wₖ += σₖ² Hₖᵀ Σ⁻¹ (y − Xθ − Σⱼ Hⱼwⱼ − e)
        cdef Py_ssize_t i, k
        cdef double sd, variance
        for k in range(self.p):
            sd = sqrt(self.values[self.slots.variance[k]])
            for i in range(self.m):
                self.weights[k, i] = sd * self.variates.normal()
            self.set_effect(k)
        self.reset_residual(-1)
        sd = sqrt(self.values[self.slots.noise_variance])
        for i in range(self.n):
            self.residual[i] -= sd * self.variates.normal()
        cholesky_solve(self.n, 1, &(<DenseMarginal>self.marginal).factor[0, 0], &self.residual[0])
        for k in range(self.p):
            self.project_residual(k)
            variance = self.values[self.slots.variance[k]]
            axpy(self.m, variance, &self.projected[0], &self.weights[k, 0])
            self.set_effect(k)
        self.reset_residual(-1)

    cdef void update_variance(self, Py_ssize_t index, Py_ssize_t size, double* x) noexcept nogil:
        """The variance of x, and of any coefficient whose prior it scales."""
        cdef Py_ssize_t j
        cdef double gap, count = size, squares = dot(size, x, x)
        cdef Prior* prior
        for j in range(self.q):
            prior = &self.priors[self.slots.coef[j]]
            if prior.kind == SCALED_NORMAL and prior.scaled_by == index:
                count += 1
                gap = self.values[self.slots.coef[j]] - prior.a
                squares += gap * gap / prior.b
        self.values[index] = draw_variance(
            &self.priors[index], self.values[index], count, squares, self.variates
        )
