"""The default's covariance, which changes from tile to tile. It is the sum of these terms.

local     A(x)·Z(x): a field Z for each likely direction of strike, times the local amplitude A
detail    D(x)·Z(x) at short ranges, around anomalies that are too sharp for the local term
regional  a smooth field, as strong as the tile's mean amplitude
level     one error for each line, and
drift     one that changes along it; both are rows of the entries, as `line_errors` takes them
noise     a nugget, and a part that grows with the amplitude
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.covariance.maps import REACH, AmplitudeMap, smooth
from geomagkrig.interpolate.covariance.terms import (
    AMPLITUDE,
    DETAIL,
    NOISE,
    Entries,
    Term,
    TileModel,
    form_of,
)
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.variogram.models import VariogramModel


class Mixture(NamedTuple):
    """The directions of the local term in some tiles."""

    forms: Floats
    #: A row for each tile: the share of each form, and one metric in which to smooth amplitudes.
    shares: Floats
    metrics: Floats


@dataclass(frozen=True)
class Covariance:
    #: Of the local part where the amplitude is 1.
    variogram: VariogramModel
    frame: Frame
    #: None keeps the amplitude at 1 everywhere.
    amplitude: AmplitudeMap | None = None
    #: The sill of the regional part over that of the local one, and its range in frame units.
    regional: float = 0.0
    regional_range: float = 1.0
    #: The variance of a line's level.
    level: float = 0.0
    #: Noise that grows with the amplitude, over the local sill.
    relative_nugget: float = 0.0
    #: The cells of anomalies that need short-range parts. Their values multiply the noise.
    detail: Samples | None = None

    @cached_property
    def form(self) -> Floats:
        return form_of(self.variogram, self.frame)

    @property
    def metric(self) -> Floats:
        """The variogram's anisotropy alone, which the regional part and the amplitude share."""
        return self.form[:3] / np.sqrt(abs(self.form[0] * self.form[2]))

    def near(self, centres: Floats) -> Covariance:
        detail = None if self.detail is None else self.detail.near(centres, REACH)
        amplitude = self.amplitude and self.amplitude.near(centres)
        return replace(self, amplitude=amplitude, detail=detail or None)

    def with_more_nugget(self, more: float) -> Covariance:
        return replace(self, variogram=replace(self.variogram, nugget=self.variogram.nugget + more))

    def set_amplitude(self, centres: Floats, mixture: Mixture | None, *entries: Entries) -> Floats:
        """As `AmplitudeMap.apply`, by default in the model's own metric. It sets the noise too."""
        if self.amplitude is None:
            return np.ones(centres.shape[1])
        metrics = mixture.metrics if mixture else np.tile(self.metric, (centres.shape[1], 1))
        power = self.amplitude.apply(centres, metrics, *entries)
        for each in entries:
            self.set_noise(each)
        return power

    def set_noise(self, entries: Entries) -> None:
        power, typical = entries.amplitude**2, self.variogram.partial_sill * self.relative_nugget
        entries.rows[NOISE] = typical * power / (1 + power / TUNING.noisiest**2)

    def of_tiles(self, power: Floats, mixture: Mixture | None = None) -> TileModel:
        """Of tiles with this squared amplitude."""
        shape, sill = self.variogram.name, self.variogram.partial_sill
        directions = (
            zip(mixture.forms, mixture.shares.T, strict=True) if mixture else [(self.form, 1.0)]
        )
        local = [Term("local", shape, form, sill * share, AMPLITUDE) for form, share in directions]
        form = np.append(self.metric / self.regional_range, 1)
        regional = Term("regional", shape, form, sill * (self.regional * power))
        return TileModel([*local, regional], self.variogram.nugget)

    def add_detail(self, model: TileModel, centres: Floats, *entries: Entries) -> TileModel:
        """Give tiles near sharp anomalies their short-range terms, and set the entries' detail."""
        if self.detail is None:
            return model
        groups, ranges = self.detail.around(centres, REACH), np.array(TUNING.detail_ranges)
        metrics = np.tile(self.metric / TUNING.detail_width, (len(groups), 1))
        noise = self.variogram.nugget + self.variogram.partial_sill * self.relative_nugget
        for each in entries:
            each.rows[DETAIL] = np.sqrt(smooth(self.detail, groups, each, metrics, is_mean=False))
            # They take the place of the noise that the anomaly's own amplitude would give it.
            each.rows[NOISE] /= 1 + 30 * np.tanh(each.rows[DETAIL] / each.amplitude) ** 2
        sills = np.outer(ranges / ranges[0], (groups.sizes > 0) * noise)
        detail = (
            Term("detail", self.variogram.name, np.append(self.metric / length, 1), sill, DETAIL)
            for length, sill in zip(ranges, sills, strict=True)
        )
        return model._replace(terms=[*model.terms[:-1], *detail, model.terms[-1]])


def of_some(model: TileModel, tiles: Bools) -> TileModel:
    sills = model.sills(len(tiles))[tiles].T
    pairs = zip(model.terms, sills, strict=True)
    return model._replace(terms=[term._replace(sill=sill) for term, sill in pairs])
