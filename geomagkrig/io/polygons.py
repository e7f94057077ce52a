"""Read polygons from GeoJSON, a GeoPackage, a shapefile or KML, and clip a grid to them."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, warn
from geomagkrig.grid.clipping import Grid, Outline, Polygon, clip
from geomagkrig.io.formats import geometry
from geomagkrig.survey.crs import parse_crs


def read_geojson(source: PathLike | Mapping[str, Any] | Any) -> Outline:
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


VECTOR_FORMATS = (".gpkg", ".shp", ".zip", ".kml", ".kmz", ".fgb")


def read_polygons(path: Path) -> Outline:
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
    return clip(grid, geojson if isinstance(geojson, Outline) else read_outline(geojson))


def read_outline(source: Any) -> Outline:
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in VECTOR_FORMATS:
        return read_polygons(Path(source))
    outline, crs = read_geojson(source), getattr(source, "crs", None)
    # A GeoDataFrame leaves its CRS out of its GeoJSON.
    return outline if crs is None else replace(outline, crs=parse_crs(crs))
