"""The models' signatures are alike, and help() shows each one's whole."""

import inspect
import pydoc

import pytest

import spmcmc as sp
from support.data import XY, survey

TABLE = survey(30)


def shared(method, names):
    parameters = inspect.signature(method).parameters
    return [(p.name, p.kind, p.default) for p in parameters.values() if p.name in names]


@pytest.mark.parametrize("model", [sp.SRE, sp.SpatialANOVA, sp.AuxiliaryLattice, sp.SiteSelection])
def test_shared_arguments_have_one_order_and_default(model):
    common = {"formula", "data", "coords", "priors", "lonlat"}
    assert shared(model, common) == shared(sp.GP, common)
    sampling = set(inspect.signature(sp.GP.sample).parameters) - {"scheme"}
    assert shared(model.sample, sampling) == shared(sp.GP.sample, sampling)


@pytest.mark.parametrize(
    ("model", "keyword", "owners"),
    [
        (sp.AuxiliaryLattice, "family", "sp.GP or sp.SRE"),
        (sp.GP, "basis", "sp.SRE or sp.SpatialANOVA"),
        (sp.SRE, "cov", "sp.GP or sp.SiteSelection"),
        (sp.SpatialANOVA, "shape", "sp.AuxiliaryLattice"),
        (sp.AuxiliaryLattice, "neighbors", "sp.GP"),
        (sp.SiteSelection, "groups", "sp.SpatialANOVA"),
    ],
)
def test_another_models_keyword_names_that_model(model, keyword, owners):
    with pytest.raises(TypeError, match=f"'{keyword}' is for another model. Use {owners}, or"):
        model("z ~ a", TABLE, XY, **{keyword: None})


def test_a_scheme_is_for_the_models_that_have_them():
    with pytest.raises(TypeError, match=r"Lattice\.sample\(\).* Use sp\.GP or sp\.SRE, or"):
        sp.AuxiliaryLattice("z ~ a", TABLE, XY).sample(scheme="cp")


@pytest.mark.parametrize(
    "model", [sp.GP, sp.SRE, sp.SpatialANOVA, sp.AuxiliaryLattice, sp.SiteSelection]
)
def test_help_describes_every_argument_of_sample_and_no_other(model):
    names = list(inspect.signature(model.sample).parameters)[1:]
    assert ("scheme" in names) == (model in (sp.GP, sp.SRE))
    described = inspect.getdoc(model.sample).partition("----------\n")[2].partition("Notes")[0]
    assert [line for line in described.splitlines() if line[:1].strip()] == names
    assert "chains: int = 4" in pydoc.render_doc(model.sample)
    with pytest.raises(TypeError, match=rf"{model.__name__}.sample\(\) takes from 1 to 2"):
        model.sample(None, 1000, 500)


def test_a_subclass_is_always_given_a_table():
    class Complete(sp.SRE):
        def __init__(self, formula, data, coords, **keywords):
            super().__init__(formula, data.dropna(), coords, **keywords)

    assert len(Complete("z ~ a", TABLE, XY).estimate().predict().table) == len(TABLE)
