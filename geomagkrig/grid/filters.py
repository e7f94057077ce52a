"""The derived maps: the name, units and formula of each."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, require_positive, warn

if TYPE_CHECKING:
    from geomagkrig.grid.ground import FieldDirection
    from geomagkrig.grid.spectrum import Domain, Spectrum

DERIVED = (
    *("rtp", "vertical_derivative", "horizontal_gradient"),
    *("tilt", "analytic_signal", "upward_METRES"),
)
#: Degrees. Oasis montaj's default, which holds the gain of the reduction to the pole to 8.5.
LEAST_INCLINATION = 20.0

Formula = Callable[["Spectrum"], Floats]


@dataclass(frozen=True)
class Filter:
    name: str
    long_name: str
    #: "{}" stands for the units of the field.
    units: str
    #: Does what depends on the cells alone, once for any number of grids.
    prepare: Callable[[Domain], Formula]
    parameters: dict[str, Any] = field(default_factory=dict)

    def attrs(self, units: str) -> dict[str, str]:
        return {
            "long_name": self.long_name,
            "units": self.units.format(units).replace("/m/m", "/m²"),
            "transform": json.dumps({"name": self.name} | self.parameters),
        }


def history(attrs: Mapping[str, Any], layer: Mapping[str, str]) -> dict[str, str]:
    """The attribute `history` of a grid whose field is replaced by this layer, if it is derived."""
    if not {"transform", "long_name"} <= layer.keys() or "deviation" in layer["long_name"]:
        return {}
    earlier, latest = str(attrs.get("history", "[]")), f"Transformed to the {layer['long_name']}."
    try:
        sentences = [*json.loads(earlier)]
    except (TypeError, ValueError):  # Other programs write plain text there.
        sentences = [earlier]
    return {"history": json.dumps([*sentences, latest])}


def _vertical_derivative(grid: Spectrum) -> Floats:
    return grid.vertical_derivative


def _horizontal_gradient(grid: Spectrum) -> Floats:
    return grid.horizontal_gradient


def _tilt(grid: Spectrum) -> Floats:
    return np.degrees(np.arctan2(grid.vertical_derivative, grid.horizontal_gradient))


def _analytic_signal(grid: Spectrum) -> Floats:
    return np.hypot(grid.vertical_derivative, grid.horizontal_gradient)


def _plain(name: str, long_name: str, units: str, formula: Formula) -> tuple[str, Filter]:
    return name, Filter(name, long_name, units, lambda domain: formula)


#: The filters that take no parameters.
PLAIN = dict(
    _plain(*row)
    for row in [
        ("vertical_derivative", "vertical derivative, positive down", "{}/m", _vertical_derivative),
        ("horizontal_gradient", "total horizontal gradient", "{}/m", _horizontal_gradient),
        ("tilt", "tilt angle, positive over a source", "degree", _tilt),
        ("analytic_signal", "amplitude of the analytic signal", "{}/m", _analytic_signal),
    ]
)


def upward(height: float, name: str | None = None) -> Filter:
    require_positive("height of an upward continuation", height, or_zero=True)

    def prepare(domain: Domain) -> Formula:
        # Far below rounding error, and clear of the subnormal numbers that slow a processor.
        response = np.exp(np.maximum(-float(height) * domain.k, -30))
        return lambda grid: grid.filtered(response)

    long_name = f"field continued upward by {height:g} m"
    return Filter(name or f"upward_{height:g}", long_name, "{}", prepare, {"height": float(height)})


def to_pole(direction: FieldDirection) -> Filter:
    steep = max(abs(direction.inclination), LEAST_INCLINATION)
    if steep > abs(direction.inclination):
        warn(
            f"The field's inclination is only {direction.inclination:.3g}°, where reduction to the "
            f"pole is unstable. Its amplitude was corrected as for {steep:g}°, so anomalies are in "
            "their places but weakened, and stripes may run along the magnetic meridian. Compare "
            "it with the analytic signal."
        )
    dip, declination, limit = map(
        math.radians, (direction.inclination, direction.declination, steep)
    )

    def prepare(domain: Domain) -> Formula:
        east, north = domain.k_east_north
        along = east * math.sin(declination) + north * math.cos(declination)
        cosine = along / np.where(domain.k > 0, domain.k, 1)
        phase = np.exp(-2j * np.arctan2(cosine * math.cos(dip), math.sin(dip)))
        response = phase / (math.sin(limit) ** 2 + (cosine * math.cos(limit)) ** 2)
        response[0, 0] = 1
        return lambda grid: grid.filtered(response)

    parameters = asdict(direction) | {"amplitude_inclination": steep}
    return Filter("rtp", "field reduced to the pole", "{}", prepare, parameters)


def is_derived(name: str) -> bool:
    """Whether a name in --layers is that of a derived map."""
    if name.startswith("upward") and _height(name) is None:
        raise InputError(
            f"Name an upward continuation by its height in metres, as in upward_100; got {name!r}."
        )
    return name == "rtp" or name in PLAIN or _height(name) is not None


def filters_named(names: Sequence[str], direction: Callable[[], FieldDirection]) -> list[Filter]:
    """The filters among the names in --layers. Only rtp asks for the field's `direction`."""

    def named(name: str) -> Filter:
        if (height := _height(name)) is not None:
            return upward(height, name)
        return to_pole(direction()) if name == "rtp" else PLAIN[name]

    return [named(name) for name in names if is_derived(name)]


def _height(name: str) -> float | None:
    found = re.fullmatch(r"upward_([0-9]+(?:\.[0-9]+)?)", name)
    return float(found[1]) if found else None
