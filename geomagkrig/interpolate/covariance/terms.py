"""What is kriged in many small systems at once: each tile's points, and the terms of its model.

Two different points 1 and 2 have the semivariance

    nugget + (noise₁ + noise₂) / 2 + Σ `scaled` terms + `line_errors`

The formulas take numbers, NumPy's arrays and the kernels' vectors alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.variogram.models import VariogramModel

#: The rows of `Entries`. Amplitude and detail scale terms, noise is a variance beyond the nugget,
#: and the last three are those of `Samples.errors`. Any further rows are the trend's columns.
U, V, HEIGHT, AMPLITUDE, VALUE, DETAIL, NOISE, LINE, LEVEL, DRIFT = range(ROWS := 10)
#: In place of the row that scales a term.
UNSCALED = -1
#: The shape whose formula is `harmonic`. Every other is one of `variogram.shapes`.
HARMONIC = "harmonic"
_DRIFT_SCALE = TUNING.drift_range**-2


class Term(NamedTuple):
    """One independent part of the field."""

    name: str
    shape: str
    #: (a, b, c, exponent), for r² = (a·Δu + b·Δv)² + (c·Δv)². Heights are multiplied by a.
    form: Floats
    #: One for all tiles, or one for each.
    sill: Floats | float
    #: The row of `Entries` that multiplies this part of the field.
    scale: int = UNSCALED


class TileModel(NamedTuple):
    terms: Sequence[Term]
    nugget: float
    #: The mean, if it is known. Otherwise each tile finds its own, with the trend.
    mean: float | None = None
    #: Rows of offsets in u and v. A target is then the mean of the field over them, with no noise.
    support: Floats | None = None

    @classmethod
    def stationary(cls, model: VariogramModel, frame: Frame) -> TileModel:
        terms = [
            Term(f"structure {place}", each.name, form_of(each, frame), each.partial_sill)
            for place, each in enumerate(model.structures, 1)
        ]
        return cls(terms, model.nugget)

    def sills(self, tiles: int) -> Floats:
        """A row for each tile, and a column for each term."""
        sills = np.empty((tiles, len(self.terms)))
        for column, term in zip(sills.T, self.terms, strict=True):
            column[:] = term.sill
        return sills


def form_of(model: VariogramModel, frame: Frame) -> Floats:
    """The model's range, anisotropy and exponent as `Term.form`."""
    return np.append(triangular(model.metric @ frame.axes.T * frame.unit), model.exponent)


def triangular(matrix: Floats) -> Floats:
    """(a, b, c) such that the matrix [[a, b], [0, c]] gives the same lengths as this one."""
    (p, q), (r, s) = matrix
    return np.array([p * p + r * r, p * q + r * s, abs(p * s - q * r)]) / np.hypot(p, r)


def squared_lag(a: float, b: float, c: float, du: Any, dv: Any) -> Any:
    first, second = a * du + b * dv, c * dv
    return first * first + second * second


def harmonic(r2: Any, height1: Any, height2: Any) -> Any:
    """The semivariance of a field from sources half a range below height 0, where its sill is 1.

    Its covariance, t / (t² + r²)^1.5 with t = 1 + height1 + height2, obeys Laplace's equation at
    both points. All lengths are in ranges.
    """
    t, own1, own2 = 1.0 + height1 + height2, (1.0 + 2 * height1) ** 2, (1.0 + 2 * height2) ** 2
    s = t * t + r2
    return (own1 + own2) / (2 * own1 * own2) - t / (s * np.sqrt(s))


def scaled(semivariance: Any, sill: Any, scale1: Any, scale2: Any) -> Any:
    """The semivariance of A(x)·Z(x), from that of Z and the scale A at the two points."""
    step = scale1 - scale2
    return semivariance * (scale1 * scale2) + step * step * (sill / 2)


def line_errors(errors1: Any, errors2: Any, du: Any, dv: Any) -> Any:
    """The semivariance of level and drift, which only points of one line share."""
    (line1, level1, drift1), (line2, level2, drift2) = errors1, errors2
    own = level1 * level1 + drift1 * drift1 + (level2 * level2 + drift2 * drift2)
    shared = level1 * level2 + drift1 * drift2 / ((du * du + dv * dv) * _DRIFT_SCALE + 1.0)
    # Lines are whole numbers, so this divides by 1 on one line, and by a vast number otherwise.
    apart = line1 - line2
    return own * 0.5 - shared / (apart * apart * 1e30 + 1.0)


class Entries(NamedTuple):
    """The points of each tile, tile after tile."""

    start: Ints
    rows: Floats

    @classmethod
    def of(cls, points: Floats, groups: Groups, value: Floats | None = None) -> Entries:
        """At a height of 0, with an amplitude of 1, no line errors and no trend."""
        rows = np.zeros((ROWS, len(groups.index)))
        for row, column in (U, points[0]), (V, points[1]), (VALUE, value):
            if column is not None:
                column.take(groups.index, out=rows[row], mode="clip")
        rows[AMPLITUDE] = 1
        return cls(groups.start, rows)

    @classmethod
    def at(cls, points: Floats, value: Floats | None = None) -> Entries:
        """All in one tile."""
        return cls.of(points, Groups.equal(1, points.shape[1]), value)

    @classmethod
    def with_errors(cls, samples: Samples, groups: Groups, level: float = 0.0) -> Entries:
        """Of samples with their line errors, and a further level error of this variance."""
        entries = cls.of(samples.points, groups, samples.value)
        if samples.errors is not None:
            entries.rows[LINE:] = samples.errors.take(groups.index, axis=0).T
            entries.rows[LEVEL] = np.sqrt(entries.rows[LEVEL] ** 2 + level)
        return entries

    def with_trend(self, columns: Floats) -> Entries:
        """With these functions of the points, a row for each, as the trend beyond a constant."""
        return Entries(self.start, np.vstack([self.rows[:ROWS], columns]))

    def where(self, keep: Bools) -> Entries:
        """A copy of those of some of the tiles."""
        sizes = np.diff(self.start)
        return Entries(
            np.append(0, sizes[keep].cumsum()), self.rows.compress(keep.repeat(sizes), 1)
        )

    @property
    def amplitude(self) -> Floats:
        return self.rows[AMPLITUDE]

    @property
    def tiles(self) -> int:
        return len(self.start) - 1

    @property
    def tile(self) -> Ints:
        """That of each entry."""
        return np.repeat(np.arange(self.tiles), np.diff(self.start))
