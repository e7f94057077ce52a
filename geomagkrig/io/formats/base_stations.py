"""The records of base stations and observatories, which are no surveys and are refused as such."""

import re
from typing import NoReturn

from geomagkrig.io.text.table import base_record
from geomagkrig.io.text.text import Text

#: Line, day of the year, hhmmss, station, and the field in tenths of nT.
_G856 = re.compile(r"\s*\*?\s*\d+\s+\d{1,3}\s+\d{6}\s+\d+[\s?]+\d{6,7}\s*")


def recognises(text: Text) -> bool:
    return bool(_kind(text))


def read(text: Text) -> NoReturn:
    raise base_record(f"This is {_kind(text)}, with no position for each reading")


def _kind(text: Text) -> str:
    lines = text.lines[:50]
    if any(re.match(r"(?i)\s*format\s+iaga-?2002", line) for line in lines):
        return "an observatory's IAGA-2002 file"
    rows = [
        line.replace("*", " ").replace("?", " ").split() for line in lines if _G856.fullmatch(line)
    ]
    # Whole metres in UTM can fall into the same pattern, but do not keep to a clock's digits.
    if len(rows) > len(lines) / 2 and all(re.match(r"[0-2]\d[0-5]\d[0-5]", row[2]) for row in rows):
        return "a Geometrics G-856 file"
    return ""
