"""The files that base stations and observatories write: GEM, G-856, G-857 and IAGA-2002."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError
from geomagkrig.io.readings.time_scales import across_midnight
from geomagkrig.io.text.layout import BLANKS, Layout, holds_reading, split_line
from geomagkrig.io.text.numbers import is_number
from geomagkrig.io.text.table import unique_names
from geomagkrig.io.text.text import Text
from geomagkrig.io.text.times import DAY, has_clock, midnight, zone_offset
from geomagkrig.processing.base_record import BaseRecord

_CLOCK = r"(\d\d?):?(\d\d):?(\d\d(?:\.\d*)?)"
#: Time, field and signal quality.
_GEM = re.compile(rf"\s*{_CLOCK}[\s,;]+(\d{{5,6}}\.\d+)(?:[\s,;]+(\d\d)\b.*)?[\s,;]*$")
_GEM_DATE = re.compile(r"/?ID[\s,;].*?[\s,;](\d\d?[\s,;]*[IVX]+[\s,;]*\d\d)[\s,;]*$")
#: Line, day of the year, time, station and tenths of nT. A doubtful reading has a ? before it.
_G856 = re.compile(r"\s*\*?\s*\d+\s+(\d{1,3})\s+(\d\d)(\d\d)(\d\d)\s+\d+[\s?]+(\d{6})\s*$")
#: The third field is mm/dd/yy, the fourth the time and the seventh the field.
_G857 = re.compile(
    rf"(?:[^,]*,){{2}}\s*(\d\d?/\d\d?/\d+)\s*,\s*{_CLOCK}\s*,(?:[^,]*,){{2}}\s*(\d{{5}}\.?\d*)\s*(?:,|$)"
)
#: Observatories mark what is missing or not recorded with this number or a greater one.
_IAGA_DUMMY = 88_888

_midnight = cache(midnight)


def read_instrument(text: Text) -> BaseRecord | None:
    """The readings as they stand in the file, or None if it is in none of these formats."""
    opening = "\n".join(text.lines[:100])
    if re.search(r"(?im)^\s*format\s+IAGA-?2002", opening):
        return _read_iaga(text)
    is_gem = re.search(r"(?im)^/?\s*gem[\s,;]+systems", opening)
    if is_gem or any(map(_GEM_DATE.match, text.lines[:20])):
        return _read_gem(text)
    if _mostly(_G856.match, text):
        return _read_g856(text)
    # A table with one row of names says for itself which column is which.
    if _mostly(_G857.match, text) and not any(map(_G857.match, text.lines[:2])):
        return _read_g857(text)
    return None


def bare_layout(text: Text) -> Layout | None:
    """The layout of rows that hold a clock time and just one number, if the file has such rows."""
    rows = [line for line in text.lines if holds_reading(line) and has_clock(line)][-20:]
    if not rows or rows[-1] not in text.lines[-5:] or any(map(_GEM_DATE.match, text.lines[:20])):
        return None
    separator = next((mark for mark in ";\t|," if all(mark in row for row in rows)), BLANKS)

    def is_reading(line: str) -> bool:
        cells = split_line(line, separator)
        numbers = sum(is_number(cell) and not has_clock(cell) for cell in cells)
        return holds_reading(line) and has_clock(line) and numbers == 1

    readings = list(filter(is_reading, rows))
    if len(readings) <= len(rows) / 2:
        return None
    width = len(split_line(readings[-1], separator))
    start = next(index for index, line in enumerate(text.lines) if is_reading(line))
    above = (split_line(line.lstrip("#/ "), separator) for line in text.lines[:start][::-1])
    header = next((row for row in above if len(row) == width and _is_header(row)), [])
    return Layout(separator, unique_names(header or [""] * width), start, width)


def total_field(components: dict[str, Floats]) -> Floats | None:
    """F, or else the length of the vector, from columns named by an element's letter."""
    nothing = np.full(len(next(iter(components.values()))), np.nan)
    x, y, z, h, e, f, g = (components.get(letter, nothing) for letter in "XYZHEFG")
    # G should be the vector's length less F, but some archives put F itself there.
    scalar = np.where(np.isnan(f) & (g > 15_000), g, f)
    vector = np.sqrt(np.where(np.isnan(h), x**2 + y**2, h**2 + np.nan_to_num(e) ** 2) + z**2)
    # The two stand on different piers, and to mix them would put steps in the record.
    counts = [np.isfinite(each).sum() for each in (scalar, vector)]
    return None if not any(counts) else scalar if counts[0] >= 0.9 * counts[1] else vector


def _is_header(row: list[str]) -> bool:
    return not any(has_clock(cell) or is_number(cell) for cell in row)


def _mostly(matches: Callable[[str], object], text: Text) -> bool:
    return sum(bool(matches(line)) for line in text.lines) > len(text.lines) / 2


def _lines(text: Text) -> Iterator[str]:
    return (line for block in text.blocks for line in block.decode().split("\n"))


def _seconds(hours: str, minutes: str, seconds: str) -> float:
    return 3600 * int(hours) + 60 * int(minutes) + float(seconds)


def _columns(rows: Iterable[tuple[float, ...]], count: int) -> Floats:
    return np.fromiter(rows, (float, count)).reshape(-1, count).T


def _read_iaga(text: Text) -> BaseRecord:
    header = next((line for line in text.lines if re.match(r"DATE\s+TIME\s+DOY", line)), "")
    letters = [name[-1] for name in header.strip(" |\r").split()[3:]]
    row = re.compile(rf"(\d{{4}}-\d\d-\d\d)\s+{_CLOCK}\s+\d+" + r"\s+(-?\d+\.?\d*)" * len(letters))
    seconds, *elements = _columns(
        (
            (_midnight(found[1]) + _seconds(*found.groups()[1:4]), *map(float, found.groups()[4:]))
            for found in map(row.match, _lines(text))
            if found
        ),
        1 + len(letters),
    )
    known = (np.where(column < _IAGA_DUMMY, column, np.nan) for column in elements)
    field = total_field(dict(zip(letters, known, strict=True))) if letters else None
    if field is None:
        raise InputError("This IAGA-2002 file holds neither F nor the three components.")
    if np.nanmedian(field) < 15_000:
        raise InputError(
            "This IAGA-2002 file holds variations without their baselines, which do not give the "
            "total field. Get the observatory's adjusted or definitive data."
        )
    return BaseRecord(seconds, field, utc=True)


def _read_gem(text: Text) -> BaseRecord | None:
    """The base recordings of a file or a memory dump. A rover's rows have more in them."""
    rows, day, recording, zones = [], np.nan, 0, {}
    for line in _lines(text):
        if found := _GEM.match(line):
            # The first digit of the quality grades the signal; at 0 the readings are wild.
            if int(found[5] or 99) >= 10:
                rows.append((recording, day, _seconds(*found.groups()[:3]), float(found[4])))
        elif found := _GEM_DATE.match(line):
            day, recording = _midnight(found[1]), recording + 1
        elif line.lstrip("/").startswith("UTC"):
            zones[recording] = zone_offset(line.strip("/ ,;\r"))
    if not rows:
        return None
    number, days, clock, field = _columns(rows, 4)
    starts = np.flatnonzero(np.diff(number, prepend=-1))
    offsets = np.array([zones.get(int(each), np.nan) for each in number])
    utc, dated = (bool(np.isfinite(each).all()) for each in (offsets, days))
    seconds = across_midnight(clock, starts) + (days if dated else 0) - (offsets if utc else 0)
    return BaseRecord(seconds, field, utc, dated)


def _read_g856(text: Text) -> BaseRecord:
    rows = (found.groups() for found in map(_G856.match, _lines(text)) if found)
    day, clock, tenths = _columns(((int(r[0]), _seconds(*r[1:4]), int(r[4])) for r in rows), 3)
    new_years = np.cumsum(np.diff(day, prepend=0) < -300)
    return BaseRecord(DAY * (day - 1 + new_years * day.max()) + clock, tenths / 10, dated=False)


def _read_g857(text: Text) -> BaseRecord:
    rows = (found.groups() for found in map(_G857.match, _lines(text)) if found)
    seconds, field = _columns(
        ((_midnight(r[0], month_first=True) + _seconds(*r[1:4]), float(r[4])) for r in rows), 2
    )
    return BaseRecord(seconds, field)
