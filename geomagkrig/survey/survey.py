"""The readings of a survey, in metres, and the record of where they came from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, SupportsInt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geomagkrig._arrays import Bools, Floats, Ints, as_floats, run_starts
from geomagkrig._html import fact_table
from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError
from geomagkrig.survey.heights import false_heights
from geomagkrig.survey.lines.blocks import TIE_ANGLE, Block, within
from geomagkrig.survey.lines.geometry import Geometry, measure_geometry, rank_tracks
from geomagkrig.survey.lines.movement import require_movement
from geomagkrig.survey.lines.rows import LineRows, count_lines
from geomagkrig.survey.plane import direction, weighted_median

if TYPE_CHECKING:
    import pandas as pd
    from pyproj import CRS


#: The columns beside the positions and values that parts and means of a survey keep.
THINNED = ("height", "covariate")
#: The nT in each unit of a field.
NANOTESLAS = {"nT": 1.0, "pT": 1e-3, "µT": 1e3, "mT": 1e6, "T": 1e9, "mG": 1e2, "G": 1e5}


@dataclass(frozen=True)
class Source:
    """What was read, and what was left out on the way."""

    files: tuple[str, ...] = ()
    format: str = ""
    #: Role (x, y, value, line, height) to the name of the column that filled it.
    columns: dict[str, str] = field(default_factory=dict)
    #: Reason to the number of readings dropped for it.
    dropped: dict[str, int] = field(default_factory=dict)
    #: Choices made on the user's behalf, one sentence each.
    notes: tuple[str, ...] = ()
    #: The CRS of the coordinates as they stood in the file.
    crs: CRS | None = None
    #: Whether `Survey.time` is known to be UTC. If not, it is the instrument's own clock.
    utc: bool = False
    #: False if the clock gave no date, and so `Survey.time` starts on 1 January 1970.
    dated: bool = True
    #: What `Survey.height` measures: "clearance" above the ground, "altitude", or "" if unknown.
    height_kind: str = ""

    def dropping(self, counts: Mapping[str, SupportsInt]) -> Source:
        """This record with more readings left out, by reason."""
        more = {why: self.dropped.get(why, 0) + int(n) for why, n in counts.items() if n}
        return replace(self, dropped={**self.dropped, **more})


class _Column:
    """A column of the table, as an attribute. Assigning to it changes that survey alone."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, survey: Survey | None, owner: type) -> Any:
        return self if survey is None else survey._columns.get(self.name)

    def __set__(self, survey: Survey, given: Any) -> None:
        survey._set(self.name, given)
        if self.name == "height":
            vars(survey).update(vars(without_false_heights(survey)))


class Survey:
    """Magnetometer readings at positions in metres: one table of named columns.

    Parameters
    ----------
    easting, northing
        Positions in metres. `read_survey` projects degrees and converts feet.
    value
        The field at each position.
    line
        A label for each sample's line. Without labels, lines are found from the positions.
    height
        Sensor height in metres; NaN where it is unknown. Dummies such as -9999, and zeros or
        spikes that leap from the heights beside them, become NaN, with a note in `source`.
    time
        When each reading was made: datetimes or ISO 8601 text. Those with a zone become UTC.
    crs
        Anything that pyproj accepts, or None for plain metres.
    units
        The units of `value`.
    source
        The record of what was read and dropped, which `read_survey` fills in.

    Attributes
    ----------
    history
        A sentence for each correction that has been made, in order.
    levels
        If `clean` levelled the lines, the table of their corrections, as from `level`; or None.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.Survey([0, 0, 50, 50], [0, 80, 80, 0], [12, 15, 14, 9], line=[1, 1, 2, 2])
    >>> survey.select(survey.value > 13).to_dataframe()
       line  easting  northing  value
    0     1      0.0      80.0   15.0
    1     2     50.0      80.0   14.0
    """

    levels: pd.DataFrame | None = None

    easting = _Column()
    northing = _Column()
    value = _Column()
    height = _Column()
    #: datetime64[ns], with NaT where it is unknown. `source` says if it is UTC, and if dated.
    time = _Column()
    #: Each sample's place in `line_names`: labels are stored once, not once a sample.
    line_index = _Column()

    def __init__(
        self,
        easting: ArrayLike,
        northing: ArrayLike,
        value: ArrayLike,
        *,
        line: ArrayLike | None = None,
        height: ArrayLike | None = None,
        time: ArrayLike | None = None,
        crs: Any = None,
        units: str = "nT",
        source: Source | None = None,
    ) -> None:
        self._columns: dict[str, np.ndarray] = {}
        self.line_names: NDArray[Any] | None = None
        self.crs: CRS | None = _metric_crs(crs)
        self.units = units
        self.source = source or Source()
        self.history: tuple[str, ...] = ()
        self.easting, self.northing, self.value = easting, northing, value
        self.line, self.height, self.time = line, height, time
        self._require_one_length()
        if self.crs is not None:
            from geomagkrig.survey.crs import check_not_degrees

            check_not_degrees(self.easting, self.northing, self.crs)

    def _set(self, name: str, given: Any) -> None:
        # A new dict each time, since copies of a survey share the old one.
        self._columns = dict(self._columns)
        if name in ("easting", "northing", "value"):
            self._columns[name] = _finite_column(name, given)
        elif given is None:
            self._columns.pop(name, None)
        elif name == "time":
            self._columns[name], has_zone = _times(given)
            self.source = replace(self.source, utc=True) if has_zone else self.source
        else:
            self._columns[name] = given if name == "line_index" else _column(name, given)
        if name in ("easting", "northing", "line_index"):
            vars(self).pop("geometry", None)

    def _require_one_length(self) -> None:
        for name, column in self._columns.items():
            if len(column) != len(self.easting):
                raise InputError(
                    f"easting has {len(self.easting)} entries but "
                    f"{name.removesuffix('_index')} has {len(column)}."
                )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def line(self) -> NDArray[Any] | None:
        """The label of each sample's line, as given."""
        return None if self.line_names is None else self.line_names[self.line_index]

    @line.setter
    def line(self, labels: Any) -> None:
        self.line_index, self.line_names = (None, None) if labels is None else _factorize(labels)

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        """Every column but `line`, by name: with the raw values and each correction, if any."""
        return MappingProxyType({k: v for k, v in self._columns.items() if k != "line_index"})

    @property
    def region(self) -> tuple[float, float, float, float]:
        """West, east, south and north limits of the samples."""
        x, y = self.easting, self.northing
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @cached_property
    def geometry(self) -> Geometry:
        """Line spacing, direction and tie lines, measured from the positions."""
        sensor = self._columns.get("sensor", ())
        return measure_geometry(self, int(np.nan_to_num(np.ptp(sensor))) + 1 if len(sensor) else 1)

    def select(self, keep: Bools | Ints | slice) -> Survey:
        """A survey of the samples that a mask, indices or a slice picks."""
        rows = keep if isinstance(keep, slice) else _rows(keep)
        picked = copy(self)
        vars(picked).pop("geometry", None)
        picked._columns = {name: column[rows] for name, column in self._columns.items()}
        if self.line_names is not None:
            picked.line_index, used = renumbered(picked.line_index)
            picked.line_names = self.line_names[used]
        return picked

    def with_values(self, value: ArrayLike) -> Survey:
        """The same samples with other values. The positions are shared, not copied."""
        if np.size(value) != len(self):
            raise InputError(f"The survey has {len(self)} samples but value has {np.size(value)}.")
        return revised(self, value=value)

    def to_dataframe(self) -> pd.DataFrame:
        """A copy of the table, with a row for each sample. `attrs` holds its CRS and units."""
        import pandas as pd

        lines = {} if self.line_names is None else {"line": self.line}
        table = pd.DataFrame(lines | {name: np.asarray(c) for name, c in self.columns.items()})
        if self.time is not None and self.source.utc:
            table["time"] = table["time"].dt.tz_localize("UTC")
        table.attrs = {"crs": self.crs.to_wkt() if self.crs else "local", "units": self.units}
        if self.source.height_kind:
            table.attrs["height_kind"] = self.source.height_kind
        return table

    def _repr_html_(self) -> str:
        blocks = (
            f"{len(b.lines):,} lines {b.spacing:.4g} m apart at {round(b.azimuth) % 180}°"
            for b in self.geometry.blocks
        )
        dropped = (f"{count:,}: {reason}" for reason, count in self.source.dropped.items())
        facts: dict[str, Iterable[str]] = {
            "Files": self.source.files,
            "Blocks": blocks,
            "Dropped": dropped,
        }
        facts |= {"Columns": [", ".join(self.columns)], "History": self.history}
        return fact_table(repr(self)[1:-1], {k: "\n".join(lines) for k, lines in facts.items()})

    def __repr__(self) -> str:
        lines = "" if self.line_names is None else f" on {len(self.line_names):,} lines"
        if not len(self):
            return "<Survey: no samples>"
        (west, east, south, north), least, most = self.region, self.value.min(), self.value.max()
        return (
            f"<Survey: {len(self):,} samples{lines}, {east - west:,.0f} × {north - south:,.0f} m, "
            f"{least:.6g} to {most:.6g} {self.units}, "
            f"{self.crs.name if self.crs else 'no CRS'}>"
        )


def require_survey(given: object) -> None:
    if not isinstance(given, Survey):
        raise InputError(
            f"This takes a Survey, not {type(given).__name__}. Make one with read_survey."
        )


def require_area(survey: Survey, on_one_line: str = "") -> None:
    """Raise an InputError that says why, if the samples span no area to grid."""
    require_survey(survey)
    require_movement(survey)
    if not np.isnan(survey.geometry.spacing):
        return
    if len(survey) == 0:
        problem = "The survey has no rows with a position and a value"
    elif len(survey) == 1:
        problem = "The survey has only one row"
    elif np.ptp(survey.easting) == np.ptp(survey.northing) == 0:
        problem = f"All {len(survey):,} samples lie at one position"
    else:
        problem = f"All {len(survey):,} samples lie on one straight line"
    raise InputError(
        f"{problem}. A grid needs samples spread over an area: two lines or more, or scattered "
        "points. Check that the right columns were read as the positions."
        + on_one_line
        * ("straight" in problem)
    )


def with_area(survey: Survey) -> Survey:
    """The survey as it is or, if it lies on one straight line, seen as scattered points."""
    require_survey(survey)
    require_movement(survey)
    if not np.isnan(survey.geometry.spacing):
        return survey
    length = float(np.hypot(np.ptp(survey.easting), np.ptp(survey.northing))) if len(survey) else 0
    if not length:
        require_area(survey)
    spread, step = copy(survey), 3 * length / (len(survey) - 1)
    vars(spread)["geometry"] = Geometry(step, None, step)
    return spread


def revised(survey: Survey, step: str | None = None, /, **changes: Any) -> Survey:
    """A new survey with these columns or attributes changed, and `step` added to its history.

    An unknown name adds a column, and None removes one. The rest is shared, not copied.
    """
    changed = copy(survey)
    for name, given in changes.items():
        if name in ("crs", "units", "source", "history", "levels", "line", "line_names"):
            setattr(changed, name, given)
        else:
            changed._set(name, given)
    changed._require_one_length()
    changed.history += (step,) if step else ()
    return changed


def subtracted(survey: Survey, name: str, correction: Floats, step: str, **changes: Any) -> Survey:
    """The survey less a correction, which is kept as a column beside the `raw` readings.

    A correction that is made twice adds up in its column, so the columns always account for the
    difference between `raw` and `value`.
    """
    columns = survey.columns
    total = columns[name] + correction if name in columns else correction
    changes |= {"raw": columns.get("raw", survey.value), name: total}
    return revised(survey, step, value=survey.value - correction, **changes)


def noted(survey: Survey, note: str) -> Survey:
    """The survey as it is, with a note of what was found or left undone."""
    return revised(survey, source=replace(survey.source, notes=(*survey.source.notes, note)))


def nanoteslas_per_unit(survey: Survey) -> float | None:
    """None if the readings are not of a field's strength, as a gradient's are not."""
    return NANOTESLAS.get(survey.units.replace("u", "µ").replace("gamma", "nT"))


def without_false_heights(survey: Survey) -> Survey:
    """The survey with NaN for the heights that were never measured, and a note of them."""
    for name in ("height", "clearance"):
        height = survey.columns.get(name)
        if height is None or not 0 < len(height) == len(survey.easting) == len(survey.northing):
            continue
        is_clearance = "clearance" in (name, survey.source.height_kind)
        false = false_heights(survey, height, is_clearance=is_clearance)
        if count := np.count_nonzero(false):
            note = (
                f"{count:,} of the {name}s, such as {height[false][0]:g} m, stand far from those "
                "around them. They count as missing, and their neighbours' are used."
            )
            survey = revised(noted(survey, note), **{name: np.where(false, np.nan, height)})
    return survey


def with_lines(survey: Survey, line: Ints | None) -> Survey:
    """The same samples, labelled by these line numbers from 0, or unlabelled for None."""
    names = None if line is None else np.arange(count_lines(line))
    return revised(survey, line_index=line, line_names=names)


def renumbered(line: Ints) -> tuple[Ints, Ints]:
    """Line numbers from 0 in order of first appearance, and the old number of each."""
    if not len(line):
        return line, line
    seen = line[run_starts(line)]
    used = seen[np.sort(np.unique(seen, return_index=True)[1])]
    places = np.zeros(used.max() + 1, np.int32)
    places[used] = np.arange(len(used))
    return map_rows(places.take, line), used


def _rows(keep: ArrayLike) -> np.ndarray | slice:
    if isinstance(keep, np.ndarray) and keep.ndim == 1 and len(keep):
        return keep
    return np.ravel(keep) if np.size(keep) else slice(0)


def _column(name: str, given: ArrayLike) -> Floats:
    try:
        return as_floats(given).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None


def _finite_column(name: str, given: ArrayLike) -> Floats:
    column = _column(name, given)
    if bad := len(column) - np.count_nonzero(np.isfinite(column)):
        raise InputError(
            f"{name} holds {bad:,} missing or infinite entries. Remove those samples, or pass a "
            "DataFrame to read_survey, which drops and counts them."
        )
    return column


def _times(given: Any) -> tuple[NDArray[np.datetime64], bool]:
    """Times without a zone, and whether they had one."""
    if isinstance(given, np.ndarray) and given.dtype == "datetime64[ns]":
        return given.ravel(), False
    import pandas as pd

    times = pd.Series(given if isinstance(given, pd.Series | pd.Index) else np.ravel(given))
    if pd.api.types.is_numeric_dtype(times) and times.notna().any():
        raise InputError("time must hold datetimes or ISO 8601 text, and not bare numbers.")
    try:
        has_zone = times.notna().any() and pd.Timestamp(times.dropna().iloc[0]).tz is not None
        times = pd.to_datetime(times, format="ISO8601", utc=True)
        return times.dt.tz_localize(None).to_numpy("datetime64[ns]"), bool(has_zone)
    except (TypeError, ValueError) as error:
        raise InputError(f"time must hold datetimes or ISO 8601 text: {error}") from None


def _factorize(labels: Any) -> tuple[Ints, NDArray[Any]]:
    import pandas as pd

    if not isinstance(labels, pd.Categorical | pd.Series):
        labels = np.asarray(labels).ravel()
    index, names = pd.factorize(labels, use_na_sentinel=False)
    return index.astype(np.int32), np.asarray(names)


def _metric_crs(given: Any) -> CRS | None:
    if given is None:
        return None
    from geomagkrig.survey.crs import is_metric, parse_crs

    crs = parse_crs(given)
    if crs is not None and not is_metric(crs):
        raise InputError(
            f"A Survey holds metres, but {crs.name} is in {crs.axis_info[0].unit_name}. "
            "Pass a DataFrame and this crs to read_survey, which converts the positions."
        )
    return crs


def part_of(survey: Survey, keep: Bools | None, geometry: Geometry | None = None) -> Survey:
    """The samples that `keep` marks, or all. `geometry` is the survey's own, or `seen_as`'s."""
    geometry = geometry or survey.geometry
    rows = slice(None) if keep is None else keep
    table = Survey(survey.easting[rows], survey.northing[rows], survey.value[rows])
    table._columns |= {
        name: survey.columns[name][rows] for name in THINNED if name in survey.columns
    }
    if geometry.line is not None:
        line, used = renumbered(geometry.line[rows])
        block = geometry.block[used]
        outline = geometry.outline[used]
        outline += complex(survey.easting[0], survey.northing[0])
        outline -= complex(table.easting[0], table.northing[0])
        blocks = enumerate(geometry.blocks)
        table = with_lines(table, line)
        geometry = replace(
            geometry,
            line=line,
            rows=LineRows(line),
            blocks=tuple(replace(b, lines=np.flatnonzero(block == k)) for k, b in blocks),
            block=block,
            outline=outline,
            **{name: getattr(geometry, name)[used] for name in ("is_tie", "track", "heading")},
        )
    table.crs, table.units, vars(table)["geometry"] = survey.crs, survey.units, geometry
    return table


def seen_as(geometry: Geometry, block: Block) -> Geometry:
    """The geometry in which all lines that run with a block are its own, and the rest are ties."""
    assert geometry.rows is not None
    axis, counts = direction(block.azimuth), geometry.rows.counts[block.lines]
    parallel = within(TIE_ANGLE, direction(geometry.heading), axis)
    parallel[block.lines] = True
    track = np.full(geometry.lines, -1)
    across = (geometry.outline[parallel].mean(axis=1) / axis).imag
    track[parallel] = rank_tracks(across, block.spacing)
    length = np.ptp((geometry.outline[block.lines] / axis).real, axis=1)
    return replace(
        geometry,
        spacing=block.spacing,
        azimuth=block.azimuth,
        sample_spacing=weighted_median(length / np.maximum(counts - 1, 1), counts),
        is_tie=~parallel,
        track=track,
        blocks=(replace(block, lines=np.flatnonzero(parallel)),),
        block=np.where(parallel, 0, -1),
    )


def seen_as_tracks(geometry: Geometry, spacing: float) -> Geometry:
    """The geometry in which no direction is preferred, and samples leave gaps of this width."""
    if geometry.line is None:
        return replace(geometry, spacing=spacing, sample_spacing=spacing)
    lines = np.arange(geometry.lines)
    return replace(
        geometry, spacing=spacing, is_tie=lines < 0, track=lines, blocks=(), block=0 * lines - 1
    )
