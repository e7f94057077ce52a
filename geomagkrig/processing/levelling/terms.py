"""The shapes that errors of level may take, and those of the geology that could pass for them.

Each is a sparse matrix, with a row for each mean of the recording and a column for each unknown.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.processing.levelling.recording import Recording
from geomagkrig.survey.lines.profiles import sparse_rows
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey

#: Each scale of drift is this many times shorter than the last.
_OCTAVE = 3
#: Blocks whose directions differ by less than this many radians see the same geology along them.
_PARALLEL = 0.1
#: A survey of more runs than this is a compilation, whose lines no one dyke follows.
_MOST_RUNS = 2000


class Basis(NamedTuple):
    kind: str
    matrix: Any
    #: As for a `Term`.
    cluster: int = 0
    least: float = 0.0
    #: What each unknown adds to each comparison, if that does not follow from `matrix`.
    design: Any = None


def clock_of(survey: Survey, means: Recording) -> Floats:
    """Time, in line spacings of travel and with long pauses cut short. The order may stand in."""
    step = np.abs(np.diff(means.place)) / means.spacing[1:]
    within = np.diff(means.run) == 0
    longest = max(step[within].sum() / len(means.starts), 1)
    seconds = np.abs(np.diff(means.time)[within])
    if np.isnan(means.time).any() or np.count_nonzero(seconds) <= len(seconds) / 2:
        clock, sensor = np.append(0, np.cumsum(step.clip(max=longest))), _sensor(survey, means)
        return clock - clock[sensor.searchsorted(sensor)]
    order, clock = np.argsort(means.time, kind="stable"), np.empty(len(means))
    pace = np.median(step[within]) / np.median(seconds)
    clock[order] = np.append(0, np.cumsum((pace * np.diff(means.time[order])).clip(max=longest)))
    return clock


def odds_of_steps(survey: Survey, means: Recording, order: Ints) -> Floats:
    """For each break, the log of how much likelier a step is there than at an ordinary turn."""
    before, after = means.ends[order[:-1]], means.starts[order[1:]]
    odds = 2 * (means.heading[after] * means.heading[before].conj()).imag ** 2
    for column in (means.place, means.time):
        gap = np.nan_to_num(np.abs(column[after] - column[before]))
        if gap.any():
            odds += np.log((gap / np.median(gap[gap > 0])).clip(1))
    if (recording := survey.columns.get("recording")) is not None:
        odds += 4 * (recording[means.row[after]] != recording[means.row[before]])
    return odds.clip(max=4)


def error_bases(
    survey: Survey, means: Recording, clock: Floats, is_tie: Bools, crossed: Bools, knots: int
) -> Iterator[Basis]:
    """`is_tie` and `crossed` are said of each run. No drift has more than so many `knots`."""
    from scipy.sparse import diags_array, hstack

    geometry, sensor, run = survey.geometry, _sensor(survey, means), means.run
    # Where lines run only two or four ways, the second harmonic is just the level of a block.
    for turn in (means.heading, means.heading**2)[: 1 if geometry.blocks else 2]:
        yield Basis("heading", hstack([groups(sensor, turn.real), groups(sensor, turn.imag)]))
    if sensor.any():
        yield Basis("sensors", groups(sensor))
    if len(means.starts) > 1:
        along = means.travelled()
        tilt = along / (along[means.ends] + 1e-9)[run] - 0.5
        yield Basis("offsets", groups(run), cluster=1)
        yield Basis("offsets", groups(run, tilt * crossed[run]))
        # A sensor that settles alike on every line would otherwise seem to drift all day.
        if abs(means.heading.mean()) < 0.5:
            yield Basis("offsets", groups(sensor, tilt))
    if geometry.blocks and geometry.line is not None and not sensor.any():
        # In a file that has been sorted, only their alternation shows how lines were travelled.
        line = np.asarray(geometry.line[means.row[means.middles]])[run]
        sign = (geometry.block[line] >= 0) * (-1.0) ** geometry.track[line]
        yield Basis("heading", groups(geometry.block[line].clip(0), 0.7 * sign))

    # A drift must be slower than a line, or else a random walk, whose slow parts are the larger.
    leg = min(len(means) / len(means.starts), np.sqrt(2 * len(means))) / 2
    interval = clock.max() / _OCTAVE
    walk: list[Any] = []
    while interval > max(2, clock.max() / knots):
        walk.append(_splines(clock / interval, cubic=False) / _OCTAVE ** (len(walk) / 2))
        if interval > 2 * leg:
            yield Basis("drift", _splines(clock / interval))
        interval /= _OCTAVE
    if walk:
        yield Basis("drift", hstack(walk, "csr"))
        # A walker's posture changes through the day, and the heading error with it.
        sense = diags_array((means.heading / direction(geometry.azimuth or 0)).real)
        slow = [each for each in walk if each.shape[1] < clock.max() / leg] or walk[:1]
        yield Basis("heading", sense @ hstack(slow, "csr"))
    if is_tie.any():
        # Ties are often flown apart, or left out when the traverses are levelled.
        tie = is_tie[run]
        yield Basis("ties", groups(0 * run, tie))
        yield Basis("ties", groups(run, tie))
        along = means.travelled(means.spacing) / max(leg / 4, tie.sum() / 2 / knots)
        yield Basis("ties", _splines(along + (along.max() + 4) * run, tie))


def geology_bases(survey: Survey, means: Recording, weights: Any) -> Iterator[Basis]:
    """Geology that runs along the lines for so far that no patch can see its ends.

    `weights` makes the comparisons that it affects from the means.
    """
    from scipy.sparse import diags_array, hstack

    if np.isfinite(means.height).any():
        # A broad anomaly lifts the whole of a line that is flown lower than its neighbours.
        height, sensor = (
            np.nan_to_num(means.height, nan=float(np.nanmedian(means.height))),
            _sensor(survey, means),
        )
        height -= (np.bincount(sensor, height) / np.bincount(sensor))[sensor]
        column = groups(0 * sensor, height / np.median(means.spacing) / 5)
        yield Basis("regional", column, least=_along_lines(means, 5), design=weights @ column)
    if not (blocks := [block for block in survey.geometry.blocks if block.spacing > 0]):
        return
    # Each comparison takes the frame of the first block that runs its way.
    axes = direction(np.array([block.azimuth for block in blocks]))
    alike = (np.abs((axes[:, None] / axes).imag) < _PARALLEL).argmax(axis=1)
    frame = alike[((abs(weights) @ means.heading**2)[:, None] / axes**2).real.argmax(axis=1)]
    frames = np.union1d(frame, 0)
    rows = [diags_array(1.0 * (frame == k)) @ weights for k in frames]
    own = alike[np.abs((means.heading[:, None] / axes).real).argmax(axis=1)]

    def across(width: float, *, sloping: bool = False) -> dict[str, Any]:
        """Splines across the lines, and perhaps each also times the distance along them."""
        matrices, designs = [], []
        for k, sums in zip(frames, rows, strict=True):
            place = means.place / axes[k] / blocks[k].spacing
            along = (place.real - place.real.mean()) / (np.ptp(place.real) + 1e-9)
            matrix = _splines((place.imag - place.imag.min()) / width)
            if sloping:
                matrix = hstack([matrix, diags_array(along) @ matrix], "csc")
                matrix = matrix[:, np.arange(matrix.shape[1]).reshape(2, -1).T.ravel()].tocsr()
            matrices.append(matrix if len(frames) == 1 else diags_array(1.0 * (own == k)) @ matrix)
            designs.append(sums @ matrix)
        return {"matrix": hstack(matrices, "csr"), "design": hstack(designs)}

    for width in (2, 5):
        yield Basis("regional", **across(width), least=_along_lines(means, width))
    if len(means.starts) <= _MOST_RUNS:
        yield Basis("narrow", **across(0.5), cluster=5)
        yield Basis("geology", **across(1), cluster=5)
        # That which is a little oblique, or fades, differs from one end of a line to the other.
        yield Basis("geology", **across(0.7, sloping=True), cluster=9)


def _along_lines(means: Recording, width: float) -> float:
    """The variance of splines across the lines, if the geology is the same across as along."""
    length = len(means) / len(means.starts)
    lag = max(int(min(3 * width, length / 3)), 1)
    value, within = means.value, means.run[: -2 * lag] == means.run[2 * lag :]
    bend = (value[: -2 * lag] - 2 * value[lag:-lag] + value[2 * lag :])[within]
    return float(bend @ bend / (len(bend) + 1) / 2.3 * min(1, 4 * width / length)) + 1e-12


def _sensor(survey: Survey, means: Recording) -> Ints:
    if "sensor" not in survey.columns:
        return np.zeros(len(means), int)
    return np.unique(survey.columns["sensor"][means.row], return_inverse=True)[1]


def groups(group: Ints, entries: Floats | Bools | float = 1) -> Any:
    return sparse_rows((entries * np.ones(len(group)))[:, None], group[:, None], group.max() + 1)


def _splines(place: Floats, where: Bools | Floats | float = 1, *, cubic: bool = True) -> Any:
    """B-splines with a knot at every whole number, less those that meet no place."""
    t = place % 1
    values = np.array([1 - t, t])
    if cubic:
        u = 1 - t
        values = np.array([u * u * u, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t * t * t])
        values /= 6
    knots, knot = np.unique((place * (where != 0)).astype(int), return_inverse=True)
    first = np.append(0, np.cumsum(np.diff(knots).clip(max=len(values))))
    columns = first[knot, None] + np.arange(len(values))
    return sparse_rows((values * where).T, columns, first[-1] + len(values))
