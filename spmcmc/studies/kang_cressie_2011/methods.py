"""Section 4's ways to predict, with the hyperparameters of appendix A."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.lessons.priors import SOURCES
from spmcmc.runtime.alerts import silenced

NOISE = 0.1
INFLATION = 8  # the paper's δ
PAPER_METHODS = ("FRK", "BGA", "BIW", "BMI")


def results(
    data: pd.DataFrame,
    basis: Any,
    truth: dict[str, Any],
    methods: Sequence[str],
    draws: int,
    rng: np.random.Generator,
) -> Iterator[tuple[str, Any]]:
    """A fit or estimate for each "METHOD/source", where the source supplies K̂ and σ̂ξ²."""

    def model(**priors: Any) -> sp.SRE:
        known = {"coef": 0, "noise_variance": NOISE, **priors}
        return sp.SRE(
            "z ~ 1", data, ["s"] if "s" in data else ["x", "y"], basis=basis, priors=known
        )

    estimates = {"moments": model().estimate("moments")}
    for name in methods:
        method, _, source = name.partition("/")
        if source and source not in estimates:
            how: dict[str, Any] = SOURCES[source]
            estimates[source] = (model(**truth) if source == "truth" else model()).estimate(**how)
        estimate = estimates[source or "moments"]
        if method == "FRK":
            yield name, estimate
            continue
        K = estimate.K
        # The paper fits a fine-scale term even where the true one is zero.
        fine = estimate.fine_variance or estimates["moments"].fine_variance
        priors: dict[str, Any] = {"fine_variance": sp.priors.UniformSD(INFLATION * fine**0.5)}
        if method == "BGA":
            priors["K"] = sp.priors.GivensAngle(K)
        elif method == "BIW":
            priors["K"] = sp.priors.InverseWishart(K)
        elif method == "BMI":
            bound = sp.priors.UniformSD(INFLATION * K.diagonal().mean() ** 0.5)
            priors |= {"K": sp.priors.ScaledIdentity(), "K_variance": bound}
        else:
            priors = {}  # spmcmc's defaults
        with silenced(sp.ConvergenceWarning):
            fit = model(**priors).sample(
                draws, warmup=draws // 5, chains=1, seed=rng, progress=False
            )
        yield name, fit


def errors(result: Any, data: pd.DataFrame) -> pd.Series:
    """Of the predicted process, at every site."""
    return result.predict(kind="mean").table["mean"] - data["process"]


def scores(name: str, result: Any, data: pd.DataFrame, true_K: Any) -> dict[str, float]:
    """The MSPEs of (35), the loss (37), and how far K's extreme eigenvalues are from the truth."""
    squares, gap = errors(result, data) ** 2, data["z"].isna()
    ratios = np.log10(np.linalg.eigvalsh(result.K) / np.linalg.eigvalsh(true_K))
    return {
        f"{name} observed": squares[~gap].mean(),
        f"{name} gap": squares[gap].mean(),
        f"{name} loss": sp.covariance_loss(result.K, true_K),
        f"{name} log10_largest": ratios[-1],
        f"{name} log10_smallest": ratios[0],
    }
