"""The Gaussian-process posterior with the coefficients θ and the processes β integrated out.

y ~ N(Xθ + Zu, Σ), where u is any group effects and Σ = σε² I + Σₖ σₖ² Dₖ Rₖ Dₖ.
"""

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, M_PI, NAN, exp, hypot, isfinite, log, sqrt
from libc.string cimport memcpy, memset

from ..core.blas cimport axpy, cholesky, dot, solve_lower
from ..core.correlation cimport add_weighted
from ..core.priors cimport FIXED, Prior, coef_precision
from ..core.process cimport VARIANCE, Process, Processes
from ..core.variates cimport Variates
from ..metropolis.coordinates cimport Coordinates
from ..metropolis.target cimport Target
from .groups cimport Groups
from .slots cimport Slots

cdef extern from "gp/small_cholesky.h" nogil:
    const int LARGEST_STRIPPED, STRIP
    bint small_cholesky(Py_ssize_t n, double* a, double* work)
    void small_solve(Py_ssize_t n, const double* work, Py_ssize_t count, double* vectors)

cdef double LOG_2PI = log(2 * M_PI)


cdef class Marginal(Target):
    """The part that does not depend on how Σ is factorised. `data` is [X y Z], or [X y] to
    leave any groups out.

    With Σ = L Lᵀ and prior precisions P, the free θ solve a least-squares problem,

        [ L⁻¹X   L⁻¹y ]
        [ √P     √P m ]  =  [Q  residual] [T  t; 0  1],

    and each evaluation leaves [T t] in `triangle`. Then θ | y ~ N(T⁻¹t, (TᵀT)⁻¹).
    Working on X and not XᵀX keeps covariates such as map coordinates accurate.
    """

    def __init__(self, const double[::1, :] data, Slots slots not None):
        self.data, self.slots, self.n = data, slots, data.shape[0]
        self.q, self.p, self.width = slots.q, slots.p, slots.width
        self.columns = data.shape[1]
        if self.columns - self.q - 1 not in (0, slots.group_effect.shape[0]) or self.n < self.q:
            raise ValueError("the arrays' shapes disagree")
        self.groups = Groups(slots) if self.columns > self.q + 1 else None
        free = [j for j in range(self.q) if self.coef_prior(j).kind != FIXED]
        self.free_coefs, self.n_free = np.array([*free, self.q], np.intp), len(free)  # and then y
        self.coordinates = Coordinates(
            slots.priors, slots.variances, slots.others, slots.directions
        )
        self.dimension = self.coordinates.dimension
        self.values = np.array([slots.priors.rows[i].a for i in range(self.width)])
        self.current_values = self.values.copy()
        self.whitened = np.zeros((self.n, self.columns), order="F")
        self.triangle = np.zeros((self.n_free + 1, self.n_free + 1))
        self.current_triangle = self.triangle.copy()

    cdef Prior* coef_prior(self, Py_ssize_t column) noexcept nogil:
        return &self.slots.priors.rows[self.slots.coef[column]]

    cdef void take(self, const double* values) noexcept nogil:
        """Copy a row's variances and ranges."""
        cdef Py_ssize_t i
        for i in range(self.slots.covariance.shape[0]):
            self.values[self.slots.covariance[i]] = values[self.slots.covariance[i]]

    cdef double whiten(self) noexcept nogil:
        """Put L⁻¹ `data` in `whitened`. Return log|Σ|, or NaN if Σ is singular."""
        return NAN

    cdef bint regress(self) noexcept nogil:
        """Set `log_determinant`, `triangle` and the residual `squares` as if P were zero."""
        cdef Py_ssize_t a, b, i, j, n = self.whitened.shape[0]  # a root of Σ⁻¹ may be taller
        cdef double norm
        cdef double* column
        cdef double* later
        cdef double* residual = &self.whitened[0, self.q]
        self.evaluations += 1
        self.log_determinant = self.whiten()
        if not isfinite(self.log_determinant):
            return False
        if self.columns > self.q + 1:
            self.groups.gather(n, &self.whitened[0, 0])
        for j in range(self.q):
            if self.coef_prior(j).kind == FIXED:
                axpy(n, -self.coef_prior(j).a, &self.whitened[0, j], residual)
        for a in range(self.n_free):  # modified Gram-Schmidt
            column = &self.whitened[0, self.free_coefs[a]]
            self.triangle[a, a] = sqrt(dot(n, column, column))
            norm = 1 / self.triangle[a, a]
            for i in range(n):
                column[i] *= norm
            for b in range(a + 1, self.n_free + 1):
                later = &self.whitened[0, self.free_coefs[b]]
                self.triangle[a, b] = dot(n, column, later)
                axpy(n, -self.triangle[a, b], column, later)
        self.squares = dot(n, residual, residual)
        return isfinite(self.squares) and (self.groups is None or self.remove_groups())

    cdef bint remove_groups(self) noexcept nogil:
        cdef Py_ssize_t j, last = self.n_free, size = self.groups.size
        cdef double* cross = &self.groups.cross[0, 0]
        for j in range(self.q):
            if self.coef_prior(j).kind == FIXED:
                axpy(size, -self.coef_prior(j).a, cross + j * size, cross + self.q * size)
                memset(cross + j * size, 0, size * sizeof(double))
        self.log_determinant += self.groups.eliminate(&self.values[0])
        self.triangle[last, last] = sqrt(self.squares)
        if not self.groups.downdate(last + 1, &self.free_coefs[0], &self.triangle[0, 0]):
            return False
        self.squares = self.triangle[last, last] ** 2
        return isfinite(self.log_determinant)

    cdef void rescale(self, double log_scale) noexcept nogil:
        """What `regress` would have given for Σ times this scale."""
        cdef Py_ssize_t a, b
        cdef double shrink = exp(-0.5 * log_scale)
        self.log_determinant += self.n * log_scale
        self.squares *= shrink * shrink
        if self.groups is not None:
            self.groups.sd_scale = 1 / shrink
        for a in range(self.n_free):
            for b in range(a, self.n_free + 1):
                self.triangle[a, b] *= shrink

    cdef double integrate(self) noexcept nogil:
        """Rotate the priors' rows into `triangle`, and return the log likelihood."""
        cdef Py_ssize_t a, b, c, last = self.n_free
        cdef double precision, length, cosine, sine, upper
        cdef double total = self.log_determinant + self.squares + self.n * LOG_2PI
        cdef double* row = &self.triangle[last, 0]
        cdef Prior* prior
        for a in range(last):
            prior = self.coef_prior(self.free_coefs[a])
            precision = coef_precision(prior, &self.values[0])
            if precision > 0:
                memset(row, 0, last * sizeof(double))
                row[a] = sqrt(precision)
                row[last] = row[a] * prior.a
                for b in range(a, last):
                    length = hypot(self.triangle[b, b], row[b])
                    cosine, sine = self.triangle[b, b] / length, row[b] / length
                    for c in range(b, last + 1):
                        upper = self.triangle[b, c]
                        self.triangle[b, c] = cosine * upper + sine * row[c]
                        row[c] = cosine * row[c] - sine * upper
                total += row[last] * row[last] - log(precision)
            else:
                total -= LOG_2PI
            total += 2 * log(self.triangle[a, a])
        return -0.5 * total if isfinite(total) else -INFINITY

    cdef double evaluate(self, const double* u) noexcept nogil:
        cdef double log_scale, total = self.coordinates.place(u, &self.values[0])
        if not (isfinite(total) and self.regress()):
            return -INFINITY
        if self.coordinates.has_scale:
            log_scale = self.best_log_scale() + u[0] * self.log_scale_error()
            total += self.coordinates.apply_scale(log_scale, &self.values[0])
            self.rescale(log_scale)
        return total + self.integrate() if isfinite(total) else -INFINITY

    # Given all else, the common scale of the variances has about this estimate and standard error.

    cdef double best_log_scale(self) noexcept nogil:
        return log(self.squares / (self.n - self.n_free))

    cdef double log_scale_error(self) noexcept nogil:
        return sqrt(2.0 / (self.n - self.n_free))

    def locate(self, const double[::1] values):
        u = self.coordinates.locate(values)
        if self.coordinates.has_scale:
            if self.log_likelihood(values) == -INFINITY:
                u[0] = NAN
            else:
                u[0] = -self.best_log_scale() / self.log_scale_error()
        return u

    cdef void accept(self) noexcept nogil:
        cdef Py_ssize_t side = self.n_free + 1
        memcpy(&self.current_values[0], &self.values[0], self.width * sizeof(double))
        memcpy(&self.current_triangle[0, 0], &self.triangle[0, 0], side * side * sizeof(double))
        if self.groups is not None:
            self.groups.accept()

    cdef void record(self, double* row, Variates variates) noexcept nogil:
        cdef Py_ssize_t a, b
        cdef double value
        cdef const Py_ssize_t* coef = &self.slots.coef[0] if self.q else NULL
        memcpy(row, &self.current_values[0], self.width * sizeof(double))
        # θ = T⁻¹(t + z)
        for a in range(self.n_free - 1, -1, -1):
            value = self.current_triangle[a, self.n_free] + variates.normal()
            for b in range(a + 1, self.n_free):
                value -= self.current_triangle[a, b] * row[coef[self.free_coefs[b]]]
            row[coef[self.free_coefs[a]]] = value / self.current_triangle[a, a]
        if self.groups is not None:
            self.groups.record(row, variates)

    cdef bint move_to(self, const double* values) noexcept nogil:
        """Make these variances and ranges the current point; false if Σ is singular there."""
        self.take(values)
        if not self.regress() or self.integrate() == -INFINITY:
            return False
        self.accept()
        return True

    def log_likelihood(self, const double[::1] values):
        """log p(y | variances, ranges) at a row of parameters, or −∞ if Σ is singular."""
        if values.shape[0] != self.width:
            raise ValueError("values has the wrong length")
        cdef double result
        self.take(&values[0])
        with nogil:
            result = self.integrate() if self.regress() else -INFINITY
        return result


cdef class DiagonalMarginal(Marginal):
    """At most one process, of fixed range, in the eigenbasis of D R D: O(n) for each evaluation."""

    cdef const double[::1] eigenvalues
    cdef double[::1] scales

    def __init__(self, data, slots, const double[::1] eigenvalues):
        super().__init__(data, slots)
        if self.p > 1 or eigenvalues.shape[0] != self.n:
            raise ValueError("the arrays' shapes disagree")
        self.eigenvalues, self.scales = eigenvalues, np.empty(self.n)

    cdef double whiten(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        cdef double variance = self.values[self.slots.variance[0]] if self.p else 0
        cdef double noise = self.values[self.slots.noise_variance], product = 1, total = 0
        cdef double* scales = &self.scales[0]
        cdef const double* eigenvalues = &self.eigenvalues[0]
        cdef const double* source
        cdef double* column
        for i in range(n):
            scales[i] = 1 / sqrt(noise + variance * eigenvalues[i])
        for i in range(n):  # one logarithm for many factors
            product *= scales[i]
            if not 1e-100 < product < 1e100:
                total += log(product)
                product = 1
        for j in range(self.columns):
            source, column = &self.data[0, j], &self.whitened[0, j]
            for i in range(n):
                column[i] = source[i] * scales[i]
        return -2 * (total + log(product))


cdef class DenseMarginal(Marginal):
    """Any processes: one Cholesky factorisation, left in `factor`, for each evaluation.

    `sites` has each one's axes or, which is quicker if they never change, its packed distances.
    """

    def __init__(self, data, slots, processes, sites, const double[:, ::1] loadings):
        super().__init__(data, slots)
        cdef Py_ssize_t k
        cdef const double[::1] flat
        n = self.n
        if {len(processes), len(sites), len(loadings)} != {self.p} or loadings.shape[1] != n:
            raise ValueError("the arrays' shapes disagree")
        self.processes, self.loadings = Processes(processes, self.width), loadings
        self.is_packed = np.array([own.ndim == 1 for own in sites], np.intp)
        self.keep_alive = [np.ascontiguousarray(own).ravel() for own in sites]
        self.sites = <const double**>PyMem_Calloc(self.p + 1, sizeof(double*))
        if self.sites == NULL:
            raise MemoryError
        for k, process in enumerate(processes):
            may_pack = self.is_packed[k] and not (process.moves or process.timed)
            shape = (n * (n + 1) // 2,) if may_pack else (process.axes + process.timed, n)
            if sites[k].shape != shape:
                raise ValueError("the arrays' shapes disagree")
            flat = self.keep_alive[k]
            self.sites[k] = &flat[0]
        self.factor = np.zeros((n, n), order="F")
        self.work, self.moved = np.empty((3, n)), np.empty((self.p, 4 * n))
        self.is_small = n <= LARGEST_STRIPPED
        self.strips = np.zeros((n + 2 * STRIP) ** 2 if self.is_small else 1)

    def __dealloc__(self):
        PyMem_Free(self.sites)

    cdef void add_column(self, Process process, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t n = self.n
        cdef const double* sites = &self.moved[k, 0] if process.moves else self.sites[k]
        cdef double* correlation = &self.work[2, 0]
        if process.moves and j == 0:
            process.stretch(n, self.sites[k], n, &self.moved[k, 0])
        if self.is_packed[k]:
            process.correlate(n - j, sites + j * n - j * (j - 1) // 2, NULL, NULL, correlation)
        else:
            process.correlate_sites(
                n - j, sites + j, n, sites + j, n, &self.work[0, 0], correlation
            )
        add_weighted(
            n - j, process.values[VARIANCE] * self.loadings[k, j], &self.loadings[k, j],
            correlation, &self.factor[j, j],
        )

    cdef double factorise(self) noexcept nogil:
        """Return log|Σ|, or NaN if Σ is singular."""
        cdef Py_ssize_t j, k, n = self.n
        cdef double total = 0, product = 1
        if not self.processes.prepare(&self.values[0]):
            return NAN
        for j in range(n):
            memset(&self.factor[j, j], 0, (n - j) * sizeof(double))
            for k in range(self.p):
                self.add_column(<Process>self.processes.items[k], k, j)
            self.factor[j, j] += self.values[self.slots.noise_variance]
        if not (
            small_cholesky(n, &self.factor[0, 0], &self.strips[0]) if self.is_small
            else cholesky(n, &self.factor[0, 0])
        ):
            return NAN
        for j in range(n):  # one logarithm for many factors
            product *= self.factor[j, j]
            if not 1e-100 < product < 1e100:
                total += log(product)
                product = 1
        return 2 * (total + log(product))

    cdef double whiten(self) noexcept nogil:
        cdef double log_determinant = self.factorise()
        if isfinite(log_determinant):
            memcpy(&self.whitened[0, 0], &self.data[0, 0], self.n * self.columns * sizeof(double))
            if self.is_small:
                small_solve(self.n, &self.strips[0], self.columns, &self.whitened[0, 0])
            else:
                solve_lower(self.n, self.columns, &self.factor[0, 0], &self.whitened[0, 0], self.n)
        return log_determinant
