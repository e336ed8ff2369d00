"""Section 5.2: how near EM comes to the truth."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
from scipy import stats

import spmcmc as sp
from spmcmc.runtime.alerts import silenced
from spmcmc.studies import Study, wide
from spmcmc.studies.sengupta_cressie.design import (
    TRUTH,
    estimation_trial,
    model,
    simulate,
    true_K,
)


def truth_trial(rng: np.random.Generator, coef: str, n: int) -> dict[str, float]:
    """The paper's EM hardly moves β, and ours solves for it, so one level holds it at the truth."""
    held = {"coef": [TRUTH["intercept"], TRUTH["slope"]]} if coef == "held" else {}
    init = {"K": true_K(), "fine_variance": TRUTH["fine_variance"]}
    with silenced(sp.ConvergenceWarning):  # `rounds` shows it
        estimate = model(simulate(rng, n), **held).estimate(structure="unstructured", init=init)
    ratio = np.linalg.solve(true_K(), estimate.K).T
    return _scores(estimate) | {f"H_{i}": entry for i, entry in enumerate(ratio.ravel())}


def _scores(estimate: sp.Estimate) -> dict[str, float]:
    found = dict(zip(TRUTH, [*estimate.coef, estimate.fine_variance], strict=True))
    found |= {f"{name}_squared_error": (found[name] - TRUTH[name]) ** 2 for name in TRUTH}
    found["trace"] = np.linalg.solve(true_K(), estimate.K).trace()
    return found | {"rounds": len(estimate.log_likelihood) - 1}


def estimation(study: Study) -> None:
    """Table 1 and Figure 2."""
    trial = functools.partial(estimation_trial, n=study.size(20_000, 1000))
    design = {"structure": ["unstructured", "block-exponential"]}
    table = study.trials("estimation", trial, design, study.replicates(100))
    study.table("table-1", _table_1(table, "structure"))
    with study.figure("figure-2", 10, 4) as figure:
        for axes, (name, own) in zip(
            figure.subplots(1, 2), table.groupby("structure"), strict=True
        ):
            axes.hist(own["trace"], 15, density=True, color="0.75")
            points = np.linspace(0, 70, 200)
            axes.plot(points, stats.chi2.pdf(points, len(true_K())), label="χ² on 29")
            axes.set(title=f"EM, {name}", xlabel="tr(K̂ K⁻¹)", ylabel="Density")
            axes.legend()


def from_truth(study: Study) -> None:
    """Table 1 with EM started at the truth, as in the paper, and Figure 1."""
    trial = functools.partial(truth_trial, n=study.size(20_000, 500))
    table = study.trials("from-truth", trial, {"coef": ["solved", "held"]}, study.replicates(50))
    entries = table.filter(like="H_")
    study.table("table-1-from-truth", _table_1(table.drop(columns=list(entries)), "coef"))
    r = len(true_K())
    matrices = {"The identity": np.eye(r)} | {
        f"Mean of K̂ K⁻¹, β {name}": own.mean().to_numpy().reshape(r, r)
        for name, own in entries.groupby(table["coef"])
    }
    with study.figure("figure-1", 12, 4) as figure:
        panels = figure.subplots(1, len(matrices))
        for axes, (title, matrix) in zip(panels, matrices.items(), strict=True):
            image = axes.imshow(matrix, cmap="PuOr", vmin=-1.5, vmax=1.5)
            axes.set_title(title)
        figure.colorbar(image, ax=panels, extend="both")


def _table_1(table: pd.DataFrame, factor: str) -> pd.DataFrame:
    means = wide(sp.study_means(table))
    for name in TRUTH:
        rmse = means[f"{name} rmse"] = means.pop(f"{name}_squared_error") ** 0.5
        means[f"{name} rmse se"] = means.pop(f"{name}_squared_error se") / (2 * rmse)
    return means.assign(trace_variance=table.groupby(factor)["trace"].var())
