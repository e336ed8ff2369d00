"""The data of a model with areal effects, whose rows lie in areas and may have no coordinates."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.areas import polygons
from spmcmc.data.areas.numbering import OWN_COLUMN, Areas
from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import crs_of, geometry_name, moved, shapes_of
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import Places, distinct_sites
from spmcmc.data.tables import with_index_columns
from spmcmc.runtime.checks import Array, Indices, Mask, rows


@dataclass(frozen=True, eq=False)
class ArealData(ModelData):
    """Unless the model measures distances too, a site is an area, and coordinates are for plots."""

    areas: Areas = field(kw_only=True)
    has_distances: bool = field(kw_only=True)

    @property
    def area_axis(self) -> int:
        """The column of `locate` that has the areas' numbers, after any coordinates."""
        return self.points.shape[1] * self.has_distances

    @property
    def locators(self) -> tuple[str, ...]:
        return (*self.system.names * self.has_distances, self.areas.by)

    @cached_property
    def site(self) -> Indices:
        return distinct_sites(self._in_space(self.rows))[1]

    def subset(self, chosen: Mask | Indices) -> ModelData:
        arrays = {name: getattr(self, name)[chosen] for name in ("y", "design", "points")}
        observed = np.ones(len(arrays["y"]), bool)
        return replace(self, table=self.rows.iloc[chosen], observed=observed, slips=(), **arrays)

    def locate(self, table: pd.DataFrame) -> Array:
        times = [self.clock.times(table)] if self.clock else []
        return np.column_stack([self._in_space(table), *times])

    def _in_space(self, table: pd.DataFrame) -> Array:
        points = [self.system.points(table)] if self.has_distances else []
        return np.column_stack([*points, self.areas.numbers(table)]).astype(float)

    def places(self, table: pd.DataFrame) -> Places | None:
        names = list(self.system.names)
        is_placed = (
            names and set(names) <= set(table.columns) and table[names].notna().all(axis=None)
        )
        return super().places(table) if is_placed else None

    def adopted(self, new: Any, name: str = "new") -> pd.DataFrame:
        """With labels from its polygons, coordinates or index, or with those from its labels."""
        by, own = self.areas.by, self.table
        table = with_index_columns(super().adopted(new, name), [by])
        if by not in table and (found := self._rows_like(table)) is not None:
            if (lost := found < 0).any():
                raise ValueError(
                    f"None of the model's areas matches {rows(table.index, lost)} of {name}. "
                    + (f"Give it the column {by!r}, or " if by != OWN_COLUMN else "Give it ")
                    + "the data's own polygons or coordinates."
                )
            table = table.assign(**{by: own[by].array.take(found)})
        if by not in table or self.has_distances:
            return table
        known, firsts = np.unique(self.areas.find(own), return_index=True)
        first = np.full(self.areas.adjacency.size + 1, -1)
        first[known[known >= 0]] = firsts[known >= 0]
        chosen, geometry = first[self.areas.find(table)], self.system.geometry
        lent = [*self.system.names, *([geometry] if geometry and not geometry_name(table) else [])]
        return table.assign(
            **{n: own[n].array.take(chosen, allow_fill=True) for n in lent if n not in table}
        )

    def _rows_like(self, table: pd.DataFrame) -> Indices | None:
        """A row of the model's table in the same area, or −1; or None if there is no telling."""
        own, names, geometry = self.table, list(self.system.names), self.system.geometry
        has_coordinates = bool(names) and set(names) <= set(table.columns)
        if geometry and (drawn := geometry_name(table)):
            shapes = moved(shapes_of(table, drawn), crs_of(table, drawn), crs_of(own, geometry))
        elif geometry and has_coordinates and self.system.reference.is_derived:
            shapes = library("shapely").points(self.system.coordinates(table))
        else:
            shapes = None
        found = np.full(len(table), -1)
        if geometry and shapes is not None:
            codes, known = polygons.distinct_polygons(shapes_of(own, geometry))
            found = _sole_rows(codes, self.areas.find(own), polygons.find_among(known, shapes))
        if has_coordinates:  # these come first for points, since a centroid may lie outside
            codes = pd.MultiIndex.from_frame(pd.concat([own[names], table[names]])).factorize()[0]
            same = _sole_rows(codes[: len(own)], self.areas.find(own), codes[len(own) :])
            found = np.where(same >= 0, same, found)
        if has_coordinates or shapes is not None:
            return found
        return self._rows_by_index(table) if self.areas.by == OWN_COLUMN else None

    def _rows_by_index(self, table: pd.DataFrame) -> Indices:
        own = self.table
        if table.index.equals(own.index):
            return np.arange(len(own))
        found = own.index.get_indexer(table.index) if own.index.is_unique else np.array([-1])
        shared = [name for name in self.formula.term_columns if name in table]
        # Any new table counts from zero, so such an index says nothing unless the rows agree.
        is_fresh = table.index.equals(pd.RangeIndex(len(table)))
        agrees = shared and np.array_equal(own[shared].iloc[found], table[shared])
        if (found < 0).any() or (is_fresh and not agrees):
            raise ValueError(
                "There is no telling which areas the new rows are in. Keep the index of the "
                "model's table, or label the areas in a column and name it, as in "
                "sp.CAR(adjacency, by='id')."
            )
        return np.asarray(found)

    def describe(self) -> str:
        text, sites = super().describe(), f" at {self.n_sites:,} sites"
        return text if self.has_distances else text.replace(sites, f" of {self.n_sites:,} areas")


def _sole_rows(keys: Indices, areas: Indices, wanted: Indices) -> Indices:
    """A row with each wanted key, or −1 if there is none or such rows lie in several areas."""
    known = pd.DataFrame({"key": keys, "area": areas})[(keys >= 0) & (areas >= 0)]
    sole = known.drop_duplicates().drop_duplicates("key", keep=False)
    return np.append(sole.index, -1)[pd.Index(sole["key"]).get_indexer(wanted)]
