"""The field along each line, and comparisons between lines that are read from it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.columns import join_tables
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.plane import Points, direction, positions
from geomagkrig.survey.survey import Survey

#: Lines are read in batches of about this many samples.
_BATCH = 1 << 17
#: Lines are compared on at most about this many of their samples, which bounds the memory.
_MOST_SAMPLES = 1_500_000
#: A line that is wider than this share of its length is measured along its own curve.
_BENT = 0.2
#: A sample of a large survey is made of bands of this many neighbouring tracks.
_BAND = 16


@dataclass(frozen=True, eq=False)
class Profiles:
    """The samples of some lines: line after line, and each in order along its own heading."""

    line: Ints
    rows: Ints
    #: Metres from the start of the line.
    along: Floats
    #: Easting + i · northing, from the survey's first sample.
    place: Points
    value: Floats
    #: For every line of the survey, the spacing of the lines around it.
    spacing: Floats

    @cached_property
    def starts(self) -> Ints:
        return run_starts(self.line)

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.starts, append=len(self.line))

    @cached_property
    def lines(self) -> Ints:
        return self.line[self.starts]

    @cached_property
    def length(self) -> Floats:
        """For every line of the survey; zero for those that are not here."""
        length = np.zeros(len(self.spacing))
        length[self.lines] = self.along[self.starts + self.counts - 1]
        return length

    @property
    def usual_spacing(self) -> float:
        return float(np.median(self.spacing[self.line[::64]]))

    def at(self, column: np.ndarray, line: Ints, along: Floats) -> np.ndarray:
        """A column of this table at distances along lines. Past an end it keeps its last value."""
        return np.interp(self._keys(line, along), self._own_keys, column)

    def covers(self, line: Ints, along: Floats, beyond: Floats | float = 0) -> Bools:
        """False in a gap, and further than `beyond` past an end."""
        before = self._own_keys.searchsorted(self._keys(line, along), "right") - 1
        return (along >= -beyond) & (along <= self.length[line] + beyond) & ~self._gap_after[before]

    def stations(self, interval: Floats) -> tuple[Ints, Floats]:
        """Lines and distances: even steps from end to end, of at most each line's interval."""
        lines = self.lines[self.length[self.lines] > 0]
        steps = np.ceil(self.length[lines] / interval[lines]).astype(int)
        owner, step = repeated(steps + 1)
        return lines[owner], step * (self.length[lines] / steps)[owner]

    def _keys(self, line: Ints, along: Floats) -> Floats:
        return self._origin[line] + np.clip(along, 0, self.length[line])

    @cached_property
    def _origin(self) -> Floats:
        """Laid end to end on one axis, all lines can be read by one interpolation."""
        return np.cumsum(self.length + 1) - self.length

    @cached_property
    def _own_keys(self) -> Floats:
        return self._origin[self.line] + self.along

    @cached_property
    def _gap_after(self) -> Bools:
        longest = np.maximum(self.spacing[self.lines], 5 * self.length[self.lines] / self.counts)
        return np.diff(self.along, append=0) > np.repeat(longest, self.counts)


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Weighted sums of readings on a few lines each, which sound data would bring near zero."""

    profiles: Profiles
    #: Where each reading is taken.
    line: Ints
    along: Floats
    #: The readings in each sum, and their weights: both of shape (sums, readings in a sum).
    members: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.members)

    @property
    def lines(self) -> Ints:
        return self.line[self.members]

    def only(self, sums: np.ndarray | np.bool_) -> Comparisons:
        return replace(self, members=self.members[sums], weights=self.weights[sums])

    def read(self, column: np.ndarray | None = None, ahead: Floats | float = 0) -> np.ndarray:
        """The field, or another column of the profiles, so far `ahead` of each reading's place."""
        column = self.profiles.value if column is None else column
        return self.profiles.at(column, self.line, self.along + ahead)

    def sums(self, readings: Floats) -> Floats:
        return np.einsum("ij,ij->i", readings[self.members], self.weights)


@dataclass(frozen=True)
class Misfits:
    """How far lines disagree where they cross."""

    #: Each line in a difference, and its weight: of shape (misfits, 2).
    lines: Ints
    weights: Floats
    value: Floats
    #: How far the geology makes each misfit scatter, in the units of the field.
    scatter: Floats

    def matrix(self, lines: int) -> Any:
        """The weights as a sparse matrix with a column for each line."""
        return sparse_rows(self.weights, self.lines, lines)


def profiles_of(survey: Survey, lines: Ints | None = None, most: int = _MOST_SAMPLES) -> Profiles:
    """These lines, or all, as one table. Beyond `most` samples, every second or third is taken."""
    rows = survey.geometry.rows
    assert rows is not None
    lines = np.arange(survey.geometry.lines) if lines is None else np.sort(lines)
    every = -(-rows.counts[lines].sum() // most)

    def kept(batch: Profiles) -> Iterator[np.ndarray]:
        keep: slice | Bools = slice(None)
        if every > 1:
            keep = repeated(batch.counts)[1] % every == 0
            keep[batch.starts - 1] = True
        return (c[keep] for c in (batch.line, batch.rows, batch.along, batch.place, batch.value))

    table = map(np.asarray, join_tables(map(kept, profiles(survey, lines))))
    return Profiles(*table, spacing=line_spacings(survey.geometry))  # type: ignore[misc]


def profiles(survey: Survey, lines: Iterable[int] | None = None) -> Iterator[Profiles]:
    """Every sample of these lines, or of all, a batch of whole lines at a time."""
    geometry = survey.geometry
    assert geometry.rows is not None
    numbers = np.arange(geometry.lines) if lines is None else np.fromiter(lines, int)
    spacing = line_spacings(geometry)
    batch = np.cumsum(geometry.rows.counts[numbers]) // _BATCH
    for group in np.split(numbers, run_starts(batch)[1:]):
        runs = np.split(group, np.flatnonzero(np.diff(group) != 1) + 1)
        rows = np.r_[tuple(geometry.rows.of(slice(run[0], run[-1] + 1)) for run in runs)]
        counts = geometry.rows.counts[group]
        # Rows that run on are read as a slice, which a long column does far more quickly.
        picked = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
        place, value = positions(survey, picked), np.asarray(survey.value[picked])
        order, along = _in_order(place, direction(geometry.heading[group]), counts)
        line = np.repeat(group.astype(np.int32), counts)
        yield Profiles(line, rows[order], along, place[order], value[order], spacing)


def _in_order(place: Points, heading: Points, counts: Ints) -> tuple[Ints | slice, Floats]:
    """The order of the samples along their lines, and their distances from each line's start."""
    starts = np.cumsum(counts) - counts

    def from_least(distance: Floats) -> Floats:
        return distance - np.repeat(np.minimum.reduceat(distance, starts), counts)

    def steps(points: Points) -> Floats:
        lengths = np.abs(np.diff(points, prepend=0))
        lengths[starts] = 0
        return lengths

    def extent(distance: Floats) -> Floats:
        return np.maximum.reduceat(distance, starts) - np.minimum.reduceat(distance, starts)

    turned = place * np.repeat(heading.conjugate(), counts)
    along = from_least(turned.real)
    bent = extent(turned.imag) > _BENT * extent(along)
    key = along + np.repeat(np.arange(len(counts)) * (along.max() + 1), counts)
    if (np.diff(key) >= 0).all() and not bent.any():
        return slice(None), along
    order = np.argsort(key, kind="stable")
    # Sorting would shuffle the two legs of a track that turns back, so that keeps its own order.
    logged, in_line = (np.add.reduceat(steps(each), starts) for each in (place, place[order]))
    order = np.where(np.repeat(bent & (logged < in_line), counts), np.arange(len(order)), order)
    travelled = from_least(np.cumsum(steps(place[order])))
    return order, np.where(np.repeat(bent, counts), travelled, along[order])


def line_spacings(geometry: Geometry) -> Floats:
    """For each line, the spacing of its block. Ties and stray tracks take the survey's."""
    spacing = np.full(geometry.lines, geometry.spacing)
    for block in geometry.blocks:
        spacing[block.lines] = block.spacing
    return np.nan_to_num(spacing, nan=20 * geometry.sample_spacing)


def some_lines(survey: Survey, samples: int) -> Ints:
    """Bands of neighbouring tracks that hold about so many samples, and every line in no block."""
    track = survey.geometry.track
    every = 1 + len(survey) // samples
    return np.flatnonzero((track < 0) | (track // _BAND % every == 0))


def repeated(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end: each member's group, and its rank there."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def sparse_rows(entries: Floats, columns: Ints, width: int) -> Any:
    """A sparse matrix with the same number of entries in every row."""
    from scipy.sparse import csr_array

    starts = np.arange(len(columns) + 1, dtype=np.int32) * columns.shape[1]
    indices = columns.astype(np.int32).ravel()
    return csr_array((entries.flatten(), indices, starts), shape=(len(columns), width))
