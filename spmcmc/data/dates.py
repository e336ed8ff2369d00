"""Dates as people write them. Where the order of day and month is in doubt, nothing is guessed."""

import datetime as dt
import re
from collections.abc import Sequence

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_CLOCK = re.compile(
    r"(?:(?<=\d)[t:_]|[ ,]+(?:at )?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap])?(?:\.?m\.?)? ?"
    r"(z|utc|gmt)? ?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_PACKED = re.compile(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)?t?(\d\d)?(\d\d)?(\d\d)?")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d)(?:-([1-7]))?")
_FIELDS = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)|[-/.,_ 年月日']|(.)")


def readings(text: str) -> dict[str, dt.datetime]:
    """The moment that the text names under each of ORDERS in which it names one."""
    text = _WEEKDAY.sub("", " ".join(text.lower().split())).strip(" ,.")
    clock = _CLOCK.search(text)
    found = {}
    for order in ORDERS:
        try:
            day = _day(text[: clock.start()] if clock else text, order)
            found[order] = _at(day, clock.groups()) if clock else day
        except (ValueError, KeyError, OverflowError):
            continue
    return found


def _day(text: str, order: str) -> dt.datetime:
    if packed := _PACKED.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in packed.groups())
        return dt.datetime(year, month, day if packed[3] else 1, hour, minute, second)
    if quarter := _QUARTER.fullmatch(text):
        return dt.datetime(int(quarter[1] or quarter[4]), 3 * int(quarter[2] or quarter[3]) - 2, 1)
    if week := _WEEK.fullmatch(text):
        return dt.datetime.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
    found = _FIELDS.findall(text)
    fields = [number or word for number, word, _ in found if (number or word) not in ("", "of")]
    if any(stray for *_, stray in found) or len(fields) not in (2, 3):
        raise ValueError
    years = [i for i, field in enumerate(fields) if len(field) == 4 and field.isdigit()]
    named = [i for i, field in enumerate(fields) if field.isalpha()]
    if len(fields) == 2:  # without a whole year, it could as well be a day and a month
        (at,) = years
        return dt.datetime(int(fields[at]), _month(fields[1 - at]), 1)
    if years == [0]:
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy"
    y, m, d = (fields[order.index(part)] for part in "ymd")
    if len(y) not in (2, 4):
        raise ValueError
    return dt.datetime(
        dt.datetime.strptime(y, "%y").year if len(y) == 2 else int(y), _month(m), int(d)
    )


def _month(field: str) -> int:
    return int(field) if field.isdigit() else _MONTH_NUMBERS[field]


def _at(day: dt.datetime, clock: Sequence[str | None]) -> dt.datetime:
    hours, minutes, seconds, half, is_utc, sign, zone_hours, zone_minutes = clock
    hour, minute = int(hours or 0), int(minutes or 0)
    second = float((seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        raise ValueError
    hour = hour % 12 + 12 * (half == "p") if half else hour
    ahead = dt.timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    zone = dt.timezone(-ahead if sign == "-" else ahead) if is_utc or sign else None
    return day.replace(tzinfo=zone) + dt.timedelta(hours=hour, minutes=minute, seconds=second)
