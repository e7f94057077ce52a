"""Carry a clock over its steps: midnight, noon, a lost fix, and the end of summer time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from geomagkrig._arrays import Floats, Ints, about
from geomagkrig.columns import from_runs, join
from geomagkrig.errors import option, warn
from geomagkrig.io.text.times import midnight
from geomagkrig.survey.seconds import (
    DAY,
    HOUR,
    MINUTE,
    falls,
    first_overlap,
    moment,
    span,
    usual_step,
)

_UNSET_DATES = tuple(map(midnight, ("1970-01-01", "1980-01-06", "2000-01-01")))


def without_false_zeros(seconds: Floats) -> Floats:
    """A GPS with no fix writes a time of zero. That is midnight only if the clock runs through."""
    zeros = seconds == 0
    if not zeros.any() or not len(rows := np.flatnonzero(seconds > 0)):
        return seconds
    zero_rows = np.flatnonzero(zeros)
    place = np.searchsorted(rows, zero_rows)
    before = np.where(place > 0, seconds[rows[np.maximum(place - 1, 0)]], np.nan)
    after = np.where(place < len(rows), seconds[rows[np.minimum(place, len(rows) - 1)]], np.nan)
    near = max(3 * usual_step(seconds), MINUTE)
    starts = (after <= near) & ~(after > before)
    ends = (before >= DAY - near) & ~(after > before)
    if len(falls(seconds, 0)[0]) > len(rows) / 3:  # out of order, so neighbours tell nothing
        starts = starts | (np.fmin.reduce(seconds[rows]) <= near)
    seconds = seconds.copy()
    seconds[zero_rows[~(starts | ends)]] = np.nan
    return seconds


def without_unset_dates(seconds: Floats) -> Floats:
    """Until its first fix, a logger counts from the start of 1970, of GPS time or of 2000."""
    first, last = np.fmin.reduce(seconds), np.fmax.reduce(seconds)
    if first // DAY * DAY not in _UNSET_DATES or last - first < 366 * DAY:
        return seconds
    return np.where(seconds < first + DAY, np.nan, seconds)


def across_midnight(seconds: Floats, starts: Ints, least_fall: float = DAY / 2) -> Floats:
    """Times of day that run on past 24 hours. The count of days begins anew at rows `starts`."""
    rows = np.flatnonzero(np.isfinite(seconds))
    known = seconds[rows] if len(rows) < len(seconds) else seconds
    steps = known[1:] - known[:-1]
    leaps = np.flatnonzero(np.abs(steps) > least_fall)
    if not len(leaps) or known.max() > DAY + 1:
        return seconds
    is_fall, before = np.asarray(steps[leaps] < 0), np.asarray(rows[leaps])
    leaps = np.asarray(rows[leaps + 1])
    runs = starts.searchsorted(leaps, "right") - 1
    within = starts[runs] <= before
    seconds, ends = seconds.copy(), np.append(starts[1:], len(seconds))
    for run in set(runs[within].tolist()):
        own, part = within & (runs == run), slice(starts[run], ends[run])
        if is_fall[own].all():
            days = DAY * np.arange(own.sum() + 1)
            edges = np.append(0, leaps[own] - part.start)
            seconds[part] += from_runs(days, edges, part.stop - part.start)
        elif least_fall <= DAY / 2:
            seconds[part] += DAY * (seconds[part] < _start_of_work(seconds[part]))
    return seconds


def _start_of_work(seconds: Floats) -> float:
    """For rows out of order: the end of the day's longest pause, or 0 if midnight is in a pause."""
    sample = np.sort(about(20_000, seconds))
    sample = sample[np.isfinite(sample)]
    pauses = np.diff(sample)
    if not len(pauses) or sample[0] + DAY - sample[-1] > min(4 * 3600, pauses.max()):
        return 0
    return float(sample[pauses.argmax()] + pauses.max() / 2)


def past_noon(seconds: Floats, notes: list[str]) -> Floats:
    """Run on a 12-hour clock that has no AM or PM, on each day that it is seen to pass noon."""
    rows, before, after = falls(seconds, MINUTE)
    day = before // DAY
    pause = DAY / 2 - (before - after)
    is_alone = np.isin(day, np.unique(day)[np.unique(day, return_counts=True)[1] == 1])
    noons = is_alone & (after // DAY == day) & (pause >= 0) & (pause <= 2.5 * HOUR)
    if not noons.any() or np.fmax.reduce(seconds % DAY) >= 13 * HOUR:
        return seconds
    days, seconds = seconds // DAY, seconds.copy()
    for row, own in zip(rows[noons], day[noons], strict=True):
        seconds[row:] += DAY / 2 * (days[row:] == own)
    finding = (
        f"The clock goes from {moment(before[noons][0], False)} to "
        f"{moment(after[noons][0], False)}, so it was taken for a 12-hour clock that runs on into "
        "the afternoon."
    )
    # A day that starts after one o'clock shows no sign of it.
    if pause[noons].max() > 10 * MINUTE or np.fmin.reduce(seconds % DAY) < 5 * HOUR:
        warn(f"{finding} To be sure of every day, write the times on 24 hours or with AM and PM.")
    else:
        notes.append(finding)
    return seconds


def past_summer_time(seconds: Floats, dated: bool, whose: str) -> Floats:
    """Undo a clock's being put back an hour, or half of one, while it was recording."""
    rows, before, after = falls(seconds, MINUTE)
    # Rows that are not in order of time fall often, and now and then by an hour.
    if len(rows) != 1:
        return seconds
    row, last, first, step = rows[0], before[0], after[0], usual_step(seconds)
    back = next((b for b in (HOUR, HOUR / 2) if abs(first + b - last - step) <= step + 2), 0)
    start, end = np.fmin.reduce(seconds[:row]), np.fmax.reduce(seconds[row:])
    is_second_sensor = max(abs(first - start), abs(end - last)) <= 3 * step
    if not back or is_second_sensor:
        return seconds
    finding = (
        f"The clock of {whose} goes back from {moment(last, dated)} to {moment(first, False)}, as "
        "at the end of summer time."
    )
    if end - first > DAY / 2:
        warn(f"{finding} The times were kept, so check any readings of that hour.")
        return seconds
    warn(
        f"{finding} The later times were put forward again by {back / MINUTE:.0f} minutes. If it "
        "is they that are right, correct the earlier ones in the file."
    )
    seconds = seconds.copy()
    seconds[row:] += back
    return seconds


def on_one_calendar(clocks: Sequence[Floats], names: Sequence[str], dates: int) -> list[Floats]:
    """The times of files that have no dates of their own, and for which so many were given."""
    clocks = list(clocks)
    if dates < 2:
        for before, place in pairwise(range(len(clocks))):
            fall = np.fmax.reduce(clocks[before]) - np.fmin.reduce(clocks[place])
            if fall > DAY / 2:
                clocks[place] = clocks[place] + DAY * np.rint(fall / DAY)
    # With no date at all the times may never be used, and `remove_diurnal` looks for itself.
    if dates == 1 and clocks and (overlap := first_overlap(join(clocks))):
        ends = np.cumsum([len(clock) for clock in clocks])
        first, second = (names[int(ends.searchsorted(row, "right"))] for row in overlap.rows)
        warn(
            f"{first if first == second else f'{first} and {second}'} recorded the hours from "
            f"{span(overlap.start, overlap.end, False, False)} twice, with no dates, and all were "
            "put on one day. If they are of different days, give each day as a file of its own, "
            f"and {option('--date')} a date for each file, parted by commas."
        )
    return clocks
