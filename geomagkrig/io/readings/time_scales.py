"""Work out what a clock that is written as a bare number counts.

Every scale that the numbers allow is tried on a sample of them, and is charged for whatever speaks
against it: its rarity, uneven steps, an unlikely interval, speed or length of record, and
disagreement with the column's name or with the date. The costs are rough negative logarithms of
odds, so they add. The cheapest scale is taken, and one that costs little more is a doubt.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.columns import map_rows
from geomagkrig.io.text.times import HORIZON, SPREADSHEET_EPOCH, is_future, midnight
from geomagkrig.survey.seconds import DAY

_WEEK = 7 * DAY
_GPS_EPOCH = midnight("1980-01-06")
_JULIAN_EPOCH, _MODIFIED_JULIAN_EPOCH = -2_440_587.5 * DAY, -40_587 * DAY
#: The months at whose start GPS time gained a second on UTC.
_LEAP_MONTHS = (
    *(198107, 198207, 198307, 198507, 198801, 199001, 199101, 199207, 199307),
    *(199407, 199601, 199707, 199901, 200601, 200901, 201207, 201507, 201701),
)
_LEAPS = np.array([midnight(f"{month}01") + n for n, month in enumerate(_LEAP_MONTHS, 1)])
#: Counts of seconds are believed as dates from 1980 to 2096, in Unix time.
_EARLIEST, _LATEST = 3.2e8, 4e9
#: The intervals in seconds to which instruments are set.
_ROUND_INTERVALS = np.array(
    [1 / rate for rate in (1000, 500, 250, 200, 100, 50, 40, 25, 20, 16, 10, 8, 5, 4, 2)]
    + [seconds for seconds in range(1, 3601) if 3600 % seconds == 0]
)
#: In m/s, with the halts at stations.
_SLOWEST_WALK = 0.1
#: Scales whose costs differ by less than this both fit.
_MARGIN = 1.5


class Scale(NamedTuple):
    """One way to read a clock."""

    name: str
    #: Takes the clock, the GPS week and the start of the day, and gives seconds or NaN.
    convert: Callable[[Floats, Floats, Floats], Floats]
    #: What a column's name may call it.
    units: tuple[str, ...] = ()
    #: The cost of the scale before its times have been looked at.
    rarity: float = 0
    #: Whether it counts from 1970, as against from midnight or from switching on.
    dated: bool = False
    utc: bool = False
    #: For hours, minutes and seconds that are packed into one number, what makes them whole.
    packing: float = 0


@dataclass
class Clues:
    """What else is known of a clock. The columns have a row for each of its own."""

    unit: str
    is_gps: bool
    is_base: bool
    #: How many digits the cells have, if they are padded with zeros.
    digits: int
    has_decimals: bool
    #: How far the sensor moves from one time on the clock to the next, or NaN.
    metres: float
    week: Floats
    days: Floats


def from_numbers(clock: Floats, clues: Clues) -> tuple[Floats, Scale, Scale | None]:
    """Seconds, the scale that gave them, and another that fits nearly as well, if any does."""
    rows = _sample(clock)
    ticks, week, days = (np.asarray(column[rows]) for column in (clock, clues.week, clues.days))
    if not len(rows):
        return clock, _linear("seconds", 1), None
    scales = _scales(ticks, week, days, clock[rows.min()], clues)
    trials = [(scale, scale.convert(ticks, week, days)) for scale in scales]
    costs = [_cost(scale, seconds, ticks, days, clues) for scale, seconds in trials]
    (best, times), *others = (trials[i] for i in np.argsort(costs, kind="stable"))
    close = zip(others, np.sort(costs)[1:] < min(costs) + _MARGIN, strict=True)
    doubts = [
        other
        for (other, own), fits in close
        if fits and (np.abs(own - times) > 30).any() and not is_future(np.nanmax(own))
    ]
    seconds = map_rows(best.convert, clock, clues.week, clues.days)
    if {"min", "h", "d", "mjd"} & set(best.units):
        grain, error = _grain(ticks, times)
        rounded = np.rint(seconds / grain) * grain
        seconds = np.where(
            np.abs(rounded - seconds) <= error, rounded, np.rint(seconds * 1e3) / 1e3
        )
    return seconds, best, doubts[0] if doubts else None


def _sample(clock: Floats) -> np.ndarray:
    """Rows with distinct times, from unbroken stretches all over the log, in order of the clock."""
    # A zero may be a clock that has no fix.
    is_tick = clock > 0
    is_tick[1:] &= clock[1:] != clock[:-1]
    ticks = np.flatnonzero(is_tick)
    starts = np.linspace(0, max(len(ticks) - 1000, 0), 5).astype(int)
    rows = np.concatenate([np.asarray(ticks[start : start + 1000]) for start in starts])
    return rows[np.unique(np.asarray(clock[rows]), return_index=True)[1]]


def _scales(
    clock: Floats, week: Floats, days: Floats, first: float, clues: Clues
) -> Iterator[Scale]:
    """The scales that numbers of this size could be on, and those that the name calls for."""
    low, middle, high = clock[[len(clock) // 200, len(clock) // 2, -1 - len(clock) // 200]]
    step = float(np.median(np.diff(clock))) if len(clock) > 1 else 0
    is_whole, unit = bool((clock % 1 == 0).all()), clues.unit
    # A count from switching on seldom starts at zero by chance.
    from_zero = -4 * (not clues.is_base and first <= 2 * step + min((high - low) / 100, 100 * step))

    if middle < _EARLIEST:
        yield _linear("seconds", 1, "s", from_zero + 4 * (low >= DAY or high > _WEEK))
    if (unit == "ms" and middle < 1e3 * _EARLIEST) or (step >= 20 and _WEEK < high < _EARLIEST):
        yield _linear("milliseconds", 1e-3, "ms", from_zero + 3)
    if unit == "min":
        yield _linear("minutes", 60, "min")
    if unit == "h" or high < 48:
        # A survey may lie within the day's first hour, but a base record hardly does.
        first_hour = (high <= 1) * (1 + clues.is_base)
        yield _linear("decimal hours", 3600, "h", 2 + first_hour + 9 * (high >= 100))
    if low < 1 and high <= 2:
        yield _linear("fractions of a day", DAY, "d", 2)

    for name, factor, rarity in _packings(high, is_whole, clues):
        yield Scale(name, partial(_unpacked, factor), (name,), rarity, packing=factor)
    if 1.9e13 < middle < 2.1e13 or 1e11 <= middle < 3.1e11:
        yield Scale("yyyymmddhhmmss", partial(_packed_stamps, 1), dated=True)
    if 1.9e11 < middle < 2.1e11:
        yield Scale("yyyymmddhhmm", partial(_packed_stamps, 100), dated=True)

    # Three decimals suit seconds, but would give a day's count only to the minute or two.
    coarse = 2 * bool(np.abs(clock - clock.round(3)).max() < 1e-9)
    if low > 25_000 and high < 60_000:
        yield _linear("a spreadsheet's days", DAY, "d", 3 + coarse, SPREADSHEET_EPOCH)
    if low > 40_000 and high < 70_000:
        yield _linear("modified Julian days", DAY, "mjd", 6 + coarse, _MODIFIED_JULIAN_EPOCH)
    if low > 2.43e6 and high < 2.47e6:
        yield _linear("Julian days", DAY, "d", 3 + coarse, _JULIAN_EPOCH)
    for size, symbol in ((1, "s"), (1e3, "ms"), (1e6, ""), (1e9, "")):
        if _EARLIEST < middle / size < _LATEST:
            since = partial(_since_1970, size)
            yield Scale("Unix time", since, (symbol,), clues.is_gps, True, True)
            since = partial(_since_1980, size)
            yield Scale("GPS time", since, (symbol,), 3 * (not clues.is_gps), True, True)

    size = 1e3 if unit.endswith("ms") or high > _WEEK else 1
    units = ("week", "week ms", "ms" if size > 1 else "s")
    if high <= 1e3 * _WEEK and np.isfinite(week).any():
        # The week's number may have wrapped at 1024.
        for wraps in (2, 1, 0, 3) if np.nanmax(week) < 1024 else (0,):
            name = f"seconds of GPS week {np.nanmin(week) + 1024 * wraps:.0f}"
            rarity = -2 + 2 * bool(wraps == 0 and np.nanmax(week) < 1024)
            yield Scale(name, partial(_of_week, size, wraps), units, rarity, True, True)
    elif np.isfinite(days).any() and ("week" in unit or (low >= DAY and high <= _WEEK)):
        yield Scale("seconds of the GPS week", partial(_of_dated_week, size), units, 2, True, True)


def _packings(high: float, is_whole: bool, clues: Clues) -> Iterator[tuple[str, float, float]]:
    """The name, factor and rarity of each way to pack a clock's face into a number."""
    is_short = is_whole and 100 <= high <= 2400 and clues.digits <= 4
    # Few logs lie wholly within the first 24 minutes of the day.
    yield "hhmmss", 1, 3 * is_short + 9 * (is_short and clues.digits == 4) - 2 * (clues.digits == 6)
    if is_short:
        yield "hhmm", 100, 1 - 4 * (clues.digits == 4) + _MARGIN * clues.has_decimals
    if high <= 24:
        yield "hh.mmss", 1e4, 3
    if is_whole and 240_000 < high <= 2.4e8:
        yield "hhmmssfff", 1e-3, 3


def _cost(scale: Scale, seconds: Floats, clock: Floats, days: Floats, clues: Clues) -> float:
    known = np.isfinite(seconds)
    if known.mean() < 0.8:
        return np.inf
    cost = scale.rarity + 3 * int(np.count_nonzero(~known))
    cost -= 10 * (bool(clues.unit) and clues.unit in scale.units)
    if scale.packing and known.mean() > 0.99:
        # A log so short that it never turns a minute is more likely a plain count.
        cost += _coincidence(clock[known] * scale.packing) or _MARGIN * (scale.name != "hhmm")
    if scale.dated:
        cost += _date_cost(seconds[known], days[known])
    steps = np.diff(np.unique(seconds[known]))
    if not len(steps):
        return cost

    usual = np.sort(steps)[len(steps) // 2]
    is_even = np.abs(steps / usual - 1) < 0.34
    # Stations are read at no fixed interval, and then no scale is more even than another.
    cost += 3 * min(float(np.count_nonzero(~is_even)), 0.3 * len(steps))
    interval = steps[is_even].mean()
    cost += 2 * (np.abs(interval / _ROUND_INTERVALS - 1).min() > 0.01)
    fastest, slowest, shortest = (0.1, 3600, 1800) if clues.is_base else (9e-4, 900, 300)
    cost += 2 * np.log(max(fastest / interval, interval / slowest, 1))
    cost += 2 * np.log(np.clip(np.nan_to_num(_SLOWEST_WALK * interval / clues.metres), 1, 8))
    return cost + min(len(steps) / (15 if clues.is_base else 30), 1) * np.log(
        max(shortest / steps.sum(), 1)
    )


def _coincidence(hhmmss: Floats) -> float:
    """The logarithm of the chance that a plain count would keep both pairs of digits below 60."""
    cost = 0.0
    for pair, above in ((hhmmss % 100, hhmmss // 100), (hhmmss // 100 % 100, hhmmss // 1e4)):
        places = np.unique(pair.round(3))
        if np.ptp(above) > 0 and len(places) > 1:
            room = np.diff(places, append=places[0] + 100).max() - 40
            cost += np.log(max(room, 1) / 100)
    return cost


def _date_cost(seconds: Floats, days: Floats) -> float:
    """A date may be local, so the clock may be up to 14 hours outside it."""
    if not np.isfinite(days).any():
        return 2 * bool(np.median(seconds) > HORIZON)
    off = np.nanmin(np.abs(seconds - days - DAY / 2)) / DAY - 26 / 24
    return min(4 + np.log1p(off) / 2, 9) if off > 0 else 0


def _grain(clock: Floats, seconds: Floats) -> tuple[float, float]:
    """The round interval of hours or days that were cut to a few decimals, and the cut's error."""
    if len(clock) < 8:
        return 1e-3, 0
    written = (10.0**-n for n in range(12) if np.abs(clock - clock.round(n)).max() < 1e-12)
    error = next(written, 0) / 2 * np.ptp(seconds) / np.ptp(clock)
    for grain in _ROUND_INTERVALS[3 * error < _ROUND_INTERVALS][::-1]:
        if np.abs(seconds - np.rint(seconds / grain) * grain).max() <= 1.01 * error:
            return float(grain), 1.01 * float(error)
    return 1e-3, 0


def _linear(
    name: str, size: float, unit: str = "", rarity: float = 0, epoch: float | None = None
) -> Scale:
    def convert(clock: Floats, *_: Floats) -> Floats:
        return clock * size if epoch is None else np.where(clock > 0, clock * size + epoch, np.nan)

    return Scale(name, convert, (unit,), rarity, bool(epoch))


def _unpacked(factor: float, clock: Floats, *_: Floats) -> Floats:
    hhmmss = np.rint(clock * factor * 1e6) / 1e6
    hours, minutes, seconds = hhmmss // 1e4, hhmmss // 100 % 100, hhmmss % 100
    total = 3600 * hours + 60 * minutes + seconds
    return np.where((hours < 48) & (minutes < 60) & (seconds <= 60), total, np.nan)


def _packed_stamps(factor: float, clock: Floats, *_: Floats) -> Floats:
    return _packed_dates(clock * factor // 1e6) + _unpacked(1, clock * factor % 1e6)


def _packed_dates(yyyymmdd: Floats) -> Floats:
    days, places = np.unique(np.nan_to_num(yyyymmdd), return_inverse=True)
    return np.array([midnight(f"{day:.0f}") for day in days])[places]


def from_calendar(year: Floats, month: Floats | None, day: Floats) -> Floats:
    """Midnight of each date. Without a month, `day` is the day of the year."""
    year = np.where(year < 100, 1950 + (year + 50) % 100, year)
    return map_rows(
        _packed_dates, 1e3 * year + day if month is None else 1e4 * year + 100 * month + day
    )


def _since_1970(size: float, clock: Floats, *_: Floats) -> Floats:
    return np.where(clock > 0, clock / size, np.nan)


def _since_1980(size: float, clock: Floats, *_: Floats) -> Floats:
    return _gps_to_utc(_since_1970(size, clock))


def _of_week(size: float, wraps: int, clock: Floats, week: Floats, _: Floats) -> Floats:
    since = (week + 1024 * wraps) * _WEEK + clock / size
    return _gps_to_utc(np.where(week + clock > 0, since, np.nan))


def _of_dated_week(size: float, clock: Floats, _: Floats, days: Floats) -> Floats:
    week = np.rint((days + DAY / 2 - _GPS_EPOCH - clock / size) / _WEEK)
    return _gps_to_utc(week * _WEEK + clock / size)


def _gps_to_utc(seconds: Floats) -> Floats:
    stamps = seconds + _GPS_EPOCH
    return stamps - np.digitize(stamps, _LEAPS)
