"""The Fourier transform of a grid that has blanks, edges and a regional slope."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, sparse

from geomagkrig._arrays import Bools, Floats

Singles = NDArray[np.float32]

#: Blanks within this many cells of a value are solved for. The rest are left to coarser grids.
BAND = 6
#: The first guess's error in the band falls by the exponential of twice this.
_SETTLING = 1.5


class Fill:
    """Fills any number of grids that have the same blanks. It is linear in their values.

    The same fill at half the resolution gives a first guess, which is then relaxed in a band
    along the edge of the data. So the work grows with the length of that edge, not with the area.
    """

    def __init__(self, known: Bools, tension: float) -> None:
        self._known, self._coarser = known, None
        if known.all():
            return
        counts = _block_sums(known.astype(np.float32))
        self._shares = np.reciprocal(np.maximum(counts, 1), dtype=np.float32)
        self._coarser = Fill(counts > 0, 4 * tension)
        self._tension = tension
        self._band = np.flatnonzero(ndimage.maximum_filter(known, 2 * BAND + 1) & ~known)
        self._roughness = _roughness(_stencil(tension), self._band, known.shape)

    def __call__(self, values: Singles) -> Singles:
        """The grid with its blanks filled. They must hold zero."""
        if self._coarser is None:
            return values
        filled = _doubled(self._coarser(_block_sums(values) * self._shares), values.shape)
        np.copyto(filled, values, where=self._known)
        self._relax(filled.reshape(-1))
        return filled

    def _relax(self, cells: Singles) -> None:
        """Chebyshev iteration. Unlike conjugate gradients, it treats every grid alike."""
        # The stencil's gain for the widest wave that fits in the band, and for a chequerboard.
        smallest, largest = (k2 * (k2 + self._tension) for k2 in ((np.pi / (BAND + 1)) ** 2, 8))
        middle, half = (largest + smallest) / 2, (largest - smallest) / 2
        ratio, step = half / middle, self._roughness @ cells / middle
        for _ in range(round(_SETTLING * (largest / smallest) ** 0.5)):
            cells[self._band] -= step
            previous, ratio = ratio, 1 / (2 * middle / half - ratio)
            step = ratio * previous * step + 2 * ratio / half * (self._roughness @ cells)


def tension_of(values: Floats) -> float:
    """A grid's mean squared slope per cell, over its variance. Blanks are NaN.

    With this tension an edge's slope carries on for about the width of one of the grid's own
    anomalies. With none it would carry on for ever, and a steep edge would overshoot.
    """
    squares = [np.square(np.diff(values, axis=axis)) for axis in (0, 1)]
    slope = sum(np.nansum(part) / max(np.isfinite(part).sum(), 1) for part in squares)
    return float(slope / np.nanvar(values)) if slope else 1.0


def _stencil(tension: float) -> Singles:
    """∇⁴ − T∇² on five cells by five."""
    laplacian = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]], np.float32)
    wide = np.pad(laplacian, 1)
    return ndimage.convolve(wide, laplacian, mode="constant") - tension * wide


def _roughness(stencil: Singles, cells: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """The matrix that applies the stencil at these cells of a grid, mirrored at its sides."""
    taps = np.nonzero(stencil)
    row, column = (
        np.pad(np.arange(size, dtype=np.int32), 2, "symmetric")[place[:, None] + tap]
        for size, place, tap in zip(shape, np.unravel_index(cells, shape), taps, strict=True)
    )
    starts = np.arange(0, row.size + 1, len(taps[0]), dtype=np.int32)
    entries = np.tile(stencil[taps], len(cells)), (row * shape[1] + column).ravel(), starts
    return sparse.csr_array(entries, shape=(len(cells), shape[0] * shape[1]))


def _block_sums(cells: Singles) -> Singles:
    """Sums over blocks of two cells by two."""
    for _ in range(2):
        sums = cells[::2].copy(order="K")
        sums[: len(cells) // 2] += cells[1::2]
        cells = sums.T
    return cells


def _doubled(coarse: Singles, shape: tuple[int, ...]) -> Singles:
    """Bilinear interpolation from the centres of the blocks to those of their cells."""
    padded = np.pad(coarse, 1, "edge")
    wide = np.empty((len(padded), shape[1]), np.float32)
    fine = np.empty(shape, np.float32)
    for source, target in [(padded.T, wide.T), (wide, fine)]:
        near, far = 0.75 * source[1:-1], 0.25 * source
        np.add(near, far[:-2], out=target[::2])
        odd = len(target) // 2
        np.add(near[:odd], far[2 : 2 + odd], out=target[1::2])
    return fine


#: The margin on each side, as a share of the grid's width, and at least so many cells.
PADDING, LEAST_PADDING = 0.25, 16


class Domain:
    """The padded rectangle on which a grid, and any other with its blanks, is transformed.

    The columns of `steps` are the metres east and north from a cell to the next column, and to
    the next row.
    """

    def __init__(self, values: Floats, steps: Floats) -> None:
        self.known, self.steps = np.isfinite(values), steps
        used = [np.flatnonzero(self.known.any(axis=other)) for other in (1, 0)]
        self._box = tuple(slice(lines[0], lines[-1] + 1) for lines in used)
        self._inner = self.known[self._box]
        self._border = _border(self._inner)
        margins = [_margins(size) for size in self._inner.shape]
        self._place = tuple(slice(before, -after) for before, after in margins)
        self._tapers = [_taper(n, *m) for n, m in zip(self._inner.shape, margins, strict=True)]
        given = np.pad(self._inner, margins)
        self.shape, self.share_known = given.shape, float(given.mean())
        cells = values[self._box]
        anomalies = np.where(self._inner, cells - self._plane(cells)[0], np.nan)
        self._fill = Fill(given, tension_of(anomalies))

    def spectrum(self, values: Floats) -> Spectrum:
        """Take off the plane through the border, fill the blanks, taper the margin, transform."""
        return self._spectrum(values[self._box])

    def varied(self, values: Floats, like: Spectrum, random: np.random.Generator) -> Spectrum:
        """The same values, but in the blanks and the margin random anomalies like another grid's.

        This is conditional simulation: a random field, plus the fill of its misfit to the values.
        """
        noise = random.standard_normal((self.shape[0], 2 * like.amplitude.shape[1]), np.float32)
        waves = like.amplitude * noise.view(np.complex64)
        # On the axis of a real transform, each wave has a twin that must be its conjugate.
        waves[:, 0] = fft.fft(fft.ifft(waves[:, 0]).real) * np.sqrt(2)
        spectrum = self._spectrum(values[self._box] - self.inverse(waves.copy()))
        spectrum.coefficients += waves
        return spectrum

    def inverse(self, coefficients: np.ndarray) -> Singles:
        """The cells of the box around the data. The margin's rows are never transformed back."""
        rows = fft.ifft(coefficients, axis=0, overwrite_x=True)[self._place[0]]
        return fft.irfft(rows, self.shape[1], axis=1)[:, self._place[1]]

    def blanked(self, cells: Floats) -> Floats:
        """The cells of the box, on the whole grid and with its blanks."""
        whole = np.full(self.known.shape, np.nan)
        np.copyto(whole[self._box], cells, where=self._inner)
        return whole

    @cached_property
    def k(self) -> Singles:
        """The wavenumber, in radians per metre."""
        return np.hypot(*self._wavenumbers(signed=False))

    @cached_property
    def k_east_north(self) -> tuple[Singles, Singles]:
        return self._wavenumbers(signed=True)

    def _spectrum(self, cells: Floats) -> Spectrum:
        plane, slope = self._plane(cells)
        # Without the plane, and so the main field, single precision is enough and twice as fast.
        padded = np.zeros(self.shape, np.float32)
        np.copyto(padded[self._place], cells - plane, where=self._inner)
        padded = self._fill(padded)
        padded *= self._tapers[0][:, None]
        padded *= self._tapers[1]
        return Spectrum(self, fft.rfft2(padded), plane, slope)

    def _plane(self, cells: Floats) -> tuple[Floats, Floats]:
        """The plane that best fits the border, and its rise per metre to the east and north."""
        row, column = self._border
        border, places = cells[row, column], np.column_stack([column, row])
        middle = places.mean(axis=0)
        rise = np.linalg.lstsq(places - middle, border - border.mean(), rcond=None)[0]
        rows, columns = np.ogrid[: self._inner.shape[0], : self._inner.shape[1]]
        plane = border.mean() - middle @ rise + rise[0] * columns + rise[1] * rows
        return plane, np.linalg.solve(self.steps.T, rise)

    def _wavenumbers(self, *, signed: bool) -> tuple[Singles, Singles]:
        along, across = fft.rfftfreq(self.shape[1]), fft.fftfreq(self.shape[0])[:, None]
        if signed:
            # A wave of two cells runs both ways at once, so its slope is unknown. A sudden cut
            # there would ring along the rows and columns through every sharp anomaly.
            along, across = (
                f * np.sin(np.pi / 2 * np.minimum((0.5 - abs(f)) / 0.15, 1))
                for f in (along, across)
            )
        east, north = (
            np.add(per_column * along, per_row * across, dtype=np.float32)
            for per_column, per_row in 2 * np.pi * np.linalg.inv(self.steps).T
        )
        return east, north


@dataclass
class Spectrum:
    """One grid as waves and a plane. Its maps cover the box around the data, blanks and all."""

    domain: Domain
    coefficients: np.ndarray
    plane: Floats
    #: The plane's rise per metre to the east and to the north.
    slope: Floats

    def filtered(self, response: np.ndarray) -> Floats:
        """The field after a filter that leaves a plane as it is."""
        return self.domain.inverse(self.coefficients * response) + self.plane

    @cached_property
    def amplitude(self) -> Singles:
        """Of the real and the imaginary part of each wave, had the grid filled its rectangle."""
        return abs(self.coefficients) / (2 * self.domain.share_known) ** 0.5

    @cached_property
    def vertical_derivative(self) -> Singles:
        return self.domain.inverse(self.coefficients * self.domain.k)

    @cached_property
    def horizontal_gradient(self) -> Singles:
        turned = 1j * self.coefficients
        east, north = (
            self.domain.inverse(turned * k) + float(slope)
            for k, slope in zip(self.domain.k_east_north, self.slope, strict=True)
        )
        return np.hypot(east, north)


def _margins(size: int) -> tuple[int, int]:
    least = size + 2 * max(round(PADDING * size), LEAST_PADDING)
    extra = fft.next_fast_len(least, real=True) - size
    return extra // 2, extra - extra // 2


def _taper(size: int, before: int, after: int) -> Singles:
    """One over the grid, falling as a cosine to zero across each margin."""
    rise, fall = (np.sin(np.pi / 2 * (np.arange(n) + 0.5) / n) ** 2 for n in (before, after))
    return np.concatenate([rise, np.ones(size), fall[::-1]], dtype=np.float32)


def _border(known: Bools) -> tuple[np.ndarray, ...]:
    """The rows and columns of the cells that come first or last in their row or their column."""
    border = np.zeros_like(known)
    for cells, marks in [(known, border), (known.T, border.T)]:
        for turn in (1, -1):
            marks[:, ::turn][np.arange(len(cells)), cells[:, ::turn].argmax(axis=1)] = True
    return np.nonzero(border & known)
