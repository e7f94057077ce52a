"""Sums of readings in which the geology cancels, so that what is left measures their errors.

Where two tracks cross, that is their difference. Elsewhere the geology is a random field, whose
covariance is chosen for each patch of ground from what no error of level can affect.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.processing.levelling.recording import Recording
from geomagkrig.survey.lines.crossings import find_crossings, misfits_at
from geomagkrig.survey.lines.profiles import sparse_rows
from geomagkrig.survey.plane import Points, as_columns, mean_axis, spread_rows, tree_of, unit

#: The means in a patch. Patches overlap, so that each mean lies in about two.
_PATCH, _OVERLAP = 96, 2
#: The choices that suit a whole survey are made on this many patches.
_TRIAL = 8
#: The variance of what is left free, such as each pass's level, over that of the geology.
_FREE = 1e3
#: The variance of the regional field over that of the local one.
_REGIONAL = 3.0


@dataclass(frozen=True)
class Sums:
    """Weighted sums of means, which sound data would bring near zero."""

    #: Sparse, with a column for each mean.
    weights: Any
    value: Floats
    #: Rows that the variance of each value is some sum of.
    variances: Floats
    #: How many of them tell the same thing.
    repeats: float = 1.0

    def __len__(self) -> int:
        return len(self.value)

    def some(self, most: int) -> Sums:
        rows = spread_rows(len(self), most)
        return Sums(self.weights[rows], self.value[rows], self.variances[:, rows])


def at_crossovers(fine: Recording, means: Recording) -> Sums:
    """One pass minus the other, wherever the track crosses itself."""
    profiles = fine.as_profiles()
    crossings = find_crossings(profiles, np.zeros(len(fine.starts), bool))
    place = crossings.read(np.arange(len(fine), dtype=float))
    # Both averaging and interpolation cut the corners of the profile.
    share = place % 1
    cut = share * (1 - share) / 2 + (1 - crossings.read(fine.count) ** -2) / 24
    cut *= crossings.read(fine.bend())
    rough = misfits_at(crossings).scatter ** 2
    apart = np.nan_to_num(crossings.sums(crossings.read(fine.height)))
    apart /= profiles.spacing[crossings.lines].min(axis=1)
    sums = sparse_rows(crossings.weights, crossings.members, len(place))
    return Sums(
        sums @ means.reader(crossings.line, crossings.read(fine.index)),
        crossings.sums(crossings.read() - cut),
        np.array([np.ones(len(rough)), rough, rough * apart**2]),
    )


def in_patches(means: Recording, chosen: Ints, axis: complex, most: int, thorough: bool) -> Sums:
    """How far each pass through a patch stands off the others, over the error of that.

    If `most` patches are far too few to cover the survey, each lies on its district's quiet ground.
    """
    bend = means.bend()
    members, repeats = _patches(means.place[chosen], bend[chosen] ** 2, most)
    members = chosen[members]
    # A pass ends at a turn too, since the heading error changes there.
    quarter = np.rint(np.angle(means.heading / axis) / (np.pi / 2)) % 4
    leg = np.cumsum((np.diff(quarter, prepend=0) != 0) | (np.diff(means.run, prepend=0) != 0))
    # A mean, less this, is the value at its middle whichever way the track runs.
    value = means.value - bend * (means.count > 1) / 24

    def patch(rows: Ints) -> _Patch:
        return _Patch(means, rows, value[rows], bend[rows], leg[rows])

    trial = [patch(rows) for rows in members[:: -(-len(members) // _TRIAL)]]
    usual = _best_shape(trial, _Shape(), [_lengths, _nuggets] * 2 + [_blind_to_height])
    moves = [_along_tracks, _strikes, _lengths, _nuggets][: 4 if thorough else 1]
    found = []
    for rows in members:
        each = patch(rows)
        if each.passes.shape[1] > 1:
            found.append((rows, each.weights(_best_shape([each], usual, moves))))
    entries = np.concatenate([np.zeros((0, members.shape[1])), *(sums for _, sums in found)])
    columns = np.concatenate([members[:0], *(np.tile(r, (len(sums), 1)) for r, sums in found)])
    weights = sparse_rows(entries, columns, len(means))
    return Sums(weights, weights @ (value - value[0]), np.ones((1, len(entries))), repeats)


def _patches(place: Points, roughness: Floats, most: int) -> tuple[Ints, float]:
    """The means of each patch, and how many patches each lies in."""
    size = min(_PATCH, len(place))
    needed = round(len(place) * _OVERLAP / size) if size < len(place) else 1
    districts, centres = [(np.arange(len(place)), min(needed, most))], []
    activity = np.convolve(roughness, np.ones(13))[6:-6]
    while districts:
        rows, shares = districts.pop()
        middle = place[rows].mean()
        if shares < 2:
            centres.append(place[rows[activity[rows].argmin()]] if needed > 2 * most else middle)
            continue
        cut, axis = len(rows) * (shares // 2) // shares, mean_axis(place[rows] - middle)
        halves = np.split(rows[np.argpartition((place[rows] / axis).real, cut)], [cut])
        districts += zip(halves, (shares // 2, shares - shares // 2), strict=True)
    members = np.sort(tree_of(place).query(as_columns(np.array(centres)), size)[1], axis=1)
    return members, members.size / len(np.unique(members))


@dataclass(frozen=True)
class _Shape:
    """Of the geology's covariance. The length is in radii of the patch."""

    length: float = 0.8
    nugget: float = 1e-3
    #: The ratio of its lengths along and across the strike, and that from the tracks in degrees.
    ratio: float = 1.0
    strike: float = 0.0
    #: Whether the field changes with the logged height as a potential field does.
    harmonic: bool = True


_Move = Callable[[_Shape], list[_Shape]]


def _lengths(shape: _Shape) -> list[_Shape]:
    return [replace(shape, length=shape.length * by) for by in (0.6, 1.6)]


def _nuggets(shape: _Shape) -> list[_Shape]:
    return [replace(shape, nugget=shape.nugget * by) for by in (0.1, 10)]


def _along_tracks(shape: _Shape) -> list[_Shape]:
    return [replace(shape, ratio=4)]


def _strikes(shape: _Shape) -> list[_Shape]:
    return [replace(shape, ratio=3, strike=angle) for angle in (-55, -25, 25, 55, 90)]


def _blind_to_height(shape: _Shape) -> list[_Shape]:
    return [replace(shape, harmonic=False)]


def _best_shape(patches: list[_Patch], shape: _Shape, moves: Sequence[_Move]) -> _Shape:
    """Make each move in turn, if it plainly raises the likelihood."""
    least = sum(each.cost(shape) for each in patches)
    for move in moves:
        for trial in move(shape):
            if (cost := sum(each.cost(trial) for each in patches)) < least - 1:
                least, shape = cost, trial
    return shape


class _Patch:
    """Neighbouring means, in a frame whose unit is their radius and whose axis is the tracks'."""

    def __init__(
        self, means: Recording, rows: Ints, value: Floats, bend: Floats, leg: Ints
    ) -> None:
        place = means.place[rows] - means.place[rows].mean()
        radius = np.sqrt(2 * np.mean(np.abs(place) ** 2)) + 1e-9
        place = place / radius / mean_axis(unit(means.heading[rows]))
        self.apart = place[:, None] - place
        self.square = self.apart.real**2 + self.apart.imag**2
        starts = (np.diff(rows, prepend=-2) > 1) | (np.diff(leg, prepend=-1) != 0)
        number = np.cumsum(starts) - 1
        self.passes = np.eye(number[-1] + 1)[number]
        self.plane = np.column_stack([np.ones(len(rows)), place.real, place.imag])
        self.value = value - (np.bincount(number, value) / np.bincount(number))[number]
        self.floor = 1e-8 * len(rows) * (np.var(value) + 1e-4)

        near = 1 / (1 + 16 * self.square) ** 2
        power = near @ bend**2 / (near @ (bend != 0) + 1e-9)
        self.amplitude = ((power + 1e-30) / (power.mean() + 1e-30) + 0.05) ** 0.35
        self.scale = np.outer(self.amplitude, self.amplitude)

        height = means.height[rows] / radius
        known = np.isfinite(height)
        self.height = None
        if known.any() and np.ptp(height[known]) > 0:
            self.height = np.where(known, height - np.median(height[known]), 0)
        self.free = _FREE * (self.passes @ self.passes.T + self.plane[:, 1:] @ self.plane[:, 1:].T)
        self._regional: dict[bool, Floats] = {}

    def _field(self, square: Floats, length: float, harmonic: bool) -> Floats:
        """The covariance of sources at one depth, given the squared distance over `length`."""
        depth: Any = 1.0
        if harmonic and self.height is not None:
            half = (0.5 + self.height / length).clip(0.2)
            depth = half[:, None] + half
        square = square + depth * depth
        return depth / (square * np.sqrt(square))

    def covariance(self, shape: _Shape) -> Floats:
        square = self.square / shape.length**2
        if shape.ratio != 1:
            turn = np.radians(shape.strike)
            along = np.cos(turn) * self.apart.real + np.sin(turn) * self.apart.imag
            square -= (1 - shape.ratio**-2) / shape.length**2 * along**2
        if shape.harmonic not in self._regional:
            regional = _REGIONAL * self._field(self.square / 9, 3, shape.harmonic)
            self._regional[shape.harmonic] = regional
        covariance = self._field(square, shape.length, shape.harmonic)
        covariance *= self.scale
        covariance += self._regional[shape.harmonic]
        if self.height is not None:
            # Whatever the heights do elsewhere, here the field may have a vertical gradient.
            covariance += np.outer(self.height, self.height / shape.length**2)
        covariance.flat[:: len(square) + 1] += shape.nugget * (1 + self.amplitude**2) / 2 + 1e-9
        return covariance

    def _fit(self, covariance: Floats) -> tuple[float, float]:
        """The variance and the log determinant, with every pass's level left free."""
        from scipy.linalg import lapack

        factor, _ = lapack.dpotrf((covariance + self.free).T, lower=True, clean=False)
        white, _ = lapack.dtrtrs(factor, self.value, lower=True)
        return (white @ white + self.floor) / self._freedom, 2 * np.log(factor.diagonal()).sum()

    @property
    def _freedom(self) -> int:
        return max(len(self.value) - self.passes.shape[1] - 2, 1)

    def cost(self, shape: _Shape) -> float:
        variance, determinant = self._fit(self.covariance(shape))
        return (self._freedom * np.log(variance) + determinant) / 2

    def weights(self, shape: _Shape) -> Floats:
        """For each pass, weights on the means. Geology gives the sums unit variance, or less."""
        from scipy.linalg import cho_factor, cho_solve

        covariance = self.covariance(shape)
        variance = self._fit(covariance)[0]
        factor = cho_factor(covariance, check_finite=False)
        solved = cho_solve(factor, np.hstack([self.plane, self.passes]), check_finite=False)
        plane, passes = solved[:, :3], solved[:, 3:]
        passes = passes - plane @ np.linalg.pinv(self.plane.T @ plane) @ (self.plane.T @ passes)
        # The symmetric root keeps each sum close to its own pass.
        information, modes = np.linalg.eigh(self.passes.T @ passes)
        kept = information > 1e-6 * max(information[-1], 1)
        root = (modes[:, kept] / np.sqrt(information[kept] * variance)) @ modes[:, kept].T
        return root @ passes.T
