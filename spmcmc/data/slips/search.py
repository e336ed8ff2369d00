"""Look through the columns that a model uses, in its data or in rows to be predicted."""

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
