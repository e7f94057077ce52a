"""Drop spikes and dropouts, and keep anomalies however sharp."""

from math import factorial

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.columns import batches, from_runs, in_bands, join
from geomagkrig.survey.lines.profiles import Profiles, line_spacings, profiles
from geomagkrig.survey.plane import Points, as_columns, direction, positions, tree_of
from geomagkrig.survey.survey import Survey, nanoteslas_per_unit, noted, require_survey, revised

#: For each reading in it, a spike stands this many times further out than its flanks vary.
_PROMINENCE = 6
#: The most readings in a row that can be one spike, and one dropout.
_WIDEST_SPIKE, _WIDEST_DROPOUT = 3, 10
#: The steps on either side of a run by which it is judged.
_FLANK = np.array([-3, -2, -1])
#: In nT. A leap of more is a loss of lock, which a fence or a cable may cause on every line.
_GREATEST_PEAK = 10_000
#: A peak is looked for on this many lines to either side, and this many spacings along them.
_ABEAM, _AHEAD = 4.5, 9
#: Peaks on other lines bear one out if the chance that they line up by accident is less.
_CHANCE = 0.005
_MOST_PEAKS = 500_000


def despike(survey: Survey) -> Survey:
    """Drop readings that leap away from their neighbours and straight back.

    A buried source, however shallow, also bends the readings on either side of its peak. A spike
    does not, and nor does a dropout of up to ten readings, where the sensor has lost lock. A
    peak that the neighbouring lines bear out stays, however narrow it is.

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


def find_spikes(survey: Survey, lines: Ints | None = None, least: float = 0) -> Ints:
    """The rows of the spikes on these lines, or in the whole survey.

    Those on lines must also leap `least` times further than their flanks vary.
    """
    if survey.geometry.line is not None:
        found = [
            (batch.rows[spike], _prominences(batch)[spike] if spike.any() else np.zeros(0))
            for batch in profiles(survey, lines)
            for spike in [_on_lines(batch, least)]
        ]
        rows, prominence = map(np.concatenate, zip(*found, strict=True))
        return rows[~_borne_out(survey, rows, prominence)]
    if len(survey) < 20:
        return np.zeros(0, int)
    row = join(np.arange(rows.start, rows.stop) for rows in batches(len(survey)))
    bands = in_bands(survey.northing, [survey.easting, survey.northing, survey.value, row])
    return np.concatenate([band[3][_among_points(*band[:3])] for band in bands])


def _on_lines(lines: Profiles, least: float) -> Bools:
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
    spike = _leaps(change, noise, value, place, least)

    # Then it leaps from its usual level, so that a run on its very end is seen to come back. With
    # only one flank to judge that by, the leap counts half.
    near = np.arange(2 * _WIDEST_DROPOUT + 1).clip(max=counts[:, None] - 1)
    padded = 7 * np.arange(len(starts)) + 3
    change[first + padded] = (value[first] - np.median(value[first[:, None] + near], axis=1)) / 2
    change[last + padded + 1] = (np.median(value[last[:, None] - near], axis=1) - value[last]) / 2
    return spike | _leaps(change, noise, value, place, least)


def _leaps(change: Floats, noise: Floats, value: Floats, place: Ints, least: float) -> Bools:
    """Which readings lie in runs that leap out and back, between three calm steps at either end.

    `change` is the step to each reading, and `place` its index in `value`, or -1 for padding.
    """
    spike = np.zeros(len(value), bool)
    jolt = np.abs(np.diff(change, prepend=0)) / noise
    outs = np.flatnonzero((jolt > _PROMINENCE - 1) & (place >= 0))
    for width in range(1, _WIDEST_DROPOUT + 1):
        bar = max(_PROMINENCE * width, least)
        outs = outs[(jolt[outs] > bar - 1) & (place[outs + width - 1] >= 0)]
        out = outs[jolt[outs + width + 1] > bar - 1]
        flanks = change[np.hstack([out[:, None] + _FLANK, out[:, None] + width - _FLANK])]
        slope = np.median(flanks, axis=1, keepdims=True)
        bend = np.abs(flanks - slope)
        variation = np.maximum(bend[:, [2, 5]].max(axis=1), np.median(bend, axis=1))
        enough = (bar * np.maximum(variation, noise[out]))[:, None]
        # How far each reading of the run stands off the flank before it, and the one after.
        steps = change[out[:, None] + np.arange(width + 1)] - slope
        above_before = np.cumsum(steps, axis=1)[:, :-1]
        above_after = above_before - steps.sum(axis=1, keepdims=True)
        off = (above_before * above_after > 0) & (np.abs(above_before) > enough)
        off &= np.abs(above_after) > enough
        if width == 3:  # Two spikes with one sound reading between them hide each other's flanks.
            pairs = out[(off == [True, False, True]).all(axis=1)]
            spike[place[pairs]] = spike[place[pairs] + 2] = True
        run = place[out[off.all(axis=1)], None] + np.arange(width)
        if width > _WIDEST_SPIKE and len(run):
            # Sound readings between two dropouts leap out and back too, but to the usual level.
            away = np.abs(value - np.median(value))
            beside = (run[:, [0, -1]] + [-1, 1]).clip(0, len(value) - 1)
            run = run[away[run].min(axis=1) > away[beside].min(axis=1)]
        spike[run] = True
    return spike


def _prominences(lines: Profiles) -> Floats:
    """How far each reading stands above both of its flanks, or below both. Zero at a line's end."""
    value, place = lines.value, np.arange(len(lines.value))
    first = np.repeat(lines.starts, lines.counts)
    last = first + np.repeat(lines.counts, lines.counts) - 1
    before, after = (
        value - np.array([value[(place + way * k).clip(first, last)] for k in range(1, 4)])
        for way in (-1, 1)
    )
    above = np.minimum(before.max(axis=0), after.max(axis=0)).clip(0)
    below = np.maximum(before.min(axis=0), after.min(axis=0)).clip(max=0)
    return np.where(above > -below, above, below)


def _borne_out(survey: Survey, rows: Ints, prominence: Floats) -> Bools:
    """Which of these readings line up with peaks of much their size on other lines.

    Another sensor's lines do not count, since interference strikes all sensors at once.
    """
    geometry, size = survey.geometry, np.abs(prominence)
    assert geometry.line is not None
    stays = np.zeros(len(rows), bool)
    doubtful = (size > 0) & (size * (nanoteslas_per_unit(survey) or 0) < _GREATEST_PEAK)
    if geometry.lines < 3 or not doubtful.any():
        return stays
    peaks, heights = _peaks(survey, size[doubtful].min() / 2)
    places, lines = positions(survey, peaks), geometry.line[peaks]
    sensor = survey.columns.get("sensor", np.broadcast_to(1, len(survey)))
    tree, sensors = tree_of(places), sensor[peaks]
    spacings = line_spacings(geometry) * (2 if "sensor" in survey.columns else 1)
    for k, place in zip(np.flatnonzero(doubtful), positions(survey, rows[doubtful]), strict=True):
        line = geometry.line[rows[k]]
        reach = np.hypot(_ABEAM, _AHEAD) * spacings[line]
        near = np.array(tree.query_ball_point(as_columns(place)[0], reach), int)
        ratio = heights[near] / prominence[k]
        alike = (ratio > 0.5) & (ratio < 3) & (sensors[near] == sensor[rows[k]])
        near = near[alike & (lines[near] != line)]
        offsets = (places[near] - place) / direction(geometry.heading[line]) / spacings[line]
        slack = 1.1 * geometry.sample_spacing / spacings[line] + 0.02
        stays[k] = len(near) > 1 and _line_up(offsets, lines[near], slack)
    return stays


def _peaks(survey: Survey, least: float) -> tuple[Ints, Floats]:
    """The rows and prominences of the highs and lows that stand out by so much."""
    rows, heights = np.zeros(0, int), np.zeros(0)
    for lines in profiles(survey):
        height, rise = _prominences(lines), np.diff(lines.value, prepend=0, append=0)
        is_peak = (np.abs(height) > least) & (rise[:-1] * height > 0) & (rise[1:] * height <= 0)
        rows, heights = np.append(rows, lines.rows[is_peak]), np.append(heights, height[is_peak])
        if len(rows) > _MOST_PEAKS:
            highest = np.argpartition(-np.abs(heights), _MOST_PEAKS)[:_MOST_PEAKS]
            rows, heights = rows[highest], heights[highest]
    return rows, heights


def _line_up(offsets: Points, lines: Ints, slack: float) -> bool:
    """Whether peaks at these offsets, in line spacings along and across, lie in a row with zero.

    Two that are abeam will do. Any other strike must be too well kept to be an accident.
    """
    near = (np.abs(offsets.imag) < _ABEAM) & (np.abs(offsets.real) < _AHEAD)
    along, across, lines = offsets.real[near], offsets.imag[near], lines[near]
    if len(set(lines[(np.abs(along) < slack) & (np.abs(across) < 2.4)])) > 1:
        return True
    beside = (np.abs(across) < 1.5) & (np.abs(along) < 3 * np.abs(across))
    if not beside.any():
        return False
    # Each strike is set by a peak on the next line, and steadied by those further off.
    strikes = along[beside] / across[beside]
    on_strike = np.abs(along - np.outer(strikes, across)) < slack * np.abs(across).clip(1)
    strikes = on_strike @ (along * across) / (on_strike @ across**2)
    count = max(len(set(lines[np.abs(along - strike * across) < slack])) for strike in strikes)
    by_chance = (len(along) - count + 1) * slack / _AHEAD
    return count > 1 and len(strikes) * by_chance ** (count - 1) / factorial(count - 1) < _CHANCE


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
