"""Arrays of draws as xarray and ArviZ objects, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.inputs.checks import Array
from spmcmc.models.base import Model
from spmcmc.models.parameters import Parameter

if TYPE_CHECKING:
    import pandas as pd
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
        return {
            name: list(dict.fromkeys(_storable(term[k]) for term in terms))
            for k, name in enumerate(dim)
        }
    return {} if dim is None else {dim: list(map(_storable, terms))}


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


def as_inference_data(
    model: Model,
    draws: Array,
    observed: NDArray[np.intp],
    numbers: NDArray[np.intp],
    extra: Mapping[str, tuple[Array, NDArray[np.intp]]],
) -> Any:
    """Each `extra` group is values, by the draws of these `numbers`, and their observations."""
    import xarray as xr

    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz() needs ArviZ: pip install 'spmcmc[arviz]'.") from None

    posterior = as_dataset(draws.copy(), model._parameters)
    # ArviZ's diagnostics divide by zero on a constant.
    sampled = {parameter.name for parameter in model._parameters if not parameter.fixed}
    constant = [name for name in posterior.data_vars if name not in sampled]
    labels = _row_labels(model.data.index[model._observed])
    response = {"response": ("observation", model._y[observed])}
    groups = {
        "posterior": _without_gaps(posterior.drop_vars(constant)),
        "observed_data": xr.Dataset(response, {"observation": labels[observed]}),
    }
    if constant:
        fixed = posterior[constant].isel(chain=0, draw=0, drop=True)
        groups["constant_data"] = _without_gaps(fixed)
    for name, (values, rows) in extra.items():
        coords = {"chain": np.arange(len(draws)), "draw": numbers, "observation": labels[rows]}
        shaped = values.reshape(len(draws), len(numbers), len(rows))
        groups[name] = xr.Dataset({"response": (list(coords), shaped)}, coords)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _without_gaps(group: xr.Dataset) -> xr.Dataset:
    """A variable with place holders loses them, and so needs a dimension of its own."""
    for name, variable in list(group.items()):
        if variable.isnull().any():
            dim = variable.dims[-1]
            group = group.assign({name: variable.dropna(dim).rename({dim: f"{name}_{dim}"})})
    return group


def _row_labels(index: pd.Index) -> NDArray[Any]:
    """Numbers and times as they are, and any others as text, so that ArviZ can write them."""
    labels = index.to_flat_index().to_numpy()
    if labels.dtype.kind in "iufmM":
        return labels
    parts = (label if isinstance(label, tuple) else [label] for label in labels)
    return np.array([_storable(", ".join(map(str, own))) for own in parts], dtype=object)


def _storable(label: Any) -> Any:
    """NetCDF's text can hold no NUL, and no half of a surrogate pair."""
    if not isinstance(label, str):
        return label
    return label.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
