"""Heights that a receiver or an altimeter never measured, and what stands in for them."""

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, about
from geomagkrig.columns import batches, join, map_rows
from geomagkrig.survey.plane import Located, as_columns, positions, tree_of

#: What is logged for no height. Each might also be a true one, so it must stand apart as well.
_NINES = [10**digits - less for digits in range(3, 7) for less in (1, 0.1, 0.01)]
_DUMMIES = np.round([0, -1, -99, 32767, 65535, *_NINES, *np.negative(_NINES)], 2)
#: In metres. No sensor is below the deepest sea, or above a satellite.
_LOWEST, _HIGHEST = -11_000, 2e6
#: In metres: the least leap to a dummy, to any other false height, and that no coast makes.
_LEAP, _SPIKE, _CLIFF = 2, 30, 200
#: A leap is this many times the steps around it.
_PROMINENCE = 8
_WIDEST_SPIKE = 10
_BATCH = 1 << 17


def false_heights(survey: Located, height: Floats, *, is_clearance: bool = False) -> Bools:
    """Which heights are impossible, or are dummies or spikes that leap from those beside them.

    Zeros that the heights come down to, as at a coast, are true. So are zeros below a cliff, if
    they are as common as the sea would make them.
    """
    sample = about(20_000, height)
    is_dummy = np.isin(sample, _DUMMIES)
    usual = sample[(sample > _LOWEST) & (sample < _HIGHEST) & ~is_dummy]
    least = _LEAP if is_clearance or is_dummy.mean() < 0.1 else _CLIFF

    def in_batch(rows: slice) -> Bools:
        own = np.asarray(height[rows])
        false = (own < _LOWEST) | (own > _HIGHEST)
        low, high = np.fmin.reduce(own), np.fmax.reduce(own)
        dummy = np.isin(own, [each for each in _DUMMIES if low <= each <= high])
        steps = np.abs(np.diff(own.clip(_LOWEST, _HIGHEST)))
        if not (dummy.any() or (steps > _SPIKE).any()):
            return false
        for value in np.unique(own[dummy]):
            # With no other height to go by, nothing but zero is believed.
            gap = np.abs(usual - value).min() if len(usual) else np.inf if value else 0
            false |= (own == value) & (gap > _CLIFF)
        known = np.flatnonzero(np.isfinite(own) & ~false)
        false[known] = _leaping(survey, rows.start + known, own[known], dummy[known], least)
        return false

    return join(map(in_batch, batches(len(height), _BATCH)))


def _leaping(survey: Located, rows: Ints, height: Floats, dummy: Bools, least: float) -> Bools:
    """Runs of dummies, and a few readings of any height, with a leap at either end."""
    rise, at_dummy = np.diff(height), dummy[1:] | dummy[:-1]
    size, false = np.abs(rise), np.zeros(len(height), bool)
    if at_dummy.all() or size.max() <= _LEAP:
        return false
    steps = np.sort(about(10_000, size[~at_dummy]))
    bar = np.maximum(_PROMINENCE * steps[len(steps) * 3 // 4], np.where(at_dummy, least, _SPIKE))
    leaps = np.flatnonzero(size > bar)
    run = np.abs(positions(survey, rows[leaps + 1]) - positions(survey, rows[leaps]))
    before, after = (size.take(leaps + way, mode="clip") for way in (-1, 1))
    # Of the steps beside a leap, the one that lies outside the false run.
    beside = np.where(dummy[leaps], after, before)
    beside = np.where(at_dummy[leaps], beside, np.minimum(before, after))
    beside[at_dummy[leaps] & (beside == size[leaps])] = 0
    steepest = np.where(at_dummy[leaps], run / 4, run)
    leaps = leaps[size[leaps] > np.maximum(steepest, _PROMINENCE * beside)]
    if not len(leaps):
        return false

    starts = np.append(0, leaps + 1)
    counts = np.diff(starts, append=len(height))
    comes_back = np.r_[False, rise[leaps[:-1]] * rise[leaps[1:]] < 0, False]
    is_spike = comes_back & (counts <= _WIDEST_SPIKE)
    is_dummy = np.logical_and.reduceat(dummy, starts)
    # Sound readings between two false runs leap out and back too.
    is_spike &= ~np.append(False, is_dummy[:-1]) & ~np.append(is_dummy[1:], False)
    away = np.abs(height[starts] - np.median(about(1000, height)))
    is_spike[1:-1] &= away[1:-1] > np.minimum(away[:-2], away[2:])
    return np.repeat(is_dummy | is_spike, counts)


def filled_heights(survey: Located, height: Floats) -> Floats:
    """The heights, with each that is missing taken from its neighbours. One must be known.

    Those are the known readings before and after it if it lies between them, or else the nearest.
    """
    is_known = np.isfinite(height)
    if is_known.all():
        return height
    known = np.flatnonzero(is_known)
    some = about(100_000, known)
    tree, filled = tree_of(positions(survey, some)), map_rows(np.copy, height)
    for batch in batches(len(height), _BATCH):
        rows = batch.start + np.flatnonzero(~is_known[batch])
        place = positions(survey, rows)
        sides = [
            known[(known.searchsorted(rows) - back).clip(0, len(known) - 1)] for back in (0, 1)
        ]
        offsets = np.column_stack([positions(survey, side) - place for side in sides])
        along = np.abs(offsets)
        is_between = along.sum(axis=1) <= 1.02 * np.abs(offsets[:, 0] - offsets[:, 1])
        around, found = tree.query(as_columns(place), k=range(1, min(len(some), 4) + 1))
        filled[rows] = np.where(
            is_between & (along.min(axis=1) <= 1.5 * around[:, 0]),
            _blend(np.column_stack([height[side] for side in sides]), along),
            _blend(height[some][found], around),
        )
    return filled


def _blend(heights: Floats, distances: Floats) -> Floats:
    return np.average(heights, axis=1, weights=1 / (distances + 1e-9))
