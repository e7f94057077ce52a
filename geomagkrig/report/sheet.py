"""A raster as a map sheet for a report, or as an overlay for Google Earth."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator
from pyproj import CRS, Transformer
from scipy import ndimage

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike, staged
from geomagkrig.errors import GeomagkrigWarning, InputError, option, require_choice, warn
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.io.rasters.reading import read_grid
from geomagkrig.io.reading import read_survey
from geomagkrig.report.figures._axes import FIELD_COLOURS
from geomagkrig.report.figures._grids import Palette
from geomagkrig.report.layout import Content, draw_legend, draw_sheet
from geomagkrig.report.maps import on_lattice, track_pieces
from geomagkrig.report.page import blank_figure
from geomagkrig.survey.crs import parse_crs
from geomagkrig.survey.plane import Points
from geomagkrig.survey.survey import Survey
from geomagkrig.targets import files

if TYPE_CHECKING:
    import xarray as xr

DPI = 300
_MOST_CONTOURS = 500
_DEGREES = CRS(4326)


def write_map(
    grid: xr.Dataset | xr.DataArray | PathLike,
    path: PathLike,
    *,
    title: str | None = None,
    colours: str | None = None,
    range: tuple[float, float] | str | None = None,
    contours: bool | float = False,
    fade: bool = False,
    tracks: Survey | PathLike | Sequence[PathLike] | None = None,
    targets: pd.DataFrame | PathLike | None = None,
) -> None:
    """Draw a grid as a sheet with a title, legend, scale bar, north arrow and coordinates.

    Parameters
    ----------
    grid
        A Dataset, whose `value` or else first layer is drawn; one layer; or the path of a raster.
    path
        The extension picks the format: .pdf (A4, at a round scale), .png, .svg, or .kmz, which is
        an overlay for Google Earth and needs a CRS.
    title
        The heading. By default it says what the layer holds.
    colours
        "shaded" for colours of equal area, lit from the north-east; "grey" for a clipped scale with
        highs black; or the name of a Matplotlib colour map. By default the layer's custom.
    range
        The values between which the colours are spread evenly.
    contours
        The interval between contours, or True for a round one.
    fade
        Fade the cells whose colour is in doubt, by the Dataset's layer of standard deviations.
    tracks
        A survey, or its files, whose lines are drawn.
    targets
        The table from `find_targets`, or a file of it, whose places are marked and numbered.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(100)
    >>> gk.write_map(grid, "tmi.svg", title="Block 4", colours="grey", range=(-200, 400))
    """
    kind = Path(path).suffix.lower()
    require_choice("format of map", kind, (".pdf", ".png", ".svg", ".kmz"))
    stream = as_stream(read_grid(grid) if isinstance(grid, str | os.PathLike) else grid)
    lattice = stream.lattice
    name = "value" if "value" in stream.layers else next(iter(stream.layers))
    if kind == ".kmz":
        files.require_place(lattice.crs, path)
    error = "std" if name == "value" else f"{name}_std"
    if fade and error not in stream.layers:
        raise InputError(
            f"{option('--fade')} needs the layer's standard deviation, and there is none with "
            "this grid. Kriging writes that of the field as OUT_std.tif."
        )
    wanted = {key: stream.layers[key] for key in ([name, error] if fade else [name])}
    arrays, about = replace(stream, layers=wanted).arrays(), stream.layers[name]
    cells = np.where(np.isfinite(arrays[name]), arrays[name], np.nan)
    if min(cells.shape) < 2 or np.isnan(cells).all():
        raise InputError("The grid is too small or too empty to draw.")
    known = cells[~np.isnan(cells)]
    known = known[:: len(known) // 1_000_000 + 1]
    holds = about.get("long_name", "")
    content = Content(
        lattice,
        cells,
        arrays.get(error),
        _palette(known, holds, colours, range),
        title or holds[:1].upper() + holds[1:] or "Magnetic survey",
        holds if title else "",
        about.get("units", ""),
        _levels(known, contours),
        [] if tracks is None else _tracks(tracks, lattice),
        None if targets is None else _targets(targets, lattice),
        stream.attrs.get("method", ""),
    )
    # Text stays text in the file, for searching and editing.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "map", "pdf.fonttype": 42}
    with (
        staged(path) as scratch,
        warnings.catch_warnings(record=True) as caught,
        blank_figure((1, 1)) as figure,
        rc_context(settings),
    ):
        if kind == ".kmz":
            _write_overlay(content, figure, scratch)
        else:
            draw_sheet(figure, content, whole_page=kind == ".pdf")
            undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(kind, {})
            metadata = {"Title": files.xml_text(content.title), **undated}
            figure.savefig(scratch, dpi=DPI, metadata=metadata)
    if kind != ".svg" and any("Glyph" in str(each.message) for each in caught):
        warn(
            "The sheet's font lacks some of the letters. An .svg file uses the reader's own fonts."
        )


def _palette(known: Floats, holds: str, colours: str | None, ends: Any) -> Palette:
    if colours is None:
        customs = {"standard deviation": "magma_r", "tilt": "RdBu_r", "vertical derivative": "grey"}
        colours = next((customs[words] for words in customs if words in holds.lower()), "shaded")
    is_grey = colours.removesuffix("scale") in ("grey", "gray")
    if not (is_grey or colours == "shaded" or colours in colormaps):
        raise InputError(
            f"Unknown colours {colours!r}. Choose shaded, grey, or a Matplotlib colour map such as "
            "viridis or RdBu_r."
        )
    hues = FIELD_COLOURS if colours == "shaded" else colormaps["gray_r" if is_grey else colours]
    sun = 45 if colours == "shaded" else None
    if ends is not None:
        low = high = np.nan
        with suppress(TypeError, ValueError):
            low, high = map(float, ends.split("/") if isinstance(ends, str) else ends)
        if not -np.inf < low < high < np.inf:
            raise InputError(f"{option('--range')} is a low value and a higher one; got {ends!r}.")
        if not ((known > low) & (known < high)).any():
            warn(
                f"No cell lies within {option('--range')}: their median is {np.median(known):.6g}."
            )
    elif sun and np.ptp(known):
        return Palette.of_equal_area(known, hues, sun)
    else:
        low, high = np.quantile(known, [0.01, 0.99])
        if is_grey:  # Faint features are the point, so the strong ones are clipped.
            middle = np.median(known)
            half = 2 * np.quantile(np.abs(known - middle), 0.75)
            low, high = middle - half, middle + half
        if not low < high:
            low, high = (known.min(), known.max()) if np.ptp(known) else (low - 1, low + 1)
        low, high = np.round([low, high], 1 - int(np.floor(np.log10(high - low))))
    return Palette(hues, np.array([low, high]), sun)


def _levels(known: Floats, contours: bool | float) -> Floats:
    if contours is False or contours is None:
        return np.zeros(0)
    interval = float(contours)
    if contours is True:
        low, high = np.quantile(known, [0.02, 0.98])
        span = float(max(high - low, np.ptp(known) / 20)) or 1
        interval = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(0, span)[1]
    if not 0 <= np.ptp(known) / _MOST_CONTOURS < interval < np.inf:
        raise InputError(
            f"The values run from {known.min():.6g} to {known.max():.6g}, so the interval of "
            f"{option('--contours')} must be over {np.ptp(known) / _MOST_CONTOURS:.3g}."
        )
    return interval * np.arange(known.min() // interval, known.max() // interval + 2)


def _tracks(tracks: Any, lattice: Lattice) -> list[Points]:
    if not isinstance(tracks, Survey):
        # Only the positions are wanted. A file that names no CRS is taken to share the grid's.
        with warnings.catch_warnings(action="ignore", category=GeomagkrigWarning):
            survey = read_survey(tracks, crs=None if lattice.crs else "local")
            if survey.crs is None and lattice.crs and not lattice.crs.is_geographic:
                survey = read_survey(tracks, crs=lattice.crs)
        tracks = survey
    pieces = track_pieces(tracks, lattice)
    _warn_if_off(np.concatenate(pieces), lattice, "tracks")
    return pieces


def _targets(targets: pd.DataFrame | PathLike, lattice: Lattice) -> pd.DataFrame:
    """With `place` in the lattice's coordinates, a `target` to name each, and a `flag`."""
    table = targets if isinstance(targets, pd.DataFrame) else files.read_targets(targets)
    names, crs = ["easting", "northing"], parse_crs(table.attrs.get("crs", "local"))
    if lattice.crs and lattice.crs.geodetic_crs and {"longitude", "latitude"} <= set(table):
        names, crs = ["longitude", "latitude"], _DEGREES
    try:
        places = table[names].to_numpy(float) @ [1, 1j]
    except (KeyError, ValueError, TypeError):
        raise InputError(
            "The targets need numbers in columns named easting and northing, or longitude and "
            f"latitude if the grid has a CRS. They have {', '.join(map(str, table)) or 'none'}."
        ) from None
    places = on_lattice(places, crs, lattice)
    _warn_if_off(places, lattice, "targets")
    name = table.get("target", table.get("name", np.arange(1, len(table) + 1)))
    flag = table["flag"].fillna("") if "flag" in table else ""
    return table.assign(place=places, target=name, flag=flag)[np.isfinite(places)]


def _warn_if_off(points: Points, lattice: Lattice, what: str) -> None:
    (west, east, south, north), x, y = lattice.region, points.real, points.imag
    if len(points) and not ((x >= west) & (x <= east) & (y >= south) & (y <= north)).any():
        warn(f"None of the {what} lie on the map. Check that they are in the grid's coordinates.")


def _write_overlay(content: Content, figure: Figure, path: Path) -> None:
    """Google Earth stretches a picture evenly in degrees, so each site is resampled to those."""
    document, pictures = files.kml_document(content.title), {}
    to_degrees = Transformer.from_crs(content.lattice.crs, _DEGREES, always_xy=True)
    for number, window in enumerate(content.sites, 1):
        name = f"map-{number}.png"
        pictures[name], box = _in_degrees(content, window, to_degrees)
        overlay = files.add_element(document, "GroundOverlay", name=content.title)
        files.add_element(overlay, "Icon", href=name)
        files.add_element(overlay, "LatLonBox", **box)

    draw_legend(figure, content)
    figure.savefig(legend := BytesIO(), format="png", dpi=110)
    overlay = files.add_element(document, "ScreenOverlay", name="Legend")
    files.add_element(overlay, "Icon", href="legend.png")
    for tag in ("overlayXY", "screenXY"):
        corner = {"x": "0.01", "y": "0.99", "xunits": "fraction", "yunits": "fraction"}
        files.add_element(overlay, tag).attrib = corner

    contours = [line for window in content.sites for line in content.contours(window)]
    for name, lines in [("Contours", contours), ("Tracks", content.tracks)]:
        if lines:
            mark = files.add_element(document, "Placemark", name=name)
            files.add_element(files.add_element(mark, "Style"), "LineStyle", color="b0000000")
            many = files.add_element(mark, "MultiGeometry")
            for line in lines:
                pairs = zip(
                    *to_degrees.transform(line.real.tolist(), line.imag.tolist()), strict=True
                )
                # A scattered point is drawn as a line of no length.
                text = " ".join([f"{x:.8f},{y:.8f}" for x, y in pairs] * (1 + (len(line) == 1)))
                files.add_element(many, "LineString", tessellate=1, coordinates=text)
    if (targets := content.targets) is not None:
        place = targets["place"].to_numpy()
        x, y = to_degrees.transform(place.real.tolist(), place.imag.tolist())
        table = targets.drop(columns="place").assign(longitude=x, latitude=y)
        files.add_placemarks(files.add_element(document, "Folder", name="Targets"), table)

    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", files.kml_bytes(document))
        for name, picture in (pictures | {"legend.png": legend.getvalue()}).items():
            archive.writestr(name, picture)


def _in_degrees(
    content: Content, window: Window, to_degrees: Transformer
) -> tuple[bytes, dict[str, float]]:
    lattice, image = content.image(window)
    left, right, bottom, top = lattice.region
    west, south, east, north = to_degrees.transform_bounds(left, bottom, right, top, 101)
    width = east - west if east > west else east - west + 360
    west = (west + 180) % 360 - 180
    # Exact on a coarse mesh, and linear within it.
    nodes = np.linspace(0, 1, 129)
    mesh = west + width * nodes + 1j * (north + (south - north) * nodes)[:, None]
    mesh = on_lattice(mesh, _DEGREES, lattice) - complex(left, bottom)
    high, wide = image.shape[:2]
    shape = (min(round(1.2 * high + 0.2 * wide), 4096), min(round(1.2 * wide + 0.2 * high), 4096))
    at = np.meshgrid(*((np.arange(n, dtype="f4") + 0.5) * 128 / n for n in shape), indexing="ij")
    row, column = (
        np.floor(ndimage.map_coordinates(np.nan_to_num(axis, nan=-1e6), at, order=1)).astype(int)
        for axis in (mesh.imag * high / (top - bottom), mesh.real * wide / (right - left))
    )
    pixels = image[row.clip(0, high - 1), column.clip(0, wide - 1)]
    pixels[(row < 0) | (row >= high) | (column < 0) | (column >= wide), 3] = 0
    imsave(picture := BytesIO(), pixels, format="png")
    return picture.getvalue(), {"north": north, "south": south, "east": west + width, "west": west}
