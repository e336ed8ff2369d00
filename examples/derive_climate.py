"""Make the table of sp.datasets.climate() from yearly fields. Needs: pip install iris-sample-data.

Usage: python examples/derive_climate.py climate.csv.gz
"""

import sys
from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

import spmcmc as sp
from spmcmc.data.sites import on_globe

HOURS_PER_YEAR = 360 * 24
SCENARIOS = ["A1B", "E1"]


def read(name: str) -> xr.Dataset:
    return xr.load_dataset(Path(iris_sample_data.path) / name, decode_times=False)


runs = [read(f"{name}_north_america.nc")["air_temperature"] for name in SCENARIOS]
fields = xr.concat([run.reset_coords(drop=True) for run in runs], "scenario").astype(float)
fields = fields.rename(time="year", longitude="lon", latitude="lat")
fields = fields.assign_coords(
    scenario=SCENARIOS, year=1970 + fields["year"] // HOURS_PER_YEAR, lon=fields["lon"] - 360
)
table = sp.period_differences(fields, (1971, 2000), [(2010, 2039), (2040, 2069), (2070, 2099)])

ocean = read("orca2_votemper.nc")["votemper"]
nodes = np.column_stack([ocean[name].to_numpy().ravel() for name in ("nav_lon", "nav_lat")])
nearest = KDTree(on_globe(nodes.astype(float))).query(
    on_globe(table[["lon", "lat"]].to_numpy(float))
)
table["land"] = np.isnan(ocean.to_numpy().ravel()[nearest[1]])

table = table.rename(columns={"difference": "warming"}).round({"warming": 3, "variance": 6})
table = table.sort_values(["scenario", "period", "lat", "lon"])
columns = ["lon", "lat", "scenario", "period", "warming", "variance", "land"]
table[columns].to_csv(sys.argv[1], index=False, compression={"method": "gzip", "mtime": 0})
