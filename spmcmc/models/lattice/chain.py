"""One chain of the auxiliary lattice sampler, and the frame in which its field moves.

A sweep updates each node from its full conditional, draws the coefficients, and makes four
Metropolis proposals for the other parameters together. Nothing adapts after warm-up.

- Given z, the parameters could hardly move. So z moves with them, following a linear estimate of
  how its conditional mean and spread change, which is learnt in warm-up.
- In gaps, overlapping pyramids of nodes, with radii of 4, 8, 16 and so on, get Gibbs updates of
  their own. `neighborhood="full"` has none.
- Warm-up is 1,000 sweeps, or 1,500 if anisotropic. It ends by choosing how many sweeps, up to 40,
  make one draw, aiming at one effective draw in four. The fit prints that number. A warm-up under
  300 leaves it at the least, which is quicker and mixes less well. One under 50 learns no joint
  proposal, so the parameters move one at a time.
- Mixing is slowest when the data have almost no noise, since they then pin z down.

A fit does not keep z. Prediction draws it again for each draw that it mixes, by sweeping until 5%
of the last field is remembered, or 400 times at most. Its mean is found apart from its deviation,
so predictive means have no Monte Carlo error from z, and sds have a few per cent at the default 200
draws. That work grows with the lattice, however few the targets are.
"""

import math

import numpy as np

from spmcmc.inference.chain import Checkpoint, State
from spmcmc.inference.walking import Walk
from spmcmc.models.lattice.problem import NOISE, RANGE, VARIANCE, LatticeProblem
from spmcmc.runtime.checks import Array

SMALL_PROBLEM = 1500  # sites and nodes
MOST_SMALL_REPEATS = 6
RELAXATIONS = 15
DIFFERENCE_STEP = 1e-3


class LatticeChain:
    def __init__(self, problem: LatticeProblem, rng: np.random.Generator):
        self._problem, self._sampler = problem, problem.sampler(rng)
        self._field = np.asarray(self._sampler.field)
        self._gamma = np.asarray(self._sampler.coefficients.values)[:-1]
        # A few sites leave the parameters ill-determined, but are quick to sweep again.
        size = len(problem.order) + math.prod(problem.grid.padded)
        least = 1 if problem.is_full else min(max(SMALL_PROBLEM // size, 1), MOST_SMALL_REPEATS)
        self._walk = Walk(self._sampler, len(self._gamma) + 6, least, self._retune)
        self._reference = np.empty(0)  # the γ and θ at which the frame is made

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        regression = self._problem.regression
        theta = self._problem.nearest_allowed(self._problem.theta(values))
        if theta is None:
            raise ValueError(
                "No start near init keeps every site's variance positive. Give a shorter range."
            )
        self._gamma[:] = regression.gamma(values[self._problem.coefs])
        shifts = self._set_frame(np.append(self._gamma, theta))
        self._field[:] = np.append(self._gamma, 1) @ shifts[: regression.size + 1]
        point = self._sampler.locate(theta)
        self._walk.move_to(point)
        is_log = np.arange(len(point)) == len(point) - 2 + self._problem.parameters[NOISE].fixed
        is_log &= not self._problem.parameters[VARIANCE].fixed
        self._walk.begin(np.where(is_log, 1, point / 3) / len(self._problem.order) ** 0.25, warmup)
        self._resume()

    def advance(self, sweeps: int) -> Array:
        return self._problem.rows(self._walk.advance(sweeps))

    def get_state(self) -> State:
        own = {"field": self._field, "gamma": self._gamma, "reference": self._reference}
        return {**self._walk.get_state(), **{name: array.copy() for name, array in own.items()}}

    def set_state(self, state: State) -> None:
        self._walk.set_state(state)
        self._field[:], self._gamma[:] = state["field"], state["gamma"]
        self._set_frame(np.array(state["reference"], float))
        self._resume()

    def _resume(self) -> None:
        if not self._sampler.resume():
            raise ValueError("The chain's state is not a possible one for this model.")

    def _retune(self, rows: Array) -> None:
        self._set_frame(rows.mean(axis=0))

    def _set_frame(self, reference: Array) -> Array:
        """Differentiate the field's conditional mean and precision, by features of θ."""
        problem, sites, p = self._problem, self._sampler.sites, len(self._gamma)
        self._reference, gamma, theta = reference, reference[:p], reference[p:]
        fine = float(np.clip(1 - problem.explained(theta).mean(), 0.01, 1))
        nudges = np.eye(6)[[0, 1, 2, RANGE, NOISE]] * DIFFERENCE_STEP
        nudges[3] *= theta[RANGE]
        nudges[4] *= theta[NOISE] + fine * theta[VARIANCE]
        if not problem.anisotropic:
            nudges = np.vstack([nudges[:3].sum(axis=0), nudges[3:]])
        nudges[:-2] *= -1  # away from the wall
        shifts = np.zeros((p + 1 + len(nudges), problem.grid.size))

        def relax(theta: Array, y: Array, mean: Array) -> None:
            sites.given(theta, y)
            sites.relax(mean, RELAXATIONS)

        residuals = np.append(-gamma, 1) @ problem.regression.data
        for j in range(p):
            relax(theta, -problem.regression.data[j], shifts[j])
        relax(theta, residuals, shifts[p])
        precision = np.array(sites.diagonal)
        shares, rates = 1 - 1 / precision, np.zeros(len(nudges))
        for j, (nudge, shift) in enumerate(zip(nudges, shifts[p + 1 :], strict=True)):
            step = math.copysign(DIFFERENCE_STEP, nudge.sum())
            relax(theta + nudge, residuals, shift)
            shift -= shifts[p]
            shift /= step
            change = np.log(precision / sites.diagonal).sum() / 2
            rates[j] = change / step / max(shares.sum(), 1e-3)
        shifts[p] -= gamma @ shifts[:p]
        self._sampler.set_frame(shifts, shares, rates, theta, fine)
        return shifts
