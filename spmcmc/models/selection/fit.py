"""What a site-selection fit adds to every other."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spmcmc.inference.keeping import numbered
from spmcmc.inference.walking import describe_repeats
from spmcmc.models.selection.predictor import SelectionPredictor
from spmcmc.models.selection.problem import THETA
from spmcmc.results import scores
from spmcmc.results.fit import PREDICTION_DRAWS, Fit, M
from spmcmc.runtime.checks import Array, Indices, suggests_keywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SelectionFit(Fit[M]):
    """The `Fit` of a `SiteSelection`, which adds what was selected, and each batch's results.

    With several batches, each draw in `posterior` is the average of theirs. `predict` and
    `simulate` take the model's targets by default.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.SiteSelection("log(price) ~ 1", homes[5:], ("x", "y"), targets=homes[:5])
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.selection()["tier"].value_counts().sort_index().tolist()
    [191, 5, 5, 5]
    """

    _predictor: SelectionPredictor

    @suggests_keywords
    def fitting_error(self, draws: int = PREDICTION_DRAWS) -> float:
        """The mean squared error of predicting each tier-1 response from the other observations.

        It tracks the error at the targets, so choose the `tiers` at which it stops falling.
        """
        errors = self._predictor.first_tier_errors(self._thinned(draws))
        return float(np.mean(errors**2))

    def selection(self) -> pd.DataFrame:
        """Each observation's part in the fit.

        `tier` is the lowest in which it is a response, or 0. `frequency` is the share of draws that
        selected it, over the batches that could, and `distance` is to the nearest response.
        """
        from scipy.spatial import KDTree

        problem, states = self._predictor.problem, self._run.states
        tier = np.full(len(problem.y), np.inf)
        chances = np.full(len(problem.y), len(problem.batches))
        for batch in problem.batches:
            tier[batch.responses] = np.minimum(tier[batch.responses], batch.tiers)
            chances[batch.responses] -= 1
        sweeps = sum(int(state["sweeps"][0]) for state in states)
        draws = sweeps * np.where(chances, chances, np.nan)
        columns = {
            "tier": np.where(np.isfinite(tier), tier, 0).astype(int),
            "frequency": sum(state["counts"] for state in states) / draws,
            "distance": KDTree(problem.points[np.isfinite(tier)]).query(problem.points)[0],
        }
        return pd.DataFrame(columns, self._data.table.index[self._data.observed])

    @suggests_keywords
    def plot_selection(self, *, figure: Figure | None = None) -> Figure:
        """Map how often each site was selected, and show it by distance, as Park's Figure 6."""
        from spmcmc.plots.selection import draw_selection
        from spmcmc.plots.style import drawn

        table = self.selection()
        if not table["frequency"].sum() > 0:
            raise ValueError("No site was selected: all are responses, or rate is zero.")
        return drawn(figure, draw_selection, table, self._data.system.places(self._data.rows))

    def batches(self) -> pd.DataFrame:
        """Each batch's numbers of target sites and responses, and its posterior means."""
        parameters, batches = self._parameters, self._predictor.problem.batches
        means = self._whole[:, :, : len(parameters)].mean(axis=0).T
        columns = {
            "targets": [len(batch.targets) for batch in batches],
            "responses": [len(batch.responses) for batch in batches],
            **{p.label: mean for p, mean in zip(parameters, means, strict=True) if not p.fixed},
        }
        return pd.DataFrame(columns).rename_axis("batch")

    def dic(self) -> scores.Criterion:
        """The deviance information criterion of the responses, given the selected sites.

        The plug-in is averaged over those. Only fits with the same responses can be compared.
        """
        draws = self._thinned(PREDICTION_DRAWS)
        coefs, theta = self._parameters.slots("coef"), self._parameters.slots(*THETA)
        centred = draws.copy()
        centred[:, :, coefs] = draws[:, :, coefs].mean(axis=0)
        centred[:, :, theta] = np.exp(np.log(draws[:, :, theta]).mean(axis=0))
        return scores.dic(self._predictor.deviance(draws), self._predictor.deviance(centred).mean())

    @cached_property
    def _whole(self) -> Array:
        return np.concatenate([state["kept"] for state in self._run.states])

    def _pooled(self) -> Array:
        return self._whole

    def _numbered(self) -> tuple[Array, Indices]:
        positions, numbers = numbered(self._run)
        return self._whole[positions], numbers

    def _description(self) -> list[str]:
        lines = super()._description()
        lines[2] += f", {describe_repeats(self._run.states)}"
        if len(self._predictor.problem.batches) > 1:
            lines.insert(4, "Each draw is an average over the batches: see fit.batches().")
        return lines
