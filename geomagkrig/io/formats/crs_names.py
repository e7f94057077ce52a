"""The CRS that a file's own words state, or those of the files beside it."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion
from pyproj.exceptions import CRSError

from geomagkrig.errors import option, warn
from geomagkrig.io.text.table import Table

_WKT = re.compile(r"\b(?:(?:PROJ|GEOG|COMPD_|LOCAL_)CS|(?:PROJ|GEO[GD]|COMPOUND|BOUND)CRS)\[.*\]")
_PROJ_STRING = re.compile(r"\+proj=\w+(?: +\+[\w=.,+-]*\w)*")
_CODE = re.compile(r"(?i)EPSG(?: code)?[\s:=,;_]*(\d{4,5})\b")
_NAME = re.compile(r"(?i)(?:crs|projection|coordinate system)\s*[:=,;\t]\s*([^,;\t\"\n]+)")
_DATUM = re.compile(
    r"(?i)(?<![a-z])(WGS|NAD|GDA|AGD|ETRS|ED|P?SAD|SIRGAS|NZGD|Arc)[ _-]?(\d\d(?:\d\d)?)(?![\d(])"
)
#: A letter counts only if it is a word by itself: the N of Northing is no hemisphere.
_ZONE = re.compile(
    r"(?i)(?<![a-z])(?P<grid>UTM|MGA|AMG)(?:94|2020|66|84)?[ _/,:=]*(?:zone|z)?[ _:=]*"
    r"(?P<zone>[0-5]?\d|60)(?!\d)"
    r"(?:(?P<letter>[C-HJ-NP-X]|[ _][NS])(?![a-z])|[ _,(]*(?P<word>north|south)(?:ern)?(?![a-z]))?"
)
_FULL_NAMES = {"Map Grid of Australia": "MGA", "Australian Map Grid": "AMG"}


def take_stated_crs(table: Table, lines: Iterable[str]) -> None:
    """Give a table the CRS that its opening lines define, or give just one code or name for."""
    # Most lines are readings, and searching them all would take longer than reading a small file.
    text = "\n".join(line for line in islice(lines, 100) if re.search("[A-Za-z]{2}", line))
    table.crs = crs_defined(text) or _only(f"EPSG:{code}" for code in _CODE.findall(text))
    if table.crs is None and not _CODE.search(text):
        names = [name.strip() for name in _NAME.findall(text)]
        is_local = [name.lower() for name in names] == ["local"]
        table.crs = crs_of_zone(text) or ("local" if is_local else _only(names))
        zones = [zone for zone in _ZONE.finditer(text) if zone["grid"].upper() == "UTM"]
        if table.crs and any((zone["letter"] or "").upper().endswith("S") for zone in zones):
            table.band_s_crs = crs_of_zone(text, "N")
            table.names_bands = bool(re.search(r"(?i)\b(mgrs|band)\b", text))


def crs_defined(text: str) -> CRS | None:
    """The CRS of the WKT or the PROJ string in a text."""
    if match := _WKT.search(text):
        with suppress(CRSError):
            return CRS.from_wkt(match[0].replace('""', '"') if '[""' in match[0] else match[0])
    if match := _PROJ_STRING.search(text):
        with suppress(CRSError):
            return CRS.from_proj4(match[0])
    return None


def crs_named(name: str) -> CRS | None:
    """The CRS of exactly this code or name. PROJ by itself settles for a similar name."""
    name = _abbreviated(name.strip())
    try:
        crs = CRS.from_user_input(name)
    except (CRSError, UnicodeError):
        return None
    given, known = (re.sub(r"[\W_]", "", text).lower() for text in (name, crs.name))
    return crs if given == known or re.fullmatch(r"(?i)(epsg|esri):\d+", name) else None


def datums_in(text: str) -> list[CRS]:
    """The geographic CRS of each common datum that a text names."""
    spellings = dict.fromkeys((name.upper(), year) for name, year in _DATUM.findall(text))
    found: list[CRS] = []
    for name, year in spellings:
        usual = f"{name} {year[-2:]}" if name == "WGS" else name + year
        datum = crs_named(usual) or crs_named(name + year[-2:]) or crs_named(f"{name} {year}")
        if datum and datum.is_geographic and datum not in found:
            found.append(datum)
    return found


def crs_of_zone(text: str, hemisphere: str = "", datum: CRS | None = None) -> CRS | None:
    """The CRS of words such as "NAD27 UTM zone 17", if they leave no doubt."""
    text, found = _abbreviated(text), set()
    for line in text.split("\n"):
        for zone in _ZONE.finditer(line):
            datums = [datum] if datum else datums_in(line) or datums_in(text)
            if len(datums) == 1 and int(zone["zone"]):
                found.add(
                    _utm(
                        datums[0],
                        zone["grid"].upper(),
                        int(zone["zone"]),
                        hemisphere or _hemisphere(zone),
                    )
                )
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def registered(crs: CRS) -> CRS:
    """The EPSG's own entry for a CRS, with its name and area of use, if there is one."""
    # Finding it by name is a hundred times quicker.
    if "/" in crs.name and (named := crs_named(crs.name)) and named.equals(crs):
        return named
    code = None if crs.is_bound else crs.to_epsg()
    return crs if code is None or CRS.from_epsg(code).datum != crs.datum else CRS.from_epsg(code)


def _hemisphere(zone: re.Match[str]) -> str:
    if zone["grid"].upper() != "UTM":
        return "S"
    letter = (zone["letter"] or zone["word"] or "").strip(" _").upper()[:1]
    # Other letters are bands of latitude, which run from C in the south to X in the north.
    return letter and ("S" if letter == "S" or letter < "N" else "N")


def _utm(datum: CRS, grid: str, zone: int, hemisphere: str) -> CRS | None:
    if not hemisphere and (area := datum.area_of_use) and area.south * area.north > 0:
        hemisphere = "N" if area.south > 0 else "S"
    if not hemisphere:
        return None
    name = f"{datum.name} / {grid} zone {zone}{hemisphere * (grid == 'UTM')}"
    if datum.name == "WGS 84":
        return CRS.from_epsg((32600 if hemisphere == "N" else 32700) + zone)
    return registered(
        CRS(ProjectedCRS(UTMConversion(str(zone), hemisphere), name, geodetic_crs=datum))
    )


def _only(names: Iterable[str]) -> CRS | None:
    found = [crs for crs in map(crs_named, set(names)) if crs and not crs.is_vertical]
    # A projection is often given along with the geographic CRS that it rests on.
    found = [crs for crs in found if crs.is_projected] or found
    return found[0] if len(found) == 1 else None


def _abbreviated(text: str) -> str:
    for full, short in _FULL_NAMES.items():
        text = text.replace(full, short)
    return text


_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
#: Name and datum, major axis, flattening, prime meridian, method and its parameters.
_PROJ_RECORD = re.compile(
    rf"(?P<names>.*?)(?P<axis>63\d{{5}}\.?\d*|6\.3\d*[EeDd]\+?0?6)\s+(?P<shape>{_NUMBER})"
    rf"\s+(?P<meridian>{_NUMBER})\s*(?P<method>(?:\(\dSP\)|[^\d.+-])*)(?P<parameters>.*)"
)
_ORIGIN = ("lat_0", "lon_0", "k", "x_0", "y_0")
_CONE = ("lat_1", "lat_2", "lat_0", "lon_0", "x_0", "y_0")
#: A pattern for the name of each method, its name in PROJ, and the order of its parameters.
_METHODS = (
    ("^transverse.?mercator$", "tmerc", _ORIGIN),
    ("^lambert.*con.*(2sp|conformal$|conic$)", "lcc", _CONE),
    ("^albers", "aea", _CONE),
)
_RASTERS = ("asc", "grd", "gxf", "bil", "flt", "png", "shp")
#: Every extension that `companion` is asked for, and those that GDAL opens by itself.
_SIDECARS = (*_RASTERS, "prj", "dat", "dfn", "met", "des", "dbf", "shx", "cpg", "gpkg-wal")


def companion(path: Path, extension: str) -> Path | None:
    """The file of the same name with this extension, in any letter case."""
    return min(_beside(path, [extension]), key=lambda file: file.stem != _stem(path), default=None)


def bearing_on(path: Path) -> list[Path]:
    """The files that can change how this one is read. GDAL looks for them beyond any link."""
    return _beside(path, _SIDECARS) + (_beside(path.resolve(), _SIDECARS) * path.is_symlink())


def _beside(path: Path, extensions: Collection[str]) -> list[Path]:
    wanted = {f"{_stem(path)}.{extension}".lower() for extension in extensions}
    with suppress(OSError):
        return [f for f in path.parent.iterdir() if f.name.lower() in wanted and f.is_file()]
    return []


def _stem(path: Path) -> str:
    return Path(re.sub(r"(?i)\.(gz|xz|bz2|zst|zip)$", "", path.name) or ".").stem


def prj_crs(path: Path) -> CRS | None:
    """The CRS in the .prj beside a table, unless that belongs to a raster or a shapefile."""
    prj = companion(path, "prj")
    if prj is None or any(companion(path, end) not in (None, path) for end in _RASTERS):
        return None
    return crs_in([prj])


def crs_in(files: Iterable[Path | None], more: str = "") -> CRS | None:
    """The CRS of the first of these files, or of the text `more`, that states one."""
    for text in [*(read_text(file) for file in files if file), more]:
        if record := re.search(r"(?m)^PROJ(?!CS\[|CRS\[|ECT|ect)(.*)", text):
            shift = re.search(r"(?m)^TRNS(.*)", text)
            crs = _from_records(record[1].strip(), shift[1] if shift else "")
        else:
            crs = crs_defined(" ".join(text.split()))
            crs = crs and registered(crs)
            if crs is None and re.fullmatch(r"(?i)\s*epsg:\d+\s*", text):
                crs = crs_named(text)
        if crs:
            return crs
    return None


def read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(2**22)
    except OSError:
        return ""
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if is_wide else "utf-8-sig", "replace").replace("\r", "\n")


def _from_records(projection: str, shift: str) -> CRS | None:
    """The CRS of ASEG-GDF2's PROJ and TRNS records."""
    record = _PROJ_RECORD.match(projection)
    name, *others = re.split(r"\s{2,}|\t", (record["names"] if record else projection).strip())
    named = crs_named(name) if "/" in name or datums_in(name) else None
    datums = [named.geodetic_crs] if named and named.geodetic_crs else datums_in(name)
    for text in [*others[:1], *re.findall(r"^(.*?) to WGS", shift)]:
        datums += datums_in(text) or [crs for crs in [crs_named(text)] if crs and crs.is_geographic]
    axis = _number(record["axis"]) if record else None
    fitting = [
        d for d in datums if d.ellipsoid and abs(d.ellipsoid.semi_major_metre - (axis or 0)) < 1
    ]
    datum = next(iter(fitting or datums), None)
    if datum and (len({d.name for d in datums}) > 1 or (axis and not fitting)):
        warn(
            f"The datum and the ellipsoid of the projection record {name!r} disagree. "
            f"{datum.name} was taken; if that is wrong, give the CRS with {option('--crs')}."
        )
    if named and named.geodetic_crs == datum:
        return named
    with suppress(CRSError):
        if record and (crs := _from_parameters(record, name, datum, shift)):
            return crs
    return crs_of_zone(name, datum=datum) if datum else None


def _from_parameters(record: re.Match[str], name: str, datum: CRS | None, shift: str) -> CRS | None:
    method = record["method"].strip(' *"').lower()
    parameters = list(map(_number, re.findall(_NUMBER, record["parameters"])))
    if method in ("", "geographic"):
        return datum if method else None
    for pattern, projection, order in _METHODS:
        if re.search(pattern, method) and len(parameters) >= len(order):
            terms: dict[str, object] = {
                "proj": projection,
                **dict(zip(order, parameters, strict=False)),
            }
            break
    else:
        return None
    # The standard asks for the inverse flattening; files often give the eccentricity.
    shape = _number(record["shape"])
    terms |= {"a": _number(record["axis"]), "rf" if shape > 1 else "e": shape}
    if datum:
        conversion = CRS.from_dict(terms).coordinate_operation
        title = f"{datum.name} / {name.rpartition('/')[2].strip() or 'unnamed'}"
        return registered(CRS(ProjectedCRS(conversion, title, geodetic_crs=datum)))
    if meridian := _number(record["meridian"]):
        terms["pm"] = meridian
    to_wgs84 = re.findall(rf"(?<![\w(]){_NUMBER}(?![\w)])", re.sub(r"(?i)WGS ?(19)?84", "", shift))
    if len(to_wgs84) >= 7:
        terms["towgs84"] = ",".join(str(_number(term)) for term in to_wgs84[-7:])
    return CRS.from_dict(terms)


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))
