"""The compiled Gibbs samplers, racing from one start on y = θ + β(s) + ε.

A step for θ sees the effects through just one number: their weighted mean when centred, and their
plain mean when not. In the plane of θ and that number the sampler is a two-variable one, whose
squared posterior correlation is its rate. Both are shown in posterior standard deviations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import arviz_stats.base  # noqa: F401  (ESS needs it: load it now, not in the middle of a race)
import numpy as np
import pandas as pd

from spmcmc._kernels.gp.gibbs import SCHEMES
from spmcmc.components import priors
from spmcmc.components.correlation import Exponential, Independent
from spmcmc.components.rates import convergence_rate, sweeps_needed, verdict
from spmcmc.inference import diagnostics
from spmcmc.inference.sampling import chain_generators
from spmcmc.lessons import scene
from spmcmc.lessons.scene import FEWEST_SWEEPS, Settings
from spmcmc.models.base import sampler_of
from spmcmc.models.gp.model import GP
from spmcmc.runtime.blas import serial_blas
from spmcmc.runtime.checks import Array

START = 3.5  # in posterior standard deviations of θ
LIMIT = 4.6  # of the picture, likewise
TRAIL = 25
LAGS = 30
NAMES = {
    "cp": "the centred sampler",
    "ncp": "the non-centred sampler",
    "asis": "interweaving",
    "pcp": "partial centring",
}


@dataclass(frozen=True)
class Standing:
    """One scheme so far. `trail` has the corners of its latest moves."""

    rate: float
    correlation: float
    trail: Array
    trace: Array
    autocorrelation: Array | None
    ess: float


@dataclass(frozen=True)
class _Plane:
    """(weights · β + slope · θ − mean) / sd, and its posterior correlation with θ."""

    weights: Array
    slope: float
    mean: float
    sd: float
    correlation: float


class Race:
    def __init__(self, settings: Settings):
        self._settings = dict(settings)
        self._cov = Exponential(settings["range"]) if settings["range"] else Independent()
        ratio, count = settings["variance_ratio"], settings["sites"]
        rng = np.random.default_rng(settings["seed"])
        sites = rng.uniform(size=(count, 2))
        with serial_blas():
            effects = ratio * self._cov.matrix(sites)
            y = np.linalg.cholesky(effects + np.eye(count)) @ rng.normal(size=count)
            self._find_posterior(effects, y)

        known = {"variance": ratio, "noise_variance": 1.0}
        vague = {name: priors.InverseGamma(2, value) for name, value in known.items()}
        self._priors = vague if settings["variances"] == "sampled" else known
        table = pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "z": y})
        sampler = sampler_of(GP("z ~ 1", table, ("x", "y"), cov=self._cov, priors=self._priors))
        across, up = settings.get("start", (START, None))
        self._start = round(self._mean + across * self._sd, 6)
        self._coef = sampler.parameters.slot("coef")
        start = {**known, "coef": self._start, "range": settings["range"]}
        self.rates = {s: convergence_rate(sites, self._cov, ratio, s) for s in SCHEMES}
        self.sweeps = 0
        self.draws = {scheme: np.array([self._start]) for scheme in SCHEMES}
        self._chains, self._heights = {}, {}
        for scheme in SCHEMES:
            generators = chain_generators(settings["seed"], 1)
            with serial_blas():
                (chain,) = sampler.chains(generators, {"scheme": scheme})
            chain.start(np.array([start[p.name] for p in sampler.parameters]), 0, lambda: None)
            self._chains[scheme] = chain
            # The first step forgets the effects, so where they start makes no difference.
            self._heights[scheme] = [
                self._planes[scheme].correlation * across if up is None else up
            ]

    def _find_posterior(self, effects: Array, y: Array) -> None:
        ones, inverse = np.ones(len(y)), np.linalg.inv(effects + np.eye(len(y)))
        variance = 1 / inverse.sum()
        self._mean, self._sd = variance * (ones @ inverse @ y), math.sqrt(variance)
        smoother = effects @ inverse  # β | θ ~ N(smoother (y − θ), smoother)

        def plane(weights: Array, slope: float) -> _Plane:
            gain = slope - float(weights @ smoother @ ones)
            mean = weights @ smoother @ y + gain * self._mean
            sd = math.sqrt(weights @ smoother @ weights + gain**2 * variance)
            return _Plane(weights, slope, mean, sd, gain * self._sd / sd)

        weighted, plain = np.linalg.solve(effects, ones), ones / len(y)
        self._planes = {
            "cp": plane(weighted / weighted.sum(), 1),
            "ncp": plane(plain, 0),
            "asis": plane(plain, 0),
            "pcp": plane(plain, float(plain @ smoother @ ones)),
        }

    def advance(self, sweeps: int) -> None:
        watched = min(sweeps, TRAIL + 1)
        with serial_blas():
            for scheme, chain in self._chains.items():
                plane, heights = self._planes[scheme], self._heights[scheme]
                draws = [self.draws[scheme], chain.advance(sweeps - watched)[:, self._coef]]
                for _ in range(watched):
                    draws.append(chain.advance(1)[:, self._coef])
                    value = (
                        plane.weights @ chain.get_state()["effects"][0] + plane.slope * draws[-1][0]
                    )
                    heights.append((value - plane.mean) / plane.sd)
                self.draws[scheme] = np.concatenate(draws)
                del heights[: -TRAIL - 1]
        self.sweeps += sweeps

    def correlation(self, scheme: str) -> float:
        return self._planes[scheme].correlation

    def standing(self, scheme: str) -> Standing:
        trace = (self.draws[scheme] - self._mean) / self._sd
        up = np.array(self._heights[scheme])
        across = trace[-len(up) :]
        if scheme == "pcp":  # θ moves first
            across, up = across.repeat(2)[1:], up.repeat(2)[:-1]
        elif scheme != "asis":  # which changes parameterisation within a sweep, so has no corner
            across, up = across.repeat(2)[:-1], up.repeat(2)[1:]
        enough = self.sweeps >= FEWEST_SWEEPS
        return Standing(
            self.rates[scheme],
            self.correlation(scheme),
            np.column_stack([across, up]),
            trace,
            diagnostics.autocorrelation(trace[1:], min(LAGS, self.sweeps // 2)) if enough else None,
            diagnostics.ess(trace[None, 1:, None]).item() if enough else math.nan,
        )

    def sentence(self, schemes: Sequence[str]) -> str:
        needed = {scheme: sweeps_needed(self.rates[scheme]) for scheme in schemes}
        text = (
            verdict(self.rates["cp"], self.rates["ncp"]) if len(needed) == 2 else _ranking(needed)
        )
        if self._settings["variances"] == "sampled":
            text += " Contours and exact values are for known variances, so now only a guide."
        elif FEWEST_SWEEPS <= self.sweeps < max(needed.values()):
            text += " So short a run flatters the slow chain's autocorrelation and ESS."
        return f"{scene.clock('Sweep', self.sweeps)} {text}"

    def code(self, schemes: Sequence[str]) -> str:
        count, seed, ratio = (self._settings[name] for name in ("sites", "seed", "variance_ratio"))
        chosen = repr(self._priors).replace("InverseGamma", "sp.priors.InverseGamma")
        start = {"coef": float(self._start), "variance": ratio, "noise_variance": 1.0}
        return f"""{scene.IMPORTS}
rng = np.random.default_rng({seed})
sites, cov = rng.uniform(size=({count}, 2)), sp.{self._cov!r}
z = np.linalg.cholesky({ratio} * cov.matrix(sites) + np.eye({count})) @ rng.normal(size={count})
data = {{"x": sites[:, 0], "y": sites[:, 1], "z": z}}
priors = {chosen}
model = sp.GP("z ~ 1", data, ("x", "y"), cov=cov, priors=priors)
start = {start}
options = dict(draws={self.sweeps or 1000}, chains=1, warmup=0, init=start, seed={seed})
fits = {{scheme: model.sample(scheme=scheme, **options) for scheme in {list(schemes)}}}
for scheme, fit in fits.items():
    print(scheme, fit.summary(), sep="\\n")"""


def _ranking(needed: dict[str, float]) -> str:
    fewest, ranked = min(needed.values()), sorted(needed, key=needed.__getitem__)
    winners = [NAMES[scheme] for scheme in ranked if needed[scheme] == fewest]
    rest = [f"{NAMES[s]} needs {needed[s]:,}" for s in ranked if needed[s] > fewest]
    verb = "wins: it forgets its" if len(winners) == 1 else "tie: they forget their"
    text = f"{' and '.join(winners)} {verb} start in {fewest:,} sweep{'s' * (fewest > 1)}."
    return f"{text.capitalize()} {'; '.join(rest).capitalize()}." if rest else text.capitalize()
