"""The result of sampling, the same for every model."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from spmcmc.checking.check import Check
from spmcmc.checking.leave_out import NothingLeftOutError, loo
from spmcmc.checking.report import Contents, write_report
from spmcmc.checking.variogram import against_model
from spmcmc.components.prior_curves import prior_cdf
from spmcmc.data.tables import with_gaps
from spmcmc.data.target_rows import TargetRows
from spmcmc.inference import diagnostics, sampling
from spmcmc.inference.chain import Run, Sampler
from spmcmc.inference.labelled import as_dataset
from spmcmc.results import scores
from spmcmc.results.arviz_export import as_inference_data
from spmcmc.results.predicting import Request, grouped, map_targets, target_rows
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import KINDS, PARTS, Blend, Predictor, thinned
from spmcmc.results.regions import names_polygons
from spmcmc.results.summaries import Report
from spmcmc.results.titles import natural_inverse
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.blas import SerialMethods, serial_blas
from spmcmc.runtime.checks import (
    Array,
    Indices,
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
CRITERION_DRAWS, LEFT_OUT_DRAWS = 2000, 1000
FEW, MOST_BLENDED = 100, 20_000  # draws. A few are used as they are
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
    words: Callable[[], Sequence[str]]
    code: Callable[[Run], str]


class Fit(SerialMethods, Generic[M]):
    """Posterior draws and what follows from them. `model.sample` and `sp.load` make one.

    Where a method takes `parameters`, they are names such as ``"coef"`` or labels such as
    ``"coef[Intercept]"``. The default is every parameter that is not fixed. Where it takes
    `figure`, it draws on that matplotlib figure in place of a new one.

    Attributes
    ----------
    model
        The model that was sampled.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.summary().index.tolist()
    ['coef[Intercept]', 'coef[log(sqft)]', 'variance[Intercept]', 'noise_variance']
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
        by: Any = None,
        draws: int | None = None,
        at: Mapping[str, Any] | None = None,
        progress: Progress = True,
    ) -> Prediction:
        """The posterior predictive distribution at each row of a table, or each cell of a grid.

        Parameters
        ----------
        new
            A DataFrame, a GeoDataFrame, an xarray grid, or the path of a table, GIS file or raster.
            By default, the model's data, with any rows that lack a response. Those of them that
            lack something else that they need get NaN, as do a grid's cells with no data.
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
            A column that names regions, or polygons. The result is for the average over each one's
            rows. With polygons and no `new`, it is over each one's whole area, as in `map`.
        draws
            How many evenly spaced posterior draws to mix over. Time is in proportion. By default,
            a few weighted values stand for all the draws, if the model allows, and else 200 do.
        at
            Values for covariates, by column: each is one value for every row, or a raster.
        progress
            Whether a long prediction shows a bar, or a function to call with (rows done, rows).
        """
        one_of(kind, KINDS, "kind")
        request = self._request(Report(level, inverse, exceeds), draws, progress)
        is_polygons = names_polygons(self._data, by)
        if is_polygons and new is None and self._predictor.predicts_anywhere:
            own = None if kind == "response" else kind  # an area has no one observation
            reporting: dict[str, Any] = {"level": level, "inverse": inverse, "exceeds": exceeds}
            return self.map(at=at, kind=own, by=by, draws=draws, progress=progress, **reporting)
        targets = self._rows(new, kind, by=None if is_polygons else by, at=at)
        return request.predict(grouped(self._predictor, targets, by), kind)

    @suggests_keywords
    def map(
        self,
        resolution: float | tuple[float, float] | None = None,
        *,
        within: Any = None,
        at: Mapping[str, Any] | None = None,
        kind: str | None = None,
        level: float = 0.95,
        inverse: Callable[[Array], Array] | None = None,
        exceeds: float | None = None,
        by: Any = None,
        draws: int | None = None,
        progress: Progress = True,
    ) -> Prediction:
        """A prediction on a grid over the data's region, to plot or to save as a GeoTIFF.

        A model that predicts only at its own areas or targets maps those.

        Parameters
        ----------
        resolution
            The width of a cell, or its width and height, in the units of the coordinates. By
            default there are some 20,000 cells, and more if the range is short.
        within
            Polygons to map, in place of the sites' outline: a GeoDataFrame, a GeoSeries, a shapely
            polygon or the path of a GIS file.
        at
            Values for covariates, by column: each is one value, or a raster (a path or an xarray
            DataArray). A time may be a list. Other covariates take typical values, which the title
            states, and exposures and trials are one.
        kind
            As in `predict`. By default, a new observation for Gaussian and Student-t data, and the
            mean for other families and for averages that have no `inverse`.
        by
            Polygons. The result is for the average over each one's area.
        level, inverse, exceeds, draws, progress
            As in `predict`.

        Examples
        --------
        >>> model = sp.GP("log(price) ~ log(sqft)", sp.datasets.baltimore(), ("x", "y"))
        >>> fit = model.sample(seed=1, progress=False)
        >>> fit.map(at={"sqft": 20}, inverse=np.exp).title
        'price, for sqft = 20'
        """
        request = self._request(Report(level, inverse, exceeds), draws, progress)
        ranges = (np.median(self._draws[..., slot]) for slot in self._parameters.slots("range"))
        reach = min((float(one) for one in ranges if one > 0), default=math.inf)
        asked = resolution, within, at, kind, by, inverse is not None, reach
        return request.predict(*map_targets(self._predictor, *asked))

    @suggests_keywords
    def simulate(
        self, new: Any = None, draws: int = 100, *, kind: str = "response", seed: Any = None
    ) -> Array:
        """Joint posterior predictive draws: an array of `draws` rows by the rows of `new`.

        `new` and `kind` are as in `predict`, and `seed` as in `GP.sample`.
        """
        one_of(kind, KINDS, "kind")
        targets = self._rows(new, kind)
        table, known = targets.table, targets.known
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

    @suggests_keywords
    def loo(
        self,
        *,
        level: float = 0.95,
        inverse: Callable[[Array], Array] | None = None,
        exceeds: float | None = None,
        draws: int = LEFT_OUT_DRAWS,
    ) -> Prediction:
        """Predict each observation from all the others, with no refitting.

        The draws are reweighted for each row (Vehtari et al. 2024). The table has a column
        `pareto_k`, and a warning names the rows where that is above 0.7 and the weights are
        unreliable. Its `score` and `log_score` need no argument.

        `level`, `inverse` and `exceeds` are as in `predict`. `draws` is the most to use.
        """
        report, count = Report(level, inverse, exceeds), whole_number(draws, "draws")
        return loo(self._predictor, self._pooled(), count, report)

    def check(self) -> Check:
        """Whether the model suits the data, and if not, what to try next.

        It looks for the wrong family, outliers, skew, poor calibration, correlation that is left
        over, and a direction. The result's `findings` are empty if all is well.

        Examples
        --------
        >>> counties = sp.datasets.north_carolina()
        >>> fit = sp.GP("deaths ~ 1", counties).sample(seed=1, progress=False)
        >>> fit.check().findings[0][:24]
        'deaths looks like counts'
        """
        return self._check

    @cached_property
    def _check(self) -> Check:
        draws = self._draws.reshape(-1, self._draws.shape[2])
        return Check(self._predictor, self._parameters, draws, self._pooled())

    @suggests_keywords
    def report(
        self, path: str | os.PathLike[str], *, title: str | None = None, maps: Any = None
    ) -> None:
        """Write one web page with the model, its checks, maps, estimates and the code to repeat it.

        The page needs no other file, and holds no row of the data, though its plots show them.

        Parameters
        ----------
        path
            A file that ends in ``.html``.
        title
            A heading in place of the formula.
        maps
            A `Prediction` or a list of them, to show in place of the default map.
        """
        shown = self._default_maps() if maps is None else maps
        shown = list(shown) if isinstance(shown, list | tuple) else [shown]
        if not all(isinstance(one, Prediction) for one in shown):
            raise TypeError("maps must be a result of fit.map or fit.predict, or a list of them.")
        try:
            check: Check | None = self.check()
        except NothingLeftOutError:
            check = None
        lines, summary = self._display()
        plots: list[tuple[str, Callable[..., Any]]] = [
            (
                "A posterior that is unlike its prior was learnt from the data.",
                partial(self.plot_density, prior=True),
            ),
            ("Chains that have converged look like overlapping bands of noise.", self.plot_trace),
        ]
        own = self._predictor, self._parameters, summary, check, shown, plots * bool(len(summary))
        heading = lines[0] if title is None else str(title)
        write_report(
            Contents(heading, self._parts.words(), lines, *own, self._parts.code(self._run)), path
        )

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
    def plot_density(
        self, parameters: Names = None, *, figure: Figure | None = None, prior: bool = False
    ) -> Figure:
        """Plot the posterior densities, with the 95% interval shaded, and with each `prior`."""
        by_label = {p.label: partial(prior_cdf, p) for p in self._parameters}
        return self._plot("density", parameters, figure, by_label if flag(prior, "prior") else None)

    @suggests_keywords
    def plot_pairs(self, parameters: Names = None, *, figure: Figure | None = None) -> Figure:
        """Plot the draws of each parameter against those of each other, to show what trades off."""
        return self._plot("pairs", parameters, figure)

    @suggests_keywords
    def plot_variogram(
        self,
        *,
        bins: Any = None,
        directions: Any = None,
        robust: bool = False,
        lags: Any = None,
        figure: Figure | None = None,
    ) -> Figure:
        """Plot the data's variogram, over a 95% band of those of data sets that the model makes.

        Each has its trend taken out, and counts are put on the link scale. It uses up to 1,200
        rows. The other arguments are as in `sp.variogram`.
        """
        own = against_model(self._predictor, self._pooled(), bins, directions, robust, lags)
        return own.plot(figure)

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
        self,
        new: Any,
        kind: str,
        parts: Collection[str] = PARTS,
        by: str | None = None,
        at: Any = None,
    ) -> TargetRows:
        return target_rows(self._predictor, new, kind, parts, by, at)

    def _request(self, report: Report, draws: int | None, progress: Progress = True) -> Request:
        if draws is None:
            return Request(self._predictor, lambda: self._blend, report, progress)
        blend = Blend(self._predictor, self._thinned(draws))
        return Request(self._predictor, lambda: blend, report, progress)

    @cached_property
    def _blend(self) -> Blend:
        pooled = self._pooled()
        own = self._predictor.blend(thinned(pooled, MOST_BLENDED)) if len(pooled) > FEW else None
        return own or Blend(self._predictor, thinned(pooled, PREDICTION_DRAWS))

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
        return thinned(self._pooled(), whole_number(count, "draws"))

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

    def _plot(
        self, kind: str, parameters: Names, figure: Figure | None, priors: Any = None
    ) -> Figure:
        from spmcmc.plots import chains
        from spmcmc.plots.style import drawn

        draws, labels = self._selected(parameters)
        if not labels:
            raise ValueError("There is nothing to plot: no parameter was sampled or chosen.")
        if kind == "pairs":
            return drawn(figure, chains.draw_pairs, draws, labels)
        return drawn(figure, chains.draw_grid, kind, draws, labels, priors)

    def _default_maps(self) -> list[Prediction]:
        inverse = natural_inverse(self._predictor)
        try:
            return [self.map(inverse=inverse, progress=False)]
        except ValueError:  # such as for a basis of columns, which no grid has
            return [self.predict(inverse=inverse, progress=False)]

    def _units(self) -> str:
        data = self._data
        units = dict.fromkeys(("range", "K_range"), data.system.unit) | {"angle": "radians"}
        units |= {"time_range": data.clock.unit} if data.clock else {}
        shown = [name for name in units if any(p.exists for p in self._parameters.named(name))]
        text = f" Units: {'; '.join(f'{name} in {units[name]}' for name in shown)}." * bool(shown)
        return f"lower and upper bound 95% intervals.{text}"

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
            self._units(),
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
    """Restore what `Fit.save` wrote. Nothing in the file is ever run as code.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.save("homes.nc")
    >>> sp.load("homes.nc").summary().equals(fit.summary())
    True
    """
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
