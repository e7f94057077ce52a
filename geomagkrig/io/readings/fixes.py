"""Fill in the positions, heights and times that a log has only at its GPS fixes."""

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.columns import batches, join
from geomagkrig.io.readings.decimation import LONGEST_STEP, high_rate
from geomagkrig.survey.seconds import usual_step

#: Beyond this many usual intervals between fixes, the GPS was lost and the path is unknown.
_LONGEST_GAP = 5
#: Seconds between the fixes of the fastest and the slowest GPS.
_GPS_INTERVALS = 0.04, 1.1


def fill_gaps(
    x: Floats, y: Floats, height: Floats | None, time: Floats | None, counter: Floats | None
) -> int:
    """Interpolate, in place, whatever only the fixes have; return how many positions that gave.

    `counter` is any count that runs on evenly where the time is blank.
    """
    if time is not None:
        time = _time_of_each_row(x, y, time, counter)
    columns = [column for column in (x, y, height) if column is not None]
    filled, shared, as_read = 0, slice(0, 0), [column[:0] for column in columns]
    for chunk in batches(len(x)):
        # A chunk starts a little early, to take in the fix before its first rows. The rows that
        # it shares with the last chunk are put back as read, or they would pass for fixes.
        as_filled = [column[shared].copy() for column in columns]
        for column, cells in zip(columns, as_read, strict=True):
            column[shared] = cells
        rows = slice(shared.start, chunk.stop)
        upcoming = slice(chunk.stop - (chunk.stop - chunk.start) // 20, chunk.stop)
        next_as_read = [column[upcoming].copy() for column in columns]

        seconds, count = (None if column is None else column[rows] for column in (time, counter))
        filled += _fill_positions(x[rows], y[rows], count if seconds is None else seconds)
        if height is not None and _is_sparse(has_height := np.isfinite(height[rows])):
            _interpolate(height[rows], seconds, has_height)

        was_filled = np.isfinite(as_filled[1]) & (as_filled[1] != as_read[1])
        filled -= int(np.count_nonzero(was_filled & (y[shared] == as_filled[1])))
        for column, before, after in zip(columns, as_read, as_filled, strict=True):
            column[shared] = np.where(np.isnan(after) | (after == before), column[shared], after)
        shared, as_read = upcoming, next_as_read
    return filled


def _time_of_each_row(x: Floats, y: Floats, time: Floats, counter: Floats | None) -> Floats:
    """Times that tell the rows apart, where only the fixes have one or the clock is coarse.

    Blanks are filled in place, and so is a coarse clock if the log is fast enough to decimate.
    """
    known = np.isfinite(time)
    is_tick = known.copy()
    is_tick[1:] &= time[1:] != time[:-1]
    if not 2 <= np.count_nonzero(is_tick) <= (0.6 if _is_sparse(known) else 0.4) * len(time):
        return time
    ticks = np.asarray(np.flatnonzero(is_tick))
    if counter is not None and not np.isfinite(counter[ticks]).all():
        counter = None
    # Times that were noted only now and then say nothing of the rows between.
    if _is_sparse(known) and counter is None and not _steady(np.diff(ticks)) > 1:
        return time
    spread = _spread(time, ticks, counter)
    if _is_sparse(known):
        time[:] = np.where(known, time, spread)
        return time
    spread = np.where(known, spread, np.nan)
    if high_rate(spread) and usual_step(time) > LONGEST_STEP and _is_one_track(x, y):
        time[:] = spread
    return spread


def _spread(time: Floats, ticks: Ints, counter: Floats | None) -> Floats:
    """A time for every row, from those of the rows `ticks` and a count that runs evenly between."""
    seconds = np.asarray(time[ticks])
    count = ticks if counter is None else np.asarray(counter[ticks])
    elapsed, counted = np.diff(seconds), np.diff(count)
    pace = np.divide(elapsed, counted, out=np.zeros(len(elapsed)), where=counted > 0)
    if not (usual := np.median(pace)) > 0:
        return time
    # Too few rows for the time mean a pause after them, or a tick that the log joined late.
    is_short = (pace > 1.25 * usual) | (pace <= 0)
    is_late = np.append(is_short & (pace > 0) & (elapsed < 1.5 * np.median(elapsed)), False)
    pace = np.append(np.where(is_short, usual, pace), usual)

    def of_batch(batch: slice) -> Floats:
        rows = np.arange(batch.start, batch.stop)
        counts = rows if counter is None else np.asarray(counter[batch])
        last = (ticks.searchsorted(rows, "right") - 1).clip(0)
        was_reset = (counts < count[last]) & (rows > ticks[0])
        anchor = np.minimum(last + (is_late[last] | was_reset), len(ticks) - 1)
        return seconds[anchor] + (counts - count[anchor]) * pace[last]

    return join(map(of_batch, batches(len(time))))


def _is_one_track(x: Floats, y: Floats) -> bool:
    """Whether rows follow one another, and do not take turns between sensors abreast."""
    middle = slice(max(len(x) // 2 - 5000, 0), len(x) // 2 + 5000)
    place = np.asarray(x[middle]) + 1j * np.asarray(y[middle])
    place = place[np.isfinite(place)]
    return bool(np.abs(np.diff(place)).sum() <= 2 * np.abs(np.diff(place[::50])).sum())


def _fill_positions(x: Floats, y: Floats, time: Floats | None) -> int:
    """Interpolate, in place, positions that a log leaves out or repeats; return how many.

    A position that is missing here and there is a fault, and stays missing.
    """
    fixed = np.isfinite(x) & np.isfinite(y)
    if time is not None and fixed.all():
        fixed = _fresh_fixes(x, y, time)
    if not _is_sparse(fixed):
        return 0
    # Unwrapping keeps a track over the 180° meridian from being drawn around the globe.
    if np.nanmax(np.abs(x)) <= 180 and np.ptp(x[fixed]) > 359:
        x[x < 0] += 360
    _interpolate(x, time, fixed)
    return _interpolate(y, time, fixed)


def _is_sparse(fixed: Bools) -> bool:
    return bool(2 <= np.count_nonzero(fixed) <= 0.6 * len(fixed))


def _steady(intervals: Floats | Ints) -> float:
    """The interval that nearly all of many intervals keep to, or else NaN."""
    usual = float(np.median(intervals)) if len(intervals) >= 20 else np.nan
    return usual if usual > 0 and np.mean(np.abs(intervals / usual - 1) < 0.25) > 0.8 else np.nan


def _fresh_fixes(x: Floats, y: Floats, time: Floats) -> Bools:
    """The rows that bring a new position, if each is held for a GPS's short and steady while."""
    fresh = np.concatenate([[True], (np.diff(x) != 0) | (np.diff(y) != 0)])
    if not _is_sparse(fresh):
        return np.ones_like(fresh)
    is_held = _GPS_INTERVALS[0] <= _steady(np.diff(time[fresh])) <= _GPS_INTERVALS[1]
    return fresh if is_held else np.ones_like(fresh)


def _interpolate(values: Floats, time: Floats | None, fixed: Bools) -> int:
    if time is None or not np.mean(np.diff(time) > 0) > 0.4:
        # With no clock, or one coarser than the readings, count rows if the fixes come steadily.
        if not _steady(np.diff(np.flatnonzero(fixed)).astype(float)) > 1:
            return 0
        time = np.arange(len(values), dtype=float)
    fixes = np.flatnonzero(fixed & np.isfinite(time))
    if len(fixes) < 2:
        return 0
    rows = np.flatnonzero(~fixed)
    rows = rows[(rows > fixes[0]) & (rows < fixes[-1])]
    place = np.searchsorted(fixes, rows)
    before, after = fixes[place - 1], fixes[place]
    elapsed, gap = time[rows] - time[before], time[after] - time[before]
    longest = _LONGEST_GAP * np.median(np.diff(time[fixes]))
    bridged = (elapsed >= 0) & (elapsed <= gap) & (gap > 0) & (gap <= longest)
    rows, before, after = rows[bridged], before[bridged], after[bridged]
    share = elapsed[bridged] / gap[bridged]
    values[rows] = values[before] + share * (values[after] - values[before])
    return len(rows)
