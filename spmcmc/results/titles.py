"""What a prediction is of, in a reader's words."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.components.measurements import Noise
from spmcmc.data.tables import as_numbers, column, holds_numbers
from spmcmc.plots.colours import Quantity
from spmcmc.results.predictor import Predictor
from spmcmc.results.typical import unit_sizes
from spmcmc.runtime.checks import Array

Inverse = Callable[[Array], Array] | None
_TRIAL = np.array([[-1.0, 0.0, 0.5]])


def quantity_of(predictor: Predictor, kind: str, inverse: Inverse, table: pd.DataFrame) -> Quantity:
    data, family = predictor.data, predictor.family
    name = data.formula.response_name
    if family is None or isinstance(family, Noise):
        if inverse is None:
            return Quantity(name if kind == "response" else f"expected {name}")
        name = _original(predictor, inverse) or _applied(inverse, name)
        return Quantity(name if kind == "response" else f"typical {name}")

    units = unit_sizes(predictor)
    rate, has_units = (
        _rate(predictor, units),
        all(
            key in table and (as_numbers(column(table, key)) == value).all()
            for key, value in units.items()
        ),
    )
    if kind == "latent":
        if data.formula.offsets and not has_units:  # the hidden process includes them
            rate = Quantity(f"expected {name}")
        if inverse is not None and _agree(inverse, _TRIAL, family.mean(_TRIAL, np.ones(()))):
            return rate
        if family.link == "log":
            own = Quantity(f"log of the {rate.name}", None if rate.centre is None else 0)
        else:
            own = Quantity(f"{'log odds' if family.link == 'logit' else 'probit'} of {name}")
    elif kind == "mean":
        own = rate if has_units else Quantity(f"expected {name}")
    else:
        own = Quantity(name)
    return own if inverse is None else Quantity(_applied(inverse, own.name))


def _rate(predictor: Predictor, units: dict[str, float]) -> Quantity:
    """The mean for one trial, or for one unit of exposure."""
    data, name = predictor.data, predictor.data.formula.response_name
    if predictor.sized_by == "trials":
        return Quantity(f"probability of {name}")
    if len(units) != 1:
        return Quantity(f"expected {name}")
    ((size, unit),) = units.items()
    sizes = as_numbers(column(data.rows, size))
    total = (sizes if unit else np.exp(sizes)).sum()
    # Exposures that add up to about the counts are the counts that were expected.
    if (
        size.lower() in ("e", "exp")
        or "expect" in size.lower()
        or abs(total / data.y.sum() - 1) < 0.05
    ):
        return Quantity(f"relative risk of {name}", 1)
    return Quantity(f"{name} per unit of {size}" if unit else f"rate of {name}")


def natural_inverse(predictor: Predictor) -> Inverse:
    """The usual function that gives the response's own column back, if it was transformed."""
    if _original(predictor, np.positive):
        return None
    return next((one for one in (np.exp, np.expm1, np.square) if _original(predictor, one)), None)


def _original(predictor: Predictor, inverse: Callable[[Array], Array]) -> str | None:
    """The response's column, if the inverse gives it back."""
    data, (name, *others) = predictor.data, predictor.data.formula.response_columns
    if others or not holds_numbers(values := column(data.table, name)[data.observed][:50]):
        return None
    return name if _agree(inverse, data.y[None, :50].copy(), as_numbers(values)[None]) else None


def _agree(function: Callable[[Array], Any], given: Array, wanted: Array) -> bool:
    with np.errstate(all="ignore"):
        found = np.asarray(function(given.copy()))
    return found.shape == wanted.shape and np.allclose(found, wanted, 1e-6, 1e-9 * np.ptp(wanted))


def _applied(inverse: Any, name: str) -> str:
    called = getattr(inverse, "__name__", "")
    return f"{called}({name})" if called.isidentifier() else f"transformed {name}"
