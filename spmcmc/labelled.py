"""Arrays of draws as xarray and ArviZ objects, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc.inputs.checks import Array
from spmcmc.models.base import Model
from spmcmc.models.parameters import Parameter

if TYPE_CHECKING:
    import xarray as xr


def _columns_by_name(parameters: Sequence[Parameter]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for i, parameter in enumerate(parameters):
        columns.setdefault(parameter.name, []).append(i)
    return {name: own for name, own in columns.items() if any(parameters[i].exists for i in own)}


def _axes(members: Sequence[Parameter]) -> dict[str, list[Any]]:
    """The labels along each dimension of one variable."""
    dim, terms = members[0].dim, [member.term for member in members]
    if isinstance(dim, tuple):
        return {name: list(dict.fromkeys(term[k] for term in terms)) for k, name in enumerate(dim)}
    return {} if dim is None else {dim: terms}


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
    for name, own in _columns_by_name(parameters).items():
        axes = _axes([parameters[i] for i in own])
        values = posterior[name].transpose("chain", "draw", *axes).sel(axes)
        draws[:, :, own] = values.to_numpy().reshape(*draws.shape[:2], len(own))
    return draws


def as_inference_data(model: Model, draws: Array, log_likelihood: Array | None) -> Any:
    import xarray as xr

    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz() needs ArviZ: pip install 'spmcmc[arviz]'.") from None

    posterior = as_dataset(draws.copy(), model._parameters)
    # ArviZ's diagnostics divide by zero on a constant.
    sampled = {parameter.name for parameter in model._parameters if not parameter.fixed}
    constant = [name for name in posterior.data_vars if name not in sampled]
    groups = {
        "posterior": posterior.drop_vars(constant),
        "observed_data": xr.Dataset({"response": ("observation", model._y.copy())}),
    }
    if constant:
        groups["constant_data"] = posterior[constant].isel(chain=0, draw=0, drop=True)
    if log_likelihood is not None:
        values = ("chain", "draw", "observation"), log_likelihood.reshape(*draws.shape[:2], -1)
        coords = {"chain": posterior["chain"], "draw": posterior["draw"]}
        groups["log_likelihood"] = xr.Dataset({"response": values}, coords)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
