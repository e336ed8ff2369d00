"""Against the textbook estimators, over SciPy's list of all pairs."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import spmcmc as sp
from spmcmc.checking.variogram import against_model
from support.data import XY, design_of, short_fit, sites_of, survey

TABLE = survey(120).assign(day=np.arange(120) % 4)
RESIDUALS = TABLE["z"] - design_of(TABLE) @ np.linalg.lstsq(design_of(TABLE), TABLE["z"])[0]
I, J = np.triu_indices(120, 1)  # noqa: E741
GAPS, EDGES = pdist(RESIDUALS.to_numpy()[:, None]), np.array([0, 0.05, 0.1, 0.3, 0.31, 0.7])


def textbook(distances, edges, chosen=True, robust=False):
    rows = []
    for low, high in itertools.pairwise(edges):
        if n := (own := (low <= distances) & (distances < high) & chosen).sum():
            value = np.mean(GAPS[own] ** 2)
            if robust:
                value = np.mean(GAPS[own] ** 0.5) ** 4 / (0.457 + 0.494 / n + 0.045 / n**2)
            rows.append([distances[own].mean(), value / 2, n])
    return np.array(rows)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("coords", [("x",), XY, (*XY, "day")])
def test_it_equals_the_textbook(coords, robust, monkeypatch):
    monkeypatch.setattr("spmcmc.checking.pairs.PAIRS_PER_TASK", 1000)
    found = sp.variogram("z ~ a", TABLE, coords, bins=EDGES, robust=robust).table
    assert list(found) == ["distance", "semivariance", "pairs"]
    assert_allclose(found, textbook(pdist(TABLE[list(coords)]), EDGES, robust=robust))


def test_default_bins_reach_a_third_of_the_diagonal():
    edges = np.linspace(0, np.hypot(*np.ptp(sites_of(TABLE), axis=0)) / 3, 16)
    assert_allclose(sp.variogram("z ~ a", TABLE, XY).table, textbook(pdist(sites_of(TABLE)), edges))


def test_directions_share_the_pairs_out():
    steps = sites_of(TABLE)[I] - sites_of(TABLE)[J]
    angles = np.degrees(np.arctan2(steps[:, 1], steps[:, 0]))
    found = sp.variogram("z ~ a", TABLE, XY, bins=EDGES, directions=4)
    for angle, own in found.table.groupby("direction"):
        chosen = np.abs((angles - angle + 90) % 180 - 90) < 22.5
        assert_allclose(own.iloc[:, :3], textbook(np.hypot(*steps.T), EDGES, chosen))
    assert [text.get_text() for text in found.plot().axes[0].get_legend().texts][
        1
    ] == "45° from east"


def test_the_globe_has_great_circles_and_local_directions():
    table = TABLE.assign(x=(340 + 40 * TABLE["x"]) % 360 - 180, y=40 + 30 * TABLE["y"])
    lon, lat = np.radians(sites_of(table)).T
    cosines = np.sin(lat[I]) * np.sin(lat[J]) + np.cos(lat[I]) * np.cos(lat[J]) * np.cos(
        lon[I] - lon[J]
    )
    edges, options = np.array([0, 500, 2000, 30_000]), {"lonlat": True}
    found = sp.variogram("z ~ a", table, XY, bins=edges, **options).table
    assert_allclose(found, textbook(6371 * np.arccos(cosines), edges))
    banded = table.assign(z=np.sin(table["y"] / 2))
    east, north = sp.variogram(
        "z ~ 1", banded, XY, bins=[0, 600], directions=[0, 90], **options
    ).table["semivariance"]
    assert east < north / 2


def test_lags_in_time():
    dated = TABLE.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * TABLE["day"], "D"))
    found = sp.variogram("z ~ a", dated, XY, bins=EDGES, time="day", lags=3).table
    assert list(found["lag"].unique()) == [0, 7, 14]
    for lag, own in found.groupby("lag"):
        chosen = pdist(TABLE[["day"]]) == lag / 7
        assert_allclose(own.iloc[:, :3], textbook(pdist(sites_of(TABLE)), EDGES, chosen))


def test_many_rows_are_sampled_in_flat_memory(monkeypatch):
    monkeypatch.setattr("spmcmc.checking.variogram.MOST_ROWS", 4000)
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(6000, 3)), columns=[*XY, "z"])
    sp.variogram("z ~ 1", table[:50], XY)
    tracemalloc.start()
    found = sp.variogram("z ~ 1", table, XY, bins=[0, 2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.table["pairs"][0], "4,000 random rows" in repr(found)) == (4000 * 3999 // 2, True)
    assert peak < 8e6


def test_the_band_allows_for_the_trend():
    """The mean of a residual variogram is that of MΣM, where M takes the trend out."""
    priors = {"variance": 1, "range": 2.0, "noise_variance": 0.01}
    fit = short_fit(sp.GP("z ~ x + y", TABLE, XY, priors=priors))
    found = against_model(fit._predictor, fit._pooled(), bins=[0.5, 1.5]).table.iloc[0]
    design = np.column_stack([np.ones(120), sites_of(TABLE)])
    removal = np.eye(120) - design @ np.linalg.pinv(design)
    whole = sp.Exponential(2.0).matrix(sites_of(TABLE)) + 0.01 * np.eye(120)
    far, left = pdist(sites_of(TABLE)) >= 0.5, removal @ whole @ removal
    with_trend, without = (
        (own[I, I] / 2 + own[J, J] / 2 - own[I, J])[far].mean() for own in (whole, left)
    )
    assert found["model"] == pytest.approx(without, rel=0.15)
    assert found["upper"] < with_trend
    assert len(fit.plot_variogram(directions=2).axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "bins must be at least 1"),
        ({"bins": [0, 2, 1]}, "edges that rise"),
        ({"bins": [50, 60]}, "No pair of sites lies within bins"),
        ({"directions": [0, np.pi / 2]}, "in degrees"),
        ({"lags": 2}, "lags needs time="),
        ({"robst": True}, "Did you mean 'robust'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sp.variogram("z ~ a", TABLE, XY, **options)
