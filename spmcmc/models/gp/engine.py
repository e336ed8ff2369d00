"""What `GP` hands its sampling to, and the checks that do not depend on the kind of response."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

from spmcmc.components.parameters import Parameters
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.graph import Nearness
from spmcmc.models.gp.pilot import pilot
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.schemes import SchemeComparison
from spmcmc.results.predictor import Predictor
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import whole_number

MOST_NEIGHBORS = 300
SLOW_COST = 5000**3 / 3  # the operations of a factorisation that takes about a second
SMALLER = "Pass neighbors=15 for the nearest-neighbour likelihood, or use sp.SRE."
SPARSER = "sp.CAR is far quicker with no time=, no family with a range, and the default scheme."
FEWER_NEIGHBORS = "Use fewer neighbors or chains, or sp.SRE."


def count_of(given: int | Nearness) -> int:
    return whole_number(getattr(given, "neighbors", given), "neighbors")


class Neighborhood:
    """The `neighbors` argument, which a saved fit gives as the `Nearness` that it had learnt."""

    def __init__(self, given: int | Nearness, points: int, problem: Callable[[], GPProblem]):
        self._given, self._problem = given, problem
        self.count = count_of(given)
        self.used = min(self.count, points - 1)
        if self.used > MOST_NEIGHBORS:
            raise ValueError(
                f"neighbors may be at most {MOST_NEIGHBORS}, not {self.count:,}. Time grows as its "
                "cube, and from 10 to 30 is usually enough."
            )

    @cached_property
    def nearness(self) -> Nearness:
        """Found when it is first needed, since that takes a while."""
        is_known = isinstance(self._given, Nearness)
        return self._given if is_known else pilot(self._problem(), self.count)  # type: ignore[return-value]


class Engine(Protocol):
    """The methods are as `Model` describes them."""

    components: Sequence[Component]
    parameters: Parameters
    neighborhood: Neighborhood | None
    predictor: Predictor

    def plan(self, chains: int, scheme: str | None) -> tuple[Options, int]: ...

    def chains(self, generators: Generators, options: Options) -> Sequence[Chain]: ...

    def remedy(self, options: Options) -> str: ...

    def compare_schemes(self) -> SchemeComparison: ...


def smaller(components: Sequence[Component]) -> str:
    """What to do about a dense matrix that is too large."""
    return SPARSER if any(one.is_areal for one in components) else SMALLER


def warn_if_slow(cost: float, rows: int, remedy: str) -> None:
    if cost > SLOW_COST:
        warn(
            f"Every sweep of this exact GP factorises a matrix of {rows:,} rows, so sampling may "
            f"take hours. {remedy}"
        )
