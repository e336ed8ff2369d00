"""GeoPackages, shapefiles and the other files of points and polygons that GDAL reads."""

import io
from pathlib import Path

import pandas as pd

from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import is_geometry
from spmcmc.data.reading.missing import Missing
from spmcmc.runtime.alerts import collected
from spmcmc.runtime.checks import listed, one_of


def vector_table(
    source: Path | bytes, kind: str, layer: str | None, encoding: str | None, missing: Missing
) -> pd.DataFrame:
    """A GeoDataFrame. A shapefile needs its path, since its table lies beside it."""
    pyogrio, _ = library("pyogrio"), library("geopandas")
    if isinstance(source, Path) and source.suffix.lower() == ".shp":
        absent = [
            suffix
            for suffix in (".shx", ".dbf")
            if not any(source.with_suffix(s).exists() for s in (suffix, suffix.upper()))
        ]
        if absent:
            raise ValueError(f"a shapefile needs its {' and '.join(absent)} in the same folder.")

    def opened() -> Path | io.BytesIO:
        return source.absolute() if isinstance(source, Path) else io.BytesIO(source)

    try:
        with collected():  # GDAL's asides
            layers = [name for name, shape in pyogrio.list_layers(opened()) if shape]
            if len(layers) > 1 and layer is None:  # a GPX file lists its empty ones too
                layers = [
                    one
                    for one in layers
                    if pyogrio.read_info(opened(), one, force_feature_count=True)["features"]
                ]
            if layer is None and len(layers) != 1:
                raise ValueError(
                    f"it has the layers {listed(layers)}. Choose one with sp.read_table's sheet=."
                    if layers
                    else f"it is {kind}, but has no layer of points or polygons."
                )
            chosen = layers[0] if layer is None else one_of(layer, layers, "layer")
            table = pyogrio.read_dataframe(opened(), layer=chosen, encoding=encoding)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        parts = " Keep its files in one folder, or at the top of one zip." * ("shape" in kind)
        raise ValueError(
            f"it is {kind}, but damaged or incomplete. Copy it again.{parts}"
        ) from None
    for name, dtype in table.dtypes.items():
        if not is_geometry(dtype):
            table[name] = missing.masked(table[name])
    return table
