"""The processes' sum w at the nodes, and its posterior under a Gaussian stand-in for the data.

A field holds w through a state s of its own choosing, whose prior precision is Q. Data c with
precisions d give s the precision H ≈ RᵀR, for a lower triangular R, and about the mean G. Neither
need be exact, since they only choose the coordinates in which the true posterior is explored.
"""

import numpy as np

from libc.math cimport isfinite, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrmm, dtrmv, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dlauum

from ..core.blas cimport (
    add_outer_products,
    axpy,
    blas_int,
    cholesky,
    dot,
    multiply_lower,
    solve_lower,
    solve_lower_transposed,
)
from ..gp.marginal cimport DenseMarginal


cdef class Field:
    """No process at all: w is zero, and s is a standard normal vector that nothing reads.

    c and `means` have a row for each of `size` nodes, and `columns` sets of data side by side.
    `log_precision` is log|Q| / 2, `log_stretch` is log|dw / ds|, and `log_root` is log|R|.
    """

    def __init__(self, Py_ssize_t size, Py_ssize_t columns):
        if min(size, columns) < 1:
            raise ValueError("the arrays' shapes disagree")
        self.size, self.columns = size, columns
        self.means, self.work = np.zeros((2, size, columns))

    cdef bint factorise(self, const double* row) noexcept nogil:
        """The prior, at a row of `width` parameters. False if it is singular."""
        return True

    cdef void absorb(self, const double* d, const double* c, double* gram) noexcept nogil:
        """Set R and `means`. Add GᵀQG + (c − w(G))ᵀ D (c − w(G)) to the lower half of `gram`."""
        memset(&self.work[0, 0], 0, self.size * self.columns * sizeof(double))
        self.add_misfit(d, c, gram)

    cdef void settle(self, const double* d, const double* c, double* gram) noexcept nogil:
        """As `absorb`, but later calls may start from what this one finds."""
        self.absorb(d, c, gram)

    cdef void add_misfit(self, const double* d, const double* c, double* gram) noexcept nogil:
        """For w(G) in `work`."""
        cdef Py_ssize_t i, j, k = self.columns
        cdef double root
        cdef double* work = &self.work[0, 0]
        for i in range(self.size):
            root = sqrt(d[i])
            for j in range(i * k, (i + 1) * k):
                work[j] = root * (c[j] - work[j])
        add_outer_products(k, self.size, 1, work, gram)

    cdef void unwhiten(self, double* x) noexcept nogil:
        """x = R⁻¹ x"""

    cdef void unwhiten_transposed(self, double* x) noexcept nogil:
        """x = R⁻ᵀ x"""

    cdef void whiten(self, double* x) noexcept nogil:
        """x = R x"""

    cdef double realise(self, const double* s, double* w, double* innovations) noexcept nogil:
        """Write w, and the standard normals that give s under the prior. Return sᵀQs / 2."""
        memset(w, 0, self.size * sizeof(double))
        memcpy(innovations, s, self.size * sizeof(double))
        return 0.5 * dot(self.size, s, s)

    cdef void pull(self, const double* innovations, double* gradient) noexcept nogil:
        """Turn a gradient in w into one in s, and add the prior's."""
        memset(gradient, 0, self.size * sizeof(double))
        axpy(self.size, -1, innovations, gradient)

    cdef void recover(self, double* w) noexcept nogil:
        """Replace w by its s."""


cdef void mirror(Py_ssize_t n, double* a) noexcept nogil:
    """Reflect a lower triangle in its other diagonal, which reverses the variables' order."""
    cdef Py_ssize_t i, j, other
    for j in range(n // 2):
        for i in range(j, n - 1 - j):
            other = (n - 1 - i) * n + n - 1 - j
            a[j * n + i], a[other] = a[other], a[j * n + i]


cdef void apply_triangle(
    bint solves, bint transpose, blas_int n, double* lower, blas_int k, double* x
) noexcept nogil:
    """x = L x, or with L's inverse or transpose, for k columns that are stored by rows."""
    cdef char form = b"T" if transpose else b"N"
    cdef char other = b"N" if transpose else b"T"
    cdef double unit = 1
    cdef Py_ssize_t j
    if k > 3 and solves:
        dtrsm("R", "L", &other, "N", &k, &n, &unit, lower, &n, x, &k)
    elif k > 3:
        dtrmm("R", "L", &other, "N", &k, &n, &unit, lower, &n, x, &k)
    for j in range(k * (k <= 3)):  # those two copy the triangle, which a few columns do not repay
        if solves:
            dtrsv("L", &form, "N", &n, lower, &n, x + j, &k)
        else:
            dtrmv("L", &form, "N", &n, lower, &n, x + j, &k)


cdef class DenseField(Field):
    """Exact, with w = L s for the Cholesky factor L of `prior`. So Q = I and H = I + LᵀDL."""

    cdef DenseMarginal prior
    cdef double[::1, :] root
    cdef double[::1] scales

    def __init__(self, DenseMarginal prior not None, Py_ssize_t columns):
        super().__init__(prior.n, columns)
        self.prior, self.width = prior, prior.width
        self.root, self.scales = np.zeros((prior.n, prior.n), order="F"), np.empty(prior.n)

    cdef bint factorise(self, const double* row) noexcept nogil:
        self.prior.take(row)
        self.log_stretch = 0.5 * self.prior.factorise()
        return isfinite(self.log_stretch)

    cdef void absorb(self, const double* d, const double* c, double* gram) noexcept nogil:
        cdef blas_int n = self.size, k = self.columns
        cdef Py_ssize_t i, j
        cdef double ridge = 1
        cdef double* factor = &self.prior.factor[0, 0]
        cdef double* root = &self.root[0, 0]
        cdef double* means = &self.means[0, 0]
        while not self.factorise_posterior(d, ridge) and ridge < 1e30:
            ridge *= 100
        # G = R⁻¹ R⁻ᵀ Lᵀ D c
        for i in range(n):
            for j in range(i * k, (i + 1) * k):
                means[j] = d[i] * c[j]
        apply_triangle(False, True, n, factor, k, means)
        apply_triangle(True, True, n, root, k, means)
        apply_triangle(True, False, n, root, k, means)
        add_outer_products(k, n, 1, means, gram)
        memcpy(&self.work[0, 0], means, self.size * k * sizeof(double))
        apply_triangle(False, False, n, factor, k, &self.work[0, 0])
        self.add_misfit(d, c, gram)

    cdef bint factorise_posterior(self, const double* d, double ridge) noexcept nogil:
        """From the last variable back, so that ample data make L R⁻¹ diagonal at any range."""
        cdef blas_int info = 0, n = self.size
        cdef Py_ssize_t i, j
        cdef double* scales = &self.scales[0]
        cdef double* column
        cdef const double* source
        for i in range(n):
            scales[i] = sqrt(d[i])
        for j in range(n):
            column, source = &self.root[0, j], &self.prior.factor[0, j]
            for i in range(j, n):
                column[i] = scales[i] * source[i]
        dlauum("L", &n, &self.root[0, 0], &n, &info)
        for j in range(n):
            self.root[j, j] += ridge
        mirror(n, &self.root[0, 0])
        cdef bint worked = cholesky(n, &self.root[0, 0])
        mirror(n, &self.root[0, 0])
        self.log_root = 0
        for j in range(n):
            self.log_root += log(self.root[j, j])
        return worked

    cdef void unwhiten(self, double* x) noexcept nogil:
        solve_lower(self.size, 1, &self.root[0, 0], x, self.size)

    cdef void unwhiten_transposed(self, double* x) noexcept nogil:
        solve_lower_transposed(self.size, 1, &self.root[0, 0], self.size, x)

    cdef void whiten(self, double* x) noexcept nogil:
        multiply_lower(False, self.size, &self.root[0, 0], x)

    cdef double realise(self, const double* s, double* w, double* innovations) noexcept nogil:
        memcpy(innovations, s, self.size * sizeof(double))
        memcpy(w, s, self.size * sizeof(double))
        multiply_lower(False, self.size, &self.prior.factor[0, 0], w)
        return 0.5 * dot(self.size, s, s)

    cdef void pull(self, const double* innovations, double* gradient) noexcept nogil:
        multiply_lower(True, self.size, &self.prior.factor[0, 0], gradient)
        axpy(self.size, -1, innovations, gradient)

    cdef void recover(self, double* w) noexcept nogil:
        solve_lower(self.size, 1, &self.prior.factor[0, 0], w, self.size)
