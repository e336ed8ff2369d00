"""A table's response under a family: its checks, its default priors and its kernel."""

import math
import re

import numpy as np
import pandas as pd

from spmcmc._kernels.families.likelihood import Likelihood
from spmcmc.components import priors
from spmcmc.components.families import (
    LARGEST_COUNT,
    Binomial,
    Family,
    Gamma,
    NegativeBinomial,
    Poisson,
)
from spmcmc.components.measurements import Noise, StudentT, Tweedie
from spmcmc.components.parameters import Parameter, coefficients
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import WIDEST_WEIGHTS, positive_column
from spmcmc.runtime.checks import Array, Indices, one_of, row_error, rows

COEF_SDS, ROBUST_ROUNDS = 5.0, 12
SMALLEST_SCATTER = 1e-3
WIDEST_SIZES = 1e15
NO_SHAPE = Parameter("shape", "shape", 1.0, 1.0)  # what kernels are given, if a family has none


KINDS: tuple[type[Family], ...] = Poisson, NegativeBinomial, Binomial, Gamma, Tweedie, StudentT


def find_family(name: object, link: str | None, **columns: str | None) -> Family | None:
    """The family that `name` spells, or None for the Gaussian one, which needs none of this.

    `columns` are a model's `weights`, `exposure` and `trials`, of which each family takes one.
    """
    known = {kind.name: kind for kind in KINDS} | {"binary": Binomial}
    spellings = {key.replace("_", ""): key for key in ("gaussian", *known)}
    name = (
        spellings.get(re.sub(r"[ _-]", "", name.lower()), name) if isinstance(name, str) else name
    )
    family, sized_by = None, "weights"
    if (key := one_of(name, ["gaussian", *known], "family")) == "gaussian":
        one_of("identity" if link is None else link, ["identity"], "gaussian link")
    else:
        key, sized_by = known[key].name, known[key].sized_by
        family = known[key](link, columns.get(sized_by))
    for keyword, column in columns.items():
        if keyword != sized_by and column is not None:
            raise ValueError(
                f"family={key!r} takes {sized_by}=, and has no use for {keyword}=. "
                "Change the family or the keyword. To scale fine_variance, use fine_weights=."
            )
    return family


def read_fine_weights(data: ModelData, name: str | None, site: Indices) -> Array:
    """Each observation's multiple of the fine-scale variance, which its site's rows must share."""
    weights = positive_column(data.rows, name, "fine_weights")
    if name is not None and (bad := weights != weights[np.unique(site, True)[1]][site]).any():
        raise ValueError(
            f"Rows at one site share their fine-scale term, so need one value of the "
            f"fine_weights {name!r}. It changes in {rows(data.rows.index, bad)}."
        )
    return weights


def fine_variance(scatter: float, scale: float, weights: Array) -> Parameter:
    weight = float(np.median(weights))
    prior = priors.HalfStudentT(scale=scale / weight**0.5)
    return Parameter("fine_variance", "variance", prior, scatter**2 / weight / 5, may_be_zero=True)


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


def robust_residuals(design: Array, y: Array) -> Array:
    """Huber's, by reweighted least squares. One wild value would otherwise tilt them all."""
    residuals = y - np.median(y)
    for _ in range(ROBUST_ROUNDS):
        floor = float(np.median(np.abs(residuals)) or np.abs(residuals).mean() or 1)
        roots = np.maximum(np.abs(residuals) / floor, 1) ** -0.5
        residuals = y - design @ np.linalg.lstsq(design * roots[:, None], y * roots)[0]
    return np.asarray(residuals)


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
        unit = 0 if isinstance(family, Noise) else 1  # other links leave the scale without one
        sds = (
            COEF_SDS * max(linked.std(), unit) * len(design) ** 0.5 * np.linalg.norm(solver, axis=1)
        )
        means = np.where(np.abs(flat) > 1e-9 * sds, flat * linked.mean(), 0)
        normals = list(map(priors.Normal, means, sds))
        self.coefs = coefficients(data, estimates, 0, normals=normals)

        self.residuals = linked - design @ estimates
        if isinstance(family, StudentT):
            self.residuals = robust_residuals(axes, linked)
        self.scatter = max(float(np.sqrt(np.mean(self.residuals**2))), unit * SMALLEST_SCATTER)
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
        self._form, (self._terms, self._groups) = family.terms(z, sizes), family.tabulated(z, sizes)

    def log_constant(self, shape: float) -> Array:
        return self.family.log_constant(self.z, self.sizes, shape)

    def kernel(self, members: Indices, counts: Indices, spreads: Array) -> Likelihood:
        """Of these rows, of which each site in turn has so many, and a multiple of σξ²."""
        form, terms = self._form, self._terms.take(members, axis=1)
        starts, groups = np.append(0, np.cumsum(counts)).astype(np.intp), self._groups
        return Likelihood(form.curve, form.sign, form.shape_power, terms, groups, starts, spreads)
