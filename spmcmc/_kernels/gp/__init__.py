"""The Gaussian process: its solvers, Gibbs sweeps and convergence rates."""
