"""A program written for a release keeps working: later code may only add to its interface."""

import inspect
import json
from pathlib import Path

import pytest

import spmcmc as sp
from spmcmc import widgets
from support import interface
from support.data import XY, survey
from support.factorial import ensemble

FIXTURES = Path(__file__).parents[1] / "fixtures"
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Users are handed these, and never build them.
UNBUILT = (
    "spmcmc::Fit",
    "spmcmc::Prediction",
    "spmcmc::Estimate",
    "spmcmc.models.",
    "spmcmc.scores",
)
# A prediction once mixed over 200 draws unless told otherwise, and now stands for all of them.
WIDENED = {("draws", "200"): "None"}


def recorded(part):
    files = sorted(FIXTURES.glob(f"*/{part}.json"))
    assert files
    return [
        pytest.param(key, value, id=f"{file.parent.name}-{key}")
        for file in files
        for key, value in json.loads(file.read_text()).items()
    ]


def breaks(then, now):
    """The ways in which a call that suited the parameters `then` could fail or change `now`."""
    found, present = [], {name: (i, kind, default) for i, (name, kind, default) in enumerate(now)}
    for i, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            found += [f"{name} is gone"] * all(other != kind for _, other, _ in now)
        elif name not in present:
            found.append(f"{name} is gone")
        elif kind in BY_POSITION and present[name][:2] not in ((i, kind), (i, BY_POSITION[1])):
            found.append(f"{name} has moved")
        elif default is not None and present[name][2] not in (
            default,
            WIDENED.get((name, default), default),
        ):
            found.append(f"{name} has another default")
    optional = {name for name, kind, default in now if default is not None or kind[:3] == "VAR"}
    new = present.keys() - optional - {name for name, _, _ in then}
    return found + [f"{name} is new and required" for name in sorted(new)]


@pytest.mark.parametrize(
    ("now", "found"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, *, c=2: 0, ["b is gone"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, b=1, *, c=3: 0, ["c has another default"]),
        (lambda a, b, *, c=2: 0, ["b has another default"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_the_comparison_finds_each_kind_of_break(now, found):
    then = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert breaks(then, interface.parameters(now)) == found


@pytest.mark.parametrize(("path", "then"), recorded("names"))
def test_a_released_name_takes_the_calls_that_it_took(path, then):
    value = interface.find(path)
    if then.get("parameters") is not None and not path.startswith(UNBUILT):
        assert breaks(then["parameters"], interface.parameters(value)) == []
    for name, parameters in then.get("methods", {}).items():
        assert breaks(parameters, interface.parameters(getattr(value, name))) == [], name
    assert set(then.get("members", ())) <= set(dir(value))
    if then.get("attributes"):
        assert set(then["attributes"]) <= {*interface.documented_attributes(value), *dir(value)}


def test_a_model_has_its_keywords_and_documented_attributes():
    models = [kind("z ~ a", survey(30), XY) for kind in (sp.GP, sp.SRE, sp.AuxiliaryLattice)]
    models += [
        sp.SiteSelection("z ~ a", survey(30), XY),
        sp.SpatialANOVA("z ~ a + b", ensemble(), XY),
    ]
    for model in models:
        names = (
            *interface.documented_attributes(type(model)),
            *inspect.signature(type(model)).parameters,
        )
        assert [name for name in names if not hasattr(model, name)] == []


@pytest.mark.parametrize(("command", "then"), recorded("commands"))
def test_a_command_takes_the_options_that_it_took(command, then):
    now = interface.options(command)
    for name, option in then.items():
        assert set(option["flags"]) <= set(now[name]["flags"]), name
        assert (now[name]["nargs"], now[name]["default"]) == (option["nargs"], option["default"])
        assert now[name]["required"] <= option["required"], name
        assert now[name]["choices"] is None or set(option["choices"]) <= set(now[name]["choices"])
    assert [name for name in now.keys() - then.keys() if now[name]["required"]] == []


@pytest.mark.parametrize(("panel", "then"), recorded("presets"))
def test_a_panel_keeps_its_presets(panel, then):
    assert set(then) <= set(getattr(getattr(widgets, panel), "presets", ()))


@pytest.mark.slow
@pytest.mark.parametrize(("panel", "then"), recorded("controls"))
def test_a_panel_keeps_its_controls(panel, then):
    assert set(then) <= set(getattr(widgets, panel)().controls)
