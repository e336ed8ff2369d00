"""Kang and Cressie (2011): kriging against priors for K, where data are missing."""

from spmcmc.studies.kang_cressie_2011 import line, plane, thirty

PARTS = {
    "tables": line.tables,
    "covariance": line.covariance,
    "bases": line.bases,
    "chain-length": line.chain_length,
    "thirty": thirty.tables,
    "appendix-b": thirty.own_sampler,
    "plane": plane.run,
    "validation": plane.validation,
}
