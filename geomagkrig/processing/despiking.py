"""Drop spikes and dropouts, and keep anomalies however sharp."""

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.columns import batches, from_runs, in_bands, join
from geomagkrig.processing.subtraction import noted
from geomagkrig.survey.lines.profiles import Profiles, profiles
from geomagkrig.survey.survey import Survey, require_survey, revised

#: For each reading in it, a spike stands this many times further out than its flanks vary.
_PROMINENCE = 6
#: The most readings in a row that can be one spike, and one dropout.
_WIDEST_SPIKE, _WIDEST_DROPOUT = 3, 10
#: The steps on either side of a run by which it is judged.
_FLANK = np.array([-3, -2, -1])


def despike(survey: Survey) -> Survey:
    """Drop readings that leap away from their neighbours and straight back.

    A buried source, however shallow, also bends the readings on either side of its peak. A spike
    does not, and nor does a dropout of up to ten readings, where the sensor has lost lock.

    Parameters
    ----------
    survey
        Readings on lines, or scattered points.

    Returns
    -------
    The survey without them. The number dropped, if any, is `source.dropped["spikes"]`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey()
    >>> value = survey.value.copy()
    >>> value[100:104] -= 20_000
    >>> gk.despike(survey.with_values(value)).source.dropped
    {'spikes': 4}
    """
    require_survey(survey)
    spikes = find_spikes(survey)
    if not len(spikes):
        return survey
    keep = from_runs(np.ones(1, bool), [0], len(survey))
    keep[spikes] = False
    source = survey.source.dropping({"spikes": len(spikes)})
    step = f"Despiked: {len(spikes):,} of {len(survey):,} readings were dropped."
    return revised(survey.select(keep), step, source=source)


def despike_if_needed(survey: Survey) -> Survey:
    """The same, with a note if there was nothing to drop."""
    despiked = despike(survey)
    return noted(survey, "No spikes or dropouts were found.") if despiked is survey else despiked


def find_spikes(survey: Survey, lines: Ints | None = None) -> Ints:
    """The rows of the spikes on these lines, or in the whole survey."""
    if survey.geometry.line is not None:
        return np.concatenate([_on_lines(batch) for batch in profiles(survey, lines)])
    if len(survey) < 20:
        return np.zeros(0, int)
    row = join(np.arange(rows.start, rows.stop) for rows in batches(len(survey)))
    bands = in_bands(survey.northing, [survey.easting, survey.northing, survey.value, row])
    return np.concatenate([band[3][_among_points(*band[:3])] for band in bands])


def _on_lines(lines: Profiles) -> Ints:
    value, starts, counts = lines.value, lines.starts, lines.counts
    # The change over a gap is scaled down to what one step would have seen.
    step = np.repeat((lines.length[lines.lines] / (counts - 1).clip(1)).clip(1e-9), counts)
    change = np.diff(value, prepend=0) / np.maximum(np.diff(lines.along, prepend=0) / step, 1)
    change[starts] = 0
    bend, rounding = np.diff(change), _rounding(value)
    noise = np.array(
        [
            max(_most(bend[start + 1 : start + count - 1]) / 3, rounding) if count >= 8 else np.inf
            for start, count in zip(starts, counts, strict=True)
        ]
    )

    # Each line is continued flat: by four steps before it, of which it has one, and four after.
    first, last = starts, starts + counts - 1
    pads = np.concatenate([np.repeat(first, 3), np.repeat(last + 1, 4)])
    change, place = np.insert(change, pads, 0), np.insert(np.arange(len(value)), pads, -1)
    noise = np.repeat(noise, counts + 7)
    spike = _leaps(change, noise, value, place)

    # Then it leaps from its usual level, so that a run on its very end is seen to come back. With
    # only one flank to judge that by, the leap counts half.
    near = np.arange(2 * _WIDEST_DROPOUT + 1).clip(max=counts[:, None] - 1)
    padded = 7 * np.arange(len(starts)) + 3
    change[first + padded] = (value[first] - np.median(value[first[:, None] + near], axis=1)) / 2
    change[last + padded + 1] = (np.median(value[last[:, None] - near], axis=1) - value[last]) / 2
    return lines.rows[spike | _leaps(change, noise, value, place)]


def _leaps(change: Floats, noise: Floats, value: Floats, place: Ints) -> Bools:
    """Which readings lie in runs that leap out and back, between three calm steps at either end.

    `change` is the step to each reading, and `place` its index in `value`, or -1 for padding.
    """
    spike = np.zeros(len(value), bool)
    jolt = np.abs(np.diff(change, prepend=0)) / noise
    outs = np.flatnonzero((jolt > _PROMINENCE - 1) & (place >= 0))
    for width in range(1, _WIDEST_DROPOUT + 1):
        bar = _PROMINENCE * width
        outs = outs[(jolt[outs] > bar - 1) & (place[outs + width - 1] >= 0)]
        out = outs[jolt[outs + width + 1] > bar - 1]
        flanks = change[np.hstack([out[:, None] + _FLANK, out[:, None] + width - _FLANK])]
        slope = np.median(flanks, axis=1, keepdims=True)
        bend = np.abs(flanks - slope)
        variation = np.maximum(bend[:, [2, 5]].max(axis=1), np.median(bend, axis=1))
        least = (bar * np.maximum(variation, noise[out]))[:, None]
        # How far each reading of the run stands off the flank before it, and the one after.
        steps = change[out[:, None] + np.arange(width + 1)] - slope
        above_before = np.cumsum(steps, axis=1)[:, :-1]
        above_after = above_before - steps.sum(axis=1, keepdims=True)
        off = (above_before * above_after > 0) & (np.abs(above_before) > least)
        run = place[out[(off & (np.abs(above_after) > least)).all(axis=1)], None] + np.arange(width)
        if width > _WIDEST_SPIKE and len(run):
            # Sound readings between two dropouts leap out and back too, but to the usual level.
            away = np.abs(value - np.median(value))
            beside = (run[:, [0, -1]] + [-1, 1]).clip(0, len(value) - 1)
            run = run[away[run].min(axis=1) > away[beside].min(axis=1)]
        spike[run] = True
    return spike


def _among_points(easting: Floats, northing: Floats, value: Floats) -> Bools:
    """Readings far outside the range of their eight nearest neighbours."""
    from scipy.spatial import KDTree

    if len(value) < 20:
        return np.zeros(len(value), bool)
    points = np.column_stack([easting, northing])
    tree = KDTree(points)
    excess, variation = np.empty((2, len(value)))
    for rows in batches(len(value), 100_000):
        around = np.sort(value[tree.query(points[rows], k=range(2, 10))[1]])
        excess[rows] = np.abs(value[rows] - around[:, 3:5].mean(axis=1))
        # One of the neighbours may be a spike too.
        variation[rows] = np.minimum(around[:, -1] - around[:, 1], around[:, -2] - around[:, 0])
    return excess > _PROMINENCE * np.maximum(variation, max(_most(excess), _rounding(value)))


def _most(residuals: Floats) -> float:
    """A size that most residuals stay under. Unlike a median it is not zero for whole numbers."""
    rank = int(0.85 * (len(residuals) - 1) + 0.5)
    return np.partition(np.abs(residuals), rank)[rank]


def _rounding(value: Floats) -> float:
    return 1e-9 * np.abs(value).max() + 1e-30
