"""A table's response under a family: its checks, its default priors and its kernel."""

import math

import numpy as np
import pandas as pd

from spmcmc._kernels.families.likelihood import Likelihood
from spmcmc.components import priors
from spmcmc.components.families import LARGEST_COUNT, Family
from spmcmc.components.parameters import Parameter, coefficients
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import WIDEST_WEIGHTS, positive_column
from spmcmc.runtime.checks import Array, Indices, row_error, rows

COEF_SDS = 5.0
SMALLEST_SCATTER = 1e-3
WIDEST_SIZES = 1e15
NO_SHAPE = Parameter("shape", "shape", 1.0, 1.0)  # what kernels are given, if a family has none


def needs_sizes(sized_by: str, kind: str) -> bool:
    return kind == "response" or (kind == "mean" and sized_by != "weights")


def read_sizes(family: Family, table: pd.DataFrame, kind: str | None = None) -> Array:
    """Each row's weight, exposure or trials, for a `kind` of prediction or else for the data."""
    keyword, name = family.sized_by, family.column
    if kind and not needs_sizes(keyword, kind):
        return np.ones(len(table))
    widest = WIDEST_WEIGHTS if keyword == "weights" else WIDEST_SIZES
    try:
        sizes = positive_column(table, name, keyword, widest)
    except ValueError as error:
        hint = f" This prediction needs each row's {keyword}; kind='latent' does not."
        raise ValueError(f"{error}{hint if kind else ''}") from None
    if keyword == "trials" and (bad := (sizes % 1 != 0) | (sizes > LARGEST_COUNT)).any():
        raise row_error(
            bad,
            f"The trials {name!r} must be whole numbers, up to {LARGEST_COUNT:g}, but are not "
            f"in {rows(table.index, bad)}. Correct the values or drop those rows.",
        )
    return sizes


class LinkedResponse:
    """The response, checked, and least squares on the link scale, which gives the default priors.

    A flat prior would leave no posterior for separated data or a group of zero counts. Each
    coefficient's sd is COEF_SDS times the standard error that one row of unit variance would give.
    """

    def __init__(self, family: Family, data: ModelData):
        self.family, self.sizes = family, read_sizes(family, data.rows)
        for bad, fault in family.faults(data.y, self.sizes):
            if bad.any():
                raise ValueError(
                    f"The response {data.formula.response_name} {fault} in "
                    f"{rows(data.rows.index, bad)}, which family={family.name!r} does not "
                    f"allow. {family.remedy(data.y[bad])}"
                )
        self.values = family.linked(data.y, self.sizes)
        design, linked = data.covariates, self.values - data.offset
        norms = np.linalg.norm(design, axis=0)
        axes, triangle = np.linalg.qr(design / norms)
        solver = np.linalg.inv(triangle) / norms[:, None]
        estimates, flat = solver @ (axes.T @ linked), solver @ axes.sum(axis=0)
        sds = COEF_SDS * max(linked.std(), 1) * len(design) ** 0.5 * np.linalg.norm(solver, axis=1)
        means = np.where(np.abs(flat) > 1e-9 * sds, flat * linked.mean(), 0)
        normals = list(map(priors.Normal, means, sds))
        self.coefs = coefficients(data, estimates, 0, normals=normals)

        self.residuals = linked - design @ estimates
        self.scatter = max(float(np.sqrt(np.mean(self.residuals**2))), SMALLEST_SCATTER)
        # Small counts hide most of the hidden process's variation, so their scatter understates it.
        self.sd = max(self.scatter, np.median(data.y + 0.5) ** -0.5 if family.is_discrete else 0)
        # A typical row's own variance, on the link scale, is about 1 / (ν · averaged).
        self.averaged = float(np.median(self.sizes)) if family.sized_by == "weights" else 1.0
        typical = 2 / (self.averaged * self.scatter**2)
        shape = Parameter("shape", "shape", priors.LogNormal(math.log(typical), 2), typical, 1.0)
        self.shape = shape if family.has_shape else NO_SHAPE


class Observations:
    """Responses and their sizes, in the order that a sampler keeps them."""

    def __init__(self, family: Family, z: Array, sizes: Array):
        self.family, self.z, self.sizes, self.linked = family, z, sizes, family.linked(z, sizes)
        self._form = form = family.terms(z, sizes)
        columns = [np.broadcast_to(term, len(z)) for term in (*form.a, *form.b, form.c)]
        self._terms, self._groups = np.array(columns, float), np.empty((0, 5))
        if family.has_shape:
            groups = np.unique(self._terms[:4].T, axis=0, return_counts=True)
            self._groups = np.ascontiguousarray(np.column_stack(groups))

    def log_constant(self, shape: float) -> Array:
        return self.family.log_constant(self.z, self.sizes, shape)

    def kernel(self, members: Indices, counts: Indices, spreads: Array) -> Likelihood:
        """Of these rows, of which each site in turn has so many, and a multiple of σξ²."""
        form, terms = self._form, self._terms.take(members, axis=1)
        starts, groups = np.append(0, np.cumsum(counts)).astype(np.intp), self._groups
        return Likelihood(form.curve, form.sign, form.shape_power, terms, groups, starts, spreads)
