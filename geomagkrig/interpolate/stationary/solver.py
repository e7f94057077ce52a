"""Classical kriging: one variogram for the whole survey, with any trend, known mean or block."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.covariance.terms import VALUE, Entries, TileModel
from geomagkrig.interpolate.engine.kernel import OnSample, krige
from geomagkrig.interpolate.engine.random_fields import Draws, simulate_errors
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import CORE, SERVED, Tiler, Tiles
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.trend import Trend

#: A block is the mean of so many points along each side, which is good to 0.3% of the field.
_BLOCK_POINTS = 8
#: In line spacings: the furthest that a tile reaches for the corners of a large block.
_FURTHEST = 7.0


@dataclass(frozen=True)
class StationarySolver:
    """A covariate is a third row of the targets, and a second column of the samples' values."""

    model: VariogramModel
    frame: Frame
    trend: Trend | None = None
    #: The factors on the trend's columns in the whole survey, for a tile that cannot settle one.
    slopes: tuple[float, ...] = ()
    mean: float | None = None
    #: The side of a block, in metres.
    block: float | None = None
    layers = ("value", "std")

    @property
    def margin(self) -> float:
        """How far from its centre a tile must have samples, to cover its targets' blocks."""
        half = (self.block or 0) / self.frame.unit / 2
        return min(np.sqrt(2) * (SERVED + half), _FURTHEST) if half > 0.5 else 0.0

    def within(self, low: Floats, high: Floats) -> Self:
        return self

    def solve(self, samples: Samples, targets: Floats, tile: Tiler, leave_out: bool) -> Layers:
        tiles = tile(targets[:2], _Wider(samples, self.margin))
        model, known, wanted, trend = self._systems(samples, targets, tiles)
        solution = krige(model, known, wanted, OnSample.LEAVE_OUT if leave_out else OnSample.HONOUR)
        value, variance = tiles.blend(solution.value + trend), tiles.blend(solution.variance)
        return {"value": value, "variance": variance}

    def simulate(
        self, samples: Samples, targets: Floats, tile: Tiler, draws: Draws
    ) -> tuple[Floats, Floats]:
        tiles = tile(targets[:2], _Wider(samples, self.margin))
        model, known, wanted, trend = self._systems(samples, targets, tiles)
        solution, errors = simulate_errors(model, known, wanted, draws)
        return tiles.blend(solution.value + trend), tiles.blend_rows(errors)

    def _systems(
        self, samples: Samples, targets: Floats, tiles: Tiles
    ) -> tuple[TileModel, Entries, Entries, Floats | float]:
        """With the survey's own trend at the targets, which is taken from the samples."""
        value, *covariate = samples.value.reshape(len(samples), -1).T
        known = Entries.of(samples.points, tiles.neighbours, value)
        wanted, support = Entries.of(targets, tiles.members), None
        if self.block:
            steps = ((np.arange(_BLOCK_POINTS) + 0.5) / _BLOCK_POINTS - 0.5) * self.block
            support = (
                self.frame.axes @ np.reshape(np.meshgrid(steps, steps), (2, -1)) / self.frame.unit
            )
        model = TileModel.stationary(self.model, self.frame)._replace(
            mean=self.mean, support=support
        )
        if (trend := self.trend) is None:
            return model, known, wanted, 0.0

        here = trend.columns(*self.frame.position(samples.points), *covariate)[
            :, tiles.neighbours.index
        ]
        offsets = np.zeros((1, 2)) if support is None else support.T
        places = (self.frame.position(targets[:2] + offset[:, None]) for offset in offsets)
        there = sum(trend.columns(*place, *targets[2:]) for place in places) / len(offsets)
        there = np.asarray(there)[:, tiles.members.index]
        known.rows[VALUE] -= self.slopes @ here
        return model, known.with_trend(here), wanted.with_trend(there), self.slopes @ there


@dataclass(frozen=True)
class _Wider:
    """Samples whose tiles reach at least so far."""

    samples: Samples
    radius: float

    def __len__(self) -> int:
        return len(self.samples)

    def neighbours(self, centres: Floats) -> Groups:
        radius = np.maximum(self.samples.ring_radius(centres), self.radius)
        return self.samples.around(centres, CORE, radius)
