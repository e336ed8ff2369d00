"""What every model does with its formula, table and coordinates, and what it owes the rest."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from spmcmc.basis.base import Sites
from spmcmc.inputs.alerts import silenced
from spmcmc.inputs.blas import SerialMethods, serial_blas
from spmcmc.inputs.checks import Array, check_keywords, listed, rows_at_fault
from spmcmc.inputs.formula import Formula, require_independent
from spmcmc.inputs.grammar import backticks_hint
from spmcmc.inputs.sites import CoordinateSystem, coordinate_names, distinct_sites
from spmcmc.inputs.slips.search import DataWarning, caution, slips_in_data, slips_in_targets
from spmcmc.inputs.tables import as_table, require_columns
from spmcmc.models.parameters import Parameter, as_settings

if TYPE_CHECKING:
    import pandas as pd

    from spmcmc.fit import Fit
    from spmcmc.sampling import Run

FEWEST_SITES = 3
PARTS = ("trend", "smooth", "fine")  # of a prediction. One alone needs fewer columns
P = ParamSpec("P")
T = TypeVar("T")
State = dict[str, NDArray[Any]]
Moments = tuple[Array, Array]  # means and sds
Regions = Sequence[NDArray[np.intp]]  # the positions of each region's rows
Checkpoint = Callable[[], None]  # call it during long work; it raises if the user has interrupted


class Chain(Protocol):
    """One Markov chain. Its draws must not depend on how its sweeps are split between calls."""

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        """Begin at a row of parameters. The first `warmup` sweeps may adapt, and no later one."""

    def advance(self, sweeps: int) -> Array:
        """Return one row of parameters for each sweep."""

    def get_state(self) -> State:
        """Copies of all that later sweeps depend on, once warm-up is over, bar the generator."""

    def set_state(self, state: State) -> None: ...


@dataclass(frozen=True)
class Mixture:
    """A normal distribution for each posterior draw (axis 0) and each target (axis 1)."""

    mean: Array
    variance: Array
    is_whole: bool = field(default=False, kw_only=True)  # for a subclass whose values are counts

    def values(self, targets: slice, normals: Array) -> tuple[Array, Moments | None]:
        """Equally likely values for each target, from standard normals with a column for each
        draw; and their exact moments, if known."""
        mean = np.ascontiguousarray(self.mean[:, targets].T)
        variance = np.ascontiguousarray(self.variance[:, targets].T)
        values = np.sqrt(variance)[:, None] * normals
        values += mean[:, None]
        exact = mean.mean(axis=1), np.sqrt(mean.var(axis=1) + variance.mean(axis=1))
        return values.reshape(len(mean), -1), exact


def model_keywords(method: Callable[P, T]) -> Callable[P, T]:
    """As `suggests_keywords`, but a keyword that other models take here is said to be theirs."""
    name, own = method.__qualname__.removesuffix(".__init__"), _keywords(method)

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for keyword in (keyword for keyword in kwargs if keyword not in own):
            owners = [
                f"sp.{model.__name__}"
                for model in Model.__subclasses__()
                if keyword in _keywords(getattr(model, method.__name__))
            ]
            if owners:
                raise TypeError(
                    f"{name}(): The keyword {keyword!r} is for another model. Use "
                    f"{' or '.join(sorted(owners))}, or choose from {listed(own)}."
                )
        check_keywords(method, kwargs, name)
        return method(*args, **kwargs)

    return checked


def _keywords(method: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(method).parameters)[1:]


def built_again(kind: Callable[..., T], *arguments: Any, **settings: Any) -> T:
    """Without the warnings that its data drew the first time. A printed fit still has them."""
    with silenced(DataWarning):
        return kind(*arguments, **settings)


class Model(SerialMethods):
    """What every model has: a formula, a table and its coordinate columns, checked.

    A model's keywords, such as `cov` or `basis`, are attributes too, with defaults filled in.

    Attributes
    ----------
    formula
        The formula, as it was given.
    data
        The model's own copy of the whole table.
    coords
        The names of the coordinate columns.
    lonlat
        Whether those are longitude and latitude.
    terms
        The names of the formula's terms, as `priors` and the posterior spell them.
    n_observed
        The number of rows in the fit.
    n_missing
        The number of rows left out for having no response.
    n_sites
        The number of distinct sites in the fit.
    """

    _most_coords = 2
    _sized_by = "weights"  # the keyword whose column only some kinds of prediction need
    _has_normal_averages = True  # given a draw; if not, averages over regions are simulated
    _parameters: list[Parameter]

    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str],
        lonlat: bool,
        other_columns: Sequence[Any] = (),
    ):
        self.data = as_table(data, "data").copy()
        self._formula = Formula(formula, self.data.columns)
        coords = coordinate_names(coords, self.data, self._most_coords)
        read = [*self._formula.response_columns, *self._formula.term_columns]
        hint = backticks_hint(formula, self.data.columns)
        require_columns(self.data, [*read, *coords, *other_columns], "The table", hint)
        self._observed = self._formula.has_response(self.data)
        self.n_observed = int(self._observed.sum())
        self.n_missing = len(self.data) - self.n_observed
        response = self._formula.response_name
        if self.n_observed == 0:
            raise ValueError(f"The response {response} is missing in every row.")
        self._refuse_oversized()

        table = self.data[self._observed]
        self._system = CoordinateSystem(coords, lonlat, table, self._most_coords)
        self._points = self._system.points(table)
        self._y = self._formula.response(table)
        self.n_sites = len(distinct_sites(self._points)[0])
        if self.n_sites < FEWEST_SITES:
            raise ValueError(
                f"A spatial model needs at least {FEWEST_SITES} distinct sites with a response, "
                f"but coords {self._system.names} give {self.n_sites}."
            )
        if np.ptp(self._y) == 0:
            raise ValueError(
                f"The response {response} is constant ({self._y[0]:g} in every row), "
                "so there is nothing to model."
            )
        self.formula, self.coords, self.lonlat = formula, self._system.names, self._system.lonlat
        self._read_terms(table)
        used = [*read, *coords, *(name for name in other_columns if isinstance(name, str))]
        self._slips = list(
            slips_in_data(self.data, self._observed, self._formula, self._system, used)
        )
        caution(self._slips)

    def _read_terms(self, table: pd.DataFrame) -> None:
        """The right side of the formula, from the rows with a response."""
        formula, response = self.formula, self._formula.response_name
        self._design = self._formula.design(table)
        self.terms = tuple(self._formula.terms)
        if not self.terms:
            raise ValueError(
                f"The formula {formula!r} has no terms. For a mean of zero, write '{response} ~ 1' "
                "with priors={'coef': 0}."
            )
        if len(self.terms) >= self.n_observed:
            raise ValueError(
                f"The formula has {len(self.terms)} coefficients but there are only "
                f"{self.n_observed} rows with a response. Use fewer terms or factor levels."
            )
        require_independent(self._design, list(self.terms))

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        return as_settings(self._parameters)

    def _require_ordinary_size(self) -> None:
        if not 1e-100 < np.abs(self._y).max() < 1e100:
            raise ValueError(
                f"The response {self._formula.response_name} reaches {np.abs(self._y).max():g}. "
                "Rescale it, or replace any code for a missing value by NaN."
            )

    def _least_squares(self) -> tuple[Array, float]:
        """Coefficients and residual standard deviation, which give the defaults their units."""
        self._require_ordinary_size()
        norms = np.linalg.norm(self._design, axis=0)
        with serial_blas():  # these seed the sampler, so even their rounding must be repeatable
            coefs = np.linalg.lstsq(self._design / norms, self._y, rcond=1e-14)[0] / norms
            residual = self._y - self._design @ coefs
            sd = float(np.linalg.norm(residual)) / (self.n_observed - len(self.terms)) ** 0.5
        if sd < 1e-13 * np.abs(self._y).max():
            raise ValueError(
                f"The terms reproduce the response {self._formula.response_name} exactly, leaving "
                "nothing to model. Is a copy of the response among the covariates?"
            )
        return coefs, sd

    def _coef_scales(self, sd: float) -> Array:
        """The size of each coefficient that would account for variation of this sd."""
        return np.asarray(sd / np.sqrt(np.mean(self._design**2, axis=0)))

    def _sites(self, table: pd.DataFrame) -> Sites:
        return Sites(self._system.coordinates(table), self.lonlat, table)

    def _check_targets(self, table: pd.DataFrame, kind: str = "response") -> None:
        """Raise whatever predicting at these rows would."""
        self._require_columns(table, kind)
        self._check_rows(table, kind, PARTS)

    def _check_rows(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        self._system.points(table)
        if "trend" in parts:
            self._formula.design(table)

    def _caution_about(self, new: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        used = self._needed_columns(kind, parts)
        caution(slips_in_targets(new, self.data, self._points, self._system, used))

    def _needed_columns(self, kind: str = "response", parts: Collection[str] = PARTS) -> list[str]:
        """The columns that this kind of prediction reads."""
        return [*self.coords, *(self._formula.term_columns if "trend" in parts else [])]

    def _require_columns(
        self,
        table: pd.DataFrame,
        kind: str = "response",
        parts: Collection[str] = PARTS,
        also: Sequence[Any] = (),
    ) -> None:
        """Name all that a new table lacks, and any kind of prediction that needs less."""
        needed, hint = self._needed_columns(kind, parts), ""
        for other in ("latent", "mean"):
            if set(needed) - {*table.columns, *self._needed_columns(other, parts)}:
                hint = (
                    f" This prediction needs each row's {self._sized_by}; kind={other!r} does not."
                )
        require_columns(table, [*needed, *also], "The new table", hint)

    def _predictable(self, check: Callable[[pd.DataFrame], object]) -> NDArray[np.bool_]:
        """True for each row of the data but those left out of the fit that `check` refuses."""
        known = np.ones(len(self.data), dtype=bool)
        while (known & ~self._observed).any():
            try:
                check(self.data[known])
                break
            except ValueError as error:
                faulty = rows_at_fault(error)
                if faulty is None or not (faulty := faulty & ~self._observed[known]).any():
                    raise
                known[known] = ~faulty
        return known

    def _predictable_rows(self, kind: str = "response") -> pd.DataFrame:
        return self.data[self._predictable(lambda rows: self._check_targets(rows, kind))]

    def _scored_rows(self) -> NDArray[np.intp]:
        """The observation in each column of `_pointwise_log_likelihood`."""
        return np.arange(self.n_observed)

    def _replicates(self, draws: Array, rows: NDArray[np.intp], rng: np.random.Generator) -> Array:
        """New responses for these observations, from each draw."""
        table = self.data[self._observed].iloc[rows]
        return self._simulate(draws, table, "response", rng, [np.arange(len(rows))])

    def _rebuilt(self, data: Any = None, **changes: Any) -> Self:
        table = self.data if data is None else data
        return built_again(
            type(self), self.formula, table, self.coords, **self._settings() | changes
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled kernels and their caches do not pickle, and are quick to make again.
        build = functools.partial(built_again, type(self), **self._settings())
        return build, (self.formula, self.data, self.coords)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}: {self._describe_data()}>"

    def _describe_data(self) -> str:
        text = f"{self.n_observed:,} observations at {self.n_sites:,} sites"
        if self.n_missing:
            text += f"; {self.n_missing:,} rows with a missing response left out"
        return text

    # What each model supplies

    def _refuse_oversized(self) -> None:
        """Raise, knowing only `n_observed`, if the model cannot fit in memory."""

    def _settings(self) -> dict[str, Any]:
        """Keywords that build this model again, with no default left to change under it."""
        raise NotImplementedError

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        """One chain for each generator. Set-up that they share is done here, once."""
        raise NotImplementedError

    def _fit(self, run: Run) -> Fit:
        """These draws as the model's own kind of `Fit`."""
        raise NotImplementedError

    def _remedy(self, **options: Any) -> str:
        """What to try, besides more draws, when chains mix badly."""
        raise NotImplementedError

    def _predictive(self, draws: Array, table: Any, kind: str) -> Iterator[Mixture]:
        """The distribution at the table's rows given each draw, a chunk of rows at a time."""
        raise NotImplementedError

    def _predictive_averages(
        self, draws: Array, table: Any, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        """As `_predictive`, for the average over each region."""
        raise NotImplementedError

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        """One draw at the table's rows for each row of `draws`, joint within each region."""
        raise NotImplementedError

    def _deviance(self, draws: Array) -> Array:
        """−2 log p(y | parameters) for each draw."""
        raise NotImplementedError

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        """The log density of each observation (axis 1) given the others and each draw."""
        raise NotImplementedError
