"""Chapter II. The paper's M × M nodes include the ring round the sites, so `shape` is M − 2."""

from __future__ import annotations

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spmcmc as sp
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.park.common import XY, fitted, means, mspe, process, scattered, side_by_side

NEIGHBORHOODS = {"MAL": "full", "MFAL": "fixed"}
TRUTHS = [("MAL", 0.10, 8.0), ("MAL", 0.10, 9.5), ("MFAL", 0.12, 8.0), ("MFAL", 0.12, 9.5)]


def lattice(table: pd.DataFrame, kind: str, side: int) -> sp.AuxiliaryLattice:
    # The paper's density 1/x above a hundredth of the data's variance, with a soft edge.
    reciprocal = sp.priors.InverseGamma(0.001, 0.01 * table["z"].var())
    priors = {"variance": reciprocal, "noise_variance": reciprocal}
    shape, neighborhood = (side - 2, side - 2), NEIGHBORHOODS[kind]
    return sp.AuxiliaryLattice(
        "z ~ 1", table, XY, priors=priors, shape=shape, neighborhood=neighborhood
    )


def recover(
    rng: np.random.Generator, truth: tuple[str, float, float], n: int, sweeps: int
) -> dict[str, float]:
    """Simulate from the model's own equations, on 30 × 30 nodes, and return the biases."""
    (kind, interaction, distance), table = truth, scattered(rng, n)
    low, spacing = table.min().to_numpy(), np.ptp(table.to_numpy(), axis=0) / 27
    nodes = np.argwhere(np.ones((30, 30))) - 1
    q = np.eye(900) - interaction * (cdist(nodes, nodes, "chebyshev") == 1)
    used = (kind == "MAL") | (cdist(((table - low) / spacing).round(), nodes, "chebyshev") <= 1)
    r = used * sp.Spherical(distance).matrix(table, low + nodes * spacing)
    weights = used * (r @ q)
    fine = 1 - np.vecdot(weights, r)
    field = np.linalg.solve(np.linalg.cholesky(q / 3).T, rng.normal(size=900))
    table["z"] = rng.normal(1 + weights @ field, np.sqrt(1 + 3 * fine.clip(0)))
    found = means(fitted(rng, lattice(table, kind, 30), sweeps, sweeps))
    biases = np.array(list(found.values())) - [1, interaction, distance, 3, 1, 0]  # ESS is last
    return {**dict(zip(found, biases, strict=True)), "negative_variances": np.mean(fine < 0)}


def approximate(
    rng: np.random.Generator, phi: float, n: int, sides: tuple[int, ...], sweeps: int, exact: bool
) -> dict[str, float]:
    """Fit n rows of a spherical process, and predict half as many more."""
    table = scattered(rng, n + n // 2)
    table["z"] = rng.normal(1 + 7**0.5 * process(rng, table, sp.Spherical(phi)), 1)
    train, test = table[:n], table[n:]
    settings = [("MAL", 20)] * (exact and phi == 20) + [("MFAL", side) for side in sides]
    fits = {f"{k} {m}": fitted(rng, lattice(train, k, m), sweeps, sweeps) for k, m in settings}
    results = {name: {**means(fit), "mspe": mspe(fit, test, 50)} for name, fit in fits.items()}
    if exact:
        known = {"range": phi, "variance": 7, "noise_variance": 1}
        for name, priors, warmup in (("GP", None, sweeps // 6), ("kriging", known, 0)):
            model = sp.GP("z ~ 1", train, XY, cov=sp.Spherical(), priors=priors)
            fit = fitted(rng, model, sweeps // 6, warmup)
            results[name] = {**means(fit), "mspe": mspe(fit, test, 10)}
    return side_by_side(results)


def measure(rng: np.random.Generator, side: int, sweeps: int) -> dict[str, float]:
    table = scattered(rng, side**2)
    table["z"] = rng.normal(1 + 7**0.5 * process(rng, table, sp.Spherical(20)), 1)
    model = lattice(table, "MFAL", side)
    tracemalloc.start()
    fitted(rng, model, 2, 0)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    started = time.process_time()
    fitted(rng, model, sweeps - sweeps // 20, sweeps // 20)  # too short to add sweeps to a draw
    return {"seconds": time.process_time() - started, "megabytes": memory / 1e6}


def recovery(study: Study) -> None:
    trial = partial(recover, n=study.size(1000, 100), sweeps=study.size(400, 10))
    table = study.trials("recovery", trial, {"truth": TRUTHS}, study.replicates(5, 1))
    study.table("table-1", wide(sp.study_means(table)))


def approximation(study: Study) -> None:
    n, sides, sweeps = study.size((1000, (20, 30, 40, 50), 400), (60, (10,), 12))
    trial = partial(approximate, n=n, sides=sides, sweeps=sweeps, exact=True)
    table = study.trials("approximation", trial, {"phi": [20, 40]}, study.replicates(10, 1))
    result = wide(sp.study_means(stacked(table, "method")))
    study.table("table-2", result.loc[20])
    study.table("table-12", result.loc[40].dropna(how="all"))


def large_samples(study: Study) -> None:
    n, sides, sweeps = study.size((3000, (30, 40, 50), 400), (200, (15,), 12))
    trial = partial(approximate, n=n, sides=sides, sweeps=sweeps, exact=False)
    table = study.trials("large-lattice", trial, {"phi": [20, 40]}, study.replicates(10, 1))
    study.table("table-3", wide(sp.study_means(stacked(table, "method"))))


def cost(study: Study) -> None:
    sides, sweeps = study.size(((20, 30, 40, 50), 5000), ((10, 20), 40))
    trial = partial(measure, sweeps=sweeps)
    table = study.trials("cost", trial, {"side": sides}, study.replicates(3, 1))
    study.table("table-4", wide(sp.study_means(table)))
