"""Moves of γ and K, for non-Gaussian data.

When γ moves a site's mean by d, its ξ moves by −h d. The centred step has h = 1, and the
non-centred one h = 0. The partially centred one has h = σξ²vW / (1 + σξ²vW), for a site of
curvature W: the shrinkage that would make γ independent of the rest if the data were Gaussian.
"""

import numpy as np

from libc.math cimport M_PI_2, NAN, ceil, isfinite, log, sin, sqrt, tan
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy, memset

from ..core.blas cimport axpy, cholesky, dot, quadratic_form, solve_lower, solve_lower_transposed
from ..families.likelihood cimport SLOPE
from .hidden cimport CENTRED, FINE, PARTIAL, SHAPE, Centring, HiddenProcess, Move
from .site_loops cimport (
    add_differences,
    add_products,
    partial_pulls,
    row_forces,
    sum_of,
    total_shrinkage,
    yielding_forces,
)
from .sketch cimport Sketch
from .sparse cimport LANES

cdef double ACCEPTANCE = 0.8
cdef double CARRIED_ACCEPTANCE = 0.35
cdef double MOST_LEAPS = 40
cdef double SKETCHED_ACCEPTANCE = 0.3
cdef double LONGEST_WALK = 12  # steps for each block
cdef int WALKS = 2
cdef double ROWS_PER_EFFECT = 200  # with more, the data fix η, and K seldom needs to carry it
cdef int RESCALINGS = 2
cdef double PINNED = 30  # a scale with this many times the information that η gives it stays put


cdef class Effects(Move):
    """Hamiltonian Monte Carlo for all of γ, with the Gaussian approximation's precision as mass.

    A leap kicks by tan(ε/2) and drifts by sin ε, which follows a Gaussian's orbit exactly. So one
    leap of π/2 is an independent draw, and shorter ones serve where the data are far from Gaussian.
    The move is skipped while its precision is over `stiffest` times the partially centred one's.
    """

    cdef Centring centring
    cdef bint blind
    cdef double[::1] pulls, shares, forces, site_forces, momentum, gradient, work, lanes
    cdef const double[::1, :] within, between
    cdef double[::1, :] data, root
    cdef double within_total, between_total, stiffest
    cdef double weighed_at[2]

    def __init__(self, HiddenProcess process not None, Centring centring, double stiffest):
        if process.size == 0:
            raise ValueError("there are no effects to move")
        self.process, self.centring, self.tuning = process, centring, np.array([M_PI_2])
        self.stiffest, self.weighed_at[0] = stiffest, NAN
        # Where rows and sites are one, the centred step leaves the hidden process as it is.
        self.blind = centring == CENTRED and process.rows == process.sites
        self.pulls, self.site_forces = np.zeros((2, process.sites))
        self.shares, self.forces = np.ones((2, process.rows))
        self.momentum, self.gradient, self.work = np.zeros((3, process.size + 1))
        self.lanes = np.zeros(LANES * process.size)
        self.data = np.zeros((process.size, process.size), order="F")
        self.root, self.between, self.within = self.data.copy_fortran(), self.data, None

    def site_precisions(self):
        """What each site says of its mean, under this centring and at the present state."""
        self.process.expand()
        self.set_pulls(self.process)
        return np.array(self.site_forces)

    def prepare(self, within, between):
        """The data's precision for γ at the present state: within sites (or None) and between."""
        shape = (self.process.size,) * 2
        if between.shape != shape or (within is not None and within.shape != shape):
            raise ValueError("the arrays' shapes disagree")
        self.within, self.between = None if within is None else within.T, between.T
        self.between_total = self.site_precisions().sum()
        self.within_total, self.weighed_at[0] = self.total_weight(), NAN

    cdef double total_weight(self) noexcept nogil:
        return sum_of(self.process.sites, &self.process.site_weights[0])

    cdef double set_pulls(self, HiddenProcess p) noexcept nogil:
        """Set h and the rows' shares in their sites. Return the total of the sites' precisions."""
        cdef Py_ssize_t i, s
        if self.centring == CENTRED:
            for s in range(p.sites):
                self.pulls[s] = 1
                self.site_forces[s] = 1 / (p.variances[FINE] * p.likelihood.spreads[s])
        else:
            partial_pulls(
                p.sites, p.variances[FINE] * (self.centring == PARTIAL), &p.likelihood.spreads[0],
                &p.site_weights[0], &self.site_forces[0], &self.pulls[0],
            )
        for i in range(p.rows if p.rows > p.sites else 0):
            self.shares[i] = p.weights[i] / p.site_weights[p.likelihood.site_of_row[i]]
        return sum_of(p.sites, &self.site_forces[0])

    cdef bint is_too_stiff(self, HiddenProcess p) noexcept nogil:
        return isfinite(self.stiffest) and p.sites > self.stiffest * total_shrinkage(
            p.sites, p.variances[FINE], &p.likelihood.spreads[0], &p.site_weights[0]
        )

    cdef double gain(self, HiddenProcess p) noexcept nogil:
        return p.gain() + p.fine_gain(p.variances[FINE])

    cdef bint weigh(self, HiddenProcess p) noexcept nogil:
        """Bring the data's precision for γ up to date with σξ² and ν. False if it was already."""
        if self.weighed_at[0] == p.variances[FINE] and self.weighed_at[1] == p.variances[SHAPE]:
            return False
        self.weighed_at[0], self.weighed_at[1] = p.variances[FINE], p.variances[SHAPE]
        # Rescaling the two matrices spares a pass over the basis.
        cdef Py_ssize_t i, j, k = p.size
        cdef double between = self.set_pulls(p) / self.between_total
        cdef double within = 0 if self.within is None else self.total_weight() / self.within_total
        for j in range(k):
            for i in range(j, k):
                self.data[i, j] = between * self.between[i, j]
            if within:
                axpy(k - j, within, &self.within[j, j], &self.data[j, j])
        return True

    cdef bint factorise(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t j, k = p.size, r = p.covariance.size
        for j in range(k):
            memcpy(&self.root[j, j], &self.data[j, j], (k - j) * sizeof(double))
            if j < r:
                axpy(r - j, 1, &p.covariance.precision[j, j], &self.root[j, j])
            else:
                axpy(k - j, 1, &p.coef_prior[j - r, j - r], &self.root[j, j])
            self.root[j, j] *= 1 + 1e-13
        return cholesky(k, &self.root[0, 0]) and isfinite(self.root[k - 1, k - 1])

    cdef void follow(self, HiddenProcess p) noexcept nogil:
        """Set the trial ξ that goes with the trial y."""
        add_differences(p.rows, NULL, &self.shares[0], &p.trial_y[0], &p.y[0], &self.forces[0])
        cdef const double* moved = p.likelihood.site_sums(&self.forces[0], &p.site_work[0])
        add_products(p.sites, &p.fine[0], -1, &self.pulls[0], moved, &p.trial_fine[0])

    cdef double find_gradient(
        self, HiddenProcess p, const double* gamma, const double* fine
    ) noexcept nogil:
        """L⁻¹ times the gradient, from the last evaluation. Returns γ's log prior."""
        cdef double seen = not self.blind
        cdef double precision = 1 / p.variances[FINE] if p.variances[FINE] > 0 else 0
        cdef const ptrdiff_t* site = <const ptrdiff_t*>&p.likelihood.site_of_row[0]
        yielding_forces(
            p.sites, &self.pulls[0], precision, fine, &p.likelihood.spreads[0], seen,
            &p.likelihood.by_site[SLOPE, 0], &self.site_forces[0],
        )
        row_forces(
            p.rows, seen, &p.likelihood.by_row[SLOPE, 0], &self.shares[0], &self.site_forces[0],
            site if p.rows > p.sites else NULL, &self.forces[0],
        )
        p.design.multiply_transposed(&self.forces[0], &self.gradient[0], &self.lanes[0])
        cdef double log_prior = p.log_prior(gamma, &self.work[0])
        axpy(p.size, -1, &self.work[0], &self.gradient[0])
        solve_lower(p.size, 1, &self.root[0, 0], &self.gradient[0], p.size)
        return log_prior

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t j, _leap, k = p.size
        cdef double angle = M_PI_2, step = self.tuning[0], log_prior = 0
        cdef double* momentum = &self.momentum[0]
        if self.is_too_stiff(p):
            return True
        cdef bint is_stale = self.weigh(p) or p.covariance.state.shape[0] > 0
        if is_stale and not self.factorise(p):
            return False
        if step < M_PI_2:  # a spread of lengths avoids resonance, and a short step frees a chain
            angle *= 0.8 + 0.5 * p.variates.uniform()
            step *= 0.4 if p.variates.uniform() < 0.05 else 1
        cdef double leaps = min(ceil(angle / step), MOST_LEAPS)
        step = min(step, angle / leaps)
        for j in range(k):
            momentum[j] = p.variates.normal()
        p.evaluate(False)
        p.remember()
        cdef double change = 0.5 * dot(k, momentum, momentum)
        change -= self.find_gradient(p, &p.gamma[0], &p.fine[0])
        memcpy(&p.trial_gamma[0], &p.gamma[0], k * sizeof(double))
        for _leap in range(<Py_ssize_t>leaps):
            axpy(k, tan(0.5 * step), &self.gradient[0], momentum)
            memcpy(&self.work[0], momentum, k * sizeof(double))
            solve_lower_transposed(k, 1, &self.root[0, 0], k, &self.work[0])
            axpy(k, sin(step), &self.work[0], &p.trial_gamma[0])
            p.design.multiply(&p.trial_gamma[0], &p.offset[0], &p.trial_y[0])
            self.follow(p)
            if not self.blind:
                p.evaluate(True)
            log_prior = self.find_gradient(p, &p.trial_gamma[0], &p.trial_fine[0])
            axpy(k, tan(0.5 * step), &self.gradient[0], momentum)
        change += log_prior - 0.5 * dot(k, momentum, momentum) + self.gain(p)
        p.adapt(&self.tuning[0], change, ACCEPTANCE, 1.5 * M_PI_2)
        if p.accepts(change):
            p.take_trial()
            if not self.blind:
                p.remember()
        return True


cdef class CovarianceMove(Move):
    """K given η, and two moves of K that take η along, in the centring of the `effects` just run.

    One keeps γ's place within its Gaussian approximation. It costs a factorisation, so it moves all
    of K at once, to the end of a walk on the `sketch`. While that is not ready it takes single
    steps: unless they `are_cheap`, of only one variance and one range, mostly of large blocks. The
    other multiplies a block of η by the change in its sd.
    """

    cdef Effects effects
    cdef Sketch sketch
    cdef Py_ssize_t blocks
    cdef bint are_cheap
    cdef double[::1] part, direction, saved, places, shift
    cdef readonly double[::1] mean, mean_pull

    def __init__(self, Effects effects not None, Sketch sketch not None, bint are_cheap):
        if sketch.covariance is not effects.process.covariance:
            raise ValueError("the sketch is of another covariance")
        self.sketch = sketch
        self.process, self.effects, self.are_cheap = effects.process, effects, are_cheap
        cdef Py_ssize_t size = self.process.size
        self.blocks = self.process.covariance.parts.shape[0] - 1
        self.part, self.places, self.shift = np.zeros((3, size + 1))
        self.direction = np.zeros(self.process.rows)
        self.saved = np.array(self.process.covariance.state)
        # Two step sizes for each block; then the means of γ and of the data's pull on it.
        tuning = np.append(np.full(2 * self.blocks, 0.5), np.zeros(2 * size + 2))
        self.tuning = tuning
        self.mean, self.mean_pull = tuning[2 * self.blocks:].reshape(2, size + 1)

    cdef bint run(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t b
        if self.blocks and p.variates.uniform() * p.rows < ROWS_PER_EFFECT * p.size:
            self.carry(p)
        p.covariance.update(&p.gamma[0], p.variates)
        for b in range(self.blocks):
            self.rescale(p, b)
        return p.covariance.refresh()

    cdef void learn_means(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t j
        cdef double weight = 1 if self.mean[p.size] == 0 else 1 / (5 + p.adaptation)
        # The prior's pull has the same mean, but no bound on its spread as a variance nears zero.
        self.effects.find_gradient(p, &p.gamma[0], &p.fine[0])
        cdef double* pull = &self.effects.work[0]
        for j in range(p.size):
            axpy(p.size - j, self.effects.gradient[j], &self.effects.root[j, j], pull + j)
        for j in range(p.size + 1):
            self.mean[j] += weight * (p.gamma[j] - self.mean[j])
            self.mean_pull[j] += weight * (pull[j] - self.mean_pull[j])

    cdef double locate(self, HiddenProcess p) noexcept nogil:
        """Leave Lᵀ (μ − mean) in `shift`, for the approximation's mean μ. Return log|L|."""
        cdef Py_ssize_t j
        cdef double total = 0
        p.log_prior(&self.mean[0], &self.shift[0])
        for j in range(p.size):
            self.shift[j] = self.mean_pull[j] - self.shift[j]
            total += log(self.effects.root[j, j])
        solve_lower(p.size, 1, &self.effects.root[0, 0], &self.shift[0], p.size)
        return total

    cdef void carry(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t j, attempt, block, k = p.size
        cdef Py_ssize_t variances = self.blocks if self.are_cheap else 1
        cdef bint of_range
        cdef size_t saved_size = self.saved.shape[0] * sizeof(double)
        cdef double* step
        cdef double change, trial = 0
        p.evaluate(False)
        p.remember()
        if p.adaptation or self.mean[k] == 0:
            self.learn_means(p)
        # The height is γ's log prior, less the log Jacobian of its places Lᵀ (γ − μ).
        cdef double height = p.log_prior(&p.gamma[0], &self.part[0]) - self.locate(p)
        for j in range(k):
            self.part[j] = p.gamma[j] - self.mean[j]
        for j in range(k):
            self.places[j] = dot(k - j, &self.effects.root[j, j], &self.part[j]) - self.shift[j]
        for attempt in range(WALKS if self.sketch.is_ready else variances + 1):
            memcpy(&self.saved[0], &p.covariance.state[0], saved_size)
            if self.sketch.is_ready:  # the walk has counted K's prior already
                step, change = &self.sketch.length[0], -self.sketch.wander(p.variates)
            else:
                of_range = attempt == variances
                block = attempt if self.are_cheap and not of_range else self.block_by_size(p)
                step = &self.tuning[2 * block + of_range]
                change = p.covariance.propose(block, of_range, p.stride(step[0]))
            if isfinite(change) and p.covariance.refresh() and self.effects.factorise(p):
                trial = self.place(p)
                change += trial - height + self.effects.gain(p)
            else:
                change = NAN
            if self.sketch.is_ready:
                p.adapt(step, change, SKETCHED_ACCEPTANCE, LONGEST_WALK)
            else:
                p.adapt(step, change, CARRIED_ACCEPTANCE, 8)
            if p.accepts(change):
                p.take_trial()
                p.remember()
                height = trial
            else:
                memcpy(&p.covariance.state[0], &self.saved[0], saved_size)
                p.covariance.refresh()

    cdef Py_ssize_t block_by_size(self, HiddenProcess p) noexcept nogil:
        cdef Py_ssize_t block = 0
        cdef double effect = p.covariance.size * p.variates.uniform()
        while block + 1 < self.blocks and p.covariance.parts[block + 1] <= effect:
            block += 1
        return block

    cdef double place(self, HiddenProcess p) noexcept nogil:
        """Set and evaluate the trial state that has these `places`. Return its height."""
        cdef Py_ssize_t j
        cdef double log_determinant = self.locate(p)
        for j in range(p.size):
            p.trial_gamma[j] = self.places[j] + self.shift[j]
        solve_lower_transposed(p.size, 1, &self.effects.root[0, 0], p.size, &p.trial_gamma[0])
        axpy(p.size, 1, &self.mean[0], &p.trial_gamma[0])
        p.design.multiply(&p.trial_gamma[0], &p.offset[0], &p.trial_y[0])
        self.effects.follow(p)
        p.evaluate(True)
        return p.log_prior(&p.trial_gamma[0], &self.part[0]) - log_determinant

    cdef void rescale(self, HiddenProcess p, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t i, start = p.covariance.parts[block], stop = p.covariance.parts[block + 1]
        cdef size_t saved_size = self.saved.shape[0] * sizeof(double)
        cdef double scale, limit = PINNED * (stop - start), reached = 1
        cdef int _attempt
        memset(&self.part[0], 0, p.size * sizeof(double))
        memcpy(&self.part[start], &p.gamma[start], (stop - start) * sizeof(double))
        cdef double curvature = quadratic_form(
            p.size, &self.effects.data[0, 0], &self.part[0], &self.effects.work[0]
        )
        if not 0 < curvature < limit:
            return
        p.design.multiply(&self.part[0], NULL, &self.direction[0])
        p.know_values()
        for _attempt in range(RESCALINGS):
            # The prior draws the scale near an auxiliary point, and the likelihood judges it.
            memcpy(&self.saved[0], &p.covariance.state[0], saved_size)
            scale = p.covariance.rescale(
                block, sqrt(curvature / 2) * p.variates.normal(), curvature / 2, p.variates
            )
            if scale == 1:
                return
            memcpy(&p.trial_gamma[0], &p.gamma[0], p.size * sizeof(double))
            for i in range(start, stop):
                p.trial_gamma[i] *= scale
            for i in range(p.rows):
                p.trial_y[i] = p.y[i] + reached * (scale - 1) * self.direction[i]
            self.effects.follow(p)
            p.evaluate(True)
            if curvature * scale * scale < limit and p.accepts(self.effects.gain(p)):
                p.take_trial()
                p.remember()
                curvature, reached = curvature * scale * scale, reached * scale
            else:
                memcpy(&p.covariance.state[0], &self.saved[0], saved_size)
