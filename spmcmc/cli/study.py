"""Reproduce a paper's experiments, and write their tables and figures to a folder.

  spmcmc study bass-sahu --quick

Finished trials are stored in the folder, so the same command carries on after an
interruption, and a larger --replicates adds to them. Tables and figures are replaced.
"""

import argparse
import importlib
from pathlib import Path

import pandas as pd

from spmcmc import studies
from spmcmc.runtime.blas import serial_blas
from spmcmc.runtime.checks import as_path, one_of, whole_number
from spmcmc.storage.writing import prepare_folder, write_csv

TIMES = "times.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="NAME", help=", ".join(studies.names()))
    add("--quick", action="store_true", help="a few seconds' worth, too small to learn from")
    add("--out", type=as_path, metavar="DIR", help="(default: output/NAME, or output/NAME-quick)")
    add("--replicates", type=int, metavar="N", help="of each simulation (default: the study's own)")
    add("--parts", nargs="+", metavar="PART", help="run only these (default: all)")
    add("--jobs", type=int, metavar="N", help="processes (default: one for each core)")
    add("--seed", type=int, default=1, metavar="N", help="(default: 1)")


def run(options: argparse.Namespace) -> None:
    name = one_of(options.name, studies.names(), "study")
    module = importlib.import_module(f"spmcmc.studies.{name.replace('-', '_')}")
    parts = [one_of(part, module.PARTS, "part") for part in options.parts or module.PARTS]
    for option, least in (("replicates", 1), ("jobs", 1), ("seed", 0)):
        if getattr(options, option) is not None:
            whole_number(getattr(options, option), f"--{option}", least)
    out = options.out or Path("output", name + "-quick" * options.quick)
    prepare_folder(out, [TIMES])
    # Starting workers would take longer than a quick study's trials.
    jobs = options.jobs or (1 if options.quick else -1)
    study = studies.Study(out, options.quick, options.seed, jobs, options.replicates)

    print(str(module.__doc__).splitlines()[0])
    for part in dict.fromkeys(parts):
        print(f"\n== {part}", flush=True)
        with serial_blas():
            spent = study.timed(module.PARTS[part])
        _record({"part": part, **spent}, out / TIMES)
        print("{seconds:,} s, and {cpu_seconds:,} s of CPU time".format(**spent), flush=True)
    print(f"\nThe tables and figures are in {out}")
    if study.failures:
        raise ValueError(
            f"{study.failures:,} trials failed, and the tables leave them out. "
            "The files that end in -trials.csv have their errors."
        )


def _record(row: dict[str, object], path: Path) -> None:
    """Keep the times of the other parts, which may have been run by another command."""
    try:
        rows = [old for old in pd.read_csv(path).to_dict("records") if old["part"] != row["part"]]
    except (FileNotFoundError, KeyError, ValueError):
        rows = []
    write_csv(pd.DataFrame([*rows, row]), path)
