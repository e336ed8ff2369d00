"""Averages over regions, which a column names or polygons mark out."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo.outline import Polygons
from spmcmc.data.geo.shapes import centres
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import Places
from spmcmc.data.slips.labels import look_alike_levels
from spmcmc.data.slips.search import caution
from spmcmc.data.tables import column, positions_by_code, require_complete
from spmcmc.data.target_rows import TargetRows, inner_points
from spmcmc.data.times import Timing
from spmcmc.results.predictor import Blend, Regions, thinned
from spmcmc.results.summaries import Report, Summary
from spmcmc.runtime.checks import rows

SIMULATED_AT_ONCE = 10_000_000  # values
GIS_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".zip", ".fgb", ".kml", ".kmz", ".parquet")


@dataclass(frozen=True)
class Averaging:
    table: pd.DataFrame  # the rows to predict, once for each region that they are in
    regions: Regions  # those that have any
    results: TargetRows  # a row for every region
    places: Places | None


def names_polygons(data: ModelData, by: Any) -> bool:
    if not isinstance(by, str):
        return by is not None
    is_file = by.lower().endswith(GIS_SUFFIXES) or (os.path.isfile(by) and "." in by)
    return is_file and by not in data.table


def by_column(data: ModelData, targets: TargetRows, by: str) -> Averaging:
    caution(look_alike_levels(require_complete(column(targets.present, by))))
    codes, labels = pd.factorize(column(targets.table, by), sort=True)
    present, codes = np.unique(codes[targets.known], return_inverse=True)
    table, regions, series = targets.present, positions_by_code(codes), None
    if data.clock and by == data.clock.name:  # drawn in order, as if at one place with no name
        timing = Timing(data.clock, data.clock.times(table.iloc[[own[0] for own in regions]]))
        series = Places(np.zeros((len(regions), 1)), ("",), False, timing)
    labelled = pd.DataFrame(index=pd.Index(labels, name=by))
    results = TargetRows(labelled, np.isin(np.arange(len(labels)), present), note=targets.note)
    return Averaging(table, regions, results, series)


def by_polygons(
    data: ModelData, targets: TargetRows, polygons: Polygons, members: Regions | None = None
) -> Averaging:
    """`members` are each polygon's rows, if they are known already."""
    system = data.system
    if members is None:
        found = polygons.members(inner_points(data, targets.present))
        members = [np.flatnonzero(targets.known)[own] for own in found]
    members = [own[targets.known[own]] for own in members]
    sizes = np.array(list(map(len, members)))
    if not (known := sizes > 0).any():
        raise ValueError("No row to predict lies in any polygon of by. Are they in one system?")
    if not known.all():
        caution(
            [
                f"No target lies in {rows(polygons.table.index, ~known)} of by, so there is no "
                "average there. Use finer targets, or leave them out to fill each polygon."
            ]
        )
    table, shapes = targets.table.iloc[np.concatenate(members)], polygons.shapes[known]
    regions = np.split(np.arange(len(table)), sizes[known].cumsum()[:-1])
    places = Places(centres(shapes, system.lonlat), system.names[:2], system.lonlat)
    places = replace(places, crs=polygons.crs, shapes=shapes)
    results = TargetRows(polygons.table, known, crs=polygons.crs, note=targets.note)
    return Averaging(table, regions, results, places)


def averaged(
    blend: Blend, own: Averaging, kind: str, report: Report, done: Callable[[int], None]
) -> Summary:
    predictor, table, regions = blend.predictor, own.table, own.regions
    if report.inverse is None and predictor.has_normal_averages:
        mixture = predictor.averages(blend.draws, table, kind, regions)
        return report.of_mixtures([blend.merged(mixture)])
    # The average of the inverse is not the inverse of the average, so it is simulated.
    chosen = (
        blend.draws if blend.alike is None else thinned(blend.alike, report.values_per_row // 2)
    )
    repeats, rng, averages = report.repeats(len(chosen)), np.random.default_rng(0), []
    batches = min(1 + len(chosen) * repeats * len(table) // SIMULATED_AT_ONCE, len(chosen))
    for i, batch in enumerate(np.array_split(chosen, batches), 1):
        values = predictor.simulate(np.repeat(batch, repeats, axis=0), table, kind, rng, regions)
        averages.append([report.transformed(values[:, r]).mean(axis=1) for r in regions])
        done(i * len(table) // batches)
    return report.of_values(np.hstack(averages))
