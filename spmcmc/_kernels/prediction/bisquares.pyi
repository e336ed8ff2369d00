import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array, Indices

def bisquare_rows(
    sites: Array, centres: Array, widths: Array
) -> tuple[Array, NDArray[np.intc], Indices]: ...
