"""Times as seconds since 1970: as datetimes, in words, and where a clock goes back."""

from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, Ints, about

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0


def seconds_of(time: np.ndarray) -> Floats:
    """Datetimes as seconds since 1970, and NaT as NaN."""
    return (time - np.datetime64(0, "ns")) / np.timedelta64(1, "s")


def as_datetimes(seconds: Floats) -> np.ndarray:
    """Seconds since 1970 as datetime64[ns]. As floats they are good to a microsecond."""
    known = np.abs(seconds) < 9e9
    ticks = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64) * 1000
    return np.where(known, ticks, np.iinfo(np.int64).min).view("datetime64[ns]")


def moment(seconds: float, dated: bool) -> str:
    text = str(np.datetime64(int(np.floor(seconds + 1e-3)), "s")).replace("T", " ")
    return text if dated else text[-8:]


def span(start: float, end: float, dated: bool, utc: bool) -> str:
    """A span of time in words."""
    last = moment(end, dated and start // DAY != end // DAY)
    return f"{moment(start, dated)} to {last}{' UTC' * utc}"


class Overlap(NamedTuple):
    """Hours that were recorded twice, and a row of each recording."""

    start: float
    end: float
    rows: tuple[int, int]


def usual_step(seconds: Floats) -> float:
    """The median of the steps by which a clock moves on, or 0 if it never does."""
    steps = seconds[1:] - seconds[:-1]
    steps = np.asarray(about(5000, steps[steps > 0]))
    return float(np.median(steps)) if len(steps) else 0


def falls(seconds: Floats, least: float) -> tuple[Ints, Floats, Floats]:
    """The rows at which a clock has gone back by more than so much, from what time and to what."""
    is_known = np.isfinite(seconds)
    known = seconds if is_known.all() else seconds[is_known]
    after = np.asarray(np.flatnonzero(known[:-1] - known[1:] > least)) + 1
    rows = np.flatnonzero(is_known)[after] if len(after) and known is not seconds else after
    return np.asarray(rows), np.asarray(known[after - 1]), np.asarray(known[after])


def first_overlap(seconds: Floats) -> Overlap | None:
    """Where two unbroken stretches of rows share their hours, as those of one day cannot."""
    if not 0 < len(falls(seconds, 0)[0]) <= len(seconds) / 10:
        return None
    rows = np.flatnonzero(np.isfinite(seconds))
    known, step = seconds[rows], usual_step(seconds)
    steps = known[1:] - known[:-1]
    breaks = np.asarray(np.flatnonzero((steps < 0) | (steps > 5 * step))) + 1
    firsts, lasts = np.append(0, breaks), np.append(breaks, len(known)) - 1
    order = np.argsort(np.asarray(known[firsts]), kind="stable")
    firsts, starts, ends = firsts[order], known[firsts[order]], known[lasts[order]]
    reached = np.maximum.accumulate(ends)[:-1]
    shared = np.minimum(ends[1:], reached) - starts[1:]
    if shared.clip(0).sum() < max(5 * step, MINUTE):
        return None
    later = int(shared.argmax()) + 1
    earlier, start = int(ends[:later].argmax()), float(starts[later])
    one, other = sorted(int(rows[firsts[stretch]]) for stretch in (earlier, later))
    return Overlap(start, start + float(shared.max()), (one, other))
