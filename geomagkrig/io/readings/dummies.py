"""Tell the numbers that stand for "no reading" from readings that happen to equal them."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from geomagkrig._arrays import Bools, Floats, about
from geomagkrig.columns import batch_size, map_rows

_NINES = [10.0**digits - rest for digits in range(3, 11) for rest in (1, 0.1, 0.01, 0.001)]
_USUAL = np.array(
    [*_NINES, *np.negative(_NINES), -999.25, 88888, -88888, -32767, -32768, -(2**31), -1e10]
)
#: Geosoft's -1e32, Surfer's 1.70141e38 and the limits of float32 all lie beyond this.
_HUGE = 1e15
#: The Earth's field is nowhere this weak, in nT, so 0 among stronger readings is a failure.
_WEAKEST_TOTAL_FIELD = 15_000


def judge(test: Callable[..., Bools], *columns: Floats) -> Bools:
    """Apply a test that weighs each row against the others, to columns of any length.

    Each chunk is followed by a sample of the whole, in case it holds nothing sound of its own.
    """
    if len(columns[0]) <= batch_size():
        return test(*columns)
    sample = [about(batch_size() // 100 + 1, column) for column in columns]
    return map_rows(lambda *own: test(*map(np.append, own, sample))[: len(own[0])], *columns)


def blank(bad: Bools, *columns: Floats) -> None:
    """Set these rows to NaN, in place."""
    for column in columns:
        column[bad] = np.nan


def dummy_values(values: Floats) -> Bools:
    """Which readings of a field or a height are not finite, or are a usual dummy."""
    dummy = _beyond_belief(values)
    suspects = list(_suspects(values, _USUAL))
    sound = ~reduce(np.logical_or, (equal for _, equal in suspects), dummy)
    for number, equal in suspects:
        if not _fits_in(values, number, equal, sound):
            dummy |= equal
    return dummy


def failed_readings(values: Floats) -> Bools:
    """Zeros among total-field readings. Among anomalies, zero is a value like any other."""
    sample = values[:: max(1, len(values) // 10_000)]
    sample = np.sort(sample[np.abs(sample) > 0])
    low, middle = sample[[len(sample) // 50, len(sample) // 2]] if sample.size else (0, 0)
    is_total_field = low > _WEAKEST_TOTAL_FIELD and middle < 2 * low
    return values == 0 if is_total_field else np.zeros(len(values), bool)


def dummy_positions(x: Floats, y: Floats, nodata: Sequence[float] = ()) -> Bools:
    """Which positions are not finite, or have a usual dummy or `nodata` well outside the survey."""
    dummy = _beyond_belief(x) | _beyond_belief(y)
    for axis, other in ((x, y), (y, x)):
        suspects = list(_suspects(axis, np.append(_USUAL, nodata)))
        if not suspects:
            continue
        sound = axis[~reduce(np.logical_or, (equal for _, equal in suspects), dummy)]
        for number, equal in suspects:
            gap = max(sound.min() - number, number - sound.max()) if sound.size else np.inf
            width = np.ptp(sound) if sound.size else 0
            # One axis alone at 999 may be a line of a local grid.
            if gap > 3 * width and (equal.mean() < 0.1 or (gap > 1e4 and sound.size)):
                dummy |= equal
            elif gap > width / 2:
                dummy |= equal & (other == axis)
    return dummy


def equals(values: Floats, number: float) -> Bools:
    """Equality that survives a file's having held the number in single precision."""
    with np.errstate(over="ignore"):
        return (values == number) | (values == float(np.float32(number)))


def _beyond_belief(values: Floats) -> Bools:
    return ~((values > -_HUGE) & (values < _HUGE))


def _suspects(values: Floats, numbers: Floats) -> Iterator[tuple[float, Bools]]:
    """Those of the numbers that occur among the values, and where."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    slack = 1e-7 * np.abs(numbers)
    for number in numbers[(low <= numbers + slack) & (numbers - slack <= high)]:
        if (equal := equals(values, number)).any():
            yield number, equal


def _fits_in(values: Floats, number: float, equal: Bools, sound: Bools) -> bool:
    """Whether a suspect is as frequent as the values near it, and is reached as smoothly."""
    margin = 0.05 * abs(number)
    near = sound & (values > number - margin) & (values < number + margin)
    if not near.any():
        return not sound.any() and number == 999
    counts = np.unique(values[near], return_counts=True)[1]
    if np.count_nonzero(equal) > 3 * counts.max() + 2:
        return False
    usual = np.quantile(_jumps(values, near, sound), 0.9)
    return bool(np.median(_jumps(values, equal, sound)) <= 2 * usual + margin)


def _jumps(values: Floats, chosen: Bools, sound: Bools) -> Floats:
    """How far the chosen rows lie from a sound row next to them; 0 if there is none."""
    rows = np.flatnonzero(chosen)
    beside = np.clip([rows - 1, rows + 1], 0, len(values) - 1)
    jumps = np.where(sound[beside], np.abs(values[beside] - values[rows]), np.nan)
    return np.nan_to_num(np.fmin(*jumps))
