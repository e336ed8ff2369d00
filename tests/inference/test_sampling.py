import _thread
import threading

import numpy as np
import pytest
import threadpoolctl

import spmcmc as sp
from spmcmc.inference import sampling
from support.data import SCHEMES, TERMS, XY, extended, short_fit, survey

TABLE = survey(30)
MODEL = sp.GP("z ~ a", TABLE, XY, varying=TERMS, cov=sp.Exponential(0.5))


def assert_same(first, second):
    assert first.posterior.identical(second.posterior)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_draws_depend_on_the_seed_but_not_on_threads_or_batches(scheme, monkeypatch):
    one = short_fit(MODEL, chains=3, threads=1, scheme=scheme)
    assert_same(one, short_fit(MODEL, chains=3, threads=3, scheme=scheme))
    monkeypatch.setattr(sampling, "SECONDS_PER_TURN", 0)
    assert_same(one, short_fit(MODEL, chains=3, scheme=scheme))
    other = short_fit(MODEL, chains=3, seed=2, scheme=scheme).posterior["coef"]
    assert (other != one.posterior["coef"]).all()
    assert (other[0] != other[1]).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("p", [1, 2])
def test_extending_equals_drawing_at_once(p, scheme):
    model = sp.GP("z ~ a", TABLE, XY, varying=TERMS[:p], cov=sp.Exponential(0.5))
    first = short_fit(model, 15, thin=3, scheme=scheme)
    assert_same(extended(first, 25), short_fit(model, 40, thin=3, scheme=scheme))
    assert first.posterior.sizes["draw"] == 15


def test_thinning_keeps_every_kth_sweep():
    thinned, whole = short_fit(MODEL, 20, thin=7), short_fit(MODEL, 140)
    assert (thinned._run.draws == whole._run.draws[:, 6::7]).all()


def test_init_sets_the_start_of_each_chain():
    priors = {"variance": 1e-8, "noise_variance": 1}
    stuck = sp.GP("z ~ 1", TABLE, XY, cov=sp.Exponential(0.5), priors=priors)
    fit = short_fit(stuck, 1, warmup=0, scheme="cp", init=[{"coef": 50}, {"coef": -7}])
    assert fit.posterior["coef"].to_numpy().ravel() == pytest.approx([50, -7], abs=0.01)


def test_progress_counts_every_sweep(capsys):
    calls = []
    short_fit(MODEL, progress=lambda done, total: calls.append((done, total)))
    assert calls == sorted(calls)
    assert calls[-1] == (140, 140)
    assert capsys.readouterr().err == ""
    short_fit(MODEL, progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_ctrl_c_keeps_the_draws_so_far():
    asked = []

    def press_once(done, total):
        if done > 1000 and not asked:
            asked.append(_thread.interrupt_main())

    with pytest.warns(UserWarning, match=r"Interrupted after .* fit\.extend") as caught:
        fit = MODEL.sample(10**6, warmup=30, chains=2, seed=1, progress=press_once)
    assert caught[0].filename == __file__
    kept = fit.posterior.sizes["draw"]
    assert 0 < kept < 10**5
    assert_same(extended(fit, 10), short_fit(MODEL, kept + 10))


def test_ctrl_c_before_any_draw_stops_the_threads_too():
    def press(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        MODEL.sample(warmup=10**7, progress=press)
    for thread in threading.enumerate():
        if thread.name.startswith("spmcmc"):
            thread.join(60)
            assert not thread.is_alive()


def test_the_users_blas_threads_are_restored():
    with threadpoolctl.threadpool_limits(2):
        short_fit(MODEL).predict()
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {2}


def test_poor_mixing_names_the_parameter_and_a_remedy():
    priors = {"variance": 100, "noise_variance": 0.01}
    model = sp.GP("z ~ 1", TABLE, XY, cov=sp.Exponential(0.5), priors=priors)
    message = r"coef\[Intercept\] has R-hat .*fit\.extend.*scheme='collapsed'"
    with pytest.warns(sp.ConvergenceWarning, match=message) as caught:
        fit = model.sample(scheme="ncp", seed=1, progress=False)
    with pytest.warns(sp.ConvergenceWarning, match=message) as again:
        fit.extend(10, progress=False)
    assert caught[0].filename == again[0].filename == __file__
    assert "may not have converged" in repr(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be at least 1"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"warmup": -1}, "warmup"),
        ({"chains": 10**6}, "chains"),
        ({"thin": 0}, "thin"),
        ({"seed": -1}, "seed"),
        ({"seed": "one"}, "seed"),
        ({"threads": 0}, "threads"),
        ({"progress": "no"}, "progress"),
        ({"scheme": "colapsed"}, "Did you mean 'collapsed'"),
        ({"init": {"noise_variance": -1}}, "init for noise_variance"),
        ({"init": {"range": 2}}, "already fixed"),
        ({"init": [{}, {}]}, "2 entries, but there are 4 chains"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MODEL.sample(**options)


def test_a_generator_can_be_the_seed():
    rng = np.random.default_rng(5)
    first, second = short_fit(MODEL, seed=rng), short_fit(MODEL, seed=rng)
    assert_same(first, short_fit(MODEL, seed=np.random.default_rng(5)))
    assert not first.posterior.equals(second.posterior)
