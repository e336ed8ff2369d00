"""Held-out CRPS on classic data sets, beside GPBoost's and PyKrige's.

Set SPMCMC_DATA to a folder of the files that docs/benchmarks.md describes. Rows whose `fold` is 1
are held out. Name files after the command to run only those.
"""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.spatial.distance import pdist

import spmcmc as sp
from benchmarks.common import XY, timed

Normal = tuple[Any, Any]  # means and variances
ANISOTROPIC = {"cov": sp.Exponential().anisotropic()}


@dataclass(frozen=True)
class Work:
    file: str
    response: str
    ours: dict[str, dict[str, Any]]
    covariates: list[str] = field(default_factory=list)

    @property
    def formula(self) -> str:
        return f"{self.response} ~ {' + '.join(self.covariates) or 1}"

    def split(self) -> list[pd.DataFrame]:
        table = pd.read_csv(Path(os.environ["SPMCMC_DATA"]) / f"{self.file}.csv")
        table = table.assign(response=table.eval(self.response)).dropna(subset="response")
        return [table[table["fold"] != 1], table[table["fold"] == 1]]

    def design(self, table: pd.DataFrame) -> Any:
        return np.column_stack([np.ones(len(table)), table[self.covariates]])


IN_TIME = {"time": {"time": "date"}, "time, 15 neighbours": {"time": "date", "neighbors": 15}}
IN_TIME["time, Matern()"] = {"time": "date", "cov": sp.Matern()}
WORKS = [
    Work("sic97", "rainfall", {"isotropic": {}, "anisotropic": ANISOTROPIC}),
    Work("sic2004", "dayx", {"isotropic": {}, "anisotropic": ANISOTROPIC}),
    Work("irish_wind", "sqrt(knots)", IN_TIME),
    Work("ny_ozone", "sqrt(o8hrmax)", IN_TIME, ["cMAXTMP", "WDSP", "RH"]),
]


def crps(normal: Normal, observed: pd.Series) -> float:
    sd = np.sqrt(np.maximum(normal[1], 1e-12))
    z = (observed.to_numpy() - normal[0]) / sd
    return float(
        np.mean(sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5))
    )


def by_gpboost(work: Work, train: pd.DataFrame, test: pd.DataFrame, nu: float) -> Normal:
    """Maximum likelihood, with a range for each axis, or for time and for space."""
    import gpboost

    axes, options = list(XY), {"cov_function": "matern_ard"}
    if "date" in train:
        axes = ["t", *XY]
        options = {"cov_function": "matern_space_time", "gp_approx": "vecchia", "num_neighbors": 30}
    model = gpboost.GPModel(gp_coords=train[axes].to_numpy(float), cov_fct_shape=nu, **options)
    model.fit(y=train["response"].to_numpy(float), X=work.design(train))
    new = {"gp_coords_pred": test[axes].to_numpy(float), "X_pred": work.design(test)}
    result = model.predict(**new, predict_var=True)
    return result["mu"], result["var"]


def by_pykrige(work: Work, train: pd.DataFrame, test: pd.DataFrame) -> Normal:
    """Ordinary kriging of least-squares residuals, day by day with one variogram for all days."""
    from pykrige.ok import OrdinaryKriging

    coefs = np.linalg.lstsq(work.design(train), train["response"])[0]
    train = train.assign(residual=train["response"] - work.design(train) @ coefs)
    days = dict(list(train.groupby(train.get("t", np.zeros(len(train))))))
    options = {"variogram_model": "exponential", "variogram_parameters": pooled_variogram(days)}
    result = np.empty((2, len(test)))
    for day, known in days.items():
        rows = np.asarray(test.get("t", np.zeros(len(test))) == day)
        kriging = OrdinaryKriging(known["x"], known["y"], known["residual"], **options)
        result[:, rows] = kriging.execute("points", test["x"][rows], test["y"][rows])
    return work.design(test) @ coefs + result[0], result[1]


def pooled_variogram(days: dict[Any, pd.DataFrame]) -> dict[str, float]:
    """By weighted least squares, with gstat's weights: pairs over squared distance."""
    distance = np.concatenate([pdist(own[list(XY)]) for own in days.values()])
    half = np.concatenate([pdist(own[["residual"]]) ** 2 / 2 for own in days.values()])
    pairs = pd.DataFrame({"distance": distance, "half": half})[distance < distance.max() / 2]
    bins = pairs.groupby(pd.cut(pairs["distance"], 15), observed=True)
    means, errors = bins.mean(), bins["distance"].mean() / np.sqrt(bins.size())

    def curve(d: Any, sill: float, reach: float, nugget: float) -> Any:
        return nugget + sill * (1 - np.exp(-3 * d / reach))

    start = half.mean(), distance.max() / 3, half.mean() / 10
    best = optimize.curve_fit(curve, *means.T.to_numpy(), start, errors, bounds=(0, np.inf))[0]
    return dict(zip(("psill", "range", "nugget"), best, strict=True))


def by_us(work: Work, train: pd.DataFrame, test: pd.DataFrame, keywords: dict[str, Any]) -> str:
    fit = sp.GP(work.formula, train, XY, **keywords).sample(seed=1, progress=False)
    scores = fit.predict(test).score(test["response"])
    return f"CRPS {scores['crps']:.4g}, coverage {scores['coverage']:.3f}"


def compare(work: Work) -> None:
    train, test = work.split()
    print(f"{work.file}: {work.formula}; {len(train):,} rows fitted, {len(test):,} held out")
    for name, keywords in work.ours.items():
        text, seconds = timed(by_us, work, train, test, keywords)
        print(f"  spmcmc, {name}: {text}, {seconds:.1f} s", flush=True)
    peers = {f"GPBoost, nu = {nu}": (by_gpboost, nu) for nu in (0.5, 1.5)}
    for name, (method, *more) in (peers | {"PyKrige": (by_pykrige,)}).items():
        normal, seconds = timed(method, work, train, test, *more)
        print(f"  {name}: CRPS {crps(normal, test['response']):.4g}, {seconds:.1f} s", flush=True)


def chosen_works() -> list[Work]:
    if "SPMCMC_DATA" not in os.environ:
        print("SPMCMC_DATA is not set, so this is left out.")
        return []
    return [work for work in WORKS if work.file in (sys.argv[1:] or [work.file])]


if __name__ == "__main__":
    for work in chosen_works():
        compare(work)
