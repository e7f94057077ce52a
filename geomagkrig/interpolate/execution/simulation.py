"""Conditional simulation of a grid: all realisations of a block at once, then each one whole."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Protocol, cast

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._progress import progress
from geomagkrig.columns import ColumnBuilder
from geomagkrig.grid.lattice import Lattice
from geomagkrig.interpolate.engine.random_fields import Draws
from geomagkrig.interpolate.execution.jobs import GridBlock, Mosaic, block_side, zone_weights
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import Tiler

#: Realisations that share one solve. More would take more memory, and save little time.
_AT_ONCE = 56


class Simulator(Protocol):
    def simulate(
        self, samples: Samples, targets: Floats, tile: Tiler, draws: Draws
    ) -> tuple[Floats, Floats]:
        """The estimate at each target, and a row of errors that it may have for each draw."""


def realisations(
    mosaic: Mosaic, lattice: Lattice, blank: float | None, count: int, seed: int, run: Runner
) -> Iterator[Floats]:
    """One array of the lattice's shape after another. They wait in a scratch file if large."""
    windows = list(lattice.windows(min(block_side(lattice, mosaic.jobs[0].frame.unit / 2), 128)))
    value = np.empty((lattice.rows, lattice.columns))
    for first in range(0, count, _AT_ONCE):
        size = min(count - first, _AT_ONCE)
        blocks = (GridBlock.cut(mosaic, lattice, window, blank) for window in windows)
        results = run(partial(_simulate, block, (seed, first), size) for block in blocks)
        stored, starts = ColumnBuilder(), []
        with progress("Simulating", len(windows), "block") as advance:
            for window, (estimate, errors) in zip(windows, results, strict=True):
                value[window] = estimate
                starts.append(len(stored))
                stored.extend(errors.ravel())
                advance(1)
        column = stored.finish()
        for number in range(size):
            field = value.copy()
            for window, start in zip(windows, starts, strict=True):
                part = field[window]
                start += number * part.size
                part += column[start : start + part.size].reshape(part.shape)
            yield field


def _simulate(block: GridBlock, seed: tuple[int, int], count: int) -> tuple[Floats, Floats]:
    near, x, y, given = block.targets()
    cells, mosaic = np.flatnonzero(near), block.mosaic
    value, errors = np.where(near, 0.0, np.nan), np.zeros((count, near.size), np.float32)
    for job, rows, weight in zone_weights(mosaic.jobs, x, y):
        draws = Draws((*seed, [each is job for each in mosaic.jobs].index(True)), count)
        targets = job.targets(x, y, given, rows)
        found = cast(Simulator, job.solver).simulate(job.samples, targets, job.tiler, draws)
        value.flat[cells[rows]] += weight * found[0]
        # Zones draw apart, so it is their variances that must add up.
        errors[:, cells[rows]] += np.sqrt(weight) * found[1]
    if mosaic.levels and len(cells):
        errors[:, cells] += mosaic.levels.draws(x, y, seed, count)
    if mosaic.heights and mosaic.heights.changes(given) and len(cells):
        # Downwards, the errors keep their texture and grow. Upwards it fades, and what takes its
        # place is the unknown field of distant ground, which is smooth.
        before = mosaic.on_surface(x, y, given)
        after = mosaic.heights.moved(before, x, y, given)
        value.flat[cells] = after["value"]
        rise = np.nan_to_num(given.get("height", np.nan) - mosaic.heights.surface(x, y))
        spacing = mosaic.jobs[-1].frame.unit
        kept = after["std"] / np.maximum(before["std"], 1e-9 * after["std"] + 1e-300)
        fading = np.exp(-np.pi * rise.clip(0) / spacing)
        kept = np.where(rise > 0, np.minimum(kept, fading), kept)
        rest = np.sqrt(np.maximum(after["std"] ** 2 - (kept * before["std"]) ** 2, 0))
        errors[:, cells] = kept * errors[:, cells] + rest * _swells(x, y, 8 * spacing, seed, count)
    return value, errors


def _swells(x: Floats, y: Floats, length: float, seed: tuple[int, int], count: int) -> Floats:
    """A row for each draw: a smooth field of unit variance, the same in every block."""
    rng, fields = np.random.default_rng([*seed, 1 << 20]), np.zeros((count, len(x)))
    for _ in range(waves := 8):
        east, north = rng.normal(0, 1 / length, (2, count, 1))
        fields += np.cos(east * x + north * y + rng.uniform(0, 2 * np.pi, (count, 1)))
    return np.asarray(fields * np.sqrt(2 / waves))
