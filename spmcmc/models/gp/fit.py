"""What a Gaussian-process fit adds to every other."""

from __future__ import annotations

from typing import Any

from spmcmc.data.formulas.formula import find_term
from spmcmc.models.gp.response import GaussianResponse
from spmcmc.models.gp.schemes import SchemeComparison, compare_schemes
from spmcmc.models.gp.units import describe_units
from spmcmc.results.fit import PREDICTION_DRAWS, Fit, M
from spmcmc.results.prediction import Prediction, Report, at_sites
from spmcmc.runtime.checks import suggests_keywords


class GPFit(Fit[M]):
    """The `Fit` of a `GP`, which adds maps of varying coefficients, and convergence rates."""

    _predictor: GaussianResponse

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

        `new` needs only the coordinates and any time. The other arguments are as in `predict`.
        """
        columns = [one.column for one in self._predictor.problem.components]
        term = find_term(term, [self._data.terms[j] for j in sorted(set(columns))], "varying term")
        report = Report(level, None, exceeds)
        table, known = self._rows(new, "latent", ())
        mixtures = self._predictor.surface(self._thinned(draws), table[known], term)
        summary = report.of_mixtures(mixtures)
        return at_sites(self._data, table, known, summary, f"coefficient of {term}")

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior median.
        """
        return compare_schemes(self._predictor.solver, self._draws)

    def _description(self) -> list[str]:
        lines = super()._description()
        units = describe_units(self._data, self._predictor.problem, self._pooled())
        return [*lines[:3], *units, *lines[3:]]
