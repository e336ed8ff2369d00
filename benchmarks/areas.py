"""sp.CAR: held-out scores, agreement with PyMC, and how its time grows. One thread each.

Set SPMCMC_DATA as for `against_peers`. Name `held-out`, `pymc` or `scaling` to run only those.
"""

import os
import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special, stats
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.spatial import Delaunay, KDTree

import spmcmc as sp
from benchmarks.common import SEEDS, timed
from benchmarks.families_held_out import read
from spmcmc.inference.diagnostics import ess

MAPS = {"scotland_lip": ("cases", "AFF"), "glasgow_respiratory": ("observed", "incomedep")}
POISSON: dict[str, Any] = {"family": "poisson", "exposure": "expected"}
QUIET: dict[str, Any] = {"progress": False, "threads": 1}
SIZES, LATENT_DRAWS, PEER_DRAWS = (300, 3000), 10_000, 5000


def model_of(name: str, table: pd.DataFrame, joins_islands: bool = False) -> sp.GP:
    pairs, ids = read(f"{name}_adjacency").to_numpy(), table["id"].to_numpy()
    if joins_islands:  # each to the area with the nearest centroid
        islands, centroids = ~np.isin(ids, pairs), table[["x", "y"]].to_numpy()
        nearest = KDTree(centroids).query(centroids[islands], 2)[1]
        pairs = np.vstack([pairs, ids[nearest]])
    return sp.GP(" ~ ".join(MAPS[name]), table, cov=sp.CAR(pairs, by="id"), **POISSON)


def held_out() -> None:
    for name, joins_islands in [*((name, False) for name in MAPS), ("scotland_lip", True)]:
        table, response, means = read(name), MAPS[name][0], []
        for seed in SEEDS:
            scores = []
            for fold, test in table.groupby("fold"):
                train = table.assign(**{response: table[response].mask(table["fold"] == fold)})
                fit = model_of(name, train, joins_islands).sample(seed=seed, **QUIET)
                counts = fit.simulate(test, LATENT_DRAWS, kind="mean", seed=seed)
                logs = stats.poisson.logpmf(test[response], counts)
                scores.append(np.log(LATENT_DRAWS) - special.logsumexp(logs, axis=0))
            means.append(np.concatenate(scores).mean())
        name += ", with islands joined" * joins_islands
        print(f"{name}: log score {np.mean(means):.3f} ({min(means):.3f} to {max(means):.3f})")


def prior_root(pairs: Any, size: int) -> Any:
    """Of the scaled covariance, from each part's eigenvectors and with nothing of spmcmc's."""
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (size, size)).toarray()
    links = 1.0 * (links + links.T > 0)
    part, columns = connected_components(links)[1], []
    for own in (np.flatnonzero(part == k) for k in range(part.max() + 1)):
        values, vectors = np.linalg.eigh(laplacian(links[np.ix_(own, own)]))
        block = vectors[:, 1:] / np.sqrt(values[1:]) if len(own) > 1 else np.ones((1, 1))
        columns.append(np.zeros((size, block.shape[1])))
        columns[-1][own] = block / np.exp(np.log(np.sum(block**2, axis=1)).mean() / 2)
    return np.hstack(columns)


def peer_of(name: str, table: pd.DataFrame, priors: dict[str, Any]) -> Any:
    import pymc as pm

    pairs = pd.Index(table["id"]).get_indexer(read(f"{name}_adjacency").to_numpy().ravel())
    root, (response, covariate) = prior_root(pairs.reshape(-1, 2), len(table)), MAPS[name]
    normals = list(priors["coef"].values())
    with pm.Model() as model:
        coef = pm.Normal("coef", [p.mean for p in normals], [p.sd for p in normals])
        sd = pm.HalfStudentT("sd", nu=3, sigma=priors["variance"]["Intercept"].scale)
        fine_sd = pm.HalfStudentT("fine_sd", nu=3, sigma=priors["fine_variance"].scale)
        hidden = coef[0] + coef[1] * table[covariate].to_numpy()
        hidden += sd * pm.math.dot(root, pm.Normal("u", shape=root.shape[1]))
        hidden += fine_sd * pm.Normal("v", shape=len(table))
        mean = table["expected"].to_numpy() * pm.math.exp(pm.Deterministic("hidden", hidden))
        pm.Poisson("count", mean, observed=table[response].to_numpy())
    return model


def against_pymc(name: str = "scotland_lip") -> None:
    import nutpie

    table = read(name)
    model = model_of(name, table)
    fit, seconds = timed(model.sample, PEER_DRAWS, seed=1, **QUIET)
    compiled = nutpie.compile_pymc_model(peer_of(name, table, model.priors))
    options: dict[str, Any] = {"chains": 4, "cores": 1, "progress_bar": False, "seed": 1}
    trace, peer_seconds = timed(nutpie.sample, compiled, draws=PEER_DRAWS, **options)
    own, peer = fit.posterior, trace.posterior
    ours = np.dstack([own["coef"], own["variance"] ** 0.5, own["fine_variance"] ** 0.5])
    theirs = np.dstack([peer["coef"], peer["sd"], peer["fine_sd"]])
    both = [
        np.dstack([d, d[..., 2] ** 2 / np.sum(d[..., 2:] ** 2, axis=2)]) for d in (ours, theirs)
    ]
    means, sds = (np.array([f(d, axis=(0, 1)) for d in both]) for f in (np.mean, np.std))
    sizes = np.array([ess(draws) for draws in both])
    gaps = (means[0] - means[1]) / np.sqrt(np.sum(sds**2 / sizes, axis=0))
    columns = ["mean", "PyMC's", "sd", "PyMC's", "gap in Monte Carlo errors"]
    index = [*model.terms, "sd of the CAR", "fine-scale sd", "spatial share"]
    print(pd.DataFrame(np.vstack([means, sds, gaps]).T, index, columns).round(3))
    risks, hidden = fit.predict(kind="latent", draws=10**6).table, peer["hidden"].to_numpy()
    mean, sd = hidden.mean(axis=(0, 1)), hidden.std(axis=(0, 1))
    print(
        f"Log risks: means within {np.max(np.abs(risks['mean'] - mean) / sd):.2f} sd, and sds "
        f"within {np.max(np.abs(risks['sd'] / sd - 1)):.0%}. Smallest ESS a second: "
        f"{sizes[0].min() / seconds:,.0f}, and nutpie's {sizes[1].min() / peer_seconds:,.0f}."
    )


def simulated(size: int, seed: int) -> tuple[pd.DataFrame, Any]:
    """Voronoi cells of random points, with a CAR of sd 0.4 and a fine-scale term of sd 0.2."""
    rng = np.random.default_rng(seed)
    corners = Delaunay(rng.uniform(size=(size, 2))).simplices
    pairs = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    covariance = sp.CAR(pairs).matrix(np.arange(size)) + 1e-9 * np.eye(size)
    a, smooth, fine = rng.normal(size=(3, size))
    z = 0.3 * a + 0.4 * np.linalg.cholesky(covariance) @ smooth + 0.2 * fine
    expected = rng.lognormal(2.5, 0.6, size)
    columns = {"id": np.arange(size), "a": a, "z": z, "expected": expected}
    return pd.DataFrame(columns | {"count": rng.poisson(expected * np.exp(z))}), pairs


def fitted(response: str, table: pd.DataFrame, pairs: Any, seed: int) -> Any:
    family = POISSON if response == "count" else {}
    model = sp.GP(f"{response} ~ a", table, cov=sp.CAR(pairs, by="id"), **family)
    return model.sample(seed=seed, **QUIET)


def scaling() -> None:
    """From the table to a default fit."""
    maps = {size: [simulated(size, seed) for seed in SEEDS] for size in SIZES}
    for response, family in (("z", "Gaussian"), ("count", "Poisson")):
        fitted(response, *simulated(30, 0), 0)  # the first size is not charged for imports
        medians = []
        for size, own in maps.items():
            runs = [timed(fitted, response, *one, s) for s, one in zip(SEEDS, own, strict=True)]
            summary = pd.concat([fit.summary() for fit, _ in runs])
            medians.append(np.median([seconds for _, seconds in runs]))
            print(
                f"{family}, {size:,} areas: {medians[-1]:.2f} s; at worst ESS "
                f"{summary['ess_bulk'].min():.0f}, R-hat {summary['r_hat'].max():.3f}",
                flush=True,
            )
        print(f"{family}: {medians[-1] / medians[0]:.1f} times as long")


WORKS = {"held-out": held_out, "pymc": against_pymc, "scaling": scaling}

if __name__ == "__main__":
    for work in sys.argv[1:] or WORKS:
        if work == "scaling" or "SPMCMC_DATA" in os.environ:
            WORKS[work]()
        else:
            print(f"SPMCMC_DATA is not set, so {work} is left out.")
