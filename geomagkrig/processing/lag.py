"""Find how far the sensor trails its logged position, and move each reading back by that much."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.survey.lines.crossings import find_crossings, misfits_at
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.neighbours import in_groups, side_by_side, stretches
from geomagkrig.survey.lines.profiles import Profiles, profiles, profiles_of, some_lines
from geomagkrig.survey.plane import Points, direction, unit, weighted_median
from geomagkrig.survey.survey import Survey, noted, require_survey, revised

#: For a lag in metres, the mean squared misfit of each stretch of the survey.
_Squares = Callable[[float], Floats]

#: The lags that are tried first: up to three line spacings, and closest together near zero.
_TRIALS = np.sinh(np.linspace(-4.5, 4.5, 19)) / 15
#: Neighbours are compared in stretches of about this many spacings, and crossings in such groups.
_STRETCH, _CROSSINGS = 15, 4
#: With fewer stretches than this, they cannot be said to agree.
_FEWEST = 8


@dataclass(frozen=True)
class Lag:
    """A lag in metres, and how well the survey bears it out."""

    metres: float
    #: The share that it takes off the geometric mean of the stretches' RMS misfits.
    gain: float
    #: The share of the stretches that it suits better than the opposite lag does.
    agreement: float
    #: Student's t of that preference.
    score: float

    @property
    def is_clear(self) -> bool:
        """Geology can mimic a lag here and there, but then as often one way as the other."""
        return self.score > 4.5 and self.agreement > 0.75 and self.gain > 0.02


class LagSearch:
    """The misfits between lines, as a function of the lag.

    Lines are compared in many stretches, in ways that errors of level do not affect. The logs of
    the stretches' misfits are added, so that a few large anomalies cannot outvote the rest.
    """

    def __init__(self, survey: Survey, profiles: Profiles, cuts: int, *, crossings: bool) -> None:
        geometry, sense = survey.geometry, senses(survey, profiles)
        self._spacing = profiles.usual_spacing
        # Five lines predict the middle one far more sharply than three, if there are enough.
        for lines, width in product(_apart(survey, profiles), (5, 3)):
            self._parts = [_between_neighbours(lines, geometry, sense, width, cuts)]
            if len(self._squares(0)) >= _FEWEST:
                break
        if crossings:
            self._parts.append(_at_crossings(profiles, geometry, sense))
        as_logged = self._squares(0)
        self.can_tell = len(as_logged) >= _FEWEST
        self._floor = 1e-3 * np.median(as_logged) + 1e-12 if self.can_tell else 1.0

    def best(self, rounds: int = 4) -> Lag:
        """Each round narrows the search fourfold."""
        trials = _TRIALS * self._spacing
        for _ in range(rounds):
            least = int(np.argmin([self._logs(lag).sum() for lag in trials]))
            metres = trials[least]
            low, high = trials.take([least - 1, least + 1], mode="clip")
            trials = np.linspace(low, high, 9)
        return self.judge(float(f"{metres:.3g}"))

    def judge(self, metres: float) -> Lag:
        with_lag = self._logs(metres)
        fall, lead = self._logs(0) - with_lag, self._logs(-metres) - with_lag
        # Stretches that share lines are not independent, which tells most when they are few.
        score = lead.mean() / (lead.std() + 1e-9) * np.sqrt(len(lead) - 4)
        # Stretches of flat field have next to no say.
        agreement = lead.clip(0, 1).sum() / (np.abs(lead).clip(0, 1).sum() + 1e-9)
        return Lag(metres, -float(np.expm1(-fall.mean() / 2)), float(agreement), float(score))

    def _squares(self, lag: float) -> Floats:
        return np.concatenate([part(lag) for part in self._parts])

    def _logs(self, lag: float) -> Floats:
        return np.log(self._squares(lag) + self._floor)


def _apart(survey: Survey, lines: Profiles) -> list[Profiles]:
    """The lines to compare, the better choice first. Sensors on one track cannot show a lag."""
    geometry = survey.geometry
    if "sensor" not in survey.columns or geometry.track.max() > 0.75 * np.count_nonzero(
        ~geometry.is_tie
    ):
        return [lines]
    sensor = np.asarray(survey.columns["sensor"][lines.rows])
    names = ("line", "rows", "along", "place", "value")
    return [replace(lines, **{n: getattr(lines, n)[sensor == sensor[0]] for n in names}), lines]


def order_of_travel(survey: Survey, profiles: Profiles) -> Floats:
    """A number that rises as each line is travelled: the time if it is known, or else the row."""
    if survey.time is not None and not np.isnat(time := survey.time[profiles.rows]).any():
        # Rows break the ties of a clock that ticks more slowly than the sensor reads.
        return (time - time[0]) / np.timedelta64(1, "s") + 1e-4 * profiles.rows / len(survey)
    return profiles.rows.astype(float)


def senses(survey: Survey, profiles: Profiles) -> Floats:
    """For each line: 1 if it was travelled along its heading, -1 if against, 0 if it is unclear."""
    starts, counts = profiles.starts, profiles.counts
    when, where = (
        column - np.repeat(np.add.reduceat(column, starts) / counts, counts)
        for column in (order_of_travel(survey, profiles), profiles.along)
    )
    both, times, places = (np.add.reduceat(p, starts) for p in (when * where, when**2, where**2))
    sense = np.zeros(len(profiles.spacing))
    sense[profiles.lines] = np.sign(both) * (both**2 > 0.5 * times * places)
    return sense


def _between_neighbours(
    profiles: Profiles, geometry: Geometry, sense: Floats, width: int, cuts: int
) -> _Squares:
    """Of lines beside others that run the opposite way, each stretch less its level and slope."""
    sums = side_by_side(profiles, geometry, width, 0.01, cuts)
    travel = direction(geometry.heading) * sense
    lines = sums.lines
    opposed = np.abs((travel[lines] * sums.weights).sum(axis=1)) > 0.3
    sums, counts = in_groups(sums.only(opposed & sense[lines].all(axis=1)), 10)

    middle = sums.members[:, width // 2]
    along, ends = sums.along[middle], np.cumsum(counts)
    spacings = np.abs(along[ends - 1] - along[ends - counts])
    spacings /= profiles.spacing[sums.line[middle[ends - 1]]]
    stretch = stretches(counts, np.minimum(spacings // _STRETCH, counts // 10).clip(1).astype(int))
    mean = _mean_by(stretch)
    ramp = along - mean(along)[stretch]
    ramp /= np.sqrt(mean(ramp**2))[stretch]
    forwards = sense[sums.line]

    def squares(lag: float) -> Floats:
        misfit = sums.sums(sums.read(ahead=lag * forwards))
        misfit -= mean(misfit)[stretch]
        return (mean(misfit**2) - mean(misfit * ramp) ** 2).clip(0)

    return squares


def _at_crossings(profiles: Profiles, geometry: Geometry, sense: Floats) -> _Squares:
    """Of small groups of crossovers, after the offsets of their lines that fit them best."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    crossings = find_crossings(profiles, geometry.is_tie)
    misfits = misfits_at(crossings)
    known = sense[misfits.lines].all(axis=1)
    if known.sum() < 2 * len(np.unique(misfits.lines[known])) or not misfits.scatter.any():
        return lambda lag: np.zeros(0)
    crossings = crossings.only(known)
    weight = 1 / (1 + misfits.scatter / misfits.scatter.mean())[known]
    design = sparse.diags_array(weight) @ misfits.matrix(geometry.lines)[known]
    factor = splu((design.T @ design + 1e-6 * sparse.eye_array(geometry.lines)).tocsc())
    mean, forwards = _mean_by(np.arange(len(weight)) // _CROSSINGS), sense[crossings.line]

    def squares(lag: float) -> Floats:
        misfit = weight * crossings.sums(crossings.read(ahead=lag * forwards))
        return mean((misfit - design @ factor.solve(design.T @ misfit)) ** 2)

    return squares


def _mean_by(group: Ints) -> Callable[[Floats], Floats]:
    sizes = np.bincount(group)
    return lambda values: np.bincount(group, values) / sizes


#: The lag is sought on about this many samples, read at this many places.
_SAMPLES, _CUTS = 400_000, 60_000


def remove_lag(survey: Survey, sensor_lag: float | str = "auto") -> Survey:
    """Move each reading back along its track, which removes herringbone.

    The direction of travel comes from the times, or without them from the order of the rows.

    Parameters
    ----------
    survey
        Readings on lines.
    sensor_lag
        The metres by which the sensor trails its logged position; negative if it leads. "auto"
        finds the lag at which neighbouring and crossing lines agree best, and applies it only if
        the survey as a whole bears it out. If not, `source.notes` says so.

    Returns
    -------
    The survey with the same values at new positions. The columns `lag_dx` and `lag_dy` hold the
    metres that were subtracted from easting and northing.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey()
    >>> moved = gk.remove_lag(survey, 6)
    >>> round(survey.northing[100] - moved.northing[100])
    6
    """
    require_survey(survey)
    if sensor_lag != "auto" and sensor_lag is not True:
        return _remove_given(survey, sensor_lag)
    search = _search(survey)
    if not search:
        warn(
            "No lag could be measured: that takes several lines in opposite directions, or many "
            "crossings. If you know the lag, give it in metres."
        )
        return survey
    return _remove_if_clear(survey, search.best())


def remove_lag_if_needed(survey: Survey) -> Survey:
    """As with "auto", but a survey that cannot show its lag gets a note and no warning."""
    if search := _search(survey):
        return _remove_if_clear(survey, search.best())
    return noted(survey, "Lag was left: too few lines cross or run in opposite directions.")


def _search(survey: Survey) -> LagSearch | None:
    if survey.geometry.lines < 3:
        return None
    lines = profiles_of(survey, some_lines(survey, _SAMPLES))
    search = LagSearch(survey, lines, _CUTS, crossings=True)
    return search if search.can_tell else None


def _remove_if_clear(survey: Survey, lag: Lag) -> Survey:
    if lag.is_clear:
        return moved_back(
            survey, lag.metres, f", which lessens the misfit of lines by {lag.gain:.0%}"
        )
    hint = f" The best, {lag.metres:g} m, would gain {lag.gain:.0%}." if lag.gain >= 0.01 else ""
    return noted(survey, f"No lag was found on which the lines agree.{hint}")


def _remove_given(survey: Survey, metres: float | str) -> Survey:
    if isinstance(metres, str) or not np.isfinite(metres):
        raise InputError(f"The sensor's lag must be 'auto' or a number of metres; got {metres!r}.")
    if metres == 0:
        return survey
    lines = profiles_of(survey, some_lines(survey, _SAMPLES)) if survey.geometry.lines else None
    if lines is None or np.mean(senses(survey, lines)[lines.line] != 0) < 0.5:
        raise InputError(
            "A lag acts along the direction of travel, and these readings do not show one. Give "
            "them on lines, with their times or in the order in which they were read."
        )
    length = weighted_median(lines.length[lines.lines], lines.counts)
    if abs(metres) > length / 4:
        doubt = (
            f"A lag of {metres:g} m is out of proportion to lines that are {length:,.0f} m long. "
            f"Give {option('--sensor-lag')} the metres by which the sensor trails its position."
        )
        if abs(metres) > length:
            raise InputError(doubt)
        warn(doubt)
    search = LagSearch(survey, lines, _CUTS, crossings=True)
    if not search.can_tell:
        return moved_back(survey, metres)
    lag = search.judge(metres)
    if lag.gain < -0.05 and (best := search.best()).is_clear:
        warn(f"The lines agree less with a lag of {metres:g} m. They suggest {best.metres:g} m.")
    return moved_back(survey, metres, f", which changes the misfit of lines by {-lag.gain:+.0%}")


def moved_back(survey: Survey, metres: float, remark: str = "") -> Survey:
    east, north = (map_rows(np.zeros_like, survey.value) for _ in "xy")
    for batch in profiles(survey):
        order = np.lexsort([order_of_travel(survey, batch), batch.line])
        shift = metres * _forwards(batch, batch.place[order], abs(metres))
        east[batch.rows[order]], north[batch.rows[order]] = shift.real, shift.imag
    columns = survey.columns
    return revised(
        survey,
        f"Removed a sensor lag of {metres:g} m{remark}.",
        easting=survey.easting - east,
        northing=survey.northing - north,
        raw=columns.get("raw", survey.value),
        lag_dx=east + columns["lag_dx"] if "lag_dx" in columns else east,
        lag_dy=north + columns["lag_dy"] if "lag_dy" in columns else north,
    )


def _forwards(lines: Profiles, track: Points, lag: float) -> Points:
    """The direction of travel at each place on a track, over enough of it to steady the fixes."""
    step: Floats = (lines.length[lines.lines] / lines.counts).clip(1e-9)
    spacing = lines.spacing[lines.lines]
    reach = np.ceil(np.maximum(lag, spacing / 2) / step).clip(2, lines.counts).astype(int)
    # A line may be travelled in several passes, with a jump from each to the next.
    longest = np.repeat(np.maximum(spacing, 5 * step), lines.counts)
    jumps = np.abs(np.diff(track, prepend=0)) > longest
    jumps[lines.starts] = True
    starts = np.flatnonzero(jumps)
    sizes = np.diff(starts, append=len(track))
    place, reach = np.arange(len(track)), np.repeat(reach, lines.counts)
    ahead = np.minimum(place + reach, np.repeat(starts + sizes - 1, sizes))
    behind = np.maximum(place - reach, np.repeat(starts, sizes))
    return unit(track[ahead] - track[behind])
