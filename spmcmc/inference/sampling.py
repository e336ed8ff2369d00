"""The sampling driver. It alone owns seeds, threads, warm-up, progress and interrupts."""

from __future__ import annotations

import dataclasses
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from spmcmc.components.parameters import starting_values
from spmcmc.inference.chain import Chain, Checkpoint, Options, Run, Sampler, State
from spmcmc.inference.diagnostics import warn_if_unconverged
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.blas import serial_blas
from spmcmc.runtime.checks import is_number, seed_sequence, whole_number
from spmcmc.runtime.memory import require_memory
from spmcmc.runtime.progress import Progress, heed_cancelling, reporter
from spmcmc.runtime.threads import ONE_OF_MANY, submit, thread_count

SECONDS_PER_TURN = 0.1
VALUES_PER_TURN = 1_000_000
MOST_CHAINS = 1000
MOST_WARMUP = 10_000_000


def sample(
    sampler: Sampler,
    options: Options,
    draws: int,
    warmup: int,
    chains: int,
    thin: int,
    seed: Any,
    init: Any,
    progress: Progress,
    threads: int | None,
) -> Run:
    draws, chains = whole_number(draws, "draws"), whole_number(chains, "chains")
    warmup, thin = whole_number(warmup, "warmup", least=0), whole_number(thin, "thin")
    if chains > MOST_CHAINS or warmup > MOST_WARMUP:
        raise ValueError(f"chains may be at most {MOST_CHAINS:,} and warmup {MOST_WARMUP:,}.")
    inits = init if isinstance(init, list | tuple) else [init] * chains
    if len(inits) != chains:
        raise ValueError(f"init has {len(inits)} entries, but there are {chains} chains.")
    seed = np.random.SeedSequence().entropy if seed is None else seed
    generators = chain_generators(seed, chains)
    # Starts have streams of their own, so that `init` changes nothing but the start.
    starts = [
        starting_values(sampler.parameters, own, generator.spawn(1)[0])
        for own, generator in zip(inits, generators, strict=True)
    ]

    def begin(index: int, chain: Chain, checkpoint: Checkpoint) -> None:
        chain.start(starts[index], warmup, checkpoint)

    empty = Run(np.empty((chains, 0, len(sampler.parameters))), (), options, warmup, thin, 0.0)
    empty = dataclasses.replace(empty, seed=int(seed) if is_number(seed) else None)
    return _continue(sampler, empty, generators, begin, draws, progress, threads)


def extend(sampler: Sampler, run: Run, draws: int, progress: Progress, threads: int | None) -> Run:
    generators = [_generator(0) for _ in run.states]

    def begin(index: int, chain: Chain, checkpoint: Checkpoint) -> None:
        state = dict(run.states[index])
        _restore(generators[index], state.pop("generator"))
        chain.set_state(state)

    return _continue(
        sampler, run, generators, begin, whole_number(draws, "draws"), progress, threads
    )


def _continue(
    sampler: Sampler,
    run: Run,
    generators: Sequence[np.random.Generator],
    begin: Callable[[int, Chain, Checkpoint], None],
    draws: int,
    progress: Progress,
    threads: int | None,
) -> Run:
    chains, earlier, width = run.draws.shape
    require_memory(
        3 * chains * (earlier + draws) * width,  # summaries need room for copies
        f"{chains} chains of {earlier + draws:,} draws",
        "Ask for fewer draws; thin= keeps one sweep in so many.",
    )
    started = time.perf_counter()
    relay = _Relay(generators, draws, width, 0 if run.states else run.warmup, run.thin)
    with reporter(progress, chains * relay.sweeps, "Sampling", "sweep") as report:
        try:
            relay.run(lambda: sampler.chains(generators, run.options), begin, threads, report)
        except KeyboardInterrupt:
            # A study must not take a fit that was cut short for a finished trial.
            if ONE_OF_MANY.get() or not relay.finished_draws():
                raise
    done = relay.finished_draws()
    longer = dataclasses.replace(
        run,
        draws=np.concatenate([run.draws, relay.draws[:, :done]], axis=1),
        states=[states[done] for states in relay.states],
        seconds=run.seconds + time.perf_counter() - started,
    )
    if done < draws:
        warn(
            f"Interrupted after {done:,} of {draws:,} draws in each chain. They are kept: check "
            f"fit.summary(), or carry on with fit.extend({draws - done})."
        )
    else:
        remedy = sampler.remedy(run.options)
        warn_if_unconverged(sampler.parameters.unwrapped(longer.draws), sampler.parameters, remedy)
    return longer


class _StoppedError(Exception):
    pass


class _Relay:
    """Runs chains in turns on a pool of threads, while the main thread stays free for Ctrl-C.

    Every chain pauses at the same sweeps and leaves its state there, so at any moment there is a
    number of draws that all have reached and can carry on from.
    """

    def __init__(
        self,
        generators: Sequence[np.random.Generator],
        draws: int,
        width: int,
        warmup: int,
        thin: int,
    ):
        self.sweeps = warmup + draws * thin
        self.draws = np.empty((len(generators), draws, width))
        self.states: list[dict[int, State]] = [{} for _ in generators]
        self._generators, self._warmup, self._thin = generators, warmup, thin
        self._kept = [0] * len(generators)
        self._next_pause: dict[int, int] = {}
        self._stop = threading.Event()

    def finished_draws(self) -> int:
        return min(self._kept)

    def run(
        self,
        build: Callable[[], Sequence[Chain]],
        begin: Callable[[int, Chain, Checkpoint], None],
        threads: int | None,
        report: Callable[[int], None],
    ) -> None:
        pool = ThreadPoolExecutor(thread_count(threads, len(self._kept)), "spmcmc")
        done = [0] * len(self._kept)

        def first_turn(index: int) -> tuple[int, int]:
            begin(index, chains[index], self._checkpoint)
            return self._turn(index, chains[index], 0, 1)

        try:
            with serial_blas():
                chains = _next_finished({submit(pool, build)}).result()
                running = {submit(pool, first_turn, i): i for i in range(len(chains))}
                while running:
                    future = _next_finished(set(running))
                    index = running.pop(future)
                    done[index], size = future.result()
                    if done[index] < self.sweeps:
                        turn = submit(pool, self._turn, index, chains[index], done[index], size)
                        running[turn] = index
                    self._forget_old_states()
                    report(sum(done))
        finally:
            self._stop.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _checkpoint(self) -> None:
        if self._stop.is_set():
            raise _StoppedError

    def _turn(self, index: int, chain: Chain, start: int, size: int) -> tuple[int, int]:
        """Advance to the next pause. Return it, and how many sweeps the turn after should take."""
        end = self._next_pause.setdefault(start, self._pause_after(start, size))
        began = time.perf_counter()
        rows = chain.advance(end - start)
        pace = (end - start) / max(time.perf_counter() - began, 1e-6)
        kept, extra = divmod(end - self._warmup, self._thin)
        if kept > 0 and extra == 0:
            self.draws[index, self._kept[index] : kept] = rows[:: -self._thin][::-1]
            generator = self._generators[index].bit_generator.state["state"]["state"]
            self.states[index][kept] = {**chain.get_state(), "generator": generator}
            self._kept[index] = kept
        return end, max(1, int(min(pace * SECONDS_PER_TURN, VALUES_PER_TURN / rows.shape[1])))

    def _pause_after(self, start: int, size: int) -> int:
        if start < self._warmup:
            return min(start + size, self._warmup)
        to_next_draw = self._thin - (start - self._warmup) % self._thin
        if size > to_next_draw:
            size -= (size - to_next_draw) % self._thin
        return min(start + size, self.sweeps)

    def _forget_old_states(self) -> None:
        finished = self.finished_draws()
        for states in self.states:
            for kept in [kept for kept in list(states) if kept < finished]:
                del states[kept]


def _next_finished(futures: set[Future[Any]]) -> Future[Any]:
    while True:  # a wait with no timeout would not hear Ctrl-C on Windows
        heed_cancelling()
        for future in wait(futures, timeout=0.1, return_when=FIRST_COMPLETED).done:
            return future


def chain_generators(seed: Any, chains: int) -> list[np.random.Generator]:
    return [_generator(child) for child in seed_sequence(seed).spawn(chains)]


def _generator(seed: Any) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def _restore(generator: np.random.Generator, words: Any) -> None:
    # Only 64-bit draws are made, so no half-used word is part of the state.
    bits = generator.bit_generator
    bits.state = {**bits.state, "state": {"state": np.array(words, dtype=np.uint64)}}
