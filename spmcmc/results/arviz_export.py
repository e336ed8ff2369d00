"""A fit as ArviZ takes it.

- `posterior`: the sampled parameters.
- `constant_data`: the fixed ones.
- `observed_data`: `response`, on the formula's scale, for each fitted row.
- `log_likelihood`: that of each observation given the others, for `arviz.loo`.
- `posterior_predictive`: a new response at each fitted row for every draw, for `arviz.plot_ppc`. It
  takes as long as `simulate` does.

The coordinate `observation` holds the table's row labels. Labels other than numbers and times
become text, and those of a MultiIndex are joined, as in `"north, 3"`.

A parameter that only some terms have, such as the range of a block of K, lists only those, along a
dimension of its own such as `K_range_K_block`. In a spatial ANOVA, a row that is alone at its site
cannot be predicted from the others, so `log_likelihood` omits it. For site selection, the two
optional groups cover only the responses, at the draws whose selected sites were kept.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.inference.labelled import as_dataset, storable
from spmcmc.runtime.checks import Array, Indices

if TYPE_CHECKING:
    import xarray as xr


def as_inference_data(
    data: ModelData,
    parameters: Parameters,
    draws: Array,
    observed: Indices,
    numbers: Indices,
    extra: Mapping[str, tuple[Array, Indices]],
) -> Any:
    """Each `extra` group is values, by the draws of these `numbers`, and their observations."""
    import xarray as xr

    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz() needs ArviZ: pip install 'spmcmc[arviz]'.") from None

    posterior = as_dataset(draws.copy(), parameters)
    # ArviZ's diagnostics divide by zero on a constant.
    sampled = {parameter.name for parameter in parameters if not parameter.fixed}
    constant = [name for name in posterior.data_vars if name not in sampled]
    labels = _row_labels(data.table.index[data.observed])
    response = {"response": ("observation", data.y[observed])}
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
    return np.array([storable(", ".join(map(str, own))) for own in parts], dtype=object)
