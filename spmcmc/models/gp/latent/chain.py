"""One chain for a latent process: its warm-up, and the fields that it keeps."""

from collections.abc import Callable

import numpy as np

from spmcmc._kernels.latent.layout import LatentLayout
from spmcmc._kernels.latent.sampler import Holding
from spmcmc.inference.chain import Checkpoint, State
from spmcmc.inference.keeping import Keeper
from spmcmc.inference.metropolis import MetropolisChain, Tuning
from spmcmc.inference.proposal import LogDensity, Tuner
from spmcmc.inference.walking import MOST_REPEATS, repeats_needed
from spmcmc.models.gp.latent.factors import FieldFactors
from spmcmc.models.gp.latent.pace import FEWEST_JUDGED, Pace
from spmcmc.models.gp.latent.posterior import LatentPosterior
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.models.gp.latent.tuners import after_failure, finished, tuner_for
from spmcmc.models.gp.problem import describe_point
from spmcmc.runtime.checks import Array

STUCK_BELOW = 0.2  # the share of sweeps that move
ANCHOR_ENDS = (0.1, 0.3, 0.7)  # shares of the tuning, after which the stand-ins are refitted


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
        tuning = Tuning(pace.warmup, self._tuner)
        self._metropolis = MetropolisChain(self.posterior.kernel, rng, self._failure, tuning)
        self._rng, self._repeats, self._history = rng, 1, list[Array]()
        self._events: dict[int, Callable[[], None]] = {}  # by the sweep after which each is due

    def _tuner(self, density: LogDensity, rng: np.random.Generator) -> Tuner:
        kernel = self.posterior.kernel
        return tuner_for(self._pace, density, np.subtract(kernel.centre, kernel.shift)[:-1], rng)

    def _failure(self, row: Array) -> Exception:
        where = describe_point(self._problem.parameters, self._problem.inverted(row))
        return np.linalg.LinAlgError(
            f"The posterior of the hidden process cannot be computed at {where}. Try other "
            "starting values."
        )

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        judged = min(self._pace.judged, warmup * 3 // 4)
        self.posterior.find_start(values, checkpoint)
        self._metropolis.start(self._problem.inverted(values), warmup - judged, checkpoint)
        self._keeper.done = -warmup
        for share in ANCHOR_ENDS:
            self._events[int(share * (warmup - judged)) - warmup] = self.posterior.refit_anchor
        self._events |= {-judged: self._freeze, 0: self._freeze if not judged else self._judge}

    def _freeze(self) -> None:
        self.posterior.motion.settle_step()
        self.posterior.motion.adapting, self._history = False, []
        if proposal := self._metropolis.proposal:
            self._metropolis.propose_from(finished(proposal, self._pace, self._rng))

    def _judge(self) -> None:
        rows, self._history = np.vstack(self._history), []
        if len(rows) < FEWEST_JUDGED or self._pace.holding != Holding.COORDINATES:
            return
        parameters, proposal = self._problem.parameters, self._metropolis.proposal
        watched = rows[:, [not p.fixed and p.role != "effect" for p in parameters]]
        ranks = np.array([np.searchsorted(np.sort(own), own) for own in watched.T], float)
        needed = repeats_needed(ranks.reshape(-1, len(rows)).T, self._pace.margin)
        self._repeats = min(needed, self._pace.most_repeats)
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
            keeper.offer(count, kept=parts[-1][-1], fields=self.posterior.field())
            sweeps -= count
        return np.vstack(parts)

    def _catch_up(self) -> None:
        if event := self._events.pop(self._keeper.done, None):
            event()

    def get_state(self) -> State:
        state = self.posterior.get_state() | self._metropolis.get_state()
        return state | self._keeper.get_state() | {"repeats": np.array([self._repeats])}

    def set_state(self, state: State) -> None:
        self.posterior.set_state(state)
        self._metropolis.set_state(state)
        self._keeper.set_state(state, "kept", "fields")
        self._repeats = min(max(int(state["repeats"][0]), 1), MOST_REPEATS)
