"""Controls of one size and style, and those that several panels share."""

import base64
import html
from collections.abc import Mapping
from typing import Any

import ipywidgets as ui

from spmcmc.lessons import scene
from spmcmc.runtime.checks import flag, listed, number, whole_number
from spmcmc.runtime.markup import without_math

CONTROL_WIDTH = 376
# A browser that forbids this sheet merely shows smaller text.
STYLE_SHEET = """<style>
.spmcmc { --jp-widgets-font-size: 15px; --jp-widgets-inline-width-tiny: 56px; }
.spmcmc .widget-readout { min-width: 56px; max-width: 56px; }
.spmcmc .widget-html-content { line-height: 1.35; }
.spmcmc a { color: #0072B2; text-decoration: underline; }
.spmcmc td, .spmcmc th { padding: 1px 12px; text-align: right; border: none; }
.spmcmc table { border: none; border-collapse: collapse; }
</style>"""


def labelled(kind: Any, description: str, **options: Any) -> Any:
    layout = ui.Layout(width=f"{CONTROL_WIDTH}px")
    return kind(
        description=description, style={"description_width": "152px"}, layout=layout, **options
    )


def slider(description: str, value: float, low: float, high: float, step: float) -> Any:
    kind = ui.IntSlider if isinstance(step, int) else ui.FloatSlider
    return labelled(kind, description, value=value, min=low, max=high, step=step)


def log_slider(description: str, value: float, low: float, high: float, base: float = 10) -> Any:
    """From base**low to base**high."""
    bounds = {"base": base, "min": low, "max": high, "step": (high - low) / 40}
    return labelled(ui.FloatLogSlider, description, value=value, readout_format=".3g", **bounds)


def menu(description: str, options: Mapping[str, Any]) -> Any:
    return labelled(ui.Dropdown, description, options=list(options.items()))


def button(description: str, icon: str) -> Any:
    return ui.Button(description=description, icon=icon, layout=ui.Layout(width="96px"))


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
        controls[name].layout.display = None if name == shown else "none"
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
    low, high = control.min, control.max
    if isinstance(control, ui.FloatLogSlider):
        low, high = control.base**low, control.base**high
    number(value, name, low, high)
    return whole_number(value, name, least=low) if isinstance(control.value, int) else value


def download_link(content: bytes, media_type: str, file_name: str, text: str) -> str:
    address = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
    return f'<a download="{file_name}" href="{address}">{html.escape(text)}</a>'


def as_text(text: str, css: str = "") -> str:
    return without_math(html.escape(text), css)
