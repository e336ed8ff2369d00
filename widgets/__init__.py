"""Panels for notebooks and classrooms. Each is an ipywidgets container, and needs no arguments.

Keywords set a panel's controls at the start, and `set` changes them later. `figure` is the
current picture as a matplotlib Figure, and `code` is Python that gives the current results.
"""

from spmcmc.widgets.anova_panel import AnovaPanel
from spmcmc.widgets.chain_panel import ChainPanel
from spmcmc.widgets.correlation_panel import CorrelationPanel
from spmcmc.widgets.counts_panel import CountsPanel
from spmcmc.widgets.data_panel import DataPanel
from spmcmc.widgets.kriging_panel import KrigingPanel
from spmcmc.widgets.large_data_panel import LargeDataPanel
from spmcmc.widgets.metropolis_panel import MetropolisPanel
from spmcmc.widgets.prior_panel import PriorPanel
from spmcmc.widgets.rate_panel import RatePanel

__all__ = [
    "AnovaPanel",
    "ChainPanel",
    "CorrelationPanel",
    "CountsPanel",
    "DataPanel",
    "KrigingPanel",
    "LargeDataPanel",
    "MetropolisPanel",
    "PriorPanel",
    "RatePanel",
]
