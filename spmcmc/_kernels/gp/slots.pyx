"""Where each of a Gaussian process's parameters lies in a row of draws."""

import numpy as np


cdef class Slots:
    """Positions by name: a `coef` for each of q columns, and a `variance` for each of p components.

    `others` and `directions` are as `Coordinates` takes them, and `effects` pairs each group effect
    with its variance. `covariance` lists every slot but the coefficients' and the effects'.
    """

    def __init__(
        self, PriorTable priors not None, *, coef, variance, noise_variance, others,
        directions=(), effects=(),
    ):
        self.variances = [noise_variance, *variance, *dict.fromkeys([v for _, v in effects])]
        self.others, self.directions = list(others), list(directions)
        turning = [slot for ratio, angle, _ in directions for slot in (ratio, angle) if slot >= 0]
        covariance, effect = [*self.variances, *others, *turning], [e for e, _ in effects]
        if not np.array_equal(np.sort([*coef, *covariance, *effect]), np.arange(priors.size)):
            raise ValueError("every parameter must have one slot")
        self.priors, self.width, self.q, self.p = priors, priors.size, len(coef), len(variance)
        self.coef, self.variance, self.covariance, self.group_effect, self.variance_of_effect = [
            np.array(slots, np.intp)
            for slots in (coef, variance, covariance, effect, [v for _, v in effects])
        ]
        self.noise_variance = noise_variance
