"""The likelihoods of non-Gaussian rows, for any model."""
