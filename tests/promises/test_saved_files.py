"""What a release saved opens whole. Never write these fixtures again."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from support import released_study
from support.data import extended

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(file.parent for file in FIXTURES.glob("*/fits.json"))
FITS = [
    pytest.param(folder / f"{name}.nc", then, id=f"{folder.name}-{name}")
    for folder in RELEASES
    for name, then in json.loads((folder / "fits.json").read_text()).items()
]


@pytest.mark.parametrize(("path", "then"), FITS)
def test_a_saved_fit_predicts_as_it_did_and_extends(path, then):
    fit = sp.load(path)
    assert list(fit.summary().index) == then["labels"]
    assert_allclose(fit.summary()["mean"], then["means"], rtol=1e-10, atol=1e-14)
    for kind in ("latent", "response"):
        assert_allclose(fit.predict(kind=kind).table[["mean", "sd"]][:6], then[kind], rtol=1e-7)
    longer, draws = extended(fit, 4).posterior, fit.posterior.sizes["draw"]
    assert longer.sizes["draw"] == draws + 4
    assert longer.isel(draw=slice(draws)).equals(fit.posterior)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a folder knows its trial by bytecode")
@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_study_folder_resumes(release, tmp_path):
    folder = shutil.copytree(release / "study", tmp_path / "study")
    stored = {file: file.read_bytes() for file in (folder / "trials").iterdir()}
    resumed = released_study.run(folder, replicates=2)
    assert len(resumed) == len(list((folder / "trials").iterdir())) == 2 * len(stored)
    assert {file: file.read_bytes() for file in stored} == stored
    assert resumed["mean"].equals(released_study.run(None, replicates=2)["mean"])
