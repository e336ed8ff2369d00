import numpy as np

import spmcmc as sp
from reference.families import distribution
from support.data import XY, survey

FAMILIES = {
    "poisson": {"family": "poisson", "exposure": "size"},
    "negative binomial": {"family": "negative_binomial", "exposure": "size"},
    "logit": {"family": "binomial", "trials": "size"},
    "probit": {"family": "binomial", "link": "probit", "trials": "size"},
    "gamma": {"family": "gamma", "weights": "size"},
}
BASIS = sp.basis.Bisquare(1, coarsest=2)


def counts(name, n=30, repeated=0, seed=0):
    """The last `repeated` rows are at the first ones' sites. `v` is for fine_weights."""
    table, rng, options = survey(n, seed), np.random.default_rng(seed), FAMILIES[name]
    table["v"], table["size"] = rng.uniform(0.5, 2, n), rng.integers(1, 9, n)
    table.loc[n - repeated :, [*XY, "v"]] = table[[*XY, "v"]][:repeated].to_numpy()
    table["hidden"] = 0.4 * table["z"] - 0.4
    link = options.get("link", "logit")
    given = distribution(options["family"], link, table["hidden"], table["size"], 3.0)
    return table.assign(z=given.rvs(random_state=rng))


def model_of(name, table, formula="z ~ a", **options):
    return sp.SRE(formula, table, XY, **{"basis": BASIS, **FAMILIES[name], **options})
