"""Lists of targets as CSV, GeoJSON and KML."""

from __future__ import annotations

import json
import re
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import pandas as pd
from pyproj import CRS, Transformer

from geomagkrig._files import PathLike, staged
from geomagkrig.errors import InputError, option, require_choice
from geomagkrig.io.csv_output import write_csv
from geomagkrig.survey.crs import parse_crs

#: The version of the GeoJSON's properties and the KML's data.
FORMAT = 1
_KML = "http://www.opengis.net/kml/2.2"


def write_targets(targets: pd.DataFrame, path: PathLike) -> None:
    """Write the table from `find_targets`, or some of its rows, for a spreadsheet or a map.

    Parameters
    ----------
    targets
        Its `attrs` give the CRS. Columns that you have added are written too.
    path
        The extension picks the format: .csv, .geojson or .kml. The last two need a CRS, and with
        one a CSV file gains `longitude` and `latitude` in WGS 84.

    Examples
    --------
    >>> import pandas as pd
    >>> import geomagkrig as gk
    >>> targets = pd.DataFrame({"target": [1], "easting": [500_000], "northing": [5_800_000]})
    >>> targets.attrs["crs"] = "EPSG:32631"
    >>> gk.write_targets(targets, "targets.csv")
    >>> pd.read_csv("targets.csv")
       target  easting  northing  longitude   latitude
    0       1   500000   5800000        3.0  52.350293
    """
    kind, crs = Path(path).suffix.lower(), parse_crs(targets.attrs.get("crs", "local"))
    require_choice("format of targets", kind, (".csv", ".geojson", ".kml"))
    table = targets.round({"easting": 3, "northing": 3, "height": 3})
    for name in table.select_dtypes(float).columns.difference(["easting", "northing", "height"]):
        table[name] = table[name].map(lambda number: float(f"{number:.6g}"))
    if kind != ".csv":
        require_place(crs, path)
    if crs is not None and crs.geodetic_crs is not None:
        to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
        degrees = to_degrees.transform(table["easting"].tolist(), table["northing"].tolist())
        table["longitude"], table["latitude"] = ([round(x, 8) for x in each] for each in degrees)
    if kind == ".csv":
        write_csv(table, path)
        return
    if kind == ".kml":
        document = kml_document(Path(path).stem)
        add_placemarks(document, table)
        content = kml_bytes(document)
    else:
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
                "properties": row,
            }
            for row in json.loads(table.to_json(orient="records"))
        ]
        collection = {"type": "FeatureCollection", "version": FORMAT, "features": features}
        content = json.dumps(collection, indent=1).encode()
    with staged(path) as scratch:
        scratch.write_bytes(content)


def require_place(crs: CRS | None, path: PathLike) -> None:
    if crs is None or crs.geodetic_crs is None:
        raise InputError(
            f"{Path(path).name} must be in longitude and latitude, but these coordinates have no "
            f"place on the Earth. Give their CRS with {option('--crs')}, put a taped grid in place "
            f"with {option('--place')} as the survey is read, or choose another format."
        )


def read_targets(path: PathLike) -> pd.DataFrame:
    """Any of the files above, or another list of points in one of those formats."""
    kind = Path(path).suffix.lower()
    try:
        if kind == ".kml":
            marks = ElementTree.parse(path).iterfind(".//{*}Placemark[{*}Point]")
            return pd.DataFrame(map(_of_placemark, marks), columns=_MARK)
        if kind in (".geojson", ".json"):
            features = json.loads(Path(path).read_bytes())["features"]
            rows = [
                (each["properties"] or {})
                | dict(zip(_MARK, each["geometry"]["coordinates"][:2], strict=False))
                for each in features
            ]
            return pd.DataFrame(rows, columns=None if rows else _MARK)
        return pd.read_csv(path, encoding_errors="replace").rename(columns=str.lower)
    except (ValueError, LookupError, TypeError, ElementTree.ParseError) as error:
        raise InputError(f"Cannot read {path} as a list of targets: {error}") from None


_MARK = ["longitude", "latitude", "target", "flag"]


def _of_placemark(mark: Element) -> tuple[Any, ...]:
    longitude, latitude = mark.findtext("{*}Point/{*}coordinates", "").split(",")[:2]
    flag = mark.findtext(".//{*}Data[@name='flag']/{*}value")
    return float(longitude), float(latitude), mark.findtext("{*}name"), flag


def kml_document(name: str) -> Element:
    return add_element(None, "Document", name=name)


def add_element(parent: Element | None, tag: str, **texts: object) -> Element:
    """A new element, with a child for each text. What XML cannot hold becomes U+FFFD."""
    element = Element(tag) if parent is None else SubElement(parent, tag)
    for name, text in texts.items():
        SubElement(element, name).text = xml_text(text)
    return element


def xml_text(text: object) -> str:
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", str(text))


def add_placemarks(parent: Element, table: pd.DataFrame) -> None:
    for number, row in enumerate(table.to_dict("records"), 1):
        mark = add_element(parent, "Placemark", name=row.get("target", number))
        data = add_element(mark, "ExtendedData")
        for name, value in row.items():
            if not (pd.isna(value) or value == ""):
                # Google Earth reads a value as HTML, once it has read the file as XML.
                text = escape(str(value), quote=False)
                add_element(data, "Data", value=text).set("name", xml_text(name))
        add_element(mark, "Point", coordinates=f"{row['longitude']:.8f},{row['latitude']:.8f}")


def kml_bytes(document: Element) -> bytes:
    version = Element("ExtendedData")
    add_element(version, "Data", value=FORMAT).set("name", "version")
    document.insert(1, version)
    root = Element("kml", xmlns=_KML)
    root.append(document)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)
