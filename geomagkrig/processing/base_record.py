"""The field that a base station recorded, and its value at any moment that it covers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from geomagkrig._arrays import Floats, about
from geomagkrig.survey.seconds import HOUR, MINUTE, span

#: A gap is bridged if it lasts up to three of the record's usual intervals, within these limits.
_BRIDGED = 10 * MINUTE, 3 * HOUR
#: A spike stands this many usual steps off the running median, and at least so many nT.
_PROMINENCE, _LEAST_SPIKE = 10, 1.0
#: In nT. From one day to the next, the field at a place seldom changes by more, outside storms.
USUAL_DAILY_CHANGE = 50.0
#: The nT in each unit in which a total field cannot be taken for a variation.
_UNITS_BY_SIZE = {
    "pT": 1e-3,
    "hundredths of nT": 0.01,
    "tenths of nT": 0.1,
    "µT": 1e3,
    "gauss": 1e5,
    "mT": 1e6,
    "T": 1e9,
}


@dataclass(frozen=True, eq=False)
class BaseRecord:
    """What `read_base` returns: the readings of one base station, in order of time."""

    #: Since 1 January 1970, on the station's own clock unless `utc` is true.
    seconds: Floats
    #: In nT.
    value: Floats
    utc: bool = False
    #: False if the year is unknown. The record then lies in 1970, from its first day or on its
    #: own days of the year.
    dated: bool = True
    #: Choices made in reading it, one sentence each. They go into the corrected survey's notes.
    notes: tuple[str, ...] = ()

    @property
    def time(self) -> NDArray[np.datetime64]:
        return np.rint(self.seconds * 1e3).astype("datetime64[ms]")

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        when = span(self.seconds[0], self.seconds[-1], self.dated, self.utc)
        return f"<BaseRecord: {len(self):,} readings, {when}>"

    def at(self, seconds: Floats) -> Floats:
        """Interpolated linearly; NaN past either end and in a long gap."""
        before = (self.seconds.searchsorted(seconds, "right") - 1).clip(0)
        covered = (seconds >= self.seconds[0]) & self._bridged[before]
        covered |= seconds == self.seconds[before]
        return np.where(covered, np.interp(seconds, self.seconds, self.value), np.nan)

    def shifted(self, seconds: float) -> BaseRecord:
        return replace(self, seconds=self.seconds + seconds)

    def sessions(self) -> list[slice]:
        """The stretches of readings between the gaps that are too long to bridge."""
        return [slice(*ends) for ends in pairwise([0, *np.flatnonzero(~self._bridged) + 1])]

    def despiked(self) -> BaseRecord:
        """Without the readings that a passing vehicle or a poor signal has thrown out."""
        parts = [self.value[rows] for rows in self.sessions()]
        reach = int(np.clip(MINUTE / self._interval, 4, 15))
        # Between readings that are minutes apart, the field itself can leap and come back.
        least = _LEAST_SPIKE * max(self._interval / MINUTE, 1)
        keep = ~np.concatenate([base_spikes(part, reach, least) for part in parts])
        return replace(self, seconds=self.seconds[keep], value=self.value[keep])

    @cached_property
    def _interval(self) -> float:
        return float(np.median(np.diff(self.seconds))) if len(self) > 1 else MINUTE

    @cached_property
    def _bridged(self) -> np.ndarray:
        """Whether each reading is joined to the next. Each day may have its own interval."""
        from scipy.ndimage import median_filter

        steps = np.diff(self.seconds)
        usual = median_filter(steps, 5, mode="mirror") if len(steps) else steps
        return np.append(steps <= np.clip(3 * usual, *_BRIDGED), False)


def base_spikes(value: Floats, reach: int, least: float = _LEAST_SPIKE) -> np.ndarray:
    """Which readings stand far off the median of those within `reach` places.

    Far is judged by the steps nearby, so the record of a storm is kept.
    """
    from scipy.ndimage import median_filter

    if len(value) < 5:
        return np.zeros(len(value), bool)
    reach = min(reach, (len(value) - 1) // 2)
    excess = np.abs(value - median_filter(value, 2 * reach + 1, mode="mirror"))
    steps = np.abs(np.diff(value, append=value[-2]))
    usual = median_filter(steps, min(8 * reach + 1, len(value)), mode="mirror")
    return excess > np.maximum(_PROMINENCE * usual, least)


def unit_by_size(field: Floats) -> tuple[str, float] | None:
    """The unit other than nT in which these numbers are the Earth's field, and the nT in it."""
    sample = np.asarray(about(5000, field))
    if len(sample := sample[(sample > 0) & (sample < 1e12)]):
        low, middle, high = np.quantile(sample, [0.05, 0.5, 0.95])
        for unit, size in _UNITS_BY_SIZE.items():
            # A variation of 48 nT swings widely, and a field of 48 µT does not.
            if 20_000 < middle * size < 70_000 and high - low < 0.02 * middle:
                return unit, size
    return None
