"""The same curve and anisotropy, in the conventions of PyKrige, scikit-gstat and GSTools."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from math import degrees, inf, pi, radians, sqrt
from typing import Any, NamedTuple

from geomagkrig.errors import InputError
from geomagkrig.variogram.shapes import UNBOUNDED

#: A `VariogramModel`, whose module imports this one.
Model = Any
#: For each structure of a model, the arguments that make it as a `VariogramModel`.
Structures = list[dict[str, Any]]


class Twin(NamedTuple):
    """The counterpart of one of our models in another library."""

    name: str
    #: Its range, or length scale, divided by our range.
    stretch: float = 1.0
    #: The value of its further parameter that makes it our model.
    shape: float | None = None


_TWINS = {
    "PyKrige": {
        "gaussian": Twin("gaussian", 7 / 4),
        "exponential": Twin("exponential", 3),
        "spherical": Twin("spherical"),
        "linear": Twin("linear"),
        "power": Twin("power"),
    },
    "scikit-gstat": {
        "gaussian": Twin("gaussian", 2),
        "exponential": Twin("exponential", 3),
        "spherical": Twin("spherical"),
        "matern32": Twin("matern", sqrt(8), 1.5),
        "matern52": Twin("matern", sqrt(8), 2.5),
        # It lacks these two, which the default kriging fits, but takes them as functions.
        "cauchy": Twin("cauchy"),
        "dipoles": Twin("dipoles"),
    },
    "GSTools": {
        "gaussian": Twin("Gaussian", sqrt(pi) / 2),
        "exponential": Twin("Exponential"),
        "spherical": Twin("Spherical"),
        "matern32": Twin("Matern", sqrt(0.5), 1.5),
        "matern52": Twin("Matern", sqrt(0.5), 2.5),
        "cauchy": Twin("Rational", sqrt(2), 0.5),
        "dipoles": Twin("Rational", sqrt(2 / 3), 1.5),
    },
}
_AS_FUNCTIONS = ("cauchy", "dipoles", "nested")
_GSTOOLS_SHAPE = {"Matern": "nu", "Rational": "alpha"}


@dataclass(frozen=True)
class _NestedCurve:
    """A nested model as PyKrige's custom function, whose parameters are a factor and a nugget."""

    model: Model

    def __call__(self, parameters: list[float], lag: Any) -> Any:
        factor, nugget = parameters
        return nugget + factor * sum(each(lag) for each in self.model.structures)


def to_pykrige(model: Model) -> dict[str, Any]:
    anisotropy = {"anisotropy_angle": 90 - model.azimuth, "anisotropy_scaling": model.ratio}
    if model.nested:
        _require_one_anisotropy("PyKrige", model)
        return {
            "variogram_model": "custom",
            "variogram_function": _NestedCurve(model),
            "variogram_parameters": [1.0, model.nugget],
            **anisotropy,
        }
    twin = _theirs("PyKrige", model)
    if model.name == "linear":
        rise = {"slope": model.partial_sill / model.range}
    elif model.name == "power":
        rise = {"scale": model.partial_sill / model.range**model.exponent}
        rise["exponent"] = model.exponent
    else:
        rise = {"psill": model.partial_sill, "range": model.range * twin.stretch}
    return {
        "variogram_model": twin.name,
        "variogram_parameters": {**rise, "nugget": model.nugget},
        **anisotropy,
    }


def from_pykrige(kriging: Any) -> Structures:
    if getattr(kriging, "model", None) is not None:  # PyKrige was given a GSTools model
        return from_gstools(kriging.model)
    geographic = getattr(kriging, "coordinates_type", "") == "geographic"
    _require_plane("PyKrige", not geographic and hasattr(kriging, "anisotropy_angle"))
    if isinstance(curve := kriging.variogram_function, _NestedCurve):
        factor, nugget = kriging.variogram_model_parameters
        turn = kriging.anisotropy_angle, kriging.anisotropy_scaling
        return _rebuilt(curve.model.scaled(factor), nugget, 1.0, *turn)
    name, twin = _ours("PyKrige", kriging.variogram_model)
    partial_sill, *middle, nugget = kriging.variogram_model_parameters
    return _oriented(
        name,
        partial_sill,
        nugget,
        1.0 if name in UNBOUNDED else middle[0] / twin.stretch,
        kriging.anisotropy_angle,
        kriging.anisotropy_scaling,
        exponent=middle[0] if name == "power" else 1.0,
    )


def to_skgstat(model: Model) -> dict[str, Any]:
    # Its own nested models cannot be set by hand, so ours go as functions.
    twin = Twin("nested") if model.nested else _theirs("scikit-gstat", model)
    if any(each.ratio != 1 for each in model.structures):
        raise InputError("scikit-gstat's models have no anisotropy. Convert to GSTools or PyKrige.")
    shape: dict[str, Any] = {"model": twin.name}
    if twin.name in _AS_FUNCTIONS:
        shape = {"model": _as_function(twin.name, model), "fit_bounds": ([0] * 3, [inf] * 3)}
    return {
        **shape,
        "fit_method": "manual",
        "use_nugget": True,
        "fit_range": model.range * twin.stretch,
        "fit_sill": _rise(model),
        "fit_nugget": model.nugget,
        **({} if twin.shape is None else {"fit_shape": twin.shape}),
    }


def _rise(model: Model) -> float:
    return sum(each.partial_sill for each in model.structures)


def _as_function(name: str, model: Model) -> Callable[..., Any]:
    """The model's shape, with its first range made `r` and its partial sills summing to `c0`."""
    unit = model.scaled(1 / (_rise(model) or 1.0))

    def curve(h: Any, r: float, c0: float, b: float = 0) -> Any:
        return b + c0 * sum(each(h * unit.range / r) for each in unit.structures)

    curve.__name__, vars(curve)["unit_model"] = name, unit
    return wraps(curve)(partial(curve))  # scikit-gstat reads the arguments from __wrapped__.


def from_skgstat(variogram: Any) -> Structures:
    described = variogram.describe()
    # describe() leaves out a nugget set by hand, which the curve has.
    nugget = variogram.fitted_model(0.0)
    if (unit := getattr(variogram.model, "unit_model", None)) is not None:
        stretch = described["param1_r"] / unit.range
        return _rebuilt(unit.scaled(described["param2_c0"]), nugget, stretch)
    theirs, structures = described["params"]["model"].replace(" ", "").split("+"), Structures()
    for place, their_name in enumerate(theirs, 1):
        end = f"_{place}" if len(theirs) > 1 else ""
        name, twin = _ours("scikit-gstat", their_name, described.get(f"smoothness{end}"))
        length = described[f"effective_range{end}"] / twin.stretch
        structures += _oriented(name, described[f"sill{end}"], nugget * (place == 1), length)
    return structures


def to_gstools(model: Model) -> Any:
    twins = [_theirs("GSTools", each) for each in model.structures]
    _require_one_anisotropy("GSTools", model)
    try:
        import gstools
    except ImportError:
        raise InputError("This conversion needs GSTools: pip install gstools") from None
    shared = {"dim": 2, "angles": radians(90 - model.azimuth), "anis": 1 / model.ratio}
    parts = [
        getattr(gstools, twin.name)(
            var=each.partial_sill,
            len_scale=each.range * twin.stretch,
            nugget=0.0 if model.nested else model.nugget,
            **shared,
            **({} if twin.shape is None else {_GSTOOLS_SHAPE[twin.name]: twin.shape}),
        )
        for each, twin in zip(model.structures, twins, strict=True)
    ]
    if not model.nested:
        return parts[0]
    if not hasattr(gstools, "SumModel"):
        raise InputError("Nested models need GSTools 1.7 or later: `pip install -U gstools`")
    return gstools.SumModel(*parts, nugget=model.nugget, **shared)


def from_gstools(model: Any) -> Structures:
    _require_plane("GSTools", model.dim == 2 and not model.latlon and not model.temporal)
    angle, ratio, structures = degrees(model.angles[0]), 1 / model.anis[0], Structures()
    for part in getattr(model, "models", None) or [model]:
        shape = getattr(part, _GSTOOLS_SHAPE[part.name]) if part.name in _GSTOOLS_SHAPE else None
        name, twin = _ours("GSTools", part.name, shape)
        length = part.len_rescaled * part.default_rescale() / twin.stretch
        nugget = 0.0 if structures else model.nugget
        structures += _oriented(name, part.var, nugget, length, angle, ratio)
    return structures


def _require_one_anisotropy(library: str, model: Model) -> None:
    if len({(each.ratio, each.azimuth % 180 * (each.ratio > 1)) for each in model.structures}) > 1:
        raise InputError(f"{library} needs the same anisotropy in every structure of a model.")


def _rebuilt(
    model: Model, nugget: float, stretch: float, angle: float = 90.0, ratio: float = 1.0
) -> Structures:
    """The structures of a model that was converted as a function, and may have been refitted."""
    structures = Structures()
    for each in model.structures:
        numbers = each.partial_sill, 0.0 if structures else nugget, each.range * stretch
        structures += _oriented(each.name, *numbers, angle, ratio, each.exponent)
    return structures


def _theirs(library: str, model: Model) -> Twin:
    if model.name not in _TWINS[library]:
        others = " or ".join(other for other, twins in _TWINS.items() if model.name in twins)
        raise InputError(
            f"{library} has no {model.name} model. Convert it to {others}, or fit one of: "
            f"{', '.join(_TWINS[library])}."
        )
    return _TWINS[library][model.name]


def _ours(library: str, their_name: str, shape: float | None = None) -> tuple[str, Twin]:
    for name, twin in _TWINS[library].items():
        if (twin.name, twin.shape) == (their_name, shape):
            return name, twin
    known = ", ".join(_label(twin.name, twin.shape) for twin in _TWINS[library].values())
    raise InputError(
        f"{library}'s model {_label(their_name, shape)} has no equal here. These do: {known}."
    )


def _label(name: str, shape: float | None) -> str:
    return name if shape is None else f"{name} with shape {shape:g}"


def _require_plane(library: str, plane: bool) -> None:
    if not plane:
        raise InputError(f"The {library} model must be two-dimensional, with lags in metres.")


def _oriented(
    name: str,
    partial_sill: float,
    nugget: float,
    length: float,
    angle: float = 90.0,
    ratio: float = 1.0,
    exponent: float = 1.0,
) -> Structures:
    """Make a model whose range is `length` along `angle`, in degrees anticlockwise from east."""
    if ratio < 1:  # That was the shorter axis, and ours is always the longer.
        length, angle, ratio = length / ratio, angle + 90, 1 / ratio
    structure = {
        "name": name,
        "partial_sill": float(partial_sill),
        "nugget": float(nugget),
        "range": float(length),
        "azimuth": 0.0 if ratio == 1 else float((90 - angle) % 180),
        "ratio": float(ratio),
        "exponent": float(exponent),
    }
    return [structure]
