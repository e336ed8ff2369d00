"""Areal models as users meet them."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.models.gp.blending import probe_of
from support.areas import CAR, MATRIX, SIZE, STRUCTURES, lattice, table_of
from support.data import XY, extended, short_fit
from support.monte_carlo import LIMIT, mean_and_error

TABLE = table_of()
PLAIN = STRUCTURES["plain"]
FAMILIES = {
    "poisson": ("count", {"exposure": "v", "fine_weights": "one"}),
    "negative_binomial": ("count", {}),
    "binomial": ("I(count > 2)", {}),
    "gamma": ("exp(z)", {"weights": "v"}),
    "tweedie": ("I(count / 3)", {}),
    "student_t": ("z", {"weights": "v"}),
    "gaussian": ("z", {"censored": "low"}),
}


@pytest.fixture(scope="module")
def counties():
    table = sp.datasets.north_carolina()
    table["deaths"] = table["deaths"].mask(table.index == 2)
    return table, short_fit(sp.GP("deaths ~ 1", table, cov=sp.CAR(), **BIRTHS), 10)


BIRTHS = {"family": "poisson", "exposure": "births"}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_knows_least_of_areas_with_no_response(family):
    response, keywords = FAMILIES[family]
    table = TABLE.assign(one=1, low=TABLE["z"] < -1)
    fit = short_fit(PLAIN.model(response, table, family=family, **keywords))
    new = table_of([4, 11], 1).assign(a=0, b=0, one=1).drop(columns=[*XY, "z", "count"])
    seen, unseen = fit.predict(new, kind="latent").table["sd"]
    assert seen < unseen
    assert np.isfinite([fit.dic(), fit.waic(), *fit.predict(by="g").table["sd"]]).all()


@pytest.mark.parametrize("keywords", [{}, {"family": "student_t"}])
@pytest.mark.parametrize(
    "name", ["slopes", *(pytest.param(n, marks=pytest.mark.slow) for n in ("distance", "time"))]
)
def test_saving_pickling_and_extending_keep_the_map(name, keywords, tmp_path):
    fit, new = short_fit(STRUCTURES[name].model(**keywords), 4, warmup=10), table_of(range(SIZE), 1)
    fit.save(tmp_path / "fit.nc")
    for other in (sp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (repr(other), other.model.cov) == (repr(fit), fit.model.cov)
        assert other.predict(new).table.equals(fit.predict(new).table)
        assert extended(other, 2).posterior.identical(extended(fit, 2).posterior)


def test_the_printed_fit_has_the_map_and_the_share():
    fit = short_fit(STRUCTURES["independent"].model(weights="v"))
    assert (
        "22 observations of 11 areas; a map of 15 areas, in 3 connected parts and 2 islands"
        in repr(fit)
    )
    car, rest = fit.posterior["variance"].to_numpy().T
    shares = car / (car + rest + TABLE["v"].median() * fit.posterior["noise_variance"].to_numpy().T)
    expected = shares.mean(), shares.std(ddof=1), *np.quantile(shares, [0.1, 0.9])
    assert_allclose(fit.spatial_share(level=0.8)[["mean", "sd", "lower", "upper"]], expected)
    assert f"Spatial share of the variance: {shares.mean():.0%} (95% interval" in repr(fit)
    slope = short_fit(PLAIN.model(varying="a"))
    assert "Spatial share" not in repr(slope)
    assert slope.surface("a", {"id": [0, 14]}).table["sd"].is_monotonic_increasing
    with pytest.raises(ValueError, match="intercept does not vary"):
        slope.spatial_share()


def test_coordinates_are_only_for_plots():
    scattered = TABLE.assign(x=np.arange(22.0), y=np.where(TABLE.index == 3, 1e4, TABLE["y"]))
    bare, placed = (
        short_fit(PLAIN.model("count", scattered, coords=c, family="poisson")) for c in (None, XY)
    )
    assert bare.posterior.identical(placed.posterior)
    new = TABLE[:6].drop(columns=list(XY))
    assert bare.predict(new).table.equals(placed.predict(new).table)
    assert placed.predict(new).plot(Figure()).axes[0].get_xlabel() == "x"
    for prediction in (bare.predict(), placed.predict(new.assign(id=14))):
        assert "interval" in prediction.plot(Figure()).axes[0].get_title()


def test_the_default_prediction_is_judged_at_areas_with_no_response_too():
    probe = probe_of(STRUCTURES["time"].model()._data)
    assert {5, 11, 12, 14} < set(probe.points[:, 0]) <= set(range(SIZE))
    assert probe.points[:, 1].max() > 1  # and at later times


def test_new_rows_need_a_known_label():
    fit = short_fit(PLAIN.model(), 4)
    for new, message in [
        (TABLE.drop(columns="id"), "Unknown column 'id'"),
        (
            TABLE.assign(id=TABLE["id"].replace(3, 99)),
            "Unknown area 99 in column 'id', in rows 3, 14",
        ),
        (TABLE.astype({"id": str}), "Its labels are numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(new)


def test_with_no_labels_new_rows_are_found_by_coordinates_or_by_their_index():
    table = table_of(range(SIZE), 1).drop(columns="id")
    bare, placed = (short_fit(sp.GP("z ~ a", table, c, cov=sp.CAR(MATRIX)), 4) for c in (None, XY))
    whole, some = bare.predict().table, table.iloc[[7, 2]]
    assert_allclose(bare.predict(some).table, whole.iloc[[7, 2]])
    assert_allclose(bare.predict(table[:3]).table, whole[:3])
    assert_allclose(placed.predict(some.reset_index(drop=True)).table, whole.iloc[[7, 2]])
    with pytest.raises(ValueError, match="no telling which areas"):
        bare.predict(some.reset_index(drop=True))
    with pytest.raises(ValueError, match="None of the model's areas matches rows 7, 2"):
        placed.predict(some.assign(x=0.5))


def test_new_rows_are_found_by_polygon_or_by_a_point_within_one(counties):
    table, fit = counties
    assert "a map of 100 areas, in 1 connected part and no islands" in repr(fit.model)
    some = table.iloc[[40, 2, 7]].reset_index(drop=True).to_crs(32119)
    for new in (
        some,
        some.set_geometry(some.simplify(300)),
        some.set_geometry(some.representative_point()),
    ):
        assert_allclose(fit.predict(new).table, fit.predict().table.iloc[[40, 2, 7]])
    with pytest.raises(ValueError, match="None of the model's areas matches rows 0, 1, 2"):
        fit.predict(some.set_geometry(some.buffer(20_000)))


def test_a_map_is_of_the_areas_themselves(counties):
    table, fit = counties
    rates, by_label = fit.map(), fit.predict({"_area": [3, 4]}, kind="latent")
    assert_allclose(rates.table["mean"] * table["births"], fit.predict(kind="mean").table["mean"])
    assert by_label.to_geopandas().geometry.tolist() == table.geometry[3:5].tolist()
    with pytest.raises(ValueError, match="predicts for areas, not on a grid"):
        fit.predict(xr.Dataset(coords={"lon": [-80.0, -79], "lat": [35.0, 36]}))
    assert len(short_fit(PLAIN.model(), 4).map().table) == len(TABLE)


def test_a_fit_of_polygons_opens_without_the_gis_libraries(counties, tmp_path, monkeypatch):
    fit, path = counties[1], tmp_path / "fit.nc"
    fit.save(path)
    expected = fit.predict().table
    assert sp.load(path).predict(counties[0][5:9]).table.equals(expected[5:9])
    for name in ("geopandas", "shapely", "pyproj"):
        monkeypatch.setitem(sys.modules, name, None)
    loaded = sp.load(path)
    assert loaded.predict().table.equals(expected)
    assert extended(loaded, 2).posterior.identical(extended(fit, 2).posterior)


def test_the_whole_map_can_rise_and_fall_in_time():
    table = table_of(range(8), 6)
    table["z"] = 0.1 * table["z"] + 3 * np.sin(2 * table["year"])
    fit = short_fit(sp.GP("z ~ 1", table, cov=CAR, time="year"), 100, warmup=300)
    assert fit.posterior["noise_variance"].median() < 0.5 < table["z"].var()
    assert fit.predict(by="year").plot(Figure()).axes
    assert fit.predict().plot(Figure()).axes


REFUSALS = {
    "does not take neighbors": lambda: PLAIN.model(neighbors=5),
    "needs a varying term": lambda: PLAIN.model(varying=[]),
    "tapered or anisotropic": lambda: (CAR + sp.Exponential()).anisotropic(),
    "a sum takes one sp.CAR": lambda: PLAIN.model(cov=CAR + CAR),
    "one adjacency": lambda: PLAIN.model(
        cov={"Intercept": CAR, "a": sp.CAR()}, varying=["Intercept", "a"]
    ),
    "Give coords": lambda: PLAIN.model(cov=CAR + sp.Exponential()),
    "Give coords, the names": lambda: PLAIN.model(cov={"a": CAR}, varying=["Intercept", "a"]),
    "time_cov needs a function of distance": lambda: PLAIN.model(time="year", time_cov=CAR),
    "is for sp.GP": lambda: sp.SiteSelection("z ~ 1", TABLE, XY, targets=TABLE, cov=CAR),
    "choose_ranges does not take sp.CAR": lambda: PLAIN.model().choose_ranges([1]),
    "both areas and coordinates": lambda: sp.convergence_rate(
        None, [CAR, sp.Exponential(1)], 1, "cp"
    ),
    "at least 3 distinct": lambda: PLAIN.model(table=table_of([0, 1], 4)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_work_is_refused_by_name(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


def test_a_large_map_needs_no_dense_matrix(monkeypatch):
    monkeypatch.setenv("SPMCMC_MEMORY_GB", "0.03")  # less than one such matrix
    z = np.random.default_rng(0).normal(size=2500)
    model = sp.GP("z ~ 1", {"z": z, "t": np.arange(2500) % 2}, cov=sp.CAR(lattice(50)))
    assert np.isfinite(short_fit(model, 4, chains=1).predict().table["sd"]).all()
    with pytest.raises(ValueError, match="far quicker with no time="):
        model._rebuilt(time="t")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "keywords", "schemes"),
    [("z", {}, ["ncp", "asis", "pcp"]), ("count", {"family": "poisson"}, ["cp", "ncp"])],
)
def test_the_dense_schemes_have_the_sparse_samplers_posterior(response, keywords, schemes):
    model, moments = PLAIN.model(response, **keywords), []
    for scheme in [None, *schemes]:
        fit = short_fit(model, 20_000, warmup=1000, scheme=scheme)
        draws, labels = fit._selected(None)
        moments.append(
            mean_and_error(
                np.where(pd.Index(labels).str.contains("coef"), draws, np.abs(draws) ** 0.5)
            )
        )
    for mean, error in moments[1:]:
        assert np.abs((mean - moments[0][0]) / np.hypot(error, moments[0][1])).max() < LIMIT
