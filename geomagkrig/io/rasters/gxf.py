"""Geosoft's Grid eXchange Format, revision 3, which GDAL reads but cannot write."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import CoordinateOperation
from pyproj.transformer import TransformerGroup

from geomagkrig.grid.lattice import Lattice
from geomagkrig.grid.stream import FURTHER_LAYERS, describe_layers
from geomagkrig.io.rasters.draft import Draft
from geomagkrig.io.rasters.geosoft import geosoft_unit
from geomagkrig.io.rasters.stored import write_aux
from geomagkrig.survey.crs import is_metric

#: GXF allows 80 characters a line, and a float32 takes up to 15.
_PER_LINE = 5
#: Trailing zeros are kept, since GDAL takes -9 for the dummy -99999, or any other start of it.
_NUMBER = "%#.9g"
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


def tags_in_header(path: Path) -> dict[str, str]:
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
