"""What is shared by the methods that make many short fits, to compare or to average them."""

from typing import Any

import numpy as np

from spmcmc.data.model_data import ModelData
from spmcmc.models.base import F, Model
from spmcmc.results.fit import run_of
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.checks import Mask
from spmcmc.runtime.progress import Progress

HELD_OUT_SCORES = ("crps", "rmse", "mae", "interval")


def quick_fit(
    model: Model[F],
    draws: int,
    warmup: int | None,
    seed: Any,
    progress: Progress = False,
    quiet: type[Warning] = UserWarning,
) -> F:
    """One chain is enough for a mean or a prediction, though too little to judge convergence."""
    with silenced(quiet):
        fit = model.sample(draws, warmup=warmup, chains=1, seed=seed, progress=progress)
    if run_of(fit).draws.shape[1] < draws:  # sampling keeps its draws at Ctrl-C, but we must stop
        raise KeyboardInterrupt
    return fit


def spared(data: ModelData, wanted: Mask) -> Mask:
    """The observations to hold out: those `wanted`, less any sites that the fit cannot do without.

    If the rest lack a level, or a covariate or the response is constant in them, then some
    combination of the columns of [X y] is zero there. The site where it is largest goes back.
    """
    columns, site = np.column_stack([data.covariates, data.y - data.offset]), data.site
    basis, held = np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0], wanted.copy()
    while held.any():
        _, sizes, axes = np.linalg.svd(np.linalg.qr(basis[~held], mode="r"))
        lost = axes[np.count_nonzero(sizes > 1e-9) :]
        if len(lost) == 0:
            break
        held &= site != site[held][np.linalg.norm(basis[held] @ lost.T, axis=1).argmax()]
    return held
