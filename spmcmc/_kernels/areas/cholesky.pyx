"""The Cholesky factor L of a sparse matrix whose pattern never changes."""

import numpy as np

from libc.math cimport isfinite, log
from libc.stddef cimport ptrdiff_t


cdef extern from "areas/panels.h" nogil:
    ctypedef void Solve(
        ptrdiff_t, const Panel*, const int*, const double*, const double*, double*, double*
    )
    Solve panels_solve, panels_solve_transposed
    int panels_factorise(ptrdiff_t, const Panel*, const int*, double*, double*, double*)
    void panels_invert(ptrdiff_t, const Panel*, const int*, const double*, double*, double*)


cdef class Elimination:
    """L's pattern. Threads may share one.

    Each panel in turn has so many consecutive columns, and so many of `rows`, in rising order and
    starting with its own.
    """

    def __init__(self, widths, heights, rows):
        self.count, self.size, self.tallest = len(widths), widths.sum(), heights.max()
        below = heights - widths
        sizes = np.array([heights, widths * heights, below * (below + 1) // 2], np.intp)
        starts, self.entries = sizes.cumsum(axis=1) - sizes, sizes[1].sum()
        if widths.min() < 1 or below.min() < 0 or len(rows) != heights.sum():
            raise ValueError("the arrays' shapes disagree")
        self.table = np.ascontiguousarray(np.vstack([widths, heights, starts]).T, np.intp)
        self.panels, self.rows = <Panel*>&self.table[0, 0], rows.astype(np.intc)
        panel = np.repeat(np.arange(self.count), heights)
        self.keys = panel * self.size + rows
        self.panel_of = np.repeat(np.arange(self.count), widths)
        own = np.arange(len(rows)) - starts[0][panel] < widths[panel]
        if (
            (np.diff(self.keys) <= 0).any() or rows.max() >= self.size or self.entries >= 2 ** 31
            or not np.array_equal(rows[own], np.arange(self.size))
        ):
            raise ValueError("the arrays' shapes disagree")
        self.diagonal = self.places(rows[own], rows[own])
        self.targets = np.zeros(sizes[2].sum() + 1, np.intc)
        self.aim()

    cdef aim(self):
        """Find where each panel's outer product goes in the later ones."""
        cdef Py_ssize_t k, i, j, at, column, done = 0
        cdef const Panel* later
        cdef const int* rows
        for k in range(self.count):
            rows = &self.rows[self.panels[k].rows]
            for j in range(self.panels[k].width, self.panels[k].height):
                later = &self.panels[self.panel_of[rows[j]]]
                at = column = rows[j] - self.rows[later.rows]
                for i in range(j, self.panels[k].height):
                    while at < later.height - 1 and self.rows[later.rows + at] < rows[i]:
                        at += 1
                    if self.rows[later.rows + at] != rows[i]:
                        raise ValueError("the pattern lacks some of its own fill")
                    self.targets[done] = later.values + column * later.height + at
                    done += 1

    def places(self, first, second):
        """Where these entries of a symmetric matrix are kept."""
        row, column = np.maximum(first, second), np.minimum(first, second)
        panel = np.asarray(self.panel_of)[column]
        wanted = panel * self.size + row
        found = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        if (self.keys[found] != wanted).any():
            raise ValueError("an entry is not in the pattern")
        _, height, rows, values, _ = np.moveaxis(np.asarray(self.table)[panel], -1, 0)
        return values + (column - np.asarray(self.rows)[rows]) * height + found - rows


cdef class SparseCholesky:
    """For one thread. Its owner writes the matrix in `values`. `log_root` is log|L|."""

    def __init__(self, Elimination plan not None):
        self.plan, self.values = plan, np.zeros(plan.entries)
        self.inverses, self.work = np.zeros(plan.size), np.zeros(plan.tallest)

    cdef bint factorise(self) noexcept nogil:
        """False if it is singular."""
        cdef Py_ssize_t j
        cdef double product = 1
        for j in range(self.plan.size):
            self.inverses[j] = self.values[self.plan.diagonal[j]]
        if not panels_factorise(
            self.plan.count, self.plan.panels, &self.plan.targets[0], &self.values[0],
            &self.inverses[0], &self.work[0],
        ):
            return False
        self.log_root = 0
        for j in range(self.plan.size):  # one logarithm for many factors
            product *= self.inverses[j]
            if not 1e-100 < product < 1e100:
                self.log_root -= log(product)
                product = 1
        self.log_root -= log(product)
        return isfinite(self.log_root)

    cdef void solve(self, double* x) noexcept nogil:
        """x = L⁻¹ x"""
        panels_solve(
            self.plan.count, self.plan.panels, &self.plan.rows[0], &self.values[0],
            &self.inverses[0], x, &self.work[0],
        )

    cdef void solve_transposed(self, double* x) noexcept nogil:
        """x = L⁻ᵀ x"""
        panels_solve_transposed(
            self.plan.count, self.plan.panels, &self.plan.rows[0], &self.values[0],
            &self.inverses[0], x, &self.work[0],
        )

    cdef void multiply_transposed(self, double* x) noexcept nogil:
        """x = Lᵀ x"""
        cdef Py_ssize_t k, i, j
        cdef const int* rows
        cdef const double* column
        cdef double total
        for k in range(self.plan.count):
            rows = &self.plan.rows[self.plan.panels[k].rows]
            column = &self.values[self.plan.panels[k].values]
            for j in range(self.plan.panels[k].width):
                total = 0
                for i in range(j, self.plan.panels[k].height):
                    total += column[i] * x[rows[i]]
                x[rows[j]] = total
                column += self.plan.panels[k].height

    cdef object selected_inverse(self):
        """The entries of (L Lᵀ)⁻¹ that lie on the pattern, laid out as `values` is."""
        cdef double[::1] out = np.zeros(self.plan.entries), front = np.empty(self.plan.tallest ** 2)
        with nogil:
            panels_invert(
                self.plan.count, self.plan.panels, &self.plan.targets[0], &self.values[0], &out[0],
                &front[0],
            )
        return np.asarray(out)
