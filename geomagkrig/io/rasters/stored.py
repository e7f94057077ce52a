"""A raster as its file has it: its name, its tags and sidecars, and the grid that it makes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pyproj import CRS
from rasterio.transform import Affine

from geomagkrig._arrays import Bools, Floats
from geomagkrig._version import __version__
from geomagkrig.errors import InputError, warn
from geomagkrig.grid.from_xarray import placed
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.stream import GridStream, Layers
from geomagkrig.io.rasters.draft import north_up

#: Raised whenever a tag changes its meaning.
TAG_FORMAT = "1"
#: The attributes of a grid that are written with each of its layers.
GRID_TAGS = ("method", "parameters", "date", "history", "surface")
#: No field is this strong. Dummies such as 1e32 often come without a word in the header.
_DUMMY_SIZE = 1e30
#: Other usual dummies, which a field may also pass through.
_DUMMIES = (999, 9999, 99_999, 999_999, 999.9, 9999.9, 99_999.9, 2047.5, 32_767, 32_768, 65_535)
#: The field meets a dummy with a jump at least this many times its own steps there.
_CLIFF = 10


def provenance(grid: GridStream) -> dict[str, str]:
    made = {key: str(grid.attrs[key]) for key in GRID_TAGS if key in grid.attrs}
    return made | {"geomagkrig_version": __version__, "geomagkrig_tag_format": TAG_FORMAT}


def layer_path(main: Path, layer: str) -> Path:
    return main.with_stem(f"{main.stem}_{layer}")


def appended(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def companions(tags: Mapping[str, str]) -> list[str]:
    """The NAME of each OUT_NAME that was written with the raster OUT that has these tags."""
    layer, (main, *others) = tags.get("layer"), tags.get("layers", "").split(",")
    if layer != main:
        return ["std"] if f"{layer}_std" in others else []
    return [name for name in others if re.fullmatch(r"[^/\\\0]+", name)]


def is_companion(ours: Mapping[str, str], theirs: Mapping[str, str], name: str) -> bool:
    """Whether the tags of OUT_NAME show that it was written with OUT."""
    same_run = all(ours.get(key) == theirs.get(key) for key in ("layers", *GRID_TAGS))
    return same_run and theirs.get("layer") in (name, f"{ours.get('layer')}_{name}")


def write_aux(raster: Path, tags: Mapping[str, str], crs: str | None) -> None:
    """Keep the tags and the CRS in GDAL's sidecar, for a format that GDAL does not write."""
    root = ElementTree.Element("PAMDataset")
    if crs:
        ElementTree.SubElement(root, "SRS").text = crs
    metadata = ElementTree.SubElement(root, "Metadata")
    for key, text in tags.items():
        ElementTree.SubElement(metadata, "MDI", key=key).text = text
    ElementTree.ElementTree(root).write(appended(raster, ".aux.xml"), encoding="utf-8")


def read_aux(raster: Path) -> tuple[dict[str, str], str | None]:
    """The tags and the CRS in that sidecar, if there is one."""
    root = read_xml(appended(raster, ".aux.xml"))
    tags = {item.get("key", ""): item.text or "" for item in root.iterfind("Metadata/MDI")}
    return tags, root.findtext("SRS")


def read_xml(path: Path) -> ElementTree.Element:
    """The root of a sidecar, which is empty if the file is absent or damaged."""
    try:
        return ElementTree.parse(path).getroot()
    except (OSError, ElementTree.ParseError, LookupError, ValueError):
        return ElementTree.Element("nothing")


def turned(x: float, y: float, wide: float, high: float, degrees: float) -> Affine:
    """The transform of rows from the south, turned anticlockwise about the first cell's centre."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    a, b, d, e = wide * cos, -high * sin, wide * sin, high * cos
    return Affine(a, b, x - (a + b) / 2, d, e, y - (d + e) / 2)


def band_names() -> Iterator[str]:
    return chain(["value"], (f"band_{number}" for number in count(2)))


@dataclass(frozen=True)
class StoredRaster:
    path: Path
    shape: tuple[int, int]
    #: From a column and a row, counted from the outer corner of the first cell, to the CRS.
    transform: Affine
    crs: CRS | None
    tags: dict[str, str]
    #: The attributes of each band, by the name that it has in the grid.
    layers: dict[str, dict[str, str]]
    #: Reads the bands, in their own order of rows and columns. NaN is nodata.
    read: Callable[[], Layers]
    #: The length of a unit of the coordinates, if the file states that apart from any CRS.
    metres: float | None = None
    #: False for a picture, whose numbers jump as they please.
    is_field: bool = True

    def __post_init__(self) -> None:
        terms = self.transform[:6]
        if not (all(abs(term) < 1e9 for term in terms) and abs(self.transform.determinant) > 1e-18):
            raise InputError(f"{self.path} is damaged: its cells have no sensible size or place.")

    @property
    def rotated(self) -> bool:
        """Whether the rows stray from due east, or the columns from north, by 1% of a cell."""
        (rows, columns), place = self.shape, self.transform
        return (
            abs(place.b) * rows > abs(place.a) / 100 or abs(place.d) * columns > abs(place.e) / 100
        )

    @property
    def lattice(self) -> Lattice:
        return placed(self._cells, self.crs, self.metres)

    @property
    def _cells(self) -> Lattice:
        """The raster's own cells; or, if it is rotated, the north-up ones that cover it."""
        (rows, columns), place = self.shape, self.transform
        xs = place.c + place.a * np.array([0, columns]) + place.b * np.array([[0], [rows]])
        ys = place.f + place.d * np.array([0, columns]) + place.e * np.array([[0], [rows]])
        west, south = float(xs.min()), float(ys.min())
        if not self.rotated:
            # A header in text keeps only so many digits, and they need not agree.
            high = abs(place.a if math.isclose(abs(place.a), abs(place.e)) else place.e)
            return Lattice(west, south, abs(place.a), columns, rows, high)
        cell = min(math.hypot(place.a, place.d), math.hypot(place.b, place.e))
        wide, high = (math.ceil(np.ptp(axis) / cell - 1e-6) for axis in (xs, ys))
        if wide * high > 16 * (rows + columns) ** 2:
            raise InputError(f"{self.path} is rotated, and its cells are too oblong to resample.")
        return Lattice(west, south, cell, wide, high)

    def stream(self) -> GridStream:
        lattice = self.lattice

        def blocks() -> Iterator[tuple[Window, Layers]]:
            bands = self.read()
            if self.rotated:
                warn(f"{self.path} is rotated, so it was resampled to cells that are north-up.")
            yield lattice.whole, {name: self._upright(bands[name]) for name in self.layers}

        attrs = {key: self.tags[key] for key in GRID_TAGS if key in self.tags}
        return GridStream(lattice, self.layers, attrs | lattice.attrs, blocks)

    def _upright(self, cells: Floats) -> Floats:
        cells, lattice = np.where(abs(cells) < _DUMMY_SIZE, cells, np.nan), self._cells
        if self.is_field and "geomagkrig_tag_format" not in self.tags:
            _blank_dummies(cells, self.path)
        if not self.rotated:
            return cells[:: int(np.sign(self.transform.e)), :: int(np.sign(self.transform.a))]
        from rasterio.warp import Resampling, reproject

        upright = np.full((lattice.rows, lattice.columns), np.nan)
        # Any one CRS will do for both, since only the transforms differ.
        source = {"src_transform": self.transform, "src_crs": "EPSG:3857", "src_nodata": np.nan}
        target = {"dst_transform": north_up(lattice), "dst_crs": "EPSG:3857", "dst_nodata": np.nan}
        reproject(
            cells, upright, **source, **target, resampling=Resampling.cubic, XSCALE=1, YSCALE=1
        )
        return upright[::-1]


def _blank_dummies(cells: Floats, path: Path) -> None:
    """Blank each number that stands for no data, with a warning.

    It is a usual dummy, or a repeated extreme well clear of the rest; and a cliff surrounds it.
    """
    least, most = np.fmin.reduce(cells, None), np.fmax.reduce(cells, None)
    usual = [
        float(kind(sign * n)) for n in _DUMMIES for sign in (-1, 1) for kind in (float, np.float32)
    ]
    for dummy in dict.fromkeys([least, most, *(n for n in usual if least < n < most)]):
        held = cells == dummy
        if (number := int(held.sum())) < (1 if dummy in usual else 4):
            continue
        rest = np.where(held, np.nan, cells)
        low, high = np.fmin.reduce(rest, None), np.fmax.reduce(rest, None)
        is_clear = 0 < _CLIFF * (high - low) < max(low - dummy, dummy - high)
        if (dummy in usual or is_clear) and _is_cliff(held, rest, dummy):
            cells[held] = np.nan
            warn(
                f"{path} has {number:,} cells of exactly {dummy:g}, far from the values beside "
                "them. They were taken to be blank, though its header does not say so."
            )


def _is_cliff(held: Bools, rest: Floats, dummy: float) -> bool:
    """Whether the step onto the cells `held` dwarfs the step that comes before it."""
    jumps, steps = [], []
    for turns in range(4):
        marks, field = np.rot90(held, turns), np.rot90(rest, turns)
        at = marks[:-2] & np.isfinite(field[1:-1]) & np.isfinite(field[2:])
        jumps.append(abs(field[1:-1][at] - dummy))
        steps.append(abs(field[2:][at] - field[1:-1][at]))
    jump, step = np.concatenate(jumps), np.concatenate(steps)
    # A field in whole nanoteslas can be flat, and then take a step of one.
    return bool(len(jump) and np.median(jump) > _CLIFF * max(step.mean(), 1))
