"""The experimental variogram of a survey."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats, Ints
from geomagkrig.errors import InputError, require_choice, require_positive, warn
from geomagkrig.survey.lines import thinning
from geomagkrig.survey.survey import Survey, require_survey
from geomagkrig.variogram.models import anisotropy_metric


def bin_edges(
    survey: Survey, max_lag: float | None, lags: int | ArrayLike | None, ratio: float
) -> Floats:
    """The edges of the bins, in metres. `ratio` is the anisotropy that stretches the lags."""
    if lags is None:
        lags = int(np.clip(len(survey) // 5, 8, 20))
    if isinstance(lags, Integral):
        if not 1 <= int(lags) <= 10_000:
            raise InputError(f"The number of lags must be from 1 to 10,000; got {lags}.")
        if max_lag is None:
            max_lag = _default_window(survey, ratio)
        require_positive("largest lag", max_lag)
        return np.linspace(0, max_lag, int(lags) + 1)
    if max_lag is not None:
        raise InputError("Give either max_lag or the edges of the bins, not both.")
    edges = np.asarray(lags, dtype=float)
    rising = edges.ndim == 1 and len(edges) > 1 and np.all(np.diff(edges) > 0)
    if not (rising and edges[0] >= 0 and np.isfinite(edges[-1])):
        raise InputError(
            f"lags must be a whole number, or bin edges that rise from zero or more; got {lags}."
        )
    return edges


def _default_window(survey: Survey, ratio: float) -> float:
    """The lags between the samples of one kriging tile. Longer ones only distort a fit."""
    west, east, south, north = survey.region
    diagonal = np.hypot(east - west, north - south)
    if diagonal == 0:
        raise InputError("A variogram needs samples at two positions or more; all are at one.")
    geometry = survey.geometry
    step = geometry.spacing if geometry.line is None else geometry.sample_spacing
    window = np.fmax(2 * geometry.spacing, 5 * step)
    if np.isnan(geometry.spacing):  # a single profile
        window = np.fmax(window, diagonal * max(1 / 3, 5 / len(survey)))
    # The root of the ratio keeps the area of the window; 1.01 lets in the farthest pair.
    return float(min(window * np.sqrt(ratio), 1.01 * diagonal * ratio))


#: Pairs handled at once: few enough to stay in the processor's cache.
_BATCH = 32_768


class NearPairs:
    """A numbered list of candidate pairs, which holds every pair within `reach` exactly once.

    Points are sorted into north-south strips `reach` wide. A point's candidates are then two runs
    of that order: those just north of it in its own strip, and those abreast of it in the next.
    About half of the candidates are within reach.
    """

    def __init__(self, x: Floats, y: Floats, reach: float) -> None:
        reach = max(reach, 1e-6 * float(np.ptp(x) + np.ptp(y)))  # keeps the sort keys precise
        strip_length = np.ptp(y) + 3 * reach
        key = np.floor((x - x.min()) / reach) * strip_length + (y - y.min())
        #: The sorted order of the points. Pairs are given as places in it.
        self.order = np.argsort(key, kind="stable")
        key = key[self.order]
        reach += 8 * np.spacing(key[-1] + strip_length)  # rounding must not lose a pair

        place = np.arange(len(key))
        abreast = key + strip_length
        self._anchor = np.tile(place, 2)
        self._start = np.concatenate([place + 1, key.searchsorted(abreast - reach)])
        stop = key.searchsorted(np.concatenate([key, abreast]) + reach, side="right")
        self._length = stop - self._start

    def __len__(self) -> int:
        return int(self._length.sum())

    def activity(self, value: Floats) -> Floats:
        """Each run's mean squared difference in the sorted `value`, over the mean of all pairs."""
        value = value - value.mean()
        sums = (np.concatenate([[0], np.cumsum(power)]) for power in (value, value**2))
        first, second = (total[self._start + self._length] - total[self._start] for total in sums)
        own = value[self._anchor]
        squares = np.maximum(second - 2 * own * first + self._length * own**2, 0)
        return squares / np.maximum(self._length, 1) * (len(self) / (squares.sum() or 1.0))

    def draw(
        self, chance: float | Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield batches of pairs, and how many candidates each stands for.

        `chance` is that of drawing a candidate: one for all, or one for each run. A run is sampled
        at even steps from a random start, so a chance of 1 or more gives all of it.
        """
        stride = np.broadcast_to(1 / np.minimum(chance, 1.0), self._length.shape)
        first = rng.random(len(stride)) * (stride > 1) * stride
        counts = np.ceil((self._length - first) / stride).astype(np.intp)
        ends = np.cumsum(counts)
        cuts = np.unique([0, *ends.searchsorted(np.arange(0, ends[-1], _BATCH)), len(ends)])
        for low, high in pairwise(cuts):
            count = counts[low:high]
            run = np.repeat(np.arange(low, high), count)
            step = np.arange(len(run)) - np.repeat(np.cumsum(count) - count, count)
            offset = (first[run] + step * stride[run]).astype(np.intp)
            yield self._anchor[run], self._start[run] + offset, stride[run]


ESTIMATORS = ("matheron", "cressie", "dowd")

#: A larger survey is cut down to about this many samples, at random.
_MOST_SAMPLES = 500_000
#: Up to this many candidate pairs are all measured: any survey of 3,000 samples or fewer.
_MOST_EXACT = 4_500_000
#: Of more candidates, about this many are drawn.
_DRAWN = 2_000_000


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
    anisotropy
        The azimuth and ratio by which the lags were stretched, or None.
    units
        The units of the survey's values.
    thin
        The distance over which the readings were averaged first, in metres.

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
    azimuth: float | None = None
    anisotropy: tuple[float, float] | None = None
    units: str = "nT"
    thin: float = 0.0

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
        towards = "" if self.azimuth is None else f" towards {self.azimuth:g}°"
        metric = ", anisotropy {:g}:{:g}".format(*self.anisotropy) if self.anisotropy else ""
        return (
            f"<ExperimentalVariogram: {len(self.lags)} lags to {self.max_lag:.6g} m{towards}, "
            f"{self.pairs.sum():,} pairs ({'a random sample' if self.sampled else 'all'}), "
            f"{self.estimator}{metric}>"
        )


def experimental_variogram(
    survey: Survey,
    *,
    max_lag: float | None = None,
    lags: int | ArrayLike | None = None,
    estimator: str = "matheron",
    azimuth: float | None = None,
    tolerance: float = 22.5,
    anisotropy: tuple[float, float] | None = None,
    thin: float = 0.0,
    seed: int = 0,
) -> ExperimentalVariogram:
    """Measure a survey's variogram, from all its pairs or, if they are many, a random sample.

    Parameters
    ----------
    survey
        The samples.
    max_lag
        The longest lag, in metres. The default covers the lags that kriging uses: two line
        spacings, or five times the distance between samples if that is more.
    lags
        A number of equal bins, or the edges of the bins in metres. A bin holds its lower edge.
    estimator
        "matheron" is the usual mean of squares. "cressie" and "dowd" are scikit-gstat's robust
        estimators, which spikes disturb less.
    azimuth
        Use only the pairs that lie in this direction, in degrees clockwise from north.
    tolerance
        How many degrees either side of `azimuth` a pair may lie.
    anisotropy
        An azimuth and a ratio, such as (30, 4). A metre across that azimuth then counts as
        `ratio` metres, and a model fitted to the result has the same anisotropy.
    thin
        Average along lines over this many metres first; 0 keeps every sample.
    seed
        Seeds the random sample of pairs.

    Returns
    -------
    ExperimentalVariogram
        The lags, the semivariance at each and the number of pairs behind it.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 10))
    >>> measured = gk.experimental_variogram(survey, max_lag=300, lags=6)
    >>> len(measured.lags)
    6
    >>> bool(measured.semivariance[0] < measured.semivariance[-1])  # Near samples are more alike.
    True
    """
    require_survey(survey)
    require_choice("variogram estimator", estimator, ESTIMATORS)
    if azimuth is not None and not (np.isfinite(azimuth) and 0 < tolerance <= 90):
        raise InputError(
            "A directional variogram needs a finite azimuth and a tolerance above 0 and up to 90 "
            f"degrees; got {azimuth:g} and {tolerance:g}."
        )
    survey = thinning.thin(survey, thin) if thin else survey
    if len(survey) < 2:
        raise InputError(f"A variogram needs two samples or more; the survey has {len(survey)}.")
    metric, ratio = None, 1.0
    if anisotropy is not None:
        strike, ratio = map(float, anisotropy)
        anisotropy, metric = (strike, ratio), anisotropy_metric(strike, ratio)
    edges = bin_edges(survey, max_lag, lags, ratio)

    rng = np.random.default_rng(seed)
    used = _random_samples(len(survey), rng)
    x, y, value = (
        np.asarray(column[used]) for column in (survey.easting, survey.northing, survey.value)
    )
    u, v = (x, y) if metric is None else metric @ [x - x[0], y - y[0]]
    near = NearPairs(u, v, edges[-1])
    x, y, u, v, value = (column[near.order] for column in (x, y, u, v, value))
    exact = len(near) <= _MOST_EXACT
    chance: float | Floats = 1.0 if exact else _DRAWN / len(near)
    if not exact and estimator == "matheron":
        # A few strong anomalies make most of a mean square: draw more there, at a lower weight.
        chance *= 0.3 + 0.7 * near.activity(value)

    count = len(edges) - 1
    sums = np.zeros((4, count))
    batches = []
    for i, j, weight in near.draw(chance, rng):
        lag = np.sqrt((u[i] - u[j]) ** 2 + (v[i] - v[j]) ** 2)
        keep = (lag >= edges[0]) & (lag < edges[-1])
        if azimuth is not None:
            bearing = np.degrees(np.arctan2(x[i] - x[j], y[i] - y[j]))
            keep &= np.abs((bearing - azimuth + 90) % 180 - 90) <= tolerance
        kept = np.flatnonzero(keep)
        lag, difference, weight = lag[kept], np.abs(value[i] - value[j])[kept], weight[kept]
        bins = edges.searchsorted(lag, side="right") - 1
        terms = (None, weight, weight * lag, weight * difference**2)
        sums += [np.bincount(bins, term, count) for term in terms]
        if estimator != "matheron":
            batches.append((bins, difference))

    pairs, weights, lag_sum, square_sum = sums[:, sums[0] > 0]
    if not len(pairs):
        raise InputError("No two samples lie within the lags. Give a longer max_lag.")
    semivariance = square_sum / weights / 2
    if estimator != "matheron":
        semivariance = _robust(estimator, batches)
    return ExperimentalVariogram(
        lag_sum / weights,
        semivariance,
        pairs.astype(int),
        max_lag=float(edges[-1]),
        variance=float(np.var(value - value[0])),
        sampled=not exact or len(value) < len(survey),
        estimator=estimator,
        azimuth=azimuth,
        anisotropy=anisotropy,
        units=survey.units,
        thin=thin,
    )


def shortest_lags(experimental: ExperimentalVariogram) -> tuple[float, int]:
    """The semivariance and the pairs of the first bins, pooled until they are enough to trust."""
    pairs = experimental.pairs
    first = slice(np.cumsum(pairs).searchsorted(min(500, pairs.sum() / 4)) + 1)
    semivariance = np.average(experimental.semivariance[first], weights=pairs[first])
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


def _robust(estimator: str, batches: list[tuple[Ints, Floats]]) -> Floats:
    bins, differences = map(np.concatenate, zip(*batches, strict=True))
    if estimator == "dowd":  # Every report asks for it, and scikit-gstat takes a second to load.
        return np.array([1.099 * np.median(differences[bins == b]) ** 2 for b in np.unique(bins)])
    from skgstat import estimators

    return np.array(
        [getattr(estimators, estimator)(differences[bins == b]) for b in np.unique(bins)]
    )


def _random_samples(count: int, rng: np.random.Generator) -> Ints | slice:
    """Keep about `_MOST_SAMPLES`, each with the same chance, at a cost that does not grow."""
    if count <= _MOST_SAMPLES:
        return slice(None)
    gaps = rng.geometric(_MOST_SAMPLES / count, int(1.05 * _MOST_SAMPLES))
    picked = np.cumsum(gaps) - 1
    return picked[picked < count]
