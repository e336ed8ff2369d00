"""What a spatial ANOVA fit adds to every other: maps of effects, and tables that sum them up."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.data.fields import long_table
from spmcmc.data.tables import column, positions_by_code, require_complete
from spmcmc.data.target_rows import TargetRows, places_of, rows_of
from spmcmc.models.anova import summaries
from spmcmc.models.anova.design import Product
from spmcmc.models.anova.layout import FieldLayout
from spmcmc.models.anova.predictor import AnovaPredictor
from spmcmc.plots.colours import Quantity
from spmcmc.results.fit import CRITERION_DRAWS, Fit, M, Names
from spmcmc.results.new_rows import predictable, require_needs
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import PARTS, Mixture
from spmcmc.results.summaries import Report
from spmcmc.runtime.checks import Array, listed, suggests_keywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAP_DRAWS = CRITERION_DRAWS


class AnovaFit(Fit[M]):
    """The `Fit` of a `SpatialANOVA`, which adds maps of effects, and tables that sum them up.

    A map is a `Prediction` with a row for each site with a response, indexed by its coordinates.

    Examples
    --------
    >>> basis = sp.basis.Constant() + sp.basis.Bisquare(1)
    >>> options = {"coords": ("lon", "lat"), "lonlat": True, "weights": "variance", "basis": basis}
    >>> model = sp.SpatialANOVA("warming ~ scenario * period", sp.datasets.climate(), **options)
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.contrast({"scenario": {"A1B": 1, "E1": -1}}, by="land").table["mean"].round(1).tolist()
    [0.8, 1.5]
    """

    _predictor: AnovaPredictor

    @suggests_keywords
    def contrast(
        self,
        weights: Any,
        new: Any = None,
        *,
        level: float = 0.95,
        exceeds: float | None = None,
        by: str | None = None,
        draws: int = MAP_DRAWS,
    ) -> Prediction:
        """The map of a weighted sum of the cells' true fields.

        Parameters
        ----------
        weights
            For each factor, weights by level or else one level, as in
            ``{"scenario": {"A1B": 1, "E1": -1}, "period": "2070-2099"}``. Factors that are not
            named are averaged over, and a cell's weight is the product. A list of such dicts is
            added up.
        new
            A table of other sites. They need no data if the weights sum to zero.
        level, exceeds, by, draws
            As in `predict`.
        """
        products = layout_of(self).design.products(weights)
        return self._map(products, summaries.title(weights), new, level, exceeds, by, draws)

    def mean(self, levels: Mapping[str, Any] | None = None, **options: Any) -> Prediction:
        """The map of the grand mean, or of the mean at `levels`, such as ``{"scenario": "E1"}``.

        With a level of every factor it is a cell's mean. The options are those of `contrast`.
        """
        return self.contrast({} if levels is None else levels, **options)

    @suggests_keywords
    def effect(
        self,
        levels: Mapping[str, Any],
        new: Any = None,
        *,
        level: float = 0.95,
        exceeds: float | None = None,
        by: str | None = None,
        draws: int = MAP_DRAWS,
    ) -> Prediction:
        """The map of one level's main effect, or of the interaction of several factors' levels.

        `levels` maps each factor to a level. Effects sum to zero over each factor. The other
        arguments are those of `contrast`.
        """
        design = layout_of(self).design
        products = design.products([levels], centred=True)
        if not any(set(levels) == set(margin) for margin in design.margins):
            raise ValueError(
                f"The model has no effect of {':'.join(levels) or 'no factor'}. Its terms are "
                f"{listed(map(':'.join, design.terms))}, and mean() gives the grand mean."
            )
        name = f"{'interaction' if len(levels) > 1 else 'effect'} of {summaries.title(levels)}"
        return self._map(products, name, new, level, exceeds, by, draws)

    def map(self, *arguments: Any, **options: Any) -> Prediction:
        """An ANOVA has a map for each mean and effect, so use `mean`, `effect` or `contrast`."""
        raise TypeError(
            "An ANOVA has a map for each mean and effect. Use fit.mean(), fit.effect(...) or "
            "fit.contrast(...), each of which can be plotted and saved."
        )

    def raw(self, weights: Any) -> pd.Series:
        """The same sum as `contrast`, but of the data: NaN at sites that lack a cell it needs."""
        values = summaries.raw(layout_of(self), weights)
        return pd.Series(values, self._site_index(), name=self._data.formula.response_name)

    def unexplained(self, weights: Any) -> float:
        """The share of a raw contrast's sum of squares that its posterior mean leaves out."""
        return summaries.unexplained(self.raw(weights), self.contrast(weights).table["mean"])

    @suggests_keywords
    def decompose(self, site: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The grand mean and every effect at the site nearest to the coordinates in `site`.

        Rows are indexed by term and levels. ``attrs["site"]`` has the site's own coordinates.
        """
        return summaries.decomposition(self._predictor, self._thinned(MAP_DRAWS), site, level)

    @suggests_keywords
    def plot_decomposition(
        self, site: Any, *, level: float = 0.95, figure: Figure | None = None
    ) -> Figure:
        """Plot what `decompose` gives, a panel for each term: Kang and Cressie's Figure 6."""
        from spmcmc.plots.anova import draw_decomposition
        from spmcmc.plots.style import drawn

        table = self.decompose(site, level=level)
        return drawn(figure, draw_decomposition, table, layout_of(self).design)

    @suggests_keywords
    def relative_variability(
        self, term: str, *, by: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """R₀ of Kang and Cressie (2013): a term's root mean square over the mean response.

        `by` is a column that names regions, or a list of true-or-false columns, which may overlap.
        The first row is for all sites.
        """
        draws = self._thinned(MAP_DRAWS)
        return summaries.relative_variability(self._predictor, draws, term, by, level)

    def classical_table(self) -> pd.DataFrame:
        """The ordinary ANOVA table of each field's average over the sites that all fields have."""
        return summaries.classical_table(layout_of(self))

    def _map(
        self,
        products: list[Product],
        name: str,
        new: Any,
        level: float,
        exceeds: float | None,
        by: str | None,
        draws: int,
    ) -> Prediction:
        predictor, layout, report = self._predictor, layout_of(self), Report(level, None, exceeds)
        table = layout.site_table if new is None else self._data.adopted(self._long(new))
        require_needs(predictor, table, "latent", (), [] if new is None else [by])
        targets = predictor.targets(table, *layout.design.combination(products))
        forecaster = predictor.forecaster(self._thinned(draws))
        title = f"{self._data.formula.response_name}: {name}"
        quantity = Quantity(title, None if targets.total else 0)
        if by is None:
            summary = report.of_mixtures(forecaster.marginals(targets))
            if new is None:  # the other columns are those of just one of the site's rows
                own = *self._data.system.names, *filter(None, [self._data.system.geometry])
                table = table[list(own)].set_axis(self._site_index())
            rows = rows_of(self._data, table)
            return Prediction(summary, rows, quantity, places_of(self._data, rows))
        names = layout.site_column(by) if new is None else require_complete(column(table, by))
        codes, labels = pd.factorize(names, sort=True)
        summary = report.of_mixtures([forecaster.averages(targets, positions_by_code(codes))])
        rows = TargetRows(pd.DataFrame(index=pd.Index(labels, name=by)), np.ones(len(labels), bool))
        return Prediction(summary, rows, replace(quantity, name=f"average {title}"), None)

    def _default_maps(self) -> list[Prediction]:
        levels = layout_of(self).design.levels
        effects = [
            self.effect({name: own[-1]})
            for name, own in levels.items()
            if (name,) in layout_of(self).design.margins
        ]
        return [self.mean(), *effects]

    def _independent(self, names: Names) -> Array:
        """Effects sum to zero, so those at a factor's last level go, unless named one by one."""
        (draws, labels), implied = self._selected(names), layout_of(self).design.implied_labels()
        redundant = {p.label for p in self._parameters.named("effect") if p.term[0] in implied}
        redundant -= set() if names is None else set(np.ravel(names))
        return draws[:, :, [label not in redundant for label in labels]]

    def _site_index(self) -> pd.Index:
        coordinates: Array = self._data.system.coordinates(layout_of(self).site_table)
        index = pd.MultiIndex.from_arrays(np.transpose(coordinates), names=self._data.system.names)
        return index if index.nlevels > 1 else index.get_level_values(0)

    def _long(self, new: Any) -> Any:
        return long_table(new, self._data.formula.response_name)

    def _rows(
        self,
        new: Any,
        kind: str,
        parts: Collection[str] = PARTS,
        by: str | None = None,
        at: Any = None,
    ) -> TargetRows:
        """Rows at a site or level that has no response are no part of any field."""
        own = super()._rows(self._long(new), kind, parts, by, at)
        if new is not None:
            return own
        in_field = predictable(self._predictor, self._data.table, "mean")
        return replace(own, table=own.table[in_field], known=own.known[in_field])


def contrast_mixtures(fit: AnovaFit[Any], weights: Any) -> list[Mixture]:
    """What `contrast` summarises, for a caller that needs no intervals."""
    layout, predictor = layout_of(fit), fit._predictor
    combination = layout.design.combination(layout.design.products(weights))
    targets = predictor.targets(layout.site_table, *combination)
    return list(predictor.forecaster(fit._thinned(MAP_DRAWS)).marginals(targets))


def layout_of(fit: AnovaFit[Any]) -> FieldLayout:
    return fit._predictor.problem.layout
