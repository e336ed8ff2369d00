from collections.abc import Sequence

from ..latent.field import Field
from .posterior import AreaLayout

class AreaField(Field):
    def __init__(self, layout: AreaLayout, variances: Sequence[int], columns: int) -> None: ...
