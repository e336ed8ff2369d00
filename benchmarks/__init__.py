"""Speed, memory and convergence, measured. docs/benchmarks.md has the methods and results."""
