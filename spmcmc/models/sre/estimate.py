"""Plug-in estimates, and what can be done with them."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc import priors
from spmcmc.inputs.blas import SerialMethods, serial, serial_blas
from spmcmc.inputs.checks import Array, covariance_matrix
from spmcmc.models.sre import covariances, plug_in
from spmcmc.prediction import Prediction

if TYPE_CHECKING:
    from spmcmc.models.sre.fit import SREFit
    from spmcmc.models.sre.model import SRE

EM_ROUNDS = 500


class Estimate(SerialMethods):
    """Plug-in values of a spatial random effects model's parameters. `SRE.estimate` makes one.

    Attributes
    ----------
    model
        The `SRE` whose parameters these are.
    method
        ``"em"`` or ``"moments"``.
    coef
        A Series of the coefficients.
    K
        The covariance matrix of η.
    fine_variance
        The variance of ξ.
    noise_variance
        The variance of the noise, or None unless the data are Gaussian.
    shape
        The shape, or None unless the data are Gamma or negative binomial.
    log_likelihood
        An array of its value at the start and after each round of EM. The last is at the estimates.
    converged
        False if EM's last round changed the log likelihood by 0.01 or more.
    """

    def __init__(
        self, model: SRE, method: str, K: Array, steps: plug_in.Steps, log_likelihood: list[float]
    ):
        response = model._response
        self.model, self.method, self.K = model, method, np.array(K)
        coef = response.data.coefs(steps.posterior.gamma[None, response.data.r : -1])[0]
        self.coef = pd.Series(coef, list(model.terms), name="coef")
        names = [parameter.name for parameter in response.variances]
        self._variances = dict(zip(names, map(float, steps.variances), strict=False))
        self.fine_variance = self._variances["fine_variance"]
        self.noise_variance = self._variances.get("noise_variance")
        self.shape = self._variances.get("shape")
        self.log_likelihood = np.array(log_likelihood)
        self.converged = method != "em" or plug_in.has_settled(log_likelihood)

    def predict(self, new: Any = None, **options: Any) -> Prediction:
        """Prediction at these estimates. The options are those of `Fit.predict`.

        For Gaussian data this is fixed rank kriging, (22) to (26) of Kang and Cressie (2011), and
        the sd allows for error in the coefficients. For other data it rests on a short seeded run
        of `sample`, and does not. Neither allows for error in K or the variances.
        """
        return self._plug_in.predict(new, **options)

    def component(self, part: str, new: Any = None, **options: Any) -> Prediction:
        """The ``"trend"``, ``"smooth"`` or ``"fine"`` part, as in `SREFit.component`."""
        return self._plug_in.component(part, new, **options)

    def sample(self, draws: int = 1000, **options: Any) -> SREFit:
        """Draw η with everything else at these estimates. The options are those of `SRE.sample`."""
        return self._fixed(self.coef.to_dict()).sample(draws, **options)

    def _fixed(self, coef: dict[str, Any]) -> SRE:
        K = self.K if self.K.size else 0
        return self.model._rebuilt(priors={"K": K, "coef": coef, **self._variances})

    @functools.cached_property
    def _plug_in(self) -> SREFit:
        return self.model._response.plug_in_fit(self)

    def __repr__(self) -> str:
        rounds = f", {len(self.log_likelihood) - 1} rounds" * (self.method == "em")
        variances = "".join(f"; {name} {value:.4g}" for name, value in self._variances.items())
        return "\n".join(
            [
                f"Estimate of {self.model.formula} by {self.method}{rounds}"
                + ", not converged" * (not self.converged),
                self.model._describe_data(),
                f"log likelihood {self.log_likelihood[-1]:,.2f}{variances}",
                self.coef.to_string(float_format="{:.4g}".format),
            ]
        )


def by_moments(model: SRE, known: Array | None) -> Estimate:
    steps = model._response.em_steps()
    if not isinstance(steps, plug_in.GaussianSteps) or model.fine_weights is not None:
        raise ValueError(
            "The method of moments needs Gaussian data with no fine_weights. Use method='em'."
        )
    with serial_blas():
        K = steps.match_moments()
        K = K if known is None else known
        return Estimate(model, "moments", K, steps, [steps.expect(K).log_likelihood])


def by_em(
    model: SRE,
    rounds: int = EM_ROUNDS,
    current: covariances.Known | None = None,
    unstructured: bool = False,
) -> Estimate:
    """The `current` prior on K gives a known K, or the fixed parts of a block-exponential one."""
    response, steps = model._response, model._response.em_steps()
    with serial_blas():
        if current is not None and current.known is not None:
            K, history = plug_in.em(steps, steps.start(current.known, True), None, rounds)
            return Estimate(model, "em", K, steps, history)
        blocks = current
        if blocks is None or not isinstance(blocks.setting, priors.BlockExponential):
            scales = response.data.mean_squares, response.sd
            blocks = covariances.block_diagonal(priors.BlockExponential(), {}, model.basis, *scales)
        assert isinstance(blocks, covariances.BlockDiagonal)
        structured = functools.partial(plug_in.best_blocks, blocks)
        typical = [parameter.typical for parameter in blocks.parameters[: len(blocks.blocks)]]
        K = steps.start(structured(np.diag(np.repeat(typical, np.diff(blocks.bounds)))), False)
        K, history = plug_in.em(steps, K, np.asarray if unstructured else structured, rounds)
    return Estimate(model, "em", K, steps, history)


@serial
def covariance_loss(estimate: Any, truth: Any) -> float:
    """The loss (37) of Kang and Cressie (2011), which is zero only if the two are equal::

        tr(K̂K⁻¹) − log|K̂K⁻¹| − r

    Parameters
    ----------
    estimate
        K̂, an r × r covariance matrix.
    truth
        K, likewise.
    """
    truth = covariance_matrix(truth, "truth")
    ratio = covariance_matrix(estimate, "estimate", len(truth)) @ covariances.inverse(truth)
    return float(ratio.trace() - np.linalg.slogdet(ratio)[1] - len(ratio))
