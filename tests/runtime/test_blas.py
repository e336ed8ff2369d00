import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import spmcmc as sp
from spmcmc.runtime import blas
from spmcmc.runtime.threads import in_threads
from support.data import XY, short_fit, survey


class Library:
    """A count of threads for each thread, as in MKL, or for the process, as in OpenBLAS."""

    def __init__(self, is_local):
        self.state = threading.local() if is_local else types.SimpleNamespace()

    def get_num_threads(self):
        return getattr(self.state, "count", 8)

    def set_num_threads(self, count):
        self.state.count = count


@pytest.fixture
def libraries(monkeypatch):
    for thread in threading.enumerate():  # an interrupted chain holds the setting for its batch
        if thread.name.startswith("spmcmc"):
            thread.join()
    both = [Library(is_local=True), Library(is_local=False)]
    real = blas._libraries()
    monkeypatch.setattr(blas, "_libraries", lambda: both + real)
    return lambda: [library.get_num_threads() for library in both]


def test_overlapping_users_each_get_back_what_they_had(libraries):
    first, second = blas.serial_blas(), blas.serial_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(blas._libraries()[0].set_num_threads, 3).result()
        first.__enter__()
        other.submit(second.__enter__).result()
        with blas.serial_blas():
            pass
        assert libraries() == other.submit(libraries).result() == [1, 1]
        first.__exit__(None, None, None)
        assert (libraries(), other.submit(libraries).result()) == ([8, 1], [1, 1])
        other.submit(second.__exit__, None, None, None).result()
        assert (libraries(), other.submit(libraries).result()) == ([8, 8], [3, 8])


def test_the_real_blas_is_limited_from_a_thread_other_than_the_one_that_set_it(libraries):
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(1) as other:
        assert other.submit(blas.serial(counts)).result() == {1}
        assert counts() == {2}


def test_chains_and_forecasts_have_the_limit_in_their_own_threads(libraries, monkeypatch):
    model, seen = sp.GP("z ~ a", survey(20), XY), []
    build = model._chains
    monkeypatch.setattr(
        model, "_chains", lambda *a, **k: seen.append(libraries()) or build(*a, **k)
    )
    short_fit(model, threads=2)
    in_threads(lambda _: seen.append(libraries()), range(2), 2)
    assert seen == [[1, 1]] * 3
    assert libraries() == [8, 8]


@pytest.mark.parametrize("build", [sp.GP, sp.SRE, sp.AuxiliaryLattice, sp.SiteSelection])
def test_a_fit_computes_under_the_limit(build, libraries, monkeypatch):
    fit, seen = short_fit(build("z ~ a", survey(30), XY), 10), []
    pooled = fit._pooled
    monkeypatch.setattr(fit, "_pooled", lambda: seen.append(libraries()) or pooled())
    fit.predict(inverse=lambda values: seen.append(libraries()) or np.exp(values))
    fit.simulate(draws=2, seed=0)
    if build is not sp.SiteSelection:
        fit.dic(), fit.waic()
    assert {tuple(counts) for counts in seen} == {(1, 1)}
    assert libraries() == [8, 8]
