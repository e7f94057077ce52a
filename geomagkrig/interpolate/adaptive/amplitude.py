"""The local amplitude of the field: a smooth map of how rough the samples are.

A sample's roughness is its standardised leave-one-out error among its close neighbours, which on
a line is much like a second difference, but holds for any spacing and for scattered points.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import gamma, pi, sqrt

import numpy as np

from geomagkrig._arrays import Floats, about
from geomagkrig._tuning import TUNING
from geomagkrig.columns import join_tables
from geomagkrig.interpolate.adaptive.solver import RegionalTrend
from geomagkrig.interpolate.covariance.maps import AmplitudeMap, stencil_of
from geomagkrig.interpolate.covariance.terms import (
    DRIFT,
    LEVEL,
    VALUE,
    Entries,
    Term,
    TileModel,
    U,
    V,
)
from geomagkrig.interpolate.engine.kernel import OnSample, krige_many
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import cell_numbers, square_centres
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.stationary.anisotropy import ISOTROPIC

_WINDOW, _BOX = TUNING.roughness_step, TUNING.roughness_window
#: The mean of |z| over the squared mean of √|z|, for a normal z: what one amplitude would show.
_STATIONARY = sqrt(2 / pi) / (2**0.25 * gamma(0.75) / sqrt(pi)) ** 2


def measure_amplitude(
    samples: Samples,
    sampling: Sampling,
    trend: RegionalTrend | None,
    run: Runner,
    like: AmplitudeMap | None = None,
) -> AmplitudeMap:
    """From the even means of a sampling, less their trend; in the manner of `like`, if given.

    Noise is as rough on quiet ground as on an anomaly, and can hide how much the amplitude
    varies. Longer means have less noise and more curvature, so they are tried then.
    """
    fine = _measured(samples, run, like and (like.fine or like))
    is_tried = like.fine is not None if like else fine.exponent < TUNING.hidden_exponent
    if not is_tried or (coarse := sampling.coarse) is None:
        return fine
    means = sampling.with_errors(coarse)
    found = replace(_measured(trend.taken_from(means) if trend else means, run, like), fine=fine)
    shows_more = found.typical < fine.typical and found.exponent > fine.exponent
    return found if like or shows_more else fine


def _measured(samples: Samples, run: Runner, like: AmplitudeMap | None) -> AmplitudeMap:
    centres = square_centres(samples.points, _WINDOW)
    pieces = (centres[:, block] for block in point_blocks(centres))
    tasks = (partial(_roughness, samples.near(piece, _BOX), piece) for piece in pieces)
    u, v, root, square, own = join_tables(run(tasks))
    if like is not None:
        return replace(like, cells=Samples.ordered(u, v, root / like.typical))
    counts = own > 0 if own.any() else own == 0
    roots, squares = about(250_000, root[counts]), about(250_000, square[counts])
    if not roots.any():
        return AmplitudeMap(Samples.ordered(u, v, root), 1.0, 0.0)
    typical = float(max(np.median(roots), roots.mean() / 2))
    found = AmplitudeMap(Samples.ordered(u, v, root / typical), typical, 1.0)
    return replace(found, exponent=_exponent(found, squares.mean() / roots.mean() ** 2))


def _exponent(found: AmplitudeMap, unevenness: float) -> float:
    """The share of the map's variation that is real, and not the luck of a few samples."""
    centres = found.cells.spread(min(40, len(found.cells)))
    stencil = stencil_of(centres)
    found.apply(centres, np.tile(ISOTROPIC, (centres.shape[1], 1)), stencil)
    roots = np.sqrt(stencil.amplitude)
    real, mapped = unevenness / _STATIONARY - 1, roots.var() / roots.mean() ** 2
    return float(np.clip((real - TUNING.uneven_by_chance) / max(mapped, 1e-9), 0, 1))


def _roughness(samples: Samples, centres: Floats) -> Floats:
    """Of each cell in these squares: u, v, and the means of √roughness, roughness and reach."""
    members = samples.around(centres, (_WINDOW / 2, _WINDOW / 2))
    known = Entries.with_errors(samples, samples.around(centres, _BOX))
    # Each line is free to take its own level, so that an offset does not pass for roughness.
    known.rows[LEVEL], known.rows[DRIFT] = 10 * (samples.errors is not None), 0
    wanted = Entries.of(samples.points, members, samples.value)
    probe = TileModel(
        [Term("probe", "linear", np.append(ISOTROPIC, 1), 1)], TUNING.roughness_nugget
    )
    solution, (_, u, v) = krige_many(
        probe, known, known.rows[[VALUE, U, V]].T, wanted, OnSample.LEAVE_OUT
    )
    roughness = np.abs(solution.value - wanted.rows[VALUE]) / np.sqrt(solution.variance)
    rows = np.vstack(
        [wanted.rows[[U, V]], np.sqrt(roughness), roughness, samples.reach[members.index]]
    )
    # At the end of a line its neighbours lie to one side, and a mere slope would seem rough.
    off_centre = np.hypot(u - wanted.rows[U], v - wanted.rows[V])
    is_flanked = off_centre < TUNING.most_off_centre * solution.variance
    rows = rows[:, is_flanked & (solution.variance < 10)]
    if not rows.size:
        return rows
    cells = Groups.by_number(cell_numbers(rows[:2], TUNING.amplitude_cell))
    return np.array([cells.means(row[cells.index]) for row in rows])
