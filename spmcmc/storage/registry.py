"""How to make a model again from what a file says of it. Each model adds itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spmcmc.components.parameters import Parameters
from spmcmc.inference.chain import Run


@dataclass(frozen=True)
class Recipe:
    """`settings` has every keyword, with no default left to change under it."""

    model: str
    formula: str
    data: pd.DataFrame
    settings: Mapping[str, Any]


# Each gives the model's parameters, and what makes its own kind of fit from their draws.
MODELS: dict[str, Callable[[Recipe], tuple[Parameters, Callable[[Run], Any]]]] = {}
