"""One anisotropy for a whole survey: as the user gives it, as a metric, and as it is found.

A metric is a row (a, b, c) that measures r² = (a·Δu + b·Δv)² + (c·Δv)², for u along the lines and
v across them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError
from geomagkrig.interpolate.covariance.terms import Term, TileModel, form_of, triangular
from geomagkrig.interpolate.engine.kernel import krige
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.stationary.likelihood import Patches, fit_likelihood
from geomagkrig.variogram.models import VariogramModel, anisotropy_metric

#: The azimuth of the longest range, and that range over the shortest.
Ellipse = tuple[float, float]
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


def single_ellipse(anisotropy: Anisotropy, patches: Patches) -> Ellipse | None:
    """The one anisotropy of the whole survey, if the option calls for one."""
    if anisotropy == "global":
        isotropic, *_ = fit_likelihood(patches, VariogramModel("matern32", partial_sill=1, range=1))
        return _likeliest_ellipse(patches, isotropic)
    return anisotropy if isinstance(anisotropy, tuple) else None


def stretched(model: VariogramModel, ellipse: Ellipse | None) -> VariogramModel:
    azimuth, ratio = ellipse or (0.0, 1.0)
    return replace(model, azimuth=azimuth, ratio=ratio)


def forms_of(metrics: Floats, model: VariogramModel, frame: Frame) -> Floats:
    """A `Term.form` for each of these metrics, at the range of an isotropic model."""
    inverse_range, _, _, exponent = np.abs(form_of(model, frame))
    return np.column_stack([metrics * inverse_range, np.full(len(metrics), exponent)])


def ellipse_of(metric: Floats, frame: Frame) -> Ellipse:
    _, scales, axes = np.linalg.svd([[metric[0], metric[1]], [0, metric[2]]] @ frame.axes)
    return float(np.degrees(np.arctan2(*axes[1])) % 180), float(scales[0] / scales[1])


def _likeliest_ellipse(patches: Patches, model: VariogramModel) -> Ellipse | None:
    """None if isotropy does as well."""
    turns, ratios = range(0, 180, 5), (1.3, 1.7, 2.3, 3.2, 4.5)
    ellipses = [triangular(anisotropy_metric(turn, ratio)) for turn in turns for ratio in ratios]
    metrics = np.array([ISOTROPIC, *(ellipse / abs(ellipse[0]) for ellipse in ellipses)])
    costs = [
        krige(
            TileModel([Term("field", model.name, form, model.partial_sill)], model.nugget),
            patches.entries,
        ).cost
        for form in forms_of(metrics, model, patches.frame)
    ]
    best = int(np.argmin(costs))
    if costs[best] > costs[0] - 0.01:
        return None
    azimuth, ratio = ellipse_of(metrics[best], patches.frame)
    return round(azimuth, 1) % 180, round(ratio, 1)
