import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio

import spmcmc as sp
from support.data import short_fit

UTM, WEST, SOUTH = 32632, 500_000, 5_200_000
KNOWN = {"variance": 1, "range": 6000, "noise_variance": 0.01}


def slope(x, y):
    """Unlike under any flip or swap of the axes."""
    return (x - WEST) / 5000 + 3 * (y - SOUTH) / 5000


def height(x, y):
    return np.sin((x - WEST) / 900) + np.cos((y - SOUTH) / 700)


def sites(n=60):
    """On 10 km by 6 km. z follows the slope, and w the height."""
    rng = np.random.default_rng(0)
    x, y = WEST + rng.uniform(0, 10_000, n), SOUTH + rng.uniform(0, 6000, n)
    z, w = np.array([slope(x, y), 5 * height(x, y)]) + 0.05 * rng.normal(size=(2, n))
    table = pd.DataFrame({"z": z, "w": w, "height": height(x, y)})
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=UTM)


def fitted(data=None, formula="z ~ 1", **keywords):
    model = sp.GP(formula, sites() if data is None else data, **{"priors": KNOWN, **keywords})
    return short_fit(model, 4)


def write_raster(path, south_up=False, hole=False, dtype="float32", crs=UTM, name=None, step=250):
    """The height over the sites and a kilometre beyond. Returns its cells' centres and values."""
    columns, rows = 12_000 // step, 8000 // step
    top, down = (SOUTH - 1000, step) if south_up else (SOUTH + 7000, -step)
    x = WEST - 1000 + step * (np.arange(columns) + 0.5)
    x, y = np.meshgrid(x, top + down * (np.arange(rows) + 0.5))
    values = height(x, y).astype(dtype).astype(float)
    if hole:
        values[10:14, 20:26] = np.nan
    transform = rasterio.Affine(step, 0, WEST - 1000, 0, down, top)
    profile = {"count": 1, "dtype": dtype, "crs": crs, "transform": transform, "nodata": -9999}
    with rasterio.open(path, "w", "GTiff", columns, rows, **profile) as file:
        file.write(np.nan_to_num(values, nan=-9999).astype(dtype), 1)
        if name:
            file.descriptions = (name,)
    return x, y, values


def read_raster(path):
    """Its cells' centres, its bands and its reference system."""
    with rasterio.open(path) as file:
        row, column = np.indices(file.shape) + 0.5
        t = file.transform
        return t.c + t.a * column, t.f + t.e * row, file.read(), file.crs
