"""The transect of 256 sites with a gap of 51: Tables 1 and 2, and Figures 1, 5 and 6."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.lessons.pictures.priors import draw_covariances
from spmcmc.lessons.priors import BASIS, SITES, prior_lesson, transect
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.kang_cressie_2011.methods import NOISE, PAPER_METHODS, results, scores

SETTINGS = {"gap_start": 95, "gap_width": 51, "noise_variance": NOISE}
FINE = [0, 0.05]
TABLE_1 = ("FRK/truth", "BGA/truth", "BIW/truth")
TABLE_2 = (*(f"{method}/moments" for method in PAPER_METHODS), "default")
BY_EM = tuple(f"{m}/{source}" for source in ("em", "unstructured") for m in PAPER_METHODS[:3])


def trial(
    rng: np.random.Generator, fine: float, methods: Sequence[str], draws: Sequence[int]
) -> dict[str, float]:
    data, K = transect({**SETTINGS, "fine_share": fine, "seed": rng})
    found: dict[str, float] = {}
    for count in draws:
        for name, result in results(
            data, BASIS, {"K": K, "fine_variance": fine}, methods, count, rng
        ):
            found |= scores(name if len(draws) == 1 else f"{name}, {count} draws", result, data, K)
    return found


def tables(study: Study) -> None:
    draws, replicates = study.size((300,), (20,)), study.replicates(100, 1)
    sized = functools.partial(trial, methods=TABLE_1 + TABLE_2, draws=draws)
    table = stacked(study.trials("line", sized, {"fine": FINE}, replicates), "method")
    for name, methods in (("table-1", TABLE_1), ("table-2", TABLE_2)):
        own = table[table["method"].isin(methods)]
        study.table(name, wide(sp.study_means(own, ["observed", "gap"])))
    medians = table.drop(columns="replicate").groupby(["fine", "method"], sort=False).median()
    study.table("medians", medians)
    with study.figure("figure-1", 11, 4.4) as figure:
        for axes, fine in zip(figure.subplots(1, 2, sharey=True), FINE, strict=True):
            roots = [
                table["gap"][(table["fine"] == fine) & (table["method"] == name)].dropna() ** 0.25
                for name in TABLE_2
            ]
            axes.boxplot(roots, tick_labels=[*PAPER_METHODS, "Default"])
            axes.set_title(f"Fine-scale share {fine:g}")
        figure.supylabel("Fourth root of MSPE in the gap")

    # A stream does not depend on the trial, so these get the same data sets.
    sized = functools.partial(trial, methods=BY_EM, draws=draws)
    table = stacked(study.trials("line-em", sized, {"fine": FINE[1:]}, replicates), "method")
    study.table("table-2-by-em", wide(sp.study_means(table, ["observed", "gap"])))


def chain_length(study: Study) -> None:
    """Does the paper's longer chain rescue the Givens-angle prior?"""
    draws = study.size((300, 5000), (20, 40))
    sized = functools.partial(trial, methods=("BGA/moments",), draws=draws)
    table = study.trials("chain-length", sized, {"fine": FINE[1:]}, study.replicates(6, 1))
    short, long = (table[f"BGA/moments, {count} draws gap"] for count in draws)
    table = stacked(table.assign(**{"difference gap": long - short}), "method")
    study.table("chain-length", wide(sp.study_means(table, "gap")))


def covariance(study: Study) -> None:
    """Figures 5 and 6, from one data set."""
    settings = {**SETTINGS, "fine_share": FINE[1], "source": "moments", "seed": study.seed}
    lesson = prior_lesson(settings, lambda done: None, *study.size((5000, 1000), (20, 5)))
    with study.figure("figures-5-6", 13, 6) as figure:
        figure.set_layout_engine("none")
        draw_covariances(figure, lesson)


def bases(study: Study) -> None:
    """The paper's g, and exact errors of kriging at the true K, for some choices of wavelets."""
    left_out = {
        "all 32": [],
        "without the 2 finest in mid-gap": [23, 24],
        "without the 2 middling in mid-gap": [11, 12],
        "without the 2 coarsest in mid-gap": [3, 4],
    }
    cov, data = sp.Exponential.from_scale(25), transect({**SETTINGS, "fine_share": 0, "seed": 0})[0]
    gap, rows = data["z"].isna(), {}
    for name, dropped in left_out.items():
        basis = sp.basis.WWavelet(3, coarsest=8, chosen=np.delete(np.arange(32), dropped))
        closest, matrix = basis.calibrate(SITES, cov), basis.evaluate(SITES).toarray()
        g = len(SITES) / np.trace(matrix @ closest @ matrix.T)
        rows[name] = {"g": g}
        for fine in FINE:
            truth = {"K": g * (1 - fine) * closest, "fine_variance": fine}
            ((_, kriging),) = results(data, basis, truth, ["FRK/truth"], 0, np.random.default_rng())
            variances = kriging.predict(kind="mean").table["sd"] ** 2
            rows[name][f"observed {fine:g}"] = variances[~gap].mean()
            rows[name][f"gap {fine:g}"] = variances[gap].mean()
    study.table("bases", pd.DataFrame(rows).T.rename_axis("wavelets"))
