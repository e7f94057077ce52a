"""Subtract the variation in time that a base station recorded while the survey was made."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from geomagkrig._arrays import Floats, about, run_starts
from geomagkrig.columns import batches, join, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.processing import diurnal_clocks
from geomagkrig.processing.base_record import (
    USUAL_DAILY_CHANGE,
    BaseRecord,
    base_spikes,
    unit_by_size,
)
from geomagkrig.processing.diurnal_clocks import FEW_UNCOVERED
from geomagkrig.survey.seconds import DAY, HOUR, MINUTE, moment, seconds_of, span
from geomagkrig.survey.survey import (
    Survey,
    nanoteslas_per_unit,
    noted,
    require_survey,
    revised,
    subtracted,
)

#: The field is disturbed if it changes by more than so many nT in so many seconds.
_STORM = ((25, 10 * MINUTE, "ten minutes"), (150, 3 * HOUR, "three hours"))
#: In nT an hour: the fastest that the field changes on a quiet day, which is near the equator.
_QUIET_RATE = 30
_UNCOVERED = "not covered by the base record"
#: A corrected survey keeps its datum in its history, in these words.
_DATUM = re.compile(
    r"(Removed the diurnal|Brought the files).*? datum of (-?[\d.]+) nT(, as given)?"
)


def remove_diurnal(
    survey: Survey,
    base: BaseRecord | None = None,
    *,
    base_offset: float | None = None,
    base_datum: float | None = None,
    keep_uncovered: bool = False,
) -> Survey:
    """Subtract the base station's field at the time of each reading, less a datum.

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
    base_datum
        The base's undisturbed field in nT, so that days which are corrected apart agree. By
        default it is the median of the record.
    keep_uncovered
        Keep the readings that the base does not cover. Nothing is subtracted from them, so their
        variation is left to `level`.

    Returns
    -------
    The survey, with what was subtracted in its column `diurnal`, and the datum in its history.

    Examples
    --------
    >>> import pandas as pd, geomagkrig as gk
    >>> times = ["2024-05-01 09:00", "2024-05-01 09:05", "2024-05-01 09:10"]
    >>> survey = gk.Survey([0, 10, 0], [0, 0, 10], [50_100, 50_100, 50_100], time=times)
    >>> base = gk.read_base(pd.DataFrame({"time": times[::2], "nT": [49_998, 50_002]}))
    >>> gk.remove_diurnal(survey, base).value
    array([50102., 50100., 50098.])
    >>> gk.remove_diurnal(survey, base, base_datum=49_990).value
    array([50092., 50090., 50088.])
    """
    require_survey(survey)
    if "diurnal" in survey.columns:
        raise InputError("The diurnal variation has been removed from this survey already.")
    for flag, given, what in (("offset", base_offset, "hours"), ("datum", base_datum, "nT")):
        if given is not None and not abs(given) < np.inf:
            raise InputError(
                f"{option(f'--base-{flag}')} must be a number of {what}; got {given:g}."
            )
    unit = _unit(survey)
    if base is None:
        field, median, spikes = _from_column(survey, unit, keep_uncovered)
    else:
        field, median, spikes = _from_record(survey, base, base_offset, unit, keep_uncovered)
        for note in base.notes:
            survey = noted(survey, note)
    datum = median if base_datum is None else float(base_datum)
    if datum and abs(datum - median) > 1000:
        warn(
            f"{option('--base-datum')} is {datum:,g} nT, but the base reads about {median:,.0f}, "
            "so every reading is shifted by the difference. Give the base's own field, in nT."
        )

    covered = np.isfinite(field)
    missed = len(survey) - int(np.count_nonzero(covered))
    if survey.time is not None:
        _warn_of_storms(survey.time[covered], field[covered], survey)
    if missed and not keep_uncovered:
        source = survey.source.dropping({_UNCOVERED: missed})
        survey, field = revised(survey.select(covered), source=source), field[covered]
    variation = field - datum
    step = (
        f"Removed the diurnal variation: {np.fmin.reduce(variation):+.1f} to "
        f"{np.fmax.reduce(variation):+.1f} nT about a datum of {round(datum, 2)} nT"
        + ", as given" * (base_datum is not None)
        + f"; {spikes:,} of the base's readings were passed over as spikes" * bool(spikes)
        + f"; {missed:,} readings {_UNCOVERED} were kept uncorrected" * (missed and keep_uncovered)
        + (f"; its clock was taken to be {base_offset:g} h ahead." if base_offset else ".")
    )
    return subtracted(survey, "diurnal", np.where(np.isnan(variation), 0, variation) / unit, step)


def common_datum(
    names: Sequence[str], histories: Sequence[Sequence[str]]
) -> tuple[dict[int, float], str]:
    """For files that were corrected apart: by place, the nT to add to bring each to one datum.

    With them comes a sentence for the joined survey's history, or an empty string.
    """
    datums: dict[int, float] = {}
    given: dict[int, float] = {}
    for place, steps in enumerate(histories):
        found = [match for match in map(_DATUM.match, steps) if match]
        if found and (len({match[2] for match in found}) == 1 or "Brought" in found[-1][1]):
            datums[place] = float(found[-1][2])
            given |= {place: datums[place]} if found[-1][3] else {}
    if len(levels := sorted(set(datums.values()))) < 2:
        return {}, ""
    are_sites = np.diff(levels).max() > USUAL_DAILY_CHANGE
    # The user who gives each site of the base a datum of its own has matched them already.
    if are_sites and len(given) == len(datums):
        return {}, ""
    if are_sites or len(set(given.values())) > 1:
        low, high = (names[pick(datums, key=datums.__getitem__)] for pick in (min, max))
        warn(
            f"{low} was corrected about a base datum of {levels[0]:,.1f} nT, and {high} about "
            f"{levels[-1]:,.1f}. They were left so, which is right if the base was moved. If it "
            f"was not, they stand {levels[-1] - levels[0]:,.1f} nT apart: correct them again with "
            f"one {option('--base-datum')}."
        )
        return {}, ""
    datum = next(iter((given or datums).values()))
    shifts = {place: datum - own for place, own in datums.items() if own != datum}
    return shifts, (
        f"Brought the files to one base datum of {datum} nT, which moved their readings by up to "
        f"{max(map(abs, shifts.values())):.1f} nT."
    )


def _unit(survey: Survey) -> float:
    """The nT in the survey's unit. A column with no stated unit is labelled nT, but may not be."""
    if (unit := nanoteslas_per_unit(survey)) is None:
        raise InputError(f"A base record corrects a total field, and this is in {survey.units}.")
    if unit == 1 and (found := unit_by_size(survey.value)):
        warn(
            f"The readings have the size of the Earth's field in {found[0]}, and were corrected as "
            "such. Convert them to nT, or name their unit in the header, as in F (µT)."
        )
        return found[1]
    return unit


def _from_record(
    survey: Survey, base: BaseRecord, hours: float | None, unit: float, keep_uncovered: bool
) -> tuple[Floats, float, int]:
    """The base's field in nT at each reading or NaN, its median, and the count of its spikes."""
    if not isinstance(base, BaseRecord):
        raise InputError(f"The base must be a record from read_base, not {type(base).__name__}.")
    if not _has_clock(survey):
        raise InputError(
            "The diurnal correction needs the time of each reading, and none was found. Name its "
            f"column with {option('--time')}."
        )
    sound = base.despiked()
    record = diurnal_clocks.on_survey_clock(sound, survey, hours)
    field = map_rows(lambda time: record.at(seconds_of(time)), survey.time)
    share = np.count_nonzero(np.isfinite(field)) / len(field)
    times = np.sort(seconds_of(about(20_000, survey.time)))
    causes = [
        diurnal_clocks.check_cover(
            sound, record, survey, share, hours, keep_uncovered=keep_uncovered
        ),
        diurnal_clocks.check_survey_clock(survey),
        _warn_of_moves(record, times),
        _warn_of_sticking(record, times),
    ]
    # Any of those would set the lines at odds, and the zone should not be blamed for it.
    if not any(causes):
        diurnal_clocks.check_zones(record, survey, hours, unit)
    return field, float(np.median(sound.value)), len(base) - len(sound)


def _warn_of_sticking(base: BaseRecord, times: Floats) -> bool:
    """Warn if a record that otherwise changes holds one value over some of these sorted times."""
    starts = run_starts(base.value)
    lengths = np.diff(starts, append=len(base))
    spans = base.seconds[[starts, starts + lengths - 1]]
    stuck = (lengths >= 15) & (spans[1] - spans[0] >= 15 * MINUTE)
    stuck &= np.ptp(times.searchsorted(spans), axis=0) > 0
    if not stuck.any() or np.count_nonzero(lengths == 1) < max(0.8 * len(lengths), 30):
        return False
    start, end = spans[:, stuck.argmax()]
    warn(
        f"The base record holds one value from {span(start, end, base.dated, base.utc)}, so its "
        "sensor seems to have stopped, and the readings of that time keep their variation. "
        "Level them, or give another base record."
    )
    return True


def _warn_of_moves(base: BaseRecord, times: Floats) -> bool:
    """Warn of a step between two sessions of the base that are in use; return whether any has."""
    sessions = [
        BaseRecord(base.seconds[rows], base.value[rows])
        for rows in base.sessions()
        if np.ptp(times.searchsorted(base.seconds[rows][[0, -1]]))
    ]
    for first, second in pairwise(sessions):
        step, hours_apart = _step(first, second)
        if abs(step) > USUAL_DAILY_CHANGE + _QUIET_RATE * hours_apart:
            warn(
                f"The base record steps by {step:+.0f} nT between "
                f"{moment(first.seconds[-1], base.dated)} and "
                f"{moment(second.seconds[0], base.dated)}, far more than the field usually "
                "changes. Most likely the base was moved, and its step is now in the readings. If "
                "so, correct the readings of each site with its own record, and level them."
            )
            return True
    return False


def _step(first: BaseRecord, second: BaseRecord) -> tuple[float, float]:
    """How far the second stands above the first at the nearest times of day, and their distance."""
    one, other = (about(200, np.arange(len(record))) for record in (first, second))
    apart = np.abs((second.seconds[other] - first.seconds[one, None] + DAY / 2) % DAY - DAY / 2)
    rows, columns = np.nonzero(apart <= apart.min() + 10 * MINUTE)
    step = np.median(second.value[other[columns]] - first.value[one[rows]])
    return float(step), apart.min() / HOUR


def _from_column(survey: Survey, unit: float, keep_uncovered: bool) -> tuple[Floats, float, int]:
    if "base" not in survey.columns:
        raise InputError(
            "The survey has no base readings. Give a record from read_base, or name their column "
            f"with {option('--base-column')}."
        )
    column, has_clock, spikes = survey.columns["base"], _has_clock(survey), 0
    # The column is in the survey's unit, unless its size shows another.
    if found := unit_by_size(column):
        unit = found[1]
    elif np.mean(np.abs(about(5000, column) - 45_000) < 25_000) > 0.1 and unit > 1:
        unit = 1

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
    covered = int(np.count_nonzero(np.isfinite(field)))
    finding = f"The base column covers only {covered:,} of {len(survey):,} readings."
    if not covered or (covered < len(survey) / 2 and not keep_uncovered):
        raise InputError(f"{finding} Check that {option('--base-column')} names the right one.")
    if covered < (1 - FEW_UNCOVERED) * len(survey) and not keep_uncovered:
        warn(f"{finding} The others were dropped; {option('--keep-uncovered')} keeps them.")
    return field, float(np.median(about(100_000, field[np.isfinite(field)]))), spikes


def _has_clock(survey: Survey) -> bool:
    """Dates alone put every reading at midnight."""
    return survey.time is not None and bool((seconds_of(survey.time) % DAY > 0).any())


def _warn_of_storms(time: np.ndarray, field: Floats, survey: Survey) -> None:
    when, field = seconds_of(about(20_000, time)), about(20_000, field)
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
                "then differs from place to place, so check those lines, or survey them again. If "
                "it was the base that was moved, its step is now in the readings."
            )
            return
