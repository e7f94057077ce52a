"""The straight legs of a recorded path.

The path is simplified to fewer and fewer corners. While the tolerance is under the jitter of the
fixes its sides are crumbs, and once it nears the length of the lines they collapse. In between,
the sides are the legs.
"""

from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.columns import from_runs
from geomagkrig.survey.plane import (
    Located,
    Points,
    positions,
    sparse_positions,
    unit,
    weighted_median,
)

_MOST_WAYPOINTS = 250_000
#: A waypoint is the mean of at most this many rows.
_MOST_AVERAGED = 16
#: Rows are averaged until most steps turn by less than this many degrees.
_STEADY_TURN = 40
#: A corner turns by more than this many degrees.
_CORNER = 30
#: A leg has at least so many steps, and is so many tolerances long.
_FEWEST_STEPS, _SHORTEST = 3, 3
#: The tolerance is up to this many times the distance by which the path strays from its legs.
_CLEAR = 5
#: The most sides that a turn from one line to the next has.
_TURN_SIDES = 7
#: A leap is this many times longer than nearly all other steps.
_LEAP = 4
#: Nine in ten fixes of a receiver that stands still lie within this many metres of their middle.
WANDER = 5.0


class Legs(NamedTuple):
    #: The first and last row of each leg, from corner to corner; and clear of the corners.
    spans: Ints
    cores: Ints
    #: The metres by which the path strays from its legs.
    jitter: float = 0.0
    #: How many rows apart its heading shows.
    stride: int = 1
    #: Whether they make up most of the path.
    are_most: bool = False


def lines_from_order(survey: Located) -> Ints | None:
    """Each sample's line, or None unless most of the path is straight legs."""
    legs = find_legs(survey)
    if not legs.are_most:
        return None
    starts = [0, *(_handover(survey, before, after) for before, after in pairwise(legs.cores))]
    return from_runs(np.arange(len(starts), dtype=np.int32), starts, len(survey))


def find_legs(survey: Located) -> Legs:
    """The straight stretches of the path, less the turns and the short ways from line to line.

    A leg carries on through a pause, a stumble or a way round an obstacle.
    """
    rows, points = _waypoints(survey)
    is_end = _ends_of_runs(points)
    corners, tolerance, jitter = _best_corners(points, is_end)
    sides = np.column_stack([corners[:-1], corners[1:]])[_are_long(points, corners, tolerance / 2)]
    if not len(sides):
        return Legs(sides, sides)
    is_line, spacing = _lines_among(points[sides], is_end[sides], tolerance)
    spans = _joined(points, sides[is_line], spacing, tolerance)
    spans = spans[~_join_two_lines(np.diff(points[spans])[:, 0])]
    spans = _extended(points, is_end, spans, max(tolerance, spacing / 3))
    cores = np.array([a + _core(points[a : b + 1], tolerance) for a, b in spans])
    # Long waits may hold most of the rows, and leaps most of the length.
    by_rows = (np.diff(rows[spans]) + 1).sum() / len(survey)
    by_length = np.abs(np.diff(points[spans])).sum() / np.abs(np.diff(points[corners])).sum()
    are_most = by_rows >= 0.6 or (by_length >= 0.75 and np.diff(spans).sum() > 0.3 * len(points))
    return Legs(rows[spans], rows[cores], jitter, int(np.median(np.diff(rows))), bool(are_most))


def _waypoints(survey: Located) -> tuple[Ints, Points]:
    """Rows far enough apart to show a heading, if any are, and the mean position around each."""
    stride = 1 + len(survey) // _MOST_WAYPOINTS
    while len(survey) > (_FEWEST_STEPS if stride == 1 else 24 * stride):
        rows = np.arange(0, len(survey), stride)
        # In a survey so long that it must be strided, a second look at each row costs too much.
        size = min(stride, _MOST_AVERAGED) if len(rows) < _MOST_WAYPOINTS / 4 else 1
        offsets = np.arange(size) * stride // size - (stride - 1) // 2 * (size > 1)
        around = (rows[:, None] + offsets).clip(0, len(survey) - 1)
        points = sparse_positions(survey, around.ravel()).reshape(around.shape).mean(axis=1)
        moved = run_starts(points)
        if len(steps := np.diff(points[moved])) >= _FEWEST_STEPS:
            turns = np.abs(np.angle(steps[1:] / steps[:-1], deg=True))
            weights = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
            # A leap from one cluster of points to another must not pass for a path.
            weights = weights.clip(max=_most(weights))
            if weighted_median(turns, weights) < _STEADY_TURN:
                return rows[moved], points[moved]
        stride *= 2
    return np.zeros(0, int), np.zeros(0, complex)


def _most(sizes: Floats) -> float:
    """What nine in ten stay under."""
    return float(np.partition(sizes, rank := len(sizes) * 9 // 10)[rank])


def _ends_of_runs(points: Points) -> Bools:
    """The first and last points, and those on either side of a leap, where nothing was recorded."""
    steps = np.abs(np.diff(points))
    if not len(steps):
        return np.ones(len(points), bool)
    beside = np.minimum(np.roll(steps, 1), np.roll(steps, -1))
    leaps = steps > _LEAP * np.maximum(beside, _most(steps))
    return np.append(True, leaps) | np.append(leaps, True)


def _simplified(points: Points, is_end: Bools, corners: Ints, tolerance: float) -> Ints:
    """The corners that turn sharply, and stand further out than the tolerance."""
    for turn in count():
        here = points[corners[1:-1]]
        back, on = here - points[corners[:-2]], points[corners[2:]] - here
        spare = _off_chord(back, back + on) < tolerance
        spare |= np.abs(np.angle(on * back.conj(), deg=True)) < _CORNER
        spare &= ~is_end[corners[1:-1]]
        if not spare.any():
            break
        spare[turn % 2 :: 2] = False  # Each is judged by its neighbours, so those must stay.
        corners = corners[np.r_[True, ~spare, True]]
    return corners


def _off_chord(point: Points, chord: Points) -> Floats:
    """The distance of each point from a chord that starts at zero."""
    along = (point * chord.conj()).real / (np.abs(chord) ** 2).clip(1e-30)
    return np.abs(point - along.clip(0, 1) * chord)


def _off_sides(points: Points, corners: Ints) -> Floats:
    """The distance from its side of each point from the first corner up to the last."""
    start, chord = (
        np.repeat(p, np.diff(corners)) for p in (points[corners[:-1]], np.diff(points[corners]))
    )
    return _off_chord(points[corners[0] : corners[-1]] - start, chord)


def _sharpened(points: Points, is_end: Bools, corners: Ints) -> Ints:
    """Each corner moved to the point that stands furthest out between its two neighbours."""
    corners = corners.copy()
    for first in (0, 1, 0):
        if len(fixed := corners[first::2]) > 1:
            off = _off_sides(points, fixed)
            furthest = np.repeat(np.maximum.reduceat(off, fixed[:-1] - fixed[0]), np.diff(fixed))
            found = fixed[0] + np.flatnonzero(off == furthest)
            moved = found[found.searchsorted(fixed[:-1])]
            own = corners[first + 1 : -1 : 2]
            own[:] = np.where(is_end[own], own, moved.clip(fixed[:-1] + 1, fixed[1:] - 1))
    return corners


def _are_long(points: Points, corners: Ints, tolerance: float) -> Bools:
    length = np.abs(np.diff(points[corners]))
    return (np.diff(corners) >= _FEWEST_STEPS) & (length > _SHORTEST * tolerance)


def _best_corners(points: Points, is_end: Bools) -> tuple[Ints, float, float]:
    """The corners between whole lines, their tolerance, and how far the path strays from those."""
    corners: Ints = np.arange(len(points))
    tolerance = float(np.median(np.abs(np.diff(points)))) / 20 if len(points) else 0
    trials: list[tuple[Ints, float]] = []
    while not is_end[corners].all():
        corners, tolerance = _simplified(points, is_end, corners, tolerance), 1.5 * tolerance
        trials.append((corners, tolerance / 1.5))
    usual, total = np.zeros((2, len(trials)))
    for k, (corners, tolerance) in enumerate(trials):
        if len(sides := np.diff(points[corners])[_are_long(points, corners, tolerance)]):
            usual[k], total[k] = weighted_median(abs(sides), abs(sides)), _length_of_line(sides)
    if not total.any():
        return corners[:0], 0, 0
    usual[total < 0.8 * total.max()] = 0
    finest = int(np.argmax(usual > 0.8 * usual.max()))
    corners, tolerance = trials[finest]
    is_long, corners = _are_long(points, corners, tolerance), _sharpened(points, is_end, corners)
    on_sides = np.repeat(is_long, np.diff(corners))
    jitter = float(np.quantile(_off_sides(points, corners)[on_sides], 0.8))
    # Most lines are whole there, but the worst of the fixes still break a few.
    tolerance = max(min(_CLEAR * jitter, usual.max() / 4), trials[0][1])
    corners = [own for own, finer in trials[: finest + 1] if finer <= tolerance][-1]
    for step in tolerance * np.array([0.4, 0.6, 0.8, 1, 1]):
        corners = _simplified(points, is_end, _sharpened(points, is_end, corners), step)
    return _sharpened(points, is_end, corners), tolerance, jitter


def _length_of_line(sides: Points) -> float:
    """Sides that a receiver's wander could have made count only as far as they run one way."""
    length = np.abs(sides)
    aligned = abs((length * unit(sides) ** 4)[length < 2 * WANDER].sum())
    return float(aligned + length[length >= 2 * WANDER].sum())


def _lines_among(sides: Points, is_end: Bools, tolerance: float) -> tuple[Bools, float]:
    """Which sides, given by their ends, are parts of lines; and the gap between those, or zero."""
    step = sides[:, 1] - sides[:, 0]
    length = np.abs(step)
    usual = weighted_median(length, length)
    around = sliding_window_view(np.pad(length, _TURN_SIDES), 2 * _TURN_SIDES + 1).max(axis=1)
    is_line = length >= around.clip(min(usual / 4, 6 * WANDER), usual) / 3
    gaps = _hairpin_gaps(sides.mean(axis=1), step)
    paired = is_line & np.isfinite(gaps)
    spacing = weighted_median(gaps[paired], length[paired]) if paired.any() else 0
    # A short side is a line beside one that runs back, as at the tip of a triangular block.
    is_line |= (2 * gaps < length) & (length > max(1.5 * spacing, 2 * tolerance))
    # So is one that was recorded by itself, or that the end of the record has cut short.
    is_next = (np.abs(gaps - spacing) < spacing / 2) & (length > spacing / 2)
    return is_line | is_end.all(axis=1) | (is_end.any(axis=1) & is_next), spacing


def _joined(points: Points, sides: Ints, spacing: float, tolerance: float) -> Ints:
    """Each side with those that carry it on, and with any short detour between them."""
    legs: list[Ints] = []
    for side in sides:
        for back in range(1, min(len(legs), 4) + 1):
            if _carries_on(points[legs[-back]], points[side], spacing, tolerance, back == 1):
                walked = np.abs(np.diff(points[np.array(legs[-back:])])).sum()
                if back == 1 or walked < 1.5 * abs(points[side[1]] - points[legs[-back][0]]):
                    legs[-back:] = [np.array([legs[-back][0], side[1]])]
                    break
        else:
            legs.append(side)
    return np.array(legs)


def _extended(points: Points, is_end: Bools, spans: Ints, width: float) -> Ints:
    """The legs, each taken on past its corners for as long as the path keeps to its line."""
    for k, (first, last) in enumerate(spans):
        earliest = spans[k - 1, 1] if k else 0
        latest = spans[k + 1, 0] if k + 1 < len(spans) else len(points) - 1
        axis = unit(points[last] - points[first])
        spans[k, 0] -= ~is_end[first] * _further(points[earliest : first + 1][::-1] / -axis, width)
        spans[k, 1] += ~is_end[last] * _further(points[last : latest + 1] / axis, width)
    return spans


def _further(path: Points, width: float) -> int:
    """For how many steps a path goes on along the real axis, keeping so near it."""
    aside = np.abs(path.imag - path.imag[0])
    is_on = (aside <= width) & (np.maximum.accumulate(aside) <= 3 * width)
    return int(np.argmax(np.where(is_on, path.real, -np.inf)))


def _hairpin_gaps(middle: Points, step: Points) -> Floats:
    """How far across each side lies from the next, or the last, that runs back beside it."""
    gaps, axis = np.full(len(step), np.inf), unit(step)
    for apart in range(min(_TURN_SIDES + 1, len(step) - 1), 0, -1):
        first, second = slice(-apart), slice(apart, None)
        offset = (middle[second] - middle[first]) / (1e-30 + unit(step[first] - step[second]))
        opposed = (axis[first] * axis[second].conj()).real < -np.cos(np.radians(_CORNER))
        beside = np.abs(offset.real) < np.maximum(np.abs(step[first]), np.abs(step[second])) / 2
        for each in first, second:
            gaps[each] = np.where(opposed & beside, np.abs(offset.imag), gaps[each])
    return gaps


def _carries_on(leg: Points, side: Points, spacing: float, tolerance: float, is_next: bool) -> bool:
    """Whether a side, given by its ends, goes on along the line of an earlier leg."""
    before, after = leg[1] - leg[0], side[1] - side[0]
    is_small = min(abs(before), abs(after)) < 4 * spacing
    if (unit(before) * unit(after).conj()).real < (0.35 if is_small else 0.7):
        return False
    gap, length = (side[0] - leg[1]) / unit(before + after), abs(before + after)
    aside = max(min(0.75 * spacing or np.inf, 0.05 * length), 2 * tolerance)
    aside += 0.2 * gap.real * is_next
    return bool(gap.real > -0.3 * min(abs(before), abs(after)) and abs(gap.imag) < aside)


def _join_two_lines(legs: Points) -> Bools:
    """Which legs, given as vectors, are only the short way across from one line to the next."""
    before, leg, after = legs[:-2], legs[1:-1], legs[2:]
    reverses = (unit(before) * unit(after).conj()).real < -0.7
    crosses = np.abs((unit(before) * unit(leg).conj()).real) < 0.8
    joins = np.zeros(len(legs), bool)
    joins[1:-1] = (
        reverses & crosses & (np.abs(leg) < 0.6 * np.maximum(np.abs(before), np.abs(after)))
    )
    return joins


def _core(leg: Points, tolerance: float) -> Ints:
    """A leg's first and last point clear of its corners, and of a leap from or to another line."""
    own = (leg - leg[0]) / unit(leg[-1] - leg[0])
    margin = min(2 * tolerance, own[-1].real / 4)
    first = np.argmax(own.real > margin) - 1
    last = len(leg) - np.argmax(own.real[::-1] < own[-1].real - margin)
    steps = np.diff(own[first : last + 1])
    aside = np.abs(steps.imag - np.median(steps.imag))
    leaps = (aside > 6 * np.median(aside)) & (aside > 0.2 * np.median(steps.real))
    leaps &= len(steps) >= _FEWEST_STEPS
    return np.array([first + leaps[0], last - leaps[-1]])


def _handover(survey: Located, before: Ints, after: Ints) -> int:
    """The row from which the samples between two legs lie nearer to the second."""
    path = positions(survey, slice(before[1], after[0] + 1))
    roots = sparse_positions(survey, np.array([before.sum() // 2, after.sum() // 2]))
    tips = path[[0, -1], None]
    outwards = unit(tips - roots[:, None])
    offset = (path[1:-1] - tips) * outwards.conj()
    distance = np.abs(offset.imag) + 0.01 * np.abs(offset)
    regret = np.cumsum(np.append(0, distance[0] - distance[1]))
    # However the legs bend, the turn is about where the path reaches furthest out.
    out = (path * outwards.sum().conj()).real
    slack = abs(((path[-1] - path[0]) * outwards[0, 0].conj()).imag)
    regret[np.maximum(out[1:], out[:-1]) < out.max() - slack] = np.inf
    return int(before[1] + 1 + np.argmin(regret))
