"""Section 3 of Bass and Sahu (2016): how each feature of a model moves the rates."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spmcmc._kernels.gp.gibbs import SCHEMES
from spmcmc.components.correlation import Correlation
from spmcmc.components.rates import rates_over, sweeps_needed, verdict
from spmcmc.data.formulas.formula import require_independent
from spmcmc.lessons import scene
from spmcmc.lessons.scene import Settings
from spmcmc.runtime.blas import serial
from spmcmc.runtime.checks import Array

SOURCE = (0.9, 0.1)  # the covariate decays with distance from here
MOST_UNKNOWNS = 100  # for the blockings whose cost grows fastest
HIGHEST_RHO = 0.99


@dataclass(frozen=True)
class Curves:
    """`rates` has a row for each scheme and a column for each of `values`."""

    values: Array
    rates: Array
    current: float


@dataclass(frozen=True)
class RateLesson:
    sites: Array
    covariate: Array | None
    cov: Correlation
    rates: dict[str, float]
    strength: str  # "range" or "rho"
    by_strength: Curves
    by_ratio: Curves
    sentence: str


@serial  # once, since each change of the setting costs about as much as a rate
def rate_lesson(settings: Settings) -> RateLesson:
    sites, design = _sites_and_design(settings)
    cov, ratio = scene.correlation(settings), settings["variance_ratio"]
    notes: list[str] = []
    rates = _rates(settings, [cov], np.array([ratio]), notes)[:, 0, 0]
    by_scheme = dict(zip(SCHEMES, rates.tolist(), strict=True))
    asis, pcp = (sweeps_needed(by_scheme[scheme]) for scheme in ("asis", "pcp"))
    sentence = f"{verdict(*rates[:2])} Interweaving needs {asis:,}, and partial centring {pcp:,}."
    if notes:
        sentence += (
            " The correlation matrix is numerically singular: the true centred rate is higher."
        )

    def curves(name: str) -> Curves:
        # A curve does not depend on its own setting, so dragging that slider finds it cached.
        values, curve = _curve(name, tuple({**settings, name: None}.items()))
        at = np.searchsorted(values, settings[name])
        through = np.insert(values, at, settings[name]), np.insert(curve, at, rates, axis=1)
        return Curves(*through, settings[name])

    strength = "rho" if settings["family"] == "equicorrelated" else "range"
    covariate = None if settings["varying"] == "intercept" else design[:, -1]
    both = curves(strength), curves("variance_ratio")
    return RateLesson(sites, covariate, cov, by_scheme, strength, *both, sentence)


def rate_code(settings: Settings) -> str:
    lines = [
        scene.IMPORTS,
        scene.sites_code(settings["sites"], settings["layout"], settings["seed"]),
        *(f"sites[{index}] = {x}, {y}" for index, x, y in settings.get("moved", ())),
        f"cov = sp.{scene.correlation(settings)!r}",
    ]
    options = f"blocks={settings['blocks']!r}"
    if settings["prior_precision"]:
        options += f", prior_ratio={1 / settings['prior_precision']:g}"
    if settings["varying"] != "intercept":
        lines += [
            f"x = 0.05 ** (np.linalg.norm(sites - {SOURCE}, axis=1) * np.sqrt(2))",
            f"x = {settings['covariate_scale']:g} * (x - x.mean()) / x.std(ddof=1)",
        ]
        options += ", X=x" if settings["varying"] == "slope" else ", X=np.c_[np.ones(len(x)), x]"
    rate = f"sp.convergence_rate(sites, cov, {settings['variance_ratio']:g}, scheme, {options})"
    return "\n".join([*lines, f"for scheme in {SCHEMES}:", f"    print(scheme, {rate})"])


def decaying_covariate(sites: Array) -> Array:
    """That of section 3.6: 0.05 at √2/2 from its source, and then standardised."""
    x = 0.05 ** (np.linalg.norm(sites - SOURCE, axis=1) * math.sqrt(2))
    return np.asarray((x - x.mean()) / x.std(ddof=1))


def sites_of(settings: Settings) -> Array:
    sites = scene.place_sites(settings["sites"], settings["layout"], settings["seed"])
    for index, *place in settings.get("moved", ()):
        sites[index] = place
    return sites


def _sites_and_design(settings: Settings) -> tuple[Array, Array]:
    sites = sites_of(settings)
    columns = {"intercept": [0], "slope": [1], "both": [0, 1]}[settings["varying"]]
    x = settings["covariate_scale"] * decaying_covariate(sites)
    design = np.column_stack([np.ones(len(x)), x])[:, columns]
    require_independent(design, ["intercept", "slope"])
    if design.size > MOST_UNKNOWNS and not _is_quick(settings):
        raise ValueError(
            f"These curves would take too long for {design.size} random effects. Use at most "
            f"{MOST_UNKNOWNS // len(columns)} sites, or run the code under Export."
        )
    return sites, design


def _is_quick(settings: Settings) -> bool:
    return bool(settings["varying"] != "both" and settings["blocks"] != "site")


@functools.lru_cache(maxsize=8)
def _curve(name: str, frozen: tuple[tuple[str, Any], ...]) -> tuple[Array, Array]:
    settings = dict(frozen)
    steps = np.linspace(0, 1, 41 if _is_quick(settings) else 7)
    if name == "variance_ratio":
        ratios = 10 ** (4 * steps - 2)
        return ratios, _rates(settings, [scene.correlation(settings)], ratios, [])[:, 0]
    values = steps**1.5 * (HIGHEST_RHO if name == "rho" else scene.LONGEST_RANGE)
    # A range of zero would lose the anisotropy, which all the points of a curve must share.
    covs = [scene.correlation(settings, **{name: max(value, 1e-9)}) for value in values]
    return values, _rates(settings, covs, np.array([settings["variance_ratio"]]), [])[:, :, 0]


def _rates(settings: Settings, covs: list[Correlation], ratios: Array, notes: list[str]) -> Array:
    sites, design = _sites_and_design(settings)
    p, precision = design.shape[1], settings["prior_precision"]
    return rates_over(
        sites,
        design,
        [[cov] * p for cov in covs],
        np.repeat(ratios[:, None], p, axis=1),
        np.full(p, 1 / precision if precision else math.inf),
        SCHEMES,
        settings["blocks"],
        notes.append,
    )
