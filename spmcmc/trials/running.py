"""Run a factorial design with replicates, and return a row for each trial.

- A trial that raises has its message in `error` and no results, and the rest go on. One warning at
  the end gives the count and the first traceback. With `out`, each trial's file has its own. To
  debug one, call `run_study` with just its levels and `n_jobs=1`: it gets the same stream.
- User and runtime warnings, such as `ConvergenceWarning`, go in `warning`. Filters set outside the
  trial do not apply, so set them inside it. Python's filters belong to the process, so trials that
  run in threads see each other's until the last one ends.
- If a worker dies, the trials that it held are run again one at a time. One that kills its worker
  even then gets the error `WorkerDied`. With `n_jobs=1` there is no worker to take the blow.
- Returning something other than a dict of single values stops the study at once, unless some trial
  has already succeeded.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import as_path, flag, suggests_keywords, whole_number
from spmcmc.runtime.progress import Progress, reporter
from spmcmc.storage.trials import TrialFolder
from spmcmc.trials.design import Trial, list_trials, read_design
from spmcmc.trials.fingerprint import fingerprint
from spmcmc.trials.outcome import Outcome, perform
from spmcmc.trials.workers import outcomes

_FIELDS = [field.name for field in dataclasses.fields(Outcome)]


@suggests_keywords
def run_study(
    trial: Callable[..., Mapping[str, Any]],
    design: Mapping[str, Iterable[Any]],
    *,
    replicates: int,
    seed: int,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int = -1,
    retry: bool = False,
    progress: Progress = True,
) -> pd.DataFrame:
    """Call `trial(rng, **levels)` for each combination of levels, `replicates` times.

    Parameters
    ----------
    trial : callable
        Returns a dict of numbers. Its `rng` depends only on `seed`, its levels and its replicate
        number.
    design : dict
        Maps each factor to a list of levels, or to a dict that names them.
    replicates : int
        The trials for each combination.
    seed : int
        The same seed gives the same table on any number of processes.
    out : path, optional
        A folder that stores each trial as it finishes. The same call carries on from there.
    n_jobs : int
        Processes, of one thread each; -1 is one for each core. A cluster does the work instead
        inside ``joblib.parallel_config(backend="dask")``.
    retry : bool
        Run again the trials in `out` that failed.
    progress : bool or callable
        Show a bar, or call this with the trials done and the trials in all.

    Returns
    -------
    pandas.DataFrame
        The factors, `replicate`, the results, and each trial's `error` and `warning`.

    Examples
    --------
    >>> def trial(rng, n):
    ...     return {"miss": abs(rng.normal(size=n).mean())}
    >>> design = {"n": [10, 1000]}
    >>> table = sp.run_study(trial, design, replicates=200, seed=1, n_jobs=1, progress=False)
    >>> len(table)
    400
    """
    factors = read_design(design)
    _check_trial(trial, list(factors))
    trials = list_trials(factors, whole_number(replicates, "replicates"))
    seed, retry = whole_number(seed, "seed", least=0), flag(retry, "retry")
    if (n_jobs := whole_number(n_jobs, "n_jobs", least=-1024)) == 0:
        raise ValueError("n_jobs must be a number of processes, or -1 for one on each core, not 0.")
    folder, done = None, {}
    if out is not None:
        folder = TrialFolder(as_path(out), seed, factors, fingerprint(trial, factors))
        done = _stored(folder, trials, retry)

    # Replicate by replicate, so that a study cut short is still balanced.
    waiting = sorted((one for one in trials if one.name not in done), key=lambda t: t.replicate)
    by_name = {one.name: one for one in waiting}
    finishing = outcomes(functools.partial(perform, trial, seed), waiting, n_jobs)
    try:
        with (
            reporter(progress, len(trials), "Trials", "trial") as report,
            contextlib.closing(finishing),
        ):
            report(len(done))
            for name, outcome in finishing:
                if outcome.malformed and all(earlier.error for earlier in done.values()):
                    raise _mistake(outcome)  # now, and not after every trial has made it
                if folder:
                    folder.write(name, {"trial": by_name[name].labels, **vars(outcome)})
                done[name] = outcome
                report(len(done))
    except KeyboardInterrupt:
        if folder or not done:
            raise
        warn(
            f"Interrupted after {len(done):,} of {len(trials):,} trials, which the table holds. "
            "With out=, a study can carry on from where it stopped."
        )
    finished = [(one, done[one.name]) for one in trials if one.name in done]
    _warn_of_trouble(finished)
    return _table(finished)


def _check_trial(trial: Any, factors: list[str]) -> None:
    if not callable(trial):
        raise TypeError(f"trial must be a function, not {type(trial).__name__}.")
    try:
        inspect.signature(trial).bind(None, **dict.fromkeys(factors))
    except ValueError:  # a compiled function may have no signature
        pass
    except TypeError as error:
        raise TypeError(
            f"trial must take a generator and the factors, as trial({', '.join(['rng', *factors])})"
            f" would: {error}."
        ) from None


def _stored(folder: TrialFolder, trials: Sequence[Trial], retry: bool) -> dict[str, Outcome]:
    done = {}
    for trial in trials:
        record = folder.read(trial.name, _FIELDS)
        if record and not (retry and record["error"]):
            done[trial.name] = Outcome(**record)
    return done


def _mistake(outcome: Outcome) -> Exception:
    kind, message = str(outcome.error).split(": ", 1)
    return ValueError(message) if kind == "ValueError" else TypeError(message)


def _warn_of_trouble(finished: Sequence[tuple[Trial, Outcome]]) -> None:
    for column, verb in (("error", "failed"), ("warning", "gave warnings")):
        troubled = [pair for pair in finished if getattr(pair[1], column)]
        if troubled:
            trial, outcome = troubled[0]
            where = ", ".join(f"{factor}={label!r}" for factor, label in trial.labels.items())
            frames = outcome.traceback if column == "error" else ""
            warn(
                f"{len(troubled):,} of {len(finished):,} trials {verb}: see the column {column!r}. "
                f"The first, at {where}:\n{frames}{getattr(outcome, column)}"
            )


def _table(finished: Sequence[tuple[Trial, Outcome]]) -> pd.DataFrame:
    table = pd.DataFrame([{**trial.labels, **outcome.results} for trial, outcome in finished])
    for column in ("error", "warning"):
        table[column] = pd.array([getattr(outcome, column) for _, outcome in finished], "string")
    # Not a column, so that two runs give equal tables.
    table.attrs["cpu_seconds"] = sum(outcome.cpu_seconds for _, outcome in finished)
    return table
