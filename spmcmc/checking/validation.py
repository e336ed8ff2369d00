"""Fit each fold, and put its predictions of the held-out rows together."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from spmcmc.checking.folds import Fold
from spmcmc.data.model_data import ModelData
from spmcmc.data.target_rows import places_of, rows_of
from spmcmc.results.densities import held_out
from spmcmc.results.prediction import Prediction, log_densities, summary_of
from spmcmc.results.predictor import Predictor
from spmcmc.results.summaries import Report, Summary, joined
from spmcmc.results.titles import quantity_of
from spmcmc.runtime.alerts import collected, silenced
from spmcmc.runtime.checks import Array
from spmcmc.runtime.progress import Progress, reporter
from spmcmc.runtime.threads import in_threads


class Fitted(Protocol):
    def predict(
        self, new: Any, *, level: float, inverse: Any, exceeds: Any, progress: Any
    ) -> Prediction: ...

    def summary(self) -> pd.DataFrame: ...


# From the rows to fit, those to predict, and a function for `sample` to report its progress to
Refit = Callable[[ModelData, pd.DataFrame, Callable[[int, int], None]], Fitted]


def cross_validated(
    predictor: Predictor,
    table: pd.DataFrame,
    folds: Sequence[Fold],
    refit: Refit,
    report: Report,
    design: str = "",
    progress: Progress = False,
    threads: int | None = None,
) -> tuple[Prediction, float]:
    """Of the table's rows; and the lowest bulk ESS of any fit."""
    data, stop, lock, finished = predictor.data, threading.Event(), threading.Lock(), []
    options: dict[str, Any] = {
        "level": report.level,
        "inverse": report.inverse,
        "exceeds": report.exceeds,
    }
    observed = report.transformed(data.formula.response(table)[:, None])[:, 0]
    sides = predictor.sides(table)

    def carry_on(done: int, total: int) -> None:
        if stop.is_set():  # after Ctrl-C or an error, the other fits must not run on unseen
            raise InterruptedError

    def predicted(fold: Fold) -> tuple[Summary, Array, float]:
        with silenced(UserWarning):  # the model has said it all once
            fit = refit(fold.training, rows := table.iloc[fold.rows], carry_on)
            with lock if not isinstance(report.inverse, np.ufunc | None) else threading.Lock():
                own = fit.predict(rows, progress=carry_on, **options)
                logs = log_densities(own, observed[fold.rows], sides[fold.rows])
        with lock:
            finished.append(fold)
            show(len(finished))
        return summary_of(own), logs, fit.summary()["ess_bulk"].min()

    # It brings in most of SciPy, whose parts can meet half made if two threads import them at once.
    importlib.import_module("arviz_stats.base")
    # pandas and ArviZ swap the warning filters, and in threads may not put the right ones back.
    with reporter(progress, len(folds), "Cross-validating", "fold") as show, collected():
        try:
            summaries, logs, sizes = zip(*in_threads(predicted, folds, threads), strict=True)
        finally:
            stop.set()
    rows = np.concatenate([fold.rows for fold in folds])
    known, order = np.isin(np.arange(len(table)), rows), np.argsort(rows)
    targets = rows_of(data, table).without(~known)
    truth = held_out(predictor, report, table, known, np.concatenate(logs)[order], design)
    quantity = quantity_of(predictor, "response", report.inverse, table)
    whole = Prediction(joined(summaries)[order], targets, quantity, places_of(data, targets), truth)
    return whole, float(np.min(sizes))
