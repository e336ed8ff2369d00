"""The one-dimensional experiment of Kang and Cressie (2011), section 4: five ways to fill a gap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc import covariance_loss
from spmcmc.basis import WWavelet
from spmcmc.components import priors
from spmcmc.components.correlation import Exponential
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.lessons.scene import IMPORTS, Settings
from spmcmc.models.sre.model import SRE
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.checks import Array

SITES = np.arange(1, 257)
BASIS = WWavelet(3, coarsest=8)
DRAWS, WARMUP = 60, 20
SOURCES: dict[str, dict[str, str]] = {
    "moments": {"method": "moments"},
    "em": {"method": "em"},
    "unstructured": {"method": "em", "structure": "unstructured"},
    "truth": {},
}
KRIGING = "Kriging"


@dataclass(frozen=True)
class Attempt:
    """One method's prediction, its K, some draws from its prior, and its mean squared errors."""

    table: pd.DataFrame
    K: Array
    prior_draws: Array
    error_outside: float
    error_inside: float


@dataclass(frozen=True)
class PriorLesson:
    data: pd.DataFrame
    true_K: Array
    attempts: dict[str, Attempt]

    def sentence(self, view: str) -> str:
        if view == "priors":
            return "Each prior's fields should look like the truth, in their size and smoothness."
        if view == "covariances":
            losses = {name: covariance_loss(a.K, self.true_K) for name, a in self.attempts.items()}
            nearest, *_, furthest = sorted(losses, key=losses.__getitem__)
            return f"{nearest} comes nearest to the true K, and {furthest} is furthest from it."
        ranked = sorted(self.attempts.items(), key=lambda item: item[1].error_inside)
        (best, first), (worst, last) = ranked[0], ranked[-1]
        outside = [attempt.error_outside for _, attempt in ranked]
        return (
            f"Mean squared error in the gap runs from {first.error_inside:#.3g} ({best}) to "
            f"{last.error_inside:#.3g} ({worst}), and elsewhere from {min(outside):#.2g} to "
            f"{max(outside):#.2g}. One data set proves little: try other seeds."
        )


def transect(settings: Settings) -> tuple[pd.DataFrame, Array]:
    """One data set, whose response z is missing in the gap, and the K that made it."""
    fine, noise, seed = settings["fine_share"], settings["noise_variance"], settings["seed"]
    true_K = BASIS.calibrate(SITES, Exponential.from_scale(25), variance=1 - fine)
    data = BASIS.simulate(SITES, true_K, fine_variance=fine, noise_variance=noise, seed=seed)
    data["s"] = SITES
    gap = data["s"].between(
        settings["gap_start"], settings["gap_start"] + settings["gap_width"] - 1
    )
    data["z"] = data["observed"].mask(gap)
    if (~gap).sum() < 2 * len(true_K):
        raise ValueError(f"The gap must leave at least {2 * len(true_K)} observations. Narrow it.")
    return data, true_K


def prior_lesson(
    settings: Settings, report: Callable[[float], None], draws: int = DRAWS, warmup: int = WARMUP
) -> PriorLesson:
    fine, noise, seed = settings["fine_share"], settings["noise_variance"], settings["seed"]
    data, true_K = transect(settings)
    gap = data["z"].isna()

    def model(**chosen: Any) -> SRE:
        known = {"coef": 0, "noise_variance": noise, **chosen}
        return SRE("z ~ 1", data, "s", basis=BASIS, priors=known)

    def attempt(result: Any, source: SRE) -> Attempt:
        table = result.predict(kind="mean").table
        squares = (table["mean"] - data["process"]) ** 2
        samples = source.draw_from_prior(draws=3, seed=seed)
        report(len(attempts) / 5 + 0.2)
        return Attempt(table, result.K, samples, squares[~gap].mean(), squares[gap].mean())

    attempts: dict[str, Attempt] = {}
    # The runs are short on purpose, and the panel's page says so.
    with silenced(ConvergenceWarning):
        if settings["source"] == "truth":
            estimate = model(K=true_K, fine_variance=max(fine, 1e-6)).estimate()
        else:
            estimate = model().estimate(**SOURCES[settings["source"]])  # type: ignore[arg-type]
        attempts[KRIGING] = attempt(estimate, model(K=estimate.K))
        candidates = {
            "Block exponential": priors.BlockExponential(),
            "Scaled identity": priors.ScaledIdentity(),
            "Inverse Wishart": priors.InverseWishart(estimate.K),
            "Givens angles": priors.GivensAngle(estimate.K),
        }
        for name, prior in candidates.items():
            bayesian = model(K=prior)
            fit = bayesian.sample(draws, warmup=warmup, chains=1, seed=seed, progress=False)
            attempts[name] = attempt(fit, bayesian)
    return PriorLesson(data, true_K, attempts)


def prior_code(settings: Settings) -> str:
    fine, noise, seed = settings["fine_share"], settings["noise_variance"], settings["seed"]
    last = settings["gap_start"] + settings["gap_width"] - 1
    options = ", ".join(f"{key}={value!r}" for key, value in SOURCES[settings["source"]].items())
    known = f"K=K, fine_variance={max(fine, 1e-6)}" if settings["source"] == "truth" else ""
    return f"""{IMPORTS}
s, basis = np.arange(1, 257), sp.basis.{BASIS!r}
K = basis.calibrate(s, sp.Exponential.from_scale(25), variance=1 - {fine})
data = basis.simulate(s, K, fine_variance={fine}, noise_variance={noise}, seed={seed}).assign(s=s)
gap = data["s"].between({settings["gap_start"]}, {last})
data["z"] = data["observed"].mask(gap)

def model(**priors):
    priors = dict(coef=0, noise_variance={noise}, **priors)
    return sp.SRE("z ~ 1", data, "s", basis=basis, priors=priors)

estimate = model({known}).estimate({options})
results = [estimate] + [
    model(K=prior).sample({DRAWS}, warmup={WARMUP}, chains=1, seed={seed})
    for prior in (
        sp.priors.BlockExponential(), sp.priors.ScaledIdentity(),
        sp.priors.InverseWishart(estimate.K), sp.priors.GivensAngle(estimate.K),
    )
]
means = [result.predict(kind="mean").table["mean"] for result in results]
errors = [((mean - data["process"])[gap] ** 2).mean() for mean in means]
print(errors)"""
