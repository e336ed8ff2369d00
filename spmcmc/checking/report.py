"""One self-contained page about a fit."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.checking.check import Check, as_html
from spmcmc.checking.code import spelt
from spmcmc.components.parameters import IMPLIED, Parameters
from spmcmc.data.tables import as_numbers, column, holds_numbers
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import PARTS, Predictor
from spmcmc.runtime.checks import as_path
from spmcmc.runtime.version import VERSION
from spmcmc.storage.writing import atomically

MOST_ROWS = 60
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; margin: 2em auto;
       max-width: 58em; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; line-height: 1.2 }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #e4e4e4 }
th:first-child, .words th, .words td { text-align: left }
th, td { overflow-wrap: normal }
tbody th { font-weight: normal; overflow-wrap: anywhere; min-width: 10em }
table, img, pre, li { break-inside: avoid }
p:has(+ table), p:has(+ img), p:has(+ pre) { break-after: avoid }
img { display: block; max-width: 100%; max-height: 90vh; margin: 1em auto }
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; font-size: .9em }
.verdict { border-left: 4px solid #0072B2; padding: .1em 1em }
.verdict.faulty { border-color: #D55E00 }
footer { margin-top: 2em; color: #666; font-size: .9em }
@page { margin: 18mm }
@media print { body { font-size: 10.5pt; margin: 0; max-width: none } img { max-height: 160mm }
               table { font-size: 9pt } th, td { padding: .15em .5em } }
"""
_DOUBTS = ("The chains may not", "Warning:")  # how such lines of a printed fit begin
_MEANINGS = {
    "coef": "a term's coefficient",
    "variance": "the size of the spatial variation",
    "range": "the distance at which correlation has fallen to 0.05",
    "time_range": "the gap in time at which correlation has fallen to 0.05",
    "noise_variance": "the variation between observations at one place",
    "K_variance": "the size of the variation at one resolution",
    "K_range": "how far its basis functions' weights stay alike",
    "fine_variance": "how far a site differs from its neighbours",
    "group_variance": "how far groups differ",
    "shape": "higher for data that scatter less about their mean",
    "df": "lower for more outliers",
}


@dataclass(frozen=True)
class Contents:
    title: str
    words: Sequence[str]  # the model, in sentences
    description: Sequence[str]  # the lines of the printed fit
    predictor: Predictor
    parameters: Parameters
    summary: pd.DataFrame
    check: Check | None
    maps: Sequence[Prediction]
    plots: Sequence[tuple[str, Callable[..., Any]]]  # each with its caption
    code: str


def write_report(contents: Contents, path: Any) -> None:
    file = as_path(path)
    if file.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so end {file.name!r} with .html.")
    with atomically(file) as scratch:
        scratch.write_bytes("\n".join(_page(contents)).encode("utf-8", "xmlcharrefreplace"))


def _page(own: Contents) -> Iterator[str]:
    yield '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    yield f"{_tag('title', own.title)}<style>{STYLE}</style></head><body>{_tag('h1', own.title)}"
    yield "<h2>The model</h2>" + _tag("p", " ".join(own.words))

    yield "<h2>Does it suit the data?</h2>"
    if own.check is None:
        yield _tag("p", "No row can be predicted from the others, so there are no checks.")
    else:
        verdict = "verdict" + " faulty" * bool(own.check.findings)
        yield f'<div class="{verdict}">{as_html(own.check)}</div>'
    if doubts := [line for line in own.description if line.startswith(_DOUBTS)]:
        yield f'<div class="verdict faulty">{"".join(_tag("p", line) for line in doubts)}</div>'
    if own.check is not None:
        yield _tag("p", "The checks predict each row from all the others.")
        yield _picture(own.check.plot, "The checks of the model")

    yield "<h2>Maps</h2>" * bool(own.maps)
    yield from (_picture(one.plot, f"A map of {one.title}") for one in own.maps)

    rest = "\n".join(line for line in own.description[2:] if line not in doubts)
    yield "<h2>Estimates</h2>" + _tag("p", rest).replace("\n", "<br>")
    yield _table(own.summary, ess_bulk="{:,.0f}", ess_tail="{:,.0f}", r_hat="{:.3f}")
    for caption, plot in own.plots:
        yield _tag("p", caption) + _picture(plot, caption)

    yield "<h2>Priors</h2>" + _table(_priors(own.parameters), "words")
    yield "<h2>The data</h2>" + _tag("p", f"There are {own.description[1]}.")
    yield _table(_columns(own.predictor))
    yield "<h2>To repeat it</h2>" + _tag("pre", own.code)
    yield _tag("footer", f"Made with spmcmc {VERSION}.") + "</body></html>"


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _table(table: pd.DataFrame, style: str = "", **formats: str) -> str:
    def cell(name: str, value: Any) -> str:
        if isinstance(value, str) or pd.isna(value):
            return _tag("td", value if isinstance(value, str) else "")
        usual = "{:,.0f}" if 1000 <= abs(value) < 1e12 else "{:.4g}"
        return _tag("td", formats.get(name, usual).format(value))

    if table.empty:
        return ""
    head = "".join(_tag("th", name) for name in ("", *table.columns))
    body = "".join(
        f"<tr>{_tag('th', label)}{''.join(cell(*pair) for pair in row.items())}</tr>"
        for label, row in table[:MOST_ROWS].iterrows()
    )
    more = _tag("p", f"There are {len(table) - MOST_ROWS:,} more.") * (len(table) > MOST_ROWS)
    return (
        f'<table class="{style}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}'
    )


def _picture(plot: Callable[..., Any], description: str) -> str:
    from spmcmc.plots.style import AutoSizedFigure

    figure, file = plot(figure=AutoSizedFigure(layout="constrained")), io.BytesIO()
    figure.savefig(file, format="png", dpi=120, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    width = round(80 * figure.get_figwidth())
    return f'<img src="{source}" width="{width}" alt="{html.escape(description)}">'


def _priors(parameters: Parameters) -> pd.DataFrame:
    own = [p for p in parameters if p.exists and p.prior is not IMPLIED and p.role != "offset"]
    priors = ["fixed at " * p.fixed + spelt(p.prior, 3).removeprefix("sp.priors.") for p in own]
    columns = {"prior": priors, "meaning": [_MEANINGS.get(p.name, "") for p in own]}
    return pd.DataFrame(columns, [p.label for p in own])


def _columns(predictor: Predictor) -> pd.DataFrame:
    """Only those that the model reads, and no row of them."""
    data, found = predictor.data, {}
    for name in (*data.formula.response_columns, *predictor.needs("response", PARTS)):
        values = column(data.rows, name)
        found[name] = {"distinct values": float(values.nunique())}
        if holds_numbers(values):
            ends = np.quantile(as_numbers(values), [0, 0.5, 1])
            found[name] |= dict(zip(("least", "median", "greatest"), ends, strict=True))
    return pd.DataFrame(found).T
