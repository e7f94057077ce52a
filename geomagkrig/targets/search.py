"""Find the dipoles in part of a survey: fit the strongest anomaly, subtract it, and look again."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from geomagkrig._arrays import Floats, Ints, run_starts
from geomagkrig.targets.dipoles import Dipole, Fit, Problem, unit_fields
from geomagkrig.targets.windows import Background, Readings, Window

#: A dipole must lower χ² by this. With its eight parameters, noise does so once in 25 million.
SIGNIFICANT = 50
#: An anomaly is worth a fit if it stands this many standard deviations out of its own band.
_PROMISING = 3.3
#: The most dipoles that are fitted at once.
_TOGETHER = 4
_MOST_ROUNDS = 7
#: The search goes on while each round shrinks the background's errors to under this share.
_KEENER = 0.85
#: When so many anomalies in a row are no dipoles, those that are less clear are taken for geology.
_PATIENCE = 100
#: Where a fit may start: east, north and depth, in units of an anomaly's scale.
_STARTS = np.array(
    [
        (east * depth**0.5, north * depth**0.5, depth)
        for depth in (0.55, 1.2)
        for east, north in product((-1.1, -0.55, 0, 0.55, 1.1), repeat=2)
        if np.hypot(east, north) < 1.5
    ]
)


class Search:
    def __init__(self, readings: Readings, deepest: float) -> None:
        self.readings = readings
        least = max(min(readings.step, readings.spacing / 2), readings.spacing / 10)
        # A dipole may sink past `deepest`, to take up a broad anomaly that is then not listed.
        self.depths = min(least, deepest / 2), 1.5 * deepest
        self.background = Background(readings)
        # No survey's positions are exact, and no object is quite a dipole. These are first guesses
        # at the errors of the lines' positions, and at the share of a field that may go unfitted.
        self.wander, self.tolerance = readings.spacing * np.array([0.35, 0.06, 0.03]), 0.05
        self._significant, self._error = float(SIGNIFICANT), np.inf
        self._tried = np.zeros((0, 3))
        #: Each dipole, and the distance to which it has been subtracted.
        self._reach: dict[Dipole, float] = {}

    def run(self) -> None:
        """The background is first measured with the sources in it, so this takes a few rounds."""
        self._measure_background(4)
        self._doubt_heights()
        for number in range(_MOST_ROUNDS):
            before, earlier = len(self.dipoles), self._error
            allowed = np.r_[self.wander, self.tolerance]
            self._add_dipoles()
            if self.dipoles:
                self._measure_background(2)
                self._measure_imperfections()
            is_stricter = (np.r_[self.wander, self.tolerance] < allowed / 2).any()
            is_steady = len(self.dipoles) <= 1.05 * before and (number or not self.dipoles)
            if is_stricter or self._error < _KEENER * earlier:
                self._tried = np.zeros((0, 3))
            elif is_steady and not self._is_geology_of_dipoles():
                return
            for dipole in self.dipoles:
                if dipole in self._reach:  # It has not been refitted with a neighbour.
                    self._improve(dipole.site)

    def _is_geology_of_dipoles(self) -> bool:
        """Many faint objects can pass for geology. Take them out, for good if it then fades."""
        if self._significant < 1.3 * SIGNIFICANT:
            return False
        before = dict(vars(self))
        residual, variances = self.readings.residual.copy(), self.background.variances
        self._reach, self._tried = dict(self._reach), np.zeros((0, 3))
        self._significant = 0.6 * SIGNIFICANT
        self._add_dipoles(scans=1)
        self._measure_background(3)
        self._tried = np.zeros((0, 3))
        if self._error < _KEENER * before["_error"]:
            return True
        vars(self).update(before)
        self.readings.residual, self.background.variances = residual, variances
        return False

    @property
    def dipoles(self) -> list[Dipole]:
        return list(self._reach)

    def fit_of(self, dipoles: list[Dipole]) -> Fit:
        return self._problem(_sites(dipoles), dipoles, dipoles).solve(dipoles)

    def fit_around(self, dipole: Dipole) -> Fit:
        """The fit of a dipole, which comes first, and its neighbours."""
        return self.fit_of(self._near(dipole.site))

    def _add_dipoles(self, scans: int = 6) -> None:
        for _ in range(scans):
            changed, failures = np.zeros((0, 3)), 0
            for site in self._anomalies():
                # Beside a change the scan is stale, and the next one will tell.
                if _is_near(changed, site, 2).any():
                    continue
                if not _is_like(self._tried, site).any():
                    self._tried = np.vstack([self._tried, site])
                    found = _sites(self._improve(site, if_promising=True))
                    changed, failures = (
                        np.vstack([changed, found]),
                        0 if len(found) else failures + 1,
                    )
                if failures > _PATIENCE:
                    return
            if not len(changed):
                return

    def _improve(self, site: Floats, *, if_promising: bool = False) -> list[Dipole]:
        """Refit the dipoles near a site, add any that are needed there, and drop any that are not.

        Returns them, if their number has changed.
        """
        old = dipoles = self._near(site)
        sites, may_add = _sites(old), True
        if not _is_like(sites, site).any():
            sites = np.vstack([sites, site])
        for _ in range(_TOGETHER + 2):
            if not all(
                len(self.readings.within(at, at[2] + self.readings.spacing)) for at in sites
            ):
                return []
            problem = self._problem(sites, old, dipoles)
            if len(problem.window) < len(problem.window.lines) + 8 * len(dipoles) + 16:
                return []
            if if_promising and not self._start_of_another(problem.solve(dipoles, 0), site):
                return []
            fit, if_promising = problem.solve(dipoles), False
            while smaller := self._without_one(fit):
                fit, may_add = smaller, False
            larger = self._with_another(fit, site) if may_add else None
            dipoles, may_add = (larger or fit).dipoles, larger is not None
            if not larger and all(_is_like(sites, each.site).any() for each in dipoles):
                break
            # The window and its errors were made for other dipoles than these.
            sites = np.vstack([_sites(old), _sites(dipoles)])
        else:
            return []
        for dipole in old:
            self._subtract(dipole, -1)
        for dipole in dipoles:
            self._subtract(dipole, 1)
        return dipoles if len(old) != len(dipoles) else []

    def _start_of_another(self, fit: Fit, site: Floats) -> Dipole | None:
        starts = np.r_[site[:2], 0] + site[2] * _STARTS
        starts[:, 2] = starts[:, 2].clip(*self.depths)
        start, promise = fit.best_addition(starts)
        is_promising = promise > max(0.5 * self._significant, 0.1 * (fit.cost - len(fit.residual)))
        return start if is_promising and len(fit.places) < _TOGETHER else None

    def _with_another(self, fit: Fit, site: Floats) -> Fit | None:
        if not (start := self._start_of_another(fit, site)):
            return None
        larger = fit.problem.solve([*fit.dipoles, start])
        gain = fit.cost - larger.cost
        return larger if gain > self._gain_needed(larger, len(fit.places)) else None

    def _gain_needed(self, fit: Fit, k: int) -> float:
        if fit.is_degenerate(k):
            return np.inf
        excess, sites = fit.excess(k), _sites(fit.dipoles)
        # It must not rest on one wild reading.
        own = fit.fields[:, k] ** 2
        needed = self._significant * excess / max(1 - own.max() / (own.sum() + 1e-100), 0.01) ** 2
        if _is_near(sites, sites[k], 0.6).sum() == 1:
            return needed
        # Any real object departs a little from a dipole. A second one must mend most of that.
        return max(needed, 3 * (excess - 1) * float(fit.nearness(k).sum()))

    def _without_one(self, fit: Fit) -> Fit | None:
        covariance = fit.covariance()
        for k, tensor in enumerate(fit.tensors):
            needed = self._gain_needed(fit, k)
            own = covariance[5 * k : 5 * k + 5, 5 * k : 5 * k + 5]
            if tensor @ np.linalg.pinv(own) @ tensor < 2 * needed:
                smaller = fit.problem.solve(fit.dipoles[:k] + fit.dipoles[k + 1 :])
                if smaller.cost - fit.cost < 0.9 * needed:
                    return smaller
        return None

    def _near(self, site: Floats) -> list[Dipole]:
        """The dipoles whose fields overlap that of a source at this site, the nearest first."""
        sites = _sites(dipoles := self.dipoles)
        apart = np.linalg.norm(sites - site, axis=1) / (sites[:, 2] + site[2])
        return [dipoles[k] for k in np.argsort(apart)[: _TOGETHER - 1] if apart[k] < 1.1]

    def _problem(self, sites: Floats, free: list[Dipole], latest: list[Dipole]) -> Problem:
        """For fitting the `free` dipoles anew. The `latest` are the best guess at them so far."""
        window = Window(self.readings, sites)
        covariance, lines = self.background.covariance(window), window.lines[window.line]
        if self.tolerance:
            covariance += self.tolerance**2 * self._departures(window, free, latest)
        whitener = window.whitener(covariance)
        # The dipoles were subtracted from each reading, so averaging blurs only what they left.
        data = window.residual + sum(each.field_at(window.place, lines) for each in free)
        return Problem(window, whitener, whitener @ data, self.wander, self.depths)

    def _departures(self, window: Window, free: list[Dipole], latest: list[Dipole]) -> Floats:
        middle = window.place.mean(axis=0)
        near = [*latest] + [
            each
            for each, reach in self._reach.items()
            if math.dist(each.place, middle) < reach and each not in free
        ]
        places = np.array([each.place for each in near]).reshape(-1, 3)
        return window.departures(places, np.array([each.strength for each in near]))

    def _subtract(self, dipole: Dipole, sign: int) -> None:
        readings = self.readings
        if sign > 0:
            fades = np.cbrt(dipole.strength / (0.02 * self.background.noise))
            self._reach[dipole] = max(fades, 4 * dipole.depth + 2 * readings.spacing)
        rows = readings.within(dipole.place, self._reach[dipole])
        readings.residual[rows] -= sign * dipole.field_at(readings.place[rows], readings.line[rows])
        if sign < 0:
            del self._reach[dipole]

    def _anomalies(self) -> Floats:
        """Sites where the residual stands out in some band of wavelengths, the clearest first."""
        readings, found = self.readings, []
        index, starts = np.arange(len(readings.line)), run_starts(readings.line)
        counts = np.diff(starts, append=len(index))
        room = np.minimum(
            index - starts.repeat(counts), (starts + counts - 1).repeat(counts) - index
        )
        scale = max(1.5 * self.depths[0], readings.spacing / 4)
        while scale < self.depths[1] / 1.4:
            half = np.minimum(max(round(1.5 * scale / readings.step), 1), room)
            band = readings.residual
            for _ in range(2):  # Once would let the curvature of the regional field through.
                sums = np.r_[0, np.cumsum(band)]
                band = band - (sums[index + half + 1] - sums[index - half]) / (2 * half + 1)
            for shift in (0, 0.5):
                cell = _cells(readings.place / scale + shift)
                count = np.bincount(cell)
                size = np.abs(np.bincount(cell, band)) / np.sqrt(count)
                middle = np.transpose(
                    [np.bincount(cell, axis) / count for axis in readings.place.T]
                )
                # Standard deviations from a low quantile of the whole, since sources may cover
                # most of it, and from the geometric mean nearby, since geology is uneven.
                usual = max(np.quantile(size, 0.3) / 0.385, 0.1 * self.background.noise)
                block = _cells(middle / (10 * scale) + shift)
                logs = np.bincount(block, np.log(size + usual / 50)) / np.bincount(block)
                size /= np.maximum(usual, np.exp(logs[block]) / 0.56)
                found.append(
                    np.c_[size, middle[:, :2], np.full(len(size), scale)][size > _PROMISING]
                )
            scale *= 2
        table = np.vstack([np.zeros((0, 4)), *found])
        return table[np.argsort(-table[:, 0]), 1:]

    def _measure_background(self, iterations: int) -> None:
        self.background.measure(iterations)
        self._error, geological = self.background.error_of(_typical_field)
        # Soil and rock are neither Gaussian nor alike in all directions, as noise is.
        self._significant = SIGNIFICANT * (1 + geological)

    def _measure_imperfections(self) -> None:
        """The likeliest `wander` and `tolerance`, judged over the strongest sources."""
        sizes = self.readings.spacing * np.array([0, 0.02, 0.06, 0.15, 0.35, 0.8])
        wanders = np.array([(a, b, b / 2) for a in sizes for b in sizes[:4]])
        tolerances = np.array([0, 0.003, 0.01, 0.025, 0.05, 0.1])
        deviance = 3.0 * ((wanders[:, :2] > 0).sum(axis=1) + (tolerances[:, None] > 0))
        sites = _sites(self.dipoles)
        # One that stands alone says more than one that may be part of a pipe.
        worth = {
            d: d.strength / d.depth**3 / _is_near(sites, d.site, 1.5).sum() ** 2
            for d in self.dipoles
        }
        for dipole in sorted(worth, key=worth.__getitem__)[-8:]:
            free = self._near(dipole.site)
            fit = self.fit_of(free)
            # The residual with no line shifted, and only in ways that the dipoles cannot follow.
            basis = np.linalg.qr(fit.jacobian[:, : 8 * len(free)], "complete")[0][
                :, 8 * len(free) :
            ]
            left = fit.residual + fit.by_shifts @ (fit.shifts * self.wander).ravel()
            white = basis.T @ fit.problem.whitener
            departures = self._departures(fit.problem.window, free, free)
            powers, turn = np.linalg.eigh(white @ departures @ white.T)
            columns = (basis @ turn).T @ np.c_[fit.by_shifts, left]
            scale = np.c_[np.tile(wanders, len(fit.shifts)), np.ones(len(wanders))]
            own = np.empty_like(deviance)
            for k, tolerance in enumerate(tolerances):
                variance = (1 + (tolerance**2 - self.tolerance**2) * powers).clip(1e-8)
                normal = columns.T @ (columns / variance[:, None])
                normal = (normal + 1e-9 * np.diag(normal.diagonal())) * scale[:, None]
                root = np.linalg.cholesky(normal * scale[..., None] + np.eye(scale.shape[1]))
                squares = np.diagonal(root, axis1=1, axis2=2) ** 2
                own[k] = squares[:, -1] + np.log(squares[:, :-1]).sum(1) + np.log(variance).sum()
            # No one source, which may be no dipole, can outvote the others.
            deviance += 20 * np.log1p((own - own.min()) / 20)
        best = np.unravel_index(deviance.argmin(), deviance.shape)
        self.tolerance, self.wander = float(tolerances[best[0]]), wanders[best[1]]

    def _doubt_heights(self) -> None:
        """Level the readings if the strongest anomalies fit far better without their heights.

        A satellite height can be wrong by more than a source is deep.
        """
        readings = self.readings
        if not np.ptp(readings.place[:, 2]):
            return
        sites = np.zeros((0, 3))
        for site in self._anomalies():
            if len(sites) < 8 and not _is_near(sites, site, 2).any():
                sites = np.vstack([sites, site])
        flat, left = replace(readings, place=readings.place * [1, 1, 0]), []
        for site, self.readings in product(sites, [readings, flat]):
            problem = replace(self._problem(site[None], [], []), wander=np.zeros(3))
            nothing = problem.solve([])
            start = nothing.best_addition(np.r_[site[:2], 0] + site[2] * _STARTS)[0]
            left.append([problem.solve([start]).cost + 1, nothing.cost + 1])
        costs, whole = np.reshape(left, (-1, 2, 2)).transpose(2, 0, 1)
        costs = costs[(costs < whole / 3).any(axis=1)]  # Only a dipole can tell.
        self.readings = (
            flat if np.log(costs[:, 0] / costs[:, 1]).sum() > 0.2 * len(costs) else readings
        )
        if self.readings is flat:
            self.background = Background(flat)
            self._measure_background(4)


def _typical_field(offset: Floats) -> Floats:
    return unit_fields(offset).sum(axis=1)


def _cells(places: Floats) -> Ints:
    """A number for each unit square of the map that holds any of these places."""
    east, north = np.floor(places[:, :2]).astype(np.int64).T
    return np.unique((east << 32) + north, return_inverse=True)[1]


def _sites(dipoles: list[Dipole]) -> Floats:
    return np.array([each.site for each in dipoles]).reshape(-1, 3)


def _is_near(sites: Floats, site: Floats, depths: float) -> np.ndarray:
    """Whether each is within so many times the sum of the two depths, on the map."""
    return np.hypot(*(sites[:, :2] - site[:2]).T) < depths * (sites[:, 2] + site[2])


def _is_like(sites: Floats, site: Floats) -> np.ndarray:
    return _is_near(sites, site, 0.45) & (np.abs(np.log(sites[:, 2] / site[2])) < 0.5)
