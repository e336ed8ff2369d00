"""Draw the field again for each draw of the parameters, since a fit does not keep it.

Given the parameters, the field is its conditional mean plus a deviation of mean zero. Gibbs sweeps
with no noise find the first, and sweeps with no data the second. Each starts from those of the draw
before, and sweeps for as long as it takes to forget them.
"""

import threading
from collections.abc import Callable

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.lattice.sites import TiedSites
from spmcmc.inference.sampling import chain_generators
from spmcmc.models.lattice.grid import GridLayout
from spmcmc.models.lattice.problem import VARIANCE, LatticeProblem
from spmcmc.runtime.checks import Array
from spmcmc.runtime.threads import in_threads

RUNS = 4  # fixed, so that the result does not depend on the number of threads
REMEMBERED = 0.05  # of a start's error
SWEEPS_PER_CHECK = 4
MOST_SWEEPS = 400
VALUES_PER_CHECK = 200_000  # a small lattice can afford to check at every draw

# Takes a draw's position, and each point's smooth mean, deviation and fine-scale variance.
Use = Callable[[int, Array, Array, Array], None]


def for_each_field(
    problem: LatticeProblem, draws: Array, layout: GridLayout, use: Use, seed: int = 0
) -> None:
    """Call `use`, from several threads, with what each draw's field gives at `layout`'s points."""
    runs = [run for run in np.array_split(np.arange(len(draws)), RUNS) if len(run)]
    generators, stop = chain_generators(seed, len(runs)), threading.Event()
    # An error that is partly level, which lasts longest in gaps, and partly rough.
    error = np.pad(1 + np.random.default_rng(0).normal(size=problem.grid.padded), 2).ravel()

    def follow(k: int) -> None:
        run, variates = runs[k], Variates(generators[k])
        sites, points = problem.layout.sites(with_tents=True), layout.sites()
        fields, sweeps = np.zeros((2, problem.grid.size)), 0
        for i in map(int, run):
            if stop.is_set():
                return
            theta = problem.theta(draws[i])
            sites.given(theta, problem.residuals(draws[i]))
            if i == run[0] or problem.grid.size * sweeps < VALUES_PER_CHECK:
                sweeps = _sweeps_to_forget(error.copy(), sites)
            count = 3 * sweeps if i == run[0] else sweeps
            sites.relax(fields[0], count)
            sites.relax(fields[1], count, False, variates)
            (mean, deviation), explained = points.project(theta, fields)
            # Only the observed sites are bound to keep rᵀQ r below 1.
            use(i, mean, deviation, theta[VARIANCE] * np.maximum(1 - explained, 0))

    try:
        in_threads(follow, range(len(runs)))
    finally:
        stop.set()


def _sweeps_to_forget(error: Array, sites: TiedSites) -> int:
    enough = REMEMBERED**2 * (error @ error)
    for sweeps in range(SWEEPS_PER_CHECK, MOST_SWEEPS, SWEEPS_PER_CHECK):
        sites.relax(error, SWEEPS_PER_CHECK, False)
        if error @ error < enough:
            return sweeps
    return MOST_SWEEPS
