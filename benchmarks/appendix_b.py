"""The sampler in appendix B of Kang and Cressie (2011), in NumPy, as a baseline.

SᵀS is formed once, S is sparse, rotations that touch different rows are applied together, and each
random walk tunes its step during warm-up. The eigenvalue proposal as printed is not valid, so each
resolution's log eigenvalues take a random-walk step instead.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import log_ndtr

import spmcmc as sp


class GivensWalk:
    """Random walks on the angles and eigenvalues of one K, given the effects that share it."""

    def __init__(self, prior: Any, levels: np.ndarray, state: np.ndarray, rng: np.random.Generator):
        self.rng, self.r = rng, len(levels)
        self.i, self.j = np.triu_indices(self.r, 1)
        self.pairs = list(zip(self.i.tolist(), self.j.tolist(), strict=True))
        self.waves = [
            np.flatnonzero(self.i + self.j == total) for total in range(1, 2 * self.r - 2)
        ]
        self.levels = [np.flatnonzero(levels == level) for level in np.unique(levels)]
        group = np.where(levels[self.i] == levels[self.j], levels[self.i] - 1, len(self.levels))
        self.groups = [np.flatnonzero(group == g) for g in range(len(self.levels) + 1)]
        self.angle_priors = np.array(
            [[*prior.angle_mean, 0], [*prior.angle_sd, prior.cross_angle_sd]]
        )
        self.eigenvalue_priors = np.transpose([prior.eigenvalue_mean, prior.eigenvalue_sd])
        self.logs, self.logits = np.split(state, [self.r])
        self.steps = np.full(2 * len(self.levels) + 1, 0.05)

    def turned(self, logits: np.ndarray, eta: np.ndarray) -> np.ndarray:
        angles, rows = np.pi / 2 * np.tanh(logits / 2), eta.tolist()
        cos, sin = np.cos(angles).tolist(), np.sin(angles).tolist()
        for a in rows:  # for so few, plain Python is quicker than the waves below
            for (i, j), c, s in zip(self.pairs, cos, sin, strict=True):
                a[i], a[j] = c * a[i] + s * a[j], c * a[j] - s * a[i]
        return np.array(rows)

    def precision(self) -> np.ndarray:
        angles, rows = np.pi / 2 * np.tanh(self.logits / 2)[:, None], np.eye(self.r)
        cos, sin = np.cos(angles), np.sin(angles)
        for wave in self.waves:
            i, j, c, s = self.i[wave], self.j[wave], cos[wave], sin[wave]
            first, second = rows[i], rows[j]
            rows[i], rows[j] = c * first + s * second, c * second - s * first
        return rows.T * np.exp(-self.logs) @ rows

    def eigenvalue_density(self, logs: np.ndarray, turned: np.ndarray) -> float:
        if (np.diff(logs) > 0).any():
            return -math.inf
        total, upper = -(logs + turned**2 * np.exp(-logs)).sum() / 2, math.inf
        for own, (mean, sd) in zip(self.levels, self.eigenvalue_priors, strict=True):
            total -= (((logs[own] - mean) / sd) ** 2).sum() / 2 + len(own) * log_ndtr(
                (upper - mean) / sd
            )
            upper = logs[own[-1]]
        return total

    def accepts(self, block: int, change: float, tuning: bool) -> bool:
        accepted = -self.rng.exponential() < change
        self.steps[block] *= math.exp(0.1 * tuning * (accepted - 0.25))
        return accepted

    def update(self, eta: np.ndarray, tuning: bool) -> None:
        rng = self.rng
        turned = self.turned(self.logits, eta)
        for g, (own, (mean, sd)) in enumerate(zip(self.groups, self.angle_priors.T, strict=True)):
            logits = self.logits.copy()
            logits[own] += self.steps[g] * rng.normal(size=len(own))
            trial = self.turned(logits, eta)
            change = (turned**2 - trial**2).sum(axis=0) @ np.exp(-self.logs) / 2
            change += ((self.logits[own] - mean) ** 2 - (logits[own] - mean) ** 2).sum() / 2 / sd**2
            if self.accepts(g, change, tuning):
                self.logits, turned = logits, trial
        height = self.eigenvalue_density(self.logs, turned)
        for block, own in enumerate(self.levels, len(self.groups)):
            logs = self.logs.copy()
            logs[own] += self.steps[block] * rng.normal(size=len(own))
            trial_height = self.eigenvalue_density(logs, turned)
            if self.accepts(block, trial_height - height, tuning):
                self.logs, height = logs, trial_height


class AppendixB:
    def __init__(self, model: sp.SRE, sites: int, seed: int):
        self.rng, self.r = np.random.default_rng(seed), len(model.basis)
        self.s = model.basis.evaluate(model._data.rows[list(model.coords)])
        self.transposed, self.gram = self.s.T.tocsr(), (self.s.T @ self.s).toarray()
        self.z, self.sites = model._data.y, sites
        self.noise, self.upper = model.priors["noise_variance"], model.priors["fine_variance"].upper
        state = model._predictor.covariance._draw_state(self.rng)
        self.walk = GivensWalk(model.priors["K"], model.basis.levels, state, self.rng)
        self.fine, self.xi = model._predictor.fine.dispersed(self.rng), np.zeros(sites)

    def sweep(self, tuning: bool) -> np.ndarray:
        rng, n = self.rng, len(self.z)
        root = np.linalg.cholesky(self.gram / self.noise + self.walk.precision())
        eta = cho_solve((root, True), self.transposed @ (self.z - self.xi[:n]) / self.noise)
        eta += solve_triangular(root, rng.normal(size=self.r), lower=True, trans="T")
        spread, self.xi = 1 / (1 / self.noise + 1 / self.fine), rng.normal(size=self.sites)
        self.xi[:n] = spread * (self.z - self.s @ eta) / self.noise + spread**0.5 * self.xi[:n]
        self.xi[n:] *= self.fine**0.5
        fine = self.xi @ self.xi / 2 / rng.gamma((self.sites - 1) / 2)
        self.fine = fine if fine < self.upper**2 else self.fine

        self.walk.update(eta[None], tuning)
        return np.append(eta, self.fine)

    def sample(self, draws: int, warmup: int) -> np.ndarray:
        return np.array([self.sweep(k < warmup) for k in range(warmup + draws)])[warmup:]
