"""Poisson counts against PyMC with nutpie, on section 5.1 of Sengupta and Cressie (2013).

Each side has one chain, one thread and the same priors. K is block exponential with known ranges,
which PyMC can state cheaply. Speed is over the coefficients, η and σξ². Compiling is not timed.
"""

from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import block_diag

import spmcmc as sp
from benchmarks.common import SEEDS, XY, smallest_ess, timed
from spmcmc.inference.diagnostics import r_hat
from spmcmc.studies import sengupta_cressie as paper

NAMES, RANGE = ["coef", "eta", "fine_variance"], 250.0


def peer(table: pd.DataFrame, priors: dict[str, Any], whitened: bool = True) -> Any:
    """ξ is non-centred, which suits these counts. `whitened` rotates (η, β) by the root of
    their approximate precision, as an expert would, since nutpie learns only their scales."""
    blocks = np.split(np.array(paper.BASIS.centres), [4])
    inverses = [np.linalg.inv(sp.Exponential(RANGE).matrix(centres)) for centres in blocks]
    basis, z = paper.BASIS.evaluate(table[list(XY)]).toarray(), table["z"].to_numpy()
    design = np.column_stack([basis, np.ones(len(table)), table["y"]])
    means, sds = np.array([(prior.mean, prior.sd) for prior in priors["coef"].values()]).T
    weights = (z + 0.5) / (1 + 0.05 * (z + 0.5))
    precision = design.T * weights @ design + block_diag(*inverses, np.diag(sds**-2))
    centre = np.linalg.solve(precision, design.T @ (weights * np.log(z + 0.5)))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    root = root if whitened else np.diag(precision.diagonal() ** -0.5)
    with pm.Model() as model:
        gamma = centre + root @ pm.Flat("free", shape=31)
        eta, coef = pm.Deterministic("eta", gamma[:29]), pm.Deterministic("coef", gamma[29:])
        scales = [prior.scale for prior in priors["K_variance"].values()]
        sd = pm.HalfStudentT("K_sd", nu=3, sigma=scales)
        density = -pt.sum(((coef - means) / sds) ** 2) / 2
        for b, (own, inverse) in enumerate(zip((eta[:4], eta[4:]), inverses, strict=True)):
            density -= own @ inverse @ own / (2 * sd[b] ** 2) + len(inverse) * pt.log(sd[b])
        pm.Potential("priors", density)
        fine = pm.HalfStudentT("fine_sd", nu=3, sigma=priors["fine_variance"].scale, initval=0.2)
        pm.Deterministic("fine_variance", fine**2)
        hidden = design @ gamma + fine * pm.Normal("places", shape=len(table))
        pm.Poisson("z", pt.exp(hidden), observed=z)
    return nutpie.compile_pymc_model(model, var_names=NAMES)


def run_peer(compiled: Any, **options: Any) -> tuple[xr.Dataset, float, str]:
    options = {"chains": 1, "cores": 1, "seed": 1, "progress_bar": False, **options}
    trace, seconds = timed(nutpie.sample, compiled, save_warmup=False, **options)
    steps = f"{float(trace.sample_stats['n_steps'].mean()):.0f} steps a draw"
    return xr.Dataset({name: trace.posterior[name] for name in NAMES}), seconds, steps


def flat(posterior: xr.Dataset) -> Any:
    return np.dstack([np.atleast_3d(posterior[name]) for name in NAMES])


def small() -> None:
    table = paper.simulate(np.random.default_rng(1), 150)
    model = paper.model(table, K_range=RANGE)
    ours = flat(model.sample(5000, chains=2, seed=1, progress=False).posterior)
    theirs = flat(run_peer(peer(table, model.priors), draws=5000, chains=2)[0])
    for title, statistic in (
        ("means", lambda x: x),
        ("variances", lambda x: (x - x.mean((0, 1))) ** 2),
    ):
        values = [statistic(draws) for draws in (ours, theirs)]
        errors = sum(v.var((0, 1)) / sp.diagnostics.ess(v, "mean") for v in values)
        scores = (values[0].mean((0, 1)) - values[1].mean((0, 1))) / np.sqrt(errors)
        print(
            f"n = 150: the 32 {title} differ by at most {np.abs(scores).max():.1f} standard errors"
        )


def large(seed: int, whitened: bool) -> None:
    table = paper.simulate(np.random.default_rng(seed), 20_000)
    model = paper.model(table, K_range=RANGE)
    model.sample(10, warmup=10, chains=1, progress=False)
    fit, seconds = timed(model.sample, chains=1, threads=1, seed=1, progress=False)
    compiled = peer(table, model.priors, whitened)
    posterior, peer_seconds, steps = run_peer(compiled, draws=1000)
    size, peer_size = smallest_ess(fit.posterior[NAMES]), smallest_ess(posterior)
    print(
        f"n = 20,000: our ESS {size:.0f} in {seconds:.2f} s; nutpie's {peer_size:.0f} in "
        f"{peer_seconds:.1f} s, with R-hat {r_hat(flat(posterior)).max():.3f} and {steps}; "
        f"{size / seconds / (peer_size / peer_seconds):.0f}x",
        flush=True,
    )


if __name__ == "__main__":
    print(f"PyMC {pm.__version__}, nutpie {nutpie.__version__}")
    small()
    print("Whitened:")
    for data_seed in SEEDS:
        large(data_seed, True)
    print("Not whitened:")
    large(SEEDS[0], False)
