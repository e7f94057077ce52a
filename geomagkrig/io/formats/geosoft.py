"""Geosoft's line data: XYZ, its CSV export, and .gdb databases by the optional python-gdb."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from geomagkrig.errors import InputError, warn
from geomagkrig.io.formats.columnar import typed_table
from geomagkrig.io.formats.crs_names import crs_named, take_stated_crs
from geomagkrig.io.text.layout import holds_reading, last_number
from geomagkrig.io.text.names import coordinate_pairs, field_columns, unit_symbol
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.streams import damaged
from geomagkrig.io.text.table import Table

# The word Line is left out of the label and the others stay, so Line 10 and Tie 10 are two lines.
_NUMBER = r"[a-z_-]{0,3}[0-9][^\s,;]*"
#: What may follow the number: a direction, a flight and its date, or a comment.
_REMARK = r"(?:\s+(?:[nsew]|(?:[0-9]+\s+)?[0-9]+/[0-9]+/[0-9]+|/.*))?"
_LINE = (
    rf"(?i)^\s*(?:(?:line|li|l)[\s,;:]*({_NUMBER})"
    r"|line +([^\s,;]+)"
    rf"|((?:tie|trend|base|test|random|special|t)[\s,;:]*{_NUMBER})){_REMARK}[\s,;]*$"
)
_FLIGHT = r"(?i)^\s*//\s*flight[\s,;]+([^\s,;]+)"
_DATE = r"(?i)^\s*//\s*date[\s,;]+([^\s,;]+)"


def recognises(text: Text) -> bool:
    """Whether a record stands just above readings. Above a header, it is a title."""
    lines = list(filter(holds_reading, text.lines))
    return any(
        re.search(_LINE, line) and last_number(re.split(r"[\s,;]+", below)) > 0
        for line, below in pairwise(lines)
    )


def read(text: Text) -> Table:
    records = {"Line header": _LINE, "Flight header": _FLIGHT, "Date header": _DATE}
    table = delimited_table(text, "Geosoft XYZ", records=records)
    table.roles["kind"] = "Line header"
    take_stated_crs(table, text.lines)
    return table


DATABASE_MAGIC = b"!CBD"
#: The letter that opens a line's name gives its kind.
_KINDS = {"B": "Base", "S": "Test", "R": "Trend", "P": "Special", "D": "Random", "T": "Tie"}
#: Channels that are shown as times hold hours, and those shown as dates hold decimal years.
_TIME_FORMAT, _DATE_FORMAT = 2, 3


def read_database(path: Path, stack: ExitStack) -> Table:
    try:
        import pygdb
    except ImportError:
        raise InputError(
            "Reading a Geosoft database needs python-gdb and Python 3.12 or later: run "
            "`pip install 'geomagkrig[gdb]'`, or export the database as Geosoft XYZ."
        ) from None
    if not path.is_file():
        raise InputError("A Geosoft database cannot be read from a pipe. Name the file.")
    with _reading():
        database = pygdb.GDB(str(path))
        stack.callback(database.close)
        channels = {c.name: c for c in database.channels if c.array_width == 1}
        lines, systems = list(database.lines), database.coordinate_systems
        units = {name: s.get("UNITS", "") for name, s in database.channel_settings.items()}
    names = ["Line header", "Kind header", *channels]
    positions = [name for pair in coordinate_pairs(channels) for name in pair[:2]]
    essential = {*positions, *field_columns(dict.fromkeys(channels, ""))}

    def batches(indices: list[int], rows: int) -> Iterator[list[pa.Array]]:
        wanted = [names[i] for i in indices]
        for line in lines:
            with _reading():
                held = set(database.channels_on_line(line)).intersection(wanted, channels)
                read = {name: database.read(line, channels[name]) for name in held}
            if not (read := {name: values for name, values in read.items() if len(values)}):
                continue
            lengths = [len(read[name]) for name in positions if name in read]
            length = max(lengths or map(len, read.values()))
            # With all columns, this is only a first look.
            uneven = sorted(name for name in read if len(read[name]) != length)
            if len(wanted) < len(names) and uneven:
                _name_uneven(uneven, essential, line.name)
            kind = _KINDS.get(line.name[0], "Line") if re.match(r".\d", line.name) else "Line"
            cells = {
                name: _cells(read[name], channels[name]) for name in held & read.keys() - {*uneven}
            }
            for name, label in zip(names, (line.name, kind), strict=False):
                cells[name] = pa.repeat(label, length)
            yield [cells.get(name, pa.nulls(length, pa.float64())) for name in wanted]

    table = typed_table("Geosoft database", names, batches)
    table.roles["kind"] = "Kind header"
    for name, channel in channels.items():
        is_time = channel.format_code == _TIME_FORMAT
        table.units[name] = "h" if is_time else unit_symbol(units.get(name, ""))
    known = [crs for crs in map(crs_named, systems) if crs]
    known = [crs for crs in known if crs.is_projected] or known
    table.crs = known[0] if len(known) == 1 else None
    return table


def _name_uneven(channels: list[str], essential: set[str], line: str) -> None:
    """python-gdb does not tell where a channel starts or how often it was sampled."""
    if needed := essential.intersection(channels):
        raise InputError(
            f"On line {line}, {', '.join(sorted(needed))} and the positions differ in length, so "
            "they cannot be matched. Export the database as Geosoft XYZ, which resamples them."
        )
    warn(f"{', '.join(channels)} was not used where it differs in length from the positions.")


def _cells(values: np.ndarray, channel: Any) -> pa.Array:
    if values.dtype.kind in "iu":
        limits = np.iinfo(values.dtype)
        return pa.array(values, mask=values == (limits.min + 1 if limits.min else limits.max))
    if values.dtype.kind != "f":
        return pa.array(values.tolist(), pa.string())
    is_dummy = ~(np.abs(values) < 1e31)
    if channel.format_code != _DATE_FORMAT:
        return pa.array(values.astype(float), mask=is_dummy)
    is_dummy |= (values < 1900) | (values > 2200)
    years, share = np.divmod(np.where(is_dummy, 1970, values) - 1970, 1)
    start, end = (
        (years.astype(int) + more).astype("datetime64[Y]").astype("datetime64[D]")
        for more in (0, 1)
    )
    days = np.floor(share * (end - start).astype(float) + 0.1).astype("timedelta64[D]")
    return pa.array(start + days, mask=is_dummy)


@contextmanager
def _reading() -> Iterator[None]:
    """python-gdb raises errors of any type on a broken file, and warns of data that it skips."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:
            raise damaged(error) from None
    for remark in caught:
        if remark.category.__name__ == "GDBParseWarning":
            warn(f"Part of the database could not be read: {remark.message}")
