"""Ordinary kriging with a variogram that is set by hand, beside a posterior that learns it."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.spatial.distance import pdist
from scipy.special import ndtr

from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Matern,
    Spherical,
    SquaredExponential,
    with_range,
)
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.lessons import scene, survey
from spmcmc.lessons.scene import Settings
from spmcmc.models.gp.model import GP
from spmcmc.runtime.alerts import DataWarning, silenced
from spmcmc.runtime.blas import serial
from spmcmc.runtime.checks import Array

FAMILIES: dict[str, Correlation] = {
    "exponential": Exponential(),
    "matern": Matern(1.5),
    "squared-exponential": SquaredExponential(),
    "spherical": Spherical(),
}
DIMENSIONS = {"line": 1, "map": 2}
GRID_SIDES = {1: 200, 2: 30}  # the draws are exact, and so cost the cube of the grid's size
HIGHEST, MOST_OBSERVATIONS, MOST_DRAWS = 3.5, 150, 5
LEAST_NUGGET = 1e-6  # two observations may lie at one place
FEWEST_TO_FIT = 5
DISTANCES = np.linspace(0, 0.8, 81)
EDGES = 1.0001 * DISTANCES[::8]  # so that no pair of rounded places lies on one
SAMPLING: dict[str, Any] = {"draws": 1000, "chains": 2, "seed": 1}


@dataclass(frozen=True)
class Answer:
    """The posterior's. Each of `surface` and `variogram` is a centre, and then a 95% interval."""

    surface: Array
    variogram: Array
    medians: dict[str, float]
    crps: float


@dataclass(frozen=True)
class KrigingLesson:
    """`mean`, `sd` and `draws` are of the surface without its nugget, on the `grid`."""

    rows: Array
    target: Array
    mean: Array
    sd: Array
    draws: Array
    weights: Array
    at_target: tuple[float, float]
    binned: Array  # distances, semivariances and pairs
    variogram: Array
    knee: tuple[float, float]
    crps: float
    answer: Answer | None

    @property
    def sentence(self) -> str:
        if not len(self.rows):
            return "With no observations, this is the prior. Click to add one."
        if own := self.answer:
            values = (
                "nugget {noise_variance:.2f}, partial sill {variance:.2f} and range {range:.2f}"
            )
            return (
                f"The posterior's medians are {values.format(**own.medians)}. Leaving out each "
                f"observation in turn, its CRPS is {own.crps:.3f}, and yours is {self.crps:.3f}. "
                "Lower is better."
            )
        text = (
            "At the star, kriging predicts {:.2f} with an sd of {:.2f}. ".format(*self.at_target)
            + f"The weights add up to 1, and run from {self.weights.min():.2f} to "
            f"{self.weights.max():.2f}."
        ).replace("-", "−")
        scored = f" Your leave-one-out CRPS is {self.crps:.3f}; lower is better."
        return text + scored * (len(self.rows) >= FEWEST_TO_FIT)


def observations(settings: Settings) -> Array:
    dimensions = DIMENSIONS[settings["space"]]
    if "observations" in settings:
        return np.reshape(settings["observations"], (-1, dimensions + 1))
    return survey.random_survey(settings["sites"], dimensions, settings["seed"])


def target_of(settings: Settings) -> Array:
    return np.array(settings.get("target", (0.5,) * DIMENSIONS[settings["space"]]))


def grid(dimensions: int) -> Array:
    side = GRID_SIDES[dimensions]
    if dimensions == 1:
        return np.linspace(0, 1, side)[:, None]
    return scene.square_grid((np.arange(side) + 0.5) / side)


@serial
def kriging_lesson(settings: Settings) -> KrigingLesson:
    rows, target = observations(settings), target_of(settings)
    sites, z, targets = rows[:, :-1], rows[:, -1], np.vstack([grid(len(target)), target])
    cov, sill, nugget = _variogram_of(settings)
    field, at_sites = (sill**0.5 * own for own in _prior_draws(cov, sites, settings["seed"]))
    weights, variance, crps = np.zeros((0, len(targets))), np.full(len(targets), sill), math.nan
    if len(z):
        between = sill * cov.matrix(sites, targets)
        factor = cho_factor(sill * cov.matrix(sites) + nugget * np.eye(len(z)))
        simple, ones = cho_solve(factor, between), cho_solve(factor, np.ones(len(z)))
        unspent = 1 - simple.sum(axis=0)  # which goes to the estimate of the mean
        weights = simple + np.outer(ones, unspent) / ones.sum()
        variance += unspent**2 / ones.sum() - (between * simple).sum(axis=0)
        precision = cho_solve(factor, np.eye(len(z))) - np.outer(ones, ones) / ones.sum()
        crps = _left_out_crps(precision, z) if len(z) > 1 else math.nan
    mean, sd = z @ weights, np.sqrt(variance.clip(0))
    # A prior draw, plus the kriged misfit of its own noisy data, is a posterior draw.
    noise = nugget**0.5 * np.random.default_rng([settings["seed"], 1]).normal(size=at_sites.shape)
    draws = field + weights[:, :-1].T @ (z[:, None] - at_sites - noise)
    return KrigingLesson(
        rows,
        target,
        mean[:-1],
        sd[:-1],
        draws.T[: settings["draws"] if len(target) == 1 else 1],
        weights[:, -1],
        (mean[-1], sd[-1]),
        _binned(sites, z),
        nugget + sill * (1 - _correlations(cov)),
        (settings["range"], nugget + sill),
        crps,
        _answer(settings["family"], tuple(map(tuple, rows))) if settings["posterior"] else None,
    )


def kriging_code(settings: Settings) -> str:
    cov, sill, nugget = _variogram_of(settings)
    rows, target = observations(settings), target_of(settings).tolist()
    if len(rows) < FEWEST_TO_FIT:
        return f"# With {FEWEST_TO_FIT} observations or more, this shows how to krige with sp.GP."
    sampling = ", ".join(f"{name}={value}" for name, value in SAMPLING.items())
    return f"""{survey.survey_code(rows)}

known = {{"variance": {sill}, "noise_variance": {nugget}}}
by_eye = sp.GP("z ~ 1", data, coords, cov=sp.{cov!r}, priors=known).sample(seed=1)
at_star = by_eye.predict({ {k: [v] for k, v in zip("xy", target, strict=False)} }, kind="mean")
learnt = sp.GP("z ~ 1", data, coords, cov=sp.{FAMILIES[settings["family"]]!r}).sample({sampling})
print(at_star, by_eye.loo().score()["crps"], learnt.loo().score()["crps"], sep="\\n")"""


def _variogram_of(settings: Settings) -> tuple[Correlation, float, float]:
    cov = with_range(FAMILIES[settings["family"]], settings["range"])
    return cov, settings["sill"], max(settings["nugget"], LEAST_NUGGET)


def _correlations(cov: Correlation) -> Array:
    return cov.matrix([[0]], DISTANCES[:, None])[0]


def _binned(sites: Array, z: Array) -> Array:
    if len(z) < 2:
        return np.zeros((3, 0))
    distances, halves = pdist(sites), pdist(z[:, None], "sqeuclidean") / 2
    pairs, *sums = (np.histogram(distances, EDGES, weights=w)[0] for w in (None, distances, halves))
    return np.vstack([np.divide(sums, np.maximum(pairs, 1)), pairs])[:, pairs > 0]


def _left_out_crps(precision: Array, z: Array) -> float:
    """Each row given the others is normal, with moments that the precision gives (Dubrule 1983)."""
    sd = np.diag(precision) ** -0.5
    score = precision @ z * sd
    density = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    return float(np.mean(sd * (score * (2 * ndtr(score) - 1) + 2 * density - math.pi**-0.5)))


@functools.lru_cache(maxsize=1)
def _root(cov: Correlation, dimensions: int) -> Array:
    return scene.field_root(cov, grid(dimensions))


def _prior_draws(cov: Correlation, sites: Array, seed: int) -> tuple[Array, Array]:
    """On the grid and at the sites. The same normals serve every setting, so they move smoothly."""
    root, rng = _root(cov, sites.shape[1]), np.random.default_rng(seed)
    normals, own = (rng.normal(size=(count, MOST_DRAWS)) for count in (len(root), len(sites)))
    if not len(sites):
        return root @ normals, own
    between = cov.matrix(grid(sites.shape[1]), sites)
    loadings = solve_triangular(root, between, lower=True, check_finite=False)
    sizes, axes = np.linalg.eigh(cov.matrix(sites) - loadings.T @ loadings)
    return root @ normals, loadings.T @ normals + axes * np.sqrt(sizes.clip(0)) @ axes.T @ own


@functools.lru_cache(maxsize=1)
def _answer(family: str, rows: tuple[tuple[float, ...], ...]) -> Answer:
    if len(rows) < FEWEST_TO_FIT:
        raise ValueError(
            f"The posterior needs at least {FEWEST_TO_FIT} observations. Switch off its answer, "
            "under More, and add some."
        )
    coords = ["x", "y"][: len(rows[0]) - 1]
    data = dict(zip([*coords, "z"], np.transpose(rows), strict=True))
    with silenced(ConvergenceWarning, DataWarning, UserWarning):  # their remedies are all code
        model = GP("z ~ 1", data, coords, cov=FAMILIES[family])
        fit = model.sample(**SAMPLING, progress=False)
        table = fit.predict(dict(zip(coords, grid(len(coords)).T, strict=True)), kind="mean").table
        crps = fit.loo().score()["crps"]
    names = "noise_variance", "variance", "range"
    draws = np.column_stack([fit.posterior[name].to_numpy().ravel() for name in names])
    curves = [
        nugget + sill * (1 - _correlations(with_range(FAMILIES[family], reach)))
        for nugget, sill, reach in draws[::5]
    ]
    return Answer(
        table[["mean", "lower", "upper"]].to_numpy().T,
        np.quantile(curves, [0.5, 0.025, 0.975], axis=0),
        dict(zip(names, np.median(draws, axis=0), strict=True)),
        crps,
    )
