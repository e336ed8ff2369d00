"""Bayesian site selection (Park 2012, chapter III) for one set of responses y*.

The likelihood of the selected sites Z is p(y* | Z) = p(y*) p(Z | y*) / p(Z). So beside the factor
of y*, which changes only with θ, two small ones are kept: of Z given y*, and of Z alone. All are of
correlations, with τ²/σ² added to the diagonal. θ is the range, σ² and τ².
"""

import numpy as np

from libc.math cimport INFINITY, cbrt, exp, isfinite, log, log1p
from libc.string cimport memcpy, memmove
from scipy.linalg cimport cython_blas

from ..core.blas cimport blas_int, cholesky, dot, gemm, gemv, solve_lower
from ..core.coefficients cimport Coefficients
from ..core.correlation cimport Curve, fill_distances
from ..core.priors cimport FIXED, PriorTable, log_prior_of_log
from ..core.slicing cimport slice_step
from ..core.variates cimport Variates
from ..metropolis.target cimport Target
from ..metropolis.walker cimport Walker
from .subset cimport Subset

cdef enum:
    RANGE, VARIANCE, NOISE, PARAMETERS

cdef Py_ssize_t QUEUE = 32  # newcomers whitened at once, which is several times quicker


cdef class Factors:
    """All that depends on θ. A row of `crossed` is L⁻¹ times a selected site's correlations."""

    cdef double theta[PARAMETERS]
    cdef double ratio, log_jacobian
    cdef double[::1, :] root, whitened
    cdef double[:, ::1] crossed, own_gram, gram
    cdef Subset given, alone
    cdef double own_log_det, log_det

    def __init__(self, n, capacity, columns):
        self.root, self.whitened = np.zeros((n, n), order="F"), np.zeros((n, columns), order="F")
        self.crossed = np.zeros((capacity, n))
        self.own_gram, self.gram = np.zeros((2, columns, columns))
        self.given, self.alone = Subset(capacity, columns), Subset(capacity, columns)


cdef class Selection(Target):
    """`axes` and `data` (covariates, then the response) hold all the observations, by column.

    `responses` index them, in order. `chosen` lists the selected sites, up to `most`.
    The walker has the log range and the cube root of range · τ²/σ², which stays put along the ridge
    of σ² against range and has no long tail towards τ² = 0. If both variances are free, its moves
    keep σ² in proportion to the residual sum of squares, and their common scale is updated apart.
    """

    cdef Curve curve
    cdef Coefficients coefficients
    cdef PriorTable priors
    cdef Variates variates
    cdef readonly Walker walker
    cdef Factors first, second
    cdef void* now  # the two take turns, and pointers can be swapped without the GIL
    cdef void* trial
    cdef const double[:, ::1] axes, data
    cdef const Py_ssize_t[::1] responses
    cdef double[:, ::1] near, far, queued, trial_gram
    cdef double[::1] distances
    cdef Py_ssize_t[::1] chosen, newcomers
    cdef Py_ssize_t n, columns, most, waiting, moves, candidates
    cdef double log_rate, variance_per_square
    cdef readonly double likelihood  # after a sweep, as its rank-one changes left it
    cdef bint free_range, free_ratio, free_scale
    cdef readonly Py_ssize_t size
    cdef readonly bint growing

    def __init__(
        self, Curve curve not None, axes, data, responses, Coefficients coefficients not None,
        PriorTable priors not None, double rate, Py_ssize_t most, Py_ssize_t moves,
        Variates variates not None,
    ):
        self.n, self.columns = len(responses), coefficients.size + 1
        self.candidates = axes.shape[1] - self.n
        if (
            len(axes) < 1 or data.shape != (self.columns, axes.shape[1]) or self.n == 0
            or priors.size != PARAMETERS or not 0 <= most <= self.candidates
            or (np.diff(responses, prepend=-1, append=axes.shape[1]) <= 0).any()
        ):
            raise ValueError("the arrays' shapes disagree")
        self.curve, self.axes, self.data, self.responses = curve, axes, data, responses
        self.coefficients, self.priors, self.variates = coefficients, priors, variates
        self.log_rate, self.most, self.moves = log(rate), most, moves if most else 0
        self.free_range = priors.rows[RANGE].kind != FIXED
        self.free_ratio = priors.rows[VARIANCE].kind != FIXED or priors.rows[NOISE].kind != FIXED
        self.free_scale = priors.rows[VARIANCE].kind != FIXED and priors.rows[NOISE].kind != FIXED
        self.dimension = self.free_range + self.free_ratio
        self.walker = Walker(self.dimension)
        self.width = self.columns + PARAMETERS + most + self.dimension
        self.first = Factors(self.n, most + 1, self.columns)
        self.second = Factors(self.n, most + 1, self.columns)
        self.now, self.trial = <void*>self.first, <void*>self.second
        self.near = np.ascontiguousarray(axes[:, responses])
        self.far = np.zeros((len(axes), most + 1))
        self.chosen, self.newcomers = np.zeros(most + 1, np.intp), np.zeros(QUEUE, np.intp)
        self.queued, self.distances = np.zeros((QUEUE, self.n)), np.zeros(self.n + most)
        self.trial_gram, self.likelihood = np.zeros((self.columns, self.columns)), -INFINITY

    def locate(self, const double[::1] theta):
        if theta.shape[0] != PARAMETERS:
            raise ValueError("theta has the wrong length")
        point = log(theta[RANGE]), cbrt(theta[NOISE] / theta[VARIANCE] * theta[RANGE])
        return np.array(point)[[self.free_range, self.free_ratio]]

    def resume(self, const Py_ssize_t[::1] chosen, bint growing, double variance):
        """Start from the walker's point and these observations. False if that is impossible."""
        rows = np.asarray(chosen)
        others = np.setdiff1d(rows[(0 <= rows) & (rows < self.axes.shape[1])], self.responses)
        if not len(others) == len(rows) <= self.most:
            return False
        self.size, self.growing = len(rows), growing
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.size):
                self.place(j, chosen[j])
            self.likelihood = -INFINITY
            if self.factorise(<Factors>self.now, &self.walker.point[0]):
                self.likelihood = self.rescale(<Factors>self.now, variance)
        return isfinite(self.likelihood)

    def advance(self, double[:, ::1] out, Py_ssize_t repeats):
        """Write γ, θ, m, the selected sites and the walker's point in each row.

        Return how many rows were done.
        """
        cdef Py_ssize_t _repeat, done = 0
        if out.shape[1] != self.width or not isfinite(self.likelihood):
            raise ValueError("out has the wrong width, or the chain has not been started")
        with nogil:
            while done < out.shape[0] and isfinite(self.likelihood):
                for _repeat in range(repeats):
                    if isfinite(self.likelihood):
                        self.sweep()
                self.record(&out[done, 0], self.variates)
                done += isfinite(self.likelihood)
        return done

    cdef void sweep(self) noexcept nogil:
        cdef Py_ssize_t left
        cdef double log_variance, variance = (<Factors>self.now).theta[VARIANCE]
        cdef double density = self.rescale(<Factors>self.now, variance)
        self.variance_per_square = variance / self.squares(<Factors>self.now)
        self.walker.update(self, density, 1, self.variates)
        if self.free_scale:
            log_variance = log((<Factors>self.now).theta[VARIANCE])
            log_variance = slice_step(scale_density, <void*>self, log_variance, 3, self.variates)
            self.rescale(<Factors>self.now, exp(log_variance))
        self.likelihood, self.waiting = self.score(<Factors>self.now), 0
        if self.moves:
            for left in range(self.moves, 0, -1):
                self.move(<Factors>self.now, left)
            # Afresh, so that rounding neither builds up nor depends on the chain's past.
            if not self.factorise_selected(<Factors>self.now):
                self.likelihood = -INFINITY

    cdef void record(self, double* row, Variates variates) noexcept nogil:
        cdef Py_ssize_t j, p = self.columns - 1
        self.score(<Factors>self.now)
        self.coefficients.draw(variates)
        memcpy(row, &self.coefficients.values[0], p * sizeof(double))
        memcpy(row + p, (<Factors>self.now).theta, PARAMETERS * sizeof(double))
        row += p + PARAMETERS
        row[0] = self.size
        for j in range(self.most):
            row[1 + j] = self.chosen[j] if j < self.size else -1
        memcpy(row + 1 + self.most, &self.walker.point[0], self.dimension * sizeof(double))

    cdef double score(self, Factors f) noexcept nogil:
        return self.log_likelihood(f, f.log_det, &f.gram[0, 0])

    cdef double log_likelihood(self, Factors f, double log_det, const double* gram) noexcept nogil:
        """log p(y* | Z, θ) with the coefficients integrated out, up to a constant."""
        cdef double variance = f.theta[VARIANCE]
        log_det += self.n * log(variance)
        return self.coefficients.integrate(gram, variance) - 0.5 * log_det

    # Moves of θ

    cdef double evaluate(self, const double* point) noexcept nogil:
        if not self.factorise(<Factors>self.trial, point):
            return -INFINITY
        return self.rescale(
            <Factors>self.trial, self.variance_per_square * self.squares(<Factors>self.trial)
        )

    cdef void accept(self) noexcept nogil:
        self.now, self.trial = self.trial, self.now

    cdef double squares(self, Factors f) noexcept nogil:
        self.coefficients.integrate(&f.gram[0, 0], self.priors.rows[VARIANCE].typical)
        return self.coefficients.squares

    cdef double rescale(self, Factors f, double variance) noexcept nogil:
        """Set σ², to this unless the ratio settles it, and τ². Return the log posterior density."""
        cdef Py_ssize_t j
        cdef double density = f.log_jacobian
        f.theta[VARIANCE], f.theta[NOISE] = variance, f.ratio * variance
        if not self.free_scale:
            f.theta[VARIANCE] = self.priors.rows[VARIANCE].a
            f.theta[NOISE] = self.priors.rows[NOISE].a
            if self.priors.rows[NOISE].kind != FIXED:
                f.theta[NOISE] = f.ratio * f.theta[VARIANCE]
            elif self.free_ratio:
                f.theta[VARIANCE] = f.theta[NOISE] / f.ratio
        for j in range(PARAMETERS):
            if self.priors.rows[j].kind != FIXED:
                density += log_prior_of_log(&self.priors.rows[j], f.theta[j])
        return density + self.score(f) if isfinite(density) else -INFINITY

    cdef bint factorise(self, Factors f, const double* point) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        f.theta[RANGE] = exp(point[0]) if self.free_range else self.priors.rows[RANGE].a
        f.ratio, f.log_jacobian = self.priors.rows[NOISE].a / self.priors.rows[VARIANCE].a, 0
        if self.free_ratio:
            point += self.free_range
            f.ratio, f.log_jacobian = point[0] ** 3 / f.theta[RANGE], -log(point[0])
        if not (0 < f.ratio < INFINITY and 0 < f.theta[RANGE] < INFINITY):
            return False
        self.evaluations += 1
        for j in range(n):
            self.correlate(f, self.responses[j], &self.near[0, j], n, n - j, &f.root[j, j])
            f.root[j, j] += f.ratio
            for i in range(self.columns):
                f.whitened[j, i] = self.data[i, self.responses[j]]
        if not cholesky(n, &f.root[0, 0]):
            return False
        solve_lower(n, self.columns, &f.root[0, 0], &f.whitened[0, 0], n)
        gemm(
            True, self.columns, self.columns, n,
            1, &f.whitened[0, 0], &f.whitened[0, 0], 0, &f.own_gram[0, 0],
        )
        f.own_log_det = 0
        for j in range(n):
            f.own_log_det += 2 * log(f.root[j, j])
        return self.factorise_selected(f)

    cdef void correlate(
        self, Factors f, Py_ssize_t site, const double* others, Py_ssize_t stride,
        Py_ssize_t count, double* out,
    ) noexcept nogil:
        cdef Py_ssize_t i
        fill_distances(
            count, self.axes.shape[0], others, stride, &self.axes[0, site], self.axes.shape[1],
            &self.distances[0],
        )
        self.curve.fill(count, &self.distances[0], f.theta[RANGE], out)
        for i in range(count):  # subnormal products would stall the factorisation
            out[i] = 0 if out[i] < 1e-30 else out[i]

    cdef void cross(
        self, Factors f, const Py_ssize_t* sites, Py_ssize_t count, double* out
    ) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        for j in range(count):
            self.correlate(f, sites[j], &self.near[0, 0], n, n, out + j * n)
        solve_lower(n, count, &f.root[0, 0], out, n)

    cdef void fill_rows(self, Factors f, Py_ssize_t j) noexcept nogil:
        """Selected site j's covariances with itself and those before, and its data."""
        cdef Py_ssize_t i, site = self.chosen[j]
        self.correlate(f, site, &self.far[0, 0], self.most + 1, j + 1, &f.alone.factor[j, 0])
        f.alone.factor[j, j] += f.ratio
        memcpy(&f.given.factor[j, 0], &f.alone.factor[j, 0], (j + 1) * sizeof(double))
        for i in range(self.columns):
            f.alone.whitened[j, i] = f.given.whitened[j, i] = self.data[i, site]

    cdef bint factorise_selected(self, Factors f) noexcept nogil:
        cdef Py_ssize_t j
        cdef blas_int m = self.size, n = self.n, stride = self.most + 1
        cdef double less = -1, unit = 1
        self.cross(f, &self.chosen[0], m, &f.crossed[0, 0])
        for j in range(m):
            self.fill_rows(f, j)
        if m:
            cython_blas.dsyrk(
                "U", "T", &m, &n, &less, &f.crossed[0, 0], &n, &unit, &f.given.factor[0, 0], &stride
            )
            gemm(
                True, self.columns, m, n,
                -1, &f.whitened[0, 0], &f.crossed[0, 0], 1, &f.given.whitened[0, 0],
            )
        if not (f.given.factorise(m) and f.alone.factorise(m)):
            return False
        memcpy(&f.gram[0, 0], &f.own_gram[0, 0], self.columns * self.columns * sizeof(double))
        f.log_det = f.own_log_det + f.given.add_to(1, &f.gram[0, 0])
        f.log_det += f.alone.add_to(-1, &f.gram[0, 0])
        return True

    # Moves of Z

    cdef void move(self, Factors f, Py_ssize_t left) noexcept nogil:
        """A birth, death or exchange. Births follow births, and deaths deaths, until one fails.

        That keeps the posterior invariant (Gagnon and Doucet 2021), and m drifts less idly.
        """
        cdef Py_ssize_t m = self.size, leaver = 0
        cdef bint exchanges = self.variates.uniform() < 1.0 / 3, accepted = False
        cdef bint joins = exchanges or self.growing, leaves = exchanges or not self.growing
        cdef double likelihood, odds = 0, log_det = f.log_det
        cdef double* gram = &self.trial_gram[0, 0]
        memcpy(gram, &f.gram[0, 0], self.columns * self.columns * sizeof(double))
        if (m > 0 if leaves else m < self.most) and (not joins or self.admit(f, left)):
            if joins:
                log_det += f.given.append(f.given.factor[m, m], 1, gram)
                log_det += f.alone.append(f.alone.factor[m, m], -1, gram)
            if leaves:
                leaver = <Py_ssize_t>(m * self.variates.uniform())
                log_det += f.given.without(leaver, 1, gram) + f.alone.without(leaver, -1, gram)
            if not exchanges:  # λ/m from the prior and N/m from the proposal, at the larger m
                odds = self.log_rate + log(self.candidates) - 2 * log(m + joins)
                odds = odds if joins else -odds
            likelihood = self.log_likelihood(f, log_det, gram)
            accepted = log1p(-self.variates.uniform()) < likelihood - self.likelihood + odds
        if not accepted:
            f.given.size = f.alone.size = m
            self.growing = self.growing if exchanges else not self.growing
            return
        self.size, self.likelihood, f.log_det = m + joins, likelihood, log_det
        memcpy(&f.gram[0, 0], gram, self.columns * self.columns * sizeof(double))
        if leaves:
            self.dismiss(f, leaver)

    cdef bint admit(self, Factors f, Py_ssize_t left) noexcept nogil:
        """Put a random candidate after the selected sites, unless it is one of them."""
        cdef Py_ssize_t j, m = self.size, n = self.n
        cdef double* own = &f.crossed[m, 0]
        if self.waiting == 0:
            self.waiting = min(QUEUE, (2 * left + 2) // 3)
            for j in range(self.waiting):
                self.newcomers[j] = self.candidate(self.candidates * self.variates.uniform())
            self.cross(f, &self.newcomers[0], self.waiting, &self.queued[0, 0])
        self.waiting -= 1
        for j in range(m):
            if self.chosen[j] == self.newcomers[self.waiting]:
                return False
        self.place(m, self.newcomers[self.waiting])
        self.fill_rows(f, m)
        memcpy(own, &self.queued[self.waiting, 0], n * sizeof(double))
        gemv(True, n, m + 1, &f.crossed[0, 0], own, &self.distances[0])
        for j in range(m + 1):
            f.given.factor[m, j] -= self.distances[j]
        for j in range(self.columns):
            f.given.whitened[m, j] -= dot(n, own, &f.whitened[0, j])
        return True

    cdef Py_ssize_t candidate(self, double position) noexcept nogil:
        """The observation at this position among those that are not responses."""
        cdef Py_ssize_t j = 0, site = <Py_ssize_t>position
        while j < self.n and self.responses[j] <= site:
            j, site = j + 1, site + 1
        return site

    cdef void place(self, Py_ssize_t j, Py_ssize_t site) noexcept nogil:
        cdef Py_ssize_t axis
        self.chosen[j] = site
        for axis in range(self.axes.shape[0]):
            self.far[axis, j] = self.axes[axis, site]

    cdef void dismiss(self, Factors f, Py_ssize_t leaver) noexcept nogil:
        cdef Py_ssize_t j
        cdef double* row = &f.crossed[leaver, 0]
        self.size -= 1
        f.given.remove(leaver)
        f.alone.remove(leaver)
        memmove(row, row + self.n, (self.size - leaver) * self.n * sizeof(double))
        for j in range(leaver, self.size):
            self.place(j, self.chosen[j + 1])


cdef double scale_density(double x, void* context) noexcept nogil:
    return (<Selection>context).rescale(<Factors>(<Selection>context).now, exp(x))
