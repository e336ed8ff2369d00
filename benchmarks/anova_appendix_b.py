"""The sampler in appendix B of Kang and Cressie (2013), in NumPy, as a baseline.

Each cell's SᵀV⁻¹S and SᵀV⁻¹D are formed once, so that only μ and σε² touch the fields, in two
matrix products a sweep. Each K takes the self-tuning random walks of `appendix_b`.
"""

import math

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

import spmcmc as sp
from benchmarks.appendix_b import GivensWalk
from spmcmc.components.covariances import givens_state

# The K of each effect, and the cells that it enters: δᵢ, γⱼ and ζᵢⱼ, with mild seasons even.
CELLS = np.arange(8).reshape(2, 4)
EFFECTS = [
    *((0, CELLS[i]) for i in range(2)),
    *((1 + j % 2, CELLS[:, j]) for j in range(4)),
    *((3 + cell % 2, [cell]) for cell in range(8)),
]


class AnovaAppendixB:
    """For a complete 2 × 4 design whose table runs by cell and then by site.

    Each K starts from its matrix in `start`, or else from the prior.
    """

    def __init__(self, model: sp.SpatialANOVA, seed: int, start: list[np.ndarray] | None):
        self.rng, self.prior = np.random.default_rng(seed), model.priors["noise_variance"]
        self.s = model._problem.matrix.toarray()
        self.d, self.w = model._data.y.reshape(8, -1), 1 / model._problem.variances.reshape(8, -1)
        self.grams = np.array([self.s.T * w @ self.s for w in self.w])
        self.projected, self.baseline = (self.w * self.d) @ self.s, self.d.mean(axis=0)
        states = [K._draw_state(self.rng) for K in model._on_K]
        self.walks = [
            GivensWalk(K.setting, model.basis.levels, state, self.rng)
            for K, state in zip(
                model._on_K, map(givens_state, start) if start else states, strict=True
            )
        ]
        self.noise = model._parameters.one("noise_variance").dispersed(self.rng)
        self.effects, self.cells = np.zeros((14, len(model.basis))), np.zeros_like(self.projected)
        self.fitted = np.zeros_like(self.d)

    def sweep(self, tuning: bool) -> np.ndarray:
        rng, noise = self.rng, self.noise
        spread = 1 / (1e-6 + self.w.sum(axis=0) / noise)
        mu = spread * (1e-6 * self.baseline + (self.w * (self.d - self.fitted)).sum(axis=0) / noise)
        mu += np.sqrt(spread) * rng.normal(size=len(mu))

        projected = self.projected - (self.w * mu) @ self.s
        precisions = [walk.precision() for walk in self.walks]
        for e, (m, own) in enumerate(EFFECTS):
            self.cells[own] -= self.effects[e]
            left = projected[own] - (self.grams[own] @ self.cells[own, :, None])[..., 0]
            root = np.linalg.cholesky(precisions[m] + self.grams[own].sum(axis=0) / noise)
            normals = solve_triangular(root, rng.normal(size=len(root)), lower=True, trans="T")
            self.effects[e] = cho_solve((root, True), left.sum(axis=0) / noise) + normals
            self.cells[own] += self.effects[e]

        self.fitted = self.cells @ self.s.T
        squares = np.vdot(self.w, (self.d - mu - self.fitted) ** 2)
        shape = self.prior.shape + math.prod(self.d.shape) / 2
        self.noise = (self.prior.scale + squares / 2) / rng.gamma(shape)
        for m, walk in enumerate(self.walks):
            walk.update(self.effects[[own == m for own, _ in EFFECTS]], tuning)
        return np.append(self.noise, self.cells - self.cells.mean(axis=0))

    def sample(self, draws: int, warmup: int) -> np.ndarray:
        """σε², and each cell's coefficients less their mean over the cells."""
        return np.array([self.sweep(k < warmup) for k in range(warmup + draws)])[warmup:]
