"""The exact Gaussian process and four ways round its cost, on one data set."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.lessons.scene import IMPORTS, Settings
from spmcmc.models.choosing import quick_fit
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.checks import Array
from spmcmc.runtime.progress import Progress

RESPONSES = {"terrain": "elevation", "houses": "log(price)"}
EXACT, NEIGHBORS, SRE = "Exact GP", "Neighbours", "SRE"
LATTICE, SELECTION = "Lattice", "Site selection"
METHODS = (EXACT, NEIGHBORS, SRE, LATTICE, SELECTION)
MOST_EXACT_ROWS = 1000
HELD_OUT, GAP_SHARE, MAP_SIDE = 100, 0.05, 44
DRAWS, WARMUP = 100, 100
KRIGED_MAP_DRAWS = 5  # kriging is slow, and hardly changes from draw to draw


@dataclass(frozen=True)
class MethodResult:
    """`map` is the prediction on the grid. Site selection has none, and has `responses` instead."""

    held_out: pd.DataFrame
    scores: dict[str, float]
    map: pd.DataFrame | None
    responses: pd.DataFrame | None


class LargeDataLesson:
    """One split of one data set. It remembers each method's fits, so a dial refits only its own."""

    def __init__(self, settings: Settings):
        self.response, self._seed = RESPONSES[settings["data"]], settings["seed"]
        table = getattr(sp.datasets, settings["data"])().sample(frac=1, random_state=self._seed)
        table["z"] = table.eval(self.response)
        if settings["held_out"] == "gap":
            distance = np.hypot(table["x"] - table["x"].median(), table["y"] - table["y"].median())
            hidden = distance < distance.quantile(GAP_SHARE)
        else:
            hidden = np.arange(len(table)) < HELD_OUT
        self.train, self.test = table[~hidden][: settings["rows"]], table[hidden][:HELD_OUT]
        self.axes: list[Array] = [
            np.linspace(self.train[name].min(), self.train[name].max(), MAP_SIDE) for name in "xy"
        ]
        self.attempts: dict[str, MethodResult] = {}
        self._remembered: dict[str, MethodResult] = {}

    def fit(self, settings: Settings, report: Callable[[float], None]) -> None:
        attempts: dict[str, MethodResult] = {}
        wanted = _models(settings)

        def progress(done: int, total: int) -> None:  # the exact GP alone can take many seconds
            report((len(attempts) + done / total) / len(wanted))

        for name, (kind, keywords) in wanted.items():
            if (key := repr((kind, keywords))) not in self._remembered:
                self._remembered[key] = self._attempt(kind, keywords, progress)
            attempts[name] = self._remembered[key]
            report(len(attempts) / len(wanted))
        self.attempts = attempts

    def _attempt(self, kind: str, keywords: dict[str, Any], progress: Progress) -> MethodResult:
        _load_libraries()
        started = time.perf_counter()
        targets = {"targets": self.test} if kind == "SiteSelection" else {}
        model = getattr(sp, kind)("z ~ 1", self.train, ("x", "y"), **keywords, **targets)
        # The runs are short on purpose, and the panel's page says so.
        fit = quick_fit(model, DRAWS, WARMUP, self._seed, progress, sp.ConvergenceWarning)
        prediction = fit.predict(self.test)
        scores = {**prediction.score(self.test["z"]), "seconds": time.perf_counter() - started}
        if targets:
            return MethodResult(
                prediction.table, scores, None, self.train[fit.selection()["tier"] > 0]
            )
        grid = dict(zip("xy", map(np.ravel, np.meshgrid(*self.axes)), strict=True))
        mapped = fit.predict(grid, draws=KRIGED_MAP_DRAWS if kind == "GP" else DRAWS)
        return MethodResult(prediction.table, scores, mapped.table, None)

    @property
    def scores(self) -> pd.DataFrame:
        return pd.DataFrame({name: attempt.scores for name, attempt in self.attempts.items()}).T

    @property
    def sentence(self) -> str:
        crps, seconds = self.scores["crps"], self.scores["seconds"]
        return (
            f"With {len(self.train):,} rows, CRPS runs from {crps.min():.3g} ({crps.idxmin()}) to "
            f"{crps.max():.3g} ({crps.idxmax()}), and time from {seconds.min():.2f} s "
            f"({seconds.idxmin()}) to {seconds.max():.1f} s ({seconds.idxmax()}). Only {HELD_OUT} "
            "rows are held out, so try other seeds before you trust a small difference."
        )


@functools.cache
def _load_libraries() -> None:
    """Some are imported on first use, which would count against whichever method came first."""
    with silenced(sp.ConvergenceWarning):
        model = sp.GP("z ~ 1", {"x": [0, 1, 2, 3], "z": [0, 2, 1, 4]}, "x")
        model.sample(10, warmup=0, chains=1, seed=0, progress=False).predict()


def _models(settings: Settings) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each method's class, and its keywords other than any targets."""
    side, resolutions = settings["lattice"], settings["resolutions"]
    models: dict[str, tuple[str, dict[str, Any]]] = {
        EXACT: ("GP", {}),
        NEIGHBORS: ("GP", {"neighbors": settings["neighbors"]}),
        SRE: ("SRE", {"basis": sp.basis.Bisquare(resolutions)} if resolutions else {}),
        LATTICE: ("AuxiliaryLattice", {"shape": (side, side)} if side else {}),
        SELECTION: ("SiteSelection", {"tiers": settings["tiers"]}),
    }
    if settings["rows"] > MOST_EXACT_ROWS:
        del models[EXACT]
    return models


def large_data_code(settings: Settings) -> str:
    seed, calls = settings["seed"], ""
    for name, (kind, keywords) in _models(settings).items():
        given = [f"{key}={'sp.basis.' * (key == 'basis')}{keywords[key]!r}" for key in keywords]
        given += ["targets=test"] * (name == SELECTION)
        calls += f'    "{name}": sp.{kind}({", ".join(["*common", *given])}),\n'
    hiding = f"hidden = np.arange(len(table)) < {HELD_OUT}"
    if settings["held_out"] == "gap":
        hiding = (
            'distance = np.hypot(table["x"] - table["x"].median(), '
            f'table["y"] - table["y"].median())\nhidden = distance < distance.quantile({GAP_SHARE})'
        )
    return f"""{IMPORTS}
table = sp.datasets.{settings["data"]}().sample(frac=1, random_state={seed})
table["z"] = table.eval("{RESPONSES[settings["data"]]}")
{hiding}
train, test = table[~hidden][:{settings["rows"]}], table[hidden][:{HELD_OUT}]

common = "z ~ 1", train, ("x", "y")
models = {{
{calls}}}
scores = {{}}
for name, model in models.items():
    fit = model.sample({DRAWS}, warmup={WARMUP}, chains=1, seed={seed})  # short, to be quick
    scores[name] = fit.predict(test).score(test["z"])
    print(name, scores[name].round(3).to_dict())"""
