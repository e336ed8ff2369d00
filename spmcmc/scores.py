"""The path by which the manual names this class."""

from spmcmc.results.scores import Criterion

__all__ = ["Criterion"]
