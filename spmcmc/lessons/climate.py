"""Where two climate scenarios disagree, and when."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spmcmc import datasets
from spmcmc.basis import Bisquare, Constant, Custom
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.models.anova.fit import AnovaFit, layout_of
from spmcmc.models.anova.model import SpatialANOVA
from spmcmc.models.anova.summaries import unexplained
from spmcmc.results.prediction import Prediction
from spmcmc.runtime.alerts import silenced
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
    prediction: Prediction
    raw: pd.Series
    threshold: float
    pixel: pd.DataFrame

    @property
    def sentence(self) -> str:
        table = self.prediction.table
        sure, doubtful = table["probability"] > 0.975, table["probability"].between(0.025, 0.975)
        text = (
            f"The model is at least 97.5% sure of passing {self.threshold:g} °C at "
            f"{sure.mean():.0%} of the pixels, and in doubt at {doubtful.mean():.0%}."
        )
        share = unexplained(self.raw, table["mean"])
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


def on_grid(values: pd.Series) -> tuple[Array, Array, Array]:
    """Longitudes, latitudes and a matrix, from a value for each site. They run east, then north."""
    lon, lat = (layout_of(climate_fit()).site_table[name].unique() for name in ("lon", "lat"))
    return lon, lat, values.to_numpy().reshape(len(lat), len(lon))


def _weights(settings: Mapping[str, Any]) -> dict[str, Any]:
    chosen = {"scenario": SCENARIOS[settings["scenario"]], "period": TIMES[settings["period"]]}
    return {factor: given for factor, given in chosen.items() if given is not None}


def climate_lesson(settings: Mapping[str, Any]) -> ClimateLesson:
    maps = _maps(settings["scenario"], settings["period"], settings["threshold"])
    return ClimateLesson(*maps, settings["threshold"], _pixel(settings["lon"], settings["lat"]))


# A control changes the maps or the pixel, but never both.
@functools.lru_cache(maxsize=1)
def _maps(scenario: str, period: str, threshold: float) -> tuple[Prediction, pd.Series]:
    weights = _weights({"scenario": scenario, "period": period})
    return climate_fit().contrast(weights, exceeds=threshold), climate_fit().raw(weights)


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
