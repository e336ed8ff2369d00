"""Usage: python -m benchmarks [NAME ...]. Let nothing else run meanwhile."""

import os
import platform
import subprocess
import sys

NAMES = (
    "against_pymc",
    "default_fit",
    "likelihood",
    "threads",
    "prediction",
    "variograms",
    "checks",
    "rate_grids",
    "panels",
    "frame_rate",
    "real_data",
    "lattice_speed",
    "selection_speed",
    "lattice_heaton",
    "sre_speed",
    "sre_scaling",
    "sre_heaton",
    "counts_speed",
    "counts_scaling",
    "counts_real_data",
    "basis_convergence",
    "anova_speed",
    "anova_coverage",
    "anova_climate",
    "neighbors_error",
    "neighbors_coverage",
    "neighbors_scaling",
    "against_gpboost",
    "held_out",
    "against_peers",
    "learnt_convergence",
    "learnt_coverage",
    "learnt_scaling",
    "families_speed",
    "families_held_out",
    "families_coverage",
    "families_scaling",
    "areas",
)
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
print(f"{platform.platform()}, {os.cpu_count()} processors, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    # A process each, so that none inherits another's caches or peak memory.
    own = {} if name in ("prediction", "variograms") else ONE_THREAD
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=os.environ | own, check=True)
