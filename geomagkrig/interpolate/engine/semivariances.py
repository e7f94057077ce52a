"""The semivariances between a tile's samples and a strip of eight other points, compiled."""

from __future__ import annotations

from functools import cache
from math import factorial, log
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._jit import FUSED, LANES, at, c_function, call, inner, load, store
from geomagkrig.interpolate.covariance.terms import (
    DRIFT,
    HARMONIC,
    HEIGHT,
    LEVEL,
    LINE,
    NOISE,
    ROWS,
    UNSCALED,
    TileModel,
    U,
    V,
    harmonic,
    line_errors,
    scaled,
    squared_lag,
)
from geomagkrig.variogram import shapes

#: The rows of the scratch array: the result, the sum of the terms of one scale, and for each pair
#: its Δu, its Δv and its two heights.
GAMMA, _SUM, _DU, _DV, _HEIGHT1, _HEIGHT2 = range(SCRATCH_ROWS := 6)
#: The columns of the table of terms: the address of its `adder`, and the row that scales it.
ADDER, _SCALE = range(2)

_LN2 = log(2)
_TAYLOR = tuple(1 / factorial(power) for power in range(12))
#: Added to a small number, this rounds it and leaves it in the lowest bits as a biased exponent.
_ROUNDER = 1.5 * 2**52 + 1023


def _cubic(x: float, terms: Any) -> Any:
    return terms[0] + terms[1] * x + x * x * (terms[2] + terms[3] * x)


def _decay(x: Any) -> Any:
    """exp(−x) in plain arithmetic: a call to the C library would keep a loop from vectorising."""
    x = min(x, 600.0)
    rounded = np.float64(_ROUNDER - x * (1 / _LN2))
    rest = (_ROUNDER - rounded) * _LN2 - x
    # Estrin's scheme: unlike Horner's steps, the three cubics do not wait for each other.
    high = _cubic(rest, _TAYLOR[4:8]) + rest**4 * _cubic(rest, _TAYLOR[8:])
    series = _cubic(rest, _TAYLOR[:4]) + rest**4 * high
    return series * np.int64(rounded.view(np.int64) << 52).view(np.float64)


inner(shapes.decay, _decay, FUSED)
_formula: Any
for _formula in _cubic, squared_lag, harmonic, *shapes.SHAPES.values():
    inner(_formula, freedoms=FUSED)
inner(scaled)
inner(line_errors)


@cache
def adder(name: str) -> Any:
    """A C function that adds sill · shape to an array. Kernels so compile once for all shapes."""
    is_harmonic, shape = name == HARMONIC, shapes.SHAPES.get(name, shapes.linear)

    def add(total: Any, du: Any, dv: Any, z1: Any, z2: Any, n: int, form: Any, sill: float) -> None:
        a, b, c, exponent = form[0], form[1], form[2], form[3]
        for i in range(n):
            r2 = squared_lag(a, b, c, du[i], dv[i])
            total[i] += sill * (
                harmonic(r2, a * z1[i], a * z2[i]) if is_harmonic else shape(r2, exponent)
            )

    add.__name__ = f"add_{name}"
    return c_function(add, "void({0}, {0}, {0}, {0}, {0}, intp, {0}, f8)".format("CPointer(f8)"))


def packed(model: TileModel, tiles: int) -> tuple[Ints, Floats, Floats, float, bool]:
    """The table of terms, their forms, each tile's sills, the nugget, and if heights count."""
    table = np.array([(adder(term.shape).address, term.scale) for term in model.terms], np.int64)
    forms = np.array([term.form for term in model.terms], float)
    has_heights = any(term.shape == HARMONIC for term in model.terms)
    return table, forms, model.sills(tiles), float(model.nugget), has_heights


@inner
def gather(source: Floats, first: int, end: int, strip: Floats) -> None:
    """Copy the entries from `first` into a strip. The one before `end` fills any lanes left."""
    for row in range(ROWS):
        for lane in range(LANES):
            strip[at(row), at(lane)] = source[at(row), at(min(first + lane, end - 1))]


@inner
def semivariances(
    table: Ints,
    forms: Floats,
    sills: Floats,
    nugget: float,
    has_heights: bool,
    samples: Floats,
    origin: int,
    count: int,
    strip: Floats,
    scratch: Floats,
) -> None:
    """Fill scratch[GAMMA] with a row of lanes for each of `count` samples from `origin`."""
    gamma, total, du, dv = scratch[GAMMA], scratch[_SUM], scratch[_DU], scratch[_DV]
    u, v, noise = load(strip, U), load(strip, V), load(strip, NOISE) * 0.5 + nugget
    for i in range(count):
        store(du, i, u - samples[U, at(origin + i)])
        store(dv, i, v - samples[V, at(origin + i)])
        store(gamma, i, noise + samples[NOISE, at(origin + i)] / 2)
    for i in range(count if has_heights else 0):
        store(scratch[_HEIGHT1], i, load(strip, HEIGHT))
        store(scratch[_HEIGHT2], i, u * 0.0 + samples[HEIGHT, at(origin + i)])

    # Successive terms of one scale are added up first, and scaled together.
    sill = 0.0
    for term in range(len(table)):
        row = table[term, _SCALE]
        if sills[term] > 0 and row == UNSCALED:
            add_shape(table[term, ADDER], forms[term], sills[term], count, scratch, gamma)
        elif sills[term] > 0:
            for i in range(0 if sill else count):
                store(total, i, u * 0.0)
            add_shape(table[term, ADDER], forms[term], sills[term], count, scratch, total)
            sill += sills[term]
        if sill and (term == len(table) - 1 or table[term + 1, _SCALE] != row):
            scale = load(strip, row)
            for i in range(count):
                part = scaled(load(total, i), sill, scale, samples[row, at(origin + i)])
                store(gamma, i, load(gamma, i) + part)
            sill = 0.0


@inner
def add_shape(
    address: int, form: Floats, sill: float, count: int, scratch: Floats, total: Floats
) -> None:
    """For the pairs that `semivariances` has left in its scratch array."""
    pairs = scratch[_DU], scratch[_DV], scratch[_HEIGHT1], scratch[_HEIGHT2]
    call(address, (total, *pairs, LANES * count, form, sill))


@inner
def add_line_errors(samples: Floats, origin: int, count: int, strip: Floats, gamma: Floats) -> None:
    there = load(strip, LINE), load(strip, LEVEL), load(strip, DRIFT)
    for i in range(count):
        sample = at(origin + i)
        here = samples[LINE, sample], samples[LEVEL, sample], samples[DRIFT, sample]
        du, dv = load(strip, U) - samples[U, sample], load(strip, V) - samples[V, sample]
        store(gamma, i, load(gamma, i) + line_errors(there, here, du, dv))
