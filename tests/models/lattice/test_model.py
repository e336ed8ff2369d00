import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from reference.lattice import Dense
from spmcmc.models.lattice.problem import plane_of
from spmcmc.priors import Uniform
from support.data import XY, design_of, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error

TABLE, NEW = survey(60), survey(8, seed=1).assign(part=["u", "v"] * 4)
KNOWN = {"interaction": 0.12, "range": 0.4, "variance": 0.8, "noise_variance": 0.3}


def lattice(table=TABLE, **options):
    return sp.AuxiliaryLattice("z ~ a", table, XY, **options)


def dense_at(model, table):
    return Dense(model._problem.grid, plane_of(model._data, table), model.neighborhood == "full")


def kriged(model, rows, new):
    """The mean and covariance of new responses, given each row of parameters."""
    observed, targets = dense_at(model, TABLE), dense_at(model, new)
    y, x, new_x = TABLE["z"].to_numpy(), design_of(TABLE), design_of(new)
    for row in rows:
        theta = model._problem.theta(row)
        mean, precision = observed.field_given(theta, y - x @ row[:2])
        w = targets.weights(theta)[0]
        noise = np.diag(np.maximum(targets.noise(theta), theta[5]))
        yield new_x @ row[:2] + w @ mean, w @ np.linalg.solve(precision, w.T) + noise


@pytest.mark.parametrize("neighborhood", ["fixed", "full"])
def test_predictions_mix_the_dense_ones_over_the_draws(neighborhood):
    model = lattice(shape=(5, 6), neighborhood=neighborhood)
    fit = short_fit(model, 200, warmup=100)
    parts = kriged(model, fit._thinned(400), NEW)
    means, covariances = map(np.array, zip(*parts, strict=True))
    mean, covariance = means.mean(axis=0), np.cov(means.T, ddof=0) + covariances.mean(axis=0)
    table = fit.predict(NEW, draws=400).table
    assert_allclose(table["mean"], mean, atol=0.005)
    assert_allclose(table["sd"], np.sqrt(covariance.diagonal()), rtol=0.05)

    shares = pd.get_dummies(NEW["part"]).to_numpy().T / 4
    table = fit.predict(NEW, by="part", draws=400).table
    assert_allclose(table["mean"], shares @ mean, atol=0.005)
    assert_allclose(table["sd"], np.sqrt(np.vecdot(shares @ covariance, shares)), rtol=0.05)

    errors = fit.simulate(NEW, 800, seed=1) - mean
    products, error = mean_and_error(np.einsum("di,dj->dij", errors, errors).reshape(1, 800, -1))
    assert np.abs((products - covariance.ravel()) / error).max() < LIMIT


def test_coefficients_and_dic_are_exact_when_the_rest_is_known():
    model = lattice(shape=(5, 6), priors=KNOWN)
    fit, theta = short_fit(model, 1000), np.array([0.12, 0.12, *KNOWN.values()])
    dense, x, y = dense_at(model, TABLE), design_of(TABLE), TABLE["z"].to_numpy()
    w, noise = dense.weights(theta)[0], dense.noise(theta)
    both = np.hstack([x, w])
    precision = both.T / noise @ both
    precision[2:, 2:] += dense.potential(theta) / theta[4]
    covariance = np.linalg.inv(precision)
    mean = covariance @ both.T @ (y / noise)
    errors = fit.posterior["coef"].to_numpy() - mean[:2]
    moments, error = mean_and_error(np.concatenate([errors, errors**2], axis=2))
    assert np.abs((moments - [0, 0, *covariance.diagonal()[:2]]) / error).max() < LIMIT

    effective = np.trace(covariance @ (both.T / noise @ both))
    plug_in = np.sum(np.log(2 * np.pi * noise) + (y - both @ mean) ** 2 / noise)
    assert fit.dic().effective_parameters == pytest.approx(effective, abs=1.5)
    assert fit.dic() == pytest.approx(plug_in + 2 * effective, abs=3)
    assert fit.waic() == pytest.approx(fit.dic(), rel=0.05)


def test_defaults_converge_and_predict_nearly_as_well_as_the_exact_process():
    table = survey(400)
    train, test = table[:250], table[250:]
    fit = lattice(train).sample(seed=1, progress=False)  # a warning would fail the test
    truth = {"variance": 1, "noise_variance": 0.25}
    exact = short_fit(sp.GP("z ~ a", train, XY, cov=sp.Exponential(0.5), priors=truth))
    ours, best = (f.predict(test).score(test["z"]) for f in (fit, exact))
    assert ours["rmse"] < 1.06 * best["rmse"]
    assert ours["coverage"] == pytest.approx(0.95, abs=0.05)


def test_the_direction_of_stripes_is_found():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(400, 3)), columns=[*XY, "a"])
    table["z"] = np.sin(30 * table["y"]) + rng.normal(0, 0.2, 400)  # level along x
    fit = short_fit(lattice(table, anisotropic=True), 100, warmup=250)
    interaction = fit.summary("interaction")
    assert interaction["lower"]["interaction[horizontal]"] > interaction["upper"].iloc[1:].max()


def test_the_lattice_follows_the_data_and_the_region():
    wide = survey(200).assign(x=lambda table: 8 * table["x"])
    assert lattice(wide).shape == (5, 40)
    assert lattice(pd.concat([wide, wide])).shape == (5, 40)
    transect = sp.AuxiliaryLattice("z ~ a", wide, "x")
    assert transect.shape[0] == 1
    assert np.isfinite(short_fit(transect).predict().table).all(axis=None)


def test_beyond_the_lattice_is_the_trend_with_a_warning():
    far = NEW[:2].assign(x=[0.5, 2.5], y=0.5).set_axis(["in", "out"])
    fit = short_fit(lattice(priors={**KNOWN, "range": 0.25}), 100)
    with pytest.warns(UserWarning, match="does not reach row 'out'.*margin=") as caught:
        table = fit.predict(far).table
    assert caught[0].filename == __file__
    coefs = fit.posterior["coef"].mean(["chain", "draw"]).to_numpy()
    assert table["mean"]["out"] == pytest.approx(design_of(far)[1] @ coefs)
    inside, outside = short_fit(lattice(margin=1.6, shape=(30, 30))).predict(far).table["sd"]
    assert outside > inside


@pytest.mark.parametrize("score", ["rmse", "dic"])
def test_too_coarse_a_lattice_is_not_chosen(score):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(150, 3)), columns=[*XY, "a"])
    table["z"] = np.sin(12 * table["x"]) * np.cos(9 * table["y"]) + rng.normal(0, 0.2, 150)
    options = {"score": score, "folds": 2, "draws": 20, "seed": 1, "progress": False}
    choice = lattice(table).choose_shape([2, (10, 11)], **options)
    assert choice.shape == choice.model.shape == (10, 11)
    assert list(choice.table.index) == [(2, 2), (10, 11)]


def test_the_default_shapes_run_from_half_the_side_to_twice():
    choice = lattice(shape=(4, 6)).choose_shape(score="dic", draws=4, seed=1, progress=False)
    assert list(choice.table.index) == [(2, 3), (3, 4), (4, 6), (6, 8), (8, 12)]
    assert repr(choice).endswith(f"Best shape: {choice.shape}")


def test_a_lattice_over_much_of_the_globe_gets_a_warning():
    with pytest.warns(UserWarning, match="over 60 degrees from the middle") as caught:
        lattice(TABLE.assign(x=170 * TABLE["x"]), lonlat=True)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (0, 5)}, "Each number in shape"),
        ({"shape": (1, 1)}, "at least two nodes"),
        ({"shape": "big"}, r"shape must be \(rows, columns\)"),
        ({"shape": (10**6, 10**6)}, "GB of memory.*smaller shape"),
        ({"neighborhood": "ful"}, "Did you mean 'full'"),
        ({"margin": -1}, "margin must"),
        ({"priors": {"interaction": 0.2}}, "below 1/8"),
        ({"priors": {"interaction": Uniform(0.13, 0.2)}}, "below 1/8"),
        ({"priors": {"range": 5.0}}, "negative variance.*spacing"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lattice(**options)


def test_a_shape_given_the_wrong_way_round_warns():
    strip = TABLE.assign(x=5 * TABLE["x"])
    assert lattice(strip, shape=(4, 20)).shape == (4, 20)
    with pytest.warns(sp.DataWarning, match=r"did you mean \(4, 20\)"):
        lattice(strip, shape=(20, 4))
