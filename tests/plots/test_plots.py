import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, short_fit, survey

TABLE = survey().assign(depth=np.linspace(0, 1, 40), region=list("pqrs") * 10)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return short_fit(sp.GP("z ~ a", TABLE, XY))


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


@pytest.mark.parametrize("kind", ["trace", "density", "autocorrelation"])
def test_each_parameter_gets_its_axes(fit, kind):
    figure = drawn(getattr(fit, f"plot_{kind}")())
    assert [axes.get_title() for axes in figure.axes] == list(fit.summary().index)


def test_a_trace_shows_the_draws_on_the_users_figure(fit):
    own = Figure((3, 2))
    (axes,) = fit.plot_trace("noise_variance", figure=own).axes
    assert_allclose([line.get_ydata() for line in axes.lines], fit.posterior["noise_variance"])
    assert tuple(own.get_size_inches()) == (3, 2)
    assert pyplot.get_fignums() == []


def test_scattered_sites_are_dots_and_a_grid_is_an_image(fit):
    prediction = fit.predict(exceeds=1)
    for axes, name in zip(
        drawn(prediction.plot()).axes, ["mean", "sd", "probability"], strict=True
    ):
        assert_allclose(axes.collections[0].get_array(), prediction.table[name])
    x, y = np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 1, 5))
    grid = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "a": 0}).sample(frac=1, random_state=0)
    prediction = fit.predict(grid)
    image = drawn(prediction.plot()).axes[0].images[0]
    assert image.origin == "lower"
    assert_allclose(
        image.get_array(), prediction.table["mean"].sort_index().to_numpy().reshape(5, 7)
    )


def test_transects_volumes_and_regions(fit):
    transect = drawn(short_fit(sp.GP("z ~ 1", TABLE, "x")).predict().plot())
    assert_allclose(transect.axes[0].lines[0].get_xdata(), np.sort(TABLE["x"]))
    volume = drawn(short_fit(sp.GP("z ~ 1", TABLE, [*XY, "depth"])).predict().plot())
    assert volume.axes[0].get_zlabel() == "depth"
    regions = drawn(fit.predict(by="region").plot())
    assert {label.get_text() for label in regions.axes[0].get_yticklabels()} == set("pqrs")


def test_a_map_across_the_date_line_stays_in_one_piece():
    table = TABLE.assign(x=(350 + 20 * TABLE["x"]) % 360 - 180, y=10 * TABLE["y"])
    figure = short_fit(sp.GP("z ~ 1", table, XY, lonlat=True)).predict().plot()
    assert np.ptp(figure.axes[0].get_xlim()) < 30


def test_wide_maps_are_stacked():
    def rows(degrees_north):
        table = TABLE.assign(x=40 * TABLE["x"], y=degrees_north * TABLE["y"])
        figure = short_fit(sp.GP("z ~ 1", table, XY, lonlat=True)).predict().plot()
        return figure.axes[0].get_gridspec().nrows

    assert (rows(15), rows(40)) == (2, 1)


def test_a_map_says_when_rows_share_their_sites(fit):
    assert fit.predict().plot().get_supxlabel() == ""
    twice = pd.concat([TABLE, TABLE.assign(a=0)], ignore_index=True)
    assert "80 rows share 40 sites" in fit.predict(twice).plot().get_supxlabel()
