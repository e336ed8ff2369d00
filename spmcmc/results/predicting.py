"""What `Fit.predict` and `Fit.map` do: choose targets, then summarise them or their averages.

Given a draw of the parameters, a prediction is normal, so over all the draws it is a mixture of
normals. By default that mixture is found in the quickest way that keeps it close to the whole:

- `GP`: a few weighted values of the variances and ranges, often under ten. Their number rises until
  predictions at some trial targets stop changing. With another family, every kept field counts too.
- Gaussian `SRE`: the mean and covariance of all the draws.
- `SpatialANOVA`, and other `SRE`s: up to 4,000 draws; but 200 for an `SRE`'s observed sites and new
  observations.
- `AuxiliaryLattice`, `SiteSelection`: 200 draws, since each is costly.

A fit of 100 draws or fewer uses them all. The mixture's mean, sd, limits and probability are exact.
So are the limits and probability after an `inverse` that only rises or only falls, and its mean and
sd come by quadrature. That is good to about 1% of the sd, but an sd that rests on a few extreme
draws among many hundreds can be out by a tenth. Two things are simulated, from 2,000 values or
more: new observations of other families, and averages with an `inverse` or another family. Their
means can be out by a few per cent of the sd, and their limits by a tenth of it or more. A
prediction needs no seed, and no row's depends on the other rows.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from spmcmc.components.measurements import Noise
from spmcmc.data.areas.areal_data import ArealData
from spmcmc.data.geo.rasters import is_raster
from spmcmc.data.target_rows import (
    TargetRows,
    checked_at,
    places_of,
    read_targets,
    rows_of,
    with_own_longitudes,
    with_values,
)
from spmcmc.plots.colours import Quantity
from spmcmc.results import mapping, regions
from spmcmc.results.densities import Densities
from spmcmc.results.linked import warn_of_far_means
from spmcmc.results.new_rows import predictable
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import KINDS, PARTS, Blend, Mixture, Predictor
from spmcmc.results.regions import Averaging
from spmcmc.results.summaries import Report
from spmcmc.results.titles import quantity_of
from spmcmc.results.typical import assumed, unit_sizes
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import one_of, rows_at_fault
from spmcmc.runtime.progress import Progress, reporter

PATIENCE = 2.0  # seconds, before a bar appears


def target_rows(
    predictor: Predictor,
    new: Any,
    kind: str,
    parts: Collection[str] = PARTS,
    by: str | None = None,
    at: Any = None,
) -> TargetRows:
    data, needed = predictor.data, predictor.needs(kind, parts)
    given = checked_at(at, settable(predictor))
    if new is None:
        targets = rows_of(data, predictor.default_table())
    else:
        wanted = [name for name in (*needed, by) if name is not None and name not in given]
        targets = with_own_longitudes(data, read_targets(data, new, wanted))
    if new is None and given and not data.observed.all() and targets.table is data.table:
        # Rows with no response may lack other things too, and are then left out.
        others = [name for name in needed if name not in given and name in data.table]
        targets = targets.without(data.table[others].isna().any(axis=1).to_numpy())
    return _checked(predictor, with_values(data, targets, given), kind, parts, by)


def settable(predictor: Predictor, kind: str = "response") -> list[str]:
    plane = predictor.data.system.names[:2]
    return [name for name in dict.fromkeys(predictor.needs(kind, PARTS)) if name not in plane]


def map_targets(
    predictor: Predictor,
    resolution: Any,
    within: Any,
    at: Any,
    kind: str | None,
    by: Any,
    has_inverse: bool,
    reach: float,
) -> tuple[TargetRows | Averaging, str]:
    """What a map predicts, and its kind. `reach` is the shortest range."""
    data, is_column = predictor.data, not regions.names_polygons(predictor.data, by)
    if kind is None:  # a map of counts shows their rate, and an average over an area has no noise
        has_noise = isinstance(predictor.family, Noise | None) and (by is None or has_inverse)
        kind = "response" if has_noise else "mean"
    kind, given = one_of(kind, KINDS, "kind"), checked_at(at, settable(predictor))
    if not predictor.predicts_anywhere:
        if resolution is not None or within is not None:
            raise ValueError(
                "This model predicts only at its own areas or targets, so its map takes no "
                "resolution or within."
            )
        times = None
        if isinstance(data, ArealData) and data.clock and data.clock.name in given:
            times = given.pop(data.clock.name)
        values, note = assumed(predictor, [*unit_sizes(predictor) | given], given)
        targets = target_rows(predictor, None, kind, by=by if is_column else None, at=values)
        own = predictor.default_table()
        sizes = {name: own[name].array for name in values if name in own and name not in given}
        targets = replace(targets, note=note, originals=sizes)
        if times is not None:
            targets = mapping.areas_at(data, targets, times)
        return grouped(predictor, targets, by), kind
    if by is not None and is_column:
        raise ValueError(f"A map has no column {by!r}. Give by polygons, or use predict.")

    slices = {}
    if data.clock and pd.api.types.is_list_like(given.get(name := data.clock.name)):
        slices[name] = pd.unique(pd.Series(list(given.pop(name))).to_numpy())
        if by is not None or not len(slices[name]):
            raise ValueError(f"at[{name!r}] needs a time, and with by= just one.")
    wanted = [name for name in settable(predictor, kind) if name not in slices]
    values, note = assumed(predictor, wanted, given)
    if by is None:
        targets = mapping.grid_rows(predictor, resolution, within, reach, slices)
        targets = mapping.with_dates(data, targets)
    else:
        polygons = mapping.polygons_of(data, by, "by")
        targets, members = mapping.block_rows(data, polygons, resolution, within)
    targets = with_own_longitudes(data, with_values(data, replace(targets, note=note), values))
    has_rasters = any(map(is_raster, values.values()))
    has_margin = within is None and set(data.system.names) & data.formula.factor_columns
    if by is None and (has_rasters or has_margin):
        targets = _within_formula(predictor, targets, has_rasters)
    targets = _checked(predictor, targets, kind)
    return targets if by is None else regions.by_polygons(data, targets, polygons, members), kind


def grouped(predictor: Predictor, targets: TargetRows, by: Any) -> TargetRows | Averaging:
    data = predictor.data
    if regions.names_polygons(data, by):
        return regions.by_polygons(data, targets, mapping.polygons_of(data, by, "by"))
    return targets if by is None else regions.by_column(data, targets, by)


@dataclass(frozen=True)
class Request:
    """The blend is found only once the targets have passed their checks."""

    predictor: Predictor
    blend: Callable[[], Blend]
    report: Report
    progress: Progress

    def at_targets(
        self,
        targets: TargetRows,
        quantity: Quantity,
        mixtures: Callable[[Blend], Iterable[Mixture]],
        densities: Densities | None = None,
    ) -> Prediction:
        with self._reporter(total := int(targets.known.sum())) as done:
            blend = self.blend()
            summary = self.report.of_mixtures(map(blend.merged, mixtures(blend)), done, total)
        places = places_of(self.predictor.data, targets)
        return Prediction(summary, targets, quantity, places, densities)

    def predict(self, targets: TargetRows | Averaging, kind: str) -> Prediction:
        if isinstance(targets, Averaging):
            return self._average(targets, kind)
        table = targets.present
        quantity = quantity_of(self.predictor, kind, self.report.inverse, table)

        def mixtures(blend: Blend, rows: pd.DataFrame = table) -> Iterable[Mixture]:
            return blend.predictor.marginals(blend.draws, rows, kind)

        def merged(rows: pd.DataFrame) -> Iterable[Mixture]:
            return map((blend := self.blend()).merged, mixtures(blend, rows))

        densities = Densities(self.predictor, merged, self.report, kind)
        result = self.at_targets(targets, quantity, mixtures, densities)
        if kind != "latent":
            warn_of_far_means(self.predictor, result.table[targets.known], self.report)
        return result

    def _average(self, own: Averaging, kind: str) -> Prediction:
        quantity = quantity_of(self.predictor, kind, self.report.inverse, own.table)
        with self._reporter(len(own.table)) as done:
            summary = regions.averaged(self.blend(), own, kind, self.report, done)
            done(len(own.table))
        name = f"average {quantity.name.removeprefix('expected ')}"
        return Prediction(summary, own.results, replace(quantity, name=name), own.places)

    def _reporter(self, total: int) -> Any:
        return reporter(self.progress, total, "Predicting", "row", PATIENCE)


def _within_formula(predictor: Predictor, targets: TargetRows, warns: bool) -> TargetRows:
    """A spline may not reach the margin round the sites, and a raster may have unseen classes."""
    while True:
        try:
            predictor.data.formula.design(targets.present)
            return targets
        except ValueError as error:
            if (faulty := rows_at_fault(error)) is None or faulty.all():
                raise
            if warns:
                warn(f"The map leaves {faulty.sum():,} cells blank. {error}", DataWarning)
            targets = targets.without(faulty)


def _checked(
    predictor: Predictor,
    targets: TargetRows,
    kind: str,
    parts: Collection[str] = PARTS,
    by: str | None = None,
) -> TargetRows:
    return targets.without(~predictable(predictor, targets.present, kind, parts, by))
