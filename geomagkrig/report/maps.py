"""The layers of a grid and their errors, all on one frame so that they can be flipped."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pyproj import CRS, Transformer
from scipy import ndimage

from geomagkrig._arrays import Bools, Floats, about
from geomagkrig.errors import option, rounded
from geomagkrig.grid.filters import is_derived
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.lattice import Lattice
from geomagkrig.report.figures import layer_map
from geomagkrig.report.figures._axes import fixed_point, mark_places
from geomagkrig.report.figures._samples import MAX_POINTS, track_paths
from geomagkrig.report.page import HALF, Picture, Section, Viewer, blank_figure, encoded, picture
from geomagkrig.survey.plane import Points, as_columns
from geomagkrig.survey.survey import Survey

if TYPE_CHECKING:
    import xarray as xr

#: Up to this many sites are taken apart, if together they fill less than this share of a map.
_MOST_SITES, _SPARSE = 9, 0.2


def sites_of(known: Bools) -> list[tuple[slice, slice]]:
    """The rows and columns of each site, if they lie so far apart that one map would show specks.

    Otherwise those of all the known cells.
    """
    for share in (20, 10, 5):
        near = ndimage.maximum_filter(known, max(known.shape) // share + 1)
        boxes = ndimage.find_objects(ndimage.label(near)[0] * known)
        if len(boxes) <= _MOST_SITES:
            break
    whole = ndimage.find_objects(known.view(np.int8))
    is_sparse = sum(known[box].size for box in boxes) < _SPARSE * known[whole[0]].size
    return boxes if is_sparse and len(boxes) <= _MOST_SITES else whole


def site_pictures(
    survey: Survey,
    caption: str,
    size: tuple[float, float],
    draw: Callable[..., None],
    *data: Any,
    **options: Any,
) -> list[Picture]:
    """A map in the survey's metres, or one of each site if they lie far apart."""
    places = np.c_[about(MAX_POINTS, survey.easting), about(MAX_POINTS, survey.northing)]
    corner, cell = places.min(axis=0), np.ptp(places, axis=0).max() / 400 or 1
    column, row = ((places - corner) // cell).astype(int).T
    known = np.zeros((row.max() + 1, column.max() + 1), bool)
    known[row, column] = True
    # Widened as a grid would be, so that a few lines or points are not taken for sites.
    reach = int(np.clip(np.nan_to_num(3 * survey.geometry.spacing / cell), 1, 400))
    boxes, made = sites_of(ndimage.maximum_filter(known, reach)), []
    for number, box in enumerate(boxes, 1):
        inside = np.zeros_like(known)
        inside[box] = True
        own = places[inside[row, column]]
        middle, half = (own.min(axis=0) + own.max(axis=0)) / 2, 0.52 * np.ptp(own, axis=0)
        half = np.maximum(half, half.max() / 6 or cell)
        limits = np.c_[middle - half, middle + half]
        text, own_size = (f"Site {number}. {caption}", HALF) if len(boxes) > 1 else (caption, size)
        made.append(picture(text, own_size, draw, *data, limits=limits, **options))
    return made


def on_lattice(points: Points, crs: CRS | None, lattice: Lattice) -> Points:
    """Positions in a lattice's coordinates. If either has no CRS, they are taken to share one."""
    if crs is None or lattice.crs is None:
        return points
    moved = Transformer.from_crs(crs, lattice.crs, always_xy=True).transform(
        points.real, points.imag
    )
    x, y = np.nan_to_num(moved, nan=np.nan, posinf=np.nan)
    if lattice.crs.is_geographic:  # The grid's longitudes may run past 180°.
        middle = lattice.easting.mean()
        x = (x - middle + 180) % 360 - 180 + middle
    return x + 1j * y


def can_be_drawn(grid: xr.Dataset) -> bool:
    return min(grid["value"].shape) >= 3 and bool(grid["value"].notnull().any())


class Overlay:
    """A grid with rising coordinates, and the way to its cells from the survey's positions."""

    def __init__(self, survey: Survey, grid: xr.Dataset) -> None:
        self.survey, self.grid = survey, grid
        self.lattice = as_stream(grid).lattice
        if survey.crs and self.lattice.crs and survey.crs != self.lattice.crs:
            self.lattice = replace(self.lattice, survey_crs=survey.crs)

    @property
    def in_degrees(self) -> bool:
        return self.lattice.crs is not None and self.lattice.crs.is_geographic

    @property
    def reduction(self) -> int:
        """Of the grid that was written, one cell in this many each way is here."""
        return round(self.lattice.cell / self.grid.attrs.get("cell", self.lattice.cell))

    @property
    def cell_in_words(self) -> str:
        """The cell of the grid that was written."""
        cells, step = self.lattice, self.reduction
        return replace(
            cells, cell=cells.cell / step, cell_north=cells.cell_north / step
        ).cell_in_words

    @cached_property
    def areas(self) -> list[Overlay]:
        """The grid, or its parts if they lie so far apart that one map would show only specks."""
        boxes = sites_of(self.grid["value"].notnull().to_numpy())
        # A cell's margin, so that a site of one cell can still be drawn.
        spans = [[slice(max(span.start - 2, 0), span.stop + 2) for span in box] for box in boxes]
        parts = [self.grid.isel(northing=rows, easting=columns) for rows, columns in spans]
        return [Overlay(self.survey, part) for part in parts] if len(parts) > 1 else [self]

    def cells(self, points: Points) -> Floats:
        """The row and the column of each position, which are whole at a cell's centre."""
        lattice, placed = self.lattice, on_lattice(points, self.survey.crs, self.lattice)
        row = (placed.imag - lattice.south) / lattice.cell_north
        return np.array([row, (placed.real - lattice.west) / lattice.cell]) - 0.5

    def read(self, name: str, points: Points) -> Floats:
        """A layer at these positions, interpolated linearly; NaN off the grid or by a blank."""
        layer, cells = self.grid[name].to_numpy(), np.nan_to_num(self.cells(points), nan=-1)
        return ndimage.map_coordinates(layer, cells, float, order=1, cval=np.nan)


_TITLES = {"value": "Field", "rtp": "Reduced to the pole"}
#: Inches around a map for its labels and those of its colour bar: left, right, below and above.
_MARGINS = 0.45, 0.87, 0.45, 0.1


def maps_section(title: str, survey: Survey, overlay: Overlay, places: pd.DataFrame) -> Section:
    """The maps, with the tracks and the numbered `places` to lay over them."""
    areas = overlay.areas
    tracks = track_pieces(survey, overlay.lattice)
    viewers = [
        _viewer(f"Site {number}" * (len(areas) > 1), area, tracks, places)
        for number, area in enumerate(areas, 1)
    ]
    return Section(title, viewers, _facts(overlay), notes=_missing_errors(overlay.grid))


def _facts(overlay: Overlay) -> dict[str, str]:
    value, crs = overlay.grid["value"], overlay.lattice.crs
    units = value.attrs.get("units", "nT")
    facts = {
        "Cells": f"{overlay.cell_in_words}, in {crs.name if crs else 'plain metres'}",
        "Values": f"{rounded(float(value.min()), 4)} to {rounded(float(value.max()), 4)} {units}",
    }
    if (step := overlay.reduction) > 1:
        facts["Shown"] = (
            f"This page takes one cell in {step} each way, so the rasters hold finer detail and "
            "may reach further values."
        )
    return facts


def _missing_errors(grid: xr.Dataset) -> list[str]:
    if "std" not in grid:
        return ["This method gives no map of its error. Kriging does."]
    if any(f"{name}_std" not in grid for name in _derived(grid)):
        return [
            (
                "The errors of the derived maps were not estimated: that takes "
                f"{option('--realisations')}."
            )
        ]
    return []


def _viewer(title: str, overlay: Overlay, tracks: list[Points], places: pd.DataFrame) -> Viewer:
    grid = overlay.grid

    def drawn(name: str, caption: str) -> Picture:
        with _frame(overlay) as (figure, ax):
            layer_map(ax, grid, name)
            width = figure.get_figwidth()
            return Picture(caption, encoded(figure), width, wide="std" not in grid or width > 6)

    layers = {}
    for name in _layer_names(grid):
        pictures = [drawn(name, _caption(name, grid[name]))]
        error = "std" if name == "value" else f"{name}_std"
        if error in grid and grid[error].notnull().any():
            pictures.append(drawn(error, _error_caption(error, grid[error])))
        layers[_title(name)] = pictures
    overlays = {"Tracks": (_clear_picture(overlay, draw_tracks, tracks), False)}
    if len(places):
        overlays["Places for another line"] = _clear_picture(overlay, _draw_places, places), True
    return Viewer(title, layers, overlays)


def _derived(grid: xr.Dataset) -> list[str]:
    return [name for name in map(str, grid) if not name.endswith("_std") and is_derived(name)]


def _layer_names(grid: xr.Dataset) -> list[str]:
    names = ["value", *_derived(grid), "strike", "surface"]
    return [name for name in names if name in grid and grid[name].notnull().any()]


def _title(name: str) -> str:
    words = name.replace("_", " ").capitalize() + " m" * name[-1].isdigit()
    return _TITLES.get(name, words)


def _caption(name: str, layer: xr.DataArray) -> str:
    if name == "strike":
        return "The local strike that the kriging followed."
    text = f"The {layer.attrs.get('long_name', 'magnetic field')}"
    if name == "rtp":
        angles = ", for an inclination of {inclination:g}° and a declination of {declination:g}°"
        text += (angles + " ({source})").format_map(json.loads(layer.attrs["transform"]))
    return text + ("." if name in ("vertical_derivative", "tilt") else ", lit from the north-east.")


def _error_caption(name: str, layer: xr.DataArray) -> str:
    what = "of each cell's estimate" if name == "std" else "from conditional simulations"
    typical = f"{rounded(float(layer.median()), 2)} {layer.attrs.get('units', 'nT')}"
    return f"The standard deviation {what}: {typical.replace(' degree', '°')} in a typical cell."


@contextmanager
def _frame(overlay: Overlay) -> Iterator[tuple[Figure, Axes]]:
    """Axes at a place that depends on the grid's extent alone, and not on what is drawn."""
    west, east, south, north = overlay.lattice.region
    stretch = 1 / np.cos(np.radians((south + north) / 2)) if overlay.in_degrees else 1
    aspect = stretch * (north - south) / (east - west)
    shown = float(np.clip(aspect, 0.35, 1.6))  # A corridor gets some room on either side.
    wide, high = (east - west) * max(aspect / shown, 1), (north - south) * max(shown / aspect, 1)
    # A map takes the width of the page if it is a strip, or has no error to go beside it.
    is_half = "std" in overlay.grid and shown > 0.55
    width = min(3.85, 5.4 / shown) if is_half else min(8.0, 6.0 / shown)
    left, right, below, above = _MARGINS
    bar = 0.06 * width * max(shown, 1)
    size = left + width + bar + right, below + width * shown + above
    with blank_figure(size) as figure:
        box = np.divide([left, below, width, width * shown], size * 2)
        ax = figure.add_axes(tuple(box))
        ax.set_xlim((west + east - wide) / 2, (west + east + wide) / 2)
        ax.set_ylim((south + north - high) / 2, (south + north + high) / 2)
        yield figure, ax


def _clear_picture(overlay: Overlay, draw: Callable[[Axes, Any], None], data: Any) -> str:
    with _frame(overlay) as (figure, ax):
        draw(ax, data)
        ax.set_axis_off()
        return encoded(figure, transparent=True)


def track_pieces(survey: Survey, lattice: Lattice) -> list[Points]:
    """Pieces of track in the grid's coordinates. A scattered point is a piece of one position."""
    if survey.geometry.line is None:
        x, y = (np.asarray(about(MAX_POINTS // 2, c)) for c in (survey.easting, survey.northing))
        return list(on_lattice(x + 1j * y, survey.crs, lattice)[:, None])
    pieces = [piece for line in track_paths(survey) for piece in line]
    ends = np.cumsum([len(piece) for piece in pieces])
    return np.split(on_lattice(np.concatenate(pieces), survey.crs, lattice), ends[:-1])


def draw_tracks(ax: Axes, pieces: list[Points]) -> None:
    lines = [as_columns(piece) for piece in pieces if len(piece) > 1]
    width = np.clip(30 / max(len(lines), 1), 0.15, 0.45)
    ax.add_collection(LineCollection(lines, colors="black", linewidths=width), autolim=False)
    points = np.array([piece[0] for piece in pieces if len(piece) == 1], complex)
    ax.plot(points.real, points.imag, "k.", ms=2, mew=0, scalex=False, scaley=False)


def _draw_places(ax: Axes, places: pd.DataFrame) -> None:
    at = (places["easting"] + 1j * places["northing"]).to_numpy()
    mark_places(ax, at, range(1, len(at) + 1), size=9)


INFILL = "Where another line would help most"
MOST_PLACES = 6
#: The search is made on at most this many cells a side.
_CELLS = 800
#: A gap counts as part of the survey if it is up to twice this many line spacings wide.
_BRIDGED = 3
_COLUMNS = ["easting", "northing", "value", "std"]


def find_places(survey: Survey, overlay: Overlay) -> pd.DataFrame:
    """Cells where the error times the slope of the field is greatest, from the greatest down.

    They lie well apart, on the steeper half of the ground, and between readings: the error is
    always great beyond the last line. A grid with no errors has none.
    """
    if "std" not in overlay.grid:
        return pd.DataFrame(columns=_COLUMNS)
    found = sorted(
        (place for area in overlay.areas for place in _peaks(survey, area)), reverse=True
    )
    return pd.DataFrame([place[1:] for place in found[:MOST_PLACES]], columns=_COLUMNS, dtype=float)


def _peaks(survey: Survey, overlay: Overlay) -> list[list[float]]:
    """The score of each of an area's best places, and then its `_COLUMNS`."""
    grid = overlay.grid[["value", "std"]]
    grid = grid.thin(min(-(-max(grid["value"].shape) // _CELLS), min(grid["value"].shape) // 3))
    thinned = Overlay(survey, grid)
    value, std = (grid[name].to_numpy().astype(float) for name in ("value", "std"))
    gaps = [survey.geometry.spacing, *(block.spacing for block in survey.geometry.blocks)]
    closest, widest = np.array([np.nanmin(gaps), np.nanmax(gaps)]) / thinned.lattice.metres

    slope = np.sqrt(_smoothed(np.hypot(*np.gradient(value)) ** 2, closest / 2))
    eligible = np.isfinite(slope + std) & _between_readings(survey, thinned, _BRIDGED * widest)
    if eligible.any():
        eligible &= slope >= np.median(slope[eligible])
    score = np.where(eligible, slope * std, 0)
    apart = max(2 * closest, np.sqrt(np.isfinite(value).sum()) / 10)
    rows, columns = np.ogrid[: len(value), : value.shape[1]]
    places: list[list[float]] = []
    while len(places) < MOST_PLACES and score.any():
        row, column = at = np.unravel_index(score.argmax(), score.shape)
        east, north = float(grid.easting[column]), float(grid.northing[row])
        places.append([score[at], east, north, value[at], std[at]])
        score[np.hypot(rows - row, columns - column) < apart] = 0
    return places


def infill_section(places: pd.DataFrame, overlay: Overlay) -> Section:
    crs, units = overlay.lattice.crs, overlay.grid["value"].attrs.get("units", "nT")
    columns = {}
    if not overlay.in_degrees:
        style = "{:.0f}" if overlay.lattice.cell >= 5 else "{:.2f}"
        columns = {name.title(): places[name].map(style.format) for name in ("easting", "northing")}
    if crs is not None and crs.geodetic_crs is not None:
        to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
        degrees = to_degrees.transform(places["easting"].tolist(), places["northing"].tolist())
        for name, angles in zip(["Longitude", "Latitude"], degrees, strict=True):
            columns[f"{name} (WGS 84)"] = [f"{angle:.6f}" for angle in angles]
    in_units = fixed_point(places["std"].min())
    columns[f"Field ({units})"] = places["value"].map(in_units)
    columns[f"Standard deviation ({units})"] = places["std"].map(in_units)
    table = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(places) + 1, name="Place"))
    note = (
        "These places are numbered on the maps. They lie between the readings, on the more active "
        "half of the ground, and are ranked by the standard deviation times the slope of the field "
        "around them. A line over one would show whether its anomaly has the shape that is drawn."
    )
    return Section(INFILL, table=table, notes=[note])


def _smoothed(cells: Floats, sigma: float) -> Floats:
    """A Gaussian mean of the cells that are not blank."""
    known = np.isfinite(cells)
    total, weight = (
        ndimage.gaussian_filter(each, min(sigma, 50))
        for each in (np.where(known, cells, 0), 1.0 * known)
    )
    return total / np.where(weight > 0, weight, np.nan)


def _between_readings(survey: Survey, overlay: Overlay, radius: float) -> Bools:
    """The cells that no empty circle of this radius, in cells, can cover."""
    radius = float(np.clip(radius, 2, _CELLS / 2))
    pad = int(2 * radius) + 2
    shape = np.add(overlay.grid["value"].shape, 2 * pad)
    points = about(400_000, survey.easting) + 1j * np.asarray(about(400_000, survey.northing))
    cells = np.rint(overlay.cells(np.asarray(points))).T + pad
    empty = np.ones(shape, bool)
    empty[*cells[((cells >= 0) & (cells < shape)).all(axis=1)].astype(int).T] = False
    near = ndimage.distance_transform_edt(empty) <= radius
    return (ndimage.distance_transform_edt(near) > radius)[pad:-pad, pad:-pad]
