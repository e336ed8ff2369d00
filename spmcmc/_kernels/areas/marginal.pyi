from spmcmc.runtime.checks import Array

from ..gp.marginal import Marginal
from ..gp.slots import Slots
from .posterior import AreaLayout, AreaPosterior

class AreaMarginal(Marginal):
    posterior: AreaPosterior
    def __init__(
        self, data: Array, slots: Slots, layout: AreaLayout, prior_root: float
    ) -> None: ...
