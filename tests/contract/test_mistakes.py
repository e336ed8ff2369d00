import tracemalloc

import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from support.data import XY, short_fit, survey

TABLE = survey(30).assign(soil=["clay", "sand", "peat"] * 10).set_axis(range(100, 130))
TABLE["z"] = TABLE["z"].abs().round()


def with_value(name, value, rows=(103, 117)):
    return TABLE.assign(**{name: TABLE[name].mask(TABLE.index.isin(rows), value)})


MISTAKES = {
    "keyword": ({"prior": {}}, "Did you mean 'priors'"),
    "prior key": ({"priors": {"coeff": 1}}, "Did you mean 'coef'"),
    "prior term": ({"priors": {"coef": {"Intercpt": 1}}}, "Did you mean 'Intercept'"),
    "prior kind": ({"priors": {"coef": sp.priors.InverseGamma(2, 1)}}, r"coef.* cannot be"),
    "covariate": ({"formula": "z ~ siol"}, "Did you mean 'soil'"),
    "response": ({"formula": "zz ~ a"}, "Did you mean 'z'"),
    "coordinate": ({"coords": ("X", "y")}, "Did you mean 'x'"),
    "function": ({"formula": "z ~ sqr(a)"}, "Did you mean 'sqrt'"),
    "no tilde": ({"formula": "z + a"}, "needs one ~"),
    "one column twice": ({"coords": ("x", "x")}, "different columns"),
    "not a table": ({"data": np.ones((5, 4))}, "data must be a pandas DataFrame"),
    "no rows": ({"data": TABLE[:0]}, "no rows"),
    "no file": ({"data": "absent.csv"}, "no file 'absent.csv'"),
    "constant": ({"data": TABLE.assign(z=3.0)}, "response z is constant"),
    "all missing": ({"data": TABLE.assign(z=np.nan)}, "missing in every row"),
    "collinear": ({"formula": "z ~ a + I(2 * a + 1)"}, "collinear with 'Intercept', 'a'"),
    "few sites": ({"data": TABLE.assign(x=TABLE.index % 2, y=0)}, "at least 3 distinct sites"),
    "missing x": ({"data": with_value("x", np.nan)}, "'x' is missing in rows 103, 117"),
    "infinite y": ({"data": with_value("y", np.inf)}, "'y' is infinite in rows 103, 117"),
    "missing a": ({"data": with_value("a", np.nan)}, "'a' is missing in rows 103, 117"),
    "infinite a": ({"data": with_value("a", -np.inf)}, "'a' is infinite in rows 103, 117"),
    "infinite z": ({"data": with_value("z", np.inf)}, "'z' is infinite in rows 103, 117"),
    "missing level": ({"data": with_value("soil", None), "formula": "z ~ soil"}, "'soil'.*103"),
    "stray text": ({"data": with_value("a", "<0.1")}, "'a' must hold numbers.*'<0.1'.*103, 117"),
    "log of negative": (
        {"formula": "log(z) ~ a", "data": with_value("z", -1)},
        r"log\(z\) is not finite in rows",
    ),
    "swapped": ({"data": TABLE.assign(y=TABLE["y"] + 120), "lonlat": True}, "beyond 90.*swapped"),
    "twin columns": ({"data": pd.concat([TABLE, TABLE["a"]], axis=1)}, "2 columns named 'a'"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_building(build, mistake):
    changes, message = MISTAKES[mistake]
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        build(**{"formula": "z ~ a", "data": TABLE, "coords": XY, **changes})


def test_predicting(build):
    fit = short_fit(build("z ~ a + soil", TABLE, XY))
    for new, message in [
        (with_value("soil", "loam"), "soil has the unseen level 'loam' in rows 103, 117"),
        (TABLE.drop(columns="soil"), "Unknown column 'soil'"),
        (TABLE.drop(columns="y"), "Unknown column 'y'"),
        (with_value("a", np.nan), "'a' is missing in rows 103, 117"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(new)


def test_misspelt_keywords_of_methods(build):
    model = build("z ~ a", TABLE, XY)
    with pytest.raises(TypeError, match="Did you mean 'chains'"):
        model.sample(chain=2)
    with pytest.raises(TypeError, match="Did you mean 'exceeds'"):
        short_fit(model).predict(exceed=2)


def test_work_too_big_is_refused_before_allocating(build):
    model = build("z ~ a", TABLE, XY)
    fit = short_fit(model)
    tracemalloc.start()
    try:
        for work in (model.sample, fit.extend, lambda draws: fit.simulate(TABLE, draws)):
            with pytest.raises(ValueError, match=r"GB of memory, and the limit is .* GB\. Ask"):
                work(10**10)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_the_memory_limit_can_be_changed(build, monkeypatch):
    monkeypatch.setenv("SPMCMC_MEMORY_GB", "0.01")
    with pytest.raises(ValueError, match=r"the limit is 0\.01 GB"):
        build("z ~ a", TABLE, XY).sample(10**5)
