"""Blank the cells of a grid outside a polygon."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pyproj import CRS
from rasterio.features import geometry_mask
from rasterio.transform import Affine

from geomagkrig._arrays import Bools, Floats
from geomagkrig.errors import InputError, option
from geomagkrig.grid.from_xarray import as_stream, ascending, horizontal_dims
from geomagkrig.grid.lattice import Region, Window, box_around, limits
from geomagkrig.grid.stream import GridStream, Layers
from geomagkrig.survey.crs import transform

if TYPE_CHECKING:
    import xarray as xr

#: The outer ring, then any holes; each ring has one (x, y) a row.
Polygon = list[Floats]
# An edge is straight in the file's coordinates; short pieces follow its curve in the grid's.
_PIECES_ACROSS = 1000


@dataclass(frozen=True)
class Outline:
    name: str
    polygons: list[Polygon]
    #: The CRS that the file states, if any.
    crs: CRS | None

    def projected(self, grid_crs: CRS | None, region: Region) -> list[Polygon]:
        """The parts of the polygons that lie over a region of the grid, in its coordinates.

        They are cut down before they are projected, since no projection takes the whole world.
        """
        crs, (west, east, south, north) = self._crs_for(grid_crs), region
        margin = max(east - west, north - south) / 10
        if grid_crs is not None and grid_crs.is_geographic:
            south, north = max(south, margin - 90), min(north, 90 - margin)
        box = box_around(
            (west - margin, east + margin, south - margin, north + margin), grid_crs, crs
        )
        if box is None:
            return []
        low, high = np.reshape(box, (2, 2)).T
        turns = (0, -360, 360) if crs is not None and crs.is_geographic else (0,)
        polygons = [
            [_within(ring + np.array([turn, 0]), low, high) for ring in polygon]
            for polygon in self.polygons
            for turn in turns
            if (np.ptp(np.clip(polygon[0] + (turn, 0), low, high), axis=0) > 0).all()
        ]
        if crs == grid_crs or not polygons:
            return polygons
        step = np.hypot(*(high - low)) / _PIECES_ACROSS
        rings = [_densified(ring, step) for polygon in polygons for ring in polygon]
        x, y = np.vstack(rings).T
        x, y = transform(x, y, crs, grid_crs)
        if grid_crs is not None and grid_crs.is_geographic:
            x = x + 360 * np.round(((west + east) / 2 - x) / 360)
        moved = iter(np.split(np.column_stack([x, y]), np.cumsum([len(ring) for ring in rings])))
        return [[next(moved) for _ in polygon] for polygon in polygons]

    def _crs_for(self, grid_crs: CRS | None) -> CRS | None:
        """With no stated CRS, positions are WGS84 if they can be, and otherwise the grid's own."""
        if grid_crs is None:
            if self.crs is not None and self.crs.is_geographic:
                raise InputError(
                    f"{self.name} is in degrees, but the survey has no CRS. Give it with "
                    f"{option('--crs')}."
                )
            return None
        extent = abs(np.vstack([polygon[0] for polygon in self.polygons])).max(axis=0)
        return self.crs or (CRS("OGC:CRS84") if (extent <= (360, 90)).all() else grid_crs)


def _within(ring: Floats, low: Floats, high: Floats) -> Floats:
    """A ring pressed into a box. Whatever it enclosed inside the box, it still encloses."""
    corners, edges = np.arange(len(ring)), np.diff(ring, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.hstack([(side - ring[:-1]) / edges for side in (low, high)])
    crossings = (corners[:-1, None] + shares)[(shares > 0) & (shares < 1)]
    return np.clip(_at(np.union1d(corners, crossings), corners, ring), low, high)


def _densified(ring: Floats, step: float) -> Floats:
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(ring, axis=0).T))]
    return _at(np.r_[np.union1d(along[:-1], np.arange(0, along[-1], step)), along[-1]], along, ring)


def _at(stops: np.ndarray, along: np.ndarray, ring: Floats) -> Floats:
    return np.column_stack([np.interp(stops, along, axis) for axis in ring.T])


Grid = TypeVar("Grid", bound="GridStream | xr.Dataset | xr.DataArray")


def clip(grid: Grid, outline: Outline) -> Grid:
    function: Callable[..., Any] = _clip_stream if isinstance(grid, GridStream) else _clip_xarray
    return function(grid, outline)


def _clip_stream(grid: GridStream, outline: Outline) -> GridStream:
    inside = _inside(grid, outline)

    def blocks() -> Iterator[tuple[Window, Layers]]:
        for window, layers in grid.blocks():
            keep = inside(window)
            yield window, {name: np.where(keep, cells, np.nan) for name, cells in layers.items()}

    return replace(grid, blocks=blocks)


def _clip_xarray(grid: Any, outline: Outline) -> Any:
    import xarray as xr

    stream, dims = as_stream(grid), horizontal_dims(grid)
    keep = xr.DataArray(_inside(stream, outline)(stream.lattice.whole), dims=dims)
    keep = keep.isel(ascending(grid))
    if isinstance(grid, xr.DataArray):
        return grid.where(keep)
    return grid.assign({name: grid[name].where(keep) for name in stream.layers})


def _inside(grid: GridStream, outline: Outline) -> Callable[[Window], Bools]:
    lattice = grid.lattice
    polygons = outline.projected(grid.crs, lattice.region)
    shapes = [
        {"type": "Polygon", "coordinates": [ring.tolist() for ring in polygon]}
        for polygon in polygons
        if _reaches(polygon, lattice.region)
    ]
    if not shapes:
        span = limits(lattice.region)
        raise InputError(
            f"{outline.name} lies outside the grid, which spans {span} (W/E/S/N). Its positions "
            "should be longitude then latitude, or the grid's own coordinates; degrees need a "
            f"survey with a {option('--crs')}."
        )

    def inside(window: Window) -> Bools:
        part = lattice.part(window)
        place = Affine(part.cell, 0, part.west, 0, part.cell_north, part.south)
        return geometry_mask(shapes, (part.rows, part.columns), place, invert=True)

    return inside


def _reaches(polygon: Polygon, region: tuple[float, float, float, float]) -> bool:
    west, east, south, north = region
    low, high = polygon[0].min(axis=0), polygon[0].max(axis=0)
    return bool((low < (east, north)).all() and (high > (west, south)).all())
