"""The one anisotropy of a whole survey, from its variogram in many directions.

Along a line, readings are close together and share their errors, so the field always looks smooth
that way. Only lags that reach the next line are used, since every direction has those. Being a mean
square, the semivariance there follows the anomalies and not the errors over quiet ground.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geomagkrig.errors import option, warn
from geomagkrig.variogram.bins import (
    ExperimentalVariogram,
    azimuths_of,
)
from geomagkrig.variogram.fitting import search_model
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.problem import Family, Fix

#: The edges of the bins on line data, in line spacings.
STRIKE_EDGES = np.array([0.75, 1.25, 1.75, 2.25, 2.75, 3.25])


def oriented_model(measured: ExperimentalVariogram, fix: Fix | None) -> VariogramModel:
    """A fit whose azimuth and ratio are all that matter. Its shape suits most fields.

    The weights favour short lags, since chance rules the direction at long ones.
    """
    held = {key: value for key, value in (fix or {}).items() if key in ("azimuth", "ratio")}
    return search_model(measured, Family("matern32", held, True), "ls", "lag_weighted", 0).model


def lags_across_lines(measured: ExperimentalVariogram) -> ExperimentalVariogram | None:
    """The bins whose lags reach the next line; None if there is nothing to leave out."""
    kept = measured.lags >= STRIKE_EDGES[0] * (measured.line_spacing or 0)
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
