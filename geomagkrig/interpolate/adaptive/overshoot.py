"""Keep the estimates from running far beyond the samples, except on a peak that they surround.

A smooth covariance continues any slope that it sees: past the last line, into a hole, or sideways
from two tracks that all but touch. Kriging with a linear variogram continues none. So around such a
place the one estimate is drawn towards the other. Both pass through the samples, and no shape is
cut off flat.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.covariance.maps import smooth
from geomagkrig.interpolate.covariance.terms import NOISE, VALUE, Entries, Term, TileModel, U, V
from geomagkrig.interpolate.engine.kernel import krige
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import SERVED
from geomagkrig.interpolate.stationary.anisotropy import ISOTROPIC

_SIDES = np.exp(2j * np.pi * np.arange(12) / 12)
_STEPS = SERVED * (2 * (np.arange(TUNING.probes) + 0.5) / TUNING.probes - 1)
#: Where estimates are tried, as u + iv: about a tile's centre, and about its extreme samples.
_LATTICE, _RINGS = np.add.outer(_STEPS, 1j * _STEPS).ravel(), _SIDES * np.resize(TUNING.rings, 12)


def overshoot(
    value: Floats,
    known: Entries,
    wanted: Entries,
    centres: Floats,
    limits: tuple[float, float],
    estimate: Callable[[Bools, Entries], Floats],
) -> Floats:
    """What to take from each `value` of `wanted`. `limits` are those of all the zone's samples.

    `estimate` gives the values at other points, in the tiles that a mask picks.
    """
    low, high = (f.reduceat(known.rows[VALUE], known.start[:-1]) for f in (np.minimum, np.maximum))
    taken, span = np.zeros(len(value)), limits[1] - limits[0]
    # Samples that differ only by rounding, as on a plane, have no slope to continue.
    tried = high - low > np.maximum(TUNING.notable_span * span, 1e-11 * np.abs(high))
    if not tried.any():
        return taken
    places = _probes(known.where(tried), centres[0, tried] + 1j * centres[1, tried])
    probes = Entries.of(
        np.array([places.real.ravel(), places.imag.ravel()]), Groups.equal(*places.shape)
    )
    found = estimate(tried, probes).reshape(probes.tiles, -1)
    low, high = low[tried, None], high[tried, None]
    room = TUNING.overshoot_of_tile * (high - low)
    least = np.maximum(low - room, np.minimum(limits[0], low) - TUNING.overshoot * span)
    most = np.minimum(high + room, np.maximum(limits[1], high) + TUNING.overshoot * span)
    allowed = found.clip(least, most)

    for row in np.flatnonzero((allowed != found).any(axis=1)):
        tile, beyond = np.flatnonzero(tried)[row], allowed[row] != found[row]
        samples, own = known.rows[:, slice(*known.start[tile : tile + 2])], found[row, beyond]
        allowed[row, beyond] += _peak(own, places[row, beyond], samples) * (
            own - allowed[row, beyond]
        )
    needed = (np.abs(allowed - found) > 1e-9 * span).any(axis=1)
    if not needed.any():
        return taken

    tried[tried] = needed
    known, probes, rows = known.where(tried), probes.where(needed), tried[wanted.tile]
    slope = TUNING.steady_slope * (high - low)[needed, 0] ** 2
    linear = TileModel([Term("steady", "linear", np.append(ISOTROPIC, 1), slope)], 0.0)
    known.rows[NOISE] += TUNING.roughness_nugget * slope[known.tile]
    wanted = wanted.where(tried)
    steady, there = (krige(linear, known, at, with_variance=False).value for at in (probes, wanted))

    # Each probe asks for its departure from the steady estimate to be divided by 1 + odds.
    found, allowed = found[needed].ravel(), allowed[needed].ravel()
    odds = np.abs(found - allowed) / np.maximum(
        np.abs(allowed - steady), 0.01 * room[needed].repeat(places.shape[1])
    )
    cells = Samples(np.ascontiguousarray(probes.rows[[U, V]]), odds**4, odds > 0, odds)
    # The root of a sum of fourth powers is a smooth stand-in for the greatest.
    metrics = np.tile(ISOTROPIC * 2 / TUNING.steady_width, (probes.tiles, 1))
    groups = Groups.equal(probes.tiles, places.shape[1])
    odds = smooth(cells, groups, wanted, metrics, is_mean=False) ** 0.25
    # Where the two estimates all but agree, as just inside the last line, the smooth one is better.
    apart, slight = value[rows] - there, TUNING.slight * (high - low)[needed, 0][wanted.tile]
    taken[rows] = apart * odds / (1 + odds) * apart**2 / (apart**2 + slight**2)
    return taken


def _probes(known: Entries, centres: np.ndarray) -> np.ndarray:
    """A row of places for each tile."""
    offset = known.rows[U] + 1j * known.rows[V] - centres[known.tile]
    served = np.maximum(np.abs(offset.real), np.abs(offset.imag)) < SERVED
    rows = [np.tile(_LATTICE, (known.tiles, 1))]
    for value in known.rows[VALUE], -known.rows[VALUE]:
        value = np.where(served, value, -np.inf)
        is_top = served & (value == np.maximum.reduceat(value, known.start[:-1])[known.tile])
        top = np.zeros(known.tiles, complex)
        top[known.tile[is_top]] = offset[is_top]
        rows.append(top[:, None] + _RINGS)
    return centres[:, None] + np.hstack(rows)


def _peak(value: Floats, places: np.ndarray, samples: Floats) -> Floats:
    """From 0 to 1: how far each extreme value is a peak, with samples like it on every side."""
    mean = samples[VALUE].mean()
    height = np.where(value > mean, samples[VALUE].max(), samples[VALUE].min()) - mean
    offset = samples[U] + 1j * samples[V] - places[:, None]
    # A sample counts in full if it is near, and clearly to that side.
    (aside, near), fade = TUNING.flank, TUNING.flank_fade
    amiss = (
        np.maximum(aside - (offset * _SIDES[:, None, None]).real, 0)
        + np.maximum(np.abs(offset) - near, 0) / 2
    )
    flank = ((samples[VALUE] - mean) / height[:, None] - amiss / fade).max(axis=2).min(axis=0)
    rise = (value - mean) / height
    return np.interp(flank, TUNING.flank_height, (0, 1)) * np.interp(rise, TUNING.peak_rise, (1, 0))
