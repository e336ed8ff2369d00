"""Checks on arguments, with errors that name the mistake and the remedy."""

import dataclasses
import difflib
import functools
import inspect
import math
import numbers
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Sparse: TypeAlias = "csr_array"  # in quotes, since SciPy is slow to import
Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
ADDED_LATER = {"added later": True}  # for a field that older studies' digests lack
P = ParamSpec("P")
T = TypeVar("T")


def listed(items: Iterable[object], most: int = 12) -> str:
    texts = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def nearest_name(name: object, valid: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    return by_lower_case[nearest[0]] if nearest else None


def unknown_name(name: object, valid: Iterable[str], what: str) -> str:
    """The message for a name that is not one of `valid`, with the nearest one that is."""
    choices = list(valid)
    guess = f" Did you mean {nearest!r}?" if (nearest := nearest_name(name, choices)) else ""
    options = f" Choose from {listed(choices)}." if choices else " There are none to choose from."
    return f"Unknown {what} {name!r}.{guess}{options}"


def one_of(name: object, valid: Iterable[str], what: str) -> str:
    choices = list(valid)
    if not isinstance(name, str) or name not in choices:
        raise ValueError(unknown_name(name, choices, what))
    return name


def check_keywords(function: Callable[..., Any], given: Iterable[str], owner: str) -> None:
    valid = keywords_of(function)
    for keyword in given:
        if keyword not in valid:
            raise TypeError(f"{owner}(): {unknown_name(keyword, valid, 'keyword')}")


@functools.cache
def keywords_of(function: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name != "self"]


def suggests_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a misspelt keyword name the nearest valid one."""

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        check_keywords(function, kwargs, function.__qualname__.removesuffix(".__init__"))
        return function(*args, **kwargs)

    return checked


class Specification:
    """Base of the small frozen dataclasses with which users describe a model."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        check_keywords(cls.__init__, kwargs, cls.__name__)
        return super().__new__(cls)

    def _check(self, field: str, check: Callable[..., Any], **bounds: Any) -> None:
        """Check a field, and store it as a plain Python value."""
        value = check(getattr(self, field), f"{type(self).__name__}'s {field}", **bounds)
        object.__setattr__(self, field, value)


def stated_fields(specification: Any) -> dict[str, Any]:
    """Less any that were added later and are at their defaults, so that old digests still hold."""
    fields = dataclasses.fields(specification) if dataclasses.is_dataclass(specification) else ()
    later = {field.name: field.default for field in fields if field.metadata == ADDED_LATER}
    return {k: v for k, v in vars(specification).items() if k not in later or v != later[k]}


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`, both included."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    if not low <= value <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {bounds}, not {value}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    if number(value, name) <= 0:
        raise ValueError(f"{name} must be greater than 0, not {value}.")
    return float(value)


def fraction(value: Any, name: str) -> float:
    if not 0 < number(value, name) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    exact = isinstance(value, int) and is_number(value) and value >= least  # may not fit a float
    if not exact and number(value, name, low=least) != int(value):
        raise ValueError(f"{name} must be a whole number, not {value}.")
    return int(value)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # Path's own method raises at a name such as ~$a.xlsx


def existing_file(path: object) -> Path:
    file = as_path(path)
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {str(file)!r} (looking from {Path.cwd()}).")
    return file


def finite_array(values: Any, name: str) -> Array:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers ({error}).") from None
    bad = np.atleast_1d(~np.isfinite(array))
    if bad.any():
        where = rows(pd.RangeIndex(len(bad)), np.asarray(bad.reshape(len(bad), -1).any(axis=1)))
        raise ValueError(f"{name} is missing or infinite in {where}.")
    return array


def covariance_matrix(values: Any, name: str, size: int | None = None) -> Array:
    matrix = finite_array(values, name)
    side = size or (len(matrix) if matrix.ndim else 0)
    if matrix.shape != (side, side) or side == 0:
        wanted = f"{size} × {size}, with a row for each basis function" if size else "square"
        raise ValueError(f"{name} must be {wanted}, but its shape is {matrix.shape}.")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise ValueError(f"{name} must be symmetric.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite.") from None
    return (matrix + matrix.T) / 2


def rows(index: pd.Index, chosen: Mask) -> str:
    """Name the chosen rows by their index labels, as in "rows 3, 17"."""
    count = int(np.count_nonzero(chosen))
    labels = listed(index[chosen][:8].tolist()) + (f" and {count - 8} more" if count > 8 else "")
    return f"row {labels}" if count == 1 else f"rows {labels}"


def row_error(chosen: Mask, message: str) -> ValueError:
    """An error that the other rows would not cause. `rows_at_fault` gets `chosen` back."""
    error = ValueError(message)
    vars(error)["rows"] = chosen
    return error


def rows_at_fault(error: BaseException | None) -> Mask | None:
    """Those of a `row_error`, even one that was raised again with a hint."""
    return None if error is None else vars(error).get("rows", rows_at_fault(error.__context__))


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """From None, a whole number, a SeedSequence (left unchanged) or a Generator (advanced)."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    return np.random.SeedSequence(None if seed is None else whole_number(seed, "seed", least=0))
