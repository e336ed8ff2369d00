"""An offset is a term with a coefficient of one, in every model that has coefficients."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, extended, short_fit, survey

TABLE = survey(30).assign(area=np.linspace(0.5, 3, 30))
TABLE["count"] = np.exp(TABLE["z"] / 3).round()


@pytest.mark.parametrize("offset", ["offset(log(area))", "offset(log(area) - a) + offset(a)"])
def test_it_is_the_same_as_subtracting_it_or_as_an_exposure(build, offset, tmp_path):
    if is_counts := getattr(build, "keywords", {}).get("family") == "poisson":
        model = build(f"count ~ {offset} + a", TABLE, XY)
        other = build("count ~ a", TABLE, XY, exposure="area")
    else:
        model, other = build(f"z ~ {offset} + a", TABLE, XY), build("z - log(area) ~ a", TABLE, XY)
    assert model.terms == other.terms
    assert list(model.priors["coef"]) == list(other.terms)
    fit, plain = short_fit(model, 10, warmup=0), short_fit(other, 10, warmup=0)
    assert_allclose(fit.posterior["coef"], plain.posterior["coef"], atol=1e-6)
    assert "offset" not in repr(fit).partition("\n")[2]
    new = TABLE[:5].assign(area=TABLE["area"] * 2)
    means = [own.predict(new, kind="mean").table["mean"] for own in (fit, plain)]
    assert_allclose(means[0], means[1] + (not is_counts) * np.log(new["area"]), atol=1e-5)
    fit.save(tmp_path / "fit.nc")
    assert extended(sp.load(tmp_path / "fit.nc"), 2).posterior.equals(extended(fit, 2).posterior)
    with pytest.raises(ValueError, match="Unknown column 'area'"):
        fit.predict(new.drop(columns="area"))


def test_plug_in_estimates_take_one():
    first = sp.SRE("z ~ a + offset(area)", TABLE, XY).estimate()
    second = sp.SRE("z - area ~ a", TABLE, XY).estimate()
    assert_allclose(first.coef, second.coef, rtol=1e-6)
    assert_allclose(first.predict().table["mean"] - TABLE["area"], second.predict().table["mean"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ a - offset(area)", r"offset\(-column\)"),
        ("z ~ a * offset(area)", "stands by itself"),
        ("z ~ offset(area) + offset(area)", "twice"),
        ("z ~ offset()", "needs a column"),
        ("z ~ offset(z)", "on both sides"),
        ("z ~ 0 + offset(area)", "has no terms"),
        ("z ~ offset(log(a))", "not finite in rows"),
        ("z ~ a + offset(area", "bracket"),
    ],
)
def test_mistakes(formula, message):
    with pytest.raises(ValueError, match=message):
        sp.GP(formula, TABLE, XY)


def test_a_column_may_be_named_offset():
    model = sp.GP("z ~ offset + offset(offset)", TABLE.assign(offset=TABLE["a"]), XY)
    assert list(short_fit(model).posterior["term"]) == ["Intercept", "offset"]
