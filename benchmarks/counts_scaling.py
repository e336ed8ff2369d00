"""Poisson counts: effective draws for each sweep, and how time and memory grow with n."""

import tracemalloc

import numpy as np
import pandas as pd

from benchmarks.common import XY, median_seconds, peak_gigabytes, smallest_ess, timed
from spmcmc.studies import sengupta_cressie as paper


def efficiency() -> None:
    table = paper.simulate(np.random.default_rng(1), 20_000)
    models = {"default priors": paper.model, "the paper's priors": paper.with_papers_priors}
    for title, build in models.items():
        fit, seconds = timed(build(table).sample, chains=1, seed=1, progress=False)
        size = smallest_ess(fit.posterior[["coef", "eta", "fine_variance"]])
        print(f"n = 20,000, {title}: {size / 1000:.2f} a sweep; {seconds:.1f} s for 1,000 draws")


def measure(n: int) -> None:
    """The paper's field, at scattered sites because its grid has only 90,000 cells."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(-150, 150, (n, 2)), columns=list(XY))
    field = paper.BASIS.simulate(table, paper.true_K(), fine_variance=0.05, seed=1)["process"]
    table["z"] = rng.poisson(np.exp(2 + 0.0125 * table["y"] + field))
    tracemalloc.start()
    model = paper.model(table)
    fit = model.sample(5, warmup=60, chains=1, seed=1, progress=False)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (chain,) = model._chains([rng], {"scheme": "asis"})
    chain.set_state(fit._run.states[0])
    sweep = median_seconds(lambda: chain.advance(3), 9) / 3
    print(
        f"n = {n:,}: set-up {timed(paper.model, table)[1]:.2f} s; EM {timed(model.estimate)[1]:.2f}"
        f" s; sweep {1e3 * sweep:.1f} ms; {memory / 1e6:.0f} MB allocated for one chain; "
        f"process peak so far {peak_gigabytes():.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    efficiency()
    for size in (5000, 50_000, 500_000):
        measure(size)
