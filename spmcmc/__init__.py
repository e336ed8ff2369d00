"""Bayesian spatial statistics with a compiled MCMC engine."""

from spmcmc import _kernels  # noqa: F401, I001  (first, so that an unbuilt checkout says how to build)
from spmcmc import basis, datasets, priors
from spmcmc.correlation import (
    Equicorrelated,
    Exponential,
    Independent,
    JitterWarning,
    Matern,
    PoweredExponential,
    Spherical,
    SquaredExponential,
)
from spmcmc.diagnostics import ConvergenceWarning
from spmcmc.fit import Fit
from spmcmc.inputs.fields import period_differences
from spmcmc.inputs.files import read_table
from spmcmc.inputs.slips.search import DataWarning
from spmcmc.models.anova.model import SpatialANOVA
from spmcmc.models.gp.model import GP
from spmcmc.models.lattice.model import AuxiliaryLattice
from spmcmc.models.selection.model import SiteSelection
from spmcmc.models.sre.estimate import Estimate, covariance_loss
from spmcmc.models.sre.model import SRE
from spmcmc.prediction import Prediction
from spmcmc.rates import convergence_rate, gibbs_rate, rate_grid
from spmcmc.storage.fits import load
from spmcmc.trials.means import study_means
from spmcmc.trials.running import run_study

__version__ = "0.1.0"

__all__ = [
    "GP",
    "SRE",
    "AuxiliaryLattice",
    "ConvergenceWarning",
    "DataWarning",
    "Equicorrelated",
    "Estimate",
    "Exponential",
    "Fit",
    "Independent",
    "JitterWarning",
    "Matern",
    "PoweredExponential",
    "Prediction",
    "SiteSelection",
    "SpatialANOVA",
    "Spherical",
    "SquaredExponential",
    "basis",
    "convergence_rate",
    "covariance_loss",
    "datasets",
    "gibbs_rate",
    "load",
    "period_differences",
    "priors",
    "rate_grid",
    "read_table",
    "run_study",
    "study_means",
]
