"""Cholesky's factorisation G = UᵀU and the solves that follow it, eight columns at a time.

A matrix is held as strips of `LANES` columns, each strip row after row. At the size of a tile this
runs several times quicker than LAPACK, since the sums never leave the registers.
"""

from __future__ import annotations

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._jit import LANES, at, inner, load, store

#: Rows that are worked on together.
PANEL = 4


@inner
def factor_strip(strips: Floats, strip: int, size: int) -> bool:
    """Turn a strip of G into that of U, given the strips before it; False if G is indefinite.

    `size` is a multiple of `PANEL`. The diagonal is left as its reciprocals.
    """
    for top in range(0, min(LANES * (strip + 1), size), PANEL):
        if not _solve_panel(strips, strip, top):
            return False
    return True


@inner
def solve_strip(strips: Floats, strip: int, size: int) -> None:
    """Turn a strip B, which lies after all those of U, into U⁻ᵀB."""
    for top in range(0, size, PANEL):
        _solve_panel(strips, strip, top)


@inner
def solve_back(strips: Floats, strip: int, count: int) -> None:
    """Turn such a strip B into U⁻¹B."""
    own = strips[strip]
    for j in range(count - 1, -1, -1):
        factor, lane = strips[j // LANES], at(j % LANES)
        solved = load(own, j) * factor[j, lane]
        store(own, j, solved)
        for i in range(j):
            store(own, i, load(own, i) - solved * factor[at(i), lane])


@inner
def _solve_panel(strips: Floats, strip: int, top: int) -> bool:
    own, factor, lane = strips[strip], strips[top // LANES], at(top % LANES)
    one, two, three = lane + at(1), lane + at(2), lane + at(3)
    a, b, c, d = load(own, top), load(own, top + 1), load(own, top + 2), load(own, top + 3)
    for k in range(at(top)):
        above = load(own, k)
        a = a - above * factor[k, lane]
        b = b - above * factor[k, one]
        c = c - above * factor[k, two]
        d = d - above * factor[k, three]
    if strip == top // LANES:
        _store_panel(own, top, a, b, c, d)
        if not _factor_corner(own, top, top % LANES):
            return False
    first, second, third, fourth = factor[top], factor[top + 1], factor[top + 2], factor[top + 3]
    over = first[lane], second[one], third[two], fourth[three]
    a = a * over[0]
    b = (b - a * first[one]) * over[1]
    c = (c - a * first[two] - b * second[two]) * over[2]
    d = (d - a * first[three] - b * second[three] - c * third[three]) * over[3]
    _store_panel(own, top, a, b, c, d)
    if strip == top // LANES:
        first[lane], second[one], third[two], fourth[three] = over
    return True


@inner
def _store_panel(strip: Floats, top: int, a: Floats, b: Floats, c: Floats, d: Floats) -> None:
    store(strip, top, a)
    store(strip, top + 1, b)
    store(strip, top + 2, c)
    store(strip, top + 3, d)


@inner
def _factor_corner(strip: Floats, top: int, lane: int) -> bool:
    for i in range(PANEL):
        for j in range(i, PANEL):
            rest = strip[at(top + i), at(lane + j)]
            for k in range(top, top + i):
                rest -= strip[at(k), at(lane + i)] * strip[at(k), at(lane + j)]
            if j == i and not rest > 0:
                return False
            over = strip[at(top + i), at(lane + i)]
            strip[at(top + i), at(lane + j)] = 1 / np.sqrt(rest) if j == i else rest * over
    return True
