import datetime
import json

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spmcmc as sp
from support.data import GIBBS_SCHEMES, TERMS, XY, extended, short_fit, survey

TABLE = survey(20)


@pytest.fixture(scope="module")
def fit():
    return short_fit(sp.GP("z ~ a", TABLE, XY))


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def edit(path, **attributes):
    with h5netcdf.File(path, "r+") as file:
        file.attrs.update(attributes)


@pytest.mark.parametrize("scheme", GIBBS_SCHEMES)
@pytest.mark.parametrize("p", [0, 1, 2])
def test_every_scheme_and_setting_carries_on(tmp_path, scheme, p):
    covs = {
        "Intercept": sp.Matern(1.2, 0.5).tapered(0.9).anisotropic(2, 0.3),
        "a": sp.Independent(),
    }
    priors = {"coef": {"a": sp.priors.ScaledNormal(1, 9)}, "noise_variance": sp.priors.UniformSD(3)}
    cov = {term: covs[term] for term in TERMS[:p]}
    model = sp.GP("z ~ a", TABLE, XY, varying=TERMS[:p], cov=cov, priors=priors)
    short_fit(model, 10, thin=2, scheme=scheme).save(tmp_path / "fit.nc")
    loaded = sp.load(tmp_path / "fit.nc")
    assert loaded.model.cov == cov
    assert extended(loaded, 10).posterior.identical(
        short_fit(model, 20, thin=2, scheme=scheme).posterior
    )


def test_the_table_comes_back_with_its_types(tmp_path):
    table = TABLE.assign(
        small=np.arange(20, dtype="int8"),
        single=TABLE["a"].astype("float32"),
        nullable=pd.array([1, None] * 10, "Int64"),
        truth=[True, False] * 10,
        text=["é", np.nan] * 10,
        grade=pd.Categorical(["low", "high"] * 10, ["low", "mid", "high"], ordered=True),
        band=pd.cut(TABLE["a"], 3),
        time=pd.date_range("2020", periods=20),
        zoned=pd.date_range("2020", periods=20, tz="Europe/Paris"),
        day=datetime.date(2020, 1, 2),
    ).set_axis(pd.MultiIndex.from_product([range(10), ["u", "v"]], names=["plot", None]))
    short_fit(sp.GP("z ~ grade + band", table, XY)).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sp.load(tmp_path / "fit.nc").model.data, table)


def test_a_failed_save_leaves_the_old_file(fit, path, monkeypatch):
    def fill_the_disk(tree, scratch, **options):
        scratch.write_bytes(b"half")
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        sp.load(path)


def test_a_damaged_draw(fit, path):
    content = bytearray(path.read_bytes())
    content[content.index(fit.posterior["noise_variance"][0, 5].to_numpy().tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="truncated or damaged"):
        sp.load(path)


def test_foreign_files(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv")
    TABLE.to_pickle(tmp_path / "table.pickle")
    TABLE.to_xarray().to_netcdf(tmp_path / "table.nc", engine="h5netcdf")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="is not a spmcmc fit"):
            sp.load(path)


def test_a_newer_file(path):
    edit(path, spmcmc_format_version=3)
    with pytest.raises(ValueError, match=r"newer spmcmc.*version 3.*Upgrade"):
        sp.load(path)


def test_a_classmates_file_cannot_run_code(path):
    marker = path.with_name("ran")
    edit(path, formula=f"z ~ I(open({str(marker)!r}, 'w').write('1') * a)")
    with pytest.raises(ValueError, match=r"damaged or was edited.*Unknown function"):
        sp.load(path)
    edit(path, formula="z ~ a", settings=json.dumps({"cov": {"@type": "Popen", "args": "true"}}))
    with pytest.raises(ValueError, match="damaged or was edited"):
        sp.load(path)
    assert not marker.exists()
