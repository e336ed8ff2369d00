"""Geweke's (2004) test, with the priors drawn here and the data from the reference."""

import copy
import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from spmcmc.models.gp.latent.chain import LatentChain
from spmcmc.priors import HalfStudentT, LogNormal, Normal, Uniform
from support.data import short_fit
from support.latent import FAMILIES, Example
from support.learnt import from_prior
from support.monte_carlo import LIMIT, joint_distribution_scores

PRIORS = {
    "coef": Normal(0.3, 0.5),
    "variance": HalfStudentT(10, 0.7),
    "group_variance": HalfStudentT(10, 0.5),
    "fine_variance": HalfStudentT(10, 0.5),
    "noise_variance": LogNormal(-2, 0.6),
    "shape": LogNormal(1, 0.6),
    "power": Uniform(1.2, 1.8),
    "df": LogNormal(1.6, 0.6),
}


def scores(
    family, structure="weights and offset", neighbors=None, scheme="pcp", mistaken=(), shares=()
):
    names = {p.name for p in Example(family, structure).parameters}
    priors = {name: prior for name, prior in PRIORS.items() if name in names}
    truth = Example(family, structure, neighbors=neighbors, priors=priors)
    model = Example(family, structure, neighbors=neighbors, priors=priors | dict(mistaken)).model
    frozen = short_fit(model, 1, chains=1, warmup=300, scheme=scheme)._run.states[0] | dict(shares)
    engine, parameters = model._engine, truth.parameters
    order, pace = engine.shared[0].order, engine._pace(scheme)
    free = np.array([not p.fixed and p.name != "angle" for p in parameters])
    signed = np.array([p.signed for p in parameters])

    def prior(rng):
        row = from_prior(parameters, rng)
        values = truth.values(row)
        root = np.linalg.cholesky(truth.field_covariance(values, order))
        df = values.get("df")
        multiples = rng.chisquare(df, len(truth.table)) / df if df else None
        fine = rng.normal(0, truth.fine_sds(values))
        return SimpleNamespace(
            row=row, w=root @ rng.normal(size=len(root)), fine=fine, multiples=multiples
        )

    def hidden(state):
        return truth.hidden(truth.values(state.row), state.w[np.argsort(order)], state.fine)

    def data_given(state, rng):
        return truth.observe(
            truth.table, hidden(state), truth.values(state.row), rng, state.multiples
        )

    def chain_for(table, rng):
        """Its stand-ins suit these data, and so may depend on them, but not on the state."""
        problem, z = copy.copy(engine.problem), table["z"].to_numpy(float)
        problem.family, problem.data = copy.copy(problem.family), SimpleNamespace(y=z)
        if "side" in table:
            problem.family.sides = 1.0 * (table["side"] == "right") - (table["side"] == "left")
            problem.family.sides = problem.family.sides.to_numpy()
        chain = LatentChain(problem, *engine.shared, dataclasses.replace(pace, most_kept=2), rng)
        anchor = frozen["anchor"].copy()
        anchor[0] = (
            np.log(z + 0.3)
            if family == "tweedie"
            else problem.family.linked(z, problem.linked.sizes)
        )
        chain.set_state(frozen | {"anchor": anchor, "repeats": np.ones(1), "step": np.full(1, 0.3)})
        return chain

    def sweep(state, table, rng):
        chain, problem, values = chain_for(table, rng), engine.problem, truth.values(state.row)
        posterior, at = chain.posterior, chain.posterior.motion.state
        posterior.arrays["point"][:-1] = posterior.kernel.place_of(problem.inverted(state.row))
        posterior.arrays["second_value"][:] = state.row[problem.second]
        posterior.arrays.get("multiples", np.empty(0))[:] = state.multiples
        coefs = (state.row[parameters.slots("coef")] - problem.origin)[problem.free]
        effects = state.row[parameters.slots("group_effect")]
        np.asarray(at.gamma)[:-1] = np.append(np.linalg.solve(problem.to_coefs, coefs), effects)
        root = np.linalg.cholesky(truth.field_covariance(values, order))
        np.asarray(at.s)[:] = state.w if neighbors else np.linalg.solve(root, state.w)
        np.asarray(at.fine)[: len(state.fine)] = state.fine
        posterior._restore(keeps_state=True)
        row, multiples = chain.advance(8)[-1], posterior.arrays.get("multiples")
        fine = np.array(at.fine)[: len(state.fine)]
        return SimpleNamespace(row=row, w=np.array(at.w), fine=fine, multiples=multiples)

    def features(state, table):
        fitted = hidden(state)
        misfit = np.arcsinh(table["z"].to_numpy(float)) - fitted
        sizes = [state.w @ state.w, state.fine @ state.fine + 1e-3, misfit @ misfit]
        plain = [
            *state.row[free & signed],
            *np.log([*state.row[free & ~signed], *sizes]),
            *fitted[:2],
        ]
        plain += [] if state.multiples is None else [np.log(state.multiples).mean()]
        return np.concatenate([plain, np.square(plain)])

    found = joint_distribution_scores(prior, data_given, sweep, features, 1, 800, rounds=1)
    assert len(found) >= 2 * (free.sum() + 4)  # nothing has stood still
    return found


@pytest.mark.parametrize(("family", "neighbors"), [("poisson", None), ("censored t", 3)])
def test_a_sweep_keeps_the_joint_distribution(family, neighbors):
    assert np.abs(scores(family, neighbors=neighbors)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 3])
@pytest.mark.parametrize("family", FAMILIES)
def test_so_it_does_for_every_family_and_solver(family, neighbors):
    assert np.abs(scores(family, "groups", neighbors)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 3])
@pytest.mark.parametrize("structure", ["sum", "everything"])
def test_and_for_learnt_covariances(structure, neighbors):
    assert np.abs(scores("logit", structure, neighbors)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["cp", "ncp"])
def test_and_for_the_plain_schemes(scheme):
    assert np.abs(scores("negative binomial", "groups", scheme=scheme)).max() < LIMIT


@pytest.mark.slow
def test_and_with_reflections_slices_and_probes_that_take_turns(monkeypatch):
    monkeypatch.setattr("spmcmc.models.gp.latent.pace.PROBE_VALUES", 0)
    shares = {"reflected_share": 0.4, "sliced_share": 0.4}
    assert np.abs(scores("poisson", neighbors=3, shares=shares)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "mistaken"),
    [
        ("poisson", {"fine_variance": HalfStudentT(10, 0.3)}),
        pytest.param("student_t", {"df": LogNormal(2, 0.6)}, marks=pytest.mark.slow),
        pytest.param("tweedie", {"shape": LogNormal(1.4, 0.6)}, marks=pytest.mark.slow),
    ],
)
def test_a_planted_error_is_caught(family, mistaken):
    assert np.abs(scores(family, mistaken=mistaken)).max() > LIMIT
