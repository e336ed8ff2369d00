import numpy as np
import pytest

import spmcmc as sp
from spmcmc.checking.folds import spared
from support.data import XY, survey

TABLE = survey(24).assign(g=["p", "q"] * 12, h=["u", "u", "v", "v"] * 6)
ROW = np.arange(24)
RARE = {
    "level": ("z ~ g", {"g": TABLE["g"].mask(ROW == 3, "r")}),
    "reference": ("z ~ g", {"g": TABLE["g"].mask(ROW == 3, "a")}),
    "indicator": ("z ~ b", {"b": 1.0 * (ROW != 3)}),
    "cell": ("z ~ g * h", {"h": TABLE["h"].mask((ROW % 2 == 1) & (ROW != 3), "u")}),
    "response": ("z ~ a", {"z": 1.0 * (ROW == 3)}),
}


@pytest.mark.parametrize("case", RARE)
def test_only_the_site_that_is_needed_stays_in(case):
    formula, columns = RARE[case]
    held = spared(sp.GP(formula, TABLE.assign(**columns), XY)._data, ROW < 6)
    assert ROW[held].tolist() == [0, 1, 2, 4, 5]


def test_ordinary_folds_are_left_alone():
    assert (spared(sp.GP("z ~ a + g * h", TABLE, XY)._data, ROW < 6) == (ROW < 6)).all()


@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
def test_choices_survive_rare_levels():
    table, options = TABLE.assign(g=[*"abcdefghijkl", *"z" * 12]), {"seed": 1, "progress": False}
    ranges = sp.GP("z ~ g", table, XY).choose_ranges([0.5], 0.5, **options)
    shapes = sp.AuxiliaryLattice("z ~ g", table, XY).choose_shape([(3, 3)], draws=5, **options)
    assert np.isfinite(ranges.table).all(axis=None)
    assert np.isfinite(shapes.table).all(axis=None)
