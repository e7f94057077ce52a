"""Seeded Gaussian random fields of a variogram's shape, which can be read anywhere.

A field is a sum of octaves. Each holds one band of wavelengths, on a lattice that wraps around and
is read through a quadratic spline. Lengths are in ranges, so every term of a tile's variogram reads
the same lattices, through its own metric and from a place of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._jit import at, summing_kernel
from geomagkrig.interpolate.covariance.terms import (
    DRIFT,
    LEVEL,
    LINE,
    NOISE,
    UNSCALED,
    VALUE,
    Entries,
    Term,
    TileModel,
    U,
    V,
)
from geomagkrig.interpolate.engine.kernel import OnSample, Solution, krige_many
from geomagkrig.variogram.shapes import SHAPES

#: Nodes along each side of a lattice: a power of two.
_NODES = 128
#: The nodes to one range in each octave. Each holds wavelengths down to about three nodes.
_DENSITY = np.array([2.0, 8.0, 32.0, 128.0, 512.0])
#: An octave of a term is left out where it adds less than this share of a tile's error variance.
_FAINT = 0.001
#: Spectra are taken on a lattice this much finer, lest short waves fold back into them.
_FINER = 4


@dataclass(frozen=True)
class Draws:
    """Which realisations are wanted. Equal draws give equal fields, on any thread or worker."""

    seed: tuple[int, ...]
    count: int


def simulate_errors(
    model: TileModel, known: Entries, wanted: Entries, draws: Draws
) -> tuple[Solution, Floats]:
    """The tiles' solution, and a row of errors that it may have for each draw.

    A field is drawn from the model, read with noise where the samples lie, and kriged from those
    readings. What the kriging misses of it is an error with the covariance of the real one.
    """
    first, sills = model.terms[0], model.sills(known.tiles)
    white = _octaves(first.shape, float(first.form[3]), draws)[2]
    variances = np.zeros((len(model.terms), len(_DENSITY)))
    for row, term in zip(variances, model.terms, strict=True):
        own = _octaves(term.shape, float(term.form[3]), draws)[1]
        row[: len(own)] = np.minimum(own, 1)
    # An error is made of what varies within a line spacing. Longer waves are kriged away.
    across = np.array([[np.hypot(*term.form[1:3])] for term in model.terms])
    error = sills[:, :, None] * variances * np.minimum(across * _DENSITY / 4, 1) ** 4
    is_drawn = error > _FAINT * error.sum(axis=(1, 2), keepdims=True)
    is_drawn[:, :, 0] = True
    is_drawn[:, [term.name == "detail" for term in model.terms], :2] = True
    scales = np.sqrt(sills)[:, :, None] * is_drawn

    def field(entries: Entries, support: Floats | None = None) -> Floats:
        values = np.zeros((entries.start[-1], draws.count), np.float32)
        offsets = np.zeros((1, 2)) if support is None else support.T
        for (number, term), offset in product(enumerate(model.terms), offsets):
            _add_term(
                term, number, scales[:, number] / len(offsets), entries, offset, draws, values
            )
        return values

    rows, readings = known.rows, np.empty((known.start[-1], 1 + draws.count))
    noise = np.sqrt(model.nugget + rows[NOISE])
    # A sample has the same noise in every tile, since its place picks it; likewise a line.
    own = np.rint(rows[U] * 7919.3 + rows[V] * 104_729.7).astype(int) % len(white)
    readings[:, 0] = rows[VALUE]
    readings[:, 1:] = field(known) + noise[:, None] * white[own]
    if (level := np.hypot(rows[LEVEL], rows[DRIFT])).any():
        readings[:, 1:] += level[:, None] * white[~rows[LINE].astype(int) % len(white)]
    solution, estimates = krige_many(model, known, readings, wanted, OnSample.FILTER)
    return solution, field(wanted, model.support).T - estimates[1:]


def unit_field(shape: str, form: Floats, points: Entries, draws: Draws) -> Floats:
    """A row for each draw of a field of variance 1, unrelated to those of `simulate_errors`."""
    scales = np.full((points.tiles, 1), _octaves(shape, float(form[3]), draws)[1][0] ** -0.5)
    values = np.zeros((points.start[-1], draws.count), np.float32)
    _add_term(
        Term("unit", shape, form * (-1, -1, -1, 1), 1),
        1,
        scales,
        points,
        np.zeros(2),
        draws,
        values,
    )
    return values.T


def _add_term(
    term: Term,
    number: int,
    scales: Floats,
    points: Entries,
    offset: Floats,
    draws: Draws,
    values: Floats,
) -> None:
    """`scales` has a row for each tile and a column for each octave."""
    lattices = _octaves(term.shape, float(term.form[3]), draws)[0]
    scales = np.ascontiguousarray(scales[:, : len(lattices)])
    if scales.any():
        _read(lattices, _DENSITY, term.form, number, term.scale, scales, *points, *offset, values)


@lru_cache(maxsize=4)
def _octaves(shape: str, exponent: float, draws: Draws) -> tuple[Floats, Floats, Floats]:
    """Of each octave, the spline's coefficients and the variance; and rows of white noise."""
    from scipy import fft

    rng = np.random.default_rng(draws.seed)
    waves = np.fft.fftfreq(_NODES)[:, None], np.fft.rfftfreq(_NODES)
    frequency = np.hypot(*waves)
    # What the spline does to a wave, which the coefficients must make up for.
    response = (np.sinc(waves[0]) * np.sinc(waves[1])) ** 3
    # Chords of a torus are distances in four dimensions, where every shape is still valid.
    chord = (np.sin(np.pi * np.arange(_FINER * _NODES) / (_FINER * _NODES)) * _NODES / np.pi) ** 2

    def below(cycles: Floats) -> Floats:
        return np.cos(np.pi / 2 * np.clip((cycles - 0.2) / 0.15, 0, 1)) ** 2

    lattices, variances = [], []
    for number, density in enumerate(_DENSITY):
        gamma = SHAPES[shape](np.add.outer(chord, chord) / density**2, exponent)
        power = -fft.rfft2(gamma).real[
            np.rint(waves[0][:, 0] * _NODES).astype(int), : _NODES // 2 + 1
        ]
        power = np.maximum(power, 0) * below(frequency) / _FINER**2
        if number:
            power *= 1 - below(frequency * density / _DENSITY[number - 1])
        else:  # The rest of the sill is a constant, which matters where amplitudes scale it.
            power[0, 0] = max(1 - gamma.mean(), 0) * _NODES**2
        variance = float(np.fft.irfft2(power)[0, 0])
        if variance < 1e-9:
            break
        white = rng.standard_normal((draws.count, _NODES, _NODES), np.float32)
        nodes = fft.irfft2(fft.rfft2(white) * (np.sqrt(power) / response).astype(np.float32))
        lattices.append(np.moveaxis(nodes, 0, -1))
        variances.append(variance)
    noise = rng.standard_normal((16_411, draws.count), np.float32)
    return np.ascontiguousarray(lattices), np.array(variances), noise


@summing_kernel
def _read(
    lattices: Floats,
    density: Floats,
    form: Floats,
    term: int,
    scaled_by: int,
    scales: Floats,
    start: Ints,
    points: Floats,
    du: float,
    dv: float,
    values: Floats,
) -> None:
    """Add a term's octaves, at an offset from the points, to `values`."""
    wrap, count, single = _NODES - 1, at(values.shape[1]), np.float32
    for tile in range(len(scales)):
        for octave in range(scales.shape[1]):
            if scales[tile, octave] == 0:
                continue
            nodes = lattices[octave]
            for i in range(at(start[tile]), at(start[tile + 1])):
                scale = scales[tile, octave]
                scale *= 1.0 if scaled_by == UNSCALED else points[scaled_by, i]
                u, v = points[U, i] + du, points[V, i] + dv
                x = (form[0] * u + form[1] * v) * density[octave] + 49.3 * term
                y = form[2] * v * density[octave] + 79.7 * term
                column, row = np.floor(x), np.floor(y)
                s, t = x - column, y - row
                a, c = single((1 - t) ** 2 / 2), single(t * t / 2)
                b = single(1) - a - c
                low = int(row)
                one, two, three = at(low & wrap), at((low + 1) & wrap), at((low + 2) & wrap)
                w0, w2 = single(scale * (1 - s) ** 2 / 2), single(scale * s * s / 2)
                w1 = single(scale) - w0 - w2
                low = int(column)
                p, q, r = at(low & wrap), at((low + 1) & wrap), at((low + 2) & wrap)
                for k in range(count):
                    left = a * nodes[p, one, k] + b * nodes[p, two, k] + c * nodes[p, three, k]
                    mid = a * nodes[q, one, k] + b * nodes[q, two, k] + c * nodes[q, three, k]
                    right = a * nodes[r, one, k] + b * nodes[r, two, k] + c * nodes[r, three, k]
                    values[i, k] += w0 * left + w1 * mid + w2 * right
