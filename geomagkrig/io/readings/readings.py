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
from geomagkrig.errors import InputError, option
from geomagkrig.io.readings import coordinates, dummies, fixes
from geomagkrig.io.readings.clock import Clock
from geomagkrig.io.readings.columns import choose_pair, choose_roles, holds_data
from geomagkrig.io.readings.dummies import blank, dummy_values, equals, judge
from geomagkrig.io.readings.labels import (
    LabelReader,
    Labels,
    kept_apart,
    on_test_lines,
    without_unused,
)
from geomagkrig.io.text import numbers
from geomagkrig.io.text.names import field_unit, height_kind, squash, validity_columns
from geomagkrig.io.text.table import Flag, Table
from geomagkrig.survey.crs import could_be_degrees, look_like_degrees, middle, parse_crs, typical

#: The line, and what tells apart two lines of one number.
LABEL_ROLES = ("line", "flight", "line_type", "log")
#: A format may also say what kind of line each is.
_TEXT_ROLES = (*LABEL_ROLES, "kind")


class Loaded(NamedTuple):
    #: The column that was taken for the field.
    field: str
    #: By role, with NaN for the dummies that the file or the user has stated.
    arrays: dict[str, Floats]
    labels: dict[str, Labels]
    #: Reasons, and the rows that the file itself shows to be bad for each.
    faults: list[tuple[str, Bools]]


def load(
    table: Table,
    roles: Mapping[str, str],
    fields: Sequence[str],
    nodata: Sequence[float],
    clock: Clock,
) -> Loaded:
    """The columns of `roles`, and as the value the first of `fields` that is not empty.

    The `clock` is fed on the way.
    """
    # A well-processed column may be empty throughout, so one that surely is not is read too.
    tried = fields[: 1 + next((i for i, name in enumerate(fields) if holds_data(table, name)), 0)]
    measured = [part for name in tried for part in table.norms.get(name, [name])]
    measured += [roles[role] for role in ("height", "clearance", "base") if role in roles]
    numeric = {role: name for role, name in roles.items() if role not in _TEXT_ROLES}
    parsers = {flag.column: numbers.parse_flag for name in tried for flag in _flags(table, name)}
    parsers |= dict.fromkeys([*measured, *numeric.values()], numbers.parse_number)
    parsers |= dict.fromkeys((roles["x"], roles["y"]), numbers.parse_coordinate)
    signs = {axis: numeric.pop(role) for axis in "xy" if (role := f"{axis}_hemisphere") in roles}
    parsers |= dict.fromkeys(signs.values(), numbers.parse_hemisphere)
    columns, labels, malformed = _read(table, parsers, roles, clock)

    for name, column in columns.items():
        stated = [*(nodata if name in measured else ()), table.dummies.get(name, np.nan)]
        for number in filter(np.isfinite, stated):
            column[equals(column, number)] = np.nan
    for name in table.norms.keys() & tried:
        columns[name] = _length(*(columns[part] for part in table.norms[name]))
    filled = (name for name in tried[:-1] if _has_readings(columns[name]))
    numeric["value"] = field = next(filled, tried[-1])

    faults = [("malformed row", malformed)]
    faults += [(flag.reason, flag.is_bad(columns[flag.column])) for flag in _flags(table, field)]
    uses = list(numeric.values()).count
    arrays = {
        role: columns[name].copy() if uses(name) > 1 else columns[name]
        for role, name in numeric.items()
    }
    blank(malformed, arrays["x"])
    for axis, name in signs.items():
        arrays[axis] = _signed(arrays[axis], columns[name])
    return Loaded(field, arrays, labels, faults)


def _read(
    table: Table,
    parsers: Mapping[str, Callable[[str, str], float]],
    roles: Mapping[str, str],
    clock: Clock,
) -> tuple[dict[str, Floats], dict[str, Labels], Bools]:
    """Numbers by column, labels by role, and which rows are malformed."""
    marks = {name: table.mark(name) for name in parsers}
    readers = {role: LabelReader() for role in _TEXT_ROLES if role in roles}
    columns = {name: ColumnBuilder() for name in parsers}
    codes = {role: ColumnBuilder() for role in readers}
    malformed = ColumnBuilder()
    for batch in table.read([*map(roles.__getitem__, readers), *clock.labels], clock.marks | marks):
        for name, mark in marks.items():
            columns[name].extend(numbers.to_numbers(batch.cells[name], mark, parsers[name]))
        clock.extend(batch)
        for role, reader in readers.items():
            codes[role].extend(reader.encode(batch.cells[roles[role]]))
        malformed.extend(batch.malformed)
    if not len(malformed):
        raise InputError("The table has no rows: it holds no readings.")
    labels = {role: Labels(codes[role].finish(), list(readers[role].places)) for role in readers}
    return {name: column.finish() for name, column in columns.items()}, labels, malformed.finish()


def _has_readings(column: Floats) -> bool:
    return bool(column[~judge(dummy_values, column)].any())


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

    def drop(self, faults: Sequence[tuple[str, Bools]]) -> None:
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
) -> Readings:
    """`given` holds the columns that the user named, by role, and `crs` what the user stated."""
    stated = table.crs if crs is None else crs
    known_crs = None if stated is None else parse_crs(stated)
    is_local = stated is not None and known_crs is None
    pair = choose_pair(table, given["x"], given["y"], known_crs, is_local=is_local)
    roles, fields = choose_roles(table, pair, given)
    roles = {role: name for role, name in roles.items() if role not in ("time", "date")}
    taken = [name for role, name in roles.items() if role != "counter"]
    clock = Clock(table, given["time"], date, (*taken, *fields[:1]))
    is_as_written = fields[0] == table.roles.get("value")
    corrections = [name for name in table.corrections if is_as_written and name not in taken]
    roles = {name: name for name in corrections} | roles
    roles["value"], arrays, labels, faults = load(table, roles, fields, nodata, clock)
    if others := [name for name in fields if name not in (roles["value"], *corrections)]:
        choices = ", ".join(others[:12])
        table.notes.append(
            f"The field is {roles['value']}; {option('--value')} can choose {choices}."
        )
    if kinds := labels.pop("kind", None) or labels.get("line_type"):
        faults.append(("test line", on_test_lines(kinds, table.notes)))
    # Where nearly every row has a label of its own, the column counts rows and not lines.
    if "line" in labels and len(labels["line"].names) > max(20, 0.9 * len(arrays["x"])):
        del labels["line"], roles["line"]

    columns = {role: roles[role] for role in (*given, "clearance") if role in roles}
    readings = Readings(name, table.format, arrays, labels, columns, "nT", table.notes, is_local)
    readings.sheet, readings.history = table.sheet, table.history if is_as_written else ()
    readings.dropped += table.passed_over
    if height := roles.get("height"):
        is_stated = height == table.roles.get("height") and table.height_kind
        readings.height_kind = table.height_kind if is_stated else height_kind(height)
    if times := clock.finish(len(readings)):
        arrays["time"], readings.utc, readings.dated = times
        columns |= {role: clock.columns[role] for role in ("time", "date") if role in clock.columns}
    position = arrays["x"], arrays["y"]
    blank(judge(partial(dummies.dummy_positions, nodata=nodata), *position), *position)
    del position  # so that each array is freed as it is replaced
    if not is_local:
        _find_crs(readings, table, known_crs, crs is None, not (given["x"] or given["y"]))
    _complete_positions(readings, {role: table.unit(column) for role, column in roles.items()})
    for role in arrays.keys() & {"value", "base"}:
        blank(judge(dummies.dummy_values, arrays[role]), arrays[role])
    faults += [
        ("no value", np.isnan(arrays["value"])),
        ("failed reading", judge(dummies.failed_readings, arrays["value"])),
    ]
    unplaced = ("no position", np.isnan(arrays["x"]) | np.isnan(arrays["y"]))
    readings.drop([*faults, unplaced, *_decimate(readings, faults, table.useful_rate)])
    if not len(readings):
        counts = ", ".join(f"{reason}: {n:,}" for reason, n in readings.dropped.items())
        raise InputError(
            f"None of the readings can be used ({counts}). The columns taken were "
            f"{', '.join(columns.values())}; {option('--x')}, {option('--y')} and "
            f"{option('--value')} choose others."
        )
    strength = np.abs(about(1000, arrays["value"])).max()
    readings.units = field_unit(roles["value"], table.unit(roles["value"]), strength)
    return readings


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
    if "time" not in arrays or not (rate := fixes.high_rate(arrays["time"])):
        return []
    # Rows that take turns between sensors are no time series.
    are_mixed = logs and np.count_nonzero(logs.codes[1:] != logs.codes[:-1]) > len(readings) / 1000
    if are_mixed or not fixes.is_plausible(*readings.in_rough_metres(), rate):
        return []
    bad, factor = reduce(np.logical_or, (rows for _, rows in faults)), round(rate / useful_rate)
    spare = fixes.decimate(arrays["value"], arrays["time"], bad, factor)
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
        blank(judge(dummies.dummy_values, readings.arrays[role]), readings.arrays[role])
        _scale(readings.arrays[role], coordinates.unit_factor(units[role], None))
    if height is not None:
        blank(unfixed, height)

    if filled := fixes.fill_gaps(x, y, height, time, readings.arrays.pop("counter", None)):
        readings.notes.append(f"{filled:,} positions between GPS fixes were filled in.")


def _scale(column: Floats, factor: float) -> None:
    if factor != 1:
        column *= factor
