"""The papers' experiments, which `spmcmc study` runs.

Each module or package here is one study. The first line of its docstring describes it, and its
`PARTS` maps a name to a function that takes a `Study`.
"""

from __future__ import annotations

import contextlib
import os
import pkgutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

import spmcmc as sp
from spmcmc.storage.writing import write_csv, write_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
MOST_PRINTED_ROWS = 60


def names() -> list[str]:
    found = [module.name for module in pkgutil.iter_modules(__path__)]
    return sorted(name.replace("_", "-") for name in found if not name.startswith("_"))


def stacked(table: pd.DataFrame, factor: str) -> pd.DataFrame:
    """Make a factor of the methods that shared each trial, from results named "METHOD quantity"."""
    shared = list(table.loc[:, :"replicate"])
    named = [name.rpartition(" ") for name in table.columns[len(shared) :] if " " in name]
    if clashes := {quantity for _, _, quantity in named} & {*shared, factor}:
        raise ValueError(f"{sorted(clashes)} would name both a factor and a result. Rename one.")
    parts = []
    for method in dict.fromkeys(method for method, _, _ in named):
        own = {quantity: table[f"{one} {quantity}"] for one, _, quantity in named if one == method}
        parts.append(table[shared].assign(**own))
        parts[-1].insert(len(shared) - 1, factor, method)
    if not parts:
        raise ValueError(f"Every trial failed. The first: {table['error'].iloc[0]}")
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def wide(means: pd.DataFrame) -> pd.DataFrame:
    """The result of `study_means`, with a column for each quantity and one for its se."""
    columns: dict[str, pd.Series] = {}
    for quantity, own in means.groupby("quantity", sort=False):
        own = own.droplevel("quantity")
        columns |= {quantity: own["mean"], f"{quantity} se": own["se"]}
    return pd.concat(columns, axis=1, sort=False)


@dataclass
class Study:
    """What the user asked for, and the folder that takes the tables and figures."""

    out: Path
    quick: bool = False
    seed: int = 1
    n_jobs: int = -1
    chosen_replicates: int | None = None
    failures: int = field(default=0, init=False)
    _trials: int = field(default=0, init=False)
    _cpu_elsewhere: float = field(default=0.0, init=False)

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def replicates(self, full: int, quick: int = 2) -> int:
        """As `size`, unless the user chose a number."""
        return self.chosen_replicates or self.size(full, quick)

    def trials(
        self,
        name: str,
        trial: Callable[..., Mapping[str, Any]],
        design: Mapping[str, Iterable[Any]],
        replicates: int,
    ) -> pd.DataFrame:
        """`run_study`, resumable. Give sizes to `trial` with `functools.partial`."""
        started = time.process_time()
        table = sp.run_study(
            trial,
            design,
            replicates=replicates,
            seed=self.seed,
            out=self.out / self.size("stored", "stored-quick") / name,
            n_jobs=self.n_jobs,
            retry=True,
            progress=sys.stderr.isatty(),
        )
        self._cpu_elsewhere += table.attrs["cpu_seconds"] - (time.process_time() - started)
        self._trials += len(table)
        self.failures += int(table["error"].notna().sum())
        write_csv(table, self.out / f"{name}-trials.csv")
        return table

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write NAME.csv, and print it if it is short. Named levels of the index are kept."""
        flat = table.reset_index(drop=not any(table.index.names))
        if flat.columns.nlevels > 1:
            flat.columns = [" ".join(map(str, parts)).strip() for parts in flat.columns]
        write_csv(flat, self.out / f"{name}.csv")
        print(f"{name}.csv")
        if len(flat) <= MOST_PRINTED_ROWS:
            print(flat.to_string(index=False, float_format="{:.5g}".format), end="\n\n")

    @contextlib.contextmanager
    def figure(self, name: str, width: float, height: float) -> Iterator[Figure]:
        """Yield a figure of this size in inches, and then write it as NAME.png."""
        from matplotlib.figure import Figure

        from spmcmc.plots.style import style

        with style():
            figure = Figure((width, height), layout="constrained")
            yield figure
            write_figure(figure, self.out / f"{name}.png", dpi=self.size(150, 60))
        print(f"{name}.png")

    def data(self, variable: str, columns: list[str]) -> pd.DataFrame | None:
        """Data that spmcmc cannot ship, from the file that an environment variable names."""
        if not (path := os.environ.get(variable)):
            print(f"{variable} is not set, so those data are left out.")
            return None
        table = sp.read_table(path)
        if missing := [name for name in columns if name not in table]:
            raise ValueError(
                f"{variable} must name a table with {columns}, but it lacks {missing}."
            )
        return table[columns]

    def timed(self, part: Callable[[Study], None]) -> dict[str, float]:
        """Run a part. Its CPU time includes trials in other processes and from earlier runs."""
        self._trials, self._cpu_elsewhere = 0, 0.0
        clock, cpu = time.perf_counter(), time.process_time()
        part(self)
        return {
            "trials": self._trials,
            "seconds": round(time.perf_counter() - clock, 1),
            "cpu_seconds": round(time.process_time() - cpu + self._cpu_elsewhere, 1),
        }
