"""Withhold lines, stretches and single readings from a few squares of a zone, and predict them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig._tuning import TUNING
from geomagkrig.columns import map_rows
from geomagkrig.interpolate.adaptive.amplitude import measure_amplitude
from geomagkrig.interpolate.adaptive.calibration import ALONE, LINE, STRETCH, Trial
from geomagkrig.interpolate.adaptive.fitting import with_detail
from geomagkrig.interpolate.adaptive.solver import AdaptiveSolver
from geomagkrig.interpolate.execution.threads import in_turn
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.tiles import Tiles
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey, part_of

#: The most readings of one kind that are scored in a square.
_MOST = 600
_PERIOD, _STRETCH = TUNING.trial_stretch
_KEPT = -1


def trial_squares(sampling: Sampling, own: Samples) -> list[tuple[Survey, Floats]]:
    """The readings in each of a few squares spread over a zone, and each square's centre."""
    survey, frame = sampling.zone.survey, sampling.zone.frame
    in_one = TUNING.means_per_spacing * TUNING.trial_side**2
    centres = own.spread(int(np.clip(round(3 * len(own) / in_one), 3, TUNING.trial_squares)))

    def squares(easting: Floats, northing: Floats) -> Ints:
        points = frame.place(easting, northing).astype(np.float32)
        inside = (_inside(points, centre, 0) for centre in centres.T.astype(np.float32))
        return np.packbits(list(inside), axis=0, bitorder="little")[0]

    bits = map_rows(squares, survey.easting, survey.northing)
    some, bits = part_of(survey, bits > 0), bits[bits > 0]
    return [(part_of(some, bits >> k & 1 > 0), centre) for k, centre in enumerate(centres.T)]


def run_trial(solver: AdaptiveSolver, sampling: Sampling, centre: Floats, number: int) -> Trial:
    """`sampling` is of one square. Amplitude and strike are measured again, on what is left."""
    zone, model = sampling.zone, solver.covariance
    survey, frame = zone.survey, zone.frame
    points = frame.place(survey.easting, survey.northing)
    kind = _kinds(survey, frame, points, number)
    scored = _inside(points, centre, TUNING.trial_rim) & _flanked(points, kind == _KEPT)
    if (owned := zone.owns(survey.easting, survey.northing)) is not None:
        scored &= owned
    kinds = (np.flatnonzero(scored & (kind == each)) for each in (ALONE, STRETCH, LINE))
    rows = np.concatenate([each[:: -(-len(each) // _MOST) or 1] for each in kinds])
    if not len(rows) or np.count_nonzero(kind == _KEPT) < 30:
        return Trial._make(np.empty(0, kind) for kind in (float, float, float, int, bool, int))

    left = replace(sampling, zone=replace(zone, survey=part_of(survey, kind == _KEPT)))
    guide = left.with_errors(left.even)
    guide = solver.trend.taken_from(guide) if solver.trend else guide
    amplitude = measure_amplitude(guide, left, solver.trend, in_turn, model.amplitude)
    model = replace(model, amplitude=amplitude)
    strike = solver.strike and solver.strike.measured_again(guide, model, in_turn)
    samples, targets = left.with_errors(left.thinned[0]), points.take(rows, axis=1)
    model = with_detail(model, strike, samples, solver.trend, in_turn)
    solver = replace(solver, covariance=model, strike=strike)
    value, variance, sill = solver.estimate(samples, targets, Tiles.serving(targets, samples))
    half, square = targets[0] > centre[0], np.floor(targets).astype(int).T @ (1 << 32, 1)
    return Trial(value - survey.value[rows], variance, sill, kind[rows], half, square)


def _inside(points: Floats, centre: Floats, rim: float) -> Bools:
    half = TUNING.trial_side / 2 - rim
    return (np.abs(points[0] - centre[0]) < half) & (np.abs(points[1] - centre[1]) < half)


def _flanked(points: Floats, kept: Bools) -> Bools:
    """Not on the outermost lines, where a withheld reading could only be extrapolated."""
    across = points[1, kept] if kept.any() else points[1]
    return (points[1] >= across.min()) & (points[1] <= across.max())


def _kinds(survey: Survey, frame: Frame, points: Floats, number: int) -> Ints:
    """How each reading is withheld, if it is. `number` staggers the choice among squares."""
    geometry = survey.geometry
    # Steps of the golden ratio pick evenly, by position, whatever the order of the rows.
    chance = (points[0] * 61.8034 + points[1] * 41.4214) % 1
    if geometry.line is None:
        return np.where(chance < TUNING.trial_points, LINE, _KEPT)
    track = geometry.track[geometry.line]
    place = (survey.easting - frame.easting + 1j * (survey.northing - frame.northing)) / frame.unit
    along = (place / direction(geometry.heading[geometry.line] % 180)).real
    along += _PERIOD * 0.618 * track
    # Every third, since alternate lines share a heading, whose error the rest could not show.
    whole = (track >= 0) & ((track + number) % 3 == 0)
    stretch = (track >= 0) & (along % _PERIOD < _STRETCH)
    alone = (track >= 0) & (chance < TUNING.trial_readings)
    return np.select([whole, stretch, alone], [LINE, STRETCH, ALONE], _KEPT)
