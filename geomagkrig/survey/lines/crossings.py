"""Where two lines cross, and how far they disagree there."""

import numpy as np

from geomagkrig._arrays import Floats, Ints, run_starts
from geomagkrig.survey.lines.profiles import Comparisons, Misfits, Profiles, repeated
from geomagkrig.survey.plane import Points, unit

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
        crossings.sums(here),
        np.hypot(*change[members].T),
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
    """Pairs of pieces that share a square cell, unless they follow on. None is longer than one."""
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
    return pair[:, (line[pair[0]] != line[pair[1]]) | (pair[1] - pair[0] > 3)]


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
