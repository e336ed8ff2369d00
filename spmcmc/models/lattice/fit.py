"""What an auxiliary lattice fit does differently from every other."""

from __future__ import annotations

from spmcmc.inference.walking import describe_repeats
from spmcmc.models.lattice.predictor import LatticePredictor
from spmcmc.results import scores
from spmcmc.results.fit import Fit, M
from spmcmc.runtime.checks import Array

CRITERION_VALUES = 10_000_000  # draws × observations
FEWEST_FIELDS, MOST_FIELDS = 40, 400  # for a criterion, in which each draw needs its own


class LatticeFit(Fit[M]):
    """The `Fit` of an `AuxiliaryLattice`, whose information criteria are given the field.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.AuxiliaryLattice("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.dic().effective_parameters > 0
    True
    """

    _predictor: LatticePredictor

    def dic(self) -> scores.Criterion:
        """The deviance information criterion given the field, with `effective_parameters`.

        The plug-in takes the mean of the parameters, and the field's mean given them.
        """
        draws = self._criterion_draws()
        plug_in = self._predictor.deviance(draws.mean(axis=0)[None], at_mean=True)[0]
        return scores.dic(self._predictor.deviance(draws), plug_in)

    def waic(self) -> scores.Criterion:
        """The widely applicable information criterion given the field, on the deviance scale."""
        return scores.waic(self._predictor.pointwise_log_likelihood(self._criterion_draws()))

    def _criterion_draws(self) -> Array:
        count = CRITERION_VALUES // len(self._data.y)
        return self._thinned(min(max(count, FEWEST_FIELDS), MOST_FIELDS))

    def _description(self) -> list[str]:
        lines = super()._description()
        lines[2] += f", {describe_repeats(self._run.states)}"
        return lines
