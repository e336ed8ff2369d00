"""Plug-in estimates, and what can be done with them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.inputs.checks import Array, covariance_matrix
from spmcmc.inputs.resources import serial_blas
from spmcmc.models.sre import plug_in
from spmcmc.models.sre.covariances import BlockDiagonal, inverse
from spmcmc.prediction import Prediction
from spmcmc.sampling import Run

if TYPE_CHECKING:
    from spmcmc.models.sre.fit import SREFit
    from spmcmc.models.sre.model import SRE


class Estimate:
    """`coef`, `K`, `fine_variance` and `noise_variance`, as `SRE.estimate` found them.

    `log_likelihood` has its value after each round of EM, and `converged` says whether the last
    round gained less than 0.01.
    """

    def __init__(
        self,
        model: SRE,
        method: str,
        coef: Array,
        K: Array,
        variances: tuple[float, float],
        log_likelihood: list[float],
        converged: bool,
    ):
        self.model, self.method, self.K = model, method, K
        self.coef = pd.Series(coef, list(model.terms), name="coef")
        self.fine_variance, self.noise_variance = variances
        self.log_likelihood, self.converged = np.array(log_likelihood), converged

    def predict(self, new: Any = None, **options: Any) -> Prediction:
        """Fixed rank kriging, (22) to (26) of Kang and Cressie (2011). Options are `Fit.predict`'s.

        The sd allows for error in the coefficients, but not in K or the variances.
        """
        return self._kriging.predict(new, **options)

    def component(self, part: str, new: Any = None, **options: Any) -> Prediction:
        """The "trend", "smooth" or "fine" part, as for a fit."""
        return self._kriging.component(part, new, **options)

    def sample(self, draws: int = 1000, **options: Any) -> SREFit:
        """Draws of η with everything else at these estimates. Options are `SRE.sample`'s."""
        return self._fixed(self.coef.to_dict()).sample(draws, **options)

    def _fixed(self, coef: dict[str, Any]) -> SRE:
        variances = {"fine_variance": self.fine_variance, "noise_variance": self.noise_variance}
        return self.model._rebuilt(priors={"K": self.K, "coef": coef, **variances})

    @cached_property
    def _kriging(self) -> SREFit:
        known = {t: v for t, v in self.model.priors["coef"].items() if isinstance(v, float)}
        model = self._fixed(known)
        # With K and the variances known a prediction is exact, and reads nothing else from a draw.
        row = np.zeros((1, 1, len(model._parameters)))
        row[..., len(self.coef) : len(self.coef) + 2] = self.fine_variance, self.noise_variance
        return model._fit(Run(row, (), {}, 0, 1, 0.0))

    def __repr__(self) -> str:
        rounds = f", {len(self.log_likelihood) - 1} rounds" * (self.method == "em")
        return "\n".join(
            [
                f"Estimate of {self.model.formula} by {self.method}{rounds}"
                + ", not converged" * (not self.converged),
                self.model._describe_data(),
                f"log likelihood {self.log_likelihood[-1]:,.2f}; fine_variance "
                f"{self.fine_variance:.4g}; noise_variance {self.noise_variance:.4g}",
                self.coef.to_string(float_format="{:.4g}".format),
            ]
        )


def by_moments(model: SRE, known: Array | None) -> Estimate:
    given_fine, noise = _given_variances(model)
    with serial_blas():
        K, fine = plug_in.moments(model._statistics, noise, given_fine)
    return _completed(model, "moments", K if known is None else known, fine, [])


def by_em(
    model: SRE,
    blocks: BlockDiagonal,
    rounds: int,
    known: Array | None = None,
    unstructured: bool = False,
) -> Estimate:
    given_fine, noise = _given_variances(model)
    fine, K = model._variances[0].typical if given_fine is None else given_fine, known
    with serial_blas():
        if K is None:
            typical = [parameter.typical for parameter in blocks.parameters[: len(blocks.blocks)]]
            K = plug_in.best_blocks(blocks, np.diag(np.repeat(typical, np.diff(blocks.bounds))))
        updates = known is None and (unstructured or blocks), given_fine is None
        return _completed(
            model, "em", *plug_in.em(model._statistics, K, fine, noise, *updates, rounds)
        )


def _given_variances(model: SRE) -> tuple[float | None, float]:
    fine, noise = (p.prior if isinstance(p.prior, float) else None for p in model._variances)
    return fine, noise or model._intercept


def _completed(model: SRE, method: str, K: Array, fine: float, history: list[float]) -> Estimate:
    statistics, noise = model._statistics, _given_variances(model)[1]
    best = plug_in.krige(statistics, statistics.woodbury(with_priors=False), K, fine, noise)
    coef = statistics.coefs(best.gamma[None, statistics.r : -1])[0]
    converged = not history or history[-1] - history[-2] < plug_in.TOLERANCE
    history = history or [best.log_likelihood]
    return Estimate(model, method, coef, np.array(K), (fine, noise), history, converged)


def covariance_loss(estimate: Any, truth: Any) -> float:
    """tr(K̂K⁻¹) − log|K̂K⁻¹| − r: the loss (37) of Kang and Cressie (2011). Zero only if K̂ = K."""
    truth = covariance_matrix(truth, "truth")
    ratio = covariance_matrix(estimate, "estimate", len(truth)) @ inverse(truth)
    return float(ratio.trace() - np.linalg.slogdet(ratio)[1] - len(ratio))
