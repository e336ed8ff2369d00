import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmcmc as sp
from reference.correlation import exponential
from support.data import GIBBS_SCHEMES, XY, extended, short_fit, sites_of, survey
from support.learnt import ANISOTROPIC, CASES, table_of
from support.monte_carlo import LIMIT, mean_and_error

TABLE = table_of(12, 3)
solvers = pytest.mark.parametrize("neighbors", [None, 5])


def field(cov, n=150, seed=0):
    table = survey(n, seed)
    sigma = cov.matrix(table[list(XY)]) + 0.02 * np.eye(n)
    return table.assign(z=np.linalg.cholesky(sigma) @ np.random.default_rng(seed).normal(size=n))


@pytest.mark.parametrize("name", CASES)
@solvers
def test_a_saved_or_pickled_fit_carries_on(name, neighbors, tmp_path):
    fit = short_fit(CASES[name].model(neighbors=neighbors), 6, chains=1, warmup=0)
    fit.save(tmp_path / "fit.nc")
    for copy in (sp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (copy.model.neighbors, copy.model.cov) == (neighbors, fit.model.cov)
        assert extended(copy, 3).posterior.equals(extended(fit, 3).posterior)
        assert copy.predict(draws=2).table.equals(fit.predict(draws=2).table)


def test_the_names_in_the_posterior():
    posterior = short_fit(CASES["everything"].model(), 3, warmup=0).posterior
    assert list(posterior) == [
        *("coef", "variance", "range", "ratio", "angle", "smoothness", "time_range"),
        *("group_variance", "noise_variance", "group_effect"),
    ]
    assert list(posterior["varying"]) == ["Intercept", "a", "Intercept:day"]
    assert list(posterior["group_level"]) == ["g: 0", "g: 1", "g: 2", "g: 3"]


@pytest.mark.parametrize(
    ("cov", "shape"),
    [
        (sp.Exponential().anisotropic(), (None, None, None)),
        (sp.Exponential().anisotropic(2), (2, 0, 1)),
        (sp.Exponential().anisotropic(angle=0), (None, 0, None)),
        (sp.Exponential().anisotropic(2, None), (2, None, 1)),
        (sp.Exponential().anisotropic(vertical_ratio=9), (None, None, 9)),
        (sp.Matern().anisotropic(1, vertical_ratio=None), (1, 0, None)),
    ],
)
def test_what_is_left_out_is_sampled_only_beside_a_sampled_ratio(cov, shape):
    assert (cov.ratio, cov.angle, cov.vertical_ratio) == shape
    assert eval(repr(cov), vars(sp)) == cov


@pytest.mark.parametrize("name", ["ratio", "angle", "smoothness", "time_range", "group_variance"])
def test_priors_can_fix_each_new_parameter(name, tmp_path):
    keywords = {"cov": sp.Matern().anisotropic(), "time": "day", "priors": {name: 1.25}}
    fit = short_fit(sp.GP("z ~ (1 | g)", TABLE, XY, **keywords), 4, warmup=0)
    assert (fit.posterior[name] == 1.25).all()
    fit.save(tmp_path / "fit.nc")
    assert sp.load(tmp_path / "fit.nc").posterior.equals(fit.posterior)


@solvers
def test_rotating_the_sites_only_turns_the_angle(neighbors):
    turn, table = 1.1, field(sp.Exponential(0.6).anisotropic(3, 0.5), 60)
    moved = (table["x"] + 1j * table["y"]).to_numpy() * np.exp(1j * turn) * 1000
    fits = [
        short_fit(sp.GP("z ~ 1", own, XY, cov=ANISOTROPIC, neighbors=neighbors), 30, warmup=0)
        for own in (table, table.assign(x=moved.real, y=moved.imag))
    ]
    first, second = (fit.posterior for fit in fits)
    assert_allclose(np.sin(second["angle"] - first["angle"] - turn), 0, atol=1e-4)
    assert_allclose(second["range"], 1000 * first["range"], rtol=1e-4)
    assert_allclose(second["ratio"], first["ratio"], rtol=1e-4)
    assert_allclose(*(fit.predict(draws=5).table for fit in fits), atol=1e-4)


@pytest.mark.parametrize("name", ["time", "filter"])
@solvers
def test_the_unit_of_time_changes_only_its_range(name, neighbors):
    case = CASES[name]
    table = case.table()
    dates = pd.Timestamp("2020-02-27") + pd.to_timedelta(table["day"], "D")
    fits = [
        short_fit(case.model(table.assign(day=day), neighbors=neighbors), 30, warmup=0)
        for day in (table["day"], 24 * table["day"] + 1000, dates.dt.strftime("%d %b %Y %H:%M"))
    ]
    for fit, unit in zip(fits, (1, 24, 1), strict=True):
        assert_allclose(fit.posterior["time_range"], unit * fits[0].posterior["time_range"], 1e-4)
        assert_allclose(fit.predict(draws=5).table, fits[0].predict(draws=5).table, atol=1e-4)
    assert "time_range in days" in repr(fits[2])


def test_the_unit_of_depth_changes_only_its_ratio():
    fits = [
        short_fit(CASES["vertical"].model(TABLE.assign(depth=unit * TABLE["depth"])), 30, warmup=0)
        for unit in (1, 100)
    ]
    ratios = [fit.posterior["vertical_ratio"] for fit in fits]
    assert_allclose(ratios[0], 100 * ratios[1], rtol=1e-4)


def test_an_angle_at_the_seam_is_summarised_about_its_circular_mean():
    model = sp.GP("z ~ 1", field(sp.Exponential(0.8).anisotropic(5, 0)), XY, cov=ANISOTROPIC)
    fit = short_fit(model, 300, warmup=300)
    raw = fit._run.draws[..., model._parameters.slot("angle")]
    assert np.ptp(raw) > 3
    angle = fit.summary().loc["angle[Intercept]"]
    assert abs(np.sin(angle["mean"])) < 3 * angle["sd"] < 0.3
    degrees = np.degrees(np.median(fit.posterior["angle"]) + np.pi / 2) % 180
    assert f"longest range of Intercept runs {degrees:.0f}° anticlockwise from the x" in repr(fit)


@solvers
def test_a_forecast_widens_until_only_the_lasting_process_is_known(neighbors):
    known = {"variance": 1, "range": 0.5, "time_range": 6, "noise_variance": 0.01, "coef": 0}
    fit = short_fit(sp.GP("z ~ 1", TABLE, XY, time="day", priors=known, neighbors=neighbors), 2)
    last = TABLE.loc[[TABLE["day"].idxmax()] * 5]
    sds = fit.predict(last.assign(day=last["day"] + [0, 0.5, 2, 6, 600])).table["sd"]
    assert sds.is_monotonic_increasing
    assert sds.iloc[0] < 0.15 < 1 < sds.iloc[-1] < 1.25


def test_some_neighbours_are_the_same_site_at_other_times():
    table = table_of(60, 12).assign(day=np.repeat(np.arange(12), 60))
    model = sp.GP("z ~ 1", table, XY, time="day", time_cov=sp.Independent(), neighbors=9)
    graph = model._predictor.solver.graph
    members = graph.members[graph.order[-100:]]
    same = graph.points[members[:, :-1]] == graph.points[members[:, -1:]]
    assert np.median(same[..., 0].sum(axis=1)) == 3
    assert (same[..., 2].sum(axis=1) >= 6).all()


def test_boreholes_warn_until_the_vertical_is_learnt():
    rng = np.random.default_rng(0)
    holes = [(x, y, depth) for x, y in rng.uniform(0, 1000, (16, 2)) for depth in range(1, 9)]
    table = pd.DataFrame(holes, columns=[*XY, "depth"])
    table["z"] = np.sin(table["depth"] / 1.2 + table["x"] / 900) + rng.normal(0, 0.1, len(table))
    with pytest.warns(sp.DataWarning, match=r"steps in 'depth' .*time=.*anisotropic\(\)"):
        flat = sp.GP("z ~ 1", table[:80], (*XY, "depth"))
    assert "Warning: One range" in repr(short_fit(flat))
    fit = short_fit(sp.GP("z ~ 1", table[:80], (*XY, "depth"), cov=ANISOTROPIC), 100, warmup=200)
    assert fit.predict(table[80:], draws=20).score(table["z"])["rmse"] < table["z"].std() / 2


@pytest.mark.parametrize(("third", "unit"), [("depth", 100), ("depth", 1e-4), ("day", 1)])
def test_other_unlike_coordinates_warn(third, unit):
    table = survey(40).assign(**{third: unit * np.random.default_rng(1).uniform(size=40)})
    with pytest.warns(sp.DataWarning, match="One range is to serve"):
        sp.GP("z ~ 1", table, (*XY, third))


def test_a_level_is_known_by_its_text_and_nesting_is_spelt_out():
    fit = short_fit(sp.GP("z ~ (1 | h/g)", TABLE, XY))
    assert list(fit.posterior["group"]) == ["h", "h:g"]
    expected = fit.predict(draws=5).table
    for kind in (float, str, "category"):
        assert fit.predict(TABLE.astype({"g": kind}), draws=5).table.equals(expected)


def test_a_new_level_that_looks_like_an_old_one_warns():
    fit = short_fit(sp.GP("z ~ (1 | h)", TABLE, XY))
    with pytest.warns(sp.DataWarning, match="'P ' where the model's data have 'p'"):
        fit.predict(TABLE.assign(h="P "), draws=2)
    fit = short_fit(sp.GP("z ~ (1 | g)", TABLE.assign(g=TABLE["g"].map("0{}".format)), XY))
    with pytest.warns(sp.DataWarning, match="'0' where the model's data have '00'"):
        fit.predict(TABLE, draws=2)


@pytest.mark.parametrize("ratio", [5, 0.2])
def test_the_longest_range_is_named_whichever_way_the_ratio_is_fixed(ratio):
    table = field(sp.Exponential(0.8).anisotropic(5, 0.5), 100)
    model = sp.GP("z ~ 1", table, XY, cov=sp.Exponential().anisotropic(ratio, None))
    (degrees,) = re.findall(r"runs (\d+)°", repr(short_fit(model, 100, warmup=200)))
    assert int(degrees) == pytest.approx(90 + np.degrees(0.5), abs=10)


@pytest.mark.parametrize("name", ["replicates", "everything"])
def test_a_models_priors_can_be_given_back(name):
    model = CASES[name].model()
    assert repr(CASES[name].model(priors=model.priors).priors) == repr(model.priors)


@pytest.mark.parametrize("scheme", GIBBS_SCHEMES)
def test_gibbs_schemes_take_sums_weights_and_offsets(scheme):
    cov = sp.Exponential(0.2) + sp.Matern(1.5, 0.5).anisotropic(2, 1)
    priors = dict.fromkeys(["variance", "noise_variance"], sp.priors.InverseGamma(4, 1))
    model = sp.GP("z ~ a + offset(b)", TABLE, XY, cov=cov, weights="v", priors=priors)
    free = [not p.fixed for p in model._parameters]
    (first, error), (second, other) = (
        mean_and_error(short_fit(model, 4000, warmup=300, scheme=own)._run.draws[..., free])
        for own in (scheme, "collapsed")
    )
    assert np.abs((first - second) / np.hypot(error, other)).max() < LIMIT


@pytest.mark.parametrize("scheme", ["cp", "ncp"])
def test_the_rate_of_a_sum_is_that_of_its_precision_matrix(scheme):
    table, variances, ranges = survey(8).assign(v=np.arange(1.0, 9)), [0.3, 2.0], [0.2, 0.9]
    cov, priors = sp.Exponential(0.2) + sp.Exponential(0.9), {"variance": variances}
    model = sp.GP("z ~ 1", table, XY, cov=cov, weights="v", priors=priors | {"noise_variance": 1})
    # The unknowns are both processes and then θ, which centring adds to the second.
    first, second, theta = np.split(np.eye(17), [8, 16])
    second = second - (scheme == "cp") * theta
    fitted = (first + second + theta) / np.sqrt(table[["v"]].to_numpy())
    precision = fitted.T @ fitted
    for own, variance, reach in zip((first, second), variances, ranges, strict=True):
        precision += own.T @ np.linalg.solve(variance * exponential(sites_of(table), reach), own)
    expected = sp.gibbs_rate(precision, [range(8), range(8, 16), [16]])
    assert model.convergence_rates().table["rate"][scheme] == pytest.approx(expected)


def test_rates_hold_a_learnt_shape_at_its_median():
    fit = short_fit(sp.GP("z ~ 1", TABLE, XY, cov=sp.Matern().anisotropic()), 21, chains=1)
    medians = {name: float(values.median()) for name, values in fit.posterior.items()}
    cov = sp.Matern(medians["smoothness"], medians["range"])
    cov = cov.anisotropic(medians["ratio"], medians["angle"])
    ratio = medians["variance"] / medians["noise_variance"]
    expected = sp.convergence_rate(TABLE[list(XY)], cov, ratio, "cp")
    assert fit.convergence_rates().table["rate"]["cp"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.GP("z ~ 1", TABLE, "x", cov=ANISOTROPIC), "at least two coordinates"),
        (lambda: sp.GP("z ~ 1", TABLE, XY, time_cov=sp.Independent()), "time_cov needs time="),
        (lambda: sp.GP("z ~ 1", TABLE, XY, time="dya"), "Did you mean 'day'"),
        (lambda: sp.GP("z ~ 1", TABLE, (*XY, "day"), time="day"), "take it out of coords"),
        (lambda: sp.GP("z ~ a", TABLE, XY, time="day", varying="a"), "must include 'Intercept'"),
        (lambda: sp.GP("z ~ 1", TABLE, XY, time="day", time_cov=sp.Matern()), "fixed smoothness"),
        (lambda: sp.GP("z ~ 1", TABLE, XY, weights="a"), "weights 'a' must be positive"),
        (lambda: sp.GP("z ~ (a | g)", TABLE, XY), r"only be an intercept.*\(1 \| g\)"),
        (lambda: sp.GP("z ~ a:(1 | g)", TABLE, XY), "stands by itself"),
        (lambda: sp.GP("z ~ (1 | log(v))", TABLE, XY), "takes the names of columns"),
        (lambda: sp.GP("z ~ (1 | g) + (1 | g/h)", TABLE, XY), "twice"),
        (lambda: sp.GP("z ~ (1 | g)", TABLE.assign(g=1), XY), "has the one level '1'"),
        (lambda: sp.GP("z ~ (1 | h)", TABLE.replace("p", None), XY), "'h' is missing in rows"),
        (lambda: sp.GP("z ~ 1", TABLE.assign(d="2020-01-31"), (*XY, "d")), "give time='d'"),
        (lambda: CASES["sum"].model().choose_ranges([1]), "does not take a sum"),
        (lambda: CASES["globe"].model(priors={"angle": sp.priors.Uniform(30, 60)}), "radians"),
        (lambda: sp.SRE("z ~ (1 | g)", TABLE, XY), "Only sp.GP takes a random intercept"),
        (lambda: sp.SpatialANOVA("z ~ g + offset(a)", TABLE, XY), "takes no offset"),
        (lambda: sp.SiteSelection("z ~ 1", TABLE, XY, cov=sp.Matern()), "fixed smoothness"),
        (lambda: (sp.Exponential(1) + sp.Exponential(2)).matrix([0, 1]), "one family"),
        (lambda: sp.convergence_rate([0, 1], ANISOTROPIC, 1, "cp"), "needs a fixed ratio"),
        (lambda: sp.GP("z ~ (1 | g)", TABLE, XY).convergence_rates(), "a random intercept"),
        (lambda: sp.GP("z ~ 1", TABLE, XY, time="day").sample(scheme="cp"), "takes time="),
        (
            lambda: sp.GP("z ~ 1", TABLE, XY, cov=sp.Matern(range=1)).sample(scheme="cp"),
            r"smoothness\[Intercept\] is unknown",
        ),
        (
            lambda: sp.GP("z ~ 1", TABLE, XY, cov=sp.Exponential().anisotropic(vertical_ratio=2)),
            "needs a third coordinate",
        ),
        (
            lambda: CASES["anisotropy"].model(priors={"ratio": sp.priors.Uniform(0.2, 0.9)}),
            "must allow values from 1",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_maps_at_chosen_times_and_series_at_chosen_sites():
    table = table_of(5, 8).assign(day=np.repeat(pd.date_range("2020-01-01", periods=8), 5))
    fit = short_fit(sp.GP("z ~ 1", table, XY, time="day"), 5)
    prediction, daily = fit.predict(), fit.predict(by="day")
    assert_allclose(daily.plot(Figure()).axes[0].lines[0].get_ydata(), daily.table["mean"])
    with pytest.raises(ValueError, match="No predicted site is near"):
        prediction.plot(Figure(), sites=[(-73, 42)])
    first, second, *_ = prediction.plot(Figure(), times=["3 Jan 2020", "2020-01-08"]).axes
    assert (first.get_title(), second.get_title()) == ("2020-01-03", "2020-01-08")
    assert_allclose(first.collections[0].get_array(), prediction.table["mean"][10:15])
    (series,) = prediction.plot(Figure(), sites=table.loc[[2], ["y", "a", "x"]] + 1e-3).axes
    assert_allclose(series.lines[0].get_ydata(), prediction.table["mean"][2::5])
    assert len(prediction.plot(Figure()).axes) == 4
    with pytest.raises(ValueError, match=r"No row has the time '2021-01-01'.*is 2020-01-08"):
        prediction.plot(Figure(), times="2021-01-01")
    with pytest.raises(ValueError, match="need a model with time="):
        short_fit(sp.GP("z ~ 1", table, XY)).predict().plot(Figure(), times=1)


def test_a_learnt_direction_takes_a_fifth_of_its_neighbours_from_further_off():
    graph = sp.GP("z ~ 1", survey(900), XY, cov=ANISOTROPIC, neighbors=10)._predictor.solver.graph
    members, rank = graph.members[graph.order[-300:]], np.argsort(graph.order)
    assert (np.diff(np.sort(members), axis=1) > 0).all()
    assert (rank[members[:, :-1]] < rank[members[:, -1:]]).all()
    assert (rank[members[:, :2]] < 900 // 64).all()
