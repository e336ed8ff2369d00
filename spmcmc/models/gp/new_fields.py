"""Data sets that a Gaussian process could have given, with its processes drawn afresh."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positions_by_code
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.groups import groups_of
from spmcmc.runtime.checks import Array, Indices

JITTER = 1e-8


def new_means(
    data: ModelData,
    components: Sequence[Component],
    parameters: Parameters,
    draws: Array,
    rows: Indices,
    rng: Generator,
) -> Array:
    """The trend, the groups' effects and new processes at these observations, for each draw."""
    table, design = data.rows.iloc[rows], data.design[rows]
    points, values = data.locate(table), draws[:, parameters.slots("coef")] @ design.T
    if groups := groups_of(data, parameters, table):
        values += groups.simulate(draws, rng)
    copy_of = np.unique(np.nan_to_num(draws), axis=0, return_inverse=True)[1].ravel()
    for copies in positions_by_code(copy_of) if components else ():
        covariance = np.zeros((len(rows), len(rows)))
        for one in components:
            ends = one.axes(points), np.ascontiguousarray(design[:, one.column])
            one.process(parameters).add_covariance(draws[copies[0]], *ends, *ends, covariance)
        covariance[np.diag_indices(len(rows))] += JITTER * covariance.diagonal().max()
        values[copies] += (
            rng.standard_normal((len(copies), len(rows))) @ np.linalg.cholesky(covariance).T
        )
    return values
