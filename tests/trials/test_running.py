import functools
import json
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import spmcmc as sp
from spmcmc.inference import sampling
from support.data import XY, survey

DESIGN = {"n": [3, 5], "kind": ["a", "b"]}


def draw(rng, n, kind):
    return {"mean": rng.normal(size=n).mean(), "word": int(rng.integers(2**62))}


def run(trial=draw, design=DESIGN, **options):
    options = {"replicates": 3, "seed": 1, "n_jobs": 1, "progress": False, **options}
    return sp.run_study(trial, design, **options)


def test_the_table_has_a_row_for_each_trial_and_every_stream_differs():
    table = run()
    assert list(table) == ["n", "kind", "replicate", "mean", "word", "error", "warning"]
    expected = [[n, kind, i] for n in (3, 5) for kind in "ab" for i in range(3)]
    assert table[["n", "kind", "replicate"]].to_numpy().tolist() == expected
    assert table["error"].isna().all()
    assert len({*table["word"], *run(seed=2)["word"]}) == 24


def test_a_stream_depends_on_nothing_but_seed_levels_and_replicate():
    design = {"kind": ("c", "b", "a"), "n": np.array([7, 5, 3])}
    small, large = run(), run(design=design, replicates=5)
    assert_frame_equal(small[["n", "kind", "replicate"]].merge(large), small)

    def uniform(rng, level):
        return {"u": rng.random()}

    assert run(uniform, {"level": [2]})["u"].equals(run(uniform, {"level": [2.0]})["u"])


def test_streams_never_change():
    """Or a folder from an earlier release would resume with other data."""
    assert run()["word"][0] == 1907197841549794522


def test_levels_can_be_specifications_tuples_or_named_objects():
    def trial(rng, cov, shape, reduce):
        return {"value": reduce(cov.matrix([[0.0], [1.0]])) * shape[1]}

    design = {
        "cov": [sp.Exponential(1)],
        "shape": [(1, 2)],
        "reduce": {"least": np.min, "most": np.max},
    }
    table = run(trial, design, replicates=1)
    assert table.iloc[0, :3].tolist() == ["Exponential(range=1)", (1, 2), "least"]
    assert_allclose(table["value"], [0.1, 2])
    assert_allclose(sp.study_means(table)["mean"], [0.1, 2])


def test_a_trial_that_raises_is_recorded_and_the_rest_go_on(tmp_path):
    calls, broken = [], [True]

    def trial(rng, n, kind):
        calls.append(n)
        if n == 5 and broken:
            raise ZeroDivisionError("no luck") if kind == "a" else SystemExit(3)
        return draw(rng, n, kind)

    for _ in range(2):
        with pytest.warns(UserWarning, match=r"(?s)6 of 12 trials failed.*n=5.*in trial.*no luck"):
            table = run(trial, out=tmp_path)
    assert len(calls) == 12
    assert list(table["error"][6::3]) == ["ZeroDivisionError: no luck", "SystemExit: 3"]
    assert table["mean"][:6].equals(run()["mean"][:6])
    assert table["mean"][6:].isna().all()
    broken.clear()
    assert_frame_equal(run(trial, out=tmp_path, retry=True), run())
    assert len(calls) == 18


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_warnings_are_kept_with_their_own_trial(backend):
    def trial(rng, n, kind):
        if kind == "b":
            warnings.warn(f"n is {n}", sp.ConvergenceWarning, stacklevel=1)
        return {"n_again": n}

    before = list(warnings.filters), warnings.showwarning
    with joblib.parallel_config(backend), pytest.warns(UserWarning, match="6 of 12 trials gave"):
        table = run(trial, n_jobs=3)
    expected = ["", "ConvergenceWarning: n is 3", "", "ConvergenceWarning: n is 5"]
    assert table["warning"].fillna("").tolist() == np.repeat(expected, 3).tolist()
    assert (list(warnings.filters), warnings.showwarning) == before


def test_stored_trials_come_back_exactly_and_only_new_ones_run(tmp_path):
    calls = []

    def trial(rng, n, kind):
        calls.append(n)
        return {**draw(rng, n, kind), "odd": [np.nan, np.inf][n > 3], "yes": np.True_, "text": "é"}

    first = run(trial, out=tmp_path)
    seen = []
    again = run(trial, out=tmp_path, progress=lambda *counts: seen.append(counts), replicates=4)
    assert seen == [(done, 16) for done in range(12, 17)]
    assert len(calls) == 16
    assert_frame_equal(again.query("replicate < 3").reset_index(drop=True), first, check_exact=True)

    min((tmp_path / "trials").iterdir()).write_text('{"results": {"me')
    with pytest.warns(UserWarning, match="damaged"):
        assert_frame_equal(run(trial, out=tmp_path, replicates=4), again, check_exact=True)
    assert len(calls) == 17


SOURCE = """
SIZE = 3
def helper(rng):
    return rng.normal(loc=0, size=SIZE)
def trial(rng, n, kind, power=1):
    return {"total": sum(x**power for x in helper(rng) if kind in {"a", "b"})}
"""


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["trial"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 2}, "its seed is 1, not 2"),
        ({"design": {**DESIGN, "power": [1]}}, "its factors are"),
        ({"trial": defined(SOURCE.replace("x**", "x*"))}, "the trial function"),
        ({"trial": defined(SOURCE.replace("power=1", "power=2"))}, "the trial function"),
        ({"trial": functools.partial(defined(SOURCE), power=2)}, "the trial function"),
        ({"trial": defined(SOURCE.replace("SIZE = 3", "SIZE = 4"))}, "'SIZE', which it uses"),
        ({"trial": defined(SOURCE.replace("loc=0", "scale=0"))}, "'helper', which it uses"),
    ],
)
def test_a_folder_from_a_different_study_is_refused_and_left_alone(tmp_path, change, reason):
    run(defined(SOURCE), out=tmp_path, replicates=1)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.json")}
    with pytest.raises(ValueError, match=f"holds a different study: .*{reason}"):
        run(**{"trial": defined(SOURCE), "out": tmp_path, **change})
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.json")} == before


def test_what_counts_as_the_same_study(tmp_path):
    first = run(defined(SOURCE), out=tmp_path)
    commented = SOURCE.replace("power=1):\n", 'power=1):\n    """Now explained."""\n\n    # Yes.\n')
    assert_frame_equal(run(defined(commented), out=tmp_path), first)
    (tmp_path / "code.json").unlink()  # as the refusal advises
    assert_frame_equal(run(defined(SOURCE.replace("= 3", "= 4")), out=tmp_path), first)

    named = functools.partial(run, defined(SOURCE), out=tmp_path / "named")
    named({**DESIGN, "power": {"low": 1}})
    named({**DESIGN, "power": {"low": 1, "high": 3}})
    with pytest.raises(ValueError, match="the level 'high' of 'power'"):
        named({**DESIGN, "power": {"high": 4}})


def test_a_trial_that_always_failed_can_be_corrected_in_the_same_folder(tmp_path):
    with pytest.warns(UserWarning, match="12 of 12 trials failed"):
        run(defined(SOURCE.replace("sum(", "summ(")), out=tmp_path)
    assert_frame_equal(run(defined(SOURCE), out=tmp_path), run(defined(SOURCE)))


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"mine": True}))
    with pytest.raises(ValueError, match="another program"):
        run(out=tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        run(out=tmp_path / "study.json")


def test_ctrl_c_during_a_fit_stops_the_study_and_keeps_only_whole_trials(tmp_path):
    model, calls = sp.GP("z ~ 1", survey(10), XY, cov=sp.Exponential(0.5)), []

    def press(done, total):
        if done > 1:
            raise KeyboardInterrupt

    def trial(rng):
        calls.append(1)
        if len(calls) % 3 == 0:
            model.sample(100_000, scheme="cp", chains=1, warmup=0, seed=rng, progress=press)
        return {"u": rng.random()}

    with pytest.warns(UserWarning, match="Interrupted after 2 of 3 trials"):
        assert len(run(trial, {})) == 2
    with pytest.raises(KeyboardInterrupt):
        run(trial, {}, out=tmp_path)
    assert len(list((tmp_path / "trials").iterdir())) == 2


def test_a_trial_has_one_thread_unless_it_asks(monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    monkeypatch.setattr("spmcmc.runtime.threads._processors", lambda: 8)
    for thread in threading.enumerate():  # an interrupted chain holds the setting for its batch
        if thread.name.startswith("spmcmc"):
            thread.join()

    def trial(rng):
        blas = max(pool["num_threads"] for pool in threadpool_info())
        counts = sampling.thread_count(None, 4), sampling.thread_count(3, 4)
        return {"blas": blas, "chains": counts[0], "asked": counts[1]}

    with threadpool_limits(2):
        assert run(trial, {}).loc[0, ["blas", "chains", "asked"]].tolist() == [1, 1, 3]
        assert trial(None) == {"blas": 2, "chains": 4, "asked": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trial": 3}, "trial must be a function"),
        ({"trial": lambda rng, n: {}}, r"trial\(rng, n, kind\)"),
        ({"trial": lambda rng, n, kind: 1.0}, "must return a dict"),
        ({"trial": lambda rng, n, kind: {"x": np.ones(3)}}, "'x' must be one number"),
        ({"trial": lambda rng, n, kind: {"error": 1}}, "already has a column 'error'"),
        ({"design": [3, 5]}, "design must be a dict"),
        ({"design": {"n": 3, "kind": ["a"]}}, r"write \[3\]"),
        ({"design": {"n": [3], "kind": "ab"}}, r"write \['ab'\]"),
        ({"design": {"n": [], "kind": ["a"]}}, "'n' has no levels"),
        ({"design": {"n": [3, 3.0], "kind": ["a"]}}, "twice"),
        ({"design": {"n": [3], "kind": [len]}}, "Name the levels"),
        ({"design": {"replicate": [1]}}, "Rename that factor"),
        ({"replicates": 0}, "replicates must be at least 1"),
        ({"replicates": 10**9}, "the limit"),
        ({"seed": None}, "seed must be a number"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"njobs": 2}, "Did you mean 'n_jobs'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)


def test_means_and_their_standard_errors():
    table = pd.DataFrame(
        {
            "n": [9, 9, 9, None, None],
            "replicate": [0, 1, 2, 0, 1],
            "x": [1, 2, 6, 5, np.nan],
            "hit": [True, False, True, True, np.nan],
            "error": [None] * 4 + ["ValueError: no"],
        }
    )
    means = sp.study_means(table)
    assert means.reset_index()["quantity"].tolist() == ["x", "hit"] * 2
    expected = [
        [3, (7 / 3) ** 0.5, 3, 0],
        [2 / 3, 1 / 3, 3, 0],
        [5, np.nan, 1, 1],
        [1, np.nan, 1, 1],
    ]
    assert_allclose(means, expected)
    assert_allclose(sp.study_means(table, "x", by=[]).loc["x"], [3.5, (17 / 12) ** 0.5, 4, 1])
    with pytest.raises(ValueError, match="Did you mean 'hit'"):
        sp.study_means(table, "hits")
    with pytest.raises(TypeError, match="does not hold numbers"):
        sp.study_means(table, "error")
