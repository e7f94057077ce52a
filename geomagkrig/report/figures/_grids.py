"""Maps of a grid: a Dataset with layers on (northing, easting)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy import ndimage

from geomagkrig._arrays import Bools, Floats
from geomagkrig.errors import InputError
from geomagkrig.report.figures._axes import (
    CONTOUR_LINES,
    FIELD_COLOURS,
    colour_bar,
    contour_levels,
    finish_contours,
    fixed_point,
    frame_map,
    literal,
    space_ticks,
)

if TYPE_CHECKING:
    import xarray as xr

#: The most cells drawn along a side: more than a page or a screen can show.
MAX_PIXELS = 1100
#: Strike marks along the longer side.
MARKS = 32


def shaded_map(ax: Axes, grid: xr.Dataset, *, sun: float = 45.0) -> None:
    """The field in colours of equal area, lit as relief from the azimuth `sun`, in degrees.

    Features that run towards the sun cast no shade: light the map from across the strike.
    """
    _equal_area(ax, _layer(grid, "value"), FIELD_COLOURS, sun)


def layer_map(ax: Axes, grid: xr.Dataset, name: str = "value") -> None:
    """The layer of this name, in the colours that are customary for it.

    A vertical derivative is grey, a tilt runs from blue through white to red, and an error is as
    in `error_map`. The field and the other derived maps are as in `shaded_map`.
    """
    layer = _layer(grid, name)
    if name.rpartition("_")[2] == "std":
        _errors(ax, layer)
    elif name.startswith("strike"):
        strike_map(ax, grid)
    elif name == "vertical_derivative":
        _equal_area(ax, layer, colormaps["gray"], sun=None)
    elif name == "tilt":
        image = _show(ax, layer, layer, cmap="RdBu_r", norm=Normalize(-90, 90))
        colour_bar(ax, image, "Degrees", ticks=range(-90, 91, 45))
    else:
        _equal_area(ax, layer, FIELD_COLOURS, sun=45)


@dataclass(frozen=True)
class Palette:
    """How values become colours."""

    colours: Colormap
    #: The values at even steps along the colour bar: its two ends, or many quantiles.
    values: Floats
    #: The azimuth of the light, if the map is shaded as relief.
    sun: float | None = None

    @classmethod
    def of_equal_area(cls, cells: ArrayLike, colours: Colormap, sun: float | None) -> Palette:
        return cls(colours, np.nanquantile(np.asarray(cells), np.linspace(0, 1, 257)), sun)

    def shares(self, cells: ArrayLike) -> Floats:
        """How far along the colour bar these values lie, from 0 to 1."""
        return np.interp(np.asarray(cells), self.values, np.linspace(0, 1, len(self.values)))

    def paint(self, cells: Floats, pixels: int) -> Floats:
        """A smooth RGBA image of up to so many pixels a side, clear where cells are NaN."""
        field, known = _enlarged(cells, pixels)
        colour = self.colours(self.shares(field), bytes=True) / np.float32(255)
        if self.sun is not None:
            light = _illumination(field, known, self.sun)[..., None].astype(np.float32)
            shade, shine = (-light).clip(0), light.clip(0)
            # The power makes a hue richer as it darkens, where a plain factor would turn it grey.
            shaded = colour[..., :3] ** (1 + 0.7 * shade) * (1 - 0.6 * shade)
            colour[..., :3] = shaded + (1 - shaded) * 0.55 * shine**2
        colour[..., 3] = known
        return colour

    @property
    def mappable(self) -> ScalarMappable:
        ends = self.values if len(self.values) == 2 else (0, 1)
        return ScalarMappable(Normalize(*ends), self.colours)

    def label(self, bar: Colorbar, units: str) -> None:
        """Number a bar of `mappable`, as closely as there is room for."""
        axis = bar.ax.yaxis if bar.orientation == "vertical" else bar.ax.xaxis
        if len(self.values) == 2:
            space_ticks(axis)
            bar.set_label(literal(units))
            return
        write = fixed_point(float(np.median(np.diff(self.values[::32]))))
        is_crowded = bar.orientation != "vertical" and max(map(len, map(write, self.values))) > 7
        ticks = self.values[:: 64 if is_crowded else 32]
        bar.set_ticks(list(np.linspace(0, 1, len(ticks))), labels=list(map(write, ticks)))
        bar.set_label(literal(f"{units}, in colours of equal area".removeprefix(", ")))


def _equal_area(ax: Axes, layer: xr.DataArray, colours: Colormap, sun: float | None) -> None:
    palette = Palette.of_equal_area(layer, colours, sun)
    _show(ax, layer, palette.paint(layer.to_numpy(), MAX_PIXELS))
    palette.label(colour_bar(ax, palette.mappable, ""), _units(layer))


def contour_map(ax: Axes, grid: xr.Dataset, *, levels: ArrayLike | None = None) -> None:
    """Contours of the field, at round values unless `levels` are given."""
    layer = _layer(grid, "value")
    levels = contour_levels(layer.to_numpy()) if levels is None else levels
    surface = layer.easting, layer.northing, layer.to_numpy()
    filled = ax.contourf(*surface, levels=levels, cmap=FIELD_COLOURS, extend="both")
    ax.contour(filled, **CONTOUR_LINES)
    finish_contours(ax, filled, _units(layer), _crs(layer))


def error_map(ax: Axes, grid: xr.Dataset) -> None:
    """The kriging standard deviation, on a logarithmic scale if it spans a factor of 20."""
    _errors(ax, _layer(grid, "std"))


def _errors(ax: Axes, layer: xr.DataArray) -> None:
    low, high = np.nanquantile(layer, [0.02, 0.998])
    wide = high > 20 * low > 0
    norm = LogNorm(low, high) if wide else Normalize(0, high or 1)
    image = _show(ax, layer, layer.clip(min=norm.vmin), cmap="magma_r", norm=norm)
    bar = colour_bar(
        ax, image, f"Standard deviation ({_units(layer)})", extend="max", format="{x:,.8g}"
    )
    if wide:
        bar.set_ticks(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())


def strike_map(ax: Axes, grid: xr.Dataset) -> None:
    """Marks along the local strike, longer and redder where it is strong, over the relief."""
    layer = _layer(grid, "value")
    relief, known = _enlarged(layer.to_numpy(), MAX_PIXELS)
    light = np.where(known, _illumination(relief, known, sun=45), np.nan)
    _show(ax, layer, light, cmap="gray", vmin=-4, vmax=1)

    step = -(-max(layer.shape) // MARKS)
    nodes = {name: slice(min(step, size) // 2, None, step) for name, size in layer.sizes.items()}
    azimuth = np.radians(_layer(grid, "strike").isel(nodes).to_numpy())
    weights = _layer(grid, "strike_strength").isel(nodes)
    strength = weights.to_numpy()
    centre = np.stack(np.meshgrid(weights.easting, weights.northing), axis=-1)
    length = step * _cell(layer) * (0.25 + 0.85 * strength)
    north = np.cos(azimuth) / float(ax.get_aspect())
    arm = np.stack([np.sin(azimuth), north], axis=-1) * length[..., None] / 2
    drawn = np.isfinite(azimuth + strength)
    marks = LineCollection(
        list(np.stack([centre - arm, centre + arm], axis=-2)[drawn]),
        array=strength[drawn],
        cmap="YlOrRd",
        norm=Normalize(0, 1),
        linewidths=0.5 + 0.9 * strength[drawn],
        capstyle="round",
    )
    ax.add_collection(marks, autolim=False)
    colour_bar(ax, marks, "Strength of the strike (0 to 1)")


def _layer(grid: xr.Dataset, name: str) -> xr.DataArray:
    if name not in grid:
        raise InputError(f"This grid has no layer {name!r}; it has {', '.join(map(str, grid))}.")
    layer = grid[name].transpose("northing", "easting")
    # A long corridor keeps a few cells across, though it then has more than enough along it.
    step = min(-(-max(layer.shape) // MAX_PIXELS), max(min(layer.shape) // 3, 1))
    layer = layer.thin(step).sortby(["northing", "easting"]).compute()
    if min(layer.shape) < 2 or layer.isnull().all():
        raise InputError("The grid is too small or too empty to draw. Check its cell and region.")
    return layer


def _enlarged(cells: Floats, pixels: int) -> tuple[Floats, Bools]:
    """A smooth image of the cells with its gaps filled, and the mask of what is not a gap."""
    cells, gap = cells.astype(float), np.isnan(cells)
    nearest = ndimage.distance_transform_edt(gap, return_distances=False, return_indices=True)
    filled = cells[tuple(nearest)]
    factor = pixels // max(cells.shape)
    if factor > 1 and np.ptp(filled):
        filled = ndimage.zoom(filled, factor, order=3, mode="nearest", grid_mode=True)
        gap = gap.repeat(factor, axis=0).repeat(factor, axis=1)
    return filled, ~gap


def _illumination(field: Floats, known: Bools, sun: float) -> Floats:
    """From −1 on slopes that face away from the sun to 1 on those that face it."""
    north, east = np.gradient(field)
    steepness = np.hypot(east, north)
    facing = -(east * np.sin(np.radians(sun)) + north * np.cos(np.radians(sun)))
    # Slopes span decades. Halfway to ignoring their size, both quiet ground and ore show relief.
    typical = np.quantile(steepness[known], 0.7) or 1
    return np.tanh(0.8 * facing / np.sqrt(typical * (steepness + typical / 4)))


def _show(ax: Axes, layer: xr.DataArray, pixels: ArrayLike, **style: Any) -> AxesImage:
    x, y = layer.easting.to_numpy(), layer.northing.to_numpy()
    wide, high = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = x[0] - wide, x[-1] + wide, y[0] - high, y[-1] + high
    image = ax.imshow(pixels, origin="lower", extent=extent, **style)
    frame_map(ax, _crs(layer))
    return image


def _cell(layer: xr.DataArray) -> float:
    return float(layer.easting[1] - layer.easting[0])


def _crs(layer: xr.DataArray) -> CRS | None:
    return CRS(layer.attrs["crs"]) if "crs" in layer.attrs else None


def _units(layer: xr.DataArray) -> str:
    return layer.attrs.get("units", "nT")
