"""A formula's text as a response and a list of terms. No part vanishes without a word."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence

from spmcmc.data.formulas.expressions import Expression
from spmcmc.data.formulas.extras import Extras
from spmcmc.data.formulas.syntax import Token, arithmetic, one_column, refuse_habits, tokenize

# Crossing multiplies the number of terms, so these keep any formula quick to expand.
MOST_CROSSINGS = 10
MOST_TERMS = 20_000
HIGHEST_POWER = 3
LONGEST_FORMULA = 200_000

Term = tuple[Expression, ...]  # a product of factors. The intercept has none
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SHAPE = "Write it as 'response ~ a + b', with backticks round a name such as `floor area`"


def parse(text: str, columns: Collection[str]) -> tuple[Expression, list[Term], Extras, list[str]]:
    """The response, the terms with main effects first, the extras, and any idle parts."""
    try:
        if len(text) > LONGEST_FORMULA:
            raise SyntaxError(f"it is longer than {LONGEST_FORMULA:,} characters")
        response, right = _sides(text, columns)
        extras = Extras()
        terms = _Terms(text, extras.take_from(right, columns), columns)
        return response, sorted(terms.read(), key=len), extras, list(dict.fromkeys(terms.doubts))
    except (SyntaxError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        shown = text if len(text) <= 500 else f"{text[:500]}..."
        hint = backticks_hint(text, columns)
        raise ValueError(f"Cannot read the formula {shown!r}: {reason}.{hint}") from None


def backticks_hint(text: str, columns: Iterable[str]) -> str:
    """For a column that the formula seems to name, but which is read as several words."""
    left = text.rpartition("~")[0].strip()
    for name in sorted(columns, key=len, reverse=True):
        if name in text and name != left and f"`{name}`" not in text and len(tokenize(name)) > 1:
            return f" For the column {name!r}, write `{name}`, with the backticks."
    return ""


def _sides(text: str, columns: Collection[str]) -> tuple[Expression, list[Token]]:
    most = 1 + max((name.count("~") for name in columns), default=0)
    for i in reversed([i for i, character in enumerate(text) if character == "~"][:most]):
        if (name := text[:i].strip()) and name in columns:
            return one_column(name, columns), tokenize(text, i + 1)
    tokens = tokenize(text)
    tildes = [i for i, token in enumerate(tokens) if token.symbol == "~"]
    if len(tildes) != 1 or tildes == [0]:
        raise SyntaxError(f"it needs one ~, with a response before it. {_SHAPE}")
    left = tokens[: tildes[0]]
    refuse_habits(left, is_arithmetic=False)
    return arithmetic(left, columns), tokens[tildes[0] + 1 :]


class _Terms:
    """The right side, by recursive descent. Loosest first: + and -, then * / %in%, :, and **."""

    def __init__(self, text: str, tokens: Sequence[Token], columns: Collection[str]):
        self._text, self._tokens, self._columns = text, tokens, columns
        self._at = self._crossings = self._powers = 0
        self._factors: dict[Expression, Expression] = {}
        self.doubts: list[str] = []

    def read(self) -> list[Term]:
        if any(token.symbol == "~" for token in self._tokens):
            raise SyntaxError(f"it needs one ~, and has more. {_SHAPE}")
        refuse_habits(self._tokens, is_arithmetic=False)
        self._refuse_split_names()
        terms: list[Term] = self._sum(is_outermost=True) if self._tokens else [()]
        if self._at < len(self._tokens):
            raise self._unexpected()
        return terms

    def _refuse_split_names(self) -> None:
        """Read as terms, NO3-N would take N out, and C/N would not be the ratio."""
        names = [name for name in self._columns if "-" in name or "/" in name]
        ends, depth = {token.end for token in self._tokens}, 0
        for before, token in zip([None, *self._tokens], self._tokens, strict=False):
            for name in names if depth == 0 else ():
                is_here = self._text.startswith(name, token.start) and len(tokenize(name)) > 2
                if is_here and token.start + len(name) in ends:
                    raise SyntaxError(
                        f"{name} could be one column or several terms. For terms, space it "
                        "differently from the column's name"
                    )
            if token.symbol in _CLOSERS:  # a function's arguments are arithmetic
                depth += bool(depth or token.symbol == "{" or (before and before.kind == "word"))
            depth -= bool(depth and token.symbol in _CLOSERS.values())

    def _sum(self, is_outermost: bool = False) -> list[Term]:
        terms: dict[frozenset[Expression], Term] = {frozenset(): ()} if is_outermost else {}
        is_first = True
        while is_first or self._peek() in ("+", "-"):
            is_first, is_removal = False, False
            while sign := self._take("+", "-"):
                is_removal ^= sign == "-"
            operand: list[Term] = [()]
            if self._at < len(self._tokens) and self._is_zero():
                self._at += 1
                is_removal = not is_removal
            else:
                operand = self._product()
            for term in operand:
                key = frozenset(term)
                if not is_removal:
                    if not term and is_outermost and key not in terms:
                        self.doubts.append("it both drops and adds the intercept. Keep 0 or 1")
                    terms.setdefault(key, term)
                elif terms.pop(key, None) is None and (term or not is_outermost):
                    self.doubts.append(_nothing_to_remove(term))
            _refuse_many(len(terms))
        if not terms and not is_outermost:
            raise SyntaxError("a pair of parentheses is left with no term, so take it out")
        return list(terms.values())

    def _is_zero(self) -> bool:
        token, *rest = self._tokens[self._at : self._at + 2]
        is_alone = not rest or rest[0].symbol in ("+", "-", ")", "]")
        return token.kind == "number" and token.text == "0" and is_alone

    def _product(self) -> list[Term]:
        start, left = self._at, self._interaction()
        while operator := self._take("*", "/", "%in%"):
            self._crossings += operator == "*"
            if self._crossings > MOST_CROSSINGS:
                raise SyntaxError(f"it crosses terms with * more than {MOST_CROSSINGS} times")
            right = self._interaction()
            if [()] in (left, right):
                raise SyntaxError(f"for arithmetic write I({self._since(start)})")
            self.doubts += _squares(left, right)
            if operator == "*":
                left = _distinct([*left, *right, *_crossed(left, right)])
            else:
                outer, inner = (left, right) if operator == "/" else (right, left)
                left = _distinct([*outer, *_crossed([sum(outer, ())], inner)])
        return left

    def _interaction(self) -> list[Term]:
        left = self._power()
        while self._take(":"):
            right = self._power()
            self.doubts += _squares(left, right)
            if len(left) == len(right) == 1:
                self.doubts += _squares([(factor,) for factor in left[0]], right)
            left = _crossed(left, right)
        return left

    def _power(self) -> list[Term]:
        start, terms = self._at, self._atom()
        base = self._since(start)
        if not self._take("**", "^"):
            return terms
        power = "".join(token.text for token in self._tokens[self._at : self._at + 1])
        self._at, self._powers = self._at + 1, self._powers + 1
        if len(terms) == 1:  # it would silently mean the column itself
            raise SyntaxError(f"for a power of a column write I({base}**{power or 2})")
        if self._powers > 1 or power not in map(str, range(1, HIGHEST_POWER + 1)):
            raise SyntaxError(
                f"only one group may be raised to a power, of at most {HIGHEST_POWER}"
            )
        raised = terms
        for _ in range(int(power) - 1):
            raised = _crossed(raised, terms)
        return raised

    def _atom(self) -> list[Term]:
        if opener := self._take("(", "["):
            terms = self._sum()
            if not self._take(_CLOSERS[opener]):
                raise self._unexpected()
            return terms
        if self._at == len(self._tokens) or self._peek() not in ("", "{"):
            raise self._unexpected()
        start, token = self._at, self._tokens[self._at]
        self._at += token.symbol != "{"
        is_call = self._peek() == "(" and self._tokens[self._at].start == token.end
        if token.symbol == "{" or (token.kind == "word" and is_call):
            self._skip_brackets()
            factor = arithmetic(self._tokens[start : self._at], self._columns)
        elif token.kind == "number" and token.text == "1":
            return [()]
        elif token.kind == "number" and (
            token.text not in self._columns or token.text.replace(".", "").isdigit()
        ):
            quoted = f", and for the column write `{token.text}`" * (token.text in self._columns)
            raise SyntaxError(
                f"the number {token.text} is not a term. For arithmetic write I(2 * a) or "
                f"I(a / 2){quoted}"
            )
        elif token.kind == "text":
            raise SyntaxError(f"{token.text} is in quotes, where a column's name takes backticks")
        elif token.kind == "word" and token.text == ".":
            raise SyntaxError("a dot does not stand for the other columns, so name each one")
        else:
            factor = one_column(token.text, self._columns)
        return [(self._factors.setdefault(factor, factor),)]

    def _skip_brackets(self) -> None:
        depth = 0
        while self._at < len(self._tokens):
            depth += (self._peek() in _CLOSERS) - (self._peek() in _CLOSERS.values())
            self._at += 1
            if depth == 0:
                return
        raise self._unexpected()

    def _peek(self) -> str:
        return self._tokens[self._at].symbol if self._at < len(self._tokens) else ""

    def _take(self, *symbols: str) -> str:
        symbol = self._peek() if self._peek() in symbols else ""
        self._at += bool(symbol)
        return symbol

    def _since(self, start: int) -> str:
        return self._text[self._tokens[start].start : self._tokens[self._at - 1].end]

    def _unexpected(self) -> SyntaxError:
        if self._at >= len(self._tokens):
            return SyntaxError(f"it ends before a term or a bracket is finished. {_SHAPE}")
        if self._peek() == "|":
            return SyntaxError(f"it needs one ~ and no |. {_SHAPE}")
        return SyntaxError(f"{self._tokens[self._at].text!r} is out of place. {_SHAPE}")


def _distinct(terms: Iterable[Term]) -> list[Term]:
    first: dict[frozenset[Expression], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(first.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    _refuse_many(len(left) * len(right))
    return _distinct(a + b for a, b in itertools.product(left, right))


def _refuse_many(count: int) -> None:
    if count > MOST_TERMS:
        raise SyntaxError(f"it expands to more than {MOST_TERMS:,} terms")


def _squares(left: list[Term], right: list[Term]) -> Iterator[str]:
    for one, others in ((left, right), (right, left)):
        if len(one) == 1 and len(one[0]) == 1 and one[0] in others:
            name = one[0][0].spelling
            yield f"{name} crossed with itself is just {name}. For its square write I({name}**2)"


def _nothing_to_remove(term: Term) -> str:
    if not term:
        return "to drop the intercept, write 0 + or - 1 outside any parentheses"
    name = ":".join(factor.spelling for factor in term)
    return (
        f"a minus takes a term out, but {name} is not among the terms before it. "
        f"For a difference write I(... - {name})"
    )
