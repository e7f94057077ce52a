"""Geometrics G-858 .stn files, where readings have a time and only marks or fixes a position."""

import re
from functools import cache

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option
from geomagkrig.io.formats.columnar import arrow_table
from geomagkrig.io.formats.nmea import parse_fix
from geomagkrig.io.text.numbers import parse_number
from geomagkrig.io.text.rows import Text
from geomagkrig.io.text.table import Table
from geomagkrig.io.text.times import midnight
from geomagkrig.survey.seconds import DAY, as_datetimes

_WHEN = r"(?P<h>\d\d):(?P<m>\d\d):(?P<s>\d\d(?:\.\d+)?)\s+(?P<date>\d\d/\d\d/\d\d)\b"
_READING = re.compile(rf"\s*0\s+(\S+)(?:\s+(\S+))?\s+{_WHEN}")
_MARK = re.compile(rf"\s*3\s+(-?[\d.]+)\s+(-?[\d.]+)\s+{_WHEN}\s+\d+\s+(-?\d+)\s+-?\d+\s+\d+")
_SENTENCE = re.compile(rf"\s*21\s+(\$?G\S+)\s+{_WHEN}")
#: Beyond this many usual intervals between fixes, the GPS was lost and the path is unknown.
_LONGEST_GAP = 5
_midnight = cache(midnight)


def recognises(text: Text) -> bool:
    records = (
        any(kind.match(line) for kind in (_READING, _MARK, _SENTENCE)) for line in text.lines
    )
    return sum(records) > len(text.lines) / 2


def read(text: Text) -> Table:
    readings, marks, fixes = [], [], []
    for block in text.blocks:
        for line in block.decode().split("\n"):
            if match := _MARK.match(line):
                marks.append([*_numbers(match), float(match[7])])
            elif match := _READING.match(line):
                readings.append(_numbers(match))
            elif (match := _SENTENCE.match(line)) and (fix := parse_fix(match[1])):
                fixes.append([_time(match), *fix])
            elif line.strip() and not re.match(r"\s*[1-9]\d?\s", line):  # other types of record
                readings.append([np.nan] * 3)
    time, first, second = _in_order(readings, 3)
    marked = _in_order([mark for mark in marks if np.isfinite(mark).all()], 4)
    fixed = _in_order([fix for fix in fixes if np.isfinite(fix[:3]).all()], 6)
    sensors = {"sensor 1": first, "sensor 2": second}

    if marked.shape[1] > 1 and np.ptp(marked[1:3], axis=1).any():
        columns = _between_marks(time, *marked) | sensors | {"time": as_datetimes(time)}
        table = arrow_table("Geometrics G-858", pa.table(columns))
        table.crs = "local"
    elif len(set(fixed[0])) > 1:
        lead, is_dated = _console_lead(fixed[0], fixed[4], fixed[5])
        columns = _between_fixes(time, fixed) | sensors | {"time": as_datetimes(time - lead)}
        if marked.shape[1]:
            columns["line"] = marked[3][np.maximum(marked[0].searchsorted(time, "right") - 1, 0)]
        table = arrow_table("Geometrics G-858", pa.table(columns))
        table.crs, table.trusts_date = "EPSG:4326", is_dated
        table.utc_offset = 0 if np.isfinite(fixed[4]).any() else None
        if not is_dated:
            table.notes.append(
                f"Times are the GPS's and the date the console's; {option('--date')} sets it."
            )
    else:
        raise InputError(
            "This G-858 file has no positions: it has no GPS fixes, and no marks that differ. "
            f"Export it from MagMap with positions, or give it with {option('--base')} if it is a "
            "base record."
        )
    table.roles["value"] = "sensor 1"
    table.units = dict.fromkeys(sensors, "nT")
    return table


def _between_marks(
    time: Floats, mark_time: Floats, x: Floats, y: Floats, line: Floats
) -> dict[str, np.ndarray]:
    # A reading at the very time of a mark may lie on the stretch before it or on the one after.
    placed = _lie_on(time, mark_time, np.diff(line) == 0)
    return {
        "x": np.where(placed, np.interp(time, mark_time, x), np.nan),
        "y": np.where(placed, np.interp(time, mark_time, y), np.nan),
        "line": line[np.maximum(np.searchsorted(mark_time, time, "right") - 1, 0)],
    }


def _between_fixes(time: Floats, fixes: Floats) -> dict[str, np.ndarray]:
    # Several sentences may report one fix, each a little later. GGA has the altitude too.
    with_altitude = np.isfinite(fixes[3])
    fixes = fixes[:, with_altitude] if len(set(fixes[0, with_altitude])) > 1 else fixes
    fix_time, longitude, latitude, altitude = fixes[:4]
    gaps = np.diff(fix_time)
    placed = _lie_on(time, fix_time, gaps <= _LONGEST_GAP * np.median(gaps[gaps > 0]))
    track = {"longitude": np.unwrap(longitude, period=360), "latitude": latitude}
    track |= {"altitude": altitude} if np.isfinite(altitude).all() else {}
    return {n: np.where(placed, np.interp(time, fix_time, c), np.nan) for n, c in track.items()}


def _lie_on(time: Floats, ends: Floats, is_known: np.ndarray) -> np.ndarray:
    """Which times lie on one of the stretches between `ends` whose path is known."""
    known = np.concatenate([[False], is_known, [False]])
    return known[np.searchsorted(ends, time, "right")] | known[np.searchsorted(ends, time, "left")]


def _console_lead(console: Floats, clock: Floats, date: Floats) -> tuple[float, bool]:
    """Seconds by which the console's clock leads UTC, and whether the GPS gave the date too."""
    if np.isfinite(leads := console - clock - date).any():
        return float(np.nanmedian(leads)), True
    if not len(leads := (console - clock)[np.isfinite(clock)]):
        return 0, False
    typical = np.median((leads - leads[0] + DAY / 2) % DAY - DAY / 2) + leads[0]
    return float((typical + DAY / 2) % DAY - DAY / 2), False


def _numbers(record: re.Match[str]) -> list[float]:
    """The time of a record in seconds, and its first two numbers."""
    return [_time(record), parse_number(record[1], "."), parse_number(record[2] or "", ".")]


def _time(record: re.Match[str]) -> float:
    seconds = 3600 * int(record["h"]) + 60 * int(record["m"]) + float(record["s"])
    return _midnight(record["date"], "mdy") + seconds


def _in_order(records: list[list[float]], width: int) -> np.ndarray:
    """The columns of records, oldest first; the file has the newest first."""
    rows = np.reshape(records[::-1], (-1, width))
    return rows[np.argsort(rows[:, 0], kind="stable")].T
