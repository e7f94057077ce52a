"""Read the files of a base station or observatory into one record of time and field."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.formats import iaga2002
from geomagkrig.io.formats.opening import listed_sources, open_table, source_name
from geomagkrig.io.readings.clock import Clock, dates_of_files, parse_date
from geomagkrig.io.readings.clock_steps import past_summer_time
from geomagkrig.io.readings.columns import find_column, holds_data
from geomagkrig.io.text import names, numbers
from geomagkrig.io.text.table import Table
from geomagkrig.processing.base_record import BaseRecord, unit_by_size
from geomagkrig.survey.seconds import DAY, first_overlap, span
from geomagkrig.survey.survey import NANOTESLAS

if TYPE_CHECKING:
    import pandas as pd

#: Observatories mark what is missing or not recorded with this number or a greater one.
_DUMMY = 88_888
#: In nT. No storm takes the field this far from its median, so such a reading is a dummy.
_WILDEST = 5_000
#: In nT. Records that overlap, and differ by more than this, are of different stations.
_SAME_STATION = 2.0
#: In nT. From day to day, a station's median differs by less, even in most storms.
_SAME_SITE = 300.0


def read_base(
    sources: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame],
    *,
    base_column: str | None = None,
    date: Any = None,
) -> BaseRecord:
    """Read a base station's record, for `remove_diurnal` or `clean`.

    Parameters
    ----------
    sources
        A path or a DataFrame, or several that one station wrote. Each is from a GEM GSM-19, a
        Geometrics G-856 or G-857, an observatory (IAGA-2002), or is any table of time and field.
    base_column
        The table's column of the total field, if it is not recognised; or the element to take
        from an observatory's file, such as "F".
    date
        A date near the record's, which settles whether 05/04/2019 is in April or in May. Or a
        date for each source, which is that of its first reading if it has none of its own.

    Returns
    -------
    A record with the arrays `time` and `value` (nT), in order and without the missing readings.

    Examples
    --------
    >>> import pandas as pd, geomagkrig as gk
    >>> times = ["2024-05-01T09:00:00Z", "2024-05-01T09:01:00Z"]
    >>> gk.read_base(pd.DataFrame({"time": times, "nT": [49_998.2, 49_998.5]}))
    <BaseRecord: 2 readings, 2024-05-01 09:00:00 to 09:01:00 UTC>
    """
    listed = listed_sources(sources)
    if not listed:
        raise InputError("No base file was given.")
    dates, count = dates_of_files(date, len(listed))
    is_own = count > 1 or isinstance(date, list | tuple)
    whole, *others = map(partial(_read, base_column, is_own), listed, dates)
    for source, record in zip(listed[1:], others, strict=True):
        whole = _joined(whole, record, source_name(source))
    return whole


def _read(
    column: str | None, is_own_date: bool, source: PathLike | pd.DataFrame, date: Any
) -> BaseRecord:
    name = source_name(source)
    with open_table(source, base=True) as table:
        record = _read_table(table, column, date)
    seconds, value = record.seconds, record.value
    usable = np.isfinite(seconds + value) & (np.abs(value) < _DUMMY)
    # A magnetometer that fails to read writes zero.
    usable &= (value != 0) | ~(value[usable] > 15_000).any()
    if usable.any():
        usable &= np.abs(value - np.median(value[usable])) < _WILDEST
    # Downloads that overlap hold the same readings twice, which is no fault of the clock.
    rows = np.flatnonzero(usable)
    rows = rows[np.sort(np.unique(seconds[rows] + 1j * value[rows], return_index=True)[1])]
    if len(np.unique(seconds[rows])) < 2:
        raise InputError(f"{name}: The base record has fewer than two readings at distinct times.")
    seconds = np.asarray(past_summer_time(seconds[rows], record.dated, name))
    if overlap := first_overlap(seconds):
        warn(
            f"{name} has different readings for the same hours, from "
            f"{span(overlap.start, overlap.end, record.dated, record.utc)}, so the correction "
            "is wrong there. Its clock may have been put back, or it may hold two stations"
            + ("." if record.dated else ", or several days with no dates.")
        )
    if is_own_date and not record.dated:
        # A G-856 counts from the start of the year.
        seconds = seconds + parse_date(date) - (0 if record.utc else seconds[0] // DAY * DAY)
        record = replace(record, dated=True)
    return _in_order(record, seconds, value[rows])


def _in_order(like: BaseRecord, seconds: Floats, value: Floats) -> BaseRecord:
    """Readings that share a time become their median."""
    order = np.lexsort([value, seconds])
    times, first, counts = np.unique(seconds[order], return_index=True, return_counts=True)
    return replace(like, seconds=times, value=value[order][first + (counts - 1) // 2])


def _joined(first: BaseRecord, second: BaseRecord, name: str) -> BaseRecord:
    for what, told in (("dates", "dated"), ("time zone", "utc")):
        if getattr(first, told) != getattr(second, told):
            raise InputError(
                f"Only one of {name} and the base files before it states its {what}, so they "
                "cannot be joined. Give files of one kind."
            )
    apart = first.at(second.seconds) - second.value
    shared = np.isfinite(apart)
    step = np.median(first.value) - np.median(second.value)
    if shared.sum() > 2 and np.median(np.abs(apart[shared])) > _SAME_STATION:
        raise InputError(
            f"{name} and the base files before it give different fields for the same times. Give "
            "the files of one station"
            + ("." if first.dated else f", and {option('--date')} a date for each.")
        )
    if abs(step) > _SAME_SITE:
        raise InputError(
            f"{name} stands {abs(step):,.0f} nT off the base files before it, so the station was "
            "moved. Correct the readings of each site with its own record, then level them."
        )
    seconds = np.append(first.seconds, second.seconds[~shared])
    first = replace(first, notes=tuple(dict.fromkeys(first.notes + second.notes)))
    return _in_order(first, seconds, np.append(first.value, second.value[~shared]))


def _read_table(table: Table, column: str | None, date: Any) -> BaseRecord:
    is_observatory = table.format == iaga2002.FORMAT
    if column:
        column = table.roles.get(column.upper(), column) if is_observatory else column
        fields = {"F": find_column(table, column, option("--base-column"))}
    else:
        fields = table.roles if is_observatory else _fields(table)
    clock = Clock(table, None, date, tuple(fields.values()), is_base=True)
    others = [name for name in table.head if name not in fields.values()]
    if not clock.columns and others and all(name.isdecimal() for name in table.head):
        clock = Clock(table, others[0], date, is_base=True)
    if not clock.columns.keys() & {"time", "hour"}:
        raise InputError(
            f"No column of times was found. Call it time. The columns are: {', '.join(table.head)}."
        )
    marks = {name: table.mark(name) for name in fields.values()}
    marks |= {"sq": None} if "sq" in table.head else {}
    pieces: dict[str, list[Floats]] = {name: [] for name in marks}
    for batch in table.read(clock.labels, clock.marks | marks):
        clock.extend(batch)
        for name, mark in marks.items():
            cells = numbers.to_numbers(batch.cells[name], mark)
            is_dummy = (np.abs(cells) >= _DUMMY) & (np.abs(cells) < 100_000)
            pieces[name].append(np.where(batch.malformed | is_dummy, np.nan, cells))
    read = {name: np.concatenate([[], *each]) for name, each in pieces.items()}
    elements = {k: read[name] * NANOTESLAS.get(table.unit(name), 1) for k, name in fields.items()}
    value = _total_field(elements, 60 if is_observatory else 1) if elements else None
    if is_observatory:
        _require_total_field(value, column)
    times = None if value is None else clock.finish(len(value))
    if value is None or times is None:
        raise InputError("The base record has no readings with a time and a field.")
    notes = [f"In the base record: {note}" for note in table.notes]
    if not is_observatory and (unit := unit_by_size(value)):
        value = value * unit[1]
        notes.append(f"The base record has the size of a field in {unit[0]}, and was converted.")
    # The first digit of a GEM's sq grades the signal from 0 to 9; at 0 the readings are wild.
    value = np.where(read.get("sq", np.inf) < 10, np.nan, value)
    seconds = np.asarray(times.seconds)
    has_year = bool(np.abs(np.fmax.reduce(seconds)) > 2 * 366 * DAY)
    return BaseRecord(seconds, value, times.utc, times.dated and has_year, tuple(notes))


def _total_field(elements: dict[str, Floats], per_degree: float) -> Floats | None:
    """F, or else the length of the vector, from any elements that fix it, by their letters."""
    nothing = np.full(len(next(iter(elements.values()))), np.nan)
    x, y, z, h, e, f, s, g, d, i = (elements.get(letter, nothing) for letter in "XYZHEFSGDI")
    d, i = np.radians(d / per_degree), np.radians(i / per_degree)
    with np.errstate(divide="ignore", invalid="ignore"):
        h = _fullest(np.hypot(h, np.nan_to_num(e)), np.hypot(x, y), x / np.cos(d), y / np.sin(d))
        vector = np.abs(_fullest(np.hypot(h, z), h / np.cos(i), z / np.sin(i)))
    # G should be the vector's length less F, but some archives put F itself there.
    field = _fullest(f, s, np.where(g > 15_000, g, np.nan), vector)
    return field if np.isfinite(field).any() else None


def _fullest(*choices: Floats) -> Floats:
    """The first that has nearly the most readings. To mix two sensors would put in steps."""
    counts = np.isfinite(choices).sum(axis=1)
    return choices[np.argmax(counts >= 0.9 * counts.max())]


def _require_total_field(field: Floats | None, column: str | None) -> None:
    if field is None:
        what = f"no readings of {column}" if column else "neither F nor elements that give it"
        raise InputError(f"This IAGA-2002 file holds {what}.")
    if np.nanmedian(field) < 15_000 and not column:
        raise InputError(
            "This IAGA-2002 file holds variations without their baselines, which do not give the "
            "total field. Get the observatory's adjusted or definitive data."
        )


def _fields(table: Table) -> dict[str, str]:
    """By an element's letter, the column of the total field or those of its components."""
    clocks = {n for role in ("time", "date") for n in names.role_columns(table.head, role)}
    free = [name for name in table.head if name not in clocks and holds_data(table, name)]
    letters = {
        found[1].upper(): name
        for name in free
        if (found := re.fullmatch(r"(?:b|mag)?([xyzhefi])", names.squash(name)))
    }
    strong = [name for name in free if _is_total_field(table, name) and "igrf" not in name.lower()]
    if "F" not in letters and letters.keys() & {"X", "H"} and letters.keys() & {"Z", "I"}:
        strong = [name for name in strong if name not in letters.values()]
        if not strong:
            return letters
    named = names.field_columns({name: table.unit(name) for name in free})
    of_base = [name for name in free if re.search("base|diurn", name.lower())]
    for found_by in (
        strong,
        [name for name in strong if name in of_base],
        [name for name in strong if name in named][:1],
        of_base,
        named[:1],
        [name for name in free if not names.is_known(name)] if len(table.head) <= 3 else [],
    ):
        if len(found_by) == 1:
            return {"F": found_by[0]}
    raise InputError(
        "Cannot tell which column holds the base station's field. Name it with "
        f"{option('--base-column')}. The columns are: {', '.join(table.head)}."
    )


def _is_total_field(table: Table, column: str) -> bool:
    """Whether the first numbers are of the Earth's strength, and do not count up like a clock."""
    mark = table.likeliest_mark(column)
    found = np.array([numbers.parse_number(cell, mark) for cell in table.head[column][:200]])
    found = found[np.isfinite(found)] * NANOTESLAS.get(table.unit(column), 1)
    if names.is_magnetic(table.unit(column)) and (unit := unit_by_size(found)):
        found = found * unit[1]
    counts = len(found) > 5 and (np.diff(found) >= 0.1).all() and np.ptp(np.diff(found)) % 1 < 1e-6
    return bool(len(found) and 20_000 < np.median(found) < 70_000 and not counts)
