import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from support.factorial import XY, crossed


@pytest.mark.slow
def test_a_default_fit_converges_when_there_is_no_interaction():
    """That term's effects are then all but draws from their prior."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 60), np.linspace(0, 1, 50)))
    table = crossed(pd.DataFrame({"x": x, "y": y}), a=range(2), b=range(3))
    mean = table.eval("sin(3 * x) + a * sin(4 * x + 1) * cos(3 * y) + cos(2 * x + 2 * b * y)")
    table["z"] = np.random.default_rng(1).normal(mean, 0.3)
    summary = sp.SpatialANOVA("z ~ a * b", table, XY).sample(seed=1, progress=False).summary()
    assert summary["ess_bulk"].min() > 400
    assert summary["r_hat"].max() < 1.01
