"""The spatial ANOVA against appendix B of Kang and Cressie (2013) in NumPy, at the paper's size.

Both have one thread and the paper's priors, and our chains start from the prior. NumPy's hardly
move K, so they run twice: from the prior, and from the true K, which hides that they do not.
Any of PARTS may be named on the command line.
"""

import sys

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import spmcmc as sp
from benchmarks.anova_appendix_b import AnovaAppendixB
from benchmarks.common import median_seconds, peak_gigabytes, timed
from spmcmc.diagnostics import ess
from spmcmc.inputs.checks import one_of
from spmcmc.models.anova.model import WARMUP

CHAINS, DRAWS = 2, 400
PARTS = ("prior", "truth", "scaling")
SEASONS = ["spring", "summer", "autumn", "winter"]
EXTRAS = ["elevation", "land", "lakes", "bay", "coast"]
# The variance of each family's fields: models differ little and seasons much, as in the paper.
SIZES = {
    "model": 0.02,
    "season(mild)": 0.1,
    "season(other)": 0.5,
    "model:season(mild)": 0.01,
    "model:season(other)": 0.03,
}


def build(columns: int = 120, rows: int = 98) -> tuple[sp.SpatialANOVA, list[np.ndarray]]:
    """Fields from the model, on 5 + 16 + 64 functions, with the first 21 as one level; each K."""
    rng = np.random.default_rng(1)
    x, y = np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows))
    sites = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    height = gaussian_filter(rng.normal(size=x.shape), columns / 20).ravel()
    height /= height.std()
    extras = [height.clip(0), height > 0, height > 2, height < -2, np.abs(height) < 0.1]
    bisquares = sp.basis.Bisquare(2)
    matrix = np.column_stack([*extras, bisquares.evaluate(sites).toarray()])
    shape = np.eye(85) / 10
    shape[5:, 5:] = bisquares.calibrate(sites[:: len(sites) // 1009], sp.Exponential(0.7))
    K = {name: size * shape for name, size in SIZES.items()}

    def field(name: str) -> np.ndarray:
        return matrix @ (np.linalg.cholesky(K[name]) @ rng.normal(size=85))

    kinds, parts = ["mild", "other"] * 2, []
    by_model, by_season = [field("model") for _ in range(2)], [field(f"season({k})") for k in kinds]
    for i, j in np.ndindex(2, 4):
        v = 0.03 * np.exp(0.5 * height + 0.3 * rng.normal(size=len(sites)))
        z = 2.5 + height / 2 + by_model[i] + by_season[j] + field(f"model:season({kinds[j]})")
        parts.append(sites.assign(model=i, season=SEASONS[j], v=v, z=rng.normal(z, np.sqrt(v))))
    table = pd.concat(parts, ignore_index=True)
    table["season"] = pd.Categorical(table["season"], SEASONS)

    def functions(points: np.ndarray) -> np.ndarray:
        column, row = np.rint(points * [columns - 1, rows - 1]).astype(int).T
        return matrix[row * columns + column]

    priors = {
        "noise_variance": sp.priors.InverseGamma(0.001, 0.001),
        "K": {name: sp.priors.GivensAngle(one) for name, one in K.items()},
    }
    model = sp.SpatialANOVA(
        "z ~ model * season",
        table,
        ("x", "y"),
        basis=sp.basis.Custom(functions, [1] * 21 + [2] * 64),
        weights="v",
        groups={"season": {"mild": ["spring", "autumn"]}},
        priors=priors,
    )
    return model, list(K.values())


def measures(model: sp.SpatialANOVA, draws: np.ndarray) -> dict[str, np.ndarray]:
    """From σε² and the cells' coefficients: the contrasts of the paper's Figures 4 and 5."""
    cells = draws[..., 1:].reshape(*draws.shape[:2], 2, 4, -1)
    models = cells[..., 0, :, :] - cells[..., 1, :, :]
    seasons = (cells[..., 1, :] - cells[..., 3, :]).mean(axis=2)
    contrasts = np.stack([models.mean(axis=2), seasons, models[:, :, 1], models[:, :, 3]], axis=2)
    maps = contrasts @ model._matrix[::59].toarray().T
    return {
        "σε²": draws[..., :1],
        "contrasts' coefficients": contrasts.reshape(*draws.shape[:2], -1),
        "contrasts at 200 pixels": maps.reshape(*draws.shape[:2], -1),
    }


def compare(starts: list[str]) -> None:
    model, truth = build()
    rebuilt, set_up = timed(model._rebuilt)
    fit, seconds = timed(rebuilt.sample, DRAWS, chains=CHAINS, seed=1, threads=1, progress=False)
    map_seconds = timed(fit.contrast, {"model": {0: 1, 1: -1}})[1]
    print(
        f"Set-up {set_up:.1f} s, sampling {seconds:.1f} s, a map {map_seconds:.1f} s; "
        f"peak memory {peak_gigabytes():.2f} GB"
    )
    cells = model._in_cells @ fit.posterior["effect"].to_numpy()
    ours = np.dstack([fit.posterior["noise_variance"], cells.reshape(*cells.shape[:2], -1)])
    for start in starts:
        theirs, their_seconds = timed(baseline, model, truth if start == "truth" else None)
        print(f"NumPy from the {start}: {DRAWS} draws in each chain take {their_seconds:.1f} s")
        others = measures(model, theirs)
        for name, own in measures(model, ours).items():
            sizes = ess(own), ess(others[name])
            gaps = np.abs(own.mean(axis=(0, 1)) - others[name].mean(axis=(0, 1))) / own.std((0, 1))
            print(f"  {name}: means within about {np.median(gaps):.2f} sd")
            for pick in (np.min, np.median):
                ratio = pick(sizes[0]) / (set_up + seconds) / pick(sizes[1]) * their_seconds
                print(
                    f"    {pick.__name__} ESS {pick(sizes[0]):,.0f} against "
                    f"{pick(sizes[1]):,.1f}: {ratio:,.1f}x"
                )


def baseline(model: sp.SpatialANOVA, start: list[np.ndarray] | None) -> np.ndarray:
    chains = (AnovaAppendixB(model, seed, start) for seed in range(CHAINS))
    return np.array([chain.sample(DRAWS, WARMUP) for chain in chains])


def sweep_seconds(model: sp.SpatialANOVA) -> float:
    (chain,) = model._chains([np.random.default_rng(0)])
    chain.start(np.ones(len(model._parameters)), 0, lambda: None)
    return median_seconds(lambda: chain.advance(5), 21) / 5


if __name__ == "__main__":
    parts = [one_of(name, PARTS, "part") for name in sys.argv[1:] or PARTS]
    if starts := [part for part in parts if part != "scaling"]:
        compare(starts)
    for columns, rows in ((40, 33), (120, 98), (360, 294)) if "scaling" in parts else ():
        seconds = sweep_seconds(build(columns, rows)[0])
        print(f"n = {columns * rows:,}: {1e3 * seconds:.1f} ms a sweep")
