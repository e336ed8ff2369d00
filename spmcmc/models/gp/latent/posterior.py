"""One chain's kernel with the arrays that it reads, and the search that finds where to start."""

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.latent.frame import Frame
from spmcmc._kernels.latent.hamiltonian import Hamiltonian
from spmcmc._kernels.latent.layout import LatentLayout
from spmcmc._kernels.latent.sampler import Holding, LatentSampler
from spmcmc.components.measurements import Noise
from spmcmc.inference.chain import Checkpoint, State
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
        for name in ("point", "centre", "axes", "second_value"):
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
        for _ in range(MOST_ROUNDS):
            for _ in range(SWEEPS_PER_ROUND):
                checkpoint()
                self.kernel.move_hidden()
            self.refit_anchor()
            if d == 0:
                return
            mode, factor = self._mode(checkpoint)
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
        dispersion = shape if isinstance(problem.family, Noise) else 1 / shape
        self._anchor.set(linked.values, self._likelihood.at(linked.values, shape)[2], dispersion)
        if "multiples" in self.arrays:  # or the field would start by chasing the outliers
            errors = (linked.residuals - np.median(linked.residuals)) / robust_sd(linked.residuals)
            self._multiples[:] = self._settled[:] = 5 / (4 + errors**2)
        self.kernel.holding = Holding.COORDINATES
        self._restore()
        for _ in range(NEWTON_STEPS):
            self.kernel.move_hidden(False)
            self.refit_anchor(keeps_state=False)

    def _mode(self, checkpoint: Checkpoint) -> tuple[Array, Array]:
        """That of the parameters given u, and a factor of their covariance there."""

        def log_density(point: Array) -> float:
            checkpoint()
            return self.kernel.log_density(point)

        return find_mode(log_density, self.arrays["point"][None, :-1].copy())

    def _restore(self, keeps_state: bool = False) -> None:
        if not self.kernel.restore(self._probes, self._settled, keeps_state):
            raise np.linalg.LinAlgError(
                "The posterior of the hidden process cannot be computed. Try other priors, or a "
                "rougher correlation such as sp.Exponential()."
            )

    def get_state(self) -> State:
        return {name: array.copy() for name, array in self.arrays.items()}

    def set_state(self, state: State) -> None:
        for name, array in self.arrays.items():
            array[...] = state[name]
        self.kernel.holding, self._probes = self._pace.holding, self._pace.probes
        is_possible = all(np.isfinite(array).all() for array in self.arrays.values())
        is_possible = is_possible and self.arrays["step"][0] > 0
        if not (is_possible and self.kernel.restore(self._probes, self._settled, False)):
            raise ValueError("The chain's state is not a possible one for this model.")
