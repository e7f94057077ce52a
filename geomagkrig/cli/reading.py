"""The options that say how survey files are read."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from geomagkrig.cli.arguments import given

if TYPE_CHECKING:
    from geomagkrig import Survey

#: Options that go to `read_survey` under their own names.
READING = (
    *("x", "y", "value", "line", "height", "time", "date", "base_column", "crs", "to_crs"),
    *("nodata", "decimal", "encoding", "sheet", "keep_turns", "scheduler"),
    *("sensors", "gradient", "place", "covariates"),
)


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "survey",
        nargs="+",
        metavar="SURVEY",
        help="CSV or other delimited text, Geosoft XYZ, ASEG-GDF2, UBC-GIF, an instrument's "
        "log, a workbook, Parquet, a GeoPackage, a shapefile or a Geosoft database; - for standard "
        "input. Several files make one survey",
    )
    add = parser.add_argument_group(
        "reading", "Columns and number formats are recognised; name them to overrule that."
    ).add_argument
    add("--x", metavar="COLUMN", help="the column of eastings or longitudes")
    add("--y", metavar="COLUMN", help="the column of northings or latitudes")
    add(
        "--value",
        metavar="COLUMN",
        help="the column of the magnetic field (default: the most processed one)",
    )
    add(
        "--sensors",
        metavar="COLUMN:RIGHT:UP,...",
        help="use several sensors: each one's column, and its metres to the right of the direction "
        "of travel and above the logged position, as in mag1:-0.5:0,mag2:0.5:0",
    )
    add(
        "--gradient",
        action="store_true",
        help="with two --sensors, use their difference over their distance, in nT/m",
    )
    add(
        "--line",
        metavar="COLUMN",
        help="the column of line numbers; without one, lines are found from the positions",
    )
    add("--height", metavar="COLUMN", help="the column of the sensor's height")
    add("--time", metavar="COLUMN", help="the column of times")
    add(
        "--date",
        metavar="YYYY-MM-DD",
        help="the date of the first reading, if the file has none; a date for each file, parted by "
        "commas; or the column of dates",
    )
    add(
        "--crs",
        help="the file's coordinate reference system, such as EPSG:28355, or 'local' for plain "
        "metres (default for degrees: WGS84)",
    )
    add("--to-crs", metavar="CRS", help="the grid's CRS (default for degrees: their UTM zone)")
    add(
        "--place",
        nargs="+",
        action="extend",
        metavar="X,Y=E,N",
        help="put a local grid into --to-crs by two or more pegs, each with its place in the grid "
        "and its easting and northing",
    )
    add(
        "--nodata",
        type=float,
        action="append",
        metavar="NUMBER",
        help="a further dummy value that marks a missing reading; may be repeated",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add(
        "--sheet",
        metavar="NAME",
        help="read only this sheet of a workbook, or this layer of a GeoPackage",
    )
    add(
        "--keep-turns",
        action="store_true",
        help="keep the take-off, turns and standing still of a log with no line numbers",
    )


def read(arguments: Namespace) -> Survey:
    import geomagkrig as gk

    return gk.read_survey(arguments.survey, **given(arguments, READING))
