"""Make every correction that a survey supports and needs, in the right order."""

from __future__ import annotations

from geomagkrig.errors import InputError, option
from geomagkrig.processing import despiking, levelling, microlevelling
from geomagkrig.processing.base_record import BaseRecord
from geomagkrig.processing.diurnal import remove_diurnal
from geomagkrig.processing.filtering import filter_lines
from geomagkrig.processing.igrf import remove_igrf, remove_igrf_if_needed
from geomagkrig.processing.lag import remove_lag, remove_lag_if_needed
from geomagkrig.survey.survey import Survey, noted, require_survey, revised


def clean(
    survey: Survey,
    base: BaseRecord | None = None,
    *,
    auto: bool = True,
    despike: bool | None = None,
    diurnal: bool | None = None,
    base_offset: float | None = None,
    base_datum: float | None = None,
    keep_uncovered: bool = False,
    igrf: bool | None = None,
    sensor_lag: float | str | None = None,
    level: bool | None = None,
    microlevel: bool = False,
    microlevel_limit: float | None = None,
    low_pass: float | None = None,
    high_pass: float | None = None,
    zero_median: bool = False,
) -> Survey:
    """Despike, remove the diurnal variation, the main field and lag, and level, in that order.

    A step that is left at None is made if the survey supports and needs it. One that is named is
    made as its own function makes it, and one that is False is left out.

    Parameters
    ----------
    survey
        The readings, as logged or partly corrected.
    base, base_offset, base_datum, keep_uncovered
        As for `remove_diurnal`. Giving a record or a datum names that step.
    auto
        If False, only the named steps are made, as on a command line without `--clean`.
    despike, diurnal, igrf, level
        True names `despike`, `remove_diurnal`, `remove_igrf` or `level`. Without a record,
        `diurnal` uses the survey's own column `base`.
    sensor_lag
        Metres or "auto", as for `remove_lag`.
    microlevel, microlevel_limit
        As for `microlevel`. It can remove geology, so it is made only if named.
    low_pass, high_pass, zero_median
        As for `filter_lines`. They come last, and are also made only if named.

    Returns
    -------
    The corrected survey. Its `history` says which corrections were made, and `source.notes` which
    were not, and why. If it was levelled, `levels` has each line's correction.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey()
    >>> striped = survey.with_values(survey.value + 5 * (survey.line_index % 2))
    >>> len(gk.clean(striped).levels)
    28
    >>> gk.clean(striped, level=False).history
    ()
    """
    require_survey(survey)
    if microlevel_limit is not None and not microlevel:
        raise InputError(f"{option('--microlevel-limit')} does nothing without microlevelling.")

    if despike:
        survey = despiking.despike(survey)
    elif auto and despike is None:
        survey = despiking.despike_if_needed(survey)

    if diurnal is None:
        is_due = auto and "diurnal" not in survey.columns
        has_options = base is not None or base_datum is not None or keep_uncovered
        diurnal = has_options or (is_due and "base" in survey.columns)
        if is_due and not diurnal:
            survey = noted(
                survey, "The diurnal variation was not removed: no base record was given."
            )
    if diurnal:
        survey = remove_diurnal(
            survey,
            base,
            base_offset=base_offset,
            base_datum=base_datum,
            keep_uncovered=keep_uncovered,
        )

    if igrf:
        survey = remove_igrf(survey)
    elif auto and igrf is None:
        survey = remove_igrf_if_needed(survey)

    if sensor_lag is not None:
        survey = remove_lag(survey, sensor_lag)
    elif auto:
        survey = remove_lag_if_needed(survey)

    if level or (auto and level is None):
        survey, table = (levelling.level if level else levelling.level_if_needed)(survey)
        survey = survey if table is None else revised(survey, levels=table)

    if microlevel:
        survey = microlevelling.microlevel(survey, microlevel_limit)
    return filter_lines(survey, low_pass=low_pass, high_pass=high_pass, zero_median=zero_median)
