"""From a GP's arguments to its components, and to their parameters with default priors.

- Direction: The sampler moves log(ratio) · (cos 2·angle, sin 2·angle), which has no seam at π and
  no singularity at isotropy, and the geometric mean of the two ranges. It measures angles from the
  line through the first two sites, so rotating the map rotates each draw and changes nothing else.
- Smoothness: The Matérn correlation is tabulated in distance and log ν, to about 1e-12, so a sweep
  calls no Bessel function.
- Groups: Their effects are integrated out with the coefficients, and drawn exactly for each draw.
  They stay outside the nearest-neighbour approximation. G groups add O(G³) to a sweep, and O(n²G)
  more to an exact one.
- Weights: Each row is divided by the square root of its weight.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spmcmc.components import priors
from spmcmc.components.areas.car import CAR, NumberedCAR, uses_distance
from spmcmc.components.areas.graph import AreaGraph
from spmcmc.components.correlation import (
    SHAPES,
    Correlation,
    Exponential,
    as_correlation,
    axes_of,
    require_vertical,
    samples_range,
    summands,
    unknown_shapes,
    with_values,
)
from spmcmc.components.curves import SMOOTHNESS_LIMITS
from spmcmc.components.parameters import (
    IMPLIED,
    Parameter,
    Parameters,
    coefficients,
    default_range,
    spanning,
    with_priors,
)
from spmcmc.data.areas.areal_data import ArealData
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import spacing_and_diameter
from spmcmc.models.gp.component import Component
from spmcmc.runtime.checks import Array


def time_correlation(data: ModelData, time_cov: Any) -> Correlation | None:
    if data.clock is None:
        if time_cov is not None:
            raise ValueError("time_cov needs time=, the name of a column of dates or numbers.")
        return None
    cov = Exponential() if time_cov is None else as_correlation(time_cov, "time_cov")
    if (cov.ratio, cov.vertical_ratio) != (1, 1):
        raise ValueError("time_cov cannot be anisotropic, since time has one direction.")
    return cov


def components_of(
    data: ModelData, cov: Mapping[str, Correlation], time_cov: Correlation | None
) -> list[Component]:
    """One for each part of each varying term's `cov`, and then the intercept's again in time."""
    lasting, timed = [], []
    car = NumberedCAR(AreaGraph(data.areas.adjacency)) if isinstance(data, ArealData) else None
    if data.clock and "Intercept" not in cov:
        raise ValueError("time= lets the intercept change, so varying must include 'Intercept'.")
    for term, whole in cov.items():
        parts = [car if car and isinstance(p, CAR) else p for p in summands(whole)]
        for k, part in enumerate(parts, 1):
            number, coordinates = f" {k}" * (len(parts) > 1), range(data.points.shape[1])
            if isinstance(data, ArealData) and not uses_distance(part):
                coordinates = range(data.area_axis, data.area_axis + 1)
                part = with_values(part, ratio=1, angle=0, vertical_ratio=1)
            else:
                part = _fitted_to(data, part)
            lasting.append(Component(term + number, data.terms.index(term), coordinates, part))
            if data.clock and term == "Intercept":
                name = f"{term}:{data.clock.name}{number}"
                # A sum of zero at every time would stop the whole map from rising or falling.
                part = part.with_level() if isinstance(part, NumberedCAR) else part
                timed.append(replace(lasting[-1], name=name, cov=part, time_cov=time_cov))
    names = [component.name for component in lasting + timed]
    if len(set(names)) < len(names):
        raise ValueError(f"Two processes would share one of the names {names}. Rename a column.")
    return lasting + timed


def _fitted_to(data: ModelData, cov: Correlation) -> Correlation:
    """Without any unknown that the coordinates give no meaning."""
    if len(data.system.names) < 3:
        require_vertical(cov.vertical_ratio == 1 or cov.vertical_ratio is cov.ratio is None)
        cov = with_values(cov, vertical_ratio=1)
    elif cov.vertical_ratio is None and not np.ptp(data.points[:, 2]):
        cov = with_values(cov, vertical_ratio=1)
    if None in (cov.ratio, cov.vertical_ratio) and not np.ptp(data.points[:, :2]):
        raise ValueError(
            f"Every row has the same {' and '.join(data.system.names[:2])}, so there is no "
            "anisotropy to learn. Give only the coordinate that changes."
        )
    return with_values(cov, angle=0) if cov.ratio == 1 and cov.angle is None else cov


@dataclass(frozen=True)
class ResponseDefaults:
    """What a response gives the default priors. `sd` is of what the trend leaves, and `prior`
    replaces the usual one for a variance of that size."""

    sd: float
    coefs: Sequence[Parameter]
    own: Sequence[Parameter]
    prior: priors.HalfStudentT | None = None


def gaussian_defaults(
    data: ModelData, weights: Array, components: Sequence[Component]
) -> ResponseDefaults:
    estimates, sd = data.least_squares()
    firsts = {one.column: f"variance[{one.name}]" for one in reversed(components)}
    scaled_by = [firsts.get(j, "noise_variance") for j in range(len(data.terms))]
    coefs = coefficients(data, estimates, 3 * data.coef_scales(sd), scaled_by)
    return ResponseDefaults(sd, coefs, [noise_variance(data, sd, weights, components)])


def noise_variance(
    data: ModelData, sd: float, weights: Array, components: Sequence[Component]
) -> Parameter:
    return _variance("noise_variance", sd / float(np.median(weights)) ** 0.5, data, components)


def _variance(
    name: str, scale: float, data: ModelData, components: Sequence[Component]
) -> Parameter:
    shares = len(components) + len(data.formula.groupings) + 1
    return Parameter(name, "variance", priors.HalfStudentT(scale=scale), scale**2 / shares)


def parameters_of(
    data: ModelData,
    points: Array,
    components: Sequence[Component],
    response: ResponseDefaults,
    given: Any,
) -> tuple[list[Component], Parameters]:
    """Under the `given` priors. The components come back with any values that those fix."""
    parameters = with_priors(list(_defaults(data, points, components, response)), given)
    parameters = Parameters(_limited(parameter, parameters) for parameter in parameters)

    def with_known(one: Component) -> Component:
        own = {name: parameters[slot] for name, slot in one.slots(parameters).items()}
        known = {name: p.prior for name, p in own.items() if isinstance(p.prior, float)}
        time_cov = one.time_cov and with_values(one.time_cov, range=known.get("time_range"))
        return replace(one, cov=with_values(one.cov, **known), time_cov=time_cov)

    return list(map(with_known, components)), parameters


def _limited(parameter: Parameter, parameters: Parameters) -> Parameter:
    """An angle that goes all the way round makes a ratio below 1 a second name for one above."""
    turns = any(p.term == parameter.term and p.circular for p in parameters.named("angle"))
    if turns and parameter.name == "ratio" and not parameter.fixed:
        parameter = replace(parameter, limits=(1.0, math.inf), typical=1.6, spread=0.45)
    prior = parameter.prior if parameter.name == "angle" else None
    if isinstance(prior, priors.Uniform) and prior.high > min(2 * math.pi, prior.low + 3.15):
        raise ValueError(
            f"The prior for {parameter.label} is in radians, and may be at most π wide, unlike "
            f"{prior!r}. Convert degrees with math.radians."
        )
    low, high = parameter.bounds
    if low >= high:
        raise ValueError(
            f"The prior for {parameter.label} must allow values from {parameter.limits[0]:g} to "
            f"{parameter.limits[1]:g}, but it is {parameter.prior!r}."
        )
    return parameter


def _defaults(
    data: ModelData, points: Array, components: Sequence[Component], response: ResponseDefaults
) -> Iterator[Parameter]:
    sd, groupings = response.sd, data.formula.groupings
    scales, sites = data.coef_scales(sd), data.points[np.unique(data.site, return_index=True)[1]]

    def variance(name: str, scale: float, dim: str, term: str) -> Parameter:
        usual = replace(_variance(name, scale, data, components), dim=dim, term=term)
        if response.prior is None:
            return usual
        return replace(usual, prior=replace(response.prior, scale=scale))

    yield from response.coefs
    yield from (variance("variance", scales[c.column], "varying", c.name) for c in components)
    yield from (_range(one, components, sites) for one in components)
    for name in SHAPES:
        if any(name in unknown_shapes(one.cov) for one in components):
            yield from (_shape(name, one, sites) for one in components)
    if time_cov := next((one.time_cov for one in components if one.time_cov), None):
        yield replace(default_range(time_cov, np.unique(points[:, -1])[:, None]), name="time_range")
    yield from (variance("group_variance", sd, "group", one.name) for one in groupings)
    yield from response.own
    for label in (f"{one.name}: {level}" for one in groupings for level in one.levels):
        yield Parameter("group_effect", "effect", IMPLIED, 0.0, dim="group_level", term=label)


def _range(component: Component, components: Sequence[Component], sites: Array) -> Parameter:
    cov, labels = component.cov, ("varying", component.name)
    if not samples_range(cov):
        return replace(default_range(cov, sites), dim="varying", term=component.name)
    axes = axes_of(cov, sites).T
    least, most = spacing_and_diameter(axes[:, :2] if cov.vertical_ratio is None else axes)
    # Like parts of a sum could swap places, so each in turn is given a longer stretch of scales.
    alike = [one.name for one in components if replace(one, name=component.name) == component]
    if len(alike) > 1:
        least, most = np.geomspace(least, most, len(alike) + 1)[alike.index(component.name) :][:2]
    return spanning("range", least, most, *labels)


def _shape(name: str, component: Component, sites: Array) -> Parameter:
    labels, role = ("varying", component.name), name if name in ("ratio", "angle") else "shape"
    if name not in unknown_shapes(component.cov):  # it holds a place beside another component's
        return Parameter(name, role, math.nan, math.nan, 0.0, *labels)
    if name == "ratio":
        return Parameter(name, role, priors.Anisotropy(), 1.0, 0.7, *labels)
    if name == "angle":  # from a direction that turns with the map
        steps = sites[:, :2] - sites[0, :2]
        east, north = steps[np.abs(steps).max(axis=1).astype(bool).argmax()]
        frame = math.atan2(north, east)
        return Parameter(name, role, priors.Uniform(0, math.pi), frame, math.pi / 2, *labels)
    if name == "smoothness":
        prior = priors.LogNormal(0, 0.7)
        return Parameter(name, role, prior, 1.0, 0.7, *labels, limits=SMOOTHNESS_LIMITS)
    # Depth may have a unit of its own, so the prior compares the ranges that each way can show.
    across, down = (spanning("", *spacing_and_diameter(own)) for own in np.hsplit(sites, [2]))
    typical, spread = across.typical / down.typical, math.hypot(across.spread, down.spread)
    return Parameter(name, role, priors.LogNormal(math.log(typical), spread), typical, 1, *labels)
