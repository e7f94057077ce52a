"""The field of a dipole, and the fit of a few dipoles to a window of readings.

The total-field anomaly of a moment m in a main field along f is 300 rᵀQr / r⁵ nT, where Q is the
symmetric, traceless part of f mᵀ. Its five numbers are fitted freely, so f need not be known.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import least_squares

from geomagkrig._arrays import Floats, Ints
from geomagkrig.targets.windows import Window

#: An orthonormal basis of the symmetric, traceless matrices.
TENSORS = np.array(
    [
        np.diag([1, -1, 0]) / 2**0.5,
        np.diag([-1, -1, 2]) / 6**0.5,
        *(
            (np.outer(a, b) + np.outer(b, a)) / 2**0.5
            for a, b in np.eye(3)[[[0, 1], [0, 2], [1, 2]]]
        ),
    ]
)
#: 3 μ0 / 4π, in nT m / A.
_CONSTANT = 300.0


def unit_fields(offset: Floats) -> Floats:
    """The field of each of `TENSORS`, on the last axis, at these offsets from a dipole."""
    x, y, z = offset[..., 0], offset[..., 1], offset[..., 2]
    xx, yy, zz = x * x, y * y, z * z
    squares = xx + yy + zz + 1e-12
    forms = np.stack([(xx - yy) / 2, (2 * zz - xx - yy) / 12**0.5, x * y, x * z, y * z], axis=-1)
    return forms * (_CONSTANT * 2**0.5 / (squares * squares * np.sqrt(squares)))[..., None]


def _gradients(offset: Floats, tensors: Floats) -> Floats:
    """Of each dipole's field: offsets are (dipoles, readings, 3), and tensors (dipoles, 5)."""
    turned = offset @ (tensors @ TENSORS.reshape(5, 9)).reshape(-1, 3, 3)
    squares = (offset * offset).sum(axis=2, keepdims=True) + 1e-12
    form = (turned * offset).sum(axis=2, keepdims=True)
    return _CONSTANT * (2 * turned - 5 * form / squares * offset) / squares**2.5


@dataclass(eq=False)
class Dipole:
    #: East, north and up.
    place: Floats
    #: Below the sensor.
    depth: float
    tensor: Floats = field(default_factory=lambda: np.zeros(5))
    #: Lines that pass it, in rising order, and how far each truly lay from its logged position.
    lines: Ints = field(default_factory=lambda: np.zeros(1, int))
    shifts: Floats = field(default_factory=lambda: np.zeros((1, 3)))

    @cached_property
    def site(self) -> Floats:
        """East, north and depth."""
        return np.array([self.place[0], self.place[1], self.depth])

    @cached_property
    def strength(self) -> float:
        """Its field a metre away, as a root mean square over all directions."""
        return _CONSTANT * float(np.linalg.norm(self.tensor)) * (2 / 15) ** 0.5

    def shifts_of(self, lines: Ints) -> Floats:
        at = np.searchsorted(self.lines, lines).clip(max=len(self.lines) - 1)
        return self.shifts[at] * (self.lines[at] == lines)[:, None]

    def field_at(self, place: Floats, lines: Ints) -> Floats:
        return unit_fields(place + self.shifts_of(lines) - self.place) @ self.tensor


def moment_of(tensor: Floats) -> float:
    """In A m². It is the range of Q's eigenvalues, whichever way the main field points."""
    return float(np.ptp(np.linalg.eigvalsh(np.tensordot(tensor, TENSORS, 1))))


@dataclass(frozen=True)
class Problem:
    """A window with its background whitened away, and what a fit to it may vary."""

    window: Window
    whitener: Floats
    #: Whitened, with the field of the dipoles that are to be fitted.
    data: Floats
    #: The standard deviation of a line's position, in metres along it, across it and up.
    wander: Floats
    #: The least and the greatest depth.
    depths: tuple[float, float]

    def solve(self, dipoles: list[Dipole], steps: int = 25) -> Fit:
        """Levenberg–Marquardt from these dipoles' places, with the tensors solved each step."""
        window, count = self.window, len(dipoles)
        shifts: Floats = np.zeros((len(window.lines), 3))
        if not dipoles:
            return Fit(self, np.zeros((0, 3)), shifts)
        if self.wander.any():
            known = sum(each.shifts_of(window.lines) for each in dipoles)
            known /= np.maximum(sum(e.shifts_of(window.lines).any(axis=1) for e in dipoles), 1)[
                :, None
            ]
            along_axes = np.einsum("lij,lj->li", window.readings.axes[window.lines], known)
            shifts = (along_axes / np.where(self.wander > 0, self.wander, np.inf)).clip(-4, 4)
        level = np.array([window.level_at(each.place) for each in dipoles])
        margin = window.readings.spacing
        low = np.c_[
            np.tile(window.place[:, :2].min(0) - margin, (count, 1)), level - self.depths[1]
        ]
        high = np.c_[
            np.tile(window.place[:, :2].max(0) + margin, (count, 1)), level - self.depths[0]
        ]
        fit = Fit(self, np.clip([each.place for each in dipoles], low, high), shifts)
        damping = 1e-3
        for _ in range(steps):
            step = fit.step(damping)
            move = step[5 * count : 8 * count].reshape(-1, 3)
            # A dipole's field is linear in its place only over part of its depth.
            share = 1 / max(1, 2 * (np.abs(move).max(axis=1) / (level - fit.places[:, 2])).max())
            shifts = fit.shifts
            if self.wander.any():
                shifts = (shifts + share * step[8 * count :].reshape(-1, 3)).clip(-4, 4)
            trial = Fit(self, np.clip(fit.places + share * move, low, high), shifts)
            gain = fit.cost - trial.cost
            if gain > 0:
                fit = trial
            if abs(gain) < 0.1 * max(1, fit.cost / len(window)) and damping < 0.1:
                break
            damping = damping / 5 if gain > 0 else max(10 * damping, 0.01)
            if damping > 1e3:
                break
        return fit


class Fit:
    """Dipoles at given places, with the tensors that fit best there.

    Its parameters are five for each tensor, then three for each place, and then, if the lines
    wander, three `shifts` for each line, in standard deviations.
    """

    def __init__(self, problem: Problem, places: Floats, shifts: Floats) -> None:
        window = problem.window
        self.problem, self.places, self.shifts = problem, places, shifts
        self._axes = window.readings.axes[window.lines]
        self._moved = np.einsum("li,lij->lj", shifts * problem.wander, self._axes)
        self.positions = window.place + self._moved[window.line]
        self._offset = self.positions - places[:, None]
        columns = unit_fields(self._offset).transpose(1, 0, 2).reshape(len(window), -1)
        self._design = problem.whitener @ columns
        tensors = _inverse(self._design.T @ self._design) @ (self._design.T @ problem.data)
        self.tensors = tensors.reshape(-1, 5)
        self.residual = problem.data - self._design @ tensors
        self.cost = float(self.residual @ self.residual + (shifts**2).sum())

    @cached_property
    def dipoles(self) -> list[Dipole]:
        window = self.problem.window
        least = self.problem.depths[0]
        return [
            Dipole(at, max(window.level_at(at) - at[2], least), tensor, window.lines, self._moved)
            for at, tensor in zip(self.places, self.tensors, strict=True)
        ]

    @cached_property
    def _slopes(self) -> Floats:
        return _gradients(self._offset, self.tensors)

    @cached_property
    def by_shifts(self) -> Floats:
        """The change in the whitened field for a metre's shift of each line along each axis."""
        window = self.problem.window
        slopes = np.einsum("nij,nj->ni", self._axes[window.line], self._slopes.sum(axis=0))
        ends = np.searchsorted(window.line, np.arange(len(window.lines) + 1))
        return np.hstack([self.problem.whitener[:, a:b] @ slopes[a:b] for a, b in pairwise(ends)])

    @cached_property
    def jacobian(self) -> Floats:
        problem = self.problem
        by_place = -self._slopes.transpose(1, 0, 2).reshape(len(problem.window), -1)
        columns: list[Floats] = [self._design, problem.whitener @ by_place]
        if problem.wander.any():
            columns.append(self.by_shifts * np.tile(problem.wander, len(self.shifts)))
        return np.hstack(columns)

    def covariance(self, excess: float = 1, more: Floats | None = None) -> Floats:
        """Of the parameters and any `more` columns, with `excess` times the noise's variance."""
        columns = self.jacobian if more is None else np.c_[self.jacobian, more]
        information = columns.T @ columns / excess
        shifts = np.arange(8 * len(self.places), self.jacobian.shape[1])
        information[shifts, shifts] += 1
        return _inverse(information)

    def step(self, damping: float) -> Floats:
        count = len(self.places)
        normal, slope = self.jacobian.T @ self.jacobian, self.jacobian.T @ self.residual
        moving = np.arange(5 * count, len(slope))
        normal[moving, moving] *= 1 + damping
        if self.problem.wander.any():
            normal[moving[3 * count :], moving[3 * count :]] += 1
            slope[8 * count :] -= self.shifts.ravel()
        scale = np.sqrt(normal.diagonal()) + 1e-100
        normal = normal / np.outer(scale, scale) + 1e-10 * np.eye(len(slope))
        return np.linalg.solve(normal, slope / scale) / scale

    @cached_property
    def fields(self) -> Floats:
        """Whitened, with a column for each dipole."""
        return (self._design.reshape(len(self.residual), -1, 5) * self.tensors).sum(axis=2)

    def is_degenerate(self, k: int) -> bool:
        """Whether dipole k all but coincides with another, or is mostly cancelled by others."""
        power = (self.fields**2).sum(axis=0)
        cancels = ((self.fields + self.fields[:, [k]]) ** 2).sum(axis=0) < 0.3 * (power + power[k])
        cancels |= power > 3 * (self.fields.sum(axis=1) ** 2).sum()
        depths = np.array([each.depth for each in self.dipoles])
        least = 0.2 * (depths + depths[k]) + self.problem.wander.max()
        coincides = np.linalg.norm(self.places - self.places[k], axis=1) < least
        return bool(np.delete(cancels | coincides, k).any())

    def nearness(self, k: int) -> Floats:
        """A weight for each mean, which falls with its distance from dipole k as the field does."""
        squares = (self._offset[k] ** 2).sum(axis=1) + (
            self.problem.window.readings.spacing / 2
        ) ** 2
        return (squares.min() / squares) ** 1.5

    def excess(self, k: int) -> float:
        """The variance of what is left near dipole k, over that of the background; at least 1."""
        weight = self.nearness(k)
        return max(float(weight @ self.residual**2 / (weight @ self._freedom)), 1)

    def misfit(self, k: int) -> float:
        """What is left near dipole k, over the fitted field there, as root mean squares."""
        weight, fitted = self.nearness(k), self.problem.data - self.residual
        return float(np.sqrt(weight @ self.residual**2 / (weight @ fitted**2 + 1e-100)))

    @cached_property
    def _freedom(self) -> Floats:
        leverage = ((self.jacobian @ self.covariance()) * self.jacobian).sum(axis=1)
        return (1 - leverage).clip(0.05)

    def best_addition(self, sites: Floats) -> tuple[Dipole, float]:
        """Where among `sites` a further dipole gains most, if these may move; and that gain."""
        window = self.problem.window
        level = window.level_at(sites.mean(axis=0))
        places = np.c_[sites[:, :2], level - sites[:, 2]]
        fields = unit_fields(self.positions[:, None] - places)
        columns = self.problem.whitener @ fields.reshape(len(window), -1)
        free = columns
        if len(self.places):
            free = columns - self.jacobian @ (self.covariance() @ (self.jacobian.T @ columns))
        by_site, free = (c.reshape(fields.shape).transpose(1, 2, 0) for c in (columns, free))
        normal = by_site @ free.transpose(0, 2, 1)
        normal += (1e-7 * (by_site**2).sum(axis=(1, 2)) + 1e-100)[:, None, None] * np.eye(5)
        slope = (free @ self.residual)[..., None]
        gains = (slope * np.linalg.solve(normal, slope)).sum(axis=(1, 2))
        best = gains.argmax()
        return Dipole(places[best], sites[best, 2]), float(gains[best])

    def by_size(self, k: int) -> Floats:
        """The change in the whitened field as dipole k spreads out sideways, in three ways."""
        h = 0.05 * self.dipoles[k].depth
        ways = h * np.array([[1, 0, 0], [0, 1, 0], [0.5**0.5, 0.5**0.5, 0]])[:, None]
        ahead, behind, here = (
            unit_fields(self._offset[k] + way) @ self.tensors[k] for way in (ways, -ways, 0)
        )
        return self.problem.whitener @ ((ahead + behind - 2 * here) / h**2).T


def is_one_sheet(fit: Fit) -> bool:
    """Whether a uniform rectangle, with a level length and any dip, does as well as the dipoles."""
    problem, count = fit.problem, len(fit.places)
    (along, a), (across, b) = leggauss(3 * count + 3), leggauss(3)
    along, across = (nodes.ravel() for nodes in np.meshgrid(along, across, indexing="ij"))
    weights = np.outer(a, b).ravel()
    centre, depth = fit.places.mean(axis=0), np.mean([each.depth for each in fit.dipoles])
    # The lines may shift for the sheet too, to first order.
    ways, sizes, _ = np.linalg.svd(fit.jacobian[:, 8 * count :], full_matrices=False)
    shrink = np.eye(len(ways)) - ways * (1 - (1 + sizes**2) ** -0.5) @ ways.T
    whitener, data = shrink @ problem.whitener, shrink @ problem.data

    def residual(shape: Floats) -> Floats:
        east, north, up, length, width, drop, turn = shape
        at = east + 1j * north + (length * along + 1j * width * across) * np.exp(1j * turn)
        places = centre + depth * np.c_[at.real, at.imag, up + drop * across]
        design = whitener @ (weights @ unit_fields(problem.window.place[:, None] - places))
        return data - design @ (_inverse(design.T @ design) @ (design.T @ data))

    spread = (fit.places - centre) @ [1, 1j, 0] / depth
    start = [0, 0, 0.1, 1.4 * np.abs(spread).max(), 0.5, 0.1, np.angle((spread**2).sum()) / 2]
    cost = 2 * least_squares(residual, start, ftol=0.01, max_nfev=12, x_scale=0.5).cost
    # Akaike's allowance for the parameters that the dipoles have more.
    return bool(cost < fit.cost + 2 * (8 * count - 12) * fit.excess(0))


def _inverse(matrix: Floats) -> Floats:
    """Of a covariance or its inverse, whose entries may differ by many decades."""
    scale = np.sqrt(matrix.diagonal()) + 1e-100
    scales = np.outer(scale, scale)
    return np.linalg.inv(matrix / scales + 1e-10 * np.eye(len(matrix))) / scales
