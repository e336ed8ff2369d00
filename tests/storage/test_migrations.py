import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.storage.migrations import formula_of_version_1
from support.data import extended, survey

FIXTURES = Path(__file__).parents[1] / "fixtures" / "formulas-v1"
THEN = json.loads((FIXTURES / "predictions.json").read_text())
RENAMED = {
    "two-intercepts": ["Intercept", "`Intercept`", "a"],
    "function-is-a-name": ["Intercept", "log(a)", "poly(b, degree=2)[1]", "poly(b, degree=2)[2]"],
}


@pytest.mark.parametrize("name", THEN)
def test_a_version_1_formula_keeps_its_meaning(name, tmp_path):
    """Never write these fixtures again: they stand for what users have saved."""
    old = sp.load(FIXTURES / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    for fit in (old, sp.load(tmp_path / "again.nc")):
        assert list(fit.model.terms) == RENAMED.get(name, THEN[name]["terms"])
        assert_allclose(fit.predict().table["mean"], THEN[name]["mean"], rtol=1e-6)
        assert_allclose(extended(fit, 3).predict().table["mean"], THEN[name]["extended"], rtol=1e-6)


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ("np.log( z )~a*x - a:x", "np.log( z )~a*x - a:x"),
        ("z ~ I(a == '\\d')", "z ~ I(a == '\\d')"),
        ("z - a ~ x - y", "z ~ x"),
        ("z + z ~ 1/a", "z ~ a"),
        ("log(z) ~ (a - 1)", "(log(z)) ~ a"),
        ("z ~ 0 + a/x", "z ~ 0 + a + a:x"),
        ("z ~ {a + x # + y} + poly(y, 0)", "z ~ {a + x}"),
        ("z ~ poly(a, 2, 3) + bs(x, df=0)", "z ~ poly(a, 2, True) + bs(x, df=None)"),
        ("z ~ exp(µ)", "z ~ exp(μ)"),
    ],
)
def test_the_text_changes_only_where_its_meaning_would(then, now):
    table = survey(5).assign(**dict.fromkeys(["log(z)", "a/x", "µ", "μ"], 1.0))
    assert formula_of_version_1(then, table) == now


def test_a_new_formula_is_not_migrated(tmp_path):
    fit = sp.load(FIXTURES / "minus-on-left.nc")
    model = sp.GP("z - before ~ a", fit.model.data, ("x", "y"))
    model._fit(fit._run).save(tmp_path / "new.nc")
    assert sp.load(tmp_path / "new.nc").model.formula == "z - before ~ a"
