import functools

import numpy as np
import pytest

import spmcmc as sp
from reference.lattice import Dense, as_field, as_nodes
from spmcmc.components.parameters import starting_values
from spmcmc.priors import HalfStudentT, InverseGamma, LogNormal, Normal, ScaledNormal, Uniform
from support.data import XY, design_of, survey
from support.monte_carlo import LIMIT, joint_distribution_scores

TABLE = survey(10)
PRIORS = {
    "coef": {"Intercept": Normal(1, 1), "a": ScaledNormal(2, 0.5)},
    "range": LogNormal(0, 0.4),
    "variance": InverseGamma(4, 3),
    "noise_variance": HalfStudentT(6, 0.7),
}
CASES = {
    "fixed": {},
    "full": {"neighborhood": "full"},
    "anisotropic": {"anisotropic": True, "priors": {**PRIORS, "interaction": Uniform(0, 0.25)}},
}


def build(options):
    return sp.AuxiliaryLattice("z ~ a", TABLE, XY, **{"shape": (3, 3), "priors": PRIORS, **options})


def scores(options, sampler_options=None):
    truth, model = build(options), build(sampler_options or options)
    problem, rng = model._problem, np.random.default_rng(2)
    dense = Dense(problem.grid, problem.layout.plane, problem.is_full)
    design = design_of(TABLE)[problem.order]
    # Its frame and proposal are tuned to other data, and must be valid all the same.
    (chain,) = model._chains([rng], {})
    chain.start(starting_values(model._parameters, None, rng), 200, lambda: None)
    chain.advance(200)
    chain._walk._repeats = 2

    @functools.lru_cache(maxsize=1)
    def weights(*theta):
        return dense.weights(np.array(theta))

    def state_of(row, z):
        theta = problem.theta(row)
        w, explained = weights(*theta)
        mean, noise = design @ row[:2] + w @ z, theta[5] + theta[4] * (1 - explained)
        return {"row": row, "theta": theta, "z": z, "mean": mean, "sd": np.sqrt(noise)}

    def prior(rng):
        while True:
            row = np.array([0, 0, *(p.drawn(rng) for p in truth._parameters[2:])])
            theta = problem.theta(row)
            if theta[:3] @ [1, 1, 2] < 0.5 and weights(*theta)[1].max() < 1:
                break
        row[:2] = rng.normal([1, 2], [1, np.sqrt(0.5 * theta[4])])
        root = np.linalg.cholesky(dense.potential(theta) / theta[4])
        return state_of(row, np.linalg.solve(root.T, rng.normal(size=len(root))))

    def data_given(state, rng):
        return rng.normal(state["mean"], state["sd"])

    def sweep(state, y, rng):
        problem.regression.data[-1] = y - design @ problem.regression.origin
        chain._gamma[:] = problem.regression.gamma(state["row"][:2])
        chain._field[:] = as_field(state["z"], dense.shape)
        chain._walk.move_to(chain._sampler.locate(state["theta"]))
        chain._resume()
        return state_of(chain.advance(1)[0], as_nodes(chain._field, dense.shape))

    def features(state, y):
        theta, z, errors = state["theta"], state["z"], (y - state["mean"]) / state["sd"]
        positive = [*theta[3:], z @ dense.potential(theta) @ z / theta[4], errors @ errors]
        values = np.concatenate([state["row"][:2], theta[:3], np.log(positive), z[[0, 12]]])
        return np.append(values, values**2)

    return joint_distribution_scores(prior, data_given, sweep, features, 1, 1200)


@pytest.mark.parametrize("name", CASES)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert np.abs(scores(CASES[name])).max() < LIMIT


def test_a_planted_error_is_caught():
    wrong = {"priors": {**PRIORS, "variance": InverseGamma(5, 3)}}
    assert np.abs(scores({}, wrong)).max() > LIMIT
