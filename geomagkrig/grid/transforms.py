"""The maps that interpreters use, as functions from a grid to a grid.

Each fills the blanks smoothly and pads the edges, filters in the wavenumber domain, and blanks the
same cells again.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from geomagkrig.errors import InputError
from geomagkrig.grid import filters
from geomagkrig.grid.derived import Request, derive, require_transformable, with_derived
from geomagkrig.grid.from_xarray import as_stream, ascending, horizontal_dims, layer_names, unpacked
from geomagkrig.grid.ground import field_direction, ground_steps
from geomagkrig.grid.lattice import Lattice

if TYPE_CHECKING:
    import xarray as xr

Grid = TypeVar("Grid", "xr.Dataset", "xr.DataArray")


def derived_maps(
    grid: xr.Dataset | xr.DataArray,
    layers: str | Iterable[str],
    *,
    field: Sequence[float] | None = None,
    date: Any = None,
) -> xr.Dataset:
    """Several derived maps of one field, by the names that `geomagkrig filter` takes.

    For their errors too, give `layers` and `realisations` to the `grid` of a fitted `Kriging`.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.
    layers
        Any of rtp, vertical_derivative, horizontal_gradient, tilt, analytic_signal, upward_METRES
        and residual_METRES, such as "upward_100".
    field, date
        As for `reduce_to_pole`.

    Returns
    -------
    xarray.Dataset
        On ascending (northing, easting), with the field as `value` and a layer for each name.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> list(gk.derived_maps(grid, ["rtp", "upward_100"], field=(55, 8)))
    ['value', 'rtp', 'upward_100']
    """
    request, placed = Request.of(layers, field, date, solved=()), as_stream(grid)
    stream = as_stream(_field(grid).rename("value"))
    stream = replace(stream, lattice=placed.lattice, attrs=placed.attrs)
    wanted = request.filters(stream.lattice.region, stream.crs, grid.attrs.get("date"))
    return with_derived(stream, wanted).to_dataset()


def reduce_to_pole(grid: Grid, field: Sequence[float] | None = None, *, date: Any = None) -> Grid:
    """The field that the same sources would give at the magnetic pole, where it peaks over them.

    The sources are taken to be magnetised along the main field, with no remanence. Within 20° of
    the magnetic equator the amplitude is corrected only as for 20°, and a warning says so.

    Parameters
    ----------
    grid
        A Dataset whose `value` is the total-field anomaly, or one such layer. It may have blanks.
    field
        The main field's inclination (positive down) and declination (clockwise from true north,
        or from grid north if there is no CRS), in degrees. By default they are the IGRF's.
    date
        The day for the IGRF, such as "2024-05-10". By default it is ``grid.attrs["date"]``.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, whose only layer is the result, in the field's units.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> pole = gk.reduce_to_pole(grid, field=(55, 8))
    >>> pole["value"].attrs["long_name"]
    'field reduced to the pole'
    """
    lattice = _lattice(grid)
    date = grid.attrs.get("date") if date is None else date
    return _apply(grid, filters.to_pole(field_direction(field, lattice.region, lattice.crs, date)))


def vertical_derivative(grid: Grid) -> Grid:
    """The rate at which the field grows downwards, which sharpens shallow sources.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, in nT/m. It is positive over a source at the pole, so
        it has the opposite sign to Harmonica's `derivative_upward`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> gk.vertical_derivative(grid)["value"].attrs["units"]
    'nT/m'
    """
    return _apply(grid, filters.PLAIN["vertical_derivative"])


def horizontal_gradient(grid: Grid) -> Grid:
    """The steepest horizontal slope of the field, whose ridges follow the edges of sources.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, in nT/m.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> ramp = grid.assign(value=0 * grid["value"] + 0.02 * grid.easting)
    >>> round(float(gk.horizontal_gradient(ramp)["value"].mean()), 6)
    0.02
    """
    return _apply(grid, filters.PLAIN["horizontal_gradient"])


def tilt(grid: Grid) -> Grid:
    """The angle whose tangent is the vertical derivative over the horizontal gradient.

    It shows weak and strong sources alike. On a grid reduced to the pole it is positive over a
    source and zero near its edge.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, in degrees from -90 to 90.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> angle = gk.tilt(gk.reduce_to_pole(grid, field=(55, 8)))["value"]
    >>> bool(80 < angle.max() <= 90)
    True
    """
    return _apply(grid, filters.PLAIN["tilt"])


def analytic_signal(grid: Grid) -> Grid:
    """The length of the field's gradient, which peaks near a source however it is magnetised.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, in nT/m.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> bool(gk.analytic_signal(grid)["value"].min() >= 0)
    True
    """
    return _apply(grid, filters.PLAIN["analytic_signal"])


def upward_continuation(grid: Grid, height: float) -> Grid:
    """The field as it would be measured higher up, where shallow sources fade.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.
    height
        Metres above the surface on which the survey was made, which is taken to be level.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, in the field's units.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(50)
    >>> bool(gk.upward_continuation(grid, 200)["value"].max() < grid["value"].max())
    True
    """
    return _apply(grid, filters.upward(height))


def residual(grid: Grid, height: float) -> Grid:
    """The field minus its upward continuation, which leaves the anomalies of shallow sources.

    Parameters
    ----------
    grid
        A Dataset with a layer `value`, or one layer. It may have blanks.
    height
        Metres to continue upward by. Anomalies much wider than this are taken out.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A grid of the same kind and cells, in the field's units.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> field = gk.IDW().fit(gk.example_survey()).grid(50)["value"]
    >>> parts = gk.residual(field, 200) + gk.upward_continuation(field, 200)
    >>> bool(abs(parts - field).max() < 0.01)
    True
    """
    return _apply(grid, filters.residual(height))


def _apply(grid: Any, each: filters.Filter) -> Any:
    """Filter the field, once for each step of any further dimension such as the realisation."""
    import xarray as xr

    layer, lattice, dims = _field(grid), _lattice(grid), horizontal_dims(grid)
    require_transformable(lattice)
    placing = {key: layer.attrs[key] for key in ("crs", "grid_mapping") if key in layer.attrs}
    attrs = each.attrs(layer.attrs) | placing
    steps, order = ground_steps(lattice), ascending(layer)
    upright = layer.transpose(..., *dims).isel(order)
    values = unpacked(upright)
    for index in np.ndindex(values.shape[:-2]):
        values[index] = derive(values[index], steps, [each])[each.name]

    result = xr.DataArray(values, upright.coords, upright.dims, layer.name, attrs)
    result = result.isel(order).transpose(*layer.dims)
    if isinstance(grid, xr.DataArray):
        return result
    # The other layers, `std` above all, are not true of the result.
    history = filters.history(grid.attrs, attrs)
    return grid.drop_vars(layer_names(grid)).assign({layer.name: result}).assign_attrs(history)


def _field(grid: Any) -> xr.DataArray:
    horizontal_dims(grid)
    if not hasattr(grid, "data_vars"):
        return grid
    names = layer_names(grid)
    if "value" not in names and len(names) != 1:
        raise InputError("The grid has no layer named value. Pass the layer that holds the field.")
    return grid["value" if "value" in names else names[0]]


def _lattice(grid: Any) -> Lattice:
    dims = horizontal_dims(grid)
    return as_stream(grid.isel({dim: 0 for dim in grid.dims if dim not in dims})).lattice
