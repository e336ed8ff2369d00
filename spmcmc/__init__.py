"""Bayesian spatial statistics with a compiled MCMC engine."""

from spmcmc import _kernels  # noqa: F401, I001  (first, so that an unbuilt checkout says how to build)
from spmcmc import basis, correlation, datasets, priors, scores  # noqa: F401
from spmcmc.components.areas.car import CAR
from spmcmc.components.correlation import (
    Equicorrelated,
    Exponential,
    Independent,
    JitterWarning,
    Matern,
    PoweredExponential,
    Spherical,
    SquaredExponential,
)
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.results.fit import Fit, load
from spmcmc.checking.check import Check
from spmcmc.checking.comparison import compare
from spmcmc.checking.variogram import Variogram, variogram
from spmcmc.data.fields import period_differences
from spmcmc.data.geo.sampling import sample_rasters
from spmcmc.data.reading.files import read_table
from spmcmc.data.slips.search import DataWarning
from spmcmc.models.anova.model import SpatialANOVA
from spmcmc.models.gp.model import GP
from spmcmc.models.lattice.model import AuxiliaryLattice
from spmcmc.models.selection.model import SiteSelection
from spmcmc.models.sre.estimate import Estimate, covariance_loss
from spmcmc.models.sre.model import SRE
from spmcmc.results.prediction import Prediction
from spmcmc.components.rates import convergence_rate, gibbs_rate, rate_grid
from spmcmc.trials.means import study_means
from spmcmc.trials.running import run_study
from spmcmc.runtime.version import VERSION as __version__  # noqa: F401

__all__ = [
    "CAR",
    "GP",
    "SRE",
    "AuxiliaryLattice",
    "Check",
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
    "Variogram",
    "basis",
    "compare",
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
    "sample_rasters",
    "study_means",
    "variogram",
]
