"""Several sensors on one carrier: where each was, and their gradient."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, run_starts
from geomagkrig.columns import batches, join, join_tables, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.readings.sensor_checks import Faults, Field, failures, scatter_of
from geomagkrig.survey.plane import Points, azimuth_of, direction, unit
from geomagkrig.survey.survey import Survey, noted, renumbered, revised

#: Why one sensor's reading may be lost while another's in the same row is kept.
FAULTS = ("flagged invalid", "poor signal", "no value", "failed reading")
#: Two sensors are stacked, or level, if the other offset is under this share of their distance.
_ASKEW = 0.1


class Sensor(NamedTuple):
    column: str
    #: Metres from the logged position: to the right of the direction of travel, and up.
    right: float
    up: float


def parse_sensors(given: Any, *, gradient: bool) -> list[Sensor]:
    """From "COLUMN:RIGHT:UP,…", a list of those or of triples, or columns mapped to pairs."""
    items = [] if given is None else given
    try:
        if isinstance(given, str):
            items = re.findall(r"(.*?:[^:,]*:[^:,]*|.+)(?:,|$)", given)
        elif isinstance(given, Mapping):
            items = [(column, *offsets) for column, offsets in given.items()]
        triples = [item.rsplit(":", 2) if isinstance(item, str) else item for item in items]
        sensors = [
            Sensor(str(name).strip(), float(right), float(up)) for name, right, up in triples
        ]
    except (TypeError, ValueError):
        sensors = []
    offsets = [offset for sensor in sensors for offset in sensor[1:]]
    if given is not None and not (sensors and all(abs(offset) < 1000 for offset in offsets)):
        raise InputError(
            f"{option('--sensors')} takes each sensor's column, and its metres to the right of the "
            f"logged position and above it, as in mag1:-0.5:0,mag2:0.5:0; got {given!r}."
        )
    if len({sensor[1:] for sensor in sensors}) < len(sensors):
        raise InputError(f"Two of {option('--sensors')} are at one place. Give each its offset.")
    if gradient:
        if len(sensors) != 2:
            raise InputError(
                f"{option('--gradient')} is the difference of two sensors. Name exactly two with "
                f"{option('--sensors')}."
            )
        if min(map(abs, _baseline(sensors))) > _ASKEW * math.hypot(*_baseline(sensors)):
            raise InputError(
                f"For {option('--gradient')} the sensors must be one above the other or side by "
                "side. These are apart both ways, so their difference would vary with heading."
            )
    return sensors


def _baseline(pair: Sequence[Sensor]) -> tuple[float, float]:
    """Metres to the right and up from the first sensor to the second."""
    return pair[1].right - pair[0].right, pair[1].up - pair[0].up


def _are_stacked(pair: Sequence[Sensor]) -> bool:
    right, up = _baseline(pair)
    return abs(up) > abs(right)


def take_values(
    arrays: dict[str, Floats],
    loaded: Mapping[str, Field],
    sensors: Sequence[Sensor],
    gradient: bool,
) -> Faults:
    """Add the value of each row, and what `each_sensor` needs. Gives the rows that have none."""
    first, *others = loaded.values()
    if not sensors:
        arrays["value"] = first.values
        return first.faults
    for name, failure in failures(loaded).items():
        warn(
            f"The sensor {name} {failure}. If it has failed, leave it out of {option('--sensors')}."
        )
    if len(sensors) == 2 and _are_stacked(sensors):
        _warn_if_upside_down(loaded, sensors)
    if gradient:
        # Lower minus upper, or right minus left.
        right, up = _baseline(sensors)
        metres = math.copysign(math.hypot(right, up), -up if _are_stacked(sensors) else right)
        arrays["value"] = (others[0].values - first.values) / metres
        return first.faults + others[0].faults
    arrays["value"] = first.values * np.nan
    for number, each in enumerate(loaded.values(), 1):
        fault = map_rows(np.zeros_like, each.values)
        for reason, rows in reversed(each.faults):
            fault[rows] = 1 + FAULTS.index(reason)
        arrays |= {f"value {number}": each.values, f"fault {number}": fault}
        arrays["value"] = np.where(
            np.isnan(arrays["value"]) & (fault == 0), each.values, arrays["value"]
        )
    return [(reason, rows & np.isnan(arrays["value"])) for reason, rows in first.faults]


def _warn_if_upside_down(loaded: Mapping[str, Field], pair: Sequence[Sensor]) -> None:
    """Anomalies fade with height, and the wrong order would turn the gradient's sign."""
    lower, upper = list(loaded)[:: 1 if pair[0].up < pair[1].up else -1]
    (below, _), (above, is_noise) = (scatter_of(loaded[name].sound()) for name in (lower, upper))
    if above > 1.5 * below > 0 and not is_noise:
        warn(
            f"{upper} is given as the upper sensor, but has sharper anomalies than {lower}. Check "
            f"the offsets in {option('--sensors')}, which count upwards."
        )


def each_sensor(track: Survey, sensors: Sequence[Sensor]) -> Survey:
    """One sensor's readings after another's, each at its own place and on lines of its own.

    The track has a column `value N` for each sensor, and `fault N`, which counts `FAULTS` from 1.
    """
    numbers = range(1, len(sensors) + 1)
    own = {
        f"{kind} {n}": track.columns[f"{kind} {n}"] for n in numbers for kind in ("value", "fault")
    }
    track = revised(track, **dict.fromkeys(own))
    right = _rightwards(track, sensors)
    line, labels = track.line_index, [] if track.line_names is None else list(track.line_names)
    if len(labels) < 2 and track.geometry.lines > len(labels):
        line, labels = track.geometry.line, list(range(1, track.geometry.lines + 1))
    if track.height is None and len({sensor.up for sensor in sensors}) > 1:
        track = revised(track, height=np.broadcast_to(0.0, len(track)))

    dropped = {reason: count * len(sensors) for reason, count in track.source.dropped.items()}
    source, parts = replace(track.source, dropped=dropped), []
    for number, sensor in zip(numbers, sensors, strict=True):
        fault = own[f"fault {number}"]
        source = source.dropping({why: np.sum(fault == i) for i, why in enumerate(FAULTS, 1)})
        part = {**_moved(track, right, *sensor[1:]).columns, "value": own[f"value {number}"]}
        part["sensor"] = np.broadcast_to(float(number), len(track))
        if line is not None:
            part["line_index"] = line + (number - 1) * len(labels)
        parts.append({name: column[fault == 0] for name, column in part.items()})
    columns = {name: join(part[name] for part in parts) for name in parts[0]}
    if line is not None:
        columns["line_index"], used = renumbered(columns["line_index"])
        names = [f"{label}/{number}" for number in numbers for label in labels]
        columns["line_names"] = np.array(names, dtype=object)[used]
    return revised(track, source=source, **columns)


def gradient_of(track: Survey, pair: Sequence[Sensor]) -> Survey:
    """Put a track's values, each a difference, midway between the sensors and in one sense."""
    right = _rightwards(track, pair)
    survey = _moved(track, right, *np.mean([sensor[1:] for sensor in pair], axis=0))
    apart = f"{pair[0].column} and {pair[1].column}, {math.hypot(*_baseline(pair)):g} m apart"
    if _are_stacked(pair):
        return noted(survey, f"The field is the vertical gradient, lower minus upper, of {apart}.")
    if (azimuth := track.geometry.azimuth) is None:
        raise InputError(
            f"{option('--gradient')} across the lines needs lines, and these readings form none."
        )
    # Towards the east, or the north for lines that run nearer east and west.
    across = direction((azimuth + 90 + 45) % 180 - 45)
    facing = right[0] * across.real + right[1] * across.imag
    along = np.abs(facing) > math.sqrt(0.5)
    lost = len(track) - np.count_nonzero(along)
    if lost > len(track) / 4:
        warn(
            f"{lost:,} of {len(track):,} readings were left out, as they cross the main lines "
            "and so give another component of the gradient. Read each block by itself."
        )
    source = survey.source.dropping({"across the lines": lost})
    turned = revised(survey, value=survey.value * np.sign(facing), source=source).select(along)
    towards = round(float(azimuth_of(across))) % 360
    return noted(turned, f"The field is the gradient towards {towards}°, of {apart}.")


def _moved(track: Survey, rightwards: Sequence[Floats], right: float, up: float) -> Survey:
    heights = track.columns.keys() & {"height", "clearance"}
    return revised(
        track,
        easting=track.easting + right * rightwards[0],
        northing=track.northing + right * rightwards[1],
        **{name: track.columns[name] + up for name in heights},
    )


def _rightwards(track: Survey, sensors: Sequence[Sensor]) -> Sequence[Floats]:
    """East and north parts of a metre to the right of the way that each reading was going.

    That way is from a row some way behind on the same line to one as far ahead, since the step
    from one fix to the next may be mostly jitter.
    """
    if not (widest := max(abs(sensor.right) for sensor in sensors)):
        return [np.broadcast_to(0.0, len(track))] * 2
    geometry = track.geometry
    metres = np.fmax(5 * widest, geometry.spacing)
    reach = int(np.clip(np.nan_to_num(metres / (geometry.sample_spacing or 1)), 2, 200))
    line = geometry.line if geometry.line is not None else track.line_index
    line = track.columns.get("recording") if line is None else line
    starts = np.zeros(1, int) if line is None else run_starts(line)
    ends = np.append(starts[1:], len(track)) - 1

    def of(batch: slice) -> tuple[Floats, Floats]:
        rows = np.arange(*batch.indices(len(track)))
        run = starts.searchsorted(rows, "right") - 1

        def chord(half: int) -> Points:
            behind, ahead = np.maximum(rows - half, starts[run]), np.minimum(rows + half, ends[run])
            east, north = (axis[ahead] - axis[behind] for axis in (track.easting, track.northing))
            # A file may be sorted by place, or newest first.
            is_back = False if track.time is None else track.time[ahead] < track.time[behind]
            return np.where(is_back, -1, 1) * (east + 1j * north)

        forwards = chord(reach)
        # Where the carrier stood still, it is taken to face along its line.
        if (still := np.abs(forwards) < widest).any():
            forwards = np.where(still, chord(len(track)), forwards)
        right = -1j * unit(np.where(forwards == 0, 1j, forwards))
        return right.real, right.imag

    return join_tables(map(of, batches(len(track))))
