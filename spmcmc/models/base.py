"""What every model has, and what it must supply."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd

from spmcmc.checking.code import code_of
from spmcmc.checking.folds import folds_of
from spmcmc.checking.validation import cross_validated
from spmcmc.components.parameters import Parameters, as_settings
from spmcmc.data.model_data import ModelData
from spmcmc.data.slips.search import DataWarning
from spmcmc.inference import sampling
from spmcmc.inference.chain import Chain, Generators, Options, Run, Sampler
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.models.signatures import CLASSES, model_keywords, own_sample
from spmcmc.models.words import in_words
from spmcmc.results.fit import Fit, Parts, with_warnings
from spmcmc.results.prediction import Prediction
from spmcmc.results.predictor import Predictor
from spmcmc.results.summaries import Report
from spmcmc.runtime.alerts import silenced, warn
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import Array, seed_sequence, suggests_keywords, whole_number
from spmcmc.runtime.progress import Progress
from spmcmc.storage.registry import MODELS, Recipe

FEWEST_EFFECTIVE = 30  # draws, in a fold's fit
F = TypeVar("F", bound=Fit[Any])
M = TypeVar("M", bound="Model[Any]")


class Model(SerialMethods, Generic[F]):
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

    # What each model supplies, with the methods at the end.
    _fit_class: type[Fit[Any]]
    _parameters: Parameters
    _predictor: Predictor
    _keywords: tuple[str, ...] = ()  # those of its attributes that build it again
    _name: str
    _given: dict[str, Any]  # the keywords as they came, and the name of any file
    _source: str | None

    def __init_subclass__(cls) -> None:
        if Model in cls.__bases__:  # a user's subclass is saved and sampled as its parent is
            cls._name = cls.__name__
            sample = model_keywords(own_sample(Model.sample, cls, cls._plan, cls._fit_class))
            setattr(cls, "sample", sample)  # noqa: B010 (editors would lose the signature)
            MODELS[cls.__name__] = functools.partial(_restored, cls)
            CLASSES.append(cls)
        super().__init_subclass__()

    def __init__(self, data: ModelData):
        self._data, self.data = data, data.table
        self.formula, self.terms = data.formula.text, data.terms
        self.coords, self.lonlat = data.system.names, data.system.lonlat
        self._given_coords = None if data.system.reference.is_derived else self.coords or None
        self.n_observed, self.n_sites = len(data.y), data.n_sites
        self.n_missing = len(data.table) - self.n_observed

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        return as_settings(self._parameters)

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
        threads: int | None = None,
        scheme: str | None = None,
    ) -> F:
        """Draw from the posterior. Interrupting it returns the draws made so far.

        Parameters
        ----------
        draws
            How many to keep from each chain.
        warmup
            How many sweeps to discard first. By default, enough for the model.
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
        threads
            How many chains run at once. By default, one for each processor.
        scheme
            Which sampler to use, for `GP` and `SRE`. Their own help lists them.
        """
        own = {} if scheme is None else {"scheme": scheme}
        options, enough = self._plan(whole_number(chains, "chains"), **own)
        sizes = draws, enough if warmup is None else warmup, chains, thin
        run = sampling.sample(self._sampler(), options, *sizes, seed, init, progress, threads)
        return with_warnings(self._fit(run))

    @suggests_keywords
    def cross_validate(
        self,
        folds: int = 5,
        *,
        by: str | None = None,
        blocks: int | float | None = None,
        seed: Any = None,
        progress: bool | Callable[[int, int], None] = True,
        forward: bool = False,
        level: float = 0.95,
        inverse: Callable[[Array], Array] | None = None,
        exceeds: float | None = None,
        draws: int = 1000,
        threads: int | None = None,
    ) -> Prediction:
        """Predict each observed row from a fit that did not see it.

        The result's `score` and `log_score` need no argument. A site that the formula cannot do
        without, such as the only one with some level, is never held out, and gets NaN.

        Parameters
        ----------
        folds
            How many fits to make. By default whole sites are dealt among them.
        by
            A column whose values are dealt out instead. With no more of them than `folds`, each
            has a fold of its own.
        blocks
            Deal out compact blocks of sites instead: an int for how many, or a float for the side
            of a square. This tests prediction across gaps.
        seed
            Fixes the folds and the draws. Without one the folds are the same every time, so that
            models can be compared.
        progress
            Whether to show a bar, or a function to call with (folds done, folds in all).
        forward
            Cut the times into one more period than `folds`, and predict each from those before it.
            The times are the model's own, or the column `by`.
        level, inverse, exceeds
            As in `Fit.predict`.
        draws
            How many to keep from the one chain of each fit.
        threads
            How many fits run at once. By default, one for each processor.
        """
        if not self._data.terms:
            raise ValueError("An ANOVA cannot predict a site that it has not seen. Use fit.loo().")
        report, count = Report(level, inverse, exceeds), whole_number(draws, "draws")
        split_seed, fit_seed = seed_sequence(seed).spawn(2)
        rng = np.random.default_rng(0 if seed is None else split_seed)
        own, design = folds_of(self._data, folds, by, blocks, forward, rng)

        def refit(training: ModelData, rows: pd.DataFrame, carry_on: Progress) -> F:
            model = self._rebuilt(training, **self._aimed_at(rows))
            return model.sample(count, chains=1, seed=fit_seed, progress=carry_on)

        asked = self._data.rows, own, refit, report, design, progress, threads
        prediction, lowest = cross_validated(self._predictor, *asked)
        if not lowest >= FEWEST_EFFECTIVE:
            warn(
                f"These predictions are rough: some fit has only {lowest:.0f} effective draws of a "
                "parameter. Raise draws=.",
                ConvergenceWarning,
            )
        return prediction

    def _aimed_at(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Any keywords that must change for the model to predict these rows."""
        return {}

    def _words(self) -> list[str]:
        return list(in_words(self._predictor, self._spatial_words()))

    def _code(self, run: Run) -> str:
        given = {key: value for key, value in self._given.items() if value is not None}
        return code_of(Recipe(self._name, self.formula, self.data, given), self._source, run)

    def _sampler(self) -> Sampler:
        return Sampler(self._parameters, self._chains, self._remedy)

    def _fit(self, run: Run) -> F:
        description = f"{type(self).__name__}: {self.formula}", self._describe()
        own = self._recipe, self._fit, description, self._words, self._code
        parts = Parts(self._sampler(), self._predictor, *own)
        return cast(F, self._fit_class(self, parts, run))

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("priors", "lonlat", *self._keywords)}

    def _recipe(self) -> Recipe:
        settings = {"coords": self._given_coords, **self._settings()}
        return Recipe(self._name, self.formula, self.data, settings)

    def _rebuilt(self, table: Any = None, **changes: Any) -> Self:
        """With other keywords, or for another table, from which all is learnt afresh."""
        data, settings = self.data if table is None else table, self._settings() | changes
        return _built(type(self), self.formula, data, self._given_coords, **settings)

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled kernels and their caches do not pickle, and are quick to make again.
        build = functools.partial(_built, type(self), **self._settings())
        return build, (self.formula, self.data, self._given_coords)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}: {self._describe()}>"

    def _describe(self) -> str:
        return self._data.describe()

    def _plan(self, chains: int) -> tuple[Options, int]:
        # Check a request to sample, and return its options and the default warm-up. A model with
        # schemes adds that keyword. Its docstring carries on from the parameters of `sample`.
        raise NotImplementedError

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        """One chain for each generator. Set-up that they share is done here, once."""
        raise NotImplementedError

    def _spatial_words(self) -> list[str]:
        """Each part of the mean that the formula does not give, for a reader."""
        return []

    def _remedy(self, options: Options) -> str:
        """What to try, besides more draws, when chains mix badly."""
        raise NotImplementedError


def predictor_of(model: Model[Any]) -> Predictor:
    return model._predictor


def sampler_of(model: Model[Any]) -> Sampler:
    return model._sampler()


def recipe_of(model: Model[Any]) -> tuple[Recipe, Parameters]:
    return model._recipe(), model._parameters


def _built(kind: Callable[..., M], *arguments: Any, **settings: Any) -> M:
    """Without the warnings that its data drew the first time. A printed fit still has them."""
    with silenced(DataWarning):
        return kind(*arguments, **settings)


def _restored(kind: type[Model[F]], recipe: Recipe) -> tuple[Parameters, Callable[[Run], F]]:
    model = _built(kind, recipe.formula, recipe.data, **recipe.settings)
    return model._parameters, model._fit
