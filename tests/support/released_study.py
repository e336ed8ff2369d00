"""The study whose folders are kept as fixtures. Any change to it would make it another study."""

import spmcmc as sp

DESIGN = {
    "cov": [sp.Exponential(0.5), sp.Matern(1.5), sp.Spherical(2.0).anisotropic(2.0, 0.3)],
    "prior": [sp.priors.InverseGamma(2, 1)],
    "basis": [sp.basis.Constant() + sp.basis.Bisquare(2)],
    "n": [5, 10],
}


def trial(rng, cov, prior, basis, n):
    return {"mean": rng.normal(size=n).mean()}


def run(folder, replicates=1):
    options = {"seed": 3, "out": folder, "n_jobs": 1, "progress": False}
    return sp.run_study(trial, DESIGN, replicates=replicates, **options)
