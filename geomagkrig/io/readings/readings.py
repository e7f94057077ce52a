"""Take the usable readings out of one table, and count the others by what is wrong with them."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from geomagkrig._arrays import Bools, Floats, about
from geomagkrig.columns import ColumnBuilder
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.readings import coordinates, decimation, dummies, fixes
from geomagkrig.io.readings.clock import Clock
from geomagkrig.io.readings.columns import choose_pair, choose_roles, find_column, holds_data
from geomagkrig.io.readings.dummies import blank, equals, judge
from geomagkrig.io.readings.labels import (
    LabelReader,
    Labels,
    commented_out,
    kept_apart,
    on_test_lines,
    without_unused,
)
from geomagkrig.io.readings.sensor_checks import Faults, Field, best_field, checked_field
from geomagkrig.io.readings.sensors import FAULTS, Sensor, take_values
from geomagkrig.io.text import numbers
from geomagkrig.io.text.names import (
    field_unit,
    height_kind,
    sensor_columns,
    squash,
    validity_columns,
)
from geomagkrig.io.text.table import COVARIATE, Flag, Table
from geomagkrig.survey.crs import could_be_degrees, look_like_degrees, middle, parse_crs, typical
from geomagkrig.survey.lines.movement import is_stationary

#: The line, and what tells apart two lines of one number.
LABEL_ROLES = ("line", "flight", "line_type", "log")
#: A format may also say what kind of line each is.
_TEXT_ROLES = (*LABEL_ROLES, "kind")
#: Beside the field, these may hold dummies.
_MEASURED = ("height", "clearance", "base", COVARIATE)


#: Rows that are left out for these reasons are sound, and losing them is no cause for a warning.
_NEEDLESS = ("decimated", "test line", "base recording")
#: A file that loses this share of its rows as faulty is warned of, unless they are only a few.
_LARGE_LOSS, _FEW_ROWS = 0.15, 10


class Loaded(NamedTuple):
    #: By role, with NaN for the dummies that the file or the user has stated.
    arrays: dict[str, Floats]
    labels: dict[str, Labels]
    fields: dict[str, Field]
    malformed: Bools
    commented: int


def load(
    table: Table,
    roles: Mapping[str, str],
    fields: Sequence[str],
    nodata: Sequence[float],
    clock: Clock,
) -> Loaded:
    """The columns of `roles`, and each of `fields`. The `clock` is fed on the way."""
    measured = [part for name in fields for part in table.norms.get(name, [name])]
    measured += [name for role, name in roles.items() if role.startswith(_MEASURED)]
    numeric = {role: name for role, name in roles.items() if role not in _TEXT_ROLES}
    parsers = {flag.column: numbers.parse_flag for name in fields for flag in _flags(table, name)}
    parsers |= dict.fromkeys([*measured, *numeric.values()], numbers.parse_number)
    parsers |= dict.fromkeys((roles["x"], roles["y"]), numbers.parse_coordinate)
    signs = {axis: numeric.pop(role) for axis in "xy" if (role := f"{axis}_hemisphere") in roles}
    parsers |= dict.fromkeys(signs.values(), numbers.parse_hemisphere)
    columns, labels, malformed, commented = _read(table, parsers, roles, clock)

    for name, column in columns.items():
        stated = [*(nodata if name in measured else ()), table.dummies.get(name, np.nan)]
        for number in filter(np.isfinite, stated):
            column[equals(column, number)] = np.nan
    for name in table.norms.keys() & fields:
        columns[name] = _length(*(columns[part] for part in table.norms[name]))

    uses = [*numeric.values(), *fields].count
    arrays = {
        role: columns[name].copy() if uses(name) > 1 else columns[name]
        for role, name in numeric.items()
    }
    for role in arrays:
        if role.startswith(_MEASURED):
            blank(judge(dummies.dummy_values, arrays[role]), arrays[role])
    blank(malformed, arrays["x"])
    for axis, name in signs.items():
        arrays[axis] = _signed(arrays[axis], columns[name])
    judged = {name: _field(table, name, columns) for name in fields}
    return Loaded(arrays, labels, judged, malformed, commented)


def _field(table: Table, name: str, columns: Mapping[str, Floats]) -> Field:
    values = columns[name]
    faults = [(flag.reason, flag.is_bad(columns[flag.column])) for flag in _flags(table, name)]
    blank(judge(dummies.dummy_values, values), values)
    faults.append(("no value", np.isnan(values)))
    return Field(values, [*faults, ("failed reading", judge(dummies.failed_readings, values))])


def _read(
    table: Table,
    parsers: Mapping[str, Callable[[str, str], float]],
    roles: Mapping[str, str],
    clock: Clock,
) -> tuple[dict[str, Floats], dict[str, Labels], Bools, int]:
    """Numbers by column, labels by role, which rows are malformed, and how many were comments."""
    marks = {name: table.mark(name) for name in parsers}
    readers = {role: LabelReader(table.exact_label) for role in _TEXT_ROLES if role in roles}
    columns = {name: ColumnBuilder() for name in parsers}
    codes = {role: ColumnBuilder() for role in readers}
    malformed, commented = ColumnBuilder(), 0
    for batch in table.read([*map(roles.__getitem__, readers), *clock.labels], clock.marks | marks):
        for name, mark in marks.items():
            columns[name].extend(numbers.to_numbers(batch.cells[name], mark, parsers[name]))
        clock.extend(batch)
        for role, reader in readers.items():
            codes[role].extend(reader.encode(batch.cells[roles[role]]))
        malformed.extend(batch.malformed)
        commented += batch.commented
    if not len(malformed):
        raise InputError("The table has no rows: it holds no readings.")
    labels = {role: Labels(codes[role].finish(), list(readers[role].places)) for role in readers}
    read = {name: column.finish() for name, column in columns.items()}
    return read, labels, malformed.finish(), commented


def _length(*components: Floats) -> Floats:
    return reduce(np.hypot, components)


def _signed(degrees: Floats, hemisphere: Floats) -> Floats:
    return np.where(hemisphere < 0, -np.abs(degrees), degrees)


def _flags(table: Table, field: str) -> list[Flag]:
    named = validity_columns(table.head, field)
    flags = [Flag("flagged invalid", name, lambda valid: valid == 0) for name in named]
    return [flag for flag in [*table.flags, *flags] if flag.column in table.head]


@dataclass
class Readings:
    """The readings of one file, with positions still in its own CRS."""

    name: str
    format: str
    #: By role: x, y and value, and any others, such as height and time (seconds since 1970).
    arrays: dict[str, Floats]
    labels: dict[str, Labels]
    columns: dict[str, str]
    units: str
    notes: list[str]
    #: Whether the positions are known to be plain metres, as against having no stated CRS.
    is_local: bool
    crs: CRS | None = None
    sheet: str = ""
    height_kind: str = ""
    history: tuple[str, ...] = ()
    #: Whether the times are known to be UTC, and whether the file itself dates them.
    utc: bool = False
    dated: bool = False
    dropped: Counter[str] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.arrays["value"])

    def lines(self) -> Labels | None:
        """Line labels, with equal ones from different flights, types or logs kept apart."""
        lines = self.labels.get("line")
        for role in LABEL_ROLES[1:]:
            if lines and len(lines.names) > 1 and role in self.labels:
                lines = kept_apart(lines, self.labels[role])
        return lines

    def logs(self) -> Labels | None:
        """The recordings within the file, if it marks several."""
        logs = self.labels.get("log")
        return logs if logs and 1 < len(logs.names) < len(self) / 10 else None

    def in_rough_metres(self) -> tuple[Floats, Floats]:
        """Positions in which short distances are about right, whatever their CRS."""
        x, y = self.arrays["x"], self.arrays["y"]
        if self.crs is None or not self.crs.is_geographic or not len(typical(x, y)[0]):
            return x, y
        scale = coordinates.METRES_PER_DEGREE
        return x * (scale * np.cos(np.radians(middle(x, y)[1]))), y * scale

    def stands_still(self) -> bool:
        return is_stationary(*self.in_rough_metres(), self.arrays["value"])

    def drop(self, faults: Faults) -> None:
        """Leave out faulty rows, each counted under its first fault."""
        before = self.dropped.total()
        keep = np.ones(len(self), bool)
        for reason, faulty in faults:
            if count := int(np.count_nonzero(keep & faulty)):
                self.dropped[reason] += count
                keep = keep & ~faulty
        if self.dropped.total() == before:
            return
        for role in self.arrays:
            self.arrays[role] = self.arrays[role][keep]
        for role, (codes, names) in self.labels.items():
            self.labels[role] = without_unused(Labels(codes[keep], names))


def take_readings(
    table: Table,
    name: str,
    given: Mapping[str, str | None],
    crs: Any,
    nodata: Sequence[float],
    date: object = None,
    sensors: Sequence[Sensor] = (),
    gradient: bool = False,
    covariates: Sequence[str] = (),
) -> Readings:
    """`given` holds the columns that the user named, by role, and `crs` what the user stated."""
    stated = table.crs if crs is None else crs
    known_crs = None if stated is None else parse_crs(stated)
    is_local = stated is not None and known_crs is None
    pair = choose_pair(table, given["x"], given["y"], known_crs, is_local=is_local)
    carried = [find_column(table, sensor.column, option("--sensors")) for sensor in sensors]
    if len(set(carried)) < len(carried):
        raise InputError(f"{option('--sensors')} names one column twice.")
    given = {**given, "value": carried[0]} if carried else given
    roles, fields = choose_roles(table, pair, given, covariates)
    roles = {role: name for role, name in roles.items() if role not in ("time", "date")}
    taken = [name for role, name in roles.items() if role != "counter"]
    clock = Clock(table, given["time"], date, (*taken, *fields[:1], *carried))
    is_as_written = fields[0] == table.roles.get("value")
    corrections = [name for name in table.corrections if is_as_written and name not in taken]
    roles = {name.lower(): name for name in corrections} | roles
    fields = [name for name in fields if name not in corrections]
    arrays, labels, loaded, malformed, commented = load(
        table, roles, carried or _worth_reading(table, fields), nodata, clock
    )
    if not carried:
        best = checked_field(loaded) if given["value"] else best_field(loaded, fields, table.notes)
        loaded = {best: loaded[best]}
    roles["value"] = next(iter(loaded))
    faults = [("malformed row", malformed), *_label_faults(table, labels)]
    faults += take_values(arrays, loaded, sensors, gradient)
    strengths = {name: about(1000, each.values).copy() for name, each in loaded.items()}
    del loaded, malformed
    # Where nearly every row has a label of its own, the column counts rows and not lines.
    lines = labels["line"].names if "line" in labels else []
    if lines == [""] or len(lines) > max(20, 0.9 * len(arrays["x"])):
        del labels["line"], roles["line"]

    columns = {role: roles[role] for role in given if role in roles}
    columns |= {role: name for role, name in roles.items() if role.startswith(_MEASURED)}
    columns["value"] = ", ".join(carried) or roles["value"]
    readings = Readings(name, table.format, arrays, labels, columns, "nT", table.notes, is_local)
    readings.sheet, readings.history = table.sheet, table.history if is_as_written else ()
    readings.units = _unit(table, strengths, gradient)
    readings.dropped += table.passed_over
    if height := roles.get("height"):
        stated_kind = table.height_kind if height == table.roles.get("height") else ""
        readings.height_kind = stated_kind or (
            "altitude" if "clearance" in roles else height_kind(height)
        )
    if times := clock.finish(len(readings)):
        arrays["time"], readings.utc, readings.dated = times
        columns |= {role: clock.columns[role] for role in ("time", "date") if role in clock.columns}
    position = arrays["x"], arrays["y"]
    blank(judge(partial(dummies.dummy_positions, nodata=nodata), *position), *position)
    del position  # so that each array is freed as it is replaced
    if not is_local:
        _find_crs(readings, table, known_crs, crs is None, not (given["x"] or given["y"]))
    _complete_positions(readings, {role: table.unit(column) for role, column in roles.items()})
    unplaced = ("no position", np.isnan(arrays["x"]) | np.isnan(arrays["y"]))
    readings.drop([*faults, unplaced, *_decimate(readings, faults, table.useful_rate)])
    if commented := commented + readings.dropped.pop("commented", 0):
        readings.notes.append(f"Rows made into comments by a # were passed over: {commented:,}.")
    if not len(readings):
        raise InputError(
            f"None of the readings can be used ({_listed(readings.dropped)}). The columns taken "
            f"were {', '.join(columns.values())}; {option('--x')}, {option('--y')} and "
            f"{option('--value')} choose others."
        )
    return readings


def warn_of_losses(file: Readings) -> None:
    """Warn if a large share of a file's rows, or of one sensor's readings, is faulty."""
    faulty = Counter({why: count for why, count in file.dropped.items() if why not in _NEEDLESS})
    losses = [(file.name, len(file) + file.dropped.total(), faulty)]
    for role, fault in file.arrays.items():
        if role.startswith("fault "):
            own = Counter({why: int(np.sum(fault == i)) for i, why in enumerate(FAULTS, 1)})
            losses.append((f"{file.name}, sensor {role.split()[1]}", len(file), +own))
    for name, rows, counts in losses:
        if (lost := counts.total()) > rows * (_LARGE_LOSS if lost >= _FEW_ROWS else 0.5):
            warn(
                f"{name}: {lost:,} of {rows:,} readings ({lost / rows:.0%}) cannot be used "
                f"({_listed(counts)}). Check that the file is whole, and that the right columns "
                f"were taken: {', '.join(file.columns.values())}."
            )


def _listed(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in dropped.items())


def _worth_reading(table: Table, fields: Sequence[str]) -> list[str]:
    """The best fields down to one that is surely not empty, and that one's other sensors."""
    last = next((i for i, name in enumerate(fields) if holds_data(table, name)), 0)
    return [*fields[: last + 1], *sensor_columns(fields[last], fields[last + 1 :])[:7]]


def _label_faults(table: Table, labels: dict[str, Labels]) -> Faults:
    faults = []
    lines = None if table.exact_label else labels.get("line")
    if lines and (rows := commented_out(lines)) is not None:
        faults.append(("commented", rows))
    if kinds := labels.pop("kind", None) or labels.get("line_type"):
        faults.append(("test line", on_test_lines(kinds, table.notes)))
    return faults


def _unit(table: Table, samples: Mapping[str, Floats], gradient: bool) -> str:
    """The unit of the columns of which these are some readings, or that of their gradient."""
    units = set()
    for name, sample in samples.items():
        strength = np.fmax.reduce(np.abs(sample), initial=0)
        is_total_field = np.mean(sample > 15_000) > 0.5
        units.add(unit := field_unit(name, table.unit(name), strength, bool(is_total_field)))
        if "/" in unit and unit != table.unit(name):
            table.notes.append(
                f"{name} is named as a gradient and states no unit, so it was taken to be in "
                f"{unit}. If it is a plain difference, call the column {name} (nT)."
            )
    if len(units) > 1 or (gradient and "/" in unit):
        raise InputError(
            f"The columns of {option('--sensors')} must hold the field in one unit, and these are "
            f"in {' and '.join(sorted(units))}."
        )
    return f"{unit}/m" if gradient else unit


def _find_crs(
    readings: Readings, table: Table, crs: CRS | None, is_from_file: bool, were_recognised: bool
) -> None:
    """Set the CRS of the readings, and bring their positions to its signs and order."""
    arrays, columns = readings.arrays, readings.columns
    x, y, pair = arrays["x"], arrays["y"], (columns["x"], columns["y"])
    label, in_degrees = " and ".join(pair), table.is_in_degrees(pair[0])
    if in_degrees:
        coordinates.to_signed_degrees(x, y, pair, table.notes)
    if is_from_file and crs is not None and pair != table.geometry:
        if table.band_s_crs:
            crs = coordinates.zone_or_band(y, crs, table.band_s_crs, prefer_band=table.names_bands)
        crs = _suited(crs, x, y, in_degrees)
    readings.crs = crs = coordinates.input_crs(x, y, label, in_degrees, crs)
    if crs is None or pair == table.geometry:
        return
    are_bare = were_recognised and not re.search(r"east|^e|e$|rechts|ost|est", squash(pair[0]))
    if coordinates.are_swapped(x, y, label, crs, are_bare=are_bare):
        arrays["x"], arrays["y"], columns["x"], columns["y"] = y, x, pair[1], pair[0]
        table.notes.append(f"{label} were swapped, since only so do they lie in {crs.name}.")


def _decimate(
    readings: Readings, faults: Sequence[tuple[str, Bools]], useful_rate: float
) -> list[tuple[str, Bools]]:
    """Filter a high-rate log, and give the rows that it then no longer needs as a fault."""
    arrays, logs = readings.arrays, readings.labels.get("log")
    if "time" not in arrays or not (rate := decimation.high_rate(arrays["time"])):
        return []
    # Rows that take turns between sensors are no time series.
    are_mixed = logs and np.count_nonzero(logs.codes[1:] != logs.codes[:-1]) > len(readings) / 1000
    if are_mixed or not decimation.is_plausible(*readings.in_rough_metres(), rate):
        return []
    bad, factor = reduce(np.logical_or, (rows for _, rows in faults)), round(rate / useful_rate)
    spare = decimation.decimate(arrays["value"], arrays["time"], bad, factor)
    for role in arrays:
        if role.startswith("value "):
            is_bad = bad | (arrays[role.replace("value", "fault")] > 0)
            decimation.decimate(arrays[role], arrays["time"], is_bad, factor)
    if spare.any():
        readings.notes.append(
            f"The log of {rate:.0f} readings a second was low-pass filtered and decimated to "
            f"{rate / factor:.0f}."
        )
    return [("decimated", spare)]


def _suited(stated: CRS, x: Floats, y: Floats, in_degrees: bool) -> CRS | None:
    """A file's stated CRS may describe another pair of its columns than the one in use."""
    if stated.is_geographic:
        return stated if could_be_degrees(x, y) else None
    return stated.geodetic_crs if in_degrees or look_like_degrees(x, y) else stated


def _complete_positions(readings: Readings, units: Mapping[str, str]) -> None:
    """Convert stated units, blank the rows without a fix, and fill in between the fixes."""
    x, y = readings.arrays["x"], readings.arrays["y"]
    height, time = readings.arrays.get("height"), readings.arrays.get("time")
    for axis, unit in ((x, units["x"]), (y, units["y"])):
        _scale(axis, coordinates.unit_factor(unit, readings.crs))
    unfixed = judge(partial(coordinates.no_fix, crs=readings.crs), x, y)
    blank(unfixed, x, y)
    for role in readings.arrays.keys() & {"height", "clearance"}:
        _scale(readings.arrays[role], coordinates.unit_factor(units[role], None))
    if height is not None:
        blank(unfixed, height)

    if filled := fixes.fill_gaps(x, y, height, time, readings.arrays.pop("counter", None)):
        readings.notes.append(f"{filled:,} positions between GPS fixes were filled in.")


def _scale(column: Floats, factor: float) -> None:
    if factor != 1:
        column *= factor
