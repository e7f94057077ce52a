"""Where two lines cross or abut, and how far they disagree there."""

import numpy as np

from geomagkrig._arrays import Floats, Ints, run_starts
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.profiles import Comparisons, Misfits, Profiles, repeated
from geomagkrig.survey.plane import Points, as_columns, direction, tree_of, unit

#: Lines that meet at less than this many degrees run side by side, and do not cross.
_LEAST_ANGLE = 10
#: Ties often stop just short of the outermost traverses: by up to this many spacings.
_SHORT = 0.1
#: The search is made on at most about this many straight pieces of line.
_MOST_PIECES = 200_000


def misfits_at(crossings: Comparisons) -> Misfits:
    """The scatter of each is how much the field changes within a fifth of a spacing."""
    members, here = crossings.members, crossings.read()
    reach = 0.2 * crossings.profiles.spacing[crossings.lines].min(axis=1)
    behind, ahead = (crossings.read(ahead=side * np.tile(reach, 2)) for side in (-1, 1))
    change = np.maximum(np.abs(behind - here), np.abs(ahead - here))
    return Misfits(
        crossings.lines,
        crossings.weights,
        crossings.along[members],
        crossings.sums(here),
        np.hypot(*change[members].T),
        np.ones(len(members)),
    )


def find_crossings(profiles: Profiles, is_tie: np.ndarray) -> Comparisons:
    """Lines are cut into straight pieces to find the crossings, which are then placed exactly."""
    piece = max(profiles.usual_spacing, float(profiles.length.sum()) / _MOST_PIECES)
    line, along = profiles.stations(np.full(len(profiles.spacing), piece))
    place = profiles.at(profiles.place, line, along)
    first = np.flatnonzero(line[1:] == line[:-1])
    start, span = place[first], place[first + 1] - place[first]
    line, along, step = line[first], along[first], np.diff(along)[first]

    # Each piece reaches a little past its ends, so a crossing on a joint is not missed.
    pair = _near_pairs(start - 0.2 * span, start + 1.2 * span, line, 1.5 * piece)
    heading = unit(span)[pair]
    pair = pair[:, np.abs(_cross(*heading)) > np.sin(np.radians(_LEAST_ANGLE))]
    share = _meeting(start[pair], span[pair])
    meet = (np.abs(share - 0.5) < 0.7).all(axis=0)
    pair, share = pair[:, meet], share[:, meet]
    swap = is_tie[line[pair[0]]] & ~is_tie[line[pair[1]]]
    pair, share = np.where(swap, pair[::-1], pair), np.where(swap, share[::-1], share)

    lines, distance = line[pair], along[pair] + share * step[pair]
    velocity = (span / step)[pair]

    def places() -> Points:
        past = distance - distance.clip(0, profiles.length[lines])
        return profiles.at(profiles.place, lines, distance) + past * velocity

    for _ in range(3):
        distance = distance + _meeting(places(), velocity)
    reach = _SHORT * profiles.spacing[lines].min(axis=0)
    good = profiles.covers(lines, distance, reach).all(axis=0)
    good &= np.abs(np.subtract(*places())) < reach / 2
    line, along = _distinct(lines[:, good], distance[:, good], piece / 2)
    members = np.arange(line.size).reshape(2, -1).T
    weights = np.tile([1.0, -1.0], (len(members), 1))
    return Comparisons(profiles, line.ravel(), along.ravel(), members, weights)


def _near_pairs(start: Points, end: Points, line: Ints, cell: float) -> Ints:
    """Pairs of pieces of different lines that share a square cell. No piece is longer than one."""
    x, y = (
        np.floor(np.sort([part(start), part(end)], axis=0) / cell).astype(np.int64)
        for part in (np.real, np.imag)
    )
    corner, piece = np.nonzero(
        [x[0] == x[0], x[1] > x[0], y[1] > y[0], (x[1] > x[0]) & (y[1] > y[0])]
    )
    key = (x[0, piece] + corner % 2 << 32) + y[0, piece] + corner // 2
    order = np.argsort(key)
    piece, starts = piece[order], run_starts(key[order])
    sizes = np.diff(starts, append=len(key))
    first, rank = repeated(np.repeat(starts + sizes, sizes) - np.arange(len(key)) - 1)
    pair = np.sort([piece[first], piece[first + rank + 1]], axis=0)
    return pair[:, line[pair[0]] != line[pair[1]]]


def _cross(first: Points, second: Points) -> Floats:
    return (first.conjugate() * second).imag


def _meeting(start: Points, span: Points) -> Floats:
    """How many of its spans from its start each of two straight lines meets the other."""
    return _cross(start[1] - start[0], span[::-1]) / _cross(*span)


def _distinct(lines: Ints, distance: Floats, apart: float) -> tuple[Ints, Floats]:
    """Each crossing once, though several pieces and cells may have found it."""
    order = np.lexsort([distance[0], *lines[::-1]])
    lines, distance = lines[:, order], distance[:, order]
    new = (np.diff(lines, prepend=-1) != 0).any(axis=0) | (np.diff(distance[0], prepend=0) > apart)
    return lines[:, new], distance[:, new]


#: Another line is looked for this many of a line's own spacings beyond its end, the nearest first.
_REACHES = (0.5, 1, 2, 4)
#: It is looked for among at most about this many samples.
_MOST_SAMPLES = 200_000


def join_misfits(profiles: Profiles, geometry: Geometry) -> Misfits:
    """Each line of a block, carried straight on past its ends, minus the line that it then meets.

    The error of each is judged from how well the line's own last stretch could be foreseen.
    """
    lines = profiles.lines[geometry.block[profiles.lines] >= 0]
    lines = lines[profiles.length[lines] > 0]
    line, onwards = np.tile(lines, 2), np.repeat([-1, 1], len(lines))
    end = profiles.length[line] * (onwards > 0)
    tip = profiles.at(profiles.place, line, end)
    heading = onwards * direction(geometry.heading[line])
    spacing, block = profiles.spacing[line], geometry.block[line]

    samples = np.flatnonzero(geometry.block[profiles.line] >= 0)
    samples = samples[:: 1 + len(samples) // _MOST_SAMPLES]
    met, gap = np.full(len(line), -1), np.zeros(len(line), complex)
    tree = tree_of(profiles.place[samples])
    for reach in _REACHES[::-1] if len(lines) else ():
        nearest = samples[tree.query(as_columns(tip + reach * spacing * heading))[1]]
        other, away = profiles.line[nearest], (profiles.place[nearest] - tip) / heading
        # Within a block, only the next segment of the same track continues a line.
        aside = np.where(geometry.block[other] == block, 0.3 * spacing, away.real.clip(spacing / 2))
        found = (other != line) & (away.real >= 0) & (np.abs(away.imag) < aside)
        found &= away.real < 1.5 * np.maximum(spacing, profiles.spacing[other])
        found &= 3 * away.real < profiles.length[line]
        met, gap = np.where(found, nearest, met), np.where(found, away, gap)

    kept = met >= 0
    line, onwards, end, spacing = line[kept], onwards[kept], end[kept], spacing[kept]
    gap, met = gap[kept], met[kept]

    def back(metres: np.ndarray) -> np.ndarray:
        return profiles.at(profiles.value, line, end - onwards * metres)

    last, step = back(0 * end), np.maximum(np.abs(gap), 0.1 * spacing)
    before = [last, *(back(k * step) for k in (1, 2, 3))]
    bend = np.abs(np.diff(before, 2, axis=0)).max(axis=0)
    scatter = np.hypot(bend, (last - before[1]) * gap.imag / step)
    return Misfits(
        np.column_stack([line, profiles.line[met]]),
        np.tile([1.0, -1.0], (len(line), 1)),
        np.column_stack([end, profiles.along[met]]),
        2 * last - back(gap.real) - profiles.value[met],
        scatter,
        # Ends that face one gap see the same geology in it.
        np.minimum(spacing / step, 1) / 2,
    )
