"""The Laplace approximation to γ's posterior, and the steps of EM that rest on it.

Sengupta and Cressie (2013) take the joint mode of η and ξ. With small counts that is far from
their mean, which biases every estimate. Here ξ is integrated out site by site, and only γ is taken
as Gaussian. Its precision is still the Schur complement in their (28).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.families.likelihood import Likelihood
from spmcmc._kernels.families.quadrature import Quadrature
from spmcmc.components.covariances import inverse
from spmcmc.components.parameters import Parameter
from spmcmc.inference.chain import Checkpoint
from spmcmc.models.sre.hidden.data import HiddenRows
from spmcmc.models.sre.plug_in import Posterior, Steps
from spmcmc.runtime.checks import Array

NEWTON_STEPS = 100
HALVINGS = 30
LEAST_CURVATURE = 1e-12
SMOOTH_SHARE = 0.9  # of the variance that the trend leaves, at the start of EM


@dataclass(frozen=True)
class SiteMarginals:
    """Each site's log likelihood, and each row's slope, curvature and most likely hidden value."""

    logs: Array
    slopes: Array
    curvatures: Array
    hidden: Array


def not_factorised(fine: float) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"The posterior precision of the effects cannot be factorised at fine_variance = "
        f"{fine:.4g}. Give the coefficients Normal priors, or try fewer basis functions or the "
        "default prior on K."
    )


class Laplace:
    def __init__(self, data: HiddenRows, likelihood: Likelihood, coef_prior: Array):
        self._data, self._coef_prior = data, coef_prior
        self._likelihood, self._quadrature = likelihood, Quadrature(likelihood)

    def marginal(self, y: Array, fine: float, shape: float) -> SiteMarginals:
        """The log likelihoods lack the family's constant."""
        if fine == 0:
            logs, slopes, curvatures = self._likelihood.at(y, shape)
            return SiteMarginals(
                self._data.site_sums(logs), slopes, curvatures + LEAST_CURVATURE, y
            )
        logs, slopes, curvatures, modes = self._quadrature.integrate(y, fine, shape)
        return SiteMarginals(logs, slopes, curvatures + LEAST_CURVATURE, y + modes[self._data.site])

    def drift(self, gamma: Array, precision: Array, fine: float, shape: float) -> Array | None:
        """How fast γ's mode moves with σξ², from where it is and its posterior precision."""
        from scipy.linalg import lapack

        y = self._data.predictor(gamma)
        low, high = (self.marginal(y, share * fine, shape).slopes for share in (0.5, 1.5))
        _, drift, failed = lapack.dposv(precision, self._data.matrix.T @ (high - low) / fine)
        return None if failed or not np.isfinite(drift).all() else np.asarray(drift)

    def mode(
        self,
        gamma: Array,
        precision: Array | None,
        fine: float,
        shape: float,
        tolerance: float = 1e-4,
        checkpoint: Checkpoint = lambda: None,
    ) -> tuple[Array, Array, SiteMarginals]:
        """Newton's method from γ, given K⁻¹, until a step would gain under `tolerance`.

        Returns γ, the root of its precision and the marginal there. With no K⁻¹, η stays put.
        """
        from scipy.linalg import block_diag, cho_solve, lapack

        data = self._data
        moving = slice(data.r if precision is None else 0, data.size - 1)
        prior = block_diag(np.eye(data.r) if precision is None else precision, self._coef_prior)
        now, step = self.marginal(data.predictor(gamma), fine, shape), np.zeros(data.size)
        if moving.start == moving.stop:
            return gamma, np.empty((0, 0)), now
        for remaining in reversed(range(NEWTON_STEPS)):
            checkpoint()
            weights, pull = now.curvatures, prior @ gamma
            within, total = data.split(weights).grams(weights, data.site_precisions(weights, fine))
            total = (total + prior[:-1, :-1] + (0 if within is None else within))[moving, moving]
            root, failed = lapack.dpotrf(total + np.diag(1e-13 * total.diagonal()), lower=True)
            if failed or not np.isfinite(root[-1, -1]):
                raise not_factorised(fine)
            gradient = (data.matrix.T @ now.slopes - pull[:-1])[moving]
            step[moving] = cho_solve((root, True), gradient, check_finite=False)
            if gradient @ step[moving] < 2 * tolerance or not remaining:
                break
            for _ in range(HALVINGS):
                trial = self.marginal(data.predictor(gamma + step), fine, shape)
                if np.sum(trial.logs - now.logs) > step @ (pull + prior @ step / 2):
                    break
                step /= 2
                if gradient @ step[moving] < tolerance:  # what is left is the quadrature's error
                    return gamma, root, now
            gamma, now = gamma + step, trial
        return gamma, root, now


class LaplaceSteps(Steps):
    """Whichever of σξ² and ν is fixed stays so, and σξ² keeps to its bounds."""

    def __init__(
        self, data: HiddenRows, coef_prior: Array, fine: Parameter, shape: Parameter, weight: float
    ):
        self._data, self._laplace = data, Laplace(data, data.likelihood(), coef_prior)
        self._free = np.array([not fine.fixed, not shape.fixed])
        self._highest, self._weight = fine.bounds[1], weight
        self.fine, self.dispersion = (
            p.prior if isinstance(p.prior, float) else p.typical for p in (fine, shape)
        )
        self._gamma = np.append(np.zeros(data.size - 1), -1)

    def start(self, K: Array, is_known: bool) -> Array:
        """The paper's section 4.3: a GLM, and its residuals' variance split nine to one."""
        from scipy.optimize import minimize_scalar

        data, (fine_is_free, shape_is_free) = self._data, self._free
        self._gamma, _, glm = self._laplace.mode(self._gamma, None, 0, self.dispersion)
        residuals = data.observed.linked - glm.hidden
        variance = max(float(np.mean(residuals**2)), 1e-12)
        if fine_is_free:
            fine = (1 - SMOOTH_SHARE) * variance / data.fine_weights.mean()
            self.fine = min(fine, self._highest / 2)
        if shape_is_free:

            def loss(log_shape: float) -> float:
                return -self._log_likelihood(glm.hidden, 0, np.exp(log_shape))[0]

            centre = np.log(self.dispersion)
            self.dispersion = np.exp(minimize_scalar(loss, bounds=(centre - 8, centre + 8)).x)
        if is_known:
            return K
        gram = data.design.gram(np.ones(data.n))[: data.r, : data.r]
        # Its (39) needs independent functions, but some may cover no data.
        gram += 0.01 * (gram.diagonal().mean() or 1) * np.eye(data.r)
        return SMOOTH_SHARE * variance * inverse(gram)

    def expect(self, K: Array) -> Posterior:
        r, precision = self._data.r, inverse(K)
        fine, shape = self.fine, self.dispersion
        self._gamma, root, self._now = self._laplace.mode(self._gamma, precision, fine, shape)
        eta = self._gamma[:r]
        total = self._now.logs.sum() + self._data.observed.log_constant(shape).sum()
        total -= (eta @ precision @ eta + np.linalg.slogdet(K)[1]) / 2
        total -= np.log(root.diagonal()[:r]).sum()
        self.posterior = Posterior(self._gamma, root, float(total))
        return self.posterior

    def maximise(self, spread: Array) -> None:
        """One step of Newton's method on the expected log likelihood, with ξ integrated out."""
        if not self._free.any():
            return
        data = self._data
        padded = np.ascontiguousarray(np.pad(spread, (0, len(data.free))))
        y, split = data.predictor(self._gamma), data.split(self._now.curvatures)
        between = split.means.quadratic_forms(padded)
        within = np.zeros(data.n) if split.within is None else split.within.quadratic_forms(padded)

        def expected(steps: Array) -> float:
            fine, shape = self._moved(steps)
            total, weights = self._log_likelihood(y, fine, shape)
            precisions = data.site_precisions(weights, fine)
            return float(total - (weights @ within + precisions @ between) / 2)

        self.fine, self.dispersion = self._moved(_ascent(expected, int(self._free.sum())))

    def _moved(self, steps: Array) -> tuple[float, float]:
        """On the log scale. With both free, in σξ² + weight / ν and in the ratio of those two,
        since the data may tell little more than the sum."""
        if self._free.all():
            parts = np.array([self.fine, self._weight / self.dispersion])
            shares = parts * [np.exp(steps[1]), 1]
            fine, own = shares / shares.sum() * parts.sum() * np.exp(steps[0])
            shape = self._weight / own
        else:
            fine, shape = np.where(self._free, np.exp(steps), 1) * [self.fine, self.dispersion]
        return min(fine, self._highest), shape

    def _log_likelihood(self, y: Array, fine: float, shape: float) -> tuple[float, Array]:
        now = self._laplace.marginal(y, fine, shape)
        return now.logs.sum() + self._data.observed.log_constant(shape).sum(), now.curvatures


def _ascent(function: Callable[[Array], float], size: int, h: float = 0.02) -> Array:
    """A Newton step from zero, by differences, no longer than 1 and never downhill."""
    axes, centre = h * np.eye(size), function(np.zeros(size))
    up, down = (np.array([function(sign * axis) for axis in axes]) - centre for sign in (1, -1))
    hessian = np.diag(up + down)
    for i, j in itertools.combinations(range(size), 2):
        hessian[i, j] = hessian[j, i] = function(axes[i] + axes[j]) - centre - up[i] - up[j]
    curvatures, directions = np.linalg.eigh(-hessian / h**2)
    slopes = directions.T @ (up - down) / (2 * h)
    step = directions @ (slopes / np.maximum(curvatures, np.abs(slopes) + 1e-300))
    for _ in range(4):
        if function(step) > centre:
            return np.asarray(step)
        step /= 3
    return np.zeros(size)
