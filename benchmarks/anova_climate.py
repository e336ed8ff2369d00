"""The climate example: does it converge by default, and what does the basis leave out?"""

import numpy as np

import spmcmc as sp
from benchmarks.common import timed
from spmcmc.components.basis.base import Basis

SCENARIOS, EARLY, MIDDLE, LATE = {"A1B": 1, "E1": -1}, "2010-2039", "2040-2069", "2070-2099"
CONTRASTS = {
    "A1B − E1": {"scenario": SCENARIOS},
    **{f"A1B − E1 in {p}": {"scenario": SCENARIOS, "period": p} for p in (EARLY, MIDDLE, LATE)},
    "middle − early": {"period": {MIDDLE: 1, EARLY: -1}},
    "late − early": {"period": {LATE: 1, EARLY: -1}},
    "(A1B − E1) × (late − early)": {"scenario": SCENARIOS, "period": {LATE: 1, EARLY: -1}},
}


def build(basis: Basis | None = None) -> sp.SpatialANOVA:
    formula, data = "warming ~ scenario * period", sp.datasets.climate()
    return sp.SpatialANOVA(
        formula, data, ("lon", "lat"), lonlat=True, weights="variance", basis=basis
    )


def report_misfit(fit: sp.Fit) -> None:
    print(fit.model.basis)
    for name, weights in CONTRASTS.items():
        raw, table = fit.raw(weights), fit.contrast(weights).table
        left = np.mean((raw - table["mean"]) ** 2)
        print(
            f"  {name}: {fit.unexplained(weights):.1%} of the sum of squares, "
            f"{left / raw.var(ddof=0):.1%} of the variance over pixels; "
            f"rms {left**0.5:.2f} against a mean sd of {table['sd'].mean():.3f}"
        )


if __name__ == "__main__":
    for seed in range(1, 6):
        fit, seconds = timed(build().sample, seed=seed, progress=False)
        summary = fit.summary()
        print(
            f"Seed {seed}: {seconds:.0f} s; lowest ESS {summary['ess_bulk'].min():,.0f}, "
            f"highest R-hat {summary['r_hat'].max():.4f} of {len(summary)} parameters",
            flush=True,
        )
    report_misfit(fit)
    finer = build(sp.basis.Constant() + sp.basis.Bisquare(3) + sp.basis.Custom("land"))
    report_misfit(finer.sample(200, warmup=50, chains=2, seed=1, progress=False))
