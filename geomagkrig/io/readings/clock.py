"""Read when each row of a table was recorded, from whichever columns hold its date and time.

clock = Clock(table)
for batch in table.read(clock.labels, clock.marks | {"nT": "."}):
    clock.extend(batch)
times = clock.finish()
"""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, Ints, run_starts
from geomagkrig.columns import ColumnBuilder, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.readings import time_scales
from geomagkrig.io.readings.columns import find_column
from geomagkrig.io.readings.labels import LabelReader
from geomagkrig.io.text import names, numbers
from geomagkrig.io.text.table import Batch, Table
from geomagkrig.io.text.times import (
    CLOCK,
    DAY,
    StampReader,
    as_datetimes,
    has_clock,
    midnight,
    midnights,
    zone_offset,
)

#: Columns that are of use only together, each set with the column that makes it needless.
_PARTS = (
    (("hour", "minute", "second"), "time"),
    (("year", "month", "day"), "date"),
    (("year", "day_of_year"), "date"),
    (("week",), "date"),
)


def choose_clock(
    table: Table, time: str | None, date: object, taken: tuple[str, ...]
) -> dict[str, str]:
    """By role: time and date, or their parts. `time` and `date` are the user's choices."""
    free = [name for name in table.head if name not in taken]
    chosen: dict[str, str] = {
        role: table.roles[role] for role in ("time", "date") if role in table.roles
    }
    if time:
        chosen["time"] = find_column(table, time, option("--time"))
    if date is not None:
        with suppress(InputError):
            chosen["date"] = find_column(table, str(date), option("--date"))
        if chosen.get("date") in (None, table.roles.get("date")):
            raise InputError(
                f"{option('--date')} takes a date as YYYY-MM-DD, or a column; not {date!r}."
            )

    dates = names.role_columns(free, "date")
    clocks = [name for name in free if any(map(_tells_time, table.head[name][:50]))]
    named = names.role_columns(free, "time")
    named += [name for name in free if names.is_utc(name) and table.unit(name) in ("s", "ms", "h")]
    # T may as well be a temperature or the total field.
    named = [name for name in named if names.squash(name) != "t" or _runs_on(table, name)]
    parts = {role: names.role_columns(free, role) for roles, _ in _PARTS for role in roles}
    if parts["hour"] and parts["minute"]:
        named = [name for name in named if name not in parts["second"]]
    # A clock face tells the time of day, whereas a number may only count from switching on.
    times = [name for name in named if name in clocks]
    times += [name for name in clocks if not names.is_known(name) or names.is_own_time(name)]
    times += [name for name in dates if name in clocks and not named]
    times += sorted(named, key=lambda name: not any(map(str.strip, table.head[name])))
    if times:
        chosen.setdefault("time", times[0])
    dates = [name for name in dates if name != chosen.get("time")]
    dates += [
        n for n in free if not names.is_known(n) and n not in clocks and _holds_dates(table, n)
    ]
    if dates:
        chosen.setdefault("date", dates[0])
    if "AM/PM" in free and "time" in chosen:
        chosen["half_day"] = "AM/PM"
    for roles, whole in _PARTS:
        if whole not in chosen and roles[0] not in chosen and all(map(parts.get, roles)):
            chosen |= {role: parts[role][0] for role in roles}
    if chosen.get("date") == chosen.get("time"):
        chosen.pop("date", None)
    return chosen


def _tells_time(cell: str) -> bool:
    is_date = re.search(r"[T ]00:00:00[.0]*$", cell)
    return len(cell) < 40 and has_clock(cell) and not (is_date or cell.startswith(("-", "$")))


def has_faces(table: Table, column: str) -> bool:
    """Whether times are written as on a clock's face. A log is blank there until its first fix."""
    return any(map(has_clock, table.head[column])) or not any(map(str.strip, table.head[column]))


def _runs_on(table: Table, column: str) -> bool:
    steps = np.diff([numbers.parse_coordinate(cell, ".") for cell in table.head[column][:100]])
    return bool(np.count_nonzero(steps > 0) > 5 * np.count_nonzero(steps < 0))


def _holds_dates(table: Table, column: str) -> bool:
    cells = table.head[column][:5]
    return bool(cells) and all(
        re.fullmatch(r"\s*\d+([-/.])\w+\1\d+[ T0:.]*", cell) for cell in cells
    )


class Times(NamedTuple):
    #: Since 1 January 1970, with NaN where the time is unknown.
    seconds: Floats
    #: Whether the zone is known, and so the times are UTC.
    utc: bool
    #: Whether the file itself has dates. If not, the times start on the date given, or in 1970.
    dated: bool

    @property
    def datetimes(self) -> np.ndarray:
        return as_datetimes(self.seconds)


def parse_date(given: object) -> float:
    """The start of a date that the user gave, in seconds since 1970, or NaN if it is no date."""
    text = "" if given is None else re.sub(r"[T ]\d\d?:.*", "", str(given))
    either = {midnight(text), midnight(text, month_first=True)} if len(text) > 5 else set()
    days = {day for day in either if np.isfinite(day)}
    if len(days) > 1:
        raise InputError(
            f"{option('--date')} {text} could be either of two days. Write it as YYYY-MM-DD."
        )
    return days.pop() if days else np.nan


class Clock:
    """Gathers a table's times, batch by batch.

    `time` names the column of times. `date` is the date of the first reading, or names a column.
    Columns in `taken` have other roles.
    """

    def __init__(
        self,
        table: Table,
        time: str | None = None,
        date: object = None,
        taken: tuple[str, ...] = (),
    ) -> None:
        self._table, self._is_named, self._date = table, bool(time), parse_date(date)
        #: By role: time and date, or their parts.
        self.columns = choose_clock(table, time, None if np.isfinite(self._date) else date, taken)
        #: What to ask `Table.read` for: columns as text, and with their marks.
        self.labels = [self.columns[role] for role in ("date", "half_day") if role in self.columns]
        self.marks: dict[str, str | None] = {
            name: CLOCK if role == "time" and has_faces(table, name) else table.likeliest_mark(name)
            for role, name in self.columns.items()
            if name not in self.labels
        }
        self._stamps = StampReader()
        self._labels = {name: LabelReader() for name in self.labels}
        self._read = {name: ColumnBuilder() for name in self.columns.values()}
        self._texts = ColumnBuilder()

    def extend(self, batch: Batch) -> None:
        for name, reader in self._labels.items():
            self._read[name].extend(reader.encode(batch.cells[name]))
        for name, mark in self.marks.items():
            if mark == CLOCK:
                seconds, codes = self._stamps.split(batch.cells[name])
                self._texts.extend(codes)
            else:
                seconds = numbers.to_numbers(batch.cells[name], mark)
                seconds = np.where((seconds >= 0) & (seconds < 1e19), seconds, np.nan)
            self._read[name].extend(seconds)

    def finish(self, rows: int) -> Times | None:
        """The time of each of the rows, or None if the table has neither times nor dates.

        With dates and no clock, each reading is put at the start of its day.
        """
        read = {role: self._read[name].finish() for role, name in self.columns.items()}
        seconds, dated, utc = self._clock(read)
        if seconds is not None and not np.isfinite(seconds).any():
            self._give_up()
            seconds = None
        if not dated:
            days = self._days(read)
            dated = days is not None
            if seconds is None and days is None:
                if np.isnan(self._date):
                    return None
                return Times(np.full(rows, self._date), False, False)
            if seconds is None:
                return Times(days, False, True)  # type: ignore[arg-type]
            seconds = self._on_days(seconds, days)
        if seconds is None:
            return None
        start = np.fmin.reduce(seconds) // DAY * DAY
        # A clock with no date is written out, by us and others, as starting in 1970.
        if dated and (start == 0 or (np.isfinite(self._date) and not self._table.trusts_date)):
            seconds, dated = seconds - start + np.nan_to_num(self._date), False
        if dated and np.isfinite(self._date) and not (np.abs(seconds - self._date) < 2 * DAY).any():
            warn(
                f"The file has dates of its own, and they differ from {option('--date')}, which "
                "was not used."
            )
        offset = self._table.utc_offset
        if not utc and offset is not None:
            return Times(seconds - offset, True, dated)
        return Times(seconds, utc or names.is_utc(self.columns.get("time", "")), dated)

    def _give_up(self) -> None:
        name = self.columns.pop("time", None) or self.columns["hour"]
        if self._is_named:
            raise InputError(
                f"The column {name} holds no times that can be read. Use ISO 8601, hh:mm:ss, "
                f"hhmmss or seconds, or choose another column with {option('--time')}."
            )
        self._table.notes.append(f"The times in {name} could not be read.")

    def _clock(self, read: dict[str, np.ndarray]) -> tuple[Floats | None, bool, bool]:
        """Seconds, whether they count from 1970, and whether they are known to be UTC."""
        if "hour" in read:
            return 3600 * read["hour"] + 60 * read["minute"] + read["second"], False, False
        if "time" not in read:
            return None, False, False
        name, clock = self.columns["time"], read["time"]
        if self.marks[name] == CLOCK:
            return self._from_stamps(clock, read.get("half_day"))
        clock = np.where(clock == self._table.dummies.get(name, np.nan), np.nan, clock)
        unit = self._table.unit(name) or names.time_unit(name)
        if "week" in read:
            clock = clock / 1000 if unit == "ms" or np.fmax.reduce(clock) > 7 * DAY else clock
            return time_scales.from_gps_week(read["week"], clock, self._date), True, True
        return time_scales.from_numbers(clock, unit, is_gps="gps" in name.lower())

    def _from_stamps(self, seconds: Floats, half_day: Ints | None) -> tuple[Floats, bool, bool]:
        texts, codes = list(self._stamps.texts), self._texts.finish()
        if half_day is None:
            seconds = _on_24_hours(seconds, codes, texts)
        else:
            halves = list(self._labels[self.columns["half_day"]].places)
            seconds = _on_24_hours(seconds, half_day, halves)
        zones = np.array([zone_offset(text.partition("@")[2]) for text in texts])
        days = self._midnights(texts)
        dated, utc = bool(np.isfinite(days).any()), bool(np.isfinite(zones).any())
        if dated:
            return seconds + map_rows((days - np.nan_to_num(zones)).take, codes), True, utc
        return seconds - map_rows(np.nan_to_num(zones).take, codes), False, utc

    def _days(self, read: dict[str, np.ndarray]) -> Floats | None:
        """The start of each row's day, from columns apart from the clock."""
        if "date" in read:
            texts = list(self._labels[self.columns["date"]].places)
            starts = self._midnights([re.sub(r"[T ]\d\d?:.*", "", text) for text in texts])
            days = map_rows(starts.take, read["date"])
        elif "year" in read:
            day = read["day"] if "day" in read else read["day_of_year"]
            days = time_scales.from_calendar(read["year"], read.get("month"), day)
        else:
            return None
        if np.isfinite(days).any():
            return days
        self.columns.pop("date", None)
        return None

    def _midnights(self, texts: list[str]) -> Floats:
        days, doubtful = midnights(texts, self._date)
        if doubtful:
            taken = as_datetimes(days)[texts.index(doubtful)].astype("datetime64[D]")
            self._table.notes.append(
                f"The date {doubtful.partition('@')[0].strip()} was taken for {taken}. If day and "
                f"month are the other way round, give the date with {option('--date')}."
            )
        return days

    def _on_days(self, seconds: Floats, days: Floats | None) -> Floats:
        if days is None:
            start = np.nan_to_num(self._date)
            return time_scales.across_midnight(seconds, np.zeros(1, int)) + start
        if np.fmin.reduce(seconds) > 2 * DAY:  # seconds of the GPS week
            seconds = seconds % DAY
        starts = run_starts(np.where(np.isfinite(days), days, 0))
        if self.columns.get("date", "").endswith(" header"):
            return time_scales.across_midnight(seconds, starts) + days
        # A column may hold the day on which a flight began, unless it is seen to turn at midnight.
        last, first = starts[1:] - 1, starts[1:]
        turns = (days[first] - days[last] == DAY) & (seconds[last] - seconds[first] > DAY - 3600)
        if turns.any():
            return seconds + days
        return time_scales.across_midnight(seconds, starts, DAY - 3600) + days


def _on_24_hours(seconds: Floats, codes: Ints, texts: list[str]) -> Floats:
    """Apply the AM or PM in each row's text, if there is any."""
    halves = [re.search(r"(?i)(?<![a-z])([ap])\.?m\b", text) for text in texts]
    if not any(halves):
        return seconds
    starts = np.array([DAY / 2 * (h[1] in "pP") if h else np.nan for h in halves])
    start = map_rows(starts.take, codes)
    return np.where(np.isnan(start), seconds, seconds % (DAY / 2) + start)
