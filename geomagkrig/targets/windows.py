"""The readings around a place, and the covariance of all in them that is not a compact source.

That background is noise, drift along each line and smooth geology, each at several scales. Every
line also has a free level, so a heading error or a bad day changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack, toeplitz
from scipy.optimize import nnls

from geomagkrig._arrays import Floats, Ints, run_starts

#: A window reaches this many depths from a source, where its field is down to about 2%.
_REACH = 3
#: Readings are averaged along a line over this share of their distance from the source.
_BIN = 0.2
#: Where more lines than this cross a source's window, every second or third is taken.
_MOST_LINES = 22
#: The scales of drift and of geology, in line spacings. Each term of geology is the field of a
#: layer of random dipoles at half that depth. The first few are as shallow as targets.
_DRIFTS, _GEOLOGY, _SHALLOW = (0.7, 3, 12), (1.5, 3, 6, 12, 30, 80), 3
#: The background is measured in windows made for sources of these depths, in line spacings.
_PATCHES = (1.2,) * 12 + (2.5,) * 6 + (6,) * 2
#: In nT. No moving magnetometer does better.
_LEAST_NOISE = 0.02


@dataclass
class Readings:
    """Part of a survey, in order along each line."""

    #: Rows of east, north and up.
    place: Floats
    #: Less the field of the sources that have been found.
    residual: Floats
    #: Counted from 0.
    line: Ints
    #: For each line, the unit vectors along it, across it and up.
    axes: Floats
    #: Metres between lines, and between readings.
    spacing: float
    step: float

    @cached_property
    def along(self) -> Floats:
        return np.einsum("ij,ij->i", self.place, self.axes[self.line, 0])

    def within(self, centre: Floats, radius: float) -> Ints:
        order, east = self._by_easting
        rows = order[slice(*np.searchsorted(east, [centre[0] - radius, centre[0] + radius]))]
        apart = self.place[rows, :2] - centre[:2]
        return np.sort(rows[np.einsum("ij,ij->i", apart, apart) <= radius**2])

    @cached_property
    def _by_easting(self) -> tuple[Ints, Floats]:
        order = np.argsort(self.place[:, 0])
        return order, self.place[order, 0]


class Window:
    """Means of the readings around some sources, each given as east, north and depth."""

    def __init__(self, readings: Readings, sources: Floats) -> None:
        parts = []
        for source in sources:
            rows = readings.within(source, _REACH * source[2] + 1.2 * readings.spacing)
            lines, rank = np.unique(readings.line[rows], return_inverse=True)
            parts.append(rows[rank % max(-(-len(lines) // _MOST_LINES), 1) == 0])
        self.readings, self.rows = readings, np.unique(np.concatenate(parts))
        place, along = readings.place[self.rows], readings.along[self.rows]
        apart = place[:, None, :2] - sources[:, :2]
        distance = np.sqrt(((apart**2).sum(axis=2) + sources[:, 2] ** 2).min(axis=1))
        steps = np.diff(along, prepend=along[0]).clip(0) / (_BIN * distance)
        steps[run_starts(readings.line[self.rows])] = 1.001
        self._starts = run_starts(np.cumsum(steps).astype(int))
        self.count = np.diff(self._starts, append=len(along))
        self.place = np.add.reduceat(place, self._starts) / self.count[:, None]
        self._along = self._mean(along)
        self._spread = self._mean((along - self._along.repeat(self.count)) ** 2)
        #: The lines that take part, and each mean's place among them.
        self.lines, self.line = np.unique(
            readings.line[self.rows[self._starts]], return_inverse=True
        )

    def __len__(self) -> int:
        return len(self.count)

    @property
    def residual(self) -> Floats:
        """Less its mean, which the free levels would take anyway, but with rounding errors."""
        means = self._mean(self.readings.residual[self.rows])
        return means - means.mean()

    def level_at(self, place: Floats) -> float:
        """The sensor's height over a place."""
        squares = ((self.place[:, :2] - place[:2]) ** 2).sum(axis=1)
        weight = self.count / (squares + self.readings.spacing**2) ** 3
        return float(weight @ self.place[:, 2] / weight.sum())

    def covariances(self, variances: Floats) -> list[Floats]:
        """The matrix of each term of the background, leaving out those with no variance."""
        spacing, n = self.readings.spacing, len(self)
        terms = [np.diag(variances[0] / self.count)]
        i, j = np.nonzero(self.line[:, None] == self.line)
        gap, blur = (self._along[i] - self._along[j]) ** 2, self._spread[i] + self._spread[j]
        # The shortest drift is noise that the instrument's own filter has smoothed.
        lengths = [self.readings.step, *np.multiply(spacing, _DRIFTS)]
        for variance, length in zip(variances[1:], lengths, strict=False):
            if variance:
                width = length**2 + blur
                terms.append(np.zeros((n, n)))
                terms[-1][i, j] = variance * length / np.sqrt(width) * np.exp(-gap / (2 * width))
        east, north = self.place[:, 0], self.place[:, 1]
        squares = (east[:, None] - east) ** 2 + (north[:, None] - north) ** 2
        for variance, scale in zip(variances[-len(_GEOLOGY) :], _GEOLOGY, strict=True):
            if variance:
                base = 1 + squares / (scale * spacing) ** 2
                terms.append(variance * (2.5 - 1.5 * base) / (base * base * base * np.sqrt(base)))
        return terms

    def departures(self, places: Floats, strengths: Floats) -> Floats:
        """The covariance of errors as large as the fields of dipoles of these places and sizes.

        Half is each mean's own. The rest is shared along a line, over a few means.
        """
        squares = ((self.place[:, None] - places) ** 2).sum(axis=2) + self.readings.step**2
        size = (strengths / squares**1.5).sum(axis=1)
        shared = np.exp(-((np.arange(len(self)) / 3) ** 2)) / 2
        shared[0] = 1
        return toeplitz(shared) * (self.line[:, None] == self.line) * np.outer(size, size)

    def whitener(self, covariance: Floats) -> Floats:
        """The matrix that removes each line's level and a plane, and leaves unit white noise."""
        covariance = covariance + 1e-11 * covariance[0, 0] * np.eye(len(self))
        inverse = lapack.dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=1)[0]
        plane = (self.place - self.place.mean(axis=0)) / self.readings.spacing
        free = inverse @ np.c_[self.line[:, None] == np.arange(len(self.lines)), plane]
        sizes, directions = np.linalg.eigh(free.T @ free)
        kept = sizes > 1e-11 * sizes[-1]
        free = free @ (directions[:, kept] / np.sqrt(sizes[kept]))
        return inverse - free @ (free.T @ inverse)

    def _mean(self, column: Floats) -> Floats:
        return np.add.reduceat(column, self._starts) / self.count


class Background:
    """The variance of each term, by restricted likelihood on the quieter of some patches."""

    def __init__(self, readings: Readings) -> None:
        count = 2 + len(_DRIFTS) + len(_GEOLOGY)
        rows = np.random.default_rng(0).integers(len(readings.line), size=len(_PATCHES))
        sources = np.c_[readings.place[rows, :2], np.multiply(readings.spacing, _PATCHES)]
        windows = [Window(readings, source[None]) for source in sources]
        self._patches = [
            (window, np.array(window.covariances(np.ones(count))))
            for window in windows
            if len(window) > len(window.lines) + 8
        ]
        noise = np.median(np.abs(np.diff(readings.residual, 2))) / (0.6745 * np.sqrt(6))
        # Over quiet ground, readings that were rounded to whole numbers seem to have no noise.
        rounding = np.diff(np.unique(readings.residual)[:1000]).min(initial=1) / np.sqrt(12)
        self._least = max(rounding, _LEAST_NOISE) ** 2
        self.variances = np.full(count, max(noise**2, self._least))

    def measure(self, iterations: int) -> None:
        """Fisher scoring on what the sources have left, from the variances as they stand."""
        for _ in range(iterations if self._patches else 0):
            whiteners = [
                window.whitener(np.tensordot(self.variances, terms, 1))
                for window, terms in self._patches
            ]
            white = [w @ p[0].residual for w, p in zip(whiteners, self._patches, strict=True)]
            loudness = np.array([np.mean(each**2) for each in white])
            count = len(self.variances)
            information, score = np.zeros((count, count)), np.zeros(count)
            for k in np.flatnonzero(loudness <= 1.6 * np.quantile(loudness, 0.25)):
                terms, whitener = self._patches[k][1], whiteners[k]
                products = terms @ (whitener.T @ whitener)
                information += np.tensordot(products, products, ((1, 2), (2, 1)))
                weights = whitener.T @ white[k]
                score += terms @ weights @ weights
            scale = np.sqrt(np.abs(np.diag(information))) + 1e-150
            root = cholesky(information / np.outer(scale, scale) + 1e-6 * np.eye(count))
            self.variances = nnls(root, np.linalg.solve(root.T, score / scale))[0] / scale
            self.variances[0] = max(self.variances[0], self._least)

    def error_of(self, field: Callable[[Floats], Floats]) -> tuple[float, float]:
        """How well the size of a source two spacings deep can be measured, given its field.

        Returns the standard error, and the share of its variance that shallow geology causes.
        """
        bare = self.variances.copy()
        bare[-len(_GEOLOGY) :][:_SHALLOW] = 0
        information = np.full(2, 1e-100)
        for window, terms in self._patches[:4]:
            source = window.place.mean(axis=0) - [0, 0, 2 * window.readings.spacing]
            signal = field(window.place - source)
            for k, variances in enumerate([self.variances, bare]):
                white = window.whitener(np.tensordot(variances, terms, 1)) @ signal
                information[k] += white @ white
        return information[0] ** -0.5, 1 - information[0] / information[1]

    @property
    def noise(self) -> float:
        return float(np.sqrt(self.variances[:2].sum()))

    def covariance(self, window: Window) -> Floats:
        return sum(window.covariances(self.variances), start=np.zeros(1))
