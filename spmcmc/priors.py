"""Priors. A model's `priors` maps a parameter's name to one of these, or to a value that fixes it.

Each is a distribution for the parameter as it is named, except `HalfStudentT` and `UniformSD`,
which are for the square root of a variance.
"""

from spmcmc.components.priors import *  # noqa: F403
from spmcmc.components.priors import __all__ as __all__
