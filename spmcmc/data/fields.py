"""Gridded fields as long tables, and yearly fields as changes between periods."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.tables import as_numbers, as_table, column, require_complete
from spmcmc.runtime.checks import Array, listed, rows, suggests_keywords, whole_number
from spmcmc.runtime.memory import require_memory
from spmcmc.runtime.modules import if_imported

ADDED = ("period", "difference", "variance")


def long_table(data: Any, unnamed: str) -> Any:
    """An xarray object with a row for each element, and anything else as it is.

    Its dimensions and coordinates become columns. An array with no name is called `unnamed`.
    """
    xarray = if_imported("xarray")
    if xarray is None or not isinstance(data, xarray.DataArray | xarray.Dataset):
        return data
    if isinstance(data, xarray.DataArray):
        data = data.to_dataset(name=unnamed if data.name is None else data.name)
    size = np.prod(list(data.sizes.values()), dtype=float)
    require_memory(3 * size * len(data.variables), f"A table of {size:,.0f} rows", "Select less.")
    table = data.to_dataframe()
    table = table.reset_index([name for name in table.index.names if name not in table.columns])
    for name, index in data.indexes.items():
        if pd.api.types.infer_dtype(index) == "string":  # keep the order of the levels
            table[name] = pd.Categorical(table[name], index.unique())
    return table.reset_index(drop=True)


@suggests_keywords
def period_differences(
    fields: Any, baseline: Any, periods: Any, *, year: str = "year", value: str | None = None
) -> pd.DataFrame:
    """Turn yearly fields into each period's mean less the baseline's, for `SpatialANOVA`.

    The table has a row for each site, cell and `period`, with its `difference` and the `variance`
    of that. As in Kang and Cressie (2013), years are paired in order, and the variance is that of
    their differences over their number. For periods of unequal length it is s₁²/n₁ + s₂²/n₂.

    Parameters
    ----------
    fields : xarray.DataArray or table
        A table is long. Its columns, other than `year` and `value`, must be the same in every
        year, as coordinates and factors are.
    baseline : pair of int
        Its first and last year, such as (1971, 2000).
    periods : pair, list or dict
        One such pair, a list of them, or a dict of them by name.
    year : str
        The dimension or column of years, or of dates, one in each year.
    value : str, optional
        The column to compare. A DataArray needs none.

    Examples
    --------
    >>> years = {"x": 0, "year": [2000, 2001, 2050, 2051], "heat": [10, 12, 13, 17]}
    >>> table = sp.period_differences(years, (2000, 2001), (2050, 2051), value="heat")
    >>> table["difference"].tolist()
    [4.0]
    """
    if value is None and hasattr(fields, "dims") and hasattr(fields, "name"):
        value = "value" if fields.name is None else str(fields.name)
    spans, reference = _named_spans(periods), _span(baseline, "baseline")
    if hasattr(fields, "dims") and year in fields.dims:
        wanted = np.concatenate([reference, *spans.values()])
        fields = fields.isel({year: np.isin(_years(fields[year].to_series()), wanted)})
        # Such as the time since the run began, which would make each year a field of its own.
        moving = [k for k, v in fields.coords.items() if year in v.dims and k != year]
        fields = fields.drop_vars(moving)
    table = as_table(long_table(fields, str(value)), "fields")
    if value is None:
        raise ValueError(f"Give value=, the column to compare: one of {listed(table.columns)}.")
    years, values = _years(column(table, year)), as_numbers(column(table, value))
    if np.isinf(values).any():
        raise ValueError(f"Column {value!r} is infinite in {rows(table.index, np.isinf(values))}.")
    keys = table.drop(columns=[year, value])
    if clash := [name for name in ADDED if name in keys]:
        raise ValueError(f"fields already has a column {clash[0]!r}. Rename or drop it.")
    series = _series(keys, years, year)
    distinct = keys.iloc[np.unique(series, return_index=True)[1]]

    def by_year(span: Array, name: str) -> Array:
        if len(absent := np.setdiff1d(span, years)):
            raise ValueError(f"The {name} needs the years {listed(absent, 5)}, which fields lacks.")
        wide, inside = np.full((len(distinct), len(span)), np.nan), np.isin(years, span)
        wide[series[inside], years[inside] - span[0]] = values[inside]
        return wide

    before, parts = by_year(reference, "baseline"), []
    for name, span in spans.items():
        after = by_year(span, f"period {name!r}")
        difference = after.mean(axis=1) - before.mean(axis=1)
        if np.isnan(difference).all():
            raise ValueError(
                f"Nothing has a value in every year of the baseline and of {name!r}. Are they on "
                f"one grid? Of {listed(keys.columns)}, drop any that changes from year to year."
            )
        pieces = [after - before] if len(span) == len(reference) else [after, before]
        variance = sum(piece.var(axis=1, ddof=1) / piece.shape[1] for piece in pieces)
        parts.append(distinct.assign(period=name, difference=difference, variance=variance))
    result = pd.concat(parts, ignore_index=True)
    return result.assign(period=pd.Categorical(result["period"], list(spans)))


def _series(keys: pd.DataFrame, years: Any, year: str) -> Any:
    """Which run of years each row belongs to."""
    if keys.shape[1] == 0:
        raise ValueError("fields needs columns of coordinates, as well as years and values.")
    series = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    repeated = pd.DataFrame({"series": series, "year": years}).duplicated(keep=False).to_numpy()
    if repeated.any():
        raise ValueError(
            f"{year!r} repeats the year {years[repeated][0]} at one site and cell, in "
            f"{rows(keys.index, repeated)}. Average within each year, or add a column of seasons."
        )
    return series


def _years(values: pd.Series) -> Any:
    codes, distinct = pd.factorize(require_complete(values))
    years = as_numbers(pd.Series([getattr(one, "year", one) for one in distinct], name=values.name))
    if not np.isfinite(years).all() or (years != years.round()).any():
        raise ValueError(f"Column {values.name!r} must hold whole years, or dates.")
    return years.astype(np.int64)[codes]


def _named_spans(periods: Any) -> dict[Any, Any]:
    if isinstance(periods, Mapping) and periods:
        return {name: _span(pair, f"The period {name!r}") for name, pair in periods.items()}
    several = isinstance(periods, list | tuple) and periods and np.ndim(periods[0]) == 1
    spans = [_span(pair, "Each period") for pair in (periods if several else [periods])]
    return {f"{span[0]}-{span[-1]}": span for span in spans}


def _span(pair: Any, name: str) -> Any:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise TypeError(f"{name} must be a first and last year, as in (1971, 2000), not {pair!r}.")
    first, last = (whole_number(year, f"{name}'s year", least=0) for year in pair)
    if not 0 < last - first < 100_000:
        raise ValueError(f"{name} must run forwards over at least two years, not {pair!r}.")
    return np.arange(first, last + 1)
