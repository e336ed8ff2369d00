"""Sentences that put a GP's ranges and angles in a reader's terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.models.gp.component import Component
from spmcmc.runtime.checks import Array

CLEAR_DIRECTION = 90  # degrees: a wider interval than this says that no direction stands out


def describe_units(
    data: ModelData, components: Sequence[Component], parameters: Parameters, draws: Array
) -> Iterator[str]:
    names, lonlat = data.system.names, data.system.lonlat
    units = {"range": "km" if lonlat else f"units of {' and '.join(names[:2])}", "angle": "radians"}
    units |= {"time_range": data.clock.unit} if data.clock else {}
    shown = [name for name in units if any(p.exists for p in parameters.named(name))]
    if shown:
        yield f"Units: {'; '.join(f'{name} in {units[name]}' for name in shown)}."
    for component in (one for one in components if one.cov.angle is None):
        slots, axis = component.slots(parameters), "east" if lonlat else f"the {names[0]} axis"
        ratios = np.quantile(component.cov.ratio or draws[:, slots["ratio"]], [0.025, 0.5, 0.975])
        term, i, is_along = component.name, slots["angle"], ratios[1] < 1
        low, middle, high = np.degrees(np.quantile(draws[:, i], [0.025, 0.5, 0.975]))
        turn = (middle + 90 * (not is_along)) % 180 - middle
        text = (
            f"The longest range of {term} runs {middle + turn:.0f}° anticlockwise from {axis} "
            f"(95% interval: {low + turn:.0f} to {high + turn:.0f} degrees)"
        )
        is_clear = high - low <= CLEAR_DIRECTION and not ratios[0] < 1 < ratios[2]
        yield text + ("." if is_clear else ", but no direction stands out.")
