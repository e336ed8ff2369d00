"""The `GP` class: its arguments, default priors and choice of sampler."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from spmcmc._kernels.gp.gibbs import SCHEMES as GIBBS_SCHEMES
from spmcmc.components import priors as distributions
from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Ranged,
    as_correlation,
    samples_range,
    with_range,
)
from spmcmc.components.parameters import (
    Parameter,
    as_settings,
    coefficients,
    default_range,
    with_priors,
)
from spmcmc.data.formulas.formula import find_term
from spmcmc.data.model_data import read_data
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.inference.metropolis import default_warmup
from spmcmc.models.base import Model
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.dense import DenseSolver, EigenSolver
from spmcmc.models.gp.fit import GPFit
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.range_choice import RangeChoice, choose_ranges
from spmcmc.models.gp.response import GaussianResponse
from spmcmc.models.gp.schemes import SchemeComparison, compare_schemes, require_exact
from spmcmc.models.gp.solver import Solver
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
        The response and the terms, such as ``"log(price) ~ log(sqft)"``.
    data
        A DataFrame, or the path of a table. Rows with no response are left out of the fit.
    coords
        The names of one to three coordinate columns.
    priors
        A dict with a prior from `sp.priors`, or a value to fix, for any of ``"coef"``,
        ``"variance"``, ``"range"`` and ``"noise_variance"``. A nested dict sets single terms.
    lonlat
        Whether `coords` are longitude and latitude in degrees. Distances are then kilometres.
    cov
        The correlation of every process, or a dict of them by term.
    varying
        The terms whose coefficients vary.
    neighbors
        None for the exact likelihood, whose time grows as n³. A number, such as 15, takes each row
        given only that many near it (Vecchia 1988), in a time that grows as n.
    """

    _fit_class = GPFit
    _predictor: GaussianResponse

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
    ):
        self.neighbors = None if neighbors is None else whole_number(neighbors, "neighbors")
        super().__init__(read_data(formula, data, coords, lonlat, most_coords=3))
        self._refuse_oversized()
        self.varying = self._varying_terms(varying)
        given = self._correlations(cov)
        self._parameters = with_priors(self._default_parameters(given), priors)
        fixed = {
            p.term: p.prior for p in self._parameters.named("range") if isinstance(p.prior, float)
        }
        self.cov = {term: with_range(cov, fixed.get(term)) for term, cov in given.items()}
        everywhere = range(self._data.points.shape[1])
        components = [
            Component(t, self.terms.index(t), everywhere, self.cov[t]) for t in self.varying
        ]
        data = self._data
        problem = GPProblem(data.design, data.y, data.points, components, self._parameters)
        self._predictor = GaussianResponse(data, _solver(problem, self.neighbors))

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
        return choose_ranges(
            self._data, terms, self._with_ranges, ranges, validation, score, inverse, seed, progress
        )

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior mode.
        """
        return compare_schemes(self._predictor.solver)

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
            return dict.fromkeys(self.varying, as_correlation(cov))
        given = {
            find_term(term, self.varying, "varying term in cov"): as_correlation(
                one, f"cov[{term!r}]"
            )
            for term, one in cov.items()
        }
        return {term: given.get(term, Exponential()) for term in self.varying}

    def _default_parameters(self, cov: Mapping[str, Correlation]) -> list[Parameter]:
        estimates, sd = self._data.least_squares()
        scales, p, points = self._data.coef_scales(sd), len(self.varying), self._data.points
        scale_of = dict(zip(self.terms, scales, strict=True))
        scaled_by = [
            f"variance[{t}]" if t in self.varying else "noise_variance" for t in self.terms
        ]

        def variance(name: str, scale: float, term: str | None = None) -> Parameter:
            prior = distributions.HalfStudentT(scale=scale)
            dim = None if term is None else "varying"
            return Parameter(name, "variance", prior, scale**2 / (p + 1), dim=dim, term=term)

        return [
            *coefficients(self.terms, estimates, 3 * scales, scaled_by),
            *(variance("variance", scale_of[term], term) for term in self.varying),
            *(default_range(cov[term], points, "varying", term) for term in self.varying),
            variance("noise_variance", sd),
        ]

    def _plan(self, chains: int, *, scheme: str = "collapsed") -> tuple[Options, int]:
        """
        scheme
            ``"collapsed"`` integrates out the coefficients and processes, and can sample ranges.
            The Gibbs samplers need fixed ranges: ``"cp"`` (centred), ``"ncp"`` (non-centred),
            ``"asis"`` (the two interwoven) and ``"pcp"`` (partially centred). All have the same
            posterior.
        """
        self._check_scheme(scheme, chains)
        unknown = sum(not p.fixed and p.role != "coefficient" for p in self._parameters)
        if unknown and self._factorises(scheme) and self.n_observed > SLOW_ABOVE:
            warn(
                f"Every sweep of this exact GP factorises a matrix of {self.n_observed:,} rows, so "
                f"sampling may take hours. {_SMALLER}"
            )
        is_cheap = isinstance(self._predictor.solver, EigenSolver) or self.n_observed <= 60
        warmup = default_warmup(unknown, is_cheap) if scheme == "collapsed" else GIBBS_WARMUP
        return {"scheme": scheme}, warmup

    def _check_scheme(self, scheme: str, chains: int) -> None:
        if one_of(scheme, SCHEMES, "scheme") != "collapsed":
            require_exact(self._predictor.solver, f"scheme={scheme!r}")
        if self.neighbors is not None:
            return self._require_room_for_neighbors(self.neighbors, chains * (len(self.terms) + 1))
        unknown = [term for term, cov in self.cov.items() if samples_range(cov)]
        if scheme != "collapsed" and unknown:
            raise ValueError(
                f"scheme={scheme!r} needs fixed ranges, but the range of {listed(unknown)} is "
                "unknown. Give one, as in cov=sp.Exponential(range=...), find one with "
                "model.choose_ranges(...), or use scheme='collapsed'."
            )
        p = len(self.varying)
        factors = chains * self._factorises(scheme)
        shared = p / 2 if scheme == "collapsed" and factors else (p + 4 if p else 0)
        require_memory(
            (factors + shared) * self.n_observed**2,
            f"Sampling {chains} chains of an exact GP on {self.n_observed:,} observations",
            f"Use fewer chains. Otherwise: {_SMALLER}" if factors > 1 else _SMALLER,
        )

    def _factorises(self, scheme: str) -> bool:
        return self._predictor.solver.factorises and scheme in ("collapsed", "pcp")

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

    def _refuse_oversized(self) -> None:
        if self.neighbors is not None:
            return self._require_room_for_neighbors(self.neighbors, 0)
        work = f"An exact GP on {self.n_observed:,} observations"
        require_memory(1.5 * self.n_observed**2, work, _SMALLER)

    def _settings(self) -> dict[str, Any]:
        known_elsewhere = [p for p in self._parameters if p.name == "range" and p.fixed]
        priors = as_settings(p for p in self._parameters if p not in known_elsewhere)
        own = {"priors": priors, "lonlat": self.lonlat, "cov": self.cov, "varying": self.varying}
        return own if self.neighbors is None else {**own, "neighbors": self.neighbors}

    def _describe(self) -> str:
        given = "" if self.neighbors is None else f"; {self.neighbors} neighbors"
        return super()._describe() + given

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        self._check_scheme(options["scheme"], len(generators))
        return self._predictor.chains(generators, options["scheme"])

    def _remedy(self, options: Options) -> str:
        if options["scheme"] != "collapsed":
            return "Or use the default scheme='collapsed', which usually mixes best."
        return "Or give it a more informative prior, or let fewer coefficients vary."

    def _with_ranges(self, table: pd.DataFrame | None, ranges: dict[str, float]) -> Self:
        cov = {t: with_range(c, ranges[t]) if t in ranges else c for t, c in self.cov.items()}
        priors = self._settings()["priors"]
        priors["range"] = {t: one for t, one in priors.get("range", {}).items() if t not in ranges}
        return self._rebuilt(table, cov=cov, priors=priors)


def _solver(problem: GPProblem, neighbors: int | None) -> Solver:
    components = problem.components
    if neighbors is None:
        is_diagonal = len(components) <= 1 and not any(samples_range(c.cov) for c in components)
        return EigenSolver(problem) if is_diagonal else DenseSolver(problem)
    if not components:
        raise ValueError("neighbors needs a varying term. Name one, or leave neighbors out.")
    return NeighborSolver(problem, neighbors)
