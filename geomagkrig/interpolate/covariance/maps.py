"""The coarse maps that scale a covariance, read through a smooth bell of weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._jit import at, kernel, summing_kernel
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.covariance.terms import Entries, U, V
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples

#: Half the sides of the box from which a tile takes the map.
REACH = (3.0, 3.0)
#: Where, from a tile's centre, its mean amplitude is taken.
_STENCIL = np.reshape(
    np.meshgrid(*[TUNING.mean_amplitude_reach * np.linspace(-1, 1, 4)] * 2), (2, -1)
)


@dataclass(frozen=True)
class AmplitudeMap:
    #: Their values are means of the square root of roughness, over that of typical ground.
    #: Averaging the root keeps one sharp peak from raising all the ground around it.
    cells: Samples
    typical: float
    #: The power to which the map is raised: 0 for a stationary field, and 1 for most real ones.
    exponent: float
    #: If this map is of coarse means, that of the usual ones.
    fine: AmplitudeMap | None = None

    def near(self, centres: Floats) -> AmplitudeMap:
        fine = self.fine and self.fine.near(centres)
        return replace(self, cells=self.cells.near(centres, REACH), fine=fine)

    def apply(self, centres: Floats, metrics: Floats, *entries: Entries) -> Floats:
        """Set the amplitude of these entries; return its mean over each tile, squared.

        Each tile smooths the map in its own row of `metrics`.
        """
        groups = self.cells.around(centres, REACH)
        stencil, metrics = stencil_of(centres), metrics / TUNING.amplitude_width
        for each in (stencil, *entries):
            smoothed = smooth(self.cells, groups, each, metrics, is_mean=True)
            each.amplitude[:] = self._amplitude(smoothed)
        return stencil.amplitude.reshape(len(groups), -1).mean(axis=1) ** 2

    def _amplitude(self, root: Floats) -> Floats:
        plain = root**2 + TUNING.quietest
        return plain if self.exponent == 1 else plain**self.exponent

    def outstanding(self) -> Samples:
        """The cells that are rougher than chance allows. Each holds its excess, squared."""
        cells = (self.fine or self).cells
        peaks = cells.take(cells.value > sqrt(TUNING.outstanding))
        return replace(peaks, value=(peaks.value**2 - TUNING.outstanding) ** 2)


def stencil_of(centres: Floats) -> Entries:
    points = centres[:, :, None] + _STENCIL[:, None]
    return Entries.of(points.reshape(2, -1), Groups.equal(*points.shape[1:]))


def smooth(
    cells: Samples, groups: Groups, points: Entries, metrics: Floats, *, is_mean: bool
) -> Floats:
    """For each entry of `points`, the weighted mean or sum of the values of its tile's cells.

    The bell has a standard deviation of 1 in the tile's row of `metrics`. Far from every cell, a
    mean tends to the plain mean of the cells, or to 1 if the tile has none.
    """
    found = np.empty(points.start[-1])
    scratch = np.empty((3, groups.sizes.max(initial=0)), np.float32)
    inputs = cells.points, cells.value, groups.start, groups.index, *points
    _smooth(*inputs, np.ascontiguousarray(metrics), is_mean, scratch, found)
    return found


def smooth_rows(cells: Samples, points: Floats, width: float, fading: float) -> Floats:
    """At each point, the mean of the cells' rows of values under a bell of this width.

    A row of zeros takes part with the weight `fading`, so the result fades away from the cells.
    """
    means = np.zeros((points.shape[1], cells.value.shape[1]))
    # Sorted into bands, the cells near a point lie in three short runs.
    reach, (u, v) = 4.0 * width, cells.points
    low = v.min(initial=0) - 2 * reach
    band = ((v - low) // reach).astype(int)
    order = np.argsort(band, kind="stable")
    starts = band[order].searchsorted(np.arange(band.max(initial=0) + 4))
    arrays = u[order], v[order], cells.value[order], starts, np.ascontiguousarray(points)
    _smooth_rows(*arrays, low, reach, fading, means)
    return means


@kernel
def _smooth_rows(
    u: Floats,
    v: Floats,
    rows: Floats,
    starts: Ints,
    points: Floats,
    low: float,
    reach: float,
    fading: float,
    means: Floats,
) -> None:
    for i in range(len(means)):
        own_u, own_v, weights = points[0, i], points[1, i], fading
        middle = int(min(max((own_v - low) / reach, 1.0), len(starts) - 3))
        for band in range(middle - 1, middle + 2):
            first, end = starts[band], starts[band + 1]
            while first < end:
                half = (first + end) // 2
                first, end = (half + 1, end) if u[at(half)] < own_u - reach else (first, half)
            for j in range(at(first), at(starts[band + 1])):
                if u[j] > own_u + reach:
                    break
                # Close to a Gaussian, and zero from four widths on.
                rest = max(1 - ((u[j] - own_u) ** 2 + (v[j] - own_v) ** 2) / reach**2, 0.0)
                weight = (rest * rest * rest) ** 2 * rest
                weights += weight
                for column in range(at(rows.shape[1])):
                    means[at(i), column] += weight * rows[j, column]
        for column in range(rows.shape[1]):
            means[i, column] /= weights


@summing_kernel
def _smooth(
    cells: Floats,
    values: Floats,
    cell_start: Ints,
    index: Ints,
    start: Ints,
    points: Floats,
    metrics: Floats,
    is_mean: bool,
    scratch: Floats,
    found: Floats,
) -> None:
    """Single precision is twice as quick, and an amplitude needs no more than five digits."""
    xs, ys, shares, single = scratch[0], scratch[1], scratch[2], np.float32
    for tile in range(len(metrics)):
        along, shear, across = metrics[tile, 0] / 8, metrics[tile, 1] / 8, metrics[tile, 2] / 8
        own = index[cell_start[tile] : cell_start[tile + 1]]
        # Places are taken from the tile's first cell, and values over their mean, to stay small.
        u0, v0, mean = (cells[0, own[0]], cells[1, own[0]], 1e-300) if len(own) else (0.0, 0.0, 1.0)
        for j in range(len(own)):
            mean += values[own[j]] / len(own)
        for j in range(len(own)):
            u, v = cells[0, own[j]] - u0, cells[1, own[j]] - v0
            xs[j], ys[j], shares[j] = along * u + shear * v, across * v, values[own[j]] / mean
        for i in range(start[tile], start[tile + 1]):
            u, v = points[U, i] - u0, points[V, i] - v0
            x, y = single(along * u + shear * v), single(across * v)
            total = weights = single(0)
            for j in range(at(len(own))):
                # All but a Gaussian, at a fraction of its cost. The floor keeps off denormals.
                weight = max(single(1) - (xs[j] - x) ** 2 - (ys[j] - y) ** 2, single(0.2))
                for _ in range(5):
                    weight *= weight
                total += weight * shares[j]
                weights += weight
            found[i] = mean * ((total + 1e-3) / (weights + 1e-3) if is_mean else total)
