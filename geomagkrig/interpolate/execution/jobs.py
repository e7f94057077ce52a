"""What is solved in each zone, how the zones are blended, and how the work is cut into blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.errors import InputError, option
from geomagkrig.grid.blanking import near_cells
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.neighbourhoods.frame import Frame, cell_numbers
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import Tiler, Tiles
from geomagkrig.interpolate.neighbourhoods.zones import Territory, Zone
from geomagkrig.processing.levelling.findings import LevelUncertainty

#: Up to this many samples are solved as one system, with no tiles.
ONE_SYSTEM = 1000


class Solver(Protocol):
    """What an estimator does within a block. It is sent to workers, so it must be small."""

    @property
    def layers(self) -> tuple[str, ...]: ...

    def within(self, low: Floats, high: Floats) -> Solver:
        """As much of this solver as the targets in a box need."""

    def solve(self, samples: Samples, targets: Floats, tile: Tiler, leave_out: bool) -> Layers:
        """For each target, what can be averaged: "value", and perhaps "variance" and "axial".

        The last is the strike as strength · exp(2i · azimuth).
        """


class Heights(Protocol):
    """How what was kriged on one surface is taken to other heights."""

    def around(self, easting: Floats, northing: Floats) -> Heights: ...
    def surface(self, easting: Floats, northing: Floats) -> Floats: ...
    def changes(self, given: Layers) -> bool: ...
    def moved(self, layers: Layers, easting: Floats, northing: Floats, given: Layers) -> Layers: ...


@dataclass(frozen=True)
class Job:
    """A solver, its samples, their frame, and the ground where they count."""

    solver: Solver
    samples: Samples
    frame: Frame
    territory: Territory | None
    #: Whether the samples are few enough to form one system.
    whole: bool
    #: How much further than usual its tiles reach.
    margin: float = 0.0

    @classmethod
    def of(cls, solver: Solver, samples: Samples, zone: Zone, *, tiled: bool = False) -> Job:
        whole = len(samples) <= ONE_SYSTEM and not tiled
        return cls(solver, samples, zone.frame, zone.territory, whole)

    def around(self, easting: Floats, northing: Floats, within: float) -> Job:
        territory = self.territory and self.territory.around(easting, northing)
        if self.whole:
            return replace(self, territory=territory)
        points = self.frame.place(easting, northing)
        low, high = points.min(axis=1), points.max(axis=1)
        if territory is not None and not len(territory.keys):
            samples = self.samples.take(np.empty(0, int))
        else:
            samples = self.samples.needed_for(
                low - self.margin,
                high + self.margin,
                within / self.frame.unit + 1 + 2 * self.margin,
            )
        return replace(
            self, solver=self.solver.within(low, high), samples=samples, territory=territory
        )

    @property
    def tiler(self) -> Tiler:
        return Tiles.single if self.whole else Tiles.serving

    def targets(self, easting: Floats, northing: Floats, given: Layers, rows: Ints) -> Floats:
        """Rows u and v of some of these positions, and the covariate there if there is one."""
        points = self.frame.place(easting[rows], northing[rows])
        return np.vstack([points, given["covariate"][rows]]) if "covariate" in given else points


_Zone = TypeVar("_Zone", bound=Any)


def zone_weights(
    zones: Iterable[_Zone], easting: Floats, northing: Floats
) -> Iterator[tuple[_Zone, Ints, Floats]]:
    """Each that has a say at some of these positions, by its territory: where, and its weight."""
    left = np.ones(len(easting))
    for zone in zones:
        weight = left if zone.territory is None else left * zone.territory.weight(easting, northing)
        left = left - weight
        if len(rows := np.flatnonzero(weight)):
            yield zone, rows, weight[rows]


@dataclass(frozen=True)
class Mosaic:
    """The jobs of a survey's zones, from the finest to the coarsest."""

    jobs: tuple[Job, ...]
    #: Metres. By default, no cell further than this from every sample is filled.
    reach: float
    heights: Heights | None = None
    #: The "height" and the "covariate" of targets that bring none: a number or a function of place.
    inputs: Mapping[str, float | Callable[[Floats, Floats], Floats]] = field(default_factory=dict)
    #: Whether the height of each target is a layer.
    shows_surface: bool = False
    #: What is uncertain in the levels of the readings. No one tile can see it.
    levels: LevelUncertainty | None = None

    @classmethod
    def of(cls, jobs: Iterable[Job]) -> Mosaic:
        jobs = tuple(jobs)
        return cls(jobs, max(float(job.samples.reach.max()) for job in jobs))

    @property
    def layers(self) -> tuple[str, ...]:
        solved = max((job.solver.layers for job in self.jobs), key=len)
        return (*solved, "surface") if self.shows_surface else solved

    def inputs_at(self, easting: Floats, northing: Floats) -> Layers:
        return {
            name: each(easting, northing)
            if callable(each)
            else np.broadcast_to(each, easting.shape)
            for name, each in self.inputs.items()
        }

    def around(self, easting: Floats, northing: Floats, within: float = np.inf) -> Mosaic:
        """The part that targets need, in the box of these positions and `within` metres of data."""
        jobs = tuple(job.around(easting, northing, within) for job in self.jobs)
        heights = self.heights and self.heights.around(easting, northing)
        return replace(self, jobs=jobs, heights=heights, inputs={})

    def at_points(
        self, easting: Floats, northing: Floats, given: Layers, leave_out: bool = False
    ) -> Layers:
        """`given` holds what else is known of the targets: height, clearance or covariate."""
        layers = self.on_surface(easting, northing, given, leave_out)
        if self.heights and self.heights.changes(given):
            layers = self.heights.moved(layers, easting, northing, given)
        if self.heights and self.shows_surface:
            layers["surface"] = (
                given["height"] if "height" in given else self.heights.surface(easting, northing)
            )
        return {name: layers[name] for name in self.layers}

    def on_surface(
        self, easting: Floats, northing: Floats, given: Layers, leave_out: bool = False
    ) -> Layers:
        if (missing := np.isnan(given.get("covariate", 0))).any():
            raise InputError(
                f"The covariate of {option('--trend')} is missing at easting "
                f"{easting[missing][0]:.9g}, northing {northing[missing][0]:.9g}, and it is needed "
                "wherever the field is estimated. Fill it in, or leave that ground out."
            )
        sums = {name: np.zeros(len(easting)) for name in ("value", "variance")}
        sums["axial"] = np.zeros(len(easting), complex)
        for job, rows, weight in zone_weights(self.jobs, easting, northing):
            targets = job.targets(easting, northing, given, rows)
            for name, values in job.solver.solve(
                job.samples, targets, job.tiler, leave_out
            ).items():
                sums[name][rows] += weight * values
        if self.levels and len(easting):
            sums["variance"] += self.levels.variance(easting, northing)
        layers = {"value": sums["value"], "std": np.sqrt(sums["variance"])}
        if "strike" in self.layers:
            layers["strike"] = np.angle(sums["axial"], deg=True) / 2 % 180
            layers["strike_strength"] = np.abs(sums["axial"])
        return layers


#: The side of a block in line spacings: long enough that few tiles are solved in two blocks.
_SIDE = 64
_MOST_POINTS = 250_000


@dataclass(frozen=True)
class GridBlock:
    mosaic: Mosaic
    lattice: Lattice
    window: Window
    #: Metres, or None for each sample's own reach.
    blank: float | None
    #: The mosaic's inputs at each cell.
    given: Layers

    @classmethod
    def cut(
        cls, mosaic: Mosaic, lattice: Lattice, window: Window, blank: float | None
    ) -> GridBlock:
        centres = lattice.centres(window)
        x, y = (np.r_[c[0], c[-1], c[:, 0], c[:, -1]] for c in centres)
        within = mosaic.reach if blank is None else blank
        return cls(mosaic.around(x, y, within), lattice, window, blank, mosaic.inputs_at(*centres))

    def __call__(self) -> Layers:
        near, easting, northing, given = self.targets()
        layers = {name: np.full(near.shape, np.nan) for name in self.mosaic.layers}
        if near.any():
            for name, values in self.mosaic.at_points(easting, northing, given).items():
                layers[name][near] = values
        return layers

    def targets(self) -> tuple[Bools, Floats, Floats, Layers]:
        """Which cells are to be filled, their positions, and what else is known of them."""
        easting, northing = self.lattice.centres(self.window)
        near = np.full(easting.shape, self.blank == np.inf)
        for job in () if self.blank == np.inf else self.mosaic.jobs:
            own = job.samples.own()
            radius = own.reach if self.blank is None else np.full(len(own), self.blank)
            near |= near_cells(easting, northing, *job.frame.position(own.points), radius)
        near &= ~np.isnan(self.given.get("height", 0))
        return near, easting[near], northing[near], {k: v[near] for k, v in self.given.items()}


def block_side(lattice: Lattice, unit: float) -> int:
    """Cells along a block: a power of two, and small enough to give every thread some blocks."""
    wanted = min(_SIDE * unit / lattice.metres, np.sqrt(lattice.rows * lattice.columns) / 3)
    return 2 ** int(np.clip(np.round(np.log2(wanted)), 4, 9))


def point_blocks(targets: Floats) -> Iterator[Ints]:
    """Indices of the targets, in groups that lie together."""
    side = np.clip(np.ptp(targets, axis=1).max() / 3, _SIDE / 4, _SIDE)
    blocks = Groups.by_number(cell_numbers(targets, float(side)))
    for k in range(len(blocks)):
        yield from np.array_split(blocks[k], -(-len(blocks[k]) // _MOST_POINTS))
