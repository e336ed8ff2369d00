"""The path by which the manual names these two classes."""

from spmcmc.components.correlation import Correlation, Ranged

__all__ = ["Correlation", "Ranged"]
