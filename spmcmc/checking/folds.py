"""Which observations each fit of a cross-validation sees, and which it predicts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spmcmc.data.formulas.groupings import factorised
from spmcmc.data.model_data import FEWEST_SITES, ModelData
from spmcmc.data.tables import column, require_complete
from spmcmc.data.times import Clock
from spmcmc.runtime.checks import Array, Indices, Mask, flag, positive, whole_number


@dataclass(frozen=True)
class Fold:
    training: ModelData
    rows: Indices  # of the table that is predicted


def fold_of(data: ModelData, held: Mask) -> Fold:
    return Fold(data.hiding(held), np.flatnonzero(held))


def folds_of(
    data: ModelData, count: Any, by: Any, blocks: Any, forward: Any, rng: np.random.Generator
) -> tuple[list[Fold], str]:
    """With the words that describe them."""
    count = whole_number(count, "folds", least=2 - flag(forward, "forward"))
    if blocks is not None and (by is not None or forward):
        raise ValueError("blocks cannot be used with by or forward. Choose one way to split.")
    if forward:
        return _forward(data, count, by)
    if by is not None:
        if not isinstance(by, str):
            raise TypeError("by must be the name of a column of the table.")
        units, name = factorised(require_complete(column(data.rows, by)))[0], by
    elif blocks is not None:
        units, name = _blocks(data, count if blocks is True else blocks), "block"
    elif count > data.n_sites:
        raise ValueError(f"folds may be at most the number of sites, {data.n_sites:,}.")
    else:  # whole sites, since a repeat of a training site would flatter any model
        units, name = data.site, "site"
    if not units.max():
        raise ValueError(f"Every row is in one {name}, so none can be held out.")
    count = min(count, units.max() + 1)
    fold, folds, carried = (
        rng.permutation(units.max() + 1)[units] % count,
        [],
        np.zeros(len(units), bool),
    )
    for k in range(count):
        held = spared(data, wanted := (fold == k) | carried)
        carried = (wanted & ~held) & (name == "site")  # the next fold may manage without them
        folds += [fold_of(data, held)] if held.any() else []
    if not folds:
        raise ValueError("The formula needs every site, so none can be held out.")
    among = f", of {units.max() + 1:,} in all" * (blocks is not None)  # their size sets the task
    return folds, f"{count} folds by {name}{among}"


def spared(data: ModelData, wanted: Mask) -> Mask:
    """The observations to hold out: those `wanted`, less any sites that the fit cannot do without.

    If the rest lack a level, or a covariate or the response is constant in them, then some
    combination of the columns of [X y] is zero there. The site where it is largest goes back.
    """
    columns, site = np.column_stack([data.covariates, data.y - data.offset]), data.site
    basis, held = np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0], wanted.copy()
    while held.any():
        _, sizes, axes = np.linalg.svd(np.linalg.qr(basis[~held], mode="r"))
        lost = axes[np.count_nonzero(sizes > 1e-9) :]
        if len(lost) == 0:
            break
        held &= site != site[held][np.linalg.norm(basis[held] @ lost.T, axis=1).argmax()]
    return held


def _forward(data: ModelData, count: int, by: Any) -> tuple[list[Fold], str]:
    """The times fall into one more run than there are folds, and each is predicted from before."""
    if by is None and data.clock is None:
        raise ValueError("forward=True needs a model with time=, or by= a column of times.")
    clock = data.clock if by is None else Clock(by, data.table, data.observed)
    assert clock
    moments, moment = np.unique(clock.times(data.rows), return_inverse=True)
    count, folds = min(count, len(moments) - 1), []
    period = moment * (count + 1) // len(moments)
    for k in range(1, count + 1):
        # The past cannot be given a row of the future, so a level that it lacks rules it out.
        is_later = period >= k
        enough = len(np.unique(data.site[~is_later])) >= FEWEST_SITES
        if enough and (spared(data, is_later) == is_later).all():
            folds.append(Fold(data.hiding(is_later), np.flatnonzero(period == k)))
    if not folds:
        raise ValueError(
            f"The formula cannot be fitted to the earlier times alone. If it has a level for each "
            f"{clock.name}, take that out."
        )
    return folds, f"{len(folds)} steps forward in {clock.name}"


def _blocks(data: ModelData, blocks: Any) -> Indices:
    """An int is how many, each with as many sites; and a float is the side of a square."""
    if not (names := data.system.names):
        raise ValueError("blocks needs coordinates. Give the model coords, or use by=.")
    points = (
        data.system.plane(data.rows) if len(names) < 3 else data.system.points(data.rows)[:, :2]
    )
    if isinstance(blocks, float):
        cells = np.floor((points - points.min(axis=0)) / positive(blocks, "blocks"))
        return np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    sites, site = np.unique(points, axis=0, return_inverse=True)
    if whole_number(blocks, "blocks", least=2) > len(sites):
        raise ValueError(
            f"blocks={blocks} asks for more blocks than there are sites. For squares of that "
            f"width, give a float: blocks={blocks}.0"
        )
    codes = np.empty(len(sites), np.intp)
    for code, own in enumerate(_halved(sites, np.arange(len(sites)), int(blocks))):
        codes[own] = code
    return codes[site.ravel()]


def _halved(sites: Array, own: Indices, count: int) -> list[Indices]:
    if count == 1:
        return [own]
    own = own[np.argsort(sites[own, np.ptp(sites[own], axis=0).argmax()], kind="stable")]
    first, second = np.split(own, [len(own) * (count // 2) // count])
    return _halved(sites, first, count // 2) + _halved(sites, second, count - count // 2)
