"""Match a model's table to its adjacency, so that every area has a label and a number."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spmcmc.data.areas import polygons
from spmcmc.data.areas.adjacency import Adjacency, Label, adjacency_of, coded
from spmcmc.data.geo.shapes import Shapes, geometry_name, shapes_of
from spmcmc.data.tables import column, require_columns, require_complete, with_index_columns
from spmcmc.runtime.checks import Indices, listed, row_error, rows

OWN_COLUMN = "_area"  # holds the labels, if the user's table has none


@dataclass(frozen=True)
class Areas:
    """The column `by` has labels of the `adjacency`, which lists every area."""

    adjacency: Adjacency
    by: str

    @cached_property
    def _places(self) -> dict[Label, int]:
        return {label: i for i, label in enumerate(self.adjacency.labels or ())}

    def find(self, table: pd.DataFrame) -> Indices:
        """Each row's area, or −1."""
        codes, labels = coded(column(table, self.by))
        return np.array([*(self._places.get(label, -1) for label in labels), -1])[codes]

    def numbers(self, table: pd.DataFrame) -> Indices:
        values = require_complete(column(table, self.by))
        if (unknown := (found := self.find(table)) < 0).any():
            labels = coded(values[unknown])[1]
            hint = _respelling(labels, list(self._places)) or (
                "To predict an island, give the model a row for it with no response."
            )
            raise row_error(
                unknown,
                f"Unknown area{'s' * (len(labels) > 1)} {listed(labels, 5)} in column {self.by!r}, "
                f"in {rows(table.index, unknown)}: the adjacency has no such label. {hint}",
            )
        return found


def read_areas(
    table: pd.DataFrame, adjacency: Adjacency | None, by: str | None
) -> tuple[pd.DataFrame, Areas]:
    """The table comes back with a column of labels."""
    if by is None or (by == OWN_COLUMN and by not in table):  # the second is from another model
        numbers, adjacency = _unlabelled(table, adjacency)
        labelled = replace(adjacency, labels=tuple(range(adjacency.size)), lists_islands=True)
        own = pd.array(np.where(numbers < 0, None, numbers), "Int64")  # type: ignore[call-overload]
        return table.assign(**{OWN_COLUMN: own}), Areas(labelled, OWN_COLUMN)
    table = with_index_columns(table, [by])
    require_columns(table, [by], "The table", " The by of sp.CAR names the areas' labels.")
    codes, labels = coded(column(table, by))
    if adjacency is None:
        adjacency = adjacency_of(len(labels), _touching(table, codes), labels)
    elif adjacency.labels is None or _only_counts(adjacency, labels):
        _require_clear_order(adjacency, labels, int(np.sum(codes >= 0)), by)
        adjacency = replace(adjacency, labels=tuple(labels))
    return table, Areas(_with_islands(adjacency, labels, f"column {by!r}"), by)


def _unlabelled(table: pd.DataFrame, adjacency: Adjacency | None) -> tuple[Indices, Adjacency]:
    """Each row is an area, unless it repeats another's polygon."""
    each = np.arange(len(table))
    if adjacency is None:
        codes, shapes = polygons.distinct_polygons(_shapes(table))
        return codes, adjacency_of(len(shapes), polygons.touching(shapes))
    codes, index = coded(table.index.to_flat_index())
    if adjacency.labels is not None and not _only_counts(adjacency, index):
        # A table of pairs would match a default index by chance, and silently one row out.
        known, is_default = set(adjacency.labels), index == each.tolist()
        if not (known <= set(index) if is_default else known & set(index)):
            raise ValueError(
                f"The adjacency labels its areas {listed(adjacency.labels, 3)}, which the table's "
                "index does not. Name the column that does, as in sp.CAR(adjacency, by='id')."
            )
        if _is_counted(adjacency) and index != sorted(index) and len(index) == len(known):
            raise ValueError(
                "The adjacency numbers its areas from 0, which could mean either the table's index "
                "or its rows' positions. Sort or reset the index, whichever suits, or give by=."
            )
        adjacency = _with_islands(adjacency, index, "the table's index")
        return pd.Index(adjacency.labels, object).get_indexer(index)[codes], adjacency
    if adjacency.labels is not None:
        adjacency = adjacency_of(adjacency.size, np.array(adjacency.labels)[adjacency.pairs])
    if adjacency.size == len(table):
        return each, adjacency
    if (name := geometry_name(table)) is not None:
        codes, shapes = polygons.distinct_polygons(shapes_of(table, name))
        if len(shapes) == adjacency.size:
            return codes, adjacency
    raise ValueError(
        f"The adjacency has {adjacency.size:,} areas, but the table has {len(table):,} rows. Give "
        "each area a row, even with no response. If rows share areas, name their column in by=."
    )


def _shapes(table: pd.DataFrame) -> Shapes:
    name = geometry_name(table)
    if name is None or not len(polygons.distinct_polygons(shapes := shapes_of(table, name))[1]):
        raise ValueError(
            "sp.CAR() finds neighbours from polygons, and the table has none. Give a GeoDataFrame "
            "or a GIS file of them, or an adjacency, as in sp.CAR(pairs, by='id')."
        )
    return shapes


def _touching(table: pd.DataFrame, codes: Indices) -> Indices:
    """Areas touch if any of their rows' polygons do."""
    from scipy import sparse

    own, shapes = polygons.distinct_polygons(_shapes(table))
    both, pairs = (own >= 0) & (codes >= 0), polygons.touching(shapes)
    if (bare := ~np.isin(codes, codes[both]) & (codes >= 0)).any():
        raise ValueError(
            f"There is no polygon for the area in {rows(table.index, bare)}, so its neighbours "
            "are unknown. Drop those rows, or give an adjacency."
        )
    size = codes.max() + 1, len(shapes)
    holds = sparse.csr_array((np.ones(both.sum()), (codes[both], own[both])), size)
    meets = sparse.csr_array((np.ones(len(pairs)), pairs.T), (len(shapes),) * 2)
    return np.transpose((holds @ meets @ holds.T).nonzero())


def _is_counted(adjacency: Adjacency) -> bool:
    """Whether its labels run from zero, as libpysal and pandas give by default."""
    return adjacency.lists_islands and adjacency.labels == tuple(range(adjacency.size))


def _only_counts(adjacency: Adjacency, labels: Sequence[Label]) -> bool:
    """Whether those can only be positions."""
    return _is_counted(adjacency) and not set(labels) <= set(range(adjacency.size))


def _require_clear_order(adjacency: Adjacency, labels: list[Label], count: int, by: str) -> None:
    """A matrix follows the table, unless it could as well follow the sorted labels."""
    remedy = "Label the matrix, as in pd.DataFrame(matrix, index=labels, columns=labels)."
    if adjacency.size != len(labels):
        raise ValueError(
            f"The adjacency has {adjacency.size:,} areas and no labels, but column {by!r} has "
            f"{len(labels):,} areas. {remedy}"
        )
    in_order = sorted(labels, key=lambda label: (isinstance(label, str), label))
    are_numbered = any(in_order == list(range(k, k + len(labels))) for k in (0, 1))
    if labels != in_order and (are_numbered or count > len(labels)):
        raise ValueError(
            f"The adjacency has no labels, and could follow either the order in which column "
            f"{by!r} first has them ({listed(labels, 3)}) or their sorted order. {remedy}"
        )


def _with_islands(adjacency: Adjacency, labels: Sequence[Label], where: str) -> Adjacency:
    """With any of the table's labels that a list of pairs leaves out."""
    known = adjacency.labels or ()
    listed_there, in_table = set(known), set(labels)
    absent = [label for label in labels if label not in listed_there]
    spare = [label for label in known if label not in in_table]
    hint = _respelling(absent, spare)
    # Islands are few, so if most areas seem to be islands, the labels are of something else.
    if absent and (hint or adjacency.lists_islands or (spare and 2 * len(absent) > len(labels))):
        raise ValueError(
            f"Unknown area{'s' * (len(absent) > 1)} {listed(absent, 5)} in {where}: the adjacency "
            f"has no such label. {hint or f'Its own are {listed(spare or known, 5)}.'}"
        )
    return Adjacency(len(known) + len(absent), adjacency.ends, (*known, *absent))


def _respelling(unknown: Sequence[Label], known: Sequence[Label]) -> str:
    """A sentence, if one of these is another way to write a known label."""

    def plain(label: Label) -> str:
        return re.sub(r"^0+(?=.)|\.0+$|\s+", "", str(label).strip().casefold())

    spellings = {plain(label): label for label in known}
    for label in (label for label in unknown if plain(label) in spellings):
        other = spellings[plain(label)]
        if isinstance(label, str) == isinstance(other, str):
            return f"It has {other!r} where the table has {label!r}. Spell them alike."
        kinds = ("numbers", "text") if isinstance(label, str) else ("text", "numbers")
        return (
            f"Its labels are {kinds[0]}, such as {other!r}, and the table's are {kinds[1]}, such "
            f"as {label!r}. Convert one to the other, as with astype(int)."
        )
    return ""
