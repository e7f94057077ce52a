"""The errors of level that were found: their weight, their words, and a map's uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.errors import rounded
from geomagkrig.processing.levelling.recording import Recording
from geomagkrig.survey.lines.profiles import sparse_rows
from geomagkrig.survey.plane import Points, as_columns, tree_of
from geomagkrig.survey.survey import Survey

#: Errors under this share of the field's standard deviation do not show in a map.
_FAINTEST = 0.005
#: Nor do those that stand out less than this from the scatter of the comparisons.
_LEAST_CONTRAST = 2.5
#: A line stands alone if it is off its neighbours by this many times what is usual.
_ALONE = 12
#: The error between lines over the RMS of the geology that follows them.
_UNRESOLVED = 0.5
#: The uncertainty is kept at no more than about this many places.
_MOST_NODES = 10_000


@dataclass(frozen=True, eq=False)
class LevelErrors:
    """What each mean of a recording reads too high. Only differences between them are known."""

    means: Recording
    #: By kind, for those that the survey shows: steps, drift, heading, offsets, sensors and ties.
    parts: dict[str, Floats]
    #: The size of each step, by the runs before and after it.
    steps: dict[tuple[int, int], float]
    #: Columns of the errors that the estimate itself may have.
    draws: Floats
    #: The field of narrow geology that follows the lines, and is no error.
    geology: Floats
    #: How far the errors stand out from the scatter: between neighbours, and at crossovers.
    contrast: tuple[float, float]
    #: The variance of offsets that the survey hints at, but does not prove.
    hint: float
    #: The runs in order of time; and for each run, whether it is a tie, and crosses others.
    order: Ints
    is_tie: Bools
    crossed: Bools

    @cached_property
    def total(self) -> Floats:
        return self.sum_of(*self.parts)

    def sum_of(self, *kinds: str) -> Floats:
        return sum(
            (self.parts[kind] for kind in kinds if kind in self.parts), np.zeros(len(self.means))
        )

    @cached_property
    def on_traverses(self) -> Bools:
        return (~self.is_tie | self.is_tie.all())[self.means.run]

    @cached_property
    def faintest(self) -> float:
        # A few sharp anomalies must not hide the errors on the quiet ground between them.
        low, high = np.quantile(self.means.value, [0.16, 0.84])
        return float(_FAINTEST * (high - low) / 2 + 1e-3)

    @property
    def doubt(self) -> float:
        """The RMS uncertainty of the estimate."""
        return float(self.draws[self.on_traverses].std(axis=0).mean())

    def matter(self, *, ties: bool = True) -> bool:
        """Whether the errors would show in a map; those of the ties only if `ties` is true."""
        rows = self.on_traverses | ties
        size = self.total[rows].std()
        is_striped = self.contrast[0] > _LEAST_CONTRAST and size > self.faintest
        is_crossed = self.contrast[1] > _LEAST_CONTRAST and (ties or not self.is_tie.any())
        is_sure = size > max(4 * self.doubt, 5 * self.faintest)
        has_step = any(
            abs(step) > max(4 * self.faintest, 6 * self.sum_of("offsets").std())
            and (ties or self.on_traverses[self.means.starts[list(runs)]].all())
            for runs, step in self.steps.items()
        )
        return bool(is_striped or (is_crossed and size > self.faintest) or is_sure or has_step)

    @cached_property
    def lone(self) -> Floats:
        """The error of each run that alone stands off and crosses nothing, as a dyke would."""
        level = self.sum_of("steps", "offsets")[self.means.middles][self.order]
        apart = np.empty(len(level))
        around = sliding_window_view(np.pad(level, 3, "reflect"), 7)
        apart[self.order] = level - np.median(around, axis=1)
        usual = np.median(np.abs(np.diff(level))) if len(level) > 4 else np.inf
        return apart * ((np.abs(apart) > _ALONE * usual / 2 + self.faintest) & ~self.crossed)

    @property
    def line_variance(self) -> float:
        """Of the offsets by which traverses may stand off the next."""
        middles = self.means.middles[self.order]
        level = self.total[middles[self.on_traverses[middles]]]
        # A second difference holds one offset twice, and those on either side once.
        found = np.sum(np.diff(level, 2) ** 2) / 6 / max(len(level) - 2, 1)
        return float(found + self.hint + self.doubt**2 * ("offsets" in self.parts))

    def in_words(self, survey: Survey) -> list[str]:
        """A phrase for each kind of error that is large enough to see, the steps first."""

        def amount(size: float) -> str:
            return f"{rounded(size)} {survey.units}"

        is_apart = (self.lone != 0) | ~self.on_traverses[self.means.starts]
        steps = [
            (abs(size), runs)
            for runs, size in self.steps.items()
            if abs(size) > 2 * self.faintest and not is_apart[list(runs)].any()
        ]
        steps.sort(reverse=True)
        words = [
            f"a step of {amount(size)} from {self.name(before, survey, -1)} to "
            f"{self.name(after, survey, 0)}, near {self.place(after, survey)}"
            for size, (before, after) in steps[:3]
        ]
        if len(steps) > 3:
            words.append(f"{len(steps) - 3:,} smaller step{'s' * (len(steps) > 4)}")
        parts = {kind: self.sum_of(kind)[self.on_traverses] for kind in _PHRASES}
        parts["offsets"] -= self.lone[self.means.run][self.on_traverses] * ("offsets" in self.parts)
        sizes = {
            kind: float(np.ptp(np.quantile(part, [0.02, 0.98]))) for kind, part in parts.items()
        }
        sizes["offsets"] = float(parts["offsets"].std())
        level = self.sum_of("ties", "steps")
        ties = level[~self.on_traverses] - np.median(level[self.on_traverses])
        ties *= "ties" in self.parts or any(self.is_tie[list(runs)].any() for runs in self.steps)
        sizes["ties"] = float(np.sqrt(ties @ ties / max(len(ties), 1)))
        return words + [
            _PHRASES[kind].format(amount(size))
            for kind, size in sizes.items()
            if size > self.faintest
        ]

    def lone_in_words(self, survey: Survey) -> str:
        run, others = int(np.abs(self.lone).argmax()), np.count_nonzero(self.lone) - 1
        return (
            f"{self.name(run, survey, 0)} stands {rounded(abs(self.lone[run]))} {survey.units} "
            f"{'above' if self.lone[run] > 0 else 'below'} its neighbours near "
            f"{self.place(run, survey)}"
        ) + f" (and {others:,} more stand off theirs)" * bool(others)

    def name(self, run: int, survey: Survey, end: int) -> str:
        """Of a run, by the label at its start or its end."""
        row = self.means.row[(self.means.starts, self.means.ends)[end][run]]
        if survey.line_names is None:
            return f"the track at reading {row + 1:,}"
        return f"line {survey.line_names[survey.line_index[row]]}"

    def place(self, run: int, survey: Survey) -> str:
        row = self.means.row[self.means.middles[run]]
        return f"easting {survey.easting[row]:.7g}, northing {survey.northing[row]:.7g}"


_PHRASES = {
    "drift": "a drift over {}",
    "heading": "a heading error of {}",
    "sensors": "a difference of {} between the sensors",
    "offsets": "offsets of {} RMS from line to line",
    "ties": "ties that stand {} off the traverses",
}


@dataclass(frozen=True, eq=False)
class LevelUncertainty:
    """How far a map may be out along whole lines, which no tile of the kriging can see."""

    #: Easting + i · northing, and for each a row of independent errors, whose squares add up.
    nodes: Points
    errors: Floats
    #: A further error midway between the lines, and the heading over the line spacing.
    between: Floats
    heading: Points

    @classmethod
    def of(
        cls, survey: Survey, left: LevelErrors, removed: LevelErrors | None
    ) -> LevelUncertainty | None:
        """`left` is in the readings still, and `removed` was taken from them. None if too slight.

        Errors that differ from line to line are left out, since the kriging allows for them.
        """
        means, rows = left.means, np.flatnonzero(left.on_traverses)
        rows = rows[:: 1 + len(rows) // _MOST_NODES]
        lone = left.lone[means.run] * ("steps" not in left.parts)
        draws = left.draws[rows] + (0 if removed is None else removed.draws[rows, ::-1])
        slow = (left.sum_of("steps", "drift") + lone)[rows]
        errors = np.column_stack([slow, draws / np.sqrt(draws.shape[1])])
        errors -= errors.mean(axis=0)
        errors[:, 0] *= left.matter(ties=False)
        nodes, between = means.place[rows], left.geology[rows]
        least = left.faintest * (1 if removed or left.matter(ties=False) else 4)
        if (errors**2).sum(axis=1).mean() < least**2 and np.quantile(
            np.abs(between), 0.98
        ) < 10 * left.faintest:
            return None
        if between.any():
            # Lines do not resolve a dyke that follows them, and the grid rings for several more.
            reach, nearest = tree_of(nodes).query(
                as_columns(nodes), range(1, min(100, len(rows)) + 1)
            )
            weights = (1 + (reach / means.spacing[rows, None]) ** 2) ** -1.5
            between = between - np.average(between[nearest], 1, weights)
            between = _UNRESOLVED * np.sqrt(np.average(between[nearest] ** 2, 1, weights))
        origin = complex(survey.easting[0], survey.northing[0])
        heading = (means.heading / means.spacing)[rows]
        return cls(nodes + origin, errors.astype(np.float32), between, heading)

    def variance(self, easting: Floats, northing: Floats) -> Floats:
        weights, between = self._at(easting + 1j * northing)
        return weights @ (self.errors**2).sum(axis=1) + between**2

    def draws(self, easting: Floats, northing: Floats, seed: tuple[int, ...], count: int) -> Floats:
        """A row for each. The same seed gives the same fields, wherever they are read."""
        weights, between = self._at(easting + 1j * northing)
        errors = np.column_stack([weights @ self.errors, between])
        random = np.random.default_rng([*seed, len(self.nodes)])
        return random.normal(size=(count, errors.shape[1])) @ errors.T

    @cached_property
    def _tree(self) -> Any:
        return tree_of(self.nodes)

    def _at(self, place: Points) -> tuple[Any, Floats]:
        """Sparse weights on the nodes, and the error between lines."""
        distance, near = self._tree.query(as_columns(place), range(1, min(7, len(self.nodes)) + 1))
        # They fall to nothing at the furthest neighbour, so that the fields have no seams.
        shares = (1 - distance / (distance[:, -1:] + 1e-12)) ** 2 + 1e-12
        weights = sparse_rows(shares / shares.sum(axis=1)[:, None], near, len(self.nodes))
        aside = np.abs(((place - self.nodes[near[:, 0]]) * self.heading[near[:, 0]].conj()).imag)
        return weights, weights @ self.between * np.sin(np.pi * aside.clip(max=0.5))
