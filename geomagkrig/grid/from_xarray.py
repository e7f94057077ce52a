"""One reading of an xarray grid's axes, units, CRS and blanks, by the CF conventions.

It serves a grid that a user hands over and a netCDF file alike.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from geomagkrig._arrays import Bools, Floats
from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.stream import COPIED_CRS, GridStream, Layers, gdal_wkt
from geomagkrig.survey.crs import parse_crs

if TYPE_CHECKING:
    import xarray as xr

#: The attributes of a layer that are written with it.
LAYER_ATTRS = ("units", "long_name", "transform")
_BAND_CELLS = 1 << 22

#: What shows an axis to be northward or eastward, from the surest sign to the least sure.
_SIGNS = {
    "units": (r"degrees?_?n(orth)?", r"degrees?_?e(ast)?"),
    "standard_name": (r"projection_y_coordinate|latitude", r"projection_x_coordinate|longitude"),
    "axis": ("y", "x"),
    "name": (r"y|north(ing)?|lat(itude)?", r"x|east(ing)?|lon(g|gitude)?"),
}
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"(international_)?(ft|foot|feet)": 0.3048,
    r"(us_?(survey_)?|survey_)(ft|foot|feet)|(ft|foot|feet)_?us": 1200 / 3937,
    r"yd|yards?": 0.9144,
    r"mi|miles?": 1609.344,
    r"nmi|nautical_miles?": 1852.0,
}
_UNSTATED = ("", "1", "none", "unknown")
#: Metres. No projection puts its origin further off than this.
_FURTHEST_ORIGIN = 7e7


def as_stream(grid: xr.Dataset | xr.DataArray, crs: Any = None) -> GridStream:
    """Wrap a grid without computing it. `crs` overrules the one that the grid carries."""
    north, east = horizontal_dims(grid)
    dataset = _gridded_layers(grid, north, east)
    dataset = dataset.isel(ascending(dataset))
    lattice = _lattice(dataset[east].values, dataset[north].values, grid.attrs.get("cell"))
    in_degrees, metres = _is_angle(dataset[east]), [_metres(dataset[dim]) for dim in (east, north)]
    stated = crs or _own_crs(grid, metres[0] or 1.0) or (4326 if in_degrees else None)
    lattice = placed(lattice, None if stated is None else parse_crs(stated), *metres)
    if in_degrees and lattice.crs and lattice.crs.is_projected:
        raise InputError(
            f"The grid's axes are in degrees, but its CRS is {lattice.crs.name}. Give the right "
            f"one with {option('--crs')}; or name the axes northing and easting, in its units."
        )

    def blocks() -> Iterator[tuple[Window, Layers]]:
        for rows in _bands(dataset, north, lattice):
            band = dataset.isel({north: rows}).compute()
            layers = {str(name): unpacked(layer) for name, layer in band.items()}
            yield (rows, slice(0, lattice.columns)), layers

    layers = {
        str(name): {key: str(layer.attrs[key]) for key in LAYER_ATTRS if key in layer.attrs}
        for name, layer in dataset.items()
    }
    attrs = {key: value for key, value in grid.attrs.items() if key != "crs"}
    return GridStream(lattice, layers, attrs | lattice.attrs, blocks)


def horizontal_dims(grid: xr.Dataset | xr.DataArray) -> tuple[str, str]:
    """The names of the grid's northward and eastward dimensions."""
    if not hasattr(grid, "coords"):
        raise InputError(f"A grid is an xarray Dataset or DataArray; got {type(grid).__name__}.")
    axes = {str(dim): grid[dim] for dim in grid.dims if dim in grid.indexes}
    north, east = (
        next((dim for sign in _SIGNS for dim in axes if _shows(axes[dim], sign, side)), None)
        for side in (0, 1)
    )
    if north is None or east is None or north == east:
        raise InputError(
            "A grid needs dimensions named northing and easting (or y and x, or latitude and "
            f"longitude); this one has {', '.join(axes) or 'none with coordinates'}."
        )
    return north, east


def _shows(axis: xr.DataArray, sign: str, side: int) -> bool:
    return bool(re.fullmatch(_SIGNS[sign][side], _word(axis, sign)))


def _word(axis: xr.DataArray, key: str) -> str:
    text = axis.name if key == "name" else axis.attrs.get(key, "")
    return re.sub(r"\s+", "_", str(text).strip().lower())


def _is_angle(axis: xr.DataArray) -> bool:
    if (units := _word(axis, "units")) not in _UNSTATED:
        return bool(re.fullmatch(r"(decimal_|arc_?)?(deg|°).*", units))
    return (_word(axis, "standard_name") or _word(axis, "name")).startswith(("lon", "lat"))


def _metres(axis: xr.DataArray) -> float | None:
    """The length of an axis's unit, such as "km" or "0.3048 m". None if it states no length."""
    if (units := _word(axis, "units")) in _UNSTATED or _is_angle(axis):
        return None
    for pattern, size in _METRES.items():
        if found := re.fullmatch(rf"(?:(\d+\.?\d*)_?)?(?:{pattern})", units.replace("-", "_")):
            return float(found[1] or 1) * size
    warn(
        f"The grid's axis {axis.name} is in {axis.attrs['units']!r}, which is no known length. It "
        "was taken to be in metres, or in the unit of its CRS. If not, convert the axis first."
    )
    return None


def ascending(grid: xr.Dataset | xr.DataArray) -> dict[str, slice]:
    """The indices that make both coordinates increase, and that put them back."""
    rising = {dim: grid.indexes[dim].is_monotonic_increasing for dim in horizontal_dims(grid)}
    return {dim: slice(None, None, 1 if rises else -1) for dim, rises in rising.items()}


def layer_names(grid: xr.Dataset) -> list[str]:
    """The variables that cover the grid, other than the longitude and latitude of each cell."""
    dims = set(horizontal_dims(grid))
    return [
        str(name)
        for name, layer in grid.items()
        if dims <= set(layer.dims) and not (_shows(layer, "units", 0) or _shows(layer, "units", 1))
    ]


def _gridded_layers(grid: xr.Dataset | xr.DataArray, north: str, east: str) -> xr.Dataset:
    import xarray as xr

    if isinstance(grid, xr.DataArray):
        grid = grid.to_dataset(name="value" if grid.name is None else str(grid.name))
    names = layer_names(grid)
    if not names or 0 in (grid.sizes[north], grid.sizes[east]):
        raise InputError("The grid has no cells. If it is a slice, check the order of its limits.")
    layers = grid[names]
    others = [dim for dim in layers.dims if dim not in (north, east)]
    if deep := [str(dim) for dim in others if layers.sizes[dim] != 1]:
        raise InputError(f"A raster has two dimensions. Select one {deep[0]} with .sel or .isel.")
    return layers.squeeze(others, drop=True).transpose(north, east)


def _lattice(easting: np.ndarray, northing: np.ndarray, cell: float | None) -> Lattice:
    axes = easting, northing
    wide, high = (float(np.ptp(axis.astype(float))) / max(len(axis) - 1, 1) for axis in axes)
    side = (wide if len(easting) >= len(northing) else high) or cell or 0.0
    # Square cells are tried first, so that rounding in the coordinates does not make them oblong.
    trials = [(float(side), float(side), False), (wide, high, False)]
    if np.float32 in (easting.dtype, northing.dtype) and wide and high:
        # A UTM northing is then good only to half a metre. The roundest cell that fits is meant.
        slopes = [np.polyfit(np.arange(len(axis)), axis.astype(float), 1)[0] for axis in axes]
        roundings = [[float(f"{slope:.{n}g}") for n in range(1, 10)] for slope in slopes]
        squares = [(side, side) for pair in zip(*roundings, strict=True) for side in pair]
        trials[:0] = [(x, y, True) for x, y in (*squares, *product(*roundings))]
    for width, height, is_rounded in trials:
        west, south = _edge(easting, width, is_rounded), _edge(northing, height, is_rounded)
        if west is not None and south is not None:
            return Lattice(west, south, width, len(easting), len(northing), height)
    raise InputError(
        "The grid's coordinates must be evenly spaced. Resample it, for instance with .interp."
    )


def _edge(axis: np.ndarray, step: float, is_rounded: bool) -> float | None:
    """Where cells of this size begin, if the axis holds their centres.

    They may stray by 1% of a cell; or, if `is_rounded`, by the rounding of the axis's type alone.
    """
    if not step > 0:
        return None
    edges = axis.astype(float) - step * (np.arange(len(axis)) + 0.5)
    spread, rounding = float(np.ptp(edges)), float(np.spacing(abs(axis).max()))
    if not is_rounded or not spread:
        return float(edges[0]) if abs(edges - edges[0]).max() < 0.01 * step else None
    middle, room = float(edges.min()) + spread / 2, (1.001 * rounding - spread) / 2 + 1e-9 * step
    simplest = (round(middle, digits) for digits in range(12))
    return next((edge for edge in simplest if abs(edge - middle) <= room), None)


def placed(
    lattice: Lattice, crs: CRS | None, across: float | None = None, up: float | None = None
) -> Lattice:
    """A lattice in the units of this CRS, or in metres if there is none.

    `across` and `up` are the metres in a unit of its eastings and its northings, if they are known.
    """
    if crs is not None and crs.is_geographic:
        if max(map(abs, lattice.region[2:])) - lattice.cell_north / 2 > 90.001:
            raise InputError(
                f"{crs.name} is in degrees, but coordinates as large as the grid's must be in "
                f"metres or feet. Give the right one with {option('--crs')}."
            )
        return replace(lattice, crs=crs)
    unit = 1.0 if crs is None else crs.axis_info[0].unit_conversion_factor

    def converted(length: float, metres: float | None) -> float:
        # Files say "ft" for the US survey foot too, which is two parts in a million longer.
        is_same = metres is None or math.isclose(metres, unit, rel_tol=1e-5)
        return length if is_same else float(f"{length * (metres or 1) / unit:.12g}")

    west, cell = (converted(x, across or up) for x in (lattice.west, lattice.cell))
    south, cell_north = (converted(y, up or across) for y in (lattice.south, lattice.cell_north))
    return Lattice(west, south, cell, lattice.columns, lattice.rows, cell_north, crs)


def _bands(dataset: xr.Dataset, north: str, lattice: Lattice) -> list[slice]:
    """Bands of rows that follow Dask's chunks, if any, so that each is computed once."""
    chunks = next((layer.chunksizes[north] for layer in dataset.values() if layer.chunks), None)
    step = max(_BAND_CELLS // lattice.columns, 1)
    edges = np.cumsum([0, *chunks]) if chunks else [*range(0, lattice.rows, step), lattice.rows]
    return [slice(int(low), int(high)) for low, high in pairwise(edges) if high > low][::-1]


def unpacked(layer: xr.DataArray) -> Floats:
    """The layer's values, decoded if its reader left them as stored, and NaN where missing."""
    import xarray as xr

    packing = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
    stated = {key: layer.attrs[key] for key in packing if key in layer.attrs}
    values = layer.values
    if stated:
        with warnings.catch_warnings(action="ignore"):  # Of two fill values, which it decodes.
            values = xr.decode_cf(xr.Dataset({"z": (layer.dims, values, stated)}))["z"].values
    values = values.astype(float)
    # Arithmetic keeps a valid range that is no longer true, but it drops the encoding.
    if "dtype" in layer.encoding:
        values[_is_invalid(values, {**layer.encoding, **layer.attrs})] = np.nan
    return values


def _is_invalid(values: Floats, said: Mapping[str, Any]) -> Bools:
    """What CF counts as missing and xarray does not: beyond the valid range, or never written."""
    kind, scale, offset = np.dtype(said["dtype"]), said.get("scale_factor"), said.get("add_offset")
    stored = (values - (offset or 0)) / (scale or 1)
    stored = np.rint(stored) if kind.kind in "iu" else stored
    unsigned = kind.kind == "i" and str(said.get("_Unsigned")).lower() == "true"
    invalid = np.zeros(values.shape, bool)
    limits = list(np.ravel(said.get("valid_range", [])))
    limits = limits if len(limits) == 2 else [said.get("valid_min"), said.get("valid_max")]
    for given, is_beyond in zip(limits, (np.less, np.greater), strict=True):
        limit = np.asarray(given)
        if limit.dtype.kind == "f" and kind.kind != "f":  # So it cannot be a packed number.
            invalid |= is_beyond(values, limit) & ~np.isclose(values, limit, rtol=1e-6, atol=0)
        elif limit.dtype.kind in "iuf":
            limit = limit.astype(f"u{kind.itemsize}") if unsigned else limit
            invalid |= is_beyond(stored, limit.astype(kind) if kind.kind == "f" else limit)
    if said.get("_FillValue") is None and "rasterio_dtype" not in said and not unsigned:
        from netCDF4 import default_fillvals

        invalid |= stored == default_fillvals.get(kind.str[1:], np.nan)
    return invalid


def _own_crs(grid: xr.Dataset | xr.DataArray, metres: float) -> Any:
    """A CRS in a CF grid mapping or in this package's attribute. The axes count in `metres`."""
    parts = [grid, *grid.coords.values(), *getattr(grid, "data_vars", {}).values()]
    named = {part.attrs.get("grid_mapping") or part.encoding.get("grid_mapping") for part in parts}
    parts.sort(key=lambda part: str(getattr(part, "name", "")) not in named)
    others = [part.attrs for part in parts if part.attrs.get("comment") != COPIED_CRS]
    found = (attrs.get(key) for key in ("crs_wkt", "spatial_ref", "crs") for attrs in others)
    mappings = (_mapped(attrs, metres) for attrs in others if "grid_mapping_name" in attrs)
    stated = next(filter(None, chain(found, mappings)), None)
    # Our own copy is the fuller statement, unless the user has since made another.
    copy = next((p.attrs["crs_wkt"] for p in parts if p.attrs.get("comment") == COPIED_CRS), None)
    is_unchanged = copy and (stated is None or str(stated) == gdal_wkt(CRS(copy)))
    return copy if is_unchanged else stated


def _mapped(mapping: Mapping[str, Any], metres: float) -> CRS | None:
    """CF gives a false origin in the units of the axes, though some files keep it in metres."""
    with suppress(CRSError, LookupError, TypeError, ValueError):
        keys = {"false_easting", "false_northing"} & mapping.keys()
        origin = {key: float(mapping[key]) * metres for key in keys}
        is_sensible = all(abs(length) < _FURTHEST_ORIGIN for length in origin.values())
        return CRS.from_cf({**mapping, **origin} if is_sensible else dict(mapping))
    warn(
        f"The grid's mapping {mapping['grid_mapping_name']!r} is unknown or incomplete, so it has "
        f"no CRS. Give one with {option('--crs')}."
    )
    return None
