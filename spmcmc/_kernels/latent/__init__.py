"""A Gaussian process under any likelihood, sampled by partial centring."""
