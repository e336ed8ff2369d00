"""Priors on the covariance K of the random effects η, each with its update given η."""

import numpy as np

from libc.math cimport INFINITY, NAN, ceil, copysign, exp, fabs, isfinite, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dtrtri

from ..core.blas cimport (
    axpy, blas_int, cholesky, dot, quadratic_form, solve_lower_transposed, syrk,
)
from ..core.priors cimport FIXED, Prior, PriorTable, draw_variance, log_prior_of_log
from ..core.slicing cimport slice_step
from ..core.variates cimport Variates

cdef int RANGE_STEPS = 4


cdef class Covariance:
    """A K that is known. Subclasses keep all that K depends on in `state`.

    `refresh` puts K⁻¹ in the lower triangle of `precision`, and `record` writes `width` columns of
    a draw. `parts` bounds the runs of η whose scale is a free parameter. Where several
    independent η share K, `update` takes that many `copies`, end to end.
    """

    def __init__(self, precision):
        self.precision = np.array(precision, order="F")
        self.size = self.precision.shape[0]
        if self.precision.shape[1] != self.size:
            raise ValueError("the arrays' shapes disagree")
        self.state, self.parts = np.empty(0), np.zeros(1, np.intp)
        self.copies = 1

    def share(self, Py_ssize_t copies):
        if copies < 1:
            raise ValueError("the arrays' shapes disagree")
        self.copies = copies

    cdef bint refresh(self) noexcept nogil:
        return True

    cdef void update(self, const double* eta, Variates variates) noexcept nogil:
        """Draw the state given η. `refresh` must have been called since it last changed."""

    cdef double rescale(
        self, Py_ssize_t part, double slope, double curvature, Variates variates
    ) noexcept nogil:
        """The non-centred step: draw a c that multiplies a part of η, and c² its covariance.

        The log likelihood changes by −slope (c − 1) − curvature (c − 1)² / 2.
        """
        return 1

    cdef double propose(self, Py_ssize_t part, bint of_range, double step) noexcept nogil:
        """Move a part's log variance or its range. Return the gain in log prior + ½ log|K⁻¹|."""
        return -INFINITY

    cdef double reshape(
        self, Py_ssize_t part, const double* eta, double* change, Variates variates
    ) noexcept nogil:
        """Move a part's range, and write the `change` in that part of each copy of η that keeps its
        standard normal scores. Return the gain in the range's log prior."""
        return -INFINITY

    cdef bint square_root(self, Py_ssize_t start, Py_ssize_t n, double* out) noexcept nogil:
        """Write an F with FᵀF = K, for n rows from `start` that are independent of the rest."""
        cdef Py_ssize_t j
        cdef const double* column
        cdef blas_int info = 0, rows = n
        for j in range(n):
            memset(out + j * n, 0, j * sizeof(double))
            column = &self.precision[start + j, start + j]
            memcpy(out + j * (n + 1), column, (n - j) * sizeof(double))
        if not cholesky(n, out):
            return False
        dtrtri("L", "N", &rows, out, &rows, &info)
        return True

    cdef void record(self, double* row) noexcept nogil:
        pass

    def prepare(self):
        """Refresh after `state` has been set. False if it is not a possible one."""
        return self.refresh()

    def step(self, const double[::1] eta, Variates variates not None):
        """One update given η, after `prepare`."""
        if eta.shape[0] != self.copies * self.size:
            raise ValueError("eta has the wrong length")
        with nogil:
            self.update(&eta[0], variates)
            self.refresh()


cdef struct Rescaling:
    const Prior* prior
    double variance, slope, curvature


cdef double rescaled_density(double log_ratio, void* context) noexcept nogil:
    cdef Rescaling* given = <Rescaling*>context
    cdef double change = exp(0.5 * log_ratio) - 1
    return (
        log_prior_of_log(given.prior, given.variance * exp(log_ratio))
        - change * (given.slope + 0.5 * given.curvature * change)
    )


cdef inline Py_ssize_t range_step(Variates variates) noexcept nogil:
    cdef Py_ssize_t step = <Py_ssize_t>exp(2.3 * variates.uniform())  # from 1 to 9, mostly small
    return step if variates.uniform() < 0.5 else -step


cdef class Blocks(Covariance):
    """K is block diagonal. Each block is a variance times one of a few correlation matrices.

    Block b spans `bounds[b]` to `bounds[b + 1]`, and has `counts[b]` candidates, whose inverses lie
    end to end in `inverses`. `log_priors[b]` has each one's log prior, `log_roots[b]` its
    ½ log|R⁻¹|, and `ranges[b]` its range. The state is the variances, then the chosen candidates.
    """

    cdef Py_ssize_t blocks
    cdef const Py_ssize_t[::1] counts, offsets
    cdef const double[::1] inverses
    cdef const double[:, ::1] log_priors, log_roots, ranges
    cdef PriorTable priors
    cdef double[::1] root, work, written  # the state that `precision` was last made from

    def __init__(
        self, bounds, counts, inverses, log_priors, log_roots, ranges, PriorTable priors not None
    ):
        sizes = np.diff(bounds)
        offsets = np.cumsum([0, *(counts * sizes**2)], dtype=np.intp)
        if (
            bounds[0] != 0 or min(sizes.min(), counts.min()) < 1
            or offsets[len(sizes)] != len(inverses)
            or not len(sizes) == len(counts) == len(ranges) == priors.size
            or not log_priors.shape == log_roots.shape == ranges.shape
            or counts.max() > ranges.shape[1]
        ):
            raise ValueError("the arrays' shapes disagree")
        super().__init__(np.zeros((sizes.sum(), sizes.sum())))
        self.parts, self.counts, self.offsets, self.inverses = bounds, counts, offsets, inverses
        self.log_priors, self.log_roots, self.ranges = log_priors, log_roots, ranges
        self.priors = priors
        self.blocks, self.width = len(sizes), 2 * len(sizes)
        self.state, self.work = np.zeros(self.width), np.empty(self.size)
        self.written, self.root = np.zeros(self.width), np.empty(sizes.max() ** 2)

    cdef const double* inverse(self, Py_ssize_t b, Py_ssize_t candidate) noexcept nogil:
        cdef Py_ssize_t n = self.parts[b + 1] - self.parts[b]
        return &self.inverses[self.offsets[b] + candidate * n * n]

    cdef bint refresh(self) noexcept nogil:
        cdef Py_ssize_t b, i, j, start, n
        cdef const double* inverse
        cdef double* column
        cdef double scale, candidate
        for b in range(self.blocks):
            if not (self.state[b] > 0 and 0 <= self.state[self.blocks + b] < self.counts[b]):
                return False
            candidate = self.state[self.blocks + b]
            if self.written[b] == self.state[b] and self.written[self.blocks + b] == candidate:
                continue
            self.written[b], self.written[self.blocks + b] = self.state[b], candidate
            start, n, scale = self.parts[b], self.parts[b + 1] - self.parts[b], 1 / self.state[b]
            inverse = self.inverse(b, <Py_ssize_t>candidate)
            for j in range(n):
                column = &self.precision[start, start + j]
                for i in range(j, n):
                    column[i] = scale * inverse[j * n + i]
        return True

    cdef double range_gain(self, Py_ssize_t b, Py_ssize_t at, Py_ssize_t trial) noexcept nogil:
        cdef double roots = self.log_roots[b, trial] - self.log_roots[b, at]
        return self.log_priors[b, trial] - self.log_priors[b, at] + self.copies * roots

    cdef double squares(self, Py_ssize_t b, Py_ssize_t candidate, const double* eta) noexcept nogil:
        cdef Py_ssize_t k, n = self.parts[b + 1] - self.parts[b]
        cdef double total = 0
        for k in range(self.copies):
            total += quadratic_form(
                n, self.inverse(b, candidate), eta + k * self.size + self.parts[b], &self.work[0]
            )
        return total

    cdef void update(self, const double* eta, Variates variates) noexcept nogil:
        cdef Py_ssize_t b, n, at, trial
        cdef const Prior* prior
        cdef double squares, trial_squares, variance, moved, change
        cdef int _step
        for b in range(self.blocks):
            n = self.copies * (self.parts[b + 1] - self.parts[b])
            prior = &self.priors.rows[b]
            variance, at = self.state[b], <Py_ssize_t>self.state[self.blocks + b]
            squares = self.squares(b, at, eta)
            for _step in range(RANGE_STEPS if self.counts[b] > 1 else 0):
                trial = at + range_step(variates)
                if not 0 <= trial < self.counts[b]:
                    continue
                trial_squares = self.squares(b, trial, eta)
                change = self.range_gain(b, at, trial)
                if prior.kind == FIXED:
                    moved = variance
                    change -= 0.5 * (trial_squares - squares) / variance
                else:  # a longer range wants a larger variance, so they move along that ridge
                    moved = variance * trial_squares / squares
                    change += log_prior_of_log(prior, moved) - log_prior_of_log(prior, variance)
                    change -= 0.5 * n * log(moved / variance)
                if -variates.gamma(1) < change:
                    at, squares, variance = trial, trial_squares, moved
            self.state[b] = draw_variance(prior, variance, n, squares, variates)
            self.state[self.blocks + b] = at

    cdef double rescale(
        self, Py_ssize_t part, double slope, double curvature, Variates variates
    ) noexcept nogil:
        cdef Prior* prior = &self.priors.rows[part]
        cdef Rescaling given = Rescaling(prior, self.state[part], slope, curvature)
        if prior.kind == FIXED:
            return 1
        cdef double log_ratio = slice_step(rescaled_density, &given, 0, 10, variates)
        self.state[part] *= exp(log_ratio)
        return exp(0.5 * log_ratio)

    cdef double propose(self, Py_ssize_t part, bint of_range, double step) noexcept nogil:
        cdef Prior* prior = &self.priors.rows[part]
        cdef Py_ssize_t at = <Py_ssize_t>self.state[self.blocks + part]
        cdef Py_ssize_t trial = at + <Py_ssize_t>copysign(ceil(fabs(step)), step)
        if of_range and 0 <= trial < self.counts[part]:
            self.state[self.blocks + part] = trial
            return self.range_gain(part, at, trial)
        if of_range or prior.kind == FIXED:
            return -INFINITY
        cdef double before = log_prior_of_log(prior, self.state[part])
        self.state[part] *= exp(step)
        return (
            log_prior_of_log(prior, self.state[part]) - before
            - 0.5 * step * (self.parts[part + 1] - self.parts[part])
        )

    cdef double reshape(
        self, Py_ssize_t part, const double* eta, double* change, Variates variates
    ) noexcept nogil:
        # With R⁻¹ = L Lᵀ, the scores are Lᵀη.
        cdef Py_ssize_t j, k, own, start = self.parts[part], n = self.parts[part + 1] - start
        cdef Py_ssize_t at = <Py_ssize_t>self.state[self.blocks + part]
        cdef Py_ssize_t trial = at + range_step(variates)
        cdef double* root = &self.root[0]
        if not (0 <= trial < self.counts[part] and self.factorise(part, at)):
            return -INFINITY
        for k in range(self.copies):
            own = k * self.size + start
            for j in range(n):
                change[own + j] = dot(n - j, root + j * (n + 1), eta + own + j)
        if not self.factorise(part, trial):
            return -INFINITY
        for k in range(self.copies):
            own = k * self.size + start
            solve_lower_transposed(n, 1, root, n, change + own)
            axpy(n, -1, eta + own, change + own)
        self.state[self.blocks + part] = trial
        return self.log_priors[part, trial] - self.log_priors[part, at]

    cdef bint factorise(self, Py_ssize_t b, Py_ssize_t candidate) noexcept nogil:
        cdef Py_ssize_t n = self.parts[b + 1] - self.parts[b]
        memcpy(&self.root[0], self.inverse(b, candidate), n * n * sizeof(double))
        return cholesky(n, &self.root[0])

    cdef void record(self, double* row) noexcept nogil:
        cdef Py_ssize_t b
        for b in range(self.blocks):
            row[b] = self.state[b]
            row[self.blocks + b] = self.ranges[b, <Py_ssize_t>self.state[self.blocks + b]]


cdef class Wishart(Covariance):
    """K has density ∝ |K|^(−(df + r + 1)/2) exp(−tr(scale K⁻¹)/2). The state is a root of K⁻¹."""

    cdef const double[::1, :] scale
    cdef double[::1, :] factor
    cdef double df

    def __init__(self, scale, double df):
        super().__init__(np.zeros(scale.shape))
        self.scale, self.df = np.asfortranarray(scale), df
        self.factor = self.precision.copy_fortran()
        self.state = np.zeros(self.size * self.size)

    cdef bint refresh(self) noexcept nogil:
        syrk(False, self.size, &self.state[0], &self.precision[0, 0])
        return isfinite(self.precision[0, 0])

    cdef void update(self, const double* eta, Variates variates) noexcept nogil:
        # K⁻¹ = L⁻ᵀ A Aᵀ L⁻¹, where L Lᵀ = scale + Σ ηηᵀ and A is Bartlett's factor for df + copies
        cdef Py_ssize_t i, j, k, r = self.size
        memset(&self.state[0], 0, r * r * sizeof(double))
        for j in range(r):
            self.state[j * r + j] = sqrt(2 * variates.gamma(0.5 * (self.df + self.copies - j)))
            for i in range(j + 1, r):
                self.state[j * r + i] = variates.normal()
        memcpy(&self.factor[0, 0], &self.scale[0, 0], r * r * sizeof(double))
        for k in range(self.copies):
            for j in range(r):
                for i in range(j, r):
                    self.factor[i, j] += eta[k * r + i] * eta[k * r + j]
        if cholesky(r, &self.factor[0, 0]):
            solve_lower_transposed(r, r, &self.factor[0, 0], r, &self.state[0])
        else:
            self.state[0] = NAN
