"""The contract that every model keeps. A new model joins by adding itself to MODELS."""

import functools

import pandas as pd
import pytest

import spmcmc as sp


def in_time(formula, data, *arguments, **keywords):
    """The surveys' covariate, under whatever name, serves as their time."""
    is_renamed = isinstance(data, pd.DataFrame) and data.shape[1] == 5 and "z" not in data
    return sp.GP(formula, data, *arguments, time=data.columns[2] if is_renamed else "a", **keywords)


MODELS = {
    "GP": sp.GP,
    "GPNeighbors": functools.partial(sp.GP, neighbors=6),
    "GPLearnt": functools.partial(sp.GP, cov=sp.Matern() + sp.Independent()),
    "GPAnisotropic": functools.partial(sp.GP, cov=sp.Exponential().anisotropic(), neighbors=6),
    "GPInTime": in_time,
    "GPCounts": functools.partial(sp.GP, family="poisson"),
    "GPOutliers": functools.partial(sp.GP, family="student_t", neighbors=6),
    "SRE": sp.SRE,
    "SRECounts": functools.partial(sp.SRE, family="poisson"),
    "AuxiliaryLattice": sp.AuxiliaryLattice,
    "SiteSelection": sp.SiteSelection,
    "SpatialANOVA": sp.SpatialANOVA,
}
# These take a row for each site and cell, so test_factorial.py holds them to the same promises.
FACTORIAL = {"SpatialANOVA"}


def pytest_generate_tests(metafunc):
    if "model_name" in metafunc.fixturenames:
        apart = FACTORIAL if "build" in metafunc.fixturenames else set()
        metafunc.parametrize("model_name", [name for name in MODELS if name not in apart])


@pytest.fixture
def builds():
    """Every `build` by name, for a test with a cost that they can share."""
    return {name: build for name, build in MODELS.items() if name not in FACTORIAL}


@pytest.fixture
def build(model_name):
    """Called as the model's class is, with a formula, a table and coords."""
    return MODELS[model_name]
