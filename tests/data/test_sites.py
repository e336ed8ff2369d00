import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from spmcmc.data.sites import CoordinateSystem, distinct_sites

PLACES = st.lists(st.tuples(st.floats(-180, 360), st.floats(-90, 90)), min_size=2, max_size=8)


@given(PLACES)
def test_distances_on_the_globe_are_chords_in_kilometres(places):
    table = pd.DataFrame(places, columns=["lon", "lat"])
    points = CoordinateSystem(["lon", "lat"], True, table, 2).points(table)
    lon, lat = np.radians(places).T
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
    haversine = np.sin(np.subtract.outer(lat, lat) / 2) ** 2 + across
    assert_allclose(cdist(points, points), 2 * 6371 * np.sqrt(haversine), atol=1e-6)


def test_the_first_axis_points_east_and_the_second_north():
    table = pd.DataFrame({"lon": [100, 100.01, 100], "lat": [60, 60, 60.01]})
    points = CoordinateSystem(["lon", "lat"], True, table, 2).points(table)
    assert_allclose(points[1:] - points[0], [[0.556, 0, 0], [0, 1.112, 0]], atol=1e-3)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1))
def test_distinct_sites_keep_their_order(pairs):
    sites, site_of_row = distinct_sites(np.array(pairs, float))
    assert list(map(tuple, sites)) == list(dict.fromkeys(pairs))
    assert (sites[site_of_row] == pairs).all()
