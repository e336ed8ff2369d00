"""Give each model's methods their own signatures, help and messages about keywords."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from spmcmc.runtime.checks import P, T, check_keywords, keywords_of, listed

CLASSES: list[type] = []


def model_keywords(method: Callable[P, T]) -> Callable[P, T]:
    """As `suggests_keywords`, but a keyword that other models take here is said to be theirs."""
    name, own = method.__qualname__.removesuffix(".__init__"), keywords_of(method)

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for keyword in (keyword for keyword in kwargs if keyword not in own):
            owners = [
                f"sp.{model.__name__}"
                for model in CLASSES
                if keyword in keywords_of(getattr(model, method.__name__))
            ]
            if owners:
                raise TypeError(
                    f"{name}(): The keyword {keyword!r} is for another model. Use "
                    f"{' or '.join(sorted(owners))}, or choose from {listed(own)}."
                )
        check_keywords(method, kwargs, name)
        return method(*args, **kwargs)

    return checked


def own_sample(common: Callable[P, T], model: type, plan: Callable[..., Any]) -> Callable[P, T]:
    """The `common` method, with the scheme and the documentation of a model's `plan`, if any."""

    @functools.wraps(common)
    def sample(*args: P.args, **kwargs: P.kwargs) -> T:
        return common(*args, **kwargs)

    *shared, _ = inspect.signature(common).parameters.values()
    own = [p for p in inspect.signature(plan).parameters.values() if p.kind is p.KEYWORD_ONLY]
    vars(sample)["__signature__"] = inspect.Signature([*shared, *own])
    text = inspect.cleandoc(common.__doc__ or "").partition("\nscheme\n")[0]
    sample.__doc__ = f"{text}\n{inspect.cleandoc(plan.__doc__ or '')}"
    sample.__qualname__ = f"{model.__name__}.sample"
    return sample
