"""What the commands that write rasters share: the output, the cells and the derived maps."""

from __future__ import annotations

import json
import math
from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping
from typing import Any

from geomagkrig.cli.arguments import number

DERIVED = (
    "rtp (reduced to the pole), vertical_derivative, horizontal_gradient, tilt, analytic_signal, "
    "upward_METRES, such as upward_100, or residual_METRES (the field minus that continuation)"
)


def add_output(add: Callable[..., Any]) -> None:
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT.tif",
        help="the extension picks the format: .tif (cloud-optimised GeoTIFF), .nc (netCDF, for "
        "GMT), .grd (see --format), .gxf (for Oasis montaj), .ers (ER Mapper), .asc (ESRI ASCII) "
        "or .png",
    )
    add(
        "--format",
        choices=("surfer", "geosoft"),
        help="the kind of .grd: surfer (the default), or geosoft for Oasis montaj",
    )


def add_field(add: Callable[..., Any]) -> None:
    add(
        "--field",
        type=_field,
        metavar="INC/DEC",
        help="for rtp: the main field's inclination and declination, in degrees down and east of "
        "true north (default: the IGRF's at the survey's place and date)",
    )


def add_cells(add: Callable[..., Any]) -> None:
    add(
        "--cell",
        type=_cell,
        metavar="METRES",
        help="the width of a cell (default: a round number near a quarter of the line spacing). "
        "With --to-crs EPSG:4326 it may be an angle, as in GMT: 0.001d or 3s",
    )
    add(
        "--region",
        type=_region,
        metavar="W/E/S/N",
        help="limits in the grid's metres or in degrees, widened to whole cells "
        "(default: the survey's)",
    )
    add(
        "--like",
        metavar="RASTER",
        help="line up with this raster, by taking its CRS, cell and edges",
    )
    add(
        "--blank",
        type=_distance,
        metavar="METRES",
        help="cells further than this from a sample are nodata; inf fills them all "
        "(default: from the line spacing)",
    )


def describe_field(layers: Mapping[Any, Mapping[str, str]]) -> dict[str, str]:
    """The summary's row for the direction that the reduction to the pole took."""
    if "rtp" not in layers:
        return {}
    words = "inclination {inclination:g}°, declination {declination:g}° ({source})"
    return {"Field": words.format_map(json.loads(layers["rtp"]["transform"]))}


def _cell(text: str) -> float | str:
    """Metres; or text, if it ends in one of GMT's units."""
    has_unit = text.endswith(tuple("dmsek"))
    size = number(float)(text[:-1] if has_unit else text)
    return text if has_unit else size


def _region(text: str) -> tuple[float, ...]:
    try:
        west, east, south, north = map(float, text.split("/"))
    except ValueError:
        raise ArgumentTypeError(f"give four numbers, as in 0/3000/-500/500; got {text!r}") from None
    if not (-math.inf < west < east < math.inf and -math.inf < south < north < math.inf):
        raise ArgumentTypeError(f"the order is W/E/S/N, with W below E and S below N; got {text}")
    return west, east, south, north


def _distance(text: str) -> float:
    return math.inf if text.lower() == "inf" else number(float)(text)


def _field(text: str) -> tuple[float, float]:
    try:
        inclination, declination = map(float, text.split("/"))
    except ValueError:
        raise ArgumentTypeError(f"give two angles, as in -53/6.7; got {text!r}") from None
    return inclination, declination
