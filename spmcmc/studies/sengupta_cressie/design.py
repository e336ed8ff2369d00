"""Section 5.1's counts, the ways to fit them, and the trials that users' folders know by code."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import spmcmc as sp
from spmcmc.trials import quiet as warnings


def square(ticks: Any) -> Any:
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)


CELLS = pd.DataFrame(square(np.arange(300) - 149.5), columns=["x", "y"])
BASIS = sp.basis.Bisquare(
    centres=np.vstack([square([-75, 75]), square(np.arange(-120, 121, 60))]),
    widths=[225] * 4 + [90] * 25,
)
TRUTH = {"intercept": 2.0, "slope": 0.0125, "fine_variance": 0.05}
GROUPS = ("with data", "without data")


@functools.cache
def true_K() -> Any:
    """Calibrated to an exponential covariance, on every fifth row and column."""
    sites = square(np.arange(2, 300, 5) - 149.5)
    return BASIS.calibrate(sites, sp.Exponential.from_scale(100), variance=0.95)


def simulate(rng: np.random.Generator, n: int, spare: int = 0) -> pd.DataFrame:
    """Section 5.1: counts in n cells, then `spare` cells with none. The cells never change."""
    table = CELLS.sample(frac=1, random_state=0)[: n + spare]
    field = BASIS.simulate(table, true_K(), fine_variance=TRUTH["fine_variance"], seed=rng)
    hidden = TRUTH["intercept"] + TRUTH["slope"] * table["y"] + field["process"]
    counts = np.where(np.arange(len(table)) < n, rng.poisson(np.exp(hidden)), np.nan)
    return table.assign(hidden=hidden, z=counts)


def model(table: pd.DataFrame, **priors: Any) -> sp.SRE:
    return sp.SRE("z ~ y", table, ("x", "y"), basis=BASIS, family="poisson", priors=priors)


def with_papers_priors(table: pd.DataFrame) -> sp.SRE:
    """Appendix D, which sets them from the truth."""
    seen = table.dropna()
    X = np.column_stack([np.ones(len(seen)), seen["y"]])
    sds = np.sqrt(3 * np.linalg.inv(X.T * seen["z"].to_numpy() @ X).diagonal())
    coef = [sp.priors.Normal(*pair) for pair in zip(TRUTH.values(), sds, strict=False)]
    fine = sp.priors.UniformSD(10 * TRUTH["fine_variance"] ** 0.5)
    angles = sp.priors.GivensAngle(true_K(), inflation=1)  # its (D.8) and (D.9) have no factor
    return model(table, coef=coef, fine_variance=fine, K=angles)


def sample(source: Any, draws: int, seed: Any, chains: int = 1) -> Any:
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        return source.sample(draws, warmup=draws // 3, chains=chains, seed=seed, progress=False)


def densities(axes: Any, samples: dict[str, Any], label: str) -> None:
    for (name, values), line in zip(samples.items(), ("-", "--"), strict=False):
        points = np.linspace(np.min(values), np.max(values), 200)
        axes.plot(points, stats.gaussian_kde(values)(points), line, label=name)
    axes.set(xlabel=label, ylabel="Density")
    axes.legend()


def estimation_trial(rng: np.random.Generator, structure: str, n: int) -> dict[str, float]:
    estimate = model(simulate(rng, n)).estimate(structure=structure)
    found = dict(zip(TRUTH, [*estimate.coef, estimate.fine_variance], strict=True))
    errors = {f"{name}_squared_error": (found[name] - TRUTH[name]) ** 2 for name in TRUTH}
    trace = np.linalg.solve(true_K(), estimate.K).trace()
    return {**found, **errors, "trace": trace, "rounds": len(estimate.log_likelihood) - 1}


def prediction_trial(rng: np.random.Generator, n: int, cells: int, draws: int) -> dict[str, float]:
    """Squared errors in the last `cells` with data, and then in as many without."""
    table = simulate(rng, n, cells)
    targets, errors = table[-2 * cells :], dict[str, float]()
    for name, source in (("spatial", model(table)), ("independent", model(table, K=0))):
        mean = sample(source.estimate(), draws, rng).predict(targets, kind="latent").table["mean"]
        errors |= {f"{name}_{i}": e**2 for i, e in enumerate(mean - targets["hidden"])}
    return errors


def coverage_trial(rng: np.random.Generator, n: int, cells: int, draws: int) -> dict[str, float]:
    table = simulate(rng, n, cells)
    fit, parts = sample(model(table), draws, rng), (table[n - cells : n], table[n:])
    return {
        group: fit.predict(part, kind="latent").score(part["hidden"])["coverage"]
        for group, part in zip(GROUPS, parts, strict=True)
    }
