"""How much a chain may spend on warm-up, probes and kept fields, given what a sweep costs."""

from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.latent.sampler import Holding
from spmcmc.inference.keeping import MOST_KEPT
from spmcmc.models.gp.latent.problem import LatentProblem

HOLDINGS = {"pcp": Holding.COORDINATES, "cp": Holding.HIDDEN_VALUES, "ncp": Holding.INNOVATIONS}
# In operations of a Cholesky factorisation: a node with neighbours, a row's likelihood, and 50 ms.
COST_OF_A_NODE, COST_OF_A_LIKELIHOOD, COST_OF_A_DRAW = 30_000, 3000, 1.5e9
AMPLE_NODES = 1000  # from here the parameters' posterior given u is close to normal
MOST_REFLECTED = 3  # unknowns: the probes' errors add up, and with more a reflection often fails
FEWEST_JUDGED, COSTLY = 75, 3e8
MARGIN = 1.5  # the judged sweeps miss the tails, where a chain is slowest
REPEAT_LIMITS = 3, 20
PROBE_VALUES, KEPT_VALUES, FEWEST_KEPT = 4_000_000, 4_000_000, 32  # in each chain


@dataclass(frozen=True)
class Pace:
    holding: Holding
    is_ample: bool
    may_reflect: bool
    warmup: int
    judged: int  # the last sweeps of warm-up, which have the final proposal
    probes: int
    frames: int
    frame_size: float  # in values
    most_repeats: int
    most_kept: int


def pace_of(problem: LatentProblem, scheme: str, neighbors: int | None) -> Pace:
    n, d = problem.n_nodes, problem.coordinates().dimension
    terms, is_ample = len(problem.free) + len(problem.effects) + 4, n >= AMPLE_NODES
    cost = COST_OF_A_LIKELIHOOD * float(len(problem.site))
    size = 2.0 * n * (terms + 4) + 3.0 * terms**2
    if neighbors:
        cost, size = cost + COST_OF_A_NODE * n, size + 2.0 * n * neighbors
    elif problem.field:
        cost, size = cost + float(n) ** 3, size + 2.0 * n**2
    probes, repeats = 0, 1  # the other schemes are there to be compared, sweep for sweep
    if scheme == "pcp":
        # With Student-t noise, every probe has to be fitted again in every sweep.
        probes = min(d, 1) if problem.family.second == "df" and not is_ample else d + (d > 0)
        repeats = int(np.clip(COST_OF_A_DRAW / cost, *REPEAT_LIMITS))
    judged = FEWEST_JUDGED * (1 if cost > COSTLY else 2 if is_ample or d < 4 else 6)
    warmup = judged + min(max((12 if is_ample else 40) * d**2, 60), 2000)
    may_reflect = scheme == "pcp" and is_ample and 0 < d <= MOST_REFLECTED
    frames = 2 + min(probes, int(PROBE_VALUES / size))
    kept = int(np.clip(KEPT_VALUES / problem.field_length, FEWEST_KEPT, MOST_KEPT))
    return Pace(
        HOLDINGS[scheme], is_ample, may_reflect, warmup, judged, probes, frames, size, repeats, kept
    )
