"""Gaussian-process regression with spatially varying coefficients."""
