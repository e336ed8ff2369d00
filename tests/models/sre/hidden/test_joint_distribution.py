import numpy as np
import pytest

import spmcmc as sp
from reference.families import distribution
from spmcmc.components.likelihood import Observations
from spmcmc.models.sre.hidden import chain as chains
from spmcmc.models.sre.hidden import sketch
from spmcmc.models.sre.hidden.laplace import Laplace
from spmcmc.priors import GivensAngle, HalfStudentT, InverseWishart, LogNormal, Normal, UniformSD
from support.counts import FAMILIES, counts, model_of
from support.covariances import precision_at
from support.data import short_fit
from support.monte_carlo import LIMIT, joint_distribution_scores

BASIS = sp.basis.Bisquare(
    centres=[[0.2, 0.3], [0.8, 0.7], [0.2, 0.8], [0.7, 0.2]], widths=[1.2, 1.2, 0.7, 0.7]
)
ANGLES = {"angle_mean": [0.4, -0.2], "angle_sd": [1, 1.5], "cross_angle_sd": 0.8}
BLOCKS = {"K_variance": HalfStudentT(10, 0.7)}
WISHART = {"K": InverseWishart(3 * np.eye(4) + 1, 10)}
GIVENS = {"K": GivensAngle(eigenvalue_mean=[-0.5, -1], eigenvalue_sd=[0.6, 0.6], **ANGLES)}
CASES = {
    **{name: (name, "asis", 0, BLOCKS) for name in FAMILIES},
    "repeated sites": ("negative binomial", "asis", 3, BLOCKS),
    "centred": ("gamma", "cp", 3, BLOCKS),
    "non-centred": ("poisson", "ncp", 0, BLOCKS),
    "inverse Wishart": ("poisson", "pcp", 0, WISHART),
    "Givens": ("logit", "asis", 0, GIVENS),
    "no fine-scale term": ("gamma", "asis", 0, {**BLOCKS, "fine_variance": 0}),
}


def scores(name, scheme, repeated, priors, true_link=None, is_sketched=False):
    priors = {"coef": Normal(0.3, 0.5), "fine_variance": UniformSD(1), **priors}
    priors |= {"shape": LogNormal(1, 0.7)} if name in ("gamma", "negative binomial") else {}
    table = counts(name, 8, repeated)
    model = model_of(name, table, basis=BASIS, priors=priors, fine_weights="v")
    response, kernel = model._predictor, model._predictor.covariance.kernel()
    data, tuned = response.rows, short_fit(model, 1, chains=1, scheme=scheme)._run.states[0]

    def precision(state):
        return precision_at(kernel, state["covariance"])

    def prior(rng):
        state = {"covariance": model._predictor.covariance._draw_state(rng)}
        eta = np.linalg.solve(np.linalg.cholesky(precision(state)).T, rng.normal(size=4))
        gamma = data.gamma(eta[None], rng.normal(0.3, 0.5, (1, 2)))[0]
        variances = np.array([p.drawn(rng) for p in (response.fine, response.dispersion)])
        state["fine"] = rng.normal(0, np.sqrt(variances[0] * data.fine_weights))
        return state | {"gamma": gamma, "y": data.predictor(gamma), "variances": variances}

    def hidden(state):
        return data.predictor(state["gamma"]) + state["fine"][data.site]

    def data_given(state, rng):
        family = type(response.family)(true_link or model.link)
        mean = family.mean(hidden(state), data.observed.sizes)
        return 1.0 * family.draw(rng, mean, data.observed.sizes, state["variances"][1])

    def sweep(state, z, rng):
        data.observed = Observations(response.family, z, data.observed.sizes)
        (chain,) = model._chains([rng], {"scheme": scheme})
        chain.set_state(tuned | state | {"anchor": data.observed.linked})
        assert chain._sketch.is_ready == is_sketched
        chain.advance(2)
        return {key: value for key, value in chain.get_state().items() if key in state}

    def features(state, z):
        q, eta, (fine, shape) = precision(state), state["gamma"][:4], state["variances"]
        misfit = response.family.linked(z, data.observed.sizes) - hidden(state)
        sizes = [*np.linalg.eigvalsh(q), shape, eta @ q @ eta, misfit @ misfit]
        sizes += [fine, state["fine"] @ state["fine"] / fine] if fine else []
        signed = [*state["gamma"][:-1], *state["fine"][:2], misfit.mean()]
        signed += [q[0, 1] / q[0, 0], q[2, 3] / q[2, 2]]
        values = np.append(np.log(sizes), np.arcsinh(signed))
        return np.round(np.append(values, values**2), 10)

    return joint_distribution_scores(prior, data_given, sweep, features, 1, 400)


@pytest.mark.parametrize("case", CASES)
def test_a_sweep_keeps_the_joint_distribution(case):
    assert np.abs(scores(*CASES[case])).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("case", ["poisson", "logit", "repeated sites", "no fine-scale term"])
def test_so_do_the_moves_for_a_large_basis(case, monkeypatch):
    """The sketch and the drift are made poor, so that all rests on their exact corrections."""

    def poor_tables(*arguments):
        scores, *rest = sketch.tables(*arguments)
        return scores + 3, *rest

    for name, value in {"FEWEST_TO_SKETCH": 0, "SHORTEST_WALK": 0, "tables": poor_tables}.items():
        monkeypatch.setattr(chains, name, value)
    monkeypatch.setattr(chains, "factorisation", lambda data: data.n)
    monkeypatch.setattr(sketch, "MOST_DENSE", 2)
    monkeypatch.setattr(Laplace, "drift", lambda *arguments: np.linspace(2, -1, 6))
    assert np.abs(scores(*CASES[case], is_sketched=True)).max() < LIMIT


def test_a_planted_error_is_caught():
    assert np.abs(scores(*CASES["logit"], true_link="probit")).max() > LIMIT


@pytest.mark.parametrize("name", FAMILIES)
def test_the_data_are_drawn_from_their_family(name):
    """The test above draws its data with the family under test."""
    model, size, rng = model_of(name, counts(name)), np.full(20_000, 5.0), np.random.default_rng(1)
    family, exact = model._predictor.family, distribution(model.family, model.link, 0.3, 5, 2.0)
    mean = family.mean(np.full(20_000, 0.3), size)
    assert (mean[0], family.variance(mean, size, 2.0)[0]) == pytest.approx(exact.stats())
    values = family.draw(rng, mean, size, 2.0)
    for observed, expected in ((values, exact.mean()), ((values - mean) ** 2, exact.var())):
        assert abs(observed.mean() - expected) < LIMIT * observed.std() / 20_000**0.5
