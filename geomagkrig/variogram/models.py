"""A variogram model: its parameters, its curve, and its JSON file."""

from __future__ import annotations

import json
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike, staged
from geomagkrig.errors import InputError, require_choice, require_positive
from geomagkrig.variogram import conversions
from geomagkrig.variogram.shapes import SHAPES, UNBOUNDED

FORMAT, VERSION = "geomagkrig-variogram", 1
_NUMBERS = ("partial_sill", "range", "nugget", "azimuth", "ratio", "exponent")
_MOST_BYTES = 1 << 20


@dataclass(frozen=True)
class VariogramModel:
    """A variogram model, which gives the semivariance when it is called with lags in metres.

    The curve is γ(h) = nugget + partial_sill · shape(h / range) for a lag h above zero, and
    γ(0) = 0.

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
    """

    name: str
    _: KW_ONLY
    partial_sill: float
    range: float
    nugget: float = 0.0
    azimuth: float = 0.0
    ratio: float = 1.0
    exponent: float = 1.0

    def __post_init__(self) -> None:
        require_choice("variogram model", self.name, SHAPES)
        require_positive("partial sill", self.partial_sill, or_zero=True)
        require_positive("range", self.range)
        require_positive("nugget", self.nugget, or_zero=True)
        _require_anisotropy(self.azimuth, self.ratio)
        if not 0 < self.exponent < 2:
            raise InputError(f"The exponent must lie between 0 and 2; got {self.exponent:g}.")

    def __call__(self, lag: ArrayLike, azimuth: float | None = None) -> Floats:
        """Semivariance at lags in metres along `azimuth`; by default along the longest range."""
        direction = np.radians(self.azimuth if azimuth is None else azimuth)
        unit_step = self.metric @ [np.sin(direction), np.cos(direction)]
        r2 = np.square(np.asarray(lag, dtype=float)) * (unit_step @ unit_step)
        rise = self.partial_sill * SHAPES[self.name](r2, self.exponent)
        return np.where(r2 == 0, 0.0, self.nugget + rise)

    @property
    def metric(self) -> Floats:
        """The matrix that takes an (east, north) offset to one whose length is lag / range."""
        return anisotropy_metric(self.azimuth, self.ratio) / self.range

    def save(self, path: PathLike) -> None:
        """Write the model to a JSON file, which `load` and `--variogram` read."""
        numbers = {key: float(getattr(self, key)) for key in _NUMBERS}
        record = {"format": FORMAT, "version": VERSION, "model": self.name, **numbers}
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
        return VariogramModel(**conversions.from_pykrige(kriging))

    def to_skgstat(self) -> dict[str, Any]:
        """Return the keyword arguments that give `skgstat.Variogram` this model."""
        return conversions.to_skgstat(self)

    @staticmethod
    def from_skgstat(variogram: Any) -> VariogramModel:
        """Take the fitted model of a `skgstat.Variogram`."""
        return VariogramModel(**conversions.from_skgstat(variogram))

    def to_gstools(self) -> Any:
        """Return the same model as a two-dimensional `gstools.CovModel`."""
        return conversions.to_gstools(self)

    @staticmethod
    def from_gstools(model: Any) -> VariogramModel:
        """Take the model of a two-dimensional `gstools.CovModel`."""
        return VariogramModel(**conversions.from_gstools(model))

    def __str__(self) -> str:
        parts = [self.name, f"nugget {self.nugget:.4g}"]
        if self.name in UNBOUNDED:
            parts.append(f"rising {self.partial_sill:.6g} in {self.range:.5g} m")
        else:
            parts += [f"partial sill {self.partial_sill:.6g}", f"range {self.range:.5g} m"]
        if self.name == "power":
            parts.append(f"exponent {self.exponent:.3g}")
        if self.ratio != 1:
            parts.append(f"anisotropy {self.azimuth:.4g}:{self.ratio:.3g}")
        return ", ".join(parts)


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
    if version != VERSION:
        raise InputError(f'It needs "version": {VERSION}.')
    if not isinstance(name, str) or not {"partial_sill", "range"} <= record.keys():
        raise InputError('It needs the name of a "model", a "partial_sill" and a "range".')
    for key, value in record.items():
        if key not in _NUMBERS:
            raise InputError(f"Unknown key {key!r}. A model has: {', '.join(_NUMBERS)}.")
        if not isinstance(value, float):
            raise InputError(f'"{key}" must be a number; got {json.dumps(value)}.')
    return VariogramModel(name, **record)
