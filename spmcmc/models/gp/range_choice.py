"""Choose fixed ranges by how well they predict held-out rows (Bass and Sahu 2016, section 4.2)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

import numpy as np
import pandas as pd

from spmcmc.checking.folds import Fold, fold_of, spared
from spmcmc.checking.validation import cross_validated
from spmcmc.data.formulas.formula import find_term
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import as_table, require_columns
from spmcmc.inference.diagnostics import ESS_PER_CHAIN, ConvergenceWarning
from spmcmc.models.base import M
from spmcmc.models.choosing import HELD_OUT_SCORES, quick_fit
from spmcmc.results.new_rows import checked_rows
from spmcmc.results.predictor import Predictor
from spmcmc.results.summaries import Report
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import (
    Array,
    fraction,
    is_number,
    listed,
    one_of,
    positive,
    seed_sequence,
)
from spmcmc.runtime.progress import Progress, reporter

MOST_COMBINATIONS = 10_000
DRAWS = 1000


@dataclass(frozen=True, repr=False)
class RangeChoice(Generic[M]):
    """The result of `GP.choose_ranges`.

    Attributes
    ----------
    table
        The scores of every combination of ranges.
    ranges
        The best combination, by term.
    model
        The model of all the data, with those ranges fixed.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> choice = model.choose_ranges([2, 50], seed=1, progress=False)
    >>> choice.ranges
    {'Intercept': 50.0}
    """

    table: pd.DataFrame
    ranges: dict[str, float]
    model: M

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.4g}'.format)}\nBest ranges: {self.ranges}"


def choose_ranges(
    predictor: Predictor,
    terms: list[str],
    with_ranges: Callable[[ModelData | None, dict[str, float]], M],
    ranges: Any,
    validation: Any,
    score: str,
    inverse: Callable[[Array], Array] | None,
    seed: Any,
    progress: Progress,
) -> RangeChoice[M]:
    """`terms` are those with a range, and `with_ranges` makes the model of some rows."""
    one_of(score, HELD_OUT_SCORES, "score")
    candidates = _candidates(terms, ranges)
    split_seed, fit_seed = seed_sequence(seed).spawn(2)
    held_out, fold = _split(predictor.data, validation, np.random.default_rng(split_seed))
    asked = Report(0.95, inverse, None)
    if not is_number(validation):  # once, and before any fit
        checked_rows(predictor, held_out, "response")

    def refit(own: dict[str, float], training: ModelData, _: Any, carry_on: Progress) -> Any:
        # One seed for all, so that Monte Carlo error largely cancels between them.
        return quick_fit(with_ranges(training, own), DRAWS, None, fit_seed, carry_on)

    grid = list(itertools.product(*candidates.values()))
    scores: list[pd.Series] = []
    with reporter(progress, len(grid), "Scoring ranges", "fit") as report:
        for combination in grid:
            own = partial(refit, dict(zip(candidates, combination, strict=True)))
            prediction, lowest = cross_validated(predictor, held_out, [fold], own, asked)
            scores.append(pd.concat([prediction.score(), pd.Series({"ess_bulk": lowest})]))
            report(len(scores))
    index = pd.MultiIndex.from_tuples(grid, names=[f"range[{term}]" for term in candidates])
    table = pd.DataFrame(scores).set_axis(index if index.nlevels > 1 else index.get_level_values(0))
    if (poor := table["ess_bulk"] < ESS_PER_CHAIN).any():
        warn(
            f"The scores at the ranges {listed(table.index[poor])} are rough: they rest on fewer "
            f"than {ESS_PER_CHAIN} effective draws. Let fewer coefficients vary.",
            ConvergenceWarning,
        )
    best = dict(zip(candidates, grid[int(table[score].argmin())], strict=True))
    return RangeChoice(table, best, with_ranges(None, best))


def _candidates(terms: list[str], ranges: Any) -> dict[str, list[float]]:
    if not isinstance(ranges, Mapping):
        ranges = dict.fromkeys(terms, ranges)
    candidates = {
        find_term(term, terms, "term with a range"): [
            positive(value, "Each of ranges") for value in np.ravel(values).tolist()
        ]
        for term, values in ranges.items()
    }
    count = math.prod(map(len, candidates.values())) if candidates else 0
    if not 1 <= count <= MOST_COMBINATIONS:
        raise ValueError(
            f"ranges gives {count:,} combinations for the terms that have a range, {terms}. "
            f"Give from 1 to {MOST_COMBINATIONS:,}."
        )
    return candidates


def _split(data: ModelData, validation: Any, rng: np.random.Generator) -> tuple[pd.DataFrame, Fold]:
    """A table, and the fold that predicts some or all of it."""
    if not is_number(validation):
        table = data.adopted(validation, "validation")
        needed = *data.system.names, *data.formula.term_columns, *data.formula.response_columns
        require_columns(table, needed, "The new table")
        table = as_table(table[data.formula.has_response(table)], "validation")
        return table, Fold(data, np.arange(len(table)))
    # Whole sites are held out: a repeat of a training site would say nothing about the range.
    count = max(1, round(fraction(validation, "validation") * data.n_sites))
    order = rng.permutation(data.n_sites)
    for start in range(0, data.n_sites, count):
        if (held := spared(data, np.isin(data.site, order[start : start + count]))).any():
            return data.rows, fold_of(data, held)
    raise ValueError("The formula needs every site, so give a table of other rows as validation.")
