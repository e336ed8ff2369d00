"""Colour scales that suit what is shown."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {"mean": "Mean", "sd": "Standard deviation", "probability": "Probability of exceeding"}


@dataclass(frozen=True)
class Quantity:
    """Its colours diverge from any `centre`: zero for a difference, and one for a ratio."""

    name: str
    centre: float | None = None


@dataclass(frozen=True)
class Legend:
    """How to head and colour the columns of a prediction."""

    quantity: Quantity
    level: float
    exceeds: float | None

    def heading(self, name: str) -> str:
        if name in _HEADINGS:
            return _HEADINGS[name] + (f" {self.exceeds:g}" if name == "probability" else "")
        return f"Percentile {50 + 50 * self.level * (1 if name == 'upper' else -1):g}"

    def colours(self, table: pd.DataFrame, name: str) -> dict[str, Any]:
        """The two ends of an interval share one scale."""
        from matplotlib.colors import LogNorm, Normalize

        if name == "probability":
            return {"cmap": "cividis", "norm": Normalize(0, 1)}
        values = table[[name] if name in _HEADINGS else ["lower", "upper"]].to_numpy()
        low, high, centre = values.min(), values.max(), self.quantity.centre
        if name == "sd":
            return {"cmap": "magma", "norm": Normalize(low, high)}
        if centre == 1 and 0 < low < high:
            reach = max(high, 1 / low)
            return {"cmap": "RdBu_r", "norm": LogNorm(1 / reach, reach)}
        if centre == 0 and low < 0 < high:
            return {"cmap": "RdBu_r", "norm": Normalize(min(low, -high), max(high, -low))}
        return {"cmap": "viridis", "norm": Normalize(low, high)}


def usual_layers(table: pd.DataFrame) -> list[str]:
    return [name for name in _HEADINGS if name in table]


def ratio_ticks(reach: float) -> list[float]:
    """Round ratios, as far below one as above it."""
    rungs = ([10, 100, 1000], [3, 10, 30], [2, 4, 8], [1.5, 2, 3], [1.2, 1.5], [1.1, 1.2], [1.05])
    above = next((own for own in rungs if own[-2:][0] <= reach), [reach])
    above = [ratio for ratio in above if ratio <= reach]
    return [float(f"{ratio:.3g}") for ratio in (*1 / np.array(above[::-1]), 1, *above)]
