"""The same curve and anisotropy, in the conventions of PyKrige, scikit-gstat and GSTools."""

from __future__ import annotations

from collections.abc import Callable
from math import degrees, inf, pi, radians, sqrt
from typing import TYPE_CHECKING, Any, NamedTuple

from geomagkrig.errors import InputError
from geomagkrig.variogram.shapes import SHAPES, UNBOUNDED

if TYPE_CHECKING:
    from geomagkrig.variogram.models import VariogramModel

#: The arguments that make a `VariogramModel`.
Arguments = dict[str, Any]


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
_AS_FUNCTIONS = ("cauchy", "dipoles")
_GSTOOLS_SHAPE = {"Matern": "nu", "Rational": "alpha"}


def to_pykrige(model: VariogramModel) -> dict[str, Any]:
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
        "anisotropy_angle": 90 - model.azimuth,
        "anisotropy_scaling": model.ratio,
    }


def from_pykrige(kriging: Any) -> Arguments:
    if getattr(kriging, "model", None) is not None:  # PyKrige was given a GSTools model
        return from_gstools(kriging.model)
    geographic = getattr(kriging, "coordinates_type", "") == "geographic"
    _require_plane("PyKrige", not geographic and hasattr(kriging, "anisotropy_angle"))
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


def to_skgstat(model: VariogramModel) -> dict[str, Any]:
    twin = _theirs("scikit-gstat", model)
    if model.ratio != 1:
        raise InputError("scikit-gstat's models have no anisotropy. Convert to GSTools or PyKrige.")
    shape: dict[str, Any] = {"model": twin.name}
    if model.name in _AS_FUNCTIONS:
        shape = {"model": _as_function(model.name), "fit_bounds": ([0] * 3, [inf] * 3)}
    return {
        **shape,
        "fit_method": "manual",
        "use_nugget": True,
        "fit_range": model.range * twin.stretch,
        "fit_sill": model.partial_sill,
        "fit_nugget": model.nugget,
        **({} if twin.shape is None else {"fit_shape": twin.shape}),
    }


def _as_function(name: str) -> Callable[..., Any]:
    def curve(h: Any, r: float, c0: float, b: float = 0) -> Any:
        return b + c0 * SHAPES[name]((h / r) ** 2, 1)

    curve.__name__ = name
    return curve


def from_skgstat(variogram: Any) -> Arguments:
    described = variogram.describe()
    name, twin = _ours("scikit-gstat", described["params"]["model"], described.get("smoothness"))
    # describe() leaves out a nugget set by hand, which the curve has.
    nugget = variogram.fitted_model(0.0)
    if name in _AS_FUNCTIONS:
        return _oriented(name, described["param2_c0"], nugget, described["param1_r"])
    return _oriented(name, described["sill"], nugget, described["effective_range"] / twin.stretch)


def to_gstools(model: VariogramModel) -> Any:
    twin = _theirs("GSTools", model)
    try:
        import gstools
    except ImportError:
        raise InputError("This conversion needs GSTools: pip install gstools") from None
    return getattr(gstools, twin.name)(
        dim=2,
        var=model.partial_sill,
        len_scale=model.range * twin.stretch,
        nugget=model.nugget,
        angles=radians(90 - model.azimuth),
        anis=1 / model.ratio,
        **({} if twin.shape is None else {_GSTOOLS_SHAPE[twin.name]: twin.shape}),
    )


def from_gstools(model: Any) -> Arguments:
    _require_plane("GSTools", model.dim == 2 and not model.latlon and not model.temporal)
    shape = getattr(model, _GSTOOLS_SHAPE[model.name]) if model.name in _GSTOOLS_SHAPE else None
    name, twin = _ours("GSTools", model.name, shape)
    length = model.len_rescaled * model.default_rescale() / twin.stretch
    angle, ratio = degrees(model.angles[0]), 1 / model.anis[0]
    return _oriented(name, model.var, model.nugget, length, angle, ratio)


def _theirs(library: str, model: VariogramModel) -> Twin:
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
) -> Arguments:
    """Make a model whose range is `length` along `angle`, in degrees anticlockwise from east."""
    if ratio < 1:  # That was the shorter axis, and ours is always the longer.
        length, angle, ratio = length / ratio, angle + 90, 1 / ratio
    return {
        "name": name,
        "partial_sill": float(partial_sill),
        "nugget": float(nugget),
        "range": float(length),
        "azimuth": 0.0 if ratio == 1 else float((90 - angle) % 180),
        "ratio": float(ratio),
        "exponent": float(exponent),
    }
