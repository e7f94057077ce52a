"""Fast logs: fill in positions between GPS fixes, and keep only the readings that a map can use.

Mains and rotor noise lie at 30 Hz and above. Thinning a log without filtering it first would
alias that noise into slow waves that look like geology.
"""

from itertools import pairwise

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.columns import batches, join
from geomagkrig.processing.diurnal_clocks import usual_step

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
    if _is_sparse(known) and counter is None and np.isnan(_steady(np.diff(ticks))):
        return time
    spread = _spread(time, ticks, counter)
    if _is_sparse(known):
        time[:] = np.where(known, time, spread)
        return time
    spread = np.where(known, spread, np.nan)
    if high_rate(spread) and usual_step(time) > _LONGEST_STEP and _is_one_track(x, y):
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


#: Logs of this many readings a second, or more, are decimated.
_LEAST_RATE = 90
#: A longer step in seconds breaks the log into runs, which are filtered apart.
_LONGEST_STEP = 0.06
#: Nothing that carries a magnetometer is faster, in m/s, so beyond it the clock was misread.
_FASTEST = 200
#: A run is left as it is unless it gives this many readings.
_FEWEST = 10
#: A reading this many median deviations from those around it is a dropout.
_WILD = 10
#: The reach of SciPy's filter, in decimated readings.
_REACH = 10


def high_rate(time: Floats) -> float | None:
    """A log's readings a second, if they are so many that it should be decimated."""
    # Stretches from all over the log, since the clock is blank wherever the GPS was lost.
    starts = range(0, len(time), max(len(time) // 10, 2000))
    steps = np.concatenate([np.diff(time[start : start + 2000]) for start in starts])
    steps = steps[np.isfinite(steps)]
    usual = (steps >= 0) & (steps <= _LONGEST_STEP)
    # A clock of whole seconds gives steps of zero, and no rate.
    if usual.sum() <= 0.9 * len(steps) or not 0 < steps[usual].mean() < 1 / _LEAST_RATE:
        return None
    return float(1 / steps[usual].mean())


def is_plausible(x: Floats, y: Floats, rate: float) -> bool:
    """Whether positions in metres move at a speed that bears this rate out."""
    rows = max(min(round(rate), len(x) // 4), 1)
    speeds = np.hypot(np.diff(x[::rows]), np.diff(y[::rows])) * rate / rows
    return bool(np.count_nonzero(speeds > _FASTEST) < 0.4 * len(speeds))


def decimate(value: Floats, time: Floats, bad: Bools, factor: int) -> Bools:
    """Low-pass every `factor`th reading in place, and return the other rows, which are spare.

    The `bad` rows take no part in the filter, but keep their place in time.
    """
    steps = time[1:] - time[:-1]
    breaks = np.flatnonzero(~((steps >= 0) & (steps <= _LONGEST_STEP))) + 1
    spare = np.zeros(len(time), bool)
    for start, end in pairwise([0, *breaks.tolist(), len(time)]):
        if end - start >= _FEWEST * factor and not bad[start:end].all():
            run = np.where(bad[start:end], np.nan, value[start:end])
            value[start:end:factor] = _low_passed(np.asarray(run), factor)
            spare[start:end] = True
            spare[start:end:factor] = False
    return spare


def _low_passed(run: Floats, factor: int) -> Floats:
    """Every `factor`th reading after a zero-phase filter, with gaps and dropouts bridged."""
    from scipy.signal import resample_poly

    # The filter's reach beyond the ends is one more gap.
    margin = _REACH * factor
    padded = np.pad(run, (margin, margin + -len(run) % factor), constant_values=np.nan)
    misfit = np.abs(padded - _through(_medians(padded, factor), padded, factor))
    scatter = np.nan_to_num(_medians(misfit, factor))
    limit = _WILD * np.maximum(scatter, np.median(scatter[_REACH:-_REACH])) + 1
    padded[misfit > np.repeat(limit, factor)] = np.nan

    blocks = padded.reshape(-1, factor)
    means = np.nansum(blocks, axis=1) / np.isfinite(blocks).sum(axis=1).clip(1)
    filled = np.where(np.isnan(padded), _through(means, padded, factor), padded)
    level = filled.mean()
    return (level + resample_poly(filled - level, 1, factor))[_REACH:-_REACH]


def _medians(readings: Floats, factor: int) -> Floats:
    """The median of each block of `factor` readings, passing over NaN, which sorts last."""
    blocks = np.sort(readings.reshape(-1, factor), axis=1)
    return blocks[np.arange(len(blocks)), np.isfinite(blocks).sum(axis=1) // 2]


def _through(levels: Floats, readings: Floats, factor: int) -> Floats:
    """A line through the levels of the well-filled blocks, each at the middle of its readings."""
    rows = np.arange(len(readings))
    known = np.isfinite(readings).reshape(-1, factor)
    counts = known.sum(axis=1)
    filled = counts > 0.8 * counts.max() if counts.any() else counts == 0
    middles = (rows.reshape(-1, factor) * known).sum(axis=1) / counts.clip(1)
    return np.interp(rows, middles[filled], levels[filled])
