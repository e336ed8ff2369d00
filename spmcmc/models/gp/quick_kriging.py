"""Kriging in single precision, for the commonest small models, whose maps people wait for."""

import numpy as np

from spmcmc._kernels.prediction.kriging import MOST_OBSERVATIONS, kriging_sums
from spmcmc.components.correlation import Exponential, Matern, axes_of
from spmcmc.models.gp.conditioning import Conditioned
from spmcmc.models.gp.problem import GPProblem
from spmcmc.results.predictor import Moments
from spmcmc.results.targets import Targets

# Beyond these, rounding could pass a thousandth of an sd.
WORST_CONDITION, MOST_SCALES = 1000, 300
POLYNOMIALS = {0.5: (0, 0), 1.5: (1, 0), 2.5: (1, 1 / 3)}  # of the Matérn family, by smoothness


def quick_moments(problem: GPProblem, given: Conditioned, targets: Targets) -> Moments | None:
    """As the dense solver's; or None, unless there is one such process and it is well behaved."""
    if len(problem.components) != 1 or len(problem.y) > MOST_OBSERVATIONS or problem.has_shifts:
        return None
    (component,) = problem.components
    cov = component.cov
    nu = cov.nu if isinstance(cov, Matern) else 0.5 if isinstance(cov, Exponential) else None
    if nu is None or nu not in POLYNOMIALS or cov.taper or component.time_cov:
        return None
    cov, reach = (
        component.cov_at(problem.parameters, given.row),
        given.row[component.slots(problem.parameters)["range"]],
    )
    rate = (2 * nu) ** 0.5 * (Matern.from_scale(1, nu).range or 0) / reach
    sites, new = (rate * axes_of(cov, own) for own in (problem.points, targets.points))
    middle, unit = sites.mean(axis=1, keepdims=True), np.abs(problem.loadings).max()
    variance = given.row[problem.variances[0]] * unit**2
    root = given.factor.inverse_root()
    is_stable = variance * np.vecdot(root.T, root.T).max() < WORST_CONDITION
    if not is_stable or np.ptp(sites, axis=1).max() > MOST_SCALES:
        return None

    weights = variance * np.vstack([given.residuals, given.design.T]) @ root
    arrays = weights, sites - middle, problem.loadings[0] / unit, new - middle
    sums = kriging_sums(np.asfortranarray(root * variance**0.5), *arrays, *POLYNOMIALS[nu])
    loadings = targets.design[:, component.column] / unit
    added = given.coef_root.T @ (targets.design.T - loadings * sums[1:-1])
    left = variance * loadings**2 * (1 - sums[-1]).clip(0)
    return targets.design @ given.coefs[0] + loadings * sums[0], left + np.sum(added**2, axis=0)
