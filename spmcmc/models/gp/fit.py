"""What a Gaussian-process fit adds to every other."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc.fit import PREDICTION_DRAWS, Fit
from spmcmc.inputs.checks import suggests_keywords
from spmcmc.inputs.formula import find_term
from spmcmc.models.gp.schemes import SchemeComparison, compare_schemes
from spmcmc.prediction import Prediction, Report, at_sites

if TYPE_CHECKING:
    from spmcmc.models.gp.model import GP


class GPFit(Fit):
    """The `Fit` of a `GP`, which adds maps of varying coefficients, and convergence rates."""

    model: GP

    @suggests_keywords
    def surface(
        self,
        term: str,
        new: Any = None,
        *,
        level: float = 0.95,
        exceeds: float | None = None,
        draws: int = PREDICTION_DRAWS,
    ) -> Prediction:
        """The coefficient θₖ + βₖ(s) of a varying term at the rows of `new`.

        `new` needs only the coordinate columns. The other arguments are as in `predict`.
        """
        term = find_term(term, self.model.varying, "varying term")
        report = Report(level, None, exceeds)
        table, known = self._rows(new, "latent", ())
        mixtures = self.model._surface(self._thinned(draws), table[known], term)
        summary = report.of_mixtures(mixtures)
        return at_sites(self.model, table, known, summary, f"coefficient of {term}")

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior median.
        """
        self.model._require_exact("convergence_rates")
        medians = np.median(self._run.draws, axis=(0, 1))
        return compare_schemes(self.model._problem, medians, "posterior median")
