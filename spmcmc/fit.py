"""The result of sampling, the same for every model."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc import diagnostics, sampling, scores
from spmcmc.inputs.blas import SerialMethods
from spmcmc.inputs.checks import (
    Array,
    flag,
    fraction,
    number,
    one_of,
    seed_sequence,
    suggests_keywords,
    whole_number,
)
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.slips.labels import look_alike_levels
from spmcmc.inputs.slips.search import caution
from spmcmc.inputs.tables import as_table, column, positions_by_code, require_complete
from spmcmc.labelled import as_dataset, as_inference_data
from spmcmc.markup import without_math
from spmcmc.models.base import PARTS, Model
from spmcmc.prediction import Prediction, Report, at_sites, with_gaps
from spmcmc.progress import Progress

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

KINDS = ("response", "mean", "latent")
PREDICTION_DRAWS = 200
CRITERION_DRAWS = 2000
VALUES_PER_BATCH = 20_000_000
Names = str | Sequence[str] | None


class Fit(SerialMethods):
    """Posterior draws and what follows from them. `model.sample` and `sp.load` make one.

    Where a method takes `parameters`, they are names such as ``"coef"`` or labels such as
    ``"coef[Intercept]"``. The default is every parameter that is not fixed. Where it takes
    `figure`, it draws on that matplotlib figure in place of a new one.

    Attributes
    ----------
    model
        The model that was sampled.
    """

    def __init__(self, model: Model, run: sampling.Run):
        self.model = model
        self._run = run

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain` and `draw`. A fixed parameter appears as a constant."""
        return as_dataset(self._run.draws.copy(), self.model._parameters)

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
        run = sampling.extend(self.model, self._run, draws, progress, threads)
        return type(self)(self.model, run)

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
        chosen, title = self._thinned(draws), self.model._formula.response_name
        title = title if kind == "response" else f"{kind} {title}"
        title = title if inverse is None else f"{title}, back-transformed"
        if by is None:
            summary = report.of_mixtures(self.model._predictive(chosen, table[known], kind))
            return at_sites(self.model, table, known, summary, title)

        caution(look_alike_levels(require_complete(column(table, by)[known])))
        codes, labels = pd.factorize(column(table, by), sort=True)
        present, codes = np.unique(codes[known], return_inverse=True)
        table, regions = table[known], positions_by_code(codes)
        if inverse is None and self.model._has_normal_averages:
            mixtures = self.model._predictive_averages(chosen, table, kind, regions)
            summary = report.of_mixtures(mixtures)
        else:  # the average of the inverse is not the inverse of the average
            repeats, rng, averages = report.repeats(len(chosen)), np.random.default_rng(0), []
            batches = min(1 + len(chosen) * repeats * len(table) // VALUES_PER_BATCH, len(chosen))
            for batch in np.array_split(chosen, batches):
                repeated = np.repeat(batch, repeats, axis=0)
                values = self.model._simulate(repeated, table, kind, rng, regions)
                averages.append([report.transformed(values[:, r]).mean(axis=1) for r in regions])
            summary = report.of_values(np.hstack(averages))
        index, known = pd.Index(labels, name=by), np.isin(np.arange(len(labels)), present)
        return Prediction(summary, index, f"average {title}", None, known)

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
        require_memory(draws * (len(table) + self._run.draws.shape[2]), work, "Ask for fewer.")
        chosen = self._thinned(draws)
        rng = np.random.default_rng(seed_sequence(seed))
        recycled = chosen[np.arange(draws) % len(chosen)]
        values = self.model._simulate(recycled, table[known], kind, rng, [np.arange(known.sum())])
        return with_gaps(values, known)

    def dic(self) -> scores.Criterion:
        """The deviance information criterion: a float, with `effective_parameters`.

        The plug-in takes the mean of coefficients and effects, and the geometric mean of the rest.
        """
        draws = self._thinned(CRITERION_DRAWS)
        centre = draws.mean(axis=0)
        scales = [not (p.signed or p.fixed) for p in self.model._parameters]
        centre[scales] = np.exp(np.log(draws[:, scales]).mean(axis=0))
        return scores.dic(self.model._deviance(draws), self.model._deviance(centre[None])[0])

    def waic(self) -> scores.Criterion:
        """The widely applicable information criterion: a float, with `effective_parameters`.

        It scores each observation given all the others, on the deviance scale.
        """
        return scores.waic(self.model._pointwise_log_likelihood(self._thinned(CRITERION_DRAWS)))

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
        model, (pooled, numbers) = self.model, self._numbered()
        rng = np.random.default_rng(seed_sequence(seed))
        rows, first = np.unique(model._scored_rows(), return_index=True)
        size, extra = 3 * len(pooled) * len(rows), {}
        if flag(log_likelihood, "log_likelihood"):
            require_memory(size, "The log likelihood of every draw", "Use fewer draws.")
            pointwise = model._pointwise_log_likelihood(pooled)
            # A row that counts for nothing would break the tail fit of `arviz.loo`.
            counts = np.count_nonzero(pointwise, axis=0)[first] > 0
            extra["log_likelihood"] = pointwise[:, first[counts]], rows[counts]
        if flag(posterior_predictive, "posterior_predictive"):
            require_memory(size, "A new response for every row and draw", "Use fewer draws.")
            extra["posterior_predictive"] = model._replicates(pooled, rows, rng), rows
        observed = rows if extra else np.arange(model.n_observed)
        return as_inference_data(model, self._run.draws, observed, numbers, extra)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, with the model and its data, that `sp.load` restores."""
        from spmcmc.storage.fits import save

        save(self.model, self._run, path)

    def _new_table(self, new: Any) -> pd.DataFrame:
        return self.model.data if new is None else as_table(new, "new")

    def _rows(
        self, new: Any, kind: str, parts: Collection[str] = PARTS, by: str | None = None
    ) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
        """The table, and which rows to predict. Only the model's own data may have gaps."""
        model, table = self.model, self._new_table(new)
        model._require_columns(table, kind, parts, [by])

        def check(rows: pd.DataFrame) -> None:
            model._check_rows(rows, kind, parts)
            if by is not None:
                require_complete(column(rows, by))

        if table is model.data:
            return table, model._predictable(check)
        model._caution_about(table, kind, parts)
        return table, np.ones(len(table), dtype=bool)

    def _pooled(self) -> Array:
        """The draws that predictions and criteria take theirs from, one chain after another."""
        return self._run.draws.reshape(-1, self._run.draws.shape[2])

    def _numbered(self) -> tuple[Array, NDArray[np.intp]]:
        """Pooled draws, and their numbers within each chain."""
        return self._pooled(), np.arange(self._run.draws.shape[1])

    def _thinned(self, count: int) -> Array:
        pooled = self._pooled()
        count = min(whole_number(count, "draws"), len(pooled))
        return pooled[((np.arange(count) + 0.5) * len(pooled) / count).astype(int)]

    def _selected(self, names: Names) -> tuple[Array, list[str]]:
        free = {i: p for i, p in enumerate(self.model._parameters) if not p.fixed}
        chosen = list(free)
        if names is not None:
            valid = dict.fromkeys(text for p in free.values() for text in (p.name, p.label))
            asked = names if isinstance(names, list | tuple | pd.Index) else [names]
            asked = [one_of(name, valid, "sampled parameter") for name in asked]
            chosen = [i for name in asked for i, p in free.items() if name in (p.name, p.label)]
        return self._run.draws[:, :, chosen], [free[i].label for i in chosen]

    def _independent(self, names: Names) -> Array:
        """The draws, less any that are sums of others and would make their covariance singular."""
        return self._selected(names)[0]

    def _plot(self, kind: str, parameters: Names, figure: Figure | None) -> Figure:
        from spmcmc.plots import chains
        from spmcmc.plots.style import styled_figure

        draws, labels = self._selected(parameters)
        if not labels:
            raise ValueError("There is nothing to plot: no parameter was sampled or chosen.")
        with styled_figure(figure) as drawn:
            chains.draw_grid(drawn, kind, draws, labels)
        return drawn

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "_run": self._run}

    def _description(self) -> list[str]:
        chains, draws, _ = self._run.draws.shape
        options = "".join(f", {key} {value}" for key, value in self._run.options.items())
        parameters = self.model._parameters
        fixed = [f"{p.label} = {p.prior:.4g}" for p in parameters if p.fixed and p.exists]
        return [
            f"{type(self.model).__name__}: {self.model.formula}",
            self.model._describe_data(),
            f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws{options}, "
            f"{self._run.seconds:,.2f} s",
            *([f"Fixed: {', '.join(fixed)}"] if fixed else []),
            diagnostics.describe_poor_mixing(self._run.draws, parameters)
            or "R-hat and effective sample sizes are fine.",
            *(f"Warning: {slip}" for slip in self.model._slips),
        ]

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        """Hundreds of random effects would bury the parameters that people read."""
        lines = self._description()
        free = [p for p in self.model._parameters if not p.fixed]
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


_DISPLAY: dict[str, Any] = {
    "max_rows": 40,
    "float_format": "{:.4g}".format,
    "formatters": {
        "ess_bulk": "{:.0f}".format,
        "ess_tail": "{:.0f}".format,
        "r_hat": "{:.3f}".format,
    },
}
