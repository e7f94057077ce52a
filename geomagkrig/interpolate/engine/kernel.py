"""Kriging of many small systems, compiled.

A system is solved for increments from its first sample, which has the same solution as the usual
one with a Lagrange multiplier. The covariance of increments, G[i, j] = γ[i, 0] + γ[j, 0] − γ[i, j],
is positive definite for every valid variogram, with a sill or without, so one Cholesky factor
gives the estimates, their variances and the restricted likelihood. A known mean is one more sample,
which has no variance. The columns of a trend are kriged beside the values, and then fitted to them.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._jit import LANES, at, inner, kernel, load, store
from geomagkrig.interpolate.covariance.dense import block_semivariance
from geomagkrig.interpolate.covariance.terms import (
    AMPLITUDE,
    DRIFT,
    LEVEL,
    NOISE,
    ROWS,
    VALUE,
    Entries,
    TileModel,
    U,
    V,
)
from geomagkrig.interpolate.engine.cholesky import PANEL, factor_strip, solve_back, solve_strip
from geomagkrig.interpolate.engine.semivariances import (
    GAMMA,
    SCRATCH_ROWS,
    add_line_errors,
    gather,
    packed,
    semivariances,
)
from geomagkrig.interpolate.neighbourhoods.tiles import COINCIDENT


class OnSample(IntEnum):
    """What a target gets if it lies exactly on a sample."""

    #: The same as a target just beside it: the field without the sample's noise.
    FILTER = 0
    #: The sample's own value, as in the textbooks.
    HONOUR = 1
    #: The estimate from all the other samples.
    LEAVE_OUT = 2


_FILTER, _HONOUR = int(OnSample.FILTER), int(OnSample.HONOUR)


class Solution(NamedTuple):
    #: For each entry of the targets.
    value: Floats
    variance: Floats
    #: For each tile: the number of increments z, zᵀG⁻¹z, and log det G.
    increments: Ints
    misfit: Floats
    log_determinant: Floats

    @property
    def scale(self) -> Floats:
        """The factor on each tile's variogram that best explains its samples."""
        return self.misfit / np.maximum(self.increments, 1)

    @property
    def pooled_scale(self) -> float:
        return float(self.misfit.sum() / max(int(self.increments.sum()), 1))

    @property
    def cost(self) -> float:
        """The negative log-likelihood of all tiles, per sample."""
        return float(-self.log_likelihood.sum() / max(int(self.increments.sum()), 1))

    @property
    def log_likelihood(self) -> Floats:
        """Of each tile at its own best scale, so that active ground does not outvote quiet."""
        floor = 1e-8 * self.pooled_scale + 1e-200  # A flat tile would be infinitely likely.
        return -0.5 * (self.increments * np.log(self.scale + floor) + self.log_determinant)


def krige(
    model: TileModel,
    samples: Entries,
    targets: Entries | None = None,
    on_sample: OnSample = OnSample.HONOUR,
    *,
    with_variance: bool = True,
) -> Solution:
    """Predict each tile's targets from its samples.

    Without variances it is far quicker for many targets, but can only filter a sample's noise.
    """
    values = samples.rows[VALUE, :, None]
    return krige_many(model, samples, values, targets, on_sample, with_variance=with_variance)[0]


def krige_many(
    model: TileModel,
    samples: Entries,
    values: Floats,
    targets: Entries | None,
    on_sample: OnSample,
    *,
    with_variance: bool = True,
) -> tuple[Solution, Floats]:
    """The same for each column of `values`: the first one's solution, and all the estimates.

    A known mean is that of the first column, and the others have a mean of zero.
    """
    targets = targets or Entries(np.zeros_like(samples.start), np.empty((len(samples.rows), 0)))
    if trends := len(samples.rows) - ROWS:
        values = np.hstack([samples.rows[ROWS:].T, values])
    if model.mean is not None:
        model, samples, values = _with_mean(model, samples, values)
    support: Floats = np.zeros((2, 1))
    if model.support is not None:
        support, targets = model.support, Entries(targets.start, targets.rows.copy())
        targets.rows[NOISE] = -model.nugget
    if model.support is not None or not with_variance:
        on_sample = OnSample.FILTER

    columns, tiles = values.shape[1], samples.tiles
    estimates, variance = np.zeros((columns, targets.start[-1])), np.zeros(targets.start[-1])
    own = np.full(targets.start[-1], -1)
    products, logs = np.zeros((tiles, trends + 1, columns)), np.zeros(tiles)
    most = -(-int(np.diff(samples.start).max(initial=0) + 1) // LANES)
    strips = np.zeros((most + 1 + -(-columns // LANES), most * LANES, LANES))
    scratch = np.zeros((SCRATCH_ROWS + 2, most * LANES * LANES)), np.zeros((ROWS + 2, LANES))
    inputs = *packed(model, tiles), np.ascontiguousarray(values, float), *samples, *targets
    options = np.ascontiguousarray(support), int(on_sample), with_variance
    _krige(*inputs, *options, strips, *scratch, estimates, variance, own, products, logs)

    if not with_variance:
        variance[:] = np.nan
    elif model.support is not None:
        variance = np.maximum(variance - block_semivariance(model, model.sills(1)[0]), 0)
    counts = np.maximum(np.diff(samples.start) - 1, 0)
    solution = Solution(estimates[trends], variance, counts, products[:, trends, trends], logs)
    if not trends:
        return solution, estimates
    is_left_out = (own >= 0) & (on_sample == OnSample.LEAVE_OUT)
    left_out = np.where(is_left_out, values[own, trends:].T, np.nan)
    return _with_trend(solution, estimates, products, targets, left_out)


def _with_mean(
    model: TileModel, samples: Entries, values: Floats
) -> tuple[TileModel, Entries, Floats]:
    """Put the mean first in each tile, as a sample that has neither field nor noise."""
    point, value = np.zeros((len(samples.rows), 1)), np.zeros(values.shape[1])
    point[U], point[NOISE], value[0] = (
        samples.rows[U].min(initial=0) - 1e3,
        -model.nugget,
        model.mean,
    )
    rows = np.insert(samples.rows, samples.start[:-1], point, axis=1)
    return (
        model._replace(terms=[term._replace(scale=AMPLITUDE) for term in model.terms]),
        Entries(samples.start + np.arange(samples.tiles + 1), np.ascontiguousarray(rows)),
        np.insert(values, samples.start[:-1], value, axis=0),
    )


def _with_trend(
    ordinary: Solution, estimates: Floats, products: Floats, targets: Entries, left_out: Floats
) -> tuple[Solution, Floats]:
    """Universal kriging, from the ordinary kriging of the trend's columns F and the values z.

    `products` holds FᵀG⁻¹F and FᵀG⁻¹z. A column that a tile cannot settle is dropped there.
    `left_out` holds the values of the sample that each target leaves out, or NaN.
    """
    trends, tile = products.shape[1] - 1, targets.tile
    normal, right = products[:, :trends, :trends], products[:, :trends, trends:]
    size = np.sqrt(np.einsum("tii->ti", normal))
    size = np.where(size > 1e-9 * size.max(), size, np.inf)
    sizes = size[:, :, None] * size[:, None]
    eigenvalues = np.linalg.eigvalsh(normal / sizes)
    is_settled = eigenvalues > 1e-12 * eigenvalues[:, -1:]
    inverse = np.linalg.pinv(normal / sizes, 1e-12, hermitian=True) / sizes
    coefficients = inverse @ right

    missed = targets.rows[ROWS:] - estimates[:trends]
    estimates = estimates[trends:] + np.einsum("fn,nfc->cn", missed, coefficients[tile])
    added = np.einsum("fn,nfg,gn->n", missed, inverse[tile], missed)
    variance = ordinary.variance + added
    if (out := ~np.isnan(left_out[0])).any():  # Those have helped to fit the trend, and must not.
        gain = 1 / np.maximum(1 - added[out] / ordinary.variance[out], 1e-12)
        estimates[:, out] += (gain - 1) * (estimates - left_out)[:, out]
        variance[out] = gain * ordinary.variance[out]
    misfit = ordinary.misfit - np.sum(right * coefficients, axis=1)[:, 0]
    logs = np.log(np.where(is_settled, eigenvalues, 1) * np.where(size < np.inf, size, 1) ** 2)
    counts = np.maximum(ordinary.increments - is_settled.sum(axis=1), 0)
    logs = ordinary.log_determinant + logs.sum(axis=1)
    return Solution(estimates[0], variance, counts, np.maximum(misfit, 0), logs), estimates


@kernel
def _krige(
    table: Ints,
    forms: Floats,
    sills: Floats,
    nugget: float,
    has_heights: bool,
    values: Floats,
    sample_start: Ints,
    samples: Floats,
    target_start: Ints,
    targets: Floats,
    support: Floats,
    on_sample: int,
    with_variance: bool,
    strips: Floats,
    scratch: Floats,
    points: Floats,
    estimates: Floats,
    variance: Floats,
    own: Ints,
    products: Floats,
    logs: Floats,
) -> None:
    """Fill the last five, and `own` with the sample on which each target lies.

    `strips` holds the factor, then a strip of targets, then the values.
    """
    gamma, to_origin, mean = scratch[GAMMA], scratch[SCRATCH_ROWS], scratch[SCRATCH_ROWS + 1]
    for tile in range(len(sills)):
        origin, count = sample_start[tile], sample_start[tile + 1] - sample_start[tile] - 1
        if count < 0:
            continue
        size, free = (count + PANEL - 1) // PANEL * PANEL, (count + LANES - 1) // LANES
        has_errors = False
        for i in range(origin, origin + count + 1):
            has_errors |= samples[LEVEL, i] + samples[DRIFT, i] > 0

        # The strips of the factor, and then those of the targets, are filled in the same way.
        strip, first, end, jitter = 0, target_start[tile], target_start[tile + 1], 0.0
        while True:
            if strip == free:
                solve_values(values, origin, count, size, strips, free, products[tile])
                logs[tile] = log_determinant(strips, count)
                for column in range(0, 0 if with_variance else len(estimates), LANES):
                    solve_back(strips, free + 1 + column // LANES, count)
            if strip >= free and first >= end:
                break
            rows = min(count, LANES * (strip + 1)) + 1
            places = 1 if strip < free else support.shape[1]
            for place in range(places):
                if strip < free:
                    gather(samples, origin + 1 + LANES * strip, origin + 1 + count, points)
                else:
                    gather(targets, first, end, points)
                    store(points, U, load(points, U) + support[0, place])
                    store(points, V, load(points, V) + support[1, place])
                model = table, forms, sills[tile], nugget + jitter, has_heights
                semivariances(*model, samples, origin, rows, points, scratch)
                for i in range(rows if places > 1 else 0):
                    before = load(mean, i) if place else load(gamma, i)
                    store(mean, i, before + (load(gamma, i) - before) / (place + 1))
                    store(gamma, i, load(mean, i))
            if has_errors and strip < free:
                add_line_errors(samples, origin, rows, points, gamma)
            elif has_errors:  # A target has no line's error, which spares the divisions.
                for i in range(rows):
                    level, drift = samples[LEVEL, at(origin + i)], samples[DRIFT, at(origin + i)]
                    store(gamma, i, load(gamma, i) + (level**2 + drift**2) / 2)

            if strip >= free:
                increments(gamma, to_origin, count, size, strips[free])
                lanes = min(LANES, end - first)
                if on_sample != _FILTER:
                    _mark_coincident(samples, origin, count, points, strips[free])
                    for lane in range(lanes):
                        if points[VALUE, lane] >= 0:
                            own[first + lane] = origin + int(points[VALUE, lane])
                if with_variance:
                    solve_strip(strips, free, size)
                known, found = values[origin:], (estimates[:, first:], variance[first:])
                _read_off(strips, free, count, lanes, gamma, points, on_sample, known, *found)
                first, strip = first + LANES, free + 1
            elif factorise(gamma, to_origin, count, strips, strip) or jitter > 1e100:
                strip += 1
            else:  # Rounding made the system indefinite: start again with a trace of nugget.
                strip, jitter = 0, max(100 * jitter, 1e-12 * gamma[0], 1e-100)


@inner
def increments(gamma: Floats, to_origin: Floats, count: int, size: int, strip: Floats) -> None:
    """Fill a strip with covariances of increments. Row 0 of `gamma` is to the origin."""
    there = load(gamma, 0)
    for i in range(count):
        store(strip, i, there + to_origin[at(i)] - load(gamma, i + 1))
    for i in range(count, size):
        store(strip, i, there * 0.0)


@inner
def factorise(gamma: Floats, to_origin: Floats, count: int, strips: Floats, strip: int) -> bool:
    """Add a strip to the factor of `count` increments, which is padded with an identity matrix."""
    own, first = strips[strip], LANES * strip
    store(to_origin, strip, load(gamma, 0))
    increments(gamma, to_origin, min(count, first + LANES), first + LANES, own)
    for lane in range(LANES):
        if first + lane < count:
            own[first + lane, lane] = 2 * gamma[lane]
        else:
            for i in range(first + LANES):
                own[i, lane] = i == first + lane
    return factor_strip(strips, strip, (count + PANEL - 1) // PANEL * PANEL)


@inner
def solve_values(
    values: Floats, origin: int, count: int, size: int, strips: Floats, free: int, products: Floats
) -> None:
    """Solve for the increments z of each column of values, and fill `products` with zᵢᵀG⁻¹zⱼ."""
    for first in range(0, values.shape[1], LANES):
        strip = free + 1 + first // LANES
        for i in range(size):
            for lane in range(LANES):
                strips[strip, at(i), at(lane)] = 0.0
        for column in range(first, min(first + LANES, values.shape[1])):
            for i in range(count):
                rise = values[at(origin + 1 + i), at(column)] - values[origin, column]
                strips[strip, at(i), at(column - first)] = rise
        solve_strip(strips, strip, size)
    for j in range(products.shape[0]):
        for k in range(products.shape[1]):
            one, two, total = strips[free + 1 + j // LANES], strips[free + 1 + k // LANES], 0.0
            for i in range(count):
                total += one[at(i), at(j % LANES)] * two[at(i), at(k % LANES)]
            products[j, k] = total


@inner
def log_determinant(strips: Floats, count: int) -> float:
    total = 0.0
    for first in range(0, count, 2):  # One logarithm serves two: they are the costly part.
        product = 1.0
        for i in range(first, min(first + 2, count)):
            product *= strips[at(i // LANES), at(i), at(i % LANES)]
        total -= 2 * np.log(product)
    return total


@inner
def _mark_coincident(
    samples: Floats, origin: int, count: int, points: Floats, strip: Floats
) -> None:
    """Note in points[VALUE] the sample on which each target lies, or -1.

    Such a target takes that sample's column of the increments. Solved, it gives the diagonal entry
    of the inverse, and with it the leave-one-out error.
    """
    us, vs = samples[U, origin:], samples[V, origin:]
    for lane in range(LANES):
        on, u, v = -1, points[U, lane], points[V, lane]
        for i in range(count + 1):
            on = max(on, i if abs(us[at(i)] - u) + abs(vs[at(i)] - v) < COINCIDENT else -1)
        points[VALUE, lane] = on
        for i in range(count if on >= 0 else 0):
            strip[i, lane] = (i + 1 == on) - (on == 0)


@inner
def _read_off(
    strips: Floats,
    free: int,
    count: int,
    lanes: int,
    gamma: Floats,
    points: Floats,
    on_sample: int,
    known: Floats,
    estimates: Floats,
    variance: Floats,
) -> None:
    """Turn a solved strip of targets into estimates. The last two rows of `points` are scratch."""
    solved, zero = strips[free], load(gamma, 0) * 0.0
    for column in range(len(estimates)):
        rises, product, square = strips[free + 1 + column // LANES], zero, zero
        for i in range(count):
            weight = load(solved, i)
            product = product + weight * rises[at(i), at(column % LANES)]
            square = square + weight * weight
        store(points, ROWS, product)
        store(points, ROWS + 1, square)
        for lane in range(lanes):
            rise, explained = points[ROWS, lane], points[ROWS + 1, lane]
            on = -1 if on_sample == _FILTER else int(points[VALUE, lane])
            if on < 0:
                found = known[0, column] + rise, max(2 * gamma[lane] - explained, 0.0)
            elif on_sample == _HONOUR:
                found = known[on, column], 0.0
            else:
                found = known[on, column] - rise / explained, 1 / explained
            estimates[column, lane], variance[lane] = found
