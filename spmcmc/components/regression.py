"""A linear trend in the form that the `Coefficients` kernel takes."""

import math
from collections.abc import Sequence

import numpy as np

from spmcmc._kernels.core.coefficients import Coefficients
from spmcmc.components import priors
from spmcmc.components.parameters import Parameter
from spmcmc.runtime.checks import Array


class Regression:
    """The coefficients are `origin` + T γ, where T makes the free covariates orthogonal.

    Cross products then lose no digits, however far from zero the covariates and response are.
    `data` has a row for each of those covariates, then one for y less the trend at `origin`.
    """

    def __init__(self, design: Array, y: Array, parameters: Sequence[Parameter]):
        self._free = [j for j, parameter in enumerate(parameters) if not parameter.fixed]
        self._priors = [parameters[j].prior for j in self._free]
        self.size = len(self._free)
        self.origin = np.array([p.prior if p.fixed else 0.0 for p in parameters])
        basis, triangle = np.linalg.qr(design[:, self._free])
        scale = np.sign(triangle.diagonal()) * math.sqrt(len(y))
        self._transform = np.linalg.inv(triangle) * scale
        estimates = (y - design @ self.origin) @ basis / scale
        self.origin[self._free] = self._transform @ estimates
        self.data = np.ascontiguousarray([*(basis * scale).T, y - design @ self.origin])

    def kernel(self) -> Coefficients:
        plain, scaled = np.zeros((2, self.size + 1, self.size + 1))
        count = 0
        for row, origin, prior in zip(
            self._transform, self.origin[self._free], self._priors, strict=True
        ):
            if isinstance(prior, priors.Normal):
                whitened = np.append(row, prior.mean - origin) / prior.sd
                plain += np.outer(whitened, whitened)
            elif isinstance(prior, priors.ScaledNormal):
                whitened = np.append(row, prior.mean - origin) / math.sqrt(prior.ratio)
                scaled += np.outer(whitened, whitened)
                count += 1
        return Coefficients(plain, scaled, count)

    def coefs(self, gamma: Array) -> Array:
        """By draw. Without BLAS, whose rounding would depend on the number of draws."""
        result = np.tile(self.origin, (len(gamma), 1))
        for j in range(self.size):
            result[:, self._free] += gamma[:, [j]] * self._transform[:, j]
        return result

    def gamma(self, coefs: Array) -> Array:
        return np.linalg.solve(self._transform, (coefs - self.origin)[self._free])
