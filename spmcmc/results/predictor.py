"""What a fit needs from a model: its distribution at new rows, and its likelihood, given draws."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.components.likelihood import needs_sizes
from spmcmc.data.model_data import ModelData
from spmcmc.runtime.checks import Array, Indices

KINDS = ("response", "mean", "latent")
PARTS = ("trend", "smooth", "fine")  # of a prediction. One alone needs fewer columns
Moments = tuple[Array, Array]  # means and sds
Regions = Sequence[Indices]  # the positions of each region's rows


def region_codes(regions: Regions) -> Indices:
    """The region of each target."""
    codes = np.empty(sum(map(len, regions)), np.intp)
    for code, rows in enumerate(regions):
        codes[rows] = code
    return codes


@dataclass(frozen=True)
class Mixture:
    """A normal distribution for each posterior draw (axis 0) and each target (axis 1)."""

    mean: Array
    variance: Array

    @property
    def is_whole(self) -> bool:
        """For a subclass whose values are counts."""
        return False

    def values(self, targets: slice, normals: Array) -> tuple[Array, Moments | None]:
        """Equally likely values for each target, from standard normals with a column for each
        draw; and their exact moments, if known."""
        mean = np.ascontiguousarray(self.mean[:, targets].T)
        variance = np.ascontiguousarray(self.variance[:, targets].T)
        values = np.sqrt(variance)[:, None] * normals
        values += mean[:, None]
        exact = mean.mean(axis=1), np.sqrt(mean.var(axis=1) + variance.mean(axis=1))
        return values.reshape(len(mean), -1), exact


class Predictor(Protocol):
    """`draws` are rows of parameters, and `kind` is one of KINDS. Subclass it for the defaults."""

    data: ModelData
    sized_by: str = "weights"  # the keyword whose column only some kinds of prediction need
    size_column: str | None = None  # that column
    has_normal_averages: bool = True  # given a draw; if not, averages over regions are simulated
    # What to try when a predicted mean rests on the far tail
    for_scatter: str = (
        'Model the amounts themselves, with family="gamma" or "tweedie" and no inverse.'
    )

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        """The distribution at the table's rows given each draw, a chunk of rows at a time."""

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        """That of the average over each region."""

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        """One draw at the table's rows for each row of `draws`, joint within each region."""

    def deviance(self, draws: Array) -> Array:
        """−2 log p(y | parameters) for each draw."""

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        """The log density of each of `scored_rows` (axis 1) given the others and each draw."""

    def needs(self, kind: str, parts: Collection[str]) -> list[str]:
        """The columns that this kind of prediction reads."""
        data, has_trend = self.data, "trend" in parts
        time = [data.clock.name] if data.clock else []
        names = [*data.locators, *time, *data.formula.term_columns * has_trend]
        others = [*self.own_columns(parts), *[self.size_column] * needs_sizes(self.sized_by, kind)]
        return names + [name for name in others if name is not None]

    def own_columns(self, parts: Collection[str]) -> Sequence[str | None]:
        """Any more that these parts read, such as a basis's."""
        return ()

    def check(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        """Raise whatever predicting at these rows would, as a `row_error` if some are at fault."""
        self.data.locate(table)
        if "trend" in parts:
            self.data.formula.design(table)

    def doubts(self, draws: Array) -> list[str]:
        """Sentences on why these draws may mislead, however well they have mixed."""
        return []

    def default_table(self) -> pd.DataFrame:
        return self.data.table

    def scored_rows(self) -> Indices:
        return np.arange(len(self.data.y))

    def replicates(self, draws: Array, rows: Indices, rng: np.random.Generator) -> Array:
        """New responses for these observations, from each draw."""
        table = self.data.rows.iloc[rows]
        return self.simulate(draws, table, "response", rng, [np.arange(len(rows))])
