"""The `GP` class: its arguments, default priors and choice of sampler."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc import priors as distributions
from spmcmc._kernels.gp_gibbs import SCHEMES as GIBBS_SCHEMES
from spmcmc.correlation import Correlation, Exponential, Ranged, as_correlation
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.checks import Array, listed, one_of, suggests_keywords, whole_number
from spmcmc.inputs.formula import find_term
from spmcmc.inputs.resources import require_memory
from spmcmc.models.base import Chain, Mixture, Model, Regions, model_keywords
from spmcmc.models.forecasting import Targets
from spmcmc.models.gp import kriging, likelihood, vecchia, vecchia_kriging
from spmcmc.models.gp.fit import GPFit
from spmcmc.models.gp.gibbs import gibbs_chains
from spmcmc.models.gp.problem import Problem, Process
from spmcmc.models.gp.schemes import SchemeComparison, compare_schemes, typical_values
from spmcmc.models.metropolis import MetropolisChain, default_warmup
from spmcmc.models.parameters import (
    Parameter,
    as_settings,
    coefficients,
    default_range,
    with_priors,
)
from spmcmc.sampling import Run, sample

if TYPE_CHECKING:
    import pandas as pd

    from spmcmc.models.gp.range_choice import RangeChoice

SCHEMES = ("collapsed", *GIBBS_SCHEMES)
GIBBS_WARMUP = 1000
MOST_NEIGHBORS = 300
SLOW_ABOVE = 5000  # rows, at which one factorisation takes about a second
_SMALLER = "Pass neighbors=15 for the nearest-neighbour likelihood, or use sp.SRE."


class GP(Model):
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

    _most_coords = 3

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
        super().__init__(formula, data, coords, lonlat)
        self.varying = self._varying_terms(varying)
        given = self._correlations(cov)
        self._parameters = with_priors(self._default_parameters(given), priors)
        ranges = [p for p in self._parameters if p.name == "range"]
        fixed_ranges = {p.term: p.prior for p in ranges if isinstance(p.prior, float)}
        self.cov = {
            term: cov._with_range(fixed_ranges.get(term)) if isinstance(cov, Ranged) else cov
            for term, cov in given.items()
        }
        processes = [Process(term, self.terms.index(term), self.cov[term]) for term in self.varying]
        self._problem = Problem(self._design, self._y, self._points, processes, self._parameters)
        # Each pair of modules has the same functions, for its own kind of problem.
        self._kriging: Any = kriging
        self._likelihood: Any = likelihood
        if self.neighbors is not None:
            if not processes:
                raise ValueError(
                    "neighbors needs a varying term. Name one, or leave neighbors out."
                )
            self._problem = vecchia.NeighborProblem.of(self._problem, self.neighbors)
            self._kriging, self._likelihood = vecchia_kriging, vecchia

    @model_keywords
    def sample(
        self,
        draws: int = 1000,
        *,
        warmup: int | None = None,
        chains: int = 4,
        thin: int = 1,
        seed: Any = None,
        init: Any = None,
        progress: bool | Callable[[int, int], None] = True,
        scheme: str = "collapsed",
        threads: int | None = None,
    ) -> GPFit:
        """Draw from the posterior. Interrupting it returns the draws made so far.

        Parameters
        ----------
        draws
            How many to keep from each chain.
        warmup
            How many sweeps to discard first. By default, enough for the model and scheme.
        chains
            How many independent chains to run.
        thin
            Keep one sweep in this many.
        seed
            A whole number, or a NumPy Generator. It fixes the draws whatever `threads` is.
        init
            Starting values by parameter name, or a list of such dicts, one for each chain.
            Anything not named starts at a dispersed value.
        progress
            Whether to show a bar, or a function to call with (sweeps done, sweeps in all).
        scheme
            ``"collapsed"`` integrates out the coefficients and processes, and can sample ranges.
            The Gibbs samplers need fixed ranges: ``"cp"`` (centred), ``"ncp"`` (non-centred),
            ``"asis"`` (the two interwoven) and ``"pcp"`` (partially centred). All have the same
            posterior.
        threads
            How many chains run at once. By default, one for each processor.
        """
        self._check_scheme(scheme, whole_number(chains, "chains"))
        unknown = sum(not p.fixed and p.role != "coefficient" for p in self._parameters)
        if unknown and self._factorises(scheme) and self.n_observed > SLOW_ABOVE:
            warn(
                f"Every sweep of this exact GP factorises a matrix of {self.n_observed:,} rows, so "
                f"sampling may take hours. {_SMALLER}"
            )
        if warmup is None:
            is_cheap = self._problem.is_diagonal or self.n_observed <= 60
            warmup = default_warmup(unknown, is_cheap) if scheme == "collapsed" else GIBBS_WARMUP
        options = {"scheme": scheme}
        run = sample(self, options, draws, warmup, chains, thin, seed, init, progress, threads)
        return self._fit(run)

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
    ) -> RangeChoice:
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
        from spmcmc.models.gp.range_choice import choose_ranges

        return choose_ranges(self, ranges, validation, score, inverse, seed, progress)

    def convergence_rates(self) -> SchemeComparison:
        """Each Gibbs scheme's exact rate, the sweeps it needs, and which to use.

        Unknown variances and ranges are held at their posterior mode.
        """
        self._require_exact("convergence_rates")
        return compare_schemes(self._problem, typical_values(self._problem), "posterior mode")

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
        estimates, sd = self._least_squares()
        scales, q, p = self._coef_scales(sd), len(self.terms), len(self.varying)
        scale_of = dict(zip(self.terms, scales, strict=True))
        scaled_by = [
            q + self.varying.index(t) if t in self.varying else q + 2 * p for t in self.terms
        ]

        def variance(name: str, scale: float, term: str | None = None) -> Parameter:
            prior = distributions.HalfStudentT(scale=scale)
            dim = None if term is None else "varying"
            return Parameter(name, "variance", prior, scale**2 / (p + 1), dim=dim, term=term)

        return [
            *coefficients(self.terms, estimates, 3 * scales, scaled_by),
            *(variance("variance", scale_of[term], term) for term in self.varying),
            *(default_range(cov[term], self._points, "varying", term) for term in self.varying),
            variance("noise_variance", sd),
        ]

    def _check_scheme(self, scheme: str, chains: int) -> None:
        if one_of(scheme, SCHEMES, "scheme") != "collapsed":
            self._require_exact(f"scheme={scheme!r}")
        if self.neighbors is not None:
            return self._require_room_for_neighbors(self.neighbors, chains * (len(self.terms) + 1))
        unknown = [process.term for process in self._problem.processes if process.samples_range]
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
        """Whether each chain factorises an n × n matrix as it goes."""
        is_dense = self.neighbors is None and not self._problem.is_diagonal
        return is_dense and scheme in ("collapsed", "pcp")

    def _require_exact(self, what: str) -> None:
        if self.neighbors is not None:
            raise ValueError(
                f"{what} needs the exact likelihood, since only the collapsed sampler takes "
                "neighbors. Leave one or the other out."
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

    def _describe_data(self) -> str:
        given = "" if self.neighbors is None else f"; {self.neighbors} neighbors"
        return super()._describe_data() + given

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        problem = self._problem
        self._check_scheme(options["scheme"], len(generators))
        if options["scheme"] != "collapsed":
            return [*gibbs_chains(problem, options["scheme"], generators)]
        return [
            MetropolisChain(problem.marginal(), rng, problem.not_factorised) for rng in generators
        ]

    def _fit(self, run: Run) -> GPFit:
        return GPFit(self, run)

    def _remedy(self, **options: Any) -> str:
        if options["scheme"] != "collapsed":
            return "Or use the default scheme='collapsed', which usually mixes best."
        return "Or give it a more informative prior, or let fewer coefficients vary."

    def _targets(self, table: pd.DataFrame) -> Targets:
        return Targets(self._system.points(table), self._formula.design(table))

    def _surface_targets(self, table: pd.DataFrame, term: str) -> Targets:
        """A coefficient is the mean response to a covariate of one, with all the others zero."""
        indicator = np.eye(len(self.terms))[self.terms.index(term)]
        design = np.broadcast_to(indicator, (len(table), len(indicator)))
        return Targets(self._system.points(table), design)

    def _predictive(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        targets = self._targets(table)
        return self._kriging.marginals(self._problem, draws, targets, kind == "response")

    def _surface(self, draws: Array, table: pd.DataFrame, term: str) -> Iterator[Mixture]:
        targets = self._surface_targets(table, term)
        return self._kriging.marginals(self._problem, draws, targets, False)

    def _predictive_averages(
        self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        targets = self._targets(table)
        yield self._kriging.averages(self._problem, draws, targets, kind == "response", regions)

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        targets, noise = self._targets(table), kind == "response"
        return self._kriging.simulate(self._problem, draws, targets, noise, rng, regions)

    def _deviance(self, draws: Array) -> Array:
        return self._likelihood.deviance(self._problem, draws)

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        return self._likelihood.leave_one_out(self._problem, draws)
