"""The contract that every model keeps. A new model joins by adding itself to MODELS."""

import functools

import pytest

import spmcmc as sp

MODELS = {
    "GP": sp.GP,
    "GPNeighbors": functools.partial(sp.GP, neighbors=6),
    "SRE": sp.SRE,
    "AuxiliaryLattice": sp.AuxiliaryLattice,
    "SiteSelection": sp.SiteSelection,
}


@pytest.fixture(params=MODELS)
def model_name(request):
    return request.param


@pytest.fixture
def build(model_name):
    """Called as the model's class is, with a formula, a table and coords."""
    return MODELS[model_name]
