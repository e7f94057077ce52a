"""One variogram model for the whole survey, in the form that the kernel takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from geomagkrig._arrays import Floats
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.covariance.terms import Entries, TileModel
from geomagkrig.interpolate.engine.kernel import OnSample, krige
from geomagkrig.interpolate.engine.random_fields import Draws, simulate_errors
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import Tiler, Tiles
from geomagkrig.variogram.models import VariogramModel


@dataclass(frozen=True)
class StationarySolver:
    model: VariogramModel
    frame: Frame
    layers = ("value", "std")

    def within(self, low: Floats, high: Floats) -> Self:
        return self

    def solve(self, samples: Samples, targets: Floats, tile: Tiler, leave_out: bool) -> Layers:
        tiles = tile(targets, samples)
        on_sample = OnSample.LEAVE_OUT if leave_out else OnSample.HONOUR
        solution = krige(*self._systems(samples, targets, tiles), on_sample)
        return {"value": tiles.blend(solution.value), "variance": tiles.blend(solution.variance)}

    def simulate(
        self, samples: Samples, targets: Floats, tile: Tiler, draws: Draws
    ) -> tuple[Floats, Floats]:
        tiles = tile(targets, samples)
        solution, errors = simulate_errors(*self._systems(samples, targets, tiles), draws)
        return tiles.blend(solution.value), tiles.blend_rows(errors)

    def _systems(
        self, samples: Samples, targets: Floats, tiles: Tiles
    ) -> tuple[TileModel, Entries, Entries]:
        return (
            TileModel.stationary(self.model, self.frame),
            Entries.of(samples.points, tiles.neighbours, samples.value),
            Entries.of(targets, tiles.members),
        )
