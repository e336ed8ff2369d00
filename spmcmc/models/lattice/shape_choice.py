"""Choose a lattice's size by cross-validation or DIC (Park 2012, chapter II, remark 2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.fit import Fit
from spmcmc.inputs.alerts import silenced
from spmcmc.inputs.checks import one_of, seed_sequence, whole_number
from spmcmc.inputs.sites import distinct_sites
from spmcmc.models.choosing import HELD_OUT_SCORES, quick_fit, spared
from spmcmc.models.lattice.grid import checked_shape
from spmcmc.progress import Progress, reporter

if TYPE_CHECKING:
    from spmcmc.models.lattice.model import AuxiliaryLattice

SIDES = (0.5, 0.7, 1, 1.4, 2)  # of the default candidates, as multiples of the model's
WARMUP = 280  # short of what it takes to add sweeps to a draw: predictions settle long before ESS


@dataclass(frozen=True, repr=False)
class ShapeChoice:
    """The result of `AuxiliaryLattice.choose_shape`.

    Attributes
    ----------
    table
        The scores of every lattice.
    shape
        The best (rows, columns).
    model
        The model of all the data, with that shape.
    """

    table: pd.DataFrame
    shape: tuple[int, int]
    model: AuxiliaryLattice

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.5g}'.format)}\nBest shape: {self.shape}"


def choose_shape(
    model: AuxiliaryLattice,
    shapes: Any,
    score: str,
    folds: int,
    draws: int,
    seed: Any,
    progress: Progress,
) -> ShapeChoice:
    one_of(score, (*HELD_OUT_SCORES, "dic"), "score")
    if whole_number(folds, "folds", least=2) > model.n_sites:
        raise ValueError(f"folds may be at most the number of sites, {model.n_sites:,}.")
    draws, candidates = whole_number(draws, "draws"), _candidates(model, shapes)
    split_seed, fit_seed = seed_sequence(seed).spawn(2)
    # Whole sites are held out, since a repeat of a training site would flatter a fine lattice.
    fold_of_site = np.random.default_rng(split_seed).permutation(model.n_sites) % folds
    fold, table = fold_of_site[distinct_sites(model._points)[1]], model.data[model._observed]
    held_out = [held for k in range(int(folds)) if (held := spared(model, fold == k)).any()]
    if not held_out and score != "dic":
        raise ValueError("The formula needs every site, so none can be held out. Use score='dic'.")

    def fitted(data: pd.DataFrame, shape: tuple[int, int]) -> Fit:
        return quick_fit(model._rebuilt(data, shape=shape), draws, WARMUP, fit_seed)

    def cross_validated(shape: tuple[int, int]) -> pd.Series:
        parts = pd.DataFrame(
            fitted(table[~held], shape).predict(table[held]).score(model._y[held])
            for held in held_out
        )
        sizes = np.sum(held_out, axis=1)
        pooled = sizes / sizes.sum() @ parts.assign(rmse=parts["rmse"] ** 2)
        pooled["rmse"] **= 0.5
        return pooled

    def by_dic(shape: tuple[int, int]) -> pd.Series:
        dic = fitted(table, shape).dic()
        return pd.Series({"dic": float(dic), "effective_parameters": dic.effective_parameters})

    scores = []
    with reporter(progress, len(candidates), "Scoring lattices", "shape") as report:
        for shape in candidates:
            with silenced(UserWarning):
                scores.append(by_dic(shape) if score == "dic" else cross_validated(shape))
            report(len(scores))
    result = pd.DataFrame(scores, pd.MultiIndex.from_tuples(candidates, names=["rows", "columns"]))
    best = candidates[int(result[score].argmin())]
    return ShapeChoice(result, best, model._rebuilt(shape=best))


def _candidates(model: AuxiliaryLattice, shapes: Any) -> list[tuple[int, int]]:
    if shapes is None:
        shapes = [[max(round(side * k), 2) if k > 1 else 1 for k in model.shape] for side in SIDES]
    if not isinstance(shapes, list | tuple | range | np.ndarray) or len(shapes) == 0:
        raise TypeError(f"shapes must be a list such as [(20, 20), (30, 30)], not {shapes!r}.")
    candidates = list(dict.fromkeys(checked_shape(shape, "each of shapes") for shape in shapes))
    model._rebuilt(shape=max(candidates, key=np.prod))  # so that any refusal comes at once
    return candidates
