"""The panel for a user's own table."""

import contextlib
import functools
import io
import math
import os
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ipywidgets as ui
import pandas as pd

from spmcmc import datasets
from spmcmc.checking.check import as_html
from spmcmc.data.geo.shapes import geometry_name
from spmcmc.data.reading.files import parse_table
from spmcmc.data.tables import as_table, column
from spmcmc.lessons import own_data
from spmcmc.lessons.own_data import Analysis
from spmcmc.models.gp.model import GP
from spmcmc.results.fit import Fit
from spmcmc.results.prediction import Prediction
from spmcmc.runtime.alerts import Heard, collected
from spmcmc.runtime.checks import T, listed
from spmcmc.runtime.markup import without_math
from spmcmc.widgets import controls, data_controls
from spmcmc.widgets.background import Job
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import USERS_ERRORS, Guide, Panel
from spmcmc.widgets.transfers import Download, Upload

ACCEPTED = (
    ".csv,.tsv,.tab,.txt,.dat,.out,.gslib,.eas,.xlsx,.parquet,.zip,.gz,.bz2,.xz,"
    ".gpkg,.geojson,.json,.kml,.fgb,.shp,.shx,.dbf,.prj,.cpg"
)
QUICKLY_READ, SLOW_ROWS = 10**6, 5000  # the first is in bytes
Reporter = Callable[[str, float], None]


class DataPanel(Panel):
    """Upload a table or GIS file, pick its columns, and get a map, its checks and a report.

    `data` is a DataFrame or path to start with; by default, the Baltimore house sales. After a
    fit, `fit` and `prediction` hold the results, until a control changes.

    Examples
    --------
    >>> from spmcmc.widgets import DataPanel
    >>> panel = DataPanel(sp.datasets.baltimore())
    >>> panel.controls["response"].value = "price"
    >>> panel.run()
    >>> panel.prediction.table.shape
    (211, 4)
    """

    guide = Guide(
        "Your own data: from a file to a map",
        "Upload a table or GIS file of up to 100 MB, choose the response, and press Fit. "
        "Covariates and time are under More.",
        "The response is the column to map, and its family the kind of value that it holds. "
        "The mean is the best guess at each "
        "place, and the standard deviation says how far off that may be.",
        "Maps of the predicted mean and its standard deviation.",
    )

    def __init__(self, data: Any = None):
        super().__init__(Canvas(420))
        self.fit: Fit[GP] | None = None
        self.prediction: Prediction | None = None
        self.controls = data_controls.model_controls()
        self._reading = data_controls.reading_controls()
        self._table: pd.DataFrame | None = None
        # For each role, a file's contents and name, or else why it did not come.
        self._uploads: dict[str, tuple[bytes, str] | str] = {}
        self._analysis: Analysis | None = None
        self._job: Job | None = None
        self._busy = self._needs_places = False
        self._trouble, self._last_read, self._began = "", "", 0.0
        self._build()
        if data is None:
            self._source = "sp.datasets.baltimore()"
            self._use(datasets.baltimore(), "The Baltimore house sales")
            with self._quietly():
                self.controls["response"].value, self.controls["transform"].value = "price", "log"
                self.controls["covariates"].value = ("sqft",)
                data_controls.offer_varying(self.controls)
            self._say("Press Fit to map the prices of houses in Baltimore, given their size.")
        else:
            is_path = isinstance(data, str | os.PathLike)
            self._source = f"sp.read_table({os.fspath(data)!r})" if is_path else "...  # your table"
            self._use(as_table(data, "data").copy(), Path(data).name if is_path else "Your table")

    @property
    def code(self) -> str:
        try:
            call = self._call()
        except ValueError as error:
            return f"# {' '.join(str(error).split())}\n"
        has_targets = isinstance(self._uploads.get("targets"), tuple)
        return call.code(self._source, self._reading_code("targets") if has_targets else None)

    def run(self) -> None:
        """Fit the model that the controls describe, as the Fit button does, and wait for it."""
        try:
            with self._reporting_problems():
                self._show(self._prepare()(self._report))
        finally:
            self._set_running(False)

    def _build(self) -> None:
        self._run, self._cancel = controls.button("Fit", "play"), controls.button("Cancel", "stop")
        self._run.button_style = "primary"
        self._run.on_click(lambda button: self._start())
        self._cancel.on_click(lambda button: self._on_cancel())
        self._progress, self._row = controls.progress_bar(), controls.row([])
        self._findings, self._summary = ui.HTML(), ui.HTML()
        files = {
            "Download the report": Analysis.report_file,
            "Download the map": Analysis.map_file,
            "Download the predictions": Analysis.predictions_file,
        }
        self._downloads = controls.row(
            [Download(text, functools.partial(self._file, make)) for text, make in files.items()]
        )
        options = ui.Accordion([controls.row([*self._reading.values()])], titles=["File options"])
        options.layout.width = "99%"
        self._extras = [self._uploader("targets", "Upload sites to predict"), options]
        self._drop = ui.Button(description="Forget the sites to predict", layout={"width": "auto"})
        self._drop.on_click(lambda button: self._drop_targets())
        hint = controls.stretching(controls.as_text(self.guide.hint, "story"))
        above = [controls.row([hint, self._uploader("data", "Upload data")]), self._row]
        results = [self._canvas.image, self._findings, self._downloads, self._summary]
        self._lay_out([], above, [self._message, *results])
        for name, control in self.controls.items():
            control.observe(lambda change, name=name: self._on_control(name), "value")
        for control in self._reading.values():
            control.observe(lambda change: self._on_file_option(), "value")

    def _arrange_controls(self) -> None:
        family = self.controls["distribution"].value
        names = ["response", "distribution", *filter(None, [own_data.SIZES.get(family)])]
        names += ["x", "y"] * self._needs_places
        rest = [name for name in self.controls if name not in (*names, "exposure", "trials")]
        buttons = [self._run, self._cancel, self._drop, self._progress]
        self._row.children = [*(self.controls[name] for name in names), *buttons]
        self._others.children = [*(self.controls[name] for name in rest), *self._extras]

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False

    def _on_control(self, name: str) -> None:
        if self._busy or self._table is None:
            return
        self._forget()
        family, transform = self.controls["distribution"], self.controls["transform"]
        reason = ""
        with self._quietly(), contextlib.suppress(ValueError):  # a fit will say what is wrong
            data_controls.offer_varying(self.controls)
            if name == "x":
                data_controls.guess_lonlat(self.controls)
            if name == "response" and (response := self.controls[name].value):
                family.value, reason = own_data.suggestion(column(self._table, response))
            # Only a measurement is transformed, and the later choice stands.
            if transform.value and family.value not in own_data.MEASURED:
                if name == "transform":
                    family.value = "gaussian"
                else:
                    transform.value = ""
        self._arrange_controls()
        self._prompt(reason)

    def _prompt(self, start: str = "") -> None:
        try:
            text = self._call().prompt
        except ValueError as error:
            text = str(error)
        self._say(f"{start} {text}".strip())
        self._show_export()

    # Files

    def _uploader(self, role: str, text: str) -> Upload:
        def begun(names: str) -> None:
            refused(f"{names} has not arrived yet. Wait for it, or upload it again.")
            self._say(f"Receiving {names}…")

        def refused(reason: str) -> None:
            self._uploads = {role: reason} if role == "data" else self._uploads | {role: reason}
            self._table = None if role == "data" else self._table  # never fit the one before
            self._forget(hide=True)
            self._last_read = "" if role == "data" else self._last_read
            self._say(reason, "problem")

        def received(files: dict[str, bytes]) -> None:
            try:
                self._uploads[role] = _one_file(files)
            except ValueError as error:
                refused(str(error))
            else:
                self._read(role)

        return Upload(text, ACCEPTED, begun, received, refused)

    def _on_file_option(self) -> None:
        if self._uploads:
            self._read("data" if "data" in self._uploads else "targets", is_again=True)

    def _drop_targets(self) -> None:
        self._uploads.pop("targets", None)
        self._forget(hide=True)
        self._prompt()

    def _read(self, role: str, is_again: bool = False) -> None:
        def use(table: pd.DataFrame) -> None:
            if role == "targets":
                self._say(f"Press Fit to predict at the {len(table):,} rows of {name}.")
                return
            chosen = {key: one.value for key, one in self.controls.items()}
            self._source = self._reading_code(role)
            self._use(table, name)
            if is_again and self._last_read == name:
                with self._quietly():
                    data_controls.restore(self.controls, chosen)
                self._arrange_controls()
                self._prompt(f"{name}: {len(table):,} rows.")
            self._last_read = name

        self._forget(hide=True)
        with self._reporting_problems():
            self._table = None if role == "data" else self._table
            content, name = self._upload(role)
            if len(content) < QUICKLY_READ:
                use(self._parse(role))
            else:
                self._say(f"Reading {name}, which can take a minute…")
                self._in_background(lambda report: self._parse(role), use)
        self._begin_job()

    def _upload(self, role: str) -> tuple[bytes, str]:
        if isinstance(upload := self._uploads[role], str):
            raise ValueError(upload)
        return upload

    def _parse(self, role: str) -> pd.DataFrame:
        upload = self._upload(role)
        try:
            return parse_table(*upload, **data_controls.reading_options(self._reading, role))
        except ValueError as error:
            hint = " These are under More, in File options." if "=" in str(error) else ""
            raise ValueError(f"{error}{hint}") from None

    def _reading_code(self, role: str) -> str:
        options = data_controls.reading_options(self._reading, role)
        given = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"sp.read_table({self._upload(role)[1]!r}{given})"

    def _use(self, table: pd.DataFrame, title: str) -> None:
        self._forget(hide=True)
        with self._quietly():
            text = data_controls.offer_columns(self.controls, table)
        self._table = table.reset_index(drop=True)
        has_places = self.controls["x"].value and self.controls["y"].value
        self._needs_places = not (has_places or geometry_name(table))
        self._arrange_controls()
        places = "the coordinates and " * self._needs_places
        found = f", at {self.controls['x'].value} and {self.controls['y'].value}" * bool(has_places)
        aside = f" These do not hold numbers: {listed(text, 6)}." if text else ""
        self._say(f"{title}: {len(table):,} rows{found}. Choose {places}the response.{aside}")

    # Fitting

    def _call(self) -> own_data.Call:
        if (table := self._table) is None:
            raise ValueError(self._trouble)
        return own_data.call_of(table, {name: one.value for name, one in self.controls.items()})

    def _prepare(self) -> Callable[[Reporter], Analysis]:
        self._forget()
        call, targets = self._call(), self._parse("targets") if "targets" in self._uploads else None
        self._set_running(True)
        self._report("Setting up", 0)
        return functools.partial(own_data.analyse, call, self._table, targets)

    def _start(self) -> None:
        with self._reporting_problems():
            self._in_background(self._prepare(), self._show)
        self._begin_job()

    def _in_background(self, task: Callable[[Reporter], T], then: Callable[[T], None]) -> None:
        def finish(outcome: T | Exception, heard: Heard) -> None:
            self._set_running(False)
            with self._reporting_problems():
                if isinstance(outcome, Exception):
                    is_ours = isinstance(outcome, USERS_ERRORS)
                    raise outcome if is_ours else ValueError(f"That failed: {outcome!r}")
                then(outcome)
                self._say_too(heard)

        def work(job: Job) -> None:
            outcome: T | Exception
            with collected() as heard:
                try:
                    outcome = task(functools.partial(job.tell, self._report))
                except Exception as error:  # or the page would wait for ever
                    outcome = error
            job.tell(finish, outcome, heard)

        self._set_running(True)
        self._job = Job(work)

    def _begin_job(self) -> None:
        """Last of all, so that nothing overwrites what the job says."""
        if self._job:
            self._job.thread.start()

    def _report(self, stage: str, done: float) -> None:
        if not done:
            self._began = time.monotonic()
        self._progress.value, spent = done, time.monotonic() - self._began
        text = f"{stage}…"
        if done > 0.01 and spent > 5:
            left = spent * (1 - done) / done
            text += f" {done:.0%} done, and about {math.ceil(left / 60):,} min to go."
        elif self._table is not None and len(self._table) > SLOW_ROWS:
            text += f" With {len(self._table):,} rows, expect minutes, or hours for a million."
        self._say(text)

    def _say(self, sentence: str, kind: str = "sentence") -> None:
        if kind == "problem" and self._table is None:
            self._trouble = sentence
        super()._say(data_controls.in_menus(sentence) if kind == "problem" else sentence, kind)

    def _on_cancel(self) -> None:
        self._forget()
        self._trouble = "Reading was cancelled. Upload a file."
        self._say(self._trouble if self._table is None else "Cancelled. Press Fit to start again.")

    def _set_running(self, is_running: bool) -> None:
        self._run.disabled = is_running
        controls.show(self._cancel, is_running)
        self._progress.layout.visibility = None if is_running else "hidden"

    def _show(self, analysis: Analysis) -> None:
        self._analysis, self.fit, self.prediction = analysis, analysis.fit, analysis.prediction
        if analysis.check and (analysis.check.findings or analysis.check.notes):
            self._findings.value = without_math(as_html(analysis.check, data_controls.in_menus))
        self._summary.value = analysis.fit._repr_html_()
        controls.show(self._downloads, True)
        with self._canvas.fresh() as figure:
            figure.set_layout_engine("constrained")
            analysis.shown.plot(figure)
        controls.show(self._canvas.image, True)
        self._say(analysis.sentence)

    def _forget(self, hide: bool = False) -> None:
        """Stop any fit, and let nothing of the last one pass for current."""
        if self._job:
            self._job.cancel()
        self._job = self._analysis = self.fit = self.prediction = None
        self._set_running(False)
        self._findings.value = self._summary.value = ""
        controls.show(self._downloads, False)
        controls.show(self._drop, "targets" in self._uploads)
        self._canvas.image.is_stale = True
        if hide:
            controls.show(self._canvas.image, False)

    def _file(self, make: Callable[[Analysis], tuple[str, bytes]]) -> tuple[str, bytes] | None:
        try:
            with collected():  # the panel already shows them
                return make(self._analysis) if self._analysis else None
        except USERS_ERRORS as error:
            self._say(str(error), "problem")
            return None


def _one_file(files: dict[str, bytes]) -> tuple[bytes, str]:
    """A shapefile's parts become one zip, which the reader knows."""
    names = {Path(name).suffix.lower(): name for name in files}
    if len(files) == 1 and not names.keys() & {".shp", ".shx", ".dbf", ".prj"}:
        return next((content, name) for name, content in files.items())
    if not names.keys() >= {".shp", ".shx", ".dbf"}:
        raise ValueError(
            f"Cannot read {listed(files)}. Upload one file, or a shapefile's .shp, .shx, .dbf and "
            ".prj all at once."
        )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue(), names[".shp"]
