"""The path by which the manual names this class."""

from spmcmc.components.basis.base import Basis

__all__ = ["Basis"]
