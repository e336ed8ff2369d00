"""What every model has, and what it must supply."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar, cast

from spmcmc.components.parameters import Parameters, as_settings
from spmcmc.data.model_data import ModelData
from spmcmc.data.slips.search import DataWarning
from spmcmc.inference import sampling
from spmcmc.inference.chain import Chain, Generators, Options, Run, Sampler
from spmcmc.models.signatures import CLASSES, model_keywords, own_sample
from spmcmc.results.fit import Fit, Parts, with_warnings
from spmcmc.results.predictor import Predictor
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import whole_number
from spmcmc.storage.registry import MODELS, Recipe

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

    def _sampler(self) -> Sampler:
        return Sampler(self._parameters, self._chains, self._remedy)

    def _fit(self, run: Run) -> F:
        description = f"{type(self).__name__}: {self.formula}", self._describe()
        parts = Parts(self._sampler(), self._predictor, self._recipe, self._fit, description)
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
