"""What to write in place of a habit from R's formulas. Each hint finishes an error message."""

import re
from collections.abc import Container

_FUNCTIONS = {
    "cbind": (
        'for successes out of a total, write the successes alone, and give sp.SRE family="binomial"'
        " and trials=, the name of a column of totals. Fit several responses one at a time"
    ),
    "offset": "an offset stands by itself on the right, as in z ~ a + offset(log(area))",
    "factor as.factor as.character ordered as.ordered": (
        "to take a column for labels, write C(column)"
    ),
    "relevel Treatment": (
        'to choose the reference level, write C(column, levels=["reference", "other"])'
    ),
    "as.numeric as.double as.integer": (
        "write the column alone if it holds numbers, and otherwise convert it with pd.to_numeric"
    ),
    "ns rcs splines.ns": "for a natural spline, write cr(column, df=4)",
    "s": (
        "for a smooth curve, write cr(column, df=4), or cc(column, df=4) if it is cyclic. "
        "A smooth surface over the sites needs no term, because coords gives it"
    ),
    "te ti t2": (
        "for a smooth interaction, write cr(a, df=4) * cr(b, df=4). "
        "A smooth surface over the sites needs no term, because coords gives it"
    ),
    "gp f Matern": (
        "the spatial effect needs no term, because coords gives it. For an effect of each group, "
        "write (1 | column) if it is random, and C(column) if it is fixed"
    ),
    "ifelse where": (
        "a comparison counts as 1 or 0, so write I(a > 0), or I((a > 0) * b + (a <= 0) * c)"
    ),
    "interaction": "for an interaction of labels, write C(a):C(b)",
    "c": "write a list in square brackets, as in [1, 2]",
    "pmin": "write minimum(a, b)",
    "pmax": "write maximum(a, b)",
    "asin": "write arcsin(column)",
    "asinh": "write arcsinh(column)",
}
FUNCTION_HINTS = {name: hint for names, hint in _FUNCTIONS.items() for name in names.split()}
ARGUMENT_HINTS = {"log": "for another base, write log10(x), log2(x) or I(log(x) / log(5))"}

# Searched for in the whole formula, outside its quotes.
_ANYWHERE = {
    r"(?<![\w.])\([^()|]*\|\|?\s*(?P<g>[\w.]+)?[^()]*\)": (
        "a random effect can only be an intercept that stands by itself, as in z ~ a + (1 | {g}). "
        "For a fixed slope in each group, write a:C({g})"
    ),
    r"[\w.]\$(?P<g>[\w.]+)": "name a column without its table and $, as in {g}",
    r"\w::\w": "name a function without its package",
    "#": "it cannot hold a comment, so take out the # and what follows",
}
# Searched for in arithmetic: the response, or a call to a function.
_IN_ARITHMETIC = {
    r"\^": "write a power with **, not ^",
    r"%in%": 'in place of %in%, add comparisons, as in I((g == "a") + (g == "b"))',
    r"&": "in place of &, multiply comparisons, as in I((a > 0) * (b > 0))",
    r"\|": "in place of |, write maximum(a > 0, b > 0)",
    r"!(?!=)": "in place of !, compare with zero, as in I(a == 0)",
}
_WORDS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}


def syntax_hint(unquoted: str, is_arithmetic: bool) -> str | None:
    for pattern, hint in (_IN_ARITHMETIC if is_arithmetic else _ANYWHERE).items():
        if found := re.search(pattern, unquoted):
            return hint.format(g=found.groupdict().get("g") or "column")
    return None


def word_hint(word: str, columns: Container[str], is_option: bool) -> str | None:
    """T and F are likely names for columns, so they count only as the values of options."""
    ours = (_WORDS | {"T": "True", "F": "False"} if is_option else _WORDS).get(word)
    return f"write {ours}, not {word}" if ours and (is_option or word not in columns) else None
