"""Copy the tutorial notebooks to a folder.

A notebook that is there already is left as it is, so that no work is lost.
"""

import argparse
import os
import shlex
from importlib import resources

from spmcmc.runtime.checks import as_path
from spmcmc.storage.writing import atomically, prepare_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=as_path, metavar="DIR", help="where to put them")


def run(options: argparse.Namespace) -> None:
    files = resources.files("spmcmc.tutorials").iterdir()
    notebooks = {file.name: file for file in files if file.name.endswith(".ipynb")}
    new = sorted(name for name in notebooks if not os.path.lexists(options.folder / name))
    prepare_folder(options.folder, new, "DIR")
    for name in new:
        with atomically(options.folder / name) as scratch:
            scratch.write_bytes(notebooks[name].read_bytes())
    kept = len(notebooks) - len(new)
    print(f"Copied {len(new)} of {len(notebooks)} notebooks to {options.folder}.")
    if kept:
        print("The rest were there already, and are unchanged. Delete one to get it afresh.")
    print(f"To open them: jupyter lab {shlex.quote(str(options.folder))}")
