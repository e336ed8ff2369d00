import numpy as np
import pytest

import spmcmc as sp
from spmcmc.inference.diagnostics import ess
from support.data import XY, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error


@pytest.fixture
def model():
    return sp.GP("z ~ a", survey(80), XY, cov=sp.Exponential().anisotropic(), neighbors=5)


def logs(fit):
    names = ["variance", "range", "ratio", "noise_variance"]
    return np.log(fit._run.draws[..., fit._parameters.slots(*names)])


EFFORTS = pytest.mark.parametrize(("limit", "sweeps"), [("FRUGAL_COST", 150), ("BRISK_ROWS", 250)])


@EFFORTS
def test_a_frugal_warm_up_is_short_and_gives_the_same_posterior(model, monkeypatch, limit, sweeps):
    usual = short_fit(model, 3000, warmup=None)
    monkeypatch.setattr(f"spmcmc.models.gp.tuning.{limit}", 0)
    frugal = short_fit(model, 3000, warmup=None)
    assert (usual._run.warmup, frugal._run.warmup) == (1000, sweeps)
    (first, error), (second, other) = (mean_and_error(logs(fit)) for fit in (usual, frugal))
    assert np.abs((first - second) / np.hypot(error, other)).max() < LIMIT
    if limit == "FRUGAL_COST":  # the brisk effort is not used on so few rows, and has its own test
        assert ess(logs(frugal)).min() > 0.2 * 6000


def test_the_brisk_effort_mixes_well_where_it_is_used():
    model = sp.GP("z ~ a", survey(150), XY, cov=sp.Exponential().anisotropic())
    fit = short_fit(model, 1000, warmup=None)
    assert fit._run.warmup == 250
    assert ess(logs(fit)).min() > 0.2 * 2000


@pytest.mark.parametrize("warmup", [0, 1, 30])
def test_it_copes_with_too_few_points(model, monkeypatch, warmup):
    monkeypatch.setattr("spmcmc.models.gp.tuning.FRUGAL_COST", 0)
    assert np.ptp(logs(short_fit(model, warmup=warmup)), axis=1).all()
