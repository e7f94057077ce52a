"""Filters along each line. They take geology as well as noise, so they are made only if named."""

from collections.abc import Callable
from functools import partial

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError, option, require_positive, rounded, warn
from geomagkrig.survey.lines.profiles import Profiles, profiles
from geomagkrig.survey.survey import Survey, require_survey, subtracted

#: The smooth curve has this many knots to the cut-off wavelength.
_KNOTS = 8
_THIRD_DIFFERENCE = (-1.0, 3.0, -3.0, 1.0)


def filter_lines(
    survey: Survey,
    *,
    low_pass: float | None = None,
    high_pass: float | None = None,
    zero_median: bool = False,
) -> Survey:
    """Take short waves, long waves or the median from each line.

    The filters shift no anomaly. They work in metres, so the speed and the sampling may vary, and
    they do not reach across a gap that is longer than the wavelength.

    Parameters
    ----------
    survey
        Readings on lines.
    low_pass, high_pass
        Wavelengths in metres. Waves of that length are halved. The low-pass keeps 98% of those
        twice as long and 2% of those half as long, and the high-pass keeps the rest.
    zero_median
        Whether to set the median of each line to zero, after any other filter.

    Returns
    -------
    The survey, with what each filter subtracted in a column of its name.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.filter_lines(gk.example_survey(), low_pass=50, zero_median=True)
    >>> list(survey.columns)[-3:]
    ['raw', 'low_pass', 'zero_median']
    """
    require_survey(survey)
    if low_pass is None and high_pass is None and not zero_median:
        return survey
    if survey.geometry.line is None:
        raise InputError("These filters act along lines, and the readings are scattered points.")
    _check_wavelengths(low_pass, high_pass, 2 * survey.geometry.sample_spacing)
    if low_pass is not None:
        step = f"Low-passed each line at a wavelength of {low_pass:g} m"
        survey = _less(survey, "low_pass", lambda p: p.value - _long_waves(p, low_pass), step)
    if high_pass is not None:
        step = f"High-passed each line at a wavelength of {high_pass:g} m"
        survey = _less(survey, "high_pass", partial(_long_waves, wavelength=high_pass), step)
    if zero_median:
        survey = _less(survey, "zero_median", _medians, "Set the median of each line to zero")
    return survey


def _check_wavelengths(low_pass: float | None, high_pass: float | None, shortest: float) -> None:
    sampling = (
        f"readings {rounded(shortest / 2)} m apart hold no wave shorter than {rounded(shortest)} m"
    )
    if low_pass is not None:
        require_positive("wavelength of the low-pass", low_pass)
        if low_pass < 0.99 * shortest:
            warn(f"{option('--low-pass')} {low_pass:g} does little: {sampling}.")
    if high_pass is not None:
        require_positive("wavelength of the high-pass", high_pass)
        if high_pass < shortest:
            raise InputError(f"{option('--high-pass')} {high_pass:g} leaves nothing: {sampling}.")
        if high_pass <= (low_pass or 0):
            raise InputError(
                f"Nothing would be left: {option('--low-pass')} keeps waves longer than "
                f"{low_pass:g} m, and {option('--high-pass')} those shorter than {high_pass:g} m."
            )


def _less(survey: Survey, name: str, part: Callable[[Profiles], Floats], step: str) -> Survey:
    taken = map_rows(np.zeros_like, survey.value)
    for lines in profiles(survey):
        taken[lines.rows] = part(lines)
    step += f", which took away {rounded(taken.std())} {survey.units} RMS about the mean."
    return subtracted(survey, name, taken, step)


def _medians(lines: Profiles) -> Floats:
    medians = [np.median(value) for value in np.split(lines.value, lines.starts[1:])]
    return np.repeat(medians, lines.counts)


def _long_waves(lines: Profiles, wavelength: float) -> Floats:
    """A cubic spline through each line, with a penalty on its third derivative.

    On even readings that is a third-order Butterworth filter, run forwards and back. Unlike that,
    it needs no resampling and no padding: a slope or a parabola passes to the very ends.
    """
    from scipy.linalg import solveh_banded

    along = lines.along * _KNOTS / wavelength
    step = np.diff(along, prepend=0)
    step[lines.starts] = np.inf
    starts = np.flatnonzero(step > _KNOTS)
    counts = np.diff(starts, append=len(along))
    along -= np.repeat(along[starts], counts)
    level = np.repeat(np.add.reduceat(lines.value, starts) / counts, counts)

    # Each reading counts for the length of line around it, so that the speed does not matter.
    step[starts] = 0
    weight = (step + np.roll(step, -1)) / 2 + 1e-6

    sizes = along[starts + counts - 1].astype(int) + 4
    knot, t = np.repeat(np.cumsum(sizes) - sizes, counts) + along.astype(int), along % 1
    u, total = 1 - t, sizes.sum()
    basis = np.array([u**3, 4 - 3 * t**2 * (1 + u), 4 - 3 * u**2 * (1 + t), t**3]) / 6
    penalised = np.ones(total, bool)
    penalised[np.cumsum(sizes)[:, None] - [1, 2, 3]] = False
    # The penalty weighs as much as the readings do for a wave of the cut-off length.
    stiffness = np.sinc(1 / _KNOTS) ** 8 / (2 * np.sin(np.pi / _KNOTS)) ** 6

    bands, right = np.zeros((4, total)), np.zeros(total)
    bands[0] = 1e-11  # A piece of one or two readings would not settle its curve.
    for i in range(4):
        right += np.bincount(knot + i, weight * basis[i] * (lines.value - level), total)
        for j in range(i, 4):
            bands[j - i] += np.bincount(knot + i, weight * basis[i] * basis[j], total)
            penalty = stiffness * _THIRD_DIFFERENCE[i] * _THIRD_DIFFERENCE[j]
            bands[j - i] += penalty * np.roll(penalised, i)
    coefficients = solveh_banded(bands, right, lower=True)
    return level + sum(basis[i] * coefficients[knot + i] for i in range(4))
