"""What is solved in each zone, how the zones are blended, and how the work is cut into blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.grid.blanking import near_cells
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.neighbourhoods.frame import Frame, cell_numbers
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import Tiler, Tiles
from geomagkrig.interpolate.neighbourhoods.zones import Territory, Zone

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


@dataclass(frozen=True)
class Job:
    """A solver, its samples, their frame, and the ground where they count."""

    solver: Solver
    samples: Samples
    frame: Frame
    territory: Territory | None
    #: Whether the samples are few enough to form one system.
    whole: bool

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
            samples = self.samples.needed_for(low, high, within / self.frame.unit + 1)
        return Job(self.solver.within(low, high), samples, self.frame, territory, False)

    @property
    def tiler(self) -> Tiler:
        return Tiles.single if self.whole else Tiles.serving

    def at_points(self, easting: Floats, northing: Floats, leave_out: bool = False) -> Layers:
        targets = self.frame.place(easting, northing)
        return self.solver.solve(self.samples, targets, self.tiler, leave_out)


@dataclass(frozen=True)
class Mosaic:
    """The jobs of a survey's zones, from the finest to the coarsest."""

    jobs: tuple[Job, ...]
    #: Metres. By default, no cell further than this from every sample is filled.
    reach: float

    @classmethod
    def of(cls, jobs: Iterable[Job]) -> Mosaic:
        jobs = tuple(jobs)
        return cls(jobs, max(float(job.samples.reach.max()) for job in jobs))

    @property
    def layers(self) -> tuple[str, ...]:
        return max((job.solver.layers for job in self.jobs), key=len)

    def around(self, easting: Floats, northing: Floats, within: float = np.inf) -> Mosaic:
        """The part that targets need, in the box of these positions and `within` metres of data."""
        return replace(self, jobs=tuple(j.around(easting, northing, within) for j in self.jobs))

    def shares(self, easting: Floats, northing: Floats) -> Iterator[tuple[Job, Ints, Floats]]:
        """Each job that has a say at some of these positions, which those are, and its weight."""
        left = np.ones(len(easting))
        for job in self.jobs:
            weight = (
                left if job.territory is None else left * job.territory.weight(easting, northing)
            )
            left = left - weight
            if len(rows := np.flatnonzero(weight)):
                yield job, rows, weight[rows]

    def at_points(self, easting: Floats, northing: Floats, leave_out: bool = False) -> Layers:
        sums = {name: np.zeros(len(easting)) for name in ("value", "variance")}
        sums["axial"] = np.zeros(len(easting), complex)
        for job, rows, weight in self.shares(easting, northing):
            for name, values in job.at_points(easting[rows], northing[rows], leave_out).items():
                sums[name][rows] += weight * values
        layers = {"value": sums["value"], "std": np.sqrt(sums["variance"])}
        if "strike" in self.layers:
            layers["strike"] = np.angle(sums["axial"], deg=True) / 2 % 180
            layers["strike_strength"] = np.abs(sums["axial"])
        return {name: layers[name] for name in self.layers}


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

    @classmethod
    def cut(
        cls, mosaic: Mosaic, lattice: Lattice, window: Window, blank: float | None
    ) -> GridBlock:
        x, y = (np.r_[c[0], c[-1], c[:, 0], c[:, -1]] for c in lattice.centres(window))
        within = mosaic.reach if blank is None else blank
        return cls(mosaic.around(x, y, within), lattice, window, blank)

    def __call__(self) -> Layers:
        easting, northing = self.lattice.centres(self.window)
        near = self.near_data(easting, northing)
        layers = {name: np.full(near.shape, np.nan) for name in self.mosaic.layers}
        if near.any():
            for name, values in self.mosaic.at_points(easting[near], northing[near]).items():
                layers[name][near] = values
        return layers

    def near_data(self, easting: Floats, northing: Floats) -> Bools:
        near = np.full(easting.shape, self.blank == np.inf)
        for job in () if self.blank == np.inf else self.mosaic.jobs:
            own = job.samples.own()
            radius = own.reach if self.blank is None else np.full(len(own), self.blank)
            near |= near_cells(easting, northing, *job.frame.position(own.points), radius)
        return near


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
