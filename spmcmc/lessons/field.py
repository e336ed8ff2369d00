"""What a correlation function looks like: as a curve, as contours and as a random field."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from spmcmc.components.correlation import Correlation, Ranged, known_range
from spmcmc.lessons import scene
from spmcmc.lessons.scene import Settings
from spmcmc.runtime.blas import serial_blas
from spmcmc.runtime.checks import Array

SIDE = 32  # the field is exact, and so costs SIDE⁶
NEAR, SMOOTH_POWER, ILL_CONDITIONED = 0.1, 1.8, 1e6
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
    distances = np.linspace(0, scene.LONGEST_RANGE, 300)
    surface = cov.matrix(scene.square_grid(np.linspace(0, 1, 101)), [[0.5, 0.5]]).reshape(101, 101)
    field = _field(cov, settings["seed"])
    curves = _curves(cov, distances)
    sentence = _in_words(cov, distances, curves)
    if condition > ILL_CONDITIONED:
        sentence = f"{_conditioning(len(sites), condition)} {sentence.partition('. ')[0]}."
    elif settings["taper"]:
        sentence += f" {_conditioning(len(sites), condition)}"
    return FieldLesson(distances, curves, surface, field, sites, condition, sentence)


def _in_words(cov: Correlation, distances: Array, curves: dict[str, Array]) -> str:
    first = next(iter(curves.values()))
    near, half = np.interp([NEAR, 0.5], distances, first)
    if not isinstance(cov, Ranged):
        return f"Any two places have correlation {near:.2f}, however near. So the field is speckle."
    if "along ψ" in curves:
        along = np.interp(NEAR, distances, curves["along ψ"])
        return (
            f"Places {NEAR} apart have correlation {along:.2f} along the angle ψ, and {near:.2f} "
            f"across it. So the field streaks {'along' if along > near else 'across'} that angle."
        )
    if cov.taper is not None:
        whole = np.interp(NEAR, distances, curves["untapered"])
        return (
            f"The taper brings the correlation at {NEAR} from {whole:.2f} to {near:.2f}, and ends "
            f"it at {cov.taper:.2g}."
        )
    # Near zero, 1 − correlation grows as distance to the power 2 if the field has a slope.
    step = known_range(cov) / 1000
    losses = 1 - cov.matrix([[0, 0]], [[step, 0], [2 * step, 0]])[0]
    shape = "falls at once from 1, so the field is rough"
    if math.log2(losses[1] / losses[0]) > SMOOTH_POWER:
        shape = "is flat at first, so the field is smooth"
    return (
        f"Places {NEAR} apart have correlation {near:.2f}, and places 0.5 apart {half:.2f}. "
        f"The curve {shape}."
    )


def _conditioning(sites: int, condition: float) -> str:
    start = f"The correlation matrix of the {sites} sites has"
    if condition == math.inf:
        return f"{start} a condition number above 10¹⁵: to a computer, it is singular."
    lost = math.log10(condition)
    return (
        f"{start} condition number {_from_log(lost)}, so solving with it can lose {lost:.0f} of "
        f"{DIGITS:.0f} digits."
    )


def field_code(settings: Settings) -> str:
    return f"""{scene.IMPORTS}
{scene.sites_code(settings["sites"], "random", settings["seed"])}
cov = sp.{scene.correlation(settings)!r}
print("condition number", np.linalg.cond(cov.matrix(sites)))

axis = (np.arange({SIDE}) + 0.5) / {SIDE}
grid = [(x, y) for y in axis for x in axis]
root = np.linalg.cholesky(cov.matrix(grid) + {scene.JITTER} * np.eye(len(grid)))
normals = np.random.default_rng({settings["seed"]}).normal(size=len(grid))
field = (root @ normals).reshape({SIDE}, {SIDE})"""


def _from_log(exponent: float) -> str:
    if abs(exponent) < 2.99:
        return f"{10**exponent:.3g}"
    return f"about 10{str(round(exponent)).translate(_RAISED)}"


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
    with serial_blas():
        root = scene.field_root(cov, scene.square_grid((np.arange(SIDE) + 0.5) / SIDE))
        return (root @ np.random.default_rng(seed).normal(size=SIDE**2)).reshape(SIDE, SIDE)
