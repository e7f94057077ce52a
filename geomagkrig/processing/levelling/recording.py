"""A survey in the order of its recording: the unbroken runs, and means along them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.columns import join, join_tables, map_rows
from geomagkrig.survey.lines.profiles import Profiles, line_spacings, profiles, sparse_rows
from geomagkrig.survey.plane import Points, positions, spread_rows, unit
from geomagkrig.survey.survey import Survey

#: Readings are read in batches of this many groups.
_BATCH = 1 << 14
#: More means than this to a line spacing would add nothing to a crossover.
_FINEST = 24
#: A step in place or time is a break if it is this many usual steps, and half a line spacing.
_BREAK = 4


@dataclass(frozen=True, eq=False)
class Recording:
    """Means of consecutive readings. A run ends at a pause, a leap, or a new file or sensor."""

    #: The survey's rows in the order of recording; None if they stand in it.
    order: Ints | None
    #: Of each mean: its run, the number of its readings, and the row of the first of them.
    run: Ints
    count: Floats
    row: Ints
    #: Easting + i · northing, from the survey's first sample.
    place: Points
    value: Floats
    #: Metres and seconds; NaN where they are unknown.
    height: Floats
    time: Floats
    #: Metres between the lines around it.
    spacing: Floats

    @classmethod
    def of(cls, survey: Survey, most: int) -> Recording | None:
        """About `most` means or fewer. None for readings that follow no path."""
        geometry = survey.geometry
        if len(survey) < 12 or np.isnan(geometry.spacing):
            return None
        order = _by_sensor(survey)
        stride, tick = _usual_steps(survey, order)
        if geometry.line is None:
            if not 0 < stride < 2 * geometry.spacing:
                return None
        elif stride > max(3 * geometry.sample_spacing, geometry.spacing / 2) or _crosses_lines(
            geometry.line, order
        ):
            order = _by_sensor(survey, join(batch.rows for batch in profiles(survey)))
            stride, tick = _usual_steps(survey, order)
        spacings = np.append(line_spacings(geometry), geometry.spacing)
        every = max(-(-len(survey) // most), int(spacings.min() / _FINEST / stride), 1)

        def means(first: int) -> list[np.ndarray]:
            # Each batch but the first begins early, to see if a run goes on.
            span = slice(max(first - 2, 0), min(first + every * _BATCH, len(survey)))
            rows = span if order is None else np.asarray(order[span])
            place, time = positions(survey, rows), _seconds(survey, rows)
            line = np.full(len(place), -1) if geometry.line is None else geometry.line[rows]
            spacing, step = spacings[line], np.abs(np.diff(place))
            relabelled = np.diff(line) != 0
            breaks = step > np.where(relabelled, 0, _BREAK * stride).clip(spacing[1:] / 2)
            # A line that goes straight on has only lost some readings.
            ahead = unit(np.diff(place, prepend=place[0]))
            breaks &= relabelled | ((ahead[1:] * ahead[:-1].conj()).real < 0.9)
            breaks |= np.abs(np.diff(time)) > tick * np.maximum(_BREAK, spacing[1:] / 2 / stride)
            for name in {"recording", "sensor"} & set(survey.columns):
                breaks |= np.diff(survey.columns[name][rows]) != 0
            if "diurnal" in survey.columns:  # It is nothing where the base record gave out.
                breaks |= np.diff(survey.columns["diurnal"][rows] == 0) & _is_leap(survey, rows)
            breaks = np.append(not first, breaks)
            index = np.arange(span.start, span.stop)
            starts = np.flatnonzero((breaks | (index % every == 0)) & (index >= first))
            count = np.diff(starts, append=len(index))
            # A line that is high has more of both, but a GPS altitude can be far off.
            known = survey.columns.get("clearance", survey.height)
            height = np.full(len(index), np.nan) if known is None else known[rows]
            columns = place, survey.value[rows], height, time
            row = index[starts] if order is None else rows[starts]  # type: ignore[index]
            averaged = (np.add.reduceat(each, starts) / count for each in columns)
            return [breaks[starts], count, row, *averaged, spacing[starts]]

        batches = map(means, range(0, len(survey), every * _BATCH))
        breaks, *columns = map(np.asarray, join_tables(batches))
        return cls(order, np.cumsum(breaks, dtype=np.int32) - 1, *columns)

    def __len__(self) -> int:
        return len(self.run)

    @cached_property
    def starts(self) -> Ints:
        return run_starts(self.run)

    @cached_property
    def ends(self) -> Ints:
        return np.append(self.starts[1:], len(self)) - 1

    @property
    def middles(self) -> Ints:
        return (self.starts + self.ends) // 2

    @cached_property
    def index(self) -> Floats:
        """The number of readings that were made before each mean."""
        return np.cumsum(self.count) - (self.count + 1) / 2

    @cached_property
    def heading(self) -> Points:
        """The unit vector of travel, over two means on either side."""
        here = np.arange(len(self))
        behind, ahead = (here + k for k in (-2, 2))
        first, last = self.starts[self.run], self.ends[self.run]
        return unit(self.place[np.minimum(ahead, last)] - self.place[np.maximum(behind, first)])

    def travelled(self, per: Floats | float = 1.0) -> Floats:
        """The distance from the start of the run, in metres or in units of `per`."""
        steps = np.abs(np.diff(self.place, prepend=0)) / per
        steps[self.starts] = 0
        total = np.cumsum(steps)
        return total - total[self.starts][self.run]

    def bend(self) -> Floats:
        """Second differences of the values, which no error of level affects. Zero at an end."""
        bend = np.pad(np.diff(self.value, 2), 1)
        bend[self.starts] = bend[self.ends] = 0
        return bend

    def coarser(self, spacings: float) -> Recording:
        """Means over equal parts of each run, about so many line spacings long."""
        along, size = self.travelled(self.spacing * spacings), self.ends - self.starts + 1
        length = along[self.ends] * size / np.maximum(size - 1, 1) + 1e-9
        parts = np.rint(length).clip(1, size)
        part = ((along + (length / size / 2)[self.run]) * (parts / length)[self.run]).astype(int)
        starts = np.union1d(self.starts, run_starts(part))
        count = np.add.reduceat(self.count, starts)
        columns: list[Any] = [self.place, self.value, self.height, self.time, self.spacing]
        averaged: list[Any] = [np.add.reduceat(c * self.count, starts) / count for c in columns]
        return Recording(self.order, self.run[starts], count, self.row[starts], *averaged)

    def as_profiles(self) -> Profiles:
        spacing = self.spacing[self.middles]
        return Profiles(self.run, self.row, self.travelled(), self.place, self.value, spacing)

    def reader(self, run: Ints, index: Floats) -> Any:
        """The sparse matrix that interpolates between the means, but never across a break."""
        first, last = self.starts[run], self.ends[run]
        place = np.interp(index, self.index, np.arange(len(self))).clip(first, last)
        before = place.astype(int)
        weights = np.column_stack([1 + before - place, place - before])
        return sparse_rows(
            weights, np.column_stack([before, (before + 1).clip(0, last)]), len(self)
        )

    def at_readings(self, column: Floats) -> Floats:
        """A value for each of the survey's rows, interpolated within the runs."""
        half = (self.count - 1) / 2
        first, last = (self.index - half)[self.starts], (self.index + half)[self.ends]
        knots = np.concatenate([first - 0.1, self.index, last + 0.1])
        order = np.argsort(knots)
        curve = (
            knots[order],
            np.concatenate([column[self.starts], column, column[self.ends]])[order],
        )
        total, size = int(self.count.sum()), 8 * _BATCH
        spans = (np.arange(start, min(start + size, total)) for start in range(0, total, size))
        found = join(np.interp(span, *curve) for span in spans)
        if self.order is None:
            return found
        placed = map_rows(np.zeros_like, found)
        placed[self.order] = found
        return placed


def _is_leap(survey: Survey, rows: Ints | slice) -> Bools:
    change = np.abs(np.diff(survey.columns["diurnal"][rows]))
    return change > 20 * change.mean()


def _by_sensor(survey: Survey, rows: Ints | None = None) -> Ints | None:
    """These rows, or all, with each sensor's together."""
    if "sensor" not in survey.columns:
        return rows
    sensor = survey.columns["sensor"] if rows is None else survey.columns["sensor"][rows]
    order = join(np.flatnonzero(sensor == k) for k in range(1, int(sensor.max()) + 1))
    return order if rows is None else rows[order]


def _pairs(size: int, order: Ints | None) -> tuple[Ints, Ints]:
    """The rows of some readings, and of the next after each."""
    some = spread_rows(size - 1, 5000)
    return (some, some + 1) if order is None else (order[some], order[some + 1])


def _crosses_lines(line: Ints, order: Ints | None) -> bool:
    rows, after = _pairs(len(line), order)
    return bool(np.mean(line[rows] != line[after]) > 0.5)


def _usual_steps(survey: Survey, order: Ints | None) -> tuple[float, float]:
    """Metres and seconds from one fix, and one tick of the clock, to the next."""
    rows, after = _pairs(len(survey), order)
    metres = np.abs(positions(survey, after) - positions(survey, rows))
    seconds = np.abs(_seconds(survey, after) - _seconds(survey, rows))
    stride, tick = (
        float(np.quantile(each[each > 0], 0.6)) if (each > 0).any() else np.inf
        for each in (metres, seconds)
    )
    return stride, tick


def _seconds(survey: Survey, rows: Ints | slice) -> Floats:
    if survey.time is None:
        return np.full(len(survey.value[rows]), np.nan)
    return (survey.time[rows] - np.datetime64(0, "ns")) / np.timedelta64(1, "s")
