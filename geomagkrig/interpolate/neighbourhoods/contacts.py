"""How far lines disagree where they cross or touch, and what that says of their errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints, run_starts
from geomagkrig._jit import kernel
from geomagkrig._tuning import TUNING
from geomagkrig.columns import batches, in_bands, join_tables, map_rows
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.thinning import Map
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey

#: Steps between means that are longer than this, in frame units, are gaps.
_LONGEST = 0.5
#: The columns of a table of steps: where each starts, where it leads, and whose it is.
_U, _V, _VALUE, _DU, _DV, _RISE, _RANK, _LINE, _ROW = range(9)
#: Added to the distance along a line for each line before it, so that one key orders them all.
_LINE_KEY = 1e6


@dataclass(frozen=True)
class Contacts:
    """The places where a line meets another that is trusted as much or more.

    Traverses are trusted before ties, and longer lines before shorter.
    """

    frame: Frame
    #: For each line, the unit vector along it.
    axis: np.ndarray
    #: For each contact, in order along each line: its key, and the line's value less the other's.
    key: Floats
    misfit: Floats
    line: Ints
    #: Whether the two all but coincide there, and this is the one to give way.
    yields: Bools

    @classmethod
    def of(cls, means: Survey, geometry: Geometry, frame: Frame, share_out: Map = map) -> Contacts:
        """`means` is in order along each line, and labelled by the lines of `geometry`."""
        assert geometry.rows is not None and means.line_index is not None
        rank = np.zeros(geometry.lines)
        if geometry.blocks:
            length = np.abs(geometry.outline[:, -1] - geometry.outline[:, 0]) / frame.unit
            rank[np.lexsort([-length.round(), geometry.is_tie])] = np.arange(geometry.lines)
        line = line_numbers(means)

        def steps(rows: slice) -> list[np.ndarray]:
            rows = slice(rows.start, min(rows.stop + 1, len(means)))
            start = np.vstack(
                [frame.place(means.easting[rows], means.northing[rows]), means.value[rows]]
            )
            step, own = np.diff(start), line[rows]
            table = np.vstack([start[:, :-1], step, rank[own[1:]], own[1:], np.r_[rows][:-1]])
            return [table.T[(own[1:] == own[:-1]) & (np.hypot(*step[:2]) < _LONGEST)]]

        (table,) = join_tables(map(steps, batches(len(means), 100_000)))
        band = map_rows(lambda rows: np.floor(rows[:, _V] / 32), table)
        row, misfit, yields = np.hstack([*share_out(_in_each_band, in_bands(band, [band, table]))])
        order = np.argsort(row)
        row, axis = row[order].astype(int), direction(geometry.heading)
        key = _keys(frame, axis, means.easting[row], means.northing[row], line[row])
        along = np.argsort(key, kind="stable")
        order = order[along]
        return cls(frame, axis, key[along], misfit[order], line[row][along], yields[order] > 0)

    def errors(self, thinned: Survey) -> Floats:
        """A row for each sample: its line, and the standard deviations of level and drift there."""
        level, knots, drifts = np.zeros(len(self.axis)), [[-_LINE_KEY]], [[0.0]]
        for own in np.split(np.arange(len(self.key)), run_starts(self.line)[1:]):
            if not len(own):
                continue
            line, misfit = self.line[own[0]], self.misfit[own]
            rest = misfit - np.median(misfit)
            level[line] = 2 * np.hypot(np.median(misfit), np.median(abs(rest)) / len(own) ** 0.5)
            drift = np.sqrt(np.convolve(np.pad(rest**2, 1, "edge"), np.ones(3) / 3, "valid"))
            # It fades to nothing well before the next line's keys begin.
            fade = 4 * TUNING.drift_range
            knots.append([self.key[own[0]] - fade, *self.key[own], self.key[own[-1]] + fade])
            drifts.append([0, *drift, 0])
        curve = np.concatenate(knots), np.concatenate(drifts)

        def rows(easting: Floats, northing: Floats, line: Ints) -> Floats:
            drift = np.interp(_keys(self.frame, self.axis, easting, northing, line), *curve)
            return np.column_stack([line, level[line], drift])

        return map_rows(rows, thinned.easting, thinned.northing, line_numbers(thinned))

    def conflicts(self, thinned: Survey) -> Bools:
        """The samples that lie on another line, and should give way to it."""
        places = np.concatenate([[-np.inf], self.key[self.yields], [np.inf]])

        def rows(easting: Floats, northing: Floats, line: Ints) -> Bools:
            key = _keys(self.frame, self.axis, easting, northing, line)
            # A contact lies within the step that leads on from its key.
            behind = places[places.searchsorted(key + 1e-6) - 1]
            return key - behind < 1.4 / TUNING.means_per_spacing

        return map_rows(rows, thinned.easting, thinned.northing, line_numbers(thinned))


def line_numbers(thinned: Survey) -> Ints:
    """Each sample's line, as the survey that was thinned numbers them."""
    assert thinned.line_names is not None
    return map_rows(thinned.line_names.take, thinned.line_index)


def _keys(frame: Frame, axis: np.ndarray, easting: Floats, northing: Floats, line: Ints) -> Floats:
    place = (easting - frame.easting + 1j * (northing - frame.northing)) / frame.unit
    return line * _LINE_KEY + (place / axis[line]).real


def _in_each_band(columns: list[Floats]) -> Floats:
    """The meetings among steps, given with their bands. Steps of two bands are not compared."""
    band, steps = columns
    order = np.lexsort([steps[:, _U], band])
    bands = np.split(steps.take(order, axis=0), run_starts(band[order])[1:])
    return np.hstack([_meetings(each) for each in bands])


def _meetings(steps: Floats) -> Floats:
    """Of each step that meets another line: its row, its misfit, and whether it gives way."""
    found = np.full((2, len(steps)), np.nan)
    _meet(steps, TUNING.touching, found)
    met = np.isfinite(found[0])
    return np.vstack([steps[met, _ROW], found[:, met]])


@kernel
def _meet(steps: Floats, touching: float, found: Floats) -> None:
    """`steps` is in order of u. A crossing is preferred to a touch, and a near touch to a far."""
    first = 0
    for i in range(len(steps)):
        own, nearest = steps[i], touching
        while steps[first, _U] < own[_U] - _LONGEST:
            first += 1
        for j in range(first, len(steps)):
            du, dv = steps[j, _U] - own[_U], steps[j, _V] - own[_V]
            if du > _LONGEST:
                break
            if abs(dv) > _LONGEST or steps[j, _LINE] == own[_LINE] or steps[j, _RANK] > own[_RANK]:
                continue
            other = steps[j]
            square = other[_DU] ** 2 + other[_DV] ** 2
            cross = own[_DU] * other[_DV] - own[_DV] * other[_DU]
            aside = du * other[_DV] - dv * other[_DU]
            if cross**2 > 0.1 * square * (own[_DU] ** 2 + own[_DV] ** 2):
                here, there, distance = aside / cross, (du * own[_DV] - dv * own[_DU]) / cross, 0.0
            else:
                here, there = 0.0, -(du * other[_DU] + dv * other[_DV]) / square
                distance = abs(aside) / np.sqrt(square)
            if min(here, there) >= -1e-6 and max(here, there) < 1 - 1e-6 and distance < nearest:
                nearest = distance
                found[0, i] = own[_VALUE] + here * own[_RISE] - other[_VALUE] - there * other[_RISE]
                is_junior = other[_RANK] < own[_RANK] or other[_LINE] < own[_LINE]
                found[1, i] = is_junior and distance < touching / 2
