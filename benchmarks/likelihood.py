"""n = 1,000 with an unknown range: the cost of one evaluation, and effective draws for each."""

import numpy as np
from scipy.linalg.lapack import dpotrf

import spmcmc as sp
from benchmarks.common import RANGE, SEEDS, XY, simulate, smallest_ess, timed

N, REPEATS = 1000, 60


def cost(cov: sp.correlation.Correlation) -> None:
    table = simulate(N, 1, 0.25, 1)
    marginal = sp.GP("z ~ 1", table, XY, cov=cov)._predictor.solver.marginal()
    matrix = np.asfortranarray(sp.Exponential(RANGE).matrix(table[list(XY)]) + 0.25 * np.eye(N))
    work, row, pairs = matrix.copy(order="F"), np.array([0, 1, RANGE, 0.25]), []
    for _ in range(REPEATS):
        work[:] = matrix
        floor = timed(dpotrf, work, lower=True, clean=False, overwrite_a=True)[1]
        pairs.append((timed(marginal.log_likelihood, row)[1], floor))
    ours, floor = 1000 * np.median(pairs, axis=0)
    print(f"{cov!r}: {ours:.1f} ms an evaluation; dpotrf {floor:.1f} ms; {ours / floor:.2f}x")


def efficiency(seed: int) -> float:
    model = sp.GP("z ~ 1", simulate(N, 1, 0.25, seed), XY)
    chains, build = [], model._chains

    def watched(*arguments, **options):
        chains.extend(build(*arguments, **options))
        return chains

    model._chains = watched
    fit, seconds = timed(model.sample, chains=1, seed=seed, progress=False)
    size, evaluations = smallest_ess(fit.posterior), chains[0].target.evaluations
    print(f"seed {seed}: ESS {size:.0f} from {evaluations:,} evaluations in {seconds:.1f} s")
    return size / evaluations


if __name__ == "__main__":
    for family in (sp.Exponential(), sp.Matern(1.5), sp.Matern(1.2)):
        cost(family)
    print(f"median effective draws per evaluation: {np.median([*map(efficiency, SEEDS)]):.2f}")
