"""Basis functions for spatial random effects. Bases join with `+`."""

from spmcmc.components.basis.bisquare import Bisquare
from spmcmc.components.basis.constant import Constant
from spmcmc.components.basis.custom import Custom
from spmcmc.components.basis.wavelet import WWavelet

__all__ = ["Bisquare", "Constant", "Custom", "WWavelet"]
