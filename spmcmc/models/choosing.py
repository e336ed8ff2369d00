"""What is shared by the methods that make many short fits, to compare or to average them."""

from __future__ import annotations

from typing import Any

from spmcmc.inputs.alerts import silenced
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
