import dataclasses
import functools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import spmcmc as sp
from spmcmc._kernels.core.variates import Variates
from spmcmc.inference.metropolis import MetropolisChain
from spmcmc.models.gp.dense import EigenSolver
from spmcmc.models.gp.gibbs import GibbsChain, diagonalise
from spmcmc.priors import (
    HalfStudentT,
    InverseGamma,
    LogNormal,
    Normal,
    ScaledNormal,
    Uniform,
    UniformSD,
)
from support.data import SCHEMES, TERMS, XY, design_of, short_fit, sites_of, survey
from support.distributions import quantile
from support.monte_carlo import LIMIT, joint_distribution_scores

SITE_OF_ROW = [0, 1, 2, 3, 4, 0]
TABLE = survey(6, seed=2)
TABLE[list(XY)] = sites_of(TABLE)[SITE_OF_ROW]
X, SITES = design_of(TABLE), sites_of(TABLE)[:5]
DISTANCES = cdist(SITES, SITES)
REPLICATES = 1500
# For each: the coefficients, process variances, noise variance and any unknown range.
PRIORS = {
    "paper": (ScaledNormal(0.5, 2), InverseGamma(2, 1), InverseGamma(2, 1), InverseGamma(3, 1)),
    "default": (Normal(0.5, 1), HalfStudentT(3, 1), HalfStudentT(3, 0.7), LogNormal(-1, 0.8)),
    "bounded": (Normal(0, 1), UniformSD(2), Uniform(0.1, 1.5), Uniform(0.1, 1)),
    "log-normal": (ScaledNormal(0, 1), LogNormal(0, 1), LogNormal(-1, 0.7), LogNormal(-1, 0.5)),
}


def build(p, priors, reach):
    names = ["coef", "variance", "noise_variance", "range"][: 3 if reach else 4]
    chosen = dict(zip(names, priors, strict=False))
    return sp.GP("z ~ a", TABLE, XY, varying=TERMS[:p], cov=sp.Exponential(reach), priors=chosen)


@functools.lru_cache(maxsize=2)
def root(reach):
    return np.linalg.cholesky(0.05 ** (DISTANCES / reach))


def sweeper(model, scheme):
    """One sweep for given data. Any proposal is learnt once, and then never adapts.

    Making a chain costs far more than a sweep, so y is written into the array that it reads.
    """
    solver = model._predictor.solver
    problem = solver.problem
    if scheme == "collapsed":
        frozen = short_fit(model, 1, chains=1, warmup=200)._run.states[0]
        data, rotation = problem.data, None
        if isinstance(solver, EigenSolver):
            units = [dataclasses.replace(problem, y=unit) for unit in np.eye(len(X))]
            rotation = np.array([EigenSolver(one)._eigenbasis[1][:, -1] for one in units])
            data = solver._eigenbasis[1]
    else:
        bases = diagonalise(problem)
        data, rotation = bases.data, bases.rotation

    @functools.cache
    def chain_of(rng):
        if scheme != "collapsed":
            return GibbsChain(problem, bases, scheme, Variates(rng))
        chain = MetropolisChain(solver.marginal(), rng, problem.not_factorised)
        chain.set_state(frozen)
        return chain

    def sweep(state, y, rng):
        chain = chain_of(rng)
        data[:, -1] = y if rotation is None else y @ rotation
        if scheme == "collapsed":
            chain.move_to(state["values"])
            return {"values": chain.advance(2)[-1]}
        chain.set_state(state)
        chain.advance(1)
        return chain.get_state()

    return sweep


def scores(p, scheme, priors, reach, sampler_priors=None):
    coef, variance, noise, unknown_range = priors
    each = [variance] * p + [reach or unknown_range] * p + [noise]
    u = np.random.default_rng(0).uniform(size=(len(each), REPLICATES))
    positives = iter(np.column_stack(list(map(quantile, each, u))))

    def effects(values, rng):
        beta = np.array([root(r) @ rng.normal(size=len(SITES)) for r in values[2 + p : -1]])
        return np.sqrt(values[2 : 2 + p, None]) * beta[:, SITE_OF_ROW] * X.T[:p]

    def prior(rng):
        rest = next(positives)
        sd = coef.sd if isinstance(coef, Normal) else np.sqrt(coef.ratio * rest[[0, 2 * p - 3]])
        values = np.append(rng.normal(coef.mean, sd, size=2), rest)
        return {"values": values} | (
            {} if scheme == "collapsed" else {"effects": effects(values, rng)}
        )

    def data_given(state, rng):
        values = state["values"]
        spatial = state["effects"] if "effects" in state else effects(values, rng)
        return X @ values[:2] + spatial.sum(axis=0) + np.sqrt(values[-1]) * rng.normal(size=len(X))

    def features(state, y):
        values, spatial = state["values"], state.get("effects", np.zeros((p, len(y))))
        residual = y - X @ values[:2] - spatial.sum(axis=0)
        means, squares = spatial.sum(axis=1) / len(y), residual @ residual
        signed = np.arcsinh(np.concatenate([values[:2], spatial[:, 0], means, residual @ X]))
        logs = np.log(np.concatenate([values[2:], [squares, squares / values[-1]]]))
        return np.concatenate([signed, signed**2, logs, logs**2, signed[:2] * np.arcsinh(y @ X)])

    sweep = sweeper(build(p, sampler_priors or priors, reach), scheme)
    return joint_distribution_scores(prior, data_given, sweep, features, 1, REPLICATES)


@pytest.mark.parametrize("priors", ["paper", "default"])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    ("scheme", "reach"), [*((scheme, 0.5) for scheme in SCHEMES), ("collapsed", None)]
)
def test_a_sweep_keeps_the_joint_distribution(scheme, reach, p, priors):
    assert np.abs(scores(p, scheme, PRIORS[priors], reach)).max() < LIMIT


@pytest.mark.parametrize("priors", ["bounded", "log-normal"])
@pytest.mark.parametrize(("scheme", "reach"), [("asis", 0.5), ("collapsed", None)])
def test_so_do_the_priors_that_are_not_conjugate(scheme, reach, priors):
    assert np.abs(scores(2, scheme, PRIORS[priors], reach)).max() < LIMIT


@pytest.mark.parametrize("scheme", ["cp", "collapsed"])
def test_a_planted_error_is_caught(scheme):
    # As if the ½ that θ's prior adds to the shape of σ²'s conditional had been forgotten.
    coef, _, *rest = PRIORS["paper"]
    wrong = (coef, InverseGamma(1.5, 1), *rest)
    assert np.abs(scores(1, scheme, PRIORS["paper"], 0.5, wrong)).max() > LIMIT
