"""The Givens-angle sampler against appendix B in NumPy, at the paper's two sizes, on one thread.

ESS is the worst of η and σξ², over three chains that start from the prior.
"""

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf
from scipy.ndimage import gaussian_filter

import spmcmc as sp
from benchmarks.appendix_b import AppendixB
from benchmarks.common import median_seconds, timed
from spmcmc._kernels.core.variates import Variates
from spmcmc.inference.diagnostics import ess

CHAINS, FINE, NOISE = 3, 0.05, 0.1


def build(
    sites: pd.DataFrame, observed: np.ndarray, basis: sp.basis.WWavelet, scale: float
) -> sp.SRE:
    K = basis.calibrate(sites, sp.Exponential.from_scale(scale), variance=1 - FINE)
    z = basis.simulate(sites, K, fine_variance=FINE, noise_variance=NOISE, seed=1)["observed"]
    priors = {
        "coef": 0,
        "noise_variance": NOISE,
        "fine_variance": sp.priors.UniformSD(8 * FINE**0.5),
    }
    priors["K"] = sp.priors.GivensAngle(K)
    return sp.SRE(
        "z ~ 1", sites.assign(z=z.where(observed)), list(sites), basis=basis, priors=priors
    )


def transect() -> sp.SRE:
    sites = pd.DataFrame({"s": range(1, 257)})
    basis = sp.basis.WWavelet(3, coarsest=8, chosen=range(30))
    return build(sites, ~sites["s"].between(95, 145), basis, 25)


def satellite() -> sp.SRE:
    sites = pd.merge(pd.DataFrame({"x": range(256)}), pd.DataFrame({"y": range(128)}), how="cross")
    rng = np.random.default_rng(1)
    clouds = gaussian_filter(rng.normal(size=(256, 128)), 5).ravel()
    chosen = [*range(32), *sorted(32 + rng.permutation(96)[:62])]
    basis = sp.basis.WWavelet(2, coarsest=(8, 4), chosen=chosen)
    return build(sites, clouds.argsort().argsort() < 21_759, basis, 25)


def compare(model: sp.SRE, draws: int) -> None:
    fit, seconds = timed(model.sample, draws, chains=CHAINS, seed=1, threads=1, progress=False)
    ours = np.dstack([fit.posterior["eta"], fit.posterior["fine_variance"]])
    baselines = (
        AppendixB(model, len(model.data), seed).sample(draws, 300) for seed in range(CHAINS)
    )
    theirs, their_seconds = timed(lambda: np.array(list(baselines)))
    sizes = ess(ours).min(), ess(theirs).min()
    gap = np.median(
        np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
    )
    print(
        f"n = {model.n_observed:,}, r = {len(model.basis)}, {draws:,} draws: "
        f"our ESS {sizes[0]:,.0f} in {seconds:.1f} s; "
        f"NumPy's {sizes[1]:,.1f} in {their_seconds:.1f} s; "
        f"{sizes[0] / seconds / sizes[1] * their_seconds:,.0f}x; means within about {gap:.2f} sd",
        flush=True,
    )


def angle_sweep(model: sp.SRE) -> None:
    rng, kernel = np.random.default_rng(0), model._predictor.covariance.kernel()
    np.asarray(kernel.state)[:] = model._predictor.covariance._draw_state(rng)
    kernel.prepare()
    eta, variates, matrix = (
        model._predictor.covariance.draw(rng),
        Variates(rng),
        np.array(kernel.precision),
    )
    sweep = median_seconds(lambda: kernel.step(eta, variates), 301)
    floor = median_seconds(lambda: dpotrf(matrix, lower=True, clean=False), 301)
    print(
        f"All angles and eigenvalues, and the new K⁻¹, at r = {len(eta)}: {1e3 * sweep:.2f} ms; "
        f"dpotrf {1e3 * floor:.3f} ms; {sweep / floor:.0f}x"
    )


if __name__ == "__main__":
    transect().sample(10, warmup=0, progress=False)
    compare(transect(), 1000)
    large = satellite()
    angle_sweep(large)
    compare(large, 1000)
