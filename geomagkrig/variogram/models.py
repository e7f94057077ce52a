"""A variogram model: its parameters, its curve, and its JSON file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike, staged
from geomagkrig.errors import InputError, require_choice, require_positive
from geomagkrig.variogram import conversions
from geomagkrig.variogram.shapes import SHAPES, UNBOUNDED

#: Version 2 is written only where 1 cannot hold the model, so earlier releases read the rest.
FORMAT, VERSION = "geomagkrig-variogram", 2
_NUMBERS = ("partial_sill", "range", "nugget", "azimuth", "ratio", "exponent")
STRUCTURE_NUMBERS = ("partial_sill", "range", "azimuth", "ratio", "exponent")
_MOST_BYTES = 1 << 20

#: The azimuth of the longest range, and that range over the shortest.
Ellipse = tuple[float, float]


@dataclass(frozen=True)
class VariogramModel:
    """A variogram model, which gives the semivariance when it is called with lags in metres.

    The curve is γ(h) = nugget + partial_sill · shape(h / range) for a lag h above zero, and
    γ(0) = 0. Models add: `a + b` is a nested model, whose curve is the sum of the two. Its name is
    "A+B", its nugget is the sum of theirs, and its other parameters are those of `a`.

    Parameters
    ----------
    name
        The shape: "gaussian", "exponential", "spherical", "matern32", "matern52", "cauchy",
        "dipoles", "linear" or "power".
    partial_sill
        How far the curve rises above the nugget, in the square of the value's units. The linear
        and power models never level off, and for them it is the rise at a lag of `range`.
    range
        The length in the model's formula, in metres, along `azimuth`. Other libraries scale the
        range differently, so use the conversions to move a model between them.
    nugget
        The variance of the noise, in the square of the value's units.
    azimuth
        The direction of the longest range, in degrees clockwise from north.
    ratio
        How many times longer the range is along `azimuth` than across it.
    exponent
        The exponent of the power model, between 0 and 2.
    nested
        The structures after the first, which `+` fills in.
    is_local_part
        Marks the `variogram_` of the default kriging, which is only a part of that model.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> model = gk.VariogramModel("spherical", partial_sill=100, range=400, azimuth=30, ratio=2)
    >>> model([0, 200, 400]).round(2).tolist()
    [0.0, 68.75, 100.0]
    >>> model([100, 200], azimuth=120).round(2).tolist()  # Across the strike it rises sooner.
    [68.75, 100.0]
    >>> model.save("model.json")
    >>> gk.VariogramModel.load("model.json") == model
    True
    >>> both = gk.VariogramModel("gaussian", partial_sill=20, range=50, nugget=1) + model
    >>> both.name, both.sill, both.parameters["range2"]
    ('gaussian+spherical', 121.0, 400)
    """

    name: str
    _: KW_ONLY
    partial_sill: float
    range: float
    nugget: float = 0.0
    azimuth: float = 0.0
    ratio: float = 1.0
    exponent: float = 1.0
    nested: tuple[VariogramModel, ...] = ()
    is_local_part: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        first, *others = shapes_of(self.name)
        if others != [each.name for each in self.nested] or any(m.nugget for m in self.nested):
            raise InputError(
                f"Make a nested model by adding single ones: VariogramModel({first!r}, ...) + "
                "VariogramModel(...)."
            )
        require_positive("partial sill", self.partial_sill, or_zero=True)
        require_positive("range", self.range)
        require_positive("nugget", self.nugget, or_zero=True)
        _require_anisotropy(self.azimuth, self.ratio)
        if not 0 < self.exponent < 2:
            raise InputError(f"The exponent must lie between 0 and 2; got {self.exponent:g}.")

    def __call__(self, lag: ArrayLike, azimuth: float | None = None) -> Floats:
        """Semivariance at lags in metres along `azimuth`; by default along the longest range."""
        direction = np.radians(self.azimuth if azimuth is None else azimuth)
        lag, step = np.asarray(lag, dtype=float), [np.sin(direction), np.cos(direction)]
        semivariance = self.nugget + np.zeros_like(lag)
        for each in self.structures:
            r2 = np.square(lag) * np.square(each.metric @ step).sum()
            semivariance = semivariance + each.partial_sill * SHAPES[each.name](r2, each.exponent)
        return np.where(lag == 0, 0.0, semivariance)

    def __add__(self, other: VariogramModel) -> VariogramModel:
        if not isinstance(other, VariogramModel):
            return NotImplemented
        name, nugget = f"{self.name}+{other.name}", self.nugget + other.nugget
        return replace(self, name=name, nugget=nugget, nested=self.nested + other.structures)

    @property
    def structures(self) -> tuple[VariogramModel, ...]:
        """The single models, each without a nugget, whose sum is this one less its nugget."""
        return replace(self, name=self.name.partition("+")[0], nugget=0.0, nested=()), *self.nested

    @property
    def parameters(self) -> dict[str, float]:
        """Every number by the name that `fix` takes. Those of a second structure end in 2."""
        numbers = {key: getattr(self, key) for key in _NUMBERS}
        for place, each in enumerate(self.nested, 1):
            numbers |= {key + suffix(place): getattr(each, key) for key in STRUCTURE_NUMBERS}
        return numbers

    @property
    def sill(self) -> float:
        """The level that the curve tends to, which is infinite if it never levels off."""
        rises = (
            np.inf if each.name in UNBOUNDED else each.partial_sill for each in self.structures
        )
        return self.nugget + sum(rises)

    def scaled(self, factor: float) -> VariogramModel:
        """The model whose semivariance is `factor` times this one's at every lag."""
        return replace(
            self,
            partial_sill=factor * self.partial_sill,
            nugget=factor * self.nugget,
            nested=tuple(each.scaled(factor) for each in self.nested),
        )

    @property
    def metric(self) -> Floats:
        """The matrix that takes an (east, north) offset to one whose length is lag / range."""
        return anisotropy_metric(self.azimuth, self.ratio) / self.range

    def save(self, path: PathLike) -> None:
        """Write the model to a JSON file, which `load` and `--variogram` read."""
        numbers = {key: float(value) for key, value in self.parameters.items()}
        version = VERSION if self.nested or self.is_local_part else 1
        record = {"format": FORMAT, "version": version, "model": self.name, **numbers}
        record |= {"is_local_part": True} if self.is_local_part else {}
        with staged(path) as draft:
            draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")

    @staticmethod
    def load(path: PathLike) -> VariogramModel:
        """Read a model from a file that `save` or `geomagkrig variogram --save` wrote."""
        try:
            with Path(path).open("rb") as file:
                record = json.loads(file.read(_MOST_BYTES), parse_int=float)
        except OSError as error:
            raise InputError(f"Cannot read the variogram model {path}: {error.strerror}.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a variogram model: not JSON ({error}).") from None
        try:
            return _model_of(record)
        except InputError as error:
            raise InputError(f"Cannot use {path}. {error}") from None

    def to_pykrige(self) -> dict[str, Any]:
        """Return the keyword arguments that give `pykrige.OrdinaryKriging` this model."""
        return conversions.to_pykrige(self)

    @staticmethod
    def from_pykrige(kriging: Any) -> VariogramModel:
        """Take the model of a `pykrige.OrdinaryKriging` or `UniversalKriging`."""
        return _sum_of(conversions.from_pykrige(kriging))

    def to_skgstat(self) -> dict[str, Any]:
        """Return the keyword arguments that give `skgstat.Variogram` this model."""
        return conversions.to_skgstat(self)

    @staticmethod
    def from_skgstat(variogram: Any) -> VariogramModel:
        """Take the fitted model of a `skgstat.Variogram`."""
        return _sum_of(conversions.from_skgstat(variogram))

    def to_gstools(self) -> Any:
        """Return the same model as a two-dimensional `gstools.CovModel`."""
        return conversions.to_gstools(self)

    @staticmethod
    def from_gstools(model: Any) -> VariogramModel:
        """Take the model of a two-dimensional `gstools.CovModel`."""
        return _sum_of(conversions.from_gstools(model))

    def __repr__(self) -> str:
        def single(each: VariogramModel) -> str:
            numbers = ", ".join(f"{key}={getattr(each, key)!r}" for key in _NUMBERS)
            return f"VariogramModel(name={each.name.partition('+')[0]!r}, {numbers})"

        return " + ".join(map(single, [self, *self.nested]))

    def __str__(self) -> str:
        structures = "; ".join(map(_in_words, self.structures))
        return f"{self.name}, nugget {self.nugget:.4g}, {structures}"


def _in_words(single: VariogramModel) -> str:
    if single.name in UNBOUNDED:
        parts = [f"rising {single.partial_sill:.6g} in {single.range:.5g} m"]
    else:
        parts = [f"partial sill {single.partial_sill:.6g}", f"range {single.range:.5g} m"]
    if single.name == "power":
        parts.append(f"exponent {single.exponent:.3g}")
    if single.ratio != 1:
        parts.append(f"anisotropy {single.azimuth:.4g}:{single.ratio:.3g}")
    return ", ".join(parts)


def shapes_of(name: str) -> list[str]:
    """The shapes in a model's name, which for a nested one has + between them."""
    shapes = str(name).split("+")
    for shape in shapes:
        require_choice("variogram model", shape, SHAPES)
    return shapes


def suffix(place: int) -> str:
    """What ends the names of a structure's parameters, given its place from 0."""
    return str(place + 1) if place else ""


def parameter_names(name: str) -> list[str]:
    places = range(1, len(shapes_of(name)))
    return [*_NUMBERS, *(key + suffix(place) for place in places for key in STRUCTURE_NUMBERS)]


def build_model(name: str, parameters: Mapping[str, float]) -> VariogramModel:
    """The model of this name and these `VariogramModel.parameters`."""
    structures: list[dict[str, Any]] = []
    for place, shape in enumerate(shapes_of(name)):
        keys = {key: key + suffix(place) for key in _NUMBERS}
        own = {key: parameters[full] for key, full in keys.items() if full in parameters}
        structures.append({"name": shape, **own})
    return _sum_of(structures)


def _sum_of(structures: list[dict[str, Any]]) -> VariogramModel:
    first, *others = (VariogramModel(**each) for each in structures)
    return sum(others, first)


def stretched(model: VariogramModel, ellipse: Ellipse | None) -> VariogramModel:
    """The model with this anisotropy, or with none, in every structure."""
    azimuth, ratio = ellipse or (0.0, 1.0)
    nested = tuple(stretched(each, ellipse) for each in model.nested)
    return replace(model, azimuth=azimuth, ratio=ratio, nested=nested)


def anisotropy_metric(azimuth: float, ratio: float) -> Floats:
    """The matrix that takes (east, north) to (along `azimuth`, `ratio` × across it)."""
    _require_anisotropy(azimuth, ratio)
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.array([[sin, cos], [ratio * cos, -ratio * sin]])


def _require_anisotropy(azimuth: float, ratio: float) -> None:
    if not (np.isfinite(azimuth) and 1 <= ratio < np.inf):
        raise InputError(
            "Anisotropy needs a finite azimuth and a ratio of 1 or more; "
            f"got {azimuth:g}:{ratio:g}."
        )


def _model_of(record: object) -> VariogramModel:
    if not isinstance(record, dict) or record.pop("format", None) != FORMAT:
        raise InputError(
            f'It lacks "format": "{FORMAT}". Write a model with `geomagkrig variogram --save`.'
        )
    version, name = record.pop("version", None), record.pop("model", None)
    if isinstance(version, float) and version > VERSION:
        raise InputError(
            f"It is in version {version:g} of the format, and this release reads up to version "
            f"{VERSION}. Upgrade geomagkrig."
        )
    if version not in (1, 2):
        raise InputError('It needs "version": 1, or 2 for a nested model.')
    if not isinstance(name, str):
        raise InputError('It needs the name of a "model".')
    known, is_local_part = parameter_names(name), record.pop("is_local_part", False) is True
    for key, value in record.items():
        if key not in known:
            raise InputError(f"Unknown key {key!r}. This model has: {', '.join(known)}.")
        if not isinstance(value, float):
            raise InputError(f'"{key}" must be a number; got {json.dumps(value)}.')
    for key in known:
        if key.startswith(("partial_sill", "range")) and key not in record:
            raise InputError(f'It needs a "{key}".')
    return replace(build_model(name, record), is_local_part=is_local_part)
