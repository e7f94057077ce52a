"""Choose the sheets of a workbook that make one survey."""

from collections.abc import Callable

import numpy as np

from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.readings.readings import Readings
from geomagkrig.io.text.names import squash
from geomagkrig.io.text.table import Table


def take_sheets(first: Table, take: Callable[[Table], Readings]) -> list[Readings]:
    """The first sheet with a survey, and the others that have its columns and new positions."""
    if not first.more_sheets:
        return [take(first)]
    notes, sheets, errors = list(first.notes), [], {}
    for table in [first, *first.more_sheets]:
        try:
            sheets.append(take(table))
        except InputError as error:
            errors[table.sheet] = error
    if not sheets:
        raise errors[first.sheet]

    moving = [sheet for sheet in sheets if not sheet.stands_still()] or sheets
    chosen, unread = moving[:1], dict.fromkeys(errors, "no usable readings")
    for sheet in moving[1:]:
        if _key_columns(sheet) != _key_columns(chosen[0]):
            unread[sheet.sheet] = "other columns"
        elif _repeats(sheet, chosen):
            unread[sheet.sheet] = "the same positions again"
        else:
            chosen.append(sheet)
    titles = ", ".join(sheet.sheet for sheet in chosen)
    if unread:
        others = ", ".join(f"{title} ({reason})" for title, reason in unread.items())
        read = f"sheets {titles} were" if chosen[1:] else f"sheet {titles!r} was"
        warn(f"Only the {read} read, not {others}. Choose one with {option('--sheet')}.")
    if chosen[1:]:
        notes.append(f"The sheets {titles} were joined; {option('--sheet')} reads one alone.")
    if still := [sheet.sheet for sheet in sheets if all(sheet is not other for other in moving)]:
        notes.append(
            f"Sheets that are stationary or base records were not read: {', '.join(still)}."
        )
    for sheet in chosen:
        sheet.format = f"Excel workbook, sheet{'s' * (len(chosen) > 1)} {titles}"
    chosen[0].notes += notes
    return chosen


def _key_columns(sheet: Readings) -> list[str]:
    return [squash(sheet.columns[role]) for role in ("x", "y", "value")]


def _repeats(sheet: Readings, earlier: list[Readings]) -> bool:
    """Whether most of a sheet's positions are those of earlier sheets, to a centimetre or so."""
    digits = 7 if sheet.crs is not None and sheet.crs.is_geographic else 2
    own, *seen = ((s.arrays["x"] + 1j * s.arrays["y"]).round(digits) for s in [sheet, *earlier])
    return bool(np.isin(own, np.concatenate(seen)).mean() > 0.5)
