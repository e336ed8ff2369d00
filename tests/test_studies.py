import sys
import types

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reference.sre import angle_of_logit, from_angles
from spmcmc import studies
from spmcmc.cli import main
from spmcmc.studies.kang_cressie_2011.blockwise import rotated


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A study of our own, and the calls of its trial."""
    calls = []

    def trial(rng, size):
        calls.append(size)
        return {"first try": 1 / size, "second try": rng.random()}

    def simulate(study):
        table = study.trials("toy", trial, {"size": [1, 2]}, study.replicates(4))
        means = studies.sp.study_means(studies.stacked(table, "method"))
        study.table("means", studies.wide(means))

    def draw(study):
        with study.figure("picture", 2, 2) as figure:
            figure.text(0.5, 0.5, "toy")

    def fail(study):
        study.trials("failing", trial, {"size": [0, 1]}, 1)

    module = types.ModuleType("toy", "A toy.")
    module.PARTS = {"simulate": simulate, "draw": draw, "fail": fail}
    monkeypatch.setitem(sys.modules, "spmcmc.studies.a_toy", module)
    monkeypatch.setattr(studies, "names", lambda: ["a-toy"])
    monkeypatch.chdir(tmp_path)
    return calls


def test_a_study_writes_tables_figures_and_times_and_resumes(toy, tmp_path):
    command, out = ["study", "a-toy", "--quick", "--parts"], tmp_path / "output" / "a-toy-quick"
    assert main([*command, "simulate", "draw"]) == 0
    assert (out / "picture.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "simulate", "--replicates", "3"]) == 0
    assert len(toy) == 6
    means, trials = pd.read_csv(out / "means.csv"), pd.read_csv(out / "toy-trials.csv")
    assert list(means) == ["size", "method", "try", "try se"]
    assert means["method"].tolist() == ["first", "second"] * 2
    second = trials.groupby("size")["second try"].mean()
    assert means["try"].tolist() == pytest.approx([1, second[1], 0.5, second[2]])
    times = pd.read_csv(out / "times.csv", index_col="part")
    assert times["trials"].to_dict() == {"draw": 0, "simulate": 6}
    assert list(times) == ["trials", "seconds", "cpu_seconds"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["atoy"], "Did you mean 'a-toy'?"),
        (["a-toy", "--parts", "drew"], "Did you mean 'draw'?"),
        (["a-toy", "--replicates", "0"], "--replicates must be at least 1"),
        (["a-toy", "--parts", "fail", "--jobs", "1"], "error: 1 trials failed"),
    ],
)
def test_mistakes_and_failed_trials_are_errors(toy, capsys, arguments, message):
    assert main(["study", *arguments]) == 1
    assert message in capsys.readouterr().err


def test_the_papers_studies_are_found():
    assert "bass-sahu" in studies.names()


def test_a_result_cannot_replace_a_factor():
    table = pd.DataFrame({"range": [1], "replicate": [0], "exact range": [2.0]})
    with pytest.raises(ValueError, match="both a factor and a result"):
        studies.stacked(table, "method")


def test_appendix_bs_rotations_are_the_papers():
    rng = np.random.default_rng(0)
    logits, eigenvalues = rng.normal(size=(21, 2)), rng.uniform(size=7)
    transposes = rotated(logits, np.repeat(np.eye(7)[..., None], 2, axis=2))
    for own, transpose in zip(logits.T, transposes.transpose(2, 0, 1), strict=True):
        expected = from_angles(eigenvalues, angle_of_logit(own))
        assert_allclose(transpose.T * eigenvalues @ transpose, expected, atol=1e-12)
