"""Where two climate scenarios disagree, and when."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spmcmc import datasets
from spmcmc.basis import Bisquare, Constant, Custom
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.models.anova.fit import AnovaFit, contrast_mixtures, layout_of
from spmcmc.models.anova.model import SpatialANOVA
from spmcmc.models.anova.summaries import unexplained
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.blas import serial
from spmcmc.runtime.checks import Array

EARLY, MIDDLE, LATE = PERIODS = "2010-2039", "2040-2069", "2070-2099"
SAMPLING: dict[str, Any] = {"draws": 100, "warmup": 20, "chains": 2, "seed": 1, "progress": False}
# Each choice is the weights of its factor's levels. None averages over them.
SCENARIOS: dict[str, Any] = {
    "average": None,
    "A1B": "A1B",
    "E1": "E1",
    "A1B − E1": {"A1B": 1, "E1": -1},
    "effect of A1B": {"A1B": 0.5, "E1": -0.5},
}
TIMES: dict[str, Any] = {
    "average": None,
    **{period: period for period in PERIODS},
    "late − early": {LATE: 1, EARLY: -1},
    **{f"effect of {own}": {p: (p == own) - 1 / 3 for p in PERIODS} for own in PERIODS},
}


@dataclass(frozen=True)
class ClimateLesson:
    raw: pd.Series
    mean: Array
    sd: Array
    probability: Array
    threshold: float
    pixel: pd.DataFrame

    @property
    def sentence(self) -> str:
        sure, doubtful = self.probability > 0.975, np.abs(self.probability - 0.5) <= 0.475
        text = (
            f"The model is at least 97.5% sure of passing {self.threshold:g} °C at "
            f"{sure.mean():.0%} of the pixels, and in doubt at {doubtful.mean():.0%}."
        )
        share = unexplained(self.raw, pd.Series(self.mean, self.raw.index))
        return f"{text} The posterior mean leaves out {share:.1%} of the raw sum of squares."


@functools.cache
def climate_fit() -> AnovaFit[SpatialANOVA]:
    model = SpatialANOVA(
        "warming ~ scenario * period",
        datasets.climate(),
        ("lon", "lat"),
        lonlat=True,
        weights="variance",
        basis=Constant() + Bisquare(2) + Custom("land"),
    )
    # The maps need far fewer draws than the parameters of K do.
    with silenced(ConvergenceWarning):
        return model.sample(**SAMPLING)


@functools.cache
def grid_axes() -> tuple[Array, Array]:
    """Longitudes and latitudes. The sites run east, and then north."""
    lon, lat = (layout_of(climate_fit()).site_table[name].unique() for name in ("lon", "lat"))
    return lon, lat


def on_grid(values: Any) -> Array:
    return np.asarray(values, float).reshape(-1, len(grid_axes()[0]))


def _weights(settings: Mapping[str, Any]) -> dict[str, Any]:
    chosen = {"scenario": SCENARIOS[settings["scenario"]], "period": TIMES[settings["period"]]}
    return {factor: given for factor, given in chosen.items() if given is not None}


@serial
def climate_lesson(settings: Mapping[str, Any]) -> ClimateLesson:
    contrast, threshold = (settings["scenario"], settings["period"]), settings["threshold"]
    maps = *_maps(*contrast), _probability(*contrast, threshold)
    return ClimateLesson(*maps, threshold, _pixel(settings["lon"], settings["lat"]))


# A control changes just one of these, and the intervals that `contrast` also finds are not shown.
@functools.lru_cache(maxsize=1)
def _normals(scenario: str, period: str) -> tuple[Array, Array]:
    """The means and variances at each pixel, given each draw."""
    parts = contrast_mixtures(climate_fit(), _weights({"scenario": scenario, "period": period}))
    return np.hstack([one.mean for one in parts]), np.hstack([one.variance for one in parts])


@functools.cache
def _maps(scenario: str, period: str) -> tuple[pd.Series, Array, Array]:
    means, variances = _normals(scenario, period)
    raw = climate_fit().raw(_weights({"scenario": scenario, "period": period}))
    return raw, means.mean(axis=0), np.sqrt(means.var(axis=0) + variances.mean(axis=0))


@functools.lru_cache(maxsize=64)
def _probability(scenario: str, period: str, threshold: float) -> Array:
    (means, variances), (_, mean, sd) = _normals(scenario, period), _maps(scenario, period)
    chances, is_near = (mean > threshold).astype(float), np.abs(mean - threshold) < 8 * sd
    with np.errstate(divide="ignore"):  # a difference is known exactly, given the draw
        scores = (means[:, is_near] - threshold) / np.sqrt(variances[:, is_near])
    chances[is_near] = ndtr(scores).mean(axis=0)
    return np.asarray(chances)


@functools.lru_cache(maxsize=1)
def _pixel(lon: float, lat: float) -> pd.DataFrame:
    return climate_fit().decompose((lon, lat))


def climate_code(settings: Mapping[str, Any]) -> str:
    sampling = ", ".join(f"{name}={value}" for name, value in SAMPLING.items())
    return f"""import spmcmc as sp

basis = sp.basis.Constant() + sp.basis.Bisquare(2) + sp.basis.Custom("land")
model = sp.SpatialANOVA(
    "warming ~ scenario * period", sp.datasets.climate(), ("lon", "lat"), lonlat=True,
    weights="variance", basis=basis,
)
fit = model.sample({sampling})  # short, so it warns
prediction = fit.contrast({_weights(settings)}, exceeds={settings["threshold"]})
pixel = fit.decompose(({settings["lon"]}, {settings["lat"]}))"""
