"""What is floor space worth in different parts of Baltimore?

Usage: python examples/baltimore.py [FOLDER], to write the maps in FOLDER (default: output).
"""

import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import spmcmc as sp

FORMULA, VARYING = "log(price) ~ center(log(sqft))", ["Intercept", "center(log(sqft))"]
GIBBS_DRAWS = 5000


def compare_schemes(homes: pd.DataFrame, fit: sp.Fit) -> pd.DataFrame:
    """Each Gibbs scheme's exact rate beside how well it really mixes."""
    ranges = fit.posterior["range"].median(["chain", "draw"]).to_series()
    model = sp.GP(FORMULA, homes, ("x", "y"), varying=VARYING, priors={"range": ranges})
    comparison = model.convergence_rates()
    table = comparison.table.loc[["cp", "ncp", "asis"]].copy()
    for scheme in table.index:
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
            gibbs = model.sample(GIBBS_DRAWS, scheme=scheme, seed=1, progress=False)
        table.loc[scheme, "seconds"] = time.perf_counter() - started
        for label, size in gibbs.summary("coef")["ess_bulk"].items():
            table.loc[scheme, f"ESS of {label}"] = round(size)
    return table


def main(folder: Path) -> None:
    homes = sp.datasets.baltimore()
    fit = sp.GP(FORMULA, homes, ("x", "y"), varying=VARYING).sample(seed=1)
    print(fit)

    print(f"\nCentred (cp) against non-centred (ncp): 4 chains of {GIBBS_DRAWS:,} draws, with the")
    print("ranges fixed at their posterior medians. A lower rate means faster mixing.")
    print(compare_schemes(homes, fit).to_string(float_format="{:.5g}".format))

    grid = fit.map().to_xarray()
    figure = Figure((11, 7.2), layout="constrained")
    for term, row in zip(VARYING, figure.subfigures(2), strict=True):
        fit.surface(term, grid).plot(row)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "baltimore.png", dpi=130)
    print(f"\nWrote maps of both coefficients to {folder / 'baltimore.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
