"""Sengupta and Cressie (2013): empirical and fully Bayesian maps from Poisson counts."""

from spmcmc.studies.sengupta_cressie import estimates, maps, mixing

PARTS = {
    "estimation": estimates.estimation,
    "from-truth": estimates.from_truth,
    "prediction": maps.prediction,
    "bayes": maps.bayes,
    "mixing": mixing.mixing,
}
