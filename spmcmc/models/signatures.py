"""Give each model's methods their own signatures, help and messages about keywords."""

import functools
import inspect
import os
import types
from collections.abc import Callable
from pathlib import Path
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
        if method.__name__ == "__init__":  # for the code in a report
            given = dict(zip(own, args[1:], strict=False)) | kwargs
            is_file = isinstance(data := given.get("data"), str | os.PathLike)
            vars(args[0])["_source"] = Path(data).name if is_file else None  # type: ignore[arg-type]
            vars(args[0])["_given"] = {
                k: v for k, v in given.items() if k not in ("formula", "data")
            }
        return method(*args, **kwargs)

    return checked


def own_sample(common: Any, model: type, plan: Callable[..., Any], fit: type) -> Callable[..., Any]:
    """The `common` method, with the scheme and the documentation of a model's `plan`, if any."""
    common = inspect.unwrap(common)
    sample: Any = types.FunctionType(common.__code__, common.__globals__, None, common.__defaults__)
    sample.__kwdefaults__, sample.__qualname__ = common.__kwdefaults__, f"{model.__name__}.sample"
    *shared, _ = inspect.signature(common).parameters.values()
    own = [p for p in inspect.signature(plan).parameters.values() if p.kind is p.KEYWORD_ONLY]
    sample.__signature__ = inspect.Signature([*shared, *own], return_annotation=fit.__name__)
    text = inspect.cleandoc(common.__doc__).partition("\nscheme\n")[0]
    sample.__doc__ = text + "\n" * (2 - len(own)) + inspect.cleandoc(plan.__doc__ or "")
    return sample
