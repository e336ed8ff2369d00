"""Choose fixed ranges by how well they predict held-out rows (Bass and Sahu 2016, section 4.2)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.correlation import Ranged
from spmcmc.diagnostics import ESS_PER_CHAIN, ConvergenceWarning
from spmcmc.inputs.alerts import silenced, warn
from spmcmc.inputs.checks import Array, fraction, is_number, listed, one_of, positive, seed_sequence
from spmcmc.inputs.formula import find_term
from spmcmc.inputs.sites import distinct_sites
from spmcmc.inputs.slips.search import DataWarning
from spmcmc.inputs.tables import as_table
from spmcmc.models.choosing import HELD_OUT_SCORES, quick_fit, spared
from spmcmc.progress import Progress, reporter

if TYPE_CHECKING:
    from spmcmc.models.gp.model import GP

MOST_COMBINATIONS = 10_000
DRAWS = 1000


@dataclass(frozen=True, repr=False)
class RangeChoice:
    """The result of `GP.choose_ranges`.

    Attributes
    ----------
    table
        The scores of every combination of ranges.
    ranges
        The best combination, by term.
    model
        The model of all the data, with those ranges fixed.
    """

    table: pd.DataFrame
    ranges: dict[str, float]
    model: GP

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.4g}'.format)}\nBest ranges: {self.ranges}"


def choose_ranges(
    model: GP,
    ranges: Any,
    validation: Any,
    score: str,
    inverse: Callable[[Array], Array] | None,
    seed: Any,
    progress: Progress,
) -> RangeChoice:
    one_of(score, HELD_OUT_SCORES, "score")
    candidates = _candidates(model, ranges)
    split_seed, fit_seed = seed_sequence(seed).spawn(2)
    training, held_out = _split(model, validation, np.random.default_rng(split_seed))
    observed = model._formula.response(held_out)

    grid = list(itertools.product(*candidates.values()))
    scores: list[pd.Series] = []
    with reporter(progress, len(grid), "Scoring ranges", "fit") as report:
        for combination in grid:
            candidate = _with_ranges(
                model, training, dict(zip(candidates, combination, strict=True))
            )
            # One seed for all, so that Monte Carlo error largely cancels between them.
            fit = quick_fit(candidate, DRAWS, None, fit_seed)
            with silenced(*[DataWarning] * (bool(scores) or is_number(validation))):  # say it once
                prediction = fit.predict(held_out, inverse=inverse)
            scores.append(prediction.score(observed if inverse is None else inverse(observed)))
            scores[-1]["ess_bulk"] = fit.summary()["ess_bulk"].min()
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
    return RangeChoice(table, best, _with_ranges(model, model.data, best))


def _candidates(model: GP, ranges: Any) -> dict[str, list[float]]:
    terms = [term for term, cov in model.cov.items() if isinstance(cov, Ranged)]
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


def _split(model: GP, validation: Any, rng: np.random.Generator) -> tuple[pd.DataFrame, ...]:
    if not is_number(validation):
        table = as_table(validation, "validation")
        model._require_columns(table, also=model._formula.response_columns)
        return model.data, as_table(table[model._formula.has_response(table)], "validation")
    # Whole sites are held out: a repeat of a training site would say nothing about the range.
    count = max(1, round(fraction(validation, "validation") * model.n_sites))
    site, order = distinct_sites(model._points)[1], rng.permutation(model.n_sites)
    table = model.data[model._observed]
    for start in range(0, model.n_sites, count):
        if (held := spared(model, np.isin(site, order[start : start + count]))).any():
            return table[~held], table[held]
    raise ValueError("The formula needs every site, so give a table of other rows as validation.")


def _with_ranges(model: GP, data: pd.DataFrame, ranges: dict[str, float]) -> GP:
    cov = {
        term: one._with_range(ranges.get(term, one.range)) if isinstance(one, Ranged) else one
        for term, one in model.cov.items()
    }
    priors = model._settings()["priors"]
    priors["range"] = {t: prior for t, prior in priors.get("range", {}).items() if t not in ranges}
    return model._rebuilt(data, cov=cov, priors=priors)
