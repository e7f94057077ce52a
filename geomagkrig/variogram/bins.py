"""An experimental variogram once it is measured: its bins, and what they show."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.errors import option, warn
from geomagkrig.variogram.models import Ellipse, VariogramModel


@dataclass(frozen=True, eq=False)
class ExperimentalVariogram:
    """The semivariance of a survey at each lag, as `experimental_variogram` measures it.

    A lag is the distance between two samples. The semivariance is half the mean squared difference
    between the values of the pairs at that lag. Bins that hold no pair are left out.

    Attributes
    ----------
    lags
        The mean separation of each bin's pairs, in metres.
    semivariance
        The semivariance of each bin, in the square of `units`.
    pairs
        The number of pairs measured in each bin.
    max_lag
        The upper edge of the last bin, in metres.
    variance
        The variance of the values, which is the level at which pure noise would lie.
    sampled
        Whether the pairs are a random sample of the survey's rather than all of them.
    estimator
        The name of the formula that gave the semivariance.
    azimuth
        The direction of the pairs, in degrees clockwise from north, or None for all directions.
        For several directions it is an array with an entry for each bin.
    anisotropy
        The azimuth and ratio by which the lags were stretched, or None.
    units
        The units of the survey's values.
    thin
        The distance over which the readings were averaged first, in metres.
    trend
        The trend whose residuals were measured, or None.
    slope
        If a plane explains most of the values, its gradient east and north, in `units` a metre.
    bearings
        For a directional variogram, two azimuths for each bin, which have the mean and the spread
        of those of its pairs. On line data they can lie well off `azimuth`.
    line_spacing
        For a directional variogram of line data, the spacing of the lines in metres.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> profile = gk.Survey([0, 10, 20, 30], [0, 0, 0, 0], [1, 3, 5, 7])
    >>> measured = gk.experimental_variogram(profile, lags=[5, 15, 25])
    >>> measured.lags, measured.semivariance, measured.pairs
    (array([10., 20.]), array([2., 8.]), array([3, 2]))
    """

    lags: Floats
    semivariance: Floats
    pairs: Ints
    _: KW_ONLY
    max_lag: float
    variance: float
    sampled: bool = False
    estimator: str = "matheron"
    azimuth: float | Floats | None = None
    anisotropy: Ellipse | None = None
    units: str = "nT"
    thin: float = 0.0
    trend: str | None = None
    slope: tuple[float, float] | None = None
    bearings: Floats | None = None
    line_spacing: float | None = None

    @staticmethod
    def from_skgstat(variogram: Any) -> ExperimentalVariogram:
        """The experimental values of a `skgstat.Variogram`, at the mean lag of each bin."""
        bins, distance = variogram.lag_groups(), variogram.distance
        filled, pairs = np.unique(bins[bins >= 0], return_counts=True)
        return ExperimentalVariogram(
            np.bincount(bins[bins >= 0], distance[bins >= 0])[filled] / pairs,
            variogram.experimental[filled],
            pairs,
            max_lag=float(variogram.bins[-1]),
            variance=float(np.var(variogram.values)),
            sampled=type(variogram.metric_space).__name__ != "MetricSpace",
            estimator=variogram.estimator.__name__,
            azimuth=(90 + variogram.azimuth) % 180 if hasattr(variogram, "azimuth") else None,
        )

    def __repr__(self) -> str:
        towards = " towards " + ", ".join(f"{azimuth:g}°" for azimuth in azimuths_of(self))
        towards *= self.azimuth is not None
        metric = ", anisotropy {:g}:{:g}".format(*self.anisotropy) if self.anisotropy else ""
        metric += f", residuals of the trend {self.trend}" if self.trend else ""
        return (
            f"<ExperimentalVariogram: {len(self.lags)} lags to {self.max_lag:.6g} m{towards}, "
            f"{self.pairs.sum():,} pairs ({'a random sample' if self.sampled else 'all'}), "
            f"{self.estimator}{metric}>"
        )


def azimuths_of(experimental: ExperimentalVariogram) -> list[float]:
    """Its directions in order, which are none if it was measured in all at once."""
    azimuth = experimental.azimuth
    return [] if azimuth is None else list(dict.fromkeys(np.ravel(azimuth).tolist()))


def bearings_of(experimental: ExperimentalVariogram) -> Floats:
    """A row for each bin: the azimuths over which a model is averaged, to compare with that bin."""
    if experimental.bearings is not None:
        return experimental.bearings
    bins = len(experimental.lags)
    if experimental.azimuth is None:
        return np.tile(np.arange(0.0, 180, 5), (bins, 1))
    return np.broadcast_to(experimental.azimuth, bins)[:, None]


def expected(experimental: ExperimentalVariogram, model: VariogramModel) -> Floats:
    """The model at the experimental lags, in the directions in which those were measured."""
    lags = experimental.lags
    if experimental.anisotropy or all(each.ratio == 1 for each in model.structures):
        curve = model(lags)
    else:
        bins = zip(lags, bearings_of(experimental), strict=True)
        curve = np.array([np.mean([model(lag, each) for each in own]) for lag, own in bins])
    return np.where(lags > 0, curve, model.nugget)  # Repeat readings differ by the nugget.


def shortest_lags(experimental: ExperimentalVariogram) -> tuple[float, int]:
    """The semivariance and the pairs of the first bins, pooled until they are enough to trust."""
    order = np.argsort(experimental.lags, kind="stable")
    pairs = experimental.pairs[order]
    first = slice(np.cumsum(pairs).searchsorted(min(500, pairs.sum() / 4)) + 1)
    semivariance = np.average(experimental.semivariance[order][first], weights=pairs[first])
    return float(semivariance), int(pairs[first].sum())


def warn_of_no_structure(experimental: ExperimentalVariogram) -> bool:
    """Warn, and return True, if neighbouring samples are no more alike than distant ones."""
    near, pairs = shortest_lags(experimental)
    # The mean of n squared normal differences has a relative standard error of √(2/n).
    margin = 1.1 + 2.5 * np.sqrt(2 / pairs)
    flat = bool(near * margin > experimental.variance > 0)
    if flat:
        warn(
            "The variogram shows no spatial structure: neighbouring samples differ about as much "
            "as distant ones, so a grid will show little but the mean. Check that the value "
            "column is the field, and that the samples are close enough to resolve it."
        )
    return flat


def warn_of_slope(experimental: ExperimentalVariogram) -> bool:
    """Warn, and return True, if a regional slope makes much of the semivariance that is fitted."""
    if experimental.slope is None:
        return False
    steepness, longest = np.hypot(*experimental.slope), experimental.lags.argmax()
    # Over all directions, a plane adds a quarter of its squared rise.
    added = (steepness * experimental.lags[longest]) ** 2 / 4
    rules = bool(added > experimental.semivariance[longest] / 2 > 0)
    if rules:
        warn(
            f"The field has a regional slope of {steepness:.2g} {experimental.units}/m, rising "
            f"towards {round(np.degrees(np.arctan2(*experimental.slope))) % 360}°. It makes most "
            "of the variogram, so the model fits the slope and not the anomalies. Give "
            f"{option('--trend linear')}."
        )
    return rules
