"""Coverage and error of nearest neighbours where they do worst: on dense and noisy data."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

import spmcmc as sp
from benchmarks.common import RANGE, XY
from spmcmc.models.gp.adequacy import too_few_neighbors
from spmcmc.models.gp.neighbors import NeighborSolver

ROWS, TARGETS, REPLICATES = 4000, 200, 100
TRUTH = pd.Series([0, 1, RANGE, 1], ["coef", "variance", "range", "noise_variance"])
EASIER = {  # rows, range and noise variance
    "little noise": (ROWS, RANGE, 0.1),
    "sparse": (500, RANGE, 1),
    "short range, next to no noise": (ROWS, 0.1, 0.01),
}


def coverage(neighbors: int) -> pd.Series:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(ROWS + TARGETS, 2)), columns=XY)
    correlation = sp.Exponential(RANGE).matrix(table.to_numpy())
    root = np.linalg.cholesky(correlation)
    factor = cho_factor(correlation[:ROWS, :ROWS] + np.eye(ROWS))
    kriging = cho_solve(factor, correlation[:ROWS, ROWS:]).T
    rows = []
    for seed in range(REPLICATES):
        field = root @ rng.normal(size=len(table))
        table["z"] = field + rng.normal(size=len(table))
        model = sp.GP("z ~ 1", table[:ROWS], XY, neighbors=neighbors)
        fit = model.sample(300, warmup=150, chains=1, seed=seed, progress=False)
        summary = fit.summary().set_axis(TRUTH.index)
        scores = fit.predict(table[ROWS:], kind="mean", draws=20).score(field[ROWS:])
        exact = np.mean((kriging @ table["z"][:ROWS] - field[ROWS:]) ** 2)
        covered = TRUTH.between(summary["lower"], summary["upper"])
        errors = {"mspe": scores["rmse"] ** 2, "exact_mspe": exact}
        rows.append({**covered, "field": scores["coverage"], **errors})
    return pd.DataFrame(rows).mean()


def warned(
    rows: int, reach: float, noise: float, replicates: int, refit: bool = False
) -> pd.Series:
    """How often 15 neighbours draw the warning, and the coverage before or after heeding it."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(rows, 2)), columns=XY)
    root = np.linalg.cholesky(sp.Exponential(reach).matrix(table.to_numpy()))
    truth = pd.Series([0, 1, reach, noise], TRUTH.index)

    def fitted(neighbors: int, seed: int) -> tuple[Any, Any]:
        model = sp.GP("z ~ 1", table, XY, neighbors=neighbors)
        fit = model.sample(300, warmup=150, chains=1, seed=seed, progress=False)
        return model._predictor.solver, fit

    found = []
    for seed in range(replicates):
        table["z"] = root @ rng.normal(size=rows) + noise**0.5 * rng.normal(size=rows)
        solver, fit = fitted(15, seed)
        draws = np.column_stack([fit.posterior[name].to_numpy().ravel() for name in TRUTH.index])
        advice = re.search(r"neighbors=(\d+)", too_few_neighbors(solver, draws))
        advised = int(advice[1]) if advice else np.nan
        if advice and refit:
            fit = fitted(int(advised), seed)[1]
        summary = fit.summary().set_axis(TRUTH.index)
        covered = truth.between(summary["lower"], summary["upper"])
        found.append({"warned": bool(advice), "advised": advised, **covered})
    return pd.DataFrame(found).mean()


def overconfidence(neighbors: int, replicates: int = 300, step: float = 0.02) -> pd.Series:
    """The estimates' sd by the sandwich formula, over what the likelihood's curvature claims."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(ROWS, 3)), columns=[*XY, "z"])
    covariance = sp.Exponential(RANGE).matrix(table[list(XY)].to_numpy()) + np.eye(ROWS)
    data = (np.linalg.cholesky(covariance) @ rng.normal(size=(ROWS, replicates))).T
    first = sp.GP("z ~ 1", table, XY, neighbors=neighbors)._predictor.solver
    steps = step * np.vstack([np.eye(4), -np.eye(4)])

    def score(y: np.ndarray, offset: np.ndarray) -> np.ndarray:
        moves = offset + steps  # of the intercept, and of the others' logarithms
        rows = np.column_stack([moves[:, 0], TRUTH.to_numpy()[1:] * np.exp(moves[:, 1:])])
        solver = NeighborSolver(dataclasses.replace(first.problem, y=y), neighbors)
        solver.graph = first.graph  # which has found the neighbours already
        ahead, behind = solver.deviance(rows).reshape(2, 4)
        return (behind - ahead) / (4 * step)

    scores = np.array([score(y, np.zeros(4)) for y in data])
    slopes = np.mean([[score(y, offset) for offset in steps] for y in data[:20]], axis=0)
    claimed = np.linalg.inv((slopes[4:] - slopes[:4]) / (2 * step))
    actual = claimed @ np.cov(scores.T) @ claimed
    return pd.Series(np.sqrt(np.diag(actual) / np.diag(claimed)), TRUTH.index)


if __name__ == "__main__":
    print("With 15, coverage of 95% intervals, and the field's error beside exact kriging")
    print(coverage(15).round(3).to_string(), "Actual over claimed sd", sep="\n")
    print(pd.DataFrame({neighbors: overconfidence(neighbors) for neighbors in (15, 30)}).round(2))
    print("The share that draw the warning, the mean advice, and coverage before and after it")
    stages = {"before": False, "after": True}
    print(pd.DataFrame({name: warned(ROWS, RANGE, 1, 40, refit) for name, refit in stages.items()}))
    print("The same for easier data, with the coverage that 15 neighbours give")
    print(pd.DataFrame({name: warned(*case, 20) for name, case in EASIER.items()}).round(2))
