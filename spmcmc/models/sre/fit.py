"""What a spatial random effects fit adds to every other."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc.fit import PREDICTION_DRAWS, Fit
from spmcmc.inputs.checks import Array, one_of, suggests_keywords
from spmcmc.models.base import PARTS
from spmcmc.models.sre.covariances import inverse
from spmcmc.prediction import Prediction, Report, at_sites

if TYPE_CHECKING:
    from spmcmc.models.sre.model import SRE


class SREFit(Fit):
    """The `Fit` of an `SRE`, which adds an estimate of K, and maps of the process's parts."""

    model: SRE

    @property
    def K(self) -> Array:
        """The inverse of the posterior mean of K⁻¹, which is Kang and Cressie's (2011) (38)."""
        chains, draws, _ = self._run.draws.shape
        if len(self.model.basis) == 0:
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
        draws: int = PREDICTION_DRAWS,
    ) -> Prediction:
        """One part of the hidden process, on the link scale, at the rows of `new`.

        The other arguments are as in `predict`.

        Parameters
        ----------
        part
            ``"trend"`` (Xβ), ``"smooth"`` (Sη) or ``"fine"`` (ξ). Only the trend needs covariates.
        """
        one_of(part, PARTS, "part")
        report = Report(level, None, exceeds)
        table, known = self._rows(new, "latent", (part,))
        mixtures = self.model._marginals(self._thinned(draws), table[known], (part,), "latent")
        return at_sites(self.model, table, known, report.of_mixtures(mixtures), f"{part} part")
