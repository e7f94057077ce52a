"""The local amplitude of the field: a smooth map of how rough the samples are.

A sample's roughness is its standardised leave-one-out error among its close neighbours, which on
a line is much like a second difference, but holds for any spacing and for scattered points.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import gamma, pi, sqrt

import numpy as np

from geomagkrig._arrays import Floats, about
from geomagkrig._tuning import TUNING
from geomagkrig.columns import join_tables
from geomagkrig.interpolate.adaptive.smoothing import smooth
from geomagkrig.interpolate.adaptive.trend import RegionalTrend
from geomagkrig.interpolate.engine.kernel import OnSample, krige_many
from geomagkrig.interpolate.engine.systems import (
    DRIFT,
    LEVEL,
    VALUE,
    Entries,
    TileVariograms,
    U,
    V,
)
from geomagkrig.interpolate.execution.jobs import point_blocks
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.frame import cell_numbers, square_centres
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.stationary.anisotropy import ISOTROPIC

_WINDOW, _BOX = TUNING.roughness_step, TUNING.roughness_window
#: Half the sides of the box from which a tile takes the map.
REACH = (3.0, 3.0)
#: Where, from a tile's centre, its mean amplitude is taken.
_STENCIL = np.reshape(
    np.meshgrid(*[TUNING.mean_amplitude_reach * np.linspace(-1, 1, 4)] * 2), (2, -1)
)
#: The mean of |z| over the squared mean of √|z|, for a normal z: what one amplitude would show.
_STATIONARY = sqrt(2 / pi) / (2**0.25 * gamma(0.75) / sqrt(pi)) ** 2


@dataclass(frozen=True)
class AmplitudeMap:
    #: Their values are means of the square root of roughness, over that of typical ground.
    #: Averaging the root keeps one sharp peak from raising all the ground around it.
    cells: Samples
    typical: float
    #: The power to which the map is raised: 0 for a stationary field, and 1 for most real ones.
    exponent: float
    #: If this map is of coarse means, that of the usual ones.
    fine: AmplitudeMap | None = None

    @classmethod
    def measure(
        cls,
        samples: Samples,
        sampling: Sampling,
        trend: RegionalTrend | None,
        run: Runner,
        like: AmplitudeMap | None = None,
    ) -> AmplitudeMap:
        """From the even means of a sampling, less their trend; in the manner of `like`, if given.

        Noise is as rough on quiet ground as on an anomaly, and can hide how much the amplitude
        varies. Longer means have less noise and more curvature, so they are tried then.
        """
        fine = cls._of(samples, run, like and (like.fine or like))
        is_tried = like.fine is not None if like else fine.exponent < TUNING.hidden_exponent
        if not is_tried or (coarse := sampling.coarse) is None:
            return fine
        means = sampling.with_errors(coarse)
        found = replace(cls._of(trend.taken_from(means) if trend else means, run, like), fine=fine)
        shows_more = found.typical < fine.typical and found.exponent > fine.exponent
        return found if like or shows_more else fine

    @classmethod
    def _of(cls, samples: Samples, run: Runner, like: AmplitudeMap | None) -> AmplitudeMap:
        centres = square_centres(samples.points, _WINDOW)
        pieces = (centres[:, block] for block in point_blocks(centres))
        tasks = (partial(_roughness, samples.near(piece, _BOX), piece) for piece in pieces)
        u, v, root, square, own = join_tables(run(tasks))
        if like is not None:
            return replace(like, cells=Samples.ordered(u, v, root / like.typical))
        counts = own > 0 if own.any() else own == 0
        roots, squares = about(250_000, root[counts]), about(250_000, square[counts])
        if not roots.any():
            return cls(Samples.ordered(u, v, root), 1.0, 0.0)
        typical = float(max(np.median(roots), roots.mean() / 2))
        found = cls(Samples.ordered(u, v, root / typical), typical, 1.0)
        return replace(found, exponent=found._exponent(squares.mean() / roots.mean() ** 2))

    def _exponent(self, unevenness: float) -> float:
        """The share of the map's variation that is real, and not the luck of a few samples."""
        centres = self.cells.spread(min(40, len(self.cells)))
        stencil = _stencil(centres)
        self.apply(centres, np.tile(ISOTROPIC, (centres.shape[1], 1)), stencil)
        roots = np.sqrt(stencil.amplitude)
        real, mapped = unevenness / _STATIONARY - 1, roots.var() / roots.mean() ** 2
        return float(np.clip((real - TUNING.uneven_by_chance) / max(mapped, 1e-9), 0, 1))

    def near(self, centres: Floats) -> AmplitudeMap:
        fine = self.fine and self.fine.near(centres)
        return replace(self, cells=self.cells.near(centres, REACH), fine=fine)

    def apply(self, centres: Floats, metrics: Floats, *entries: Entries) -> Floats:
        """Set the amplitude of these entries; return its mean over each tile, squared.

        Each tile smooths the map in its own row of `metrics`.
        """
        groups = self.cells.around(centres, REACH)
        stencil, metrics = _stencil(centres), metrics / TUNING.amplitude_width
        for each in (stencil, *entries):
            smoothed = smooth(self.cells, groups, each, metrics, is_mean=True)
            each.amplitude[:] = self._amplitude(smoothed)
        return stencil.amplitude.reshape(len(groups), -1).mean(axis=1) ** 2

    def _amplitude(self, root: Floats) -> Floats:
        plain = root**2 + TUNING.quietest
        return plain if self.exponent == 1 else plain**self.exponent

    def outstanding(self) -> Samples:
        """The cells that are rougher than chance allows. Each holds its excess, squared."""
        cells = (self.fine or self).cells
        peaks = cells.take(cells.value > sqrt(TUNING.outstanding))
        return replace(peaks, value=(peaks.value**2 - TUNING.outstanding) ** 2)


def _stencil(centres: Floats) -> Entries:
    around = centres[:, :, None] + _STENCIL[:, None]
    return Entries.of(around.reshape(2, -1), Groups.equal(centres.shape[1], _STENCIL.shape[1]))


def _roughness(samples: Samples, centres: Floats) -> Floats:
    """Of each cell in these squares: u, v, and the means of √roughness, roughness and reach."""
    members = samples.around(centres, (_WINDOW / 2, _WINDOW / 2))
    known = Entries.with_errors(samples, samples.around(centres, _BOX))
    # Each line is free to take its own level, so that an offset does not pass for roughness.
    known.rows[LEVEL], known.rows[DRIFT] = 10 * (samples.errors is not None), 0
    wanted = Entries.of(samples.points, members, samples.value)
    probe = TileVariograms(
        "linear", np.append(ISOTROPIC, 1)[None], np.ones((len(members), 1)), TUNING.roughness_nugget
    )
    solution, (_, u, v) = krige_many(
        probe, known, known.rows[[VALUE, U, V]].T, wanted, OnSample.LEAVE_OUT
    )
    roughness = np.abs(solution.value - wanted.rows[VALUE]) / np.sqrt(solution.variance)
    rows = np.vstack([wanted.rows[:2], np.sqrt(roughness), roughness, samples.reach[members.index]])
    # At the end of a line its neighbours lie to one side, and a mere slope would seem rough.
    off_centre = np.hypot(u - wanted.rows[U], v - wanted.rows[V])
    is_flanked = off_centre < TUNING.most_off_centre * solution.variance
    rows = rows[:, is_flanked & (solution.variance < 10)]
    if not rows.size:
        return rows
    cells = Groups.by_number(cell_numbers(rows[:2], TUNING.amplitude_cell))
    return np.array([cells.means(row[cells.index]) for row in rows])
