"""Points in a GeoPackage or a shapefile, read with the optional pyogrio."""

import warnings
from pathlib import Path

from geomagkrig.errors import InputError, option, require_choice, warn
from geomagkrig.io.formats.columnar import arrow_table
from geomagkrig.io.formats.geometry import Geometry, parsed_crs
from geomagkrig.io.text.names import field_columns
from geomagkrig.io.text.streams import damaged
from geomagkrig.io.text.table import Table

#: By the bytes with which a file begins.
FORMATS = {b"SQLite f": "GeoPackage", b"\0\0\x27\x0a\0\0\0\0": "shapefile"}


def read(path: Path, format: str, layer: str | None) -> Table:
    try:
        import pyogrio
        from pyogrio import errors
    except ImportError:
        raise InputError(
            f"Reading a {format} needs pyogrio: run `pip install 'geomagkrig[vector]'`, or export "
            "the points as CSV."
        ) from None
    if not path.is_file():
        raise InputError(f"A {format} cannot be read from a pipe. Name the file.")
    path, failures = path.resolve(), (errors.DataSourceError, errors.DataLayerError, ValueError)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on the file
            layers = dict(pyogrio.list_layers(path).tolist())
            points = [name for name, kind in layers.items() if "Point" in (kind or "Point")]
            fields = {name: list(pyogrio.read_info(path, name)["fields"]) for name in points}
            magnetic = [name for name in points if field_columns(dict.fromkeys(fields[name], ""))]
            first, *others = magnetic or points or list(layers)
            if layer is not None:
                require_choice("layer", layer, layers)
            about, columns = pyogrio.read_arrow(path, layer or first)
            columns.validate(full=True)
    except InputError:
        raise
    except (*failures, OSError) as error:
        raise damaged(error) from None
    if others and layer is None:
        warn(
            f"Only the layer {first!r} was read, not {', '.join(others)}. Choose with "
            f"{option('--sheet')}."
        )
    geometry = Geometry(about["geometry_name"] or "wkb_geometry", parsed_crs(about["crs"]))
    return arrow_table(format, columns, geometry if about["geometry_type"] else None)
