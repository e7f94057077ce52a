"""Line spacing, direction and tie lines, measured from the positions of the samples."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import isnan, nan
from typing import Any

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig.columns import batch_size, batches, join_tables
from geomagkrig.survey.lines.blocks import Block, commonest_axis, find_blocks
from geomagkrig.survey.lines.legs import lines_from_order
from geomagkrig.survey.lines.rows import LineRows, cells_under, count_lines
from geomagkrig.survey.plane import (
    Located,
    Points,
    as_columns,
    azimuth_of,
    direction,
    mean_axis,
    positions,
    sparse_positions,
    spread_rows,
    tree_of,
    typical_gap,
    unit,
    weighted_median,
)

#: Whether samples line up is judged at this many of them, by their neighbours of these ranks.
_PROBES, _RANKS = 500, (1, 2, 4, 8, 16, 32, 64, 128)


def point_spacing(points: Points, total: int) -> float:
    """The typical gap among `total` samples, of which `points` are a random share."""
    spacing = _triangle_size(points)
    if total > len(points):
        # Four times the samples halve the gaps of a scatter, but leave those between tracks.
        shrink = np.clip(
            spacing / _triangle_size(points[spread_rows(len(points), len(points) // 4)]), 0.5, 1
        )
        spacing *= shrink ** (np.log(total / len(points)) / np.log(4))
    return float(spacing)


def _triangle_size(points: Points) -> float:
    """The middle side of a typical Delaunay triangle: a lattice's pitch, or a gap in tracks."""
    from scipy.spatial import Delaunay

    corners = points[Delaunay(as_columns(points)).simplices]
    return typical_gap(np.median(np.abs(corners - np.roll(corners, 1, axis=1)), axis=1))


def lines_from_positions(survey: Located) -> Ints | None:
    """Each sample's line, or None unless near neighbours line up in one direction."""
    if len(survey) < 12:
        return None
    probes = sparse_positions(survey, spread_rows(len(survey), _PROBES))
    # Tracing lines takes every position at once, which a large scatter is spared.
    if len(survey) > batch_size():
        near = _surroundings(survey, probes)
        if _aligned_neighbours(tree_of(near), near, probes) is None:
            return None
    points, sample = np.unique(positions(survey), return_inverse=True)
    tree = tree_of(points)
    if (aligned := _aligned_neighbours(tree, points, probes)) is None:
        return None
    rank, offsets = aligned
    traverse, step = mean_axis(unit(offsets)), float(np.median(np.abs(offsets)))
    # Stations that keep well to their lines may lie nearer to the next line than to each other.
    least = np.clip(8 * np.median(np.abs((offsets / traverse).imag)), step / 3, step)
    spacing = _distance_across(tree, points, probes, traverse, least)
    if spacing is None:
        return np.zeros(len(survey), np.int32)

    near = _neighbours(tree, points, points, [rank, rank + 1]) / traverse
    crossing = (np.abs(near.imag) > np.abs(near.real)).all(axis=1)
    reach = np.array([max(spacing, 20 * step), spacing / 4])
    line = np.full(len(points), -1)
    for members, axis in ((~crossing, traverse), (crossing, traverse * 1j)):
        if members.any():
            chain = _chains(as_columns(points[members] / axis) / reach)
            line[members] = np.where(chain < 0, -1, chain + line.max() + 1)
    stray = line < 0
    if stray.mean() > 0.3:
        return None
    own = points / traverse
    own.real /= 3  # A stray belongs with those ahead of it, rather than with those abeam.
    line[stray] = line[~stray][tree_of(own[~stray]).query(as_columns(own[stray]))[1]]
    return np.unique(line, return_inverse=True)[1].astype(np.int32)[sample]


def _surroundings(survey: Located, probes: Points) -> Points:
    """The distinct positions that are among the nearest to any probe, found a batch at a time."""
    kept = probes
    for rows in batches(len(survey), batch_size() // 4):
        points = np.sort(np.append(kept, positions(survey, rows)))
        points = points[run_starts(points)]
        found = tree_of(points).query(as_columns(probes), min(_RANKS[-1] + 1, len(points)))[1]
        kept = points[np.unique(found)]
    return kept


def _aligned_neighbours(tree: Any, points: Points, probes: Points) -> tuple[int, Points] | None:
    """The rank of neighbours that line up in one direction, and their offsets from the probes."""
    if len(points) < 12:
        return None
    ranks = [rank for rank in _RANKS if rank < len(points) / 2]
    offsets = _neighbours(tree, points, probes, ranks).T
    alignment = np.abs((unit(offsets) ** 2).mean(axis=1))
    if alignment.max() < max(0.5, 3 / np.sqrt(len(probes))):
        return None
    # The nearest neighbours that stand clear of the noise in the positions. In a narrow survey
    # the furthest line up too, so a peak before those comes first.
    is_peak = (alignment > 0.6) & (np.diff(alignment, append=1) < -0.2)
    chosen = int(np.argmax(is_peak | (alignment > 0.9 * alignment.max())))
    return ranks[chosen], offsets[chosen]


def _distance_across(
    tree: Any, points: Points, probes: Points, traverse: complex, least: float
) -> float | None:
    """The typical distance to the nearest sample abeam, or None if there is only one line."""
    for count in (32, 256, 2048):
        ranks = list(range(1, min(count, len(points))))
        offsets = _neighbours(tree, points, probes, ranks) / traverse
        across = np.abs(offsets.imag)
        abeam = (across > np.abs(offsets.real)) & (across > least)
        nearest = float(np.median(np.where(abeam, across, np.inf).min(axis=1)))
        if np.isfinite(nearest):
            return nearest
    return None


def _chains(scaled: Floats) -> Ints:
    """Number the groups that steps shorter than 1 connect; -1 for those too small to be lines."""
    from scipy.cluster.hierarchy import DisjointSet
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # One sample stands for each small cell, which bounds the pairs however dense the lines are.
    cells = np.rint((scaled - scaled[0]) * 8).astype(np.int64) @ [1 << 32, 1]
    _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
    pairs = KDTree(scaled[first]).query_pairs(1, output_type="ndarray")
    distance = np.linalg.norm(np.diff(scaled[first][pairs], axis=1)[:, 0], axis=1)
    near = pairs[distance < 0.4]
    links = coo_array((np.ones(len(near), bool), near.T), shape=(len(first), len(first)))
    count, piece = connected_components(links, directed=False)

    # Longer steps join pieces end to end, but not two lines that come close for a while.
    start, end = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(start, piece, scaled[first, 0])
    np.maximum.at(end, piece, scaled[first, 0])
    bridges = np.flatnonzero(piece[pairs[:, 0]] != piece[pairs[:, 1]])
    groups = DisjointSet(range(count))
    for pair in dict.fromkeys(map(tuple, piece[pairs[bridges[np.argsort(distance[bridges])]]])):
        both = [groups[each] for each in pair]
        if end[both].min() - start[both].max() < 0.5:
            groups.merge(*both)
            start[both], end[both] = start[both].min(), end[both].max()
    chain = np.array([groups[each] for each in range(count)])[piece][cell]
    size = np.bincount(chain)[chain]
    return np.where(size >= max(3, 0.02 * np.median(size)), chain, -1)


def _neighbours(tree: Any, points: Points, around: Points, ranks: list[int]) -> Points:
    """Offsets from each of `around` to its neighbours of these ranks, the nearest being 1."""
    _, found = tree.query(as_columns(around), k=[rank + 1 for rank in ranks])
    return points[found] - around[:, None]


#: Lines closer than this fraction of the spacing were flown on one track.
_SAME_TRACK = 0.4
#: A line's shape is judged on this many of its samples.
_OUTLINE = 128
#: The spacing is measured on outlines that are cut down to about this many points in all.
_ALL_OUTLINES = 250_000


@dataclass(frozen=True, eq=False)
class Geometry:
    """How the samples of a survey are laid out.

    Attributes
    ----------
    spacing
        The gap that a gridder must bridge, in metres: the distance between the traverses of the
        main block, or between other tracks or scattered points. NaN if the samples span no area.
    azimuth
        Direction of those traverses, in degrees from 0 up to 180. None for scattered points.
    sample_spacing
        Metres between samples along a line. For scattered points, the same as `spacing`.
    line
        Each sample's line, counted from 0: by its label, or found from the positions where
        labels are missing or do not mark lines. None for scattered points.
    is_tie
        For each line, whether it crosses the traverses of every block.
    track
        For each line, its rank across its block, counted on from the block before. Segments and
        reflights of one track share a rank, and ties have -1.
    heading
        For each line, the azimuth from its first row onwards, in degrees from 0 up to 360.
    rows
        Finds the rows of each line.
    blocks
        The sets of parallel lines at one spacing, each with its `lines`, `spacing` and `azimuth`.
        The first is the main block, which has the most line. Tracks that run every way form none.
    block
        For each line, its place in `blocks`, or -1.
    outline
        For each line, a row of points along it: easting + i · northing, from the first sample.
    sensors
        How many lines each pass leaves.
    """

    spacing: float
    azimuth: float | None
    sample_spacing: float
    line: Ints | None = field(default=None, repr=False)
    is_tie: Bools = field(default_factory=lambda: np.zeros(0, bool), repr=False)
    track: Ints = field(default_factory=lambda: np.zeros(0, int), repr=False)
    heading: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    rows: LineRows | None = field(default=None, repr=False)
    blocks: tuple[Block, ...] = field(default=(), repr=False)
    block: Ints = field(default_factory=lambda: np.zeros(0, int), repr=False)
    outline: Points = field(default_factory=lambda: np.zeros((0, 2), complex), repr=False)
    sensors: int = field(default=1, repr=False)

    @property
    def lines(self) -> int:
        """The number of lines, ties included."""
        return len(self.is_tie)

    @property
    def tie_lines(self) -> int:
        return int(self.is_tie.sum())


def measure_geometry(survey: Located, sensors: int = 1) -> Geometry:
    """Measure the lines by their labels, else by the order of the rows, else by position alone.

    With several sensors, each pass leaves so many lines close together or at one place.
    """
    if not len(survey):
        return Geometry(nan, None, nan)
    geometry = _best_lines(survey, sensors)
    if geometry is not None and not isnan(geometry.spacing):
        return geometry
    # No two lines run side by side. One traverse may wander further than scattered points
    # could, and still be a single line.
    points = sparse_positions(survey, spread_rows(len(survey), 20_000))
    narrow = _slenderness(points) < (0.002 if geometry is None else 0.05)
    spacing = nan if narrow else point_spacing(points, len(survey))
    return replace(geometry, spacing=spacing) if geometry else Geometry(spacing, None, spacing)


def _best_lines(survey: Located, sensors: int) -> Geometry | None:
    labelled, convincing = measure_lines(survey, survey.line_index, sensors)
    if convincing:
        return labelled
    found, convincing = measure_lines(survey, lines_from_order(survey), sensors)
    steps = np.abs(np.diff(positions(survey, slice(1000))))
    is_one_track = found and found.lines == 1 and np.median(steps) < 3 * found.sample_spacing
    if not (convincing or is_one_track):
        # The rows of two walkers may be mixed. But jitter makes crumbs of the traced lines.
        traced, convincing = measure_lines(survey, lines_from_positions(survey), sensors)
        if found is None or (traced and convincing and _length(traced) > _length(found) / 2):
            found = traced
    # Doubtful labels give way only to lines that they had lumped together.
    if labelled and (not found or isnan(found.spacing) or found.spacing > 0.7 * labelled.spacing):
        return labelled
    return found


def _length(geometry: Geometry) -> float:
    return float(np.median(np.abs(geometry.outline[:, -1] - geometry.outline[:, 0])))


def measure_lines(
    survey: Located, line: Ints | None, sensors: int = 1
) -> tuple[Geometry | None, bool]:
    """The geometry of these lines, or None if they are not lines; and whether it is beyond doubt.

    It is in doubt when the lines zigzag, as they seem to where one label covers several passes.
    """
    if line is None or len(line) < 2 * max(count_lines(line), 1):
        return None, False
    rows = LineRows(line)
    points = min(_OUTLINE, 2 * len(line) // len(rows.counts))
    kept = np.linspace(0, points - 1, min(points, max(_ALL_OUTLINES // len(rows.counts), 4)))
    centre, axis, length, slenderness, zigzag, outline = join_tables(
        _shapes(positions(survey, rows.evenly(lines, points)), kept.round().astype(int))
        for lines in rows.batches(batch_size())
    )
    if rows.counts[(length > 0) & (slenderness < 0.3)].sum() < 0.6 * len(line):
        return None, False

    blocks = tuple(find_blocks(outline, axis, length, sensors))
    if blocks:
        spacing, azimuth = blocks[0].spacing, blocks[0].azimuth
    else:
        spacing, azimuth = (
            _track_gap(outline, sensors),
            float(azimuth_of(commonest_axis(axis, length)) % 180),
        )
    step = length / np.maximum(rows.counts - 1, 1)
    sample_spacing = weighted_median(step[length > 0], rows.counts[length > 0])
    if sample_spacing > 2 * np.max([spacing, *(each.spacing for each in blocks)]):
        return None, False  # These run across the true lines, as station numbers do.

    block, track = np.full(len(axis), -1), np.full(len(axis), -1)
    for number, each in enumerate(blocks):
        ranks = rank_tracks((centre[each.lines] / direction(each.azimuth)).imag, each.spacing)
        if ranks[0] > ranks.max() / 2:  # Count from the side where the file starts.
            ranks = ranks.max() - ranks
        block[each.lines], track[each.lines] = number, ranks + track.max() + 1
    track = track if blocks else np.arange(len(axis))
    lines = line, track < 0, track, azimuth_of(axis), rows, blocks, block, outline
    geometry = Geometry(spacing, azimuth, sample_spacing, *lines, sensors)
    return geometry, weighted_median(zigzag, rows.counts) < (0.1 if blocks else 0.3) * spacing


def _track_gap(outline: Points, sensors: int) -> float:
    """The area that tracks cover over their length, which for parallel lines is their spacing."""
    # A few points of each, or the jitter of the fixes would count as length.
    few = np.linspace(0, outline.shape[1] - 1, 17).round().astype(int)
    length = np.abs(np.diff(outline[:, few])).sum() / sensors
    extent = np.ptp(outline.real) + np.ptp(outline.imag)
    gap = extent**2 / 4 / length
    for _ in range(4):  # Squares a few gaps wide take in the ground between tracks, but no more.
        gap = len(cells_under(outline, 2 * gap)) * (2 * gap) ** 2 / length
        gap = min(gap, extent**2 / 4 / length)
    return float(gap)


def _shapes(points: Points, kept: Ints) -> tuple[np.ndarray, ...]:
    """Of each row of points: centre, axis, length, slenderness, zigzag, and an outline in order."""
    centre = points.mean(axis=1)
    axis = mean_axis(points - centre[:, None])
    axis *= np.where(((centre - points[:, 0]) / axis).real < 0, -1, 1)
    own_frame = np.sort((points - centre[:, None]) / axis[:, None])
    zigzag = np.abs(np.diff(own_frame.imag, 2)).mean(axis=1) / 2
    outline = centre[:, None] + own_frame[:, kept] * axis[:, None]
    # The half of a turn at either end makes a short line wide, but adds little to its spread.
    spread = own_frame.imag.std(axis=1) / own_frame.real.std(axis=1).clip(1e-12)
    slenderness = np.minimum(_slenderness(points), spread)
    return centre, axis, np.ptp(own_frame.real, axis=1), slenderness, zigzag, outline


def _slenderness(points: Points) -> Floats:
    """Width over length of the points along the last dimension."""
    centred = points - points.mean(axis=-1, keepdims=True)
    turned = centred / mean_axis(centred)[..., None]
    return np.ptp(turned.imag, axis=-1) / np.maximum(np.ptp(turned.real, axis=-1), 1e-12)


def rank_tracks(across: Floats, spacing: float, same: float = _SAME_TRACK) -> Ints:
    """Number lines by their place across; those within `same` spacings share a number."""
    track = np.zeros(len(across), int)
    rank, first = 0, across.min()
    for line in np.argsort(across):
        if across[line] - first > same * spacing:
            rank, first = rank + 1, across[line]
        track[line] = rank
    return track
