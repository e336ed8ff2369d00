"""What a fit needs from a model: its distribution at new rows, and its likelihood, given draws."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from spmcmc.components.families import Family
from spmcmc.components.likelihood import needs_sizes
from spmcmc.components.measurements import normal_log_density
from spmcmc.data.censoring import sides
from spmcmc.data.model_data import ModelData
from spmcmc.runtime.checks import Array, Indices, Mask

KINDS = ("response", "mean", "latent")
PARTS = ("trend", "smooth", "fine")  # of a prediction. One alone needs fewer columns
MOST_CHEAP_DRAWS = 4000  # to mix over by default, where each costs little
Moments = tuple[Array, Array]  # means and sds
Regions = Sequence[Indices]  # the positions of each region's rows


def region_codes(regions: Regions) -> Indices:
    """The region of each target."""
    codes = np.empty(sum(map(len, regions)), np.intp)
    for code, rows in enumerate(regions):
        codes[rows] = code
    return codes


def thinned(draws: NDArray[Any], count: int) -> NDArray[Any]:
    count = min(count, len(draws))
    return draws[((np.arange(count) + 0.5) * len(draws) / count).astype(int)]


@dataclass(frozen=True)
class Mixture:
    """A normal distribution for each posterior draw (axis 0) and each target (axis 1).

    A subclass may pass those through a function, or give some targets' distributions by values.
    """

    mean: Array
    variance: Array
    weights: Array | None = field(default=None, kw_only=True)  # by draw, or by draw and target

    def __getitem__(self, targets: slice | Indices) -> Self:
        own: dict[str, Any] = {k: getattr(self, k)[:, targets] for k in ("mean", "variance")}
        if self.weights is not None and self.weights.ndim == 2:
            own["weights"] = self.weights[:, targets]
        return replace(self, **own)

    def log_density(self, values: Array, limits: Array) -> Array:
        """By draw and target. `limits` marks any that are, as a `Noise`'s `sides` do."""
        return normal_log_density(values, self.mean, self.variance, limits)

    @property
    def is_linked(self) -> bool:
        return False

    def linked(self, values: Array) -> Array:
        """What is predicted, from normal values with a row for each target."""
        return values

    def needs_values(self) -> Mask:
        return np.zeros(self.mean.shape[1], bool)

    def to_simulate(self) -> Mixture:
        """The mixture whose `values` serve, which may have fewer draws."""
        return self

    def values(self, normals: Array) -> tuple[Array, Moments | None]:
        """Equally likely values for each target, from standard normals with a column for each
        draw; and their exact moments, if known."""
        raise NotImplementedError

    @property
    def is_whole(self) -> bool:
        """Whether those values are counts."""
        return False


@dataclass(frozen=True)
class Blend:
    """The rows of parameters that a prediction mixes over."""

    predictor: Predictor  # which may know what the rows leave out
    draws: Array
    alike: Array | None = None  # equally likely ones to simulate from, if the draws will not do
    weights: Array | None = None  # of the normals that result, unless equal
    sizes: Indices | None = None  # how many of the draws in turn merge into each of those

    def merged(self, mixture: Mixture) -> Mixture:
        """From the predictor's mixture for the `draws`."""
        if self.sizes is None or (self.sizes == 1).all():
            return mixture if self.weights is None else replace(mixture, weights=self.weights)
        mean, variance = np.empty((2, len(self.sizes), mixture.mean.shape[1]))
        for i, (size, end) in enumerate(zip(self.sizes, self.sizes.cumsum(), strict=True)):
            own = mixture.mean[end - size : end]
            mean[i], variance[i] = own.mean(axis=0), own.var(axis=0) + mixture.variance[end - 1]
        return Mixture(mean, variance, weights=self.weights)


def normal_left_out(y: Array, errors: Array, variances: Array) -> tuple[Mixture, Array]:
    """What `Predictor.left_out` gives, from each row's error and its variance."""
    mixture = Mixture(y - errors, np.broadcast_to(variances, errors.shape))
    return mixture, -(np.log(2 * np.pi * variances) + errors**2 / variances) / 2


class Predictor(Protocol):
    """`draws` are rows of parameters, and `kind` is one of KINDS. Subclass it for the defaults."""

    data: ModelData
    family: Family | None = None  # unless the data are Gaussian
    predicts_anywhere: bool = True
    takes_any_family: bool = False
    limits_column: str | None = None  # that marks censored rows
    # What to try if correlation is left over, and if the data have a direction that the model lacks
    for_detail: str = "Try sp.GP(neighbors=15), which follows finer detail."
    for_direction: str = "Try sp.GP(neighbors=15, cov=sp.Exponential().anisotropic())."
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
        return self.left_out(draws)[1]

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        """The distribution of each of `scored_rows` given the others and each draw, and its log
        density there. That is NaN for a row that the others say nothing of."""
        raise NotImplementedError

    def checking_draws(self) -> int:
        """How many of those a check can afford, in less time than the fit took."""
        return 50

    def new_data_sets(self, draws: Array, rows: Indices, rng: Generator) -> Array:
        """As `replicates`, but with a new field too, if the model has a prior to draw it from."""
        return self.replicates(draws, rows, rng)

    def sides(self, table: pd.DataFrame) -> Array:
        """−1 where a row's response is only an upper limit, 1 for a lower one, and otherwise 0."""
        name = self.limits_column
        return np.zeros(len(table)) if name is None else sides(table, name)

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

    def blend(self, draws: Array) -> Blend | None:
        """A few rows that predict as all of these do, if the model knows how to find them."""
        return None

    def covers(self, table: pd.DataFrame) -> Mask:
        """Which of these places the model reaches."""
        return np.ones(len(table), bool)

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
