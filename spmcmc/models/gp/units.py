"""Sentences that put a GP's ranges and angles in a reader's terms."""

from collections.abc import Iterator

import numpy as np

from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.runtime.checks import Array

CLEAR_DIRECTION = 90  # degrees: a wider interval than this says that no direction stands out


def describe_units(data: ModelData, parameters: Parameters, draws: Array) -> Iterator[str]:
    names, lonlat = data.system.names, data.system.lonlat
    units = {"range": "km" if lonlat else f"units of {' and '.join(names[:2])}", "angle": "radians"}
    units |= {"time_range": data.clock.unit} if data.clock else {}
    shown = [name for name in units if any(p.exists for p in parameters.named(name))]
    if shown:
        yield f"Units: {'; '.join(f'{name} in {units[name]}' for name in shown)}."
    ratios = {parameters[i].term: draws[:, i] for i in parameters.slots("ratio")}
    for i in (i for i in parameters.slots("angle") if not parameters[i].fixed):
        term, axis = parameters[i].term, "east" if lonlat else f"the {names[0]} axis"
        is_along = np.median(ratios.get(term, np.ones(1))) < 1
        low, middle, high = np.degrees(np.quantile(draws[:, i], [0.025, 0.5, 0.975]))
        turn = (middle + 90 * (not is_along)) % 180 - middle
        text = (
            f"The longest range of {term} runs {middle + turn:.0f}° anticlockwise from {axis} "
            f"(95% interval: {low + turn:.0f} to {high + turn:.0f} degrees)"
        )
        yield text + (", so no direction stands out." if high - low > CLEAR_DIRECTION else ".")
