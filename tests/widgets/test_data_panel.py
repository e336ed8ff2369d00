import base64
import datetime
import io
import re
import sys

import ipywidgets as ui
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from spmcmc.widgets import DataPanel, data_panel
from support.data import survey

NAMES = {"x": "Easting", "y": "Northing", "a": "<i>débit</i>", "z": "crop yield"}
TABLE = survey(30).assign(note="@SUM(1)").rename(columns=NAMES)


def upload(panel, content, name="mine.csv", button=0):
    control = panel.children[0].children[button]
    assert isinstance(control, ui.FileUpload)
    file = {"name": name, "type": "", "size": len(content), "content": memoryview(content)}
    control.value = ({**file, "last_modified": datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)},)


def downloaded(panel):
    encoded = re.search('base64,([^"]*)', panel._download.value)[1]
    return pd.read_csv(io.BytesIO(base64.b64decode(encoded)))


def test_it_starts_ready_to_fit_the_house_sales():
    panel = DataPanel()
    panel._run.click()
    assert panel.fit.model.formula == "log(price) ~ sqft"
    assert np.corrcoef(downloaded(panel)[["price", "mean"]].T)[0, 1] > 0.7
    assert "recommended Gibbs scheme would be" in panel._message.value


def test_upload_choose_fit_and_download(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("mine.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    TABLE[:4].to_excel("new.xlsx", index=False)
    panel = DataPanel()
    upload(panel, (tmp_path / "mine.csv").read_bytes())
    upload(panel, (tmp_path / "new.xlsx").read_bytes(), "new.xlsx", button=1)
    panel.run()
    assert "Choose a response" in panel._message.value
    panel.controls["response"].value = "crop yield"
    panel.controls["covariates"].value = panel.controls["varying"].value = ("<i>débit</i>",)
    panel.run()
    assert panel.fit.model.coords == ("Easting", "Northing")
    assert len(panel.fit.model.varying) == 2
    assert "<i>" not in panel._results.value
    assert [axes.get_title() for axes in panel.figure.axes] == ["Mean", "Standard deviation"]
    assert list(downloaded(panel)["note"]) == ["'@SUM(1)"] * 4
    names = {}
    exec(panel.code, names)
    pyplot.close(names["figure"])
    assert_allclose(downloaded(panel)[["mean", "sd", "lower", "upper"]], names["prediction"].table)


def test_an_unclear_file_is_explained_and_can_be_put_right():
    panel = DataPanel()
    upload(panel, "x,y,<b>\n1,2,Łódź\n".encode("cp1250"), "<b>.csv")
    for _ in range(2):  # and Fit must not fall back on the table before
        assert re.search("code page is unclear.*File options", panel._message.value)
        assert "<b>" not in panel._message.value
        panel.run()
    assert panel.fit is None
    panel._reading["encoding"].value = "cp1250"
    assert "1 rows" in panel._message.value


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (survey(30).assign(z=1), "is constant"),
        (pd.concat([survey(30)] * 700), "up to 20,000 rows"),
    ],
    ids=["constant", "large"],
)
def test_a_mistake_shows_in_the_panel(table, message):
    panel = DataPanel(table)
    panel.controls["response"].value = "z"
    panel.run()
    assert message in panel._message.value
    assert not panel._run.disabled


def test_a_large_table_is_fitted_with_neighbors_here_and_in_the_code(tmp_path, monkeypatch):
    monkeypatch.setattr(data_panel, "MOST_EXACT_ROWS", 29)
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
    upload(panel, content, "a.parquet")
    assert "a.parquet: 30 rows" in panel._message.value
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    upload(panel, content, "b.parquet")
    assert "pip install pyarrow" in panel._message.value


def test_a_slip_in_an_upload_is_shown_until_it_is_declared():
    panel = DataPanel()
    table = TABLE.assign(**{"crop yield": TABLE["crop yield"].mask(TABLE.index == 2, -9999)})
    upload(panel, table.to_csv(index=False).encode())
    panel.controls["response"].value = "crop yield"
    panel.run()
    assert "has -9999 in row 2" in panel._message.value
    panel._reading["missing"].value = "NA, -9999"
    panel.controls["response"].value = "crop yield"
    panel.run()
    assert (panel.fit.model.n_missing, "-9999" in panel._message.value) == (1, False)
