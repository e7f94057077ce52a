"""The rows of each line, found without sorting, and each line reduced to a few points."""

from collections.abc import Iterator

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.columns import batches
from geomagkrig.survey.plane import Points


def count_lines(line: Ints) -> int:
    return int(line.max()) + 1 if len(line) else 0


class LineRows:
    """The rows of each line, held as runs. Most files keep a line's rows together, in one run.

    With `joined`, which gives each line a new number, lines that share one count as one.
    """

    def __init__(self, line: Ints, joined: Ints | None = None) -> None:
        starts = run_starts(line)
        numbers = line[starts] if joined is None else joined[line[starts]]
        order = np.argsort(numbers, kind="stable")
        # A place is where a row would stand if the survey were sorted by line.
        self._places = np.append(0, np.cumsum(np.diff(starts, append=len(line))[order]))
        self._shifts = starts[order] - self._places[:-1]
        self._first_runs = np.searchsorted(numbers[order], np.arange(numbers.max() + 2))
        self._edges = self._places[self._first_runs]
        self.counts = np.diff(self._edges)

    def of(self, lines: slice) -> Ints | slice:
        """The rows of these lines, line by line."""
        first, after = self._first_runs[[lines.start, lines.stop]]
        shifts, start, stop = self._shifts[first:after], self._places[first], self._places[after]
        if len(shifts) and not np.ptp(shifts):
            return slice(start + shifts[0], stop + shifts[0])
        return np.arange(start, stop) + np.repeat(shifts, np.diff(self._places[first : after + 1]))

    def evenly(self, lines: slice, count: int) -> Ints:
        """`count` rows of each of these lines, from its first to its last: shape (lines, count)."""
        steps = np.rint(np.outer(self.counts[lines] - 1, np.linspace(0, 1, count))).astype(int)
        places = self._edges[lines, None] + steps
        return places + self._shifts[np.searchsorted(self._places, places, "right") - 1]

    def batches(self, size: int) -> Iterator[slice]:
        """Ranges of lines that hold about `size` rows each."""
        firsts = run_starts(self._edges[:-1] // size)
        return map(slice, firsts, [*firsts[1:], len(self.counts)])


#: The difference between the keys of two squares that are one column apart.
KEY_STRIDE = 1 << 32
#: Keeps regularly spaced lines off the edges of the squares.
KEY_OFFSET = 0.4137


def cut(outline: Points, sections: Floats) -> tuple[Ints, Ints, Floats]:
    """Where lines cross sections at these rising distances along the real axis.

    `outline` has a row of points for each line. The result is the section, the line and the
    distance across of each crossing, in order of section and then across.
    """
    start, end = outline[:, :-1].ravel(), outline[:, 1:].ravel()
    first = sections.searchsorted(np.minimum(start.real, end.real))
    piece, further = repeated(sections.searchsorted(np.maximum(start.real, end.real)) - first)
    section, start, step = first[piece] + further, start[piece], (end - start)[piece]
    across = start.imag + step.imag * (sections[section] - start.real) / step.real
    order = np.lexsort([across, section])
    return section[order], piece[order] // (outline.shape[1] - 1), across[order]


def cell_keys(points: Points, size: float) -> Ints:
    """A number for the square of this side in which each point lies."""
    shifted = points / size + KEY_OFFSET * (1 + 1j)
    column, row = np.floor(shifted.real).astype(np.int64), np.floor(shifted.imag).astype(np.int64)
    return column * KEY_STRIDE + row


def cells_under(outline: Points, size: float) -> Ints:
    """The keys, in rising order, of the squares that these lines pass through."""
    found = []
    for lines in batches(len(outline), 500):
        start, step = outline[lines, :-1].ravel(), np.diff(outline[lines]).ravel()
        stops = np.ceil(2 * np.abs(step) / size).astype(int).clip(1, 10_000)
        piece, stop = repeated(stops + 1)
        found.append(np.unique(cell_keys(start[piece] + step[piece] * stop / stops[piece], size)))
    return np.unique(np.concatenate(found))


def among(keys: Ints, rising: Ints) -> Bools:
    """`np.isin`, for a second array that is sorted already."""
    if not len(rising):
        return np.zeros(keys.shape, bool)
    return rising.take(rising.searchsorted(keys), mode="clip") == keys


def repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count, and which repeat of it, from 0, each one is."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
