"""From a zone's readings to the samples that are solved: thinned, placed, and with their errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.columns import batches, in_bands, join, join_tables, map_rows
from geomagkrig.errors import InputError, option
from geomagkrig.interpolate.neighbourhoods.contacts import Contacts
from geomagkrig.interpolate.neighbourhoods.frame import cell_numbers
from geomagkrig.interpolate.neighbourhoods.layout import default_thinning
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.zones import Zone
from geomagkrig.survey.lines.thinning import Map, merge_repeats, thin_each_way
from geomagkrig.survey.survey import Survey

#: Under a finer zone, one sample is kept to each square of this side, in frame units.
_COVERED_CELL = 0.2371
#: A step along a line is a gap in the data if it is this many times those before and after it.
_GAP = 10
#: Whether rows are in order along their lines is judged on so many.
_JUDGED = 1_000_000


@dataclass
class Sampling:
    """The ways in which a zone is thinned. Each is worked out once, when first asked for."""

    zone: Zone
    #: Metres, as the user gave it.
    thin: float | None = None
    #: Whether the default thinning keeps more samples on anomalies that it would blur.
    sharp: bool = True
    share_out: Map = map

    @property
    def distance(self) -> float:
        return default_thinning(self.zone.survey.geometry) if self.thin is None else self.thin

    @property
    def even(self) -> Survey:
        """Even means in order along each line, on which all surveys have one scale."""
        return self._both[0][0]

    @property
    def thinned(self) -> tuple[Survey, int]:
        """What is solved, and how many samples were merged at repeated positions."""
        merged, repeats = self._both[1]
        if len(merged) < 3 and len(merged) + repeats < len(self.zone.survey):
            raise InputError(
                f"Thinning over {self.distance:g} m leaves too few samples to grid "
                f"({len(merged)}). Choose a shorter distance for {option('--thin')}."
            )
        return merged, repeats

    @cached_property
    def _both(self) -> list[tuple[Survey, int]]:
        """The even means and those to solve. By default they share their bins, and so a pass."""
        survey = self.zone.survey
        lines = survey.geometry.line is not None
        even = survey.geometry.spacing / TUNING.means_per_spacing if lines else 0
        blur = TUNING.blur * survey.value.std() if self.sharp and self.thin is None else None
        thin = partial(thin_each_way, survey, by_track=True, share_out=self.share_out)
        if even == self.distance:
            first, second = thin(even, [np.inf, blur])
        else:
            (first,), (second,) = thin(even, [np.inf]), thin(self.distance, [blur])
        merged = merge_repeats(first)
        return [merged, merged if second is first else merge_repeats(second)]

    @cached_property
    def coarse(self) -> Survey | None:
        """Even means along each line that are long enough to average out much noise."""
        survey = self.zone.survey
        if survey.geometry.line is None:
            return None
        length = survey.geometry.spacing / TUNING.coarse_means_per_spacing
        (means,) = thin_each_way(survey, length, [np.inf], by_track=True, share_out=self.share_out)
        return merge_repeats(means)[0] if 1.5 * len(means) < len(self.even) else None

    @cached_property
    def contacts(self) -> Contacts | None:
        geometry, frame = self.zone.survey.geometry, self.zone.frame
        if geometry.line is None:
            return None
        return Contacts.of(self.even, geometry, frame, self.share_out)

    def with_errors(self, thinned: Survey) -> Samples:
        """For a model that knows of line errors."""
        # Unthinned readings are both the even means and those to solve, and are sorted only once.
        return self._even_with_errors if thinned is self.even else self._with_errors(thinned)

    @cached_property
    def _even_with_errors(self) -> Samples:
        return self._with_errors(self.even)

    def _with_errors(self, thinned: Survey) -> Samples:
        return self._placed(thinned, self.contacts.errors(thinned) if self.contacts else None)

    @cached_property
    def plain(self) -> Samples:
        return self.without_conflicts(self.thinned[0])

    def without_conflicts(self, thinned: Survey) -> Samples:
        """For a method that passes through every sample, and would swing between two that clash."""
        if self.contacts and self.thin is None and self.contacts.yields.any():
            thinned = thinned.select(~self.contacts.conflicts(thinned))
        return self._placed(thinned, None)

    def _placed(self, thinned: Survey, errors: Floats | None) -> Samples:
        zone = self.zone
        reach, owned = _reach(thinned, zone), zone.owns(thinned.easting, thinned.northing)
        if owned is None:
            return Samples.of(thinned, zone.frame, reach, errors)

        keep = _sparse_under_finer_zones(thinned, zone)
        errors = None if errors is None else errors[keep]
        return Samples.of(thinned.select(keep), zone.frame, (reach * owned)[keep], errors)


def _sparse_under_finer_zones(thinned: Survey, zone: Zone) -> Bools:
    """The samples to keep: where a finer zone has the say, only the first in each small square."""

    def covered(rows: slice) -> list[np.ndarray]:
        x, y = thinned.easting[rows], thinned.northing[rows]
        under = np.flatnonzero(np.any([finer.holds(x, y) for finer in zone.finer] or [x != x], 0))
        return [rows.start + under, *zone.frame.place(x[under], y[under])]

    keep, table = (
        map_rows(np.isfinite, thinned.easting),
        join_tables(map(covered, batches(len(thinned)))),
    )
    # A band holds whole columns of squares, whichever batches their samples came from.
    for rows, *points in in_bands(np.floor(table[1] / _COVERED_CELL), table):
        firsts = np.unique(cell_numbers(np.array(points), _COVERED_CELL), return_index=True)[1]
        keep[np.delete(rows, firsts)] = False
    return keep


def _reach(thinned: Survey, zone: Zone) -> Floats:
    """How far from each sample cells are filled: further where a line is sparsely sampled."""
    geometry, line = zone.survey.geometry, thinned.line_index
    least = max(zone.blank, geometry.sample_spacing)
    if line is None:
        return map_rows(lambda easting: np.full(len(easting), least), thinned.easting)

    def steps(rows: slice) -> Floats:
        step = np.hypot(np.diff(thinned.easting[rows]), np.diff(thinned.northing[rows]))
        return np.pad(step * (np.diff(line[rows]) == 0), 2)

    # Long steps mean sparse sampling only in rows that stand in order along their line.
    usual = np.median(steps(slice(0, _JUDGED)))
    in_order = usual < 3 * max(geometry.sample_spacing, geometry.spacing / 3)

    def of(rows: slice) -> Floats:
        first = max(rows.start - 2, 0)
        step = steps(slice(first, rows.stop + 2))
        step = step[1:-1] * (in_order & (step[1:-1] < _GAP * np.maximum(step[2:], step[:-2])))
        step = np.minimum(np.maximum(step[1:], step[:-1]), 8 * geometry.spacing)
        own = step[rows.start - first : rows.stop - first]
        return np.maximum(least, 0.55 * np.hypot(own, geometry.spacing))

    return join(map(of, batches(len(thinned))))
