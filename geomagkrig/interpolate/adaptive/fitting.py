"""Choose the default's covariance from a survey by restricted likelihood, and then its detail.

Where typical ground shows only noise, so does the model, however far it is scaled. A lone sharp
anomaly would be smoothed away as noise too. But most strong anomalies are as smooth as the model,
and short-range parts would spoil them, so each must show by its likelihood that it needs them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.columns import join_tables
from geomagkrig.errors import warn
from geomagkrig.interpolate.adaptive.solver import RegionalTrend
from geomagkrig.interpolate.adaptive.strike import StrikeMap
from geomagkrig.interpolate.covariance.default import Covariance
from geomagkrig.interpolate.covariance.maps import AmplitudeMap
from geomagkrig.interpolate.covariance.terms import DRIFT, LEVEL, Entries
from geomagkrig.interpolate.engine.kernel import Solution, krige
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import Frame, square_centres
from geomagkrig.interpolate.neighbourhoods.samples import Samples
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


_WINDOW, _BOX = TUNING.detail_step, TUNING.detail_window


def with_detail(
    model: Covariance,
    strike: StrikeMap | None,
    samples: Samples,
    trend: RegionalTrend | None,
    run: Runner,
) -> Covariance:
    """The model, with short-range parts at the anomalies that are too sharp for it.

    Where typical ground shows only noise, so does the model, however far it is scaled, and a lone
    sharp anomaly would be smoothed away. But such parts would spoil the many strong anomalies that
    are smooth, so each must show by its likelihood that it needs them.
    """
    assert model.amplitude is not None
    peaks = model.amplitude.outstanding()
    if not len(peaks):
        return replace(model, detail=None)
    centres, model = square_centres(peaks.points, _WINDOW), replace(model, detail=peaks)
    pieces = (centres[:, block] for block in point_blocks(centres))
    tasks = (
        partial(
            _needed, model.near(at), strike and strike.near(at), samples.near(at, _BOX), trend, at
        )
        for at in pieces
    )
    u, v, variance = join_tables(run(tasks))
    return replace(model, detail=Samples.ordered(u, v, variance) if len(u) else None)


def _needed(
    model: Covariance,
    strike: StrikeMap | None,
    samples: Samples,
    trend: RegionalTrend | None,
    centres: Floats,
) -> Floats:
    """Rows u, v and variance of the peaks in these squares, as far as each is needed."""
    assert model.detail is not None
    samples = trend.taken_from(samples) if trend else samples
    peaks, shares = model.detail, np.array([0, *TUNING.detail_shares])
    entries = Entries.with_errors(samples, samples.around(centres, _BOX), model.level)
    power = model.set_amplitude(centres, None, entries)

    def solved(share: float, tried: Bools) -> Solution:
        trial, own = (
            replace(model, detail=replace(peaks, value=share * peaks.value)),
            entries.where(tried),
        )
        return krige(trial.add_detail(model.of_tiles(power[tried]), centres[:, tried], own), own)

    heights, plain = (
        np.full((len(shares), entries.tiles), -np.inf),
        krige(model.of_tiles(power), entries),
    )
    heights[0], tried = _height(plain), plain.scale > TUNING.detail_misfit
    for row, share in zip(heights[1:], shares[1:], strict=True):
        if tried.any():
            row[tried] = _height(solved(share, tried))
        # Once the likelihood has clearly begun to fall, more detail will not raise it again.
        tried = row > heights.max(axis=0) - 1
    heights[1:] -= TUNING.detail_evidence
    tried = heights.argmax(axis=0) > 0
    if strike and tried.any():
        # A thin dyke is sharp too, and would be cut into beads. Its strike explains it better.
        mixture, own = strike.mixture(centres[:, tried], model), entries.where(tried)
        power = model.set_amplitude(centres[:, tried], mixture, own)
        heights[0, tried] = _height(krige(model.of_tiles(power, mixture), own))
    best = shares[heights.argmax(axis=0)]
    members = peaks.around(centres, (_WINDOW / 2, _WINDOW / 2))
    rows = np.vstack([peaks.points, peaks.value])[:, members.index]
    rows[2] *= best[members.owner]
    return rows[:, rows[2] > 0]


def _height(found: Solution) -> Floats:
    """The log-likelihood. A window may take its own scale, but not a far larger one unpunished."""
    return found.log_likelihood - np.log(np.maximum(found.scale, 1)) ** 2 / 2
