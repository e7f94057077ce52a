"""Bring a survey's readings to a smooth surface, and take the field from there to any height."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geomagkrig._arrays import Floats, Ints, about
from geomagkrig._progress import progress
from geomagkrig._tuning import TUNING
from geomagkrig.columns import batches, join, join_tables
from geomagkrig.errors import option, rounded, warn
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.execution.jobs import point_blocks, zone_weights
from geomagkrig.interpolate.execution.threads import Runner, mapper
from geomagkrig.interpolate.heights.zone import Trial, ZoneHeights
from geomagkrig.interpolate.neighbourhoods.frame import square_centres
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.zones import Zone, find_zones
from geomagkrig.survey.heights import filled_heights
from geomagkrig.survey.plane import spread_rows
from geomagkrig.survey.survey import Survey, revised

#: A line strays if it lies off the surface by this share of the spacing, and this many times as
#: far as lines usually do.
_STRAY, _UNUSUAL = 0.1, 5
#: The side of the squares, in line spacings, in which the doubt of the reduction is worked out.
_SQUARE = 48.0


@dataclass(frozen=True)
class Heights:
    """A survey's heights, in metres, from its finest zone to its coarsest."""

    zones: tuple[ZoneHeights, ...]
    #: The survey's column that they are: "height" or "clearance".
    column: str
    #: How much of a reading's departure from the surface counts: from 0 to 1.
    share: float
    #: The error on withheld lines with all of it, over that with none.
    error_ratio: float
    #: Whether those lines showed that it should count for less than the physics says.
    is_refuted: bool
    #: If these are clearances, the altitudes, for targets that have only such.
    altitudes: Heights | None = None

    @classmethod
    def measure(
        cls, survey: Survey, zones: list[Zone], level: float, run: Runner, *, by_physics: bool
    ) -> Heights:
        """`by_physics` uses the heights in full. Otherwise withheld lines decide how far."""
        # Sensors that share a track may differ by any constant, which no neighbour can show.
        level = float(survey.value.var()) if "sensor" in survey.columns else level
        found = cls._of(zones, "height", level, run, by_physics)
        if by_physics or not has_heights(survey, "clearance"):
            return found
        clearances = revised(survey, height=filled_heights(survey, survey.columns["clearance"]))
        other = cls._of(find_zones(clearances), "clearance", level, run, by_physics)
        if (-other.share, other.error_ratio) < (-found.share, found.error_ratio) and other.share:
            return replace(other, altitudes=replace(found, share=0.0))
        return found

    @classmethod
    def _of(
        cls, zones: list[Zone], column: str, level: float, run: Runner, by_physics: bool
    ) -> Heights:
        own, trials = zip(*(ZoneHeights.measure(z, level, mapper(run)) for z in zones), strict=True)
        trial = Trial(*map(np.concatenate, zip(*trials, strict=True)))
        share, is_refuted = trial.verdict()
        if by_physics:
            share = 1.0
        elif is_refuted:
            own = tuple(zone.scaled(share) for zone in own)
        found = cls(own, column, share, trial.error_ratio(share or 1), is_refuted)
        return replace(found, zones=tuple(_with_doubt(z, run) for z in own)) if share else found

    def around(self, easting: Floats, northing: Floats) -> Heights:
        """As much as targets in the box of these positions need."""
        zones = []
        for zone in self.zones:
            points = zone.frame.place(easting, northing)
            territory = zone.territory and zone.territory.around(easting, northing)
            zones.append(replace(zone.within(points.min(1), points.max(1)), territory=territory))
        altitudes = self.altitudes and self.altitudes.around(easting, northing)
        return replace(self, zones=tuple(zones), altitudes=altitudes)

    def _shares(
        self, easting: Floats, northing: Floats
    ) -> Iterator[tuple[ZoneHeights, Floats, Ints, Floats]]:
        for zone, rows, weight in zone_weights(self.zones, easting, northing):
            yield zone, zone.frame.place(easting[rows], northing[rows]), rows, weight

    def surface(self, easting: Floats, northing: Floats) -> Floats:
        """The height of the smooth surface."""
        height = np.zeros(len(easting))
        for zone, points, rows, weight in self._shares(easting, northing):
            height[rows] += weight * zone.surface(points) * zone.frame.unit
        return height

    def reduced(self, survey: Survey, run: Runner) -> Survey:
        """The survey as it would have been read on the surface."""
        if not (self.share and has_heights(survey, self.column)):
            return survey
        height = filled_heights(survey, survey.columns[self.column])

        def values(rows: slice) -> Floats:
            x, y, z = (np.asarray(c[rows]) for c in (survey.easting, survey.northing, height))
            blocks = list(point_blocks(self.zones[-1].frame.place(x, y)))
            tasks = (partial(self.around(x[b], y[b]).gain, x[b], y[b], z[b]) for b in blocks)
            value = np.array(survey.value[rows])
            for block, gain in zip(blocks, run(tasks), strict=True):
                value[block] += gain
                advance(len(block))
            return value

        with progress("Reducing to one surface", len(survey), "reading") as advance:
            value = join(map(values, batches(len(survey))))
        # Without them, no later step can allow for the heights a second time.
        return revised(survey, value=value, height=None, clearance=None)

    def gain(self, easting: Floats, northing: Floats, height: Floats) -> Floats:
        """What readings at these heights gain by being brought to the surface."""
        gain = np.zeros(len(easting))
        for zone, points, rows, weight in self._shares(easting, northing):
            gain[rows] += weight * zone.to_surface(
                points, height[rows] / zone.frame.unit, self.share
            )
        return gain

    def changes(self, given: Layers) -> bool:
        """Whether `moved` would change anything."""
        return bool({"height", self.column} & given.keys()) or any(z.doubt for z in self.zones)

    def moved(self, layers: Layers, easting: Floats, northing: Floats, given: Layers) -> Layers:
        """The value and std at any heights that are `given`, from those on the surface."""
        if self.altitudes and self.column not in given and "height" in given:
            layers = self.moved(layers, easting, northing, {})
            return self.altitudes.moved(layers, easting, northing, given)
        value, variance = np.zeros((2, len(easting)))
        for zone, points, rows, weight in self._shares(easting, northing):
            own: tuple[Floats, Floats]
            own = layers["value"][rows], layers["std"][rows] ** 2 + zone.added_variance(points)
            if self.column in given:
                rise = np.nan_to_num(
                    given[self.column][rows] / zone.frame.unit - zone.surface(points)
                )
                # Heights count as the survey's own did, until they are beyond any that it had.
                beyond = np.clip(np.abs(rise) / (2 * zone.scatter + 1e-9) - 1, 0, 1)
                own = zone.continued(points, rise * (self.share + (1 - self.share) * beyond), *own)
            value[rows] += weight * own[0]
            variance[rows] += weight * own[1]
        return layers | {"value": value, "std": np.sqrt(variance)}

    def warn_of_descent(self, easting: Floats, northing: Floats, height: Floats, what: str) -> None:
        """If the field is asked for well below the surface, or among the sources."""
        own = self.altitudes or self
        rows = about(20_000, np.flatnonzero(np.isfinite(easting + northing + height)))
        worst = (0.0, 0.0, 0.0)
        for zone, points, some, weight in own._shares(easting[rows], northing[rows]):
            drop = zone.surface(points) - height[rows][some] / zone.frame.unit
            drop, depth = float((drop * (weight > 0.5)).max()), zone.sources.range / 2
            if drop > max(0.2 * depth, 2 * zone.scatter * (1 - own.share)):
                worst = max(worst, (drop / depth, drop * zone.frame.unit, depth * zone.frame.unit))
        if share := worst[0]:
            cost = "That magnifies noise and the gaps between the lines, as the std shows."
            if share > 2 * TUNING.lowest:
                cost = (
                    "The field can be continued only about "
                    f"{rounded(2 * TUNING.lowest * worst[2])} m down, so the values there are no "
                    "estimate of it. Check the datum of the heights."
                )
            warn(
                f"{what} up to {rounded(worst[1])} m below the survey, whose "
                f"nearest sources seem to be "
                f"{rounded(worst[2])} m below it. {cost} For the field where it was measured, ask "
                f"for {option('--surface flown')}."
            )

    def describe(self, survey: Survey, *, by_physics: bool) -> dict[str, str]:
        """For the summary."""
        rows = spread_rows(len(survey), 200_000)
        height = np.asarray(survey.columns[self.column][rows])
        rows, height = rows[np.isfinite(height)], height[np.isfinite(height)]
        surface = self.surface(np.asarray(survey.easting[rows]), np.asarray(survey.northing[rows]))
        kind = "clearance" if self.column == "clearance" else survey.source.height_kind or "height"
        departure = height - surface
        if np.abs(departure).max() < 1e-3 * self.zones[0].frame.unit:
            return {}
        strays = f"the {kind} strays "
        f"{rounded(np.sqrt(np.mean(departure**2)), 2)} m RMS from a smooth surface"
        if by_physics:
            decided = "Each reading was continued from its own height"
        elif not self.share:
            decided = (
                "Allowing for that did not clearly help to predict withheld lines, so the grid "
                "lies on the surface that was flown"
            )
        else:
            part = "" if self.share == 1 else f" by {self.share:.0%} of the way"
            decided = f"The readings were brought to that surface{part}, and the grid lies on it"
            if self.error_ratio < 0.99:
                decided += (
                    ". Where they stray, withheld lines were then predicted with "
                    f"{1 - self.error_ratio:.0%} less error"
                )
        words = {"Heights": f"{strays}. {decided}"}
        if lines := _stray_lines(survey, rows, departure, self.zones[0].frame.unit):
            more = f", and {len(lines) - 8} more" * (len(lines) > 8)
            words["Heights"] += f"\nFar off their neighbours' height: {', '.join(lines[:8])}{more}"
        return words


def has_heights(survey: Survey, column: str = "height") -> bool:
    """Whether most readings have one, or lie close to one: altimeters are often logged slower."""
    if (height := survey.columns.get(column)) is None:
        return False
    runs = spread_rows(len(survey), 2000)[:, None] + np.arange(min(1 + len(survey) // 100, 50))
    return bool(
        np.isfinite(height[runs.ravel() % len(survey)]).reshape(runs.shape).any(1).mean() > 0.5
    )


def _with_doubt(zone: ZoneHeights, run: Runner) -> ZoneHeights:
    points = np.hstack([layer.points for layer in zone.pyramid.layers[1:]])
    boxes = [(at - _SQUARE / 2, at + _SQUARE / 2) for at in square_centres(points, _SQUARE).T]
    u, v, added = join_tables(run(partial(zone.within(*box).doubts, *box) for box in boxes))
    return replace(zone, doubt=Samples.ordered(u, v, added[:, None])) if added.any() else zone


def _stray_lines(survey: Survey, rows: Ints, departure: Floats, spacing: float) -> Sequence[str]:
    """Those whose median height is far off the surface, the furthest first."""
    if survey.geometry.line is None:
        return []
    line = np.asarray(survey.geometry.line[rows])
    order = np.lexsort([departure, line])
    _, first, count = np.unique(line[order], return_index=True, return_counts=True)
    middle = order[first + count // 2]
    size = np.abs(departure[middle])
    is_stray = (size > max(_STRAY * spacing, _UNUSUAL * np.median(size))) & (count > 2)
    worst = middle[is_stray][np.argsort(-size[is_stray], kind="stable")]
    names = (
        line[worst] + 1
        if survey.line_names is None
        else survey.line_names[survey.line_index[rows[worst]]]
    )
    return [
        f"line {name} ({off:+.3g} m)" for name, off in zip(names, departure[worst], strict=True)
    ]
