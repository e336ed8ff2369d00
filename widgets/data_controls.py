"""The menus of `DataPanel`, and their first guesses for a table."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import ipywidgets as ui
import pandas as pd
import traitlets

from spmcmc.data.geo.shapes import geometry_name
from spmcmc.data.tables import column, holds_numbers
from spmcmc.lessons import own_data
from spmcmc.widgets import controls

TRANSFORMS = {"None": "", "Logarithm": "log", "Square root": "sqrt"}
DISTRIBUTIONS = {
    "Gaussian": "gaussian",
    "Student-t: with outliers": "student_t",
    "Poisson: counts": "poisson",
    "Negative binomial": "negative_binomial",
    "Binomial: of a total": "binomial",
    "Gamma: amounts": "gamma",
    "Tweedie: with zeros": "tweedie",
}
_EAST, _NORTH = ("x", "lon", "long", "east"), ("y", "lat", "north")


def model_controls() -> dict[str, Any]:
    return {
        "response": controls.menu("Response", {}),
        "distribution": controls.menu("Family", DISTRIBUTIONS),
        "exposure": controls.menu("Exposure", {}),
        "trials": controls.menu("Trials", {}),
        "x": controls.menu("x or longitude", {}),
        "y": controls.menu("y or latitude", {}),
        "lonlat": controls.checkbox("Longitude and latitude"),
        "transform": controls.menu("Transform", TRANSFORMS),
        "time": controls.menu("Time", {}),
        "group": controls.menu("Group", {}),
        "family": controls.menu("Correlation", {name: name for name in own_data.CORRELATIONS}),
        "seed": controls.seed(),
        "covariates": controls.labelled(ui.SelectMultiple, "Covariates", rows=4),
        "varying": controls.labelled(ui.SelectMultiple, "Slopes that vary", rows=4),
    }


def reading_controls() -> dict[str, Any]:
    def text(description: str, example: str) -> Any:
        return controls.labelled(ui.Text, description, placeholder=example, continuous_update=False)

    delimiters = {"Automatic": "", "Comma": ",", "Semicolon": ";", "Tab": "\t", "Space": " "}
    return {
        "sheet": text("Worksheet or layer", "automatic"),
        "encoding": text("Encoding", "automatic, or such as cp1250"),
        "decimal": controls.menu("Decimal mark", {"Automatic": "", "Point": ".", "Comma": ","}),
        "delimiter": controls.menu("Delimiter", delimiters),
        "header_line": controls.labelled(ui.BoundedIntText, "Header line (0: auto)", max=10**6),
        "missing": text("Missing values", "automatic, or such as NA -9999"),
    }


def reading_options(reading: Mapping[str, Any], role: str) -> dict[str, Any]:
    given = {name: one.value for name, one in reading.items() if one.value}
    if "missing" in given:
        given["missing"] = re.split(r"[,;]?\s+", given["missing"].strip())
    own = ("sheet", "header_line")
    return {name: value for name, value in given.items() if role == "data" or name not in own}


def offer_columns(menus: Mapping[str, Any], table: pd.DataFrame) -> list[str]:
    """Fill the menus afresh, and return the columns that cannot be a response."""
    shapes = geometry_name(table)
    names = [name for name in table.columns if "`" not in name and name != shapes]
    numeric = [name for name in names if holds_numbers(column(table, name))]
    responses = [n for n in names if n in numeric or own_data.has_limits(column(table, n))]
    x, y = ("", "") if shapes else (_named(numeric, _EAST), _named(numeric, _NORTH))
    place = "(the file's geometry)" if shapes else "(choose)"
    offers = {
        "response": ("(choose)", responses, ""),
        "x": (place, numeric, x),
        "y": (place, numeric, y),
        "exposure": ("(none)", numeric, ""),
        "trials": ("(one in each row)", numeric, ""),
        "time": ("(none)", names, ""),
        "group": ("(none)", names, ""),
    }
    for name, (blank, columns, guess) in offers.items():
        menus[name].options = [(blank, ""), *zip(columns, columns, strict=True)]
        menus[name].value = guess  # None would show a blank
    for name, columns in (("covariates", names), ("varying", [])):
        menus[name].value, menus[name].options = (), columns
    menus["transform"].value, menus["distribution"].value = "", "gaussian"
    guess_lonlat(menus)
    return [name for name in table.columns if name not in responses and name != shapes]


def guess_lonlat(menus: Mapping[str, Any]) -> None:
    menus["lonlat"].value = menus["x"].value.lower().startswith("lon")


def restore(menus: Mapping[str, Any], chosen: Mapping[str, Any]) -> None:
    """Make these choices again, where they are still on offer."""
    for name, value in chosen.items():
        offer_varying(menus)
        with contextlib.suppress(traitlets.TraitError):
            menus[name].value = menus[name].value if value is None else value


def in_menus(message: str) -> str:
    """A message from the library, with its keywords spelt as this panel's controls."""
    names = {family: label.partition(":")[0] for label, family in DISTRIBUTIONS.items()}
    message = re.sub(
        r"""family=["'](\w+)["']""", lambda m: f"the family {names.get(m[1], m[1])}", message
    )
    message = re.sub(
        r"cov=sp\.\w+\([\d.]*\)\.anisotropic\(\)", "the Correlation with a direction", message
    )
    message = message.replace("lonlat=True", "the tick for Longitude and latitude")
    message = message.replace("use lonlat=False", "untick Longitude and latitude")
    message = re.sub(r"\b(trials|exposure|time)=(?=[\s.,])", lambda m: m[1].title(), message)
    return re.sub(r"(\bin rows? \d+(?:, \d+)*)", r"\1 (the first is row 0)", message, count=1)


def offer_varying(menus: Mapping[str, Any]) -> None:
    numeric = [name for _, name in menus["x"].options]
    offered = [name for name in menus["covariates"].value if name in numeric]
    kept = tuple(name for name in menus["varying"].value if name in offered)
    menus["varying"].options = offered
    menus["varying"].value = kept


def _named(columns: list[str], starts: tuple[str, ...]) -> str:
    """The first column that is named like a coordinate."""
    words = {name: name.lower().replace("_", " ").split() or [""] for name in columns}
    long_forms = (*starts, *(start + end for start in starts for end in ("ing", "itude")))
    return next((name for name, (first, *_) in words.items() if first in long_forms), "")
