"""What `spmcmc fit --model anova` adds."""

import argparse
import itertools
from typing import Any

import pandas as pd

from spmcmc.models.anova.fit import AnovaFit, layout_of

OUTPUT = "effects.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group(f"--model anova, which also writes {OUTPUT}").add_argument(
        "--group",
        nargs="+",
        action="append",
        metavar=("FACTOR", "LEVEL"),
        help="levels that share a K, such as: season spring autumn. May be repeated",
    )


def groups(given: list[list[str]] | None) -> dict[str, list[list[str]]]:
    result: dict[str, list[list[str]]] = {}
    for factor, *levels in given or []:
        if not levels:
            raise ValueError(f"--group {factor} needs the levels that are to share a K.")
        result.setdefault(factor, []).append(levels)
    return result


def effects(fit: AnovaFit[Any], reporting: dict[str, Any]) -> pd.DataFrame:
    """The grand mean and every effect, at every site."""
    design = layout_of(fit).design
    maps = [fit.mean(**reporting)] + [
        fit.effect(dict(zip(margin, levels, strict=True)), **reporting)
        for margin in design.margins
        for levels in itertools.product(*(design.levels[factor] for factor in margin))
    ]
    table = pd.concat([one.table for one in maps], keys=["grand mean", *design.labels])
    return table.rename_axis(["effect", *fit.model.coords]).reset_index(allow_duplicates=True)
