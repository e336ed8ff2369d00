import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import spmcmc as sp
from spmcmc.runtime.alerts import collected, silenced, warn
from spmcmc.runtime.threads import submit
from support.data import XY, survey


def hooks():
    return list(warnings.filters), warnings.showwarning


def test_silence_reaches_the_work_handed_out_and_no_other_thread():
    with ThreadPoolExecutor(1) as pool, silenced(sp.ConvergenceWarning):
        submit(pool, warn, "unheard", sp.ConvergenceWarning).result()
        with pytest.raises(sp.ConvergenceWarning):  # the tests' filter makes it an error
            pool.submit(warn, "heard", sp.ConvergenceWarning).result()
        with pytest.raises(sp.JitterWarning):
            warn("heard", sp.JitterWarning)


def test_choosing_a_shape_silences_nobody_else():
    table, before = survey(30), hooks()

    def sample():
        sp.GP("z ~ a", table, XY).sample(10, warmup=0, chains=2, seed=0, progress=False)

    def meanwhile(done, total):
        assert hooks() == before
        with pytest.warns(sp.ConvergenceWarning) as caught:
            sample()
        assert caught[0].filename == __file__

    model = sp.AuxiliaryLattice("z ~ a", table, XY)
    model.choose_shape([(3, 3)], folds=2, draws=10, seed=0, progress=meanwhile)


def test_overlapping_collectors_hear_their_own_and_leave_others_their_filters():
    before, first, second = hooks(), collected(), collected()
    with ThreadPoolExecutor(1) as other:
        mine = first.__enter__()
        with pytest.raises(UserWarning):
            other.submit(warn, "an error there").result()
        theirs = other.submit(second.__enter__).result()
        warn("mine")
        warn("dropped", DeprecationWarning)
        first.__exit__(None, None, None)
        other.submit(warn, "theirs", RuntimeWarning).result()
        other.submit(second.__exit__, None, None, None).result()
    assert (mine, theirs) == ([(UserWarning, "mine")], [(RuntimeWarning, "theirs")])
    assert hooks() == before


@pytest.mark.parametrize("order", [1, -1])
def test_a_collector_that_overlaps_catch_warnings_leaves_the_filters(order):
    before, both = list(warnings.filters), [collected(), warnings.catch_warnings(action="ignore")]
    for one in both[::order]:
        one.__enter__()
    for one in both[::order]:
        one.__exit__(None, None, None)
    assert warnings.filters == before


def test_the_library_warns_only_by_the_route_that_it_can_silence():
    root = Path(sp.__file__).parent
    paths = [path for path in root.rglob("*.py") if path.parent.name not in ("runtime", "cli")]
    direct = re.compile(r"^import warnings$.*warnings\.(warn|catch_warnings)\(", re.M | re.S)
    assert [path.name for path in paths if direct.search(path.read_text(encoding="utf-8"))] == []
