import io
import re
import sys
import threading
import time

import ipywidgets as ui
import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib import pyplot
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.lessons import own_data
from spmcmc.widgets import DataPanel
from support.data import survey
from support.panels import download, only, run_code, upload, words

NAMES = {"x": "Easting", "y": "Northing", "a": "<i>débit</i>", "z": "crop yield"}
TABLE = survey(30).assign(note="@SUM(1)").rename(columns=NAMES)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.fixture
def _short_runs(monkeypatch):
    sample = sp.GP.sample
    monkeypatch.setattr(
        sp.GP, "sample", lambda self, **k: sample(self, 50, warmup=50, chains=1, **k)
    )


def downloaded(panel):
    return pd.read_csv(io.BytesIO(download(panel, "predictions")[1]))


def press_fit(panel):
    only(panel, ui.Button, "Fit").click()
    return panel._job.thread


def test_it_starts_ready_to_fit_the_house_sales_and_forgets_them_at_a_change():
    panel = DataPanel()
    press_fit(panel).join()
    assert panel.fit.model.formula == "log(price) ~ sqft"
    assert np.corrcoef(downloaded(panel)[["price", "mean"]].T)[0, 1] > 0.7
    assert re.search("The checks found 1 thing.*is an outlier.*the family Student-t", words(panel))
    assert "Gibbs" not in words(panel)
    assert all(axes.images for axes in panel.figure.axes)
    assert b"is an outlier" in download(panel, "report")[1]
    assert not only(panel, ui.Image).is_stale
    panel.controls["response"].value = "age"
    assert (panel.fit, panel.prediction, only(panel, ui.Image).is_stale) == (None, None, True)
    assert "outlier" not in words(panel)
    assert panel._downloads.layout.display == "none"


def test_a_fit_can_be_cancelled_and_its_threads_stop():
    threads, panel = threading.active_count(), DataPanel(survey(900))
    panel.controls["response"].value = "z"
    thread = press_fit(panel)
    while "Sampling" not in words(panel):
        time.sleep(0.01)
    only(panel, ui.Button, "Cancel").click()
    thread.join()
    assert (panel.fit, only(panel, ui.Button, "Fit").disabled) == (None, False)
    assert "Cancelled" in words(panel)
    while threading.active_count() > threads:
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("values", "family", "reason"),
    [
        ([0, 1, 1, 0], "binomial", "0 or 1"),
        ([0, 3, 1, 12], "poisson", "counts"),
        ([0, 0, 2.5, 7.1], "tweedie", "exactly zero"),
        ([812, 640, 903, 777], "gaussian", "if its whole numbers are counts"),
        ([0.1, 0.2, 0.3] * 3 + [9.5], "gaussian", "skewed"),
        ([-0.3, 1.2], "gaussian", "measurement"),
        (["<0.1", "0.4", "0.9"], "gaussian", "limits"),
    ],
)
def test_the_family_is_suggested_by_the_response(values, family, reason):
    panel = DataPanel(survey(30).assign(z=np.resize(values, 30)))
    panel.controls["response"].value = "z"
    assert panel.controls["distribution"].value == family
    assert reason in words(panel)
    assert ("censored='z'" in panel.code) == (reason == "limits")


@pytest.mark.usefixtures("_short_runs")
@pytest.mark.parametrize("name", ["nc.gpkg", "nc.shp"])
def test_counts_in_a_gis_file_end_in_a_geotiff_in_the_right_place(name, tmp_path):
    counties = sp.datasets.north_carolina()[["deaths", "births", "geometry"]][:30]
    counties.to_file(name)
    panel, files = DataPanel(), {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    if name == "nc.shp":
        upload(panel, {name: files[name]})
        assert "all at once" in words(panel)
    upload(panel, files)
    panel.controls["response"].value, panel.controls["exposure"].value = "deaths", "births"
    panel.run()
    assert (panel.fit.model.family, panel.fit.model.exposure) == ("poisson", "births")
    with rasterio.open(io.BytesIO(download(panel, "map")[1])) as raster:
        assert_allclose(raster.bounds, counties.total_bounds, atol=0.1)
    assert len(downloaded(panel)) == 30


@pytest.mark.usefixtures("_short_runs")
def test_trials_and_time_reach_the_model_and_the_code():
    days = pd.date_range("2024-01-01", periods=3).repeat(10)
    table = pd.concat([survey(10)] * 3).assign(day=days, n=9, z=np.arange(30) % 7)
    table.to_csv("visits.csv", index=False)
    panel = DataPanel("visits.csv")
    for name, value in {
        "response": "z",
        "distribution": "binomial",
        "trials": "n",
        "time": "day",
    }.items():
        panel.controls[name].value = value
    panel.run()
    assert (panel.fit.model.trials, panel.fit.model.time) == ("n", "day")
    assert_allclose(run_code(panel)["prediction"].table, panel.prediction.table)


@pytest.mark.parametrize(
    ("size", "reason"), [(120 * 10**6, "120 MB.*100 MB"), (999, "arrive whole")]
)
def test_after_a_failed_upload_nothing_else_is_fitted_and_the_next_is_taken(size, reason):
    panel = DataPanel()
    upload(panel, {"big.csv": b"x,y,z"}, sizes=size)
    for _ in range(2):
        assert re.search(f"big.csv.*{reason}", words(panel))
        panel.run()
    assert panel.fit is None
    upload(panel, {"small.csv": TABLE.to_csv(index=False).encode()})
    assert "small.csv: 30 rows" in words(panel)


@pytest.mark.usefixtures("_short_runs")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_upload_choose_fit_and_download(tmp_path):
    TABLE.to_csv("mine.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    TABLE[:4].to_excel("new.xlsx", index=False)
    panel = DataPanel()
    upload(panel, {"mine.csv": (tmp_path / "mine.csv").read_bytes()})
    upload(panel, {"new.xlsx": (tmp_path / "new.xlsx").read_bytes()}, "Upload sites to predict")
    panel.run()
    assert "Choose a response" in panel._message.value
    panel.controls["response"].value = "crop yield"
    panel.controls["covariates"].value = panel.controls["varying"].value = ("<i>débit</i>",)
    panel.run()
    assert panel.fit.model.coords == ("Easting", "Northing")
    assert len(panel.fit.model.varying) == 2
    assert "<i>débit" not in words(panel)
    assert [axes.get_title() for axes in panel.figure.axes] == ["Mean", "Standard deviation"]
    assert list(downloaded(panel)["note"]) == ["'@SUM(1)"] * 4
    names = {}
    exec(panel.code, names)
    pyplot.close(names["figure"])
    assert_allclose(downloaded(panel)[["mean", "sd", "lower", "upper"]], names["prediction"].table)


def test_an_unclear_file_is_explained_and_can_be_put_right():
    panel = DataPanel()
    upload(panel, {"<b>.csv": "x,y,<b>\n1,2,Łódź\n".encode("cp1250")})
    for _ in range(2):  # and Fit must not fall back on the table before
        assert re.search("code page is unclear.*File options", panel._message.value)
        assert "<b>" not in panel._message.value
        panel.run()
    assert panel.fit is None
    panel._reading["encoding"].value = "cp1250"
    assert "1 rows" in panel._message.value


def test_a_large_file_is_read_in_the_background():
    panel = DataPanel()
    upload(panel, {"long.csv": TABLE.assign(note="x" * 40_000).to_csv(index=False).encode()})
    panel._job.thread.join()
    assert "long.csv: 30 rows" in words(panel)


def test_the_prompt_names_the_model_and_what_it_lacks():
    panel = DataPanel()
    panel.controls["response"].value = "sqft"
    assert "Press Fit for log(sqft) ~ 1." in words(panel)
    panel.controls["distribution"].value = "binomial"
    assert "under Trials. Press Fit for sqft ~ 1." in words(panel)
    panel.run()
    assert "trials=" not in words(panel)


def test_sites_to_predict_can_be_forgotten():
    panel = DataPanel()
    upload(panel, {"sites.csv": b"x,y"}, "Upload sites to predict", sizes=10**9)
    only(panel, ui.Button, "Forget the sites to predict").click()
    assert "Press Fit" in words(panel)
    assert "fit.map(" in panel.code


def test_a_mistake_shows_in_the_panel():
    panel = DataPanel(survey(30).assign(z=1))
    panel.controls["response"].value = "z"
    only(panel, ui.Button, "Fit").click()
    panel._job.thread.join()
    assert "is constant" in panel._message.value
    assert not panel._run.disabled


@pytest.mark.usefixtures("_short_runs")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_large_table_is_fitted_with_neighbors_here_and_in_the_code(tmp_path, monkeypatch):
    monkeypatch.setattr(own_data, "MOST_EXACT_ROWS", 29)
    survey(30).to_csv(tmp_path / "many.csv", index=False)
    panel, names = DataPanel(tmp_path / "many.csv"), {}
    assert panel.controls["response"].label == "(choose)"
    panel.controls["response"].value = "z"
    panel.run()
    assert "15 nearest neighbours" in panel._message.value
    exec(panel.code, names)
    pyplot.close("all")
    assert names["model"].neighbors == 15
    assert_allclose(names["prediction"].table, panel.prediction.table)


def test_a_parquet_upload_is_read_or_asks_for_pyarrow(monkeypatch):
    panel, content = DataPanel(), TABLE.to_parquet()
    upload(panel, {"a.parquet": content})
    assert "a.parquet: 30 rows" in panel._message.value
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    upload(panel, {"b.parquet": content})
    assert "pip install pyarrow" in panel._message.value


def test_a_slip_in_an_upload_is_shown_until_it_is_declared():
    panel = DataPanel()
    table = TABLE.assign(**{"crop yield": TABLE["crop yield"].mask(TABLE.index == 2, -9999)})
    upload(panel, {"mine.csv": table.to_csv(index=False).encode()})
    panel.controls["response"].value = "crop yield"
    panel.run()
    assert "has -9999 in row 2" in panel._message.value
    panel._reading["missing"].value = "NA, -9999"  # which keeps the choice of response
    panel.run()
    assert (panel.fit.model.n_missing, "-9999" in panel._message.value) == (1, False)
