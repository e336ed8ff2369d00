"""The `GP` class: its arguments, default priors and choice of sampler."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from spmcmc._kernels.gp.gibbs import SCHEMES as GIBBS_SCHEMES
from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Ranged,
    as_correlation,
    summands,
    values_of,
    with_range,
)
from spmcmc.components.parameters import (
    as_settings,
)
from spmcmc.data.formulas.formula import find_term
from spmcmc.data.model_data import read_data
from spmcmc.data.slips.coordinates import unlike_scales
from spmcmc.data.tables import positive_column
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.inference.metropolis import Tuning
from spmcmc.models.base import Model
from spmcmc.models.gp.dense import DenseSolver, EigenSolver
from spmcmc.models.gp.filtering import FilterSolver, suits_filter
from spmcmc.models.gp.fit import GPFit
from spmcmc.models.gp.graph import Nearness
from spmcmc.models.gp.groups import GroupedRows, effect_slots
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.models.gp.pilot import PILOT_NEIGHBORS, near_mode, needs_pilot, pilot
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.range_choice import RangeChoice, choose_ranges
from spmcmc.models.gp.response import GaussianResponse
from spmcmc.models.gp.schemes import SchemeComparison, compare_schemes, require_exact
from spmcmc.models.gp.solver import Solver
from spmcmc.models.gp.structure import components_of, parameters_of, time_correlation
from spmcmc.models.gp.tuning import tuning_of
from spmcmc.models.signatures import model_keywords
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, listed, one_of, suggests_keywords, whole_number
from spmcmc.runtime.memory import require_memory

SCHEMES = ("collapsed", *GIBBS_SCHEMES)
GIBBS_WARMUP = 1000
MOST_NEIGHBORS = 300
SLOW_ABOVE = 5000  # rows, at which one factorisation takes about a second
_SMALLER = "Pass neighbors=15 for the nearest-neighbour likelihood, or use sp.SRE."


class GP(Model[GPFit["GP"]]):
    """Regression whose coefficients may vary over space: model (1) of Bass and Sahu (2016)::

        y(s) = Σₖ {θₖ + βₖ(s)} xₖ(s) + ε(s)

    Each βₖ is zero or an independent Gaussian process, and ε is independent noise.

    Parameters
    ----------
    formula
        The response and the terms, such as ``"log(price) ~ log(sqft)"``. ``(1 | clinic)`` adds a
        random intercept for each clinic, and ``offset(b)`` a term with a coefficient of one.
    data
        A DataFrame, or the path of a table. Rows with no response are left out of the fit.
    coords
        The names of one to three coordinate columns.
    priors
        A dict with a prior from `sp.priors`, or a value to fix, for any parameter in the summary,
        such as ``"coef"``, ``"range"`` or ``"noise_variance"``. A nested dict sets single terms.
    lonlat
        Whether `coords` are longitude and latitude in degrees. Distances are then kilometres.
    cov
        The correlation of every process, or a dict of them by term. `sp.Matern()` learns its
        smoothness, ``.anisotropic()`` learns a direction, and ``+`` adds a second scale.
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

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Matern().anisotropic())
    <GP 'log(price) ~ log(sqft)': 211 observations at 211 sites>
    """

    _fit_class = GPFit
    _predictor: GaussianResponse
    _nearness: Nearness | None

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str],
        *,
        priors: Mapping[str, Any] | None = None,
        lonlat: bool = False,
        cov: Correlation | Mapping[str, Correlation] = Exponential(),  # noqa: B008 (it is frozen)
        varying: str | Sequence[str] = ("Intercept",),
        neighbors: int | None = None,
        time: str | None = None,
        time_cov: Correlation | None = None,
        weights: str | None = None,
    ):
        self._nearness = neighbors if isinstance(neighbors, Nearness) else None  # of a saved fit
        neighbors = self._nearness.neighbors if self._nearness else neighbors
        self.neighbors = None if neighbors is None else whole_number(neighbors, "neighbors")
        own: dict[str, Any] = {"columns": [weights], "takes_groups": True, "time": time}
        super().__init__(read_data(formula, data, coords, lonlat, most_coords=3, **own))
        self.time, self.time_cov = time, time_correlation(self._data, time_cov)
        self.varying, self.weights = self._varying_terms(varying), weights
        given = self._correlations(cov)
        self._problem = problem = self._set_problem(given, priors)
        self._parameters, self._exact = problem.parameters, None
        if self.neighbors is None:
            self._exact = exact_solver(problem, self.n_sites)
        elif not problem.components:
            raise ValueError("neighbors needs a varying term. Name one, or leave neighbors out.")
        self._require_room(chains=0)
        # A range that `priors` fixes joins its term's cov, unless that cov serves several.
        columns = [one.column for one in problem.components]
        alone = {one.name: one.cov for one in problem.components if columns.count(one.column) == 1}
        self.cov = given | {
            t: with_range(given[t], values_of(c).get("range")) for t, c in alone.items()
        }
        self._predictor = GaussianResponse(self._data, problem, self._solver, weights)

    def _set_problem(self, cov: Mapping[str, Correlation], priors: Any) -> GPProblem:
        data, rows = self._data, self._data.rows
        if any(part.vertical_ratio == 1 for one in cov.values() for part in summands(one)):
            self._data = data = data.with_slips(unlike_scales(self.coords, data.points))
        weights, points = positive_column(rows, self.weights, "weights"), data.locate(rows)
        components = components_of(data, cov, self.time_cov)
        components, parameters = parameters_of(data, points, weights, components, priors)
        scales, groups = weights[:, None] ** -0.5, None
        if data.formula.groupings:
            groups = GroupedRows(data, parameters, rows).seen.multiply(scales).tocsr()
        arrays = data.design * scales, data.y * scales[:, 0], points
        return GPProblem(*arrays, components, parameters, groups, effect_slots(data, parameters))

    def _solver(self) -> Solver:
        return self._exact or NeighborSolver(self._problem, self._near())

    def _near(self) -> Nearness:
        self._nearness = self._nearness or pilot(self._problem, self.neighbors or 1)
        return self._nearness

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
        terms = [term for term, cov in self.cov.items() if isinstance(cov, Ranged)]
        if not terms and any(len(summands(cov)) > 1 for cov in self.cov.values()):
            raise ValueError("choose_ranges does not take a sum. Let sample() learn its ranges.")
        return choose_ranges(
            self._data, terms, self._with_ranges, ranges, validation, score, inverse, seed, progress
        )

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior mode.
        """
        return compare_schemes(self._exact)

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
            posterior.
        """
        self._check_scheme(scheme, chains)
        if self._problem.dimension and self._cost(scheme) > SLOW_ABOVE**3 / 3:
            warn(
                f"Every sweep of this exact GP factorises a matrix of {self.n_observed:,} rows, so "
                f"sampling may take hours. {_SMALLER}"
            )
        return {"scheme": scheme}, self._tuning().warmup if scheme == "collapsed" else GIBBS_WARMUP

    def _tuning(self) -> Tuning:
        return tuning_of(self._problem, self._exact, self._near_mode)

    def _check_scheme(self, scheme: str, chains: int) -> None:
        if one_of(scheme, SCHEMES, "scheme") != "collapsed":
            require_exact(self._exact, f"scheme={scheme!r}")
            unknown = self._problem.unknown_correlation()
            if ranges := [p.term for p in unknown if p.name == "range"]:
                raise ValueError(
                    f"scheme={scheme!r} needs fixed ranges, but the range of {listed(ranges)} is "
                    "unknown. Give one, as in cov=sp.Exponential(range=...), find one with "
                    "model.choose_ranges(...), or use scheme='collapsed'."
                )
            if unknown:
                raise ValueError(
                    f"scheme={scheme!r} needs a fixed correlation, but {unknown[0].label} is "
                    "unknown. Give it a value, or use scheme='collapsed'."
                )
        self._require_room(chains, scheme)

    def _cost(self, scheme: str) -> float:
        return self._exact.cost() if self._exact and scheme in ("collapsed", "pcp") else 0.0

    def _require_room(self, chains: int, scheme: str = "collapsed") -> None:
        """With no chains, for the least that any use of the model needs."""
        n, p, levels = self.n_observed, len(self._problem.components), len(self._problem.effects)
        if levels:
            size = (chains + 1) * levels * (3.0 * levels + n * (self._exact is not None))
            require_memory(size, f"A GP with {levels:,} groups", "Use fewer groups or chains.")
        if self._exact is None:
            self._require_room_for_neighbors(self.neighbors or 1, chains * (len(self.terms) + 1))
        elif isinstance(self._exact, FilterSolver):
            work = f"An exact GP on {n:,} observations at {self.n_sites:,} sites"
            require_memory(max(chains, 1) * self._exact.size(), work, _SMALLER)
        elif not chains:
            require_memory(1.5 * n**2, f"An exact GP on {n:,} observations", _SMALLER)
        else:
            factors = chains * bool(self._cost(scheme))
            shared = p / 2 if scheme == "collapsed" and factors else (p + 4 if p else 0)
            require_memory(
                (factors + shared) * n**2,
                f"Sampling {chains} chains of an exact GP on {n:,} observations",
                f"Use fewer chains. Otherwise: {_SMALLER}" if factors > 1 else _SMALLER,
            )

    def _require_room_for_neighbors(self, neighbors: int, columns: int) -> None:
        if min(neighbors, self.n_observed - 1) > MOST_NEIGHBORS:
            raise ValueError(
                f"neighbors may be at most {MOST_NEIGHBORS}, not {neighbors:,}. Time grows as its "
                "cube, and from 10 to 30 is usually enough."
            )
        require_memory(
            self.n_observed * (2.0 * min(neighbors, self.n_observed) + 30 + columns),
            f"A GP with {neighbors} neighbors on {self.n_observed:,} observations",
            "Use fewer neighbors or chains, or sp.SRE.",
        )

    def _settings(self) -> dict[str, Any]:
        in_cov = [p for p in self._parameters.named("range") if p.fixed and p.term in self.cov]
        priors = as_settings(
            p for p in self._parameters if p.exists and (p not in in_cov or self.time)
        )
        own = {"priors": priors, "lonlat": self.lonlat, "cov": self.cov, "varying": self.varying}
        is_learnt = self.neighbors is not None and needs_pilot(self._problem)
        optional = {"neighbors": self._near() if is_learnt else self.neighbors}
        optional |= {name: getattr(self, name) for name in ("time", "time_cov", "weights")}
        return own | {name: value for name, value in optional.items() if value is not None}

    def _describe(self) -> str:
        text = super()._describe()
        if self.time is not None:
            text += f"; {len(np.unique(self._problem.points[:, -1])):,} times"
        for grouping in self._data.formula.groupings:
            text += f"; {len(grouping.levels):,} groups by {grouping.name}"
        return text + f"; {self.neighbors} neighbors" * (self.neighbors is not None)

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        self._check_scheme(options["scheme"], len(generators))
        return self._predictor.chains(generators, options["scheme"], self._tuning())

    def _near_mode(self) -> Array:
        nearness = pilot(self._problem, PILOT_NEIGHBORS) if self._exact else self._near()
        return near_mode(self._problem, nearness)

    def _remedy(self, options: Options) -> str:
        if options["scheme"] != "collapsed":
            return "Or use the default scheme='collapsed', which usually mixes best."
        return "Or give it a more informative prior, or let fewer coefficients vary."

    def _with_ranges(self, table: pd.DataFrame | None, ranges: dict[str, float]) -> Self:
        cov = {t: with_range(c, ranges[t]) if t in ranges else c for t, c in self.cov.items()}
        priors = self._settings()["priors"]
        again = [*ranges, *[f"Intercept:{self.time}"] * ("Intercept" in ranges)]
        priors["range"] = {t: one for t, one in priors.get("range", {}).items() if t not in again}
        return self._rebuilt(table, cov=cov, priors=priors)


def exact_solver(problem: GPProblem, sites: int) -> DenseSolver:
    if len(problem.components) <= 1 and not problem.unknown_correlation():
        return EigenSolver(problem)
    return FilterSolver(problem) if suits_filter(problem, sites) else DenseSolver(problem)
