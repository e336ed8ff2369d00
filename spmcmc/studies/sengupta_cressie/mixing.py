"""Section 5.4: how soon the chains agree, and at what cost."""

from __future__ import annotations

import functools
import time

import numpy as np
import pandas as pd

from spmcmc.inference import diagnostics
from spmcmc.studies import Study
from spmcmc.studies.sengupta_cressie.design import (
    model,
    sample,
    simulate,
    with_papers_priors,
)


def mixing_trial(rng: np.random.Generator, n: int, draws: int) -> dict[str, float]:
    table, started = simulate(rng, n), time.process_time()
    estimate = model(table).estimate(structure="unstructured")
    results = {"em_seconds": time.process_time() - started}
    for name, source in (("plug_in", estimate), ("bayes", with_papers_priors(table))):
        started = time.process_time()
        fit = sample(source, draws, rng, chains=5)
        results[f"{name}_seconds_a_chain"] = (time.process_time() - started) / 5
        results |= {f"{name}_mpsrf": fit.mpsrf("eta"), f"{name}_psrf": fit.psrf("eta").max()}
    return results


def mixing(study: Study) -> None:
    """Tables 2 and 3, and Figure 4."""
    sizes = study.size([5000, 10_000, 15_000, 20_000, 35_000, 50_000], [500])
    trial = functools.partial(mixing_trial, draws=study.size(600, 40))
    table = study.trials("agreement", trial, {"n": sizes}, study.replicates(1, 1))
    study.table(
        "tables-2-3",
        table.drop(columns=["replicate", "error"]).groupby("n").mean(numeric_only=True),
    )

    _draw_agreement(study, simulate(np.random.default_rng(study.seed), sizes[0]))


def _draw_agreement(study: Study, table: pd.DataFrame) -> None:
    sources = {
        "Plug-in": model(table).estimate(structure="unstructured"),
        "Fully Bayesian": with_papers_priors(table),
    }
    lengths = np.geomspace(30, study.size(2000, 40), 20).astype(int)
    with study.figure("figure-4", 10, 4) as figure:
        for axes, (title, source) in zip(
            figure.subplots(1, 2, sharey=True), sources.items(), strict=True
        ):
            eta = sample(source, int(lengths[-1]), study.seed, chains=5).posterior["eta"].to_numpy()
            axes.plot(lengths, [diagnostics.mpsrf(eta[:, :k]) for k in lengths], label="MPSRF")
            largest = [diagnostics.psrf(eta[:, :k]).max() for k in lengths]
            axes.plot(lengths, largest, "--", label="Largest PSRF")
            axes.set(title=title, xscale="log", xlabel="Draws of η in each chain")
            axes.legend()
