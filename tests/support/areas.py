"""A small, awkward map, and areal models on it with their covariances in plain NumPy."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import spmcmc as sp
from reference.areas import scaled_covariance
from reference.correlation import exponential

# A part of eight, one of three, one of two with no data, and two islands. 5 and 14 have no data.
GRID = [(0, 1), (1, 2), (0, 3), (1, 4), (2, 5), (3, 4), (4, 5), (3, 6), (4, 7), (6, 7), (0, 4)]
PAIRS = np.array([*GRID, (8, 9), (9, 10), (11, 12)])
SIZE, OBSERVED = 15, [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 13]


def matrix_of(pairs, size):
    matrix = np.zeros((size, size))
    matrix[tuple(pairs.T)] = matrix[tuple(pairs.T[::-1])] = 1
    return matrix


def lattice(side):
    """The pairs of a square grid."""
    cells = np.arange(side**2).reshape(side, side)
    ends = [(cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1])]
    return np.vstack([np.column_stack([one.ravel(), other.ravel()]) for one, other in ends])


MATRIX = matrix_of(PAIRS, SIZE)
COVARIANCE = scaled_covariance(MATRIX)
CAR = sp.CAR(pd.DataFrame(MATRIX), by="id")


def table_of(areas=OBSERVED, years=2, seed=0):
    rng, ids = np.random.default_rng(seed), np.tile(areas, years)
    x, y = np.random.default_rng(9).uniform(size=(2, SIZE))[:, ids]
    a, b, noise = rng.normal(size=(3, len(ids)))
    columns = {"id": ids, "x": x, "y": y, "year": np.repeat(np.arange(years), len(areas))}
    columns |= {"a": a, "b": b / 5, "v": rng.uniform(0.5, 2, len(ids))}
    columns |= {"g": np.resize(list("pqr"), len(ids)), "z": a / 2 + np.sin(ids) + noise / 2}
    return pd.DataFrame(columns | {"count": rng.poisson(np.exp(1 + columns["z"]))})


@dataclass
class Structure:
    """`kinds` are those of the components, in order."""

    kinds: tuple[str, ...] = ("car",)
    keywords: dict = field(default_factory=dict)
    terms: str = "a + offset(b)"
    years: int = 2

    def model(self, response="z", table=None, **keywords):
        table = table_of(years=self.years) if table is None else table
        return sp.GP(f"{response} ~ {self.terms}", table, **{"cov": CAR} | self.keywords | keywords)

    def parts(self, one, other, values):
        """Each component's covariance between two tables, at a variance of one."""
        areal = COVARIANCE[np.ix_(one["id"], other["id"])]
        for kind in self.kinds:
            if kind == "slope":
                yield areal * np.outer(one["a"], other["a"])
            elif kind == "independent":
                yield 1.0 * np.equal.outer(one["id"].to_numpy(), other["id"].to_numpy())
            elif kind == "distance":
                sites = np.vstack([one[["x", "y"]], other[["x", "y"]]])
                yield exponential(sites, values["range[Intercept 2]"])[: len(one), len(one) :]
            elif kind == "time":
                gaps = np.subtract.outer(one["year"].to_numpy(), other["year"].to_numpy())
                yield (areal + 1) * 0.05 ** (np.abs(gaps) / values["time_range"])
            else:
                yield areal

    def covariance(self, one, other, values):
        variances = [value for label, value in values.items() if label.startswith("variance")]
        return np.tensordot(variances, list(self.parts(one, other, values)), 1)


STRUCTURES = {
    "plain": Structure(),
    "groups": Structure(terms="a + offset(b) + (1 | g)"),
    "slopes": Structure(("car", "slope"), {"varying": ["Intercept", "a"]}),
    "independent": Structure(("car", "independent"), {"cov": CAR + sp.Independent()}),
    "distance": Structure(
        ("car", "distance"), {"cov": CAR + sp.Exponential(), "coords": ("x", "y")}
    ),
    "time": Structure(("car", "time"), {"time": "year"}),
    "filter": Structure(("car", "time"), {"time": "year"}, years=12),
}


def values_of(model, row):
    return {p.label: value for p, value in zip(model._parameters, row, strict=True)}


def trend_of(table, values):
    effects = [values.get(f"group_effect[g: {level}]", 0) for level in table["g"]]
    trend = values["coef[Intercept]"] + values["coef[a]"] * table["a"] + table["b"] + effects
    return trend.to_numpy()
