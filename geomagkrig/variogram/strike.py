"""The one anisotropy of a whole survey, from its variogram in many directions.

Along a line, readings are close together and share their errors, so the field always looks smooth
that way. Only lags that reach the next line are used, since every direction has those. Being a mean
square, the semivariance there follows the anomalies and not the errors over quiet ground.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geomagkrig.errors import held_warnings, is_in_shell, option, warn
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.experimental import (
    ExperimentalVariogram,
    azimuths_of,
    default_window,
    experimental_variogram,
)
from geomagkrig.variogram.fitting import search_model
from geomagkrig.variogram.models import Ellipse, VariogramModel
from geomagkrig.variogram.problem import Family, Fix

_DIRECTIONS = 12
#: Fewer samples than this show a strike by chance alone.
_FEWEST = 30
#: The edges of the bins on line data, in line spacings.
_EDGES = np.array([0.75, 1.25, 1.75, 2.25, 2.75, 3.25])
#: Chance alone gives a lesser ratio, and a greater one draws streaks where the strike turns.
_RATIOS = (1.5, 4.5)


def global_ellipse(survey: Survey, fix: Fix | None = None) -> Ellipse | None:
    """None if the field has no one strike. `fix` may hold the azimuth or the ratio."""
    held = {key: value for key, value in (fix or {}).items() if key in ("azimuth", "ratio")}
    geometry = survey.geometry
    unfitted = (held.get("azimuth", 0.0), held.get("ratio", 1.0)) if held else None
    if len(held) == 2 or len(survey) < _FEWEST or np.isnan(geometry.spacing):
        return unfitted
    on_lines = geometry.line is not None
    edges = _EDGES * geometry.spacing if on_lines else np.linspace(0, default_window(survey), 6)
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


def oriented_model(measured: ExperimentalVariogram, fix: Fix | None) -> VariogramModel:
    """A fit whose azimuth and ratio are all that matter. Its shape suits most fields.

    The weights favour short lags, since chance rules the direction at long ones.
    """
    held = {key: value for key, value in (fix or {}).items() if key in ("azimuth", "ratio")}
    return search_model(measured, Family("matern32", held, True), "ls", "lag_weighted", 0).model


def lags_across_lines(measured: ExperimentalVariogram) -> ExperimentalVariogram | None:
    """The bins whose lags reach the next line; None if there is nothing to leave out."""
    kept = measured.lags >= _EDGES[0] * (measured.line_spacing or 0)
    if kept.all() or len(azimuths_of(measured)) < 2:
        return None
    columns = ("lags", "semivariance", "pairs", "azimuth", "bearings")
    across = replace(measured, **{name: getattr(measured, name)[kept] for name in columns})
    if len(azimuths_of(across)) >= min(len(azimuths_of(measured)), 3):
        return across
    warn(
        "The lags hardly reach the next line, so the anisotropy may only show the direction of "
        f"the lines. Give a {option('--max-lag')} of two line spacings or more."
    )
    return None
