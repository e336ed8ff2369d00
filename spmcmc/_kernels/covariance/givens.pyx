"""The Givens-angle prior of Kang and Cressie (2011): K = P Λ Pᵀ, with P = G₁₂ G₁₃ ⋯ G₍ᵣ₋₁₎ᵣ.

Every angle is updated singly, in O(r³) for them all. At each one, a is η with the earlier rotations
undone and M is Λ^(−½) times the later ones, so that ηᵀK⁻¹η = ‖M Gᵀ a‖². Peeling G off M, and
trying a new angle in its place, take one pass over two of M's columns.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI_2, M_SQRT1_2, atan, cos, erfc, exp, isfinite, log, sin
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy, memset

from ..core.blas cimport gemv, syrk
from ..core.slicing cimport slice_step
from ..core.variates cimport Variates
from .structures cimport Covariance

cdef int SHIFTS = 8  # for each level


cdef extern from "covariance/rotations.h" nogil:
    void rotate(ptrdiff_t n, double c, double s, double* x, double* y)
    void cosine_and_sine(double angle, double* c, double* s)
    enum: LANES
    double rotate_and_try(
        ptrdiff_t n, double c, double s, double* x, double* y, ptrdiff_t count,
        const double* steps, const double* u, ptrdiff_t stride,
    )
    void take_steps(
        ptrdiff_t n, const double* x, const double* y, ptrdiff_t count, const double* steps,
        double* u, ptrdiff_t stride,
    )


def angles_of(vectors):
    """The angles, in (−π/2, π/2], of an orthogonal matrix whose columns may change sign."""
    cdef double[:, ::1] rows = np.array(vectors, order="C")
    cdef Py_ssize_t i, j, t = 0, r = rows.shape[0]
    if rows.shape[1] != r:
        raise ValueError("the arrays' shapes disagree")
    result = np.zeros(r * (r - 1) // 2)
    cdef double[::1] angles = result
    with nogil:
        for i in range(r):
            for j in range(i + 1, r):
                if rows[j, i] != 0:
                    angles[t] = atan(rows[j, i] / rows[i, i]) if rows[i, i] != 0 else M_PI_2
                    rotate(r - i, cos(angles[t]), sin(angles[t]), &rows[i, i], &rows[j, i])
                t += 1
    return result


cdef inline double angle_at(double logit) noexcept nogil:
    return M_PI_2 * (1 - 2 / (1 + exp(logit)))


cdef struct Eigenvalue:
    double count, square  # of the components of each η along its eigenvector
    double lower, upper, mean, sd
    double later, later_mean, later_sd  # the size and prior of the next level, which it truncates


cdef inline double log_truncation(const Eigenvalue* given, double x) noexcept nogil:
    if given.later == 0:
        return 0
    return given.later * log(erfc((given.later_mean - x) / given.later_sd * M_SQRT1_2) + 1e-300)


cdef double eigenvalue_density(double x, void* context) noexcept nogil:
    cdef Eigenvalue* given = <Eigenvalue*>context
    if not given.lower <= x <= given.upper:
        return -INFINITY
    cdef double z = (x - given.mean) / given.sd
    return -0.5 * (given.count * x + given.square * exp(-x) + z * z) - log_truncation(given, x)


cdef struct Shift:
    Py_ssize_t first, levels
    const Py_ssize_t* bounds
    const double* priors
    const double* logs
    double slope, curvature, squares  # the density but for truncations is a sum of three terms


cdef double shift_density(double x, void* context) noexcept nogil:
    """With x added to every log eigenvalue from the `first` on."""
    cdef Shift* given = <Shift*>context
    cdef Py_ssize_t level, last
    cdef Eigenvalue above
    if given.first > 0 and given.logs[given.first] + x > given.logs[given.first - 1]:
        return -INFINITY
    cdef double total = -x * given.slope - 0.5 * (given.curvature * x * x + given.squares * exp(-x))
    for level in range(1, given.levels):
        last = given.bounds[level] - 1
        if last >= given.first:
            above.later = given.bounds[level + 1] - given.bounds[level]
            above.later_mean, above.later_sd = given.priors[2 * level], given.priors[2 * level + 1]
            total -= log_truncation(&above, given.logs[last] + x)
    return total


cdef class Givens(Covariance):
    """The state is the log eigenvalues, largest first, and then the angles' logits (19).

    Level l spans `bounds[l]` to `bounds[l + 1]`, and has its row of `eigenvalue_priors`. Each logit
    has its row of `angle_priors`. A row is a normal distribution's mean and sd.
    """

    cdef const Py_ssize_t[::1] bounds
    cdef const double[:, ::1] eigenvalue_priors, angle_priors
    cdef double[::1, :] root, peeled
    cdef double[:, ::1] turned, whitened, steps  # a row for each η
    cdef double[::1] cosines, sines, squares, inverses

    def __init__(self, bounds, eigenvalue_priors, angle_priors):
        cdef Py_ssize_t r = np.diff(bounds).sum(), count = r * (r - 1) // 2
        if (
            bounds[0] != 0 or np.diff(bounds).min() < 1 or angle_priors.shape != (count, 2)
            or eigenvalue_priors.shape != (len(bounds) - 1, 2)
        ):
            raise ValueError("the arrays' shapes disagree")
        super().__init__(np.zeros((r, r)))
        self.bounds, self.eigenvalue_priors = bounds, eigenvalue_priors
        self.angle_priors, self.root = angle_priors, self.precision.copy_fortran()
        self.width, self.state = r, np.zeros(r + count)
        self.cosines, self.sines = np.empty((2, count))
        self.squares, self.inverses = np.empty((2, r))
        self.allocate()

    def share(self, Py_ssize_t copies):
        super().share(copies)
        self.allocate()

    cdef allocate(self):
        cdef Py_ssize_t padded = (self.size + LANES - 1) // LANES * LANES
        self.peeled = np.zeros((padded, self.size), order="F")
        self.turned = np.empty((self.copies, self.size))
        self.whitened = np.zeros((self.copies, padded))
        self.steps = np.empty((self.copies, 2))

    def prepare(self):
        cdef Py_ssize_t t
        for t in range(self.cosines.shape[0]):
            cosine_and_sine(angle_at(self.state[self.size + t]), &self.cosines[t], &self.sines[t])
        return self.refresh()

    cdef bint refresh(self) noexcept nogil:
        # root = Λ^(−½) Pᵀ. The rotations from (i, i + 1) on leave its first i rows alone.
        cdef Py_ssize_t i, j, r = self.size, t = self.cosines.shape[0]
        memset(&self.root[0, 0], 0, r * r * sizeof(double))
        for i in range(r - 1, -1, -1):
            self.root[i, i] = exp(-0.5 * self.state[i])
            for j in range(r - 1, i, -1):
                t -= 1
                rotate(r - i, self.cosines[t], -self.sines[t], &self.root[i, i], &self.root[i, j])
        syrk(True, r, &self.root[0, 0], &self.precision[0, 0])
        return isfinite(self.precision[0, 0])

    cdef bint square_root(self, Py_ssize_t start, Py_ssize_t n, double* out) noexcept nogil:
        # Λ^½ Pᵀ. Found from K⁻¹, it would lose the large eigenvalues to rounding.
        cdef Py_ssize_t i, j
        cdef double eigenvalue
        for i in range(n):
            eigenvalue = exp(self.state[i])
            for j in range(n):
                out[j * n + i] = eigenvalue * self.root[i, j]
        return n == self.size

    cdef void update(self, const double* eta, Variates variates) noexcept nogil:
        cdef Py_ssize_t i, k, level
        self.update_angles(eta, variates)
        for i in range(self.size):
            self.squares[i] = 0
            for k in range(self.copies):
                self.squares[i] += self.turned[k, i] * self.turned[k, i]
        for level in range(self.bounds.shape[0] - 1):
            self.update_eigenvalues(level, variates)
        for level in range(self.bounds.shape[0] - 1):
            for _ in range(SHIFTS):
                i = self.bounds[level + 1] - self.bounds[level]
                self.shift(self.bounds[level] + <Py_ssize_t>(i * variates.uniform()), variates)

    cdef void shift(self, Py_ssize_t first, Variates variates) noexcept nogil:
        """Scale all the smaller eigenvalues at once. Singly, each is held by its neighbours."""
        cdef Py_ssize_t i, level
        cdef double* logs = &self.state[0]
        cdef const double* priors = &self.eigenvalue_priors[0, 0]
        cdef Shift given = Shift(
            first, self.bounds.shape[0] - 1, &self.bounds[0], priors, logs, 0, 0, 0
        )
        cdef double precision, x
        for level in range(given.levels):
            precision = 1 / (priors[2 * level + 1] * priors[2 * level + 1])
            for i in range(max(first, self.bounds[level]), self.bounds[level + 1]):
                given.slope += 0.5 * self.copies + precision * (logs[i] - priors[2 * level])
                given.curvature += precision
                given.squares += self.squares[i] * exp(-logs[i])
        x = slice_step(shift_density, &given, 0, 2, variates)
        for i in range(first, self.size):
            logs[i] += x

    cdef void update_angles(self, const double* eta, Variates variates) noexcept nogil:
        """Leaves Pᵀη in `turned`."""
        cdef Py_ssize_t i, j, k, top, rows, t = 0, r = self.size, padded = self.peeled.shape[0]
        cdef double* a
        cdef double* x
        cdef double* y
        cdef double* steps = &self.steps[0, 0]
        cdef double c, s, first, second, old, new, choice, change
        memcpy(&self.turned[0, 0], eta, self.copies * r * sizeof(double))
        for k in range(self.copies):
            gemv(False, r, r, &self.root[0, 0], eta + k * r, &self.whitened[k, 0])
        for j in range(r):
            memcpy(&self.peeled[0, j], &self.root[0, j], r * sizeof(double))
        for i in range(r):
            top = i // LANES * LANES  # the columns are zero above row i
            rows = padded - top
            for j in range(i + 1, r):
                # A step that keeps the prior: a fresh draw from it, or one of three shorter ones.
                old = (self.state[r + t] - self.angle_priors[t, 0]) / self.angle_priors[t, 1]
                choice, new = variates.uniform(), variates.normal()
                if choice > 0.9:
                    new = (9999 * old + 200 * new) / 10001
                elif choice > 0.75:
                    new = (399 * old + 40 * new) / 401
                elif choice > 0.5:
                    new = (24 * old + 10 * new) / 26
                new = self.angle_priors[t, 0] + self.angle_priors[t, 1] * new
                cosine_and_sine(angle_at(new), &c, &s)

                for k in range(self.copies):
                    a = &self.turned[k, 0]
                    first = self.cosines[t] * a[i] + self.sines[t] * a[j]
                    second = self.cosines[t] * a[j] - self.sines[t] * a[i]
                    steps[2 * k] = c * a[i] + s * a[j] - first
                    steps[2 * k + 1] = c * a[j] - s * a[i] - second
                    a[i], a[j] = first, second
                x, y, a = &self.peeled[top, i], &self.peeled[top, j], &self.whitened[0, top]
                change = rotate_and_try(
                    rows, self.cosines[t], self.sines[t], x, y, self.copies, steps, a, padded
                )
                if change < 0 or change < variates.exponential():
                    self.state[r + t], self.cosines[t], self.sines[t] = new, c, s
                    take_steps(rows, x, y, self.copies, steps, a, padded)
                    for k in range(self.copies):
                        self.turned[k, i] += steps[2 * k]
                        self.turned[k, j] += steps[2 * k + 1]
                t += 1

    cdef void update_eigenvalues(self, Py_ssize_t level, Variates variates) noexcept nogil:
        cdef Py_ssize_t i, start = self.bounds[level], stop = self.bounds[level + 1]
        cdef double* logs = &self.state[0]
        cdef double later = 0
        cdef Eigenvalue given
        given.count = self.copies
        given.mean, given.sd = self.eigenvalue_priors[level, 0], self.eigenvalue_priors[level, 1]
        if stop < self.size:
            later = self.bounds[level + 2] - stop
            given.later_mean = self.eigenvalue_priors[level + 1, 0]
            given.later_sd = self.eigenvalue_priors[level + 1, 1]
        for i in range(start, stop):
            given.upper = logs[i - 1] if i > 0 else INFINITY
            given.lower = logs[i + 1] if i + 1 < self.size else -INFINITY
            given.square, given.later = self.squares[i], later * (i == stop - 1)
            logs[i] = slice_step(
                eigenvalue_density, &given, logs[i], min(given.upper - given.lower, 3 * given.sd),
                variates,
            )
            self.inverses[i] = exp(-logs[i])
        given.upper = logs[start - 1] if start > 0 else INFINITY
        given.lower = logs[stop] if stop < self.size else -INFINITY
        for _ in range(start, stop):
            self.replace_eigenvalue(start, stop, &given, variates)

    cdef void replace_eigenvalue(
        self, Py_ssize_t start, Py_ssize_t stop, const Eigenvalue* given, Variates variates
    ) noexcept nogil:
        """Swap one for a draw from the prior, and sort. Between neighbours they only creep."""
        cdef double* logs = &self.state[0]
        cdef double* inverses = &self.inverses[0]
        cdef const double* squares = &self.squares[0]
        cdef Py_ssize_t k, i = start + <Py_ssize_t>((stop - start) * variates.uniform())
        cdef double x = given.mean + given.sd * variates.normal(), last = logs[stop - 1]
        if not given.lower < x < given.upper:
            return
        cdef Py_ssize_t j = i, way = -1 if x > logs[i] else 1
        cdef double change = self.copies * (x - logs[i])
        while start <= j + way < stop and (logs[j + way] - x) * way > 0:
            change += squares[j] * (inverses[j + way] - inverses[j])
            j += way
        change = 0.5 * (change + squares[j] * (exp(-x) - inverses[j]))
        if j == stop - 1 or i == stop - 1:
            change += log_truncation(given, x if j == stop - 1 else logs[i - 1])
            change -= log_truncation(given, last)
        if change < variates.gamma(1):
            k = i
            while k != j:
                logs[k], inverses[k] = logs[k + way], inverses[k + way]
                k += way
            logs[j], inverses[j] = x, exp(-x)

    cdef void record(self, double* row) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            row[i] = exp(self.state[i])
