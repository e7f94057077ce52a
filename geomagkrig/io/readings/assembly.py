"""Join the readings of one or more files, or sheets, into a survey in metres."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from geomagkrig._arrays import Floats, about
from geomagkrig.columns import join, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.readings import coordinates
from geomagkrig.io.readings.clock_steps import on_one_calendar
from geomagkrig.io.readings.labels import Labels, joined
from geomagkrig.io.readings.placing import placed
from geomagkrig.io.readings.readings import Readings, warn_of_losses
from geomagkrig.io.text.names import is_longitude_or_latitude
from geomagkrig.io.text.table import COVARIATE
from geomagkrig.processing.diurnal import common_datum
from geomagkrig.survey.crs import (
    check_datum_shift,
    could_be_degrees,
    drawback,
    to_metres,
    transform,
    typical,
)
from geomagkrig.survey.lines.movement import stationary_finding
from geomagkrig.survey.lines.rows import count_lines
from geomagkrig.survey.plane import Points
from geomagkrig.survey.seconds import as_datetimes
from geomagkrig.survey.survey import NANOTESLAS, Source, Survey, revised, without_false_heights

_DISTANT_METRES = 50e3
_REMOVED = {"diurnal": "diurnal variation", "igrf": "main field"}


def assemble(
    files: Sequence[Readings], to_crs: Any, pegs: Points | None, *, split_logs: bool, dates: int
) -> Survey:
    if len({file.units for file in files}) > 1:
        units = ", ".join(f"{file.name} in {file.units}" for file in files)
        raise InputError(f"The files hold the field in different units: {units}. Convert them.")
    crs = _common_crs(files)
    timed = _common_clock(files, dates)
    for file in files:
        _drop_strays(file)
        warn_of_losses(file)
    _warn_of_base_records(files)
    _common_datum(files)
    _common_corrections(files)
    _number_recordings(files)
    easting, northing, metric = _in_metres(files, crs, to_crs, pegs)
    if crs is None and not all(file.is_local for file in files):
        _warn_of_no_crs(easting, northing)
    _warn_of_distant_sites(easting, northing)

    parts: list[tuple[str, Survey]] = []
    dropped = sum((file.dropped for file in files), Counter[str]())
    ends = np.cumsum([len(file) for file in files])
    for file, end in zip(files, ends, strict=True):
        rows = slice(end - len(file), end)
        for name, part in _logs(file, easting[rows], northing[rows]):
            if split_logs:
                part = _split(part)
                dropped += part.source.dropped
            parts.append((name, part))

    survey = parts[0][1] if len(parts) == 1 else _concatenate(parts, bool(files[0].sheet))
    source = Source(
        files=tuple(file.name for i, file in enumerate(files) if not _continues(files, i)),
        format=", ".join(dict.fromkeys(file.format for file in files)),
        columns=files[0].columns,
        dropped=dict(dropped),
        notes=tuple(dict.fromkeys(note for file in files for note in file.notes)),
        crs=crs,
        utc=bool(timed) and all(file.utc for file in timed),
        dated=dates > 0 or all(file.dated for file in timed),
        height_kind=_common_height_kind(files),
    )
    history = tuple(dict.fromkeys(step for file in files for step in file.history))
    survey = revised(survey, crs=metric, units=files[0].units, source=source, history=history)
    survey = without_false_heights(survey)
    if finding := stationary_finding(survey):
        return revised(survey, source=replace(survey.source, notes=(finding, *survey.source.notes)))
    return survey


def _common_crs(files: Sequence[Readings]) -> CRS | None:
    """Bring all positions to the CRS of the first file, and return it."""
    first = files[0]
    for file in files[1:]:
        if (file.crs is None) != (first.crs is None):
            known, unknown = (file, first) if file.crs else (first, file)
            raise InputError(
                f"{known.name} has a CRS and {unknown.name} has none, so they cannot be joined. "
                f"Give {option('--crs')} if both are in the same one, or convert one of them."
            )
        if file.columns["value"].casefold() != first.columns["value"].casefold():
            warn(
                f"The field is {first.columns['value']} in {first.name} but "
                f"{file.columns['value']} in {file.name}. Check that they are processed alike."
            )
        if file.crs != first.crs:
            arrays = file.arrays
            if file.crs and first.crs:
                check_datum_shift(arrays["x"], arrays["y"], file.crs, first.crs)
            arrays["x"], arrays["y"] = transform(arrays["x"], arrays["y"], file.crs, first.crs)
            file.crs = first.crs
    return first.crs


def _common_clock(files: Sequence[Readings], dates: int) -> list[Readings]:
    """Put the times of all files on one calendar, for which so many dates were given.

    Returns the files that have times.
    """
    timed = [file for file in files if "time" in file.arrays]
    undated = [file for file in timed if not file.dated]
    if not dates and len(undated) < len(timed):
        for file in undated:
            del file.arrays["time"]
            file.notes.append(
                f"The times in {file.name} have no date; {option('--date')} gives them one."
            )
        return [file for file in timed if file.dated]
    if dates == 1 and len({file.name for file in undated}) > 1:
        undated[0].notes.append(
            f"The files were taken to be of one day. {option('--date')} can give each its own."
        )
    clocks, names = [file.arrays["time"] for file in undated], [file.name for file in undated]
    for file, clock in zip(undated, on_one_calendar(clocks, names, dates), strict=True):
        file.arrays["time"] = clock
    return timed


def _drop_strays(file: Readings) -> None:
    x, y = file.arrays["x"], file.arrays["y"]
    stray = coordinates.strays(x, y, file.crs)
    if len(rows := np.flatnonzero(stray)):
        warn(
            f"{file.name}: left out {len(rows):,} positions that lie very far from the rest, "
            f"such as {x[rows[0]]:.10g}, {y[rows[0]]:.10g}. If they are real, give them as a "
            "file of their own."
        )
        file.drop([("far from the survey", stray)])


def _common_datum(files: Sequence[Readings]) -> None:
    """Take out the steps between files whose diurnal variation was removed about other datums."""
    # These filters take the level out of the readings, and the datum with it.
    steps = {"diurnal", "high_pass", "zero_median"}
    own = [file for file in files if file.arrays.keys() & steps == {"diurnal"}]
    shifts, step = common_datum([file.name for file in own], [file.history for file in own])
    for place, nanoteslas in shifts.items():
        arrays, shift = own[place].arrays, nanoteslas / NANOTESLAS.get(own[place].units, 1)
        arrays["value"], arrays["diurnal"] = arrays["value"] + shift, arrays["diurnal"] - shift
    files[-1].history += (step,) * bool(step)


def _common_corrections(files: Sequence[Readings]) -> None:
    """Give a file that lacks a correction of the others a zero for it, as nothing was taken off."""
    known = {"x", "y", "value", "height", "clearance", "time", "base", "recording", "sensor"}
    for name in sorted({name for file in files for name in file.arrays} - known):
        for file in files:
            if name not in file.arrays and not name.startswith(COVARIATE):
                file.arrays[name] = file.arrays["value"] * (name == "raw")
                if name in _REMOVED and np.median(about(1000, file.arrays["value"])) > 15_000:
                    warn(
                        f"The {_REMOVED[name]} was removed from another of the files but not "
                        f"from {file.name}, so there is a step between them. Correct all alike."
                    )


def _number_recordings(files: Sequence[Readings]) -> None:
    """Count from 1 each file or sheet, and each recording within one, if there are several."""
    count = 0
    for file in files:
        written = file.arrays.get("recording")
        if written is not None and np.isfinite(written).all():
            own: np.ndarray = written - written.min()
        elif logs := file.logs():
            own = logs.codes
        elif len(files) > 1:
            own = np.broadcast_to(0, len(file))
        else:
            file.arrays.pop("recording", None)
            continue
        file.arrays["recording"] = map_rows(partial(np.add, count + 1.0), own)
        count += int(own.max()) + 1


def _common_height_kind(files: Sequence[Readings]) -> str:
    kinds = {file.height_kind: file.name for file in files if "height" in file.arrays}
    if {"altitude", "clearance"} <= kinds.keys():
        warn(
            f"The height is an altitude in {kinds['altitude']} but a clearance in "
            f"{kinds['clearance']}, so the two cannot be compared. Choose columns of one kind with "
            f"{option('--height')}."
        )
    return next(iter(kinds)) if len(kinds) == 1 else ""


def _continues(files: Sequence[Readings], place: int) -> bool:
    """Whether these readings are a further sheet of the workbook before them."""
    return place > 0 and bool(files[place].sheet) and files[place].name == files[place - 1].name


def _warn_of_base_records(files: Sequence[Readings]) -> None:
    """A wildcard easily takes in the base station's file along with the rover's."""
    if len(files) > 1:
        still = [file.name for file in files if file.stands_still()]
        if 0 < len(still) <= len(files) / 2:
            warn(
                f"{', '.join(still)} seems to be a stationary or base record, not part of the "
                f"survey. If so, leave it out or give it with {option('--base')}."
            )


def _in_metres(
    files: Sequence[Readings], crs: CRS | None, to_crs: Any, pegs: Points | None
) -> tuple[Floats, Floats, CRS | None]:
    x, y = _column(files, "x"), _column(files, "y")
    if pegs is not None:
        if is_longitude_or_latitude(column := files[0].columns["x"]):
            raise InputError(
                f"{option('--place')} is for a local grid, and {column} is in degrees."
            )
        return to_metres(*placed(x, y, pegs, files[0].notes), to_crs, to_crs)
    easting, northing, metric = to_metres(x, y, crs, to_crs)
    if crs and metric and to_crs is None and metric != crs and (reason := drawback(x, y, crs)):
        files[0].notes.append(f"{reason} The positions were converted to {metric.name}.")
    return easting, northing, metric


def _column(files: Sequence[Readings], role: str) -> Floats:
    """Takes the arrays from the files, so that they are freed once they are projected."""
    return join(file.arrays.pop(role) for file in files)


def _warn_of_no_crs(x: Floats, y: Floats) -> None:
    doubt = ", EPSG:4326 if they are degrees" if could_be_degrees(x, y) else ""
    warn(
        "The positions were taken for metres with no CRS, so a raster will have none. Give "
        f"{option('--crs')}: a code such as EPSG:32754{doubt}, or 'local' for plain metres."
    )


def _warn_of_distant_sites(x: Floats, y: Floats) -> None:
    for axis in map(np.sort, typical(x, y)):
        gap = np.diff(axis).max(initial=0)
        if gap > _DISTANT_METRES and gap > 0.9 * np.ptp(axis) and len(axis) > 20:
            warn(
                f"The readings come from sites about {gap / 1000:,.0f} km apart. Give each site "
                f"as a survey of its own, or choose one with {option('--region')}."
            )
            return


def _logs(file: Readings, x: Floats, y: Floats) -> Iterator[tuple[str, Survey]]:
    """The file as one survey if it labels its lines, and otherwise as one for each recording."""
    name, arrays, lines = Path(file.name).name, file.arrays, file.lines()
    name = file.sheet or name
    columns = {role.removeprefix(COVARIATE): arrays[role] for role in arrays if role != "value"}
    if "time" in columns:
        columns["time"] = map_rows(as_datetimes, columns["time"])
    whole = _labelled(revised(Survey(x, y, arrays["value"]), **columns), lines)
    logs = file.logs()
    if logs is None or (lines and lines.names[1:]):
        yield name, whole
        return
    for code, log in enumerate(logs.names):
        yield f"{name}:{log}", whole.select(logs.codes == code)


def _split(log: Survey) -> Survey:
    """Find the lines of a log, or of as much of it as has no labels, and leave out its turns."""
    from geomagkrig.survey.lines.tracks import split_track

    names = [] if log.line_names is None else list(log.line_names)
    if len(names) < 2:
        unlabelled = revised(log, line=None)
        split = split_track(unlabelled, log.time)
        return log if split is unlabelled else split
    if names[first := log.line_index[0]]:
        return log
    # The operator began to number the lines only part of the way through.
    before = _split(revised(log.select(log.line_index == first), line=None))
    found = _lines(before, "")
    labels = Labels(found.codes, [f"unnumbered {name}" for name in found.names])
    parts = [("", _labelled(before, labels)), ("", log.select(log.line_index != first))]
    return revised(_concatenate(parts, are_sheets=False), source=before.source)


def _concatenate(parts: Sequence[tuple[str, Survey]], are_sheets: bool) -> Survey:
    surveys = [survey for _, survey in parts]
    columns = {}
    for name in dict.fromkeys(name for survey in surveys for name in survey.columns):
        unknown = np.datetime64("NaT", "ns") if name == "time" else np.nan
        columns[name] = join(s.columns.get(name, np.broadcast_to(unknown, len(s))) for s in surveys)
    lines = None
    if are_sheets or any(survey.line_names is not None for survey in surveys):
        lines = joined((name, _lines(survey, name if are_sheets else "")) for name, survey in parts)
    whole = Survey(*map(columns.pop, ("easting", "northing", "value")))
    return _labelled(revised(whole, **columns), lines)


def _lines(survey: Survey, title: str) -> Labels:
    """A part's own labels, or else the lines that its positions show, or else one line.

    That one goes by `title`, if there is any.
    """
    if survey.line_index is not None and survey.line_names is not None:
        return Labels(survey.line_index, list(map(str, survey.line_names)))
    found = survey.geometry.line
    codes = np.zeros(len(survey), np.int32) if found is None else found
    count = count_lines(codes)
    return Labels(codes, [title] if title and count == 1 else [str(n + 1) for n in range(count)])


def _labelled(survey: Survey, lines: Labels | None) -> Survey:
    if lines is None:
        return survey
    return revised(survey, line_index=lines.codes, line_names=np.array(lines.names, dtype=object))
