"""Sort a survey's lines into blocks: sets of parallel lines at one spacing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.survey.lines.rows import among, cell_keys, cells_under, cut
from geomagkrig.survey.plane import (
    Points,
    azimuth_of,
    direction,
    mean_axis,
    spread_rows,
    typical_gap,
    weighted_median,
)

#: A line that crosses the traverses at more than this many degrees is a tie.
TIE_ANGLE = 30
#: Lines whose spacings differ by less than this factor belong together.
_ALIKE = 1.45
#: A line's spacing is judged among this many lines side by side, so that one gap does not count.
_ABREAST = 5
_FEWEST_LINES = 3
_MOST_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Block:
    """Parallel lines at one spacing. They need not all lie together.

    Attributes
    ----------
    lines
        The numbers of its lines, as in `Geometry.line`.
    spacing
        Metres between neighbouring lines, counting those of other blocks that run among them.
    azimuth
        Their direction, in degrees from 0 up to 180.
    """

    lines: Ints = field(repr=False)
    spacing: float
    azimuth: float


def find_blocks(outline: Points, axis: Points, length: Floats, sensors: int) -> list[Block]:
    """The blocks, from the one with the most line to the least; none if tracks run every way.

    Every line is in one block, but for ties and other lines that cross all blocks.
    """
    sets = list(_regular_sets(outline, axis, length, sensors))
    blocks = [
        each
        for each in sorted(sets, key=lambda each: _rank(each, length))
        if not (_are_odd_lines(each, sets, length) or _are_ties(each, sets, outline, length))
    ]
    main = commonest_axis(axis, length)
    if sum(length[each.lines].sum() for each in sets) < 0.3 * length.sum():
        # Too few lines, or too uneven, to tell blocks apart.
        if length[within(TIE_ANGLE / 4, axis, main)].sum() < 0.4 * length.sum():
            return []
    elif len(blocks) > 1:
        return _with_the_rest(blocks, outline, axis, length)
    else:
        main = commonest_axis(axis[blocks[0].lines], length[blocks[0].lines])
    parallel = within(TIE_ANGLE, axis, main)
    spacing = _line_spacing(outline[parallel] / main, sensors)
    only = Block(np.flatnonzero(parallel), spacing, _azimuth(main))
    return _with_the_rest([only], outline, axis, length)


def within(degrees: float, axis: Points, other: complex) -> Bools:
    """Which axes, of either sense, lie within this angle of the other."""
    return np.abs((axis / other).imag) < np.sin(np.radians(degrees))


def commonest_axis(axis: Points, length: Floats) -> complex:
    """The direction in which most distance was covered."""
    candidates = axis[spread_rows(len(axis), 100)]
    alike = np.abs((axis / candidates[:, None]).imag) < np.sin(np.radians(TIE_ANGLE / 2))
    covered = alike @ length
    chosen = alike[np.argmax(covered >= 0.999 * covered.max())]
    return complex(mean_axis((axis * length)[chosen]))


def _regular_sets(outline: Points, axis: Points, length: Floats, sensors: int) -> Iterator[Block]:
    """Sets of evenly spaced lines, ties among them."""
    left = length > 0
    for _ in range(_MOST_DIRECTIONS):
        if np.count_nonzero(left) < _FEWEST_LINES:
            return
        along = commonest_axis(axis[left], length[left])
        lines = np.flatnonzero(left & within(TIE_ANGLE / 2, axis, along))
        left[lines] = False
        # The median, since a few long tracks that cross a small block would pull a mean aside.
        along *= np.exp(0.5j * weighted_median(np.angle((axis[lines] / along) ** 2), length[lines]))
        if len(lines) < _ABREAST * sensors:
            continue
        spacing = _spacing_of_each(outline[lines] / along, sensors)
        # Tracks that run every way have evenly spaced stretches too, but are not parallel.
        steady = within(TIE_ANGLE / 6, axis[lines], along).mean() > 0.6
        while steady and np.isfinite(spacing).any():
            known = np.flatnonzero(np.isfinite(spacing))
            trials = spacing[known[spread_rows(len(known), 100)], None]
            alike = np.abs(np.log(spacing / trials)) < np.log(_ALIKE) / 2
            typical = np.median(spacing[alike[np.argmax((alike @ length[lines]).round(3))]])
            members = np.abs(np.log(spacing / typical)) < np.log(_ALIKE)
            spacing[members], own = nan, lines[members]
            if len(own) >= _FEWEST_LINES and length[own].sum() > 12 * typical:
                own_axis = mean_axis(axis[own] * length[own])
                # Their own gaps measure it best, unless they lie between the lines of another set.
                gap = _line_spacing(outline[own] / own_axis, sensors)
                yield Block(own, gap if gap < 1.2 * typical else float(typical), _azimuth(own_axis))


def _spacing_of_each(outline: Points, sensors: int) -> Floats:
    """The spacing over most of each line's length; NaN where its neighbours are uneven."""
    low, high = outline.real.min(axis=1), outline.real.max(axis=1)
    stops = (low[:, None] + np.outer(high - low, [0.0931, 0.2931, 0.4931, 0.6931, 0.8931])).ravel()
    sections = np.unique(np.quantile(stops, np.linspace(0, 1, 200)))
    section, line, across = cut(outline, sections)
    starts = run_starts(section)
    sizes = np.diff(starts, append=len(section))
    first, size = np.repeat(starts, sizes), np.repeat(sizes, sizes)
    # The wider gap of the two, since a reflight may run close on one side.
    gap = _gaps(section, across, sensors)
    wider = np.maximum(np.append(0, gap), np.append(gap, 0))[: len(section)]
    count = _ABREAST * sensors
    at = np.flatnonzero((size >= count) & (wider > 0))
    start = np.clip(at - count // 2, first[at], (first + size)[at] - count)
    abreast = np.sort(wider[start[:, None] + np.arange(count)])
    local = abreast[:, count // 2]
    is_even = (np.abs(abreast - local[:, None]) < 0.3 * local[:, None]).mean(axis=1) > 0.5

    share = np.gradient(sections)[section[at]] if len(sections) > 1 else np.ones(len(at))
    spacing, order = np.full(len(outline), nan), np.argsort(line[at], kind="stable")
    for own in np.split(order, run_starts(line[at][order])[1:]) if len(at) else ():
        if share[own] @ is_even[own] > share[own].sum() / 2:
            spacing[line[at[own[0]]]] = weighted_median(local[own], share[own])
    return spacing


def _are_ties(lines: Block, sets: list[Block], outline: Points, length: Floats) -> bool:
    """Whether these lines mostly cross ground that closer lines, or as close and more, cover."""

    def outranks(other: Block) -> bool:
        is_more = _rank(other, length) < _rank(lines, length)
        return other.spacing * (1 / _ALIKE if is_more else _ALIKE) < lines.spacing

    crossing = [other for other in sets if not _parallel(other, lines) and outranks(other)]
    share = _covered(lines.lines, crossing, outline)
    return bool(np.average(share, weights=length[lines.lines]) > 0.7)


def _are_odd_lines(lines: Block, sets: list[Block], length: Floats) -> bool:
    """Whether these are a few lines of a much larger set, and not much closer together."""
    return any(
        _parallel(other, lines)
        and other.spacing < 1.9 * lines.spacing < 5 * other.spacing
        and length[lines.lines].sum() < 0.05 * length[other.lines].sum()
        for other in sets
    )


def _with_the_rest(
    blocks: list[Block], outline: Points, axis: Points, length: Floats
) -> list[Block]:
    """The blocks, each with the odd lines that run its way over its ground."""
    owner = np.full(len(axis), -1)
    for number, block in enumerate(blocks):
        owner[block.lines] = number
    if len(odd := np.flatnonzero(owner < 0)):
        parallel = np.array([within(TIE_ANGLE, axis[odd], direction(b.azimuth)) for b in blocks])
        share = np.zeros(parallel.shape)
        if len(blocks) > 1:
            share = np.array([_covered(odd, [block], outline) for block in blocks])
        # A stub of a few samples has no direction to speak of.
        parallel |= length[odd] <= np.nan_to_num(blocks[0].spacing) / 2
        own = np.where(parallel, share, -1)
        owner[odd] = np.where(own.max(axis=0) > share.max(axis=0) - 0.5, own.argmax(axis=0), -1)
    return [replace(block, lines=np.flatnonzero(owner == k)) for k, block in enumerate(blocks)]


def _covered(lines: Ints, blocks: list[Block], outline: Points) -> Floats:
    """The share of each of these lines that lies on the ground of any of the blocks."""
    covered = np.zeros(outline[lines].shape, bool)
    for block in blocks:
        size = 2 * block.spacing
        covered |= among(cell_keys(outline[lines], size), cells_under(outline[block.lines], size))
    return covered.mean(axis=1)


def _parallel(first: Block, second: Block) -> bool:
    return bool(within(TIE_ANGLE, direction(first.azimuth), direction(second.azimuth)))


def _rank(block: Block, length: Floats) -> tuple[float, int]:
    """Sorts the block with the most line first."""
    return -length[block.lines].sum().round(3), block.lines[0]


def _line_spacing(outline: Points, sensors: int) -> float:
    """The typical gap between neighbouring lines, whose outlines run along the real axis."""
    start, end = outline.real[:, :-1], outline.real[:, 1:]
    sections = np.quantile((start + end)[start != end] / 2, np.linspace(0.02, 0.98, 25))
    section, _, across = cut(outline, sections)
    longest = np.ptp(outline.real, axis=1).max()
    gaps = _gaps(section, across, sensors)
    gaps = gaps[gaps > 1e-4 * longest]
    if not gaps.size:
        return nan
    # A gap wider than the lines are long parts two blocks, unless there is no other.
    return typical_gap(gaps[gaps < longest] if gaps.min() < longest else gaps)


def _gaps(section: Ints, across: Floats, sensors: int) -> Floats:
    """From each cut to the next on its section. Among several sensors, the gap to the next pass."""
    gap = np.where(np.diff(section) == 0, np.diff(across), 0)
    padded = np.pad(gap, ((sensors - 1) // 2, sensors // 2))
    return np.max([padded[k : k + len(gap)] for k in range(sensors)], axis=0)


def _azimuth(axis: complex) -> float:
    return round(float(azimuth_of(axis)), 9) % 180
