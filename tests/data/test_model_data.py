import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spmcmc.data.model_data import read_data
from support.data import XY, survey

TABLE = survey(30).assign(soil=["clay", "sand", "peat"] * 10).set_axis(range(100, 130))
TABLE.loc[102, "z"] = np.nan
DATA = read_data("z ~ scale(a) + soil", TABLE, XY, False)


def test_it_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        DATA.y = DATA.y + 1
    for array in (DATA.y, DATA.design, DATA.points, DATA.observed):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("chosen", [np.arange(29) >= 10, np.arange(10, 29)])
def test_a_subset_keeps_what_was_learnt_from_the_whole(chosen):
    part = DATA.subset(chosen)
    assert (list(part.table.index), part.n_sites) == (list(range(111, 130)), 19)
    assert_array_equal(part.y, TABLE["z"][11:])
    assert_array_equal(part.formula.design(part.rows), DATA.design[10:])
    assert_array_equal(part.system.points(part.rows), DATA.points[10:])
    assert_array_equal(part.design, DATA.design[10:])


def test_a_subset_is_checked_again():
    with pytest.raises(ValueError, match=r"'soil\[T.sand\]' is zero in every fitted row"):
        DATA.subset((DATA.rows["soil"] != "sand").to_numpy())
    with pytest.raises(ValueError, match="at least 3 distinct sites"):
        DATA.subset(np.arange(2))
