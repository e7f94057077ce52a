"""Remove corrugation: the errors that vary slowly along each line and differ from line to line."""

from typing import Any

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.columns import map_rows
from geomagkrig.errors import require_positive, rounded, warn
from geomagkrig.processing.mixed_model import SETTLED, MixedModel, Term
from geomagkrig.survey.lines.neighbours import in_groups, roughness, side_by_side, stretches
from geomagkrig.survey.lines.profiles import Profiles, profiles, profiles_of, sparse_rows
from geomagkrig.survey.survey import Survey, require_survey, subtracted

#: The knots of each line's correction are this many line spacings apart.
_KNOTS = 10
#: In a very large survey they are further apart, so that there are at most about this many.
_MOST_KNOTS = 20_000
#: Lines are compared on so many sections between knots, which are averaged in groups of half that.
_SECTIONS = 20
#: By default no reading changes by more than this many times the correction's RMS.
_LIMIT = 3
_MOST_ROUNDS = 25


def microlevel(survey: Survey, limit: float | None = None) -> Survey:
    """Remove the corrugation that levelling leaves, which can remove some geology too.

    Each line in a block gets a smooth correction, which can bend about once in ten line spacings.
    It is fitted to how far the line stands above a cubic through its four neighbours, mostly
    where the ground is quiet. A weak anomaly that follows one line cannot be told from an error.

    Parameters
    ----------
    survey
        Five or more lines side by side, levelled first. Ties and stray tracks are not changed.
    limit
        The most that may be taken from or added to a reading, in the survey's units. By default
        it is three times the RMS of the correction.

    Returns
    -------
    The survey, with what was subtracted in its column `microlevel`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> smoothed = gk.microlevel(gk.example_survey(), limit=2)
    >>> bool(abs(smoothed.columns["microlevel"]).max() <= 2)
    True
    """
    require_survey(survey)
    if limit is not None:
        require_positive("limit of microlevelling", limit)
    fitted = _fit(survey) if survey.geometry.blocks else None
    if fitted is None:
        warn("Nothing was microlevelled: that takes five lines side by side.")
        return survey
    splines, coefficients = fitted
    error, squares, count = map_rows(np.zeros_like, survey.value), 0.0, 0
    for batch in profiles(survey, np.flatnonzero(survey.geometry.block >= 0)):
        error[batch.rows] = here = splines.matrix(batch.line, batch.along) @ coefficients
        squares, count = squares + here @ here, count + len(here)
    most = _LIMIT * np.sqrt(squares / count) if limit is None else limit
    error = np.minimum(np.maximum(error, -most), most)
    rms, units = np.sqrt((error**2).sum() / count), survey.units
    step = f"Microlevelled: {rounded(rms)} {units} RMS was removed, within a "
    f"limit of {rounded(most)} {units}."
    return subtracted(survey, "microlevel", error, step)


class _Splines:
    """Quadratic B-splines on evenly spaced knots along each line."""

    def __init__(self, lines: Profiles) -> None:
        spacings = lines.length / lines.spacing
        #: Line spacings from knot to knot.
        self.interval = max(_KNOTS, spacings.sum() / _MOST_KNOTS)
        self._length = lines.length.clip(1e-9)
        self._spans = np.rint(spacings / self.interval).clip(1).astype(int)
        self._first = np.append(0, np.cumsum(self._spans + 2))

    def matrix(self, line: Ints, along: Floats) -> Any:
        """The value of every spline at each of these places."""
        place = along / self._length[line] * self._spans[line]
        span = place.astype(int).clip(0, self._spans[line] - 1)
        t = place - span
        values = np.column_stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
        columns = (self._first[line] + span)[:, None] + np.arange(3)
        return sparse_rows(values, columns, self._first[-1])


def _fit(survey: Survey) -> tuple[_Splines, Floats] | None:
    from scipy.sparse import csr_array

    lines = profiles_of(survey, np.flatnonzero(survey.geometry.block >= 0))
    splines = _Splines(lines)
    cuts = _SECTIONS * _MOST_KNOTS
    fives = side_by_side(lines, survey.geometry, 5, splines.interval / _SECTIONS, cuts)
    fives, counts = in_groups(fives, 4)
    if not len(fives):
        return None
    readings = fives.read()
    excess = fives.sums(readings)
    rough = roughness(excess, counts, 2)
    rough += 1e-3 * np.median(rough) + 1e-12
    # Sections see much the same geology as the next, whereas the means of stretches do not.
    stretch = stretches(counts, (2 * counts // _SECTIONS).clip(1))
    share = 1 / rough / np.bincount(stretch, 1 / rough)[stretch]
    mean = csr_array((share, (stretch, np.arange(len(share)))))
    sums = sparse_rows(fives.weights, fives.members, len(fives.line))
    design = mean @ sums @ splines.matrix(fives.line, fives.along)
    # A dyke that follows the lines is smooth along them, but unlike corrugation it bends all five.
    bend = (readings[fives.members] @ [2, -1, -2, -1, 2]) ** 2
    noise = np.array([np.ones(design.shape[0]), mean @ rough, mean @ bend])
    observed = mean @ excess
    corrugation = Term(design.tocsc(), float(np.mean(np.abs(observed))) ** 2 + 1e-12)
    model = MixedModel(observed, {"corrugation": corrugation}, noise)
    for turn in range(_MOST_ROUNDS):
        if model.refit() < SETTLED / 3 and turn > 3:
            break
        model.is_robust = True
    return splines, corrugation.value
