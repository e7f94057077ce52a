"""Polygons from GeoJSON, a GeoPackage, a shapefile or KML, and a grid clipped to them."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pyproj import CRS
from rasterio.features import geometry_mask
from rasterio.transform import Affine

from geomagkrig._arrays import Bools, Floats
from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.from_xarray import as_stream, ascending, horizontal_dims
from geomagkrig.grid.lattice import Region, Window, box_around, limits
from geomagkrig.grid.stream import GridStream, Layers
from geomagkrig.io.formats import geometry
from geomagkrig.survey.crs import parse_crs, transform

if TYPE_CHECKING:
    import xarray as xr

#: The outer ring, then any holes; each ring has one (x, y) a row.
Polygon = list[Floats]
# An edge is straight in the file's coordinates; short pieces follow its curve in the grid's.
_PIECES_ACROSS = 1000
VECTOR_FORMATS = (".gpkg", ".shp", ".zip", ".kml", ".kmz", ".fgb")
Grid = TypeVar("Grid", bound="GridStream | xr.Dataset | xr.DataArray")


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


def read_outline(source: Any) -> Outline:
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in VECTOR_FORMATS:
        return _read_vector(Path(source))
    outline, crs = _read_geojson(source), getattr(source, "crs", None)
    # A GeoDataFrame leaves its CRS out of its GeoJSON.
    return outline if crs is None else replace(outline, crs=parse_crs(crs))


def _read_geojson(source: PathLike | Mapping[str, Any] | Any) -> Outline:
    """Read a GeoJSON file, its parsed form, or an object with `__geo_interface__`."""
    source = getattr(source, "__geo_interface__", source)
    name = "The polygon" if isinstance(source, Mapping) else str(source)
    try:
        content = source if isinstance(source, Mapping) else json.loads(Path(source).read_bytes())
        polygons = [[_ring(ring) for ring in rings] for rings in _polygons(content) if rings]
        stated = content.get("crs") and content["crs"]["properties"]
        crs = stated and (stated.get("name") or f"EPSG:{stated['code']}")
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        fault = f"it has no {error} member" if isinstance(error, KeyError) else error
        raise InputError(
            f"{name} is not valid GeoJSON: {fault}. Polygons may also come as a GeoPackage "
            "(.gpkg), a shapefile (.shp) or KML."
        ) from None
    if not polygons:
        raise InputError(
            f"{name} holds no Polygon or MultiPolygon. Points and lines enclose nothing."
        )
    # GeoJSON had a crs member before RFC 7946, and GDAL still writes it.
    return Outline(name, polygons, parse_crs(crs) if crs else None)


def _polygons(node: Mapping[str, Any] | None) -> Iterator[Any]:
    if node is None:  # A feature need not have a geometry.
        return
    match node["type"]:
        case "Polygon":
            yield node["coordinates"]
        case "MultiPolygon":
            yield from node["coordinates"]
        case "Feature":
            yield from _polygons(node["geometry"])
        case "FeatureCollection" | "GeometryCollection" as kind:
            for member in node["features" if kind == "FeatureCollection" else "geometries"]:
                yield from _polygons(member)


def _ring(positions: Any) -> Floats:
    ring = np.array([(x, y) for x, y, *_ in positions], dtype=float)
    if len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("a ring needs three or more positions, all of them numbers")
    return np.vstack([ring, ring[:1]])


def _read_vector(path: Path) -> Outline:
    """The first layer that has polygons."""
    try:
        import pyogrio
        from pyogrio.errors import DataLayerError, DataSourceError
    except ImportError:
        raise InputError(
            f"Reading {path} needs pyogrio, which is the extra geomagkrig[vector]. Install that, "
            "or save the polygons as GeoJSON."
        ) from None
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    found: dict[str, tuple[list[Polygon], str | None]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # Of measures and fields that we do not use.
            for layer, kind in pyogrio.list_layers(path):
                if kind and not kind.removeprefix("Multi").startswith(("Point", "LineString")):
                    about, _, shapes, _ = pyogrio.raw.read(path, layer, columns=[], force_2d=True)
                    polygons = [p for wkb in shapes if wkb for p in geometry.polygons(wkb)]
                    found |= {layer: (polygons, about["crs"])} if polygons else {}
    except (DataSourceError, DataLayerError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    if not found:
        raise InputError(f"{path} holds no polygon. Points and lines enclose nothing.")
    (first, (polygons, stated)), *others = found.items()
    if others:
        warn(
            f"{path} has several layers of polygons: {', '.join(map(repr, found))}. The first, "
            f"{first!r}, was used. To use another, save it to a file of its own."
        )
    return Outline(str(path), polygons, geometry.parsed_crs(stated))


def clip_grid(grid: Grid, geojson: PathLike | Mapping[str, Any] | Outline) -> Grid:
    """A grid of the same kind and extent, NaN where a cell's centre is outside every polygon.

    Parameters
    ----------
    grid
        Anything that `write_grid` takes. A lazy grid stays lazy.
    geojson
        A GeoJSON file, its parsed form, a Shapely geometry or a GeoDataFrame; or, with the extra
        `vector`, a GeoPackage, a shapefile or KML. Positions are in the CRS that it states; or
        else WGS84 degrees; or, if they cannot be degrees or the grid has no CRS, in the grid's own
        coordinates.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(100)
    >>> corners = [[500000, 4200000], [500300, 4200000], [500300, 4200200], [500000, 4200200]]
    >>> int(gk.clip_grid(grid, {"type": "Polygon", "coordinates": [corners]})["value"].count())
    6
    """
    outline = geojson if isinstance(geojson, Outline) else read_outline(geojson)
    clip: Callable[..., Any] = _clip_stream if isinstance(grid, GridStream) else _clip_xarray
    return clip(grid, outline)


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


def _reaches(polygon: Polygon, region: Region) -> bool:
    west, east, south, north = region
    low, high = polygon[0].min(axis=0), polygon[0].max(axis=0)
    return bool((low < (east, north)).all() and (high > (west, south)).all())
