"""Means over replicates, with their Monte Carlo standard errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spmcmc.runtime.checks import one_of, suggests_keywords

QUANTITY = "quantity"


@suggests_keywords
def study_means(
    table: pd.DataFrame,
    quantities: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """A row for each combination of `by` and quantity, with `mean`, `se`, `count`, `missing`.

    se is sd / √count, over the trials that gave a value.

    Parameters
    ----------
    table : pandas.DataFrame
        From `run_study`.
    quantities : str or list of str, optional
        By default, the columns of numbers after `replicate`.
    by : str or list of str, optional
        By default every factor, meaning the columns before `replicate`.

    Examples
    --------
    >>> def trial(rng, n):
    ...     return {"miss": abs(rng.normal(size=n).mean())}
    >>> design = {"n": [10, 1000]}
    >>> table = sp.run_study(trial, design, replicates=200, seed=1, n_jobs=1, progress=False)
    >>> sp.study_means(table)["mean"].round(1).tolist()
    [0.2, 0.0]
    """
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a DataFrame from run_study, not {type(table).__name__}.")
    columns = list(table.columns)
    if by is None and "replicate" not in columns:
        raise ValueError("The table has no column 'replicate' to find its factors by. Give by=.")
    split = columns.index("replicate") if "replicate" in columns else -1
    factors = columns[:split] if by is None else _columns(by, columns)
    others = [name for name in columns[split + 1 :] if name not in factors]
    names = _columns(quantities, columns) if quantities is not None else _numeric(table, others)
    if not names:
        raise ValueError("The table has no results to average. If trials failed, see its 'error'.")
    if text := [name for name in names if name not in _numeric(table, names)]:
        raise TypeError(f"The column {text[0]!r} does not hold numbers, so it has no mean.")

    values = table[names].to_numpy(dtype=float, na_value=np.nan)
    groups = table.groupby(factors, sort=False, dropna=False, observed=True) if factors else None
    codes = np.zeros(len(table)) if groups is None else groups.ngroup().to_numpy()
    keys, rows = [], []
    for _, positions in sorted(pd.Series(codes).groupby(codes).indices.items()):
        levels = [table[factor].iloc[positions[0]] for factor in factors]
        for name, column in zip(names, values[positions].T, strict=True):
            keys.append((*levels, name))
            rows.append(_mean_and_error(column))
    index = pd.MultiIndex.from_tuples(keys, names=[*factors, QUANTITY])
    means = pd.DataFrame(rows, index, ["mean", "se", "count", "missing"])
    return means if factors else means.set_axis(index.get_level_values(0))


def _columns(names: str | Sequence[str], columns: list[str]) -> list[str]:
    chosen = [names] if isinstance(names, str) else names
    return [one_of(name, map(str, columns), "column") for name in chosen]


def _numeric(table: pd.DataFrame, names: list[str]) -> list[str]:
    # True and False become objects when a failed trial leaves a gap among them.
    kinds = ("floating", "integer", "mixed-integer-float", "boolean")
    return [name for name in names if pd.api.types.infer_dtype(table[name]) in kinds]


def _mean_and_error(values: np.ndarray) -> tuple[float, float, int, int]:
    known = values[~np.isnan(values)]
    n = len(known)
    with np.errstate(invalid="ignore"):  # an infinite value has a mean, but no spread
        mean = known.mean() if n else np.nan
        return mean, known.std(ddof=1) / n**0.5 if n > 1 else np.nan, n, len(values) - n
