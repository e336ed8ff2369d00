"""What a correlation function looks like: as a curve, as contours and as a random field."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from spmcmc.components.correlation import Correlation
from spmcmc.lessons import scene
from spmcmc.lessons.scene import Settings
from spmcmc.runtime.blas import serial_blas
from spmcmc.runtime.checks import Array

SIDE = 32  # the field is exact, and so costs SIDE⁶
NUGGET = 1e-8
CONTOUR_LEVELS = (0.05, 0.25, 0.5, 0.75)
DIGITS = -math.log10(np.finfo(float).eps)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class FieldLesson:
    distances: Array
    curves: dict[str, Array]
    surface: Array  # correlation with the centre of the square
    field: Array
    sites: Array
    condition_number: float
    sentence: str


def field_lesson(settings: Settings) -> FieldLesson:
    cov = scene.correlation(settings)
    sites = scene.place_sites(settings["sites"], "random", settings["seed"])
    with serial_blas():
        eigenvalues = np.linalg.eigvalsh(cov.matrix(sites))
    singular = eigenvalues[0] < 1e-15 * eigenvalues[-1]
    condition = math.inf if singular else eigenvalues[-1] / eigenvalues[0]
    sentence = f"At the {len(sites)} sites shown, the correlation matrix "
    if singular:
        sentence += "has a condition number above 10¹⁵: to a computer, it is singular."
    else:
        sentence += (
            f"has condition number {_from_log(math.log10(condition))}, so solving with it can "
            f"lose {math.log10(condition):.0f} of {DIGITS:.0f} digits. Its determinant, "
            f"{_from_log(np.log10(eigenvalues).sum())}, is a poor guide: that shrinks with every "
            "site."
        )
    distances = np.linspace(0, scene.LONGEST_RANGE, 300)
    surface = cov.matrix(_grid(np.linspace(0, 1, 101)), [[0.5, 0.5]]).reshape(101, 101)
    field = _field(cov, settings["seed"])
    return FieldLesson(
        distances, _curves(cov, distances), surface, field, sites, condition, sentence
    )


def field_code(settings: Settings) -> str:
    return f"""{scene.IMPORTS}
{scene.sites_code(settings["sites"], "random", settings["seed"])}
cov = sp.{scene.correlation(settings)!r}
print("condition number", np.linalg.cond(cov.matrix(sites)))

axis = (np.arange({SIDE}) + 0.5) / {SIDE}
grid = [(x, y) for y in axis for x in axis]
root = np.linalg.cholesky(cov.matrix(grid) + {NUGGET} * np.eye(len(grid)))
normals = np.random.default_rng({settings["seed"]}).normal(size=len(grid))
field = (root @ normals).reshape({SIDE}, {SIDE})"""


def _from_log(exponent: float) -> str:
    """A number from its logarithm, since a determinant can be too small for a float."""
    if abs(exponent) < 2.99:
        return f"{10**exponent:.3g}"
    return f"about 10{str(round(exponent)).translate(_RAISED)}"


def _grid(axis: Array) -> Array:
    return np.column_stack([np.tile(axis, len(axis)), np.repeat(axis, len(axis))])


def _curves(cov: Correlation, distances: Array) -> dict[str, Array]:
    def along(one: Correlation, angle: float) -> Array:
        return one.matrix([[0, 0]], np.outer(distances, [math.cos(angle), math.sin(angle)]))[0]

    angle = cov.angle or 0
    across = angle + math.pi / 2
    curves = {"across ψ" if cov.ratio != 1 else "correlation": along(cov, across)}
    if cov.ratio != 1:
        curves["along ψ"] = along(cov, angle)
    if cov.taper is not None:
        curves["untapered"] = along(dataclasses.replace(cov, taper=None), across)
    return curves


@functools.lru_cache(maxsize=1)
def _field(cov: Correlation, seed: int) -> Array:
    """The same normals serve every correlation, so the field changes smoothly with a slider."""
    from scipy.linalg.blas import dtrmv
    from scipy.linalg.lapack import dpotrf

    matrix = cov.matrix(_grid((np.arange(SIDE) + 0.5) / SIDE))
    matrix.flat[:: SIDE**2 + 1] += NUGGET
    with serial_blas():
        root, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError(f"No field can be drawn from {cov!r}. Shorten its range.")
        normals = np.random.default_rng(seed).normal(size=SIDE**2)
        return np.asarray(dtrmv(root, normals, lower=True)).reshape(SIDE, SIDE)
