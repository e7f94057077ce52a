"""Geosoft's binary grid, version 2, which GDAL neither reads nor writes."""

from __future__ import annotations

import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from pyproj import CRS
from pyproj.crs import CoordinateOperation, ProjectedCRS
from pyproj.exceptions import CRSError

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.from_xarray import LAYER_ATTRS
from geomagkrig.grid.lattice import Lattice
from geomagkrig.io.formats.crs_names import crs_named
from geomagkrig.io.rasters.draft import Draft
from geomagkrig.io.rasters.stored import (
    StoredRaster,
    appended,
    read_aux,
    read_xml,
    turned,
    write_aux,
)

#: In the binary .gi file, the name of the CRS follows this mark and a four-byte number.
_NAME_IN_GI = re.compile(rb" JPI....([\x20-\x7e]+)\0", re.DOTALL)


def geosoft_unit(crs: CRS | None) -> tuple[str, float]:
    """Geosoft's name for the unit of the coordinates, and its size in metres or in degrees."""
    if crs is not None and crs.is_geographic:
        return "dega", 1
    size = 1 if crs is None else crs.axis_info[0].unit_conversion_factor
    return {1: "m", 0.3048: "ft", 0.3048006: "ftUS"}.get(round(size, 7), "*unit"), size


def write_geosoft_xml(grid: Path, lattice: Lattice, wkt: str | None, units: str) -> None:
    crs, add = CRS(wkt).to_2d() if wkt else None, ElementTree.SubElement
    root = ElementTree.Element("gmd:MD_Metadata", {"xmlns:gmd": "http://www.isotc211.org/2005/gmd"})
    dataset = add(add(root, "geosoft", xmlns="http://www.geosoft.com/schema/geo"), "dataset")
    add(dataset, "unitofmeasurement").text = units
    place = add(dataset, "georeference")
    x, y = lattice.easting, lattice.northing
    nodes = {"minx": x[0], "miny": y[0], "maxx": x[-1], "maxy": y[-1]}
    add(add(place, "dataextents"), "extent2d", {key: str(node) for key, node in nodes.items()})
    stated = {"type": "UNKNOWN"}
    if crs is not None and (code := crs.to_epsg()):
        kind = "GEOGRAPHIC" if crs.is_geographic else "PROJECTED"
        stated = {"type": kind, "name": crs.name, "wellknown_epsg": str(code)}
    unit, size = geosoft_unit(crs)
    add(add(place, "projection", stated), "units", name=unit, unit_scale=f"{size:.12g}")
    ElementTree.ElementTree(root).write(appended(grid, ".xml"), "utf-8", xml_declaration=True)


def read_geosoft_crs(grid: Path) -> CRS | None:
    # Only Oasis montaj writes a .gi, so with one there our own sidecar may be out of date.
    names = [] if _beside(grid, ".gi").is_file() else [read_aux(grid)[1]]
    projection = read_xml(_beside(grid, ".xml")).find(".//{*}georeference/{*}projection")
    size = None
    if projection is not None:
        code, units = projection.get("wellknown_epsg"), projection.find("{*}units")
        names += [code and f"EPSG:{code}", projection.get("name")]
        size = None if units is None else units.get("unit_scale")
    with suppress(OSError):
        found = _NAME_IN_GI.search(_beside(grid, ".gi").read_bytes())
        names.append(found[1].decode() if found else None)
    stated = [name for name in names if name and not name.lower().startswith("*unknown")]
    for crs in (crs for name in stated for crs in _meanings(name)):
        if _has_unit(crs, size):
            return crs
    if stated:
        warn(
            f"{grid} is said to be in {stated[0]!r}, which is no known CRS. Give it with "
            f"{option('--crs')}."
        )
    return None


def _beside(grid: Path, ending: str) -> Path:
    """A sidecar, in whatever letter case it came from Windows."""
    wanted = appended(grid, ending)
    if wanted.exists():
        return wanted
    return next((p for p in grid.parent.iterdir() if p.name.lower() == wanted.name.lower()), wanted)


def _meanings(name: str) -> Iterator[CRS]:
    """The CRS of this code, WKT or exact name. PROJ by itself would settle for a similar name."""
    with suppress(CRSError):
        if re.match(r"EPSG:|[A-Z]+\[", name):
            yield CRS(name)
            return
    name = re.sub(r"\s*\[[^]]*\]$", "", name)  # The vertical datum.
    if crs := crs_named(name):
        yield crs
    # Geosoft joins EPSG's names for a datum and a projection, where EPSG abbreviates.
    datum, _, projection = name.partition(" / ")
    with suppress(CRSError):
        base, conversion = CRS(datum).to_2d(), CoordinateOperation.from_name(projection)
        if (base.name, conversion.name) == (datum, projection) and base.is_geographic:
            crs = ProjectedCRS(conversion, name, geodetic_crs=base)
            yield CRS(crs.to_epsg() or crs.to_wkt())


def _has_unit(crs: CRS, size: str | None) -> bool:
    with suppress(ValueError):
        return size is None or math.isclose(float(size), geosoft_unit(crs)[1], rel_tol=1e-6)
    return True


GEOSOFT_DUMMY = float(np.float32(-1e32))
_HEADER_BYTES, _BLOCK_HEADER_BYTES = 512, 16
_LAYOUT = struct.Struct("<5i7d")
#: Added to the size of an element if the data are compressed.
_COMPRESSED = 1024
#: Deflate packs no tighter than this.
_BEST_RATIO = 1100
#: Element size and kind, to NumPy's type.
_TYPES = {(size, kind): f"<{'ui'[kind]}{size}" for size in (1, 2, 4) for kind in (0, 1)}
_TYPES |= {(4, 2): "<f4", (8, 2): "<f8"}
_FLOAT, _COLOUR = 2, 3


class _Header(NamedTuple):
    element_size: int
    kind: int
    #: The data are `vectors` runs of `elements` values: rows if `sense` is 1, columns if -1.
    elements: int
    vectors: int
    sense: int
    element_step: float
    vector_step: float
    #: The centre of the south-west cell, and degrees anticlockwise about it.
    x: float
    y: float
    rotation: float
    #: A value is what is stored, over `factor`, plus `base`.
    base: float
    factor: float

    @property
    def data_bytes(self) -> int:
        return self.element_size % _COMPRESSED * self.elements * self.vectors


def is_geosoft(start: bytes) -> bool:
    """Whether a file's first bytes are those of a Geosoft grid. The format has no signature."""
    if len(start) < 20:
        return False
    size, kind, _, _, sense = struct.unpack_from("<5i", start)
    known_size = size in (1, 2, 4, 8) or size - _COMPRESSED in (1, 2, 4, 8)
    return known_size and 0 <= kind <= _COLOUR and 1 <= abs(sense) <= 4


def write_geosoft(draft: Draft, path: Path) -> None:
    """Uncompressed floats, a row at a time from the south."""
    lattice = draft.lattice
    place = lattice.cell, lattice.cell_north, lattice.easting[0], lattice.northing[0], 0
    header = bytearray(_HEADER_BYTES)
    _LAYOUT.pack_into(header, 0, 4, _FLOAT, lattice.columns, lattice.rows, 1, *place, 0, 1)
    struct.pack_into("48s", header, 76, draft.tags["layer"].encode("ascii", "replace")[:47])
    # The count and the statistics are left unknown, as Oasis montaj itself may leave them.
    struct.pack_into("<i4fdi4f", header, 156, -1, *[GEOSOFT_DUMMY] * 4, 0, 0, *[GEOSOFT_DUMMY] * 4)
    with path.open("wb") as file:
        file.write(header)
        for _, strip in draft.strips():
            file.write(np.nan_to_num(strip, nan=GEOSOFT_DUMMY).astype("<f4").tobytes())
    write_geosoft_xml(path, lattice, draft.crs, draft.tags.get("units", ""))
    write_aux(path, draft.tags, draft.crs)


def open_geosoft(path: Path, *, placed: bool = False) -> StoredRaster:
    """`placed` says that the caller knows the CRS, so that the sidecars need not."""
    header, (tags, _) = _header(path), read_aux(path)
    steps, shape = (header.element_step, header.vector_step), (header.vectors, header.elements)
    (wide, high), (rows, columns) = steps[:: header.sense], shape[:: header.sense]
    transform = turned(header.x, header.y, wide, high, header.rotation)
    layers = {"value": {key: tags[key] for key in LAYER_ATTRS if key in tags}}
    crs = None if placed else read_geosoft_crs(path)

    def read() -> dict[str, Floats]:
        return {"value": _cells(path, header)}

    return StoredRaster(path, (rows, columns), transform, crs, tags, layers, read, _metres(path))


def _metres(grid: Path) -> float | None:
    """The unit in the sidecar, unless that is the metre, which stands there by default."""
    units = read_xml(_beside(grid, ".xml")).find(".//{*}georeference/{*}projection/{*}units")
    with suppress(ValueError):
        size = 1.0 if units is None else float(units.get("unit_scale", 1))
        return size if 0 < size < math.inf and size != 1 else None
    return None


def _header(path: Path) -> _Header:
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    if len(start) < _HEADER_BYTES:
        raise _damaged(path, "it ends within its header")
    header = _Header(*_LAYOUT.unpack_from(start))
    if header.kind == _COLOUR:
        raise InputError(f"{path} holds colours, not values. Use the grid that it was drawn from.")
    if (header.element_size % _COMPRESSED, header.kind) not in _TYPES or abs(header.sense) != 1:
        raise _damaged(path, "its header names no known way of storing values")
    sizes = header.elements, header.vectors, header.element_step, header.vector_step
    if not (all(map(math.isfinite, header)) and min(sizes) > 0 and header.factor):
        raise _damaged(path, "its header holds impossible numbers")
    room = path.stat().st_size - _HEADER_BYTES
    if header.data_bytes > room * (_BEST_RATIO if header.element_size > _COMPRESSED else 1):
        raise _damaged(path, f"it is too short for {header.elements:,} × {header.vectors:,} cells")
    return header


def _cells(path: Path, header: _Header) -> Floats:
    content = path.read_bytes()
    compressed = header.element_size > _COMPRESSED
    data = _inflated(path, content, header.data_bytes) if compressed else content[_HEADER_BYTES:]
    kind = _TYPES[header.element_size % _COMPRESSED, header.kind]
    stored = np.frombuffer(data, kind, header.elements * header.vectors)
    if header.kind == _FLOAT:
        missing = stored <= -1e32
    else:
        missing = stored == np.iinfo(stored.dtype).max * (-1 if header.kind else 1)
    with np.errstate(all="ignore"):
        values = np.where(missing, np.nan, stored.astype(float) / header.factor + header.base)
    values = values.reshape(header.vectors, header.elements)
    return values if header.sense == 1 else values.T


def _inflated(path: Path, content: bytes, wanted: int) -> bytearray:
    """After the header come a count of blocks, the place of each, and then the size of each."""
    data = bytearray()
    try:
        (count,) = struct.unpack_from("<i", content, _HEADER_BYTES + 8)
        table = struct.unpack_from(f"<{count}q{count}i", content, _HEADER_BYTES + 16)
        for start, size in zip(table[:count], table[count:], strict=True):
            inflater = zlib.decompressobj()
            # The last block may be padded, but not to more than a block of 64 kB.
            room = max(wanted - len(data), 0) + (1 << 16)
            data += inflater.decompress(content[start + _BLOCK_HEADER_BYTES : start + size], room)
            if not inflater.eof or len(data) >= wanted:
                break
        whole = count > 0 and inflater.eof and len(data) >= wanted
    except (struct.error, zlib.error):
        whole = False
    if not whole:
        raise _damaged(path, "its data are cut short, or not compressed by zlib")
    return data


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} cannot be read as a Geosoft grid: {fault}. Copy it afresh, or export it again "
        "without compression."
    )
