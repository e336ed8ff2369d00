import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.cli import main
from support.commands import skip_drawing
from support.data import XY, survey

TABLE = survey(30).assign(note="=1+1")
FIT = ["fit", "data.csv", "--formula", "z ~ a", "--coords", "x", "y", "--out", "out", "--seed", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False, sep=";", decimal=",")
    return tmp_path


@pytest.fixture
def _unsaved_figures(monkeypatch):
    skip_drawing(monkeypatch)


def test_fit_writes_what_python_would_give(folder, capsys):
    new = survey(5, seed=1).drop(columns="z").assign(note="@home")
    new.to_excel("new.xlsx", index=False)
    options = ["--model", "GP", "--cov", "matern", "--nu", "1.5", "--inverse", "exp"]
    assert main([*FIT, *options, "--predict", "new.xlsx", "--exceeds", "3"]) == 0
    fit = sp.GP("z ~ a", TABLE, XY, cov=sp.Matern(1.5)).sample(seed=1, progress=False)
    assert sp.load("out/fit.nc").posterior.identical(fit.posterior)
    assert_allclose(pd.read_csv("out/summary.csv", index_col=0), fit.summary())
    written, expected = (
        pd.read_csv("out/predictions.csv"),
        fit.predict(new, inverse=np.exp, exceeds=3),
    )
    assert_allclose(written[expected.table.columns], expected.table)
    assert list(written["note"]) == ["'@home"] * 5
    for name in ("map", "trace", "density"):
        assert (folder / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "coef[a]" in capsys.readouterr().out


@pytest.mark.usefixtures("_unsaved_figures")
def test_too_many_rows_for_an_exact_gp_are_fitted_with_neighbors(capsys, monkeypatch):
    survey(900).to_csv("data.csv", index=False)
    monkeypatch.setenv("SPMCMC_MEMORY_GB", "0.005")
    assert main(FIT) == 1
    assert "Pass --neighbors 15" in capsys.readouterr().err
    assert main([*FIT, "--neighbors", "4", "--draws", "10", "--warmup", "0", "--chains", "1"]) == 0
    assert sp.load("out/fit.nc").model.neighbors == 4


def test_a_learnt_covariance_in_space_and_time():
    dates = [f"{13 + i % 3}/01/2020" for i in range(30)]
    TABLE.assign(date=dates, g=np.arange(30) % 4, v=2.0).to_csv("data.csv", index=False)
    model = ["--formula", "z ~ a + (1 | g)", "--cov", "matern", "--plus", "independent"]
    model += ["--anisotropic", "--time", "date", "--time-cov", "spherical", "--weights", "v"]
    assert main([*FIT, *model, "--draws", "5", "--warmup", "0", "--chains", "1"]) == 0
    saved = sp.load("out/fit.nc").model
    assert saved.cov == {"Intercept": (sp.Matern() + sp.Independent()).anisotropic()}
    assert (saved.time, saved.time_cov, saved.weights) == ("date", sp.Spherical(), "v")
    assert pd.read_csv("out/predictions.csv")["mean"].count() == 30


@pytest.mark.usefixtures("_unsaved_figures")
def test_the_spatial_random_effects_model():
    assert main([*FIT, "--model", "sre", "--resolutions", "1", "--noise-variance", "0.2"]) == 0
    model = sp.load("out/fit.nc").model
    assert (type(model), len(model.basis), model.priors["noise_variance"]) == (sp.SRE, 16, 0.2)
    assert pd.read_csv("out/predictions.csv")["mean"].count() == 30


@pytest.mark.usefixtures("_unsaved_figures")
def test_counts(capsys):
    TABLE.assign(z=(TABLE["z"] ** 2).round(), area=2.0).to_csv("data.csv", index=False)
    counts = [*FIT, "--model", "sre", "--resolutions", "1", "--draws", "20", "--family", "poisson"]
    assert main([*counts, "--trials", "area"]) == 1
    assert "takes --exposure, and has no use for --trials" in capsys.readouterr().err
    assert main([*counts, "--exposure", "area", "--kind", "latent"]) == 0
    expected = sp.load("out/fit.nc").predict(kind="latent").table
    assert_allclose(pd.read_csv("out/predictions.csv")["mean"], expected["mean"])


@pytest.mark.usefixtures("_unsaved_figures")
def test_the_auxiliary_lattice():
    options = ["--model", "lattice", "--shape", "4", "5", "--margin", "0.1", "--anisotropic"]
    assert main([*FIT, *options, "--draws", "20", "--warmup", "20"]) == 0
    model = sp.load("out/fit.nc").model
    assert (model.shape, model.margin, model.anisotropic) == ((4, 5), 0.1, True)
    assert pd.read_csv("out/predictions.csv")["mean"].count() == 30


@pytest.mark.usefixtures("_unsaved_figures")
def test_site_selection_takes_the_rows_to_predict_as_its_targets():
    survey(3, seed=1).to_csv("new.csv")
    options = ["--model", "selection", "--tiers", "4", "--cov", "spherical", "--predict", "new.csv"]
    assert main([*FIT, *options, "--draws", "20", "--warmup", "20"]) == 0
    fit = sp.load("out/fit.nc")
    assert (fit.model.cov, *fit.batches()["responses"]) == (sp.Spherical(), 12)
    assert_allclose(pd.read_csv("out/predictions.csv")["mean"], fit.predict().table["mean"])


@pytest.mark.usefixtures("_unsaved_figures")
def test_rows_that_lack_a_response_are_predicted_where_they_can_be(capsys):
    TABLE.assign(z=TABLE["z"][2:], a=TABLE["a"][1:]).to_csv("data.csv", index=False)
    assert main([*FIT, "--draws", "20"]) == 0
    assert pd.read_csv("out/predictions.csv")["mean"].isna().tolist() == [True] + [False] * 29
    assert capsys.readouterr().err.startswith("spmcmc: warning: The chains may not have converged")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--formula", "z ~ aa"], "Did you mean 'a'"),
        (["--formula", "z ~\n("], "Cannot read the formula"),
        (["--predict", "absent.csv"], "no file 'absent.csv'"),
        (["--predict", "bare.csv"], "Cannot predict 'bare.csv': Unknown column 'a'"),
        (["--predict", "unclear.csv"], "Give --decimal '.' or --decimal ','"),
        (["--cov", "powered-exponential"], "needs --power"),
        (["--time-cov", "independent"], "needs --time"),
        (["--model", "sre", "--cov", "matern"], "--cov applies only to --model gp"),
        (["--tiers", "2"], "--tiers applies only to --model selection"),
        (["--model", "selection", "--batch-size", "2"], "needs --predict"),
        (["--coords", "x,y"], "Give x and y separately"),
        (["--formula", "z ~ ."], "so name each one"),
        (["--formula", "z ~ factor(a)"], "write C(column)"),
        (["--nu", "2"], "--nu does not apply"),
        (["--scheme", "cp"], "Give one with --range"),
        (["--draws", "10000000000"], "the limit is"),
        (["--level", "95"], "level must lie"),
        (["--out", "data.csv"], "is a file"),
        (["--predict", "predictions.csv", "--out", "."], "would replace the input"),
    ],
)
def test_a_mistake_gets_one_line_and_no_results(folder, capsys, more, message):
    TABLE[list(XY)].to_csv("bare.csv")
    TABLE.to_csv("predictions.csv")
    (folder / "unclear.csv").write_text("x;y;a\n1,234;1;1\n")
    assert main([*FIT, *more]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("spmcmc: error: ")
    assert message in line
    assert not list(folder.rglob("fit.nc"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Fit a model to a table"),
        ([*FIT, "--neighbours", "15"], "did you mean --neighbors?). See 'spmcmc fit --help'"),
        ([*FIT, "--formula", "z", "~", "a"], "a formula needs quotes"),
    ],
)
def test_a_wrong_command_line_is_shown_the_way(capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert message in capsys.readouterr().err


def test_help_and_usage_errors_from_a_real_process():
    def run(*arguments):
        command = [sys.executable, "-m", "spmcmc", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    helped, refused = run("fit", "--help"), run("fit", "data.csv")
    assert helped.returncode == 0
    assert "spmcmc fit homes.csv --formula" in helped.stdout
    assert refused.returncode == 2
    assert refused.stderr.count("\n") == 1
    assert "--formula" in refused.stderr


@pytest.mark.usefixtures("_unsaved_figures")
def test_negative_codes_are_not_taken_for_options():
    codes = [-3.4028235e38, -9999.0, np.nan]
    TABLE.assign(z=[*codes, *TABLE["z"][3:]]).to_csv("data.csv", na_rep="NA", compression="zip")
    assert main([*FIT, "--missing", "-3.4e38", "-9999,0", "NA", "--exceeds", "-1e-3"]) == 0
    assert sp.load("out/fit.nc").model.n_missing == 3


def test_a_slip_is_named_before_sampling_and_in_the_printed_fit(tmp_path, capsys):
    table = survey(30).rename(columns={"x": "lon", "y": "lat"}).assign(lat=lambda t: t["lat"] + 60)
    table.loc[3, "z"] = -9999
    table.to_csv(tmp_path / "a.csv", index=False)
    options = ["--formula", "z ~ 1", "--coords", "lon", "lat", "--draws", "10", "--chains", "1"]
    assert main(["fit", str(tmp_path / "a.csv"), *options, "--out", str(tmp_path / "out")]) == 0
    for text in capsys.readouterr():
        assert text.count("with --missing -9999, or") == 1
        assert text.count("Give --coords lon lat with --lonlat") == 1
