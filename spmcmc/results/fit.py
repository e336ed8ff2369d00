"""The result of sampling, the same for every model."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from spmcmc.data.sites import Places
from spmcmc.data.slips.labels import look_alike_levels
from spmcmc.data.slips.search import caution
from spmcmc.data.tables import column, positions_by_code, require_complete
from spmcmc.data.times import Timing
from spmcmc.inference import diagnostics, sampling
from spmcmc.inference.chain import Run, Sampler
from spmcmc.inference.labelled import as_dataset
from spmcmc.results import scores
from spmcmc.results.export import as_inference_data
from spmcmc.results.linked import warn_of_far_means
from spmcmc.results.new_rows import predictable
from spmcmc.results.prediction import Prediction, Report, at_sites, with_gaps
from spmcmc.results.predictor import KINDS, PARTS, Predictor
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.blas import SerialMethods, serial_blas
from spmcmc.runtime.checks import (
    Array,
    Indices,
    Mask,
    flag,
    fraction,
    number,
    one_of,
    seed_sequence,
    suggests_keywords,
    whole_number,
)
from spmcmc.runtime.markup import without_math
from spmcmc.runtime.memory import require_memory
from spmcmc.runtime.progress import Progress
from spmcmc.storage.fits import read_fit, write_fit
from spmcmc.storage.registry import Recipe

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PREDICTION_DRAWS = 200
CRITERION_DRAWS = 2000
SIMULATED_AT_ONCE = 20_000_000  # values
M = TypeVar("M")
F = TypeVar("F", bound="Fit[Any]")
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Parts:
    """All that a fit has of its model."""

    sampler: Sampler
    predictor: Predictor
    recipe: Callable[[], Recipe]
    fit_of: Callable[[Run], Fit[Any]]
    description: Sequence[str]


class Fit(SerialMethods, Generic[M]):
    """Posterior draws and what follows from them. `model.sample` and `sp.load` make one.

    Where a method takes `parameters`, they are names such as ``"coef"`` or labels such as
    ``"coef[Intercept]"``. The default is every parameter that is not fixed. Where it takes
    `figure`, it draws on that matplotlib figure in place of a new one.

    Attributes
    ----------
    model
        The model that was sampled.
    """

    def __init__(self, model: M, parts: Parts, run: Run):
        self.model, self._parts, self._run = model, parts, run
        self._predictor, self._parameters = parts.predictor, parts.sampler.parameters
        self._data, self._draws = parts.predictor.data, self._parameters.unwrapped(run.draws)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain` and `draw`. A fixed parameter appears as a constant."""
        return as_dataset(self._draws.copy(), self._parameters)

    @suggests_keywords
    def summary(self, parameters: Names = None, *, level: float = 0.95) -> pd.DataFrame:
        """A table with a row for each parameter, and its convergence diagnostics.

        The columns are `mean`, `sd`, `lower` and `upper` (an equal-tailed interval of probability
        `level`), `ess_bulk`, `ess_tail` and `r_hat`.
        """
        draws, labels = self._selected(parameters)
        pooled = draws.reshape(draws.shape[0] * draws.shape[1], -1)
        tail = (1 - fraction(level, "level")) / 2
        columns = {
            "mean": pooled.mean(axis=0),
            "sd": pooled.std(axis=0, ddof=int(len(pooled) > 1)),
            "lower": np.quantile(pooled, tail, axis=0),
            "upper": np.quantile(pooled, 1 - tail, axis=0),
            "ess_bulk": diagnostics.ess(draws),
            "ess_tail": diagnostics.ess(draws, "tail"),
            "r_hat": diagnostics.r_hat(draws),
        }
        return pd.DataFrame(columns, index=labels)

    @suggests_keywords
    def extend(self, draws: int, *, progress: Progress = True, threads: int | None = None) -> Self:
        """A new fit with `draws` more in each chain, just as if they had been drawn at first.

        `progress` and `threads` are as in `GP.sample`.
        """
        run = sampling.extend(self._parts.sampler, self._run, draws, progress, threads)
        return with_warnings(type(self)(self.model, self._parts, run))

    @suggests_keywords
    def predict(
        self,
        new: Any = None,
        *,
        kind: str = "response",
        level: float = 0.95,
        inverse: Callable[[Array], Array] | None = None,
        exceeds: float | None = None,
        by: str | None = None,
        draws: int = PREDICTION_DRAWS,
    ) -> Prediction:
        """The posterior predictive distribution at each row of a table.

        Parameters
        ----------
        new
            A DataFrame or path. By default, the model's data, with any rows that lack a response.
            Those of them that lack something else that they need get NaN.
        kind
            ``"response"`` (a new observation), ``"mean"`` (its expected value) or ``"latent"``
            (the link scale).
        level
            The probability within each interval.
        inverse
            A function, such as ``np.exp``, that takes values back to the original scale.
        exceeds
            Adds a column with the probability of a value above this, after any `inverse`.
        by
            A column that names regions. The result is for the average over each one's rows.
        draws
            How many evenly spaced posterior draws to mix over. Time is in proportion.
        """
        one_of(kind, KINDS, "kind")
        report = Report(level, inverse, exceeds)
        table, known = self._rows(new, kind, by=by)
        chosen, title = self._thinned(draws), self._data.formula.response_name
        title = title if kind == "response" else f"{kind} {title}"
        title = title if inverse is None else f"{title}, back-transformed"
        if by is None:
            summary = report.of_mixtures(self._predictor.marginals(chosen, table[known], kind))
            if kind != "latent":
                warn_of_far_means(self._predictor, table[known].index, summary, report)
            return at_sites(self._data, table, known, summary, title)

        caution(look_alike_levels(require_complete(column(table, by)[known])))
        codes, labels = pd.factorize(column(table, by), sort=True)
        present, codes = np.unique(codes[known], return_inverse=True)
        table, regions = table[known], positions_by_code(codes)
        if inverse is None and self._predictor.has_normal_averages:
            summary = report.of_mixtures([self._predictor.averages(chosen, table, kind, regions)])
        else:  # the average of the inverse is not the inverse of the average
            repeats, rng, averages = report.repeats(len(chosen)), np.random.default_rng(0), []
            batches = min(1 + len(chosen) * repeats * len(table) // SIMULATED_AT_ONCE, len(chosen))
            for batch in np.array_split(chosen, batches):
                repeated = np.repeat(batch, repeats, axis=0)
                values = self._predictor.simulate(repeated, table, kind, rng, regions)
                averages.append([report.transformed(values[:, r]).mean(axis=1) for r in regions])
            summary = report.of_values(np.hstack(averages))
        index, known = pd.Index(labels, name=by), np.isin(np.arange(len(labels)), present)
        series, clock = None, self._data.clock
        if clock and by == clock.name:  # these are drawn in order, as if at one place with no name
            timing = Timing(clock, clock.times(table.iloc[[rows[0] for rows in regions]]))
            series = Places(np.zeros((len(regions), 1)), ("",), False, timing)
        return Prediction(summary, index, f"average {title}", series, known)

    @suggests_keywords
    def simulate(
        self, new: Any = None, draws: int = 100, *, kind: str = "response", seed: Any = None
    ) -> Array:
        """Joint posterior predictive draws: an array of `draws` rows by the rows of `new`.

        `new` and `kind` are as in `predict`, and `seed` as in `GP.sample`.
        """
        one_of(kind, KINDS, "kind")
        table, known = self._rows(new, kind)
        draws = whole_number(draws, "draws")
        work = f"{draws:,} draws at {len(table):,} targets"
        require_memory(draws * (len(table) + self._draws.shape[2]), work, "Ask for fewer.")
        chosen = self._thinned(draws)
        rng = np.random.default_rng(seed_sequence(seed))
        recycled = chosen[np.arange(draws) % len(chosen)]
        values = self._predictor.simulate(
            recycled, table[known], kind, rng, [np.arange(known.sum())]
        )
        return with_gaps(values, known)

    def dic(self) -> scores.Criterion:
        """The deviance information criterion: a float, with `effective_parameters`.

        The plug-in takes the mean of coefficients and effects, and the geometric mean of the rest.
        """
        draws = self._thinned(CRITERION_DRAWS)
        deviance = self._predictor.deviance
        return scores.dic(deviance(draws), deviance(self._centre(draws)[None])[0])

    def waic(self) -> scores.Criterion:
        """The widely applicable information criterion: a float, with `effective_parameters`.

        It scores each observation given all the others, on the deviance scale.
        """
        return scores.waic(self._predictor.pointwise_log_likelihood(self._thinned(CRITERION_DRAWS)))

    def psrf(self, parameters: Names = None) -> pd.Series:
        """Gelman and Rubin's potential scale reduction factor of each parameter."""
        draws, labels = self._selected(parameters)
        return pd.Series(diagnostics.psrf(draws), labels, name="psrf")

    def mpsrf(self, parameters: Names = None) -> float:
        """The multivariate PSRF: the square root of Brooks and Gelman's (1998) form."""
        return diagnostics.mpsrf(self._independent(parameters))

    @suggests_keywords
    def mpsrf_m(self, threshold: float = 1.1, *, every: int = 5, parameters: Names = None) -> float:
        """Bass and Sahu's MPSRF_M: the draws needed to bring MPSRF below `threshold`, or inf.

        MPSRF is found after each run of `every` draws, on the later half so far. Sample with
        ``warmup=0`` to count from the starting values, as they do.
        """
        threshold, every = number(threshold, "threshold", low=1), whole_number(every, "every")
        return diagnostics.sweeps_until_mpsrf(self._independent(parameters), threshold, every)

    @suggests_keywords
    def plot_trace(self, parameters: Names = None, *, figure: Figure | None = None) -> Figure:
        """Plot each chain's draws in order."""
        return self._plot("trace", parameters, figure)

    @suggests_keywords
    def plot_density(self, parameters: Names = None, *, figure: Figure | None = None) -> Figure:
        """Plot the posterior densities, with the 95% interval shaded."""
        return self._plot("density", parameters, figure)

    @suggests_keywords
    def plot_autocorrelation(
        self, parameters: Names = None, *, figure: Figure | None = None
    ) -> Figure:
        """Plot each chain's autocorrelation."""
        return self._plot("autocorrelation", parameters, figure)

    @suggests_keywords
    def to_arviz(
        self, *, log_likelihood: bool = False, posterior_predictive: bool = False, seed: Any = None
    ) -> Any:
        """An ArviZ InferenceData, or the DataTree that replaces it from ArviZ 1.

        Parameters
        ----------
        log_likelihood
            Adds that of each observation given the others, for `arviz.loo`.
        posterior_predictive
            Adds a new response at every fitted row for each draw, for `arviz.plot_ppc`.
        seed
            Of those responses, as in `GP.sample`.
        """
        predictor, (pooled, numbers) = self._predictor, self._numbered()
        rng = np.random.default_rng(seed_sequence(seed))
        rows, first = np.unique(predictor.scored_rows(), return_index=True)
        size, extra = 3 * len(pooled) * len(rows), {}
        if flag(log_likelihood, "log_likelihood"):
            require_memory(size, "The log likelihood of every draw", "Use fewer draws.")
            pointwise = predictor.pointwise_log_likelihood(pooled)
            # A row that counts for nothing would break the tail fit of `arviz.loo`.
            counts = np.count_nonzero(pointwise, axis=0)[first] > 0
            extra["log_likelihood"] = pointwise[:, first[counts]], rows[counts]
        if flag(posterior_predictive, "posterior_predictive"):
            require_memory(size, "A new response for every row and draw", "Use fewer draws.")
            extra["posterior_predictive"] = predictor.replicates(pooled, rows, rng), rows
        observed = rows if extra else np.arange(len(self._data.y))
        return as_inference_data(
            self._data, self._parameters, self._draws, observed, numbers, extra
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, with the model and its data, that `sp.load` restores."""
        write_fit(self._parts.recipe(), self._parameters, self._run, path)

    def _rows(
        self, new: Any, kind: str, parts: Collection[str] = PARTS, by: str | None = None
    ) -> tuple[pd.DataFrame, Mask]:
        """The table, and which of its rows to predict."""
        table = self._predictor.default_table() if new is None else self._data.adopted(new)
        return table, predictable(self._predictor, table, kind, parts, by)

    def _pooled(self) -> Array:
        """The draws that predictions and criteria take theirs from, one chain after another."""
        return self._draws.reshape(-1, self._draws.shape[2])

    def _centre(self, draws: Array) -> Array:
        centre = draws.mean(axis=0)
        scales = np.flatnonzero([not (p.signed or p.fixed) for p in self._parameters])
        centre[scales] = np.exp(np.log(draws[:, scales]).mean(axis=0))
        return np.asarray(centre)

    @cached_property
    def _doubts(self) -> list[str]:
        with serial_blas():
            return self._predictor.doubts(self._draws.reshape(-1, self._draws.shape[2]))

    def _numbered(self) -> tuple[Array, Indices]:
        """Pooled draws, and their numbers within each chain."""
        return self._pooled(), np.arange(self._draws.shape[1])

    def _thinned(self, count: int) -> Array:
        pooled = self._pooled()
        count = min(whole_number(count, "draws"), len(pooled))
        return pooled[((np.arange(count) + 0.5) * len(pooled) / count).astype(int)]

    def _selected(self, names: Names) -> tuple[Array, list[str]]:
        free = {i: p for i, p in enumerate(self._parameters) if not p.fixed}
        chosen = list(free)
        if names is not None:
            valid = dict.fromkeys(text for p in free.values() for text in (p.name, p.label))
            asked = names if isinstance(names, list | tuple | pd.Index) else [names]
            asked = [one_of(name, valid, "sampled parameter") for name in asked]
            chosen = [i for name in asked for i, p in free.items() if name in (p.name, p.label)]
        return self._draws[:, :, chosen], [free[i].label for i in chosen]

    def _independent(self, names: Names) -> Array:
        """The draws, less any that are sums of others and would make their covariance singular."""
        return self._selected(names)[0]

    def _plot(self, kind: str, parameters: Names, figure: Figure | None) -> Figure:
        from spmcmc.plots import chains
        from spmcmc.plots.style import drawn

        draws, labels = self._selected(parameters)
        if not labels:
            raise ValueError("There is nothing to plot: no parameter was sampled or chosen.")
        return drawn(figure, chains.draw_grid, kind, draws, labels)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._parts.fit_of, (self._run,)

    def _description(self) -> list[str]:
        chains, draws, _ = self._draws.shape
        options = "".join(f", {key} {value}" for key, value in self._run.options.items())
        parameters = self._parameters
        fixed = [
            f"{p.label} = {p.prior:.4g}"
            for p in parameters
            if p.fixed and p.exists and p.role != "offset"
        ]
        return [
            *self._parts.description,
            f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws{options}, "
            f"{self._run.seconds:,.2f} s",
            *([f"Fixed: {', '.join(fixed)}"] if fixed else []),
            diagnostics.describe_poor_mixing(self._draws, parameters)
            or "R-hat and effective sample sizes are fine.",
            *(f"Warning: {text}" for text in (*self._doubts, *self._data.slips)),
        ]

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        """Hundreds of random effects would bury the parameters that people read."""
        lines = self._description()
        free = [p for p in self._parameters if not p.fixed]
        hidden = [p.name for p in free if p.role in ("effect", "eigenvalue")]
        if not hidden or len(free) <= _DISPLAY["max_rows"]:
            return lines, self.summary()
        names = " and ".join(dict.fromkeys(hidden))
        lines.append(f"fit.summary() also has {len(hidden):,} rows for {names}.")
        return lines, self.summary(
            list(dict.fromkeys(p.name for p in free if p.name not in hidden))
        )

    def __repr__(self) -> str:
        lines, table = self._display()
        return "\n".join([*lines, *[table.to_string(**_DISPLAY)] * (len(table) > 0)])

    def _repr_html_(self) -> str:
        text, summary = self._display()
        title, *lines = map(html.escape, text)
        table = summary.to_html(**_DISPLAY)
        return without_math(f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>{table}")


def load(path: str | os.PathLike[str]) -> Fit[Any]:
    """Restore what `Fit.save` wrote. Nothing in the file is ever run as code."""
    return read_fit(path)


def with_warnings(fit: F) -> F:
    """Of anything but poor mixing that is amiss with a new fit."""
    for doubt in fit._doubts if diagnostics.is_heard() else ():
        warn(doubt, diagnostics.ConvergenceWarning)
    return fit


def run_of(fit: Fit[Any]) -> Run:
    return fit._run


_DISPLAY: dict[str, Any] = {
    "max_rows": 40,
    "float_format": "{:.4g}".format,
    "formatters": {
        "ess_bulk": "{:.0f}".format,
        "ess_tail": "{:.0f}".format,
        "r_hat": "{:.3f}".format,
    },
}
