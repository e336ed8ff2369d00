"""Compare the Gibbs schemes on one model, by their exact rates."""

from __future__ import annotations

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmcmc._kernels.gp.gibbs import SCHEMES
from spmcmc.components import priors
from spmcmc.components.areas.car import is_singular
from spmcmc.components.rates import GaussianPosterior, sweeps_needed, verdict
from spmcmc.models.gp.areal.solver import AreaSolver
from spmcmc.models.gp.conditioning import with_jitter
from spmcmc.models.gp.dense import DenseSolver
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import Solver, posterior_mode
from spmcmc.runtime.checks import Array
from spmcmc.runtime.markup import without_math

TOO_SLOW = 100  # sweeps
NOT_GAUSSIAN = (
    "Exact rates need Gaussian data with no censoring. To compare the schemes on other data, "
    "sample with scheme='cp', 'ncp' and 'pcp', and compare the effective sample sizes."
)


@dataclass(frozen=True, repr=False)
class SchemeComparison:
    """The result of `GP.convergence_rates`.

    Attributes
    ----------
    table
        Each Gibbs scheme's `rate`, and the `sweeps` that shrink a starting error 100-fold.
    recommended
        The Gibbs scheme to use.
    advice
        A few sentences that say why.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> model.convergence_rates().table.index.tolist()
    ['cp', 'ncp', 'asis', 'pcp']
    """

    table: pd.DataFrame
    recommended: str
    advice: str

    def __repr__(self) -> str:
        return f"{self.table.to_string(formatters=_FORMATS)}\n{self.advice}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(formatters=_FORMATS)
        return without_math(f"{table}<p>{html.escape(self.advice)}</p>")


_FORMATS = {"rate": "{:.6f}".format, "sweeps": "{:,.0f}".format}


def require_exact(solver: Solver | None, what: str) -> Solver:
    if not isinstance(solver, DenseSolver | AreaSolver):
        raise ValueError(
            f"{what} needs the exact likelihood, since only the collapsed sampler takes "
            "neighbors. Leave one or the other out."
        )
    problem = solver.problem
    if problem.indicators is not None or any(one.time_cov for one in problem.components):
        raise ValueError(
            f"{what} is for processes in space alone. Only the collapsed sampler takes time= or "
            "a random intercept."
        )
    return solver


def require_free_centre(problem: GPProblem) -> None:
    coefs = problem.parameters.named("coef")
    for column, one in {one.column: one for one in problem.components}.items():
        if is_singular(one.cov, problem.points[:, one.coordinates]) and not coefs[column].fixed:
            raise ValueError(
                f"scheme='cp' cannot move {coefs[column].label}: sp.CAR sums to zero, so the "
                "centred effects give their own mean away, and the rate is 1. Use scheme='ncp' or "
                "the default."
            )


def compare_schemes(solver: Solver | None, draws: Array | None = None) -> SchemeComparison:
    """At the median of the draws, or with none at the posterior mode."""
    solver = require_exact(solver, "convergence_rates")
    problem, source = solver.problem, "posterior median"
    if draws is None:
        source, draws = "posterior mode", posterior_mode(problem, solver.marginal())[None, None]
    row = np.median(draws, axis=(0, 1))
    rates = _rates(problem, row)
    sweeps = rates.map(sweeps_needed)
    table = pd.DataFrame({"rate": rates, "sweeps": sweeps}).rename_axis("scheme")

    best, why = str(rates[["cp", "ncp"]].idxmin()), ""
    if sweeps["asis"] <= sweeps[best] / 2:
        best, why = "asis", ", since interweaving the two beats both"
    if sweeps[best] > TOO_SLOW:
        best, why = "pcp", ", since the cheaper ones are all slow"
    advice = f"{verdict(rates['cp'], rates['ncp'])} Of the Gibbs schemes, use {best!r}{why}."
    if any(not p.fixed and p.role != "coefficient" for p in problem.parameters):
        advice += f" These rates hold the variances and ranges at their {source}."
    if unknown := problem.unknown_correlation():
        advice += (
            f" While {'a range' if unknown[0].name == 'range' else unknown[0].label} is unknown, "
        )
        advice += "only the default scheme, 'collapsed', can run."
    return SchemeComparison(table, best, advice)


def _rates(problem: GPProblem, draw: Array) -> pd.Series:
    for row, least in with_jitter(problem, draw):
        posterior = _given_variances(problem, row)
        try:
            rates = {scheme: posterior.rate(scheme, "process") for scheme in SCHEMES}
            break
        except np.linalg.LinAlgError:
            if not least:  # a lack of noise is not the cause
                raise
    return pd.Series(rates)


def _given_variances(problem: GPProblem, row: Array) -> GaussianPosterior:
    variances, noise = row[problem.variances], row[problem.noise]
    precisions = np.zeros(len(problem.coefs))
    by_label = dict(zip((p.label for p in problem.parameters), row, strict=True))
    for j, parameter in enumerate(problem.parameters.named("coef")):
        if isinstance(parameter.prior, priors.Normal):
            precisions[j] = noise / parameter.prior.sd**2
        elif isinstance(parameter.prior, priors.ScaledNormal):
            precisions[j] = noise / (parameter.prior.ratio * by_label[parameter.scaled_by])
        elif parameter.fixed:
            precisions[j] = np.inf
    processes = [
        (component.column, component.cov_at(problem.parameters, row), variance / noise)
        for component, variance in zip(problem.components, variances, strict=True)
    ]
    axes = [component.coordinates for component in problem.components]
    return GaussianPosterior(problem.points, problem.design, processes, precisions, axes=axes)
