"""A column of dates or numbers as times, in days or in the numbers' own unit."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.dates import ORDERS, readings
from spmcmc.data.tables import column, finite_column, holds_numbers, require_complete
from spmcmc.runtime.checks import Array, Mask, listed, row_error, rows

MICROSECONDS_PER_DAY = 86_400e6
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
        values = column(table, name)
        require_complete(values[observed])
        self._learning = True
        self.origin = float(self._read(values.dropna())[observed[values.notna()]].min())
        self._learning = False
        self.last = float(self.times(table[observed]).max())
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
        """Those again as dates or numbers, for a plot."""
        if self.kind == "numbers":
            return times + self.origin
        if self.kind == "durations":
            return times + self.origin / MICROSECONDS_PER_DAY
        return np.round(times * MICROSECONDS_PER_DAY + self.origin).astype("datetime64[us]")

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
            cells = numbers.astype(int).astype(str) if is_packed else cells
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
                "2024-01-31, or convert the column with pd.to_datetime.",
            )
        options = {order: [one[order] for one in each] for order in orders}
        # Read with the year first, 31/07/06 and its neighbours would span decades.
        if "ymd" in options and any(_span(own) < _span(options["ymd"]) for own in options.values()):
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
            self._zone = zones[0]
        if zones and self._zone is None:
            raise ValueError(
                f"Column {self.name!r} has times with a time zone, and the model's data have some "
                "without. Give all of them a zone, or none."
            )
        if self._zone is not None:
            aware = (m if m.tzinfo else pd.Timestamp(m).tz_localize(self._zone) for m in moments)
            moments = [moment.astimezone(dt.UTC).replace(tzinfo=None) for moment in aware]
        return np.array([(moment - _EPOCH) / dt.timedelta(microseconds=1) for moment in moments])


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


def _are_packed_dates(numbers: pd.Series) -> bool:
    """Such as 20060731 or 200607, whose differences as numbers would be wrong."""
    is_sized = numbers.between(16e6, 22e6).all() or numbers.between(18e4, 22e4).all()
    return is_sized and all(number % 1 == 0 and readings(f"{number:.0f}") for number in numbers)


def _span(moments: list[dt.datetime]) -> int:
    days = [moment.toordinal() for moment in moments]
    return max(days) - min(days)
