"""Add derived maps to a grid, and the error of each from realisations of the field."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option
from geomagkrig.grid.filters import Filter
from geomagkrig.grid.ground import ground_steps
from geomagkrig.grid.lattice import Lattice, beside
from geomagkrig.grid.placement import extent_in
from geomagkrig.grid.spectrum import Domain
from geomagkrig.grid.stream import GridStream, Layers
from geomagkrig.survey.survey import Survey

#: A transform holds the whole grid, padded, several times over.
MAX_CELLS, BYTES_PER_CELL = 40_000_000, 130
#: The ground taken in around a region: a share of its longer side, and at least so many cells.
_SURROUNDINGS, _LEAST_SURROUNDINGS = 0.5, 64


def with_derived(
    grid: GridStream,
    filters: Sequence[Filter],
    realisations: Iterable[Floats] | None = None,
    seed: int = 0,
) -> GridStream:
    """Solve a grid, and add a layer for each filter of its `value`.

    With realisations of the field on the same cells, each also gets a layer NAME_std.
    """
    require_transformable(grid.lattice)
    steps, arrays = ground_steps(grid.lattice), grid.arrays()
    arrays |= derive(arrays["value"], steps, filters, realisations, seed)
    layers = dict(grid.layers)
    for each in filters:
        layers[each.name] = attrs = each.attrs(grid.layers["value"].get("units") or "nT")
        if realisations is not None:
            described = {"long_name": f"standard deviation of the {each.long_name}"}
            layers[f"{each.name}_std"] = attrs | described
    return grid.holding(arrays, layers=layers)


def derive(
    values: Floats,
    steps: Floats,
    filters: Sequence[Filter],
    realisations: Iterable[Floats] | None = None,
    seed: int = 0,
) -> Layers:
    """Each filter's map of the values, all from one fill and one transform, and its error.

    The error is the realisations' root mean square difference from the map. It is taken about the
    map and not about their mean, since that is where a gradient's or a tilt's bias would hide.
    Each realisation has other anomalies in the blanks, because nothing was measured there.
    """
    if not np.isfinite(values).any():
        raise InputError(
            f"The grid has no values to transform. Check {option('--region')} and "
            f"{option('--blank')}."
        )
    domain = Domain(values, steps)
    formulas = {each.name: each.prepare(domain) for each in filters}
    spectrum = domain.spectrum(values)
    maps = {name: formula(spectrum) for name, formula in formulas.items()}
    if realisations is not None:
        squares = {name: np.zeros(cells.shape, np.float32) for name, cells in maps.items()}
        random, count = np.random.default_rng(seed), 0
        for field in realisations:
            other = domain.varied(np.where(np.isnan(field), values, field), spectrum, random)
            for name, formula in formulas.items():
                squares[name] += np.square(formula(other) - maps[name])
            count += 1
            del other  # Or two would be held at once.
        maps |= {f"{name}_std": np.sqrt(squares.pop(name) / count) for name in formulas}
    del spectrum
    return {name: domain.blanked(maps.pop(name)) for name in list(maps)}


def require_transformable(lattice: Lattice) -> None:
    cells, size = lattice.rows * lattice.columns, f"{lattice.columns:,} × {lattice.rows:,}"
    if cells > MAX_CELLS:
        raise InputError(
            f"Derived maps of a grid of {size} cells would need about "
            f"{cells * BYTES_PER_CELL / 1e9:,.0f} GB of memory; the limit is {MAX_CELLS:,} cells. "
            "Use larger cells, or take the area in parts."
        )
    if min(lattice.rows, lattice.columns) < 3:
        raise InputError(f"A grid of {size} cells is too narrow for derived maps. They need three.")


def with_surroundings(lattice: Lattice, survey: Survey) -> Lattice:
    """A lattice grown towards the survey's extent, so that a region's edge is not the data's."""
    margin = max(round(_SURROUNDINGS * max(lattice.rows, lattice.columns)), _LEAST_SURROUNDINGS)
    west, east, south, north = lattice.region
    wide, high = margin * lattice.cell, margin * lattice.cell_north
    extent = beside(extent_in(lattice.crs, survey.region, survey.crs), lattice.region, lattice.crs)
    lowest, highest = (
        (west - wide, east, south - high, north),
        (west, east + wide, south, north + high),
    )
    grown = lattice.over(np.clip(extent, lowest, highest).tolist())
    return grown if grown.rows * grown.columns <= MAX_CELLS else lattice


def cropped(grid: GridStream, lattice: Lattice) -> GridStream:
    """The part of a grid that `lattice` covers."""
    if lattice == grid.lattice:
        return grid
    window = grid.lattice.window_of(lattice)
    return grid.holding({name: a[window] for name, a in grid.arrays().items()}, lattice=lattice)
