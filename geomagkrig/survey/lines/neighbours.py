"""Compare each line with those beside it, and notice lines that are not level with them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from geomagkrig._arrays import Floats, Ints, run_starts
from geomagkrig.errors import option, warn
from geomagkrig.survey.lines.crossings import find_crossings
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.profiles import (
    Comparisons,
    Misfits,
    Profiles,
    profiles_of,
    repeated,
    some_lines,
)
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey

if TYPE_CHECKING:
    from geomagkrig.survey.lines.geometry import Geometry

#: A line of another block is a neighbour if its direction is within this many degrees.
_PARALLEL = 10
#: Lines more than this many spacings apart are not neighbours.
_WIDEST_GAP = 2.5
#: Sections stand this many times further apart than asked, to keep out of step with the samples.
_OUT_OF_STEP = 3**0.1


def side_by_side(
    profiles: Profiles, geometry: Geometry, width: int, interval: float, cuts: int = 300_000
) -> Comparisons:
    """How far each line stands above a polynomial through its neighbours.

    A `width` of three lines cancels a regional gradient, and one of five a cubic. The lines are
    read on sections across each block, about `interval` spacings apart unless that would make more
    than so many `cuts`, or more than there are samples.
    """
    least = profiles.length.sum() / min(cuts, len(profiles.line))
    none = np.zeros((0, width))
    parts: list[tuple[np.ndarray, ...]] = [(np.zeros(0, int), np.zeros(0), none.astype(int), none)]
    for block in geometry.blocks:
        own = np.zeros(geometry.lines, bool)
        own[block.lines] = True
        if not (longest := profiles.length[own].max()) or np.isnan(block.spacing):
            continue
        apart = _OUT_OF_STEP * max(min(interval * block.spacing, longest / 40), least)
        axis = direction(block.azimuth)
        parallel = np.abs((direction(geometry.heading) / axis).imag) < np.sin(np.radians(_PARALLEL))
        line, along, section, across = _cuts(profiles, own, parallel, axis, apart)

        order = np.lexsort([across, section])
        group = order[np.arange(len(order) - width + 1)[:, None] + np.arange(width)]
        group = group[(section[group[:, 0]] == section[group[:, -1]])]
        group = group[own[line[group[:, width // 2]]]]
        offsets = (across[group] - across[group[:, :1]]) / block.spacing
        usable = (np.diff(offsets).max(axis=1) < _WIDEST_GAP) & (offsets[:, -1] > 0.1)
        members = group[usable] + sum(len(part[0]) for part in parts)
        parts.append((line, along, members, _divided_difference(offsets[usable])))
    return Comparisons(profiles, *(np.concatenate(each) for each in zip(*parts, strict=True)))


def _cuts(
    profiles: Profiles, own: np.ndarray, parallel: np.ndarray, axis: complex, interval: float
) -> tuple[Ints, Floats, Ints, Floats]:
    """Where sections across a block cut its lines and others beside them.

    Of each cut: its line, the distance along that, its section, and the distance across the block.
    """
    lines = profiles.lines
    ends = profiles.place[[profiles.starts, profiles.starts + profiles.counts - 1]] / axis
    west, east = ends.real[:, own[lines]].min(), ends.real[:, own[lines]].max()
    margin = _WIDEST_GAP * profiles.spacing[own].max()
    south, north = ends.imag[:, own[lines]].min() - margin, ends.imag[:, own[lines]].max() + margin
    beside = parallel[lines] & (ends.imag.max(axis=0) > south) & (ends.imag.min(axis=0) < north)
    chosen = (own[lines] | beside) & (ends[0].real != ends[1].real)
    lines, (start, end) = lines[chosen], ends.real[:, chosen]

    first = np.ceil((np.minimum(start, end).clip(west) - west) / interval).astype(int)
    last = np.floor((np.maximum(start, end).clip(max=east) - west) / interval).astype(int)
    owner, rank = repeated((last - first + 1).clip(0))
    line, section = lines[owner], first[owner] + rank
    stretch = (profiles.length[lines] / (end - start))[owner]
    target = west + section * interval
    along = (target - start[owner]) * stretch
    # A line that wanders reaches the section a little sooner or later than a straight one.
    along += (target - (profiles.at(profiles.place, line, along) / axis).real) * stretch
    place = profiles.at(profiles.place, line, along) / axis
    good = profiles.covers(line, along) & (np.abs(place.real - target) < 0.1 * interval)
    return line[good], along[good], section[good], place.imag[good]


def _divided_difference(offsets: Floats) -> Floats:
    """The weights that cancel a polynomial through each row of offsets, with the largest at one."""
    width = offsets.shape[1]
    # A reflight may lie exactly on the first flight.
    columns = offsets.T + 1e-6 * np.arange(width)[:, None]
    weights = np.full(columns.shape, (-1.0) ** (width // 2))
    for j, k in np.argwhere(~np.eye(width, dtype=bool)):
        weights[j] /= columns[j] - columns[k]
    return (weights / np.abs(weights).max(axis=0)).T


def in_groups(comparisons: Comparisons, least: int) -> tuple[Comparisons, Ints]:
    """The sums of the same lines brought together, if there are `least`; and each group's size."""
    lines = comparisons.lines
    order = np.lexsort(lines.T)
    starts = np.flatnonzero((np.diff(lines[order], axis=0, prepend=-1) != 0).any(axis=1))
    counts = np.diff(starts, append=len(order))
    return comparisons.only(order[np.repeat(counts >= least, counts)]), counts[counts >= least]


def stretches(counts: Ints, pieces: Ints) -> Ints:
    """Cut groups of these sizes into so many equal pieces each, and give every member its piece."""
    group, rank = repeated(counts)
    return (np.cumsum(pieces) - pieces)[group] + rank * pieces[group] // counts[group]


def roughness(series: Floats, counts: Ints, reach: int) -> Floats:
    """The mean square of a series' steps within `reach` places, in groups of these sizes."""
    starts, place = np.cumsum(counts) - counts, np.arange(len(series))
    low = np.maximum(place - reach, np.repeat(starts, counts))
    high = np.minimum(place + reach + 1, np.repeat(starts + counts - 1, counts))
    total = np.append(0, np.cumsum(np.diff(series) ** 2))
    return (total[high] - total[low]) / (high - low)


def neighbour_misfits(profiles: Profiles, geometry: Geometry) -> Misfits:
    """How far each line stands above its two neighbours, from end to end.

    That is the median along the line, weighted towards quiet ground, so anomalies are passed over.
    """
    trios, counts = in_groups(side_by_side(profiles, geometry, 3, 0.4), 4)
    if not len(trios):
        none = np.zeros((0, 3))
        return Misfits(none.astype(int), none, none, *none.T)
    excess = trios.sums(trios.read())
    group = repeated(counts)[0]
    starts = run_starts(group)

    activity = np.sqrt(roughness(excess, counts, 3))
    calm = 1 / (activity + group_medians(activity, group)[group] + 1e-12) ** 2
    calm /= np.bincount(group, calm)[group]
    level = group_medians(excess, group, calm)
    scatter = 1.48 * group_medians(np.abs(excess - level[group]), group, calm)
    # Independent samples would change sides of their median every second time.
    swings = np.diff(excess > level[group]) & (np.diff(group) == 0)
    support = np.bincount(group[1:], swings).clip(1)
    weights, along = (
        np.add.reduceat(each * calm[:, None], starts)
        for each in (trios.weights, trios.along[trios.members])
    )
    return Misfits(trios.line[trios.members[starts]], weights, along, level, scatter, support)


def group_medians(values: Floats, group: Ints, weights: Floats | None = None) -> Floats:
    """The median of each group, numbered from 0 with none empty. Weights add up to one in each."""
    order = np.argsort(values)
    order = order[np.argsort(group[order], kind="stable")]
    counts = np.bincount(group)
    if weights is None:
        first = np.cumsum(counts) - counts
        return (values[order[first + (counts - 1) // 2]] + values[order[first + counts // 2]]) / 2
    return values[order[np.cumsum(weights[order]).searchsorted(np.arange(len(counts)) + 0.5)]]


#: Offsets under this many nT are finer than a magnetometer reads.
_FINEST_OFFSET = 1e-3
#: Tracks that differ by less than this share of the field's standard deviation do not show.
_FAINTEST = 0.005


def lines_to_check(survey: Survey) -> Profiles:
    """In a large survey, some bands of neighbouring tracks speak for the rest."""
    return profiles_of(survey, some_lines(survey, 150_000), 400_000)


def warn_of_level_errors(survey: Survey, *, ties: bool, lines: Profiles | None = None) -> None:
    """Warn of stripes, or of tracks that touch or cross at different levels.

    Tie lines that stand off level traverses are warned of only if `ties` is true.
    """
    geometry, units = survey.geometry, survey.units
    if geometry.lines < 4:
        return
    lines = lines or lines_to_check(survey)
    beside = neighbour_misfits(lines, geometry)
    if size := stripe_size(beside, geometry):
        warn(
            f"The lines are not level: each stands about {size:.3g} {units} above or below its "
            f"neighbours, which will stripe the grid. Remove the offsets with {option('--level')}."
        )
        return
    if size := block_offset(beside, geometry):
        warn(
            f"The blocks are not level: the lines of one stand about {size:.3g} {units} off those "
            "of another beside them, which will show in the grid. Remove the offsets with "
            f"{option('--level')}."
        )
        return
    in_block = geometry.block >= 0
    if len(geometry.blocks) == 1 and not ties and (~in_block).sum() < in_block.sum() / 2:
        return
    crossings = find_crossings(lines, geometry.is_tie)
    pairs, misfit = crossings.lines, crossings.sums(crossings.read())
    tied = in_block[pairs[:, 0]] & geometry.is_tie[pairs[:, 1]]
    if (size := _track_offsets(pairs[~tied], misfit[~tied])) > _FAINTEST * lines.value.std():
        warn(
            f"The tracks are not level: they differ by about {size:.3g} {units} where they cross, "
            f"which will show in the grid. Remove the offsets with {option('--level')}."
        )
    elif ties:
        warn_of_tie_offsets(pairs[tied, 1], misfit[tied], units)


def warn_of_tie_offsets(tie: Ints, misfit: Floats, units: str) -> None:
    """Warn if ties plainly stand above or below the traverses."""
    group = np.unique(tie, return_inverse=True)[1]
    # A sign test, since a few crossings on steep gradients miss by far more than the rest.
    plain = np.abs(np.bincount(group, np.sign(misfit))) > 3 * np.sqrt(np.bincount(group))
    offsets = np.abs(group_medians(misfit, group)[plain])
    if len(offsets) and np.median(offsets) > _FINEST_OFFSET:
        warn(
            f"{len(offsets)} of the tie lines stand about {np.median(offsets):.3g} {units} off "
            "the traverses, which will bead the grid along them. Remove the offsets with "
            f"{option('--level')}."
        )


def stripe_size(misfits: Misfits, geometry: Geometry) -> float:
    """The typical offset if most lines of a block stand off their neighbours, or else zero."""
    blocks = geometry.block[misfits.lines[:, 1]]
    order = np.argsort(geometry.track[misfits.lines[:, 1]], kind="stable")
    for number in range(len(geometry.blocks)):
        rows = order[blocks[order] == number]
        # The more blocks there are, the likelier a small one is to look striped by chance.
        if len(rows) < (8 if number else 2):
            continue
        size = np.abs(misfits.value[rows])
        typical = float(np.median(size))
        plain = (size > 3 * misfits.error[rows]) & (size > 0.5 * misfits.scatter[rows])
        # Geology along the lines bends several the same way; offsets bend them opposite ways.
        bend = misfits.value[rows].clip(-2 * typical, 2 * typical)
        zigzag = bend[1:] @ bend[:-1] < -0.3 * (bend @ bend)
        if plain.mean() >= 0.4 and zigzag and typical > _FINEST_OFFSET:
            return typical
    return 0


def block_offset(misfits: Misfits, geometry: Geometry) -> float:
    """The offset of a block from the parallel lines of others, if they agree on one; or zero."""
    for number in range(1, len(geometry.blocks)):
        share = (misfits.weights * (geometry.block[misfits.lines] == number)).sum(axis=1)
        mixed = np.abs(share) > 0.3
        if mixed.sum() < 6:
            continue
        offsets = misfits.value[mixed] / share[mixed]
        typical = np.median(offsets)
        plain = np.abs(misfits.value[mixed]) > 2 * misfits.error[mixed]
        alike = np.abs(offsets - typical) < np.abs(typical) / 2
        if (plain & alike).mean() > 0.6 and abs(typical) > _FINEST_OFFSET:
            return float(abs(typical))
    return 0


def _track_offsets(pairs: Ints, misfit: Floats) -> float:
    """The typical misfit, if an offset to each line would explain most of them; or else zero."""
    lines, numbered = np.unique(pairs, return_inverse=True)
    first, second = numbered.reshape(-1, 2).T
    freedom = len(misfit) - len(lines) + 1
    if freedom < 5 or (typical := float(np.median(np.abs(misfit)))) < _FINEST_OFFSET:
        return 0
    left = misfit = misfit.clip(-3 * typical, 3 * typical)
    counts = np.bincount(numbered.ravel())
    for _ in range(30):
        pull = np.bincount(first, left, len(lines)) - np.bincount(second, left, len(lines))
        offset = 0.7 * pull / counts
        left = left - offset[first] + offset[second]
    total, rest = misfit @ misfit, left @ left
    # Fisher's ratio, against a bar that chance clears about once in a thousand times.
    significant = (total - rest) / (len(lines) - 1) > (3 + 100 / freedom) * rest / freedom
    return typical if significant and rest < total / 2 else 0
