"""What the commands that write rasters share: the output, and the derived maps."""

from __future__ import annotations

import json
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geomagkrig.errors import warn

if TYPE_CHECKING:
    from geomagkrig.grid.lattice import Lattice
    from geomagkrig.grid.stream import GridStream

DERIVED = (
    "rtp (reduced to the pole), vertical_derivative, horizontal_gradient, tilt, analytic_signal "
    "or upward_METRES, such as upward_100"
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


def warn_of_idle_field(field: tuple[float, float] | None, layers: list[str]) -> None:
    if field and "rtp" not in layers:
        warn("--field is used only for reduction to the pole. Add rtp to --layers.")


def with_sidecars(inputs: Iterable[str | None]) -> list[Path]:
    """Rasters and shapefiles that are read, with the files that hold their CRS or their cells."""
    paths = [Path(path) for path in inputs if path]
    placed = [p for p in paths if p.suffix.lower() in (".shp", ".asc", ".grd", ".gxf")]
    parts = [path.with_suffix(".prj") for path in placed]
    parts += [path.with_suffix("") for path in paths if path.suffix.lower() == ".ers"]
    return paths + [part for part in parts if part.is_file()]


def describe_cells(lattice: Lattice) -> str:
    from geomagkrig.grid.lattice import limits

    size = f"{lattice.columns:,} × {lattice.rows:,}"
    return f"{size} cells of {lattice.cell_in_words} over {limits(lattice.region)}"


def describe_field(grid: GridStream) -> dict[str, str]:
    """The summary's row for the direction that the reduction to the pole took."""
    if "rtp" not in grid.layers:
        return {}
    words = "inclination {inclination:g}°, declination {declination:g}° ({source})"
    return {"Field": words.format_map(json.loads(grid.layers["rtp"]["transform"]))}


def _field(text: str) -> tuple[float, float]:
    try:
        inclination, declination = map(float, text.split("/"))
    except ValueError:
        raise ArgumentTypeError(f"give two angles, as in -53/6.7; got {text!r}") from None
    return inclination, declination
