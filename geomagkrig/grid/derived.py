"""Add derived maps to a grid, and the error of each from realisations of the field."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS

from geomagkrig._arrays import Floats
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, option, require_choice, warn
from geomagkrig.grid.filters import DERIVED, Filter, filters_named, is_derived
from geomagkrig.grid.ground import field_direction, ground_steps
from geomagkrig.grid.lattice import Lattice, Region, Window, beside
from geomagkrig.grid.placement import extent_in
from geomagkrig.grid.stream import SOLVED, GridStream, Layers

#: A transform holds the whole grid, padded, several times over.
MAX_CELLS, BYTES_PER_CELL = 40_000_000, 130
#: The ground taken in around a region: a share of its longer side, and at least so many cells.
_SURROUNDINGS, _LEAST_SURROUNDINGS = 0.5, 64


@dataclass(frozen=True)
class Request:
    """The layers that were asked for, checked. `Estimator.grid` describes the options."""

    layers: tuple[str, ...]
    field: Any = None
    date: Any = None
    realisations: int | None = None

    @classmethod
    def of(
        cls,
        layers: str | Iterable[str],
        field: Any = None,
        date: Any = None,
        realisations: int | None = None,
        *,
        solved: Iterable[str] = SOLVED,
    ) -> Request:
        """`solved` names the layers that may be asked for beside the derived maps."""
        names = tuple(dict.fromkeys([layers] if isinstance(layers, str) else layers))
        for name in names:
            if not is_derived(name):
                require_choice("layer", name, (*solved, *DERIVED))
        request = cls(names, field, date, realisations)
        if realisations is not None and not request.derived:
            raise InputError(
                f"{option('--realisations')} gives the errors of derived maps. Name one in "
                f"{option('--layers')}, such as vertical_derivative. The field's own error is "
                "always given."
            )
        is_whole = isinstance(realisations, int | np.integer)
        if realisations is not None and not (is_whole and 2 <= realisations <= 10_000):
            raise InputError(
                f"Give from 2 to 10,000 for {option('--realisations')}. With 50, an error is good "
                "to 10%."
            )
        return request

    @property
    def derived(self) -> list[str]:
        return [name for name in self.layers if is_derived(name)]

    def filters(self, region: Region, crs: CRS | None, date: Any) -> list[Filter]:
        """For a field that was measured over this region, on this date unless one was given."""
        if self.field is not None and "rtp" not in self.layers:
            warn(
                f"{option('--field')} is used only for reduction to the pole. Add rtp to "
                f"{option('--layers')}."
            )
        date = date if self.date is None else self.date
        return filters_named(self.layers, lambda: field_direction(self.field, region, crs, date))

    def of_survey(
        self,
        solve: Callable[[Lattice], GridStream],
        simulate: Callable[[GridStream, int], Iterable[Floats]],
        lattice: Lattice,
        extent: Region,
        crs: CRS | None,
        seed: int,
    ) -> GridStream:
        """A survey's grid with its derived maps, which also see the ground around the lattice."""
        grid, count = solve(lattice), self.realisations
        if count and "std" not in grid.layers:
            raise InputError(f"Only kriging has {option('--realisations')}.")
        for name in self.layers:
            if name.startswith("strike") and name not in grid.layers:
                warn(
                    "No strike was followed, so there is no strike layer. Ask kriging for "
                    f"{option('--anisotropy local')}."
                )
            elif name in SOLVED and name not in grid.layers:
                warn(f"This grid has no {name} layer.")
        if not (filters := self.filters(extent, crs, grid.attrs.get("date"))):
            return grid
        wide = solve(_with_surroundings(lattice, extent, crs))

        def realisations() -> Iterator[Floats]:
            with progress("Simulating", count or 0, "realisation") as advance:
                for field in simulate(wide, count or 0):
                    yield field
                    advance(1)

        return with_derived(wide, filters, realisations if count else None, seed, lattice)


def with_derived(
    grid: GridStream,
    filters: Sequence[Filter],
    realisations: Callable[[], Iterable[Floats]] | None = None,
    seed: int = 0,
    part: Lattice | None = None,
) -> GridStream:
    """A grid, or a `part` of it, with a layer for each filter of its whole `value`.

    With realisations of the field on the same cells, each also gets a layer NAME_std.
    """
    require_transformable(grid.lattice)
    steps, lattice, layers = ground_steps(grid.lattice), part or grid.lattice, dict(grid.layers)
    for each in filters:
        layers[each.name] = attrs = each.attrs(grid.layers["value"])
        if realisations:
            described = {"long_name": f"standard deviation of the {each.long_name}"}
            layers[f"{each.name}_std"] = attrs | described

    def blocks() -> Iterator[tuple[Window, Layers]]:
        arrays, window = grid.arrays(), grid.lattice.window_of(lattice)
        fields = realisations() if realisations else None
        arrays |= derive(arrays["value"], steps, filters, fields, seed)
        yield lattice.whole, {name: cells[window] for name, cells in arrays.items()}

    return replace(grid, lattice=lattice, layers=layers, blocks=blocks)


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
    from geomagkrig.grid.spectrum import Domain  # SciPy's transforms are slow to load.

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


def _with_surroundings(lattice: Lattice, extent: Region, crs: CRS | None) -> Lattice:
    """A lattice grown towards the survey's extent, so that a region's edge is not the data's."""
    margin = max(round(_SURROUNDINGS * max(lattice.rows, lattice.columns)), _LEAST_SURROUNDINGS)
    west, east, south, north = lattice.region
    wide, high = margin * lattice.cell, margin * lattice.cell_north
    extent = beside(extent_in(lattice.crs, extent, crs), lattice.region, lattice.crs)
    lowest, highest = (
        (west - wide, east, south - high, north),
        (west, east + wide, south, north + high),
    )
    grown = lattice.over(np.clip(extent, lowest, highest).tolist())
    return grown if grown.rows * grown.columns <= MAX_CELLS else lattice
