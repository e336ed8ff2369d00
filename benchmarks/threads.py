"""Four chains on two threads against one. The draws are the same, so time is all that differs."""

import numpy as np

import spmcmc as sp
from benchmarks.common import SEEDS, XY, simulate, timed

if __name__ == "__main__":
    for n, processes in ((200, 2), (500, 1)):
        table, ratios = simulate(n, processes, 0.25, 1), []
        model = sp.GP("z ~ a", table, XY, varying=["Intercept", "a"][:processes])
        model.sample(10, warmup=10, progress=False)
        for seed in SEEDS:
            one, two = (
                timed(model.sample, seed=seed, threads=k, progress=False)[1] for k in (1, 2)
            )
            ratios.append(one / two)
            print(f"  seed {seed}: {one:.2f} s on one thread, {two:.2f} s on two")
        print(f"n = {n}, {processes} varying: median speed-up {np.median(ratios):.2f}x")
