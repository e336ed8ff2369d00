"""Tables that sum up a spatial ANOVA: at one site, by region, and on spatial averages."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.tables import positions_by_code
from spmcmc.models.anova.layout import FieldLayout
from spmcmc.models.anova.predictor import AnovaPredictor
from spmcmc.results.summaries import Report
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Indices, finite_array, listed
from spmcmc.runtime.memory import require_memory

EVERYWHERE, GRAND_MEAN = "all sites", "grand mean"


def title(weights: Any) -> str:
    """Such as "(A1B − E1), 2070-2099"."""
    if not isinstance(weights, Mapping):
        return " + ".join(f"[{title(part)}]" for part in weights)
    sums = []
    for given in weights.values():
        signed = [
            f"{'−' if weight < 0 else '+'} {f'{abs(weight):.3g} × ' * (abs(weight) != 1)}{level}"
            for level, weight in (given if hasattr(given, "items") else {given: 1}).items()
            if weight
        ]
        text = " ".join(signed).removeprefix("+ ")
        sums.append(f"({text})" if len(signed) > 1 and len(weights) > 1 else text)
    return ", ".join(sums) or GRAND_MEAN


def raw(layout: FieldLayout, weights: Any) -> Array:
    products, shape = layout.design.products(weights), layout.design.shape(layout.design.levels)
    require_memory(
        3.0 * math.prod(shape), f"A raw contrast of {shape} levels", "Use fewer factors."
    )
    weights = sum(math.prod(np.ix_(*product.values())) for product in products)
    needed = np.abs(weights) > 1e-12 * np.abs(weights).max()
    cells = tuple(layout.cells[layout.cell].T)
    sums = np.bincount(layout.site, weights[cells] * layout.data.y)
    return np.where(np.bincount(layout.site, needed[cells]) == needed.sum(), sums, np.nan)


def unexplained(data: pd.Series, fitted: pd.Series) -> float:
    if not (data**2).sum():
        raise ValueError("The raw contrast is zero everywhere, or no site has every cell it needs.")
    return float(((data - fitted) ** 2).sum() / (data**2).sum())


def decomposition(predictor: AnovaPredictor, draws: Array, site: Any, level: float) -> pd.DataFrame:
    layout, system = predictor.problem.layout, predictor.data.system
    design, names = layout.design, list(system.names)
    if hasattr(site, "keys") and set(names) <= set(site.keys()):
        site = [site[name] for name in names]
    point = np.atleast_1d(finite_array(site, "site"))
    if point.shape != (len(names),):
        raise ValueError(f"site must be one value of each of {listed(names)}, not {site!r}.")
    place = system.points(pd.DataFrame([point], columns=names))
    distance, position = layout.sites.tree.query(place)
    nearest = layout.site_table.iloc[position]
    found = dict(zip(names, system.coordinates(nearest)[0].tolist(), strict=True))
    if distance[0] > layout.reach:
        warn(
            f"No site is near {point.tolist()}, so this is for the nearest, {found}. Are the "
            f"coordinates in the order {listed(names)}?"
        )

    count, forecaster = len(design.labels), predictor.forecaster(draws)
    mean = predictor.targets(nearest, 1.0, np.zeros(count))
    effects = predictor.targets(nearest.iloc[[0] * count], 0.0, np.eye(count), np.arange(count))
    mixtures = [*forecaster.marginals(mean), *forecaster.marginals(effects)]
    index = [(GRAND_MEAN, "")] + [
        (":".join(margin), ":".join(map(str, levels)))
        for margin in design.margins
        for levels in pd.MultiIndex.from_product([design.levels[factor] for factor in margin])
    ]
    table = pd.DataFrame(
        Report(level, None, None).of_mixtures(mixtures).columns,
        pd.MultiIndex.from_tuples(index, names=["term", "levels"]),
    )
    table.attrs["site"] = found
    return table


def relative_variability(
    predictor: AnovaPredictor, draws: Array, term: str, by: Any, level: float
) -> pd.DataFrame:
    """With two levels, the mean square of the effects is the paper's (Y₁ − Y₂)² / 2."""
    layout, design = predictor.problem.layout, predictor.problem.design
    report, regions = Report(level, None, None), _regions(layout, by)
    margin = design.margin(term)
    effects = predictor.effects(draws)[:, design.rows[margin]]
    freedom = math.prod(size - 1 for size in design.shape(margin))
    forecaster, rng, ratios = predictor.forecaster(draws, exact=False), np.random.default_rng(0), []
    for name, sites in regions.items():
        matrix = predictor.problem.matrix[sites]
        gram = (matrix.T @ matrix).toarray() / len(sites)
        squares = np.vecdot(effects @ gram, effects).sum(axis=1).clip(0) / freedom
        targets = predictor.targets(
            layout.site_table.iloc[sites], 1.0, np.zeros(len(design.labels))
        )
        average = forecaster.averages(targets, [np.arange(len(sites))])
        shape = len(draws), report.repeats(len(draws))
        means = rng.normal(average.mean, np.sqrt(average.variance), shape)
        if means.min() < 0 < means.max():
            warn(f"The mean response over {name!r} may be zero, so R₀ there means little.")
        ratios.append((np.sqrt(squares)[:, None] / np.abs(means)).ravel())
    index = pd.Index(list(regions), name=by if isinstance(by, str) else "region")
    return pd.DataFrame(report.of_values(np.array(ratios)).columns, index)


def _regions(layout: FieldLayout, by: Any) -> dict[Any, Indices]:
    regions: dict[Any, Indices] = {EVERYWHERE: np.arange(len(layout.points))}
    if isinstance(by, list | tuple):
        for name in by:
            inside = layout.site_column(name)
            if not (inside.isin([0, 1, True, False]).all() and inside.any()):
                raise ValueError(f"Column {name!r} must be true or false, and true somewhere.")
            regions[name] = np.flatnonzero(inside.to_numpy(bool))
    elif by is not None:
        codes, names = pd.factorize(layout.site_column(by), sort=True)
        regions.update(zip(map(str, names), positions_by_code(codes), strict=True))
    return regions


def classical_table(layout: FieldLayout) -> pd.DataFrame:
    """Sums of squares are sequential. If they leave no error, the last term serves as that."""
    from scipy.special import fdtrc

    design, in_cells = layout.design, layout.design.indicators(layout.cells)
    complete = np.bincount(layout.site) == len(layout.cells)
    if not complete.any():
        raise ValueError("No site has a response in every cell, so no averages can be compared.")
    averages = np.bincount(layout.cell, layout.data.y * complete[layout.site]) / complete.sum()
    averages -= averages.mean()
    columns, rows, rank, left = np.ones((len(averages), 1)), {}, 1, averages
    for term in design.terms:
        columns = np.hstack([columns, in_cells[:, design.rows[term]]])
        coefs, _, wider, _ = np.linalg.lstsq(columns, averages, rcond=1e-10)
        residuals = averages - columns @ coefs
        if wider == len(averages) and rank > 1:
            break
        if wider > rank:
            rows[":".join(term)] = wider - rank, np.sum((left - residuals) ** 2)
        rank, left = int(wider), residuals
    terms, freedom = list(rows), len(averages) - rank
    rows["Error"] = freedom, left @ left if freedom else 0.0
    rows["Total"] = len(averages) - 1, averages @ averages
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="source"), ["df", "SS"])
    table["MS"] = (table["SS"] / table["df"]).iloc[:-1]
    table["F"] = table["MS"][terms] / table["MS"]["Error"]
    return table.assign(p=fdtrc(table["df"].to_numpy(float), freedom, table["F"]))
