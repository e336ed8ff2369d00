"""An ensemble like the paper's NARCCAP runs: two models by four seasons, drawn from its model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import spmcmc as sp

GRID = 120, 98
SEASONS = ["spring", "summer", "autumn", "winter"]
GROUPS = {"season": {"mild": ["spring", "autumn"]}}
EXTRAS = ["elevation", "land", "lakes", "bay", "coast"]
# The variance of each family's fields: models differ little and seasons much, as in the paper.
SIZES = {
    "model": 0.02,
    "season(mild)": 0.1,
    "season(other)": 0.5,
    "model:season(mild)": 0.01,
    "model:season(other)": 0.03,
}
PRIORS = {"K": sp.priors.GivensAngle(), "noise_variance": sp.priors.InverseGamma(0.001, 0.001)}


def simulate(
    rng: np.random.Generator, columns: int, rows: int
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """A table by cell and then site, where `z` is `truth` plus noise of variance `v`; each K."""
    x, y = np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows))
    sites = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    height = gaussian_filter(rng.normal(size=x.shape), columns / 20).ravel()
    height /= height.std()
    extras = [height.clip(0), height > 0, height > 2, height < -2, np.abs(height) < 0.1]
    bisquares = sp.basis.Bisquare(2)
    matrix = np.column_stack([*extras, bisquares.evaluate(sites).toarray()])
    shape = np.eye(85) / 10
    shape[5:, 5:] = bisquares.calibrate(sites[:: len(sites) // 1009 or 1], sp.Exponential(0.7))
    K = {name: size * shape for name, size in SIZES.items()}

    def field(name: str) -> np.ndarray:
        return np.asarray(matrix @ (np.linalg.cholesky(K[name]) @ rng.normal(size=85)))

    sites = sites.assign(**dict(zip(EXTRAS, extras, strict=True)), ocean=height <= 0)
    kinds, parts = ["mild", "other"] * 2, []
    by_model, by_season = [field("model") for _ in range(2)], [field(f"season({k})") for k in kinds]
    for i, j in np.ndindex(2, 4):
        v = 0.03 * np.exp(0.5 * height + 0.3 * rng.normal(size=len(sites)))
        truth = 2.5 + height / 2 + by_model[i] + by_season[j] + field(f"model:season({kinds[j]})")
        z = rng.normal(truth, np.sqrt(v))
        parts.append(sites.assign(model="AB"[i], season=SEASONS[j], v=v, truth=truth, z=z))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(season=pd.Categorical(table["season"], SEASONS)), K


def build(table: pd.DataFrame, priors: dict[str, Any], resolutions: int = 2) -> sp.SpatialANOVA:
    basis = sp.basis.Custom(EXTRAS) + sp.basis.Bisquare(resolutions)
    return sp.SpatialANOVA(
        "z ~ model * season",
        table,
        ("x", "y"),
        basis=basis,
        weights="v",
        groups=GROUPS,
        priors=priors,
    )


def true_fields(table: pd.DataFrame) -> np.ndarray:
    """By model, season and site."""
    return np.asarray(table["truth"]).reshape(2, 4, -1)


def true_variability(fields: np.ndarray) -> float:
    """The paper's (19)."""
    first, second = fields.mean(axis=1)
    return float(np.sqrt(np.mean((first - second) ** 2) / 2) / fields.mean())
