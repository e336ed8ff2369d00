"""Evaluate one factor of a formula, such as `log(sqft)`, without running it as Python.

A formula can arrive in someone else's saved fit. So nothing here calls `eval`: the syntax tree is
walked, and only columns, constants, arithmetic and the functions listed below mean anything.
"""

import ast
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.formulas.habits import ARGUMENT_HINTS
from spmcmc.data.slips.fill_values import describe, filled
from spmcmc.data.tables import (
    as_categories,
    as_numbers,
    column,
    finite_column,
    holds_numbers,
    is_dictionary,
    require_complete,
)
from spmcmc.runtime.checks import is_number, listed, row_error, rows

ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name)
    for name in (
        *("abs", "sqrt", "square", "exp", "log", "log2", "log10", "log1p"),
        *("sin", "cos", "tan", "tanh", "arcsin", "arcsinh", "radians", "minimum", "maximum"),
    )
}
# These learn from the fitted rows and apply what they learnt to new ones; values are formulaic's.
LEARNING = {
    "center": "center",
    "scale": "scale",
    "poly": "poly",
    "bs": "basis_spline",
    "cr": "natural_cubic_spline",
    "cc": "cyclic_cubic_spline",
}
FUNCTIONS = (*ELEMENTWISE, *LEARNING, "I", "C")
MOST_BASIS_COLUMNS = 200

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Expression:
    """One factor. Its first evaluation fixes its levels, centres and knots for every later one.

    Each name in `code` is that of a column, exactly as the table has it, or of a function.
    """

    def __init__(self, label: str, code: ast.expr):
        self.label, self.meaning = label, ast.dump(code)
        self.names = list(dict.fromkeys(_column_names(code)))
        self.is_column = isinstance(code, ast.Name)
        self.spelling = f"`{label}`" if self.is_column and not label.isidentifier() else label
        # Labels are "guessed" from text, "declared" by the user, or "listed" with levels=.
        self.reading = ""
        self._code = code
        self._learnt: dict[ast.AST, dict[str, Any]] = {}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expression):
            return NotImplemented
        return (self.label, self.meaning) == (other.label, other.meaning)

    def __hash__(self) -> int:
        return hash(self.meaning)

    def doubts(self) -> Iterator[str]:
        for option in (node for node in ast.walk(self._code) if isinstance(node, ast.keyword)):
            knots = self._constant(option.value) if option.arg == "knots" else []
            is_list = isinstance(knots, list | tuple) and all(map(is_number, knots))
            if is_list and "bs(" in self.label and list(knots) != sorted(knots):
                yield f"The knots of {self.label} are out of order, which spoils it. Sort them."

    def numbers(self, table: pd.DataFrame) -> Any:
        """The value, when it has to be numeric."""
        return self._finite(self._numeric(self._code, table), table)

    def values(self, table: pd.DataFrame) -> Any:
        """A categorical Series, an array, or formulaic's several named columns."""
        code = self._code
        if isinstance(code, ast.Call) and _name(code.func) == "C":
            return self._declared_categorical(code, table)
        if (name := _name(code)) is not None:
            learnt = self._learnt.setdefault(code, {})
            if learnt.setdefault("categorical", _is_categorical(column(table, name), learnt)):
                is_declared = isinstance(column(table, name).dtype, pd.CategoricalDtype)
                self.reading = self.reading or ("declared" if is_declared else "guessed")
                return self._categorical(require_complete(column(table, name)), learnt)
        return self.numbers(table)

    def factor_name(self, table: pd.DataFrame) -> str:
        """The column, if this is just one, or C of one."""
        code = self._code
        if isinstance(code, ast.Call) and _name(code.func) == "C" and code.args:
            code = code.args[0]
        if (name := _name(code)) is None:
            raise self._refusal("each factor must be a column of labels, so make one of it")
        return name

    def factor(self, table: pd.DataFrame) -> pd.Series:
        """As categories, even if it holds numbers."""
        values = require_complete(column(table, self.factor_name(table)))
        if isinstance(self._code, ast.Call):
            return self._declared_categorical(self._code, table)
        self.reading = "declared"
        return self._categorical(values, self._learnt.setdefault(self._code, {}))

    def _declared_categorical(self, call: ast.Call, table: pd.DataFrame) -> pd.Series:
        if len(call.args) != 1 or {keyword.arg for keyword in call.keywords} - {"levels"}:
            raise self._refusal("C takes one column, and optionally levels=[reference, ...]")
        learnt = self._learnt.setdefault(call, {})
        if _name(call.args[0]) is not None:
            self.reading = "listed" if call.keywords else "declared"
        if call.keywords:
            if not pd.api.types.is_list_like(levels := self._constant(call.keywords[0].value)):
                raise self._refusal("levels must be a list of every level, the reference first")
            learnt["levels"] = pd.Index(levels).unique()
        values = pd.Series(self._operand(call.args[0], table), index=table.index)
        return self._categorical(values, learnt)

    def _categorical(self, values: pd.Series, learnt: dict[str, Any]) -> pd.Series:
        if "levels" not in learnt:
            learnt["levels"] = as_categories(values).remove_unused_categories().categories
            if len(learnt["levels"]) == 1:
                raise ValueError(
                    f"{self.label} has the one level {listed(learnt['levels'])}, so its effect "
                    "cannot be estimated. Take it out of the formula."
                )
        codes = learnt["levels"].get_indexer(pd.Index(values.astype(object), dtype=object))
        if (codes < 0).any():  # a saved fit may know levels such as periods only by their text
            texts = [None if is_number(value) else str(value) for value in values[codes < 0]]
            codes[codes < 0] = learnt["levels"].astype(object).get_indexer(pd.Index(texts, object))
        if (unseen := codes < 0).any():
            raise row_error(
                unseen,
                f"{self.label} has the unseen level {listed(values[unseen].unique())} in "
                f"{rows(values.index, unseen)}. The model knows {listed(learnt['levels'])}.",
            )
        return pd.Series(pd.Categorical.from_codes(codes, learnt["levels"]))

    def _operand(self, node: ast.expr, table: pd.DataFrame) -> Any:
        """As `_numeric`, but text stays text."""
        if isinstance(node, ast.Constant):
            return self._constant(node)
        if (name := _name(node)) is not None:
            return require_complete(column(table, name))
        return self._numeric(node, table)

    def _numeric(self, node: ast.expr, table: pd.DataFrame) -> Any:
        if (name := _name(node)) is not None:
            return finite_column(table, name)
        with np.errstate(all="ignore"):
            match node:
                case ast.Constant(value=int(value) | float(value)) if abs(value) < 1e308:
                    return np.float64(value)
                case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                    return self._column(operand, table) * (-1 if type(sign) is ast.USub else 1)
                case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                    operands = self._column(left, table), self._column(right, table)
                    return _OPERATORS[type(op)](*operands)
                case ast.Compare(ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
                    return self._compare(_COMPARISONS[type(op)], node.left, right, table)
                case ast.Call():
                    return self._call(node, table)
        raise self._refusal(
            f"a formula may hold only columns, numbers, arithmetic and {', '.join(FUNCTIONS)}"
        )

    def _column(self, node: ast.expr, table: pd.DataFrame) -> Any:
        value = self._finite(self._numeric(node, table), table, allow_scalar=True)
        if isinstance(value, dict) or np.ndim(value) > 1:
            raise self._refusal("a function that gives several columns must be the outermost")
        return np.asarray(value, dtype=np.float64)

    def _compare(self, test: Any, left: ast.expr, right: ast.expr, table: pd.DataFrame) -> Any:
        try:
            return np.asarray(test(self._operand(left, table), self._operand(right, table)), float)
        except TypeError:
            raise self._refusal("it compares text with numbers") from None

    def _call(self, call: ast.Call, table: pd.DataFrame) -> Any:
        name = _name(call.func)
        if name not in FUNCTIONS:
            raise self._refusal(f"the only functions are {', '.join(FUNCTIONS)}")
        if name == "C":
            raise self._refusal("C(...) must stand alone")
        if name in LEARNING:
            return self._learning_call(name, call, table)
        function = np.positive if name == "I" else ELEMENTWISE[name]
        if len(call.args) != function.nin or call.keywords:
            reason = f"{name} takes {function.nin} argument(s) and no keywords"
            raise self._refusal("; ".join(filter(None, [reason, ARGUMENT_HINTS.get(name)])))
        return function(*(self._column(argument, table) for argument in call.args))

    def _learning_call(self, name: str, call: ast.Call, table: pd.DataFrame) -> Any:
        from formulaic import transforms

        if not call.args:
            raise self._refusal(f"{name} needs a column")
        values = self._column(call.args[0], table)
        arguments = [self._constant(argument) for argument in call.args[1:]]
        keywords = {str(keyword.arg): self._constant(keyword.value) for keyword in call.keywords}
        if any(key.startswith("_") for key in keywords):
            raise self._refusal("a keyword cannot start with an underscore")
        sizes: list[Any] = [*arguments[:3], keywords.get("df"), keywords.get("degree")]
        if name not in ("center", "scale") and any(
            is_number(size) and size > MOST_BASIS_COLUMNS for size in sizes
        ):
            raise self._refusal(f"{name} may give at most {MOST_BASIS_COLUMNS} columns")
        first, second, *_ = *arguments, None, None
        if name == "poly" and keywords.get("degree", first) == 0:
            raise self._refusal("a degree of 0 gives no column, so raise it or take the term out")
        if name == "poly" and keywords.get("raw", second) not in (None, False, True):
            raise self._refusal("poly takes one column, one degree, and raw=True or raw=False")
        if name == "bs" and keywords.get("df", first) == 0:
            raise self._refusal("df must be at least the degree")
        if name == "cr" and keywords.get("df", first) == 2 and len(call.args + call.keywords) == 2:
            raise self._refusal("df=2 is a straight line, so write the column alone")
        if name == "bs":  # new sites may lie beyond the fitted values
            keywords.setdefault("extrapolation", "extend")
        state = self._learnt.setdefault(call, {})
        try:
            return getattr(transforms, LEARNING[name])(values, *arguments, **keywords, _state=state)
        except (TypeError, ValueError, IndexError) as error:
            raise self._refusal(str(error).rstrip(".")) from None

    def _constant(self, node: ast.expr) -> Any:
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self._refusal("options must be plain numbers, text or lists") from None

    def _finite(self, value: Any, table: pd.DataFrame, allow_scalar: bool = False) -> Any:
        array = np.column_stack(list(value.values())) if isinstance(value, dict) else value
        if np.ndim(array) == 0:
            if allow_scalar:
                return value
            raise self._refusal("it uses no column")
        bad = ~np.isfinite(np.asarray(array)).reshape(len(table), -1).all(axis=1)
        if bad.any():
            for name in self.names:
                if holds_numbers(cells := column(table, name)):
                    numbers = as_numbers(cells)
                    for slip in describe(name, numbers, filled(numbers) & bad, table.index):
                        raise row_error(bad, f"{self.label} is not finite. {slip}")
            raise row_error(
                bad,
                f"{self.label} is not finite in {rows(table.index, bad)}, as happens with the log "
                "of zero or of a negative number. Check those values. If the zeros are real, keep "
                "them: use sqrt or log1p, or for a response of counts use sp.SRE with "
                'family="poisson".',
            )
        return value

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"Cannot use {self.label} in the formula: {reason}.")


def _name(node: ast.AST) -> str | None:
    return node.id if isinstance(node, ast.Name) else None


def _column_names(node: ast.AST) -> Iterator[str]:
    """Neither a function's own name nor any of its options is a column."""
    if isinstance(node, ast.Name):
        yield node.id
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        children = [*node.args[: 1 if _name(node.func) in (*LEARNING, "C") else None]]
    for child in children:
        yield from _column_names(child)


def _is_categorical(values: pd.Series, learnt: dict[str, Any]) -> bool:
    if learnt or isinstance(values.dtype, pd.CategoricalDtype) or is_dictionary(values):
        return bool(learnt.get("categorical", True))
    if holds_numbers(values) or values.dtype.kind in "mMc":
        return False
    # Numbers with a stray word among them would otherwise become one level for each number.
    levels = pd.Series(values.dropna().unique()).map(str)
    numeric = pd.to_numeric(levels, errors="coerce").notna()
    if len(levels) > 10 and numeric.mean() > 0.5:
        try:
            as_numbers(values)
        except ValueError as error:
            raise ValueError(f"{error} If they are labels, write C({values.name}).") from None
        raise ValueError(
            f"Column {values.name!r} holds numbers stored as text. Convert it with "
            f"pd.to_numeric, or write C({values.name}) if they are labels."
        )
    return True
