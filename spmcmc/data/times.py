"""A column of dates or numbers as times, in days or in the numbers' own unit."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.dates import ORDERS, readings
from spmcmc.data.tables import column, finite_column, holds_numbers, require_complete
from spmcmc.runtime.checks import Array, Mask, listed, row_error, rows, rows_at_fault

MICROSECONDS_PER_DAY = 86_400e6
STRAY_DAYS, STRAY_SPANS = 30 * 365, 3  # a gap of this many times all the rest is suspect
_EPOCH = dt.datetime(1970, 1, 1)
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_FORMATS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y"}


class Clock:
    """Learns from the model's table how its times are written, then reads any table's.

    `kind` is "numbers", "dates" or "durations". Dates with a time zone are compared in UTC.
    """

    def __init__(self, name: Any, table: pd.DataFrame, observed: Mask):
        if not isinstance(name, str):
            raise TypeError("time must be the name of a column of dates or numbers.")
        self.name, self.kind, self._orders = name, "", list(ORDERS)
        self._zone: dt.tzinfo | None = None
        self._needs_zones, self._learning = False, True
        values = column(table, name)
        require_complete(values[observed])
        try:  # rows with no response can settle the order of day and month
            own = self._read(values.dropna())[observed[values.notna()]]
        except ValueError as error:
            if (faulty := rows_at_fault(error)) is None or faulty[observed[values.notna()]].any():
                raise
            own = self._read(values[observed])
        self.origin, self._learning = float(own.min()), False
        times = (own - self.origin) / (1 if self.kind == "numbers" else MICROSECONDS_PER_DAY)
        self.last = float(times.max())
        self.doubts = list(self._doubts(times, table.index[observed]))
        if not self.last:
            raise ValueError(f"Column {name!r} has only one time, so leave out time={name!r}.")

    @property
    def unit(self) -> str:
        return f"units of {self.name}" if self.kind == "numbers" else "days"

    def times(self, table: pd.DataFrame) -> Array:
        """Since the first observation."""
        since = self._read(require_complete(column(table, self.name))) - self.origin
        return since if self.kind == "numbers" else since / MICROSECONDS_PER_DAY

    def labels(self, times: Array) -> np.ndarray:
        """Those again as numbers, or as dates in the data's own zone, for a plot."""
        if self.kind == "numbers":
            return times + self.origin
        if self.kind == "durations":
            return times + self.origin / MICROSECONDS_PER_DAY
        utc = np.round(times * MICROSECONDS_PER_DAY + self.origin).astype("datetime64[us]")
        local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(self._zone or "UTC")
        return np.asarray(local.tz_localize(None))

    def _doubts(self, times: Array, index: pd.Index) -> Iterator[str]:
        distinct = np.unique(times)
        if self.kind == "numbers" and (packing := _packing(distinct + self.origin)):
            yield (
                f"Column {self.name!r} looks like {packing}, but is taken as plain numbers, which "
                "would get the gaps wrong. Convert it with pd.to_datetime and a format."
            )
        if self.kind == "dates" and len(distinct) > 2:
            gap = int(np.diff(distinct).argmax())
            width = distinct[gap + 1] - distinct[gap]
            if width > max(STRAY_DAYS, STRAY_SPANS * (self.last - width)):
                early = times <= distinct[gap]
                found = early if early.mean() < 0.5 else ~early
                yield (
                    f"Column {self.name!r} puts {rows(index, found)} {width / 365.25:.0f} years "
                    f"from the rest, as at {self.labels(times[found])[0].astype('datetime64[D]')}. "
                    "Correct those dates, and write years in full."
                )

    def _read(self, values: pd.Series) -> Array:
        """Numbers as they are, and the others in microseconds."""
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if (quick := self._stamped(values)) is not None:
            return quick
        codes, distinct = pd.factorize(values)
        cells = pd.Series(np.asarray(distinct.astype(object)), dtype=object, name=self.name)
        if isinstance(cells[0], dt.timedelta | np.timedelta64):
            self._require("durations", values)
            return np.array(pd.to_timedelta(cells) / pd.Timedelta(1, "us"))[codes]
        if holds_numbers(cells) or isinstance(cells[0], str):
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
            is_packed = self.kind != "numbers" and _are_packed_dates(numbers)
            if numbers.notna().mean() > 0.5 and not is_packed:
                self._require("numbers", values)
                return finite_column(values.to_frame(), self.name)
            cells = numbers.map("{:.0f}".format) if is_packed else cells
        self._require("dates", values)
        return self._microseconds(self._moments(cells, codes, values.index), values)[codes]

    def _stamped(self, values: pd.Series) -> Array | None:
        """At once, for the usual forms: pandas' own, and ISO text that has no time zone."""
        if pd.api.types.is_string_dtype(values) and values.str.fullmatch(_ISO).all():
            values = pd.to_datetime(values, format="ISO8601", errors="coerce")
        if values.dtype.kind != "M" or isinstance(values.dtype, pd.ArrowDtype) or values.hasnans:
            return None
        zone = values.dt.tz
        self._zone = zone if self._learning else self._zone
        if (zone is None) != (self._zone is None) or self.kind not in ("", "dates"):
            return None
        self.kind = "dates"
        return np.asarray(values.to_numpy("datetime64[us]").astype(np.int64), np.float64)

    def _require(self, kind: str, values: pd.Series) -> None:
        self.kind = self.kind or kind
        if kind != self.kind:
            raise ValueError(
                f"Column {self.name!r} holds {self.kind} in the model's data, but here has "
                f"{listed(values[:1])}. Write both in one way."
            )

    def _moments(self, cells: pd.Series, codes: Any, index: pd.Index) -> list[dt.datetime]:
        each = [_readings(cell) for cell in cells]
        orders = [order for order in self._orders if all(order in one for one in each)]
        if not orders:
            best = max(self._orders, key=lambda order: sum(order in one for one in each))
            bad = np.array([best not in one for one in each])
            raise row_error(
                bad[codes],
                f"Column {self.name!r} must hold dates, all written in one order, or numbers, but "
                f"has {listed(cells[bad], 3)} in {rows(index, bad[codes])}. Write dates as "
                "2024-01-31, with the whole year, or convert the column with pd.to_datetime.",
            )
        options = {order: [one[order] for one in each] for order in orders}
        # 31/07/06 could start with its year, but custom says not, if a shorter span agrees.
        is_custom = "ymd" in options and "-" not in str(cells[0])[:3]
        if is_custom and any(_span(own) < _span(options["ymd"]) for own in options.values()):
            del options["ymd"]
        first, *others = options.values()
        for other in others:
            if differing := [i for i, moment in enumerate(first) if moment != other[i]]:
                i, formats = differing[0], " or ".join(f"format={f!r}" for f in _FORMATS.values())
                raise ValueError(
                    f"The dates in column {self.name!r} are ambiguous: {cells[i]!r} in "
                    f"{rows(index, codes == i)} could be {first[i].day} {first[i]:%B %Y} or "
                    f"{other[i].day} {other[i]:%B %Y}. Write the year, month and day in that "
                    f"order, or convert the column with pd.to_datetime and {formats}."
                )
        if self._learning:
            self._orders = list(options)
        return first

    def _microseconds(self, moments: list[dt.datetime], values: pd.Series) -> Array:
        zones = [moment.tzinfo for moment in moments if moment.tzinfo]
        if self._learning and len(zones) == len(moments):
            self._needs_zones = len(set(map(str, zones))) > 1  # offsets say nothing of other days
            self._zone = dt.UTC if self._needs_zones else zones[0]
        if (zones and self._zone is None) or (self._needs_zones and len(zones) < len(moments)):
            raise ValueError(
                f"Column {self.name!r} must have a time zone, such as +01:00, in every row of both "
                "the model's data and the new rows, or in none."
            )
        if self._zone is not None:
            aware = (moment if moment.tzinfo else self._localised(moment) for moment in moments)
            moments = [moment.astimezone(dt.UTC).replace(tzinfo=None) for moment in aware]
        return np.array([(moment - _EPOCH) / dt.timedelta(microseconds=1) for moment in moments])

    def _localised(self, moment: dt.datetime) -> dt.datetime:
        local = pd.Timestamp(moment).tz_localize(self._zone, ambiguous="NaT", nonexistent="NaT")
        if local is pd.NaT:
            raise ValueError(
                f"In column {self.name!r}, {moment} falls in a change of the clocks in "
                f"{self._zone}. Write it with its offset, such as +01:00."
            )
        return local


@dataclass(frozen=True)
class Timing:
    """The times of some rows, for a plot."""

    clock: Clock
    times: Array


def _readings(cell: Any) -> dict[str, dt.datetime]:
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, np.datetime64 | dt.date):
        return dict.fromkeys(ORDERS, pd.Timestamp(cell).to_pydatetime(warn=False))
    return readings(str(cell))


def is_date(cell: Any) -> bool:
    is_text = isinstance(cell, str) and not cell.strip().isdigit()
    return isinstance(cell, dt.date) or (is_text and bool(readings(cell)))


def _are_packed_dates(numbers: pd.Series) -> bool:
    """Such as 200607, 20060731 or 2006073114, whose differences as numbers would be wrong."""
    years = (numbers / 10**digits for digits in (2, 4, 6, 8, 10))
    # Long ones from 1600 to 1900 are more likely to be seconds since 1970.
    firsts = 1800, 1600, 1900, 1900, 1900
    if not any(own.between(first, 2200).all() for own, first in zip(years, firsts, strict=True)):
        return False
    sample = numbers[:: 1 + len(numbers) // 1000]
    return np.mean([one % 1 == 0 and bool(readings(f"{one:.0f}")) for one in sample]) > 0.7


def _packing(numbers: Array) -> str:
    """Other ways to pack a date into a whole number, which are too easily something else."""
    for unit, most, name in ((100, 53, "years and weeks"), (1000, 366, "years and days")):
        years, parts = np.divmod(numbers, unit)
        fits = (years >= 1900) & (years < 2200) & np.isin(parts, range(1, most + 1))
        if fits.all() and np.ptp(years):
            return name
    days, years = np.divmod(numbers, 10_000)
    fits = np.isin(years, range(1900, 2200)) & (days > 100) & (days < 3113) & (days % 100 < 32)
    return "dates with the year last" * bool(fits.all())


def _span(moments: list[dt.datetime]) -> int:
    days = [moment.toordinal() for moment in moments]
    return max(days) - min(days)
