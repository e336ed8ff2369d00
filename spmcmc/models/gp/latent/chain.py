"""One chain for a latent process: its warm-up, and the fields that it keeps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spmcmc._kernels.latent.layout import LatentLayout
from spmcmc._kernels.latent.sampler import Holding
from spmcmc.inference.chain import Checkpoint, State
from spmcmc.inference.keeping import MOST_KEPT, Keeper
from spmcmc.inference.metropolis import MetropolisChain, Tuning
from spmcmc.inference.walking import repeats_needed, saved_repeats
from spmcmc.models.gp.latent.factors import FieldFactors
from spmcmc.models.gp.latent.pace import FEWEST_JUDGED, MARGIN, Pace
from spmcmc.models.gp.latent.posterior import LatentPosterior
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.models.gp.latent.tuners import after_failure, centred, finished, tuner_for
from spmcmc.models.gp.problem import describe_point
from spmcmc.runtime.checks import Array

STUCK_BELOW = 0.2  # the share of sweeps that move
ANCHOR_ENDS = (0.1, 0.3, 0.7)  # shares of the tuning, after which the stand-ins are refitted
MISS_SHARES = np.linspace(0.36, 0.98, 10)  # and after which the probes are checked


def _failure(problem: LatentProblem, row: Array) -> Exception:
    where = describe_point(problem.parameters, problem.inverted(row))
    return np.linalg.LinAlgError(
        f"The posterior of the hidden process cannot be computed at {where}. Try other starting "
        "values."
    )


class LatentChain:
    """Warm-up fits the stand-ins and the proposal, and then chooses how many sweeps make a draw."""

    def __init__(
        self,
        problem: LatentProblem,
        factors: FieldFactors,
        layout: LatentLayout,
        pace: Pace,
        rng: np.random.Generator,
    ):
        self._problem, self._pace, self._keeper = problem, pace, Keeper(pace.most_kept)
        self.posterior = LatentPosterior(problem, factors, layout, pace, rng)
        # Neither function refers to the chain, so its memory is free before the fit needs more.
        kernel = self.posterior.kernel
        tuning = Tuning(pace.warmup, partial(tuner_for, pace, kernel))
        self._metropolis = MetropolisChain(kernel, rng, partial(_failure, problem), tuning)
        self._rng, self._repeats, self._history = rng, 1, list[Array]()
        self._events: dict[int, Callable[[], None]] = {}  # by the sweep after which each is due

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        judged = min(self._pace.judged, warmup * 3 // 4)
        self.posterior.find_start(values, checkpoint)
        self._metropolis.start(self._problem.inverted(values), warmup - judged, checkpoint)
        self._keeper.done = -warmup
        for share in MISS_SHARES if self._pace.may_reflect else ():
            self._events[int(share * (warmup - judged)) - warmup] = self.posterior.measure_miss
        for share in ANCHOR_ENDS:
            self._events[int(share * (warmup - judged)) - warmup] = self.posterior.refit_anchor
        self._events |= {-judged: self._freeze, 0: self._freeze if not judged else self._judge}

    def _freeze(self) -> None:
        self.posterior.motion.settle_step()
        self.posterior.motion.adapting, self._history = False, []
        if proposal := self._metropolis.proposal:
            proposal = finished(proposal, self._pace, self.posterior.usual_tilt(), self._rng)
            if proposal.reflected_share:
                proposal = centred(proposal, self.posterior.correct_probes())
            self._metropolis.propose_from(proposal)

    def _judge(self) -> None:
        rows, self._history = np.vstack(self._history), []
        if len(rows) < FEWEST_JUDGED or self._pace.holding != Holding.COORDINATES:
            return
        parameters, proposal = self._problem.parameters, self._metropolis.proposal
        watched = rows[:, [not p.fixed and p.role != "effect" for p in parameters]]
        ranks = np.array([np.searchsorted(np.sort(own), own) for own in watched.T], float)
        columns = ranks.reshape(-1, len(rows)).T
        self._repeats = repeats_needed(columns, MARGIN, self._pace.most_repeats)
        if proposal and proposal.reflected_share:  # one sweep's swing hides a slow drift
            self._repeats = max(self._repeats, 2)
        if proposal and np.diff(watched, axis=0).astype(bool).mean(axis=0).min() < STUCK_BELOW:
            axes = np.asarray(self.posterior.kernel.axes)[:-1, :-1].T.copy()
            self._metropolis.propose_from(after_failure(proposal, axes))
            self._repeats = self._pace.most_repeats

    def advance(self, sweeps: int) -> Array:
        parts, keeper = [], self._keeper
        while sweeps:
            self._catch_up()
            count = min(sweeps, keeper.until_due(), *(due - keeper.done for due in self._events))
            rows = self._metropolis.advance(count * self._repeats)
            parts.append(self._problem.draws(rows[self._repeats - 1 :: self._repeats]))
            self._history += parts[-1:] * (keeper.done < 0)
            keeper.offer(count, lambda: {"kept": parts[-1][-1], "fields": self.posterior.field()})
            sweeps -= count
        return np.vstack(parts)

    def _catch_up(self) -> None:
        if event := self._events.pop(self._keeper.done, None):
            event()

    def get_state(self) -> State:
        state = self.posterior.get_state() | self._metropolis.get_state()
        state |= self._keeper.get_state() | {"most_kept": np.array([self._keeper.most])}
        return state | {"repeats": np.array([self._repeats])}

    def set_state(self, state: State) -> None:
        self.posterior.set_state(state)
        self._metropolis.set_state(state)
        self._keeper = Keeper(min(max(int(state["most_kept"][0]), 2), MOST_KEPT))
        self._keeper.set_state(state, "kept", "fields")
        self._repeats = saved_repeats(state["repeats"])
