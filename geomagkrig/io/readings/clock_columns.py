"""Choose the columns of a table that say when each row was recorded."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from geomagkrig.errors import InputError, option
from geomagkrig.io.readings.columns import find_column, holds_data
from geomagkrig.io.readings.coordinates import METRES_PER_DEGREE
from geomagkrig.io.text import names, numbers
from geomagkrig.io.text.table import Table
from geomagkrig.io.text.times import has_clock, split_zone

#: Columns that are of use only together, each set with the column that makes it needless.
_PARTS = (
    (("hour", "minute", "second"), "time"),
    (("hour", "minute"), "time"),
    (("year", "month", "day"), "date"),
    (("year", "day_of_year"), "date"),
)
#: What a clock's name may say of its numbers, in the words of `time_scales`.
_UNITS = {
    "hhmmss": "hhmmss",
    "hhmm": "hhmm",
    "week": "sow$|tow(ms)?$|ofweek|weeksec",
    "h": "hours?$|hrs?$",
    "min": "min(ute)?s?$",
    "ms": "milli|msec",
    "s": "sec|sod$|unix|posix",
    "mjd": "mjd",
    "d": "^date|days?(?<!ofday)$",
}
_ALSO_TIME = re.compile(
    r"(gps|utc|local)?(time)?(hhmm|mjd)|i?tow(ms)?|gps(weeksec(ond)?s?|millis)|dec(imal)?time|gpsutc"
    r"|(gps|utc|local)?time(ofday)?(utc|local)?(dec(imal)?)?(hrs?|hours?|min|days?)"
)
_ZONE = re.compile(
    r"(utc|gmt|tz|timezone)offset(h(ou)?rs?|min)?|offset(from)?(utc|gmt)|timezone|tz"
)
_ALSO_DATE = re.compile(r"(date|datum|fecha)?(ddmm|mmdd)yy(yy)?|date(dmy|mdy|ymd)")


def choose_clock(
    table: Table, time: str | None, date: object, taken: tuple[str, ...]
) -> dict[str, str]:
    """By role: time and date, or their parts. `time` and `date` are the user's choices."""
    free = [name for name in table.head if name not in taken]
    zones = [name for name in free if _ZONE.fullmatch(names.squash(name))]
    free = [name for name in free if name not in zones]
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

    dates = _named(free, "date", _ALSO_DATE)
    parts = {role: names.role_columns(free, role) for roles, _ in _PARTS for role in roles}
    weeks = [name for name in names.role_columns(free, "week") if holds_data(table, name)]
    faces = [name for name in free if any(map(_tells_time, table.head[name][:50]))]
    named = _named(free, "time", _ALSO_TIME)
    named += [name for name in free if names.is_utc(name) and table.unit(name) in ("s", "ms", "h")]
    # T may as well be a temperature or the total field.
    named = [name for name in named if names.squash(name) != "t" or _runs_on(table, name)]
    if parts["hour"] and parts["minute"]:
        named = [name for name in named if name not in parts["second"]]
    # A GPS week with its seconds leaves nothing open. A face tells the time of day, if it has kept
    # its hours, whereas a number may only count from switching on.
    times = [n for n in named if weeks and "week" in unit_of(table, n) and holds_data(table, n)]
    times += [name for name in named if name in faces and not lacks_hours(table, name)]
    own = [name for name in faces if not names.is_known(name) or names.is_own_time(name)]
    times += [name for name in own if not lacks_hours(table, name)]
    times += [name for name in dates if name in faces and not named]
    times += sorted(named, key=lambda n: n in faces or not any(map(str.strip, table.head[n])))
    if times := times + own:
        chosen.setdefault("time", times[0])
    elif not parts["minute"] and len(parts["hour"]) == 1 and _runs_on(table, parts["hour"][0]):
        chosen.setdefault("time", parts["hour"][0])

    dates = [name for name in dates if name != chosen.get("time")]
    dates += [n for n in free if not names.is_known(n) and n not in faces and _has_dates(table, n)]
    if dates:
        chosen.setdefault("date", dates[0])
    if "AM/PM" in free and "time" in chosen:
        chosen["half_day"] = "AM/PM"
    for roles, whole in _PARTS:
        if whole not in chosen and roles[0] not in chosen and all(map(parts.get, roles)):
            chosen |= {role: parts[role][0] for role in roles}
    if chosen.get("date") == chosen.get("time"):
        chosen.pop("date", None)
    if zones and chosen.keys() & {"time", "hour"}:
        chosen["zone"] = zones[0]
    if weeks and "time" in chosen and not has_faces(table, chosen["time"]):
        chosen["week"] = weeks[0]
    if "hour" not in chosen and ("time" not in chosen or lacks_hours(table, chosen["time"])):
        chosen |= _sentences(table, free)
    return chosen


def unit_of(table: Table, column: str) -> str:
    """What the format or the name of a clock says that its numbers count, or an empty string."""
    name = split_zone(column)[0]
    spelled = (unit for unit, rule in _UNITS.items() if re.search(rule, names.squash(name)))
    named, stated = next(spelled, ""), table.units.get(column) or names.split_unit(name)[1]
    if named == "week":
        return "week ms" if stated == "ms" or re.search("itow|ms$", names.squash(name)) else named
    return stated or named


def padded_digits(table: Table, column: str) -> int:
    """How many digits stand before the point, if zeros are written to fill them; or else 0."""
    wholes = {re.split("[.,]", cell.strip())[0] for cell in table.head[column]} - {"", "0"}
    widths = set(map(len, wholes))
    return widths.pop() if len(widths) == 1 and any(w[0] == "0" for w in wholes) else 0


def metres_per_tick(table: Table, column: str) -> float:
    """How far apart the first distinct times are, if the sensor is plainly on the move; or NaN."""
    pairs = names.coordinate_pairs(table.head)
    if not pairs or table.unit(pairs[0].x) == "km":
        return np.nan
    rows = np.sort(np.unique(table.head[column][:200], return_index=True)[1])
    x, y = (
        np.array([numbers.parse_coordinate(table.head[name][row], ".") for row in rows])
        for name in pairs[0][:2]
    )
    known = np.hypot(x, y) < 1e9
    place = x[known] + 1j * y[known]
    place *= METRES_PER_DEGREE if table.is_in_degrees(pairs[0].x) else 1
    if len(place) < 10:
        return np.nan
    step, stride = (float(np.median(np.abs(place[n:] - place[:-n]))) for n in (1, 4))
    return step if 0.3 < 3 * step < stride else np.nan


def has_faces(table: Table, column: str) -> bool:
    """Whether times are written as on a clock's face. A log is blank there until its first fix."""
    return any(map(has_clock, table.head[column])) or not any(map(str.strip, table.head[column]))


def lacks_hours(table: Table, column: str) -> bool:
    cells = [cell for cell in table.head[column][:50] if cell.strip()]
    return bool(cells) and all(re.fullmatch(r"\s*\d\d?:\d\d[.,]\d+\s*", cell) for cell in cells)


def _named(free: Sequence[str], role: str, also: re.Pattern[str]) -> list[str]:
    """The columns whose names suit a role once any zone is taken off them."""
    bare = {split_zone(name)[0]: name for name in reversed(free)}
    stems = list(bare)[::-1]
    found = names.role_columns(stems, role) + [n for n in stems if also.fullmatch(names.squash(n))]
    return [bare[stem] for stem in dict.fromkeys(found)]


def _sentences(table: Table, free: Sequence[str]) -> dict[str, str]:
    """Columns of a GPS's own sentences. In a fast log, the first rows may hold none."""
    found: dict[str, str] = {}
    for kind in ("gga", "rmc"):
        for name in free:
            cells = "".join(table.head[name][:200]).lower()
            if re.search(rf"\$g\w{kind},", cells) or (not cells.strip() and kind in name.lower()):
                found.setdefault(kind, name)
    return found


def _tells_time(cell: str) -> bool:
    is_date = re.search(r"[T ]00:00:00[.0]*$", cell)
    return len(cell) < 40 and has_clock(cell) and not (is_date or cell.startswith(("-", "$")))


def _runs_on(table: Table, column: str) -> bool:
    steps = np.diff([numbers.parse_coordinate(cell, ".") for cell in table.head[column][:100]])
    return bool(np.count_nonzero(steps > 0) > 5 * np.count_nonzero(steps < 0))


def _has_dates(table: Table, column: str) -> bool:
    cells = table.head[column][:5]
    return bool(cells) and all(
        re.fullmatch(r"\s*\d+([-/.])\w+\1\d+[ T0:.]*", cell) for cell in cells
    )
