"""Find and remove the offsets and drifts of lines, which show as stripes in a grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.columns import map_rows
from geomagkrig.errors import warn
from geomagkrig.processing.mixed_model import Variance, solve
from geomagkrig.processing.subtraction import noted, subtracted
from geomagkrig.survey.lines.crossings import find_crossings, join_misfits, misfits_at
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.lines.neighbours import block_offset, neighbour_misfits, stripe_size
from geomagkrig.survey.lines.profiles import Misfits, profiles, profiles_of
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey, require_survey

if TYPE_CHECKING:
    import pandas as pd

#: A line may drift if its first and last crossings are this share of its length apart.
_SEPARATION = 0.25
_WHERE = ("between neighbours", "at crossovers", "where lines join")


@dataclass(frozen=True)
class LevelErrors:
    """The error of each line, and the evidence for it."""

    #: At the middle of each line, and the rise from its start to its end.
    offset: Floats
    drift: Floats
    length: Floats
    #: The median size of the misfits, before and after, by where they were measured.
    misfits: dict[str, Floats]
    #: Whether removing the errors would do more than fit the noise.
    matter: bool

    def at(self, line: np.ndarray, along: Floats) -> Floats:
        return self.offset[line] + self.drift[line] * _from_middle(along, self.length[line])


def find_level_errors(survey: Survey) -> LevelErrors | None:
    """None if no two lines can be compared.

    The unknowns are each line's own offset and drift, the offsets of blocks, errors that depend on
    heading, and the geology that happens to lift each line. That last looks like an offset to a
    neighbour, but not to a line that crosses it.
    """
    from scipy import sparse

    geometry, count = survey.geometry, survey.geometry.lines
    if count < 2:
        return None
    length, evidence = _misfits(survey)
    beside, crossing, _ = evidence
    if not len(beside.value) + len(crossing.value):
        return None
    observed = np.concatenate([each.value for each in evidence])
    is_beside, is_crossing, is_join = kinds = _marks([len(each.value) for each in evidence])

    offsets = sparse.vstack([each.matrix(count) for each in evidence])
    drifts = sparse.vstack(
        [each.matrix(count, _from_middle(each.along, length[each.lines])) for each in evidence]
    )
    own = sparse.eye_array(count, format="csc")
    ways = [own, _blocks(geometry), _patterns(geometry)]
    shared, drifting = sparse.hstack(ways), own[:, np.flatnonzero(_may_drift(crossing, length))]
    geology = sparse.diags_array(1.0 * is_beside) @ offsets
    design = sparse.hstack([offsets @ shared, drifts @ drifting, geology], "csr")

    parts = _marks([each.shape[1] for each in (*ways, drifting, geology)])
    lift = np.append(np.zeros(design.shape[1] - count), _chance_lift(beside, count))
    # Each kind of misfit errs by some constant, and by more where the field is rough or steep.
    rough = np.concatenate([each.error for each in evidence]) ** 2
    noise = Variance(
        rough * ~is_crossing, np.vstack([kinds, rough * is_crossing, rough * is_join]), True
    )
    unknowns = solve(design, observed, Variance(lift, parts[:-1], heavy=parts[0]), noise)

    offset, drift = shared @ unknowns[: shared.shape[1]], drifting @ unknowns[parts[-2]]
    sizes = np.abs([observed, observed - offsets @ offset - drifts @ drift])
    misfits = {
        where: np.median(sizes[:, kind], axis=1)
        for where, kind in zip(_WHERE, kinds, strict=True)
        if kind.any()
    }
    # One line that stands off its neighbours may lie over a dyke, so that alone is not enough.
    falls = (sizes[0] - 2 * sizes[1]) / (np.hypot(np.sqrt(rough), np.median(sizes[1])) + 1e-9)
    matter = (
        stripe_size(beside, geometry)
        or block_offset(beside, geometry)
        or (falls[is_crossing] > 0).sum() > is_crossing.sum() / 2
        or (falls[~is_beside] > 3).sum() >= 2
    )
    return LevelErrors(offset, drift, length, misfits, bool(matter))


def _misfits(survey: Survey) -> tuple[Floats, list[Misfits]]:
    """The lengths of the lines, and their misfits in the order of `_WHERE`."""
    geometry, lines = survey.geometry, profiles_of(survey)
    crossing = misfits_at(find_crossings(lines, geometry.is_tie))
    return lines.length, [
        neighbour_misfits(lines, geometry),
        crossing,
        join_misfits(lines, geometry),
    ]


def _marks(sizes: list[int]) -> np.ndarray:
    """For groups of these sizes laid end to end, a row each that is true of its members."""
    return np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=1)


def _blocks(geometry: Geometry) -> Any:
    """A column for each block but the main one, which is the datum, and one for all other lines."""
    members = [block.lines for block in geometry.blocks[1:]] + [np.flatnonzero(geometry.block < 0)]
    return _columns([(lines, np.ones(len(lines))) for lines in members], geometry.lines)


def _patterns(geometry: Geometry) -> Any:
    """A column for each way in which many lines may err together.

    The lines of a block do so by the way that they were travelled, and by turns, since a file may
    have been sorted. Other lines do so by the first two harmonics of their heading.
    """
    heading, columns = direction(geometry.heading), []
    for block in geometry.blocks:
        travel = np.sign((heading[block.lines] / direction(block.azimuth)).real)
        columns += [(block.lines, travel), (block.lines, (-1.0) ** geometry.track[block.lines])]
    loose = np.flatnonzero(geometry.block < 0)
    harmonics = np.array([heading[loose], heading[loose] ** 2])
    columns += [(loose, part) for part in (*harmonics.real, *harmonics.imag)]
    return _columns(columns, geometry.lines)


def _columns(columns: list[tuple[np.ndarray, Floats]], height: int) -> Any:
    """A sparse matrix, from the rows and the entries of each column."""
    from scipy.sparse import csc_array

    rows, entries = map(np.concatenate, zip(*columns, strict=True))
    edges = np.cumsum([0, *(len(lines) for lines, _ in columns)])
    return csc_array((entries, rows, edges), shape=(height, len(columns)))


def _may_drift(crossings: Misfits, length: Floats) -> np.ndarray:
    first, last = np.full(len(length), np.inf), np.full(len(length), -np.inf)
    np.minimum.at(first, crossings.lines, crossings.along)
    np.maximum.at(last, crossings.lines, crossings.along)
    return last - first > _SEPARATION * length


def _chance_lift(beside: Misfits, count: int) -> Floats:
    """The variance that geology gives each line's level: that of the best misfit centred on it."""
    variance = np.full(count, np.nan)
    np.fmin.at(variance, beside.lines[:, 1], beside.error**2)
    return np.nan_to_num(
        variance, nan=float(np.median(beside.error**2)) if len(beside.value) else 0
    )


def _from_middle(along: Floats, length: Floats) -> Floats:
    return along / np.where(length > 0, length, 1) - 0.5


_NOTHING_TO_COMPARE = "that takes three lines side by side, or lines that cross"


def level(survey: Survey) -> tuple[Survey, pd.DataFrame]:
    """Remove heading error, and each line's offset and drift, with or without tie lines.

    Each line is compared with its neighbours, and with every line that it crosses. Corrections
    are only as large as that evidence supports, so levelled data is left nearly as it is. A line
    is tilted only if it has crossings that are well apart. The traverses keep their mean.
    Without crossings, a narrow anomaly that follows one line for its whole length cannot be told
    from an offset.

    Parameters
    ----------
    survey
        Lines in any pattern: one block or several, infill, ties or ship tracks.

    Returns
    -------
    levelled
        The survey, with what was subtracted from each reading in its column `level`.
    corrections
        A table with a row for each line: `line` (its label, or its number from 0 if lines were
        found from the positions), `samples`, the mean `correction` that was added, and its
        `drift`, the change in what was added from the line's start to its end. Both are in the
        survey's units.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey()
    >>> striped = survey.with_values(survey.value + 40 * (survey.line == "1005"))
    >>> levelled, corrections = gk.level(striped)
    >>> corrections.line[corrections.correction.idxmin()]
    '1005'
    """
    require_survey(survey)
    errors = find_level_errors(survey)
    if errors is None:
        warn(f"Nothing was levelled: {_NOTHING_TO_COMPARE}.")
        return survey, _table(survey, *np.zeros((2, survey.geometry.lines)))
    return _remove(survey, errors)


def level_if_needed(survey: Survey) -> tuple[Survey, pd.DataFrame | None]:
    """As `level`, but lines that are level already, or cannot be compared, get only a note."""
    errors = find_level_errors(survey)
    if errors is None:
        return noted(survey, f"The lines were not levelled: {_NOTHING_TO_COMPARE}."), None
    if not errors.matter:
        return noted(survey, "The lines were not levelled: they are level already."), None
    return _remove(survey, errors)


def _remove(survey: Survey, errors: LevelErrors) -> tuple[Survey, pd.DataFrame]:
    geometry = survey.geometry
    assert geometry.rows is not None
    error, mean = map_rows(np.zeros_like, survey.value), np.zeros(geometry.lines)
    for batch in profiles(survey):
        error[batch.rows] = here = errors.at(batch.line, batch.along)
        mean[batch.lines] = np.add.reduceat(here, batch.starts) / batch.counts
    traverses = ~geometry.is_tie | geometry.is_tie.all()
    datum = np.average(mean, weights=geometry.rows.counts * traverses)
    error -= datum
    gains = "; ".join(
        f"from {before:.3g} to {after:.3g} {survey.units} {where}"
        for where, (before, after) in errors.misfits.items()
    )
    step = f"Levelled {geometry.lines:,} lines: the median misfit went {gains}."
    return subtracted(survey, "level", error, step), _table(survey, datum - mean, 0 - errors.drift)


def _table(survey: Survey, correction: Floats, drift: Floats) -> pd.DataFrame:
    import pandas as pd

    geometry = survey.geometry
    labelled = geometry.line is not None and geometry.line is survey.line_index
    return pd.DataFrame(
        {
            "line": survey.line_names if labelled else np.arange(geometry.lines),
            "samples": np.zeros(0, int) if geometry.rows is None else geometry.rows.counts,
            "correction": correction,
            "drift": drift,
        }
    )
