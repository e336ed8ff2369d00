"""A formula as a response and a design matrix. formulaic does the coding."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.censoring import advice_on_limits, holds_limits
from spmcmc.data.formulas.expressions import Expression
from spmcmc.data.formulas.grammar import parse
from spmcmc.data.tables import CORRECT_THEM, column
from spmcmc.runtime.checks import Array, Mask, listed, one_of
from spmcmc.runtime.memory import require_memory

_KEY = re.compile("\0[0-9]+\0")  # what formulaic knows a factor by, so that no two can clash


class Formula:
    """`response ~ terms`. The first call to `design` fixes all that later calls reuse."""

    def __init__(self, text: str, columns: Iterable[str]):
        if not isinstance(text, str):
            raise TypeError(f"formula must be text such as 'z ~ x', not {type(text).__name__}.")
        self.text = text
        self.terms: list[str] = []
        self._response, self._products, extras, doubts = parse(text, dict.fromkeys(columns))
        self.offsets, self.groupings = extras.offsets, extras.groupings
        factors = dict.fromkeys(factor for term in self._products for factor in term)
        self._keys = {factor: f"\0{i}\0" for i, factor in enumerate(factors)}
        self.doubts = [f"Part of the formula {text!r} has no effect: {one}." for one in doubts]
        self.doubts += [doubt for factor in factors for doubt in factor.doubts()]
        self._specification: Any = None
        self._spanning: list[str] = []
        self.response_name, self.response_columns = self._response.label, self._response.names
        read = [name for one in (*factors, *self.offsets) for name in one.names]
        self.factor_columns = {name for one in factors for name in one.names}
        self._grouped = [name for grouping in self.groupings for name in grouping.columns]
        self.term_columns = list(dict.fromkeys([*read, *self._grouped]))
        if any(one.meaning == self._response.meaning for one in (*factors, *self.offsets)):
            raise ValueError(f"{self.response_name} is on both sides of the formula {text!r}.")

    def has_response(self, table: pd.DataFrame) -> Mask:
        present = np.ones(len(table), dtype=bool)
        for name in self.response_columns:
            present &= column(table, name).notna().to_numpy()
        return present

    def label_columns(self) -> dict[str, str]:
        """The columns that were read as labels, each with its `Expression.reading`."""
        read = {name: one.reading for one in self._keys if one.reading for name in one.names[:1]}
        return dict.fromkeys(self._grouped, "declared") | read

    def response(self, table: pd.DataFrame) -> Array:
        try:
            return _one_column(self._response, table, "response")
        except ValueError as error:
            names, text = self.response_columns, str(error)
            if text.endswith(CORRECT_THEM) and len(names) == 1 and holds_limits(table, names[0]):
                error.args = (text.removesuffix(CORRECT_THEM) + advice_on_limits(table, names[0]),)
            raise

    def design(self, table: pd.DataFrame) -> Array:
        """A column for each of `terms`, and then one for the sum of any offsets."""
        values = {key: factor.values(table) for factor, key in self._keys.items()}
        if self._specification is None:
            self._refuse_oversized(values, len(table))
            matrix = self._first_matrix(values, len(table))
            self._specification = matrix.model_spec
            self.terms = self._labels(matrix.model_spec.column_names)
        else:
            matrix = _matrix(self._specification, values, self._spanning, len(table))
        design = np.array(matrix, dtype=np.float64).reshape(len(table), len(self.terms))
        offsets = [_one_column(offset, table, "offset") for offset in self.offsets]
        return np.column_stack([design, sum(offsets)]) if offsets else design

    def crossings(self, table: pd.DataFrame) -> list[tuple[str, ...]]:
        """The columns in each term but the intercept, where every one is taken as a factor."""
        return [tuple(one.factor_name(table) for one in term) for term in self._products if term]

    def factors(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        """Each column of `crossings` as categories. The first call fixes the levels."""
        return {one.factor_name(table): one.factor(table) for one in self._keys}

    def _first_matrix(self, values: dict[str, Any], n_rows: int) -> Any:
        """The columns of cr and cc add up to one, as a factor's do, so they too may lose one."""
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        # Every factor is a plain name, so that formulaic evaluates nothing.
        lookups = {one: Factor(key, eval_method="lookup") for one, key in self._keys.items()}
        intercept = [Factor("1", eval_method="literal")]
        terms = SimpleFormula([Term([lookups[f] for f in t] or intercept) for t in self._products])
        matrix = _matrix(terms, values, [], n_rows)
        if spanning := [key for key, value in values.items() if _adds_up_to_one(value)]:
            reduced = _matrix(terms, values, spanning, n_rows)
            if reduced.shape[1] < matrix.shape[1]:  # if none is redundant, the coding stands
                self._spanning, matrix = spanning, reduced
        return matrix

    def _labels(self, names: Sequence[str]) -> list[str]:
        """A column whose name is also that of another term, such as Intercept, gets backticks."""
        labels = {key: factor.label for factor, key in self._keys.items()}

        def spelt() -> list[str]:
            return [_KEY.sub(lambda key: labels.get(key[0], key[0]), name) for name in names]

        counts = Counter(spelt())
        clashing = [name for name, label in zip(names, spelt(), strict=True) if counts[label] > 1]
        for factor, key in self._keys.items():
            is_odd = factor.label == "Intercept" or not factor.label.isidentifier()
            if factor.is_column and is_odd and any(key in name for name in clashing):
                labels[key] = f"`{factor.label}`"
        return spelt()

    def _refuse_oversized(self, values: dict[str, Any], n_rows: int) -> None:
        widths = {key: float(_width(value)) for key, value in values.items()}
        width = sum(np.prod([widths[self._keys[f]] for f in term]) for term in self._products)
        work = f"A design matrix of {n_rows:,} rows and {width:,.0f} columns"
        require_memory(3 * n_rows * width, work, "Use fewer factor levels or interactions.")


def _one_column(expression: Expression, table: pd.DataFrame, what: str) -> Array:
    values = expression.numbers(table)
    if isinstance(values, dict) or np.ndim(values) != 1:
        raise ValueError(f"The {what} {expression.label} must be a single column.")
    return np.array(values, dtype=np.float64)


def _width(value: Any) -> int:
    if isinstance(value, pd.Series):
        return len(value.cat.categories)
    return len(value) if isinstance(value, dict) else np.size(value[0])


def _adds_up_to_one(value: Any) -> bool:
    # A column 0 is that of bs(include_intercept=True), which formulaic drops by itself.
    if not isinstance(value, dict) or 0 in value or len(value) < 2:
        return False
    return bool(np.allclose(sum(value.values()), 1, rtol=0, atol=1e-9))


def _matrix(terms: Any, values: dict[str, Any], spanning: list[str], n_rows: int) -> Any:
    from formulaic.materializers.types import FactorValues

    marked = {k: FactorValues(values[k], spans_intercept=True, drop_field=1) for k in spanning}
    rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
    return terms.get_model_matrix(rows, context=values | marked, output="numpy", na_action="ignore")


def find_term(name: object, terms: Iterable[str], what: str = "term") -> str:
    """The term that `name` spells, ignoring differences of spacing and quoting."""
    choices = list(terms)
    bare = [re.sub(r"[\s`]", "", str(text)).replace('"', "'") for text in (name, *choices)]
    if name not in choices and bare[1:].count(bare[0]) == 1:
        return choices[bare[1:].index(bare[0])]
    return one_of(name, choices, what)


def require_independent(design: Array, terms: list[str]) -> None:
    """Name the first column that is a linear combination of earlier ones."""
    norms = np.linalg.norm(design, axis=0)
    if (norms == 0).any():
        raise ValueError(
            f"The term {terms[int(norms.argmin())]!r} is zero in every fitted row. "
            "Take it out of the formula."
        )
    triangle = np.asarray(np.linalg.qr(design / norms, mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10)[:1]:
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = [terms[i] for i in np.flatnonzero(np.abs(weights) > 1e-6 * np.abs(weights).max())]
        raise ValueError(
            f"The term {terms[j]!r} is collinear with {listed(others)}, so their effects cannot be "
            "told apart. Take one of them out of the formula, or centre a covariate whose "
            "values are large and nearly equal."
        )
