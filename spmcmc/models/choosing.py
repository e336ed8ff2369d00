"""What is shared by the methods that make many short fits, to compare or to average them."""

from typing import Any

from spmcmc.models.base import F, Model
from spmcmc.results.fit import run_of
from spmcmc.runtime.alerts import silenced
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
