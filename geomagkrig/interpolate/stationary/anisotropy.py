"""One anisotropy for a whole survey: as the user gives it, as a metric, and as it is found.

A metric is a row (a, b, c) that measures r² = (a·Δu + b·Δv)² + (c·Δv)², for u along the lines and
v across them.
"""

from __future__ import annotations

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError
from geomagkrig.interpolate.covariance.terms import form_of
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.experimental import global_ellipse
from geomagkrig.variogram.models import Ellipse, VariogramModel, anisotropy_metric
from geomagkrig.variogram.problem import Fix

#: local, global, none, an ellipse, or None for the method's default.
Anisotropy = str | Ellipse | None

ISOTROPIC = np.array([1.0, 0.0, 1.0])


def parse_anisotropy(given: Anisotropy) -> Anisotropy:
    if given is None or (isinstance(given, str) and given in ("local", "global", "none")):
        return given
    try:
        azimuth, ratio = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(
            f"Unknown anisotropy {given!r}. Give local, global, none, or AZIMUTH:RATIO, as in 30:4."
        ) from None
    anisotropy_metric(azimuth, ratio)  # Refuses what is no ellipse.
    return azimuth % 180, ratio


def single_ellipse(
    anisotropy: Anisotropy, survey: Survey, fix: Fix | None = None
) -> Ellipse | None:
    """The one anisotropy of the whole survey, if the options call for one."""
    if anisotropy == "global" or {"azimuth", "ratio"} & {*(fix or ())}:
        return global_ellipse(survey, fix)
    return anisotropy if isinstance(anisotropy, tuple) else None


def forms_of(metrics: Floats, model: VariogramModel, frame: Frame) -> Floats:
    """A `Term.form` for each of these metrics, at the range of an isotropic model."""
    inverse_range, _, _, exponent = np.abs(form_of(model, frame))
    return np.column_stack([metrics * inverse_range, np.full(len(metrics), exponent)])
