"""The parts of a formula's right side that get no coefficient: offsets and random intercepts."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from spmcmc.data.formulas.expressions import Expression
from spmcmc.data.formulas.groupings import Grouping
from spmcmc.data.formulas.syntax import Token, arithmetic, one_column


@dataclass
class Extras:
    offsets: list[Expression] = field(default_factory=list)
    groupings: list[Grouping] = field(default_factory=list)

    def take_from(self, tokens: Sequence[Token], columns: Collection[str]) -> list[Token]:
        """Keep those that are added to the formula as wholes, and return its other tokens."""
        rest: list[Token] = []
        for signs, piece in _summands(tokens):
            start = [(token.kind, token.text) for token in piece[:3]]
            is_offset = start[:2] == [("word", "offset"), ("symbol", "(")]
            is_grouping = start == [("symbol", "("), ("number", "1"), ("symbol", "|")]
            if not (is_offset or is_grouping) or not _is_one_bracket(piece[is_offset:]):
                rest += [*signs, *piece]
            elif any(sign.symbol == "-" for sign in signs):
                raise SyntaxError(
                    "an offset or a random intercept cannot be taken out. To subtract a column, "
                    "write + offset(-column)"
                )
            elif is_offset:
                self._add_offset(piece[2:-1], columns)
            else:
                self._add_groupings(piece[3:-1], columns)
        return rest

    def _add_offset(self, tokens: Sequence[Token], columns: Collection[str]) -> None:
        if not tokens:
            raise SyntaxError("offset() needs a column, as in offset(log(area))")
        if (offset := arithmetic(tokens, columns)) in self.offsets:
            raise SyntaxError(f"it has offset({offset.label}) twice, so take one out")
        self.offsets.append(offset)

    def _add_groupings(self, tokens: Sequence[Token], columns: Collection[str]) -> None:
        """As in lme4, a/b stands for a and a:b."""
        joints = [token.symbol for token in tokens[1::2]] + ["/"]
        are_names = all(token.kind in ("word", "quoted") for token in tokens[::2])
        if len(tokens) % 2 == 0 or not are_names or not set(joints) <= {":", "/"}:
            raise SyntaxError(
                "a random intercept takes the names of columns, as in (1 | clinic), "
                "(1 | school:class) or (1 | school/class)"
            )
        names: list[str] = []
        for token, joint in zip(tokens[::2], joints, strict=True):
            names += one_column(token.text, columns).names
            if joint == "/":
                if set(names) in [set(known.columns) for known in self.groupings]:
                    raise SyntaxError(f"it has (1 | {':'.join(names)}) twice, so take one out")
                self.groupings.append(Grouping(names))


def _depths(tokens: Sequence[Token]) -> Iterator[int]:
    """How many brackets are open after each."""
    depth = 0
    for token in tokens:
        depth += (token.symbol in ("(", "[", "{")) - (token.symbol in (")", "]", "}"))
        yield depth


def _is_one_bracket(tokens: Sequence[Token]) -> bool:
    *inside, last = _depths(tokens)
    return all(inside) and last == 0 and tokens[-1].symbol == ")"


def _summands(tokens: Sequence[Token]) -> Iterator[tuple[list[Token], list[Token]]]:
    signs: list[Token] = []
    piece: list[Token] = []
    for token, depth in zip(tokens, _depths(tokens), strict=True):
        is_sign = depth == 0 and token.symbol in ("+", "-")
        if is_sign and piece:
            yield signs, piece
            signs, piece = [], []
        (signs if is_sign else piece).append(token)
    yield signs, piece
