"""Normal stand-ins for the rows' likelihoods, fitted to the states that warm-up visits."""

import numpy as np

from spmcmc._kernels.latent.hamiltonian import Hamiltonian
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.runtime.checks import Array

FURTHEST_CHANGE = 1e4  # of a precision, in one step
LEAST_PRECISION = 1e-6  # on the scale of a link, or as a share of the data's own


class Anchor:
    """`array` is as a `Frame` takes it."""

    def __init__(self, problem: LatentProblem):
        family, linked = problem.family, problem.linked
        self.array, self._most = (
            np.ones((3, len(linked.sizes))),
            family.most_dispersed(linked.sizes),
        )
        self._least = LEAST_PRECISION / family.link_unit(linked.scatter) ** 2

    def set(self, centres: Array, precisions: Array, dispersion: float) -> None:
        """Split each variance into the part that grows with the dispersion, and the rest."""
        variances = 1 / np.maximum(precisions, self._least)
        dispersed = np.minimum(variances / dispersion, self._most)
        self.array[:] = centres, np.maximum(variances - dispersion * dispersed, 0), dispersed

    def refit(self, motion: Hamiltonian, dispersion: float) -> None:
        """Regress each row's slope on its hidden value, which leaves the least force to follow.

        Where the value has not moved, the curvature serves, and this is a step of Newton's method.
        """
        first, *sums = np.asarray(motion.totals)
        change, squares, slope, product, curvature = np.array(sums) / motion.noted
        spread = squares - change**2
        has_moved = spread > 1e-9 * squares
        np.divide(slope * change - product, spread, out=curvature, where=has_moved)
        before = 1 / (self.array[1] + dispersion * self.array[2])
        factors = curvature.clip(1 / FURTHEST_CHANGE, FURTHEST_CHANGE)
        precisions = np.maximum(before * factors, self._least)
        self.set(first + change + slope * before / precisions, precisions, dispersion)
        motion.noted = 0
