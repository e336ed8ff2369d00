"""Time and peak memory for a million targets."""

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, peak_gigabytes, simulate, timed

if __name__ == "__main__":
    fit = sp.GP("z ~ a", simulate(200, 1, 0.25, 1), XY).sample(seed=1, progress=False)
    targets = pd.DataFrame(np.random.default_rng(0).uniform(size=(10**6, 3)), columns=[*XY, "a"])
    seconds = timed(fit.predict, targets)[1]
    peak = peak_gigabytes()
    print(f"n = 200, a million targets: {seconds:.0f} s; the process peaked at {peak:.2f} GB")
