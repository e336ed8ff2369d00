"""Where each of a Gaussian process's parameters lies in a row of draws."""

import numpy as np


cdef class Slots:
    """Positions by name: a `coef` for each of q columns, and a `variance` and `range` for each of p
    components. `covariance` lists every slot but the coefficients'."""

    def __init__(self, PriorTable priors not None, *, coef, variance, range, noise_variance):
        others = [*variance, *range, noise_variance]
        if len(variance) != len(range) or not np.array_equal(
            np.sort([*coef, *others]), np.arange(priors.size)
        ):
            raise ValueError("every parameter must have one slot")
        self.priors, self.width, self.q, self.p = priors, priors.size, len(coef), len(variance)
        self.coef, self.variance, self.range, self.covariance = [
            np.array(slots, np.intp) for slots in (coef, variance, range, others)
        ]
        self.noise_variance = noise_variance
