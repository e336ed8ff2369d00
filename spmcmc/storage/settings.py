"""A model's keywords as JSON. Only the classes that describe a model can come back out."""

import dataclasses
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from spmcmc.runtime.checks import Specification

TYPE = "@type"


def to_json(value: Any) -> str:
    return json.dumps(value, default=_plain)


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_restored)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if type(value) not in _own_classes():
        raise TypeError(
            f"{value!r} cannot be saved: a file may hold only spmcmc's own classes, and no code. "
            "For a Custom basis, use columns of the table. A pickle lasts only until you upgrade."
        )
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {TYPE: type(value).__name__, **fields}


def _restored(fields: dict[str, Any]) -> Any:
    if not isinstance(fields.get(TYPE), str):
        return fields
    return {kind.__name__: kind for kind in _own_classes()}[fields.pop(TYPE)](**fields)


def _own_classes(base: type = Specification) -> Iterator[type]:
    kind: type
    for kind in base.__subclasses__():
        if kind.__module__.startswith("spmcmc."):
            yield kind
            yield from _own_classes(kind)
