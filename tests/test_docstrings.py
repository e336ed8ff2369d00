"""Every public class and function has an example, and every example works."""

import doctest
import inspect
from pathlib import Path

import numpy as np
import pytest

import spmcmc as sp
from support import interface

PATHS = interface.public_paths(Path(__file__).parents[1] / "docs" / "api.md")
PUBLIC = {path: own for path in PATHS if not inspect.ismodule(own := interface.find(path))}


def test_every_public_name_has_an_example():
    assert [path for path, own in PUBLIC.items() if ">>>" not in own.__doc__] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", PUBLIC)
# As for the manual's examples: convergence can turn on how a processor rounds.
@pytest.mark.filterwarnings("ignore:The chains may not have converged")
def test_the_examples_work(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.IGNORE_EXCEPTION_DETAIL)
    for example in doctest.DocTestFinder().find(PUBLIC[path], globs={"np": np, "sp": sp}):
        runner.run(example)
    assert runner.tries > runner.failures == 0
