"""One chain of the auxiliary lattice model. A sweep updates the field, the coefficients, then θ.

Given z itself, the coefficients and θ could hardly move. So z moves with them, as its conditional
mean and spread do near a reference point. In that frame

    z = shifts · (γ, 1, f(θ) − f₀) + σ exp(shares · rate) u,    rate = rates · (f(θ) − f₀),

and u stays as it is. The features f are the interactions, the log range and log(τ²/σ² + fine).
Any frame leaves the posterior invariant, and a good one makes u nearly independent of the rest.
"""

import numpy as np

from libc.math cimport INFINITY, cbrt, exp, fabs, hypot, isfinite, log, sqrt
from libc.string cimport memcpy

from ..core.blas cimport dot
from ..core.coefficients cimport Coefficients
from ..core.priors cimport FIXED, PriorTable, log_prior_of_log
from ..core.variates cimport Variates
from ..metropolis.target cimport Target
from ..metropolis.walker cimport Walker
from .field cimport (
    BLOCK,
    NOISE,
    PARAMETERS,
    RANGE,
    VARIANCE,
    Lattice,
    add_scaled,
    square_errors,
    stretch,
    sum_logs,
    to_precisions,
)
from .sites cimport TiedSites

cdef int PROPOSALS = 4  # of θ, for each update of the field
cdef Py_ssize_t CHUNK = 1024  # nodes moved at once


cdef class LatticeSampler(Target):
    """`data` has a row for each covariate, then the response. `priors` are those of θ.

    The posterior lies against two walls, which the walker's coordinates follow. One interaction is
    replaced by the cube root of 1/2 − βh − βv − 2βd, and the range by its share of the longest at
    which the one site in `probe` has rᵀQ r ≤ 1. Then come log σ², and τ² + bend · τ. That
    keeps the ridge of τ² against the range straight, yet has no spike of density at zero.
    """

    cdef readonly TiedSites sites
    cdef TiedSites probe
    cdef Lattice lattice
    cdef readonly Coefficients coefficients
    cdef PriorTable priors
    cdef Variates variates
    cdef readonly Walker walker
    cdef readonly double[::1] field, theta
    cdef double[::1] trial_field, base, innovations, response, rates, origin
    cdef const double[::1] shares
    cdef const double[:, ::1] data, shifts
    cdef const double[:, :, ::1] shift_grams
    cdef double[:, ::1] rows, weighted, gram
    cdef double trial[PARAMETERS]
    cdef double changes[5]
    cdef double bend, fine, total_share, log_prior, trial_prior
    cdef Py_ssize_t interactions, summed
    cdef bint is_free[PARAMETERS]

    def __init__(
        self, TiedSites sites not None, TiedSites probe not None, data,
        Coefficients coefficients not None, PriorTable priors not None, bint anisotropic,
        Variates variates not None,
    ):
        cdef Py_ssize_t j, p = coefficients.size
        if data.shape != (p + 1, sites.count) or priors.size != PARAMETERS or probe.count != 1:
            raise ValueError("the arrays' shapes disagree")
        sites.make_room()
        self.sites, self.probe, self.lattice, self.data = sites, probe, sites.lattice, data
        self.coefficients, self.priors, self.variates = coefficients, priors, variates
        self.interactions, self.summed = 3 if anisotropic else 1, -1
        self.bend = 0.3 * sqrt(priors.rows[NOISE].typical)
        for j in range(PARAMETERS):
            self.is_free[j] = priors.rows[j].kind != FIXED and not self.interactions <= j < RANGE
            self.dimension += self.is_free[j]
            if self.is_free[j] and j < RANGE:
                self.summed = j
        self.walker, self.theta = Walker(self.dimension), np.zeros(PARAMETERS)
        self.width = p + PARAMETERS + self.dimension
        self.field, self.trial_field, self.base, self.innovations = np.zeros((4, self.lattice.size))
        self.rows, self.weighted = np.zeros((2, p + 1, BLOCK))
        self.gram, self.response, self.shifts = np.zeros((p + 1, p + 1)), data[p].copy(), None

    def set_frame(self, shifts, shares, rates, reference, double fine):
        cdef Py_ssize_t p = self.coefficients.size, k = self.interactions + 2
        if (
            shifts.shape != (p + 1 + k, self.lattice.size) or shares.shape != (self.lattice.size,)
            or rates.shape != (k,) or reference.shape != (PARAMETERS,)
        ):
            raise ValueError("the arrays' shapes disagree")
        self.shifts, self.shares, self.total_share = shifts, shares, shares.sum()
        self.rates, self.fine, self.origin = rates.copy(), fine, np.zeros(k)
        cdef const double[::1] theta = reference
        self.find_changes(&theta[0])
        self.origin = np.array(self.changes)[:k]
        # Q is linear in the interactions, and so are the shifts' cross products.
        grams = np.zeros((4, p + 1, p + 1))
        for j, corner in enumerate(np.eye(4, PARAMETERS, -1)):
            for i in range(p):
                grams[j, i, :p] = shifts[:p] @ self.lattice.times(corner, shifts[i])
        grams[1:] -= grams[0]
        self.shift_grams = grams

    def locate(self, const double[::1] theta):
        if theta.shape[0] != PARAMETERS:
            raise ValueError("theta has the wrong length")
        point = np.array(theta)
        if self.summed >= 0:
            point[self.summed] = cbrt(0.5 - theta[0] - theta[1] - 2 * theta[2])
        point[RANGE] /= self.wall(&theta[0])
        point[VARIANCE:] = log(theta[VARIANCE]), theta[NOISE] + self.bend * sqrt(theta[NOISE])
        return point[np.array(self.is_free, bool)]

    def resume(self):
        """Take θ from the walker's point, and say whether the posterior density is positive."""
        self.log_prior = self.decode(&self.walker.point[0])
        if self.shifts is None or not isfinite(self.log_prior):
            return False
        self.subtract_trend()
        memcpy(&self.theta[0], self.trial, sizeof(self.trial))
        return isfinite(self.log_joint(self.trial, &self.field[0]))

    def advance(self, double[:, ::1] out, Py_ssize_t repeats):
        """Write γ, θ and the walker's point in each row. Return how many were done."""
        cdef Py_ssize_t i, _repeat, p = self.coefficients.size
        if out.shape[1] != self.width or self.shifts is None or self.theta[RANGE] == 0:
            raise ValueError("out has the wrong width, or the chain has not been started")
        with nogil:
            for i in range(out.shape[0]):
                for _repeat in range(repeats):
                    if not self.sweep():
                        with gil:
                            return i
                memcpy(&out[i, 0], &self.coefficients.values[0], p * sizeof(double))
                memcpy(&out[i, p], &self.theta[0], sizeof(self.trial))
                memcpy(
                    &out[i, p] + PARAMETERS, &self.walker.point[0], self.dimension * sizeof(double)
                )
        return out.shape[0]

    cdef bint sweep(self) noexcept nogil:
        self.sites.condition(&self.theta[0], &self.response[0])
        self.sites.sweep(&self.field[0], True, self.variates)
        cdef double density = self.update_coefficients()
        if self.dimension and isfinite(density):
            self.walker.update(self, density + self.enter_frame(), PROPOSALS, self.variates)
        return isfinite(density)

    cdef void subtract_trend(self) noexcept nogil:
        cdef Py_ssize_t j, n = self.sites.count, p = self.coefficients.size
        memcpy(&self.response[0], &self.data[p, 0], n * sizeof(double))
        for j in range(p):
            add_scaled(n, -self.coefficients.values[j], &self.data[j, 0], &self.response[0])

    cdef void shift(self, double sign, double* z) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.coefficients.size):
            add_scaled(self.lattice.size, sign * self.coefficients.values[j], &self.shifts[j, 0], z)

    cdef double update_coefficients(self) noexcept nogil:
        """Draw γ, and return what `log_joint` would then."""
        # With z = z₀ + Bγ, y − W z₀ is a regression on X + W B, and z₀ one on −B with precision Q.
        cdef Py_ssize_t i, j, k, block, count, p = self.coefficients.size
        cdef double* theta = &self.theta[0]
        cdef double* z = &self.field[0]
        cdef double* precision = &self.sites.explained[0]
        cdef double* row
        cdef double* weighted
        cdef const double* given
        cdef double sign, logs = 0, squares = 0
        self.shift(-1, z)
        for i in range(p + 1):
            for j in range(p + 1):
                self.gram[i, j] = self.shift_grams[0, i, j]
                for k in range(3):
                    self.gram[i, j] += theta[k] * self.shift_grams[k + 1, i, j]
        self.lattice.multiply(theta, z, &self.trial_field[0])
        for j in range(p):
            self.gram[p, j] = -dot(self.lattice.size, &self.shifts[j, 0], &self.trial_field[0])
        self.gram[p, p] = dot(self.lattice.size, z, &self.trial_field[0])
        for block in range(self.sites.blocks):
            count = self.sites.weigh(theta, block)
            to_precisions(count, theta[NOISE] / theta[VARIANCE], precision)
            logs += sum_logs(count, precision)
            for j in range(p + 1):
                row, weighted = &self.rows[j, 0], &self.weighted[j, 0]
                given, sign = &self.data[j, self.sites.first], 1 if j < p else -1
                self.sites.gather(&self.shifts[j, 0] if j < p else z, row)
                for i in range(count):
                    row[i] = given[i] + sign * row[i]
                    weighted[i] = precision[i] * row[i]
                for k in range(j + 1):
                    self.gram[j, k] += dot(count, weighted, &self.rows[k, 0])
        if not isfinite(self.coefficients.integrate(&self.gram[0, 0], theta[VARIANCE])):
            return -INFINITY
        self.coefficients.draw(self.variates)
        self.shift(1, z)
        self.subtract_trend()
        for j in range(p + 1):
            for k in range(j + 1):
                sign = self.coefficients.values[j] * self.coefficients.values[k]
                squares += (1 + (k < j)) * sign * self.gram[j, k]
        return self.combine(theta, logs, squares)

    cdef double find_changes(self, const double* theta) noexcept nogil:
        """Set f(θ) − f₀, and return the rate."""
        cdef Py_ssize_t j, k = self.interactions
        cdef double rate = 0
        memcpy(self.changes, theta, k * sizeof(double))
        self.changes[k] = log(theta[RANGE])
        self.changes[k + 1] = log(theta[NOISE] / theta[VARIANCE] + self.fine)
        for j in range(k + 2):
            self.changes[j] -= self.origin[j]
            rate += self.rates[j] * self.changes[j]
        return min(max(rate, -5.0), 5.0)

    cdef void add_centre(self, double sign, Py_ssize_t at, Py_ssize_t n, double* z) noexcept nogil:
        cdef Py_ssize_t j, p = self.coefficients.size
        add_scaled(n, sign, &self.base[at], z + at)
        for j in range(self.interactions + 2):
            add_scaled(n, sign * self.changes[j], &self.shifts[p + 1 + j, at], z + at)

    cdef double enter_frame(self) noexcept nogil:
        """Find u, and return what `evaluate` adds to `log_joint` at the current point."""
        cdef Py_ssize_t size = self.lattice.size
        cdef double rate = self.find_changes(&self.theta[0])
        memcpy(&self.base[0], &self.shifts[self.coefficients.size, 0], size * sizeof(double))
        self.shift(1, &self.base[0])
        memcpy(&self.trial_field[0], &self.field[0], size * sizeof(double))
        self.add_centre(-1, 0, size, &self.trial_field[0])
        stretch(
            size, 1 / sqrt(self.theta[VARIANCE]), -rate, &self.shares[0], &self.trial_field[0],
            &self.innovations[0],
        )
        return self.log_prior + rate * self.total_share

    cdef double evaluate(self, const double* point) noexcept nogil:
        self.trial_prior = self.decode(point)
        if not isfinite(self.trial_prior):
            return -INFINITY
        cdef Py_ssize_t count, at = 0
        cdef double rate = self.find_changes(self.trial)
        while at < self.lattice.size:
            count = min(CHUNK, self.lattice.size - at)
            stretch(
                count, sqrt(self.trial[VARIANCE]), rate, &self.shares[at], &self.innovations[at],
                &self.trial_field[at],
            )
            self.add_centre(1, at, count, &self.trial_field[0])
            at += count
        self.evaluations += 1
        cdef double density = self.log_joint(self.trial, &self.trial_field[0])
        return density + self.trial_prior + rate * self.total_share

    cdef void accept(self) noexcept nogil:
        self.log_prior = self.trial_prior
        memcpy(&self.theta[0], self.trial, sizeof(self.trial))
        memcpy(&self.field[0], &self.trial_field[0], self.lattice.size * sizeof(double))

    cdef double log_joint(self, const double* theta, const double* z) noexcept nogil:
        """log p(y, z, γ | θ), plus MN log σ from the frame's Jacobian, up to a constant."""
        cdef Py_ssize_t block, count
        cdef double squares = 0, logs = 0
        cdef double* precision = &self.sites.explained[0]
        cdef double* errors = &self.rows[0, 0]
        for block in range(self.sites.blocks):
            count = self.sites.weigh(theta, block)
            if to_precisions(count, theta[NOISE] / theta[VARIANCE], precision):
                return -INFINITY
            self.sites.gather(z, errors)
            square_errors(count, &self.response[self.sites.first], errors)
            squares += dot(count, precision, errors)
            logs += sum_logs(count, precision)
        return self.combine(theta, logs, squares + self.lattice.energy(theta, z))

    cdef double combine(self, const double* theta, double logs, double squares) noexcept nogil:
        logs += self.lattice.log_determinant(theta) - self.sites.count * log(theta[VARIANCE])
        logs = 0.5 * (logs - squares / theta[VARIANCE])
        return logs + self.coefficients.log_prior(theta[VARIANCE]) if isfinite(logs) else -INFINITY

    cdef double decode(self, const double* point) noexcept nogil:
        """Put the point's θ in `trial`, and return the log prior density of the point."""
        cdef Py_ssize_t j, used = 0
        cdef double sd, slope, density = 0
        cdef double* theta = self.trial
        for j in range(PARAMETERS):
            theta[j] = point[used] if self.is_free[j] else self.priors.rows[j].a
            used += self.is_free[j]
            if j == self.summed:
                density += log(theta[j] * theta[j])
                theta[j] = 0.5 - theta[j] ** 3
        if self.interactions == 1:
            theta[0] = theta[1] = theta[2] = theta[0] / 4 if self.is_free[0] else theta[0]
        elif self.summed >= 0:
            j = self.summed
            theta[j] -= theta[0] * (j != 0) + theta[1] * (j != 1) + 2 * theta[2] * (j != 2)
            theta[j] /= 2 if j == 2 else 1
        if not theta[0] + theta[1] + 2 * theta[2] < 0.5:
            return -INFINITY
        for j in range(PARAMETERS):
            if not self.is_free[j]:
                continue
            if j == VARIANCE:
                theta[j] = exp(theta[j])
            elif j == NOISE:
                slope = sqrt(self.bend * self.bend + 4 * theta[j])
                sd = 2 * theta[j] / (self.bend + slope)
                theta[j], density = sd * sd if sd > 0 else 0, density - log(sd * slope)
            elif theta[j] > 0:
                density -= log(theta[j])  # from the density of the logarithm
                theta[j] *= self.wall(theta) if j == RANGE else 1
            if not 0 < theta[j] < INFINITY:
                return -INFINITY
            density += log_prior_of_log(&self.priors.rows[j], theta[j])
        self.probe.weigh(theta, 0)
        return density if self.probe.explained[0] <= 1 + 1e-12 else -INFINITY

    cdef double wall(self, const double* interactions) noexcept nogil:
        """By bisection, then secants. Whatever it returns, the coordinates are valid ones."""
        cdef double theta[PARAMETERS]
        cdef double low = min(self.lattice.height, self.lattice.width)
        cdef double high = hypot(
            self.lattice.rows * self.lattice.height, self.lattice.columns * self.lattice.width
        )
        cdef double excess, secant, last = 0, last_excess = 0
        cdef int step
        memcpy(theta, interactions, RANGE * sizeof(double))
        theta[RANGE] = sqrt(low) * sqrt(high)
        for step in range(9):
            self.probe.weigh(theta, 0)
            excess = self.probe.explained[0] - 1
            if excess <= 0:
                low = theta[RANGE]
            else:
                high = theta[RANGE]
            if step >= 5 and fabs(excess) < 1e-12:
                break
            secant = theta[RANGE] - excess * (theta[RANGE] - last) / (excess - last_excess)
            last, last_excess = theta[RANGE], excess
            theta[RANGE] = secant if step >= 5 and low < secant < high else sqrt(low) * sqrt(high)
        return theta[RANGE]
