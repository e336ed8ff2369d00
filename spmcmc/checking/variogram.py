"""Empirical variograms, alone or against what a fitted model would give."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.checking.pairs import Pairing, detrended, sampled_rows
from spmcmc.components.likelihood import read_sizes
from spmcmc.data.model_data import ModelData, read_data
from spmcmc.results.predictor import Predictor, thinned
from spmcmc.runtime.blas import serial
from spmcmc.runtime.checks import Array, Indices, suggests_keywords
from spmcmc.runtime.markup import without_math

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS, MOST_SIMULATED_ROWS = 30_000, 1200
SIMULATIONS, PER_DRAW = 200, 8


class Variogram:
    """How unlike each other rows are, by how far apart they are. `sp.variogram` makes one.

    Attributes
    ----------
    table
        A DataFrame with a row for each bin that has any pairs: their mean `distance`, their
        `semivariance`, and how many `pairs` there are. It has `direction` and `lag` if they apply.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> sp.variogram("log(price) ~ 1", homes, ("x", "y")).table.columns.tolist()
    ['distance', 'semivariance', 'pairs']
    """

    def __init__(self, table: pd.DataFrame, data: ModelData, rows: int, scale: str = ""):
        self.table, self._unit = table, data.system.unit
        self._lag_unit = data.clock.unit if data.clock else ""
        has_trend = len(data.terms) > 1 or data.formula.offsets
        self._title = f"Variogram of {data.formula.response_name}{scale}"
        self._title += ", less its trend" * bool(has_trend)
        self._title += f", from {rows:,} random rows" * (rows < len(data.y))

    @suggests_keywords
    def plot(self, figure: Figure | None = None) -> Figure:
        """Plot the semivariance against distance, with larger dots for more pairs."""
        from spmcmc.plots.style import drawn
        from spmcmc.plots.variograms import draw_variogram

        return drawn(figure, draw_variogram, *parts_of(self))

    def __repr__(self) -> str:
        return f"{self._title}\n{self.table!r}"

    def _repr_html_(self) -> str:
        return without_math(f"<p>{html.escape(self._title)}</p>{self.table.to_html(max_rows=20)}")


def parts_of(own: Variogram) -> tuple[pd.DataFrame, str, str, str]:
    return own.table, own._title, own._unit, own._lag_unit


@serial
@suggests_keywords
def variogram(
    formula: str,
    data: Any,
    coords: str | Sequence[str] | None = None,
    *,
    lonlat: bool = False,
    bins: Any = None,
    directions: Any = None,
    robust: bool = False,
    time: str | None = None,
    lags: Any = None,
) -> Variogram:
    """Half the mean squared difference between least-squares residuals, by distance.

    It rises with distance for as long as nearby rows are alike. Beyond 30,000 rows, the pairs are
    those of a fixed random sample of that many.

    Parameters
    ----------
    formula, data, coords, lonlat
        As for `GP`. On the globe, distances are kilometres along great circles.
    bins
        A count, or the edges. By default 15, up to a third of the diagonal of the data's box. A
        pair on an edge goes in the bin above.
    directions
        A count, or angles in degrees anticlockwise from east. With k of them, each takes the pairs
        within 90/k degrees of it; one alone takes those within 22.5.
    robust
        Use the estimator of Cressie and Hawkins (1980), which outliers sway less.
    time
        A column of dates or numbers. There is then a curve for each gap in time.
    lags
        Those gaps: a count of the data's usual steps, from zero, or the edges. By default 4.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> sp.variogram("log(price) ~ 1", homes, ("x", "y"), bins=[0, 5, 10]).table["pairs"].tolist()
    [183, 767]
    """
    own = read_data(formula, data, coords, lonlat, most_coords=3, takes_groups=True, time=time)
    if own.formula.groupings:
        name = own.formula.groupings[0].name
        raise ValueError(f"A variogram takes no (1 | {name}). Write C({name}), or leave it out.")
    own.require_ordinary_size()
    rows = sampled_rows(len(own.y), MOST_ROWS)
    residuals = detrended(own.covariates, own.y - own.offset)[rows]
    table = Pairing(own, rows, bins, directions, robust, lags).table(residuals)
    return Variogram(table, own, len(rows))


def against_model(
    predictor: Predictor,
    draws: Array,
    bins: Any = None,
    directions: Any = None,
    robust: bool = False,
    lags: Any = None,
) -> Variogram:
    """With the columns `lower`, `model` and `upper`, from data sets that the model makes.

    Each has its trend taken out as the real one has, so the band allows for that.
    """
    data = predictor.data
    if not data.terms:
        raise ValueError("An ANOVA has many fields. Give sp.variogram the rows of one of them.")
    scored = np.unique(predictor.scored_rows())
    rows = scored[sampled_rows(len(scored), MOST_SIMULATED_ROWS)]
    pairing = Pairing(data, rows, bins, directions, robust, lags)
    chosen = thinned(draws, SIMULATIONS // PER_DRAW)
    chosen = np.repeat(chosen, SIMULATIONS // len(chosen), axis=0)
    simulated = predictor.new_data_sets(chosen, rows, np.random.default_rng(0))
    real, *others = linked_residuals(predictor, rows, np.vstack([data.y[rows], simulated]))
    table = pairing.table(real)
    curves = [pairing.table(values)["semivariance"] for values in others]
    table["lower"], table["model"], table["upper"] = np.quantile(
        curves, [0.025, 0.5, 0.975], axis=0
    )
    link = predictor.family.link if predictor.family else "identity"
    return Variogram(table, data, len(rows), f" on the {link} scale" * (link != "identity"))


def linked_residuals(predictor: Predictor, rows: Indices, responses: Array) -> Array:
    data, family = predictor.data, predictor.family
    if family:
        sizes = read_sizes(family, data.rows.iloc[rows])
        responses = np.array([family.linked(own, sizes) for own in responses])
    offset = np.broadcast_to(data.offset, len(data.y))[rows]
    return detrended(data.covariates[rows], responses - offset)
