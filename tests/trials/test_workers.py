"""Real processes, and real kills. Trials are local functions, which travel as a notebook's do."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import joblib
import pytest
from pandas.testing import assert_frame_equal

import spmcmc as sp
from spmcmc.runtime.memory import memory_limit, require_memory
from spmcmc.trials.workers import DIED

DESIGN = {"size": [1, 2, 3]}
OPTIONS = {"replicates": 4, "seed": 5, "progress": False}


def logging_trial(log=None, pause=0.0):
    def trial(rng, size):
        sites = rng.uniform(size=(30 * size, 2))
        rate = sp.convergence_rate(sites, sp.Exponential(0.5), 1, "cp")
        time.sleep(pause)
        if log:
            with open(log, "a") as file:
                print(os.getpid(), file=file)
        return {"rate": rate}

    return trial


@pytest.fixture(scope="module")
def serial():
    return sp.run_study(logging_trial(), DESIGN, n_jobs=1, **OPTIONS)


@pytest.mark.slow
def test_processes_give_the_same_table_and_survive_a_trial_that_kills_one(serial, tmp_path):
    log, lock = tmp_path / "log", threading.Lock()
    table = sp.run_study(logging_trial(log), DESIGN, n_jobs=2, **OPTIONS)
    assert_frame_equal(table, serial, check_exact=True)
    assert str(os.getpid()) not in log.read_text().split()

    def trial(rng, size):
        return {"size_again": size if size != 2 else os._exit(1)}

    with pytest.warns(UserWarning, match="1 of 3 trials failed"):
        table = sp.run_study(trial, DESIGN, n_jobs=2, **{**OPTIONS, "replicates": 1})
    assert table["error"].fillna("").tolist() == ["", DIED, ""]
    assert table["size_again"].dropna().tolist() == [1, 3]

    with pytest.raises(TypeError, match="cannot be sent to another process"):
        sp.run_study(lambda rng: {"held": lock.locked()}, {}, n_jobs=2, **OPTIONS)


SCRIPT = """
import os, signal, spmcmc as sp
def trial(rng, size):
    with open("log", "a") as log:
        print(size, value := rng.random(), file=log)
    if os.path.exists("doomed") and len(open("log").readlines()) == 8:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return {"u": value}
table = sp.run_study(trial, {"size": [1, 2, 3]}, replicates=4, seed=5, n_jobs=1, out="out")
"""


def test_a_killed_run_resumes_without_repeating_or_losing_a_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "doomed").touch()
    killed = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=False)
    assert killed.returncode != 0
    assert b"Trials" in killed.stderr  # the progress bar
    (tmp_path / "doomed").unlink()
    script = {"__name__": "__main__"}
    exec(SCRIPT, script)
    calls = (tmp_path / "log").read_text().splitlines()
    assert len(set(calls)) == 12
    assert (len(calls), calls[8]) == (13, calls[7])  # only the one that was cut short ran twice
    whole = sp.run_study(lambda rng, size: {"u": rng.random()}, DESIGN, n_jobs=1, **OPTIONS)
    assert_frame_equal(script["table"], whole, check_exact=True)


@pytest.fixture(scope="module")
def cluster():
    import dask
    from distributed import Client, LocalCluster

    # With no second chances, Dask gives up on whatever a dead worker held: the harder case.
    with (
        warnings.catch_warnings(action="ignore"),
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as local,
        Client(local) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table_though_a_worker_is_killed(cluster, serial, tmp_path):
    log, workers, killed = tmp_path / "log", set(cluster.run(os.getpid).values()), []

    def kill_one(done, total):
        if done == 3:
            killed.append(int(log.read_text().split()[-1]))
            assert killed[0] in workers
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    options = {**OPTIONS, "progress": kill_one, "out": tmp_path / "out"}
    with joblib.parallel_config(backend="dask"):
        table = sp.run_study(logging_trial(log, pause=0.15), DESIGN, **options)
    assert_frame_equal(table, serial, check_exact=True)
    assert killed[0] not in cluster.run(os.getpid, on_error="ignore").values()
    assert str(os.getpid()) not in log.read_text().split()
    assert len(list((tmp_path / "out" / "trials").iterdir())) == 12


@pytest.mark.slow
def test_a_trial_that_kills_its_dask_worker_is_recorded(cluster):
    with joblib.parallel_config(backend="dask"), pytest.warns(UserWarning, match="1 of 1 trials"):
        table = sp.run_study(lambda rng: os._exit(1), {}, **{**OPTIONS, "replicates": 1})
    assert table["error"].tolist() == [DIED]


def memory_trial():
    def trial(rng, size):
        require_memory(size * 0.4e9 / 8, "This", "")
        return {"limit": memory_limit() / 1e9}

    return trial


@pytest.mark.parametrize(
    ("backend", "share"),
    [
        ("sequential", 1),
        ("threading", 0.5),
        pytest.param("loky", 0.5, marks=pytest.mark.slow),
        pytest.param("multiprocessing", 0.5, marks=pytest.mark.slow),
    ],
)
def test_every_backend_gives_the_same_table_within_one_memory_limit(
    backend, share, serial, monkeypatch
):
    with joblib.parallel_config(backend):
        table = sp.run_study(logging_trial(), DESIGN, n_jobs=2, **OPTIONS)
        assert_frame_equal(table, serial, check_exact=True)
        monkeypatch.setenv("SPMCMC_MEMORY_GB", "1")  # after the workers have started
        with pytest.warns(UserWarning, match="(?s)1 of 3 trials failed.*the limit is 1 GB"):
            table = sp.run_study(memory_trial(), DESIGN, n_jobs=2, **{**OPTIONS, "replicates": 1})
    assert table["limit"].dropna().tolist() == [share, 1]  # the second had to run alone


@pytest.mark.slow
def test_dask_workers_on_one_machine_share_its_memory(cluster):
    cluster.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        table = sp.run_study(memory_trial(), {"size": [0]}, **OPTIONS)
    assert set(table["limit"]) == {memory_limit() / 2e9}


def test_a_backend_that_cannot_return_single_trials_is_named():
    class AllAtOnce(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(AllAtOnce()), pytest.raises(ValueError, match=r"AllAtOnce.*'loky'"):
        sp.run_study(logging_trial(), DESIGN, n_jobs=2, **OPTIONS)


def test_stopping_early_gives_no_warning_from_joblib():
    with joblib.parallel_config("threading"), pytest.raises(TypeError, match="must return a dict"):
        sp.run_study(lambda rng, size: size, DESIGN, n_jobs=2, **OPTIONS)
