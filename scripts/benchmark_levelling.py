"""Measure what levelling, despiking and `clean` do to real surveys.

    python scripts/benchmark_levelling.py SURVEY...

For each survey: the median step between neighbouring tracks, and the error with which every
second track is predicted from the others, before and after `level`. Levelling only the training
tracks shows whether it does harm, since the withheld values then stay as they were.
Then the readings that `despike` drops, and its recall of planted spikes. Last, the lag that
`clean` removes, and how much it changes the traverses.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import LinearNDInterpolator

import geomagkrig as gk
from geomagkrig.processing.checks import warn_of_faults
from geomagkrig.survey.lines.thinning import thin


def tracks_of(survey: gk.Survey) -> np.ndarray:
    return survey.geometry.track[survey.geometry.line]


def median_step(survey: gk.Survey) -> float:
    medians = pd.Series(survey.value).groupby(tracks_of(survey)).median()
    return float(medians.drop(-1, errors="ignore").diff().abs().median())


def withheld_rmse(survey: gk.Survey, *, level_training: bool = False) -> float:
    """RMSE on odd tracks of linear interpolation from even ones. Ties are left out of both."""
    track = tracks_of(survey)
    train, test = (survey.select((track >= 0) & (track % 2 == half)) for half in (0, 1))
    if level_training:
        train, _ = gk.level(train)
    train, test = thin(train, survey.geometry.spacing / 2), test.select(slice(None, None, 5))
    surface = LinearNDInterpolator(np.column_stack([train.easting, train.northing]), train.value)
    return float(np.sqrt(np.nanmean((surface(test.easting, test.northing) - test.value) ** 2)))


def spike_recall(survey: gk.Survey, size: float = 100) -> float:
    """The share of planted spikes of `size` nT that are dropped."""
    rng = np.random.default_rng(0)
    planted = rng.random(len(survey)) < 0.005
    value = survey.value + planted * rng.choice([-size, size], len(survey))
    # The height column carries the mark of a planted spike through to the result.
    marked = gk.Survey(survey.easting, survey.northing, value, line=survey.line, height=planted)
    left = gk.despike(marked).height
    assert left is not None
    return float(1 - left.sum() / planted.sum())


def measure(survey: gk.Survey) -> dict[str, object]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_faults(survey, ties=False)
    levelled, table = gk.level(survey)
    ties = table.correction[survey.geometry.is_tie]
    cleaned = gk.clean(survey)
    taken = dict.fromkeys(("level", "lag_dx", "lag_dy"), 0 * cleaned.value) | dict(cleaned.columns)
    return {
        "warned of stripes": any("stripe" in str(each.message) for each in caught),
        "warned of herringbone": any("herringbone" in str(each.message) for each in caught),
        "rms correction of traverses": np.std(
            (levelled.value - survey.value)[tracks_of(survey) >= 0]
        ),
        "median correction of ties": ties.median(),
        "median step, raw": median_step(survey),
        "median step, levelled": median_step(levelled),
        "withheld RMSE, raw": withheld_rmse(survey),
        "withheld RMSE, all levelled": withheld_rmse(levelled),
        "withheld RMSE, training levelled": withheld_rmse(survey, level_training=True),
        "readings dropped as spikes": len(survey) - len(gk.despike(survey)),
        "planted 100 nT spikes dropped": spike_recall(survey),
        "lag removed by clean, m": np.median(np.hypot(taken["lag_dx"], taken["lag_dy"])),
        "rms change of traverses by clean": np.std(taken["level"][tracks_of(cleaned) >= 0]),
    }


if __name__ == "__main__":
    results = {Path(path).name: measure(gk.read_survey(path)) for path in sys.argv[1:]}
    print(pd.DataFrame(results).to_string(float_format="{:.2f}".format))
