"""The Gaussian spatial random effects model, with the fine-scale term ξ integrated out.

The data enter only through groups of rows of [S X z]. The rows of group g have independent errors
of variance dᵍ = shares[g] · (σξ², σε²), number `counts[g]`, and have cross products `grams[g]`. So
nothing here depends on n. γ is η followed by the free coefficients.
"""

import numpy as np

from libc.math cimport NAN, exp, isfinite, log, pow, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf

from ..core.blas cimport axpy, blas_int, dot, quadratic_form, solve_lower_transposed, symv
from ..core.priors cimport FIXED, Prior, PriorTable, log_prior_of_log
from ..core.slicing cimport slice_step
from ..core.variates cimport Variates
from ..covariance.structures cimport Covariance

cdef double COARSE_SHARE = 0.5  # of γ, at most: on a line, the finest resolution is just over half
cdef double COARSE_WORK = 0.25  # in factorisations of the whole
cdef int MOVES_PER_BLOCK = 3  # one of its range, and the rest of its variance
cdef double FAINT = 0.5  # the data's precision for an effect, over its prior's
cdef int FAINT_MOVES = 2  # in a sweep, at most


cdef class Woodbury:
    """The posterior of γ given K and the variances: the paper's (27), by one Cholesky factor.

    With A = Σ gramsᵍ / dᵍ, plus K⁻¹ and the coefficients' `prior` in their places, `factor` is
    [L 0; tᵀ ·] and γ ~ N(L⁻ᵀt, (L Lᵀ)⁻¹). `squares` is the weighted residual sum of squares there.

    In `factor` the first `coarse` effects come last. So the rest are integrated out first, which
    leaves the small `schur`, and another K for those effects costs only the factorisation of that.
    """

    cdef readonly Py_ssize_t r, size, groups
    cdef Py_ssize_t coarse
    cdef double padding
    cdef const double[:, :, ::1] grams
    cdef const double[:, ::1] shares, prior
    cdef const double[::1] counts
    cdef double[::1, :] data, schur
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
        self.set_aside(0)

    cdef set_aside(self, Py_ssize_t coarse):
        self.coarse, self.schur = coarse, np.zeros((coarse + 1, coarse + 1), order="F")

    cdef void weigh(self, double fine, double noise) noexcept nogil:
        cdef Py_ssize_t g, j, n = self.size
        cdef double weight
        for j in range(n):
            memset(&self.data[j, j], 0, (n - j) * sizeof(double))
            for g in range(self.groups):
                weight = 1 / (self.shares[g, 0] * fine + self.shares[g, 1] * noise)
                axpy(n - j, weight, &self.grams[g, j, j], &self.data[j, j])

    cdef double eliminate(self, const double* precision) noexcept nogil:
        """Factorise the columns before the coarse ones, and set `schur`. Returns their `height`."""
        cdef blas_int i, j, n = self.size, m = self.coarse, r = self.r, k = n - 1
        cdef blas_int first = k - m, rest = m + 1, info = 0
        cdef double unit = 1, minus = -1
        cdef double* column
        for j in range(m, k):
            column = &self.factor[0, j - m]
            memcpy(column + j - m, &self.data[j, j], (k - j) * sizeof(double))
            for i in range(m):
                column[first + i] = self.data[j, i]
            column[k] = self.data[k, j]
            if j < r:
                axpy(r - j, 1, precision + <Py_ssize_t>j * (r + 1), column + j - m)
            else:
                axpy(k - j, 1, &self.prior[j - r, j - r], column + j - m)
                column[k] += self.prior[j - r, k - r]
        for j in range(m):
            memcpy(&self.schur[j, j], &self.data[j, j], (m - j) * sizeof(double))
            self.schur[m, j] = self.data[k, j]
        self.schur[m, m] = self.data[k, k] + self.prior[k - r, k - r]
        self.padding = 1 + self.schur[m, m]  # keeps the last pivot positive
        self.schur[m, m] += self.padding
        # [A Bᵀ; B C] = [L 0; M I] [I 0; 0 C − M Mᵀ] [L 0; M I]ᵀ
        column = &self.factor[first, 0]
        dpotrf("L", &first, &self.factor[0, 0], &n, &info)
        dtrsm("R", "L", "T", "N", &rest, &first, &unit, &self.factor[0, 0], &n, column, &n)
        dsyrk("L", "N", &rest, &first, &minus, column, &n, &unit, &self.schur[0, 0], &rest)
        return self.height(0, first) if info == 0 else NAN

    cdef double finish(self, const double* precision) noexcept nogil:
        """Complete `factor`, for this K⁻¹ of the coarse effects. Returns their `height`."""
        cdef blas_int n = self.size, m = self.coarse, first = n - 1 - m, rest = m + 1, info = 0
        cdef Py_ssize_t j
        cdef double* column
        for j in range(rest):
            column = &self.factor[first + j, first + j]
            memcpy(column, &self.schur[j, j], (rest - j) * sizeof(double))
            axpy(m - j, 1, precision + j * (self.r + 1), column)
        dpotrf("L", &rest, &self.factor[first, first], &n, &info)
        self.squares = self.factor[n - 1, n - 1] * self.factor[n - 1, n - 1] - self.padding
        return self.height(first, n - 1) if info == 0 and isfinite(self.squares) else NAN

    cdef double height(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """These columns' part of ½ tᵀt − log|L|. With ½ log|K⁻¹|, that is K's log likelihood."""
        cdef Py_ssize_t j, k = self.size - 1
        cdef double total = 0
        for j in range(start, stop):
            total += 0.5 * self.factor[k, j] * self.factor[k, j] - log(self.factor[j, j])
        return total

    def solve(self, const double[::1, :] precision, double fine, double noise):
        """Set `factor` and `squares`. False if the posterior precision is singular."""
        if precision.shape[0] != self.r or precision.shape[1] != self.r:
            raise ValueError("the arrays' shapes disagree")
        cdef bint solved
        with nogil:
            self.weigh(fine, noise)
            solved = isfinite(self.eliminate(&precision[0, 0]) + self.finish(&precision[0, 0]))
        return solved


cdef enum:  # moves. The first two are also places in a pair of variances or of their priors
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
    int move


cdef double variances_density(double x, void* context) noexcept nogil:
    """At a step x from `current` in one log variance, or in the log ratio with their sum fixed."""
    cdef Variances* v = <Variances*>context
    cdef Py_ssize_t g, k
    cdef double variance, total = 0
    v.trial[FINE], v.trial[NOISE] = v.current[FINE], v.current[NOISE]
    v.trial[NOISE if v.move == NOISE else FINE] *= exp(x)
    if v.move == TRADE:
        variance = v.current[FINE] + v.weight * v.current[NOISE]
        variance /= v.trial[FINE] + v.weight * v.trial[NOISE]
        v.trial[FINE], v.trial[NOISE] = v.trial[FINE] * variance, v.trial[NOISE] * variance
    for g in range(v.groups):
        variance = v.shares[2 * g] * v.trial[FINE] + v.shares[2 * g + 1] * v.trial[NOISE]
        total -= 0.5 * (v.counts[g] * log(variance) + v.squares[g] / variance)
    for k in range(2):
        if v.priors[k].kind != FIXED:
            total += log_prior_of_log(&v.priors[k], v.trial[k])
    return total


cdef class GaussianSampler:
    """A sweep draws γ at once, then K, then σξ² and σε², `repeats` times over.

    The blocks of η can mimic one another. The data then fix a block's scale given the others, and
    the prior fixes it given the block itself. So variances and ranges also move with γ integrated
    out: those of coarse blocks always, and the rest only while faint, since that costs more.

    `precision_sum` gathers K⁻¹.
    """

    cdef Woodbury woodbury
    cdef Covariance covariance
    cdef PriorTable priors
    cdef Variates variates
    cdef Py_ssize_t repeats, blocks, coarse_blocks, coarse_moves
    cdef double weight
    cdef bint factorised, all_known
    cdef readonly double[::1] variances
    cdef readonly double[::1, :] precision_sum
    cdef double[::1] gamma, part, product, squares, saved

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
        self.all_known = covariance.state.shape[0] == 0 and (
            priors.rows[FINE].kind == priors.rows[NOISE].kind == FIXED
        )
        self.variances, self.squares = np.ones(2), np.empty(woodbury.groups)
        self.gamma, self.part, self.product = np.zeros((3, woodbury.size))
        self.precision_sum = np.zeros((woodbury.r, woodbury.r), order="F")
        self.saved = np.array(covariance.state)
        bounds = np.asarray(covariance.parts)
        self.blocks = len(bounds) - 1
        self.coarse_blocks = np.sum(bounds[1:self.blocks] <= COARSE_SHARE * woodbury.size)
        woodbury.set_aside(bounds[self.coarse_blocks])
        affordable = COARSE_WORK * (woodbury.size / max(woodbury.coarse, 1.0)) ** 3
        self.coarse_moves = int(min(MOVES_PER_BLOCK * self.coarse_blocks, affordable))

    def advance(self, Py_ssize_t sweeps):
        """γ, σξ², σε² and what the prior on K records, for each sweep before any that failed."""
        cdef Py_ssize_t j, done = 0, r = self.woodbury.r, k = self.woodbury.size - 1
        cdef double[:, ::1] gamma = np.empty((sweeps, k))
        cdef double[::1] fine = np.empty(sweeps), noise = np.empty(sweeps)
        cdef double[:, ::1] of_K = np.empty((sweeps, self.covariance.width))
        with nogil:
            while done < sweeps and self.sweep():
                memcpy(&gamma[done, 0], &self.gamma[0], k * sizeof(double))
                fine[done], noise[done] = self.variances[FINE], self.variances[NOISE]
                self.covariance.record(&of_K[done, 0] if of_K.shape[1] else NULL)
                for j in range(r):
                    axpy(r - j, 1, &self.covariance.precision[j, j], &self.precision_sum[j, j])
                done += 1
        return gamma.base[:done], fine.base[:done], noise.base[:done], of_K.base[:done]

    def step_blocks(self):
        """Only the moves with γ integrated out, whose errors the rest of a sweep would hide."""
        self.woodbury.weigh(self.variances[FINE], self.variances[NOISE])
        return self.move_blocks(self.blocks > 1)

    cdef bint sweep(self) noexcept nogil:
        cdef Py_ssize_t repeat
        for repeat in range(self.repeats):
            if not self.draw_effects(self.blocks > 1 and repeat < FAINT_MOVES):
                return False
            self.covariance.update(&self.gamma[0], self.variates)
            self.rescale_effects()
            if not self.covariance.refresh():
                return False
            self.update_variances()
        return True

    cdef bint draw_effects(self, bint try_faint) noexcept nogil:
        # γ = L⁻ᵀ(t + z), and then −1 for the response's column
        cdef Py_ssize_t j, k = self.woodbury.size - 1, m = self.woodbury.coarse
        if not (self.all_known and self.factorised):
            self.woodbury.weigh(self.variances[FINE], self.variances[NOISE])
            self.factorised = self.move_blocks(try_faint)
        for j in range(k):
            self.part[j] = self.woodbury.factor[k, j] + self.variates.normal()
        solve_lower_transposed(k, 1, &self.woodbury.factor[0, 0], k + 1, &self.part[0])
        memcpy(&self.gamma[0], &self.part[k - m], m * sizeof(double))
        memcpy(&self.gamma[m], &self.part[0], (k - m) * sizeof(double))
        self.gamma[k] = -1
        return self.factorised

    cdef bint move_blocks(self, bint try_faint) noexcept nogil:
        """Metropolis steps with γ integrated out. Leaves the factor at the K that they reach."""
        cdef const double* precision = &self.covariance.precision[0, 0]
        cdef Py_ssize_t b, move, start, count = self.coarse_blocks
        cdef double change, trial, rest = self.woodbury.eliminate(precision)
        cdef double height = self.woodbury.finish(precision)
        cdef bint is_finished = True
        if try_faint:
            b = count + <Py_ssize_t>((self.blocks - count) * self.variates.uniform())
            if self.is_faint(b):
                change = self.propose(b, MOVES_PER_BLOCK * self.variates.uniform() < 1)
                if isfinite(change) and self.is_faint(b):  # or there would be no way back
                    change -= rest + height
                    rest = self.woodbury.eliminate(precision)
                    height = self.woodbury.finish(precision)
                    if not self.settle(change + rest + height):
                        rest = self.woodbury.eliminate(precision)
                        height = self.woodbury.finish(precision)
                else:
                    self.settle(NAN)
        start = <Py_ssize_t>(MOVES_PER_BLOCK * count * self.variates.uniform()) if count else 0
        for move in range(start, start + self.coarse_moves):
            change, trial = self.propose(move % count, move // count % MOVES_PER_BLOCK == 0), NAN
            if isfinite(change):
                trial, is_finished = self.woodbury.finish(precision), False
            if self.settle(change + trial - height):
                height, is_finished = trial, True
        return isfinite(rest + (height if is_finished else self.woodbury.finish(precision)))

    cdef bint is_faint(self, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t j
        cdef double excess = 0
        for j in range(self.covariance.parts[b], self.covariance.parts[b + 1]):
            excess += self.woodbury.data[j, j] - FAINT * self.covariance.precision[j, j]
        return excess < 0

    cdef double propose(self, Py_ssize_t b, bint of_range) noexcept nogil:
        """Steps are not tuned, so run from what a known η allows to what the prior alone does."""
        cdef double size = self.covariance.parts[b + 1] - self.covariance.parts[b]
        cdef double least = 1 if of_range else 2 * sqrt(2 / size), most = 9 if of_range else 5
        cdef double step = least * pow(most / least, self.variates.uniform())
        memcpy(&self.saved[0], &self.covariance.state[0], self.saved.shape[0] * sizeof(double))
        cdef double change = self.covariance.propose(
            b, of_range, step if self.variates.uniform() < 0.5 else -step
        )
        return change if self.covariance.refresh() else NAN

    cdef bint settle(self, double log_ratio) noexcept nogil:
        """Accept what `propose` did, or undo it. NaN is refused."""
        if -self.variates.exponential() < log_ratio:
            return True
        memcpy(&self.covariance.state[0], &self.saved[0], self.saved.shape[0] * sizeof(double))
        self.covariance.refresh()
        return False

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
        cdef bint fine = self.priors.rows[FINE].kind != FIXED
        cdef bint noise = self.priors.rows[NOISE].kind != FIXED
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

    cdef void move_variances(self, int move) noexcept nogil:
        cdef Variances v
        v.groups, v.shares = self.woodbury.groups, &self.woodbury.shares[0, 0]
        v.counts, v.squares = &self.woodbury.counts[0], &self.squares[0]
        v.priors, v.weight, v.move = self.priors.rows, self.weight, move
        v.current[FINE], v.current[NOISE] = self.variances[FINE], self.variances[NOISE]
        variances_density(slice_step(variances_density, &v, 0, 10, self.variates), &v)
        self.variances[FINE], self.variances[NOISE] = v.trial[FINE], v.trial[NOISE]
