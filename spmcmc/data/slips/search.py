"""Look through the columns that a model uses, in its data or in rows to be predicted.

Each slip, and when it is reported:

- A code for a missing value, such as −9999, −999, 9999, ±3.4e38 or NetCDF's 9.97e36: it lies far
  from the column's other values, in the data or in rows to predict.
- A row of totals or averages: the first row or one of the last four is labelled as such, or its
  numbers are the sums or means of the others. Subtotals above a total are named with it, and so are
  last rows such as `Max` or `All sites` that hold such a statistic.
- Dates, percentages or amounts held as text: they become a factor with over ten levels, or over
  four in a small table. `C(column)` says that you mean it.
- A non-detect such as `n.d.` or `<0.1` in a covariate of few values: it turns the numbers into
  labels.
- Labels such as `Clay` and `clay`: they differ only in case, spacing, punctuation or width.
  `C(column, levels=[...])` says that you mean it.
- Latitude before longitude: the columns' names show it.
- Degrees without `lonlat=True`: the names show it, and the sites average over 41° from the equator,
  reach beyond 60°, or span over 270° of longitude.
- A new group spelt like an old one: a level in the rows to predict differs from one in the data
  only in those ways.
- A stray site: a few sites are over four times as far from the middle as all the rest, or twice as
  far for (0, 0).
- Three coordinates that are not alike, such as a map's and a depth: the steps of the third are 10
  times those of the others or a tenth, its span is 30 times theirs or a thirtieth, or one is named
  like a time. Use `time=` or `anisotropic()`.
- Targets in other units: most lie over twice the data's width outside it, or they would cover the
  data if multiplied by 1,000.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from spmcmc.data.formulas.formula import Formula
from spmcmc.data.formulas.groupings import factorised
from spmcmc.data.sites import CoordinateSystem
from spmcmc.data.slips import coordinates, fill_values, labels
from spmcmc.data.slips.totals import summary_rows
from spmcmc.data.tables import as_numbers, column, holds_numbers
from spmcmc.runtime.alerts import DataWarning as DataWarning
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Mask, rows


def caution(slips: Iterable[str]) -> None:
    for slip in slips:
        warn(slip, DataWarning)


def slips_in_data(
    table: pd.DataFrame, observed: Mask, formula: Formula, system: CoordinateSystem, used: list[str]
) -> Iterator[str]:
    """`used` names every column that the model reads as numbers or in its formula."""
    response, fitted = formula.response_columns, table[observed]
    roles = dict.fromkeys(used, "numbers") | formula.label_columns()
    yield from formula.doubts
    numbers = {}
    for name in (name for name in roles if roles[name] == "numbers"):
        with contextlib.suppress(ValueError):  # text may spell numbers, or be compared with text
            numbers[name] = as_numbers(column(table, name))
    totals = np.zeros(len(table), bool)
    totals[observed] = summary_rows(fitted, {k: v[observed] for k, v in numbers.items()}, response)
    if totals.any():
        yield (
            f"The values of {formula.response_name} in {rows(table.index, totals)} look like "
            "totals or averages of the other rows, but are fitted as a site. Drop such rows."
        )
    placed = ~totals
    for name, values in numbers.items():
        found = fill_values.filled(np.where(totals, np.nan, values))
        yield from fill_values.describe(name, values, found, table.index)
        if name in system.names:
            placed &= np.isfinite(values) & ~found
    for name, role in roles.items():
        if role == "guessed":
            yield from labels.disguised_numbers(column(fitted, name))
        # Yes and yes are both 1, unless they are compared with quoted text.
        is_converted = name in numbers and (
            name == formula.response_name or not {"'", '"'} & set(formula.text)
        )
        if role != "listed" and not is_converted and not holds_numbers(column(fitted, name)):
            yield from labels.look_alike_levels(column(fitted, name))
    if system.names and (sites := table[placed & observed]).shape[0] > 1:
        yield from _misplaced(system, sites, table[placed & ~observed])


def _misplaced(
    system: CoordinateSystem, sites: pd.DataFrame, unobserved: pd.DataFrame
) -> Iterator[str]:
    names, given, points = system.names, system.coordinates(sites), system.points(sites)
    yield from coordinates.misread_degrees(names, given, system.lonlat)
    yield from coordinates.stray_sites(names, given, points, sites.index)
    if len(unobserved):  # a basis is laid over these too
        with contextlib.suppress(ValueError):  # which predicting them will raise
            targets = system.points(unobserved)
            yield from coordinates.distant_targets(names, targets, points, unobserved.index, 0)


def slips_in_targets(
    new: pd.DataFrame, data: pd.DataFrame, points: Array, system: CoordinateSystem, used: list[str]
) -> Iterator[str]:
    """`data` is the model's table, and `points` are those of its observed rows."""
    for name, values in _numbers(new, [name for name in used if name in new]).items():
        if fill_values.may_hold_one(values) and holds_numbers(known := column(data, name)):
            found = fill_values.filled(np.append(values, as_numbers(known)))[: len(values)]
            yield from fill_values.describe(name, values, found, new.index)
    if not (system.names and set(system.names) <= set(used)):  # its rows are found by area
        return
    yield from coordinates.distant_targets(system.names, system.points(new), points, new.index)
    if not system.lonlat:
        corners = system.origin + np.array([points.min(axis=0), points.max(axis=0)])
        yield from coordinates.shrunken_targets(system.names, system.coordinates(new), corners)


def new_levels(
    new: pd.DataFrame, data: pd.DataFrame, formula: Formula, used: list[str]
) -> Iterator[str]:
    """A misspelt group would pass for a new one."""
    for name in {name: 0 for grouping in formula.groupings for name in grouping.columns}:
        if name in used:
            known = factorised(column(data, name).dropna())[1]
            yield from labels.misspelt_levels(column(new, name).dropna(), set(known))


def _numbers(table: pd.DataFrame, names: Iterable[str]) -> dict[str, Array]:
    columns = (column(table, name) for name in names)
    return {str(values.name): as_numbers(values) for values in columns if holds_numbers(values)}
