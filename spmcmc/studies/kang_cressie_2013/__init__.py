"""Kang and Cressie (2013): a spatial ANOVA of climate projections."""

from spmcmc.studies.kang_cressie_2013 import analysis, calibration

PARTS = {"ensemble": analysis.ensemble, "calibration": calibration.run, "climate": analysis.climate}
