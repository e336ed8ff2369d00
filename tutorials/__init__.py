"""The notebooks, which `spmcmc tutorials DIR` copies."""
