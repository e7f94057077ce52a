"""The heights of one zone: a smooth surface through them, and the field's change on leaving it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, Ints, about
from geomagkrig._tuning import TUNING
from geomagkrig.columns import batches, join, join_tables
from geomagkrig.interpolate.covariance.maps import smooth_rows
from geomagkrig.interpolate.covariance.terms import HEIGHT, LINE, VALUE, Entries, U, V
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.heights.harmonic import (
    ITS_HEIGHT,
    Pyramid,
    Sources,
    local_heights,
    ramp,
)
from geomagkrig.interpolate.neighbourhoods.frame import Frame, cell_numbers, square_centres
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.zones import Territory, Zone
from geomagkrig.survey.lines.thinning import Map, thin_each_way
from geomagkrig.survey.survey import Survey

#: The width of the bell through which the map of added variance is read.
_DOUBT_WIDTH = 0.5
#: No line is taken to stray unless it leaves the surface by this many line spacings.
_STRAYING = 0.04
#: For the error of a continuation, sparse samples stand in well enough for the distant ground.
_ERROR_REACH = np.linspace(TUNING.near_reach, TUNING.far_reach, len(TUNING.pyramid_squares))


@dataclass(frozen=True)
class Surface:
    """A smooth surface through heights, which passes by any that stray from their neighbours'."""

    #: The value of each is a plane: its height over the median at the origin, and its two slopes.
    nodes: Samples
    median: float
    width: float

    @classmethod
    def through(cls, points: Floats, height: Floats) -> Surface:
        """It follows the relief that neighbouring lines share, as over hills, and no other."""
        samples = Samples.ordered(points[0], points[1], height)
        median = float(np.median(about(10**5, height)))

        def fitted(width: float, weight: Floats) -> tuple[Surface, Floats]:
            weighted = replace(samples, value=np.column_stack([weight, samples.value - median]))
            centres = square_centres(samples.points, 1.3 * width)
            pieces = (centres[:, block] for block in point_blocks(centres))
            u, v, planes = join_tables([*at, _planes(weighted, at, width)] for at in pieces)
            surface = cls(Samples.ordered(u, v, planes), median, width)
            return surface, np.abs(samples.value - surface(samples.points))

        narrow, wide = (fitted(width, np.ones(len(samples))) for width in TUNING.surface_widths)
        is_relief = np.mean(narrow[1]) < TUNING.shared_relief * np.mean(wide[1])
        surface, departure = narrow if is_relief else wide
        for _ in range(3 if departure.max() > _STRAYING else 0):
            usual = 3 * np.median(departure) + _STRAYING / 4
            surface, departure = fitted(surface.width, 1 / (1 + (departure / usual) ** 2))
        return surface

    def near(self, points: Floats) -> Surface:
        return replace(self, nodes=self.nodes.near(points, (4 * self.width,) * 2))

    def __call__(self, points: Floats) -> Floats:
        def at(some: Floats) -> Floats:
            # Blended as widely as they were fitted, the planes make up for cutting off the hills.
            height, along, across = smooth_rows(self.near(some).nodes, some, self.width, 1e-12).T
            return self.median + height + along * some[0] + across * some[1]

        return join(at(points[:, rows]) for rows in batches(points.shape[1]))


def _planes(samples: Samples, centres: Floats, width: float) -> Floats:
    """By weighted least squares around each centre. A sample's value is its weight and height."""
    near = samples.near(centres, (4 * width,) * 2)
    (u, v), (weight, z) = near.points, near.value.T
    table = weight[:, None] * np.column_stack([u**0, u, v, z, u * u, u * v, v * v, z * u, z * v])
    means = smooth_rows(replace(near, value=table), centres, width, 1e-12).T
    _, u, v, z, uu, uv, vv, zu, zv = means / means[0]
    # The constant keeps a slope across a single line at zero.
    spread = np.array([[uu - u * u + 0.1, uv - u * v], [uv - u * v, vv - v * v + 0.1]]).T
    along, across = np.linalg.solve(spread, np.array([[zu - z * u, zv - z * v]]).T)[:, :, 0].T
    return np.column_stack([z - along * u - across * v, along, across])


class Trial(NamedTuple):
    """For each withheld stretch: sums of products of its error e and the heights' effect d."""

    ee: Floats
    ed: Floats
    dd: Floats
    #: The log-likelihood that the samples around it gain from their heights.
    support: Floats
    #: How many times it was drawn.
    draws: Ints

    @property
    def _weight(self) -> Floats:
        # Between equal votes and the votes of the squared error, which one anomaly would decide.
        return self.draws * (2 * self.ee + 2 * self.ed + self.dd + 1e-100) ** -0.75

    def error_ratio(self, share: float) -> float:
        """The error when this share of each departure counts, over that with none."""
        after = self.ee + 2 * share * self.ed + share**2 * self.dd
        return float(np.sqrt((self._weight @ after + 1e-100) / (self._weight @ self.ee + 1e-100)))

    def verdict(self) -> tuple[float, bool]:
        """The share of each departure that is to count, and whether all of it is shown too much.

        One anomaly can sway the withheld lines. So a modest gain needs the likelihood's agreement,
        and a likelihood that is beyond all doubt overrules them.
        """
        weight = self.draws / self.draws.sum()
        support = weight @ self.support
        certainty = support / (np.linalg.norm(weight * (self.support - support)) + 1e-9)
        if len(weight) > 3 and support > TUNING.decisive_support and certainty > 3:
            return 1.0, False
        best, error = self.best
        is_refuted = best + 2 * error < 1 and best < 0.5
        share = max(best, 0.0) if is_refuted else 1.0
        least_gain = TUNING.least_gain[is_refuted or bool(certainty < 2)]
        is_clear = best > 2 * error and self.error_ratio(share) < 1 - least_gain
        return share * is_clear, is_refuted

    @property
    def best(self) -> tuple[float, float]:
        """The share that makes the error least, and its standard error."""
        total = self._weight @ self.dd + 1e-100
        share = -(self._weight @ self.ed) / total
        scatter = np.linalg.norm(self._weight * (self.ed + share * self.dd)) / total
        return float(share), float(scatter) if np.count_nonzero(self.dd) > 3 else np.inf


@dataclass(frozen=True)
class ZoneHeights:
    """Heights and points are in the units of the frame."""

    frame: Frame
    territory: Territory | None
    surface: Surface
    pyramid: Pyramid
    sources: Sources
    #: The departure from the surface that few samples exceed.
    scatter: float
    #: The variance that bringing readings to the surface has added, where that is much.
    doubt: Samples | None = None

    @classmethod
    def measure(cls, zone: Zone, most_level: float, share_out: Map) -> tuple[ZoneHeights, Trial]:
        samples = _means(zone.survey, zone.frame, share_out)
        pyramid = Pyramid.of(samples)
        sparse = pyramid.layers[1:]
        points = np.hstack([each.points for each in sparse])
        height = np.concatenate([each.value[:, ITS_HEIGHT] for each in sparse])
        surface = Surface.through(points, height)
        departure = np.abs(height - surface(points))

        even = samples.spread(int(np.clip(len(samples) // 30, 1, TUNING.height_patches)))
        sources = Sources.fit(even, pyramid.around(even), most_level)
        scatter = float(np.quantile(departure, 0.99))
        found = cls(zone.frame, zone.territory, surface, pyramid, sources, scatter)
        # The further a place lies off the surface, the more it can tell.
        shares = (np.arange(TUNING.height_trials) + 0.5) / TUNING.height_trials
        telling = np.cumsum(np.minimum(departure, 2 * scatter) + 1e-12)
        centres = points[:, telling.searchsorted(shares * telling[-1])]
        # Stretches that overlap are one piece of evidence, though a weightier one.
        places = cell_numbers(centres / [[2], [1]], 1.0)
        _, first, count = np.unique(places, return_index=True, return_counts=True)
        ee, ed, dd, support = found._trial(centres[:, first])
        return found, Trial(ee, ed, dd, support, count)

    def _trial(self, centres: Floats) -> list[Floats]:
        """Withhold the line at each centre, and predict it with its heights and without."""
        entries = self.pyramid.around(centres)
        tile, line = entries.tile, entries.rows[LINE]
        distance = np.hypot(*(entries.rows[[U, V]] - centres[:, tile]))
        nearest = np.lexsort([distance, tile])[entries.start[:-1]]
        is_withheld = line == line[nearest][tile]

        def part(keep: np.ndarray) -> Entries:
            sizes = np.bincount(tile[keep], minlength=entries.tiles)
            return Entries(np.append(0, sizes.cumsum()), entries.rows.compress(keep, axis=1))

        known, wanted = part(~is_withheld), part(is_withheld & (distance < 1.5))
        local = local_heights(centres, entries)
        aware = self.sources.solve(local, known, wanted, variance=False).value
        support = self.sources.solve(local, entries).log_likelihood
        for each in entries, known, wanted:
            each.rows[HEIGHT] = self.surface(each.rows[[U, V]])
        support -= self.sources.solve(local, entries).log_likelihood
        blind = self.sources.solve(local, known, wanted, variance=False).value
        e, d = blind - wanted.rows[VALUE], aware - blind
        sums = (np.bincount(wanted.tile, p, wanted.tiles) + 0.0 for p in (e * e, e * d, d * d))
        return [*sums, support]

    def within(self, low: Floats, high: Floats) -> ZoneHeights:
        corners = np.column_stack([low, high])
        doubt = self.doubt and self.doubt.near(corners, (4 * _DOUBT_WIDTH,) * 2)
        surface, pyramid = self.surface.near(corners), self.pyramid.within(low, high)
        return replace(self, surface=surface, pyramid=pyramid, doubt=doubt)

    def scaled(self, share: float) -> ZoneHeights:
        """With only this share of each sample's departure from the surface."""

        def scale(layer: Samples) -> Samples:
            def rows(some: slice) -> Floats:
                table = np.array(layer.value[some])
                surface = self.surface(np.array([layer.points[0][some], layer.points[1][some]]))
                table[:, ITS_HEIGHT] += (1 - share) * (surface - table[:, ITS_HEIGHT])
                return table

            return replace(layer, value=join(map(rows, batches(len(layer))))) if layer else layer

        # Departures are now known to mislead, so a target's must be far larger to be believed.
        pyramid = Pyramid(tuple(map(scale, self.pyramid.layers)))
        return replace(self, pyramid=pyramid, scatter=2 * self.scatter)

    def to_surface(self, points: Floats, height: Floats, share: float) -> Floats:
        """What readings gain by being brought to the surface."""
        surface = self.surface(points)
        both = np.array([surface, surface + share * (height - surface)])
        found = self.sources.estimate(self.pyramid, points, both, variance=False)
        return found.value[0] - found.value[1]

    def doubts(self, low: Floats, high: Floats) -> Floats:
        """Rows u, v and the variance added by `to_surface`, for the sparse samples in a box."""
        layers = [layer.inside(low, high) for layer in self.pyramid.layers[1:]]
        points = np.hstack([layer.points for layer in layers])
        both = np.array(
            [self.surface(points), np.concatenate([each.value[:, ITS_HEIGHT] for each in layers])]
        )
        is_far, added = (
            np.abs(both[0] - both[1]) > 0.02 * self.sources.range,
            np.zeros(both.shape[1]),
        )
        if is_far.any():
            found = self.sources.estimate(self.pyramid, points[:, is_far], both[:, is_far])
            added[is_far] = np.maximum(found.variance[0] - found.variance[1], 0) * found.sill[0]
        return np.vstack([points, added])

    def added_variance(self, points: Floats) -> Floats:
        if not self.doubt:
            return np.zeros(points.shape[1])
        return smooth_rows(self.doubt, points, _DOUBT_WIDTH, 1e-3)[:, 0]

    def continued(
        self, points: Floats, rise: Floats, value: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The field and its variance this far above the surface, from those on it.

        What the kriging on the surface knows beyond the harmonic model is of short wavelength, and
        so it fades with the distance.
        """
        value, variance = np.array([value, variance])
        # Far from every reading, the error on the surface already allows for any value.
        nearness = self.pyramid.nearness(points)
        if not (rows := np.flatnonzero(nearness * np.abs(rise) > 1e-4)).size:
            return value, variance
        points, rise, nearness = points[:, rows], rise[rows], nearness[rows]
        both, kept = self.surface(points) + np.outer([0, 1], rise), np.exp(-np.pi * np.abs(rise))
        found = self.sources.estimate(self.pyramid, points, both, _ERROR_REACH)
        far = ramp(np.abs(rise), TUNING.far_rise / 2, 1.5 * TUNING.far_rise)
        if (some := far > 0).any():
            wide = self.sources.seamless(self.pyramid, points[:, some], both[:, some])
            for mine, better in (found.value, wide.value), (found.sill, wide.sill):
                mine[:, some] += far[some] * (better - mine[:, some])

        own = variance[rows] / np.maximum(found.variance[0], 1e-300)
        sill = own**kept * (TUNING.usual_inflation[1] * found.sill[1]) ** (1 - kept)
        sill = np.where(rise < 0, np.maximum(sill, own), sill)
        # Among the sources nothing is known, and the error soon outgrows the field.
        lost = np.expm1(np.minimum(20 * found.too_low[1] / self.sources.range, 10))
        there = found.value[1] + kept * (value[rows] - found.value[0])
        value[rows] += nearness * (there - value[rows])
        variance[rows] += nearness * (sill * (found.variance[1] + lost) - variance[rows])
        return value, variance


def _means(survey: Survey, frame: Frame, share_out: Map) -> Samples:
    """Means along each line, and of each sensor apart. A row of values is as `Pyramid` takes it."""
    on_lines = survey.geometry.line is not None
    length = frame.unit / TUNING.coarse_means_per_spacing
    (means,) = thin_each_way(
        survey, length if on_lines else length / 2, [np.inf], by_track=False, share_out=share_out
    )

    def placed(rows: slice) -> list[Floats]:
        line = means.line_index[rows] if on_lines else np.arange(rows.start, rows.stop)
        table = np.column_stack([means.value[rows], means.height[rows] / frame.unit, line])
        return [*frame.place(means.easting[rows], means.northing[rows]), table]

    return Samples.ordered(*join_tables(map(placed, batches(len(means)))))
