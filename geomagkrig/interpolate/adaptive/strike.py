"""The local strike: how well each candidate direction explains the samples, from place to place.

A metric is a row (a, b, c) that measures r² = (a·Δu + b·Δv)² + (c·Δv)², for u along the lines and
v across them. The field is well known along the lines, so there a direction keeps a = 1 and
changes only what happens across.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from geomagkrig._arrays import Floats, about
from geomagkrig._progress import progress
from geomagkrig._tuning import TUNING
from geomagkrig.columns import ColumnBuilder
from geomagkrig.interpolate.covariance.default import Covariance
from geomagkrig.interpolate.covariance.maps import smooth_rows
from geomagkrig.interpolate.covariance.terms import Entries, triangular
from geomagkrig.interpolate.engine.likelihoods import log_likelihoods
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import Frame, square_centres
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.stationary.anisotropy import ISOTROPIC, ellipse_of, forms_of
from geomagkrig.variogram.models import anisotropy_metric


def candidates(on_lines: bool) -> tuple[Floats, Floats]:
    """Metrics with isotropy first, and the log of the prior probability of each."""
    if on_lines:
        metrics = np.array(
            [ISOTROPIC, *(_sheared(s, q) for s, q in product(TUNING.shears, TUNING.stretches))]
        )
        # The further apart two anomalies lie on neighbouring lines, the likelier a chance match.
        return metrics, -(metrics[:, 1] ** 2)
    ellipses = [triangular(anisotropy_metric(turn, 3) / 2) for turn in range(0, 180, 15)]
    return np.array([ISOTROPIC, *ellipses]), np.array([1.0] + [0.0] * len(ellipses))


def _sheared(shear: float, stretch: float) -> Floats:
    return np.array([1, -shear, np.hypot(1, shear) / stretch])


#: How far the scores of windows reach, and how far the strike layers draw on their results.
_REACH, _LAYER_REACH = 4 * TUNING.strike_width, 2 * TUNING.strike_step


@dataclass(frozen=True)
class StrikeMap:
    metrics: Floats
    log_prior: Floats
    #: The centres of the windows. The value of each is a row: every metric's log-likelihood.
    windows: Samples

    @classmethod
    def measure(cls, samples: Samples, model: Covariance, on_lines: bool, run: Runner) -> StrikeMap:
        metrics, log_prior = candidates(on_lines)
        windows = _windows(samples, model, metrics, run)
        return cls(metrics, _with_fitted_isotropy(log_prior, about(5000, windows.value)), windows)

    def measured_again(self, samples: Samples, model: Covariance, run: Runner) -> StrikeMap:
        return replace(self, windows=_windows(samples, model, self.metrics, run))

    def near(self, centres: Floats) -> StrikeMap:
        return replace(self, windows=self.windows.near(centres, (_REACH + _LAYER_REACH,) * 2))

    def probabilities(self, centres: Floats) -> Floats:
        """Of each metric: a row for each centre."""
        # The weights do not add up to 1 away from the data, so the evidence fades there.
        scores = smooth_rows(self.windows, centres, TUNING.strike_width, TUNING.strike_fading)
        return _normalised(self.log_prior + scores)

    def shares(self, centres: Floats) -> Floats:
        """The weight of each metric in the variogram of the tile at each centre."""
        odds = self.probabilities(centres)
        odds /= odds.max(axis=1, keepdims=True)
        # A direction fades out as it nears the limit, so that neighbouring tiles stay alike.
        kept = odds * np.clip(odds / TUNING.negligible * 2 - 1.5, 0, 1)
        shares = (1 - TUNING.always_isotropic) * kept / kept.sum(axis=1, keepdims=True)
        shares[:, 0] += TUNING.always_isotropic
        return shares

    def mean_metrics(self, shares: Floats) -> Floats:
        """One metric for each tile, in which to smooth its amplitude."""
        a, b, c = self.metrics.T
        uu, uv, vv = (np.einsum("ij,j", shares, term) for term in (a * a, a * b, b * b + c * c))
        return np.column_stack([np.sqrt(uu), uv / np.sqrt(uu), np.sqrt(vv - uv * uv / uu)])

    def at(self, points: Floats, frame: Frame) -> NDArray[np.complex128]:
        """The axial vector at each point."""
        nearby = self.windows.near(points, (_LAYER_REACH,) * 2)
        vectors = self._axial_vectors(nearby.points, frame)
        nearby = replace(nearby, value=np.column_stack([vectors.real, vectors.imag]))
        real, imaginary = smooth_rows(nearby, points, _LAYER_REACH / 4, 1e-3).T
        return real + 1j * imaginary

    def _axial_vectors(self, centres: Floats, frame: Frame) -> NDArray[np.complex128]:
        """strength · exp(2i · azimuth): the form in which strikes can be averaged.

        The strength is near 1 where one direction is certain. It falls as likely directions
        disagree or isotropy gains, and is 0 where the samples have added nothing to the prior.
        """
        found, prior = self.probabilities(centres), _normalised(self.log_prior)
        information = 1 - np.exp(-2 * (found * np.log(found / prior + 1e-300)).sum(axis=1))
        azimuths = [ellipse_of(metric, frame)[0] for metric in self.metrics[1:]]
        return information * np.einsum("ij,j", found[:, 1:], np.exp(2j * np.radians(azimuths)))

    def describe(self, frame: Frame) -> str:
        some = self.windows.at_most(2000).points
        pieces = (some[:, block] for block in point_blocks(some))
        vectors = np.concatenate([self.near(at)._axial_vectors(at, frame) for at in pieces])
        followed = np.mean(np.abs(vectors) > 0.5)
        if followed < 0.05:
            return "local, but there is hardly any strike to follow"
        mean = vectors.sum() / np.abs(vectors).sum()
        azimuth = round(float(np.angle(mean, deg=True)) / 2) % 180
        mostly = f", mostly near {azimuth}°" if abs(mean) > 0.6 else ""
        return f"local: a clear strike on {followed:.0%} of the area{mostly}"


def _normalised(logs: Floats) -> Floats:
    odds = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def _with_fitted_isotropy(log_prior: Floats, scores: Floats) -> Floats:
    """The prior, with the share of isotropy raised to that which makes the windows likeliest."""
    prior = _normalised(log_prior)
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    isotropic, directed = odds[:, :1], odds[:, 1:] @ prior[1:, None] / prior[1:].sum()
    shares = 1 - np.geomspace(1 - prior[0], 1e-3, 40)
    found = shares[np.log(shares * isotropic + (1 - shares) * directed).sum(axis=0).argmax()]
    # Real ground seems isotropic in most single windows, and still gains from its strike. So only
    # a survey that has all but no window with a strike has its prior raised.
    share = max(found**TUNING.isotropy_power, prior[0])
    return np.log(np.append(share, (1 - share) * prior[1:] / prior[1:].sum()))


def _windows(samples: Samples, model: Covariance, metrics: Floats, run: Runner) -> Samples:
    centres = square_centres(samples.own().points, TUNING.strike_step)
    pieces = [centres[:, block] for block in point_blocks(centres)]
    tasks = (
        partial(
            _score, samples.near(piece, TUNING.strike_window), piece, model.near(piece), metrics
        )
        for piece in pieces
    )
    scores = ColumnBuilder()
    with progress("Finding the strike", len(pieces), "block") as advance:
        for scored in run(tasks):
            scores.extend(scored)
            advance(1)
    u, v = np.hstack(pieces)
    return Samples.ordered(u, v, scores.finish())


def _score(samples: Samples, centres: Floats, model: Covariance, metrics: Floats) -> Floats:
    groups = samples.around(centres, TUNING.strike_window, most=TUNING.strike_samples)
    entries = Entries.with_errors(samples, groups, model.level)
    power = model.set_amplitude(centres, None, entries)
    forms = forms_of(metrics, model.variogram, model.frame)
    weight = (1 - TUNING.always_isotropic) * model.variogram.partial_sill
    scores = log_likelihoods(model.of_tiles(power, forms[:1], np.ones(1)), entries, forms, weight)
    return np.nan_to_num(scores - scores[:, :1])
