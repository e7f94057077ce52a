"""Ordinary kriging in which each tile has its own variogram, about a regional plane."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.adaptive.calibration import Calibration
from geomagkrig.interpolate.adaptive.overshoot import overshoot
from geomagkrig.interpolate.adaptive.strike import StrikeMap
from geomagkrig.interpolate.covariance.default import Covariance, of_some
from geomagkrig.interpolate.covariance.terms import NOISE, Entries, TileModel
from geomagkrig.interpolate.engine.kernel import OnSample, Solution, krige
from geomagkrig.interpolate.engine.random_fields import Draws, simulate_errors, unit_field
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import SERVED, Tiler, Tiles

#: The plane levels off this many line spacings outside the survey.
_MARGIN = 5.0
_ENOUGH = 500_000


@dataclass(frozen=True)
class RegionalTrend:
    gradient: Floats
    low: Floats
    high: Floats

    @classmethod
    def through(cls, samples: Samples) -> RegionalTrend:
        samples = samples.at_most(_ENOUGH)
        moments = np.cov(samples.points, samples.value)
        gradient = np.linalg.lstsq(moments[:2, :2], moments[:2, 2], rcond=1e-9)[0]
        low, high = samples.points.min(axis=1), samples.points.max(axis=1)
        return cls(gradient, low - _MARGIN, high + _MARGIN)

    def __call__(self, points: Floats) -> Floats:
        u, v = (np.minimum(np.maximum(points[k], self.low[k]), self.high[k]) for k in (0, 1))
        return u * self.gradient[0] + v * self.gradient[1]

    def taken_from(self, samples: Samples) -> Samples:
        return replace(samples, value=samples.value - self(samples.points))


class Systems(NamedTuple):
    """The kriging systems of some tiles, ready to be solved."""

    model: TileModel
    known: Entries
    wanted: Entries


class Estimate(NamedTuple):
    value: Floats
    #: Of the field's error, as the model has it: with no noise, and not yet calibrated.
    variance: Floats
    #: The sill of the local part there.
    sill: Floats


@dataclass(frozen=True)
class AdaptiveSolver:
    covariance: Covariance
    strike: StrikeMap | None
    trend: RegionalTrend | None = None
    #: The least and the greatest of the zone's samples, less the trend; None allows any overshoot.
    limits: tuple[float, float] | None = None
    #: The variance of a reading's noise that thinning has averaged out of the samples.
    averaged_noise: float = 0.0
    #: How much of the nugget that grows with the amplitude is, by the readings, only noise.
    spare_noise: float = 0.0
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def layers(self) -> tuple[str, ...]:
        return ("value", "std", "strike", "strike_strength") if self.strike else ("value", "std")

    @property
    def noise(self) -> float:
        """The variance of the error of a new reading, on a new line."""
        return self.covariance.variogram.nugget + self.averaged_noise + self.covariance.level

    def within(self, low: Floats, high: Floats) -> AdaptiveSolver:
        corners = np.column_stack([low - SERVED, high + SERVED])
        strike = self.strike and self.strike.near(corners)
        return replace(self, covariance=self.covariance.near(corners), strike=strike)

    def solve(self, samples: Samples, targets: Floats, tile: Tiler, leave_out: bool) -> Layers:
        solver, tiles = self, tile(targets, samples)
        if leave_out:  # The samples are then single readings, and none may limit its own estimate.
            noisier = self.covariance.with_more_nugget(self.averaged_noise)
            solver = replace(self, covariance=noisier, limits=None)
        value, variance, sill = solver.estimate(samples, targets, tiles, leave_out)
        variance = self.calibration.of_reading(variance, sill, self.noise)
        layers: dict[str, Any] = {"value": value, "variance": variance}
        if self.strike:
            layers["axial"] = self.strike.at(targets, self.covariance.frame)
        return layers

    def estimate(
        self, samples: Samples, targets: Floats, tiles: Tiles, leave_out: bool = False
    ) -> Estimate:
        systems = self.systems(samples, targets, tiles)
        on_sample = OnSample.FILTER if self.covariance.amplitude else OnSample.HONOUR
        solution = krige(*systems, OnSample.LEAVE_OUT if leave_out else on_sample)
        return self._blended(solution, systems, targets, tiles)

    def simulate(
        self, samples: Samples, targets: Floats, tile: Tiler, draws: Draws
    ) -> tuple[Floats, Floats]:
        """The errors have the model's texture, and the size that the calibration gives them."""
        tiles, model = tile(targets, samples), self.covariance
        systems = self.systems(samples, targets, tiles)
        solution, errors = simulate_errors(*systems, draws)
        value, variance, sill = self._blended(solution, systems, targets, tiles)
        total = self.calibration.of_reading(variance, sill, 0)

        # The part of a nugget that grows with the amplitude is field too, of a very short range.
        rough = systems.wanted.rows[NOISE]
        drawn = tiles.blend(np.maximum(solution.variance - systems.model.nugget - rough, 0))
        detail = np.minimum(tiles.blend(rough) + self.calibration.detail * sill, total)
        scale = np.sqrt((total - detail) / (drawn + 1e-300))
        detail = np.maximum(detail - self.spare_noise, 0)
        points = Entries.at(targets)
        form = np.append(model.metric / TUNING.detail_ranges[0], 1)
        errors = tiles.blend_rows(errors) * scale
        return value, errors + np.sqrt(detail) * unit_field(
            model.variogram.name, form, points, draws
        )

    def _blended(
        self, solution: Solution, systems: Systems, targets: Floats, tiles: Tiles
    ) -> Estimate:
        model, wanted = self.covariance, systems.wanted
        value, variance = solution.value, np.maximum(solution.variance - model.variogram.nugget, 0)
        if self.limits:
            estimate = partial(self._probe, systems, tiles.centres)
            taken = overshoot(value, systems.known, wanted, tiles.centres, self.limits, estimate)
            # Where the two estimates differ, the truth may be near either.
            value, variance = value - taken, variance + (taken / 2) ** 2
        return Estimate(
            tiles.blend(value) + (self.trend(targets) if self.trend else 0),
            # In proportion, since beside a strong anomaly two tiles can differ tenfold.
            np.exp(tiles.blend(np.log(variance + 1e-300))),
            model.variogram.partial_sill * tiles.blend(wanted.amplitude) ** 2,
        )

    def _probe(self, systems: Systems, centres: Floats, tried: Bools, probes: Entries) -> Floats:
        model, centres, terms = self.covariance, centres[:, tried], of_some(systems.model, tried)
        model.set_amplitude(
            centres, self.strike.mixture(centres, model) if self.strike else None, probes
        )
        model.add_detail(terms, centres, probes)
        return krige(terms, systems.known.where(tried), probes, with_variance=False).value

    def systems(self, samples: Samples, targets: Floats, tiles: Tiles) -> Systems:
        model = self.covariance
        residual = self.trend.taken_from(samples) if self.trend else samples
        known = Entries.with_errors(residual, tiles.neighbours, model.level)
        wanted = Entries.of(targets, tiles.members)
        mixture = self.strike.mixture(tiles.centres, model) if self.strike else None
        power = model.set_amplitude(tiles.centres, mixture, known, wanted)
        terms = model.add_detail(model.of_tiles(power, mixture), tiles.centres, known, wanted)
        return Systems(terms, known, wanted)
