"""Appendix B's sampler for the Givens-angle prior, as printed, for many data sets at once.

It is here to be studied, and is not a valid sampler: its proposal for the eigenvalues has no
Hastings correction. The appendix gives no sizes for its proposals. Those of the eigenvalues take
the prior's sd here, and those of the angles' logits a fixed `step`, or one that warm-up tunes.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaincc, gammainccinv, log_ndtr

import spmcmc as sp
from spmcmc.components.covariances import givens_state
from spmcmc.runtime.checks import Array, Indices
from spmcmc.studies.kang_cressie_2011.methods import INFLATION, NOISE

ACCEPTANCE = 0.25


@functools.cache
def _waves(r: int) -> list[tuple[Indices, Indices, Indices]]:
    """Rotations (i, j) with the same i + j share no axis, so they can be made together."""
    first, second = np.triu_indices(r, 1)
    waves = (np.flatnonzero(first + second == total) for total in range(1, 2 * r - 2))
    return [(own, first[own], second[own]) for own in waves]


def rotated(logits: Array, vectors: Array) -> Array:
    """Pᵀ times the vectors, which run along the first axis. Chains run along the last of both."""
    angles, result = np.pi / 2 * np.tanh(logits / 2), vectors.copy()
    shape = len(angles), *[1] * (vectors.ndim - 2), -1
    cosines, sines = np.cos(angles).reshape(shape), np.sin(angles).reshape(shape)
    for own, first, second in _waves(len(vectors)):
        cosine, sine, upper, lower = cosines[own], sines[own], result[first], result[second]
        result[first], result[second] = cosine * upper + sine * lower, cosine * lower - sine * upper
    return result


class _Covariances:
    """Each chain's K, as log eigenvalues and the angles' logits, with its prior."""

    def __init__(self, estimates: Sequence[Any], from_zero: bool, step: float | None):
        levels = estimates[0].model.basis.levels - 1
        first, second = levels[np.array(np.triu_indices(len(levels), 1))]
        groups = np.where(first == second, first, levels[-1] + 1)
        self._levels = [np.flatnonzero(levels == level) for level in np.unique(levels)]
        self._groups = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        states = np.transpose([givens_state(one.K) for one in estimates])
        self.logs, self.logits = np.split(states, [len(levels)])
        self.logits = self.logits * (not from_zero)
        priors = list(map(_appendix_a, estimates))
        self._means = np.transpose([one.eigenvalue_mean for one in priors])
        self._sds = np.transpose([one.eigenvalue_sd for one in priors])
        self._angle_means = np.transpose([[*one.angle_mean, 0] for one in priors])
        self._angle_sds = np.transpose([[*one.angle_sd, one.cross_angle_sd] for one in priors])
        self._steps, self._tunes = np.full(self._angle_sds.shape, step or 0.1), step is None

    def precisions(self) -> Array:
        r, chains = self.logs.shape
        identities = np.repeat(np.eye(r)[..., None], chains, axis=2)
        roots = rotated(self.logits, identities) * np.exp(-self.logs / 2)[:, None]
        roots = np.ascontiguousarray(roots.transpose(2, 0, 1))
        return np.asarray(roots.mT @ roots)

    def update(self, rng: np.random.Generator, eta: Array, is_warmup: bool) -> None:
        squares = rotated(self.logits, eta) ** 2
        for level, own in enumerate(self._levels):
            trial = self.logs.copy()
            drawn = rng.normal(trial[own].mean(axis=0), self._sds[level], trial[own].shape)
            trial[own] = np.sort(drawn, axis=0)[::-1]
            gain = self._of_logs(trial, squares) - self._of_logs(self.logs, squares)
            is_ordered = (np.diff(trial, axis=0) <= 0).all(axis=0)
            self.logs = np.where(is_ordered & _accepts(rng, gain), trial, self.logs)
        for group, own in enumerate(self._groups):
            trial = self.logits.copy()
            trial[own] += self._steps[group] * rng.normal(size=trial[own].shape)
            moved = rotated(trial, eta) ** 2
            old, new = ((one[own] - self._angle_means[group]) ** 2 for one in (self.logits, trial))
            gain = ((squares - moved) * np.exp(-self.logs)).sum(axis=0) / 2
            taken = _accepts(
                rng, gain + (old - new).sum(axis=0) / (2 * self._angle_sds[group] ** 2)
            )
            self.logits, squares = (
                np.where(taken, trial, self.logits),
                np.where(taken, moved, squares),
            )
            if self._tunes and is_warmup:
                self._steps[group] *= np.exp(0.1 * (taken - ACCEPTANCE))

    def _of_logs(self, logs: Array, squares: Array) -> Array:
        total = -(logs + squares * np.exp(-logs)).sum(axis=0) / 2
        for own, mean, sd in zip(self._levels, self._means, self._sds, strict=True):
            total -= (((logs[own] - mean) / sd) ** 2).sum(axis=0) / 2
            if own[0]:  # each level is cut off at the last eigenvalue of the one before
                total -= len(own) * log_ndtr((logs[own[0] - 1] - mean) / sd)
        return np.asarray(total)


def _appendix_a(estimate: Any) -> Any:
    model, priors = (
        estimate.model,
        {"K": sp.priors.GivensAngle(estimate.K), "noise_variance": NOISE},
    )
    return sp.SRE("z ~ 1", model.data, "s", basis=model.basis, priors=priors).priors["K"]


def _accepts(rng: np.random.Generator, gains: Array) -> Any:
    return -rng.exponential(size=len(gains)) < gains


def blockwise_means(
    rng: np.random.Generator,
    estimates: Sequence[Any],
    sweeps: int,
    from_zero: bool,
    step: float | None,
) -> Array:
    """The mean of η for each estimate's data, which share their sites, after a warm-up."""
    model, K = estimates[0].model, _Covariances(estimates, from_zero, step)
    seen, sites = model.data["z"].notna().to_numpy(), len(model.data)
    matrix = model.basis.evaluate(model.data["s"]).toarray()[seen]
    z = np.array([one.model.data["z"][seen] for one in estimates])
    fine = np.array([[one.fine_variance] for one in estimates])
    highest, xi, total = INFLATION**2 * fine, np.zeros_like(z), np.zeros(K.logs.T.shape)
    for sweep in range(-(sweeps // 5), sweeps):
        precision = matrix.T @ matrix / NOISE + K.precisions()
        noise = np.linalg.cholesky(precision) @ rng.normal(size=(*total.shape, 1))
        eta = np.linalg.solve(precision, ((z - xi) @ matrix / NOISE)[..., None] + noise)[..., 0]
        share = fine / (fine + NOISE)
        xi = rng.normal(share * (z - eta @ matrix.T), np.sqrt(share * NOISE))
        unseen = fine * rng.chisquare(sites - seen.sum(), fine.shape)
        shape, scale = (sites - 1) / 2, ((xi**2).sum(axis=1, keepdims=True) + unseen) / 2
        below = gammaincc(shape, scale / highest) * rng.uniform(size=fine.shape)
        fine = scale / gammainccinv(shape, below)
        K.update(rng, eta.T, sweep < 0)
        total += eta * (sweep >= 0)
    return total / sweeps
