"""Ways to divide a survey into samples to fit and samples to test."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig.errors import InputError, option, require_choice, require_positive, rounded
from geomagkrig.survey.lines.blocks import TIE_ANGLE, Block, within
from geomagkrig.survey.plane import as_columns, direction, positions, tree_of
from geomagkrig.survey.survey import Survey

#: A sample counts as extrapolated if the data on one side are this many times farther away than
#: on the other, and than the line spacing.
LOPSIDED = 4
#: Another block's reading gives a sample away if it is within this share of the line spacing.
TOO_NEAR = 0.4


class Sections:
    """The samples of one block, and of any that run parallel to it, cut across its lines."""

    def __init__(self, survey: Survey, block: Block) -> None:
        self._survey, self._block, geometry = survey, block, survey.geometry
        assert geometry.line is not None
        self.spacing = block.spacing if np.isfinite(block.spacing) else geometry.spacing
        #: Which of the survey's samples are the block's own.
        self.own = np.isin(geometry.line, block.lines)
        along = direction(block.azimuth)
        parallel = [b for b in geometry.blocks if within(TIE_ANGLE, direction(b.azimuth), along)]
        self._parallel = np.isin(geometry.line, np.concatenate([b.lines for b in parallel]))

    def ranks(self) -> Ints:
        """Number each of the block's lines one up from the line beside it, or alike on one track.

        The track numbers will not do: parts flown end to end interleave theirs. Where neighbours
        disagree, the pair that runs side by side for longest decides.
        """
        from scipy.sparse import coo_array, csgraph

        geometry, lines = self._survey.geometry, self._block.lines
        assert geometry.line is not None
        line, track = lines.searchsorted(geometry.line[self.own]), geometry.track[lines]
        section, across = (each[self.own] for each in self._cut())
        met = pd.Series(across).groupby([section, line]).mean().rename_axis(["section", "line"])
        met = met.reset_index(name="across").sort_values(["section", "across"])
        section, line = met[["section", "line"]].to_numpy().T
        beside = np.stack([line[:-1], line[1:]])[:, np.diff(section) == 0]
        # A chain through all the lines joins the parts that no section does.
        order = np.argsort(track, kind="stable")
        pairs = np.hstack([beside, [order[:-1], order[1:]]]).astype(np.int32)
        votes = coo_array((-np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(track),) * 2)

        tree = csgraph.minimum_spanning_tree(votes)
        visits, parent = csgraph.breadth_first_order(tree, order[0], directed=False)
        rank = np.zeros(len(track), dtype=int)
        for this in visits[1:]:
            rank[this] = rank[parent[this]] + np.sign(track[this] - track[parent[this]])
        return rank

    def flanked(self, samples: Bools, by: Bools) -> Ints:
        """Those of `samples` that lie between two of `by`, and not on the brink of a wide gap."""
        section, across = self._cut()
        width = np.ptp(across)
        place = across + section * 3 * width  # The sections end to end, far apart.
        known = np.concatenate([[-np.inf], np.sort(place[by & self._parallel]), [np.inf]])
        here = place[samples]
        after = np.searchsorted(known, here)
        near, far = np.sort([here - known[after - 1], known[after] - here], axis=0)
        inside = far <= np.minimum(LOPSIDED * np.maximum(near, self.spacing), width)
        return np.flatnonzero(samples)[inside]

    def clear_of_others(self, rows: Ints, known: Bools) -> Ints:
        """Those of these rows that no `known` sample of another block lies close to."""
        others = np.flatnonzero(known & ~self.own)
        if not len(others) or not len(rows):
            return rows
        distance, _ = tree_of(positions(self._survey, others)).query(
            as_columns(positions(self._survey, rows)), distance_upper_bound=TOO_NEAR * self.spacing
        )
        return rows[np.isinf(distance)]

    def _cut(self) -> tuple[Ints, Floats]:
        """Each sample's section, and its place across the lines in metres."""
        points = positions(self._survey) / direction(self._block.azimuth)
        thickness = max(self.spacing / 2, 2 * self._survey.geometry.sample_spacing)
        return ((points.real - points.real.min()) // thickness).astype(int), -points.imag


def enclosed(survey: Survey, samples: Bools, by: Bools) -> Ints:
    """Those of `samples` inside the convex hull of `by`, for tracks that have no one direction."""
    from scipy.spatial import ConvexHull, Delaunay

    points = as_columns(positions(survey))
    if np.count_nonzero(by) < 4:
        return np.zeros(0, int)
    # Joggling gives a hull even to one straight track.
    corners = points[by][ConvexHull(points[by], qhull_options="QJ").vertices]
    inside = Delaunay(np.vstack([corners, corners.mean(axis=0)]), qhull_options="QJ").find_simplex
    return np.flatnonzero(samples)[inside(points[samples]) >= 0]


SPLITS = ("lines", "blocks", "ties", "holdout", "kfold", "loo")
#: The side of a block, in line spacings.
BLOCK_SPACINGS = 3


@dataclass(frozen=True)
class Fold:
    """Indices into a survey. The two never overlap."""

    train: Ints
    test: Ints


@dataclass(frozen=True)
class Split:
    name: str
    folds: list[Fold]
    #: The line or block of every sample of the survey: the units that the bootstrap draws.
    group: Ints
    #: What was withheld, and how to read the scores.
    notes: tuple[str, ...]

    @property
    def tested(self) -> Ints:
        """The test samples of every fold in turn."""
        return np.concatenate([fold.test for fold in self.folds])

    def sampled(self, limit: int) -> Split:
        """This split with at most `limit` of its test samples, and all of its training samples."""
        tested = self.tested
        if len(tested) <= limit:
            return self
        # Even steps along the lines miss no anomaly, where a random draw would weigh them by luck.
        chosen = np.sort(tested)[np.linspace(0, len(tested) - 1, limit).astype(int)]
        folds = [Fold(fold.train, np.intersect1d(fold.test, chosen)) for fold in self.folds]
        note = (
            f"To save time, {limit:,} of the {len(tested):,} test samples were scored, at even "
            "steps through the file. Every training sample was used."
        )
        return replace(self, folds=_with_tests(folds), notes=(*self.notes, note))


def split_survey(
    survey: Survey,
    name: str | None = None,
    *,
    folds: int | None = None,
    train_fraction: float | None = None,
    block_size: float | None = None,
    seed: int = 0,
) -> Split:
    """Divide `survey`, by its positions alone. `compare` describes the options."""
    name = name or ("holdout" if train_fraction is not None else _default_split(survey))
    _check_options(name, folds, train_fraction, block_size)
    if name == "lines":
        split = _withhold_lines(survey, folds)
    elif name == "ties":
        split = _withhold_ties(survey)
    else:
        size = block_size or BLOCK_SPACINGS * survey.geometry.spacing
        rng = np.random.default_rng(seed)
        if name == "blocks":
            split = _withhold_blocks(survey, size, folds or 5, rng)
        else:
            split = _withhold_at_random(survey, name, size, folds or 5, train_fraction or 0.8, rng)
    if not split.folds or not all(len(fold.train) for fold in split.folds):
        raise InputError(
            f"The {name} split leaves this survey nothing to fit or nothing to test. Choose "
            f"another {option('--split')}, or change its options."
        )
    return split


def _default_split(survey: Survey) -> str:
    if survey.geometry.line is None:
        return "kfold"
    return "lines" if _track_count(survey) >= 3 else "blocks"


def _check_options(
    name: str, folds: int | None, train_fraction: float | None, block_size: float | None
) -> None:
    require_choice("split", name, SPLITS)
    for flag, given, applies in [
        (option("--folds"), folds, name not in ("holdout", "ties")),
        (option("--train-fraction"), train_fraction, name == "holdout"),
        (option("--block-size"), block_size, name not in ("lines", "ties")),
    ]:
        if given is not None and not applies:
            raise InputError(
                f"The {name} split takes no {flag}. Drop it, or change {option('--split')}."
            )
    if folds is not None and folds < 2:
        raise InputError(f"A split needs 2 folds or more; got {folds}.")
    if train_fraction is not None and not 0 < train_fraction < 1:
        raise InputError(f"The training fraction must lie between 0 and 1; got {train_fraction:g}.")
    if block_size is not None:
        require_positive("block size", block_size)


def _withhold_lines(survey: Survey, count: int | None) -> Split:
    geometry, tracks = survey.geometry, _track_count(survey)
    if tracks < 3:
        raise InputError(
            f"The lines split needs 3 parallel lines or more, and this survey has {tracks}. Use "
            f"{option('--split blocks')}."
        )
    if not geometry.blocks:
        return _withhold_tracks(survey, min(count or 3, tracks))
    count = count or 2
    blocks = [Sections(survey, block) for block in geometry.blocks]
    # Ties get no turn: each would give a withheld line's value away where it crosses.
    turns = np.full(geometry.lines, -1)
    for block, sections in zip(geometry.blocks, blocks, strict=True):
        turns[block.lines] = sections.ranks() % count
    turn, folds = turns[geometry.line], []
    for k in np.unique(turns[turns >= 0]):
        train, test = (turn >= 0) & (turn != k), turn == k
        scored = [b.clear_of_others(b.flanked(test & b.own, by=train), train) for b in blocks]
        folds.append(Fold(np.flatnonzero(train), np.sort(np.concatenate(scored))))
    notes = _lines_notes(count, [2 * each.spacing for each in blocks])
    return Split("lines", _with_tests(folds), geometry.track[geometry.line], notes)


def _lines_notes(count: int, gaps: list[float]) -> tuple[str, str]:
    several = len(gaps) > 1
    bridged = " to ".join(dict.fromkeys(f"{float(f'{g:.3g}'):g}" for g in (min(gaps), max(gaps))))
    return (
        f"One line in every {count} was withheld at a time{', in each block' * several}. Tie lines "
        "took no part, and samples without data on both sides were not scored"
        f"{', nor those beside a line of another block' * several}.",
        f"The methods bridged {bridged} m, twice the line spacing, so a grid of the whole survey "
        "has smaller errors than these.",
    )


def _withhold_tracks(survey: Survey, count: int) -> Split:
    """Tracks that run every way cross the gaps between the others at random, as cells do."""
    line = survey.geometry.line
    assert line is not None
    withheld = [line % count == k for k in range(count)]
    folds = [Fold(np.flatnonzero(~test), enclosed(survey, test, by=~test)) for test in withheld]
    note = (
        f"The tracks run every way, so one in every {count} was withheld at a time, in the order "
        "of the file. Samples beyond the outline of the other tracks were not scored. A grid of "
        "the whole survey has more tracks to go on, and smaller errors than these."
    )
    return Split("lines", _with_tests(folds), line, (note,))


def _withhold_ties(survey: Survey) -> Split:
    geometry = survey.geometry
    if geometry.line is None or not geometry.tie_lines:
        raise InputError(
            f"The ties split needs tie lines, and none were found. Use {option('--split lines')}."
        )
    tie = geometry.is_tie[geometry.line]
    between = [Sections(survey, block).flanked(tie, by=~tie) for block in geometry.blocks]
    fold = Fold(np.flatnonzero(~tie), np.unique(np.concatenate(between)))
    note = (
        "The tie lines were predicted from the other lines, at the survey's own spacing. "
        "Differences of level or height between the two count as error."
    )
    return Split("ties", _with_tests([fold]), geometry.line, (note,))


def _withhold_blocks(survey: Survey, size: float, count: int, rng: np.random.Generator) -> Split:
    block = _block_numbers(survey, size)
    turn = rng.permutation(block.max() + 1)[block] % count
    note = f"Squares of {size:.4g} m were withheld, one in {count} at a time, at random."
    return Split("blocks", _in_turn(turn), block, (note,))


def _withhold_at_random(
    survey: Survey, name: str, size: float, count: int, fraction: float, rng: np.random.Generator
) -> Split:
    if name == "holdout":
        known = rng.random(len(survey)) < fraction
        folds = _with_tests([Fold(np.flatnonzero(known), np.flatnonzero(~known))])
        note = f"A random {100 * fraction:g}% of the samples predicted the rest."
    else:
        folds = _in_turn(rng.permutation(len(survey)) % count)
        note = f"The samples were dealt at random into {count} folds, each withheld in turn."
    if name == "loo":
        note = (
            "Each sample was predicted from all the others, with a model that was chosen "
            f"without it, on {count - 1} of {count} random folds."
        )
    caution = _flattery(survey, folds[0]) if folds else ()
    return Split(name, folds, _block_numbers(survey, size), (note, *caution))


def _flattery(survey: Survey, fold: Fold) -> tuple[str, ...]:
    """A caution, if test samples lie nearer to the training data than a grid's cells do."""
    from scipy.spatial import KDTree

    points = np.column_stack([survey.easting, survey.northing])
    some = fold.test[:: len(fold.test) // 2000 + 1]
    near = np.median(KDTree(points[fold.train], balanced_tree=False).query(points[some])[0])
    cell_distance = survey.geometry.spacing / 4
    if near >= cell_distance:
        return ()
    better = "--split " + ("lines" if _default_split(survey) == "lines" else "blocks")
    return (
        f"This split flatters: a typical test sample lies {rounded(near, 2)} m "
        f"or less from a training "
        f"sample, and a typical grid cell {rounded(cell_distance)} m. Judge a "
        f"grid by {option(better)}.",
    )


def _block_numbers(survey: Survey, size: float) -> Ints:
    def steps(position: Floats) -> Floats:
        return (position - position.min()) // size

    column, row = steps(survey.easting), steps(survey.northing)
    return np.unique(column * (row.max() + 1) + row, return_inverse=True)[1]


def _track_count(survey: Survey) -> int:
    return 0 if survey.geometry.line is None else int(survey.geometry.track.max()) + 1


def _in_turn(turn: Ints) -> list[Fold]:
    return [Fold(np.flatnonzero(turn != k), np.flatnonzero(turn == k)) for k in np.unique(turn)]


def _with_tests(folds: list[Fold]) -> list[Fold]:
    return [fold for fold in folds if len(fold.test)]
