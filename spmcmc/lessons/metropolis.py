"""Two Metropolis chains on the posterior of a Gaussian process's range and variance.

Points are the logarithms of the two, to base 10. The mean is integrated out, and the nugget known.
"""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from contourpy import contour_generator
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.spatial.distance import pdist, squareform

from spmcmc.inference import diagnostics
from spmcmc.inference.proposal import Proposal, Tuner, from_prior
from spmcmc.lessons import scene, survey
from spmcmc.lessons.scene import FEWEST_SWEEPS, Settings
from spmcmc.runtime.blas import serial
from spmcmc.runtime.checks import Array

NUGGET, DECAY = 0.1, math.log(20)
SHOWN = (-1.6, 1.3), (-1.1, 1.6)
START = -1.2, 1.0
GRID = np.linspace(-3.5, 3, 79), np.linspace(-3, 3.5, 131)  # it holds every prior on offer
MASSES = 0.95, 0.5
WARMUP_STAGES = 30, 50, 80
NAMES = {"walk": "Random walk", "fitted": "Fitted proposal"}


class SurveyPosterior:
    def __init__(self, settings: Settings):
        self._survey = settings["sites"], settings["seed"]
        self.rows = survey.random_survey(settings["sites"], 2, settings["seed"])
        self._distances = squareform(pdist(self.rows[:, :2]))
        self._columns = np.column_stack([np.ones(len(self.rows)), self.rows[:, 2]])
        self.prior_mean = np.log10([settings["prior_range"], settings["prior_variance"]])
        self.prior_sd = math.log10(settings["prior_factor"])

    def log_density(self, point: Array) -> float:
        if np.abs(point).max() > 12:  # beyond any prior's reach, and soon beyond a float's
            return -math.inf
        reach, variance = 10**point
        matrix = variance * np.exp(-DECAY / reach * self._distances)
        matrix.flat[:: len(matrix) + 1] += NUGGET
        root, failed = dpotrf(matrix, lower=True)
        if failed:
            return -math.inf
        white = dtrtrs(root, self._columns, lower=True)[0]
        (ones, cross), (_, squares) = white.T @ white
        likelihood = _restricted(2 * np.log(root.diagonal()).sum(), ones, cross, squares)
        return float(likelihood - np.sum((point - self.prior_mean) ** 2) / (2 * self.prior_sd**2))

    @functools.cached_property
    def priors(self) -> list[Array]:
        """Each one's density along its axis of the grid."""
        scores = [(axis - m) / self.prior_sd for axis, m in zip(GRID, self.prior_mean, strict=True)]
        return [np.exp(-(own**2) / 2) / (self.prior_sd * math.sqrt(2 * math.pi)) for own in scores]

    @functools.cached_property
    def masses(self) -> Array:
        product = _likelihood_grid(*self._survey) * np.outer(*self.priors)
        return np.asarray(product / product.sum())

    @functools.cached_property
    def marginals(self) -> list[Array]:
        return [self.masses.sum(axis=1 - k) / (axis[1] - axis[0]) for k, axis in enumerate(GRID)]

    @functools.cached_property
    def outlines(self) -> list[Array]:
        return outlines(self.masses, MASSES)


def _restricted(log_determinant: Array, ones: Array, cross: Array, squares: Array) -> Array:
    """The log likelihood under a flat prior on the mean, from 1'Σ⁻¹1, 1'Σ⁻¹z and z'Σ⁻¹z."""
    return np.asarray(-(log_determinant + np.log(ones) + squares - cross**2 / ones) / 2)


@functools.lru_cache(maxsize=4)
@serial
def _likelihood_grid(sites: int, seed: int) -> Array:
    """One eigenbasis for each range serves all the variances. Ranges between are interpolated."""
    from scipy.interpolate import CubicSpline

    rows, ranges = survey.random_survey(sites, 2, seed), GRID[0][::3]
    decays = DECAY / 10 ** ranges[:, None, None]
    sizes, axes = np.linalg.eigh(np.exp(-decays * squareform(pdist(rows[:, :2]))))
    ones, z = axes.sum(axis=1)[:, None], (rows[:, 2] @ axes)[:, None]
    variances = 10 ** GRID[1][:, None] * sizes.clip(0)[:, None] + NUGGET
    sums = ((product / variances).sum(axis=2) for product in (ones**2, ones * z, z**2))
    logs = CubicSpline(ranges, _restricted(np.log(variances).sum(axis=2), *sums))(GRID[0])
    return np.asarray(np.exp(logs - logs.max()))


def outlines(masses: Array, shares: tuple[float, ...]) -> list[Array]:
    """The curves round the smallest parts of the grid that hold these shares of the mass."""
    ranked = np.sort(masses, axis=None)[::-1]
    levels = ranked[np.searchsorted(ranked.cumsum(), np.multiply(shares, ranked.sum()))]
    closed = np.pad(masses[1:-1, 1:-1], 1) + 1e-300
    lines = contour_generator(*GRID, np.log(closed).T, line_type="Separate").lines
    return [np.asarray(line) for level in levels for line in lines(math.log(level))]


@dataclass
class Trail:
    """One chain. It has a proposal and its chance for each step, and the start among its points."""

    points: list[Array]
    height: float
    proposals: list[Array] = field(default_factory=list)
    accepted: list[bool] = field(default_factory=list)
    chance: float = math.nan

    def consider(self, proposal: Array, height: float, uniform: float) -> None:
        self.chance = math.exp(min(height - self.height, 0))
        self.proposals.append(proposal)
        self.accepted.append(uniform < self.chance)
        self.points.append(proposal if self.accepted[-1] else self.points[-1])
        self.height = height if self.accepted[-1] else self.height


class MetropolisRace:
    def __init__(self, settings: Settings):
        self._settings, self.posterior = dict(settings), SurveyPosterior(settings)
        self._start = np.log10(settings["start"]) if "start" in settings else np.array(START)
        self.step_size = math.log10(settings["step_factor"])
        names = list(NAMES)[: 1 + settings["fitted"]]
        height = self.posterior.log_density(self._start)
        self.trails = {name: Trail([self._start], height) for name in names}
        self._streams = np.random.default_rng(settings["seed"]).spawn(3)
        self.sweeps, self.proposal_outlines = 0, list[Array]()
        self.draws = dict.fromkeys(names, np.empty((0, 2)))
        self.ess = dict.fromkeys(names, math.nan)

    @serial
    def advance(self, sweeps: int) -> None:
        trail, rng = self.trails["walk"], self._streams[0]
        for _ in range(sweeps):
            point = trail.points[-1] + self.step_size * rng.normal(size=2)
            trail.consider(point, self.posterior.log_density(point), rng.uniform())
        if "fitted" in self.trails:
            self._advance_fitted(sweeps)
        self.sweeps += sweeps
        for name, trail in self.trails.items():
            new = np.reshape(trail.points[len(self.draws[name]) + 1 :], (-1, 2))
            self.draws[name] = draws = np.vstack([self.draws[name], new])
            if self.sweeps >= FEWEST_SWEEPS:
                has_moved = np.ptp(draws) > 0 and np.ptp(draws, axis=0).all()
                self.ess[name] = diagnostics.ess(draws[None]).min() if has_moved else 1

    def _advance_fitted(self, sweeps: int) -> None:
        """An independent proposal is judged by the ratio of the posterior to its own density."""
        trail, rng, proposal = self.trails["fitted"], self._streams[1], self._proposal
        mixture = proposal.mixture()
        if not self.sweeps:
            trail.height -= math.log(mixture.densities(self._scores(self._start[None]))[0])
            cells = np.stack(np.meshgrid(*GRID, indexing="ij"), axis=2)
            offered = mixture.densities(self._scores(cells.reshape(-1, 2)))
            self.proposal_outlines = outlines(offered.reshape(cells.shape[:2]), (0.9,))
        for _ in range(sweeps):
            scores = proposal.sample(1, rng)
            height = self._of_scores(scores[0]) - math.log(mixture.densities(scores)[0])
            trail.consider(self._point(scores[0]), height, rng.uniform())

    @functools.cached_property
    def _proposal(self) -> Proposal:
        """The library's own tuner, which works in prior sds from the prior's centre."""
        rng = self._streams[2]
        tuner = Tuner(self._of_scores, from_prior(2, 3, rng), rng)
        for stage, count in enumerate(WARMUP_STAGES, 1):
            trials = tuner.proposal.sample(count, rng)
            heights = list(map(self._of_scores, trials))
            tuner.learn(np.column_stack([trials, heights]), stage == len(WARMUP_STAGES))
        return tuner.proposal

    def _point(self, scores: Array) -> Array:
        return np.asarray(self.posterior.prior_mean + self.posterior.prior_sd * scores)

    def _scores(self, points: Array) -> Array:
        return np.asarray((points - self.posterior.prior_mean) / self.posterior.prior_sd)

    def _of_scores(self, scores: Array) -> float:
        return self.posterior.log_density(self._point(scores))

    def sentence(self) -> str:
        text, trail = scene.clock("Step", self.sweeps), self.trails["walk"]
        if not self.sweeps:
            axes = zip(GRID, self.posterior.marginals, strict=True)
            return (
                "{} The posterior's medians are a range of {:.2g} and a variance of {:.2g}. A "
                "chain never sees this picture: it only compares the density at two points."
            ).format(text, *(10 ** _median(axis, density) for axis, density in axes))
        if self.sweeps < FEWEST_SWEEPS:
            return f"{text} {_last_step(trail)}"
        for name, trail in self.trails.items():
            text += (
                f" The {NAMES[name].lower()} has accepted {np.mean(trail.accepted):.0%}, and its "
                f"draws are worth {self.ess[name]:,.0f} independent ones."
            )
        return text

    def code(self) -> str:
        reach, variance = self.posterior.prior_mean * math.log(10)
        sd = math.log(self._settings["prior_factor"])
        return f"""{survey.survey_code(self.posterior.rows)}

priors = {{
    "range": sp.priors.LogNormal({reach:.4f}, {sd:.4f}),
    "variance": sp.priors.LogNormal({variance:.4f}, {sd:.4f}),
    "noise_variance": {NUGGET},
}}
fit = sp.GP("z ~ 1", data, coords, priors=priors).sample(seed=1)  # the same posterior
print(fit.summary())"""


def _median(axis: Array, density: Array) -> float:
    return float(np.interp(0.5, (density.cumsum() - density / 2) / density.sum(), axis))


def _last_step(trail: Trail) -> str:
    text = "The walk proposed a range of {:.2g} and a variance of {:.2g}. ".format(
        *10 ** trail.proposals[-1]
    )
    if trail.chance == 1:
        return f"{text}The density is higher there, so it moved."
    ratio = f"{trail.chance:.2g}" if trail.chance > 0.001 else "under 0.001"
    outcome = "It was lucky, and moved." if trail.accepted[-1] else "It stayed, and counts again."
    return (
        f"{text}The density there is {ratio} of that here, which is the chance of moving. {outcome}"
    )
