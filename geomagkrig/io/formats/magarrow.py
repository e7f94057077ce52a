"""Geometrics MagArrow CSV, with one field column or one for each of its two sensors."""

import re

from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import Table


def recognises(text: Text) -> bool:
    return any(re.match(r'"?Counter\b.*Mag.*Valid', line) for line in text.lines[:20])


def read(text: Text) -> Table:
    table = delimited_table(text, "Geometrics MagArrow")
    table.crs = "EPSG:4326"
    table.utc_offset, table.useful_rate = 0, 10
    if "Counter" in table.head:
        table.roles["counter"] = "Counter"
    return table
