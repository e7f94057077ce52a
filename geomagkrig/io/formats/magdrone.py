"""SENSYS MagDrone raw CSV, which logs the components of each fluxgate and no total field."""

import re

from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import Table


def recognises(text: Text) -> bool:
    return any(line.startswith("Timestamp [ms]") and "B1x" in line for line in text.lines)


def read(text: Text) -> Table:
    table = delimited_table(text, "SENSYS MagDrone")
    for name in table.head:
        if match := re.match(r"(B\d)[xyz]\b", name):
            table.norms.setdefault(match[1], []).append(name)
    table.norms = {sensor: axes for sensor, axes in table.norms.items() if len(axes) == 3}
    table.crs = "EPSG:4326"
    table.useful_rate = 10
    if "Timestamp [ms]" in table.head:
        table.roles["counter"] = "Timestamp [ms]"
    return table
