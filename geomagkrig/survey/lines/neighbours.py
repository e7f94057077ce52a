"""Compare each line with those beside it."""

from __future__ import annotations

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.profiles import (
    Comparisons,
    Profiles,
    profiles_of,
    repeated,
    some_lines,
)
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey

#: A line of another block is a neighbour if its direction is within this many degrees.
_PARALLEL = 10
#: Lines more than this many spacings apart are not neighbours.
_WIDEST_GAP = 2.5
#: Sections stand this many times further apart than asked, to keep out of step with the samples.
_OUT_OF_STEP = 3**0.1


def side_by_side(
    profiles: Profiles, geometry: Geometry, width: int, interval: float, cuts: int = 300_000
) -> Comparisons:
    """How far each line stands above a polynomial through its neighbours.

    A `width` of three lines cancels a regional gradient, and one of five a cubic. The lines are
    read on sections across each block, about `interval` spacings apart unless that would make more
    than so many `cuts`, or more than there are samples.
    """
    least = profiles.length.sum() / min(cuts, len(profiles.line))
    none = np.zeros((0, width))
    parts: list[tuple[np.ndarray, ...]] = [(np.zeros(0, int), np.zeros(0), none.astype(int), none)]
    for block in geometry.blocks:
        own = np.zeros(geometry.lines, bool)
        own[block.lines] = True
        if not (longest := profiles.length[own].max()) or np.isnan(block.spacing):
            continue
        apart = _OUT_OF_STEP * max(min(interval * block.spacing, longest / 40), least)
        axis = direction(block.azimuth)
        parallel = np.abs((direction(geometry.heading) / axis).imag) < np.sin(np.radians(_PARALLEL))
        line, along, section, across = _cuts(profiles, own, parallel, axis, apart)

        order = np.lexsort([across, section])
        group = order[np.arange(len(order) - width + 1)[:, None] + np.arange(width)]
        group = group[(section[group[:, 0]] == section[group[:, -1]])]
        group = group[own[line[group[:, width // 2]]]]
        offsets = (across[group] - across[group[:, :1]]) / block.spacing
        usable = (np.diff(offsets).max(axis=1) < _WIDEST_GAP) & (offsets[:, -1] > 0.1)
        members = group[usable] + sum(len(part[0]) for part in parts)
        parts.append((line, along, members, _divided_difference(offsets[usable])))
    return Comparisons(profiles, *(np.concatenate(each) for each in zip(*parts, strict=True)))


def _cuts(
    profiles: Profiles, own: np.ndarray, parallel: np.ndarray, axis: complex, interval: float
) -> tuple[Ints, Floats, Ints, Floats]:
    """Where sections across a block cut its lines and others beside them.

    Of each cut: its line, the distance along that, its section, and the distance across the block.
    """
    lines = profiles.lines
    ends = profiles.place[[profiles.starts, profiles.starts + profiles.counts - 1]] / axis
    west, east = ends.real[:, own[lines]].min(), ends.real[:, own[lines]].max()
    margin = _WIDEST_GAP * profiles.spacing[own].max()
    south, north = ends.imag[:, own[lines]].min() - margin, ends.imag[:, own[lines]].max() + margin
    beside = parallel[lines] & (ends.imag.max(axis=0) > south) & (ends.imag.min(axis=0) < north)
    chosen = (own[lines] | beside) & (ends[0].real != ends[1].real)
    lines, (start, end) = lines[chosen], ends.real[:, chosen]

    first = np.ceil((np.minimum(start, end).clip(west) - west) / interval).astype(int)
    last = np.floor((np.maximum(start, end).clip(max=east) - west) / interval).astype(int)
    owner, rank = repeated((last - first + 1).clip(0))
    line, section = lines[owner], first[owner] + rank
    stretch = (profiles.length[lines] / (end - start))[owner]
    target = west + section * interval
    along = (target - start[owner]) * stretch
    # A line that wanders reaches the section a little sooner or later than a straight one.
    along += (target - (profiles.at(profiles.place, line, along) / axis).real) * stretch
    place = profiles.at(profiles.place, line, along) / axis
    good = profiles.covers(line, along) & (np.abs(place.real - target) < 0.1 * interval)
    return line[good], along[good], section[good], place.imag[good]


def _divided_difference(offsets: Floats) -> Floats:
    """The weights that cancel a polynomial through each row of offsets, with the largest at one."""
    width = offsets.shape[1]
    # A reflight may lie exactly on the first flight.
    columns = offsets.T + 1e-6 * np.arange(width)[:, None]
    weights = np.full(columns.shape, (-1.0) ** (width // 2))
    for j, k in np.argwhere(~np.eye(width, dtype=bool)):
        weights[j] /= columns[j] - columns[k]
    return (weights / np.abs(weights).max(axis=0)).T


def in_groups(comparisons: Comparisons, least: int) -> tuple[Comparisons, Ints]:
    """The sums of the same lines brought together, if there are `least`; and each group's size."""
    lines = comparisons.lines
    order = np.lexsort(lines.T)
    starts = np.flatnonzero((np.diff(lines[order], axis=0, prepend=-1) != 0).any(axis=1))
    counts = np.diff(starts, append=len(order))
    return comparisons.only(order[np.repeat(counts >= least, counts)]), counts[counts >= least]


def stretches(counts: Ints, pieces: Ints) -> Ints:
    """Cut groups of these sizes into so many equal pieces each, and give every member its piece."""
    group, rank = repeated(counts)
    return (np.cumsum(pieces) - pieces)[group] + rank * pieces[group] // counts[group]


def roughness(series: Floats, counts: Ints, reach: int) -> Floats:
    """The mean square of a series' steps within `reach` places, in groups of these sizes."""
    starts, place = np.cumsum(counts) - counts, np.arange(len(series))
    low = np.maximum(place - reach, np.repeat(starts, counts))
    high = np.minimum(place + reach + 1, np.repeat(starts + counts - 1, counts))
    total = np.append(0, np.cumsum(np.diff(series) ** 2))
    return (total[high] - total[low]) / (high - low)


def lines_to_check(survey: Survey) -> Profiles:
    """In a large survey, some bands of neighbouring tracks speak for the rest."""
    return profiles_of(survey, some_lines(survey, 150_000), 400_000)
