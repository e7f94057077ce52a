"""The options that correct the readings before they are used."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from geomagkrig.cli.arguments import number
from geomagkrig.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from geomagkrig import Survey

#: The options that are arguments of `clean`.
_STEPS = (
    "despike",
    "base_offset",
    "base_datum",
    "keep_uncovered",
    "igrf",
    "sensor_lag",
    "level",
    "microlevel",
    "microlevel_limit",
    "low_pass",
    "high_pass",
    "zero_median",
)


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "corrections", "None is made unless you ask. They are made in this order."
    ).add_argument
    add(
        "--exclude-lines",
        action="append",
        metavar="A,B-C",
        help="leave out these lines and ranges of lines, such as 1010,1020-1040",
    )
    add(
        "--exclude-time",
        action="append",
        metavar="FROM/TO",
        help="leave out the readings of this span, such as 10:15/10:40 or "
        "2024-05-01T10:15/10:40; may be repeated",
    )
    add(
        "--exclude",
        action="append",
        metavar="POLYGONS",
        help="leave out the readings inside these polygons: GeoJSON, GeoPackage, shapefile or KML",
    )
    add(
        "--clean",
        action="store_true",
        help="make each correction from --despike to --level that the survey supports and needs",
    )
    add("--despike", action="store_true", help="drop and count spikes and dropouts")
    add(
        "--base",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="subtract the diurnal variation that a base station recorded: GEM, G-856, G-857, "
        "IAGA-2002 or a table of time and field",
    )
    add(
        "--base-column",
        metavar="COLUMN",
        help="the column of the base station's field: in the survey's own file, or in --base",
    )
    add(
        "--base-offset",
        type=float,
        metavar="HOURS",
        help="how far the base's clock is ahead of the survey's",
    )
    add(
        "--base-datum",
        type=float,
        metavar="NT",
        help="the base's field at which no correction is made, so that days corrected apart agree "
        "(default: the median of its record)",
    )
    add(
        "--keep-uncovered",
        action="store_true",
        help="keep readings that the base does not cover, and leave their variation to --level",
    )
    add(
        "--igrf",
        action="store_true",
        help="subtract the Earth's main field (IGRF-14); needs a CRS and a date",
    )
    add(
        "--sensor-lag",
        type=_lag,
        metavar="METRES",
        help="remove herringbone by moving each reading this far back along its track; "
        "'auto' finds the distance",
    )
    add(
        "--level",
        action="store_true",
        help="remove heading error and each line's offset and drift, and list the corrections",
    )
    add(
        "--microlevel",
        action="store_true",
        help="remove the faint stripes that levelling leaves; this can remove geology too",
    )
    add(
        "--microlevel-limit",
        type=number(float),
        metavar="NT",
        help="the most that --microlevel may change a reading "
        "(default: three times the RMS of its correction)",
    )
    add(
        "--low-pass",
        type=number(float),
        metavar="METRES",
        help="smooth each line: remove waves shorter than this",
    )
    add(
        "--high-pass",
        type=number(float),
        metavar="METRES",
        help="remove waves longer than this from each line, geology and drift alike",
    )
    add("--zero-median", action="store_true", help="set the median of each line to zero")


def _lag(text: str) -> float | str:
    try:
        metres = float(text)
    except ValueError:
        metres = math.nan
    if text.lower() != "auto" and not math.isfinite(metres):
        raise ArgumentTypeError(f"give a number of metres, or auto; got {text!r}")
    return metres if math.isfinite(metres) else "auto"


def check(arguments: Namespace) -> None:
    """Refuse an option that would do nothing, before any file is read."""
    if arguments.base_offset is not None and not arguments.base:
        raise InputError("--base-offset sets the clock of a base file. Give that with --base.")
    has_base = arguments.base or arguments.base_column
    if not has_base and (arguments.base_datum is not None or arguments.keep_uncovered):
        flag = "--keep-uncovered" if arguments.keep_uncovered else "--base-datum"
        raise InputError(f"{flag} does nothing without a base record. Give that with --base.")
    if arguments.microlevel_limit is not None and not arguments.microlevel:
        raise InputError("--microlevel-limit does nothing without --microlevel.")


def apply(survey: Survey, arguments: Namespace) -> tuple[Survey, pd.DataFrame | None]:
    """The survey corrected as asked, and each line's correction if it was levelled.

    With --clean, a correction that is not named is made only if the survey needs it.
    """
    import geomagkrig as gk

    if arguments.exclude or arguments.exclude_lines or arguments.exclude_time:
        lines, time = arguments.exclude_lines, arguments.exclude_time
        survey = gk.exclude(survey, arguments.exclude, lines=lines, time=time)
    base = None
    if arguments.base:
        date = _base_dates(arguments, survey)
        base = gk.read_base(arguments.base, base_column=arguments.base_column, date=date)
    values = {name: getattr(arguments, name) for name in _STEPS}
    named = {
        name: value for name, value in values.items() if value is not None and value is not False
    }
    if arguments.base_column:
        named["diurnal"] = True
    if arguments.clean or arguments.base or named:
        survey = gk.clean(survey, base, auto=arguments.clean, **named)
    return survey, survey.levels


def _base_dates(arguments: Namespace, survey: Survey) -> str | list[str] | None:
    """For base files that state no day: one of --date for each, or else the survey's first."""
    if len(dates := (arguments.date or "").split(",")) == len(arguments.base) > 1:
        return dates
    times = survey.time if survey.time is not None and survey.source.dated else ()
    return next((str(time)[:10] for time in times if str(time) != "NaT"), None)
