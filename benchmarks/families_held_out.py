"""Held-out scores and convergence of default fits to non-Gaussian data, beside GPBoost's scores.

Set SPMCMC_DATA as for `against_peers`. Name works after the command to run only those.
"""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import spmcmc as sp
from benchmarks.common import XY, timed

LATENT_DRAWS = 1000


@dataclass(frozen=True)
class Survey:
    """The default family has a log score, and the rest a CRPS."""

    file: str
    response: str
    terms: list[str]
    folds: tuple[int, ...] = (1,)
    coords: tuple[str, str] = XY
    keywords: dict[str, Any] = field(default_factory=dict)
    group: str | None = None

    def model(self, table: pd.DataFrame) -> sp.GP:
        terms = [*(self.terms or ["1"]), *[f"(1 | {self.group})"] * bool(self.group)]
        keywords: dict[str, Any] = {"family": "binomial"} | self.keywords
        return sp.GP(f"{self.response} ~ {' + '.join(terms)}", table, self.coords, **keywords)

    def trials(self, table: pd.DataFrame) -> Any:
        return table[self.keywords["trials"]].to_numpy() if "trials" in self.keywords else 1

    def design(self, table: pd.DataFrame) -> Any:
        columns = [table.eval(term.removeprefix("I")) for term in self.terms]
        return np.column_stack([np.ones(len(table)), *columns])


NEAR, DEPTH = {"neighbors": 15}, ["log(depth)", "I(log(depth)**2)"]
FIVE, DENSITY = (1, 2, 3, 4, 5), ("pcod", "density", DEPTH, (1,), ("X", "Y"))
HEMLOCK = Survey("mi_tsca", "TSCA", ["MIN", "MAX", "SUP", "WIP", "AET", "DEF"], keywords=NEAR)
SURVEYS = {
    "loaloa": Survey(
        "loaloa",
        "pos",
        ["elevation", "ndvi_max"],
        FIVE,
        ("lon", "lat"),
        {"lonlat": True, "trials": "n"},
    ),
    "gambia": Survey(
        "gambia_children",
        "pos",
        ["age", "netuse", "treated", "green", "phc"],
        FIVE,
        group="village",
    ),
    "pcod": Survey("pcod", "present", DEPTH, coords=("X", "Y"), keywords=NEAR),
    "joker": Survey("sic2004", "joker", [], keywords={"family": "student_t"}),
    "density": Survey(*DENSITY, {"family": "tweedie", "time": "year"} | NEAR),
    "no-field": Survey(*DENSITY, {"family": "tweedie", "varying": []}),
    "hemlock": HEMLOCK,
    "clouds": Survey("modis_cloud", "z", [], keywords=NEAR),
}


def read(name: str) -> pd.DataFrame:
    table = pd.read_csv(Path(os.environ["SPMCMC_DATA"]) / f"{name}.csv")
    if name == "modis_cloud":  # 8,000 pixels to fit, and 2,000 to predict
        return table.sample(10_000, random_state=0).assign(fold=np.arange(10_000) % 5 + 1)
    return table


def log_scores(survey: Survey, test: pd.DataFrame, latent: Any) -> Any:
    """From equally likely hidden values (axis 0) at each row."""
    logs = stats.binom.logpmf(test[survey.response], survey.trials(test), special.expit(latent))
    return np.log(len(latent)) - special.logsumexp(logs, axis=0)


def gpboost_model(survey: Survey, train: pd.DataFrame, method: str, threads: int) -> Any:
    import gpboost

    options: dict[str, Any] = {"likelihood": "bernoulli_logit", "num_parallel_threads": threads}
    if "neighbors" in survey.keywords:
        options |= {"gp_approx": "vecchia", "num_neighbors": 15, "matrix_inversion_method": method}
    if "trials" in survey.keywords:
        options |= {"likelihood": "binomial_logit", "weights": survey.trials(train).astype(float)}
    coords = train[list(survey.coords)].to_numpy(float)
    model = gpboost.GPModel(gp_coords=coords, cov_function="exponential", **options)
    model.fit(
        y=train[survey.response].to_numpy(float) / survey.trials(train), X=survey.design(train)
    )
    return model


def by_gpboost(survey: Survey, train: pd.DataFrame, test: pd.DataFrame) -> Any:
    new = {
        "gp_coords_pred": test[list(survey.coords)].to_numpy(float),
        "X_pred": survey.design(test),
    }
    model = gpboost_model(survey, train, "cholesky", 1)
    result = model.predict(**new, predict_var=True, predict_response=False)
    normals = special.ndtri((np.arange(LATENT_DRAWS)[:, None] + 0.5) / LATENT_DRAWS)
    return log_scores(survey, test, result["mu"] + np.sqrt(result["var"]) * normals)


def report(name: str, survey: Survey) -> None:
    table, is_binomial, rows = read(survey.file), "family" not in survey.keywords, []
    ours, theirs = [], []
    for fold in survey.folds:
        train, test = table[table["fold"] != fold], table[table["fold"] == fold]
        fit, seconds = timed(survey.model(train).sample, seed=1, progress=False)
        rows.append([fit.summary()["ess_bulk"].min(), fit.summary()["r_hat"].max(), seconds])
        if is_binomial:
            latent = fit.simulate(test, LATENT_DRAWS, kind="latent", seed=1)
            ours.append(log_scores(survey, test, latent))
            theirs.append(by_gpboost(survey, train, test))
        else:
            ours.append([fit.predict(test).score(test[survey.response])["crps"]])
    sizes, ratios, times = np.transpose(rows)
    text = f"{'log score' if is_binomial else 'CRPS'} {np.concatenate(ours).mean():.4g}"
    text += f" (GPBoost {np.concatenate(theirs).mean():.4g})" if theirs else ""
    worst = f"ESS {sizes.min():.0f}, R-hat {ratios.max():.3f}, {times.max():.0f} s"
    print(f"{name}: {text}; at worst {worst}", flush=True)


if __name__ == "__main__":
    if "SPMCMC_DATA" not in os.environ:
        print("SPMCMC_DATA is not set, so this is left out.")
    for name in (sys.argv[1:] or SURVEYS) if "SPMCMC_DATA" in os.environ else ():
        report(name, SURVEYS[name])
