"""What a Gaussian-process fit adds to every other."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.areas.areal_data import ArealData
from spmcmc.data.formulas.formula import find_term
from spmcmc.models.gp.areal.share import describe_share, spatial_share
from spmcmc.models.gp.latent.predictor import LatentResponse
from spmcmc.models.gp.response import GaussianResponse
from spmcmc.models.gp.schemes import NOT_GAUSSIAN, SchemeComparison, compare_schemes
from spmcmc.models.gp.words import directions
from spmcmc.plots.colours import Quantity
from spmcmc.results.fit import Fit, M
from spmcmc.results.prediction import Prediction
from spmcmc.results.summaries import Report
from spmcmc.results.targets import Targets
from spmcmc.runtime.checks import suggests_keywords


class GPFit(Fit[M]):
    """The `Fit` of a `GP`, which adds maps of varying coefficients, and convergence rates.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.convergence_rates().recommended
    'pcp'
    """

    _predictor: GaussianResponse | LatentResponse

    @suggests_keywords
    def surface(
        self,
        term: str,
        new: Any = None,
        *,
        level: float = 0.95,
        exceeds: float | None = None,
        draws: int | None = None,
    ) -> Prediction:
        """The coefficient θₖ + βₖ(s) of a varying term at the rows of `new`.

        `new` needs only the coordinates and any time. The other arguments are as in `predict`.
        """
        columns = [one.column for one in self._predictor.problem.components]
        term = find_term(term, [self._data.terms[j] for j in sorted(set(columns))], "varying term")
        request = self._request(Report(level, None, exceeds), draws)
        rows = self._rows(new, "latent", ())
        # A coefficient is the hidden process at a covariate of one, with all the others zero.
        indicator = np.eye(self._data.design.shape[1])[self._data.terms.index(term)]
        design = np.broadcast_to(indicator, (rows.known.sum(), len(indicator)))
        targets = Targets(self._data.locate(rows.present), design)
        quantity = Quantity(f"coefficient of {term}", 0)
        return request.at_targets(
            rows, quantity, lambda blend: self._predictor.coefficients(blend.draws, targets)
        )

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior median.
        """
        if not isinstance(self._predictor, GaussianResponse):
            raise ValueError(NOT_GAUSSIAN)
        return compare_schemes(self._predictor.solver, self._draws)

    @suggests_keywords
    def spatial_share(self, *, level: float = 0.95) -> pd.Series:
        """The share of the intercept's variance that is spatial: φ, in the BYM2 model.

        The rest is the fine-scale term or the noise, at the median weight, and any
        `sp.Independent()`. The Series has its `mean` and `sd`, and an interval of probability
        `level` from `lower` to `upper`.
        """
        if (share := self._share(level)) is None:
            raise ValueError("There is no spatial share, since the intercept does not vary.")
        return share

    def _share(self, level: float = 0.95) -> pd.Series | None:
        draws = self._draws.reshape(-1, self._draws.shape[2])
        return spatial_share(self._predictor, self._parameters, draws, level)

    def _description(self) -> list[str]:
        lines = super()._description()
        draws = self._draws.reshape(-1, self._draws.shape[2])
        turns = directions(self._data, self._predictor.problem.components, self._parameters, draws)
        share = self._share() if isinstance(self._data, ArealData) else None
        return [*lines[:4], *turns, *([] if share is None else [describe_share(share)]), *lines[4:]]
