"""Non-Gaussian data on a square: plug-in against fully Bayesian maps, and centring against counts.

A small version of the experiment in section 5 of Sengupta and Cressie (2013).
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.basis import Bisquare
from spmcmc.components.correlation import Exponential
from spmcmc.components.families import Family
from spmcmc.components.likelihood import find_family
from spmcmc.inference.diagnostics import ConvergenceWarning, ess
from spmcmc.lessons.scene import IMPORTS, Settings
from spmcmc.models.sre.model import SRE
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.checks import Array

SIDE, FINE, DRAWS, WARMUP = 36, 0.1, 300, 100
RACE_COUNTS = (0.3, 1.5, 7.5, 40, 200, 1000)
RACE_SCHEMES = ("cp", "ncp", "asis")
RACE_DRAWS, RACE_WARMUP = 300, 30
BASIS = Bisquare(2, coarsest=2)


# For the exported code: the same draws as each family's own.
DRAWS_IN_CODE = {
    "poisson": "rng.poisson(size * np.exp(truth))",
    "negative_binomial": "rng.poisson(rng.gamma(20, size * np.exp(truth) / 20))",
    "binomial": "rng.binomial(size, 1 / (1 + np.exp(-truth)))",
    "gamma": "rng.gamma(size, np.exp(truth) / size)",
}
SHAPES = {"negative_binomial": {"shape": 20}, "gamma": {"shape": 1}}


@dataclass(frozen=True)
class CountsLesson:
    """Maps are on the link scale, with a value for each cell. `efficiencies` is ESS for each sweep,
    by scheme and then by the mean counts in RACE_COUNTS."""

    truth: Array
    data: Array
    plug_in: pd.DataFrame
    bayes: pd.DataFrame
    efficiencies: dict[str, list[float]]
    mean_count: float
    estimated_fine: float

    @property
    def ratios(self) -> Array:
        first, second = ((t["upper"] - t["lower"]).to_numpy() for t in (self.bayes, self.plug_in))
        return np.asarray(first / second)

    @property
    def sentence(self) -> str:
        plug_in, bayes = (
            ((t["lower"] < self.truth) & (self.truth < t["upper"])).mean()
            for t in (self.plug_in, self.bayes)
        )
        slip = f": they take the fine-scale variance to be {self.estimated_fine:.2f}, not {FINE}"
        slip *= not FINE / 2 < self.estimated_fine < 2 * FINE
        return (
            f"Fully Bayesian 95% intervals are typically {np.median(self.ratios):.2f} times as "
            f"wide as the plug-in ones. They cover the truth in {bayes:.0%} of cells, and the "
            f"plug-in ones in {plug_in:.0%}{slip}."
        )


@functools.cache
def _cells() -> tuple[pd.DataFrame, Array]:
    y, x = np.divmod(np.arange(SIDE**2), SIDE)
    cells = pd.DataFrame({"x": x, "y": y})
    return cells, BASIS.calibrate(cells, Exponential(SIDE), variance=0.5)


def _family_and_size(name: str, count: float) -> tuple[Family, float]:
    family = find_family(name, None)
    assert family is not None
    return family, max(round(2 * count), 1) if family.sized_by == "trials" else count


def _model(name: str, count: float, n: int, seed: int, **known: Any) -> SRE:
    (cells, K), (family, size) = _cells(), _family_and_size(name, count)
    rng, priors = np.random.default_rng(seed), {**SHAPES.get(name, {}), **known}
    truth = BASIS.simulate(cells, K, fine_variance=FINE, seed=rng)["process"].to_numpy()
    seen, sizes = rng.permutation(len(cells)) < n, np.full(len(cells), size)
    z = family.draw(rng, family.mean(truth, sizes), sizes, priors.get("shape", 1))
    data = cells.assign(truth=truth, size=size, z=np.where(seen, z, np.nan))
    options: dict[str, Any] = {"family": name, "priors": priors, family.sized_by: "size"}
    return SRE("z ~ 1", data, ("x", "y"), basis=BASIS, **options)


@functools.lru_cache(maxsize=16)
def _race(family: str, n: int, seed: int) -> dict[str, list[float]]:
    """The median efficiency of the effects, with K and σξ² known."""
    efficiencies: dict[str, list[float]] = {scheme: [] for scheme in RACE_SCHEMES}
    for count in RACE_COUNTS:
        model = _model(family, count, n, seed, K=_cells()[1], fine_variance=FINE)
        for scheme, own in efficiencies.items():
            options: dict[str, Any] = {"chains": 1, "seed": seed, "progress": False}
            fit = model.sample(RACE_DRAWS, warmup=RACE_WARMUP, scheme=scheme, **options)
            own.append(float(np.median(ess(fit.posterior["eta"].to_numpy()))) / RACE_DRAWS)
    return efficiencies


def counts_lesson(settings: Settings) -> CountsLesson:
    family, count, n, seed = (settings[name] for name in ("family", "mean_count", "sites", "seed"))
    model = _model(family, count, n, seed)
    options: dict[str, Any] = {"warmup": WARMUP, "chains": 1, "seed": seed, "progress": False}
    # The runs are short on purpose, and the panel's page says so.
    with silenced(ConvergenceWarning):
        estimate = model.estimate()
        fits = [source.sample(DRAWS, **options) for source in (estimate, model)]
        efficiencies = _race(family, n, seed)
    plug_in, bayes = (fit.predict(kind="latent").table for fit in fits)
    distribution, size = _family_and_size(family, count)
    size += 0.5 * (distribution.sized_by == "exposure")  # as the counts are nudged
    linked = distribution.linked(model.data["z"].to_numpy(), np.array(size))
    maps = model.data["truth"].to_numpy(), linked, plug_in, bayes
    return CountsLesson(*maps, efficiencies, count, estimate.fine_variance)


def counts_code(settings: Settings) -> str:
    family, seed = settings["family"], settings["seed"]
    distribution, size = _family_and_size(family, settings["mean_count"])
    options = f'{distribution.sized_by}="size"'
    options += f", priors={SHAPES[family]}" if family in SHAPES else ""
    return f"""{IMPORTS}import pandas as pd

y, x = np.divmod(np.arange({SIDE}**2), {SIDE})
cells, basis = pd.DataFrame({{"x": x, "y": y}}), sp.basis.Bisquare(2, coarsest=2)
K = basis.calibrate(cells, sp.Exponential({SIDE}), variance=0.5)
rng, size = np.random.default_rng({seed}), {size}
truth = basis.simulate(cells, K, fine_variance={FINE}, seed=rng)["process"]
seen = rng.permutation(len(cells)) < {settings["sites"]}
data = cells.assign(size=size, z=np.where(seen, {DRAWS_IN_CODE[family]}, np.nan))

model = sp.SRE("z ~ 1", data, ("x", "y"), basis=basis, family={family!r}, {options})
plug_in, bayes = (
    source.sample({DRAWS}, warmup={WARMUP}, chains=1, seed={seed}).predict(kind="latent").table
    for source in (model.estimate(), model)
)
ratios = (bayes["upper"] - bayes["lower"]) / (plug_in["upper"] - plug_in["lower"])
print(ratios.median())"""
