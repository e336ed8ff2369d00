"""The words of a formula, and its pieces of arithmetic as syntax trees over the table's columns."""

import ast
import copy
import keyword
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from spmcmc.data.formulas.expressions import FUNCTIONS, Expression
from spmcmc.data.formulas.habits import FUNCTION_HINTS, syntax_hint, word_hint
from spmcmc.runtime.checks import unknown_name

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    r"""(?P<text>[rRuU]?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))"""
    r"|`(?P<quoted>[^`]*)`"
    r"|(?P<number>(?:0[xX][0-9a-fA-F]+|(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"(?!{_LETTER}))"
    rf"|(?P<word>{_LETTER}+)"
    r"|(?P<symbol>\*\*|%in%|[<>=!]=|//|\S)",
    re.DOTALL,
)
_ESCAPE = re.compile(r"""\\(?:([4-7][0-7]{2})|[\n\\'"abfnrtvxNuU0-7]|(.))""", re.DOTALL)


@dataclass(frozen=True)
class Token:
    kind: str  # a group of _TOKEN
    text: str
    start: int
    end: int

    @property
    def symbol(self) -> str:
        return self.text if self.kind == "symbol" else ""


def tokenize(text: str, start: int = 0) -> list[Token]:
    found = ((str(match.lastgroup), match) for match in _TOKEN.finditer(text, start))
    return [Token(kind, match[kind], *match.span()) for kind, match in found]


def refuse_habits(tokens: Sequence[Token], is_arithmetic: bool) -> None:
    unquoted, end = "", 0
    for token in tokens:
        is_plain = token.kind not in ("text", "quoted")
        unquoted += " " * (token.start > end) + (token.text if is_plain else "''")
        end = token.end
    if hint := syntax_hint(unquoted, is_arithmetic):
        raise SyntaxError(hint)


def plain_string(literal: str) -> str:
    """The same string, without the unknown escapes of which Python's parser would warn."""

    def mended(escape: re.Match[str]) -> str:
        return chr(int(escape[1], 8)) if escape[1] else "\\" * bool(escape[2]) + escape[0]

    return literal if literal[0] in "rR" else _ESCAPE.sub(mended, literal)


def one_column(name: str, columns: Collection[str]) -> Expression:
    return Expression(name, _meaning(name, columns))


def arithmetic(tokens: Sequence[Token], columns: Collection[str]) -> Expression:
    """Python parses it with a stand-in for every name, so any column can be named."""
    refuse_habits(tokens, is_arithmetic=True)
    if len(tokens) > 2 and tokens[0].symbol + tokens[-1].symbol in ("{}", "[]"):
        tokens = tokens[1:-1]
    if len(tokens) == 1 and tokens[0].kind in ("word", "quoted"):
        return one_column(tokens[0].text, columns)
    source, spellings, meanings = [], {}, {}
    for i, token in enumerate(tokens):
        word, following = token.text, "".join(t.symbol for t in tokens[i + 1 : i + 2])
        is_syntax = following == "=" or (keyword.iskeyword(word) and word not in columns)
        if token.kind == "quoted" or (token.kind == "word" and not is_syntax):
            stand_in = f"_{i}"
            if following == "(":
                spellings[stand_in], meanings[stand_in] = word, _function(word)
            elif hint := word_hint(word, columns, i > 0 and tokens[i - 1].symbol == "="):
                raise SyntaxError(hint)
            else:
                spellings[stand_in] = _spelling(token, columns)
                meanings[stand_in] = _meaning(word, columns)
            word = stand_in
        source.append(plain_string(word) if token.kind == "text" else word)
    try:
        tree = ast.parse(" ".join(source), mode="eval")
    except (SyntaxError, ValueError, MemoryError):
        piece = " ".join(token.text for token in tokens)
        raise SyntaxError(f"{piece!r} is not arithmetic") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and len({k.arg for k in node.keywords}) < len(node.keywords):
            raise SyntaxError("a function is given the same keyword twice, so take one out")
    label = _Substitute({key: ast.Name(text) for key, text in spellings.items()})
    text = ast.unparse(label.visit(copy.deepcopy(tree)))
    code = _Substitute(meanings).visit(tree).body
    return Expression(code.id if isinstance(code, ast.Name) else text, code)


class _Substitute(ast.NodeTransformer):
    def __init__(self, nodes: dict[str, ast.expr]):
        self._nodes = nodes

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._nodes.get(node.id, node)


def _function(word: str) -> ast.expr:
    name = word.removeprefix("np.")
    if name not in FUNCTIONS:
        if name in FUNCTION_HINTS:
            raise SyntaxError(f"there is no {word}(): {FUNCTION_HINTS[name]}")
        raise SyntaxError(unknown_name(name, FUNCTIONS, "function")[:-1])
    return ast.Name(name)


def _meaning(name: str, columns: Collection[str]) -> ast.expr:
    if name in ("pi", "np.pi") and name not in columns:
        return ast.Constant(np.pi)
    return ast.Name(_column(name, columns))


def _column(name: str, columns: Collection[str]) -> str:
    """The column of that very name, or else the only one that looks the same, as µ does to μ."""
    if name in columns:
        return name
    alike = [other for other in columns if _normal(other) == _normal(name)]
    return alike[0] if len(alike) == 1 else name


def _spelling(token: Token, columns: Collection[str]) -> str:
    """As Python would print it. Priors and saved fits know a term by this."""
    name = token.text
    if token.kind == "quoted":
        return name if name.isidentifier() else f"`{name}`"
    is_python = all(part.isidentifier() for part in name.split("."))
    is_same = _column(_normal(name), columns) == _column(name, columns)
    return _normal(name) if is_python and is_same else name


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
