"""Choose among the columns of the field, and tell a failing sensor from one that works."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats, about, run_starts
from geomagkrig.errors import is_in_shell, option, warn
from geomagkrig.io.text.names import sensor_columns

#: Reasons, and the rows that are bad for each.
Faults = list[tuple[str, Bools]]
#: A sensor is stuck if it repeats one value this many times, and five times as long as another.
_STUCK = 20
#: A sensor is failing if its readings scatter this many times as much as another's.
_NOISY = 10


class Field(NamedTuple):
    """A column of readings, with NaN for its dummies."""

    values: Floats
    faults: Faults

    def sound(self) -> Floats:
        return np.where(reduce(np.logical_or, (bad for _, bad in self.faults)), np.nan, self.values)


def best_field(loaded: Mapping[str, Field], fields: Sequence[str], notes: list[str]) -> str:
    """The first column with readings, unless its sensor is failing and another's is not."""
    counts = {n: np.count_nonzero((f.values > 0) | (f.values < 0)) for n, f in loaded.items()}
    # One row of nonsense does not fill an empty column.
    filled = [name for name in loaded if counts[name] > max(counts.values()) / 20]
    best = filled[0] if filled else list(loaded)[-1]
    twins = {name: loaded[name] for name in (best, *sensor_columns(best, filled))}
    failing = failures(twins) | _losses(twins)
    working = [name for name in twins if name not in failing] or [best]
    if len(twins) == 1:
        checked_field(twins)
    elif best not in working:
        warn(
            f"The sensor {best} {failing[best]}, so {working[0]} was taken instead. "
            f"{option('--value')} chooses a column."
        )
        best = working[0]
    if others := [name for name in fields if name != best]:
        notes.append(
            f"The field is {best}; {option('--value')} can choose {', '.join(others[:12])}."
        )
    if len(working) > 1:
        each = ",".join(f"{name}:RIGHT:UP" for name in working)
        notes.append(
            "To use every sensor, give each one's offset in metres to the right of the track and "
            f"above it: {option('--sensors')}{' ' * is_in_shell()}{each!r}. Add "
            f"{option('--gradient')} for the difference of two."
        )
    return best


def checked_field(loaded: Mapping[str, Field]) -> str:
    """The first column, with a warning if its sensor is failing, as any others help to show."""
    name = next(iter(loaded))
    if failure := failures(loaded).get(name) or _sticking(loaded[name].values):
        warn(
            f"The sensor {name} {failure}. If it has failed, leave those readings out, or choose "
            f"another column with {option('--value')}."
        )
    return name


def failures(loaded: Mapping[str, Field]) -> dict[str, str]:
    """By column, what is wrong with a sensor, judged by the others."""
    if len(loaded) < 2:
        return {}
    readings = {name: each.sound() for name, each in loaded.items()}
    repeats = {
        name: int(np.diff(run_starts(values), append=len(values)).max())
        for name, values in readings.items()
    }
    found = {
        name: f"is stuck at one value for {count:,} readings"
        for name, count in repeats.items()
        if count >= max(_STUCK, 5 * min(repeats.values()), len(readings[name]) / 100)
    }
    working = {name: scatter_of(values) for name, values in readings.items() if name not in found}
    best = min((scatter for scatter, _ in working.values() if scatter > 0), default=math.inf)
    for name, (scatter, is_noise) in working.items():
        if is_noise and scatter > _NOISY * best:
            found[name] = f"has {scatter / best:,.0f} times the noise of another sensor"
    return found


def _losses(loaded: Mapping[str, Field]) -> dict[str, str]:
    """By column, the sensors that have far fewer readings than another."""
    if len(loaded) < 2:
        return {}
    counts = {name: np.count_nonzero(np.isfinite(each.sound())) for name, each in loaded.items()}
    most = max(counts.values())
    return {
        name: f"has {count:,} usable readings where another has {most:,}"
        for name, count in counts.items()
        if count < 0.8 * most
    }


def _sticking(values: Floats) -> str:
    """Whether a total field that changes with nearly every reading then holds one value."""
    sample = np.asarray(about(20_000, values))
    if len(sample := sample[sample > 15_000]) < 3 * _STUCK:
        return ""
    starts = run_starts(sample)
    *others, longest = np.sort(np.diff(starts, append=len(sample)))
    # A modelled field has no noise, and may well be constant along a line or two.
    share = 0.05 if scatter_of(sample[starts])[1] else 0.4
    if longest < max(_STUCK, share * len(sample)) or len(others) < _STUCK or others[-1] > 3:
        return ""
    return f"is stuck at one value for {longest / len(sample):.0%} of its readings"


def scatter_of(values: Floats) -> tuple[float, bool]:
    """The size of the second differences, and whether they are those of noise and not of geology.

    A sensor near the ground sees far sharper anomalies than one above it, but noise alone makes
    the second differences larger than the first. Both are judged where the sensor does worst.
    """
    starts = np.unique(np.linspace(0, max(len(values) - 500, 0), 40).astype(int))
    steps = np.concatenate([np.diff(values[start : start + 500]) for start in starts])
    first, second = (np.abs(each[np.isfinite(each)]) for each in (steps, np.diff(steps)))
    if len(second) < 30:
        return math.nan, False
    step, bend = np.quantile(first, 0.8), np.quantile(second, 0.8)
    return float(bend), bool(bend > 1.4 * step)
