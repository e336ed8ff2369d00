"""The options of `spmcmc fit` for the auxiliary lattice and site selection."""

import argparse
from typing import Any

LATTICE = ("shape", "neighborhood", "anisotropic", "margin")
SELECTION = ("tiers", "rate", "batch_size")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("--model lattice, which also takes --anisotropic").add_argument
    add("--shape", type=int, nargs=2, metavar=("ROWS", "COLUMNS"), help="(default: automatic)")
    add("--neighborhood", choices=("fixed", "full"), help="nine nodes to a site (default), or all")
    add("--margin", type=float, metavar="DISTANCE", help="of the lattice beyond the sites")

    title = "--model selection, which also takes --cov, --range, --nu and --power"
    add = parser.add_argument_group(title).add_argument
    add("--tiers", type=int, metavar="N", help="responses for each row to predict (default: 3)")
    add("--rate", type=float, help="about sqrt(RATE * rows) more are selected (default: 1)")
    add("--batch-size", type=int, metavar="N", help="the most rows to predict from one fit")


def keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, so that the defaults are the models' own."""
    values = {name: getattr(options, name) for name in (*LATTICE, *SELECTION)}
    return {name: value for name, value in values.items() if value is not None}
