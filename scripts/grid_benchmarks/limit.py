"""The least time that the default could take on Osborne, from its arithmetic and its files.

The kernels' work is counted in a real run. Each kind is then charged at the rate that one core
reaches when it does nothing else, and all but the imports is shared perfectly among the cores.
"""

import lzma
import os
import shlex
import sys
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow
import pyarrow.csv
import rasterio
from pyproj import Transformer

import geomagkrig as gk
from geomagkrig.interpolate.engine import kernel, likelihoods
from geomagkrig.interpolate.engine.semivariances import adder
from geomagkrig.interpolate.execution.threads import single_threaded_blas
from grid_benchmarks.cases import OSBORNE_CRS
from grid_benchmarks.commands import CELL, our_command
from grid_benchmarks.markdown import print_row, start_table
from grid_benchmarks.processes import take_turns


def arithmetic(path: Path) -> tuple[float, float]:
    """The multiply-adds of the factors and solves, and the evaluations of a covariance's shape."""
    work, krige, score = np.zeros(2), kernel._krige, likelihoods._score

    def count(samples: np.ndarray, targets: Any, terms: np.ndarray, factors: int) -> None:
        n = np.diff(samples).astype(float)
        work[0] += np.sum(factors * n**3 / 6 + n**2 / 2 * (targets + factors))
        work[1] += np.sum((n**2 / 2 + n * targets) * terms)

    def kriging(*given: Any) -> None:
        count(given[6], np.diff(given[8]), np.count_nonzero(given[2], axis=1), 1)
        krige(*given)

    def scoring(*given: Any) -> None:
        count(given[8], 0, np.count_nonzero(given[2], axis=1) + len(given[5]), len(given[5]))
        score(*given)

    with patch.object(kernel, "_krige", kriging), patch.object(likelihoods, "_score", scoring):
        gk.Kriging(threads=1).fit(path).grid(CELL)
    return work[0], work[1]


def _least(work: Callable[[], object], number: int = 1) -> float:
    return min(timeit.repeat(work, number=number, repeat=3)) / number


def _read(path: Path) -> None:
    text = pyarrow.py_buffer(lzma.decompress(path.read_bytes()))
    table = pyarrow.csv.read_csv(text, pyarrow.csv.ReadOptions(use_threads=False))
    to_metres = Transformer.from_crs("EPSG:4326", OSBORNE_CRS, always_xy=True)
    to_metres.transform(table["longitude"].to_numpy(), table["latitude"].to_numpy())


def _rewrite(folder: Path) -> None:
    for name in "grid.tif", "grid_std.tif":
        with rasterio.open(folder / name) as source:
            cells, profile = source.read(), source.profile
        with rasterio.open(folder / "copy.tif", "w", **profile) as copy:
            copy.write(cells)


def limit(path: Path, folder: Path, repeats: int) -> None:
    imports = shlex.join([sys.executable, "-c", "import numpy, rasterio, pyproj, pyarrow.csv"])
    runs = take_turns({"ours": our_command(path, ""), "imports": imports}, folder, repeats)
    products, shapes = arithmetic(path)
    matrix, row, out = np.ones((1000, 1000)), np.linspace(1, 2, 20_000), np.zeros(20_000)
    with single_threaded_blas():
        product = _least(lambda: matrix @ matrix) / 1000**3
    # Osborne's shape needs a square root and a division, and the processor's divider sets its pace.
    add, pointer = adder("cauchy").ctypes, np.ctypeslib.as_ctypes
    arguments = pointer(out), *[pointer(row)] * 4, len(row), pointer(np.ones(4)), 1.0
    shape = _least(lambda: add(*arguments), 2000) / len(row)
    shared = {
        f"{products / 1e9:.1f} billion multiply-adds, at the rate of BLAS": products * product,
        f"{shapes / 1e9:.2f} billion covariances, in a loop of nothing else": shapes * shape,
        "decompressing, parsing and projecting": _least(lambda: _read(path)),
        "compressing two rasters": _least(lambda: _rewrite(folder)),
    }
    cores = len(os.sched_getaffinity(0))
    least = runs["imports"].seconds + sum(shared.values()) / cores
    start_table("The limit on Osborne", "work", "seconds")
    for name, seconds in shared.items():
        print_row(f"{name}, on one core", f"{seconds:.2f}")
    print_row("importing the libraries", f"{runs['imports'].seconds:.2f}")
    print_row(f"the limit on {cores} cores", f"{least:.2f}")
    print_row("geomagkrig grid", f"{runs['ours'].seconds:.2f}")
