"""The spatial ANOVA as one dense Gaussian, in the paper's own unconstrained effects."""

import numpy as np


def cell_covariance(rows, other, basis, K_of, terms, coords):
    """Between the effects in two tables' rows. `K_of(term, levels)` is that effect's K."""
    left, right = (basis.evaluate(table[coords]).toarray() for table in (rows, other))
    total = np.zeros((len(rows), len(other)))
    for term in terms:
        for levels in {*map(tuple, rows[term].to_numpy())}:
            a, b = (
                (table[term].to_numpy() == np.array(levels, object)).all(axis=1)
                for table in (rows, other)
            )
            total[np.ix_(a, b)] += left[a] @ K_of(term, levels) @ right[b].T
    return total


def posterior(data, targets, noise, coords, **prior):
    """The mean and covariance of Y at the targets: kriging, with a free mean at every site."""
    sites = data[coords].drop_duplicates().to_numpy()
    x, new_x = (1.0 * (t[coords].to_numpy()[:, None] == sites).all(axis=2) for t in (data, targets))
    own, cross, new = (
        cell_covariance(a, b, coords=coords, **prior)
        for a, b in ((data, data), (data, targets), (targets, targets))
    )
    system = np.block([[own + np.diag(noise), x], [x.T, np.zeros((len(sites),) * 2)]])
    sides = np.vstack([cross, new_x.T])
    weights = np.linalg.solve(system, sides)
    return data["z"].to_numpy() @ weights[: len(data)], new - sides.T @ weights
