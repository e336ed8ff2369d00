"""The spatial ANOVA against appendix B of Kang and Cressie (2013) in NumPy, at the paper's size.

Both have one thread and the paper's priors, and our chains start from the prior. NumPy's hardly
move K, so they run twice: from the prior, and from the true K, which hides that they do not.
Any of PARTS may be named on the command line.
"""

import sys

import numpy as np

import spmcmc as sp
from benchmarks.anova_appendix_b import AnovaAppendixB
from benchmarks.common import median_seconds, peak_gigabytes, timed
from spmcmc.inference.diagnostics import ess
from spmcmc.models.anova.model import ANOVA_WARMUP
from spmcmc.runtime.checks import one_of
from spmcmc.studies.kang_cressie_2013 import simulated

CHAINS, DRAWS = 2, 400
PARTS = ("prior", "truth", "scaling")


def build(columns: int = 120, rows: int = 98) -> tuple[sp.SpatialANOVA, list[np.ndarray]]:
    """Fields from the model, on 5 + 16 + 64 functions, with the first 21 as one level; each K."""
    table, K = simulated.simulate(np.random.default_rng(1), columns, rows)
    sites = table[: columns * rows]
    bisquares = sp.basis.Bisquare(2).evaluate(sites[["x", "y"]]).toarray()
    matrix = np.column_stack([sites[simulated.EXTRAS].to_numpy(float), bisquares])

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
        groups=simulated.GROUPS,
        priors=priors,
    )
    return model, list(K.values())


def measures(model: sp.SpatialANOVA, draws: np.ndarray) -> dict[str, np.ndarray]:
    """From σε² and the cells' coefficients: the contrasts of the paper's Figures 4 and 5."""
    cells = draws[..., 1:].reshape(*draws.shape[:2], 2, 4, -1)
    models = cells[..., 0, :, :] - cells[..., 1, :, :]
    seasons = (cells[..., 1, :] - cells[..., 3, :]).mean(axis=2)
    contrasts = np.stack([models.mean(axis=2), seasons, models[:, :, 1], models[:, :, 3]], axis=2)
    maps = contrasts @ model._problem.matrix[::59].toarray().T
    return {
        "σε²": draws[..., :1],
        "contrasts' coefficients": contrasts.reshape(*draws.shape[:2], -1),
        "contrasts at 200 pixels": maps.reshape(*draws.shape[:2], -1),
    }


def compare(starts: list[str]) -> None:
    model, truth = build()
    rebuilt, set_up = timed(model._rebuilt)
    fit, seconds = timed(rebuilt.sample, DRAWS, chains=CHAINS, seed=1, threads=1, progress=False)
    map_seconds = timed(fit.contrast, {"model": {"A": 1, "B": -1}})[1]
    print(
        f"Set-up {set_up:.1f} s, sampling {seconds:.1f} s, a map {map_seconds:.1f} s; "
        f"peak memory {peak_gigabytes():.2f} GB"
    )
    cells = model._problem.in_cells @ fit.posterior["effect"].to_numpy()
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
    return np.array([chain.sample(DRAWS, ANOVA_WARMUP) for chain in chains])


def sweep_seconds(model: sp.SpatialANOVA) -> float:
    (chain,) = model._chains([np.random.default_rng(0)], {})
    chain.start(np.ones(len(model._parameters)), 0, lambda: None)
    return median_seconds(lambda: chain.advance(5), 21) / 5


if __name__ == "__main__":
    parts = [one_of(name, PARTS, "part") for name in sys.argv[1:] or PARTS]
    if starts := [part for part in parts if part != "scaling"]:
        compare(starts)
    for columns, rows in ((40, 33), (120, 98), (360, 294)) if "scaling" in parts else ():
        seconds = sweep_seconds(build(columns, rows)[0])
        print(f"n = {columns * rows:,}: {1e3 * seconds:.1f} ms a sweep")
