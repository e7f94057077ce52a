"""Turn the continuous log of a drone or a walker into lines."""

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Bools, Ints
from geomagkrig.survey.lines.geometry import Geometry, measure_lines
from geomagkrig.survey.lines.legs import find_legs
from geomagkrig.survey.plane import Points, direction, mean_axis, positions, unit
from geomagkrig.survey.survey import Survey, revised, with_lines

#: Directions that differ by less than the angle of this sine, 12°, are parallel.
_PARALLEL = 0.2
#: A log is left whole unless its lines hold this share of the readings taken on the move.
_LEAST_ON_LINES = 0.55
#: The path is smoothed over this many times the distance by which it strays from its legs.
_SMOOTHING = 4


def split_track(survey: Survey, time: ArrayLike | None = None) -> Survey:
    """Label the lines of a continuous log, and leave out take-off, turns and standing still.

    What is left out is counted in `source.dropped`. A survey that is not such a log, with three
    or more parallel lines joined by recorded turns, comes back as it is. `time`, in any unit,
    puts the rows in order when the file has not.
    """
    _, has_good_labels = measure_lines(survey, survey.line_index)
    if has_good_labels:
        return survey
    split = _split(survey)
    if split is None and time is not None:
        split = _split(survey.select(np.argsort(np.asarray(time), kind="stable")))
    return survey if split is None else split


def _split(log: Survey) -> Survey | None:
    legs, cores, jitter, stride, _ = find_legs(log)
    if len(legs) < 3:
        return None
    # Lines that are merely listed one after another have a leap between them, not a turn.
    between = np.column_stack([cores[:-1, 1], cores[1:, 0]])
    if _longest_step(log, between) > 3 * _longest_step(log, cores[:20]):
        return None
    geometry, _ = measure_lines(_on_legs(log, cores), _leg_numbers(cores))
    if geometry is None or np.isnan(geometry.spacing):
        return None
    points = positions(log)
    pace = np.median(np.abs(np.diff(points[cores])) / np.diff(cores))
    window = max(int(min(_SMOOTHING * jitter, geometry.spacing) / pace), 2 * stride - 1)
    points = _without_jitter(points, window)
    # Nor is a lattice a log, whose step from line to line is like any other.
    if _longest_step(Survey(points.real, points.imag, log.value), between) > 0.7 * geometry.spacing:
        return None

    lines = _survey_lines(points, legs, geometry, jitter)
    if len(lines) < 3:
        return None
    line = np.zeros(len(log), np.int32)
    for number, (first, last) in enumerate(lines, start=1):
        line[first : last + 1] = number
    moving = ~_standing_still(points, pace, max(window, int(0.4 * geometry.spacing / pace)))
    keep = moving & (line > 0)
    if keep.sum() < _LEAST_ON_LINES * moving.sum():
        return None

    turns = np.count_nonzero((moving & ~keep)[lines[0, 0] : lines[-1, 1]])
    dropped = {
        "take-off and landing": moving.sum() - keep.sum() - turns,
        "turns and transit": turns,
        "standing still": len(log) - moving.sum(),
    }
    return revised(with_lines(log, line).select(keep), source=log.source.dropping(dropped))


def _without_jitter(points: Points, rows: int) -> Points:
    """The running mean over about so many rows. It finds the lines, and moves no reading."""
    if not (half := rows // 2):
        return points
    padded = np.pad(points, (half + 1, half), "reflect", reflect_type="odd").cumsum()
    return (padded[2 * half + 1 :] - padded[: len(points)]) / (2 * half + 1)


def _longest_step(log: Survey, spans: Ints) -> float:
    """Within a typical one of these spans of rows."""
    steps = (np.abs(np.diff(positions(log, slice(first, last + 1)))) for first, last in spans)
    return float(np.median([each.max(initial=0) for each in steps]))


def _on_legs(log: Survey, legs: Ints) -> Survey:
    return log.select(np.concatenate([np.arange(first, last + 1) for first, last in legs]))


def _leg_numbers(legs: Ints) -> Ints:
    return np.repeat(np.arange(len(legs), dtype=np.int32), legs[:, 1] - legs[:, 0] + 1)


def _survey_lines(points: Points, legs: Ints, geometry: Geometry, jitter: float) -> Ints:
    """First and last row of the traverses and ties, as against legs that lead to or join them."""
    points = points / direction(geometry.azimuth)
    spans, legs = legs, legs.copy()
    for k, (first, last) in enumerate(spans):
        leg, others = points[first : last + 1], points[spans[max(k - 1, 0) : k + 2]]
        kept = np.append(
            _straight_part(leg, geometry.spacing), _abreast(leg, others, geometry.spacing)
        )
        legs[k] = first + kept.min(), first + kept.max()
    legs = legs[np.abs(np.diff(points[legs])[:, 0]) > 1.5 * geometry.spacing]
    ends = points[legs]
    axis = unit(ends[:, 1] - ends[:, 0])
    # A block is three or more parallel legs flown back and forth, in whatever direction.
    doubt = 3 * jitter / np.abs(ends[:, 1] - ends[:, 0])
    follows = np.abs(axis[1:] + axis[:-1]) < _PARALLEL / 2 + doubt[1:] + doubt[:-1]
    if not (follows[1:] & follows[:-1]).any():
        return legs[:0]
    in_block = np.convolve(follows[1:] & follows[:-1], np.ones(3)) > 0
    skew = (np.abs(axis.imag) - doubt).clip(0)
    traverses = in_block & (skew < _PARALLEL)
    if not traverses.any() or in_block.mean() < 0.4:
        return legs[:0]
    # A drone holds its course far better than a walker, so less is forgiven it.
    tolerance = np.clip(8 * np.median(skew[traverses]), _PARALLEL / 3, _PARALLEL)
    ties = (np.abs(axis.real) < tolerance) & _crosses(ends, ends[traverses])
    is_line = in_block | (skew < tolerance) | ties
    # However crooked, a leg that runs back between two lines is one.
    runs_back = (axis[1:] * axis[:-1].conj()).real < -0.8
    is_line[1:-1] |= is_line[:-2] & is_line[2:] & runs_back[1:] & runs_back[:-1]
    return legs[is_line]


def _crosses(legs: Points, traverses: Points) -> Bools:
    """Whether each leg, given by its ends, crosses two traverses or passes the ends of most."""
    south, north = np.sort(legs.imag).T[..., None]
    offset = traverses.imag.mean(axis=1)
    abreast = np.abs(offset - (south + north) / 2) < 0.51 * (north - south)
    from_middle = legs.real.mean(axis=1)[:, None] - traverses.real.mean(axis=1)
    reach = np.abs(from_middle) / np.ptp(traverses.real, axis=1)
    crossed, passed = abreast & (reach < 0.47), abreast & (reach < 0.53)
    return (crossed.sum(axis=1) >= 2) | (passed.mean(axis=1) > 0.8)


def _straight_part(leg: Points, spacing: float) -> Ints:
    """First and last sample of a leg that keep to its line, before the turn pulls them aside."""
    if abs(leg[-1] - leg[0]) < spacing:
        return np.array([0, len(leg) - 1])
    travelled = np.maximum.accumulate(((leg - leg[0]) / (leg[-1] - leg[0])).real)
    marks = leg[np.searchsorted(travelled, np.linspace(0, travelled[-1], 17))]
    steps = np.diff(marks)
    # An approach at a shallow angle is part of the same leg. The line is the direction that most
    # steps share, with a double vote for the survey's own axes.
    alike = np.abs((unit(steps)[:, None] * unit(steps).conj()).imag) < _PARALLEL
    square = np.abs((unit(steps) ** 2).imag) < _PARALLEL
    held = alike[np.argmax(alike.sum(axis=1) * (1 + square) * (steps != 0))]
    axis = mean_axis(steps[held])
    aside = (leg / axis).imag - np.median((marks[1:][held] / axis).imag)
    wander = np.median(np.abs(aside[np.abs(aside) <= np.abs(aside).min() + spacing]))
    on_line = np.abs(aside) <= max(0.1 * spacing, 6 * wander)

    rows_per_spacing = spacing * len(leg) / abs(leg[-1] - leg[0])
    rows = max(1, int(0.1 * rows_per_spacing))
    swerve = np.abs(unit((leg[rows:] - leg[:-rows]) / axis).imag)
    on_line = on_line[rows:] & on_line[:-rows]
    if not on_line.any():
        return np.array([0, len(leg) - 1])
    steady = np.flatnonzero(on_line & (swerve <= max(_PARALLEL, 4 * np.median(swerve[on_line]))))
    # A turn begins a little before the heading shows it.
    first, last = steady[0], steady[-1] + rows
    margin = min(round(0.2 * rows_per_spacing), (last - first) // 20)
    return np.array([first + margin, last - margin])


def _abreast(leg: Points, others: Points, spacing: float) -> Ints:
    """The samples of a leg that lie beside one that runs back. They are no turn, even if bent."""
    axis = unit(leg[-1] - leg[0])
    ends, along = others / axis, (leg / axis).real
    back = ends[np.abs(unit(ends[:, 1] - ends[:, 0]) + 1) < _PARALLEL].real
    low, high = np.maximum(back[:, 1:], along[0]), np.minimum(back[:, :1], along[-1])
    return np.flatnonzero(((along > low + spacing) & (along < high - spacing)).any(axis=0))


def _standing_still(points: Points, pace: float, reach: int) -> Bools:
    """Readings around which the sensor got less than a quarter as far as it does on a line."""
    # Long enough to span a fix held for many readings, or a halt at each station.
    repeats = len(points) / (1 + np.count_nonzero(np.diff(points)))
    reach = int(max(3, 2 * repeats, reach))
    padded = np.pad(points, reach, mode="edge")
    before, after = np.abs(points - padded[: -2 * reach]), np.abs(padded[2 * reach :] - points)
    return np.minimum(before, after) < pace * reach / 4
