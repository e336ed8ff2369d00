"""Basis functions for spatial random effects. Bases join with `+`."""

from spmcmc.basis.bisquare import Bisquare
from spmcmc.basis.constant import Constant
from spmcmc.basis.custom import Custom
from spmcmc.basis.wavelet import WWavelet

__all__ = ["Bisquare", "Constant", "Custom", "WWavelet"]
