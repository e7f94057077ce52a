"""Clock times and dates, as people and instruments spell them."""

import datetime
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Floats, Ints
from geomagkrig.io.text.numbers import parse_number
from geomagkrig.survey.seconds import DAY

#: In place of a decimal mark, this asks a table for a column of dates or times as it stands.
CLOCK = ":"

#: The start of 2030. Of two readings of a date, a later one than this is the less likely. It is
#: fixed so that no result depends on the day of the run; `is_future` keeps it from going stale.
HORIZON = 21_915 * DAY

#: Hours, minutes, seconds and their decimals.
_CLOCKS = (
    # Packed, as after ISO 8601's T.
    re.compile(rb"(?<=\d{8})[T_ -](\d\d)(\d\d)(\d\d)(?:[.,](\d+))?"),
    # With no hours, as a spreadsheet saves a time that has decimals.
    re.compile(rb"(?<![\d:])()(\d\d?):(\d\d)[.,](\d+)\s*$"),
    re.compile(rb"(?<![\d:])(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?"),
    re.compile(rb"^\s*(\d\d?)h(\d\d)(?:m(\d\d)(?:[.,](\d+))?s?)?\s*$"),
    # With points or dashes, which can be told from a date's only after one.
    re.compile(
        rb"(?:(?<=[./-]\d{4})|(?<=\d{4}-\d\d-\d\d))[T_ ](\d\d?)[.-](\d\d)[.-](\d\d)(?:[.,](\d+))?"
    ),
)
_ZONE = re.compile(r"(?i)(?:\b(?:utc?|gmt)\b|z\b|(?=[+-]\d))\s*(?:([+-])(\d\d?):?(\d\d)?)?")
_NAMED_ZONE = re.compile(
    r"(?i)(?:(?:utc?|gmt)[ _]?|\()(\+|[-−–]|plus|minus)[ _]?"
    r"(\d\d?)(?:[:_h]?([0-5]\d)|([.,]\d\d?))?(?!\d)(?: ?h(?:rs?|ours?)?\b)?"
)
#: How the names of the months begin in English, French, German, Portuguese and Spanish.
_MONTHS = (
    *("jan|ene", "f[eé][bv]", "m[aä]r|mrz", "a[pbv]r", "ma[yi]", "jun|juin", "jul|juil"),
    *("aug|ago|ao[uû]", "se[pt]", "o[cku]t", "nov", "d[eéi][cz]"),
)
_ROMAN_MONTHS = "i ii iii iv v vi vii viii ix x xi xii".split()  # noqa: SIM905
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIX_EPOCH = datetime.date(1970, 1, 1)
#: Spreadsheets count days from 30 December 1899.
SPREADSHEET_EPOCH = -25569 * DAY
#: A column spelled in more ways than this is not a clock.
_MOST_SPELLINGS = 100
_LONGEST_CELL = 64


def is_future(seconds: float) -> bool:
    """Whether a reading of a date is not worth a doubt, since no survey can have it yet."""
    return bool(seconds > max(HORIZON, time.time()))


def parse_packed(cell: str, mark: str) -> float:
    """As `parse_number`, and hhmmss for a time with other marks than colons, or with a Z."""
    face = re.fullmatch(r"(\d\d?)([-. ]?)(\d\d)\2(\d\d(?:[.,]\d+)?)Z?", cell.strip())
    return parse_number("".join(face.group(1, 3, 4)) if face else cell, mark)


def has_clock(cell: str) -> bool:
    return any(pattern.search(cell.encode()) for pattern in _CLOCKS)


class StampReader:
    """Splits cells into seconds and the text around the clock, such as a date and a zone.

    That text takes few values, so each is stored once and read when the whole file has been seen.
    The place of the clock in it is marked with @.
    """

    def __init__(self) -> None:
        self.texts: dict[str, int] = {"": 0}
        #: How many cells were spelled with each of: hours, seconds.
        self.with_hours = self.with_seconds = 0

    def split(self, cells: pa.Array) -> tuple[Floats, Ints]:
        """Seconds, NaN where a cell has no clock; and each cell's place in `texts`."""
        if pa.types.is_timestamp(cells.type):
            self.with_hours += len(cells)
            self.with_seconds += len(cells)
            text = "1970-01-01@Z" if cells.type.tz else "1970-01-01@"
            return as_seconds(cells), np.full(len(cells), self._place(text), np.int32)
        seconds, codes = np.full(len(cells), np.nan), np.zeros(len(cells), np.int32)
        for rows, letters in _by_spelling(cells):
            first = letters[:, 0].tobytes()
            start = end = len(first)
            if clock := next(filter(None, (pattern.search(first) for pattern in _CLOCKS)), None):
                seconds[rows], (start, end) = _seconds(letters, clock), clock.span()
                self.with_hours += len(rows) * bool(clock[1])
                self.with_seconds += len(rows) * bool(clock[3])
            mark = np.full((1, letters.shape[1]), ord("@"), np.uint8)
            around = np.concatenate([letters[:start], mark, letters[end:]])
            starts = np.flatnonzero(np.append(True, (around[:, 1:] != around[:, :-1]).any(axis=0)))
            texts = around[:, starts].T.copy().view(f"S{len(around)}").ravel()
            distinct, places = np.unique(texts, return_inverse=True)
            known = np.array([self._place(text.decode(errors="replace")) for text in distinct])
            codes[rows] = np.repeat(known[places], np.diff(starts, append=letters.shape[1]))
        return seconds, codes

    def _place(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))


def _by_spelling(cells: pa.Array) -> Iterator[tuple[Ints, np.ndarray]]:
    """Rows whose cells differ only in their digits, and their bytes, with a column to a cell."""
    if cells.type != pa.string() or cells.null_count:
        cells = cells.cast(pa.string()).fill_null("")
    if not len(cells) or cells.buffers()[2] is None:
        return
    offsets = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset :][: len(cells) + 1]
    text, lengths = np.frombuffer(cells.buffers()[2], np.uint8), np.diff(offsets)
    for length in np.flatnonzero(np.bincount(lengths)[1:_LONGEST_CELL]) + 1:
        rows = np.flatnonzero(lengths == length)
        windows = np.lib.stride_tricks.sliding_window_view(text, int(length))
        is_all = len(rows) == len(cells)
        letters = windows[slice(offsets[0], offsets[-1], length) if is_all else offsets[rows]]
        letters = np.ascontiguousarray(letters.T)
        for _ in range(_MOST_SPELLINGS):
            # Every digit becomes 0, and all else keeps a code of its own.
            shapes = letters - np.uint8(ord("0"))
            shapes *= shapes > 9
            if (alike := (shapes == shapes[:, :1]).all(axis=0)).all():
                yield rows, letters
                break
            yield rows[alike], letters.compress(alike, axis=1)
            rows, letters = rows[~alike], letters.compress(~alike, axis=1)


def _seconds(letters: np.ndarray, clock: re.Match[bytes]) -> Floats:
    def number(group: int) -> Ints:
        total = np.zeros(letters.shape[1], np.int32)
        for digits in letters[slice(*clock.span(group))][:9]:
            total *= 10
            total += digits - np.uint8(ord("0"))
        return total

    hours, minutes, seconds, decimals = map(number, range(1, 5))
    total = 3600 * hours + 60 * minutes + seconds + decimals / 10 ** len((clock[4] or b"")[:9])
    total[(minutes >= 60) | (seconds > 60)] = np.nan
    return total


def zone_offset(text: str) -> float:
    """Seconds by which a zone such as Z, +01:00 or UTC-3 leads UTC, or NaN if there is none."""
    if not (zone := _ZONE.fullmatch(re.sub(r"(?i)[ap]\.? ?m\.?|(?<=\d) \(.*\)", "", text).strip())):
        return np.nan
    sign, hours, minutes = zone.groups("0")
    return float(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes))


def parse_offset(cell: str) -> float:
    """As `zone_offset`, and also a bare number of hours, minutes or seconds."""
    number = parse_number(cell, ".")
    if np.isnan(number) or re.fullmatch(r"[+-][01]\d[034][05]", cell):
        return zone_offset(cell)
    seconds = number * (3600 if abs(number) <= 14 else 60 if abs(number) <= 840 else 1)
    return seconds if seconds % 900 == 0 and abs(seconds) <= 14 * 3600 else np.nan


def split_zone(name: str) -> tuple[str, float]:
    """A column's name without a zone such as UTC+9:30, and the seconds by which that leads UTC."""
    if not (zone := _NAMED_ZONE.search(name)):
        return name, np.nan
    hours = int(zone[2]) + int(zone[3] or 0) / 60 + float((zone[4] or "0").replace(",", "."))
    if hours > 14:
        return name, np.nan
    sign = 1 if zone[1].lower() in ("+", "plus") else -1
    return name[: zone.start()] + name[zone.end() :], sign * 3600 * hours


def midnight(text: str, order: str = "") -> float:
    """The start of the date in a text, in seconds since 1970, or NaN.

    Besides ISO 8601 there are 26/03/2019, 26-Mar-19, GEM's 09 XII19, 20190326, 190326, a year
    with its day, as in 2019085, and the day count of a spreadsheet. The `order`, one of "dmy",
    "mdy" and "ymd", settles what the text leaves open. Without it the day comes first, unless the
    digits are run together.
    """
    before, _, after = text.partition("@")
    if not np.isnan(zone_offset(after)):
        after = ""
    text = re.sub(r"^\s*(\d{3,8})\.0*\s*$", r"\1", f"{before} {after}".lower())
    words = re.findall(r"\d{1,8}|[^\W\d_]+", text)
    numbers = [word for word in words if word.isdecimal()]
    named = [n for word in words[::-1] for n, rule in enumerate(_MONTHS, 1) if re.match(rule, word)]
    named += [_ROMAN_MONTHS.index(word) + 1 for word in words if word in _ROMAN_MONTHS]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _midnight(year, named[0], day)
    if len(numbers) == 1 and not named:
        return _packed_date(numbers[0], order)
    if len(numbers) == 2 and list(map(len, numbers)) == [4, 3]:
        return _packed_date("".join(numbers), "ymd")
    if len(numbers) != 3:
        return np.nan
    is_year_first = len(numbers[0]) == 4 or int(numbers[0]) > 31
    return _in_order(numbers, "ymd" if is_year_first else order or "dmy")


def _in_order(numbers: Sequence[str], order: str) -> float:
    return _midnight(*(numbers[order.index(part)] for part in "ymd"))


def _packed_date(digits: str, order: str) -> float:
    """As a number, a date has lost any zeros at its start."""
    if order in ("dmy", "mdy"):
        digits = digits.zfill(len(digits) + len(digits) % 2)
        return _in_order([digits[:2], digits[2:4], digits[4:]], order) if digits[4:] else np.nan
    if len(digits) == 7:
        day = int(digits[4:])
        return _midnight(digits[:4], 1, 1) + DAY * (day - 1) if 1 <= day <= 366 else np.nan
    if len(digits) == 5 and not order and 25_000 < int(digits) < 60_000:
        return SPREADSHEET_EPOCH + DAY * int(digits)
    return _midnight(digits[:-4] or "0", digits[-4:-2] or "0", digits[-2:])


def _midnight(year: str, month: str | int, day: str | int) -> float:
    full = int(year) if len(year) > 2 else 1950 + (int(year) + 50) % 100
    with suppress(ValueError):
        if 1900 < full < 2200:
            return DAY * (datetime.date(full, int(month), int(day)) - _UNIX_EPOCH).days
    return np.nan


def midnights(texts: Sequence[str], near: float = np.nan, name: str = "") -> tuple[Floats, str]:
    """The start of each date, and a date whose order may have been mistaken, if any.

    The order of day, month and year is settled by the dates that only some orders allow, then by
    the column's `name`, then by nearness to the time `near`, and then by which makes the survey
    shortest.
    """
    named = _named_order(name)
    sample = next((text for text in texts if re.search(r"\d", text)), "")
    is_packed = len(re.findall(r"\d+", re.sub(r"\.0*\s*$", "", sample.partition("@")[0]))) == 1
    # Short years between slashes, and AM and PM, are American habits.
    is_american = any(re.search(r"(?i)\d/\d\d?/\d\d\b|[ap]m\b", text) for text in texts[:10])
    orders = ["mdy", "dmy"] if is_american else ["dmy", "mdy"]
    orders = ["", *orders, "ymd"] if is_packed else [*orders, "ymd"]
    readings = {order: np.array([midnight(text, order) for text in texts]) for order in orders}

    def merit(order: str) -> tuple[float, ...]:
        days = readings[order][np.isfinite(readings[order])]
        if not len(days):
            return (0,)
        miss = float(np.nan_to_num(np.abs(days - near)).min())
        # Between separators a short year hardly ever comes first, unless something says so.
        is_borne_out = (np.isfinite(near) and miss <= DAY) or 0 < np.ptp(days) < 28 * DAY
        is_odd = order == "ymd" != named and not is_borne_out
        is_named = bool(named) and order == named
        return not is_odd, len(days), is_named, -miss, days.max() < HORIZON, -np.ptp(days)

    best, *others = sorted(orders, key=merit, reverse=True)
    for other in others:
        differ = np.flatnonzero(np.abs(readings[best] - readings[other]) > 0)
        # Habit and the horizon choose between two orders, but do not settle the doubt.
        fits = len(differ) and all(merit(other)[i] == merit(best)[i] for i in (1, 2, 3, 5))
        if fits and not is_future(np.nanmax(readings[other])):
            return readings[best], texts[differ[0]]
    return readings[best], ""


def _named_order(name: str) -> str:
    """The order that a name such as date_ddmmyy or "Date (M/D/Y)" spells, if any."""
    letters = re.sub(r"(?i)date|datum|fecha|[^a-z]", "", name).lower()
    letters = re.sub(r"(.)\1+", r"\1", letters).translate(str.maketrans("tja", "dyy"))
    return next((order for order in ("dmy", "mdy", "ymd") if order in letters), "")


def as_seconds(cells: pa.Array) -> Floats:
    """Arrow's timestamps or durations, in whatever unit."""
    return cells.view(pa.int64()).to_numpy(False) / _PER_SECOND[cells.type.unit]
