"""Keep only as many readings of a fast log as a map can use.

Mains and rotor noise lie at 30 Hz and above. Thinning a log without filtering it first would
alias that noise into slow waves that look like geology.
"""

from itertools import pairwise

import numpy as np

from geomagkrig._arrays import Bools, Floats

#: Logs of this many readings a second, or more, are decimated.
_LEAST_RATE = 90
#: A longer step in seconds breaks the log into runs, which are filtered apart.
LONGEST_STEP = 0.06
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
    usual = (steps >= 0) & (steps <= LONGEST_STEP)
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
    breaks = np.flatnonzero(~((steps >= 0) & (steps <= LONGEST_STEP))) + 1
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
