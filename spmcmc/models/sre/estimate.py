"""Plug-in estimates, and what can be done with them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Generic

import numpy as np
import pandas as pd

from spmcmc.components import covariances
from spmcmc.models.base import M
from spmcmc.models.sre.fit import SREFit
from spmcmc.models.sre.plug_in import has_settled
from spmcmc.results.prediction import Prediction
from spmcmc.runtime.blas import SerialMethods, serial
from spmcmc.runtime.checks import covariance_matrix


class Estimate(SerialMethods, Generic[M]):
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

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.SRE("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> estimate = model.estimate()
    >>> estimate.converged
    True
    >>> estimate.predict(homes[:3]).table.shape
    (3, 4)
    """

    def __init__(
        self,
        model: M,
        method: str,
        values: dict[str, Any],
        log_likelihood: list[float],
        description: str,
        rebuilt: Callable[..., M],
        plug_in: Callable[[dict[str, Any]], SREFit[M]],
    ):
        self.model, self.method, self._variances = model, method, dict(values)
        self._description, self._rebuilt, self._plug_in_fit = description, rebuilt, plug_in
        self.coef = pd.Series(self._variances.pop("coef"), list(model.terms), name="coef")
        self.K = np.array(self._variances.pop("K"))
        self.fine_variance: float = values["fine_variance"]
        self.noise_variance: float | None = values.get("noise_variance")
        self.shape: float | None = values.get("shape")
        self.log_likelihood = np.array(log_likelihood)
        self.converged = method != "em" or has_settled(log_likelihood)

    def predict(self, new: Any = None, **options: Any) -> Prediction:
        """Prediction at these estimates. The options are those of `Fit.predict`.

        For Gaussian data this is fixed rank kriging, (22) to (26) of Kang and Cressie (2011), and
        the sd allows for error in the coefficients. For other data it rests on a short seeded run
        of `sample`, and does not. Neither allows for error in K or the variances.
        """
        return self._plug_in.predict(new, **options)

    def map(self, resolution: Any = None, **options: Any) -> Prediction:
        """A map at these estimates. The arguments are those of `Fit.map`."""
        return self._plug_in.map(resolution, **options)

    def component(self, part: str, new: Any = None, **options: Any) -> Prediction:
        """The ``"trend"``, ``"smooth"`` or ``"fine"`` part, as in `SREFit.component`."""
        return self._plug_in.component(part, new, **options)

    def sample(self, draws: int = 1000, **options: Any) -> SREFit[M]:
        """Draw η with everything else at these estimates. The options are those of `SRE.sample`."""
        fit: SREFit[M] = self._rebuilt(priors=self._as_priors()).sample(draws, **options)
        return fit

    def _as_priors(self) -> dict[str, Any]:
        return {"K": self.K if self.K.size else 0, "coef": self.coef.to_dict(), **self._variances}

    @functools.cached_property
    def _plug_in(self) -> SREFit[M]:
        return self._plug_in_fit(self._as_priors())

    def __repr__(self) -> str:
        rounds = f", {len(self.log_likelihood) - 1} rounds" * (self.method == "em")
        variances = "".join(f"; {name} {value:.4g}" for name, value in self._variances.items())
        return "\n".join(
            [
                f"Estimate of {self.model.formula} by {self.method}{rounds}"
                + ", not converged" * (not self.converged),
                self._description,
                f"log likelihood {self.log_likelihood[-1]:,.2f}{variances}",
                self.coef.to_string(float_format="{:.4g}".format),
            ]
        )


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

    Examples
    --------
    >>> round(sp.covariance_loss(2 * np.eye(3), np.eye(3)), 2)
    0.92
    """
    truth = covariance_matrix(truth, "truth")
    ratio = covariance_matrix(estimate, "estimate", len(truth)) @ covariances.inverse(truth)
    return float(ratio.trace() - np.linalg.slogdet(ratio)[1] - len(ratio))
