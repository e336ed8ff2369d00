"""A model's table, checked once, with all that was learnt from it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.formulas.formula import Formula, require_independent
from spmcmc.data.formulas.grammar import backticks_hint
from spmcmc.data.geo.placing import Reference, placed, with_coordinates
from spmcmc.data.geo.shapes import geometry_name
from spmcmc.data.sites import (
    CoordinateSystem,
    Nowhere,
    Places,
    Sites,
    coordinate_names,
    distinct_sites,
)
from spmcmc.data.slips.search import caution, slips_in_data
from spmcmc.data.tables import as_table, column, holds_numbers, require_columns, with_index_columns
from spmcmc.data.times import Clock, Timing
from spmcmc.runtime.checks import Array, Indices, Mask

FEWEST_SITES = 3


@dataclass(frozen=True, eq=False)
class ModelData:
    """`table` has every row. The read-only arrays have those that are `observed`."""

    table: pd.DataFrame
    observed: Mask
    formula: Formula  # with its levels, centres and knots
    system: CoordinateSystem  # with its origin and axes
    y: Array
    design: Array  # ends with any offset, and is empty if every term is a factor of a design
    points: Array
    clock: Clock | None = None
    slips: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.observed, self.y, self.design, self.points):
            array.flags.writeable = False
        if self.n_sites < FEWEST_SITES:
            raise ValueError(
                f"A spatial model needs at least {FEWEST_SITES} distinct sites with a response, "
                f"but coords {self.locators} give {self.n_sites}."
            )
        if np.ptp(self.y) == 0:
            raise ValueError(
                f"The response {self.formula.response_name} is constant ({self.y[0]:g} in every "
                "row), so there is nothing to model."
            )
        if len(self.terms) >= len(self.y):
            raise ValueError(
                f"The formula has {len(self.terms)} coefficients but there are only "
                f"{len(self.y)} rows with a response. Use fewer terms or factor levels."
            )
        if self.terms:
            require_independent(self.covariates, list(self.terms))

    @property
    def rows(self) -> pd.DataFrame:
        return self.table[self.observed]

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.formula.terms)

    @property
    def covariates(self) -> Array:
        return self.design[:, : len(self.terms)]

    @property
    def offset(self) -> Array | float:
        return self.design[:, -1] if self.formula.offsets else 0.0

    @property
    def locators(self) -> tuple[str, ...]:
        """The columns that say where a row is."""
        return self.system.names

    @cached_property
    def site(self) -> Indices:
        """Each observation's position among the distinct sites."""
        return distinct_sites(self.points)[1]

    @property
    def n_sites(self) -> int:
        return int(self.site.max()) + 1

    def subset(self, chosen: Mask | Indices) -> ModelData:
        """These observations, checked again, but with the terms and origin of the whole."""
        y, design, points = self.y[chosen], self.design[chosen], self.points[chosen]
        table, observed = self.rows.iloc[chosen], np.ones(len(y), bool)
        return ModelData(table, observed, self.formula, self.system, y, design, points, self.clock)

    def hiding(self, held: Mask) -> ModelData:
        """As if these observations had no response, but with all that was learnt of the table."""
        observed = self.observed.copy()
        observed[self.observed] = ~held
        arrays: dict[str, Any] = {k: getattr(self, k)[~held] for k in ("y", "design", "points")}
        return replace(self, observed=observed, slips=(), **arrays)

    def with_slips(self, found: Iterable[str]) -> ModelData:
        """Warn of these, which join the printed fit's."""
        caution(new := list(found))
        copied = copy.copy(self)
        vars(copied)["slips"] = (*self.slips, *new)
        return copied

    def adopted(self, new: Any, name: str = "new") -> pd.DataFrame:
        """Another table, with the coordinate columns that its index or its geometry implies."""
        times = [self.clock.name] if self.clock else []
        table = with_index_columns(as_table(new, name), [*self.system.names, *times])
        whose = "The new table" if name == "new" else name
        system, sites = self.system, self.system.coordinates(self.rows)
        return with_coordinates(table, system.names, system.reference, sites, whose)

    def sites(self, table: pd.DataFrame) -> Sites:
        return Sites(self.system.coordinates(table), self.system.lonlat, table)

    def locate(self, table: pd.DataFrame) -> Array:
        """Its points, with any time as one more column."""
        points = self.system.points(table)
        return np.column_stack([points, self.clock.times(table)]) if self.clock else points

    def places(self, table: pd.DataFrame) -> Places | None:
        timing = Timing(self.clock, self.clock.times(table)) if self.clock else None
        return replace(self.system.places(table), timing=timing)

    def describe(self) -> str:
        missing = len(self.table) - len(self.y)
        text = f"{len(self.y):,} observations at {self.n_sites:,} sites"
        left_out = f"; {missing:,} row{'s' * (missing > 1)} with a missing response left out"
        return text + left_out * (missing > 0)

    def require_ordinary_size(self) -> None:
        if not 1e-100 < np.abs(self.y).max() < 1e100:
            raise ValueError(
                f"The response {self.formula.response_name} reaches {np.abs(self.y).max():g}. "
                "Rescale it, or replace any code for a missing value by NaN."
            )

    def least_squares(self) -> tuple[Array, float]:
        """Coefficients and residual standard deviation, which give the defaults their units."""
        self.require_ordinary_size()
        design, y = self.covariates, self.y - self.offset
        norms = np.linalg.norm(design, axis=0)
        coefs = np.linalg.lstsq(design / norms, y, rcond=1e-14)[0] / norms
        residual = y - design @ coefs
        sd = float(np.linalg.norm(residual)) / (len(self.y) - len(self.terms)) ** 0.5
        if sd < 1e-13 * np.abs(self.y).max():
            raise ValueError(
                f"The terms reproduce the response {self.formula.response_name} exactly, leaving "
                "nothing to model. Is a copy of the response among the covariates?"
            )
        return coefs, sd

    def coef_scales(self, sd: float) -> Array:
        """The size of each coefficient that would account for variation of this sd."""
        return np.asarray(sd / np.sqrt(np.mean(self.covariates**2, axis=0)))


def read_data(
    text: str,
    data: Any,
    coords: str | Sequence[str] | None,
    lonlat: bool,
    *,
    most_coords: int = 2,
    columns: Sequence[Any] = (),
    as_factors: bool = False,
    takes_groups: bool = False,
    time: str | None = None,
    needs_coords: bool = True,
    kind: Callable[..., ModelData] = ModelData,
) -> ModelData:
    """Check a user's table, and warn of any slips. `columns` are others that the model reads.

    Unless it `needs_coords`, they are only for plots: there may be none, and they draw no warning.
    """
    if isinstance(data, ModelData):  # part of a table that was read before
        return data
    table = as_table(data, "data").copy()
    table = with_index_columns(table, coords if isinstance(coords, list | tuple) else [coords])
    formula = Formula(text, table.columns)
    has_response = table[[name for name in formula.response_columns if name in table]].notna()
    needed = has_response.all(axis=1).to_numpy()
    reference, is_placed = Reference(), needs_coords or coords is not None or geometry_name(table)
    if is_placed:
        table, coords, lonlat, reference = placed(table, coords, lonlat, needed)
    if reference.is_derived:  # the formula may name the new columns
        formula = Formula(text, table.columns)
    if formula.groupings and not takes_groups:
        name = formula.groupings[0].name
        raise ValueError(
            f"Only sp.GP takes a random intercept such as (1 | {name}). Use that model, or write "
            f"C({name}) for a fixed intercept in each group."
        )
    if formula.offsets and as_factors:
        raise ValueError("This model takes no offset. Subtract it on the left, as in 'z - b ~ a'.")
    coords = coordinate_names(coords, table, most_coords) if is_placed else ()
    if isinstance(time, str) and time in coords:
        raise ValueError(f"{time!r} is the time, so take it out of coords.")
    named = [name for name in columns if isinstance(name, str)]
    used = [*formula.response_columns, *formula.term_columns, *coords, *named]
    require_columns(table, [*used, time], "The table", backticks_hint(text, table.columns))
    if not (observed := formula.has_response(table)).any():
        raise ValueError(f"The response {formula.response_name} is missing in every row.")
    rows = table[observed]
    system = CoordinateSystem(coords, lonlat, rows, most_coords, reference) if coords else Nowhere()
    points, y, design = system.points(rows), formula.response(rows), np.empty((len(rows), 0))
    if as_factors:
        formula.factors(rows)
    elif (design := formula.design(rows)).shape[1] == bool(formula.offsets):
        raise ValueError(
            f"The formula {text!r} has no terms. For a mean of zero, write "
            f"'{formula.response_name} ~ 1' with priors={{'coef': 0}}."
        )
    for grouping in formula.groupings:
        grouping.codes(rows)
    clock = None if time is None else Clock(time, table, observed)
    used += [clock.name] if clock and holds_numbers(column(table, clock.name)) else []
    checked = kind(table, observed, formula, system, y, design, points, clock)
    slips = slips_in_data(table, observed, formula, system if needs_coords else Nowhere(), used)
    return checked.with_slips(
        [*reference.doubts * needs_coords, *slips, *(clock.doubts if clock else ())]
    )
