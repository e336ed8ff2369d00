"""Every model can be checked, and scored on rows that it did not see."""

import numpy as np
import pytest

import spmcmc as sp
from support.data import XY, short_fit, survey
from support.factorial import ensemble

TABLE = survey(30).assign(z=lambda t: np.exp(t["z"] - 2 * t["a"]).round())
TABLE.loc[4, "z"] = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")


def test_held_out_rows_are_the_observed_ones_and_are_harder(build):
    model = build("z ~ 1", TABLE, XY)
    fit = short_fit(model, 30)
    seen = fit.predict().log_score(TABLE["z"])
    for held_out in (fit.loo(), model.cross_validate(2, draws=30, seed=1, progress=False)):
        assert held_out.table.index.equals(TABLE.index.drop(4))
        assert seen < held_out.log_score() < np.inf
        assert np.isfinite(held_out.score()).all()
    counts = [finding for finding in fit.check().findings if "looks like counts" in finding]
    assert len(counts) == (getattr(model, "family", "") != "poisson")


@pytest.mark.slow
def test_a_report(model_name, builds, tmp_path):
    if model_name in builds:
        model = builds[model_name]("z ~ 1", TABLE, XY)
    else:
        model = sp.SpatialANOVA("z ~ a + b", ensemble(), XY)
    short_fit(model, 20).report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text(encoding="utf-8").count("<img") >= 4
