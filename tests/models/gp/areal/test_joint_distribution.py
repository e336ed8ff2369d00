"""Geweke's (2004) test of the sparse samplers, with the effects drawn from the reference."""

import copy
import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from spmcmc._kernels.areas.marginal import AreaMarginal
from spmcmc.components.correlation import Independent
from spmcmc.inference.metropolis import MetropolisChain
from spmcmc.models.gp.latent.chain import LatentChain
from spmcmc.priors import HalfStudentT, Normal
from support.areas import COVARIANCE, SIZE, STRUCTURES, trend_of, values_of
from support.data import short_fit
from support.learnt import from_prior
from support.monte_carlo import LIMIT, joint_distribution_scores

PRIORS = {"coef": Normal(0.3, 0.5), "variance": HalfStudentT(10, 0.6)}
_values, _vectors = np.linalg.eigh(COVARIANCE)
ROOT, LEVELS = _vectors * np.sqrt(_values.clip(0)), _vectors * (_values < 1e-9)


def models(name, own, mistaken, *arguments, **keywords):
    priors = PRIORS | {own: HalfStudentT(10, 0.5)}
    priors |= {"group_variance": HalfStudentT(10, 0.5)} if name == "groups" else {}
    each = priors, priors | dict(mistaken)
    return [STRUCTURES[name].model(*arguments, priors=given, **keywords) for given in each]


def with_squares(parameters, row, *others):
    own = [
        v if p.signed else np.log(v) for p, v in zip(parameters, row, strict=True) if not p.fixed
    ]
    return np.concatenate([[*own, *others], np.square([*own, *others])])


def scores_for_counts(name, mistaken=()):
    truth, model = models(name, "fine_variance", mistaken, "count", family="poisson")
    frozen = short_fit(model, 1, chains=1, warmup=300)._run.states[0]
    engine, parameters, table = model._engine, truth._parameters, truth.data
    problem, places, ids = engine.problem, engine._states.places, table["id"].to_numpy()
    pace = dataclasses.replace(engine._pace("pcp"), most_kept=2)
    is_car = np.array([not isinstance(one.cov, Independent) for one in engine.components])
    loadings = problem.data.design[:, [one.column for one in engine.components]]

    def prior(rng):
        """The kernel's state has standard normals where the effects have a sum of zero."""
        row, s = from_prior(parameters, rng), rng.normal(size=engine.shared[0].size)
        s[places[:, is_car]] = (ROOT + LEVELS) @ rng.normal(size=(SIZE, is_car.sum()))
        fine = rng.normal(0, row[problem.fine] ** 0.5, len(problem.sites))
        return SimpleNamespace(row=row, s=s, fine=fine)

    def hidden(state):
        effects = state.s[places] - is_car * (LEVELS @ LEVELS.T @ state.s[places])
        w = (effects[ids] * loadings) @ state.row[parameters.slots("variance")] ** 0.5
        return trend_of(table, values_of(truth, state.row)) + w + state.fine[problem.site]

    def sweep(state, counts, rng):
        own, anchor = copy.copy(problem), frozen["anchor"].copy()
        own.data, anchor[0] = SimpleNamespace(y=counts), np.log(counts + 0.5)
        chain = LatentChain(own, *engine.shared, pace, rng)
        chain.set_state(frozen | {"anchor": anchor, "repeats": np.ones(1), "step": np.full(1, 0.3)})
        posterior, at = chain.posterior, chain.posterior.motion.state
        posterior.arrays["point"][:-1] = posterior.kernel.place_of(state.row)
        coefs = (state.row[parameters.slots("coef")] - problem.origin)[problem.free]
        effects = state.row[parameters.slots("group_effect")]
        np.asarray(at.gamma)[:-1] = np.append(np.linalg.solve(problem.to_coefs, coefs), effects)
        np.asarray(at.s)[:], np.asarray(at.fine)[:] = state.s, state.fine
        posterior._restore(keeps_state=True)
        return SimpleNamespace(row=chain.advance(8)[-1], s=np.array(at.s), fine=np.array(at.fine))

    def features(state, counts):
        fitted = hidden(state)
        sizes = [own @ own for own in (state.s, state.fine, np.arcsinh(counts) - fitted)]
        chosen = state.s[places[[0, 5, 9, 11, 13], 0]]
        return with_squares(parameters, state.row, *np.log(sizes), *chosen, *fitted[:2])

    def data_given(state, rng):
        return rng.poisson(np.exp(hidden(state))).astype(float)

    found = joint_distribution_scores(prior, data_given, sweep, features, 1, 800, rounds=1)
    assert len(found) >= 28  # nothing has stood still
    return found


def scores_for_measurements(name, mistaken=()):
    truth, model = models(name, "noise_variance", mistaken)
    frozen = short_fit(model, 1, chains=1, warmup=300)._run.states[0]
    parameters, table, solver = truth._parameters, truth.data, model._predictor.solver
    parts = np.array(list(STRUCTURES[name].parts(table, table, {})))

    def data_given(row, rng):
        sigma = np.tensordot(row[parameters.slots("variance")], parts, 1)
        sigma += row[parameters.slot("noise_variance")] * np.eye(len(table))
        errors = np.linalg.cholesky(sigma) @ rng.normal(size=len(table))
        return trend_of(table, values_of(truth, row)) + errors

    def sweep(row, z, rng):
        data = solver.problem.with_indicators.copy(order="F")
        data[:, solver.problem.design.shape[1]] = z
        target = AreaMarginal(data, solver.problem.slots, solver._layout, solver.states.prior_root)
        chain = MetropolisChain(target, rng, solver.problem.not_factorised)
        chain.set_state(frozen)
        chain.move_to(row)
        return chain.advance(8)[-1]

    def features(row, z):
        misfit = z - trend_of(table, values_of(truth, row))
        return with_squares(parameters, row, np.log(misfit @ misfit))

    def prior(rng):
        return from_prior(parameters, rng)

    return joint_distribution_scores(prior, data_given, sweep, features, 1, 800, rounds=1)


SAMPLERS = pytest.mark.parametrize("scores", [scores_for_counts, scores_for_measurements])


@SAMPLERS
@pytest.mark.parametrize(
    "name",
    [
        "plain",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("groups", "slopes", "independent")),
    ],
)
def test_a_sweep_keeps_the_joint_distribution(scores, name):
    assert np.abs(scores(name)).max() < LIMIT


@pytest.mark.slow
@SAMPLERS
def test_a_planted_error_is_caught(scores):
    assert np.abs(scores("plain", {"variance": HalfStudentT(10, 0.3)})).max() > LIMIT
