"""How set-up, a sweep and prediction grow with n, and the peak memory."""

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, median_seconds, peak_gigabytes, timed

BASIS = sp.basis.Bisquare(3, coarsest=5)


def measure(n: int) -> None:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(n, 2)), columns=list(XY))
    table["z"] = np.sin(9 * table["x"]) * np.cos(7 * table["y"]) + rng.normal(0, 0.3, n)
    model, set_up = timed(sp.SRE, "z ~ 1", table, XY, basis=BASIS)
    fit = model.sample(50, warmup=50, seed=1, progress=False)
    (chain,) = model._chains([rng], {})
    chain.set_state(fit._run.states[0])
    sweep = median_seconds(lambda: chain.advance(5), 21) / 5
    prediction = timed(fit.predict)[1]
    print(
        f"n = {n:,}, r = {len(model.basis)}: set-up {set_up:.1f} s; sweep {1e3 * sweep:.1f} ms; "
        f"predicting every row {prediction:.1f} s; peak so far {peak_gigabytes():.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    for size in (10**4, 10**5, 10**6):
        measure(size)
