"""How quick and how accurate a default prediction is.

Name `pykrige`, `million` or `accuracy` to run only that. Set SPMCMC_RELEASED to a built checkout of
an earlier release, and `million` times that too.
"""

import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import SEEDS, XY, simulate, timed

# It runs under either release, so it uses only what both have. Its peak memory is Linux's.
ONE_RUN = """
import sys, time, numpy as np, pandas as pd, spmcmc as sp
name, path, count = sys.argv[1:]
table, keywords = pd.read_csv(path), {"neighbors": 15} if name == "neighbors" else {}
fit = (sp.SRE if name == "SRE" else sp.GP)("z ~ a", table, ("x", "y"), **keywords)
fit = fit.sample(seed=1, progress=False)
new = pd.DataFrame(np.random.default_rng(0).uniform(size=(int(count), 3)), columns=["x", "y", "a"])
started = time.perf_counter()
fit.predict(new)
seconds = time.perf_counter() - started
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(seconds, int(peak.split()[1]) * 1024e-9)
"""
SIZES = {"exact": 200, "neighbors": 2000, "SRE": 2000}
RELEASED_TARGETS = 40_000  # its time is in proportion, and a million would take many minutes


def targets(count: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(0).uniform(size=(count, 3)), columns=[*XY, "a"])


def pykrige() -> None:
    """Each prediction is a fit's first, so it includes the choice of parameter values."""
    from pykrige.ok import OrdinaryKriging

    new = targets(100_000)

    def krige(table: pd.DataFrame) -> None:
        kriging = OrdinaryKriging(table["x"], table["y"], table["z"], "exponential")
        kriging.execute("points", new["x"].to_numpy(), new["y"].to_numpy())

    for seed in SEEDS:
        table = simulate(150, 1, 0.25, seed)
        model, peer = sp.GP("z ~ 1", table, XY), min(timed(krige, table)[1] for _ in range(2))
        fits = (model.sample(seed=seed, progress=False) for _ in range(2))
        ours = [
            timed(f.predict, new, inverse=i)[1] for f, i in zip(fits, (None, np.exp), strict=True)
        ]
        print(f"PyKrige {peer:.2f} s; spmcmc {ours[0]:.2f} s, and {ours[1]:.2f} s with np.exp")


def million() -> None:
    def run(name: str, path: str, count: int, folder: str) -> list[float]:
        command = [sys.executable, "-W", "ignore", "-c", ONE_RUN, name, path, str(count)]
        own = {"cwd": folder, "env": os.environ | {"PYTHONPATH": folder}}
        return list(
            map(
                float,
                subprocess.run(command, capture_output=True, check=True, **own).stdout.split(),
            )
        )

    with tempfile.TemporaryDirectory() as folder:
        for name, size in SIZES.items():
            simulate(size, 1, 0.25, 1).to_csv(path := f"{folder}/data.csv", index=False)
            seconds, peak = run(name, path, 10**6, os.getcwd())
            text = f"{name}, {size:,} sites: {seconds:.1f} s, within {peak:.2f} GB"
            if released := os.environ.get("SPMCMC_RELEASED"):
                then = run(name, path, RELEASED_TARGETS, released)[0] * 10**6 / RELEASED_TARGETS
                text += (
                    f"; the release would take {then:.0f} s, or {then / seconds:.0f} times as long"
                )
            print(text, flush=True)


def accuracy() -> None:
    """The worst error at 300 targets, in sds, against mixing over all the draws."""
    homes, counties = sp.datasets.baltimore(), sp.datasets.north_carolina()
    table, large, price = (
        simulate(150, 1, 0.25, 4),
        simulate(1000, 1, 0.25, 4),
        "log(price) ~ log(sqft)",
    )
    counts = {"family": "poisson", "exposure": "births"}
    models = {
        "150 simulated sites": sp.GP("z ~ a", table, XY),
        "30 simulated sites": sp.GP("z ~ a", table[:30], XY),
        "learnt direction and smoothness": sp.GP("z ~ a", table, XY, cov=sp.Matern().anisotropic()),
        "Baltimore": sp.GP(price, homes, XY),
        "Baltimore, with groups": sp.GP(f"{price} + (1 | nroom)", homes, XY),
        "15 neighbours": sp.GP("z ~ a", large, XY, neighbors=15),
        "SRE": sp.SRE("z ~ a", large, XY),
        "Poisson GP": sp.GP("deaths ~ 1", counties, **counts),
        "Poisson SRE": sp.SRE("deaths ~ 1", counties, **counts),
        "auxiliary lattice": sp.AuxiliaryLattice("z ~ a", table, XY),
    }
    for name, model in models.items():
        fit, worst = model.sample(seed=1, progress=False), []
        new = fit.map(draws=1).table.sample(300, random_state=0).index.to_frame(index=False)
        rows = pd.DataFrame(model.data).sample(300, replace=True, random_state=0)
        new = new.join(
            rows.drop(columns=[*model.coords, "geometry"], errors="ignore").set_axis(new.index)
        )
        for kind in ("latent", "mean") if "Poisson" in name else ("mean", "response"):
            every = fit.predict(new, kind=kind, draws=10**6, progress=False).table
            errors = (fit.predict(new, kind=kind, progress=False).table - every).abs()
            worst.append(errors.div(every["sd"], axis=0).max())
        mean, sd, *limits = np.max(worst, axis=0)
        print(f"{name}: mean {mean:.3f}, sd {sd:.3f}, limits {max(limits):.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.DataWarning)
    for part in sys.argv[1:] or ("pykrige", "million", "accuracy"):
        {"pykrige": pykrige, "million": million, "accuracy": accuracy}[part]()
