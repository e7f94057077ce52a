"""The sentences in which a GPS receiver reports a position."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from geomagkrig.io.text.numbers import parse_number
from geomagkrig.io.text.times import midnight

_CLOCK = r"(?P<clock>\d{6}(?:\.\d*)?)?"
_PLACE = r"(?P<lat>\d{4}\.\d+),(?P<ns>[NS]),(?P<lon>\d{4,5}\.\d+),(?P<ew>[EW])"
#: Quality 0 in GGA, and status V in the others, mean that there is no fix.
_SENTENCES = (
    re.compile(rf"\$?G\wGGA,{_CLOCK},{_PLACE},[1-9],[^,]*,[^,]*,(?P<altitude>[^,]*)"),
    re.compile(rf"\$?G\wRMC,{_CLOCK},A,{_PLACE},[^,]*,[^,]*,(?P<date>\d{{6}})?"),
    re.compile(rf"\$?G\wGLL,{_PLACE},{_CLOCK},A"),
)
_midnight = lru_cache(midnight)


class Fix(NamedTuple):
    """What a sentence leaves out is NaN."""

    longitude: float
    latitude: float
    altitude: float
    #: Seconds of the UTC day, and the start of that day in seconds since 1970.
    clock: float
    date: float


def parse_fix(sentence: str) -> Fix | None:
    match = next(filter(None, (pattern.match(sentence) for pattern in _SENTENCES)), None)
    if match is None:
        return None
    parts = match.groupdict("")
    clock, date = parts["clock"], parts.get("date", "")
    return Fix(
        _degrees(parts["lon"], parts["ew"]),
        _degrees(parts["lat"], parts["ns"]),
        parse_number(parts.get("altitude", ""), "."),
        3600 * int(clock[:2]) + 60 * int(clock[2:4]) + float(clock[4:]) if clock else math.nan,
        _midnight(date, "dmy"),
    )


def _degrees(packed: str, side: str) -> float:
    degrees, minutes = divmod(float(packed), 100)
    return (degrees + minutes / 60) * (-1 if side in "SW" else 1)
