"""Put a grid that was laid out with tapes into a CRS, by pegs whose places are known in both."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option, rounded, warn
from geomagkrig.survey.crs import middle
from geomagkrig.survey.plane import Points, azimuth_of

#: Tapes and projections are good to this share of a length, and pegs to this many metres.
_SHARE, _METRES = 0.01, 0.1


def parse_pegs(given: Any) -> Points:
    """Two rows: each peg in the local grid, and in the CRS. A peg is "X,Y=E,N" or two pairs."""
    try:
        items = re.sub(r"\s*([,=])\s*", r"\1", given).split() if isinstance(given, str) else given
        pegs = [
            [side.split(",") for side in item.split("=")] if isinstance(item, str) else item
            for item in (items.items() if isinstance(items, Mapping) else items)
        ]
        numbers = np.array(pegs, dtype=float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.shape[1:] != (2, 2) or len(numbers) < 2 or not (np.abs(numbers) < 1e9).all():
        raise InputError(
            f"{option('--place')} takes two or more pegs, each as X,Y=E,N: its place in the local "
            f"grid, and its easting and northing; got {given!r}."
        )
    local, mapped = (numbers @ [1, 1j]).T
    if (local == local[0]).all() or (mapped == mapped[0]).all():
        raise InputError(f"The pegs of {option('--place')} are at one place, so they give no turn.")
    return np.array([local, mapped])


def placed(x: Floats, y: Floats, pegs: Points, notes: list[str]) -> tuple[Floats, Floats]:
    """Easting and northing, by the turn and shift that fit the pegs best. Lengths are kept."""
    origin, destination = pegs.mean(axis=1)
    local, mapped = pegs[0] - origin, pegs[1] - destination
    turn = _turn(local, mapped)
    misfits = np.abs(mapped - turn * local)
    listed = "; ".join(
        f"{misfit:.2f} m at {peg.real:g},{peg.imag:g}"
        for peg, misfit in zip(pegs[0], misfits, strict=True)
    )
    azimuth = round(float(azimuth_of(1j * turn)), 2) % 360
    notes.append(f"The grid was placed with its y axis at {azimuth:.2f}°. The misfit is {listed}.")

    if doubt := _disagreement(local, mapped):
        warn(f"The pegs of {option('--place')} miss by up to {rounded(misfits.max())} m: {doubt}")
    size = max(np.ptp(x), np.ptp(y), np.abs(local).max())
    if (distance := abs(complex(*middle(x, y)) - origin)) > 20 * size:
        warn(
            f"The pegs of {option('--place')} lie {distance:,.0f} m from the readings in the local "
            "grid. Check that each is X,Y=E,N, with the file's own coordinates first."
        )
    x, y = x - origin.real, y - origin.imag
    return (
        destination.real + turn.real * x - turn.imag * y,
        destination.imag + turn.imag * x + turn.real * y,
    )


def _turn(local: Points, mapped: Points) -> complex:
    """The least-squares rotation between two sets of centred points, as a unit vector."""
    return complex(np.exp(1j * np.angle(np.vdot(local, mapped))))


def _disagreement(local: Points, mapped: Points) -> str:
    """The likeliest reason, if no turn and shift fit the pegs as well as a survey should."""

    def fits(points: Points) -> bool:
        misfit = np.abs(mapped - _turn(points, mapped) * points).max()
        return bool(misfit < max(_SHARE * np.abs(mapped).max(), _METRES))

    if fits(local):
        return ""
    if fits(local.conj()):
        return (
            "they would fit a mirror image. Swap the grid's x and y, in the pegs and with "
            f"{option('--x')} and {option('--y')}, or check the order of easting and northing."
        )
    scale = np.linalg.norm(mapped) / np.linalg.norm(local)
    if abs(scale - 1) < _SHARE / 2:
        return "their shape differs from that in the local grid. Check each peg's coordinates."
    feet = ", as if the grid were in feet" * bool(abs(scale / 0.3048 - 1) < 0.03)
    return (
        f"they are {scale:.4g} times as far apart on the map as in the local grid{feet}. The scale "
        "was not changed. Check their coordinates, and the grid's unit."
    )
