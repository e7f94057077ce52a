"""The pairs of a survey's readings that lie within a lag: all of them, or a random sample."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.models import Ellipse, anisotropy_metric

#: A larger survey is cut down to about this many samples, at random.
_MOST_SAMPLES = 500_000
#: Up to this many candidate pairs are all measured: any survey of 3,000 samples or fewer.
_MOST_EXACT = 4_500_000
#: Of more candidates, about this many are drawn.
_DRAWN = 2_000_000


class Batch(NamedTuple):
    """Pairs: the offset from one reading to the other, and the difference of their values."""

    east: Floats
    north: Floats
    #: The length of the offset, stretched by any anisotropy.
    lag: Floats
    difference: Floats
    #: How many of the survey's pairs each stands for.
    weight: Floats


class Pairs:
    """The pairs less than `reach` apart, in batches.

    A few strong anomalies make most of a mean square. With `favour_anomalies`, a sample draws more
    pairs there, and gives them less weight.
    """

    def __init__(
        self,
        survey: Survey,
        reach: float,
        seed: int,
        *,
        anisotropy: Ellipse | None = None,
        all_pairs: bool = False,
        favour_anomalies: bool = True,
    ) -> None:
        self._reach, self._rng = reach, np.random.default_rng(seed)
        used = slice(None) if all_pairs else _random_samples(len(survey), self._rng)
        x, y, value = (
            np.asarray(column[used]) for column in (survey.easting, survey.northing, survey.value)
        )
        u, v = anisotropy_metric(*anisotropy) @ [x - x[0], y - y[0]] if anisotropy else (x, y)
        self._near = near = NearPairs(u, v, reach)
        self._columns = [column[near.order] for column in (x, y, u, v, value)]
        value = self._columns[-1]
        exact = all_pairs or len(near) <= _MOST_EXACT
        self._chance: float | Floats = 1.0 if exact else _DRAWN / len(near)
        if not exact and favour_anomalies:
            self._chance *= 0.3 + 0.7 * near.activity(value)
        self.sampled = not exact or len(value) < len(survey)
        #: About how many pairs will be looked at, of which half are within reach.
        self.candidates = len(near) if exact else _DRAWN
        self.variance = float(np.var(value - value[0]))

    def __iter__(self) -> Iterator[Batch]:
        x, y, u, v, value = self._columns
        for i, j, weight in self._near.draw(self._chance, self._rng):
            lag = np.sqrt((u[i] - u[j]) ** 2 + (v[i] - v[j]) ** 2)
            kept = np.flatnonzero(lag < self._reach)
            i, j = i[kept], j[kept]
            yield Batch(x[i] - x[j], y[i] - y[j], lag[kept], value[i] - value[j], weight[kept])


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


def _random_samples(count: int, rng: np.random.Generator) -> Ints | slice:
    """Keep about `_MOST_SAMPLES`, each with the same chance, at a cost that does not grow."""
    if count <= _MOST_SAMPLES:
        return slice(None)
    gaps = rng.geometric(_MOST_SAMPLES / count, int(1.05 * _MOST_SAMPLES))
    picked = np.cumsum(gaps) - 1
    return picked[picked < count]
