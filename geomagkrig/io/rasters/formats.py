"""The formats that hold one layer a file, by extension."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.rasters.draft import TILE, Draft, north_up
from geomagkrig.io.rasters.geosoft import GEOSOFT_DUMMY, write_geosoft
from geomagkrig.io.rasters.gxf import write_gxf
from geomagkrig.io.rasters.tags import appended

_COLOURS = 255  # The last entry of the palette is kept for nodata.
_SAMPLE_CELLS = 1_000_000


def write_png(draft: Draft, path: Path) -> None:
    """Give each colour an equal area, since a few strong anomalies would take a linear scale."""
    from matplotlib import colormaps

    limits = _equal_area_limits(draft)
    kind = draft.tags["layer"].rpartition("_")[2]
    name = {"std": "magma", "strike": "twilight"}.get(kind, "turbo")
    palette = colormaps[name](np.linspace(0, 1, _COLOURS), bytes=True).tolist()
    picture = Draft(
        draft.path.with_suffix(".colours.tif"),
        draft.lattice,
        crs=draft.crs,
        nodata=_COLOURS,
        tags=draft.tags | {"colour_limits": json.dumps([float(f"{x:.7g}") for x in limits])},
        dtype="uint8",
    )
    with picture:
        picture.raster.write_colormap(1, dict(enumerate([*palette, (255, 255, 255, 0)])))
        for window, strip in draft.strips():
            colour = np.searchsorted(limits[1:-1], strip)
            picture.write(window, np.where(np.isnan(strip), np.nan, colour))
    picture.copy(path, "PNG")
    place = north_up(draft.lattice)
    world = place.a, 0, 0, place.e, place.c + place.a / 2, place.f + place.e / 2
    path.with_suffix(".pgw").write_text("".join(f"{number}\n" for number in world))


def _equal_area_limits(draft: Draft) -> np.ndarray:
    step = math.ceil(draft.lattice.rows * draft.lattice.columns / _SAMPLE_CELLS)
    sample = np.concatenate([strip[~np.isnan(strip)][::step].copy() for _, strip in draft.strips()])
    return np.quantile(sample if sample.size else [0], np.linspace(0, 1, _COLOURS + 1))


DUMMY = -99999.0
SURFER_BLANK = 1.701410009187828e38


@dataclass(frozen=True)
class Format:
    write: Callable[[Draft, Path], None]
    nodata: float
    #: Extensions of the files that go with it.
    sidecars: tuple[str, ...] = ()
    #: The same, for those whose names continue the raster's.
    endings: tuple[str, ...] = ()

    def files(self, path: Path) -> list[Path]:
        """The raster, then every file that GDAL or a GIS would read as a part of it."""
        caches = [appended(path, end) for end in (".aux.xml", ".ovr", ".msk", *self.endings)]
        return [path, *map(path.with_suffix, self.sidecars), *caches]


def write_geotiff(draft: Draft, path: Path) -> None:
    draft.copy(
        path,
        "COG",
        blocksize=TILE,
        compress="deflate",
        predictor="floating_point",
        level=1,  # Higher levels take twice as long to save a few per cent.
        # The mean of azimuths 179° and 1° is not 90°.
        overview_resampling="nearest" if draft.tags["layer"] == "strike" else "average",
        bigtiff="if_safer",
        num_threads="all_cpus",
    )


def write_surfer(draft: Draft, path: Path) -> None:
    if min(draft.lattice.rows, draft.lattice.columns) < 2:
        raise InputError(
            f"A Surfer grid needs two rows and two columns. Choose a smaller {option('--cell')}."
        )
    # GDAL 3.12.2's own copy to this format takes the number of columns for that of the rows.
    draft.copy_by_strips(path, "GS7BG")


def write_er_mapper(draft: Draft, path: Path) -> None:
    draft.copy(path, "ERS")
    if draft.crs:
        # The header can name only the projections that ER Mapper knows; GDAL also looks here.
        sidecar = appended(path, ".aux.xml")
        extras = ElementTree.parse(sidecar)
        ElementTree.SubElement(extras.getroot(), "SRS").text = draft.crs
        extras.write(sidecar, encoding="utf-8")


def write_esri_ascii(draft: Draft, path: Path) -> None:
    if draft.lattice.cell != draft.lattice.cell_north:
        warn(f"The cells are not square, so GDAL will open {path.name} but ArcGIS will not.")
    draft.copy(path, "AAIGrid", significant_digits=9)  # Nine give every float32 back exactly.


def write_prj(crs: str, path: Path) -> None:
    """In ESRI's dialect, which most programs read, if it has a name for the projection."""
    with suppress(CRSError):
        crs = CRS(crs).to_wkt("WKT1_ESRI") or crs
    path.write_text(crs, encoding="utf-8")


GEOTIFF = Format(write_geotiff, math.nan)
#: Two programs use the extension .grd. Either's grid replaces the sidecars of both.
GRD_FORMATS = {
    "surfer": Format(write_surfer, SURFER_BLANK, (".prj",), (".xml", ".gi")),
    "geosoft": Format(write_geosoft, GEOSOFT_DUMMY, (".prj",), (".xml", ".gi")),
}
FORMATS = {
    ".tif": GEOTIFF,
    ".tiff": GEOTIFF,
    ".grd": GRD_FORMATS["surfer"],
    ".gxf": Format(write_gxf, DUMMY, (".prj",)),
    ".ers": Format(write_er_mapper, DUMMY, ("",)),
    ".asc": Format(write_esri_ascii, DUMMY, (".prj",)),
    ".png": Format(write_png, math.nan, (".pgw",)),
}
