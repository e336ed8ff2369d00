"""Choose a lattice's size by cross-validation or DIC (Park 2012, chapter II, remark 2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

import numpy as np
import pandas as pd

from spmcmc.checking.folds import folds_of
from spmcmc.checking.validation import cross_validated
from spmcmc.models.base import M
from spmcmc.models.choosing import HELD_OUT_SCORES, quick_fit
from spmcmc.models.lattice.grid import checked_shape
from spmcmc.results.fit import Fit
from spmcmc.results.predictor import Predictor
from spmcmc.results.summaries import Report
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.checks import one_of, seed_sequence, whole_number
from spmcmc.runtime.progress import Progress, reporter

SIDES = (0.5, 0.7, 1, 1.4, 2)  # of the default candidates, as multiples of the model's
SHORT_WARMUP = 280  # too short to add sweeps to a draw: predictions settle long before ESS


@dataclass(frozen=True, repr=False)
class ShapeChoice(Generic[M]):
    """The result of `AuxiliaryLattice.choose_shape`.

    Attributes
    ----------
    table
        The scores of every lattice.
    shape
        The best (rows, columns).
    model
        The model of all the data, with that shape.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.AuxiliaryLattice("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> choice = model.choose_shape([(3, 3), (10, 10)], folds=2, seed=1, progress=False)
    >>> choice.shape
    (10, 10)
    """

    table: pd.DataFrame
    shape: tuple[int, int]
    model: M

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.5g}'.format)}\nBest shape: {self.shape}"


def choose_shape(
    predictor: Predictor,
    own_shape: tuple[int, int],
    rebuilt: Callable[..., M],
    shapes: Any,
    score: str,
    folds: int,
    draws: int,
    seed: Any,
    progress: Progress,
) -> ShapeChoice[M]:
    """`rebuilt` makes the model with another `shape`, and of some rows if it is given them."""
    one_of(score, (*HELD_OUT_SCORES, "dic"), "score")
    whole_number(folds, "folds", least=2)
    draws, candidates = whole_number(draws, "draws"), _candidates(own_shape, shapes)
    rebuilt(shape=max(candidates, key=np.prod))  # so that any refusal comes at once
    split_seed, fit_seed = seed_sequence(seed).spawn(2)
    data, rng = predictor.data, np.random.default_rng(split_seed)
    held_out = [] if score == "dic" else folds_of(data, folds, None, None, False, rng)[0]

    def fitted(
        shape: tuple[int, int], rows: Any = None, _: Any = None, progress: Progress = False
    ) -> Fit[M]:
        return quick_fit(rebuilt(rows, shape=shape), draws, SHORT_WARMUP, fit_seed, progress)

    def by_folds(shape: tuple[int, int]) -> pd.Series:
        refit, report = partial(fitted, shape), Report(0.95, None, None)
        return cross_validated(predictor, data.rows, held_out, refit, report)[0].score()

    def by_dic(shape: tuple[int, int]) -> pd.Series:
        dic = fitted(shape).dic()
        return pd.Series({"dic": float(dic), "effective_parameters": dic.effective_parameters})

    scores = []
    with reporter(progress, len(candidates), "Scoring lattices", "shape") as report:
        for shape in candidates:
            with silenced(UserWarning):
                scores.append(by_dic(shape) if score == "dic" else by_folds(shape))
            report(len(scores))
    result = pd.DataFrame(scores, pd.MultiIndex.from_tuples(candidates, names=["rows", "columns"]))
    best = candidates[int(result[score].argmin())]
    return ShapeChoice(result, best, rebuilt(shape=best))


def _candidates(own: tuple[int, int], shapes: Any) -> list[tuple[int, int]]:
    if shapes is None:
        shapes = [[max(round(side * k), 2) if k > 1 else 1 for k in own] for side in SIDES]
    if not isinstance(shapes, list | tuple | range | np.ndarray) or len(shapes) == 0:
        raise TypeError(f"shapes must be a list such as [(20, 20), (30, 30)], not {shapes!r}.")
    return list(dict.fromkeys(checked_shape(shape, "each of shapes") for shape in shapes))
