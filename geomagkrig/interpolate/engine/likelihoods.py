"""The likelihood of each tile under models that differ only in the form of one term."""

from __future__ import annotations

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._jit import LANES, at, inner, kernel, load, store
from geomagkrig.interpolate.covariance.terms import AMPLITUDE, ROWS, VALUE, Entries, TileModel
from geomagkrig.interpolate.engine.cholesky import PANEL
from geomagkrig.interpolate.engine.kernel import Solution, factorise, log_determinant, solve_values
from geomagkrig.interpolate.engine.semivariances import (
    ADDER,
    GAMMA,
    SCRATCH_ROWS,
    add_line_errors,
    add_shape,
    gather,
    packed,
    semivariances,
)


def log_likelihoods(model: TileModel, samples: Entries, candidates: Floats, sill: float) -> Floats:
    """A row for each tile, and a column for each of the forms `candidates`.

    Each in turn takes `sill` from the first term, which the amplitude scales. What they share is
    worked out once.
    """
    most = -(-int(np.diff(samples.start).max(initial=0) + 1) // LANES)
    fits = np.zeros((len(candidates), 2, samples.tiles))
    own = (np.ascontiguousarray(each, float) for each in (candidates, samples.rows[VALUE, :, None]))
    strips = np.zeros((most + 2, most * LANES, LANES))
    shared = np.zeros((most, SCRATCH_ROWS, most * LANES * LANES))
    scratch = strips, shared, np.zeros((3, most * LANES * LANES)), np.zeros((most, ROWS, LANES))
    inputs = *packed(model, samples.tiles), *own, float(sill), *samples
    _score(*inputs, *scratch, np.zeros((1, 1)), fits)
    increments, none = np.maximum(np.diff(samples.start) - 1, 0), np.empty(0)
    return np.transpose([Solution(none, none, increments, *fit).log_likelihood for fit in fits])


@kernel
def _score(
    table: Ints,
    forms: Floats,
    sills: Floats,
    nugget: float,
    has_heights: bool,
    candidates: Floats,
    values: Floats,
    sill: float,
    start: Ints,
    samples: Floats,
    strips: Floats,
    shared: Floats,
    scratch: Floats,
    points: Floats,
    misfit: Floats,
    fits: Floats,
) -> None:
    add, gamma, term, to_origin = table[0, ADDER], scratch[0], scratch[1], scratch[2]
    for tile in range(len(sills)):
        origin, count = start[tile], start[tile + 1] - start[tile] - 1
        size, free = (count + PANEL - 1) // PANEL * PANEL, (count + LANES - 1) // LANES
        for strip in range(free):
            rows, own, base = min(count, LANES * (strip + 1)) + 1, points[strip], shared[strip]
            gather(samples, origin + 1 + LANES * strip, origin + 1 + count, own)
            semivariances(
                table, forms, sills[tile], nugget, has_heights, samples, origin, rows, own, base
            )
            add_line_errors(samples, origin, rows, own, base[GAMMA])
            _add_term(add, forms[0], -sill, samples, origin, rows, own, base, term, base[GAMMA])

        for k in range(len(candidates) if count > 0 else 0):
            is_sound = True
            for strip in range(free):
                rows, own, base = min(count, LANES * (strip + 1)) + 1, points[strip], shared[strip]
                _add_term(add, candidates[k], sill, samples, origin, rows, own, base, term, gamma)
                is_sound = is_sound and factorise(gamma, to_origin, count, strips, strip)
            if is_sound:
                solve_values(values, origin, count, size, strips, free, misfit)
                fits[k, 0, tile] = misfit[0, 0]
            fits[k, 1, tile] = log_determinant(strips, count) if is_sound else np.nan


@inner
def _add_term(
    add: int,
    form: Floats,
    sill: float,
    samples: Floats,
    origin: int,
    rows: int,
    strip: Floats,
    base: Floats,
    term: Floats,
    total: Floats,
) -> None:
    """Set `total` to the semivariances in `base`, with one more term that the amplitude scales."""
    amplitude = load(strip, AMPLITUDE)
    for i in range(rows):
        store(term, i, amplitude * 0.0)
    add_shape(add, form, sill, rows, base, term)
    for i in range(rows):
        scale = amplitude * samples[AMPLITUDE, at(origin + i)]
        store(total, i, load(base[GAMMA], i) + load(term, i) * scale)
