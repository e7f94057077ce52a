"""Kriging as the textbooks write it, in plain NumPy. The compiled engine must equal it."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.interpolate.covariance.terms import (
    HARMONIC,
    HEIGHT,
    LINE,
    NOISE,
    ROWS,
    UNSCALED,
    VALUE,
    Entries,
    TileModel,
    U,
    V,
    harmonic,
    line_errors,
    scaled,
    squared_lag,
)
from geomagkrig.variogram.shapes import SHAPES


def krige(model: TileModel, samples: Entries, targets: Entries) -> tuple[Floats, Floats]:
    """The estimate and its variance at each target, which shares no sample's noise."""
    spans = zip(pairwise(samples.start), pairwise(targets.start), strict=True)
    solved = [
        _solve(model, sills, samples.rows[:, slice(*known)], targets.rows[:, slice(*wanted)])
        for sills, (known, wanted) in zip(model.sills(samples.tiles), spans, strict=True)
    ]
    value, variance = np.hstack(solved)
    return value, variance


def semivariances(model: TileModel, sills: Floats, first: Floats, second: Floats) -> Floats:
    """A row for each of the first points and a column for each of the second, without noise."""
    one, two = first[:, :, None], second[:, None, :]
    du, dv = one[U] - two[U], one[V] - two[V]
    gamma = line_errors(one[LINE:ROWS], two[LINE:ROWS], du, dv)
    for term, sill in zip(model.terms, sills, strict=True):
        a, b, c, exponent = term.form
        r2 = squared_lag(a, b, c, du, dv)
        if term.shape == HARMONIC:
            own = sill * harmonic(r2, a * one[HEIGHT], a * two[HEIGHT])
        else:
            own = sill * SHAPES[term.shape](r2, exponent)
        gamma += (
            own
            if term.scale == UNSCALED
            else scaled(own, sill, *(p[term.scale] for p in (one, two)))
        )
    return gamma


def block_semivariance(model: TileModel, sills: Floats) -> float:
    """The mean over all pairs of points in a target's support."""
    assert model.support is not None
    points = Entries.at(model.support).rows
    return float(semivariances(model, sills, points, points).mean())


def _solve(model: TileModel, sills: Floats, known: Floats, wanted: Floats) -> Floats:
    # Any constant would do for a sill where the weights add up to 1.
    sill, count = sills.sum(), known.shape[1]
    among = sill - semivariances(model, sills, known, known) + np.diag(model.nugget + known[NOISE])
    if model.support is None:
        towards = sill - semivariances(model, sills, known, wanted)
        own = sill + model.nugget + wanted[NOISE]
    else:
        shifts = np.pad(model.support, ((0, len(wanted) - 2), (0, 0))).T[:, :, None]
        towards = sill - np.mean(
            [semivariances(model, sills, known, wanted + s) for s in shifts], 0
        )
        own = sill - block_semivariance(model, sills)

    if model.mean is None:  # With a Lagrange multiplier for each column of the trend.
        here, there = (np.vstack([np.ones(p.shape[1]), p[ROWS:]]) for p in (known, wanted))
        among = np.block([[among, here.T], [here, np.zeros((len(here), len(here)))]])
        towards = np.vstack([towards, there])
    weights, mean = np.linalg.solve(among, towards), model.mean or 0.0
    value = mean + (known[VALUE] - mean) @ weights[:count]
    return np.array([value, own - np.sum(weights * towards, axis=0)])
