"""Priors on K, the covariance of a basis's effects."""
