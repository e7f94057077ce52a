"""Read when each row of a table was recorded, from whichever columns hold its date and time.

clock = Clock(table)
for batch in table.read(clock.labels, clock.marks | {"nT": "."}):
    clock.extend(batch)
times = clock.finish(rows)
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Floats, Ints, run_starts
from geomagkrig.columns import ColumnBuilder, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.formats.nmea import parse_fix
from geomagkrig.io.readings import clock_columns, clock_steps, time_scales
from geomagkrig.io.readings.labels import LabelReader
from geomagkrig.io.text import names, numbers
from geomagkrig.io.text.table import Batch, Table
from geomagkrig.io.text.times import (
    CLOCK,
    StampReader,
    as_seconds,
    midnight,
    midnights,
    parse_offset,
    parse_packed,
    split_zone,
    zone_offset,
)
from geomagkrig.survey.seconds import DAY, HOUR, as_datetimes, moment

_SENTENCES = ("gga", "rmc")


class Times(NamedTuple):
    #: Since 1 January 1970, with NaN where the time is unknown.
    seconds: Floats
    #: Whether the zone is known, and so the times are UTC.
    utc: bool
    #: Whether the file itself has dates. If not, the times start on the date given, or in 1970.
    dated: bool


def parse_date(given: object) -> float:
    """The start of a date that the user gave, in seconds since 1970, or NaN if it is no date."""
    text = "" if given is None else re.sub(r"[T ]\d\d?:.*", "", str(given)).strip()
    if len(text) < 6:
        return np.nan
    if text.isdecimal() and np.isfinite(day := midnight(text)):
        return day
    days = {day for order in ("dmy", "mdy") if np.isfinite(day := midnight(text, order))}
    if len(days) > 1:
        raise InputError(
            f"{option('--date')} {text} could be either of two days. Write it as YYYY-MM-DD."
        )
    return days.pop() if days else np.nan


def dates_of_files(given: Any, files: int) -> tuple[list[Any], int]:
    """What the user gave as the date of each file, and how many dates that was."""
    parts = [given]
    if isinstance(given, str):
        parts = given.split(",") if np.isnan(parse_date(given)) else parts
    elif isinstance(given, Iterable):
        parts = list(given)
    is_date = [bool(np.isfinite(parse_date(part))) for part in parts]
    if not parts:
        return [None] * files, 0
    if len(parts) == 1 or (isinstance(given, str) and not any(is_date)):
        return [parts[0] if len(parts) == 1 else given] * files, sum(is_date)
    if not all(is_date):
        wrong = parts[is_date.index(False)]
        raise InputError(f"{option('--date')} takes dates as YYYY-MM-DD; not {wrong!r}.")
    if len(parts) != files:
        raise InputError(
            f"{option('--date')} has {len(parts)} dates for {files} file{'s' * (files > 1)}. Give "
            "one date, or one for each file in the same order."
        )
    return parts, files


class Clock:
    """Gathers a table's times, batch by batch.

    `time` names the column of times. `date` is the date of the first reading, or names a column;
    for a base station it is only a date nearby. Columns in `taken` have other roles.
    """

    def __init__(
        self,
        table: Table,
        time: str | None = None,
        date: object = None,
        taken: tuple[str, ...] = (),
        *,
        is_base: bool = False,
    ) -> None:
        self._table, self._is_named, self._is_base = table, bool(time), is_base
        self._near = parse_date(date)
        self._date = np.nan if is_base else self._near
        #: By role: time and date, or their parts.
        self.columns = clock_columns.choose_clock(
            table, time, None if np.isfinite(self._near) else date, taken
        )
        #: What to ask `Table.read` for: columns as text, and with their marks.
        self.labels = [
            self.columns[role] for role in ("date", "half_day", "zone") if role in self.columns
        ]
        self.marks: dict[str, str | None] = {
            name: self._mark(role, name)
            for role, name in self.columns.items()
            if name not in self.labels
        }
        self._stamps, self._is_duration = StampReader(), False
        self._labels = {name: LabelReader() for name in self.labels}
        self._read = {name: ColumnBuilder() for name in self.columns.values()}
        self._texts = ColumnBuilder()

    def _mark(self, role: str, name: str) -> str:
        is_text = role in _SENTENCES or (
            role == "time" and clock_columns.has_faces(self._table, name)
        )
        return CLOCK if is_text else self._table.likeliest_mark(name)

    def extend(self, batch: Batch) -> None:
        for name, reader in self._labels.items():
            self._read[name].extend(reader.encode(batch.cells[name]))
        for name, mark in self.marks.items():
            cells = batch.cells[name]
            if pa.types.is_duration(cells.type):
                seconds, self._is_duration = as_seconds(cells), True
            elif mark != CLOCK:
                seconds = numbers.to_numbers(cells, mark, parse_packed)
                seconds = np.where((seconds >= 0) & (seconds < 1e19), seconds, np.nan)
            elif name == self.columns.get("time"):
                seconds, codes = self._stamps.split(cells)
                self._texts.extend(codes)
            else:
                seconds = self._from_sentences(cells)
            self._read[name].extend(seconds)

    def finish(self, rows: int) -> Times | None:
        """The time of each of the rows, or None if the table has neither times nor dates.

        With dates and no clock, each reading is put at the start of its day.
        """
        read = {role: self._read[name].finish() for role, name in self.columns.items()}
        days, doubt = self._days(read)
        times = self._clock(read, days)
        if not (times and times.dated):
            self._table.notes += doubt
        if times is None:
            if days is None and np.isnan(self._date):
                return None
            return Times(
                np.full(rows, self._date) if days is None else days, False, days is not None
            )

        seconds, utc, dated = times
        if dated:
            seconds = clock_steps.without_unset_dates(seconds)
        else:
            seconds = self._on_days(clock_steps.without_false_zeros(seconds), days)
        seconds, dated = self._on_given_date(seconds, dated or days is not None, utc)
        if utc:
            return Times(seconds, True, dated)
        name = self.columns.get("time", "")
        offset = split_zone(name)[1]
        if np.isnan(offset) and self._table.utc_offset is not None:
            offset = self._table.utc_offset
        elif np.isnan(offset) and names.is_utc(name) and "local" not in name.lower():
            offset = 0
        if np.isnan(offset) and "zone" in read:
            zones = np.array(list(map(parse_offset, self._labels[self.columns["zone"]].places)))
            if np.isfinite(zones).all():
                offsets = map_rows(zones.take, read["zone"])
                return Times(
                    clock_steps.past_noon(seconds, self._table.notes) - offsets, True, dated
                )
        if offset != 0:
            seconds = clock_steps.past_noon(seconds, self._table.notes)
            if not self._is_base:
                seconds = clock_steps.past_summer_time(seconds, dated, "the survey")
        if np.isfinite(offset) and offset:
            seconds = seconds - offset
        return Times(seconds, bool(np.isfinite(offset)), dated)

    def _clock(self, read: dict[str, np.ndarray], days: Floats | None) -> Times | None:
        """What the clock says by itself, which may or may not include the date."""
        for role in _SENTENCES:
            if role in read and np.count_nonzero(np.isfinite(read[role])) > 1:
                self.columns["time"] = self.columns[role]
                return Times(read[role], True, False)
        if "hour" in read:
            seconds = 3600 * read["hour"] + 60 * read["minute"] + read.get("second", 0)
            times = Times(seconds, False, False)
        elif "time" not in read:
            return None
        elif self._is_duration:
            times = Times(read["time"], False, False)
        elif self.marks[self.columns["time"]] == CLOCK:
            times = self._from_stamps(read["time"], read.get("half_day"))
        else:
            times = self._from_numbers(read["time"], read.get("week"), days)
        if np.isfinite(times.seconds).any():
            return times
        name = self.columns.pop("time", None) or self.columns["hour"]
        if self._is_named:
            raise InputError(
                f"The column {name} holds no times that can be read. Use ISO 8601, hh:mm:ss, "
                f"hhmmss or seconds, or choose another column with {option('--time')}."
            )
        self._table.notes.append(f"The times in {name} could not be read.")
        return None

    def _from_numbers(self, clock: Floats, week: Floats | None, days: Floats | None) -> Times:
        name, table = self.columns["time"], self._table
        for dummy in (table.dummies.get(name, np.nan), 99_999, 999_999, 9_999_999):
            # A count of seconds may really pass through a run of nines.
            is_dummy = clock == dummy
            if is_dummy.any() and not ((np.abs(clock - dummy) < 600) & ~is_dummy).any():
                clock = np.where(is_dummy, np.nan, clock)
        clues = time_scales.Clues(
            unit=clock_columns.unit_of(table, name),
            is_gps=bool(re.search("gps|gnss", name.lower())),
            is_base=self._is_base,
            digits=clock_columns.padded_digits(table, name),
            has_decimals=any("." in cell for cell in table.head[name]),
            metres=clock_columns.metres_per_tick(table, name),
            week=np.broadcast_to(np.nan, len(clock)) if week is None else week,
            days=np.broadcast_to(self._near, len(clock)) if days is None else days,
        )
        seconds, scale, other = time_scales.from_numbers(clock, clues)
        if other:
            remedy = f"give the date with {option('--date')}"
            if not (scale.dated and other.dated):
                remedy = "write them as hh:mm:ss, or end the name in _s, _h, _hhmm or _hhmmss"
            warn(
                f"The times in {name} could be {scale.name} or {other.name}. They were taken for "
                f"{scale.name}, so that they start at "
                f"{moment(np.fmin.reduce(seconds), scale.dated)}. To settle it, {remedy}."
            )
        return Times(seconds, scale.utc, scale.dated)

    def _from_stamps(self, seconds: Floats, half_day: Ints | None) -> Times:
        texts, codes, stamps = list(self._stamps.texts), self._texts.finish(), self._stamps
        # A first number above 24, before a single colon, is the minutes.
        is_minutes = not stamps.with_seconds and 25 * HOUR <= np.fmax.reduce(seconds) < 60 * HOUR
        if is_minutes or (stamps.with_seconds and not stamps.with_hours):
            warn(
                f"The times in {self.columns['time']} hold only minutes and seconds, as when a "
                "spreadsheet has saved them, so they were taken to start in the hour after "
                "midnight. To use a base station, get the file that the instrument wrote."
            )
            day = seconds * (24 / 60 if is_minutes else 24)
            seconds = clock_steps.across_midnight(day, np.zeros(1, int)) / 24
        if half_day is None:
            seconds = _on_24_hours(seconds, codes, texts)
        else:
            halves = list(self._labels[self.columns["half_day"]].places)
            seconds = _on_24_hours(seconds, half_day, halves)
        zones = np.array([zone_offset(text.partition("@")[2]) for text in texts])
        days, doubt = self._midnights(texts, self.columns["time"])
        self._table.notes += doubt
        dated = bool(np.isfinite(days).any())
        starts = (days if dated else 0) - np.nan_to_num(zones)
        return Times(seconds + map_rows(starts.take, codes), bool(np.isfinite(zones).any()), dated)

    def _from_sentences(self, cells: pa.Array) -> Floats:
        """Seconds of the UTC day, at the rows that have a fix."""
        seconds = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells.cast(pa.string()).to_pylist()):
            if cell and (fix := parse_fix(cell.strip())):
                seconds[row] = fix.clock
                self._near = fix.date if np.isnan(self._near) else self._near
        return seconds

    def _days(self, read: dict[str, np.ndarray]) -> tuple[Floats | None, list[str]]:
        """The start of each row's day, from columns apart from the clock; and any doubt of it."""
        doubt: list[str] = []
        if "date" in read:
            name = self.columns["date"]
            texts = [re.sub(r"[T ]\d\d?:.*", "", text) for text in self._labels[name].places]
            starts, doubt = self._midnights(texts, name)
            days = map_rows(starts.take, read["date"])
        elif "year" in read:
            day = read["day"] if "day" in read else read["day_of_year"]
            days = time_scales.from_calendar(read["year"], read.get("month"), day // 1)
            if not read.keys() & {"time", "hour"}:
                days = days + np.rint(day % 1 * DAY * 1e3) / 1e3
        else:
            return None, doubt
        if np.isfinite(days).any():
            return days, doubt
        self.columns.pop("date", None)
        return None, doubt

    def _midnights(self, texts: list[str], name: str) -> tuple[Floats, list[str]]:
        days, doubtful = midnights(texts, self._near, name)
        if not doubtful:
            return days, []
        taken = as_datetimes(days)[texts.index(doubtful)].astype("datetime64[D]")
        return days, [
            f"The date {doubtful.partition('@')[0].strip()} was taken for {taken}. If day, month "
            f"and year stand in another order, give the date with {option('--date')}."
        ]

    def _on_days(self, seconds: Floats, days: Floats | None) -> Floats:
        if days is None:
            return clock_steps.across_midnight(seconds, np.zeros(1, int))
        if np.fmin.reduce(seconds) > 2 * DAY:  # a count that ran on from an earlier day
            seconds = seconds % DAY
        starts = run_starts(np.where(np.isfinite(days), days, 0))
        if self.columns.get("date", "").endswith(" header"):
            return clock_steps.across_midnight(seconds, starts) + days
        # A column may hold the day on which a flight began, unless it is seen to turn at midnight.
        last, first = starts[1:] - 1, starts[1:]
        turns = (days[first] - days[last] == DAY) & (seconds[last] - seconds[first] > DAY - 3600)
        if turns.any():
            return seconds + days
        return clock_steps.across_midnight(seconds, starts, DAY - 3600) + days

    def _on_given_date(self, seconds: Floats, dated: bool, utc: bool) -> tuple[Floats, bool]:
        """Times with no dates of their own, moved to start on the user's; and whether they had."""
        start = np.fmin.reduce(seconds) // DAY * DAY
        # Other programs write out a clock with no date as starting in 1970, or by 1900.
        is_placeholder = start == 0 or start < midnight("1901-01-01")
        is_overruled = np.isfinite(self._date) and not self._table.trusts_date
        if not dated and np.isnan(self._date):
            return seconds, False
        if not dated or is_placeholder or is_overruled:
            # The date is that of the clock's own zone.
            start = 0 if utc and not dated else start
            return seconds - start + np.nan_to_num(self._date), False
        if np.isfinite(self._date) and not (np.abs(seconds - self._date) < 2 * DAY).any():
            warn(
                f"The file has dates of its own, and they differ from {option('--date')}, which "
                "was not used."
            )
        return seconds, True


def _on_24_hours(seconds: Floats, codes: Ints, texts: list[str]) -> Floats:
    """Apply the AM or PM in each row's text, if there is any."""
    halves = [re.search(r"(?i)(?<![a-z])([ap])\.? ?m\b", text) for text in texts]
    if not any(halves):
        return seconds
    starts = np.array([DAY / 2 * (h[1] in "pP") if h else np.nan for h in halves])
    start = map_rows(starts.take, codes)
    return np.where(np.isnan(start), seconds, seconds % (DAY / 2) + start)
