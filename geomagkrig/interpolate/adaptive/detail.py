"""Find the anomalies that are too sharp for the fitted model, and need short-range parts.

Where typical ground shows only noise, so does the model, however far it is scaled. A lone sharp
anomaly would be smoothed away as noise too. But most strong anomalies are as smooth as the model,
and short-range parts would spoil them, so each must show by its likelihood that it needs them.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.columns import join_tables
from geomagkrig.interpolate.adaptive.strike import StrikeMap
from geomagkrig.interpolate.adaptive.trend import RegionalTrend
from geomagkrig.interpolate.covariance.default import Covariance
from geomagkrig.interpolate.covariance.terms import Entries
from geomagkrig.interpolate.engine.kernel import Solution, krige
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import square_centres
from geomagkrig.interpolate.neighbourhoods.samples import Samples

_WINDOW, _BOX = TUNING.detail_step, TUNING.detail_window


def with_detail(
    model: Covariance,
    strike: StrikeMap | None,
    samples: Samples,
    trend: RegionalTrend | None,
    run: Runner,
) -> Covariance:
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
