"""The page that `spmcmc demo` serves."""

from __future__ import annotations

import ipywidgets as ui

from spmcmc.widgets import (
    ChainPanel,
    CorrelationPanel,
    DataPanel,
    LargeDataPanel,
    PriorPanel,
    RatePanel,
)

TABS = {
    "Convergence rates": RatePanel,
    "Chains racing": ChainPanel,
    "Correlation": CorrelationPanel,
    "Priors for K": PriorPanel,
    "Large data": LargeDataPanel,
    "Your own data": DataPanel,
}
_STYLE_SHEET = """<style>
.spmcmc-page { --jp-widgets-horizontal-tab-width: 190px; --jp-widgets-font-size: 15px; }
.spmcmc-page > .widget-tab-contents { padding: 6px !important; }
</style>"""


def demo_page() -> ui.VBox:
    tabs = ui.Tab([panel() for panel in TABS.values()], titles=list(TABS))
    tabs.add_class("spmcmc-page")
    sheet = ui.HTML(_STYLE_SHEET, layout=ui.Layout(display="none"))
    return ui.VBox([tabs, sheet], layout=ui.Layout(max_width="1196px", margin="0 auto"))
