"""One chain for non-Gaussian data: its moves, its start and its warm-up.

A sweep is compiled, and costs O(n + r³).

1. Each ξ is proposed from a normal approximation of its conditional. One sweep in ten takes random-
   walk steps instead, for the heavy tail that a zero count or a binary datum leaves.
2. η and β move together by Hamiltonian Monte Carlo, scaled by their approximate precision. Where
   the data are nearly Gaussian, that is one step and an independent draw.
3. K is drawn given η. Block variances and ranges also move with η in tow, and a large basis has a
   move of its own.
4. σξ² and ν move singly, and along the ridge between them. With ν fixed or absent, σξ² is also
   proposed afresh from a t distribution learnt in warm-up.

The partially centred step becomes the non-centred step as counts shrink. The default skips the
centred move of η and β while the data give ξ under half its precision, since that move would then
add little. With few rows a sweep goes round up to four times. Warm-up learns the approximations. It
is 300 sweeps, or 150 with a block-diagonal K and about 200 rows or more for each function and
coefficient. Chains start with η and β near their mode given the other starting values, so `init`
has no say over `coef`.
"""

import math

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.sre.hidden import Centring, HiddenProcess, Move, Sweeper
from spmcmc._kernels.sre.hidden_effects import CovarianceMove, Effects
from spmcmc._kernels.sre.hidden_fine import FineEffects, Variances
from spmcmc._kernels.sre.sketch import Sketch
from spmcmc.components.covariances import BlockDiagonal, Known, inverse
from spmcmc.components.parameters import prior_table
from spmcmc.inference.chain import Checkpoint, State
from spmcmc.models.sre.hidden.data import HiddenRows
from spmcmc.models.sre.hidden.laplace import LEAST_CURVATURE, Laplace, not_factorised
from spmcmc.models.sre.hidden.sketch import mean_blocks, no_visits, tables, visits
from spmcmc.models.sre.response import Response
from spmcmc.runtime.checks import Array

CENTRINGS = {
    "asis": (Centring.CENTRED, Centring.PARTIAL),
    "cp": (Centring.CENTRED,),
    "ncp": (Centring.NON_CENTRED,),
    "pcp": (Centring.PARTIAL,),
}
WINDOW_ENDS = (0.04, 0.12, 0.3, 0.65)  # shares of warm-up, after each of which the anchor moves
SHORTEST_WINDOW = 5
STIFFEST = 2  # beyond this, the centred step for γ is the worse of the two, and not worth its cost
ROWS_PER_SWEEP = 8000
MOST_HIDDEN_REPEATS = 4
SHORTEST_WALK = 2  # steps for each block; if only shorter ones are accepted, single steps do better
FEWEST_TO_SKETCH = 100  # basis functions; with fewer, exact steps cost little more


def factorisation(data: HiddenRows) -> float:
    """The time that one takes, in that which a row adds to a sweep."""
    return data.r**3 / 3000


def repeats(data: HiddenRows, covariance: Known) -> int:
    """Few data are quick to sweep but leave K ill-determined, so a sweep goes round again."""
    if covariance.cost == 0:
        return 1
    work = data.n + covariance.cost * factorisation(data)
    return int(np.clip(ROWS_PER_SWEEP / work, 1, MOST_HIDDEN_REPEATS))


class HiddenChain:
    def __init__(
        self, response: Response[HiddenRows], weight: float, scheme: str, rng: np.random.Generator
    ):
        data, covariance = response.rows, response.covariance
        self._response, self._data, self._rng = response, data, rng
        self._prior, self._likelihood = covariance.kernel(), data.likelihood()
        table = prior_table([response.fine, response.dispersion])
        where = data.tiles, data.offset, data.coef_prior
        self._process = process = HiddenProcess(
            self._likelihood, *where, self._prior, table, Variates(rng)
        )
        has_fine = response.fine.prior != 0
        centrings = CENTRINGS[scheme if has_fine else "ncp"]
        self._effects = [
            Effects(process, centring, math.inf if centring == centrings[-1] else STIFFEST)
            for centring in centrings
            if data.size > 1
        ]
        moves: list[Move] = [FineEffects(process)] if has_fine else []
        moves += self._effects
        self._sketch = Sketch(self._prior)
        if covariance.cost:
            are_cheap = factorisation(data) < data.n
            self._carrier = CovarianceMove(self._effects[-1], self._sketch, are_cheap)
            moves.append(self._carrier)
        variances = [Variances(process, centring, weight, data.level) for centring in centrings]
        moves += variances
        self._drifting = variances[-1]
        # Where factorisations take most of the time, a second turn for ξ and σξ² adds little.
        again = [moves[0], moves[-1]] if has_fine and data.n < 2 * factorisation(data) else []
        self._sweeper = Sweeper(process, moves + again, repeats(data, covariance))
        self._arrays = {
            name: np.asarray(getattr(process, name))
            for name in ("gamma", "y", "fine", "variances", "anchor", "factor")
        }
        self._arrays |= {f"move_{i}": np.asarray(move.tuning) for i, move in enumerate(moves)}
        self._arrays["covariance"] = np.asarray(self._prior.state)
        self._arrays["precision_sum"] = np.asarray(self._sweeper.precision_sum)
        self._arrays["reference"] = np.ones(2)  # the variances at which the moves were prepared
        self._sketched = None
        if isinstance(covariance, BlockDiagonal) and data.r >= FEWEST_TO_SKETCH:
            self._sketched = covariance
            self._arrays["visits"] = no_visits(covariance)
            self._arrays["walk_length"] = np.asarray(self._sketch.length)
        self._windows: list[int] = []
        self._left = 0

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        """γ starts from its Laplace approximation, given the other starting values."""
        from scipy.linalg import solve_triangular

        data, state = self._data, self.get_state() | self._response.start(values, self._rng)
        np.asarray(self._prior.state)[:] = state["covariance"]
        self._prior.prepare()
        lower, (variance, shape) = np.tril(self._prior.precision), state["variances"]
        precision = lower + np.tril(lower, -1).T
        laplace = Laplace(data, self._likelihood, data.coef_prior)
        gamma, root, mode = laplace.mode(state["gamma"], precision, variance, shape, 1, checkpoint)
        step, y = np.zeros(data.size), data.predictor(gamma)
        if data.size > 1:
            step[:-1] = solve_triangular(root, self._rng.normal(size=len(root)), 1, True)
        # Where the data are nearly silent, a Gaussian draw can stray far beyond what they allow.
        gamma = gamma + step * min(2 / np.abs(data.predictor(gamma + step) - y).max(initial=2), 1)
        y = data.predictor(gamma)
        fine = (laplace.marginal(y, variance, shape).hidden - y)[data.starts[:-1]]
        state |= {"gamma": gamma, "y": y, "fine": fine, "covariance": np.array(self._prior.state)}
        ends = [0]
        for share in WINDOW_ENDS:
            if share * warmup >= ends[-1] + SHORTEST_WINDOW:
                ends.append(int(share * warmup))
        self._windows = list(np.diff([*ends, warmup])) if warmup else []
        self._anchor(state, mode.hidden, mode.curvatures, state["variances"])

    def advance(self, sweeps: int) -> Array:
        draws = [np.empty((0, len(self._response.parameters)))]
        while sweeps:
            count = min(sweeps, self._left) if self._windows else sweeps
            gamma, fine, shape, of_K = self._sweeper.advance(count)
            if len(gamma) < count:
                fine, _ = self._arrays["variances"]
                raise not_factorised(float(fine))
            draws.append(self._response.joined(gamma, fine, shape, of_K))
            sweeps -= count
            if self._windows:
                self._history += list(np.column_stack([fine, shape, of_K]))
                self._left -= count
                if not self._left:
                    self._end_window()
        return np.vstack(draws)

    def _end_window(self) -> None:
        state, length = self.get_state(), self._windows.pop(0)
        state["precision_sum"] = np.zeros(())
        history = np.array(self._history)
        if self._sketched and self._carrier.mean[self._data.size - 1]:  # zero until it is learnt
            # Early windows are a poor guide, and the last must be left to tune single steps.
            is_judged = len(self._windows) == 1 or not (self._windows or self._sketch.is_ready)
            has_failed = is_judged and self._sketch.length[0] < SHORTEST_WALK
            state["visits"] = visits(self._sketched, history[:, 2:]) * (not has_failed)
        if self._windows:
            hidden, curvatures = np.asarray(self._sweeper.totals) / length
            self._anchor(state, hidden, curvatures, history[:, :2].mean(axis=0))
        else:
            self.set_state(state)

    def _anchor(self, state: State, hidden: Array, curvatures: Array, reference: Array) -> None:
        """Expand the likelihood about these hidden values, and make it have these curvatures."""
        _, shape = reference
        *_, at_anchor = self._likelihood.at(hidden, shape)
        factor = curvatures / (at_anchor + LEAST_CURVATURE)
        self.set_state({**state, "anchor": hidden, "factor": factor, "reference": reference})
        np.asarray(self._sweeper.totals)[:] = 0
        self._history: list[Array] = []
        self._left = self._windows[0] if self._windows else 0

    def get_state(self) -> State:
        return {name: array.copy() for name, array in self._arrays.items() if array.size}

    def set_state(self, state: State) -> None:
        variances = np.array(state["variances"])
        # A fit that was saved with no sketch carries on with single steps.
        state = {"visits": np.zeros(()), "walk_length": np.ones(())} | state
        for name, array in self._arrays.items():
            if array.size:
                array[...] = state[name]
        finite = all(np.isfinite(array).all() for array in self._arrays.values())
        if not (finite and self._prior.prepare()):
            raise ValueError("The chain's state is not a possible one for this model.")
        self._arrays["variances"][:] = self._arrays["reference"]
        weights = self._process.prepare(bool(self._windows))
        split = self._data.split(weights)
        for effects in self._effects:
            grams = split.grams(weights, effects.site_precisions())
            effects.prepare(*grams)
        self._arrays["variances"][:] = variances
        self._sketch.clear()
        self._drifting.set_drift(None)
        if self._sketched and (self._arrays["visits"].max(axis=1) > 0).all():
            self._prepare_sketch(self._sketched, *grams)

    def _prepare_sketch(
        self, covariance: BlockDiagonal, within: Array | None, between: Array
    ) -> None:
        """From the Gaussian approximation within which γ is carried."""
        from scipy.linalg import block_diag

        data, mean = self._data, np.asarray(self._carrier.mean)
        r, prior = data.r, data.coef_prior
        precision = between + (0 if within is None else within)
        shift = np.asarray(self._carrier.mean_pull)[:-1] + precision @ mean[:-1]
        precision[r:, r:] += prior[:-1, :-1]
        shift[r:] += prior[:-1, -1]
        blocks = mean_blocks(covariance, self._arrays["visits"])
        if found := tables(covariance, blocks, precision, shift):
            self._sketch.prepare(*found)
        if not self._response.fine.fixed:
            precision[:r, :r] += block_diag(*map(inverse, blocks))
            laplace = Laplace(data, data.likelihood(), prior)
            self._drifting.set_drift(laplace.drift(mean, precision, *self._arrays["reference"]))
