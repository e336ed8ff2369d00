"""The site and cell of each row, and checks that together they form fields on one grid."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import distinct_sites, spacing_and_diameter
from spmcmc.data.tables import column, require_complete
from spmcmc.models.anova.design import Design
from spmcmc.results.targets import ObservedSites
from spmcmc.runtime.checks import Array, Indices, listed, rows

LEAST_OVERLAP = 0.5
ROUNDING = 1e-3  # of the spacing of sites
_REGRID = "SpatialANOVA compares cells site by site, so interpolate the fields to one grid first."


class FieldLayout:
    """`site` and `cell` are the positions of each observed row's among `points` and `cells`.

    Sites come in the order of the whole table. `first` is each one's first observed row, and a
    cell is its level of every factor.
    """

    def __init__(self, data: ModelData, groups: Any):
        table, observed, system = data.table, data.observed, data.system
        self.design = design = _read_design(data, groups)
        self.data, codes = data, level_codes(data, data.rows)
        self.cells, cell = np.unique(codes, axis=0, return_inverse=True)
        self.cell = cell.ravel()
        self._names = np.array([design.describe(design.levels, own) for own in self.cells])
        placed = table[list(system.names)].notna().all(axis=1).to_numpy()
        points, everywhere = distinct_sites(system.points(table[placed]))
        used, self.first, self.site = np.unique(
            everywhere[observed[placed]], return_index=True, return_inverse=True
        )
        self.points = points[used]
        self.site_table, self.sites = data.rows.iloc[self.first], ObservedSites(self.points)

        design.refuse_covariates(codes, self.site)
        self._refuse_repeats(table.index[observed])
        present = _incidence(self.cell, self.site)
        self._refuse_near_misses(present, table.index[observed])
        # A row with no response still says which grid its cell is on.
        columns = table[placed][list(design.levels)]
        own = np.column_stack([v.get_indexer(columns[f]) for f, v in design.levels.items()])
        listed_cell = pd.MultiIndex.from_arrays(self.cells.T).get_indexer(
            pd.MultiIndex.from_arrays(own.T)
        )
        known = listed_cell >= 0
        self._require_links(
            _incidence(listed_cell[known], everywhere[known]),
            LEAST_OVERLAP,
            "share under half of their sites",
            " If the other sites are merely missing, list them with an empty response.",
        )
        self._require_links(present, 0, "have no site with a response in common", "")

    def _refuse_repeats(self, index: pd.Index) -> None:
        pairs = pd.Series(self.site * len(self.cells) + self.cell)
        if len(repeated := pairs[pairs.duplicated()]):
            same = (pairs == repeated.iloc[0]).to_numpy()
            more = f", and {len(repeated) - same.sum() + 1:,} more rows repeat others"
            raise ValueError(
                f"The cell {self._names[self.cell[same][0]]} is repeated at one site in "
                f"{rows(index, same)}{more * bool(len(repeated) >= same.sum())}. Add the factor "
                "that tells them apart to the formula, or average them."
            )

    def _refuse_near_misses(self, present: Any, index: pd.Index) -> None:
        """Such as coordinates that one file holds in single precision and another in double."""
        from scipy.spatial import KDTree

        fullest = self.site[self.cell == np.bincount(self.cell).argmax()]
        if len(fullest) < 2 or len(fullest) == len(self.points):
            return
        spacing = spacing_and_diameter(self.points[fullest])[0]
        distances, nearest = KDTree(self.points).query(self.points, 2)
        one, other = nearest[distances[:, 1] < ROUNDING * spacing].T
        apart = present[:, one].multiply(present[:, other]).sum(axis=0) == 0
        if apart.any():
            pair = np.isin(np.arange(len(index)), self.first[[one[apart][0], other[apart][0]]])
            raise ValueError(
                f"The grids of {listed(self._names[self.cell[pair]])} do not match: "
                f"{rows(index, pair)} are very nearly at one site, as are {apart.sum():,} sites "
                "in all. Round the coordinates, so that every field has the same ones."
            )

    def _require_links(self, present: Any, share: float, trouble: str, hint: str) -> None:
        from scipy.sparse.csgraph import connected_components

        common = (present @ present.T).toarray()
        smaller = np.minimum.outer(common.diagonal(), common.diagonal())
        count, island = connected_components((common > 0) & (common >= share * smaller))
        if count > 1:
            main = island == np.bincount(island).argmax()
            raise ValueError(
                f"The grids of {listed(self._names[~main], 4)} and of "
                f"{listed(self._names[main], 4)} do not match: they {trouble}. "
                f"{_REGRID}{hint}"
            )

    def require_one_value(self, values: Array, name: str) -> None:
        if (differs := values != values[self.first][self.site]).any():
            same_site = self.site == self.site[differs][0]
            raise ValueError(
                f"Column {name!r} describes sites, so it must have one value at each, but it "
                f"differs between {rows(self.data.rows.index, same_site)}. Make it the same in "
                "every cell."
            )

    def site_column(self, name: str) -> pd.Series:
        values = require_complete(column(self.data.rows, name))
        self.require_one_value(pd.factorize(values)[0], name)
        return values.iloc[self.first]

    @cached_property
    def reach(self) -> float:
        """How far from every site a place can be, and still be among them."""
        spacing, diameter = spacing_and_diameter(self.points)
        return max(3 * spacing, diameter / 10)


def level_codes(data: ModelData, table: pd.DataFrame) -> Indices:
    factors = data.formula.factors(table).values()
    return np.column_stack([factor.cat.codes.to_numpy(np.intp) for factor in factors])


def _read_design(data: ModelData, groups: Any) -> Design:
    formula, table = data.formula, data.rows
    if not (terms := formula.crossings(table)):
        raise ValueError(
            f"The formula {formula.text!r} has no factor. Write it as 'z ~ a * b', or use "
            "sp.SRE for a single field."
        )
    levels = {name: v.cat.categories for name, v in formula.factors(table).items()}
    for name, own in levels.items():
        if name in data.system.names:
            raise ValueError(f"{name!r} is a coordinate, so it cannot be a factor too.")
        if len(unused := own.difference(table[name].unique())):
            raise ValueError(f"The {name} level {unused[0]!r} has no response in any row.")
    return Design(levels, terms, groups)


def _incidence(cell: Indices, site: Indices) -> Any:
    from scipy import sparse

    return (sparse.csc_array((np.ones(len(cell)), (cell, site))) > 0).astype(float)
