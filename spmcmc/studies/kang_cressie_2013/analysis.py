"""Section 4, Figures 1 to 6 and Tables 2 and 3, on simulated fields and on the Met Office runs.

We do not have the paper's NARCCAP data.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.runtime.alerts import silenced
from spmcmc.studies import Study
from spmcmc.studies.kang_cressie_2013 import simulated

REGIONS = ["land", "lakes", "bay", "coast", "ocean"]
# Hudson Bay, the Great Lakes, the Midwest and the Rocky Mountains, as in Figure 6.
PIXELS = [(-85, 59), (-87, 46), (-94, 41), (-107, 40)]


def ensemble(study: Study) -> None:
    """With the paper's priors, and its two chains of 12,500 sweeps."""
    rng = np.random.default_rng(study.seed)
    table = simulated.simulate(rng, *study.size(simulated.GRID, (20, 16)))[0]
    model = simulated.build(table, simulated.PRIORS, study.size(2, 1))
    fit = sample(study, model, draws=2000, thin=5, warmup=2500, chains=2)
    pixels = [(0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75)]
    analyse(study, "ensemble", fit, ("summer", "winter"), pixels)

    fields = simulated.true_fields(table)
    masks = {name: table[name].to_numpy()[: fields.shape[2]] for name in REGIONS}
    masks = {name: mask for name, mask in masks.items() if mask.any()}
    truth = [simulated.true_variability(fields[..., m]) for m in (slice(None), *masks.values())]
    ratios = fit.relative_variability("model", by=list(masks))
    study.table("ensemble-table-3", ratios.assign(truth=truth))


def climate(study: Study) -> None:
    """Scenarios stand for the paper's models, and periods for its seasons."""
    table = sp.datasets.climate().assign(ocean=lambda rows: ~rows["land"])
    model = sp.SpatialANOVA(
        "warming ~ scenario * period",
        table[:: study.size(1, 7)],
        ("lon", "lat"),
        lonlat=True,
        weights="variance",
        basis=sp.basis.Constant() + sp.basis.Custom("land") + sp.basis.Bisquare(study.size(2, 1)),
    )
    fit = sample(study, model)
    analyse(study, "climate", fit, ("2070-2099", "2010-2039"), PIXELS)
    study.table("climate-table-3", fit.relative_variability("scenario", by=["land", "ocean"]))


def sample(study: Study, model: sp.SpatialANOVA, **sizes: int) -> Any:
    with silenced(*[UserWarning] * study.quick):
        chosen: dict[str, Any] = study.size(sizes, {"draws": 20, "warmup": 5, "chains": 1})
        return model.sample(**chosen, seed=study.seed, progress=False)


def analyse(study: Study, name: str, fit: Any, pair: Sequence[str], pixels: Sequence[Any]) -> None:
    """For two factors, of which the first has two levels. `pair` is two levels of the second."""
    (first, (a, b)), (second, levels) = fit.model.levels.items()
    gap = {first: {a: 1, b: -1}}
    study.table(f"{name}-table-2", fit.classical_table())
    raw = {}
    for level in levels:
        raw[f"{b}, {level}"] = fit.raw({first: b, second: level})
        raw[f"{a} − {b}, {level}"] = fit.raw({**gap, second: level})
    draw_maps(study, f"{name}-figure-1", raw)

    grand, average = fit.mean().table, fit.raw({})
    maps = {
        "Posterior mean": grand["mean"],
        "Average of the data": average,
        "Posterior sd": grand["sd"],
        "Average less posterior mean": average - grand["mean"],
        "Percentile 2.5": grand["lower"],
        "Percentile 97.5": grand["upper"],
    }
    draw_maps(study, f"{name}-figure-2", maps)
    with study.figure(f"{name}-figure-3", 10, 4.5) as figure:
        sites = grand.index.to_frame(index=False)
        fit.model.basis.parts[-1].plot(sites, figure=figure)

    overall = {f"{a} − {b}": gap, " − ".join(pair): {second: {pair[0]: 1, pair[1]: -1}}}
    within = {f"{a} − {b}, {level}": {**gap, second: level} for level in pair}
    for number, contrasts in ((4, overall), (5, within)):
        maps = {}
        for title, weights in contrasts.items():
            table = fit.contrast(weights).table
            maps |= {title: table["mean"], f"Sd of {title}": table["sd"]}
        draw_maps(study, f"{name}-figure-{number}", maps)
    for letter, pixel in zip(study.size("abcd", "a"), pixels, strict=False):
        with study.figure(f"{name}-figure-6{letter}", 12, 3.8) as figure:
            fit.plot_decomposition(pixel, figure=figure)

    summary = fit.summary().groupby(lambda label: label.partition("[")[0], sort=False)
    worst = summary.agg({"ess_bulk": "min", "r_hat": "max"})
    study.table(f"{name}-convergence", worst.rename_axis("parameter"))
    others = {
        "noise_variance": float(fit.posterior["noise_variance"].mean()),
        "share with percentile 2.5 above 2": (grand["lower"] > 2).mean(),
        "share with percentile 97.5 above 2": (grand["upper"] > 2).mean(),
    }
    study.table(f"{name}-section-4", pd.DataFrame(others.items(), columns=["quantity", "value"]))


def draw_maps(study: Study, name: str, maps: Mapping[str, pd.Series]) -> None:
    """Two across, or just the first if quick. Each is indexed by a grid's coordinates."""
    down, across = study.size((len(maps) // 2, 2), (1, 1))
    with study.figure(name, 5 * across, 3.2 * down) as figure:
        panels = figure.subplots(down, across, squeeze=False).flat
        for axes, (title, values) in zip(panels, maps.items(), strict=False):
            grid, top = values.unstack(0), values.abs().max()
            signed: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
            colours = signed if values.min() < 0 else {}
            figure.colorbar(axes.pcolormesh(grid.columns, grid.index, grid, **colours))
            axes.set(title=title, xticks=[], yticks=[])
