"""From the columns that a user picks to a model, its results, and the code for both."""

import importlib.util
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.checking.check import Check
from spmcmc.checking.code import spelt
from spmcmc.checking.distribution import has_many_zeros, looks_like_counts
from spmcmc.checking.leave_out import NothingLeftOutError
from spmcmc.components.areas.car import CAR
from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Matern,
    Spherical,
    SquaredExponential,
)
from spmcmc.data.geo.shapes import geometry_name
from spmcmc.data.reading.limits import is_limit
from spmcmc.data.tables import as_numbers, column, holds_numbers
from spmcmc.models.base import predictor_of
from spmcmc.models.gp.model import GP
from spmcmc.results.fit import Fit
from spmcmc.results.predicting import target_rows
from spmcmc.results.prediction import Prediction
from spmcmc.storage.writing import as_csv, beside

MOST_EXACT_ROWS, MOST_EXACT_HIDDEN_ROWS, NEIGHBORS = 1500, 400, 15
SKEWED = 1.5
COUNTED = re.compile(r"count|cases|deaths|observed", re.IGNORECASE)
INVERSES: dict[str, Any] = {"": None, "log": np.exp, "sqrt": np.square}
CORRELATIONS: dict[str, Correlation] = {
    "Exponential": Exponential(),
    "Matérn, ν = 1.5": Matern(1.5),
    "Matérn, ν = 2.5": Matern(2.5),
    "Squared exponential": SquaredExponential(),
    "Spherical": Spherical(),
    "Exponential, with a direction": Exponential().anisotropic(),
    "Touching polygons (CAR)": CAR(),
}
SIZES = {"poisson": "exposure", "negative_binomial": "exposure", "binomial": "trials"}
MEASURED = "gaussian", "student_t"


def has_limits(values: pd.Series) -> bool:
    return not holds_numbers(values) and any(map(is_limit, values.astype(str).unique()[:10_000]))


def suggestion(values: pd.Series) -> tuple[str, str]:
    """A family for this response, and the reason."""
    name = values.name
    if has_limits(values):
        return "gaussian", f"{name} has limits such as <0.1, which will count as only limits."
    y = as_numbers(values)
    if not len(y := y[np.isfinite(y)]) or not np.ptp(y):
        return "gaussian", f"{name} does not vary, so choose another response."
    if np.isin(y, [0, 1]).all():
        return "binomial", f"{name} is always 0 or 1, so Binomial is suggested."
    is_whole = y.min() >= 0 and not (y % 1).any()
    if looks_like_counts(y) or (is_whole and COUNTED.search(str(name))):
        return "poisson", (
            f"{name} looks like counts, so Poisson is suggested. Give any population or effort as "
            "the Exposure. If each count is out of a total, choose Binomial."
        )
    if has_many_zeros(y):
        return "tweedie", f"{name} is often exactly zero and never less, so Tweedie is suggested."
    text = f"{name} looks like a measurement, so Gaussian is suggested."
    if is_whole:
        text += " But if its whole numbers are counts, choose Poisson."
    elif y.min() > 0 and np.mean((y - y.mean()) ** 3) > SKEWED * y.std() ** 3:
        text += " It is skewed, so try its logarithm: Transform is under More."
    return "gaussian", text


@dataclass(frozen=True)
class Call:
    """The arguments of `GP`, and what else a run needs."""

    formula: str
    keywords: dict[str, Any]
    seed: int
    inverse: Any

    @property
    def prompt(self) -> str:
        size = SIZES.get(self.keywords.get("family", ""))
        asked = {"exposure": "any population or effort", "trials": "each row's total"}
        text = (
            f"Choose {asked[size]} under {size.title()}. "
            if size and size not in self.keywords
            else ""
        )
        return f"{text}Press Fit for {self.formula}."

    def code(self, source: str, targets: str | None) -> str:
        keywords = "".join(f"    {key}={spelt(value)},\n" for key, value in self.keywords.items())
        inverse = f"inverse=np.{self.inverse.__name__}" if self.inverse else ""
        return f"""import numpy as np
import spmcmc as sp

data = {source}
model = sp.GP(
    {self.formula!r},
    data,
{keywords})
fit = model.sample(seed={self.seed})
print(fit, fit.check(), sep="\\n")
prediction = fit.predict({", ".join(filter(None, [targets, inverse]))})
shown = {"prediction" if targets else f"fit.map({inverse})"}
figure = shown.plot()
fit.report("report.html", maps=shown)
"""


def call_of(table: pd.DataFrame, chosen: Mapping[str, Any]) -> Call:
    response, family = chosen["response"], chosen["distribution"]
    coords = [chosen[name] for name in "xy" if chosen[name]]
    if not response:
        raise ValueError("Choose a response, from the columns of numbers.")
    if not (coords or geometry_name(table)):
        raise ValueError("Choose the coordinates, from the columns of numbers.")
    transform = chosen["transform"] if family in MEASURED else ""
    left = f"{transform}({_quoted(response)})" if transform else _quoted(response)
    terms = [*map(_quoted, (name for name in chosen["covariates"] if name != response))] or ["1"]
    terms += [f"(1 | {_quoted(chosen['group'])})"] if chosen["group"] else []
    cov, values, size = CORRELATIONS[chosen["family"]], column(table, response), SIZES.get(family)
    is_censored = has_limits(values)
    most = MOST_EXACT_ROWS if family == "gaussian" and not is_censored else MOST_EXACT_HIDDEN_ROWS
    keywords = {
        "coords": coords,
        "lonlat": bool(coords) and chosen["lonlat"],
        "cov": cov,
        "varying": chosen["varying"] and ["Intercept", *chosen["varying"]],
        "neighbors": NEIGHBORS * bool(values.count() > most and not isinstance(cov, CAR)),
        "time": chosen["time"],
        "family": family != "gaussian" and family,
        **({size: chosen[size]} if size else {}),
        "censored": is_censored and response,
    }
    keywords = {key: value for key, value in keywords.items() if value}
    return Call(f"{left} ~ {' + '.join(terms)}", keywords, chosen["seed"], INVERSES[transform])


@dataclass(frozen=True)
class Analysis:
    """`prediction` is of the `rows`. `shown` is that if they were asked for, or else a surface."""

    fit: Fit[GP]
    check: Check | None
    rows: pd.DataFrame
    prediction: Prediction
    shown: Prediction

    @property
    def sentence(self) -> str:
        model, text = self.fit.model, ""
        if self.check and (count := len(self.check.findings)):
            text = f"The checks found {count} thing{'s' * (count > 1)} to mend. "
        elif self.check:
            text = "The checks found nothing wrong with the model. "
        text += f"It was fitted to {model.n_observed:,} rows"
        return (
            text + f", each given its {NEIGHBORS} nearest neighbours" * bool(model.neighbors) + "."
        )

    def predictions_file(self) -> tuple[str, bytes]:
        rows = pd.DataFrame(self.rows).drop(columns=geometry_name(self.rows) or [])
        return "predictions.csv", as_csv(beside(rows, self.prediction.table.reindex(rows.index)))

    def report_file(self) -> tuple[str, bytes]:
        return _written("report.html", lambda path: self.fit.report(path, maps=self.shown))

    def map_file(self) -> tuple[str, bytes]:
        if not importlib.util.find_spec("rasterio"):
            return _written("map.nc", self.shown.save)
        try:
            return _written("map.tif", self.shown.save)
        except ValueError:  # points and polygons are no grid
            return _written("map.gpkg", self.shown.save)


def analyse(
    call: Call,
    table: pd.DataFrame,
    targets: pd.DataFrame | None,
    report: Callable[[str, float], None],
) -> Analysis:
    """`report` hears each stage's name, and how much of it is done."""

    def stage(name: str) -> Callable[[int, int], None]:
        report(name, 0)
        return lambda done, total: report(name, done / total)

    model = GP(call.formula, table, **call.keywords)
    target_rows(predictor_of(model), targets, "response")  # a mistake is found before the wait
    fit = model.sample(seed=call.seed, progress=stage("Sampling"))
    shown = prediction = fit.predict(targets, inverse=call.inverse, progress=stage("Predicting"))
    if targets is None:
        shown = fit.map(inverse=call.inverse, progress=stage("Mapping"))
    stage("Checking")
    try:
        check = fit.check()
    except NothingLeftOutError:
        check = None
    return Analysis(fit, check, table if targets is None else targets, prediction, shown)


def _written(name: str, write: Callable[[Path], None]) -> tuple[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, name))
        return name, path.read_bytes()


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
