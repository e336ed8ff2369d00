from spmcmc.runtime.checks import Array

from .field import Field
from .layout import LatentLayout

class Frame:
    def __init__(self, layout: LatentLayout, field: Field, anchor: Array) -> None: ...
