"""The Gaussian spatial random effects model, with the fine-scale term ξ integrated out.

The data enter only through groups of rows of [S X z]. The rows of group g have independent errors
of variance dᵍ = shares[g] · (σξ², σε²), number `counts[g]`, and have cross products `grams[g]`. So
nothing here depends on n. γ is η followed by the free coefficients.
"""

import numpy as np

from libc.math cimport exp, isfinite, log
from libc.string cimport memcpy, memset

from .blas cimport axpy, cholesky, dot, quadratic_form, solve_lower_transposed, symv
from .covariance cimport Covariance
from .priors cimport FIXED, Prior, PriorTable, log_prior_of_log
from .slicing cimport slice_step
from .variates cimport Variates


cdef class Woodbury:
    """The posterior of γ given K and the variances: the paper's (27), by one Cholesky factor.

    With A = Σ gramsᵍ / dᵍ, plus K⁻¹ and the coefficients' `prior` in their places, `factor` is
    [L 0; tᵀ ·] and γ ~ N(L⁻ᵀt, (L Lᵀ)⁻¹). `squares` is the weighted residual sum of squares there.
    """

    cdef readonly Py_ssize_t r, size, groups
    cdef const double[:, :, ::1] grams
    cdef const double[:, ::1] shares, prior
    cdef const double[::1] counts
    cdef double[::1, :] data
    cdef readonly double[::1, :] factor
    cdef readonly double squares

    def __init__(self, grams, counts, shares, prior):
        self.groups, self.size, self.r = len(grams), grams.shape[1], grams.shape[1] - len(prior)
        if (
            self.r < 1 or self.groups < 1 or grams.shape[2] != self.size
            or len(counts) != self.groups or shares.shape != (self.groups, 2)
            or not 0 < len(prior) == prior.shape[1]
        ):
            raise ValueError("the arrays' shapes disagree")
        self.grams, self.counts, self.shares, self.prior = grams, counts, shares, prior
        self.data = np.zeros((self.size, self.size), order="F")
        self.factor = self.data.copy_fortran()

    cdef void weigh(self, double fine, double noise) noexcept nogil:
        cdef Py_ssize_t g, j, n = self.size
        cdef double weight
        for j in range(n):
            memset(&self.data[j, j], 0, (n - j) * sizeof(double))
            for g in range(self.groups):
                weight = 1 / (self.shares[g, 0] * fine + self.shares[g, 1] * noise)
                axpy(n - j, weight, &self.grams[g, j, j], &self.data[j, j])

    cdef bint factorise(self, const double* precision) noexcept nogil:
        cdef Py_ssize_t j, n = self.size, r = self.r
        for j in range(n):
            memcpy(&self.factor[j, j], &self.data[j, j], (n - j) * sizeof(double))
            if j < r:
                axpy(r - j, 1, precision + j * (r + 1), &self.factor[j, j])
            else:
                axpy(n - j, 1, &self.prior[j - r, j - r], &self.factor[j, j])
        cdef double padding = 1 + self.factor[n - 1, n - 1]  # keeps the last pivot positive
        self.factor[n - 1, n - 1] += padding
        if not cholesky(n, &self.factor[0, 0]):
            return False
        self.squares = self.factor[n - 1, n - 1] * self.factor[n - 1, n - 1] - padding
        return isfinite(self.squares)

    def solve(self, const double[::1, :] precision, double fine, double noise):
        """Set `factor` and `squares`. False if the posterior precision is singular."""
        if precision.shape[0] != self.r or precision.shape[1] != self.r:
            raise ValueError("the arrays' shapes disagree")
        cdef bint solved
        with nogil:
            self.weigh(fine, noise)
            solved = self.factorise(&precision[0, 0])
        return solved


cdef enum Move:
    FINE, NOISE, TRADE


cdef struct Variances:
    Py_ssize_t groups
    const double* shares
    const double* counts
    const double* squares
    const Prior* priors
    double current[2]
    double trial[2]
    double weight  # a typical row's variance is σξ² + weight · σε²
    Move move


cdef double variances_density(double x, void* context) noexcept nogil:
    """At a step x from `current` in one log variance, or in the log ratio with their sum fixed."""
    cdef Variances* v = <Variances*>context
    cdef Py_ssize_t g, k
    cdef double variance, total = 0
    v.trial[0], v.trial[1] = v.current[0], v.current[1]
    v.trial[1 if v.move == NOISE else 0] *= exp(x)
    if v.move == TRADE:
        variance = (v.current[0] + v.weight * v.current[1]) / (v.trial[0] + v.weight * v.trial[1])
        v.trial[0], v.trial[1] = v.trial[0] * variance, v.trial[1] * variance
    for g in range(v.groups):
        variance = v.shares[2 * g] * v.trial[0] + v.shares[2 * g + 1] * v.trial[1]
        total -= 0.5 * (v.counts[g] * log(variance) + v.squares[g] / variance)
    for k in range(2):
        if v.priors[k].kind != FIXED:
            total += log_prior_of_log(&v.priors[k], v.trial[k])
    return total


cdef class Sampler:
    """A sweep draws γ at once, then K, then σξ² and σε², `repeats` times over.

    A row is γ, the two `variances`, and what the prior on K records. `precision_sum` gathers K⁻¹.
    """

    cdef Woodbury woodbury
    cdef Covariance covariance
    cdef PriorTable priors
    cdef Variates variates
    cdef Py_ssize_t repeats
    cdef double weight
    cdef bint factorised, all_known
    cdef readonly double[::1] variances
    cdef readonly double[::1, :] precision_sum
    cdef double[::1] gamma, part, product, squares

    def __init__(
        self, Woodbury woodbury not None, Covariance covariance not None,
        PriorTable priors not None, Py_ssize_t repeats, Variates variates not None,
    ):
        if covariance.size != woodbury.r or priors.size != 2 or repeats < 1:
            raise ValueError("the arrays' shapes disagree")
        self.woodbury, self.covariance, self.priors = woodbury, covariance, priors
        self.repeats, self.variates = repeats, variates
        shares = np.asarray(woodbury.shares)
        self.weight = np.median(shares[shares[:, 0] > 0, 1])
        self.all_known = (
            covariance.state.shape[0] == 0 and priors.rows[0].kind == priors.rows[1].kind == FIXED
        )
        self.variances, self.squares = np.ones(2), np.empty(woodbury.groups)
        self.gamma, self.part, self.product = np.zeros((3, woodbury.size))
        self.precision_sum = np.zeros((woodbury.r, woodbury.r), order="F")

    def advance(self, double[:, ::1] out):
        """Write one sweep in each row. Return how many were done before any failed."""
        cdef Py_ssize_t j, done = 0, r = self.woodbury.r, k = self.woodbury.size - 1
        if out.shape[1] != k + 2 + self.covariance.width:
            raise ValueError("out has the wrong width")
        cdef double* row
        with nogil:
            while done < out.shape[0] and self.sweep():
                row = &out[done, 0]
                memcpy(row, &self.gamma[0], k * sizeof(double))
                row[k], row[k + 1] = self.variances[0], self.variances[1]
                self.covariance.record(row + k + 2)
                for j in range(r):
                    axpy(r - j, 1, &self.covariance.precision[j, j], &self.precision_sum[j, j])
                done += 1
        return done

    cdef bint sweep(self) noexcept nogil:
        cdef Py_ssize_t _repeat
        for _repeat in range(self.repeats):
            if not self.draw_effects():
                return False
            self.covariance.update(&self.gamma[0], self.variates)
            self.rescale_effects()
            if not self.covariance.refresh():
                return False
            self.update_variances()
        return True

    cdef bint draw_effects(self) noexcept nogil:
        # γ = L⁻ᵀ(t + z), and then −1 for the response's column
        cdef Py_ssize_t j, k = self.woodbury.size - 1
        if not (self.all_known and self.factorised):
            self.woodbury.weigh(self.variances[0], self.variances[1])
            self.factorised = self.woodbury.factorise(&self.covariance.precision[0, 0])
        for j in range(k):
            self.gamma[j] = self.woodbury.factor[k, j] + self.variates.normal()
        solve_lower_transposed(k, 1, &self.woodbury.factor[0, 0], k + 1, &self.gamma[0])
        self.gamma[k] = -1
        return self.factorised

    cdef void rescale_effects(self) noexcept nogil:
        cdef Py_ssize_t b, j, start, stop, n = self.woodbury.size
        cdef double scale
        for b in range(self.covariance.parts.shape[0] - 1):
            start, stop = self.covariance.parts[b], self.covariance.parts[b + 1]
            memset(&self.part[0], 0, n * sizeof(double))
            memcpy(&self.part[start], &self.gamma[start], (stop - start) * sizeof(double))
            symv(n, &self.woodbury.data[0, 0], &self.part[0], &self.product[0])
            scale = self.covariance.rescale(
                b, dot(n, &self.gamma[0], &self.product[0]),
                dot(n, &self.part[0], &self.product[0]), self.variates,
            )
            for j in range(start, stop):
                self.gamma[j] *= scale

    cdef void update_variances(self) noexcept nogil:
        cdef Py_ssize_t g
        cdef bint fine = self.priors.rows[0].kind != FIXED
        cdef bint noise = self.priors.rows[1].kind != FIXED
        if not (fine or noise):
            return
        for g in range(self.woodbury.groups):
            self.squares[g] = quadratic_form(
                self.woodbury.size, &self.woodbury.grams[g, 0, 0], &self.gamma[0], &self.product[0]
            )
        if fine:
            self.move_variances(FINE)
        if noise:
            self.move_variances(NOISE)
        if fine and noise:  # the data may tell little more than their sum
            self.move_variances(TRADE)

    cdef void move_variances(self, Move move) noexcept nogil:
        cdef Variances v
        v.groups, v.shares = self.woodbury.groups, &self.woodbury.shares[0, 0]
        v.counts, v.squares = &self.woodbury.counts[0], &self.squares[0]
        v.priors, v.weight, v.move = self.priors.rows, self.weight, move
        v.current[0], v.current[1] = self.variances[0], self.variances[1]
        variances_density(slice_step(variances_density, &v, 0, 10, self.variates), &v)
        self.variances[0], self.variances[1] = v.trial[0], v.trial[1]
