"""One chain's kernel with the arrays that it reads, and the search that finds where to start."""

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.latent.frame import Frame
from spmcmc._kernels.latent.hamiltonian import Hamiltonian
from spmcmc._kernels.latent.layout import LatentLayout
from spmcmc._kernels.latent.sampler import Holding, LatentSampler
from spmcmc.inference.chain import Checkpoint, State, interruptible
from spmcmc.inference.proposal import find_mode
from spmcmc.models.gp.latent.anchor import Anchor
from spmcmc.models.gp.latent.defaults import robust_sd
from spmcmc.models.gp.latent.factors import FieldFactors
from spmcmc.models.gp.latent.pace import Pace
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.runtime.checks import Array

NEWTON_STEPS, MOST_ROUNDS, SWEEPS_PER_ROUND = 6, 30, 10
# With few nodes and with ample ones: the largest tilt to believe, and the turns that end the search
STEEPEST_TILTS, TURNS = (3.0, 8.0), (3, 1)
NEAR = 0.0, 4.0  # the sds within which one of Newton's steps is enough
FEWEST_MISSES = 6


class LatentPosterior:
    def __init__(
        self,
        problem: LatentProblem,
        factors: FieldFactors,
        layout: LatentLayout,
        pace: Pace,
        rng: np.random.Generator,
    ):
        self._problem, self._pace, self._rng, self._anchor = problem, pace, rng, Anchor(problem)
        self._places, self._probes = np.argsort(factors.order), 0
        self._misses: list[tuple[Array, Array]] = []
        observed = problem.data.y, problem.linked.sizes, np.ones(layout.rows)
        self._likelihood = likelihood = problem.family.kernel(*observed)
        fields = factors.fields(layout.terms + 1, pace.frames)
        frames = [Frame(layout, field, self._anchor.array) for field in fields]
        self.motion = motion = Hamiltonian(layout, likelihood, Variates(rng))
        slots = problem.shape, problem.inverts_shape, problem.second, problem.ridges()
        self.kernel = kernel = LatentSampler(frames, motion, problem.coordinates(), *slots)
        kernel.steepest = STEEPEST_TILTS[pace.is_ample]
        self.arrays = {"anchor": self._anchor.array, "u": np.asarray(motion.u)}
        self.arrays["step"] = np.asarray(motion.step)
        for name in ("point", "centre", "axes", "sways", "second_value"):
            self.arrays[name] = np.asarray(getattr(kernel, name))
        self._multiples, self._settled = np.asarray(likelihood.multiples), np.ones(layout.rows)
        if problem.family.second == "df":
            self.arrays |= {"multiples": self._multiples, "settled_multiples": self._settled}

    def field(self) -> NDArray[np.float32]:
        state = self.motion.state
        values = np.append(np.asarray(state.w)[self._places], state.fine)
        return values[: self._problem.field_length].clip(-1e38, 1e38).astype(np.float32)

    def find_start(self, values: Array, checkpoint: Checkpoint) -> None:
        """Leave the probes about the parameters' mode, and u a draw from its posterior there."""
        parameters = self._problem.parameters
        typical = np.array([p.prior if p.fixed else p.typical for p in parameters])
        inside = [p.signed or p.bounds[0] < p.typical < p.bounds[1] for p in parameters]
        self._first_anchor(np.where(inside, typical, values))
        self.arrays["u"][:] = self._rng.standard_normal(len(self.arrays["u"]))
        self.motion.adapting = True
        self._restore()
        self._approach_mode(checkpoint)
        self.kernel.holding, self._probes = self._pace.holding, self._pace.probes
        self._restore()

    def _approach_mode(self, checkpoint: Checkpoint) -> None:
        """Stochastic EM, until it has turned back often enough to be circling its limit."""
        d, point = self.kernel.dimension, self.arrays["point"]
        modes: list[tuple[Array, Array]] = []  # since the first turn, with their precisions
        last, turns = np.zeros(d), 0
        log_density = interruptible(self.kernel.log_density, checkpoint)
        for _ in range(MOST_ROUNDS):
            for _ in range(SWEEPS_PER_ROUND):
                checkpoint()
                self.kernel.move_hidden()
            self.refit_anchor()
            if d == 0:
                return
            mode, factor = find_mode(log_density, point[None, :d].copy(), NEAR[self._pace.is_ample])
            step, precision = mode - point[:d], np.asarray(np.linalg.inv(factor @ factor.T), float)
            turns, last = turns + (step @ precision @ last < 0 or not step.any()), step
            modes = [*modes[: len(modes) * (turns > 0)], (mode, precision)]
            point[:d] = self.arrays["centre"][:d] = mode
            if turns >= TURNS[self._pace.is_ample]:
                break
            self._restore()
        centre, precision = (np.mean(part, axis=0) for part in zip(*modes, strict=True))
        point[:d] = self.arrays["centre"][:d] = centre
        self.arrays["axes"][:d, :d] = np.linalg.cholesky(np.linalg.inv(precision)).T
        self.arrays["sways"][:] = self.arrays["axes"]

    def measure_miss(self) -> None:
        """How far from the mode the probes have left their centre, at the present u."""
        axes, centre = self.arrays["axes"][:-1, :-1], self.arrays["centre"][:-1]
        density, shift = self.kernel.log_density, np.asarray(self.kernel.shift)[:-1]
        slopes = np.array([density(centre + axis) - density(centre - axis) for axis in axes]) / 2
        if np.isfinite(slopes).all():
            self._misses.append((np.append(1, np.linalg.solve(axes.T, shift)), slopes @ axes))

    def usual_tilt(self) -> float:
        """Its sd along the direction that u tilts most, or zero if that was not measured."""
        if len(self._misses) < FEWEST_MISSES:
            return 0.0
        return float(
            np.linalg.eigvalsh(np.cov([tilts for tilts, _ in self._misses], rowvar=False))[-1]
            ** 0.5
        )

    def correct_probes(self) -> Array:
        """Regress those misses on the tilts. Return where the mode now is, whatever u may be.

        The probes take the density for normal. It is skewed enough to spoil half the reflections.
        """
        tilts, misses = map(np.array, zip(*self._misses, strict=True))
        penalty = np.diag([0] + [1] * self.kernel.dimension)  # for tilts that have hardly varied
        fitted = np.linalg.solve(tilts.T @ tilts + penalty, tilts.T @ misses)
        self.arrays["sways"][:-1, :-1] += fitted[1:]
        self._restore()
        return np.asarray(self.arrays["centre"][:-1] + fitted[0])

    def refit_anchor(self, keeps_state: bool = True) -> None:
        if self.motion.noted:
            self._anchor.refit(self.motion, self.kernel.dispersion())
            self._settled[:] = self._multiples
            self._restore(keeps_state)

    def _first_anchor(self, values: Array) -> None:
        """By Newton's method, from the data themselves."""
        problem, linked = self._problem, self._problem.linked
        self.arrays["point"][:-1] = self.arrays["centre"][:-1] = self.kernel.place_of(
            problem.inverted(values)
        )
        shape = values[problem.shape] if problem.shape >= 0 else 1.0
        self._likelihood.second = values[problem.second] if problem.second >= 0 else 0.0
        self.arrays["second_value"][:] = self._likelihood.second
        dispersion = problem.family.dispersion(shape)
        self._anchor.set(linked.values, self._likelihood.at(linked.values, shape)[2], dispersion)
        if "multiples" in self.arrays:  # or the field would start by chasing the outliers
            errors = (linked.residuals - np.median(linked.residuals)) / robust_sd(linked.residuals)
            self._multiples[:] = self._settled[:] = 5 / (4 + errors**2)
        self.kernel.holding = Holding.COORDINATES
        self._restore()
        for _ in range(NEWTON_STEPS):
            self.kernel.move_hidden(False)
            self.refit_anchor(keeps_state=False)

    def _restore(self, keeps_state: bool = False) -> None:
        if not self.kernel.restore(self._probes, self._settled, keeps_state):
            raise np.linalg.LinAlgError(
                "The posterior of the hidden process cannot be computed. Try other priors, or a "
                "rougher correlation such as sp.Exponential()."
            )

    def get_state(self) -> State:
        probing = np.array([self._probes, self.kernel.steepest])
        return {name: array.copy() for name, array in self.arrays.items()} | {"probing": probing}

    def set_state(self, state: State) -> None:
        for name, array in self.arrays.items():
            array[...] = state[name]
        probes, self.kernel.steepest = state["probing"]
        self.kernel.holding = self._pace.holding
        is_possible = all(np.isfinite(state[name]).all() for name in (*self.arrays, "probing"))
        is_possible &= self.arrays["step"][0] > 0 and 0 <= probes <= self.kernel.dimension + 1
        if not (is_possible and self.kernel.restore(int(probes), self._settled, False)):
            raise ValueError("The chain's state is not a possible one for this model.")
        self._probes = int(probes)
