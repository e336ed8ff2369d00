"""Regression coefficients γ inside a sweep, from the cross products of whitened rows [x y].

Their prior is more such rows: `plain` holds the cross products of those from Normal priors, and
`scaled` of the `scaled_count` from ScaledNormal ones. The data's and the latter have variance σ².
"""

import numpy as np

from libc.math cimport INFINITY, isfinite, log, sqrt

from .variates cimport Variates


cdef class Coefficients:
    def __init__(self, plain, scaled, double scaled_count):
        self.size = len(plain) - 1
        if self.size < 0 or not plain.shape == scaled.shape == (self.size + 1, self.size + 1):
            raise ValueError("the arrays' shapes disagree")
        self.plain, self.scaled, self.scaled_count = plain, scaled, scaled_count
        self.factor = np.zeros_like(plain)
        self.values = np.append(np.zeros(self.size), -1.0)  # and −1 for the response's column

    cdef double integrate(self, const double* gram, double variance) noexcept nogil:
        """log ∫ exp(−‖y − Xγ‖²/2σ²) p(γ) dγ, up to a constant.

        It reads the lower triangle of `gram`, and leaves the least weighted sum in `squares`.
        """
        cdef Py_ssize_t i, j, k, p = self.size
        cdef double value, total = self.scaled_count * log(variance)
        for i in range(p + 1):
            for j in range(i + 1):
                value = (gram[i * (p + 1) + j] + self.scaled[i, j]) / variance + self.plain[i, j]
                for k in range(j):
                    value -= self.factor[i, k] * self.factor[j, k]
                if j < i:
                    self.factor[i, j] = value / self.factor[j, j]
                elif i < p:
                    self.factor[i, i] = sqrt(value)
                    total += log(value)
                else:
                    total += value
                    self.squares = value
        return -0.5 * total if isfinite(total) else -INFINITY

    cdef void draw(self, Variates variates) noexcept nogil:
        """From the posterior that `integrate` last found."""
        cdef Py_ssize_t j, k, p = self.size
        cdef double value
        for j in range(p - 1, -1, -1):
            value = self.factor[p, j] + variates.normal()
            for k in range(j + 1, p):
                value -= self.factor[k, j] * self.values[k]
            self.values[j] = value / self.factor[j, j]

    cdef double log_prior(self, double variance) noexcept nogil:
        """The part of log p(γ) that depends on σ²."""
        cdef Py_ssize_t i, j
        cdef double squares = 0
        if self.scaled_count == 0:
            return 0
        for i in range(self.size + 1):
            for j in range(self.size + 1):
                squares += self.values[i] * self.scaled[i, j] * self.values[j]
        return -0.5 * (self.scaled_count * log(variance) + squares / variance)
