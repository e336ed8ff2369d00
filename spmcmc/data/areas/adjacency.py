"""The many ways to say which areas are neighbours, read into one."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.tables import as_table
from spmcmc.runtime.checks import Indices, Specification, is_number, listed

Label = int | float | str
FORMS = "a table with two columns of labels, a square matrix of 0 and 1, or a libpysal W or Graph"


@dataclass(frozen=True, repr=False)
class Adjacency(Specification):
    """Areas are numbered from zero, and `ends` has the two numbers of each pair in turn."""

    size: int
    ends: tuple[int, ...]
    labels: tuple[Label, ...] | None = None
    lists_islands: bool = True  # a table of pairs need not

    def __post_init__(self) -> None:
        pairs = np.sort(np.array(self.ends, np.intp).reshape(-1, 2), axis=1)
        pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
        if not len(pairs):
            raise ValueError(
                "The adjacency has no pair of neighbours, so a CAR has nothing to smooth. Check "
                "it, or use cov=sp.Independent()."
            )
        if pairs.min() < 0 or pairs.max() >= self.size:
            raise ValueError("The adjacency has a pair outside its areas.")
        object.__setattr__(self, "ends", tuple(pairs.ravel().tolist()))
        if self.labels is not None:
            object.__setattr__(self, "labels", tuple(self.labels))
            if not len(self.labels) == len(set(self.labels)) == self.size:
                twice = pd.Index(self.labels)[pd.Index(self.labels).duplicated()]
                raise ValueError(f"The adjacency has two rows for the areas {listed(twice, 5)}.")

    @property
    def pairs(self) -> Indices:
        return np.array(self.ends, np.intp).reshape(-1, 2)

    def __repr__(self) -> str:
        return f"<{len(self.ends) // 2:,} pairs among {self.size:,} areas>"


def adjacency_of(size: int, pairs: Any, labels: Iterable[Label] | None = None) -> Adjacency:
    ends = tuple(np.ravel(pairs).tolist())
    return Adjacency(size, ends, None if labels is None else tuple(labels))


def as_labels(values: Iterable[Any]) -> list[Label]:
    """Numbers or text, whatever type held them."""
    return [
        (int(one) if one % 1 == 0 else float(one)) if is_number(one) else str(one) for one in values
    ]


def coded(values: Any) -> tuple[Indices, list[Label]]:
    """Each value's place among the labels, in order of first appearance, or −1 if it is missing."""
    codes, distinct = pd.factorize(np.asarray(values, object))
    merged, labels = pd.factorize(np.array(as_labels(distinct), object))
    return np.append(merged, -1)[codes], list(labels)


def read_adjacency(given: Any) -> Adjacency:
    from scipy import sparse

    if isinstance(given, Adjacency):
        return given
    if sparse.issparse(given):
        return _from_matrix(given)
    if isinstance(given, pd.DataFrame):
        return _from_table(given)
    if isinstance(given, Mapping):
        is_columns = len(given) == 2 and not set(given) & {x for v in given.values() for x in v}
        return _from_table(pd.DataFrame(given)) if is_columns else _from_neighbours(given)
    if isinstance(getattr(given, "neighbors", None), Mapping):
        return _from_neighbours(given.neighbors, getattr(given, "weights", None))
    if sparse.issparse(getattr(given, "sparse", None)):
        ids = getattr(given, "id_order", getattr(given, "unique_ids", None))
        return _from_matrix(given.sparse, None if ids is None else as_labels(ids))
    if isinstance(given, np.ndarray | list | tuple):
        return _from_array(given)
    try:
        table = as_table(given, "The adjacency")
    except TypeError:
        raise TypeError(f"adjacency must be {FORMS}, not {type(given).__name__}.") from None
    if isinstance(given, str | os.PathLike) and table.shape[1] == 2:
        labels = coded(table.to_numpy(object).ravel())[1]
        if set(table.columns) & set(map(str, labels)):
            raise ValueError(
                f"The first line of {os.fspath(given)!r} is a pair, {listed(table.columns)}, which "
                "would be taken as the columns' names. Add a line of names above it."
            )
    return _from_table(table)


def _from_array(given: Any) -> Adjacency:
    if not len(given):
        return adjacency_of(0, [])
    cells = given if isinstance(given, np.ndarray) else np.array(given, object)
    if cells.ndim != 2 or cells.shape[1] not in (2, len(cells)):
        raise ValueError(f"adjacency must be {FORMS}, but its shape is {cells.shape}.")
    is_pairs = cells.shape[1] == 2 and (
        len(cells) != 2 or not set(cells.ravel().tolist()) <= {0, 1}
    )
    return _from_table(pd.DataFrame(cells)) if is_pairs else _from_matrix(cells)


def _from_table(table: pd.DataFrame) -> Adjacency:
    rows, columns = table.shape
    if columns == 3 and str(table.columns[2]).lower() in ("weight", "weights", "w"):
        _require_binary(weights := table.iloc[:, 2].to_numpy(float))
        table, columns = table.iloc[:, :2].astype(object), 2
        table.iloc[weights == 0, 1] = None
    if columns == 2:
        codes, labels = coded(table.to_numpy(object).ravel())
        pairs = codes.reshape(-1, 2)  # a label beside a blank is an island
        ends = tuple(pairs[pairs.min(axis=1, initial=0) >= 0].ravel().tolist())
        return Adjacency(len(labels), ends, tuple(labels), lists_islands=False)
    if columns == rows + 1:  # as a file has it, with the labels down the side
        table = table.set_index(table.columns[0])
    elif columns != rows:
        raise ValueError(
            f"adjacency must be {FORMS}, but it has {rows:,} rows and the {columns:,} columns "
            f"{listed(table.columns, 5)}. For pairs, keep only the two columns of labels."
        )
    down, across = as_labels(table.index), as_labels(table.columns)
    places = {str(label): j for j, label in enumerate(across)}
    if set(places) == set(map(str, down)):
        return _from_matrix(table.iloc[:, [places[str(label)] for label in down]], down)
    if list(range(rows)) not in (down, across):
        raise ValueError(
            "The adjacency matrix must have the same labels on its rows and its columns, but "
            f"they start {listed(down, 3)}, and {listed(across, 3)}."
        )
    return _from_matrix(table, across if down == list(range(rows)) else down)


def _from_neighbours(neighbours: Mapping[Any, Iterable[Any]], weights: Any = None) -> Adjacency:
    from scipy import sparse

    labels, lists = as_labels(neighbours), [as_labels(own) for own in neighbours.values()]
    places = {label: i for i, label in enumerate(labels)}
    if unknown := {label: 0 for own in lists for label in own if label not in places}:
        raise ValueError(
            f"The adjacency gives {listed(unknown, 5)} as neighbours, but no neighbours for them."
        )
    first = np.repeat(np.arange(len(labels)), list(map(len, lists)))
    second = np.array([places[label] for own in lists for label in own], np.intp)
    values = np.ones(len(first))
    if isinstance(weights, Mapping):
        values = np.array([value for key in neighbours for value in weights[key]], float)
    return _from_matrix(sparse.coo_array((values, (first, second)), (len(labels),) * 2), labels)


def _from_matrix(matrix: Any, labels: Sequence[Label] | None = None) -> Adjacency:
    from scipy import sparse

    if matrix.shape != (matrix.shape[0],) * 2:
        raise ValueError(f"An adjacency matrix must be square, but its shape is {matrix.shape}.")
    try:
        entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    except (TypeError, ValueError):
        raise ValueError("An adjacency matrix must hold only the numbers 0 and 1.") from None
    _require_binary(entries.data)
    size, (first, second) = matrix.shape[0], np.array(entries.nonzero(), np.int64)
    if (lone := ~np.isin(second * size + first, first * size + second)).any():
        names = range(size) if labels is None else labels
        one, other = names[first[lone][0]], names[second[lone][0]]
        raise ValueError(
            f"The adjacency must be symmetric, but area {one!r} has {other!r} as a neighbour and "
            f"not the other way round ({lone.sum():,} such in all). For a matrix, use "
            "(A + A.T) > 0, and for libpysal's nearest neighbours, w.symmetrize()."
        )
    return adjacency_of(size, np.column_stack([first, second]), labels)


def _require_binary(weights: Any) -> None:
    if (odd := ~np.isin(weights, (0, 1))).any():
        raise ValueError(
            "The adjacency's weights must be 0 or 1, but it has "
            f"{listed(np.unique(weights[odd]), 3)}. For a matrix, use A > 0. For libpysal, use "
            "w.transform = 'b' or graph.transform('b')."
        )
