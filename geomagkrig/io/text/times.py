"""Clock times and dates, as people and instruments spell them."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Floats, Ints

DAY = 86400.0
#: In place of a decimal mark, this asks a table for a column of dates or times as it stands.
CLOCK = ":"

#: Hours, minutes, seconds and their decimals: with colons, or packed after ISO 8601's T.
_CLOCKS = (
    re.compile(rb"(?<=\d{8})[T_ ](\d\d)(\d\d)(\d\d)(?:[.,](\d+))?"),
    re.compile(rb"(?<![\d:])(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?"),
)
_ZONE = re.compile(r"(?i)(?:\b(?:utc?|gmt)\b|z\b|(?=[+-]\d))\s*(?:([+-])(\d\d?):?(\d\d)?)?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ROMAN_MONTHS = "i ii iii iv v vi vii viii ix x xi xii".split()  # noqa: SIM905
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIX_EPOCH = datetime.date(1970, 1, 1)
#: Spreadsheets count days from 30 December 1899.
SPREADSHEET_EPOCH = -25569 * DAY
#: A column spelled in more ways than this is not a clock.
_MOST_SPELLINGS = 100
_LONGEST_CELL = 64


def has_clock(cell: str) -> bool:
    return any(pattern.search(cell.encode()) for pattern in _CLOCKS)


class StampReader:
    """Splits cells into seconds and the text around the clock, such as a date and a zone.

    That text takes few values, so each is stored once and read when the whole file has been seen.
    The place of the clock in it is marked with @.
    """

    def __init__(self) -> None:
        self.texts: dict[str, int] = {"": 0}

    def split(self, cells: pa.Array) -> tuple[Floats, Ints]:
        """Seconds, NaN where a cell has no clock; and each cell's place in `texts`."""
        if pa.types.is_timestamp(cells.type):
            seconds = cells.view(pa.int64()).to_numpy(False) / _PER_SECOND[cells.type.unit]
            text = "1970-01-01@Z" if cells.type.tz else "1970-01-01@"
            return seconds, np.full(len(cells), self._place(text), np.int32)
        seconds, codes = np.full(len(cells), np.nan), np.zeros(len(cells), np.int32)
        for rows, letters in _by_spelling(cells):
            first = letters[:, 0].tobytes()
            start = end = len(first)
            if clock := next(filter(None, (pattern.search(first) for pattern in _CLOCKS)), None):
                seconds[rows], (start, end) = _seconds(letters, clock), clock.span()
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
    if not (zone := _ZONE.fullmatch(re.sub(r"(?i)[ap]\.?m\.?", "", text).strip())):
        return np.nan
    sign, hours, minutes = zone.groups("0")
    return float(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes))


def midnight(text: str, *, month_first: bool = False) -> float:
    """The start of the date in a text, in seconds since 1970, or NaN.

    Besides ISO 8601 there are 26/03/2019, 26-Mar-19, GEM's 09 XII19, 20190326, 190326, a year
    with its day, as in 2019085, and the day count of a spreadsheet.
    """
    before, _, after = text.partition("@")
    if not np.isnan(zone_offset(after)):
        after = ""
    text = re.sub(r"^\s*(\d{5,8})\.0*\s*$", r"\1", f"{before} {after}".lower())
    words = re.findall(r"\d{1,8}|[a-z]+", text)
    numbers = [word for word in words if word.isdecimal()]
    named = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    named += [_ROMAN_MONTHS.index(word) + 1 for word in words if word in _ROMAN_MONTHS]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _midnight(year, named[0], day)
    if len(numbers) == 1 and not named:
        return _packed_date(numbers[0])
    if len(numbers) == 2 and list(map(len, numbers)) == [4, 3]:
        return _packed_date("".join(numbers))
    if len(numbers) != 3:
        return np.nan
    first, second, third = numbers
    if len(first) == 4 or int(first) > 31:
        return _midnight(first, second, third)
    return _midnight(third, first, second) if month_first else _midnight(third, second, first)


def _packed_date(digits: str) -> float:
    if len(digits) == 7:
        day = int(digits[4:])
        return _midnight(digits[:4], 1, 1) + DAY * (day - 1) if 1 <= day <= 366 else np.nan
    if len(digits) == 5 and 25_000 < int(digits) < 60_000:
        return SPREADSHEET_EPOCH + DAY * int(digits)
    if len(digits) == 8 and digits[:2] not in ("19", "20"):
        return _midnight(digits[4:], digits[2:4], digits[:2])
    # As a number, yymmdd has lost the zeros of the years 2000 to 2009.
    return _midnight(digits[:-4] or "0", digits[-4:-2] or "0", digits[-2:])


def _midnight(year: str, month: str | int, day: str | int) -> float:
    full = int(year) if len(year) > 2 else 1950 + (int(year) + 50) % 100
    with suppress(ValueError):
        if 1900 < full < 2200:
            return DAY * (datetime.date(full, int(month), int(day)) - _UNIX_EPOCH).days
    return np.nan


def midnights(texts: Sequence[str], near: float = np.nan) -> tuple[Floats, str]:
    """The start of each date, and a date whose day and month may have been mistaken, if any.

    Whether the day or the month comes first is settled by the dates that only one order allows,
    then by nearness to the time `near`, then by which order makes the survey shorter.
    """
    orders = [np.array([midnight(text, month_first=m) for text in texts]) for m in (False, True)]

    def merit(days: Floats) -> tuple[int, float, float]:
        days = days[np.isfinite(days)]
        miss = np.nan_to_num(np.abs(days - near)).min(initial=np.inf)
        return len(days), -miss, -float(np.ptp(days)) if len(days) else 0

    differ = np.flatnonzero(np.abs(orders[0] - orders[1]) > 0)
    if merit(orders[0]) != merit(orders[1]) or not len(differ):
        return max(orders, key=merit), ""
    # Short years between slashes, and AM and PM, are American habits.
    doubtful = texts[differ[0]]
    is_american = bool(re.search(r"(?i)\d/\d\d?/\d\d\b|[ap]m\b", doubtful))
    return orders[is_american], doubtful


def as_datetimes(seconds: Floats) -> np.ndarray:
    """Seconds since 1970 as datetime64[ns]. As floats they are good to a microsecond."""
    known = np.abs(seconds) < 9e9
    ticks = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64) * 1000
    return np.where(known, ticks, np.iinfo(np.int64).min).view("datetime64[ns]")
