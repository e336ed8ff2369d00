"""With default priors and settings, intervals hold a fixed truth as often as they say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

STUDY = Path(__file__).parents[4] / "benchmarks" / "learnt_coverage.py"
DATA_SETS = 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
@pytest.mark.parametrize("name", ["angle 0.02", "angle 3.12", "nu 1.5", "time", "groups"])
def test_intervals_cover_at_their_stated_rate(name):
    coverage = runpy.run_path(str(STUDY))["coverage"]
    assert coverage(name, DATA_SETS).min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / DATA_SETS)
