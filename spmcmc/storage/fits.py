"""A fit as one NetCDF file. docs/saved-fits.md describes the format.

The arrays in a chain's state:

- Every chain: `generator`: the four words of NumPy's SFC64.
- `SRE`: `variances`: σξ² and σε². `precision_sum`: K⁻¹ summed over sweeps, in its lower triangle.
  `covariance`: block variances and then the positions of their ranges; or a root of K⁻¹ by columns;
  or log eigenvalues and then logits.
- `SRE`, non-Gaussian: `variances`: σξ² and ν. `precision_sum` and `covariance` as above. `gamma`: η
  and the orthogonalised coefficients. `y` and `fine`: Xβ + Sη by row and ξ by site, with sites in
  Z-order of their coordinates' ranks. `anchor`, `factor`, `reference` and `move_0`, ...: the learnt
  proposals.
- `SpatialANOVA`: `noise_variance`. `covariance_0`, ...: each K in the order of `model.priors["K"]`,
  as for `SRE`. `reshapes`: whether it has the moves that version 1 lacked.
- `AuxiliaryLattice`: `field`: z by rows, inside two rings of zeros. `gamma`: the coefficients of
  the orthogonalised covariates. `reference`: the parameters at which z's movement is linearised.
  `point`, `centre`, `factor` and `steps`: its place in the sampler's coordinates, and the learnt
  proposal. `walk`: whether it is still moving one coordinate at a time, and the sweeps to a draw.
- `SiteSelection`: `point`, `centre`, `factor`, `steps` and `walk` for each batch, and `growing`:
  whether a birth comes next. `latest` and `kept`: for each batch, a row of parameters and then the
  selected rows, padded with −1. `counts`: each row's selections. `sweeps`: the draws so far, and
  the stride of `kept`.
- `GP`, Gibbs schemes: `values`: the last row of parameters. `effects`: xₖβₖ for each process and
  observation.
- `GP`, `"collapsed"`: `point`: its place in the sampler's coordinates. `weights`, `means`,
  `factors`, `walk`, `steps`, `bound`, `walk_share` and `reflected_share`: the learnt proposal.
- `GP`, other families or censored: The learnt proposal as above, and `point`. `u` and `step`: the
  hidden process's coordinates, and their step. `anchor`: the rows' normal stand-ins. `centre` and
  `axes`: where u's tilt is measured. `second_value`: any `df`, with `multiples` and
  `settled_multiples` for each row's precision. `repeats`: the sweeps to a draw. `kept` and
  `fields`: rows of parameters, and in single precision the processes' sum at each node and then any
  fine-scale terms, in order of first appearance. `sweeps`: the draws so far, and the stride of
  `kept`.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.components.parameters import Parameters
from spmcmc.inference.labelled import as_dataset, as_draws
from spmcmc.inference.sampling import Run
from spmcmc.runtime.checks import existing_file, whole_number
from spmcmc.runtime.memory import require_memory
from spmcmc.runtime.version import VERSION
from spmcmc.storage.frames import decode_table, encode_table
from spmcmc.storage.migrations import migrated
from spmcmc.storage.registry import MODELS, Recipe
from spmcmc.storage.settings import from_json, to_json
from spmcmc.storage.writing import atomically, scratch_for

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2
_FORMAT = "spmcmc_format_version"


def write_fit(
    recipe: Recipe, parameters: Parameters, run: Run, path: str | os.PathLike[str]
) -> None:
    import xarray as xr

    settings = dict(recipe.settings)
    tables = {
        key: settings.pop(key) for key in list(settings) if isinstance(settings[key], pd.DataFrame)
    }
    root = as_dataset(parameters.unwrapped(run.draws), parameters)
    root.attrs = {
        _FORMAT: FORMAT_VERSION,
        "spmcmc_version": VERSION,
        "model": recipe.model,
        "formula": recipe.formula,
        "settings": to_json(settings),
        "run": to_json(
            {
                "options": run.options,
                "warmup": run.warmup,
                "thin": run.thin,
                "seconds": run.seconds,
                "seed": run.seed,
            }
        ),
    }
    groups = {"/": root}
    for key, table in {"data": recipe.data, **tables}.items():
        arrays, description = encode_table(table)
        columns = xr.Dataset({name: ("row", array) for name, array in arrays.items()})
        groups[key] = columns.assign_attrs(table=json.dumps(description))
    for i, state in enumerate(run.states):  # shapes differ between chains, so each has a group
        groups[f"state_{i}"] = xr.Dataset(
            {key: ([f"{key}_{j}" for j in range(v.ndim)], v) for key, v in state.items()}
        )
    for group in groups.values():
        for variable in group.data_vars.values():
            # A checksum turns damage into an error, where it would have been a wrong number.
            variable.encoding = {"fletcher32": variable.ndim > 0 and variable.size > 0}
    with atomically(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def rehearse_saving(recipe: Recipe, parameters: Parameters, path: Path) -> None:
    """Raise whatever saving a fit of this model would, and leave `path` as it is."""
    with scratch_for(path) as scratch:
        write_fit(
            recipe, parameters, Run(np.zeros((1, 1, len(parameters))), [], {}, 0, 1, 0.0), scratch
        )


def read_fit(path: str | os.PathLike[str]) -> Any:
    """Whatever kind of fit the registered model makes of the draws."""
    file = existing_file(path)
    groups = _read(file)
    try:
        return _restore(groups)
    except ImportError as absent:
        try:  # a model that needs its geometry only for maps
            return _restore({name: _without_geometry(group) for name, group in groups.items()})
        except (ValueError, TypeError):
            raise absent from None
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"Cannot load {file.name!r}, which is damaged or was edited: {reason}."
        ) from error


def _read(file: Path) -> dict[str, xr.Dataset]:
    import xarray as xr

    foreign = ValueError(f"{file.name!r} is not a spmcmc fit. sp.load opens what fit.save wrote.")
    with file.open("rb") as stream:
        start = stream.read(8)
        if not b"\x89HDF\r\n\x1a\n".startswith(start):
            raise foreign
        stream.seek(0)
        groups: dict[str, xr.Dataset] = {}
        try:
            groups = xr.open_groups(stream, engine="h5netcdf", decode_cf=False, phony_dims="access")
            version, size = groups["/"].attrs.get(_FORMAT), sum(g.nbytes for g in groups.values())
        except Exception as error:  # HDF5 reports damage in many ways
            raise _damaged(file, error) from None
        try:
            if not isinstance(version, int | np.integer):
                raise foreign
            if version > FORMAT_VERSION:
                raise ValueError(
                    f"{file.name!r} was saved by a newer spmcmc, in format version {version}, and "
                    f"this one reads up to version {FORMAT_VERSION}. Upgrade spmcmc to open it."
                )
            require_memory(3 * size / 8, f"Loading {file.name!r}", "Open it with xarray instead.")
            try:
                return {name: group.load() for name, group in groups.items()}
            except Exception as error:
                raise _damaged(file, error) from None
        finally:
            for group in groups.values():
                group.close()


def _damaged(file: Path, error: Exception) -> ValueError:
    return ValueError(
        f"Cannot load {file.name!r}: it is truncated or damaged ({error}). Copy or save it again."
    )


def _table(group: xr.Dataset) -> pd.DataFrame:
    arrays = {str(name): variable.to_numpy() for name, variable in group.items()}
    return decode_table(arrays, json.loads(group.attrs["table"]))


def _without_geometry(group: xr.Dataset) -> xr.Dataset:
    """With its shapes as plain text."""
    if "table" not in group.attrs:
        return group
    description = json.loads(group.attrs["table"])
    for entry in (entry for entry in description["column"] if "wkb" in entry):
        entry.update(dtype="object", levels=entry.pop("wkb"))
    return group.assign_attrs(table=json.dumps(description))


def _restore(groups: dict[str, xr.Dataset]) -> Any:
    root, settings = groups["/"], {"data": _table(groups["/data"])}
    root = migrated(root, settings["data"], root.attrs[_FORMAT])
    for key, group in groups.items():  # any keywords of the model that are tables
        if key != "/data" and "table" in group.attrs:
            settings[key[1:]] = _table(group)
    recipe = Recipe(
        root.attrs["model"],
        root.attrs["formula"],
        settings.pop("data"),
        settings | from_json(root.attrs["settings"]),
    )
    parameters, fit_of = MODELS[recipe.model](recipe)
    draws = as_draws(root, parameters)
    if draws.size == 0 or not np.isfinite(draws[..., [p.exists for p in parameters]]).all():
        raise ValueError("some draws are missing")
    states = [
        {str(key): variable.to_numpy() for key, variable in groups[f"/state_{i}"].items()}
        for i in range(len(draws))
    ]
    run = from_json(root.attrs["run"])
    warmup, thin = whole_number(run["warmup"], "warmup", 0), whole_number(run["thin"], "thin")
    seed = None if run.get("seed") is None else whole_number(run["seed"], "seed", 0)
    return fit_of(
        Run(draws, states, dict(run["options"]), warmup, thin, float(run["seconds"]), seed)
    )
