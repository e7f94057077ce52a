"""GEM GSM-19 and GSMP logs, one recording or a whole memory dump."""

import math
import re

from geomagkrig.io.text.layout import BLANKS, Layout, find_layout, holds_reading, split_line
from geomagkrig.io.text.names import coordinate_pairs, field_columns
from geomagkrig.io.text.rows import delimited_table
from geomagkrig.io.text.table import Flag, Table, base_record, unique_names
from geomagkrig.io.text.text import Text
from geomagkrig.io.text.times import zone_offset

_ZONE = re.compile(r"/(0?[1-9]|[1-5]\d|60)([C-X])[\s,;]*")
_RECORDS = {
    "Line header": r"(?i)^\s*line[\s,;]+([^\s,;]+)[\s,;]*(?:[a-z][\s,;]*)?$",
    "Recording header": r"^/ID[\s,;]+\S+?[\s,;]+file[\s,;]+([^\s,;.]+)",
    "Date header": r"^/ID[\s,;].*?[\s,;](\d\d?[\s,;]*[IVX]+[\s,;]*\d\d)[\s,;]*$",
    # A dump opens with a directory of its recordings and the share of memory that they fill.
    "": r"^\d{3}[\s,;].{0,8}\.[a-z]{1,3}[\s,;]+\d{6}[\s,;]|^[0-9.]+%",
}


def recognises(text: Text) -> bool:
    if any(re.match(r"(?i)/\s*gem[\s,;]+systems", line) for line in text.lines):
        return True
    return any(
        {"nT", "L", "lat", "lon"} <= set(re.split(r"[\s,;/]+", line)) for line in text.lines[:50]
    )


def read(text: Text) -> Table:
    table = delimited_table(text, "GEM", records=_RECORDS, layout=_layout(text))
    table.roles["log"] = "Recording header"
    table.utc_offset = utc_offset(text)
    if "time" in table.head:
        table.units["time"] = "hhmmss"
    table.flags = [
        Flag("failed reading", "nT", lambda field: field == 0),
        # The first digit of sq grades the signal from 0 to 9; at 0 the readings are wild.
        Flag("poor signal", "sq", lambda quality: quality < 10),
        Flag("flagged invalid", "L", lambda lock: lock == 0),
    ]
    if {"X", "Y"} <= table.head.keys():
        table.crs = _utm_zone(text)
    return table


def utc_offset(text: Text) -> float | None:
    """Seconds by which the clock leads UTC, from a header line such as /UTC+01."""
    zones = {zone_offset(line.strip("/ ,;")) for line in text.lines if line.startswith("/UTC")}
    return zones.pop() if len(zones) == 1 and not any(map(math.isnan, zones)) else None


def _utm_zone(text: Text) -> str | None:
    """The CRS of a header line such as /19J: a zone, and a band of latitude from C to X."""
    zones = {match.groups() for line in text.lines if (match := _ZONE.fullmatch(line))}
    codes = {(32600 if band >= "N" else 32700) + int(zone) for zone, band in zones}
    return f"EPSG:{codes.pop()}" if len(codes) == 1 else None


def _layout(text: Text) -> Layout:
    """Base-station recordings have no positions, so take the first header that has some."""
    for line in text.lines:
        separator = next((mark for mark in ",;" if mark in line), BLANKS)
        names = [name.strip() for name in split_line(line.lstrip("/"), separator)]
        has_positions = coordinate_pairs(names) or {"line", "station"} <= set(names)
        if has_positions and field_columns(dict.fromkeys(names, "")):
            if holds_reading(line):
                return find_layout(
                    [row for row in text.lines if not row.lower().startswith("line")]
                )
            return Layout(separator, unique_names(names), 0, len(names))
    raise base_record("No recording near the start of this GEM file has positions")
