"""Geosoft's Grid eXchange Format, revision 3, which GDAL cannot write.

GDAL reads the projection for us, but not the cells: it makes up those that a file has lost, ignores
#TRANSFORM and #ROTATION, and takes -9 for the dummy -99999.
"""

import io
import math
import re
import warnings
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import CoordinateOperation
from pyproj.transformer import TransformerGroup

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError
from geomagkrig.grid.from_xarray import LAYER_ATTRS
from geomagkrig.grid.lattice import Lattice
from geomagkrig.grid.stream import FURTHER_LAYERS, describe_layers
from geomagkrig.io.rasters.draft import Draft
from geomagkrig.io.rasters.geosoft import geosoft_unit
from geomagkrig.io.rasters.stored import StoredRaster, read_aux, turned, write_aux
from geomagkrig.survey.crs import is_metric

#: GXF allows 80 characters a line, and a float32 takes up to 15.
_PER_LINE = 5
#: Trailing zeros are kept, since GDAL takes -9 for the dummy -99999, or any other start of it.
_NUMBER = "%#.9g"
#: For each #SENSE: 1 if the stored rows run east or west, and -1 if north or south; and whether the
#: storage runs northward, and eastward.
_SENSES = {
    1: (1, 1, 1),
    -1: (-1, 1, 1),
    2: (-1, -1, 1),
    -2: (1, -1, 1),
    3: (1, -1, -1),
    -3: (-1, -1, -1),
    4: (-1, 1, -1),
    -4: (1, 1, -1),
}
#: Cells. A run ends with its row, and no row is longer than this.
_LONGEST_RUN = 1_000_000
#: EPSG method code to GXF's name for it and its parameters' EPSG codes, in GXF's order.
_PROJECTIONS = {
    "9807": ("Transverse Mercator", "8801 8802 8805 8806 8807"),
    "9801": ("Lambert Conic Conformal (1SP)", "8801 8802 8805 8806 8807"),
    "9802": ("Lambert Conic Conformal (2SP)", "8823 8824 8821 8822 8826 8827"),
    "9804": ("Mercator (1SP)", "8801 8802 8805 8806 8807"),
    "9809": ("Oblique Stereographic", "8801 8802 8805 8806 8807"),
    "9810": ("Polar Stereographic", "8801 8802 8805 8806 8807"),
    "9811": ("New Zealand Map Grid", "8801 8802 8806 8807"),
    "9822": ("*Albers Conic", "8823 8824 8821 8822 8826 8827"),
}


def write_gxf(draft: Draft, path: Path) -> None:
    lattice, crs = draft.lattice, CRS(draft.crs).to_2d() if draft.crs else None
    projection = crs and _map_projection(crs)
    header = {
        "POINTS": lattice.columns,
        "ROWS": lattice.rows,
        "PTSEPARATION": lattice.cell,
        "RWSEPARATION": lattice.cell_north,
        "XORIGIN": lattice.easting[0],
        "YORIGIN": lattice.northing[0],
        "ROTATION": 0,
        "SENSE": 1,  # From the south-west cell, a row at a time.
        "DUMMY": _NUMBER % draft.nodata,
        "UNIT_LENGTH": "{},{:.12g}".format(*geosoft_unit(crs)),
        "MAP_PROJECTION": projection,
        "MAP_DATUM_TRANSFORM": _datum_transform(crs, lattice) if crs and projection else None,
    }
    with path.open("w", encoding="ascii", errors="replace") as file:
        # Text before the first label is a comment.
        file.write(f"Written by geomagkrig {draft.tags['geomagkrig_version']}\n")
        title = ", ".join(draft.tags[key] for key in ("layer", "units") if draft.tags.get(key))
        for label, text in {"TITLE": f'"{" ".join(title.split())[:78]}"', **header}.items():
            if text is not None:
                file.write(f"#{label}\n" + "".join(map(_folded, str(text).splitlines())))
        file.write("#GRID\n")
        row_format = "".join(
            " ".join([_NUMBER] * min(_PER_LINE, left)) + "\n"
            for left in range(lattice.columns, 0, -_PER_LINE)
        )
        for _, strip in draft.strips():
            for row in np.nan_to_num(strip, nan=draft.nodata):
                file.write(row_format % tuple(row.tolist()))
    write_aux(path, draft.tags, draft.crs)


def is_gxf(path: Path, start: bytes) -> bool:
    """The format has no signature, and may begin with comments of any length."""
    return path.suffix.lower() == ".gxf" or bool(re.search(rb"(?m)^#(POINTS|ROWS)\s*$", start))


def open_gxf(path: Path, crs: CRS | None) -> StoredRaster:
    header, start = _header(path)

    def numbers(label: str, *defaults: float) -> list[float]:
        words = re.findall(r"[^,\s]+", re.sub(r'".*?"', "name", header.get(label[:4], "")))
        words = words[-1:] if label == "UNIT_LENGTH" else words[: len(defaults)]
        with suppress(ValueError):
            found = [*map(float, words), *defaults[len(words) :]]
            if all(map(math.isfinite, found)):
                return found
        raise _damaged(path, f"its #{label} is missing or is no number")

    (points,), (rows,) = numbers("POINTS", math.nan), numbers("ROWS", math.nan)
    (sense,), (digits,), (metres,) = (
        numbers("SENSE", 1),
        numbers("GTYPE", 0),
        numbers("UNIT_LENGTH", 1),
    )
    steps = *numbers("PTSEPARATION", 1), *numbers("RWSEPARATION", 1)
    sizes = points, rows, *steps, metres
    if min(sizes) <= 0 or points % 1 or rows % 1 or sense not in _SENSES or digits not in range(9):
        raise _damaged(path, "its header holds impossible numbers")
    stored, (scale, offset) = (int(rows), int(points)), numbers("TRANSFORM", 1, 0)
    # A cell takes at least a byte; or, if they are compressed, a row does.
    if rows * (points if not digits else points / _LONGEST_RUN + 1) > path.stat().st_size:
        raise _damaged(path, f"it is cut short of its {rows * points:,.0f} cells")
    dummy = numbers("DUMMY", math.nan)[0] if "DUMM" in header and not digits else math.nan
    order, northward, eastward = _SENSES[int(sense)]

    def read() -> dict[str, Floats]:
        with path.open("rb") as file:
            file.seek(start)
            text = re.sub(rb"(?m)^\$.*|\x1a", b"", file.read())
        cells, runs = _base_90(text, int(digits)) if digits else _plain(path, text)
        if (count := int(runs.sum())) != rows * points:
            fault = "is cut short" if count < rows * points else "is too long"
            raise _damaged(path, f"it {fault}, with {count:,} cells for {rows * points:,.0f}")
        if "geomagkrig_tag_format" in tags and not text[-1:].isspace():
            raise _damaged(path, "it is cut short within its last number")
        with np.errstate(all="ignore"):
            cells = np.where(cells == dummy, np.nan, cells * scale + offset).astype(np.float32)
        cells = np.repeat(cells, runs).reshape(stored).astype(float)
        return {"value": (cells if order == 1 else cells.T)[::northward, ::eastward]}

    origin = *numbers("XORIGIN", 0), *numbers("YORIGIN", 0)
    place = turned(*origin, *steps[::order], *numbers("ROTATION", 0))
    tags, shape = _tags_in_header(path) | read_aux(path)[0], stored if order == 1 else stored[::-1]
    layers = {"value": {key: tags[key] for key in LAYER_ATTRS if key in tags}}
    # Oasis montaj writes metres where it does not know the unit.
    return StoredRaster(
        path, shape, place, crs, tags, layers, read, None if metres == 1 else metres
    )


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The line after each label, by the label's first four letters; and where the cells begin."""
    header: dict[str, str] = {}
    label = ""
    with path.open("rb") as file:
        while line := file.readline(1000).decode("latin-1"):
            if line.upper().startswith("#GRID"):
                return header, file.tell()
            if line.startswith("#"):
                label = line[1:5].upper()
            elif line.strip() and not line.startswith("$"):
                header.setdefault(label, line)
    raise _damaged(path, "it is cut short before its #GRID, or is no GXF file")


def _plain(path: Path, text: bytes) -> tuple[Floats, np.ndarray]:
    """The numbers, and how many cells each stands for, which is one."""
    lines = (line.replace(b",", b" ").split() for line in io.BytesIO(text))
    try:
        cells = np.fromiter(map(float, chain.from_iterable(lines)), float)
    except ValueError:
        raise _damaged(path, "one of its cells is no number") from None
    return cells, np.broadcast_to(1, len(cells))


def _base_90(text: bytes, digits: int) -> tuple[Floats, np.ndarray]:
    """The same, compressed. "%" is zero, "!" a blank, and a quotation mark opens a run."""
    codes = np.frombuffer(text.translate(None, b" \t\r\n"), np.uint8)
    codes = codes[: len(codes) // digits * digits].reshape(-1, digits)
    cells = (codes - 37.0) @ 90.0 ** np.arange(digits)[::-1]
    runs = np.ones(len(cells) + 2, np.int64)
    marks = np.flatnonzero(codes[:, 0] == ord('"'))
    runs[marks + 2] = np.clip(np.append(cells, 0)[marks + 1], 0, _LONGEST_RUN)
    runs[marks] = runs[marks + 1] = 0
    return np.where(codes[:, 0] == ord("!"), np.nan, cells), runs[:-2]


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(f"Cannot read {path} as a GXF grid: {fault}. Copy or export it afresh.")


def _tags_in_header(path: Path) -> dict[str, str]:
    """The tags of a file from release 1.0.0, which kept them in its title and had no sidecar."""
    with path.open(encoding="ascii", errors="replace") as file:
        start = file.read(200)
    found = re.match(r'Written by geomagkrig .*\n#TITLE\n"([^,"]*)(?:, ([^"]*))?"', start)
    if not found:
        return {}
    (layer, units), usual = found.groups(""), ("value", *FURTHER_LAYERS)
    if layer not in usual:
        return {"units": units}
    return describe_layers([layer], units)[layer] | {"layer": layer, "layers": ",".join(usual)}


def _folded(line: str) -> str:
    """A line of the header, continued by backslashes if it is too long."""
    parts = [line] if len(line) <= 80 else re.findall(r".{1,79}$|.{1,78},|.{79}", line)
    return "\\\n".join(parts) + "\n"


def _map_projection(crs: CRS) -> str | None:
    """Name, datum and method; None for a CRS that only the sidecars can describe."""
    if crs.is_bound and crs.source_crs:
        crs = crs.source_crs
    datum, ellipsoid, method = crs.datum, crs.ellipsoid, _method(crs)
    if not (method and datum and ellipsoid) or (
        crs.prime_meridian and crs.prime_meridian.longitude
    ):
        return None
    # GDAL ignores the datum transform, and knows a datum only by its full name. The star tells
    # Geosoft, which has shorter names, to go by the numbers.
    name = "WGS 84" if _is_wgs84(crs) else "*" + datum.name.removesuffix(" ensemble")
    eccentricity = math.sqrt(1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2)
    return (
        f'"{crs.name}"\n"{name}",{ellipsoid.semi_major_metre:.10g},{eccentricity:.12g},0\n{method}'
    )


def _method(crs: CRS) -> str | None:
    if crs.is_geographic:
        return '"Geographic"'
    method = crs.coordinate_operation
    if not (method and method.method_code in _PROJECTIONS and is_metric(crs)):
        return None
    name, order = _PROJECTIONS[method.method_code]
    values = {
        parameter.code: float(parameter.value)
        * parameter.unit_conversion_factor
        * (math.degrees(1) if parameter.unit_category == "angular" else 1)
        for parameter in method.params
    }
    return f'"{name}",' + ",".join(f"{values[code]:.12g}" for code in order.split())


def _is_wgs84(crs: CRS) -> bool:
    return crs.datum is not None and crs.datum.name.startswith("World Geodetic System 1984")


def _datum_transform(crs: CRS, lattice: Lattice) -> str | None:
    """The seven-parameter shift to WGS 84 that best matches PROJ's own in the grid's middle."""
    if _is_wgs84(crs):
        return None
    for shift in [crs.coordinate_operation] if crs.is_bound else _shifts(crs, lattice):
        if shift and (numbers := _position_vector(shift)):
            return f'"{shift.name}",' + ",".join(f"{number + 0:.8g}" for number in numbers)
    return None


def _shifts(crs: CRS, lattice: Lattice) -> list[CoordinateOperation]:
    base, (west, east, south, north) = crs.geodetic_crs, lattice.region
    middle = (west + east) / 2, (south + north) / 2
    place = Transformer.from_crs(crs, base, always_xy=True).transform(*middle)
    place = place[::-1] if base and base.axis_info[0].direction == "north" else place
    with warnings.catch_warnings(action="ignore"):  # Of shifts by a grid, which GXF cannot hold.
        options = TransformerGroup(base, 4326).transformers
    best = Transformer.from_crs(base, 4326).transform(*place)
    options.sort(key=lambda option: math.dist(option.transform(*place), best))
    return [CoordinateOperation.from_json(option.to_json()) for option in options]


def _position_vector(shift: CoordinateOperation) -> list[float] | None:
    """Metres, seconds of arc and parts per million. pyproj's `towgs84` ignores units and sense."""
    method = (shift.method_name or "").lower()
    if not method.startswith(("geocentric translations", "position vector", "coordinate frame")):
        return None
    values = {p.code: float(p.value) * p.unit_conversion_factor for p in shift.params}
    seconds = math.degrees(3600) * (-1 if method.startswith("coordinate frame") else 1)
    scales = [1, 1, 1, seconds, seconds, seconds, 1e6]
    return [values.get(str(code), 0) * scale for code, scale in enumerate(scales, 8605)]
