"""Points in a GeoPackage or a shapefile, read with the optional pyogrio."""

import warnings
from pathlib import Path

import pyarrow as pa

from geomagkrig.errors import InputError, option, require_choice, warn
from geomagkrig.io.formats.columnar import arrow_table
from geomagkrig.io.formats.geometry import Geometry, parsed_crs
from geomagkrig.io.text.names import field_columns
from geomagkrig.io.text.streams import damaged, windows_1252_note
from geomagkrig.io.text.table import Table

#: By the bytes with which a file begins.
FORMATS = {b"SQLite f": "GeoPackage", b"\0\0\x27\x0a\0\0\0\0": "shapefile"}


def read(path: Path, format: str, layer: str | None, encoding: str | None) -> Table:
    try:
        from pyogrio import errors
    except ImportError:
        raise InputError(
            f"Reading a {format} needs pyogrio: run `pip install 'geomagkrig[vector]'`, or export "
            "the points as CSV."
        ) from None
    if not path.is_file():
        raise InputError(f"A {format} cannot be read from a pipe. Name the file.")
    encoding = encoding if format == "shapefile" else None
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # GDAL's remarks
            try:
                return _read_layer(path.resolve(), format, layer, encoding)
            except (UnicodeError, pa.ArrowInvalid):
                # Only a .cpg says how a shapefile's text is encoded, and it is often missing.
                if encoding or format != "shapefile":
                    raise
                table = _read_layer(path.resolve(), format, layer, "cp1252")
                table.notes.append(windows_1252_note())
                return table
    except InputError:
        raise
    except (errors.DataSourceError, errors.DataLayerError, ValueError, OSError) as error:
        raise damaged(error) from None


def _read_layer(path: Path, format: str, layer: str | None, encoding: str | None) -> Table:
    import pyogrio

    layers = dict(pyogrio.list_layers(path).tolist())
    points = [name for name, kind in layers.items() if "Point" in (kind or "Point")]
    fields = {name: list(pyogrio.read_info(path, name, encoding)["fields"]) for name in points}
    magnetic = [name for name in points if field_columns(dict.fromkeys(fields[name], ""))]
    first, *others = magnetic or points or list(layers)
    if layer is not None:
        require_choice("layer", layer, layers)
    # As timestamps, GDAL would mark every time as UTC, whether or not the file gives a zone.
    about, columns = pyogrio.read_arrow(path, layer or first, encoding, datetime_as_string=True)
    columns.validate(full=True)
    geometry = Geometry(about["geometry_name"] or "wkb_geometry", parsed_crs(about["crs"]))
    table = arrow_table(format, columns, geometry if about["geometry_type"] else None)
    if others and layer is None:
        warn(
            f"Only the layer {first!r} was read, not {', '.join(others)}. Choose with "
            f"{option('--sheet')}."
        )
    return table
