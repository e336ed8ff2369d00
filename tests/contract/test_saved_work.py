import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, extended, short_fit, survey

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMULA = "z ~ scale(a) + soil + poly(x, 2)"
TABLE = survey(30).assign(soil=["clay", "sand", "tourbière"] * 10).set_axis(list("uvw") * 10)
TABLE["z"] = TABLE["z"].abs().round()
TABLE.iloc[4, TABLE.columns.get_loc("z")] = np.nan


def test_a_loaded_fit_is_the_saved_one(build, tmp_path):
    fit = short_fit(build(FORMULA, TABLE, XY))
    fit.save(tmp_path / "fit.nc")
    loaded = sp.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit)
    assert (repr(loaded), repr(loaded.model)) == (repr(fit), repr(fit.model))
    assert loaded.model.priors == fit.model.priors
    pd.testing.assert_frame_equal(loaded.model.data, TABLE)
    assert loaded.predict(TABLE[:3]).table.equals(fit.predict(TABLE[:3]).table)
    with xr.open_dataset(tmp_path / "fit.nc") as opened:
        assert opened.equals(fit.posterior)
        assert opened.attrs["spmcmc_format_version"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


EXTEND = """
import pathlib, spmcmc as sp
for path in list(pathlib.Path().glob("*.nc")):
    sp.load(path).extend(260, progress=False).save(path)
"""


@pytest.mark.slow
def test_extending_in_a_new_process_equals_drawing_at_once(builds, tmp_path):
    """The warm-up is enough to choose the sweeps in a draw, and in each half site selection thins
    the draws that it keeps whole."""
    models = {tmp_path / f"{name}.nc": build(FORMULA, TABLE, XY) for name, build in builds.items()}
    for path, model in models.items():
        short_fit(model, 260, warmup=300).save(path)
    subprocess.run([sys.executable, "-c", EXTEND], cwd=tmp_path, check=True, capture_output=True)
    for path, model in models.items():
        longer, at_once = sp.load(path), short_fit(model, 520, warmup=300)
        assert longer.posterior.identical(at_once.posterior), path.stem
        assert np.array_equal(longer._pooled(), at_once._pooled(), equal_nan=True), path.stem


def test_models_and_fits_pickle(build):
    model = build(FORMULA, TABLE, XY)
    fit = short_fit(model)
    assert short_fit(pickle.loads(pickle.dumps(model))).posterior.identical(fit.posterior)
    copied = pickle.loads(pickle.dumps(fit))
    assert extended(copied, 5).posterior.identical(extended(fit, 5).posterior)
    assert pickle.loads(pickle.dumps(fit.predict())).table.equals(copied.predict().table)


@pytest.mark.parametrize("name", sorted(path.name[:-6] for path in FIXTURES.glob("*-v1.nc")))
def test_a_version_1_file_still_opens(name):
    """Never write these fixtures again: they stand for what users have saved."""
    fit = sp.load(FIXTURES / f"{name}-v1.nc")
    then = pd.read_csv(FIXTURES / f"{name}-v1-predictions.csv")
    assert_allclose(fit.predict().table[["mean", "sd"]], then, rtol=1e-8)
    longer, draws = extended(fit, 10).posterior, fit.posterior.sizes["draw"]
    assert longer.sizes["draw"] == draws + 10
    assert longer.isel(draw=slice(draws)).equals(fit.posterior)


def test_a_subclass_is_saved_as_the_model_that_it_extends(tmp_path):
    class Mine(sp.GP):
        pass

    short_fit(Mine(FORMULA, TABLE, XY)).save(tmp_path / "fit.nc")
    assert type(sp.load(tmp_path / "fit.nc").model) is sp.GP
