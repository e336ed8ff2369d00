"""One chain for non-Gaussian data: its moves, its start and its warm-up."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from spmcmc._kernels.hidden import Centring, HiddenProcess, Move, Sweeper
from spmcmc._kernels.hidden_effects import CovarianceMove, Effects
from spmcmc._kernels.hidden_fine import Sites, Variances
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array
from spmcmc.models.base import Checkpoint, State
from spmcmc.models.parameters import Parameter, prior_table
from spmcmc.models.sre.covariances import Known
from spmcmc.models.sre.hidden.data import HiddenRows
from spmcmc.models.sre.hidden.laplace import LEAST_CURVATURE, Laplace, not_factorised

SCHEMES = {
    "asis": (Centring.CENTRED, Centring.PARTIAL),
    "cp": (Centring.CENTRED,),
    "ncp": (Centring.NON_CENTRED,),
    "pcp": (Centring.PARTIAL,),
}
WINDOW_ENDS = (0.04, 0.12, 0.3, 0.65)  # shares of warm-up, after each of which the anchor moves
SHORTEST_WINDOW = 5
STIFFEST = 2  # beyond this, the centred step for γ is the worse of the two, and not worth its cost
ROWS_PER_SWEEP = 8000
MOST_REPEATS = 4


def repeats(data: HiddenRows, covariance: Known) -> int:
    """Few data are quick to sweep but leave K ill-determined, so a sweep goes round again."""
    if covariance.cost == 0:
        return 1
    work = data.n + covariance.cost * data.r**3 / 3000  # in the time that a row takes
    return int(np.clip(ROWS_PER_SWEEP / work, 1, MOST_REPEATS))


class HiddenChain:
    """A row is: coefficients, `variances` (σξ² and any ν), the parameters of K's prior, and η."""

    def __init__(
        self,
        data: HiddenRows,
        covariance: Known,
        variances: Sequence[Parameter],
        weight: float,
        scheme: str,
        rng: np.random.Generator,
    ):
        self._data, self._covariance, self._rng, self._count = data, covariance, rng, len(variances)
        self._prior, self._likelihood = covariance.kernel(), data.likelihood()
        table = prior_table([*variances, dataclasses.replace(variances[0], prior=1.0)][:2])
        where = data.tiles, data.offset, data.coef_prior
        self._process = process = HiddenProcess(
            self._likelihood, *where, self._prior, table, Variates(rng)
        )
        has_fine = variances[0].prior != 0
        centrings = SCHEMES[scheme if has_fine else "ncp"]
        self._effects = [
            Effects(process, centring, math.inf if centring == centrings[-1] else STIFFEST)
            for centring in centrings
            if data.size > 1
        ]
        moves: list[Move] = [Sites(process)] if has_fine else []
        moves += self._effects
        moves += [CovarianceMove(self._effects[-1])] if covariance.cost else []
        moves += [Variances(process, centring, weight, data.level) for centring in centrings]
        self._sweeper = Sweeper(process, moves, repeats(data, covariance))
        self._arrays = {
            name: np.asarray(getattr(process, name))
            for name in ("gamma", "y", "fine", "variances", "anchor", "factor")
        }
        self._arrays |= {f"move_{i}": np.asarray(move.tuning) for i, move in enumerate(moves)}
        self._arrays["covariance"] = np.asarray(self._prior.state)
        self._arrays["precision_sum"] = np.asarray(self._sweeper.precision_sum)
        self._arrays["reference"] = np.ones(2)  # the variances at which the moves were prepared
        self._windows: list[int] = []
        self._left = 0

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        """γ starts from its Laplace approximation, given the other starting values."""
        from scipy.linalg import solve_triangular

        data, state = self._data, self.get_state()
        own = values[len(data.origin) : len(values) - data.r]
        state["variances"][: self._count] = own[: self._count]
        np.asarray(self._prior.state)[:] = self._covariance.start(own[self._count :], self._rng)
        self._prior.prepare()
        lower, variances = np.tril(self._prior.precision), list(state["variances"])
        laplace = Laplace(data, self._likelihood, data.coef_prior)
        gamma, root, mode = laplace.mode(
            state["gamma"], lower + np.tril(lower, -1).T, variances, 1.0, checkpoint
        )
        step, y = np.zeros(data.size), data.predictor(gamma)
        if data.size > 1:
            step[:-1] = solve_triangular(root, self._rng.normal(size=len(root)), 1, True)
        # Where the data are nearly silent, a Gaussian draw can stray far beyond what they allow.
        gamma = gamma + step * min(2 / np.abs(data.predictor(gamma + step) - y).max(initial=2), 1)
        y = data.predictor(gamma)
        fine = (laplace.marginal(y, *variances).hidden - y)[data.starts[:-1]]
        state |= {"gamma": gamma, "y": y, "fine": fine, "covariance": np.array(self._prior.state)}
        ends = [0]
        for share in WINDOW_ENDS:
            if share * warmup >= ends[-1] + SHORTEST_WINDOW:
                ends.append(int(share * warmup))
        self._windows = list(np.diff([*ends, warmup])) if warmup else []
        self._anchor(state, mode.hidden, mode.curvatures, state["variances"])

    def advance(self, sweeps: int) -> Array:
        r, k = self._data.r, self._data.size - 1
        out, done = np.empty((sweeps, k + 2 + self._prior.width)), 0
        while done < sweeps:
            part = out[done : done + self._left] if self._windows else out[done:]
            if self._sweeper.advance(part) < len(part):
                raise not_factorised(self._arrays["variances"][0])
            done += len(part)
            if self._windows:
                self._history += list(part[:, k : k + 2])
                self._left -= len(part)
                if not self._left:
                    self._end_window()
        parts = self._data.coefs(out[:, r:k]), out[:, k : k + self._count], out[:, k + 2 :]
        return np.hstack([*parts, out[:, :r]])

    def _end_window(self) -> None:
        state, length = self.get_state(), self._windows.pop(0)
        state["precision_sum"] = np.zeros(())
        if self._windows:
            hidden, curvatures = np.asarray(self._sweeper.totals) / length
            self._anchor(state, hidden, curvatures, np.mean(self._history, axis=0))
        else:
            self.set_state(state)

    def _anchor(self, state: State, hidden: Array, curvatures: Array, reference: Array) -> None:
        """Expand the likelihood about these hidden values, and make it have these curvatures."""
        at_anchor = self._likelihood.at(hidden, reference[1])[2]
        factor = curvatures / (at_anchor + LEAST_CURVATURE)
        self.set_state({**state, "anchor": hidden, "factor": factor, "reference": reference})
        np.asarray(self._sweeper.totals)[:] = 0
        self._history: list[Array] = []
        self._left = self._windows[0] if self._windows else 0

    def get_state(self) -> State:
        return {name: array.copy() for name, array in self._arrays.items() if array.size}

    def set_state(self, state: State) -> None:
        variances = np.array(state["variances"])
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
            effects.prepare(*split.grams(weights, effects.site_precisions()))
        self._arrays["variances"][:] = variances
