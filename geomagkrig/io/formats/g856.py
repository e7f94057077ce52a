"""Geometrics G-856 and G-857 base stations."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NoReturn

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Floats
from geomagkrig.io.formats.columnar import arrow_table
from geomagkrig.io.text.rows import Text
from geomagkrig.io.text.table import Table, base_record
from geomagkrig.io.text.times import midnight
from geomagkrig.survey.seconds import DAY, as_datetimes

#: Line, day of the year, time, station and tenths of nT. A doubtful reading has a ? before it.
#: Whole metres in UTM can fall into the same columns, but do not keep to a clock's digits.
_G856 = re.compile(
    r"\s*(?:\*\s*)?\d+\s+(\d{1,3})\s+([0-2]\d)([0-5]\d)([0-5]\d)\s+\d+[\s?]+(\d{6,7})\s*$"
)
#: The third field is mm/dd/yy, the fourth the time and the seventh the field.
_G857 = re.compile(
    r"(?:[^,]*,){2}\s*(\d\d?/\d\d?/\d+)\s*,\s*(\d\d?):?(\d\d):?(\d\d(?:\.\d*)?)\s*,"
    r"(?:[^,]*,){2}\s*(\d{5}\.?\d*)\s*(?:,|$)"
)
_midnight = cache(midnight)


def recognises(text: Text) -> bool:
    return _mostly(_G856, text)


def read(text: Text) -> NoReturn:
    raise base_record("This is a Geometrics G-856 file, with no position for each reading")


def read_base(text: Text) -> Table | None:
    """A G-856 keeps no year, so its days are put in 1970."""
    if recognises(text):
        rows = ((int(day), clock, int(tenths) / 10) for day, clock, tenths in _rows(_G856, text))
        day, clock, field = np.fromiter(rows, (float, 3)).T
        new_years = np.cumsum(np.diff(day, prepend=0) < -300)
        return _table("G-856", DAY * (day - 1 + new_years * day.max()) + clock, field)
    # A table with one row of names says for itself which column is which.
    if _mostly(_G857, text) and not any(map(_G857.match, text.lines[:2])):
        readings = (
            (_midnight(date, "mdy") + clock, float(field))
            for date, clock, field in _rows(_G857, text)
        )
        return _table("G-857", *np.fromiter(readings, (float, 2)).T)
    return None


def _mostly(row: re.Pattern[str], text: Text) -> bool:
    return sum(bool(row.match(line)) for line in text.lines) > len(text.lines) / 2


def _rows(row: re.Pattern[str], text: Text) -> Iterator[tuple[str, float, str]]:
    """The day, the seconds of that day and the field of each reading."""
    for block in text.blocks:
        for found in filter(None, map(row.match, block.decode().split("\n"))):
            day, hours, minutes, seconds, field = found.groups()
            yield day, 3600 * int(hours) + 60 * int(minutes) + float(seconds), field


def _table(model: str, seconds: Floats, field: Floats) -> Table:
    return arrow_table(f"Geometrics {model}", pa.table({"time": as_datetimes(seconds), "F": field}))
