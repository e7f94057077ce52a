"""The points and polygons that GeoDataFrames, GeoParquet and GIS files hold, as arrays."""

import io
import json
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyproj import CRS
from pyproj.exceptions import CRSError

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError

COLUMNS = "geometry x", "geometry y", "geometry z"
#: Kinds of shape in well-known binary. A line is between them, and collections follow.
_POINT, _POLYGON = 1, 3


class Geometry(NamedTuple):
    column: str
    crs: CRS | None


def of_geoparquet(metadata: Mapping[bytes, bytes]) -> Geometry | None:
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        stated = json.loads(metadata[b"geo"])
        column = stated["primary_column"]
        # The standard's default is longitude and latitude, and null means that it is unknown.
        return Geometry(column, parsed_crs(stated["columns"][column].get("crs", "EPSG:4326")))
    return None


def of_parquet(schema: Any, metadata: Mapping[bytes, bytes]) -> Geometry | None:
    """The first column of Parquet's own geometry types. Its CRS may be kept in the metadata."""
    for column in schema:
        with suppress(ValueError, LookupError):
            stated = json.loads(column.logical_type.to_json())
            if stated["Type"] in ("Geometry", "Geography"):
                crs = stated.get("crs") or "EPSG:4326"
                scheme, _, key = str(crs).partition(":")
                if scheme == "projjson":
                    crs = metadata.get(key.encode(), b"").decode()
                return Geometry(column.name, parsed_crs(f"EPSG:{key}" if scheme == "srid" else crs))
    return None


def parsed_crs(given: Any) -> CRS | None:
    """The CRS that a file states, or None if that is no CRS of the Earth's surface."""
    with suppress(CRSError):
        crs = CRS.from_user_input(given)
        if (crs.is_projected or crs.is_geographic) and not crs.name.startswith("Undefined"):
            return crs
    return None


def coordinates(cells: pa.Array) -> Floats:
    """x, y and z of each geometry, as three rows. They are NaN for anything but a point."""
    cells = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
    found = np.full((3, len(cells)), np.nan)
    if pa.types.is_struct(cells.type):
        for axis, numbers in zip(cells.type, cells.flatten(), strict=True):
            if axis.name in ("x", "y", "z") and pa.types.is_floating(axis.type):
                found["xyz".index(axis.name)] = numbers.to_numpy(zero_copy_only=False)
    elif pa.types.is_list(cells.type) and pa.types.is_struct(cells.type.value_type):
        sizes = cells.value_lengths().fill_null(0).to_numpy()
        _require_single(int(sizes.max(initial=0)))
        found[:, sizes == 1] = coordinates(cells.flatten())
    elif pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type):
        _read_binary(cells.cast(pa.large_binary()).fill_null(b""), found)
    return found


def polygons(wkb: bytes) -> list[list[Floats]]:
    """The closed rings of each polygon in a geometry, as rows of x and y."""
    return [
        [np.vstack([ring[:, :2], ring[:1, :2]]) for ring in rings]
        for kind, parts in _shapes(io.BytesIO(wkb))
        if kind == _POLYGON and (rings := [ring for ring in parts if len(ring) > 2])
    ]


def _shapes(wkb: io.BytesIO) -> Iterator[tuple[int, list[Floats]]]:
    """The points, lines and polygons in well-known binary, with rows of x, y and any z.

    Each is a byte for the byte order, four for its type, and then counts and coordinates.
    """
    left = 1
    while left:
        left, order = left - 1, "<" if wkb.read(1) == b"\1" else ">"
        number = partial(_number, wkb, order)
        kind, has_z, has_m, has_srid = _type(number())
        wkb.read(4 * has_srid)
        if kind > _POLYGON:
            left += number()
            continue
        parts, width = [], 2 + has_z + has_m
        for _ in range(number() if kind == _POLYGON else 1):
            numbers = wkb.read(8 * width * (1 if kind == _POINT else number()))
            parts.append(np.frombuffer(numbers, f"{order}f8").reshape(-1, width)[:, : 2 + has_z])
        yield kind, parts


def _number(wkb: io.BytesIO, order: str) -> int:
    return struct.unpack(f"{order}I", wkb.read(4))[0]


def _type(code: int) -> tuple[int, bool, bool, bool]:
    """The kind of shape, and whether it has z, m and an SRID, by ISO's thousands or by flags."""
    thousands, kind = divmod(code & 0xFFFF, 1000)
    z, m, srid = (bool(code >> bit & 1) for bit in (31, 30, 29))
    return kind, z or thousands in (1, 3), m or thousands in (2, 3), srid


def _read_binary(cells: pa.Array, found: Floats) -> None:
    """Plain points are taken all at once, and only the other geometries one by one."""
    if not len(cells):
        return
    offsets = np.frombuffer(cells.buffers()[1], np.int64)[cells.offset :][: len(cells) + 1]
    data = np.append(np.frombuffer(cells.buffers()[2] or b"", np.uint8), np.zeros(29, np.uint8))
    records = np.lib.stride_tricks.sliding_window_view(data, 29)[offsets[:-1]]
    points = records.view([("order", "u1"), ("type", "<u4"), ("xyz", "<f8", 3)]).ravel()
    sizes = np.diff(offsets)
    others, most = sizes > 0, 1
    for code in np.unique(points["type"][:100]).tolist():
        kind, has_z, _, has_srid = _type(code)
        if kind == _POINT and not has_srid:
            rows = (points["type"] == code) & (points["order"] == 1) & (sizes >= 21 + 8 * has_z)
            found[: 2 + has_z, rows] = points["xyz"][rows, : 2 + has_z].T
            others &= ~rows
    for row in np.flatnonzero(others).tolist():
        with suppress(struct.error, ValueError):
            shapes = list(_shapes(io.BytesIO(cells[row].as_py())))
            if shapes and all(kind == _POINT for kind, _ in shapes):
                (point,), most = shapes[0][1][0], max(most, len(shapes))
                found[: len(point), row] = point
    _require_single(most)


def _require_single(points: int) -> None:
    if points > 1:
        raise InputError(
            f"A MultiPoint holds {points:,} points, and a reading has only one position. Split "
            "such geometries into single points, each with its own value."
        )
