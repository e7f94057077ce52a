"""Read survey files into a `Survey`.

A worker only ever saves time. Whatever it cannot do is done here, where any error is then raised.
"""

from __future__ import annotations

import datetime
import hashlib
import operator
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._files import PathLike
from geomagkrig.columns import ColumnBuilder
from geomagkrig.errors import InputError, held_warnings, is_in_shell, option, warn
from geomagkrig.interpolate.execution.cluster import on_cluster
from geomagkrig.io.formats.crs_names import bearing_on
from geomagkrig.io.formats.opening import listed_sources, open_table, source_name
from geomagkrig.io.readings.assembly import assemble
from geomagkrig.io.readings.clock import dates_of_files
from geomagkrig.io.readings.labels import Labels
from geomagkrig.io.readings.placing import parse_pegs
from geomagkrig.io.readings.readings import Readings, take_readings
from geomagkrig.io.readings.sensors import each_sensor, gradient_of, parse_sensors
from geomagkrig.io.readings.sheets import take_sheets
from geomagkrig.survey.crs import is_metric, parse_crs
from geomagkrig.survey.survey import Survey

if TYPE_CHECKING:
    import pandas as pd

#: A worker's readings arrive whole. A larger file is read here instead, a chunk at a time.
MOST_BYTES = 1 << 28

_OWN_NAMES = r"value|raw|base|time|line(_index|_names)?|recording|sensor|crs|units|source|history"

#: Takes a source, and the name by which the user knows it.
Reader = Callable[[Any, str], list[Readings]]


def read_on_workers(
    reads: Sequence[Reader], sources: Sequence[Any], names: Sequence[str], address: str
) -> Iterator[list[Readings]]:
    """The readings of each source, with their warnings, in the order in which they were given."""
    paths = list(map(_file_to_offer, sources))
    tasks = (
        partial(_read_if_same, read, path, name, _contents(path), is_in_shell())
        for read, path, name in zip(reads, paths, names, strict=True)
        if path
    )
    with closing(on_cluster(tasks, address)) as answers:
        for read, source, name, path in zip(reads, sources, names, paths, strict=True):
            readings, warnings = (path and next(answers)) or (read(source, name), [])
            for message in warnings:
                warn(message)
            yield readings


def _file_to_offer(source: object) -> Path | None:
    if isinstance(source, str | os.PathLike) and str(source) != "-":
        with suppress(OSError):
            # Not resolved, since the sidecars that count are those beside a link.
            path = Path(source).absolute()
            return path if path.is_file() and path.stat().st_size <= MOST_BYTES else None
    return None


def _contents(path: Path) -> dict[str, bytes] | None:
    """A digest of the file and of each sidecar. Names, sizes and dates can agree by chance."""
    digests = {}
    try:
        for file in {path, *bearing_on(path)}:
            with file.open("rb") as stream:
                digests[str(file)] = hashlib.file_digest(stream, "sha256").digest()
    except OSError:
        return None
    return digests


def _read_if_same(
    read: Reader, path: Path, name: str, contents: dict[str, bytes] | None, for_shell: bool
) -> tuple[list[Readings], list[str]] | None:
    """Runs on a worker."""
    with suppress(Exception), held_warnings(for_shell=for_shell) as warnings:
        if contents and _file_to_offer(path) and _contents(path) == contents:
            sheets = read(path, name)
            size = sum(column.nbytes for sheet in sheets for column in sheet.arrays.values())
            return (sheets, warnings) if size <= MOST_BYTES else None
    return None


def pooled(files: Iterable[Readings]) -> list[Readings]:
    """The same readings, each column now a part of one that all the files share."""
    spools: dict[str, ColumnBuilder] = defaultdict(ColumnBuilder)
    places = []
    for file in files:
        columns = file.arrays | {role: labels.codes for role, labels in file.labels.items()}
        names = {role: labels.names for role, labels in file.labels.items()}
        spans = {role: slice(len(spools[role]), len(spools[role]) + len(file)) for role in columns}
        for role in spans:
            spools[role].extend(columns.pop(role))
        file.arrays, file.labels = {}, {}
        places.append((file, spans, names))

    shared = {role: spool.finish() for role, spool in spools.items()}
    for file, spans, names in places:
        own = {role: shared[role][span] for role, span in spans.items()}
        file.labels = {role: Labels(own.pop(role), names[role]) for role in names}
        file.arrays = own
    return [file for file, _, _ in places]


def read_survey(
    sources: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame],
    *,
    x: str | None = None,
    y: str | None = None,
    value: str | None = None,
    line: str | None = None,
    height: str | None = None,
    time: str | None = None,
    date: str | datetime.date | Sequence[str | datetime.date] | None = None,
    base_column: str | None = None,
    crs: Any = None,
    to_crs: Any = None,
    nodata: float | Sequence[float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep_turns: bool = False,
    scheduler: str | None = None,
    sensors: str | Mapping[str, Sequence[float]] | Sequence[Any] | None = None,
    gradient: bool = False,
    place: str | Mapping[Any, Any] | Sequence[Any] | None = None,
    covariates: str | Sequence[str] = (),
) -> Survey:
    """Read a survey from files or DataFrames, and bring its positions to metres.

    Formats, dialects and columns are recognised from the content. `Survey.source` records what
    was chosen, and counts every reading that was left out.

    Parameters
    ----------
    sources
        A path, "-" for standard input, a DataFrame or GeoDataFrame, or several of these that
        make one survey.
    x, y, value, line, height
        The column for each role, by name or by number from 1. `x` is easting or longitude.
    time
        The column of times. ISO 8601, hh:mm:ss, hhmmss, seconds, decimal hours, and Unix and GPS
        time are recognised.
    date
        The date of the first reading, as YYYY-MM-DD, for files that have none; a date for each
        of the sources; or the column of dates. With a date but no clock, each reading is put at
        the start of its day.
    base_column
        A column of base-station readings, to be kept as the survey's column `base`.
    crs
        The CRS of the positions in the files: anything that pyproj accepts, or "local" for plain
        metres. By default it is what the file states, or WGS 84 for degrees.
    to_crs
        The projected CRS of the result. By default degrees go to their UTM zone.
    nodata
        Numbers that mean "no reading", beyond the usual dummies.
    decimal
        "." or ",": the decimal mark, for files whose numbers all look like 1,234.
    encoding
        The text encoding, if it is none of UTF-8, UTF-16 and Windows-1252.
    sheet
        The sheet of a workbook, or the layer of a GeoPackage. By default, all visible sheets that
        hold the same columns are joined.
    keep_turns
        Keep a log without line labels whole. By default it is split into lines, and loses its
        take-off, turns and halts.
    scheduler
        The address of a Dask cluster. Of several files, its workers read those that they can see
        at the same path and with the same content. The result does not depend on it.
    sensors
        Instead of `value`, each sensor's column, and its metres to the right of the direction of
        travel and above the logged position: "mag1:-0.5:0,mag2:0.5:0", or
        {"mag1": (-0.5, 0), "mag2": (0.5, 0)}. Each gives readings of its own, which the column
        `sensor` numbers from 1.
    gradient
        With two `sensors`, read their difference over their distance instead: lower minus upper,
        or right minus left, turned to one sense for all lines.
    place
        Two or more pegs that put a local grid into `to_crs` by a turn and a shift. Each is
        "X,Y=E,N" or ((x, y), (easting, northing)).
    covariates
        Further columns to keep in `Survey.columns` under these names, such as a trend needs.

    Examples
    --------
    >>> import pandas as pd, geomagkrig as gk
    >>> table = pd.DataFrame(
    ...     {
    ...         "lon": [140.70, 140.71, 140.72],
    ...         "lat": [-21.90, -21.91, -21.90],
    ...         "tmi": [51_210.5, None, 51_187.0],
    ...         "time": ["23:59:58", "23:59:59", "00:00:00"],
    ...     }
    ... )
    >>> survey = gk.read_survey(table, date="2024-05-01")
    >>> survey.crs.name, survey.source.dropped
    ('WGS 84 / UTM zone 54S', {'no value': 1})
    >>> print(survey.time[-1].astype("datetime64[s]"))
    2024-05-02T00:00:00
    """
    listed = listed_sources(sources)
    _require_distinct(listed)
    crs, to_crs = (None if c is None else parse_crs(c) or "local" for c in (crs, to_crs))
    carried = parse_sensors(sensors, gradient=gradient)
    if carried and value:
        raise InputError(f"Give either {option('--value')} or {option('--sensors')}, not both.")
    if (pegs := None if place is None else parse_pegs(place)) is not None:
        if not (to_crs == "local" or (to_crs and is_metric(to_crs))) or crs not in (None, "local"):
            raise InputError(
                f"{option('--place')} puts a local grid into the CRS of the pegs, a projected one "
                f"in metres. Give that with {option('--to-crs')}, and leave out {option('--crs')}."
            )
        crs = "local"
    given = {"x": x, "y": y, "value": value, "line": line, "height": height}
    given |= {"time": time, "base": base_column}
    dummies = np.ravel([] if nodata is None else nodata).astype(float).tolist()

    opening = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    taking = {"given": given, "crs": crs, "nodata": dummies, "covariates": _further(covariates)}
    read = partial(_read, opening, taking | {"sensors": carried, "gradient": gradient})
    dates, dates_given = dates_of_files(date, len(listed))
    reads, names = [partial(read, date=own) for own in dates], list(map(source_name, listed))
    if len(listed) == 1:
        files = reads[0](listed[0], names[0])
    elif scheduler is None:
        files = pooled(chain.from_iterable(map(operator.call, reads, listed, names)))
    else:
        files = pooled(chain.from_iterable(read_on_workers(reads, listed, names, scheduler)))
    split_logs = not keep_turns and line is None
    survey = assemble(files, to_crs, pegs, split_logs=split_logs, dates=dates_given)
    if not carried:
        return survey
    return gradient_of(survey, carried) if gradient else each_sensor(survey, carried)


def _read(
    opening: dict[str, Any],
    taking: dict[str, Any],
    source: PathLike | pd.DataFrame,
    name: str,
    date: object,
) -> list[Readings]:
    with open_table(source, **opening) as table:
        return take_sheets(table, partial(take_readings, name=name, date=date, **taking))


def _further(covariates: str | Sequence[str]) -> list[str]:
    """The covariates that a survey does not hold anyway."""
    names = [covariates] if isinstance(covariates, str) else list(map(str, covariates))
    names = [name for name in names if name not in ("easting", "northing", "height", "clearance")]
    for name in names:
        if re.fullmatch(_OWN_NAMES, name):
            raise InputError(f"A survey has its own use for the name {name}. Rename that column.")
    return names


def _require_distinct(sources: Sequence[object]) -> None:
    if not sources:
        raise InputError("No survey file was given.")
    paths = [Path(s).resolve() for s in sources if isinstance(s, str | os.PathLike)]
    for path, count in Counter(paths).items():
        if count > 1:
            raise InputError(f"{path.name} is given more than once. Name each file once.")
