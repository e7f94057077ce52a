"""The straight legs of a recorded path, and whether the sensor moved at all."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, about, run_starts
from geomagkrig.columns import from_runs
from geomagkrig.errors import InputError, option
from geomagkrig.survey.plane import (
    Located,
    Points,
    positions,
    sparse_positions,
    spread_rows,
    unit,
    weighted_median,
)

_MOST_WAYPOINTS = 250_000
#: Steps are long enough to show a heading once most turn by less than this many degrees.
_STEADY_TURN = 12
#: A waypoint is the mean of at most this many rows.
_MOST_AVERAGED = 16
#: The most readings from one fix to the next, in a log that has been decimated.
_LONGEST_FIX = 32


def lines_from_order(survey: Located) -> Ints | None:
    """Each sample's line, or None unless most of the path is straight legs."""
    legs = find_legs(survey)
    if not len(legs) or (legs[:, 1] - legs[:, 0] + 1).sum() < 0.6 * len(survey):
        return None
    starts = [0, *(_handover(survey, before, after) for before, after in pairwise(legs))]
    return from_runs(np.arange(len(legs), dtype=np.int32), starts, len(survey))


def find_legs(survey: Located) -> Ints:
    """First and last row of each stretch that keeps to one of the four ways of a survey grid.

    The short way across from one line to the next is not counted as a leg.
    """
    stride = steady_stride(survey)
    if stride is None:
        return np.zeros((0, 2), int)
    rows, points = _waypoints(survey, stride)
    # Where the pace falls to a crawl the heading is noise again.
    moving = np.append(True, np.abs(np.diff(points)) > 0.05 * _turn_and_step(points)[1])
    rows, points = rows[moving], points[moving]
    steps = np.diff(points)
    # Raised to the fourth power, lines and ties in either sense all point the same way.
    weights = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
    frame = np.exp(0.25j * np.angle((weights * unit(steps[1:]) ** 4).sum()))
    way = np.rint(np.angle(steps / frame) / (np.pi / 2)).astype(int) % 4
    starts = run_starts(way)
    ends = np.append(starts[1:], len(way))
    # A hovering sensor also takes a few steps one way now and then, but gets nowhere.
    pace = weighted_median(weights, weights)
    long = (ends - starts >= 3) & (np.abs(points[ends] - points[starts]) > 1.5 * pace)

    legs: list[list[int]] = []
    for start, end in zip(starts[long], ends[long], strict=True):
        forward = frame * 1j ** way[start]
        start, end = _without_jumps(steps[start:end] / forward) + start
        if legs and way[legs[-1][0]] == way[start] and _resumes(points, legs[-1], start, forward):
            legs[-1][1] = end
        else:
            legs.append([start, end])
    spans = np.array(legs, int).reshape(-1, 2)
    return rows[spans[~_joins_two_lines(np.diff(points[spans])[:, 0])]]


def steady_stride(survey: Located) -> int | None:
    """How many rows apart the heading is no longer lost in the noise of the fixes, if ever."""
    stride = 1 + len(survey) // _MOST_WAYPOINTS
    while len(survey) >= 4 * stride:
        turn, _ = _turn_and_step(_waypoints(survey, stride)[1])
        if turn < _STEADY_TURN:
            return _beyond_the_fixes(survey, stride) if turn < 1 else stride
        stride *= 2
    return None


def _beyond_the_fixes(survey: Located, stride: int) -> int:
    """Positions filled in between fixes run dead straight, and hide the noise of those fixes.

    It then shows at a longer stride, and fades at one longer still. The turns between lines show
    too, but where they fade the path only creeps across the lines.
    """
    worst, longest, longer = 0.0, 0.0, 2 * stride
    steps = np.abs(np.diff(_waypoints(survey, stride)[1]))
    # Where rows leap from line to line, a long stride takes in the leaps, which are no noise.
    leaps = int(np.count_nonzero(steps > 10 * np.median(steps)))
    while len(survey) >= max(12, 8 * leaps) * longer:
        turn, step = _turn_and_step(_waypoints(survey, longer)[1])
        is_noisy = worst > _STEADY_TURN / 2
        if is_noisy and turn < min(0.8 * worst, _STEADY_TURN):
            return longer if step > longest else stride
        if longer > _LONGEST_FIX * (8 if is_noisy else 1):
            break
        worst, longest, longer = max(worst, turn), max(longest, step), 2 * longer
    return stride


def _waypoints(survey: Located, stride: int) -> tuple[Ints, Points]:
    """Every so many rows, unless the sensor has not moved, and the mean position around each."""
    rows = np.arange(0, len(survey), stride)
    # In a survey so long that it must be strided, a second look at each row costs too much.
    count = min(stride, _MOST_AVERAGED) if len(rows) < _MOST_WAYPOINTS / 4 else 1
    offsets = np.arange(count) * stride // count - (stride - 1) // 2 * (count > 1)
    around = (rows[:, None] + offsets).clip(0, len(survey) - 1)
    points = sparse_positions(survey, around.ravel()).reshape(around.shape).mean(axis=1)
    moved = run_starts(points)
    return rows[moved], points[moved]


def _turn_and_step(points: Points) -> tuple[float, float]:
    """The usual change of heading in degrees, and the usual length of a step."""
    steps = np.diff(points)
    if len(steps) < 3:
        return np.inf, 0
    weights = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
    turns = np.abs(np.angle(steps[1:] / steps[:-1], deg=True))
    return weighted_median(turns, weights), weighted_median(weights, weights)


def _without_jumps(steps: Points) -> Ints:
    """The span of a leg's steps, less a first or last one that leads from or to another line."""
    aside = np.abs(steps.imag)
    jump = (aside > 6 * np.median(aside)) & (aside > 0.2 * np.median(steps.real))
    return np.array([jump[0], len(steps) - jump[-1]])


def _resumes(points: Points, leg: list[int], start: int, forward: complex) -> bool:
    """Whether the path carries on along `leg` from `start`, after a stumble or a pause."""
    length = abs(points[leg[1]] - points[leg[0]])
    gap = (points[start] - points[leg[1]]) / forward
    return bool(gap.real > -0.1 * length and abs(gap.imag) < 0.05 * length + 0.2 * gap.real)


def _joins_two_lines(legs: Points) -> Bools:
    """Which legs, given as vectors, are only the short way across from one line to the next."""
    before, leg, after = legs[:-2], legs[1:-1], legs[2:]
    reverses = (unit(before) * unit(after).conj()).real < -0.7
    crosses = np.abs((unit(before) * unit(leg).conj()).real) < 0.7
    joins = np.zeros(len(legs), bool)
    joins[1:-1] = reverses & crosses & (np.abs(leg) < np.abs(before) / 3)
    return joins


def _handover(survey: Located, before: Ints, after: Ints) -> int:
    """The row from which the samples between two legs lie nearer to the second."""
    between = positions(survey, slice(before[1] + 1, after[0]))

    def distance_from(end: int, inner: int) -> Floats:
        tip, root = sparse_positions(survey, np.array([end, (3 * end + inner) // 4]))
        offset = (between - tip) * unit(tip - root).conj()
        return np.abs(offset.imag) + 0.01 * np.abs(between - tip)

    regret = distance_from(before[1], before[0]) - distance_from(after[0], after[1])
    return int(before[1] + 1 + np.argmin(np.cumsum(np.append(0, regret))))


#: Nine in ten fixes of a receiver that stands still lie within this many metres of their middle.
_WANDER = 5.0


@dataclass
class _Path:
    easting: Any
    northing: Any
    line_index: Any = None

    def __len__(self) -> int:
        return len(self.easting)


def require_movement(survey: Any) -> None:
    """Raise an InputError if a `Survey` is the record of a sensor that stood still."""
    if finding := stationary_finding(survey):
        raise InputError(
            f"{finding} Give the roving magnetometer's file, and this one with {option('--base')}."
        )


def stationary_finding(survey: Any) -> str:
    """A sentence that says so if a `Survey` stood still, or else an empty string."""
    if len(survey) < 10 or (survey.line_names is not None and len(survey.line_names) > 2):
        return ""
    # A few metres on a local grid with no clock may well be a laboratory's or a trial's.
    is_field_log = survey.crs is not None or survey.time is not None or survey.northing[0] > 1e4
    if not (is_field_log and is_stationary(survey.easting, survey.northing, survey.value)):
        return ""
    return (
        f"The {len(survey):,} readings lie at one position, to within about "
        f"{_reach(survey.easting, survey.northing):.1f} m: this is a stationary or base record, "
        "not a survey."
    )


def is_stationary(x: Floats, y: Floats, value: Floats) -> bool:
    """Whether positions in metres only wander, with no lines and no field that follows them."""
    if len(x) < 10 or (reach := _reach(x, y)) > _WANDER:
        return False
    return reach == 0 or not (_has_lines(x, y, reach) or _follows_position(x, y, value))


def _reach(x: Floats, y: Floats) -> float:
    x, y = about(2000, x), about(2000, y)
    distances = np.sort(np.hypot(x - np.sort(x)[len(x) // 2], y - np.sort(y)[len(y) // 2]))
    return float(distances[len(x) * 9 // 10])


def _has_lines(x: Floats, y: Floats, reach: float) -> bool:
    """Whether the path is mostly straight legs, of much the same length, across the patch."""
    first, last = find_legs(_Path(x, y)).T
    if not len(first):
        return False
    lengths = np.hypot(x[last] - x[first], y[last] - y[first])
    long = lengths > max(reach / 2, 0.7 * lengths.max())
    return bool((last - first + 1)[long].sum() > 0.6 * len(x))


def _follows_position(x: Floats, y: Floats, value: Floats) -> bool:
    """Whether readings that are close in place, though far apart in the record, agree."""
    rows = spread_rows(len(x), 600)
    points, value = x[rows] + 1j * y[rows], value[rows]
    distances = np.abs(points[:, None] - points)
    distances[np.abs(rows[:, None] - rows) < len(x) / 4] = np.inf
    return bool(np.mean((value - value[distances.argmin(axis=1)]) ** 2) < 0.4 * np.var(value))
