"""Find and remove errors of level, which show in a grid as stripes, walls and ramps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import option, rounded, warn
from geomagkrig.processing.levelling.estimate import find_level_errors
from geomagkrig.processing.levelling.findings import LevelErrors, LevelUncertainty
from geomagkrig.survey.lines.profiles import profiles
from geomagkrig.survey.survey import Survey, noted, require_survey, revised, subtracted

if TYPE_CHECKING:
    import pandas as pd

_NOTHING_TO_COMPARE = "that takes tracks that run side by side, or cross"
#: In a survey of fewer means than this, what a quick check finds is looked at again in full.
_SMALL = 5000


def level(survey: Survey) -> tuple[Survey, pd.DataFrame]:
    """Remove steps, drift, heading error and the offsets of lines, with or without tie lines.

    Geology is taken as a function of place, and error as one of time, heading, file and sensor.
    Without times, the order of the rows stands in. A correction is continuous along an unbroken
    recording, however that is labelled. Each kind of error is removed only if the survey shows it,
    so level data is left as it is. The traverses keep their mean. Without crossings, a narrow
    anomaly that follows one line for its whole length may be taken for an offset.

    Parameters
    ----------
    survey
        Tracks in any pattern: one block or several, infill, ties or ship tracks.

    Returns
    -------
    levelled
        The survey, with what was subtracted from each reading in its column `level`. Its `history`
        says what was found.
    corrections
        A table with a row for each line: `line` (its label, or its number from 0 if lines were
        found from the positions), `samples`, the mean `correction` that was added, and its
        `drift`, the change in what was added from the line's start to its end. Both are in the
        survey's units.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey()
    >>> striped = survey.with_values(survey.value + 40 * (survey.line == "1005"))
    >>> levelled, corrections = gk.level(striped)
    >>> corrections.line[corrections.correction.idxmin()]
    '1005'
    """
    require_survey(survey)
    errors = find_level_errors(survey)
    if errors is None:
        warn(f"Nothing was levelled: {_NOTHING_TO_COMPARE}.")
        return survey, _table(survey, None)
    words = errors.in_words(survey)
    if errors.lone.any():
        words.append(f"what no tie confirms: that {errors.lone_in_words(survey)}")
    return _remove(survey, errors, errors.total, words)


def level_if_needed(survey: Survey) -> tuple[Survey, pd.DataFrame | None]:
    """As `level`, but what is too faint to see, or could well be geology, gets only a note."""
    errors = find_level_errors(survey)
    if errors is None:
        return noted(survey, f"The lines were not levelled: {_NOTHING_TO_COMPARE}."), None
    if errors.lone.any():
        survey = noted(survey, _of_lone_lines(survey, errors))
    if not errors.matter() or not (words := errors.in_words(survey)):
        if (doubt := errors.doubt) > 4 * errors.faintest and not errors.parts:
            return noted(survey, f"The lines were not levelled. {_in_doubt(survey, doubt)}"), None
        rest = "otherwise " * bool(errors.lone.any())
        return noted(survey, f"The lines were not levelled: they are {rest}level already."), None
    return _remove(survey, errors, errors.total - errors.lone[errors.means.run], words)


@dataclass(frozen=True)
class LevelCheck:
    """What gridding needs to know of a survey's levels."""

    #: Of the offset of one traverse from the next.
    line_variance: float = 0.0
    uncertainty: LevelUncertainty | None = None


def check_levels(survey: Survey, *, ties: bool) -> LevelCheck:
    """Warn of errors that would show in a grid; of those of tie lines only if `ties` is true."""
    left, removed = find_level_errors(survey, thorough=False), None
    if left and left.matter(ties=False) and len(left.means) < _SMALL:
        left = find_level_errors(survey)
    if left is None:
        return LevelCheck()
    advice = f"Remove them with {option('--level')}."
    if "level" in survey.columns:
        advice = "If its parts were levelled apart, level them together."
        restored = revised(survey, value=survey.value + survey.columns["level"])
        removed = find_level_errors(restored, thorough=False)
    words = left.in_words(survey)
    # This check sees less than levelling did, so it overrules that only where files were joined.
    is_new = removed is None or ("recording" in survey.columns and "steps" in left.parts)
    if words and is_new and left.matter(ties=ties):
        warn(f"The lines are not level, which will show in the grid: {'; '.join(words)}. {advice}")
    elif left.lone.any() and left.matter():
        warn(_of_lone_lines(survey, left))
    elif (
        doubt := max(each.doubt for each in (left, removed or left))
    ) > left.means.value.std() / 5 + left.faintest:
        warn(_in_doubt(survey, doubt))
    return LevelCheck(left.line_variance, LevelUncertainty.of(survey, left, removed))


def _of_lone_lines(survey: Survey, errors: LevelErrors) -> str:
    return (
        f"The lines are not level, or else geology follows one: {errors.lone_in_words(survey)}, "
        f"and no tie crosses it. If that is an error, remove it with {option('--level')}."
    )


def _in_doubt(survey: Survey, doubt: float) -> str:
    return (
        "With no tie lines, geology that runs along the lines cannot be told from errors of level. "
        f"About {rounded(doubt)} {survey.units} RMS of the field could be either."
    )


def _remove(
    survey: Survey, errors: LevelErrors, error: Floats, words: list[str]
) -> tuple[Survey, pd.DataFrame]:
    means = errors.means
    error = means.at_readings(error - np.average(error, weights=means.count * errors.on_traverses))
    lines = survey.geometry.lines
    step = f"Levelled {f'{lines:,} lines' if lines > 1 else 'the track'}: "
    if words:
        step += f"removed {'; '.join(words)}."
        if errors.doubt > errors.faintest / 10:
            step += f" The levels are uncertain by {rounded(errors.doubt)} {survey.units} RMS."
    else:
        step += "no error was found that would show in a map."
    table = _table(survey, error)
    return revised(subtracted(survey, "level", error, step), levels=table), table


def _table(survey: Survey, error: Floats | None) -> pd.DataFrame:
    import pandas as pd

    geometry = survey.geometry
    correction, drift = np.zeros((2, geometry.lines))
    for batch in profiles(survey) if error is not None and geometry.lines else ():
        added = 0 - np.asarray(error[batch.rows])  # type: ignore[index]
        correction[batch.lines] = np.add.reduceat(added, batch.starts) / batch.counts
        drift[batch.lines] = added[batch.starts + batch.counts - 1] - added[batch.starts]
    labelled = geometry.line is not None and geometry.line is survey.line_index
    return pd.DataFrame(
        {
            "line": survey.line_names if labelled else np.arange(geometry.lines),
            "samples": np.zeros(0, int) if geometry.rows is None else geometry.rows.counts,
            "correction": correction,
            "drift": drift,
        }
    )
