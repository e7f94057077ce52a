"""Measure the experimental variogram of a survey."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats, Ints
from geomagkrig._progress import progress
from geomagkrig.errors import (
    InputError,
    held_warnings,
    is_in_shell,
    option,
    require_choice,
    require_positive,
    warn,
)
from geomagkrig.survey.lines import thinning
from geomagkrig.survey.survey import Survey, require_survey
from geomagkrig.variogram.bins import ExperimentalVariogram, azimuths_of
from geomagkrig.variogram.models import Ellipse, anisotropy_metric
from geomagkrig.variogram.pairs import Pairs
from geomagkrig.variogram.problem import Fix
from geomagkrig.variogram.strike import STRIKE_EDGES, oriented_model
from geomagkrig.variogram.trend import Trend

ESTIMATORS = ("matheron", "cressie", "dowd")
#: The robust estimators hold every pair in memory, and are allowed this many candidates.
_MOST_HELD = 100_000_000
#: The directions in which a strike is sought.
_DIRECTIONS = 12
#: Fewer samples than this show a strike by chance alone.
_FEWEST = 30
#: Chance alone gives a lesser ratio, and a greater one draws streaks where the strike turns.
_RATIOS = (1.5, 4.5)


def experimental_variogram(
    survey: Survey,
    *,
    max_lag: float | None = None,
    lags: int | ArrayLike | None = None,
    estimator: str = "matheron",
    azimuth: float | Sequence[float] | None = None,
    tolerance: float = 22.5,
    anisotropy: Ellipse | str | None = None,
    trend: str | None = None,
    thin: float = 0.0,
    all_pairs: bool = False,
    seed: int = 0,
) -> ExperimentalVariogram:
    """Measure a survey's variogram, from all its pairs or, if they are many, a random sample.

    Parameters
    ----------
    survey
        The samples.
    max_lag
        The longest lag, in metres. The default covers the lags that kriging uses: two line
        spacings, or five times the distance between samples if that is more.
    lags
        A number of equal bins, or the edges of the bins in metres. A bin holds its lower edge.
    estimator
        "matheron" is the usual mean of squares. "cressie" and "dowd" are robust estimators,
        which spikes disturb less.
    azimuth
        Use only the pairs that lie in this direction, in degrees clockwise from north. With
        several directions, the bins of each follow those of the one before.
    tolerance
        How many degrees either side of `azimuth` a pair may lie.
    anisotropy
        An azimuth and a ratio, such as (30, 4). A metre across that azimuth then counts as
        `ratio` metres, and a model fitted to the result has the same anisotropy. "global"
        finds them from the survey.
    trend
        "linear", "quadratic" or a column of the survey: measure what is left of the values once
        that trend is removed by least squares.
    thin
        Average along lines over this many metres first; 0 keeps every sample.
    all_pairs
        Measure every pair, however long that takes.
    seed
        Seeds the random sample of pairs.

    Returns
    -------
    ExperimentalVariogram
        The lags, the semivariance at each and the number of pairs behind it.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 10))
    >>> measured = gk.experimental_variogram(survey, max_lag=300, lags=6)
    >>> len(measured.lags)
    6
    >>> bool(measured.semivariance[0] < measured.semivariance[-1])  # Near samples are more alike.
    True
    """
    require_choice("variogram estimator", estimator, ESTIMATORS)
    towards = _directions(azimuth, tolerance)
    survey = prepared(survey, trend, thin)
    if isinstance(anisotropy, str):
        require_choice("anisotropy", anisotropy, ("global", "none"))
        anisotropy = global_ellipse(survey) if anisotropy == "global" else None
    if anisotropy is not None:
        anisotropy = float(anisotropy[0]), float(anisotropy[1])
        anisotropy_metric(*anisotropy)  # Refuses what is no ellipse.
    edges = bin_edges(survey, max_lag, lags, anisotropy[1] if anisotropy else 1.0)

    is_robust = estimator != "matheron"
    sampling = {"all_pairs": all_pairs, "favour_anomalies": not is_robust}
    pairs = Pairs(survey, edges[-1], seed, anisotropy=anisotropy, **sampling)
    if is_robust and pairs.candidates > _MOST_HELD:
        raise InputError(
            f"The estimator {estimator} cannot hold about {pairs.candidates // 2:,} pairs in "
            f"memory. Leave out {option('--all-pairs')}, or give {option('--thin')}."
        )
    sums, held = _binned(pairs, edges, towards, tolerance, is_robust)
    filled = np.flatnonzero(sums[0])
    if not len(filled):
        where = " in that direction" * (towards is not None)
        raise InputError(
            f"No two samples lie within the lags{where}. Give a longer {option('--max-lag')}."
        )
    lag, square, cosine, sine = sums[2:, filled] / sums[1, filled]
    directions: dict[str, Any] = {}
    if towards is not None:
        own = towards[filled // (len(edges) - 1)]
        if lost := sorted(set(towards) - set(own)):
            warn(f"No pairs lie towards {', '.join(f'{a:g}°' for a in lost)} within the lags.")
        middle, spread = np.arctan2(sine, cosine), np.arccos(np.hypot(sine, cosine).clip(0, 1))
        directions = {
            "azimuth": own if len(towards) > 1 else float(towards[0]),
            "bearings": np.degrees(np.column_stack([middle - spread, middle + spread]) / 2),
        }
        if survey.geometry.line is not None and survey.geometry.spacing > 0:
            directions["line_spacing"] = survey.geometry.spacing
    return ExperimentalVariogram(
        lag,
        _robust(estimator, held) if is_robust else square / 2,
        sums[0, filled].astype(int),
        max_lag=float(edges[-1]),
        variance=pairs.variance,
        sampled=pairs.sampled,
        estimator=estimator,
        anisotropy=anisotropy,
        units=survey.units,
        thin=thin,
        trend=trend,
        slope=None if trend else _ruling_slope(survey),
        **directions,
    )


def global_ellipse(survey: Survey, fix: Fix | None = None) -> Ellipse | None:
    """None if the field has no one strike. `fix` may hold the azimuth or the ratio."""
    held = {key: value for key, value in (fix or {}).items() if key in ("azimuth", "ratio")}
    geometry = survey.geometry
    unfitted = (held.get("azimuth", 0.0), held.get("ratio", 1.0)) if held else None
    if len(held) == 2 or len(survey) < _FEWEST or np.isnan(geometry.spacing):
        return unfitted
    on_lines = geometry.line is not None
    edges = (
        STRIKE_EDGES * geometry.spacing if on_lines else np.linspace(0, default_window(survey), 6)
    )
    first = np.nan_to_num(geometry.azimuth or 0.0)
    with held_warnings(for_shell=is_in_shell()):  # An empty direction is no fault here.
        measured = experimental_variogram(
            survey,
            lags=edges,
            azimuth=(first + np.arange(_DIRECTIONS) * 180 / _DIRECTIONS).tolist(),
            tolerance=90 / _DIRECTIONS,
            trend="linear",
        )
    if len(azimuths_of(measured)) < 3 or not measured.semivariance.any():
        return unfitted
    model = oriented_model(measured, held)
    if model.ratio < _RATIOS[0] and not held:
        return None
    ratio = held.get("ratio", round(min(model.ratio, _RATIOS[1]), 1))
    return held.get("azimuth", round(model.azimuth, 1) % 180), ratio


def prepared(survey: Survey, trend: str | None, thin: float) -> Survey:
    """The samples that are measured: less their trend, and then averaged along the lines."""
    require_survey(survey)
    if trend is not None and len(survey):
        survey = Trend.of(survey, trend).residuals(survey)
    survey = thinning.thin(survey, thin) if thin else survey
    if len(survey) < 2:
        raise InputError(f"A variogram needs two samples or more; the survey has {len(survey)}.")
    return survey


def _directions(azimuth: float | Sequence[float] | None, tolerance: float) -> Floats | None:
    if azimuth is None:
        return None
    towards = np.ravel(azimuth).astype(float)
    listed = ", ".join(f"{each:g}" for each in towards)
    if not (len(towards) and np.isfinite(towards).all() and 0 < tolerance <= 90):
        raise InputError(
            "A directional variogram needs a finite azimuth and a tolerance above 0 and up to 90 "
            f"degrees; got {listed} and {tolerance:g}."
        )
    if len(np.unique(towards % 180)) < len(towards):
        raise InputError(
            f"The azimuths {listed} name a direction twice. Opposite ones have the same pairs."
        )
    return towards


def bin_edges(
    survey: Survey, max_lag: float | None, lags: int | ArrayLike | None, ratio: float
) -> Floats:
    """The edges of the bins, in metres. `ratio` is the anisotropy that stretches the lags."""
    if lags is None:
        lags = int(np.clip(len(survey) // 5, 8, 20))
    if isinstance(lags, Integral):
        if not 1 <= int(lags) <= 10_000:
            raise InputError(f"The number of lags must be from 1 to 10,000; got {lags}.")
        if max_lag is None:
            max_lag = default_window(survey, ratio)
        require_positive("largest lag", max_lag)
        return np.linspace(0, max_lag, int(lags) + 1)
    if max_lag is not None:
        raise InputError("Give either max_lag or the edges of the bins, not both.")
    edges = np.asarray(lags, dtype=float)
    rising = edges.ndim == 1 and len(edges) > 1 and np.all(np.diff(edges) > 0)
    if not (rising and edges[0] >= 0 and np.isfinite(edges[-1])):
        raise InputError(
            f"lags must be a whole number, or bin edges that rise from zero or more; got {lags}."
        )
    return edges


def default_window(survey: Survey, ratio: float = 1.0) -> float:
    """The lags between the samples of one kriging tile. Longer ones only distort a fit."""
    west, east, south, north = survey.region
    diagonal = np.hypot(east - west, north - south)
    if diagonal == 0:
        raise InputError("A variogram needs samples at two positions or more; all are at one.")
    geometry = survey.geometry
    step = geometry.spacing if geometry.line is None else geometry.sample_spacing
    window = np.fmax(2 * geometry.spacing, 5 * step)
    if np.isnan(geometry.spacing):  # a single profile
        window = np.fmax(window, diagonal * max(1 / 3, 5 / len(survey)))
    # The root of the ratio keeps the area of the window; 1.01 lets in the farthest pair.
    return float(min(window * np.sqrt(ratio), 1.01 * diagonal * ratio))


def _binned(
    pairs: Pairs, edges: Floats, towards: Floats | None, tolerance: float, hold: bool
) -> tuple[Floats, list[tuple[Ints, Floats]]]:
    """Sums over the bins of each direction in turn, and with `hold` each pair's bin and difference.

    They are of 1, the weight, and the weight times each of: the lag, the squared difference, and
    the cosine and sine of twice the bearing.
    """
    count, held = len(edges) - 1, list[tuple[Ints, Floats]]()
    sums = np.zeros((6, count * (1 if towards is None else len(towards))))
    with progress("Measuring", None, " pairs") as advance:
        for east, north, lag, difference, weight in pairs:
            bins = edges.searchsorted(lag, side="right") - 1
            terms = [np.ones(len(lag)), weight, weight * lag, weight * difference**2]
            members = [bins >= 0]
            if towards is not None:
                bearing = np.arctan2(east, north)
                terms += [weight * np.cos(2 * bearing), weight * np.sin(2 * bearing)]
                turns = (np.abs((np.degrees(bearing) - each + 90) % 180 - 90) for each in towards)
                members = [(bins >= 0) & (turn <= tolerance) for turn in turns]
            for place, member in enumerate(members):
                kept = slice(None) if member.all() else np.flatnonzero(member)
                own = bins[kept] + place * count
                for row, term in zip(sums, terms, strict=False):
                    row += np.bincount(own, term[kept], len(row))
                if hold:
                    held.append((own, np.abs(difference[kept])))
            advance(len(lag))
    return sums, held


def _ruling_slope(survey: Survey) -> tuple[float, float] | None:
    """The gradient of the best plane, if that explains nine tenths of the values' variance."""
    few = survey.select(slice(None, None, len(survey) // 20_000 + 1))
    plane = Trend.of(few, "linear")
    if len(few) < 20 or plane.residuals(few).value.var() >= 0.1 * np.var(few.value - few.value[0]):
        return None
    _, east, north = plane.coefficients(few) / plane.scale
    return (float(east), float(north)) if np.ptp(few.value) else None


def _robust(estimator: str, batches: list[tuple[Ints, Floats]]) -> Floats:
    bins, differences = map(np.concatenate, zip(*batches, strict=True))
    each_bin = (differences[bins == b] for b in np.unique(bins))
    if estimator == "dowd":
        return np.array([1.099 * np.median(d) ** 2 for d in each_bin])
    bias = np.polynomial.Polynomial([0.457, 0.494, 0.045])  # Cressie and Hawkins (1980)
    return np.array([np.sqrt(d).mean() ** 4 / (2 * bias(1 / len(d))) for d in each_bin])
