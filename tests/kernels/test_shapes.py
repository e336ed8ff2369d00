"""Kernels index without checks, so each must refuse arrays that do not fit together."""

import numpy as np
import pytest

import spmcmc as sp
from spmcmc._kernels.anova import sampler as anova
from spmcmc._kernels.core import correlation, triangular
from spmcmc._kernels.core.coefficients import Coefficients
from spmcmc._kernels.core.priors import Kind, PriorTable
from spmcmc._kernels.core.process import Process
from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.covariance.structures import Covariance
from spmcmc._kernels.families.quadrature import Quadrature
from spmcmc._kernels.gp import gibbs as gp_gibbs
from spmcmc._kernels.gp import marginal as gp_marginal
from spmcmc._kernels.gp import rates
from spmcmc._kernels.gp.filtering import FilterMarginal
from spmcmc._kernels.gp.neighbors import NeighborMarginal, Regressions
from spmcmc._kernels.gp.slots import Slots
from spmcmc._kernels.lattice.sites import FixedSites
from spmcmc._kernels.metropolis import mixture
from spmcmc._kernels.metropolis.chain import Metropolis
from support.counts import counts, model_of
from support.data import XY, survey

SOLVER = sp.GP("z ~ 1", survey(6), XY)._predictor.solver
SLOTS, DATA = SOLVER.problem.slots, SOLVER.problem.data
CURVE, VARIATES = correlation.Curve("exponential"), Variates(np.random.default_rng(0))
COUNTS = model_of("poisson", counts("poisson", 9))
ROWS = COUNTS._predictor.rows
(CHAIN,) = COUNTS._chains([np.random.default_rng(0)], {"scheme": "asis"})
ROW, SQUARE = np.ones((1, 6)), np.asfortranarray(np.eye(3))
POINTS, MEMBERS = np.ones((9, 7)), np.zeros((9, 2), np.intc)
PROCESS = Process(CURVE, 3, {"variance": 1, "range": 2}, {})
REGRESSIONS = Regressions(SLOTS, [PROCESS], [0], [5], POINTS, MEMBERS)
LATTICE = sp.AuxiliaryLattice("z ~ 1", survey(6), XY)._problem
SELECTION = sp.SiteSelection("z ~ 1", survey(6), XY)._predictor.problem
RNG = np.random.default_rng(0)


def indices(*values):
    return np.array(values, np.intp)


CALLS = {
    "distances": lambda: correlation.packed_distances(np.zeros((0, 4))),
    "covariance": lambda: PROCESS.add_covariance(
        ROW[0], np.zeros((3, 2)), np.ones(2), np.zeros((3, 4)), np.ones(4), np.zeros((2, 5))
    ),
    "prior": lambda: PriorTable([(Kind.FLAT, 0, 0, 1, 1)]),
    "diagonal": lambda: gp_marginal.DiagonalMarginal(DATA, SLOTS, np.ones(5)),
    "dense": lambda: gp_marginal.DenseMarginal(DATA, SLOTS, [PROCESS], [np.ones(20)], ROW),
    "slots": lambda: Slots(SLOTS.priors, coef=[0], variance=[1], others=[1], noise_variance=3),
    "axes": lambda: Regressions(SLOTS, [PROCESS], [2], [5], POINTS, MEMBERS),
    "loadings": lambda: Regressions(SLOTS, [PROCESS], [0], [7], POINTS, MEMBERS),
    "members": lambda: Regressions(SLOTS, [PROCESS], [0], [5], POINTS, MEMBERS + 9),
    "row": lambda: Regressions(
        SLOTS, [Process(CURVE, 3, {"range": 9}, {})], [0], [5], POINTS, MEMBERS
    ),
    "turning": lambda: Process(CURVE, 1, {"ratio": 1}, {}),
    "filter": lambda: FilterMarginal(
        DATA, SLOTS, [PROCESS], np.ones((1, 4, 2)), MEMBERS[:6, 0], ROW[0], ROW
    ),
    "shifts": lambda: REGRESSIONS.errors(np.ones((2, 4)), *np.ones((2, 2, 9)), np.ones((2, 8))),
    "neighbors": lambda: NeighborMarginal(DATA, REGRESSIONS),
    "errors": lambda: REGRESSIONS.errors(np.ones((2, 4)), np.ones((2, 9)), np.ones((2, 8))),
    "correlate": lambda: REGRESSIONS.correlate(np.ones((2, 3)), np.ones((2, 9))),
    "likelihood": lambda: SOLVER.marginal().log_likelihood(np.ones(3)),
    "density": lambda: SOLVER.marginal().log_density(np.ones(9)),
    "column": lambda: gp_gibbs.Gibbs("cp", DATA, SLOTS, [1], ROW, ROW, None, None, VARIATES),
    "sweeps": lambda: gp_gibbs.Gibbs(
        "cp", DATA, SLOTS, [0], ROW, ROW, None, None, VARIATES
    ).advance(np.empty((2, 3))),
    "metropolis": lambda: Metropolis(SOLVER.marginal(), VARIATES).advance(np.empty((2, 3))),
    "mixture": lambda: mixture.StudentMixture(np.ones(2), np.ones((1, 3)), np.ones((1, 3, 3))),
    "kept": lambda: rates.sweep_rate(SQUARE, SQUARE, indices(1, 2), indices(3)),
    "sizes": lambda: rates.sweep_rate(SQUARE, SQUARE, indices(2, 2), indices(1)),
    "process": lambda: rates.OneProcess(np.ones(3), np.ones(5)),
    "runs": lambda: anova.EffectsPrior(
        [Covariance(SQUARE)], ROW, indices(0, 7), indices(0, 1), indices(0, 3)
    ),
    "stretches": lambda: anova.EffectsPrior(
        [Covariance(SQUARE)], ROW, indices(0, 6), indices(0, 1), indices(0, 1, 3)
    ),
    "coefficients": lambda: Coefficients(np.eye(2), np.eye(3), 0),
    "nodes": lambda: FixedSites(LATTICE.layout.sites().lattice, np.zeros(1, np.intc), None),
    "fields": lambda: LATTICE.layout.sites().project(np.ones(6), ROW),
    "unconditioned": lambda: LATTICE.layout.sites().relax(np.zeros(LATTICE.grid.size), 1),
    "unstarted": lambda: LATTICE.sampler(RNG).advance(ROW, 1),
    "selection": lambda: SELECTION.kernel(SELECTION.batches[0], RNG).advance(ROW, 1),
    "root": lambda: triangular.correlation_root(np.ones(5), 3),
    "starts": lambda: ROWS.observed.kernel(indices(0, 1), indices(1, 2), np.ones(2)),
    "hidden": lambda: ROWS.likelihood().at(np.ones(8), 1),
    "quadrature": lambda: Quadrature(ROWS.likelihood()).quantiles(np.ones(9), 1, 1, ROW),
    "gram": lambda: ROWS.design.gram(np.ones(8)),
    "forms": lambda: ROWS.design.quadratic_forms(np.eye(3)),
    "effects": lambda: CHAIN._effects[0].prepare(None, SQUARE),
    "multiply": lambda: triangular.multiply_rows(SQUARE, np.ones((2, 4))),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_kernel_refuses_arrays_that_disagree(call):
    with pytest.raises((ValueError, IndexError), match=r"disagree|wrong|no |an axis|one slot"):
        CALLS[call]()
