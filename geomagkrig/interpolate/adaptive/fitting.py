"""Choose the adaptive covariance from a survey, by restricted maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._tuning import TUNING
from geomagkrig.errors import warn
from geomagkrig.interpolate.covariance.default import Covariance
from geomagkrig.interpolate.covariance.maps import AmplitudeMap
from geomagkrig.interpolate.covariance.terms import DRIFT, LEVEL, Entries
from geomagkrig.interpolate.engine.kernel import Solution, krige
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.stationary.likelihood import Patches, ascend
from geomagkrig.survey.plane import weighted_median
from geomagkrig.variogram.models import VariogramModel


class _Parameters(NamedTuple):
    """Ranges are in line spacings, and variances are over the local sill."""

    range: float
    #: The regional sill times the local range², over its own range².
    regional: float
    regional_range: float
    nugget: float
    relative_nugget: float
    level: float


_LEAST, _FIRST, _MOST = map(
    _Parameters._make, zip(*(TUNING.search[name] for name in _Parameters._fields), strict=True)
)


def fit_covariance(
    patches: Patches,
    amplitude: AmplitudeMap,
    starts: Sequence[VariogramModel],
    most_level: float,
    run: Runner,
) -> Covariance:
    """The likeliest covariance that has the shape of one of `starts`, and their anisotropy.

    The variance of a line's level is held near `most_level`, since geology could pass for it.
    """
    entries = Entries.with_errors(patches.samples, patches.groups)
    entries.rows[[LEVEL, DRIFT]] = 0
    unfitted = Covariance(starts[0], patches.frame, amplitude)
    power = unfitted.set_amplitude(patches.centres, None, entries)
    tasks = (partial(_fit, each, patches.frame, entries, power, most_level > 0) for each in starts)
    best, _ = max(run(tasks), key=lambda fit: fit[1])
    if best.variogram.nugget > 0.5 * _MOST.nugget * best.variogram.partial_sill:
        warn("The nugget ended on its bound: at the scale of the line spacing, all is noise.")
    return replace(best, amplitude=amplitude, level=min(best.level, TUNING.most_level * most_level))


def _fit(
    start: VariogramModel, frame: Frame, entries: Entries, power: Floats, has_level: bool
) -> tuple[Covariance, float]:
    entries = Entries(entries.start, entries.rows.copy())

    def model_at(logs: Floats, sill: float = 1.0) -> Covariance:
        own = _Parameters(*map(float, np.exp(logs)))
        metres = own.range * frame.unit * start.ratio**0.5
        return Covariance(
            replace(start, range=metres, partial_sill=sill, nugget=own.nugget * sill),
            frame,
            regional=own.regional * (own.regional_range / own.range) ** 2,
            regional_range=own.regional_range,
            level=own.level * sill * has_level,
            relative_nugget=own.relative_nugget,
        )

    def solve(logs: Floats) -> Solution:
        model = model_at(logs)
        entries.rows[LEVEL] = np.sqrt(model.level)
        model.set_noise(entries)
        return krige(model.of_tiles(power), entries)

    limits = (each if has_level else each._replace(level=1) for each in (_FIRST, _LEAST, _MOST))
    best, height = ascend(lambda logs: solve(logs).log_likelihood, *np.log(list(limits)))
    # Flat patches say nothing of the scale, and the most active should not say everything.
    sill = weighted_median(solve(best).scale, np.minimum(power, 1))
    return model_at(best, max(sill, 1e-100)), height
