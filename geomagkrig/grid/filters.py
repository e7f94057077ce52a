"""The derived maps: the name, units and formula of each."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, require_positive, warn
from geomagkrig.grid.stream import SOLVED

if TYPE_CHECKING:
    from geomagkrig.grid.ground import FieldDirection
    from geomagkrig.grid.spectrum import Domain, Spectrum

DERIVED = (
    *("rtp", "vertical_derivative", "horizontal_gradient"),
    *("tilt", "analytic_signal", "upward_METRES", "residual_METRES"),
)
#: These obey no Laplace equation. Their gradients and tilts are in use, but not their reduction.
_NOT_FIELDS = ("horizontal_gradient", "tilt", "analytic_signal")
_STRIKES = (SOLVED["strike"][0], SOLVED["strike_strength"][0])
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

    def attrs(self, source: Mapping[Any, Any]) -> dict[str, str]:
        """The attributes of this map of a layer. Warns if that layer is no field to make it of."""
        earlier = _transforms(source)
        made, what = [each.get("name") for each in earlier], source.get("long_name", "")
        if not _is_field(source) or (self.name == "rtp" and {*made} & {*_NOT_FIELDS}):
            warn(
                f"The grid holds the {what}, not a magnetic field, so its {self.name} map means "
                "nothing. Give the grid of the field."
            )
        elif self.name == "rtp" and "rtp" in made:
            warn(
                "The grid has already been reduced to the pole, and a second reduction distorts "
                "it. Give the grid of the total field."
            )
        record = {"name": self.name} | self.parameters | ({"of": earlier[0]} if earlier else {})
        return {
            "long_name": self.long_name,
            "units": self.units.format(source.get("units") or "nT").replace("/m/m", "/m²"),
            "transform": json.dumps(record),
        }


def _transforms(layer: Mapping[Any, Any]) -> list[dict[str, Any]]:
    """The records of the transforms that made a layer, from the last to the first."""
    records = []
    with suppress(TypeError, ValueError):  # Other programs use that name for other things.
        record = json.loads(layer.get("transform", "null"))
        while isinstance(record, dict) and isinstance(record.get("name"), str):
            records.append(record)
            record = record.get("of")
    return records


def _is_field(layer: Mapping[Any, Any]) -> bool:
    """False for an error map or a strike, as this package describes them."""
    return not str(layer.get("long_name")).startswith(("standard deviation of", *_STRIKES))


def history(attrs: Mapping[str, Any], layer: Mapping[str, str]) -> dict[str, str]:
    """The attribute `history` of a grid whose field is replaced by this layer, if it is derived."""
    if not (_transforms(layer) and "long_name" in layer and _is_field(layer)):
        return {}
    earlier, latest = str(attrs.get("history", "[]")), f"Transformed to the {layer['long_name']}."
    try:
        sentences = [*json.loads(earlier)]
    except (TypeError, ValueError):  # Other programs write plain text there.
        sentences = [earlier]
    return {"history": json.dumps([*sentences, latest])}


def _tilt(grid: Spectrum) -> Floats:
    return np.degrees(np.arctan2(grid.vertical_derivative, grid.horizontal_gradient))


def _analytic_signal(grid: Spectrum) -> Floats:
    return np.hypot(grid.vertical_derivative, grid.horizontal_gradient)


def _plain(name: str, long_name: str, units: str, formula: Formula | None = None) -> Filter:
    """A filter with no parameters. Without a formula, the spectrum has a map of this name."""
    return Filter(name, long_name, units, lambda domain: formula or attrgetter(name))


PLAIN = {
    each.name: each
    for each in [
        _plain("vertical_derivative", "vertical derivative, positive down", "{}/m"),
        _plain("horizontal_gradient", "total horizontal gradient", "{}/m"),
        _plain("tilt", "tilt angle, positive over a source", "degree", _tilt),
        _plain("analytic_signal", "amplitude of the analytic signal", "{}/m", _analytic_signal),
    ]
}


def upward(height: float, name: str | None = None) -> Filter:
    require_positive("height of an upward continuation", height, or_zero=True)

    def prepare(domain: Domain) -> Formula:
        response = _decay(domain, height)
        return lambda grid: grid.filtered(response)

    long_name = f"field continued upward by {height:g} m"
    return Filter(name or f"upward_{height:g}", long_name, "{}", prepare, {"height": float(height)})


def residual(height: float, name: str | None = None) -> Filter:
    require_positive("height of a residual's continuation", height)

    def prepare(domain: Domain) -> Formula:
        response = 1 - _decay(domain, height)
        return lambda grid: domain.inverse(grid.coefficients * response)

    long_name = f"field minus its continuation upward by {height:g} m"
    name = name or f"residual_{height:g}"
    return Filter(name, long_name, "{}", prepare, {"height": float(height)})


def _decay(domain: Domain, height: float) -> np.ndarray:
    # Far below rounding error, and clear of the subnormal numbers that slow a processor.
    return np.exp(np.maximum(-float(height) * domain.k, -30))


#: The filters whose names end in a height.
_BY_HEIGHT = {"upward": upward, "residual": residual}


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
    kind, _, height = name.partition("_")
    if kind in _BY_HEIGHT and not re.fullmatch(r"[0-9]+(\.[0-9]+)?", height):
        raise InputError(
            f"Name the height of the continuation in metres, as in {kind}_100; got {name!r}."
        )
    if kind in _BY_HEIGHT:
        _BY_HEIGHT[kind](float(height), name)  # It checks the height.
    return name == "rtp" or name in PLAIN or kind in _BY_HEIGHT


def filters_named(names: Sequence[str], direction: Callable[[], FieldDirection]) -> list[Filter]:
    """The filters among the names in --layers. Only rtp asks for the field's `direction`."""

    def named(name: str) -> Filter:
        kind, _, height = name.partition("_")
        if kind in _BY_HEIGHT:
            return _BY_HEIGHT[kind](float(height), name)
        return to_pole(direction()) if name == "rtp" else PLAIN[name]

    return [named(name) for name in names if is_derived(name)]
