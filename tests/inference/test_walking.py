import numpy as np
import pytest
from scipy import stats

import spmcmc as sp
from reference.lattice import Dense
from spmcmc.models.lattice.problem import plane_of
from support.data import XY, design_of, extended, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error

TABLE = survey(30)
LEARNT = ["centre", "factor", "steps", "walk", "reference"]


@pytest.mark.parametrize("warmup", [0, 30, 310], ids=["none", "searching", "whole"])
@pytest.mark.parametrize("build", [sp.AuxiliaryLattice, sp.SiteSelection])
def test_nothing_is_learnt_after_warm_up(build, warmup):
    fit = short_fit(build("z ~ a", TABLE, XY), 1, warmup=warmup, chains=1)
    (first,), (last,) = (
        fit._run.states,
        short_fit(fit.model, 40, warmup=warmup, chains=1)._run.states,
    )
    (resumed,) = extended(fit, 39)._run.states
    assert not np.array_equal(first["point"], last["point"])
    for name in first.keys() & LEARNT:
        assert np.array_equal(first[name], last[name]), name
    for name in last:
        assert np.array_equal(resumed[name], last[name]), name


@pytest.mark.parametrize("searching", [False, True], ids=["jointly", "singly"])
def test_a_badly_learnt_proposal_still_gives_the_posterior(searching):
    table, known = TABLE[:8], {"coef": [1, 2], "interaction": 0.1, "range": 0.6}
    priors = {**known, **dict.fromkeys(["variance", "noise_variance"], sp.priors.LogNormal(0, 0.7))}
    model = sp.AuxiliaryLattice("z ~ a", table, XY, shape=2, priors=priors)
    fit = short_fit(model, 1, warmup=0)
    for state in fit._run.states:
        state.update(centre=[0.8, 0.2, 0], factor=[[0.5, 0], [0.8, 0.5]], steps=[2, 2, 0.8])
        state["walk"] = [searching, 1]
    logs = np.log(extended(fit, 20_000)._run.draws[:, 100:, -2:])
    mean, error = mean_and_error(np.concatenate([logs, logs**2], axis=2))

    dense, theta = (
        Dense(model._problem.grid, plane_of(model._data, table), False),
        [0.1, 0.1, 0.1, 0.6],
    )
    w, explained = dense.weights(theta)
    values, vectors = np.linalg.eigh(
        w @ np.linalg.solve(dense.potential(theta), w.T) + np.diag(1 - explained)
    )
    rotated = (table["z"] - design_of(table) @ [1, 2]) @ vectors
    grid = np.mgrid[-4:4:0.1, -4:4:0.1].reshape(2, -1).T
    sds = np.sqrt(np.exp(grid) @ [values, np.ones(8)])
    weights = stats.norm.pdf(rotated, 0, sds).prod(axis=1) * stats.norm.pdf(grid, 0, 0.7).prod(
        axis=1
    )
    exact = np.average(np.hstack([grid, grid**2]), axis=0, weights=weights)
    assert np.abs((mean - exact) / error).max() < LIMIT
