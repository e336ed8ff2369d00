"""The panel for a user's own table."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as ui
import numpy as np
import pandas as pd

from spmcmc import datasets
from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Matern,
    Spherical,
    SquaredExponential,
)
from spmcmc.data.reading.files import parse_table
from spmcmc.data.tables import as_table, column, holds_numbers
from spmcmc.models.base import predictor_of
from spmcmc.models.gp.model import GP
from spmcmc.results.fit import Fit
from spmcmc.results.new_rows import checked_rows
from spmcmc.results.prediction import Prediction
from spmcmc.runtime.checks import listed
from spmcmc.storage.writing import as_csv, beside
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import Panel, rows_of

MOST_EXACT_ROWS, NEIGHBORS = 1500, 15
MOST_ROWS = 20_000  # a page served by Voilà has no button that interrupts a long fit
MOST_TARGETS = 50_000
MOST_UPLOAD_MB = 9  # Jupyter's server drops larger messages
ACCEPTED = ".csv,.tsv,.tab,.txt,.dat,.out,.gslib,.eas,.xlsx,.parquet,.zip,.gz,.bz2,.xz"
TRANSFORMS = {"None": "", "Logarithm": "log", "Square root": "sqrt"}
INVERSES: dict[str, Any] = {"": None, "log": np.exp, "sqrt": np.square}
FAMILIES: dict[str, Correlation] = {
    "Exponential": Exponential(),
    "Matérn, ν = 1.5": Matern(1.5),
    "Matérn, ν = 2.5": Matern(2.5),
    "Squared exponential": SquaredExponential(),
    "Spherical": Spherical(),
}
_EAST, _NORTH = ("x", "lon", "long", "east"), ("y", "lat", "north")


class DataPanel(Panel):
    """Upload a table, pick its columns, fit a Gaussian process, and download the predictions.

    `data` is a DataFrame or path to start with; by default, the Baltimore house sales. After a
    fit, `fit` and `prediction` hold the results. Over 1,500 rows are fitted with 15 neighbours.
    """

    def __init__(self, data: Any = None):
        super().__init__(Canvas(400))
        self.fit: Fit[GP] | None = None
        self.prediction: Prediction | None = None
        self._table: pd.DataFrame | None = None
        self._uploads: dict[str, tuple[bytes, str]] = {}
        self._reading = _reading_controls()
        self.controls = _model_controls()
        self._run = controls.button("Fit", "play")
        self._run.button_style = "primary"
        self._run.on_click(lambda button: self.run())
        self._progress = ui.FloatProgress(max=1, layout=ui.Layout(visibility="hidden"))
        self._results, self._download = ui.HTML(), ui.HTML()

        data_upload = self._upload("data", "Upload data", self._read_data)
        targets = self._upload("targets", "Upload sites to predict", self._on_targets)
        options = ui.Accordion([rows_of([*self._reading.values()])], titles=["File options"])
        self._lay_out(
            [
                rows_of([data_upload, targets, self._export]),
                options,
                rows_of([*self.controls.values()]),
                rows_of([self._run, self._progress, self._download]),
            ],
            [self._results],
        )
        for control in self._reading.values():
            control.observe(lambda change: self._read_data(), "value")
        for name in ("response", "covariates"):
            self.controls[name].observe(lambda change: self._offer_varying(), "value")
        if data is None:
            self._source = "sp.datasets.baltimore()"
            self._use(datasets.baltimore(), "The Baltimore house sales")
            self.controls["response"].value, self.controls["transform"].value = "price", "log"
            self.controls["covariates"].value = ("sqft",)
        else:
            is_path = isinstance(data, str | os.PathLike)
            self._source = f"sp.read_table({os.fspath(data)!r})" if is_path else "...  # your table"
            self._use(as_table(data, "data").copy(), Path(data).name if is_path else "Your table")

    @property
    def code(self) -> str:
        chosen = self._chosen()
        inverse = INVERSES[chosen["transform"]]
        targets = ""
        if "targets" in self._uploads:
            targets = f"{self._reading_code('targets')}, "
        neighbors = self._neighbors()
        shown = "fit" if neighbors else 'fit, fit.convergence_rates(), sep="\\n"'
        return f"""import numpy as np
import spmcmc as sp

data = {self._source}
model = sp.GP(
    {self._formula()!r}, data, coords={self._coords()!r}, lonlat={chosen["lonlat"]},
    cov=sp.{FAMILIES[chosen["family"]]!r}, varying={self._varying()!r}, neighbors={neighbors},
)
fit = model.sample(seed={chosen["seed"]})
print({shown})
prediction = fit.predict({targets}inverse={inverse and f"np.{inverse.__name__}"})
figure = prediction.plot()
"""

    def run(self) -> None:
        """Fit the model that the controls describe, as the Fit button does."""
        self._clear()
        self._run.disabled, self._progress.value = True, 0
        self._progress.layout.visibility = None
        try:
            with self._reporting_problems():
                self._say("Sampling…")
                self._fit_and_show()
        finally:
            self._run.disabled, self._progress.layout.visibility = False, "hidden"

    def _fit_and_show(self) -> None:
        chosen, model = self._chosen(), self._model()
        rows = self._parse("targets") if "targets" in self._uploads else model.data
        targets = checked_rows(predictor_of(model), rows, "response")
        if model.n_observed > MOST_ROWS or len(targets) > MOST_TARGETS:
            raise ValueError(
                f"This panel fits up to {MOST_ROWS:,} rows and predicts up to {MOST_TARGETS:,}, "
                f"not {model.n_observed:,} and {len(targets):,}. Run the code under Export."
            )

        def report(done: int, total: int) -> None:
            self._progress.value = done / total

        self.fit = fit = model.sample(seed=chosen["seed"], progress=report)
        self._say("Predicting…")
        self.prediction = fit.predict(targets, inverse=INVERSES[chosen["transform"]])
        with self._canvas.fresh() as figure:
            figure.set_layout_engine("constrained")
            self.prediction.plot(figure)
        content = as_csv(beside(rows, self.prediction.table.reindex(rows.index)))
        link = content, "text/csv", "predictions.csv", "Download the predictions"
        self._download.value = controls.download_link(*link)
        results = fit._repr_html_()
        if model.neighbors:
            note = f"With so many, each was taken given its {NEIGHBORS} nearest neighbours."
        else:
            schemes = fit.convergence_rates()
            results += f"<br>{schemes._repr_html_()}"
            best = schemes.recommended.upper()
            note = f"With fixed ranges, the recommended Gibbs scheme would be {best}."
        self._results.value, self._canvas.image.layout.display = results, None
        self._say(f"Fitted {model.n_observed:,} rows, and predicted {len(targets):,}. {note}")

    def _model(self) -> GP:
        chosen = self._chosen()
        if self._table is None:
            self._use(self._parse("data"), self._uploads["data"][1])
        if not (chosen["response"] and chosen["x"]):
            raise ValueError("Choose a response and the coordinates, from the columns of numbers.")
        return GP(
            self._formula(),
            self._table,
            self._coords(),
            lonlat=chosen["lonlat"],
            cov=FAMILIES[chosen["family"]],
            varying=self._varying(),
            neighbors=self._neighbors(),
        )

    def _neighbors(self) -> int | None:
        response = self.controls["response"].value
        if self._table is None or not response:
            return None
        return NEIGHBORS if column(self._table, response).count() > MOST_EXACT_ROWS else None

    def _chosen(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.controls.items()}

    def _formula(self) -> str:
        chosen = self._chosen()
        response = _quoted(chosen["response"] or "")
        left = f"{chosen['transform']}({response})" if chosen["transform"] else response
        return f"{left} ~ {' + '.join(map(_quoted, chosen['covariates'])) or 1}"

    def _coords(self) -> list[str]:
        return [self.controls[name].value for name in "xy" if self.controls[name].value]

    def _varying(self) -> list[str]:
        return ["Intercept", *self.controls["varying"].value]

    def _upload(self, role: str, text: str, then: Callable[[], None]) -> Any:
        upload = ui.FileUpload(description=text, accept=ACCEPTED)
        upload.tooltip, upload.layout.width = f"Up to {MOST_UPLOAD_MB} MB", "240px"

        def receive(change: Any) -> None:
            if change.new:
                self._uploads[role] = bytes(change.new[-1]["content"]), change.new[-1]["name"]
                if role == "data":
                    self._uploads.pop("targets", None)  # they belonged to the last table
                then()

        upload.observe(receive, "value")
        return upload

    def _reading_options(self, role: str) -> dict[str, Any]:
        given = {name: one.value for name, one in self._reading.items() if one.value}
        if "missing" in given:
            given["missing"] = re.split(r"[,;]?\s+", given["missing"].strip())
        own = ("sheet", "header_line")
        return {name: value for name, value in given.items() if role == "data" or name not in own}

    def _reading_code(self, role: str) -> str:
        options = "".join(f", {k}={v!r}" for k, v in self._reading_options(role).items())
        return f"sp.read_table({self._uploads[role][1]!r}{options})"

    def _parse(self, role: str) -> pd.DataFrame:
        try:
            return parse_table(*self._uploads[role], **self._reading_options(role))
        except ValueError as error:
            hint = " These are under File options." if "=" in str(error) else ""
            raise ValueError(f"{error}{hint}") from None

    def _read_data(self) -> None:
        if "data" in self._uploads:
            self._clear()
            self._table, self._source = None, self._reading_code("data")
            with self._reporting_problems():
                self._use(self._parse("data"), self._uploads["data"][1])

    def _on_targets(self) -> None:
        with self._reporting_problems():
            count, name = len(self._parse("targets")), self._uploads["targets"][1]
            self._say(f"Press Fit to predict at the {count:,} rows of {name}.")

    def _use(self, table: pd.DataFrame, title: str) -> None:
        self._clear()
        names = [name for name in table.columns if "`" not in name]
        numeric = [name for name in names if holds_numbers(column(table, name))]
        self._table = table.reset_index(drop=True)
        x, y = _named(numeric, _EAST), _named(numeric, _NORTH)
        self.controls["covariates"].value = ()
        self.controls["covariates"].options = names
        for name, guess in (("x", x), ("y", y), ("response", None)):
            self.controls[name].options = [("(choose)", ""), *zip(numeric, numeric, strict=True)]
            self.controls[name].value = guess or ""  # None would show a blank
        self.controls["transform"].value = ""
        self.controls["lonlat"].value = bool(x and x.lower().startswith("lon"))
        text = [name for name in table.columns if name not in numeric]
        aside = f" These do not hold numbers: {listed(text, 6)}." if text else ""
        self._say(f"{title}: {len(table):,} rows. Choose the columns and press Fit.{aside}")

    def _offer_varying(self) -> None:
        numeric = [name for _, name in self.controls["response"].options]
        offered = [name for name in self.controls["covariates"].value if name in numeric]
        varying = self.controls["varying"]
        kept = tuple(name for name in varying.value if name in offered)
        varying.options = offered
        varying.value = kept

    def _clear(self) -> None:
        self.fit = self.prediction = None
        self._results.value = self._download.value = ""
        self._canvas.image.layout.display = "none"
        with self._canvas.fresh():
            pass


def _model_controls() -> dict[str, Any]:
    return {
        "response": controls.menu("Response", {}),
        "x": controls.menu("x or longitude", {}),
        "y": controls.menu("y or latitude", {}),
        "transform": controls.menu("Transform", TRANSFORMS),
        "family": controls.menu("Correlation family", {name: name for name in FAMILIES}),
        "lonlat": controls.labelled(ui.Checkbox, "Longitude and latitude"),
        "covariates": controls.labelled(ui.SelectMultiple, "Covariates", rows=4),
        "varying": controls.labelled(ui.SelectMultiple, "Slopes that vary", rows=4),
        "seed": controls.seed(),
    }


def _reading_controls() -> dict[str, Any]:
    def text(description: str, example: str) -> Any:
        return controls.labelled(ui.Text, description, placeholder=example, continuous_update=False)

    delimiters = {"Automatic": "", "Comma": ",", "Semicolon": ";", "Tab": "\t", "Space": " "}
    return {
        "sheet": text("Worksheet", "automatic"),
        "encoding": text("Encoding", "automatic, or such as cp1250"),
        "decimal": controls.menu("Decimal mark", {"Automatic": "", "Point": ".", "Comma": ","}),
        "delimiter": controls.menu("Delimiter", delimiters),
        "header_line": controls.labelled(ui.BoundedIntText, "Header line (0: auto)", max=10**6),
        "missing": text("Missing values", "automatic, or such as NA -9999"),
    }


def _named(columns: list[str], starts: tuple[str, ...]) -> str | None:
    """The first column that is named like a coordinate."""
    words = {name: name.lower().replace("_", " ").split() or [""] for name in columns}
    long_forms = (*starts, *(start + end for start in starts for end in ("ing", "itude")))
    return next((name for name, (first, *_) in words.items() if first in long_forms), None)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
