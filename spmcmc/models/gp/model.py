"""The `GP` class: its arguments, default priors and choice of sampler."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from spmcmc.components.areas.car import NumberedCAR, find_car, uses_distance, with_areas
from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Ranged,
    as_correlation,
    summands,
    values_of,
    with_range,
)
from spmcmc.components.likelihood import find_family
from spmcmc.components.measurements import Noise
from spmcmc.components.parameters import as_settings
from spmcmc.data.areas.areal_data import ArealData
from spmcmc.data.areas.numbering import read_areas
from spmcmc.data.censoring import sides
from spmcmc.data.formulas.formula import find_term
from spmcmc.data.model_data import ModelData, read_data
from spmcmc.data.slips.coordinates import unlike_scales
from spmcmc.data.tables import as_table
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.base import Model
from spmcmc.models.gp.engine import Engine, count_of
from spmcmc.models.gp.fit import GPFit
from spmcmc.models.gp.gaussian import GaussianEngine
from spmcmc.models.gp.latent.engine import LatentEngine
from spmcmc.models.gp.latent.fit import LatentFit
from spmcmc.models.gp.latent.limits import censor, slips_in_limits, with_flag_column
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.models.gp.pilot import needs_pilot
from spmcmc.models.gp.range_choice import RangeChoice, choose_ranges
from spmcmc.models.gp.schemes import SchemeComparison
from spmcmc.models.gp.structure import components_of, time_correlation
from spmcmc.models.gp.words import in_words, remedies
from spmcmc.models.signatures import model_keywords
from spmcmc.runtime.checks import Array, listed, suggests_keywords

_OPTIONAL = ("time", "time_cov", "weights", "exposure", "trials", "fine_weights", "censored")


class GP(Model[GPFit["GP"]]):
    """A Gaussian-process model of measurements, counts or proportions. Its hidden process is::

        Y(s) = Σₖ {θₖ + βₖ(s)} xₖ(s)

    Each βₖ is zero or an independent Gaussian process. Gaussian data are Y plus noise, which is
    model (1) of Bass and Sahu (2016). For counts and amounts, Y plus an independent fine-scale term
    at each site is the link of their mean.

    Parameters
    ----------
    formula
        The response and the terms, such as ``"log(price) ~ log(sqft)"``. ``(1 | clinic)`` adds a
        random intercept for each clinic, and ``offset(b)`` a term with a coefficient of one.
    data
        A DataFrame, a GeoDataFrame, or the path of a table or GIS file. Rows with no response
        are left out of the fit.
    coords
        The names of one to three coordinate columns. By default, the geometry's points or
        centroids, with `lonlat` set by its reference system.
    priors
        A dict with a prior from `sp.priors`, or a value to fix, for any parameter in the summary,
        such as ``"coef"``, ``"range"`` or ``"noise_variance"``. A nested dict sets single terms.
    lonlat
        Whether `coords` are longitude and latitude in degrees. Distances are then kilometres.
    cov
        The correlation of every process, or a dict of them by term. `sp.Matern()` learns its
        smoothness, ``.anisotropic()`` learns a direction, and ``+`` adds a second scale.
        `sp.CAR` is for areas, and with an adjacency it needs no `coords`.
    varying
        The terms whose coefficients vary.
    neighbors
        None for the exact likelihood, whose time grows as n³. A number, such as 15, takes each row
        given only that many near it (Vecchia 1988), in a time that grows as n.
    time
        A column of dates or numbers. It adds a process in space and time to the lasting one.
    time_cov
        The correlation in time, exponential by default. A range for dates is in days.
        `sp.Independent()` makes the times replicates.
    weights
        A column of known multiples of the noise variance: a larger weight means a noisier row.
        For Gamma and Tweedie data, a column of how many values each row averages.
    family
        ``"gaussian"``, ``"student_t"`` (for outliers), ``"poisson"``, ``"negative_binomial"``,
        ``"binomial"`` (or ``"binary"``), ``"gamma"`` or ``"tweedie"`` (amounts with exact zeros).
    link, exposure, trials, fine_weights
        As for `SRE`.
    censored
        For Gaussian or Student-t data, a column that is true where the response is only an upper
        limit, or that holds ``"left"``, ``"right"`` and ``""``. Or the response's own column, if it
        has cells such as ``<0.1``.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Matern().anisotropic())
    <GP 'log(price) ~ log(sqft)': 211 observations at 211 sites>
    """

    _fit_class = GPFit
    _engine: Engine

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str] | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        lonlat: bool = False,
        cov: Correlation | Mapping[str, Correlation] = Exponential(),  # noqa: B008 (it is frozen)
        varying: str | Sequence[str] = ("Intercept",),
        neighbors: int | None = None,
        time: str | None = None,
        time_cov: Correlation | None = None,
        weights: str | None = None,
        family: str = "gaussian",
        link: str | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        fine_weights: str | None = None,
        censored: str | None = None,
    ):
        found = find_family(family, link, weights=weights, exposure=exposure, trials=trials)
        self.family, self.link = (found.name, found.link) if found else ("gaussian", "identity")
        if fine_weights is not None and (found is None or isinstance(found, Noise)):
            raise ValueError(
                f"family={self.family!r} has noise in place of a fine-scale term. Use weights=."
            )
        if censored is not None and not isinstance(data, ModelData):
            data, censored = with_flag_column(formula, data, censored)
        self.weights, self.exposure, self.trials = weights, exposure, trials
        self.fine_weights, self.censored = fine_weights, censored
        columns = [weights, exposure, trials, fine_weights]
        own: dict[str, Any] = {"columns": columns, "takes_groups": True, "time": time}
        own |= {"coords": coords, "lonlat": lonlat, "most_coords": 3}
        super().__init__(_read(formula, data, cov, varying, neighbors, own))
        self.time, self.time_cov = time, time_correlation(self._data, time_cov)
        self.varying = self._varying_terms(varying)
        if neighbors is not None and not self.varying:
            raise ValueError("neighbors needs a varying term. Name one, or leave neighbors out.")
        given, data = self._correlations(cov), self._data
        if isinstance(data, ArealData):
            given = {term: with_areas(one, data.areas) for term, one in given.items()}
        parts = [part for one in given.values() for part in summands(one)]
        parts = list(filter(uses_distance, parts)) if isinstance(data, ArealData) else parts
        if any(part.vertical_ratio == 1 for part in parts):
            self._data = data = data.with_slips(unlike_scales(self.coords, data.points))
        self._data = data = data.with_slips(slips_in_limits(data, censored))
        components = components_of(data, given, self.time_cov)
        if censored is not None:
            found = censor(found, data, censored, weights)
        count = None if neighbors is None else count_of(neighbors)
        if found is None:
            self._engine = GaussianEngine(data, components, priors, neighbors, weights)
        else:
            problem = LatentProblem(data, found, components, fine_weights, priors, count)
            self._engine, self._fit_class = (
                LatentEngine(problem, neighbors, fine_weights),
                LatentFit,
            )
        engine = self._engine
        self._parameters, self._predictor = engine.parameters, engine.predictor
        self._predictor.predicts_anywhere = not isinstance(data, ArealData)
        self._predictor.limits_column, self._predictor.takes_any_family = censored, True
        self._predictor.for_detail, self._predictor.for_direction = remedies(data, given)
        self.neighbors = engine.neighborhood.count if engine.neighborhood else None
        # A range that `priors` fixes joins its term's cov, unless that cov serves several.
        loaded = [one.column for one in engine.components]
        alone = {one.name: one.cov for one in engine.components if loaded.count(one.column) == 1}
        self.cov = given | {
            t: with_range(given[t], values_of(c).get("range")) for t, c in alone.items()
        }

    @suggests_keywords
    def choose_ranges(
        self,
        ranges: Any,
        validation: Any = 0.25,
        *,
        score: str = "crps",
        inverse: Callable[[Array], Array] | None = None,
        seed: Any = None,
        progress: bool | Callable[[int, int], None] = True,
    ) -> RangeChoice[Self]:
        """Score every combination of fixed ranges on held-out rows, as in Bass and Sahu's Table 1.

        Parameters
        ----------
        ranges
            The candidates for every process, or a dict of candidates by term.
        validation
            A table of further rows, or the share of this model's sites to hold out.
        score
            The one to minimise: ``"crps"``, ``"rmse"``, ``"mae"`` or ``"interval"``.
        inverse
            As in `Fit.predict`, to score on the original scale.
        seed, progress
            As in `sample`, but progress counts fits.
        """
        if self.censored is not None:
            raise ValueError("choose_ranges cannot score limits. Let sample() learn the ranges.")
        if isinstance(self._data, ArealData):
            raise ValueError("choose_ranges does not take sp.CAR. Let sample() learn any ranges.")
        terms = [term for term, cov in self.cov.items() if isinstance(cov, Ranged)]
        if not terms and any(len(summands(cov)) > 1 for cov in self.cov.values()):
            raise ValueError("choose_ranges does not take a sum. Let sample() learn its ranges.")
        return choose_ranges(
            self._predictor,
            terms,
            self._with_ranges,
            ranges,
            validation,
            score,
            inverse,
            seed,
            progress,
        )

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior mode.
        """
        return self._engine.compare_schemes()

    def _varying_terms(self, varying: Any) -> tuple[str, ...]:
        names = [varying] if isinstance(varying, str) else varying
        if not hasattr(names, "__iter__"):
            raise TypeError(f"varying must be a list of terms from {listed(self.terms)}.")
        names = list(names)
        if "Intercept" in names and "Intercept" not in self.terms:
            raise ValueError(
                f"The formula {self.formula!r} has no intercept to vary. Put it back, with "
                "priors={'coef': {'Intercept': 0}} if its mean should be zero, or name other "
                f"terms in varying: {listed(self.terms)}."
            )
        chosen = {find_term(name, self.terms, "varying term") for name in names}
        return tuple(term for term in self.terms if term in chosen)

    def _correlations(self, cov: Any) -> dict[str, Correlation]:
        if not isinstance(cov, Mapping):
            return dict.fromkeys(self.varying, as_correlation(cov, may_learn=True))
        terms = {term: find_term(term, self.varying, "varying term in cov") for term in cov}
        given = {terms[t]: as_correlation(one, f"cov[{t!r}]", True) for t, one in cov.items()}
        return {term: given.get(term, Exponential()) for term in self.varying}

    def _plan(self, chains: int, *, scheme: str = "collapsed") -> tuple[Options, int]:
        """
        scheme
            ``"collapsed"`` integrates out the coefficients and processes, and can sample ranges.
            The Gibbs samplers need fixed ranges: ``"cp"`` (centred), ``"ncp"`` (non-centred),
            ``"asis"`` (the two interwoven) and ``"pcp"`` (partially centred). All have the same
            posterior. Other families and censored data take ``"pcp"``, their default, and on small
            data ``"cp"`` and ``"ncp"``, with or without fixed ranges.
        """
        return self._engine.plan(chains, scheme)

    def _settings(self) -> dict[str, Any]:
        in_cov = [p for p in self._parameters.named("range") if p.fixed and p.term in self.cov]
        priors = as_settings(
            p for p in self._parameters if p.exists and (p not in in_cov or self.time)
        )
        own = {"priors": priors, "lonlat": self.lonlat, "cov": self.cov, "varying": self.varying}
        near = self._engine.neighborhood
        neighbors = (
            near.nearness if near and needs_pilot(self._engine.components) else self.neighbors
        )
        optional = {"neighbors": neighbors} | {name: getattr(self, name) for name in _OPTIONAL}
        if self.family != "gaussian":
            optional |= {"family": self.family, "link": self.link}
        return own | {name: value for name, value in optional.items() if value is not None}

    def _describe(self) -> str:
        text, data = super()._describe(), self._data
        covs = (one.cov for one in self._engine.components)
        if car := next((cov for cov in covs if isinstance(cov, NumberedCAR)), None):
            text += f"; a map of {car.graph.describe()}"
        if data.clock:
            text += f"; {len(np.unique(data.clock.times(data.rows))):,} times"
        for grouping in data.formula.groupings:
            text += f"; {len(grouping.levels):,} groups by {grouping.name}"
        text += f"; {self.neighbors} neighbors" * (self.neighbors is not None)
        if self.family != "gaussian":
            text += f"; {self.family}" + f" with {self.link} link" * (self.link != "identity")
        if self.censored is not None:
            text += f"; {np.count_nonzero(sides(data.rows, self.censored)):,} censored"
        return text

    def _spatial_words(self) -> list[str]:
        return in_words(self._engine.components, self._parameters, self._data, self.neighbors)

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        return self._engine.chains(generators, options)

    def _remedy(self, options: Options) -> str:
        return self._engine.remedy(options)

    def _with_ranges(self, table: ModelData | None, ranges: dict[str, float]) -> Self:
        cov = {t: with_range(c, ranges[t]) if t in ranges else c for t, c in self.cov.items()}
        priors = self._settings()["priors"]
        again = [*ranges, *[f"Intercept:{self.time}"] * ("Intercept" in ranges)]
        priors["range"] = {t: one for t, one in priors.get("range", {}).items() if t not in again}
        return self._rebuilt(table, cov=cov, priors=priors)


def _read(
    formula: str, data: Any, cov: Any, varying: Any, neighbors: Any, keywords: dict[str, Any]
) -> ModelData:
    covs = list(cov.values()) if isinstance(cov, Mapping) else [cov]
    if isinstance(data, ModelData) or (car := find_car(covs)) is None:
        return read_data(formula, data, **keywords)
    if neighbors is not None:
        raise ValueError("sp.CAR does not take neighbors=: its adjacency gives them. Leave it out.")
    count = len(set(varying)) if pd.api.types.is_list_like(varying) else 1
    if not count:
        raise ValueError("sp.CAR needs a varying term. Name one, or leave cov out.")
    has_distances = any(uses_distance(as_correlation(one, may_learn=True)) for one in covs)
    has_distances |= isinstance(cov, Mapping) and len(cov) < count  # the rest get the default
    table, areas = read_areas(as_table(data, "data"), car.adjacency, car.by)
    kind = functools.partial(ArealData, areas=areas, has_distances=has_distances)
    return read_data(formula, table, needs_coords=has_distances, kind=kind, **keywords)
