"""What every kernel uses: BLAS, random numbers, priors and correlations."""
