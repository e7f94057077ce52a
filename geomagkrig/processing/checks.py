"""Cheap checks, made before every grid, for faults that a correction would remove."""

import numpy as np

from geomagkrig._arrays import about
from geomagkrig.errors import option, warn
from geomagkrig.processing.despiking import find_spikes
from geomagkrig.processing.lag import LagSearch
from geomagkrig.processing.levelling import LevelCheck, check_levels
from geomagkrig.survey.lines.neighbours import lines_to_check
from geomagkrig.survey.lines.profiles import Profiles
from geomagkrig.survey.survey import Survey, renumbered

#: Only the lines of this many of the most extreme readings are searched for dropouts.
_SUSPECTS = 200
#: A loss of lock leaps this many times further than its flanks vary. A coarsely read peak does not.
_LEAST_LEAP = 25
#: Scattered points are searched only if there are fewer than this.
_MOST_POINTS = 100_000


def warn_of_faults(survey: Survey, *, ties: bool) -> LevelCheck:
    """Warn of dropouts, of lines that are not level and of herringbone.

    Tie lines that stand off level traverses are warned of only if `ties` is true.
    """
    if len(survey):
        _warn_of_dropouts(survey)
    levels = check_levels(survey, ties=ties)
    if survey.geometry.lines >= 4:
        _warn_of_herringbone(survey, lines_to_check(survey))
    return levels


def _warn_of_dropouts(survey: Survey) -> None:
    """Of spikes that lie far outside the range of the other readings."""
    value, line = survey.value, survey.geometry.line
    low, middle, high = np.quantile(about(10_000, value), [0.05, 0.5, 0.95])
    reach = 3 * (high - low)
    if max(value.max() - middle, middle - value.min()) <= reach:
        return
    wild = np.flatnonzero((value > middle + reach) | (value < middle - reach))
    if line is not None:
        sampled = about(10_000, wild)
        worst = sampled[np.argsort(-np.abs(value[sampled] - middle))[:_SUSPECTS]]
        spikes = find_spikes(survey, np.sort(renumbered(line[worst])[1][:10]), least=_LEAST_LEAP)
    elif len(survey) < _MOST_POINTS:
        spikes = find_spikes(survey)
    else:
        return
    departure = np.abs(value[spikes] - middle)
    if (departure > reach).any():
        row = spikes[departure.argmax()]
        warn(
            "Some readings leap far from their neighbours and straight back, as when a sensor "
            f"loses lock: such as {value[row]:.6g} {survey.units} at {survey.easting[row]:.8g}, "
            f"{survey.northing[row]:.8g}. They will put false anomalies in the grid. Drop them "
            f"with {option('--despike')}."
        )


def _warn_of_herringbone(survey: Survey, lines: Profiles) -> None:
    search = LagSearch(survey, lines, 20_000, crossings=False)
    if search.can_tell and (lag := search.best(rounds=2)).is_clear:
        warn(
            "Lines run in opposite directions are out of step, as if the sensor lagged by about "
            f"{lag.metres:.2g} m, which will put herringbone in the grid. Remove it with "
            f"{option('--sensor-lag auto')}."
        )
