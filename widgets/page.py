"""The page that `spmcmc demo` serves."""

import gc

import ipywidgets as ui

from spmcmc import widgets

TABS = {
    "Rates": widgets.RatePanel,
    "Chains racing": widgets.ChainPanel,
    "Correlation": widgets.CorrelationPanel,
    "Priors for K": widgets.PriorPanel,
    "Counts": widgets.CountsPanel,
    "Climate ANOVA": widgets.AnovaPanel,
    "Large data": widgets.LargeDataPanel,
    "Your own data": widgets.DataPanel,
}
_STYLE_SHEET = """<style>
.spmcmc-page { --jp-widgets-horizontal-tab-width: 148px; --jp-widgets-font-size: 15px; }
.spmcmc-page > .widget-tab-contents { padding: 6px !important; }
</style>"""


def demo_page() -> ui.VBox:
    holders = [ui.Box([ui.Label("Loading…")]) for _ in TABS]
    tabs, unmade = ui.Tab(holders, titles=list(TABS)), dict(enumerate(TABS.values()))

    def fill(index: int) -> None:  # on first sight, since several panels begin by fitting models
        if index in unmade:
            holders[index].children = [unmade.pop(index)()]
            gc.freeze()  # or a full collection now and then doubles a frame's time

    fill(0)
    tabs.observe(lambda change: fill(change.new), "selected_index")
    tabs.add_class("spmcmc-page")
    sheet = ui.HTML(_STYLE_SHEET, layout=ui.Layout(display="none"))
    return ui.VBox([tabs, sheet], layout=ui.Layout(max_width="1196px", margin="0 auto"))
