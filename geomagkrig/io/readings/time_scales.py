"""Work out what a clock that is written as a bare number counts, and carry it across midnight."""

import time
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, Ints, about
from geomagkrig.columns import from_runs, map_rows
from geomagkrig.io.text.times import DAY, SPREADSHEET_EPOCH, midnight

_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
_WEEK = 7 * DAY
_GPS_EPOCH = midnight("1980-01-06")
#: The months at whose start GPS time gained a second on UTC.
_LEAP_SECONDS = (
    *(198107, 198207, 198307, 198507, 198801, 199001, 199101, 199207, 199307),
    *(199407, 199601, 199707, 199901, 200601, 200901, 201207, 201507, 201701),
)
#: Counts since 1970 are believed between 1980 and 2096.
_UNIX_RANGE = 3.2e8, 4e9
#: No magnetometer is read at under this interval in seconds, so such steps are in days.
_SHORTEST_INTERVAL = 5e-4


class Counted(NamedTuple):
    seconds: Floats
    #: Whether they count from 1970, as against from midnight or from switching on.
    dated: bool = False
    utc: bool = False


def from_numbers(clock: Floats, unit: str, *, is_gps: bool = False) -> Counted:
    """Seconds, from hhmmss, decimal hours, Unix or GPS time, or the days of a spreadsheet."""
    sample = np.sort(about(5000, clock))
    if not len(sample := sample[np.isfinite(sample)]):
        return Counted(clock)
    low, middle, high = sample[[len(sample) // 200, len(sample) // 2, -1 - len(sample) // 200]]
    steps = np.diff(np.asarray(clock[:5000]))
    step = np.sort(steps[steps > 0])[(steps > 0).sum() // 2] if (steps > 0).any() else np.inf

    if 1.9e13 < middle < 2.1e13:
        return Counted(map_rows(_packed_dates, clock // 1e6) + _unpacked(clock % 1e6), True)
    for scale in (1, 1e3, 1e6, 1e9):
        if _UNIX_RANGE[0] < middle / scale < _UNIX_RANGE[1] and not (unit == "ms" and scale == 1):
            seconds = np.where(clock > 0, clock / scale, np.nan)
            # Read as GPS time, a recent Unix time would lie in the future.
            if is_gps and middle / scale + _GPS_EPOCH < time.time():
                seconds = _gps_to_utc(seconds)
            return Counted(seconds, True, True)
    if unit in _SECONDS_PER_UNIT:
        return Counted(clock * _SECONDS_PER_UNIT[unit])
    if unit == "hhmmss" or _is_packed(sample, high - low):
        return Counted(_unpacked(clock))
    if 25_000 < low <= high < 60_000 and (unit == "d" or step < _SHORTEST_INTERVAL):
        return Counted(np.rint(clock * DAY * 1e3) / 1e3 + SPREADSHEET_EPOCH, True)
    if high < 1 and step < _SHORTEST_INTERVAL:
        return Counted(np.rint(clock * DAY * 1e3) / 1e3)
    # A log in seconds would last less than a minute.
    is_hours = high < 48 and step < 0.05 and abs(step * 1e3 - round(step * 1e3)) > 1e-6
    return Counted(clock * 3600 if is_hours else clock)


def _is_packed(sample: Floats, span: float) -> bool:
    """Whether numbers are hhmmss: their minutes and seconds stay below 60."""
    fits = (sample % 100 < 60) & (sample % 1e4 < 6e3) & (sample < 240_000)
    return bool(fits.mean() > 0.99 and (span > 60 or sample[0] >= DAY))


def _unpacked(hhmmss: Floats) -> Floats:
    minutes, seconds = hhmmss // 100 % 100, hhmmss % 100
    total = hhmmss // 1e4 * 3600 + minutes * 60 + seconds
    return np.where((minutes < 60) & (seconds <= 60), total, np.nan)


def _packed_dates(yyyymmdd: Floats) -> Floats:
    days, places = np.unique(np.nan_to_num(yyyymmdd), return_inverse=True)
    return np.array([midnight(f"{day:.0f}") for day in days])[places]


def from_calendar(year: Floats, month: Floats | None, day: Floats) -> Floats:
    """Midnight of each date. Without a month, `day` is the day of the year."""
    year = np.where(year < 100, 1950 + (year + 50) % 100, year)
    return map_rows(
        _packed_dates, 1e3 * year + day if month is None else 1e4 * year + 100 * month + day
    )


def from_gps_week(week: Floats, seconds: Floats, near: float) -> Floats:
    """UTC. Weeks that wrapped at 1024 are put nearest to the time `near`, or else to today."""
    total = week * _WEEK + seconds
    if np.fmax.reduce(week, initial=0) < 1024:
        now = time.time() - 512 * _WEEK
        behind = (now if np.isnan(near) else near) - _GPS_EPOCH - total
        total = total + 1024 * _WEEK * np.rint(behind / (1024 * _WEEK))
    return _gps_to_utc(total)


def _gps_to_utc(seconds: Floats) -> Floats:
    leaps = np.array([midnight(f"{month}01") for month in _LEAP_SECONDS])
    leaps += np.arange(1, len(leaps) + 1)
    stamps = seconds + _GPS_EPOCH
    return stamps - map_rows(lambda part: np.digitize(part, leaps), stamps)


def across_midnight(seconds: Floats, starts: Ints, least_fall: float = DAY / 2) -> Floats:
    """Times of day that run on past 24 hours. The count of days begins anew at rows `starts`."""
    rows = np.flatnonzero(np.isfinite(seconds))
    known = seconds[rows] if len(rows) < len(seconds) else seconds
    steps = known[1:] - known[:-1]
    leaps = np.flatnonzero(np.abs(steps) > least_fall)
    if not len(leaps) or known.max() > DAY + 1:
        return seconds
    falls, leaps = np.asarray(steps[leaps] < 0), np.asarray(rows[leaps + 1])
    before = np.asarray(rows[np.flatnonzero(np.abs(steps) > least_fall)])
    runs = starts.searchsorted(leaps, "right") - 1
    within = starts[runs] <= before
    seconds, ends = seconds.copy(), np.append(starts[1:], len(seconds))
    for run in set(runs[within].tolist()):
        own, span = within & (runs == run), slice(starts[run], ends[run])
        if falls[own].all():
            days = DAY * np.arange(own.sum() + 1)
            edges = np.append(0, leaps[own] - span.start)
            seconds[span] += from_runs(days, edges, span.stop - span.start)
        elif least_fall <= DAY / 2:
            seconds[span] += DAY * (seconds[span] < _start_of_work(seconds[span]))
    return seconds


def _start_of_work(seconds: Floats) -> float:
    """For rows out of order: the end of the day's longest pause, or 0 if midnight is in a pause."""
    sample = np.sort(about(20_000, seconds))
    sample = sample[np.isfinite(sample)]
    pauses = np.diff(sample)
    if not len(pauses) or sample[0] + DAY - sample[-1] > min(4 * 3600, pauses.max()):
        return 0
    return float(sample[pauses.argmax()] + pauses.max() / 2)
