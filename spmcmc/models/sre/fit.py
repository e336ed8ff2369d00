"""What a spatial random effects fit adds to every other."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from spmcmc.components.covariances import inverse
from spmcmc.models.sre.response import Response
from spmcmc.models.sre.rows import Rows
from spmcmc.plots.colours import Quantity
from spmcmc.results.fit import Fit, M
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import PARTS, Blend, Mixture
from spmcmc.results.summaries import Report
from spmcmc.runtime.checks import Array, one_of, suggests_keywords


class SREFit(Fit[M]):
    """The `Fit` of an `SRE`, which adds an estimate of K, and maps of the process's parts.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.SRE("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.K.shape == (len(model.basis), len(model.basis))
    True
    """

    _predictor: Response[Rows]

    @property
    def K(self) -> Array:
        """The inverse of the posterior mean of K⁻¹, which is Kang and Cressie's (2011) (38)."""
        chains, draws, _ = self._run.draws.shape
        if self._predictor.rows.r == 0:
            return np.empty((0, 0))
        total: Any = sum(state["precision_sum"] for state in self._run.states)
        return inverse(total / (chains * draws * self._run.thin))

    @suggests_keywords
    def component(
        self,
        part: str,
        new: Any = None,
        *,
        level: float = 0.95,
        exceeds: float | None = None,
        draws: int | None = None,
    ) -> Prediction:
        """One part of the hidden process, on the link scale, at the rows of `new`.

        The other arguments are as in `predict`.

        Parameters
        ----------
        part
            ``"trend"`` (Xβ), ``"smooth"`` (Sη) or ``"fine"`` (ξ). Only the trend needs covariates.
        """
        one_of(part, PARTS, "part")
        request = self._request(Report(level, None, exceeds), draws)
        rows = self._rows(new, "latent", (part,))

        def mixtures(blend: Blend) -> Iterator[Mixture]:
            assert isinstance(blend.predictor, Response)
            return blend.predictor.marginals(blend.draws, rows.present, "latent", (part,))

        quantity = Quantity(f"{part} part", None if part == "trend" else 0)
        return request.at_targets(rows, quantity, mixtures)
