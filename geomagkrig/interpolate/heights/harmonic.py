"""Kriging in three dimensions, with a covariance that obeys Laplace's equation.

The field's change with height depends on ground far away. So a tile takes every sample near it,
and ever sparser ones out to many line spacings. All lengths are in line spacings.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.columns import in_bands, join
from geomagkrig.interpolate.covariance.terms import (
    HARMONIC,
    HEIGHT,
    LEVEL,
    LINE,
    VALUE,
    Entries,
    Term,
    TileModel,
    U,
    V,
)
from geomagkrig.interpolate.engine.kernel import OnSample, Solution, krige
from geomagkrig.interpolate.neighbourhoods.frame import cell_numbers
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import STEP, Tiles
from geomagkrig.interpolate.stationary.likelihood import ascend

#: The columns of a sample's row of values.
FIELD, ITS_HEIGHT, ITS_LINE = range(3)
#: These tiles are so many times as wide as the usual ones.
_WIDER = 2
#: The most samples that a tile takes from one layer.
_MOST = 500
#: In a layer's own squares: for all layers, or for each.
Reach = float | Floats


@dataclass(frozen=True)
class Pyramid:
    """Samples in layers of ever wider spacing. No sample is in two."""

    layers: tuple[Samples, ...]

    @classmethod
    def of(cls, samples: Samples) -> Pyramid:
        layers = []
        for side in TUNING.pyramid_squares[1:]:
            is_kept = _nearest_the_middle(samples, side)
            layers.append(samples.take(~is_kept))
            samples = samples.take(is_kept)
        return cls((*layers, samples))

    def nearness(self, points: Floats) -> Floats:
        """From 1 among the samples, to 0 where they are too far away to show the field's change."""
        near, far = TUNING.near_reach * np.array(TUNING.pyramid_squares[2:4])
        distance = np.full(points.shape[1], far)
        for layer in filter(len, reversed(self.layers[1:])):
            if (rows := distance > near).any():
                found = layer.sparse_distance(points[:, rows], 1, far)
                distance[rows] = np.minimum(distance[rows], found)
        return ramp(distance, far, near)

    def within(self, low: Floats, high: Floats) -> Pyramid:
        """As much as any targets in a box can need."""
        reach = 1.5 * _WIDER * STEP + TUNING.far_reach * np.array(TUNING.pyramid_squares)
        pairs = zip(self.layers, reach, strict=True)
        return Pyramid(tuple(layer.inside(low - far, high + far) for layer, far in pairs))

    def around(
        self, centres: Floats, reach: Reach = TUNING.near_reach, *, is_round: bool = False
    ) -> Entries:
        """For each centre, the samples of each layer within so many of that layer's squares."""
        pieces = []
        for layer, far in zip(self.layers, np.multiply(reach, TUNING.pyramid_squares), strict=True):
            own = layer.around(centres, (far, far), most=_MOST)
            points, tile = layer.points[:, own.index], own.owner
            rows = np.hypot(*(points - centres[:, tile])) < far if is_round else slice(None)
            pieces.append((tile[rows], points.T[rows], layer.value[own.index[rows]]))
        tile, points, table = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(tile, kind="stable")
        start = tile[order].searchsorted(np.arange(centres.shape[1] + 1))
        entries = Entries.of(points.T, Groups(start, order))
        entries.rows[[VALUE, HEIGHT, LINE]] = table[order].T
        return entries


def _nearest_the_middle(samples: Samples, side: float) -> Bools:
    """One sample in each square of this side."""

    def chosen(u: Floats, v: Floats) -> Bools:
        points = np.array([u, v])
        order = np.argsort(np.square(points / side % 1 - 0.5).sum(axis=0), kind="stable")
        is_chosen = np.zeros(len(u), bool)
        is_chosen[order[np.unique(cell_numbers(points, side)[order], return_index=True)[1]]] = True
        return is_chosen

    u, v = samples.points[0], samples.points[1]
    return join(chosen(*band) for band in in_bands(np.floor(u / side), [u, v]))


class Estimate(NamedTuple):
    """A row for each set of heights, and a column for each point."""

    value: Floats
    #: Of a reading, over the shallow sources' sill.
    variance: Floats
    #: That sill, as the samples nearby show it.
    sill: Floats
    #: How far the point lies below the lowest height that the model allows.
    too_low: Floats


class Sources(NamedTuple):
    """Two level layers of random sources under each tile. Variances are over the shallow sill."""

    #: Twice the depth of the shallow layer below the sensor.
    range: float
    #: The deep layer's range over that, and its sill.
    deep_range: float
    deep_sill: float
    nugget: float
    #: The variance of a line's level.
    level: float

    @classmethod
    def fit(cls, centres: Floats, patches: Entries, most_level: float) -> Sources:
        """The likeliest. A line's level could pass for geology, so its variance has a limit."""
        local = local_heights(centres, patches)

        def solve(logs: Floats) -> Solution:
            return cls._make(np.exp(logs)).solve(local, patches)

        low, first, high = np.log([TUNING.sources_search[name] for name in cls._fields]).T
        level = cls._fields.index("level")
        high[level] = first[level] = low[level]
        best, _ = ascend(lambda logs: solve(logs).log_likelihood, first, low, high)
        if most_level:
            high[level] = np.log(
                np.clip(most_level / (np.median(solve(best).scale) + 1e-100), 1e-8, 1e3)
            )
            best[level] = max(high[level] - 2, low[level])
            best, _ = ascend(lambda logs: solve(logs).log_likelihood, best, low, high)
        return cls._make(map(float, np.exp(best)))

    def solve(
        self, local: Floats, known: Entries, wanted: Entries | None = None, *, variance: bool = True
    ) -> Solution:
        """`local` is the height of the samples in the middle of each tile."""
        layers = {"shallow": (1, 1), "deep": (self.deep_range, self.deep_sill)}
        terms = [
            Term(name, HARMONIC, np.array([1, 0, 1, 1]) / (self.range * factor), sill)
            for name, (factor, sill) in layers.items()
        ]

        def from_datum(entries: Entries) -> Entries:
            rows, datum = entries.rows.copy(), local[entries.tile]
            rows[HEIGHT] = np.maximum(rows[HEIGHT] - datum, -TUNING.lowest * self.range)
            return Entries(entries.start, rows)

        known, wanted = from_datum(known), wanted and from_datum(wanted)
        known.rows[LEVEL] = np.sqrt(self.level) * (
            self.level > 2 * TUNING.sources_search["level"][0]
        )
        model = TileModel(terms, self.nugget)
        return krige(model, known, wanted, OnSample.FILTER, with_variance=variance)

    def estimate(
        self,
        pyramid: Pyramid,
        points: Floats,
        heights: Floats,
        reach: Reach = TUNING.near_reach,
        *,
        variance: bool = True,
    ) -> Estimate:
        """At the points, at each row of heights."""
        tiles = Tiles.serving(points / _WIDER, _NO_SAMPLES)
        known = pyramid.around(tiles.centres * _WIDER, reach)
        return self._blended(tiles, known, points, heights, variance)

    def seamless(self, pyramid: Pyramid, points: Floats, heights: Floats) -> Estimate:
        """Without the variance, from further around.

        High above the survey the field is so smooth that the least step between tiles would
        stand out in its derivatives.
        """
        tiles = _overlapping(points / _WIDER)
        known = pyramid.around(tiles.centres * _WIDER, TUNING.far_reach, is_round=True)
        return self._blended(tiles, known, points, heights, variance=False)

    def _blended(
        self, tiles: Tiles, known: Entries, points: Floats, heights: Floats, variance: bool
    ) -> Estimate:
        """Tiles that have too few samples have no say. Where none has, all is zero."""
        members, sets = tiles.members, len(heights)
        wanted = Entries.of(points, Groups(members.start * sets, members.index.repeat(sets)))
        wanted.rows[HEIGHT] = heights[:, members.index].T.ravel()
        local = local_heights(tiles.centres * _WIDER, known)
        found, tile = self.solve(local, known, wanted, variance=variance), wanted.tile
        too_low = np.maximum(local[tile] - TUNING.lowest * self.range - wanted.rows[HEIGHT], 0)
        has_say = found.increments[members.owner] > 0
        total = np.maximum(tiles.blend(has_say + 0.0), 1e-300)
        layers = found.value, np.maximum(found.variance, self.nugget), found.scale[tile], too_low
        return Estimate._make(
            tiles.blend_rows(each.reshape(-1, sets).T * has_say) / total for each in layers
        )


_NO_SAMPLES = Samples(np.empty((2, 0)), np.empty(0), np.empty(0, bool), np.empty(0))


def _overlapping(targets: Floats) -> Tiles:
    """Nine tiles for each target. Their weights are a quadratic B-spline, which has no kink."""
    nearest = np.round(targets / STEP)
    off = targets / STEP - nearest
    shares = np.array([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
    steps = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    places = (nearest[:, None] + steps).reshape(2, -1)
    entries = Groups.by_number(cell_numbers(places, 1.0))
    centres, weights = STEP * places[:, entries.firsts], shares[:, None, 0] * shares[None, :, 1]
    members = Groups(entries.start, entries.index % targets.shape[1])
    return Tiles(centres, _NO_SAMPLES.neighbours(centres), members, weights.ravel()[entries.index])


def local_heights(centres: Floats, known: Entries) -> Floats:
    tile = known.tile
    weight = (1 + np.square(known.rows[[U, V]] - centres[:, tile]).sum(axis=0) / 4) ** -3
    total = np.bincount(tile, weight * known.rows[HEIGHT], known.tiles)
    return total / np.maximum(np.bincount(tile, weight, known.tiles), 1e-300)


def ramp(x: Floats, zero: float, one: float) -> Floats:
    """A smooth step between these two values of x."""
    share = np.clip((x - zero) / (one - zero), 0, 1)
    return share * share * (3 - 2 * share)
