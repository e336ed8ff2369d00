"""Small models with a latent process, and each one's prior and likelihood in plain NumPy."""

import numpy as np
from scipy import stats

from reference.families import distribution, log_density, tweedie_log_density
from support.counts import FAMILIES as OF_SRE
from support.learnt import CASES

FAMILIES = OF_SRE | {
    "tweedie": {"family": "tweedie", "weights": "size"},
    "student_t": {"family": "student_t", "weights": "size"},
    "censored": {"censored": "side", "weights": "size"},
    "censored t": {"family": "student_t", "censored": "side", "weights": "size"},
}
TYPICAL = {"shape": 3.0, "power": 1.4, "noise_variance": 0.1, "df": 4.0}
LIMITS = -0.3, 1.2


class Example:
    def __init__(self, family, structure="weights and offset", shape=(7, 2), **keywords):
        self.case, self.options, self.unit = CASES[structure], FAMILIES[family], 1.0
        rng = np.random.default_rng(1)
        table = type(self.case)({}, shape=shape).table()
        table["size"], table["b"] = rng.integers(1, 6, len(table)), table["b"] / 5
        table["u"] = np.tile(rng.uniform(0.5, 2, shape[0]), shape[1])
        self.table = table = self.observe(table, 0.7 * table["z"].to_numpy() + 0.4, TYPICAL, rng)
        self.is_noise = "censored" in self.options or family == "student_t"
        own = {"weights": None} | self.options | ({} if self.is_noise else {"fine_weights": "u"})
        self.model = self.case.model(table, **own | keywords)
        self.unit, self.parameters = (
            self.model._engine.problem.family.unit if family == "tweedie" else 1.0,
            self.model._parameters,
        )

    def values(self, row):
        return self.case.values(self.model, row)

    def observe(self, table, hidden, values, rng, multiples=None):
        family, size = self.options.get("family", "gaussian"), table["size"].to_numpy()
        if family == "tweedie":
            power, mean = values["power"], np.exp(hidden)
            rate = size * values["shape"] * (mean / self.unit) ** (2 - power) / (2 - power)
            each = (2 - power) / (power - 1)
            return table.assign(z=rng.gamma(each * rng.poisson(rate), mean / (rate * each)))
        if family not in ("gaussian", "student_t"):
            link, shape = self.options.get("link", "logit"), values.get("shape")
            return table.assign(
                z=distribution(family, link, hidden, size, shape).rvs(random_state=rng)
            )
        variance = size * values["noise_variance"] / (1 if multiples is None else multiples)
        z = rng.normal(hidden, variance**0.5)
        if "censored" not in self.options:
            return table.assign(z=z)
        side = np.select([z < LIMITS[0], z > LIMITS[1]], ["left", "right"], "")
        return table.assign(z=z.clip(*LIMITS), side=side)

    def log_likelihood(self, hidden, values, given_multiples=False):
        """Of each row. Given multiples of one, t noise is normal."""
        family, z, size = self.options.get("family"), *self.table[["z", "size"]].to_numpy().T
        if family == "tweedie":
            dispersion = self.unit ** (2 - values["power"]) / (size * values["shape"])
            return tweedie_log_density(z, np.exp(hidden), dispersion, values["power"])
        if not self.is_noise:
            link = self.options.get("link", "logit")
            return log_density(family, link, z, hidden, size, values.get("shape"))
        where = hidden, (size * values["noise_variance"]) ** 0.5
        noise = (
            stats.t(values["df"], *where) if family and not given_multiples else stats.norm(*where)
        )
        side = self.table["side"].to_numpy() if "side" in self.table else np.full(len(z), "")
        tails = [noise.logcdf(z), noise.logsf(z)]
        return np.select([side == "left", side == "right"], tails, noise.logpdf(z))

    def node_rows(self):
        return self.table.iloc[np.unique(self.model._engine.problem.node, return_index=True)[1]]

    def field_covariance(self, values, order=None):
        """Of w at the nodes, or with an order, under the sampler's own neighbours in that order."""
        nodes = self.node_rows()
        sigma = self.case.covariance(self.model, nodes, nodes, values)
        loads = self.model._engine.problem.field.loads
        variances = [values[p.label] for p in self.parameters.named("variance")]
        sigma = sigma + loads @ variances * np.eye(len(nodes))
        if order is None:
            return sigma
        sigma = sigma[np.ix_(order, order)]
        if not self.model.neighbors:
            return sigma
        root = np.eye(len(sigma))
        for *near, i in self.model._engine.shared[0]._members:
            near = [j for j in near if j >= 0]
            root[i, near] = -np.linalg.solve(sigma[np.ix_(near, near)], sigma[near, i])
            root[i] /= (root[i] @ sigma[:, i]) ** 0.5
        return np.linalg.inv(root.T @ root)

    def hidden(self, values, w, fine):
        problem = self.model._engine.problem
        trend = self.case.trend(self.table, values) + self.case.effects(self.table, values)
        return trend + w[problem.node] + (fine[problem.site] if len(fine) else 0)

    def fine_sds(self, values):
        """At each site, or none if there is no such term."""
        if self.is_noise:
            return np.empty(0)
        firsts = np.unique(self.model._engine.problem.site, return_index=True)[1]
        return (values["fine_variance"] * self.table["u"].to_numpy()[firsts]) ** 0.5
