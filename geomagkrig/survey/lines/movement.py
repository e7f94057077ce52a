"""Tell the record of a sensor that stood still from a survey, however small."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats, about
from geomagkrig.errors import InputError, option
from geomagkrig.survey.lines.legs import WANDER, find_legs
from geomagkrig.survey.plane import spread_rows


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
    if len(x) < 10 or (reach := _reach(x, y)) > WANDER:
        return False
    return reach == 0 or not (_has_lines(x, y, reach) or _follows_position(x, y, value))


def _reach(x: Floats, y: Floats) -> float:
    x, y = about(2000, x), about(2000, y)
    distances = np.sort(np.hypot(x - np.sort(x)[len(x) // 2], y - np.sort(y)[len(y) // 2]))
    return float(distances[len(x) * 9 // 10])


def _has_lines(x: Floats, y: Floats, reach: float) -> bool:
    """Whether the path is mostly straight legs, of much the same length, across the patch."""
    first, last = find_legs(_Path(x, y)).spans.T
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
