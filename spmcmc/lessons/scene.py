"""The sites and the correlation, which every lesson on Gaussian processes starts from."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize  # noqa: F401  (Matérn needs it: load it now, not in the middle of a lesson)
from scipy.linalg.lapack import dpotrf

from spmcmc.components.correlation import FAMILIES, Correlation, Ranged, known_range
from spmcmc.runtime.checks import Array

Settings = Mapping[str, Any]
LONGEST_RANGE = math.sqrt(2)
JITTER = 1e-8
MOST_SWEEPS = 10_000
FEWEST_SWEEPS = 20  # for an autocorrelation or ESS to mean anything
IMPORTS = "import numpy as np\nimport spmcmc as sp\n"


def place_sites(count: int, layout: str, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    if layout == "grid":
        columns = math.ceil(math.sqrt(count))
        cells = np.column_stack(np.divmod(np.arange(count), columns))
        sites = (cells + 0.5) / [math.ceil(count / columns), columns]
    elif layout == "clustered":
        centres = np.array([[0.2, 0.25], [0.75, 0.2], [0.3, 0.8], [0.8, 0.7]])
        sites = centres[np.arange(count) % 4] + rng.uniform(-0.08, 0.08, (count, 2))
    elif layout == "line":
        sites = np.column_stack([(np.arange(count) + 0.5) / count, np.full(count, 0.5)])
    else:
        return rng.uniform(size=(count, 2))
    return sites.round(4)


def sites_code(count: int, layout: str, seed: int) -> str:
    if layout == "random":
        return f"sites = np.random.default_rng({seed}).uniform(size=({count}, 2))"
    return array_code("sites", place_sites(count, layout, seed))


def array_code(name: str, rows: Array) -> str:
    items = [f"{row}," for row in rows.tolist()]
    lines = [" ".join(items[i : i + 4]) for i in range(0, len(rows), 4)]
    return "\n    ".join([f"{name} = np.array([", *lines]) + "\n])"


def shape_settings(family: str) -> list[str]:
    """Which of range, nu, power and rho the family has."""
    return [field.name for field in dataclasses.fields(FAMILIES[family]) if not field.kw_only]


def correlation(settings: Settings, **changes: float) -> Correlation:
    """The setting `taper` is a multiple of the range, as in Bass and Sahu's section 3.5."""
    settings = {**settings, **changes}
    values = {name: settings[name] for name in shape_settings(settings["family"])}
    if values.get("range") == 0:
        return FAMILIES["independent"]()
    cov = FAMILIES[settings["family"]](**values)
    if not isinstance(cov, Ranged):
        return cov
    if settings["taper"]:
        cov = cov.tapered(settings["taper"] * settings["range"])
    if settings["anisotropy"] != 1:
        cov = cov.anisotropic(settings["anisotropy"], math.radians(settings["angle"]))
    return cov


def range_outline(cov: Correlation) -> Array | None:
    """The ellipse, about the origin, on which an untapered correlation falls to 0.05."""
    if not isinstance(cov, Ranged):
        return None
    turn = np.linspace(0, 2 * np.pi, 101)
    points = (np.cos(turn) / (cov.ratio or 1) + 1j * np.sin(turn)) * np.exp(1j * (cov.angle or 0))
    return known_range(cov) * np.column_stack([points.real, points.imag])


def square_grid(axis: Array) -> Array:
    return np.column_stack([np.tile(axis, len(axis)), np.repeat(axis, len(axis))])


def field_root(cov: Correlation, places: Array) -> Array:
    """The lower Cholesky factor of the correlation matrix."""
    matrix = cov.matrix(places)
    matrix.flat[:: len(places) + 1] += JITTER
    root, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError(f"No field can be drawn from {cov!r}. Shorten its range.")
    return np.asarray(root)


def clock(unit: str, sweeps: int) -> str:
    return f"{unit} {sweeps:,}{'; press Reset to go again' * (sweeps == MOST_SWEEPS)}."
