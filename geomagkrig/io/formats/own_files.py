"""The files that `write_survey` makes, which read back with their corrections and history."""

import re
from collections.abc import Iterable
from itertools import takewhile
from urllib.parse import unquote

from geomagkrig.errors import warn
from geomagkrig.io.formats.crs_names import take_stated_crs
from geomagkrig.io.text.names import split_unit
from geomagkrig.io.text.numbers import is_number
from geomagkrig.io.text.table import Table

_VERSION = 1
_BANNER = re.compile(r'"?[#/] geomagkrig survey format (\d{1,4})\b')
_CRS_LINE = re.compile(r'"?[#/] CRS:')
_FACT = re.compile(r'"?[#/] (Height|Covariate): ([^\s",;]+)')
#: Columns that say where and with what a reading was made, whichever field is read.
_CIRCUMSTANCES = ("height", "clearance", "recording", "sensor")
#: Names that the reader has its own use for.
_RESERVED = re.compile(
    r"easting|northing|height|time|date|value|line.*|x|y|flight|log|kind|counter"
)


def take_comments(table: Table, lines: list[str]) -> None:
    """If the file opens with our banner, take its history and its CRS from the comments."""
    lines = lines[1:] if lines and not _BANNER.match(lines[0]) else lines  # as for "sep=,"
    if not lines or not (banner := _BANNER.match(lines[0])):
        return
    steps = list(takewhile(lambda line: not _CRS_LINE.match(line), lines[1:100]))
    if len(steps) < len(lines[1:100]):
        take_stated_crs(table, lines[len(steps) + 1 :][:1])
        facts = [
            (found[1], found[2]) for found in map(_FACT.match, lines[len(steps) :][:100]) if found
        ]
        covariates = [name for fact, name in facts if fact == "Covariate"]
        take_columns(table, dict(facts).get("Height"), covariates)
        table.exact_label = _from_record if "Line header" in table.head else _from_cell
        # Whoever wrote a line here meant to keep it, whatever it is called.
        table.roles.pop("kind", None)
        take_history(table, (step.strip('#/ ",;') for step in steps), int(banner[1]))


def _from_record(word: str) -> str:
    return unquote(word).strip()


def _from_cell(cell: str) -> str:
    return cell.removeprefix("'")


def take_columns(table: Table, height_kind: object, covariates: object) -> None:
    if isinstance(covariates, list):
        table.covariates = [name for name in table.head if name in covariates]
    table.roles |= {name: name for name in _CIRCUMSTANCES if name in table.head}
    if height_kind in ("altitude", "clearance"):
        table.height_kind = str(height_kind)


def take_history(table: Table, steps: Iterable[str], version: int = _VERSION) -> None:
    """Keep `raw` and each correction, so that no correction is made a second time."""
    if version > _VERSION:
        warn("A later release of geomagkrig wrote this survey, so some of it may not be read.")
    field = next((name for name in table.head if split_unit(name)[0] == "value"), None)
    if field is None:
        return
    table.roles["value"], table.history = field, tuple(steps)
    table.corrections = [
        name
        for name, cells in table.head.items()
        if re.fullmatch("[a-z_]+", name)
        and not _RESERVED.fullmatch(name)
        and name not in (*_CIRCUMSTANCES, *table.covariates)
        and any(map(is_number, cells[:100]))
    ]
