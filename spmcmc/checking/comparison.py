"""Rank models by their predictions of the same held-out rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.results.densities import HeldOut
from spmcmc.results.prediction import Prediction, held_out_of, row_scores
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import Array, Indices, one_of, rows, suggests_keywords

CLEAR = 2.0  # standard errors


@suggests_keywords
def compare(
    predictions: Mapping[str, Prediction], observed: Any = None, *, score: str | None = None
) -> pd.DataFrame:
    """A table of models, best first, that says which differences are more than noise.

    It has each one's mean `log_score`, `crps` and `rmse`, of which lower is better, and its
    `coverage`. `difference` is its score less the best one's, `se` is the standard error of that
    from the paired rows, and `verdict` is "best", "within noise" (two of those) or "worse".

    Parameters
    ----------
    predictions
        Results of `Fit.loo` or `cross_validate`, by name. They must be of the same rows, on the
        same scale: for a model of a logarithm, give those methods ``inverse=np.exp``.
    observed
        For results of `Fit.predict` instead, the values in those rows.
    score
        What to rank by: ``"log_score"`` or ``"crps"``. The default is the first, unless only some
        of the models are for counts, since a probability cannot be set against a density.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> fits = {
    ...     name: sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), varying=varying)
    ...     for name, varying in {"plain": [], "spatial": ["Intercept"]}.items()
    ... }
    >>> held_out = {name: model.cross_validate(progress=False) for name, model in fits.items()}
    >>> sp.compare(held_out)["verdict"].to_dict()
    {'spatial': 'best', 'plain': 'worse'}
    """
    given = list(predictions.values()) if isinstance(predictions, Mapping) else []
    if not given or not all(isinstance(one, Prediction) for one in given):
        raise TypeError(
            "compare takes a dict of predictions by name, such as {'one': fit.loo(), 'other': "
            "model.cross_validate()}."
        )
    names, index = list(predictions), given[0].table.index
    for name, one in predictions.items():
        if not one.table.index.equals(index):
            raise ValueError(
                f"{names[0]!r} and {name!r} are not of the same rows in the same order: they have "
                f"{len(index):,} and {len(one.table):,}. Fit both to one table."
            )
    truths = [held_out_of(one, observed) for one in given]
    _require_alike(names, truths, index)
    is_alike = len({truth.measure for truth in truths}) == 1
    score = one_of(score or ("log_score" if is_alike else "crps"), ("log_score", "crps"), "score")
    if score == "log_score" and not is_alike:
        raise ValueError("Only some of these log scores are of probabilities. Use score='crps'.")

    scores = [row_scores(one, truth) for one, truth in zip(given, truths, strict=True)]
    is_scored = np.array([own[score].notna() for own in scores])
    if not (shared := is_scored.all(axis=0)).any():
        raise ValueError("No row has a prediction from every model.")
    if (lost := (is_scored.sum(axis=0) > 0) & ~shared).any():
        warn(f"Not every model predicts {rows(index, lost)}, so none is scored there.", DataWarning)
    means = pd.DataFrame([own[shared].mean() for own in scores], pd.Index(names, name="model"))
    table = means.assign(rmse=means["rmse"] ** 0.5)[["log_score", "crps", "rmse", "coverage"]]
    table = table if is_alike else table.assign(log_score=np.nan)
    best = int(np.argmin(table[score]))
    gaps = [(own[score] - scores[best][score])[shared].to_numpy() for own in scores]
    table = table.assign(
        difference=table[score] - table[score].iloc[best],
        se=[_standard_error(own, truths[0].sites[shared]) for own in gaps],
    )
    verdicts = np.where(table["difference"] <= CLEAR * table["se"], "within noise", "worse")
    verdicts[best] = "best"
    return table.assign(verdict=verdicts).sort_values(score, kind="stable")


def _require_alike(names: list[str], truths: list[HeldOut], index: pd.Index) -> None:
    first = truths[0]
    for name, truth in zip(names, truths, strict=True):
        unit = 1e-9 * np.nanmax(np.abs(first.observed))
        if (differs := ~np.isclose(truth.observed, first.observed, 1e-6, unit, True)).any():
            i = differs.argmax()
            raise ValueError(
                f"{names[0]!r} and {name!r} are not on the same scale, or not of the same data: "
                f"they differ in {rows(index, differs)}, as {first.observed[i]:.5g} against "
                f"{truth.observed[i]:.5g}. Undo a transformation with inverse=, such as np.exp."
            )
    if other := next((i for i, one in enumerate(truths) if one.design != first.design), None):
        warn(
            f"{names[0]!r} has {first.design}, but {names[other]!r} has {truths[other].design}, "
            "and one task is harder than the other. Hold rows out in one way.",
            DataWarning,
        )


def _standard_error(differences: Array, sites: Indices) -> float:
    """Of their mean. The rows at one site count as one, since they err together."""
    with np.errstate(invalid="ignore"):
        totals = np.bincount(sites, differences - differences.mean())[np.unique(sites)]
    count = len(totals)
    return float(np.sqrt(totals @ totals * count / max(count - 1, 1)) / len(differences))
