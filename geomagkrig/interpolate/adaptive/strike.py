"""The local strike: how well each candidate direction explains the samples, from place to place.

A metric is a row (a, b, c) that measures r² = (a·Δu + b·Δv)² + (c·Δv)², for u along the lines and
v across them. The field is well known along the lines, so there a direction keeps a = 1 and
changes only what happens across.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geomagkrig._arrays import Bools, Floats, about
from geomagkrig._progress import progress
from geomagkrig._tuning import TUNING
from geomagkrig.columns import ColumnBuilder
from geomagkrig.interpolate.covariance.default import Covariance, Mixture
from geomagkrig.interpolate.covariance.maps import smooth_rows
from geomagkrig.interpolate.covariance.terms import Entries, triangular
from geomagkrig.interpolate.engine.likelihoods import log_likelihoods
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import Frame, square_centres
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.stationary.anisotropy import ISOTROPIC, forms_of
from geomagkrig.variogram.models import anisotropy_metric


class Directions(NamedTuple):
    """The candidates: isotropy, then the usual directions, then on lines the long ones."""

    metrics: Floats
    log_prior: Floats
    #: How many come before the long ones, which are twice as close and follow dykes.
    usual: int

    @classmethod
    def along_lines(cls, local_range: float) -> Directions:
        # However narrow the features, a direction means nothing unless it reaches the next line.
        stretch = max(TUNING.stretch, TUNING.least_reach / local_range)
        halves = np.arange(-2 * TUNING.shears, 2 * TUNING.shears + 1)
        shears = np.sinh(TUNING.shear_step * halves / 2)
        usual, long = _sheared(shears[::2], stretch), _sheared(shears, TUNING.longer * stretch)
        metrics = np.vstack([ISOTROPIC, usual, long])
        # The further apart two anomalies lie on neighbouring lines, the likelier a chance match.
        log_prior = -(metrics[:, 1] ** 2)
        log_prior[-len(long) :] -= TUNING.long_penalty
        return cls(metrics, log_prior, 1 + len(usual))

    @classmethod
    def all_round(cls) -> Directions:
        turns = range(0, 180, 15)
        ellipses = [triangular(anisotropy_metric(turn, TUNING.stretch) / 2) for turn in turns]
        return cls(np.array([ISOTROPIC, *ellipses]), np.eye(1 + len(turns))[0], 1 + len(turns))

    @property
    def shares(self) -> Floats:
        """Of the local part, that each takes if it is the right one. The rest is isotropic."""
        is_usual = np.arange(len(self.metrics)) < self.usual
        return 1 - np.where(is_usual, *TUNING.always_isotropic)

    def with_fitted_isotropy(self, scores: Floats) -> Directions:
        """With the prior share of isotropy raised to that which makes the windows likeliest."""
        prior, odds = (
            _normalised(self.log_prior[: self.usual]),
            _normalised(scores[:, : self.usual]),
        )
        directed = odds[:, 1:] @ prior[1:, None] / prior[1:].sum()
        shares = 1 - np.geomspace(1 - prior[0], 1e-3, 40)
        found = shares[np.log(shares * odds[:, :1] + (1 - shares) * directed).sum(axis=0).argmax()]
        # Real ground seems isotropic in most single windows, and still gains from its strike. So
        # the prior is raised only for a survey that has all but no window with a direction.
        share = max(found**TUNING.isotropy_power, prior[0])
        raised = np.log(share / (1 - share) * (1 - prior[0]) / prior[0])
        return self._replace(log_prior=np.append(self.log_prior[0] + raised, self.log_prior[1:]))


def _sheared(shears: Floats, stretch: float) -> Floats:
    return np.column_stack([np.ones(len(shears)), -shears, np.hypot(1, shears) / stretch])


#: How far the scores of windows reach, and how far the strike layers draw on their results.
_REACH, _LAYER_REACH = 4 * TUNING.strike_width, 4.0


@dataclass(frozen=True)
class StrikeMap:
    directions: Directions
    #: The centres of the windows. The value of each is a row: every metric's log-likelihood.
    windows: Samples
    #: Between them.
    step: float

    @classmethod
    def measure(cls, samples: Samples, model: Covariance, on_lines: bool, run: Runner) -> StrikeMap:
        directions = (
            Directions.along_lines(1 / model.form[0]) if on_lines else Directions.all_round()
        )
        step = TUNING.strike_steps[len(samples) > TUNING.many_samples]
        windows = _windows(samples, model, directions, step, run)
        return cls(directions.with_fitted_isotropy(about(5000, windows.value)), windows, step)

    @property
    def metrics(self) -> Floats:
        return self.directions.metrics

    def measured_again(self, samples: Samples, model: Covariance, run: Runner) -> StrikeMap:
        return replace(self, windows=_windows(samples, model, self.directions, self.step, run))

    def near(self, centres: Floats) -> StrikeMap:
        return replace(self, windows=self.windows.near(centres, (_REACH + _LAYER_REACH,) * 2))

    def probabilities(self, centres: Floats) -> Floats:
        """Of each metric: a row for each centre."""
        # The weights do not add up to 1 away from the data, so the evidence fades there.
        scores = smooth_rows(self.windows, centres, TUNING.strike_width, TUNING.strike_fading)
        return _normalised(self.directions.log_prior + scores)

    def mixture(self, centres: Floats, model: Covariance) -> Mixture:
        """Of the tiles at these centres."""
        odds = self.probabilities(centres)
        odds /= odds.max(axis=1, keepdims=True)
        # A direction fades out as it nears the limit, so that neighbouring tiles stay alike.
        kept = odds * np.clip(odds / TUNING.negligible * 2 - 1.5, 0, 1)
        shares = self.directions.shares * kept / kept.sum(axis=1, keepdims=True)
        shares[:, 0] += 1 - shares.sum(axis=1)
        a, b, c = self.metrics.T
        uu, uv, vv = (np.einsum("ij,j", shares, term) for term in (a * a, a * b, b * b + c * c))
        mean = np.column_stack([np.sqrt(uu), uv / np.sqrt(uu), np.sqrt(vv - uv * uv / uu)])
        return Mixture(forms_of(self.metrics, model.variogram, model.frame), shares, mean)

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
        found, prior = self.probabilities(centres), _normalised(self.directions.log_prior)
        information = 1 - np.exp(-2 * (found * np.log(found / prior + 1e-300)).sum(axis=1))
        a, b, c = self.metrics[1:].T
        twice = 2 * np.radians(frame.azimuth) + np.arctan2(2 * a * b, b * b + c * c - a * a)
        return information * np.einsum("ij,j", found[:, 1:], np.exp(1j * twice))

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


def _windows(
    samples: Samples, model: Covariance, directions: Directions, step: float, run: Runner
) -> Samples:
    centres = square_centres(samples.own().points, step)
    pieces = [centres[:, block] for block in point_blocks(centres)]
    tasks = (
        partial(
            _score, samples.near(piece, TUNING.strike_window), piece, model.near(piece), directions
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


def _score(samples: Samples, centres: Floats, model: Covariance, directions: Directions) -> Floats:
    groups = samples.around(centres, TUNING.strike_window, most=TUNING.strike_samples)
    entries = Entries.with_errors(samples, groups, model.level)
    power = model.set_amplitude(centres, None, entries)
    forms, usual = forms_of(directions.metrics, model.variogram, model.frame), directions.usual

    def heights(tried: Bools, which: slice) -> Floats:
        tiles = model.of_tiles(power[tried])
        weight = directions.shares[which][0] * model.variogram.partial_sill
        return log_likelihoods(tiles, entries.where(tried), forms[which], weight)

    found = heights(np.ones(len(power), bool), slice(usual))
    isotropic, scores = found[:, :1], np.nan_to_num(found - found[:, :1])
    if usual == len(forms):
        return scores
    # Long directions are tried only beside a usual one that is clearly right. Elsewhere they are
    # taken to do no better than the usual ones around them.
    around = (scores[:, 1:].repeat(2, axis=1)[:, 1:] + scores[:, 1:].repeat(2, axis=1)[:, :-1]) / 2
    long = np.minimum(around, 2 * around)
    best = np.where(scores.max(axis=1) > TUNING.clear_strike, 2 * scores[:, 1:].argmax(axis=1), -1)
    for middle in np.unique(best[best >= 0]):
        tried, first, end = best == middle, max(middle - 1, 0), middle + 2
        found = heights(tried, slice(usual + first, usual + end))
        long[tried, first:end] = np.nan_to_num(found - isotropic[tried])
    return np.hstack([scores, long])
