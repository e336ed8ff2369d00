"""What is shared by the methods that make many short fits, to compare or to average them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.inputs.alerts import silenced
from spmcmc.inputs.sites import distinct_sites
from spmcmc.models.base import Model
from spmcmc.progress import Progress

HELD_OUT_SCORES = ("crps", "rmse", "mae", "interval")


def quick_fit(
    model: Any, draws: int, warmup: int | None, seed: Any, progress: Progress = False
) -> Any:
    """One chain is enough for a mean or a prediction, though too little to judge convergence."""
    with silenced(UserWarning):
        fit = model.sample(draws, warmup=warmup, chains=1, seed=seed, progress=progress)
    if fit._run.draws.shape[1] < draws:  # sampling keeps its draws at Ctrl-C, but we must stop
        raise KeyboardInterrupt
    return fit


def spared(model: Model, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The observations to hold out: those `wanted`, less any sites that the fit cannot do without.

    If the rest lack a level, or a covariate or the response is constant in them, then some
    combination of the columns of [X y] is zero there. The site where it is largest goes back.
    """
    data, site = np.column_stack([model._design, model._y]), distinct_sites(model._points)[1]
    basis, held = np.linalg.qr(data / np.linalg.norm(data, axis=0))[0], wanted.copy()
    while held.any():
        _, sizes, axes = np.linalg.svd(np.linalg.qr(basis[~held], mode="r"))
        lost = axes[np.count_nonzero(sizes > 1e-9) :]
        if len(lost) == 0:
            break
        held &= site != site[held][np.linalg.norm(basis[held] @ lost.T, axis=1).argmax()]
    return held
