"""The state of a chain for non-Gaussian data, and its sweep.

The hidden process is Y = y + ξ, where y = offset + A γ, and γ is η and then the free coefficients.
The moves are in `hidden_effects` and `hidden_fine`.
"""

import numpy as np

from libc.math cimport NAN, exp, log1p, pow
from libc.string cimport memcpy

from ..core.blas cimport axpy, dot, symv
from ..core.priors cimport PriorTable
from ..core.variates cimport Variates
from ..covariance.structures cimport Covariance
from ..families.likelihood cimport CURVATURE, SLOPE, VALUE, Likelihood
from .site_loops cimport fall_in_squares, sum_of_differences
from .sparse cimport TiledRows


cdef class HiddenProcess:
    """`fine` is ξ, and `variances` is σξ² and ν, with `priors` for the two.

    The coefficients α have log prior −½ (α, −1)ᵀ `coef_prior` (α, −1). Proposals come from the log
    likelihood's expansion about each row's `anchor`, with its curvature multiplied by `factor`.
    Those two affect how well the chain mixes, and not what it converges to.

    Moves hand work on. `has_values` says that `values` has each site's present log likelihood, and
    `has_normals` that `fine_mean` and `fine_sd` approximate each ξ's present conditional.
    """

    def __init__(
        self, Likelihood likelihood not None, TiledRows design not None, offset, coef_prior,
        Covariance covariance not None, PriorTable priors not None, Variates variates not None,
    ):
        self.rows, self.sites, self.size = likelihood.rows, likelihood.sites, design.columns
        free = self.size - covariance.size
        if (
            not design.rows == len(offset) == self.rows or priors.size != 2 or free < 0
            or coef_prior.shape != (free + 1, free + 1) or np.diff(likelihood.starts).min() < 1
        ):
            raise ValueError("the arrays' shapes disagree")
        self.likelihood, self.design, self.offset = likelihood, design, offset
        self.coef_prior, self.covariance = coef_prior, covariance
        self.priors, self.variates = priors, variates
        self.gamma, self.trial_gamma = np.zeros((2, self.size + 1))  # with a spare, as in Woodbury
        self.gamma[self.size] = self.trial_gamma[self.size] = -1
        self.y, self.trial_y, self.anchor, self.factor = np.ones((4, self.rows))
        self.anchor_slope, self.anchor_curvature, self.weights = np.ones((3, self.rows))
        self.fine, self.trial_fine, self.values = np.zeros((3, self.sites))
        self.site_work, self.site_weights, self.fine_mean, self.fine_sd = np.zeros((4, self.sites))
        self.variances = np.ones(2)

    def prepare(self, bint adapt):
        """Call after setting the state. Returns each row's weight: its curvature at the anchor."""
        self.anchor_shape, self.adaptation = NAN, adapt
        self.has_values = self.has_normals = False
        self.expand()
        return np.array(self.weights)

    cdef void evaluate(self, bint trial) noexcept nogil:
        if trial:
            self.likelihood.evaluate(0, self.sites, &self.trial_y[0], &self.trial_fine[0])
        else:
            self.likelihood.evaluate(0, self.sites, &self.y[0], &self.fine[0])

    cdef void remember(self) noexcept nogil:
        """Keep the last evaluation, which must be of the present state, for `gain`."""
        self.has_values = True
        memcpy(&self.values[0], &self.likelihood.by_site[VALUE, 0], self.sites * sizeof(double))

    cdef void know_values(self) noexcept nogil:
        if not self.has_values:
            self.evaluate(False)
            self.remember()

    cdef double gain(self) noexcept nogil:
        # Site by site: with counts in the millions, a difference of totals would be all rounding.
        return sum_of_differences(self.sites, &self.likelihood.by_site[VALUE, 0], &self.values[0])

    cdef double fine_gain(self, double before) noexcept nogil:
        """In the exponent of ξ's prior, from `fine` with σξ² as it was `before` to `trial_fine`."""
        if before == 0:
            return 0
        return fall_in_squares(
            self.sites, &self.fine[0], &self.trial_fine[0], &self.likelihood.spreads[0],
            0.5 / before, 0.5 / self.variances[FINE],
        )

    cdef double log_prior(self, const double* gamma, double* slope) noexcept nogil:
        """Of γ, leaving minus its gradient in `slope`. Both have the spare entry."""
        cdef Py_ssize_t r = self.covariance.size
        if r:
            symv(r, &self.covariance.precision[0, 0], gamma, slope)
        symv(self.size + 1 - r, &self.coef_prior[0, 0], gamma + r, slope + r)
        return -0.5 * dot(self.size + 1, gamma, slope)

    cdef void expand(self) noexcept nogil:
        """Bring the expansion up to date with the likelihood's shape."""
        cdef Py_ssize_t i
        self.likelihood.set_shape(self.variances[SHAPE])
        if self.anchor_shape == self.variances[SHAPE]:
            return
        self.anchor_shape = self.variances[SHAPE]
        self.likelihood.evaluate(0, self.sites, &self.anchor[0], NULL)
        for i in range(self.rows):
            self.anchor_slope[i] = self.likelihood.by_row[SLOPE, i]
            self.anchor_curvature[i] = self.likelihood.by_row[CURVATURE, i]
            self.weights[i] = self.factor[i] * self.likelihood.by_row[CURVATURE, i] + 1e-12
        cdef const double* sums = self.likelihood.site_sums(&self.weights[0], &self.site_work[0])
        memcpy(&self.site_weights[0], sums, self.sites * sizeof(double))

    cdef double stride(self, double size) noexcept nogil:
        # Steps of nearly one length, either way, go further than normal ones (Yang and
        # Rodríguez 2013).
        size *= 0.95 + 0.31 * self.variates.normal()
        return size if self.variates.uniform() < 0.5 else -size

    cdef bint accepts(self, double log_ratio) noexcept nogil:
        """Metropolis's rule. The bound spares most logarithms, and NaN is refused.

        It always draws, so that the sign of a rounding error cannot shift the random stream.
        """
        cdef double uniform = self.variates.uniform()
        return uniform > -log_ratio or log1p(-uniform) < log_ratio

    cdef void adapt(
        self, double* step, double log_ratio, double target, double most
    ) noexcept nogil:
        """Move a step size towards the one that is accepted at the `target` rate."""
        cdef double chance = 1 if log_ratio >= 0 else exp(log_ratio) if log_ratio < 0 else 0
        if self.adaptation:
            step[0] *= exp((chance - target) * pow(self.adaptation, -0.6))
            step[0] = min(max(step[0], 1e-7), most)

    cdef void take_trial(self) noexcept nogil:
        self.has_values = self.has_normals = False
        memcpy(&self.gamma[0], &self.trial_gamma[0], self.size * sizeof(double))
        memcpy(&self.y[0], &self.trial_y[0], self.rows * sizeof(double))
        memcpy(&self.fine[0], &self.trial_fine[0], self.sites * sizeof(double))


cdef class Move:
    """An update of a HiddenProcess. `tuning` has what it learns in warm-up."""

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        """False on a numerical failure."""
        return True


cdef class Sweeper:
    """A sweep runs each move in turn, `repeats` times over.

    `precision_sum` gathers K⁻¹, and in warm-up `totals` has each row's hidden value and curvature.
    """

    cdef HiddenProcess process
    cdef tuple moves
    cdef void* pointers[8]
    cdef Py_ssize_t count, repeats
    cdef readonly double[::1, :] precision_sum
    cdef readonly double[:, ::1] totals

    def __init__(self, HiddenProcess process not None, moves, Py_ssize_t repeats):
        self.process, self.moves, self.repeats = process, tuple(moves), repeats
        self.count = len(self.moves)
        if self.count > 8 or any((<Move?>move).process is not process for move in self.moves):
            raise ValueError("the moves disagree with the process")
        for i in range(self.count):
            self.pointers[i] = <void*>self.moves[i]
        self.precision_sum = np.zeros((process.covariance.size,) * 2, order="F")
        self.totals = np.zeros((2, process.rows))

    def advance(self, Py_ssize_t sweeps):
        """γ, σξ², ν and what the prior on K records, for each sweep before any that failed."""
        cdef HiddenProcess process = self.process
        cdef Py_ssize_t j, done = 0, k = process.size, r = process.covariance.size
        cdef double[:, ::1] gamma = np.empty((sweeps, k))
        cdef double[::1] fine = np.empty(sweeps), shape = np.empty(sweeps)
        cdef double[:, ::1] of_K = np.empty((sweeps, process.covariance.width))
        with nogil:
            while done < sweeps and self.sweep():
                memcpy(&gamma[done, 0], &process.gamma[0], k * sizeof(double))
                fine[done], shape[done] = process.variances[FINE], process.variances[SHAPE]
                process.covariance.record(&of_K[done, 0] if of_K.shape[1] else NULL)
                for j in range(r):
                    axpy(r - j, 1, &process.covariance.precision[j, j], &self.precision_sum[j, j])
                if process.adaptation:
                    self.gather()
                done += 1
        return gamma.base[:done], fine.base[:done], shape.base[:done], of_K.base[:done]

    cdef bint sweep(self) noexcept nogil:
        cdef Py_ssize_t i, _repeat
        for _repeat in range(self.repeats):
            for i in range(self.count):
                self.process.expand()
                if not (<Move>self.pointers[i]).run(self.process):
                    return False
            self.process.adaptation += self.process.adaptation > 0
        return True

    cdef void gather(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.process.rows
        self.process.expand()
        self.process.evaluate(False)
        for i in range(n):
            self.totals[0, i] += (
                self.process.y[i] + self.process.fine[self.process.likelihood.site_of_row[i]]
            )
        axpy(n, 1, &self.process.likelihood.by_row[CURVATURE, 0], &self.totals[1, 0])
