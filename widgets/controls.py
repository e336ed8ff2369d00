"""Controls of one size and style, and those that several panels share."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import ipywidgets as ui

from spmcmc.lessons import scene
from spmcmc.runtime.checks import finite_array, flag, listed, number, whole_number
from spmcmc.runtime.markup import without_math


def labelled(kind: Any, description: str, **options: Any) -> Any:
    # In units of the font, which a large screen makes larger.
    layout = ui.Layout(width="calc(24.5 * var(--jp-widgets-font-size))", max_width="98%")
    style = {"description_width": "calc(9.6 * var(--jp-widgets-font-size))"}
    return kind(description=description, style=style, layout=layout, **options)


def slider(description: str, value: float, low: float, high: float, step: float) -> Any:
    kind = ui.IntSlider if isinstance(step, int) else ui.FloatSlider
    return labelled(kind, description, value=value, min=low, max=high, step=step)


def log_slider(description: str, value: float, low: float, high: float, base: float = 10) -> Any:
    """From base**low to base**high."""
    bounds = {"base": base, "min": low, "max": high, "step": (high - low) / 40}
    return labelled(ui.FloatLogSlider, description, value=value, readout_format=".3g", **bounds)


def menu(description: str, options: Mapping[str, Any]) -> Any:
    return labelled(ui.Dropdown, description, options=list(options.items()))


def checkbox(description: str) -> Any:
    return labelled(ui.Checkbox, description)


def button(description: str, icon: str) -> Any:
    return ui.Button(description=description, icon=icon, layout=ui.Layout(width="6.2em"))


def toggle(description: str, icon: str) -> Any:
    return ui.ToggleButton(description=description, icon=icon, layout=ui.Layout(width="6.2em"))


def progress_bar() -> Any:
    return ui.FloatProgress(max=1, layout=ui.Layout(visibility="hidden", flex="1 1 0", width="0"))


def stretching(markup: str = "") -> Any:
    return ui.HTML(markup, layout=ui.Layout(flex="1 1 220px"))


def row(widgets: Sequence[Any]) -> Any:
    return ui.Box(list(widgets), layout=ui.Layout(flex_flow="row wrap", align_items="center"))


def show(widget: Any, is_shown: bool) -> None:
    widget.layout.display = None if is_shown else "none"


def speed(description: str) -> Any:
    return menu(description, {str(n): n for n in (1, 5, 25, 100)})


def seed() -> Any:
    return labelled(ui.BoundedIntText, "Seed", value=1, min=0, max=2**31 - 1)


def variance_ratio() -> Any:
    return log_slider("Variance ratio δ", 1, -2, 2)


def effective_range() -> Any:
    return slider("Range d₀", 0.5, 0, 1.41, 0.01)


FAMILY_NAMES = {
    "Exponential": "exponential",
    "Matérn": "matern",
    "Squared exponential": "squared-exponential",
    "Spherical": "spherical",
    "Powered exponential": "powered-exponential",
    "Equicorrelated": "equicorrelated",
    "Independent": "independent",
}


def correlation_controls() -> dict[str, Any]:
    tapers = {"None": 0, "At twice the range": 2, "At the range": 1, "At half the range": 0.5}
    return {
        "family": menu("Correlation family", FAMILY_NAMES),
        "range": effective_range(),
        "nu": slider("Smoothness ν", 1.5, 0.1, 5, 0.1),
        "power": slider("Power", 1.5, 0.1, 2, 0.05),
        "rho": slider("Correlation ρ", 0.3, 0, 0.99, 0.01),
        "taper": menu("Taper", tapers),
        "anisotropy": log_slider("Anisotropy α", 1, -2, 2, base=2),
        "angle": slider("Angle ψ, degrees", 0, 0, 180, 5),
    }


def show_relevant_correlation_controls(controls: Mapping[str, Any]) -> None:
    """One of the three shape controls holds their place, so that nothing moves under the mouse."""
    own = scene.shape_settings(controls["family"].value)
    shapes = ("nu", "power", "rho")
    shown = next((name for name in shapes if name in own), "nu")
    for name in shapes:
        show(controls[name], name == shown)
        controls[name].disabled = name not in own
    for name in ("range", "taper", "anisotropy", "angle"):
        controls[name].disabled = "range" not in own
    controls["angle"].disabled |= controls["anisotropy"].value == 1


def checked(control: Any, name: str, value: Any) -> Any:
    """The value, if the control can take it. A slider would otherwise clip it without a word."""
    if isinstance(control, ui.Checkbox):
        return flag(value, name)
    if isinstance(control, ui.Dropdown):
        choices = [choice for _, choice in control.options]
        if value not in choices:
            raise ValueError(f"{name} must be one of {listed(choices)}, not {value!r}.")
        return value
    low, high = limits(control)
    number(value, name, low, high)
    return whole_number(value, name, least=int(low)) if isinstance(control.value, int) else value


def limits(slider: Any) -> tuple[float, float]:
    if isinstance(slider, ui.FloatLogSlider):
        return slider.base**slider.min, slider.base**slider.max
    return slider.min, slider.max


def snapped(slider: Any, value: float) -> float:
    """The nearest value that the slider can stop at."""
    is_log = isinstance(slider, ui.FloatLogSlider)
    place = math.log(value, slider.base) if is_log else value
    last = int((slider.max - slider.min) / slider.step + 1e-9)
    steps = min(max(round((place - slider.min) / slider.step), 0), last)
    place = round(slider.min + steps * slider.step, 9)
    return slider.base**place if is_log else place


def reading(control: Any, value: Any) -> Any:
    if isinstance(control, ui.FloatLogSlider):
        return float(f"{value:.3g}")
    return round(value, 12) if isinstance(control, ui.FloatSlider) else value


def is_rounding(change: Any) -> bool:
    """A slider on screen moves to the step nearest to the value that it is given, and says so."""
    is_float = isinstance(change.owner, ui.FloatSlider | ui.FloatLogSlider)
    return is_float and math.isclose(change.new, snapped(change.owner, change.old), abs_tol=1e-9)


def shows(control: Any, value: Any, wanted: Any) -> bool:
    """Whether the control stands where it would for the wanted value."""
    if isinstance(control, ui.FloatSlider | ui.FloatLogSlider):
        return snapped(control, value) == snapped(control, wanted)
    return bool(value == wanted)


def checked_point(value: Any, name: str, *ranges: tuple[float, float]) -> tuple[float, ...]:
    """A number within each of the ranges."""
    point = finite_array(value, name)
    if point.shape != (len(ranges),):
        raise ValueError(f"{name} must be {len(ranges)} numbers, not {value!r}.")
    return tuple(number(x, name, *own) for x, own in zip(point.tolist(), ranges, strict=True))


def checked_points(
    rows: Any, name: str, *ranges: tuple[float, float]
) -> tuple[tuple[float, ...], ...]:
    if isinstance(rows, str) or not hasattr(rows, "__iter__"):
        raise TypeError(f"{name} must be a list of rows of {len(ranges)} numbers, not {rows!r}.")
    return tuple(checked_point(row, f"Each row of {name}", *ranges) for row in rows)


def as_text(text: str, kind: str, gestures: str = "") -> str:
    """`kind` is a class of the style sheet."""
    more = f' <span class="spmcmc-gestures">{html.escape(gestures)}</span>' * bool(gestures)
    return without_math(f'<div class="spmcmc-{kind}">{html.escape(text)}{more}</div>')
