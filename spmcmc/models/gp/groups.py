"""Random intercepts, as sparse columns Z. Predictions are given each draw's effects."""

import itertools

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.results.predictor import Mixture
from spmcmc.runtime.checks import Array, Indices, Sparse


class GroupedRows:
    """`seen` is Z at a table's rows. `unseen` is the same for new levels, whose effects are new."""

    def __init__(self, data: ModelData, parameters: Parameters, table: pd.DataFrame):
        self._effects = parameters.slots("group_effect")
        seen, unseen, variances = [], [], []
        for grouping in data.formula.groupings:
            codes, known = grouping.codes(table), len(grouping.levels)
            indicators = _indicators(codes, max(codes.max() + 1, known))
            seen.append(indicators[:, :known])
            unseen.append(indicators[:, known:])
            variances += [parameters.slot("group_variance", grouping.name)] * unseen[-1].shape[1]
        self.seen, self.unseen = _side_by_side(seen), _side_by_side(unseen)
        self._variances = np.array(variances, np.intp)

    def add_to(self, mixture: Mixture, draws: Array, combining: Sparse) -> None:
        """The mixture is for these combinations of the rows."""
        mixture.mean[...] += (combining @ self.seen @ draws[:, self._effects].T).T
        shares = (combining @ self.unseen).power(2)
        mixture.variance[...] += (shares @ draws[:, self._variances].T).T

    def add_at(self, mixture: Mixture, draws: Array, rows: Indices) -> None:
        self.add_to(mixture, draws, _indicators(rows, self.seen.shape[0]))

    def simulate(self, draws: Array, rng: Generator) -> Array:
        sds = np.sqrt(draws[:, self._variances].T)
        new = self.unseen @ (sds * rng.standard_normal(sds.shape))
        return np.asarray(self.seen @ draws[:, self._effects].T + new).T


def groups_of(data: ModelData, parameters: Parameters, table: pd.DataFrame) -> GroupedRows | None:
    return GroupedRows(data, parameters, table) if data.formula.groupings else None


def effect_slots(data: ModelData, parameters: Parameters) -> list[tuple[int, int]]:
    """The slot of each effect, with that of its variance."""
    variances = (
        [parameters.slot("group_variance", grouping.name)] * len(grouping.levels)
        for grouping in data.formula.groupings
    )
    return list(zip(parameters.slots("group_effect"), itertools.chain(*variances), strict=True))


def _indicators(codes: Indices, count: int) -> Sparse:
    from scipy import sparse

    layout = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
    return sparse.csr_array(layout, shape=(len(codes), count))


def _side_by_side(parts: list[Sparse]) -> Sparse:
    from scipy import sparse

    return sparse.hstack(parts, format="csr")
