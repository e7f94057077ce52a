"""Subtract the variation in time that a base station recorded while the survey was made."""

from dataclasses import replace

import numpy as np

from geomagkrig._arrays import Floats, about
from geomagkrig.columns import batches, join, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.processing.base_record import (
    DAY,
    HOUR,
    MINUTE,
    BaseRecord,
    base_spikes,
    seconds_of,
    span,
)
from geomagkrig.processing.subtraction import nanoteslas_per_unit, subtracted
from geomagkrig.survey.lines.crossings import find_crossings
from geomagkrig.survey.lines.neighbours import lines_to_check, side_by_side
from geomagkrig.survey.survey import Survey, require_survey, revised

#: The hours by which one clock may lead another, the nearest first.
_ZONES = np.array(sorted(np.r_[-14:14.5:0.5], key=abs))
#: One correction is plainly better than another if it leaves this share of the misfit.
_BETTER = 0.85


def on_survey_clock(base: BaseRecord, survey: Survey, hours: float | None) -> BaseRecord:
    """The record moved back by so many hours, and to the survey's day if either has no date."""
    times = seconds_of(about(2000, survey.time))
    times = times[np.isfinite(times)] if np.isfinite(times).any() else _known(survey)
    stated, base = base, base.shifted(-HOUR * (hours or 0))
    if not (base.dated and survey.source.dated):
        base = base.shifted(_days_apart(base, times, stated.seconds[0] >= DAY, survey.source.dated))
    covered = np.array([_covered(base, times + HOUR * zone) for zone in _ZONES])
    # Those that cover as many readings as any does, as the offsets that the user would give.
    fitting = _ZONES[covered >= max(covered.max() - 0.02, 0.9)]
    given = hours or 0
    if covered[0] < 0.5:
        known = _known(survey)
        raise InputError(
            f"The base record covers only {covered[0]:.0%} of the readings. It runs from "
            f"{span(stated.seconds[0], stated.seconds[-1], stated.dated, stated.utc)}, and the "
            f"survey from {span(known.min(), known.max(), survey.source.dated, survey.source.utc)}"
            f". {_advice(fitting + given)}"
        )
    if len(fitting) and covered[0] < 0.9:
        warn(f"The base record covers {covered[0]:.0%} of the readings. {_advice(fitting + given)}")
    elif not _confirmed(base, survey, fitting[fitting != 0], given):
        doubtful = hours is None and base.utc != survey.source.utc
        if doubtful and (np.abs(fitting) >= 1).any():
            known_one, other = ("base record", "survey") if base.utc else ("survey", "base record")
            warn(
                f"The {known_one} keeps UTC, and the {other} was taken to do so too. If it does, "
                f"give {option('--base-offset')} 0; if not, give the hours by which the base's "
                "clock is ahead."
            )
    return replace(base, dated=survey.source.dated)


def _known(survey: Survey) -> Floats:
    return seconds_of(survey.time[~np.isnat(survey.time)])


def _covered(base: BaseRecord, times: Floats) -> float:
    return float(np.isfinite(base.at(times)).mean())


def _advice(offsets: Floats) -> str:
    if not len(offsets):
        return "Check the dates, or give the base files of the other days too."
    low, high = offsets.min(), offsets.max()
    fit = f"{low:g}" if low == high else f"between {low:g} and {high:g}"
    return (
        "If the clocks keep different time zones, give the hours by which the base's is ahead "
        f"with {option('--base-offset')}. It would cover the survey with {fit}."
    )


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


def _confirmed(base: BaseRecord, survey: Survey, rivals: Floats, given: float) -> bool:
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
        misfit, when = sums.sums(sums.read()), sums.read(clock)
        removed = [sums.sums(base.at(when + HOUR * zone)) for zone in (0, *rivals)]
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
            f"{option('--base-offset')} {given + rivals[np.argmin(others)]:g} than as they are."
        )
    elif before < _BETTER**2 * after:
        warn(
            "The lines agree less well after the diurnal correction. Check that the readings "
            "were not corrected already, and that the clocks agree: see "
            f"{option('--base-offset')}."
        )
    else:
        return bool(after < _BETTER * before)
    return True


#: The field is disturbed if it changes by more than so many nT in so many seconds.
_STORM = ((25, 10 * MINUTE, "ten minutes"), (150, 3 * HOUR, "three hours"))
_UNCOVERED = "not covered by the base record"


def remove_diurnal(
    survey: Survey, base: BaseRecord | None = None, *, base_offset: float | None = None
) -> Survey:
    """Subtract the base station's field at the time of each reading, less its median.

    The base record is despiked and interpolated linearly. It is never extrapolated: readings
    beyond its ends or in its long gaps are dropped and counted. One datum serves for all days.

    Parameters
    ----------
    survey
        Readings with times.
    base
        A record from `read_base`. By default it is the survey's own column `base`, which
        `read_survey` fills from `base_column`.
    base_offset
        The hours by which the base's clock is ahead of the survey's. A clock whose file states
        its zone has been set to UTC already.

    Returns
    -------
    The survey, with what was subtracted in its column `diurnal`.

    Examples
    --------
    >>> import pandas as pd, geomagkrig as gk
    >>> times = ["2024-05-01 09:00", "2024-05-01 09:05", "2024-05-01 09:10"]
    >>> survey = gk.Survey([0, 10, 0], [0, 0, 10], [50_100, 50_100, 50_100], time=times)
    >>> base = gk.read_base(pd.DataFrame({"time": times[::2], "nT": [49_998, 50_002]}))
    >>> gk.remove_diurnal(survey, base).value
    array([50102., 50100., 50098.])
    """
    require_survey(survey)
    if "diurnal" in survey.columns:
        raise InputError("The diurnal variation has been removed from this survey already.")
    if base_offset is not None and not abs(base_offset) < np.inf:
        raise InputError(
            f"{option('--base-offset')} must be a number of hours; got {base_offset:g}."
        )
    if (unit := nanoteslas_per_unit(survey)) is None:
        raise InputError(f"A base record corrects a total field, and this is in {survey.units}.")
    if base is None:
        field, datum, spikes = _from_column(survey, unit)
    else:
        field, datum, spikes = _from_record(survey, base, base_offset)

    covered = np.isfinite(field)
    if lost := len(survey) - np.count_nonzero(covered):
        source = survey.source.dropping({_UNCOVERED: lost})
        survey, field = revised(survey.select(covered), source=source), field[covered]
    if survey.time is not None:
        _warn_of_storms(survey, field)
    variation = field - datum
    step = (
        f"Removed the diurnal variation: {variation.min():+.1f} to {variation.max():+.1f} nT about "
        f"a datum of {datum:.1f} nT"
        + f"; {spikes:,} of the base's readings were passed over as spikes" * bool(spikes)
        + (f"; its clock was taken to be {base_offset:g} h ahead." if base_offset else ".")
    )
    return subtracted(survey, "diurnal", variation / unit, step)


def _from_record(
    survey: Survey, base: BaseRecord, hours: float | None
) -> tuple[Floats, float, int]:
    """The base's field in nT at each reading or NaN, its datum, and the count of its spikes."""
    if not isinstance(base, BaseRecord):
        raise InputError(f"The base must be a record from read_base, not {type(base).__name__}.")
    if not _has_clock(survey):
        raise InputError(
            "The diurnal correction needs the time of each reading, and none was found. Name its "
            f"column with {option('--time')}."
        )
    sound = base.despiked()
    record = on_survey_clock(sound, survey, hours)
    field = map_rows(lambda time: record.at(seconds_of(time)), survey.time)
    return field, float(np.median(sound.value)), len(base) - len(sound)


def _from_column(survey: Survey, unit: float) -> tuple[Floats, float, int]:
    if "base" not in survey.columns:
        raise InputError(
            "The survey has no base readings. Give a record from read_base, or name their column "
            f"with {option('--base-column')}."
        )
    column, has_clock, spikes = survey.columns["base"], _has_clock(survey), 0

    def of_batch(rows: slice) -> Floats:
        nonlocal spikes
        field = unit * np.asarray(column[rows])
        # A base that is off is often logged as zero, which no total field is.
        if (np.abs(field) > 15_000).any():
            field[np.abs(field) < 1] = np.nan
        known = np.flatnonzero(np.isfinite(field))
        wild = base_spikes(field[known], 10)
        spikes += int(wild.sum())
        field[known[wild]] = np.nan
        when = seconds_of(survey.time[rows]) if has_clock else 1.0 * np.arange(len(field))
        usable = np.isfinite(field + when)
        seconds, first = np.unique(when[usable], return_index=True)
        if len(first) and not usable.all():
            blank = np.isnan(field)
            field[blank] = BaseRecord(seconds, field[usable][first]).at(when[blank])
        return field

    field = join(map(of_batch, batches(len(survey))))
    if (covered := np.count_nonzero(np.isfinite(field))) < len(survey) / 2:
        raise InputError(
            f"The base column covers only {covered:,} of {len(survey):,} readings. Check that "
            f"{option('--base-column')} names the right one."
        )
    return field, float(np.median(about(100_000, field[np.isfinite(field)]))), spikes


def _has_clock(survey: Survey) -> bool:
    """Dates alone put every reading at midnight."""
    return survey.time is not None and bool((seconds_of(survey.time) % DAY > 0).any())


def _warn_of_storms(survey: Survey, field: Floats) -> None:
    when, field = seconds_of(about(20_000, survey.time)), about(20_000, field)
    minutes, first = np.unique(when[np.isfinite(when)] // MINUTE, return_index=True)
    when, field = minutes * MINUTE, field[np.isfinite(when)][first]
    for most, period, words in _STORM:
        ends = when.searchsorted(when + period, "right")
        bounds = np.column_stack([np.arange(len(when)), ends]).ravel()
        high, low = (f.reduceat(np.append(field, 0), bounds)[::2] for f in (np.maximum, np.minimum))
        if len(when) and (high - low).max() > most:
            worst, source = (high - low).argmax(), survey.source
            warn(
                f"The base record is disturbed, as in a magnetic storm: it changes by "
                f"{(high - low)[worst]:.0f} nT within {words}, from "
                f"{span(when[worst], when[ends[worst] - 1], source.dated, source.utc)}. The field "
                "then differs from place to place, so check those lines, or survey them again."
            )
            return
