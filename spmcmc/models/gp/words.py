"""Sentences on a GP's processes: what they are, which way they run, and what else to try."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from spmcmc.components.areas.car import uses_distance
from spmcmc.components.correlation import Correlation, summands
from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.models.gp.component import Component
from spmcmc.runtime.checks import Array

CLEAR_DIRECTION = 90  # degrees: a wider interval than this says that no direction stands out


def in_words(
    components: Sequence[Component], parameters: Parameters, data: ModelData, neighbors: int | None
) -> list[str]:
    parts = []
    for one in components:
        text = f"a Gaussian process, under which nearby sites are alike ({one.cov!r} correlation)"
        if one.is_areal:
            text = "an effect for each area, which is like those of its neighbours (a CAR)"
        term = data.terms[one.column]
        text += " that changes in time" * (one.time_cov is not None)
        text += f", times {term}, so that its slope varies" * (term != "Intercept")
        parts.append(text + f", with each row set against {neighbors} others" * bool(neighbors))
    has_fine = any(p.prior != 0 for p in parameters.named("fine_variance"))
    return parts + ["an independent term for each site"] * has_fine


def remedies(data: ModelData, cov: Mapping[str, Correlation]) -> tuple[str, str]:
    """For correlation that is left over, and for a direction unless the model has one already."""
    parts = [part for whole in cov.values() for part in summands(whole)]
    if "Intercept" not in cov:
        return 'Let the intercept vary, with varying=["Intercept"].', ""
    if not any(map(uses_distance, parts)):
        return "Add a process in distance, with cov=... + sp.Exponential().", ""
    detail = (
        "Leave the range free, or try a second scale, with cov=sp.Exponential() + sp.Matern(1.5)."
    )
    detail += " If the rows were taken at different times, give time=." * (data.clock is None)
    is_isotropic = all(part.ratio == 1 for part in parts)
    if len(parts) > 1:
        return detail, "Try .anisotropic() on the part of cov= that has a range." * is_isotropic
    shape = getattr(parts[0], "nu", None) or getattr(parts[0], "power", None)
    family = f"{type(parts[0]).__name__}({f'{shape:g}' if shape else ''})"
    return detail, f"Try cov=sp.{family}.anisotropic()." * is_isotropic


def directions(
    data: ModelData, components: Sequence[Component], parameters: Parameters, draws: Array
) -> Iterator[str]:
    names, lonlat = data.system.names, data.system.lonlat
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
