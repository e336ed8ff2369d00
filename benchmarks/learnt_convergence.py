"""How many of ten seeds converge by default, on the data sets of `against_peers`."""

import spmcmc as sp
from benchmarks.against_peers import chosen_works
from benchmarks.common import XY

if __name__ == "__main__":
    for work in chosen_works():
        keywords = work.ours.get("anisotropic") or work.ours["time"]
        model = sp.GP(work.formula, work.split()[0], XY, **keywords)
        summaries = [model.sample(seed=seed, progress=False).summary() for seed in range(1, 11)]
        sizes, ratios = (
            [s["ess_bulk"].min() for s in summaries],
            [s["r_hat"].max() for s in summaries],
        )
        good = sum(size > 400 and ratio < 1.01 for size, ratio in zip(sizes, ratios, strict=True))
        print(
            f"{work.file}: {good} of 10; ESS from {min(sizes):.0f}, R-hat to {max(ratios):.4f}",
            flush=True,
        )
