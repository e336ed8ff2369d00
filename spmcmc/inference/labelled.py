"""Arrays of draws as xarray objects, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc.components.parameters import Parameter
from spmcmc.runtime.checks import Array

if TYPE_CHECKING:
    import xarray as xr


def _columns_by_name(parameters: Sequence[Parameter]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for i, parameter in enumerate(parameters):
        if parameter.role != "offset":
            columns.setdefault(parameter.name, []).append(i)
    return {name: own for name, own in columns.items() if any(parameters[i].exists for i in own)}


def _axes(members: Sequence[Parameter]) -> dict[str, list[Any]]:
    """The labels along each dimension of one variable."""
    dim, terms = members[0].dim, [member.term for member in members]
    if isinstance(dim, tuple):
        return {
            name: list(dict.fromkeys(storable(term[k]) for term in terms))
            for k, name in enumerate(dim)
        }
    return {} if dim is None else {dim: list(map(storable, terms))}


def as_dataset(draws: Array, parameters: Sequence[Parameter]) -> xr.Dataset:
    import xarray as xr

    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {"chain": np.arange(len(draws)), "draw": np.arange(draws.shape[1])}
    for name, own in _columns_by_name(parameters).items():
        axes = _axes([parameters[i] for i in own])
        shape = *draws.shape[:2], *map(len, axes.values())
        variables[name] = ("chain", "draw", *axes), draws[:, :, own].reshape(shape)
        coords.update(axes)
    return xr.Dataset(variables, coords)


def as_draws(posterior: xr.Dataset, parameters: Sequence[Parameter]) -> Array:
    """The inverse of `as_dataset`."""
    draws = np.full((posterior.sizes["chain"], posterior.sizes["draw"], len(parameters)), np.nan)
    draws[..., [parameter.role == "offset" for parameter in parameters]] = 1
    for name, own in _columns_by_name(parameters).items():
        axes = _axes([parameters[i] for i in own])
        values = posterior[name].transpose("chain", "draw", *axes).sel(axes)
        draws[:, :, own] = values.to_numpy().reshape(*draws.shape[:2], len(own))
    return draws


def storable(label: Any) -> Any:
    """NetCDF's text can hold no NUL, and no half of a surrogate pair."""
    if not isinstance(label, str):
        return label
    return label.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
