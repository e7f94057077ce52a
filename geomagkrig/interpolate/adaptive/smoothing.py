"""Read a coarse map at the points of each tile, through a smooth bell of weights."""

from __future__ import annotations

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._jit import at, kernel, summing_kernel
from geomagkrig.interpolate.engine.systems import Entries, U, V
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples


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
