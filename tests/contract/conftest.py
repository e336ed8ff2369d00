"""The contract that every model keeps. A new model joins by adding itself to MODELS."""

import functools
from pathlib import Path

import pandas as pd
import pytest

import spmcmc as sp


def in_time(formula, data, *arguments, **keywords):
    """The surveys' covariate, under whatever name, serves as their time."""
    is_renamed = isinstance(data, pd.DataFrame) and data.shape[1] == 5 and "z" not in data
    return sp.GP(formula, data, *arguments, time=data.columns[2] if is_renamed else "a", **keywords)


def in_strips(formula, data, coords, **keywords):
    """Each value of the first coordinate labels an area, which touches the next."""
    table = sp.read_table(data) if isinstance(data, Path) else data
    labels = [0, 1]
    if isinstance(table, pd.DataFrame) and coords[0] in table and len(table) > 1:
        labels = table[coords[0]].dropna().unique()
    pairs = pd.DataFrame({"one": labels[:-1], "next": labels[1:]})
    return sp.GP(formula, data, coords, **keywords | {"cov": sp.CAR(pairs, by=coords[0])})


MODELS = {
    "GP": sp.GP,
    "GPNeighbors": functools.partial(sp.GP, neighbors=6),
    "GPLearnt": functools.partial(sp.GP, cov=sp.Matern() + sp.Independent()),
    "GPAnisotropic": functools.partial(sp.GP, cov=sp.Exponential().anisotropic(), neighbors=6),
    "GPInTime": in_time,
    "GPCounts": functools.partial(sp.GP, family="poisson"),
    "GPOutliers": functools.partial(sp.GP, family="student_t", neighbors=6),
    "GPAreas": in_strips,
    "SRE": sp.SRE,
    "SRECounts": functools.partial(sp.SRE, family="poisson"),
    "AuxiliaryLattice": sp.AuxiliaryLattice,
    "SiteSelection": sp.SiteSelection,
    "SpatialANOVA": sp.SpatialANOVA,
}
# These take a row for each site and cell, so test_factorial.py holds them to the same promises.
FACTORIAL = {"SpatialANOVA"}
# These tests predict at new coordinates, and a map of areas has none.
ANYWHERE = {
    "test_predicting",
    "test_geometry_serves_as_coordinates_and_a_map_as_a_grid",
    "test_every_longitude_of_a_pole_is_one_place",
    "test_rows_with_no_response_are_counted_and_predicted",
    "test_slips_in_the_rows_to_predict_are_named",
}


def pytest_generate_tests(metafunc):
    if "model_name" in metafunc.fixturenames:
        apart = FACTORIAL if "build" in metafunc.fixturenames else set()
        apart = apart | {"GPAreas"} if metafunc.function.__name__ in ANYWHERE else apart
        metafunc.parametrize("model_name", [name for name in MODELS if name not in apart])


@pytest.fixture
def builds():
    """Every `build` by name, for a test with a cost that they can share."""
    return {name: build for name, build in MODELS.items() if name not in FACTORIAL}


@pytest.fixture
def build(model_name):
    """Called as the model's class is, with a formula, a table and coords."""
    return MODELS[model_name]
