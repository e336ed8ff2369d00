"""Small models with each kind of learnt covariance, beside what the reference needs of them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import spmcmc as sp
from reference import learnt
from spmcmc.priors import Anisotropy
from support.data import XY


def table_of(sites=12, visits=2, seed=0):
    """Each site is visited on irregular days. The response is only noise."""
    rng, n = np.random.default_rng(seed), sites * visits
    x, y, depth = np.tile(rng.uniform(size=(3, sites)), visits)
    columns = {"x": x, "y": y, "depth": 40 * depth, "lon": 170 + 20 * x, "lat": 50 + 10 * y}
    columns |= {name: rng.normal(size=n) for name in ("a", "b", "z")}
    columns |= {"day": rng.integers(0, 3 * visits, n) * 1.5, "v": rng.uniform(0.3, 3, n)}
    columns |= {"g": rng.permutation(np.arange(n) % 4), "h": rng.choice(["p", "q", "r"], n)}
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Case:
    keywords: dict
    processes: dict = field(default_factory=lambda: {"Intercept": 0.5})
    groupings: tuple = ()
    offset: bool = False
    shape: tuple = (12, 2)
    known: dict = field(default_factory=dict)  # by label, where the posterior has no entry

    def table(self):
        return table_of(*self.shape)

    def model(self, table=None, **keywords):
        formula = "z ~ a" + "".join(f" + (1 | {name})" for name in self.groupings)
        table = self.table() if table is None else table
        keywords = {"coords": XY, **self.keywords, **keywords}
        return sp.GP(formula + " + offset(2 * b)" * self.offset, table, **keywords)

    def values(self, model, row):
        named = zip(model._parameters, row, strict=True)
        return {p.label: value for p, value in named if p.exists} | self.known

    def trend(self, table, values):
        return (
            values["coef[Intercept]"]
            + values["coef[a]"] * table["a"].to_numpy()
            + self.shift(table)
        )

    def shift(self, table):
        return 2 * table["b"].to_numpy() * self.offset

    def effects(self, table, values):
        """Of the levels that were seen."""
        labels = [[f"group_effect[{g}: {level}]" for level in table[g]] for g in self.groupings]
        return sum(np.array([values.get(label, 0) for label in own]) for own in labels)

    def noise(self, table, values):
        weights = table["v"] if "weights" in self.keywords else np.ones(len(table))
        return values["noise_variance"] * np.diag(weights)

    def covariance(self, model, first, second, values):
        in_time = {
            sp.Independent: lambda gaps: gaps == 0,
            sp.SquaredExponential: lambda gaps: 0.05 ** (gaps**2),
        }.get(type(self.keywords.get("time_cov")), lambda gaps: 0.05**gaps)
        points = model._data.system.points
        return learnt.covariance(first, second, values, self.processes, points, in_time)


BOTH = {"Intercept": 0.5, "Intercept:day": 0.5}
ANISOTROPIC = sp.Exponential().anisotropic()
CASES = {
    "anisotropy": Case({"cov": ANISOTROPIC}),
    "ratio alone": Case(
        {"cov": sp.Exponential().anisotropic(angle=0.4)}, known={"angle[Intercept]": 0.4}
    ),
    "angle alone": Case(
        {"cov": sp.Exponential().anisotropic(3, None)}, known={"ratio[Intercept]": 3}
    ),
    "vertical": Case({"cov": ANISOTROPIC, "coords": (*XY, "depth")}),
    "globe": Case({"cov": ANISOTROPIC, "coords": ("lon", "lat"), "lonlat": True}),
    "smoothness": Case({"cov": sp.Matern()}),
    "sum": Case(
        {"cov": sp.Exponential() + sp.Matern(1.5)}, {"Intercept 1": 0.5, "Intercept 2": 1.5}
    ),
    "time": Case({"time": "day"}, BOTH),
    "smooth time": Case({"time": "day", "time_cov": sp.SquaredExponential()}, BOTH, shape=(3, 13)),
    "filter": Case({"time": "day"}, BOTH, shape=(3, 13)),
    "replicates": Case({"time": "day", "time_cov": sp.Independent()}, BOTH, shape=(3, 13)),
    "groups": Case({}, groupings=("g", "h")),
    "groups, fixed range": Case({"cov": sp.Exponential(0.5)}, groupings=("g",)),
    "weights and offset": Case({"weights": "v"}, offset=True),
    "everything": Case(
        {
            "cov": {"Intercept": sp.Matern().anisotropic(), "a": sp.Matern(2.5)},
            "varying": ["Intercept", "a"],
            "time": "day",
            "weights": "v",
        },
        BOTH | {"a": 2.5},
        groupings=("g",),
        offset=True,
        shape=(3, 19),
    ),
}


def from_prior(parameters, rng):
    row = np.zeros(len(parameters))
    turning = {p.term for p in parameters if p.circular}
    for i, p in enumerate(parameters):
        if p.fixed:
            row[i] = p.prior
        elif p.name == "coef":
            row[i] = rng.normal(p.prior.mean, p.prior.sd)
        elif p.name == "group_effect":
            variance = row[parameters.slot("group_variance", p.term.partition(":")[0])]
            row[i] = rng.normal(0, variance**0.5)
        elif isinstance(p.prior, Anisotropy):
            t = p.prior.scale * rng.normal(size=2) / (rng.chisquare(p.prior.df) / p.prior.df) ** 0.5
            row[i] = np.exp(np.hypot(*t) if p.term in turning else t[0])
        else:
            low, high = {
                "smoothness": (0.1, 10),
                "df": (2, np.inf),
                "ratio": (p.term in turning, np.inf),
            }.get(p.name, (0, np.inf))
            while not low < row[i] < high:
                row[i] = p.drawn(rng)
    return row
