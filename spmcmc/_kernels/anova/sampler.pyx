"""The spatial ANOVA, with its baseline integrated out. Nothing here depends on n.

The effects θ are vectors of r coefficients, in runs that each share a K. The data see only a few
contrasts u = (B ⊗ I) θ, whose prior covariance is Σ = Σₘ BₘBₘᵀ ⊗ Kₘ. So one joint draw of θ is a
draw of u, and then of θ given u, which costs far less than factorising θ's own precision.
"""

import numpy as np

from libc.math cimport NAN, exp, isfinite, log
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsymv
from scipy.linalg.cython_lapack cimport dpotri

from ..core.blas cimport (
    axpy, blas_int, cholesky, cholesky_solve, dot, gemm, gemv, quadratic_form,
    solve_lower, solve_lower_transposed, symv, syrk,
)
from ..core.priors cimport PriorTable, draw_variance
from ..core.variates cimport Variates
from ..covariance.structures cimport Covariance

# Of the size of rounding. It keeps Σ definite when one K is negligible beside another.
cdef double JITTER = 1e-13
cdef Py_ssize_t SMALL_PIECE = 32  # rows of Σ, up to which factorising again costs next to nothing
cdef int SMALL_STEPS = 2
cdef double WIDEST_STEP = 5  # in a log variance


cdef bint are_bounds(bounds, Py_ssize_t end):
    return len(bounds) > 1 and bounds[0] == 0 and bounds[len(bounds) - 1] == end and (
        np.diff(bounds).min() > 0
    )


cdef class EffectsPrior:
    """The prior of u and of θ given u, at the current value of each K.

    `loadings` is B, whose columns from `runs[m]` to `runs[m + 1]` share `covariances[m]`. Σ is
    factorised a piece at a time: `clusters` bounds runs of contrasts, and `stretches` runs of basis
    functions, that are independent of the others.
    """

    cdef readonly Py_ssize_t r, q, vectors, count
    cdef list covariances
    cdef void** pointers  # to the same, for use without the GIL
    cdef const double[:, ::1] loadings
    cdef const double[:, :, ::1] products
    cdef const Py_ssize_t[::1] runs, clusters, stretches
    cdef double[:, ::1] roots, matrices  # of each K, its stretches end to end
    cdef double[::1] factors, scratch, gap, part, product
    cdef Py_ssize_t widest

    def __init__(self, covariances, loadings, runs, clusters, stretches):
        cdef Covariance covariance
        cdef Py_ssize_t m
        self.covariances, self.count = list(covariances), len(covariances)
        self.q, self.vectors = loadings.shape
        self.r = self.covariances[0].size
        if not (
            len(runs) == self.count + 1 and are_bounds(runs, self.vectors)
            and are_bounds(clusters, self.q) and are_bounds(stretches, self.r)
        ):
            raise ValueError("the arrays' shapes disagree")
        self.pointers = <void**>malloc(self.count * sizeof(void*))
        if self.pointers == NULL:
            raise MemoryError
        for m in range(self.count):
            covariance = <Covariance?>self.covariances[m]
            if covariance.size != self.r or not (
                len(stretches) == 2 or np.array_equal(covariance.parts, stretches)
            ):
                raise ValueError("the arrays' shapes disagree")
            covariance.share(runs[m + 1] - runs[m])
            self.pointers[m] = <void*>covariance
        self.loadings, self.runs, self.clusters = loadings, runs, clusters
        self.stretches = stretches
        self.products = np.array([b @ b.T for b in np.split(loadings, runs[1:self.count], axis=1)])
        widths, sizes = np.diff(clusters), np.diff(stretches)
        self.roots, self.matrices = np.zeros((2, self.count, sizes @ sizes))
        self.factors = np.zeros((widths @ widths) * (sizes @ sizes))
        self.widest = widths.max()
        self.scratch = np.zeros((widths.max() * sizes.max()) ** 2)
        self.gap = np.zeros(self.q * self.r)
        self.part, self.product = np.zeros((2, self.r))

    def __dealloc__(self):
        free(self.pointers)

    cdef bint factorise(self) noexcept nogil:
        cdef Py_ssize_t b, c, m, n, size, at = 0
        cdef double* factor = &self.factors[0]
        for b in range(self.stretches.shape[0] - 1):
            n = self.stretches[b + 1] - self.stretches[b]
            for m in range(self.count):
                if not (<Covariance>self.pointers[m]).square_root(
                    self.stretches[b], n, &self.roots[m, at]
                ):
                    return False
                syrk(True, n, &self.roots[m, at], &self.matrices[m, at])
                mirror(n, &self.matrices[m, at])
            for c in range(self.clusters.shape[0] - 1):
                size = n * (self.clusters[c + 1] - self.clusters[c])
                self.fill(c, n, at, factor)
                if not cholesky(size, factor):
                    return False
                factor += size * size
            at += n * n
        return True

    cdef void fill(self, Py_ssize_t c, Py_ssize_t n, Py_ssize_t at, double* out) noexcept nogil:
        """The piece of Σ for one cluster, and for the stretch of n that starts `at`."""
        cdef Py_ssize_t i, j, k, m, first = self.clusters[c], width = self.clusters[c + 1] - first
        cdef Py_ssize_t size = n * width
        cdef double weight
        memset(out, 0, size * size * sizeof(double))
        for m in range(self.count):
            for j in range(width):
                for i in range(j, width):
                    weight = self.products[m, first + i, first + j]
                    for k in range(n if weight != 0 else 0):
                        axpy(n, weight, &self.matrices[m, at + k * n], out + (j*n + k) * size + i*n)
        for k in range(size):
            out[k * (size + 1)] *= 1 + JITTER

    cdef void move_variances(self, const double* u, Variates variates) noexcept nogil:
        """Metropolis steps for small blocks' variances given u, which keep the factors up to date.

        Most of θ is hidden from the data. Given all of it, a variance is held by its own draws.
        """
        cdef Py_ssize_t b, c, m, n, at = 0
        cdef double* factor = &self.factors[0]
        cdef double height
        cdef int _step
        for b in range(self.stretches.shape[0] - 1):
            n = self.stretches[b + 1] - self.stretches[b]
            if n * self.widest <= SMALL_PIECE:
                height = self.height(b, at, u, NULL)
                for _step in range(SMALL_STEPS):
                    for m in range(self.count):
                        height = self.move_variance(m, b, at, u, height, variates)
                self.height(b, at, u, factor)
            for c in range(self.clusters.shape[0] - 1):
                factor += (n * (self.clusters[c + 1] - self.clusters[c])) ** 2
            at += n * n

    cdef double move_variance(
        self, Py_ssize_t m, Py_ssize_t b, Py_ssize_t at, const double* u, double height,
        Variates variates,
    ) noexcept nogil:
        cdef void* own = self.pointers[m]
        cdef Py_ssize_t j, n = self.stretches[b + 1] - self.stretches[b]
        if (<Covariance>own).parts.shape[0] != self.stretches.shape[0]:
            return height
        cdef double step = WIDEST_STEP * (2 * variates.uniform() - 1) * variates.uniform()
        cdef double trial, ratio = exp(step), root = exp(0.5 * step)
        cdef double before = (<Covariance>own).state[b]
        cdef double gain = (<Covariance>own).propose(b, False, step) + 0.5 * n * step
        if isfinite(gain):
            for j in range(at, at + n * n):
                self.matrices[m, j] *= ratio
            trial = self.height(b, at, u, NULL)
            if -variates.exponential() < gain + trial - height:
                for j in range(at, at + n * n):
                    self.roots[m, j] *= root
                (<Covariance>own).refresh()
                return trial
            for j in range(at, at + n * n):
                self.matrices[m, j] /= ratio
        (<Covariance>own).state[b] = before
        return height

    cdef double height(
        self, Py_ssize_t b, Py_ssize_t at, const double* u, double* kept
    ) noexcept nogil:
        """The log prior of one stretch of u. Its factors are left in `kept`, if that is given."""
        cdef Py_ssize_t c, j, size, start = self.stretches[b], n = self.stretches[b + 1] - start
        cdef double* factor = kept if kept else &self.scratch[0]
        cdef double* scores = &self.gap[0]
        cdef double total = 0
        for c in range(self.clusters.shape[0] - 1):
            size = n * (self.clusters[c + 1] - self.clusters[c])
            self.fill(c, n, at, factor)
            if not cholesky(size, factor):
                return NAN
            for j in range(size):
                scores[j] = u[(self.clusters[c] + j // n) * self.r + start + j % n]
                total -= log(factor[j * (size + 1)])
            solve_lower(size, 1, factor, scores, size)
            total -= 0.5 * dot(size, scores, scores)
            factor += size * size if kept else 0
        return total

    cdef void add_precision(self, double* total, Py_ssize_t stride) noexcept nogil:
        """Add Σ⁻¹ to a lower triangle."""
        cdef Py_ssize_t b, c, i, j, k, n, skip, width, corner
        cdef blas_int size, info = 0
        cdef double* factor = &self.factors[0]
        cdef double* piece = &self.scratch[0]
        for b in range(self.stretches.shape[0] - 1):
            n = self.stretches[b + 1] - self.stretches[b]
            for c in range(self.clusters.shape[0] - 1):
                width = self.clusters[c + 1] - self.clusters[c]
                size, corner = n * width, self.clusters[c] * self.r + self.stretches[b]
                memcpy(piece, factor, n * width * size * sizeof(double))
                dpotri("L", &size, piece, &size, &info)
                for j in range(width):
                    for k in range(n):
                        for i in range(j, width):
                            skip = k if i == j else 0
                            axpy(
                                n - skip, 1, piece + (j * n + k) * size + i * n + skip,
                                total + (corner + j*self.r + k) * stride + corner + i*self.r + skip,
                            )
                factor += n * width * size

    cdef void draw(self, const double* u, double* theta, Variates variates) noexcept nogil:
        # θ = θ₀ + K Bᵀ Σ⁻¹ (u − B θ₀), with θ₀ from the prior
        cdef Py_ssize_t b, c, e, j, m, n, start, size, at = 0, r = self.r
        cdef double* factor = &self.factors[0]
        cdef double* gap = &self.gap[0]
        cdef double* part = &self.part[0]
        for b in range(self.stretches.shape[0] - 1):
            start, n = self.stretches[b], self.stretches[b + 1] - self.stretches[b]
            for j in range(self.q):
                memcpy(gap + j * n, u + j * r + start, n * sizeof(double))
            for m in range(self.count):
                for e in range(self.runs[m], self.runs[m + 1]):
                    for j in range(n):
                        part[j] = variates.normal()
                    gemv(True, n, n, &self.roots[m, at], part, theta + e * r + start)
                    for j in range(self.q):
                        axpy(n, -self.loadings[j, e], theta + e * r + start, gap + j * n)
            for c in range(self.clusters.shape[0] - 1):
                size = n * (self.clusters[c + 1] - self.clusters[c])
                cholesky_solve(size, 1, factor, gap + self.clusters[c] * n)
                factor += size * size
            for m in range(self.count):
                for e in range(self.runs[m], self.runs[m + 1]):
                    memset(part, 0, n * sizeof(double))
                    for j in range(self.q):
                        axpy(n, self.loadings[j, e], gap + j * n, part)
                    symv(n, &self.matrices[m, at], part, &self.product[0])
                    axpy(n, 1, &self.product[0], theta + e * r + start)
            at += n * n


cdef inline void mirror(Py_ssize_t n, double* a) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j + 1, n):
            a[i * n + j] = a[j * n + i]


cdef class AnovaSampler:
    """A sweep goes round `repeats` times: u, then θ and every K `rounds` times over, then σε².

    `gram` has the cross products of the contrasts' columns and the response, over `count` degrees
    of freedom. Move k stretches the run `owners[k]` of θ while other effects give way: the columns
    of that run in `directions[k]` say how each vector moves, and those in `shifts[k]` how u does.
    A row is σε², what each prior on K records, and `report` times θ.
    """

    cdef EffectsPrior prior
    cdef PriorTable priors
    cdef Variates variates
    cdef const double[:, ::1] gram, report
    cdef const double[:, :, ::1] directions, shifts
    cdef const Py_ssize_t[::1] owners
    cdef Py_ssize_t repeats, rounds, size
    cdef readonly Py_ssize_t width
    cdef double count, factorised_at
    cdef bint all_known
    cdef public bint reshapes  # and moves small blocks' variances given u
    cdef readonly double[::1] noise, effects
    cdef double[::1, :] factor
    cdef double[::1] u, step, shift, product, reshaping, saved

    def __init__(
        self, EffectsPrior prior not None, gram, double count, PriorTable priors not None,
        owners, directions, shifts, report, Py_ssize_t repeats, Py_ssize_t rounds,
        Variates variates not None,
    ):
        self.size = prior.q * prior.r
        if (
            gram.shape != (self.size + 1,) * 2 or priors.size != 1 or min(repeats, rounds) < 1
            or directions.shape != (len(owners), prior.vectors, prior.vectors)
            or shifts.shape != (len(owners), prior.q, prior.vectors)
            or report.shape[1] != prior.vectors or not set(owners) <= set(range(prior.count))
        ):
            raise ValueError("the arrays' shapes disagree")
        self.prior, self.gram, self.count, self.priors = prior, gram, count, priors
        self.owners, self.directions, self.shifts, self.report = owners, directions, shifts, report
        self.repeats, self.rounds, self.variates = repeats, rounds, variates
        self.width = 1 + sum([one.width for one in prior.covariances]) + len(report) * prior.r
        self.all_known = sum([len(one.state) for one in prior.covariances]) == 0
        self.noise, self.factorised_at, self.reshapes = np.ones(1), -1, True
        self.effects, self.step, self.reshaping = np.zeros((3, prior.vectors * prior.r))
        self.saved = np.zeros(max([len(one.state) for one in prior.covariances]))
        self.u, self.shift, self.product = np.zeros((3, self.size + 1))
        self.factor = np.zeros((self.size + 1,) * 2, order="F")

    def advance(self, double[:, ::1] out):
        """Write one sweep in each row. Return how many were done before any failed."""
        cdef Py_ssize_t m, done = 0
        cdef double* row
        if out.shape[1] != self.width:
            raise ValueError("out has the wrong width")
        with nogil:
            while done < out.shape[0] and self.sweep():
                out[done, 0], row = self.noise[0], &out[done, 1]
                for m in range(self.prior.count):
                    (<Covariance>self.prior.pointers[m]).record(row)
                    row += (<Covariance>self.prior.pointers[m]).width
                gemm(
                    False, self.prior.r, self.report.shape[0], self.prior.vectors,
                    1, &self.effects[0], &self.report[0, 0], 0, row,
                )
                done += 1
        return done

    cdef bint sweep(self) noexcept nogil:
        cdef Py_ssize_t _repeat, turn
        cdef double squares
        for _repeat in range(self.repeats):
            for turn in range(self.rounds):
                if not (self.all_known and self.factorised_at > 0 or self.prior.factorise()):
                    return False
                if turn == 0 and not self.draw_contrasts():
                    return False
                if self.reshapes and not self.all_known:
                    self.prior.move_variances(&self.u[0], self.variates)
                self.prior.draw(&self.u[0], &self.effects[0], self.variates)
                if not self.update_covariances():
                    return False
            squares = quadratic_form(self.size + 1, &self.gram[0, 0], &self.u[0], &self.product[0])
            self.noise[0] = draw_variance(
                self.priors.rows, self.noise[0], self.count, squares, self.variates
            )
        return self.noise[0] > 0 and isfinite(squares)

    cdef bint draw_contrasts(self) noexcept nogil:
        # With gram / σε² + Σ⁻¹ factorised as [L 0; tᵀ ·], u = L⁻ᵀ(t + z). It ends in −1.
        cdef Py_ssize_t i, j, n = self.size
        cdef double weight = 1 / self.noise[0]
        cdef const double* source
        cdef double* column
        if not (self.all_known and self.factorised_at == self.noise[0]):
            for j in range(n + 1):
                source, column = &self.gram[j, 0], &self.factor[0, j]
                for i in range(j, n + 1):
                    column[i] = weight * source[i]
            self.prior.add_precision(&self.factor[0, 0], n + 1)
            self.factor[n, n] += 1 + self.factor[n, n]  # keeps the last pivot positive
            self.factorised_at = -1
            if not cholesky(n + 1, &self.factor[0, 0]):
                return False
            self.factorised_at = self.noise[0]
        for j in range(n):
            self.u[j] = self.factor[n, j] + self.variates.normal()
        solve_lower_transposed(n, 1, &self.factor[0, 0], n + 1, &self.u[0])
        self.u[n] = -1
        return True

    cdef bint update_covariances(self) noexcept nogil:
        cdef Py_ssize_t b, k, m, r = self.prior.r
        cdef void* own
        for m in range(self.prior.count):
            own = self.prior.pointers[m]
            (<Covariance>own).update(&self.effects[self.prior.runs[m] * r], self.variates)
            for k in range(self.owners.shape[0]):
                if self.owners[k] == m:
                    for b in range((<Covariance>own).parts.shape[0] - 1):
                        self.stretch(k, b)
                        if self.reshapes:
                            self.reshape(k, b)
            if not (<Covariance>own).refresh():
                return False
        return True

    cdef void stretch(self, Py_ssize_t move, Py_ssize_t part) noexcept nogil:
        """Multiply one part of a run by c, and its variance by c².

        The data fix a main effect plus the mean of its interactions, so neither one's variance
        can move far unless the other takes up the change.
        """
        cdef void* own = self.prior.pointers[self.owners[move]]
        cdef double slope, curvature
        slope, curvature = self.aim(move, part, &self.effects[0])
        self.go((<Covariance>own).rescale(part, slope, curvature, self.variates) - 1)

    cdef void reshape(self, Py_ssize_t move, Py_ssize_t part) noexcept nogil:
        """Change one part's range, and take its effects along.

        Effects that the data hardly see are draws from their prior, and would hold its range still.
        """
        cdef void* own = self.prior.pointers[self.owners[move]]
        cdef Py_ssize_t first = self.prior.runs[self.owners[move]] * self.prior.r
        cdef size_t size = (<Covariance>own).state.shape[0] * sizeof(double)
        cdef double slope, curvature
        memcpy(&self.saved[0], &(<Covariance>own).state[0], size)
        cdef double gain = (<Covariance>own).reshape(
            part, &self.effects[first], &self.reshaping[first], self.variates
        )
        if not isfinite(gain):
            return
        slope, curvature = self.aim(move, part, &self.reshaping[0])
        if -self.variates.exponential() < gain - slope - 0.5 * curvature:
            self.go(1)
        else:
            memcpy(&(<Covariance>own).state[0], &self.saved[0], size)

    cdef (double, double) aim(
        self, Py_ssize_t move, Py_ssize_t part, const double* change
    ) noexcept nogil:
        """Set the `step` in θ and `shift` in u that go with this change in one part of a run.

        Returns the slope and curvature along them of minus the log density, bar that run's prior.
        """
        cdef Py_ssize_t e, i, j, m, owner = self.owners[move], r = self.prior.r
        cdef const Py_ssize_t* parts = &(<Covariance>self.prior.pointers[owner]).parts[0]
        cdef Py_ssize_t start = parts[part], n = parts[part + 1] - start, rows = self.size + 1
        cdef double slope = 0, curvature = 0
        cdef double* product = &self.product[0]
        cdef bint seen = False
        cdef double* step
        cdef const double* weights
        # Other priors tie this part to the rest of their vectors, unless all have the same parts.
        cdef bint apart = self.prior.stretches.shape[0] > 2
        cdef blas_int one = 1, stride = r, first = start if apart else 0, span = n if apart else r
        cdef double unit = 1, zero = 0
        memset(&self.step[0], 0, self.step.shape[0] * sizeof(double))
        memset(&self.shift[0], 0, rows * sizeof(double))
        for m in range(self.prior.count):
            for e in range(self.prior.runs[m], self.prior.runs[m + 1]):
                step = &self.step[e * r]
                weights = &self.directions[move, e, 0]
                if self.combine(weights, change, start, n, step) and m != owner:
                    dsymv(
                        "L", &span, &unit,
                        &(<Covariance>self.prior.pointers[m]).precision[first, first], &stride,
                        step + first, &one, &zero, product, &one,
                    )
                    slope += dot(span, product, &self.effects[e * r + first])
                    curvature += dot(span, product, step + first)
        for j in range(self.prior.q):
            if self.combine(&self.shifts[move, j, 0], change, start, n, &self.shift[j * r]):
                if not seen:
                    memset(product, 0, rows * sizeof(double))
                seen, i = True, j * r + start
                gemm(False, rows, 1, n, 1, &self.gram[i, 0], &self.shift[i], 1, product)
        if seen:
            slope += dot(rows, product, &self.u[0]) / self.noise[0]
            curvature += dot(rows, product, &self.shift[0]) / self.noise[0]
        return slope, curvature

    cdef void go(self, double length) noexcept nogil:
        axpy(self.step.shape[0], length, &self.step[0], &self.effects[0])
        axpy(self.size, length, &self.shift[0], &self.u[0])

    cdef bint combine(
        self, const double* weights, const double* vectors, Py_ssize_t start, Py_ssize_t n,
        double* out,
    ) noexcept nogil:
        """Add a weighted sum of vectors like θ's, over one part. False if every weight is zero."""
        cdef Py_ssize_t e
        cdef bint any_used = False
        for e in range(self.prior.vectors):
            if weights[e] != 0:
                axpy(n, weights[e], vectors + e * self.prior.r + start, out + start)
                any_used = True
        return any_used
