"""The Numba kernel against batched NumPy and LAPACK: the same tiles, on one thread."""

import timeit
from pathlib import Path

import numpy as np
from scipy.linalg import solve_triangular

import geomagkrig as gk
from geomagkrig.grid.lattice import Lattice
from geomagkrig.interpolate.covariance.terms import VALUE, Entries, TileModel
from geomagkrig.interpolate.engine.kernel import krige
from geomagkrig.interpolate.execution.threads import single_threaded_blas
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.tiles import Tiles
from geomagkrig.interpolate.neighbourhoods.zones import find_zones
from grid_benchmarks.cases import HEADLINE, as_survey, osborne_square
from grid_benchmarks.commands import CELL
from grid_benchmarks.markdown import print_row, start_table

MODEL = gk.VariogramModel("matern32", partial_sill=10_000, range=500, nugget=1)
#: Tiles in one call: few enough that their arrays stay in the processor's cache.
BATCH = 4


def batched(samples: Entries, targets: Entries, unit: float) -> np.ndarray:
    """Rows of estimates and variances, from stacked Cholesky factors of tiles of equal size."""

    def covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        du, dv = (first[axis, :, :, None] - second[axis, :, None] for axis in (0, 1))
        scaled = np.sqrt(du * du + dv * dv) * (np.sqrt(3) * unit / MODEL.range)
        return MODEL.partial_sill * (1 + scaled) * np.exp(-scaled)

    result, sizes = np.empty((2, targets.start[-1])), np.diff(samples.start)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for tiles in np.split(alike[:, None], range(BATCH, len(alike), BATCH)):
            known = samples.rows[:, samples.start[tiles] + np.arange(size)]
            first, end = targets.start[tiles], targets.start[tiles + 1]
            # Tiles with fewer targets repeat their last.
            wanted = np.minimum(first + np.arange((end - first).max()), end - 1)
            factor = np.linalg.cholesky(covariance(known, known) + MODEL.nugget * np.eye(size))
            sides = [
                np.ones_like(known[VALUE]),
                known[VALUE],
                covariance(known, targets.rows[:, wanted]),
            ]
            white = solve_triangular(factor, np.dstack(sides), lower=True, check_finite=False)
            ones, values = (white[..., :2].swapaxes(1, 2) @ white).swapaxes(0, 1)
            shortfall, precision = 1 - ones[:, 2:], ones[:, :1]
            explained = np.einsum("tij,tij->tj", white, white)[:, 2:] - shortfall**2 / precision
            result[0, wanted] = values[:, 2:] + shortfall * values[:, :1] / precision
            result[1, wanted] = MODEL.partial_sill + MODEL.nugget - explained
    return result


def compare_engines(path: Path, folder: Path, repeats: int) -> None:
    survey = as_survey(osborne_square(path, *HEADLINE["dykes"]))
    sampling, lattice = Sampling(find_zones(survey)[0]), Lattice.covering(survey.region, CELL)
    samples, frame = sampling.plain, sampling.zone.frame
    cells = frame.place(*np.reshape(np.meshgrid(lattice.easting, lattice.northing), (2, -1)))
    tiles = Tiles.serving(cells, samples)
    known = Entries.of(samples.points, tiles.neighbours, samples.value)
    wanted, variograms = Entries.of(cells, tiles.members), TileModel.stationary(MODEL, frame)
    engines = {
        "Numba kernel": lambda: np.array(krige(variograms, known, wanted)[:2]),
        "batched NumPy and LAPACK": lambda: batched(known, wanted, frame.unit),
    }

    start_table(
        f"{known.tiles:,} tiles of about {tiles.neighbours.sizes.mean():.0f} samples and "
        f"{tiles.members.sizes.mean():.0f} cells, on one thread",
        *("engine", "seconds", "µs a tile"),
    )
    with single_threaded_blas():
        compiled, plain = (engine() for engine in engines.values())
        for name, engine in engines.items():
            seconds = np.median(timeit.repeat(engine, number=1, repeat=repeats))
            print_row(name, f"{seconds:.3f}", f"{1e6 * seconds / known.tiles:.0f}")
    value, variance = np.abs(compiled - plain).max(axis=1)
    print(f"\nEstimates differ by at most {value:.0e} nT, and variances by {variance:.0e} nT².")
