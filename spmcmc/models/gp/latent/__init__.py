"""A Gaussian process under any likelihood, which cannot be integrated out and so is sampled."""
