"""Text that is not the labels that it is taken for."""

import collections
import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spmcmc.data.dates import readings
from spmcmc.data.formulas.groupings import factorised
from spmcmc.data.reading.cells import looks_numeric
from spmcmc.runtime.checks import listed, rows

MOST_LABELS = 10  # so few dates or percentages may well be meant as levels

_DAY, _MONTH = r"(0?[1-9]|[12]\d|3[01])", r"(0?[1-9]|1[0-2])"
_YEAR, _ANY_YEAR = r"(1[6-9]|2[01])\d\d", r"(1[6-9]|2[01])?\d\d"
_NAME = (
    r"(jan|enero|f[eé][bv]|m[aä]r|a[pbv]r|ma[iy]|ju[nli]|a[uo][gû]|ago|sep|o[ck]t|nov|d[eéi][cz])"
    r"\w*\.?"
)
_ZONE = r"(z|utc|[a-z]{1,3}t)?([-+]\d\d:?(\d\d)?)?"
_CLOCK = rf"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?{_ZONE}"
_DATES = (
    rf"{_YEAR}[-/.:_年] ?{_MONTH}([-/.:_月] ?{_DAY}日?|月)?|{_YEAR}m{_MONTH}",
    rf"{_YEAR}[01]\d[0-3]\d(t\d{{4,6}}z?|(?=[t ]\d))|{_DAY}/{_DAY}",
    rf"{_DAY} de {_NAME}( de {_YEAR})?|{_NAME} {_DAY} {_CLOCK} ?{_YEAR}",
    rf"{_DAY}[-/.] ?{_DAY}[-/.] ?{_ANY_YEAR}|{_MONTH}[-/.]{_YEAR}",
    rf"{_DAY}(st|nd|rd|th)?[-/. ]*{_NAME}([-/, ]*{_ANY_YEAR})?",
    rf"{_NAME}[-/ ]*({_DAY}(st|nd|rd|th)?,? )?({_ANY_YEAR}|{_DAY})",
    rf"{_YEAR}[- ]?(q[1-4]|w\d\d(-[1-7])?|{_NAME}([- ]{_DAY})?)|q[1-4][- ]{_YEAR}",
)
_DATE = re.compile(rf"(\w+,? )?({'|'.join(_DATES)})([t ,:]+{_CLOCK})?|{_CLOCK}")
_NOT_DETECTED = re.compile(r"n[./]?d\.?|nil|b[dq]l|tr(ace)?|< ?(lo[dq]|m?dl|[\d.,]+)")
_MONEY = r"[a-z]{0,2}[$€£¥₹₩₽]|usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|zar|[sn][eo]k|(kr|rs)\.?"
_UNIT = r"[^\d\-–]\D*([23]|(?<=[-−])[123]|(?<=/)100 ?[a-z]+)?"
_AMOUNT = re.compile(
    rf"[-+−(<>≤≥~ ]*({_MONEY}|%)?[-+− ]*[.,]?\d[\d.,' ]*(e[-+]\d+)?(?P<unit>{_UNIT})?"
)


def disguised_numbers(values: pd.Series) -> Iterator[str]:
    """Dates, percentages and amounts, of which each distinct one gets a coefficient."""
    levels = [_folded(level) for level in values.dropna().unique()]
    words = [level for level in levels if not looks_numeric(level)]
    if len(levels) > len(words) + 1 > 1 and all(map(_NOT_DETECTED.fullmatch, words)):
        found = np.array([_folded(value) in words for value in values])
        yield (
            f"Column {values.name!r} has {listed(values[found].unique(), 3)} in "
            f"{rows(values.index, found)} among its numbers, and so is taken for labels. Give "
            f"those rows a number, or write C({_spelt(values)}) if they are labels."
        )
        return
    if len(levels) <= min(MOST_LABELS, max(len(values) // 4, 4)):
        return
    amounts = [match for level in levels if (match := _AMOUNT.fullmatch(level))]
    units = collections.Counter((match["unit"] or "").strip(" ()") for match in amounts)
    if 2 * sum(bool(_DATE.fullmatch(level)) for level in levels) > len(levels):
        kind, remedy = "dates or times", "numbers, such as days since a chosen date"
    # Labels such as 12A and 12B share no unit, but amounts do, or a few multiples of one.
    elif 2 * (max(units.values(), default=0) + units["k"] + units["m"]) > len(levels):
        kind = "percentages" if "%" in amounts[0][0] else "amounts"
        remedy = "plain numbers, without units, symbols or separators"
    else:
        return
    name, first = _spelt(values), values.notna().to_numpy().argmax()
    yield (
        f"Column {values.name!r} holds {kind}, such as {str(values.iloc[first])!r} in row "
        f"{listed(values.index[[first]])}, but is taken for labels, with a coefficient for each of "
        f"{len(levels):,} levels. Convert it to {remedy}, or write C({name}) if they are labels."
    )


def look_alike_levels(values: pd.Series) -> Iterator[str]:
    """Levels that differ only in case, spacing, punctuation or width."""
    if hidden := [one for one in values.dropna().unique() if str(one).startswith("__")]:
        yield (
            f"Column {values.name!r} has {listed(hidden, 3)}, and a level that starts with two "
            "underscores may get no coefficient of its own. Rename it."
        )
    spellings = collections.defaultdict(list)
    for level in values.dropna().unique():
        spellings[_bare(level) or level].append(level)
    if groups := [group for group in spellings.values() if len(group) > 1]:
        counts = values.astype(object).value_counts().to_dict()
        rarer = [level for group in groups for level in sorted(group, key=counts.get)[:-1]]
        named = "; ".join(" and ".join(listed([one]) for one in group[:4]) for group in groups[:3])
        yield (
            f"Column {values.name!r} has labels that differ only in case, spacing, punctuation or "
            f"width, and so count as different: {named}. Spell each one way; the rarer spellings "
            f"are in {rows(values.index, np.asarray(values.isin(rarer)))}."
        )


def misspelt_levels(values: pd.Series, known: set[str]) -> Iterator[str]:
    """Unseen levels that differ from known ones only so, or are the same number or date."""
    codes, texts = factorised(values)
    unseen = [text for text in texts if text not in known]
    spellings = {_meaning(text): text for text in sorted(known)} if unseen else {}
    if alike := [text for text in unseen if _meaning(text) in spellings]:
        found = np.isin(texts, alike)[codes]
        yield (
            f"Column {values.name!r} has {alike[0]!r} where the model's data have "
            f"{spellings[_meaning(alike[0])]!r}, so a new group is predicted in "
            f"{rows(values.index, found)}. Spell each as in the data, and with the same type."
        )


def _meaning(text: str) -> object:
    try:
        return float(text)
    except ValueError:
        return readings(text).get("ymd") or _bare(text) or text


def _spelt(values: pd.Series) -> str:
    return str(values.name) if str(values.name).isidentifier() else f"`{values.name}`"


def _folded(level: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split())


def _bare(level: object) -> str:
    """Marks that carry meaning stay: those of A+, A-, A*, <5, -1, .5, 1.5 and 1-5."""
    text = re.sub("[‐-―−]", "-", _folded(level))
    text = re.sub(r"(?<=\d)[\W_]+(?=\d)", lambda between: _kept(between[0].strip() or " "), text)
    text = re.sub(r"(^|(?<=[ (\[=<>]))[-.](?=\d)|(?<=\w)-+$|[*#%]", lambda m: _kept(m[0]), text)
    return "".join(one for one in text if unicodedata.category(one)[0] not in "PZC")


def _kept(marks: str) -> str:
    return "".join(f"<{ord(mark)}>" for mark in marks)
