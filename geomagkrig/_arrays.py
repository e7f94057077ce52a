"""Names for the array types in signatures, and a few idioms that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def as_floats(given: ArrayLike) -> Floats:
    """Floats, with NaN for whatever lies under a mask. A long column stays one."""
    if type(given).__module__.startswith("geomagkrig") and isinstance(given, np.ndarray):
        return given if given.dtype == float else given.astype(float)
    numbers = np.asarray(given, dtype=float)
    # Only a masked array is worth importing numpy.ma for.
    if hasattr(type(given), "filled"):
        return np.where(np.ma.getmask(given), np.nan, numbers)
    return numbers


def run_starts(keys: np.ndarray) -> Ints:
    """Where each run of equal keys begins."""
    return np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1])


def about(count: int, column: np.ndarray) -> np.ndarray:
    """At least `count` of a column's rows and under twice that, at even steps; or all of them."""
    return column[:: max(len(column) // count, 1)].copy()
