"""Put a base record on a survey's clock, and look for signs that either clock is wrong."""

from dataclasses import replace

import numpy as np

from geomagkrig._arrays import Floats, about
from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.processing.base_record import BaseRecord
from geomagkrig.survey.lines.crossings import find_crossings
from geomagkrig.survey.lines.neighbours import lines_to_check, side_by_side
from geomagkrig.survey.seconds import (
    DAY,
    HOUR,
    MINUTE,
    falls,
    first_overlap,
    moment,
    seconds_of,
    span,
)
from geomagkrig.survey.survey import Survey

#: The hours by which one clock may lead another, the nearest first.
_ZONES = np.array(sorted(np.r_[-14:14.5:0.5], key=abs))
#: One correction is plainly better than another if it leaves this share of the misfit.
_BETTER = 0.85
#: The share of the readings that the base record may miss without a warning.
FEW_UNCOVERED = 0.02


def on_survey_clock(base: BaseRecord, survey: Survey, hours: float | None) -> BaseRecord:
    """The record moved back by so many hours, and to the survey's day if either has no date."""
    moved = base.shifted(-HOUR * (hours or 0))
    if not (base.dated and survey.source.dated):
        has_day = base.seconds[0] >= DAY
        moved = moved.shifted(_days_apart(moved, _some_times(survey), has_day, survey.source.dated))
    return replace(moved, dated=survey.source.dated)


def check_cover(
    stated: BaseRecord,
    base: BaseRecord,
    survey: Survey,
    share: float,
    hours: float | None,
    *,
    keep_uncovered: bool,
) -> bool:
    """Refuse or warn of a record that covers only this `share`; return whether it was warned of.

    `stated` is the record as it was read, and `base` the same on the survey's clock.
    """
    if share >= 1 - FEW_UNCOVERED:
        return False
    fitting, times = _fitting_zones(base, survey), _known_times(survey)
    could_fit = share < 0.9 and len(fitting) and 0 not in fitting
    if keep_uncovered and share > 0 and not could_fit:
        return False
    untimed = len(survey) - len(times)
    finding = (
        f"The base record covers only {min(share, 0.99):.0%} of the readings. It runs from "
        f"{span(stated.seconds[0], stated.seconds[-1], stated.dated, stated.utc)}"
        f"{', with gaps' * (len(stated.sessions()) > 1)}, and the survey from "
        f"{span(times.min(), times.max(), survey.source.dated, survey.source.utc)}"
        f"{f', but {untimed:,} of its readings have no time' * (untimed > 0)}."
    )
    advice = "Check the dates, or give the base's other files too."
    if could_fit:
        low, high = (f"{end + (hours or 0):g}" for end in (fitting.min(), fitting.max()))
        advice = (
            "If the clocks keep different time zones, give the hours by which the base's is ahead "
            f"with {option('--base-offset')}. It would cover the survey with "
            f"{low if low == high else f'between {low} and {high}'}."
        )
    if share > 0 and not keep_uncovered:
        advice += f" To keep the others uncorrected, give {option('--keep-uncovered')}."
    if share == 0 or (share < 0.5 and not keep_uncovered):
        raise InputError(f"{finding} {advice}")
    lost = (
        f" The other {1 - share:.0%}, {round((1 - share) * len(survey)):,} readings, were dropped."
    )
    warn(f"{finding}{lost * (not keep_uncovered)} {advice}")
    return bool(could_fit)


def check_zones(base: BaseRecord, survey: Survey, hours: float | None, unit: float) -> None:
    """Warn if the lines show the clocks to disagree, or cannot show that they agree."""
    fitting = _fitting_zones(base, survey)
    if _confirmed(base, survey, fitting[fitting != 0], hours or 0, unit):
        return
    if hours is None and base.utc != survey.source.utc and (np.abs(fitting) >= 1).any():
        known_one, other = ("base record", "survey") if base.utc else ("survey", "base record")
        warn(
            f"The {known_one} keeps UTC, and the {other} was taken to do so too. If it does, "
            f"give {option('--base-offset')} 0; if not, give the hours by which the base's "
            "clock is ahead."
        )


def check_survey_clock(survey: Survey) -> bool:
    """Warn of a clock that shows the same hours twice, and return whether it does."""
    seconds, source = map_rows(seconds_of, survey.time), survey.source
    line = survey.line_index
    if (sensor := survey.columns.get("sensor")) is not None:
        first = sensor == sensor[0]
        seconds, line = seconds[first], None if line is None else line[first]
    rows, before, after = falls(seconds, MINUTE)
    # A line may have been flown again on another day, or be stored in no order at all.
    if line is not None and 0 < len(rows) <= 3:
        for place in np.flatnonzero((line[rows] == line[rows - 1]) & (before - after < 2 * HOUR)):
            warn(
                f"The survey's clock goes back from {moment(before[place], source.dated)} to "
                f"{moment(after[place], False)} within a line. If it was reset, the readings on "
                "one side are corrected with the wrong moment's field: mend their times."
            )
            return True
    if not source.dated and (overlap := first_overlap(seconds)):
        warn(
            "The survey has no dates, and has the hours from "
            f"{span(overlap.start, overlap.end, False, source.utc)} twice. If they are of "
            "different days, one day was corrected with the other's variation. Give each day as a "
            f"file of its own, and {option('--date')} a date for each file, parted by commas."
        )
        return True
    return False


def _known_times(survey: Survey) -> Floats:
    return seconds_of(survey.time[~np.isnat(survey.time)])


def _some_times(survey: Survey) -> Floats:
    return np.asarray(about(2000, _known_times(survey)))


def _fitting_zones(base: BaseRecord, survey: Survey) -> Floats:
    """The further offsets in hours with which the record covers as many readings as with any."""
    times = _some_times(survey)
    covered = np.array([_covered(base, times + HOUR * zone) for zone in _ZONES])
    return _ZONES[covered >= max(covered.max() - 0.02, 0.9)]


def _covered(base: BaseRecord, times: Floats) -> float:
    return float(np.isfinite(base.at(times)).mean())


def _days_apart(base: BaseRecord, times: Floats, has_day: bool, survey_dated: bool) -> float:
    """The whole days, in seconds, that bring the record over the most readings."""
    if has_day and not base.dated and survey_dated:
        year = np.datetime64(int(times.min()), "s").astype("datetime64[Y]")
        shifts = seconds_of(year + np.arange(-1, 2))
    else:
        days = np.subtract.outer(np.unique(times // DAY), np.unique(base.seconds // DAY))
        shifts = DAY * np.unique(days)
    covered = np.array([_covered(base, times - shift) for shift in shifts])
    if (covered > 0.8 * covered.max()).sum() > 1:
        raise InputError(
            "The base record could belong to any of several days of the survey. Give it a column "
            "of dates."
            if not base.dated and survey_dated
            else (
                "The survey has no dates, and the base record covers its hours on several days. "
                f"Give the date of its first reading with {option('--date')}."
            )
        )
    return float(shifts[covered.argmax()])


def _confirmed(base: BaseRecord, survey: Survey, zones: Floats, given: float, unit: float) -> bool:
    """Whether the lines show that this clock is right, or have been warned of as showing it wrong.

    The right record takes out the part of their misfits that is due to the time between them.
    """
    geometry = survey.geometry
    if geometry.lines < 4:
        return False
    lines = lines_to_check(survey)
    clock = seconds_of(survey.time[lines.rows])
    scores = []
    for sums in (
        side_by_side(lines, geometry, 5, 1, 10_000),
        find_crossings(lines, geometry.is_tie),
    ):
        misfit, when = unit * sums.sums(sums.read()), sums.read(clock)
        removed = [sums.sums(base.at(when + HOUR * zone)) for zone in (0, *zones)]
        left = np.array([misfit, *(misfit - each for each in removed)])
        left = left[:, np.isfinite(left).all(axis=0)]
        if left.shape[1] >= 30:
            scores.append(np.log(np.abs(left) + 0.1 * np.median(np.abs(left)) + 1e-9).mean(axis=1))
    if not scores:
        return False
    before, after, *others = np.exp(np.mean(scores, axis=0))
    if others and min(others) < _BETTER * min(before, after):
        warn(
            "The clocks seem to keep different time zones: the lines agree much better with "
            f"{option('--base-offset')} {given + zones[np.argmin(others)]:g} than as they are."
        )
    elif before < _BETTER**2 * after:
        warn(
            "The lines agree less well after the diurnal correction. Check that the readings "
            "were not corrected already, that the base was not moved, and that the clocks "
            f"agree: see {option('--base-offset')}."
        )
    else:
        return bool(after < _BETTER * before)
    return True
