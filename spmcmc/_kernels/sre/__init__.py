"""The spatial random effects model, for Gaussian data and for the other families."""
