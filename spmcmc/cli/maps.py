"""The options of `spmcmc fit` that shape its map."""

import argparse
import contextlib
import importlib.util
import math
from pathlib import Path
from typing import Any

from spmcmc.data.geo.rasters import is_raster
from spmcmc.data.tables import column, holds_numbers
from spmcmc.models.base import predictor_of
from spmcmc.results.predicting import map_targets
from spmcmc.results.prediction import Prediction
from spmcmc.runtime.checks import as_path

OUTPUTS = ("map.tif", "map.gpkg")
OPTIONS = ("cell_size", "within", "by")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("map (unless --predict gives the targets)").add_argument
    add("--cell-size", type=float, metavar="WIDTH", help="in the units of the coordinates")
    add("--within", type=as_path, metavar="FILE", help="polygons to map (default: the outline)")
    add("--by", type=as_path, metavar="FILE", help="polygons to average over")
    add(
        "--at",
        nargs="+",
        metavar="COLUMN=VALUE",
        help="a covariate's value or raster file (default: a typical value)",
    )


def values_at(options: argparse.Namespace, model: Any) -> dict[str, Any]:
    """Text becomes a number where the model's own column holds numbers."""
    values: dict[str, Any] = {}
    for setting in options.at or ():
        name, _, text = setting.partition("=")
        if not text:
            raise ValueError(f"--at takes COLUMN=VALUE, such as age=40, not {setting!r}.")
        values[name] = text
        if name in model.data and holds_numbers(column(model.data, name)) and not is_raster(text):
            with contextlib.suppress(ValueError):
                values[name] = float(text)
    return values


def keywords(options: argparse.Namespace, model: Any) -> dict[str, Any] | None:
    """Those of `Fit.map`, checked before the model is sampled; or None, to map the predictions."""
    asked = [
        f"--{name.replace('_', '-')}" for name in OPTIONS if getattr(options, name) is not None
    ]
    if options.predict or options.model == "anova":
        if asked:
            reason = "--predict" if options.predict else "--model anova"
            raise ValueError(f"{asked[0]} shapes the default map, and there is none with {reason}.")
        return None
    own = {"resolution": options.cell_size, "within": options.within, "by": options.by}
    own |= {
        "at": values_at(options, model),
        "kind": None if options.kind == "response" else options.kind,
    }
    try:
        map_targets(predictor_of(model), **own, has_inverse=bool(options.inverse), reach=math.inf)
    except ValueError:
        if asked or options.at:
            raise
        return None
    return own


def write(prediction: Prediction, folder: Path) -> list[str]:
    """As a GeoTIFF if it is one grid, and else as features if they came from a GIS file."""
    if not all(map(importlib.util.find_spec, ("rasterio", "geopandas"))):
        return []
    for name in OUTPUTS:
        with contextlib.suppress(ValueError):
            if name.endswith(".tif") or _is_for_gis(prediction.to_geopandas()):
                prediction.save(folder / name)
                return [name]
    return []


def _is_for_gis(features: Any) -> bool:
    return features.crs is not None or features.geom_type.str.endswith("Polygon").any()
