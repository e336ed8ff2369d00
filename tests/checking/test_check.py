import base64
import html.parser
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmcmc as sp
from spmcmc.checking.spatial import _near_and_far
from spmcmc.components.parameters import Parameter
from spmcmc.components.prior_curves import prior_cdf
from spmcmc.inference.diagnostics import describe_poor_mixing, ess, r_hat
from support.data import XY, short_fit, survey
from support.factorial import ensemble

TABLE, RNG = survey(120), np.random.default_rng(0)
FIELD = (TABLE["z"] - 2 * TABLE["a"]).to_numpy()


def checked(z, formula="z ~ 1", table=TABLE, build=sp.GP, **keywords):
    return short_fit(
        build(formula, table.assign(z=z), XY, **keywords), 150, chains=1, warmup=None
    ).check()


def banded():
    cov = sp.Exponential(1.5).anisotropic(8, np.radians(120)).matrix(TABLE[list(XY)])
    return np.linalg.cholesky(cov + 0.02 * np.eye(120)) @ np.random.default_rng(1).normal(size=120)


def test_a_true_model_has_no_finding():
    check = checked(TABLE["z"], "z ~ a")
    assert (check.findings, repr(check)) == ([], "The checks found nothing wrong with the model.")
    assert len(check.plot().axes) == 4


@pytest.mark.parametrize(
    ("z", "keywords", "pattern"),
    [
        (
            FIELD + 8 * np.isin(np.arange(120), [5, 70]),
            {},
            'outlier in rows 5, 70. .*family="student_t"',
        ),
        (np.exp(FIELD), {}, r"Try log\(z\) "),
        (RNG.poisson(np.exp(FIELD - 1)), {}, r'lower limits are negative. Try family="poisson"'),
        (RNG.poisson(np.exp(FIELD - 1)), {"build": sp.SRE}, 'sp.GP with family="poisson"'),
        (FIELD > 1, {}, 'family="binomial"'),
        (np.exp(FIELD) * (RNG.random(120) < 0.6), {}, 'family="tweedie"'),
        (
            RNG.poisson(8, 120) * (RNG.random(120) < 0.6),
            {"family": "poisson", "varying": []},
            "too many zeros",
        ),
        (
            RNG.negative_binomial(4, 0.1, 120),
            {"family": "poisson", "varying": [], "priors": {"fine_variance": 0}},
            'too much scatter.*family="negative_binomial"',
        ),
        (RNG.normal(size=120), {"varying": [], "priors": {"noise_variance": 4}}, "too wide"),
        (RNG.choice([-1, 1], 120) + 0.2 * RNG.normal(size=120), {}, "poorly calibrated"),
        (FIELD, {"varying": []}, 'Correlation is left.*varying=\\["Intercept"\\]'),
        (banded(), {}, r"about [23]\d° .*sp.Exponential\(\).anisotropic\(\)"),
    ],
)
def test_a_fault_is_found_with_its_remedy(z, keywords, pattern):
    (finding,) = checked(z, **keywords).findings
    assert re.search(pattern, finding), finding


def test_a_remedy_leaves_no_finding():
    assert checked(banded(), cov=sp.Exponential().anisotropic()).findings == []
    assert checked(np.exp(FIELD), "log(z) ~ 1").findings == []


def test_a_remedy_fits_the_model_that_was_given():
    assert "cov=sp.Matern(0.5).anisotropic()" in checked(banded(), cov=sp.Matern(0.5)).findings[0]
    rng, table = np.random.default_rng(3), TABLE.assign(hours=2.0)
    counts = rng.poisson(8, 120) * (rng.random(120) < 0.6)
    check = checked(counts, table=table, family="poisson", exposure="hours", varying=[])
    assert "offset(log(hours)) in the formula in place of exposure=" in check.findings[0]
    assert "trials=" in checked(counts / 20).findings[0]
    wild = rng.binomial(100, 0.1, 120) + 80 * (np.arange(120) == 11)
    keywords = {"family": "binomial", "trials": "m", "varying": [], "table": TABLE.assign(m=100)}
    assert "fine_variance" not in checked(wild, **keywords).findings[0]
    assert "fine_variance" in checked(wild, priors={"fine_variance": 0}, **keywords).findings[0]


def test_ties_are_not_split_by_the_numbers_that_made_the_sites():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(size=150), "y": rng.uniform(size=150)})
    flips = np.random.default_rng(1).random(150) < 0.3
    assert checked(flips, table=table, family="binomial", varying=[]).findings == []


def test_gross_outliers_are_not_taken_for_skew():
    mild = 100 * np.exp(0.3 * np.random.default_rng(4).normal(size=120))
    check = checked(mild + 8000 * np.isin(np.arange(120), [5, 70]))
    assert re.search("outlier in rows 5, 70.*student_t", check.findings[0])


def test_a_direction_is_sought_among_all_of_a_few_hundred_sites():
    assert len(_near_and_far(np.random.default_rng(1).uniform(size=(467, 2)))) == 467


def test_a_rounded_measurement_is_not_called_a_count():
    degrees = np.round(4 * (FIELD - FIELD.min()) + 5)
    assert checked(degrees).findings == []


def test_a_wild_count_is_named():
    counts = np.random.default_rng(2).poisson(5, 120) + 60 * (np.arange(120) == 11)
    check = checked(counts, family="poisson", varying=[], priors={"fine_variance": 0.01})
    assert re.search("outlier in row 11. It is 70,", *check.findings)


def test_a_coarse_basis_is_found_in_an_anova():
    table = ensemble(80)
    table["z"] += 3 * np.sin(9 * table["x"]) * (table["a"] == table["a"].iloc[0])
    model = sp.SpatialANOVA("z ~ a + b", table, XY, basis=sp.basis.Constant())
    check = short_fit(model).check()
    assert any("basis may be too coarse" in one for one in check.findings)
    errors = check.plot().axes[2]
    assert errors.get_title().startswith("The worst field's")
    assert (
        max(np.std(one.get_array()) for one in errors.collections if one.get_array() is not None)
        > 0.8
    )
    with pytest.raises(ValueError, match=r"Use fit\.loo"):
        model.cross_validate()


def test_an_unmoved_prior_is_a_note():
    check = checked(TABLE["z"], "z ~ a", priors={"range": sp.priors.LogNormal(-0.7, 0.02)})
    assert check.findings == []
    assert re.match(r"The data hardly moved range\[Intercept\] from", *check.notes)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (sp.priors.LogNormal(0.5, 2), stats.lognorm(2, scale=np.exp(0.5))),
        (sp.priors.InverseGamma(3, 2), stats.invgamma(3, scale=2)),
        (sp.priors.HalfStudentT(4, 2), stats.f(1, 4, scale=4)),
        (sp.priors.UniformSD(2), stats.beta(0.5, 1, scale=4)),
        (sp.priors.Uniform(1, 3), stats.uniform(1, 2)),
    ],
)
def test_priors_have_their_distribution_functions(prior, law):
    x = np.array([0.1, 1.5, 2.5, 9])
    assert_allclose(prior_cdf(Parameter("variance", "variance", prior, 1), x), law.cdf(x))


def test_prior_and_pairs_plots_and_the_printed_units():
    fit = short_fit(sp.GP("z ~ 1", TABLE[:30], XY))
    assert [len(axes.lines) for axes in fit.plot_density(prior=True).axes] == [1, 2, 2, 2]
    assert len(fit.plot_pairs().axes) == 6
    assert "bound 95% intervals. Units: range in units of x and y." in repr(fit)


def test_short_healthy_runs_do_not_cry_wolf_but_apart_chains_do():
    from scipy.signal import lfilter

    draws = lfilter([1], [1, -0.75], np.random.default_rng(0).normal(size=(4, 1000, 100)), axis=1)
    free, is_enough = [Parameter("coef", "coefficient", sp.priors.Flat(), 0)], ess(draws) > 400
    assert (r_hat(draws)[is_enough] > 1.01).sum() >= 10
    assert (
        sum(bool(describe_poor_mixing(draws[..., [j]], free)) for j in np.flatnonzero(is_enough))
        <= 1
    )
    assert describe_poor_mixing(draws[..., :1] * np.array([1, 1, 1, 2.5])[:, None, None], free)


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if text.strip() and self.tags:
            self.texts.setdefault(self.tags[-1][0], []).append(text)


def test_a_report_stands_alone_and_its_code_repeats_the_fit(tmp_path):
    name = "<script>$a$&"
    data = TABLE[:40].rename(columns={"a": name}).assign(z=lambda t: np.exp(t["z"]))
    keywords = {
        "cov": sp.Matern(1.5) + sp.Independent(),
        "priors": {"range": {"Intercept 1": sp.priors.LogNormal(0, 1)}},
    }
    fit = short_fit(sp.GP(f"z ~ `{name}`", data, XY, **keywords), seed=None)
    fit.save(tmp_path / "fit.nc")
    fit.report(tmp_path / "fit.html", title="<b>Mine</b>")
    page = Page(tmp_path / "fit.html")
    assert {tag for tag, _ in page.tags}.isdisjoint({"script", "link", "a", "b", "iframe"})
    assert page.texts["h1"] == ["<b>Mine</b>"]
    assert page.texts["li"] == fit.check().findings != []
    assert name in page.texts["th"]
    text = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert text.index("may not have converged") < text.index("<img")
    pictures = [
        own["src"].removeprefix("data:image/png;base64,") for tag, own in page.tags if tag == "img"
    ]
    assert [base64.b64decode(one)[:4] for one in pictures] == [b"\x89PNG"] * 4
    loaded = sp.load(tmp_path / "fit.nc")
    for code in (page.texts["pre"][0], loaded._parts.code(loaded._run)):
        with pytest.warns(sp.ConvergenceWarning):
            exec(code, names := {"data": data})
        assert names["fit"].posterior.identical(fit.posterior)
    with pytest.raises(ValueError, match=r"with \.html"):
        fit.report(tmp_path / "fit.pdf")


def test_code_names_what_it_cannot_spell():
    table = pd.DataFrame({"id": list("abcd"), "z": [1, 3, 2, 5.0]})
    fit = short_fit(sp.GP("z ~ 1", table, cov=sp.CAR([("a", "b"), ("b", "c")], "id")), 4)
    assert "# Set cov first" in fit._parts.code(fit._run)
