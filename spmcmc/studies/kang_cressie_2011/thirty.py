"""A guess at the paper's 30 wavelets: 2 + 4 + 8 + 16, perhaps with norms that grow by level."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.lessons.priors import SITES
from spmcmc.runtime.checks import Array
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.kang_cressie_2011.blockwise import blockwise_means
from spmcmc.studies.kang_cressie_2011.line import FINE, TABLE_2
from spmcmc.studies.kang_cressie_2011.methods import NOISE, results, scores

LEVELS = np.repeat([1, 2, 3, 4], [2, 4, 8, 16])
IN_GAP = (SITES >= 95) & (SITES <= 145)
METHODS = ("FRK/truth", *TABLE_2)
STARTS, STEPS = ("zero angles", "the estimate"), {"tiny steps": 0.01, "tuned steps": None}


def wavelets(growth: float) -> Array:
    whole = sp.basis.WWavelet(5, coarsest=2).evaluate(SITES).toarray()
    return np.asarray(np.delete(whole, [2, 3], axis=1) * growth ** (LEVELS - 1))


def transect(
    rng: np.random.Generator, growth: float, fine: float
) -> tuple[pd.DataFrame, Any, Array]:
    """A data set, its basis and the true K."""
    matrix = wavelets(growth)
    centres = SITES @ matrix**2 / (matrix**2).sum(axis=0)
    basis = sp.basis.Custom(lambda s: matrix[s[:, 0].astype(int) - 1], LEVELS, centres)
    K = basis.calibrate(SITES, sp.Exponential.from_scale(25), variance=1 - fine)
    data = basis.simulate(SITES, K, fine_variance=fine, noise_variance=NOISE, seed=rng)
    return data.assign(s=SITES, z=data["observed"].mask(IN_GAP)), basis, K


def trial(rng: np.random.Generator, growth: float, fine: float, draws: int) -> dict[str, float]:
    (data, basis, K), found = transect(rng, growth, fine), dict[str, float]()
    for name, result in results(data, basis, {"K": K, "fine_variance": fine}, METHODS, draws, rng):
        found |= scores(name, result, data, K)
        if name == "FRK/truth":
            found["exact gap"] = (result.predict(kind="mean").table["sd"][IN_GAP] ** 2).mean()
    return found


def tables(study: Study) -> None:
    """Table 2 with each basis."""
    sized = functools.partial(trial, draws=study.size(300, 10))
    design: dict[str, Any] = {"growth": [1, 2], "fine": study.size(FINE, FINE[1:])}
    table = stacked(study.trials("thirty", sized, design, study.replicates(100, 1)), "method")
    study.table("thirty", wide(sp.study_means(table, ["observed", "gap"])))


def own_sampler_trial(rng: np.random.Generator, count: int, sweeps: int) -> dict[str, float]:
    """Errors in the gap, for `count` data sets at once, since NumPy is slow on one."""
    made = [transect(rng, 2, FINE[1]) for _ in range(count)]
    known = {"coef": 0, "noise_variance": NOISE}
    estimates = [
        sp.SRE("z ~ 1", data, "s", basis=basis, priors=known).estimate("moments")
        for data, basis, _ in made
    ]
    truth = np.array([data["process"][IN_GAP] for data, _, _ in made])
    found = {"kriging": np.array([one.predict(kind="mean").table["mean"] for one in estimates])}
    for start in STARTS:
        for name, step in STEPS.items():
            is_zero = start == STARTS[0]
            eta = blockwise_means(rng, estimates, sweeps, from_zero=is_zero, step=step)
            found[f"from {start}, {name}"] = eta @ wavelets(2).T
    return {
        f"{name} {i}": error
        for name, means in found.items()
        for i, error in enumerate(((means[:, IN_GAP] - truth) ** 2).mean(axis=1))
    }


def own_sampler(study: Study) -> None:
    """The Givens-angle prior by appendix B's sampler, with the basis whose norms double."""
    count, sweeps = study.size((25, 5000), (2, 5))
    sized = functools.partial(own_sampler_trial, count=count, sweeps=sweeps)
    table = stacked(study.trials("appendix-b", sized, {}, study.replicates(2, 1)), "method")
    errors = (
        table.set_index("method")[[*map(str, range(count))]].stack().groupby("method", sort=False)
    )
    study.table("appendix-b", errors.agg(["mean", "sem", "median"]))
