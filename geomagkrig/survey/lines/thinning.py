"""Fewer samples that say the same: means along lines, and means of repeated positions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.columns import batches, in_bands, join_tables, map_rows
from geomagkrig.errors import require_positive
from geomagkrig.survey.lines.geometry import Geometry, rank_tracks
from geomagkrig.survey.lines.rows import LineRows
from geomagkrig.survey.plane import Points, direction, positions, unit
from geomagkrig.survey.survey import THINNED, Survey, revised, with_lines

#: Positions that agree to this many metres are one position.
_RESOLUTION = 1e-4
#: Keeps evenly spaced samples off the edges of bins, where rounding would decide their side.
_NUDGE = 0.0137
#: A line is a reflight of another if it runs within this share of the spacing.
_REFLIGHT = 0.08
#: Sensors side by side measure the gradient across the lines, so only stacked ones are averaged.
_STACKED = 0.005
#: Rows that are averaged at a time: few enough to stay in the processor's cache.
_BATCH = 50_000
#: Batches to a task: enough to be worth sending to another machine.
_BATCHES_TO_A_TASK = 5

#: Does what `map` does for a function of one argument, perhaps on other cores or machines.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


class _Lines(NamedTuple):
    """A batch of whole lines, with all that it takes to average them."""

    #: Easting, northing, value, and any height and covariate.
    columns: list[Floats]
    #: For each line: its number, how many rows it has, and what turns it to run east.
    numbers: Ints
    counts: Ints
    axes: Points


def thin(
    survey: Survey, distance: float, *, by_track: bool = False, blur: float | None = None
) -> Survey:
    """Average each line over bins `distance` metres long; scattered points over square blocks.

    Bins start at each line's first sample, so the result moves and turns with the survey. Passes
    that share a label but lie apart are kept apart. The result is labelled by `geometry.line`.
    A distance of 0 keeps every sample. A bin whose mean would miss the field at its centre by
    more than `blur` is cut in three. `by_track` averages a line with its reflights where they run
    close together, since a small difference between them would be read as a steep gradient.
    """
    return thin_each_way(survey, distance, [blur], by_track=by_track)[0]


def thin_each_way(
    survey: Survey,
    distance: float,
    blurs: Sequence[float | None],
    *,
    by_track: bool,
    share_out: Map = map,
) -> list[Survey]:
    """What `thin` gives with each of these blurs, for little more than the cost of one."""
    require_positive("thinning distance", distance, or_zero=True)
    line, keep_all = survey.geometry.line, distance < _RESOLUTION or not len(survey)
    if line is None:
        return [survey if keep_all else _block_means(survey, distance)] * len(blurs)
    if keep_all:
        return [with_lines(survey, line)] * len(blurs)
    axes = direction(survey.geometry.heading).conj()
    # Samples of one bin that lie this far apart across their line are averaged separately.
    width = np.fmin(distance, survey.geometry.spacing / 3)
    joined: Ints = np.arange(len(axes), dtype=np.int32)
    if by_track:
        joined, width = _first_on_track(survey.geometry), survey.geometry.spacing / 4
    line_rows = LineRows(line, joined)

    def batch(lines: slice) -> _Lines:
        rows, used = line_rows.of(lines), np.flatnonzero(line_rows.counts[lines]) + lines.start
        columns = [np.asarray(column[rows]) for column in _columns(survey)]
        return _Lines(columns, used.astype(np.int32), line_rows.counts[used], axes[used])

    pieces = (batch(lines) for lines in line_rows.batches(_BATCH) if line_rows.counts[lines].any())
    tasks = iter(lambda: list(islice(pieces, _BATCHES_TO_A_TASK)), [])
    origin = complex(survey.easting[0], survey.northing[0])
    average = partial(_line_means, origin=origin, length=distance, width=width, blurs=blurs)
    columns = join_tables(chain.from_iterable(share_out(partial(_each, average), tasks)))
    ways = (columns[k :: len(blurs)] for k in range(len(blurs)))
    return [with_lines(_from_columns(survey, means), numbers) for numbers, *means in ways]


def merge_repeats(survey: Survey) -> tuple[Survey, int]:
    """Replace the samples at one position by their mean, and count those removed."""
    if not len(survey):
        return survey, 0
    east, north = survey.easting, survey.northing
    # Sorting a hash is quick, and leaves only a few suspects to compare exactly.
    hashes = map_rows(
        lambda x, y: _ticks(x - east[0]) * 0x1E3779B97F4A7C15 + _ticks(y - north[0]), east, north
    )
    bands = (np.sort(band) for (band,) in in_bands(hashes, [hashes]))
    repeated = np.concatenate([band[1:][band[1:] == band[:-1]] for band in bands])
    if not repeated.size:
        return survey, 0
    suspects = np.flatnonzero(
        map_rows(lambda own: repeated.take(repeated.searchsorted(own), mode="clip") == own, hashes)
    )
    twins = survey.select(suspects)
    places = _ticks(twins.easting - east[0]) + 1j * _ticks(twins.northing - north[0])
    order = np.argsort(places, kind="stable")
    starts = run_starts(places[order])

    removed = np.sort(suspects[np.delete(order, starts)])
    keep = np.ones(len(survey), bool)
    keep[removed] = False
    merged, survivors = survey.select(keep), suspects[order[starts]]
    survivors -= removed.searchsorted(survivors)
    means = _means(_columns(twins)[2:], order, starts)
    for column, mean in zip(_columns(merged)[2:], means, strict=True):
        column[survivors] = mean
    return merged, len(removed)


def _first_on_track(geometry: Geometry) -> Ints:
    """For each line, the first of the traverses that were flown on its very track."""
    joined = np.arange(geometry.lines, dtype=np.int32)
    same = _REFLIGHT if geometry.sensors == 1 else _STACKED
    for block in (block for block in geometry.blocks if len(block.lines)):
        across = (geometry.outline[block.lines].mean(axis=1) / direction(block.azimuth)).imag
        track = rank_tracks(across, geometry.spacing, same)
        joined[block.lines] = block.lines[np.unique(track, return_index=True)[1]][track]
    return joined


def _each(function: Callable[[_Lines], Any], pieces: list[_Lines]) -> list[Any]:
    return list(map(function, pieces))


def _line_means(
    lines: _Lines, origin: complex, length: float, width: float, blurs: Sequence[float | None]
) -> list[np.ndarray]:
    """The line of each bin, then the bins' means. Each such column comes once for each blur."""
    columns, counts, line = lines.columns, lines.counts, np.repeat(lines.numbers, lines.counts)
    firsts, points = np.cumsum(counts) - counts, np.empty(len(line), complex)
    points.real, points.imag = columns[0] - origin.real, columns[1] - origin.imag
    points -= np.repeat(points[firsts], counts)
    points *= np.repeat(lines.axes, counts)
    key = np.floor(points.real / length + _NUDGE).astype(np.int64)
    key += np.repeat(np.arange(len(firsts)) * (np.ptp(key) + 1), counts)
    order: Ints = np.argsort(key, kind="stable")
    starts, across = run_starts(key[order]), points.imag[order]

    sizes = np.diff(starts, append=len(line))
    aside = across - np.repeat(np.minimum.reduceat(across, starts), sizes)
    if aside.max() >= width:
        order, starts = _subdivide(order, starts, (aside / width + _NUDGE).astype(np.int64))
    along = points.real[order] / length
    plain: list[np.ndarray] = [line[order[starts]], *_means(columns, order, starts)]

    def sharpened(bins: list[np.ndarray], along: Floats, starts: Ints) -> list[np.ndarray]:
        return [*bins[:3], _sharpened(along, bins[3].copy(), starts, bins[0]), *bins[4:]]

    whole_bins = cache(lambda: sharpened(plain, along, starts))

    def means(blur: float | None) -> list[np.ndarray]:
        if blur is None:
            return plain
        if blur == np.inf:
            return whole_bins()
        blurred = _blurred(along, columns[2][order], starts, plain[0], blur)
        if not blurred.any():
            return whole_bins()
        rows, cuts = _subdivide(order, starts, blurred * ((along + _NUDGE) % 1 * 3).astype(int))
        thirds = [line[rows[cuts]], *_means(columns, rows, cuts)]
        return sharpened(thirds, points.real[rows] / length, cuts)

    return list(chain.from_iterable(zip(*map(means, blurs), strict=True)))


def _sharpened(along: Floats, mean: Floats, starts: Ints, line: Ints) -> Floats:
    """The field at the centre of each bin: its mean, less what the field's curvature adds."""
    sizes = np.diff(starts, append=len(along))
    x = np.add.reduceat(along, starts) / sizes
    spread = np.add.reduceat(np.square(along - np.repeat(x, sizes)), starts) / sizes
    step = np.diff(x)
    with np.errstate(all="ignore"):
        slope = np.where((np.diff(line) == 0) & (step < 2), np.diff(mean) / step, np.nan)
        bias = np.diff(slope) / (step[1:] + step[:-1]) * spread[1:-1]
        # Bins that lie side by side, and not one after the other, show no curvature.
        in_a_row = np.minimum(step[1:], step[:-1]) ** 2 > 2 * spread[1:-1]
    mean[1:-1] -= np.where(in_a_row, np.nan_to_num(bias), 0)
    return mean


def _subdivide(order: Ints, starts: Ints, part: Ints) -> tuple[Ints, Ints]:
    """Split each group of `order` by the part, counted from 0, in which each of its rows lies."""
    sizes = np.diff(starts, append=len(order))
    key = np.repeat(np.arange(len(starts)) * (part.max() + 1), sizes) + part
    within = np.argsort(key, kind="stable")
    return order[within], run_starts(key[within])


def _blurred(along: Floats, value: Floats, starts: Ints, line: Ints, limit: float) -> Bools:
    """For each sample, whether the field curves too sharply in its bin for a mean to stand in."""
    sizes = np.diff(starts, append=len(along))
    x, z = (np.add.reduceat(column, starts) / sizes for column in (along, value))
    span = x[2:] - x[:-2]
    between = z[:-2] + (z[2:] - z[:-2]) * (x[1:-1] - x[:-2]) / np.maximum(span, 1)
    # On a parabola, a bin's mean misses its centre by a twelfth of its bulge over its neighbours.
    error = np.full(len(starts) + 2, np.nan)
    in_a_row = (line[2:] == line[:-2]) & (span > 1) & (span < 3)
    error[2:-2] = np.where(in_a_row, np.abs(z[1:-1] - between) / 12, np.nan)
    # A bin at the end of a line goes by its one neighbour.
    error = np.nan_to_num(
        np.where(np.isnan(error[1:-1]), np.fmax(error[2:], error[:-2]), error[1:-1])
    )
    # What every bin shows is noise, which is better averaged.
    return np.repeat(error > max(limit, 8 * np.median(error)), sizes)


def _block_means(survey: Survey, size: float) -> Survey:
    total = np.sum([positions(survey, rows).sum() for rows in batches(len(survey))], keepdims=True)
    turn = unit(total / len(survey)).conj() if total.any() else 1

    def placed(rows: slice) -> list[np.ndarray]:
        points = positions(survey, rows) * turn
        squares = (np.floor(part / size + 0.5 + _NUDGE) for part in (points.real, points.imag))
        return [*squares, np.arange(rows.start, rows.stop)]

    def averaged(band: list[np.ndarray]) -> list[np.ndarray]:
        column, row, numbers, *columns = band
        order = np.lexsort([row, column])
        starts = run_starts(column[order] + 1j * row[order]) if len(order) else order
        return [numbers[order[starts]], *_means(columns, order, starts)]

    table = [*join_tables(map(placed, batches(len(survey)))), *_columns(survey)]
    table = join_tables(map(averaged, in_bands(table[0], table)))
    # In the order of the blocks, the means would look like lines.
    bands = in_bands(table[0], table)
    means = join_tables(np.take(means, np.argsort(first), axis=1) for first, *means in bands)
    return _from_columns(survey, means)


def _means(columns: list[Floats], rows: Ints, starts: Ints) -> list[Floats]:
    """Means of each column over the groups of `rows` that begin at `starts`, ignoring NaN."""
    sizes = np.diff(starts, append=len(rows))
    group = np.repeat(np.arange(len(starts)), sizes)
    means: list[Floats] = []
    for column in columns:
        values = column[rows]
        mean = np.bincount(group, values) / sizes
        if np.isnan(mean).any():
            with np.errstate(invalid="ignore"):
                known = np.bincount(group, ~np.isnan(values))
                mean = np.bincount(group, np.nan_to_num(values)) / known
        means.append(mean)
    return means


def _columns(survey: Survey) -> list[Floats]:
    others = (survey.columns[name] for name in THINNED if name in survey.columns)
    return [survey.easting, survey.northing, survey.value, *others]


def _from_columns(like: Survey, columns: list[Floats]) -> Survey:
    means = Survey(*columns[:3], crs=like.crs, units=like.units, source=like.source)
    names = (name for name in THINNED if name in like.columns)
    return revised(means, **dict(zip(names, columns[3:], strict=True)))


def _ticks(distance: Floats) -> Ints:
    return np.rint(distance / _RESOLUTION).astype(np.int64)
