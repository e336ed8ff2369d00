"""Which sites a site-selection fit chose."""

import dataclasses

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spmcmc.data.sites import Places
from spmcmc.plots.maps import draw_map
from spmcmc.plots.style import BLUE, GREY, ORANGE, TICK_SIZE, literal, suggest_size

GROUPS = 10


def draw_selection(figure: Figure, table: pd.DataFrame, places: Places) -> None:
    """`table` has each site's `frequency`, which is missing for a response, and `distance`."""
    suggest_size(figure, 11, 4.6)
    sites, bars = figure.subplots(1, 2)
    responses = places.coordinates[table["frequency"].isna().to_numpy()]
    table = table.reset_index(drop=True).dropna()
    frequency, own = table["frequency"].to_numpy(), places.coordinates[table.index]
    if len(places.names) == 1:
        sites.plot(own[:, 0], frequency, ".", color=BLUE)
        sites.set_xlabel(literal(places.names[0]))
    else:
        top = np.quantile(frequency, 0.99) or frequency.max()
        own_places = dataclasses.replace(places, coordinates=own)
        drawn = draw_map(sites, own_places, frequency, cmap="viridis", vmin=0, vmax=top)
        bar = figure.colorbar(drawn, cax=sites.inset_axes((1.03, 0, 0.045, 1)), extend="max")
        bar.ax.tick_params(labelsize=TICK_SIZE)
        sites.plot(*responses.T, "x", color=ORANGE, markersize=4, label="response")
        # Beside the x label, where it hides no site.
        sites.legend(loc="upper right", bbox_to_anchor=(1, 0), borderaxespad=1.4, handletextpad=0)
    sites.set_title("Share of draws that selected a site")

    ordered = table.sort_values("distance", kind="stable")["frequency"].to_numpy()
    groups = np.array_split(ordered, min(GROUPS, len(ordered)))
    shares = np.array([group.mean() for group in groups])
    bars.bar(np.arange(len(groups)) + 1, shares / shares.sum(), color=BLUE)
    bars.axhline(1 / len(groups), color=GREY, linestyle="--", linewidth=1)
    bars.set(
        title="Share of all selections",
        xlabel="Sites, from near the responses to far",
        xticks=np.arange(len(groups)) + 1,
    )
