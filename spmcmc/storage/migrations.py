"""Bring a fit saved in an earlier format up to date, so that it means what it meant then.

Version 1 read the whole formula with formulaic's term algebra, on the left side too, and let parts
of it vanish. That reading is kept here, only to spell out the terms that were really fitted.
"""

from __future__ import annotations

import ast
import contextlib
import json
import keyword
import re
import unicodedata
from typing import TYPE_CHECKING, Any

import pandas as pd

from spmcmc.data.formulas.formula import Formula
from spmcmc.data.formulas.grammar import parse
from spmcmc.data.formulas.syntax import plain_string

if TYPE_CHECKING:
    import xarray as xr

_WORD = re.compile(r"""((?:\b[rR])?(?:"[^"]*"|'[^']*'))|`([^`]*)`|([^\W\d][\w.]*)""")
_PLACEHOLDER = re.compile(r"_column_\d+_")


def migrated(root: xr.Dataset, table: pd.DataFrame, version: int) -> xr.Dataset:
    """The root group as this release would have written it."""
    if version > 1:
        return root
    root = root.assign_attrs(formula=formula_of_version_1(root.attrs["formula"], table))
    if "term" not in root.coords:
        return root
    formula = Formula(root.attrs["formula"], table.columns)
    formula.design(table[formula.has_response(table)])
    old = root["term"].to_numpy().tolist()
    return root if sorted(old) == sorted(formula.terms) else _renamed(root, old, formula.terms)


def formula_of_version_1(text: str, table: pd.DataFrame) -> str:
    """Text that means today what `text` meant then: the same text, wherever that will do."""
    columns = dict.fromkeys(table.columns)
    spelt_out = _Version1(table).spelt_out(text)
    with contextlib.suppress(ValueError):
        if parse(text, columns)[:2] == parse(spelt_out, columns)[:2]:
            return text
    return spelt_out


def _renamed(root: xr.Dataset, old: list[str], new: list[str]) -> xr.Dataset:
    """For the rare name that cannot stay, such as a second term called Intercept."""
    pairs = list(zip(old, new, strict=True))
    if any(was != now and was in new and old.count(was) == 1 for was, now in pairs):
        raise ValueError("its terms cannot be matched with those of its formula")
    settings = json.loads(root.attrs["settings"])
    # Where two terms shared a name, they also shared one entry, which was the later term's.
    for name, by_term in settings["priors"].items():
        if isinstance(by_term, dict) and by_term.keys() <= set(old):
            first, *others = by_term.values()
            is_common = bool(others) and all(other == first for other in others)
            owners = pairs if is_common or name != "coef" else dict(pairs).items()
            settings["priors"][name] = {now: by_term[was] for was, now in owners if was in by_term}
    root = root.assign_coords(term=new)
    if "varying" in settings:
        varying = [(was, now) for was, now in pairs if was in settings["varying"]]
        if len(dict(varying)) < len(varying):  # both processes were then on the first one's column
            raise ValueError("two varying terms have one name. Rename the column and fit again")
        settings["cov"] = {now: settings["cov"][was] for was, now in varying}
        settings["varying"] = [now for _, now in varying]
        if varying:
            root = root.assign_coords(varying=settings["varying"])
    return root.assign_attrs(settings=json.dumps(settings))


def _option(node: ast.expr, key: str) -> ast.expr:
    value = ast.literal_eval(node)
    if key == "raw":
        return node if value in (None, False, True) else ast.Constant(bool(value))
    return ast.Constant(None) if value == 0 else node


class _Version1(ast.NodeTransformer):
    def __init__(self, table: pd.DataFrame):
        self._table = table
        self._aliases: dict[str, str] = {}

    def spelt_out(self, text: str) -> str:
        left, right = self._parse(text)
        spellings: dict[str, str] = {}  # of factors with one label, the first stood for them all
        terms: dict[frozenset[str], str] = {}
        for term in right:
            spelt = [spellings.setdefault(self._label(f), self._factor(f)) for f in term.factors]
            factors = [factor for factor in dict.fromkeys(spelt) if factor != "1"]
            if not any(re.fullmatch(r"(np\.)?poly\(.*, (degree=)?0(, .*)?\)", f) for f in factors):
                terms.setdefault(frozenset(factors), ":".join(factors))
        products = [term for term in terms.values() if term]
        sums = (products or ["1"]) if frozenset() in terms else ["0", *products]
        return f"{self._response(left)} ~ {' + '.join(sums)}"

    def _parse(self, text: str) -> tuple[Any, Any]:
        import formulaic
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos.tokenize import tokenize

        try:
            hidden = _WORD.sub(self._placeholder, text)
            tokens = [token.token for token in tokenize(hidden)]
            powers = [tokens[i + 1] for i, token in enumerate(tokens) if token in ("**", "^")]
            crossings = sum(token.startswith("*") for token in tokens)
            # Version 1 refused these, which would be slow to expand.
            if len(text) > 10_000 or crossings > 10 or powers not in ([], ["1"], ["2"], ["3"]):
                raise SyntaxError
            parsed: Any = formulaic.Formula(hidden)
        except (FormulaicError, SyntaxError):
            raise ValueError(f"Cannot read the formula {text!r}") from None
        (response,) = (factor for term in parsed.lhs for factor in term.factors)
        return response, parsed.rhs

    def _placeholder(self, match: re.Match[str]) -> str:
        string, quoted, word = match.groups()
        if string is not None:
            return plain_string(string)
        if quoted is None and not (word in self._table.columns and keyword.iskeyword(word)):
            return match[0]
        name = word if quoted is None else quoted
        known = {name: alias for alias, name in self._aliases.items()}
        alias = known.get(name, f"_column_{len(known)}_")
        self._aliases[alias] = name
        return alias

    def _label(self, factor: Any) -> str:
        def name(match: re.Match[str]) -> str:
            original = self._aliases.get(match[0], match[0])
            return original if original.isidentifier() or match[0] == text else f"`{original}`"

        text: str = factor.expr
        return _PLACEHOLDER.sub(name, text)

    def _code(self, factor: Any) -> ast.expr:
        is_name = factor.eval_method.value == "lookup"
        return ast.Name(factor.expr) if is_name else ast.parse(factor.expr, mode="eval").body

    def _factor(self, factor: Any) -> str:
        code = self.visit(self._code(factor))
        text = ast.unparse(code)
        return text if isinstance(code, ast.Name | ast.Call | ast.Constant) else f"{{{text}}}"

    def _response(self, factor: Any) -> str:
        table, text = self._table, ast.unparse(self.visit(self._code(factor)))
        # A column named like a function of the response, or like the start of a dotted name in it,
        # also left out the rows in which it was missing.
        nodes = [n for n in ast.walk(self._code(factor)) if isinstance(n, ast.Name | ast.Attribute)]
        for name in dict.fromkeys(self._column(ast.unparse(node)) for node in nodes):
            if name in table.columns:
                fitted = Formula(f"({text}) ~ 1", table.columns).has_response(table)
                if table[name][fitted].isna().any():
                    text = f"{text} + 0 * (`{name}` == `{name}`)"
        while text in table.columns and not isinstance(self._code(factor), ast.Name):
            text = f"({text})"
        return text

    def _column(self, name: str) -> str:
        columns = self._table.columns
        if name in columns or name in self._aliases:
            return name if name in columns else self._aliases[name]
        return next((c for c in columns if unicodedata.normalize("NFKC", c) == name), name)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        # Of a keyword given twice, C took the first and every other function the last.
        given = node.keywords[:1] if ast.unparse(node.func) == "C" else node.keywords
        keywords = list({one.arg: one for one in given}.values())
        arguments = [self.visit(argument) for argument in node.args]
        # Only the truth of poly's raw counted, and bs took a df of 0 for none.
        name = ast.unparse(node.func).removeprefix("np.")
        if name in ("poly", "bs"):
            position, key = (2, "raw") if name == "poly" else (1, "df")
            arguments[position : position + 1] = [_option(a, key) for a in arguments[position:][:1]]
            for one in keywords:
                one.value = _option(one.value, key) if one.arg == key else one.value
        return ast.Call(node.func, arguments, keywords)

    def visit_Name(self, node: ast.expr) -> ast.expr:
        name = ast.unparse(node)
        column, columns = self._column(name), self._table.columns
        alike = sum(unicodedata.normalize("NFKC", other) == name for other in columns)
        is_plain = name not in self._aliases and (name == column or alike == 1)
        return ast.Name(name if is_plain else f"`{column}`")

    visit_Attribute = visit_Name
