"""The public interface as plain data, so that one release can be compared with another."""

import argparse
import importlib
import inspect
import re

from spmcmc.cli import COMMANDS

MODULES = ["spmcmc", "spmcmc.priors", "spmcmc.basis", "spmcmc.datasets", "spmcmc.widgets"]


def public_paths(api_page):
    exported = [f"{m}::{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    return exported + re.findall(r"autoclass:: (\S+::\w+)", api_page.read_text(encoding="utf-8"))


def find(path):
    module, name = path.split("::")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """Each one's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def documented_attributes(kind):
    sections = [inspect.cleandoc(base.__doc__ or "") for base in _own_bases(kind)]
    listed = [text.partition("Attributes\n----------\n")[2] for text in sections]
    return sorted({name for text in listed for name in re.findall(r"^(\w+)$", text, re.MULTILINE)})


def describe(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)} if callable(value) else {}
    names = {name for base in _own_bases(value) for name in vars(base) if name[0] != "_"}
    members = {name: inspect.getattr_static(value, name) for name in sorted(names)}
    return {
        "parameters": None if issubclass(value, Warning) else parameters(value),
        "methods": {k: parameters(v) for k, v in members.items() if inspect.isfunction(v)},
        "members": [k for k, v in members.items() if not inspect.isfunction(v)],
        "attributes": documented_attributes(value),
    }


def options(command):
    COMMANDS[command].add_arguments(parser := argparse.ArgumentParser())
    return {
        (action.option_strings or [action.dest])[-1]: {
            "flags": action.option_strings,
            "nargs": action.nargs,
            "required": action.required,
            "default": repr(action.default),
            "choices": action.choices and list(action.choices),
        }
        for action in parser._actions
    }


def _own_bases(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("spmcmc")]
