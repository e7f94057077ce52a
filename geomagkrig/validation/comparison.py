"""Score several methods on the same withheld samples."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import ceil
from time import perf_counter

import numpy as np
import pandas as pd

from geomagkrig._arrays import Floats, Ints
from geomagkrig._progress import progress
from geomagkrig.errors import (
    GeomagkrigWarning,
    InputError,
    option,
    require_positive,
    warn,
)
from geomagkrig.interpolate.kriging import Kriging
from geomagkrig.processing import levelling
from geomagkrig.survey.survey import Survey, require_area, require_survey, with_lines
from geomagkrig.validation.methods import DEFAULT_METHODS, Method, named_methods, reseeded
from geomagkrig.validation.scores import (
    FEW_GROUPS,
    RESAMPLES,
    Comparison,
    score,
    tied_with_best,
)
from geomagkrig.validation.splits import Fold, Split, split_survey

#: By default, no more samples than this are scored.
MAX_TESTS = 100_000
#: The same for leave-one-out, where each sample may need a system of its own.
MAX_LEFT_OUT = 5000
#: The folds are held in memory, so a larger survey is compared on a part of about this size.
MAX_SAMPLES = 1_000_000
#: More fits than this are more likely a slip of the finger than a plan.
MANY_FITS = 1000
#: The part is placed and sized from about this many samples.
_OUTLINE = 100_000


def require_repeats(repeats: int) -> None:
    require_positive("number of repeats", repeats)
    if repeats > RESAMPLES:
        raise InputError(
            f"{option('--repeats')} is {repeats:,}, but the bootstrap draws only {RESAMPLES:,} "
            "times, so more cannot help. Each repeat fits the methods again, and 10 usually show "
            "the spread."
        )


def check_effort(samples: int, folds: int | None, runs: int) -> None:
    """Speak up before the long work. `runs` counts each method once for each of its seeds."""
    if folds is not None and folds > samples:
        raise InputError(
            f"{option('--folds')} is {folds:,}, but there are only {samples:,} samples to share "
            f"among them. Give fewer. To leave out one sample at a time, use {option('--split')} "
            "loo."
        )
    if (fits := runs * (folds or 1)) > MANY_FITS:
        warn(
            f"This comparison may need {fits:,} fits or more, since every method is fitted afresh "
            f"in each fold and repeat. For a quicker one, lower {option('--folds')} or "
            f"{option('--repeats')}."
        )


def central_part(survey: Survey, most: int) -> tuple[Ints, str]:
    """The rows of a square in the middle of a survey that holds about `most`, and a note of it.

    A square keeps the spacing of the lines and samples, which a thinned survey would not.
    """
    step = len(survey) // _OUTLINE + 1
    x, y = np.asarray(survey.easting[::step]), np.asarray(survey.northing[::step])
    # The middle of a survey in several blocks may be empty ground, so a sample stands for it.
    middle = np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
    east, north = x[middle], y[middle]
    reach = np.quantile(np.maximum(abs(x - east), abs(y - north)), most / len(survey))
    inside = (abs(survey.easting - east) <= reach) & (abs(survey.northing - north) <= reach)
    rows = np.asarray(np.flatnonzero(inside))
    return rows, (
        f"To save memory, the methods were compared on {len(rows):,} of the {len(survey):,} "
        f"samples: a square of {2 * reach:,.0f} m about easting {east:.0f}, northing {north:.0f}. "
        f"Other ground may score differently. To use it all, raise {option('--max-tests')} to the "
        "number of samples."
    )


def compare(
    survey: Survey,
    methods: str | Iterable[str] | Mapping[str, Method] | None = None,
    *,
    split: str | None = None,
    folds: int | None = None,
    train_fraction: float | None = None,
    block_size: float | None = None,
    repeats: int = 1,
    max_tests: int | None = None,
    level: bool = False,
    seed: int = 0,
    kriging: Kriging | None = None,
) -> Comparison:
    """Score gridding methods on samples that are withheld from them.

    The survey is split into folds. In each fold, every method is fitted afresh to the training
    samples, and then predicts the test samples. A survey of more than a million samples is
    compared on a square in its middle, and the table's notes say so.

    Parameters
    ----------
    survey
        The samples to split.
    methods
        Either names or a dict of estimators by label. The names are "idw", "rbf", "kriging",
        "pykrige", "FITTER-kriging" for any fitter, and "all". Estimators are cloned, and so left
        as they are. The default is IDW, RBF, kriging, and kriging by ls, pso, cfpso and acfpso.
    split
        What to withhold: "lines" (the default for line data), "blocks", "ties", "holdout", "kfold"
        (the default for scattered points) or "loo" (one sample at a time).
    folds
        The number of folds. The default is 2 for lines, which withholds alternate lines; 3 for
        ship tracks; and otherwise 5.
    train_fraction
        The share of the samples that "holdout" trains on. The default is 0.8.
    block_size
        The side, in metres, of the squares that are withheld or that the bootstrap draws. The
        default is three line spacings.
    repeats
        Run each method that takes a seed with this many seeds, on one split, and pool the errors.
        A kriging keeps one variogram in each fold, and reseeds only its fitter. The most is 1,000.
    max_tests
        Score at most this many samples, evenly spread. The default is 100,000, or 5,000 for "loo".
        Above a million, it also enlarges the square on which a huge survey is compared.
    level
        Whether to level each fold's training samples first.
    seed
        Seeds the split, the bootstrap, and the methods that are given by name.
    kriging
        The options of the methods that are given by name. "kriging" is this estimator, each
        "FITTER-kriging" is it with that fitter, and the others take its thinning and threads.

    Returns
    -------
    pandas.DataFrame
        A row of scores for each method, with errors in the survey's units. The table also has
        `residuals`, a row for each method and test sample; `estimators`, each method as it was
        fitted in the first fold; and `notes` on how to read the scores.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 10))
    >>> table = gk.compare(survey, ["idw", "rbf"])
    >>> table["rmse"].idxmin()
    'rbf'
    >>> table["split"].iloc[0]
    'lines'
    """
    require_repeats(repeats)
    if not isinstance(methods, Mapping):
        methods = named_methods(_names(methods), kriging or Kriging(seed=seed))
    elif kriging is not None:
        raise InputError("kriging= sets up the methods that are given by name. Leave it out.")
    if not methods:
        raise InputError("There is nothing to compare. Name one method or more.")
    require_survey(survey)
    if max_tests is None:
        max_tests = MAX_LEFT_OUT if split == "loo" else MAX_TESTS
    require_positive("number of samples to test", max_tests)
    part, notes = None, []
    if len(survey) > (most := max(MAX_SAMPLES, ceil(max_tests))):
        part, note = central_part(survey, most)
        survey, notes = survey.select(part), [note]
    require_area(survey)
    runs = {name: _runs(method, ceil(repeats)) for name, method in methods.items()}
    check_effort(len(survey), folds, sum(map(len, runs.values())))
    plan = split_survey(
        survey, split, folds=folds, train_fraction=train_fraction, block_size=block_size, seed=seed
    ).sampled(ceil(max_tests))

    # A random fold may be too sparse for its lines to be found again, so they are labelled now.
    observed = _run_folds(with_lines(survey, survey.geometry.line), plan, runs, level)
    errors = [np.array([run.predicted - observed for run in each]) for each in runs.values()]

    rows = [_scores(name, each, observed) for name, each in runs.items()]
    table = Comparison(rows, index=list(runs), columns=Comparison._COLUMNS)
    table["tied_with_best"] = tied_with_best(errors, plan.group[plan.tested], seed)
    table["split"], table["samples"] = plan.name, len(observed)
    table.residuals = _residuals(survey, plan, runs, observed)
    if part is not None:
        table.residuals["sample"] = part[table.residuals["sample"]]
    table.estimators = {name: each[0].method for name, each in runs.items()}
    notes += [*plan.notes, *([_levelling_note(plan)] if level else [])]
    if len(runs) > 1 and (groups := len(np.unique(plan.group[plan.tested]))) < FEW_GROUPS:
        notes.append(
            f"The bootstrap had few lines or blocks to draw ({groups}), so methods may share a "
            "star although one is far ahead."
        )
    table.notes = tuple(notes)
    table.units = survey.units
    return table


def _names(methods: str | Iterable[str] | None) -> list[str]:
    if methods is None:
        return list(DEFAULT_METHODS)
    if isinstance(methods, str):
        return [name.strip() for name in methods.split(",")]
    names = list(methods) if isinstance(methods, Iterable) else [methods]
    if not all(isinstance(name, str) for name in names):
        raise InputError('Give estimators in a dict, by label: {"mine": Kriging(), "rbf": RBF()}.')
    return names


@dataclass
class _Run:
    """One method with one seed, and what it has predicted in the folds so far."""

    #: Unfitted at first, and from then on as fitted in the first fold.
    method: Method
    predicted: Floats = field(default_factory=lambda: np.empty(0))
    std: Floats = field(default_factory=lambda: np.empty(0))
    seconds: float = 0.0

    def test(self, train: Survey, whole: Survey, fold: Fold, leave_one_out: bool) -> None:
        began = perf_counter()
        fitted = self.method.clone()
        fitted.fit(train)
        if leave_one_out:
            layers = fitted.leave_one_out(whole, fold.test)
        else:
            tested = whole.select(fold.test)
            layers = fitted.predict_layers(
                tested.easting, tested.northing, **_known(fitted, tested)
            )
        self.seconds += perf_counter() - began
        if lost := np.count_nonzero(~np.isfinite(layers["value"])):
            raise InputError(f"{lost:,} test samples got no prediction, so it cannot be scored.")
        if not len(self.predicted):
            self.method = fitted
        self.predicted = np.append(self.predicted, layers["value"])
        self.std = np.append(self.std, layers.get("std", np.full(len(fold.test), np.nan)))


def _known(method: Method, tested: Survey) -> dict[str, Floats]:
    """What a kriging may use of the test samples, beside their positions."""
    if not isinstance(method, Kriging):
        return {}
    names = {"height": "height", "clearance": "clearance", "covariate": method._covariate}
    return {key: tested.columns[name] for key, name in names.items() if name in tested.columns}


def _runs(method: Method, repeats: int) -> list[_Run]:
    others = [
        reseeded(method, k) for k in range(1, repeats) if getattr(method, "seed", None) is not None
    ]
    return [_Run(each) for each in [method, *others]]


def _run_folds(survey: Survey, plan: Split, runs: dict[str, list[_Run]], level: bool) -> Floats:
    """Put every run through every fold, and return the values that they tried to predict."""
    observed = []
    given: set[str] = set()
    total = len(plan.folds) * sum(map(len, runs.values()))
    with progress("Comparing", total, "fit") as advance:
        for fold in plan.folds:
            with _attributed("the training samples", given):
                whole = _levelled_by(survey, fold) if level else survey
                train = whole.select(fold.train)
            if np.isnan(train.geometry.spacing):  # Measured here, so no method is timed for it.
                raise InputError(
                    f"The survey is too small for the {plan.name} split: a fold's {len(train):,} "
                    "training samples span no area. Withhold less, or choose another "
                    f"{option('--split')}."
                )
            observed.append(whole.value[fold.test])
            for name, each in runs.items():
                for run in each:
                    with _attributed(name, given):
                        run.test(train, whole, fold, plan.name == "loo")
                    advance(1)
    return np.concatenate(observed)


@contextmanager
def _attributed(name: str, given: set[str]) -> Iterator[None]:
    """Name the method in each error and warning, and give a warning once, not once a fold."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeomagkrigWarning)
        try:
            yield
        except InputError as error:
            raise InputError(f"In a fold, for {name}: {error}") from error
    for warning in caught:
        if warning.category is not GeomagkrigWarning:
            warnings.warn(warning.message, stacklevel=2)
        elif (gist := re.sub(r"[-\d.,]", "", str(warning.message))) not in given:
            given.add(gist)
            warn(f"In a fold, for {name}: {warning.message}")


def _levelled_by(survey: Survey, fold: Fold) -> Survey:
    """Every sample, given the correction of the nearest training sample on its own line.

    The corrections come from the training samples alone. A wholly withheld line gets none.
    """
    from scipy.spatial import KDTree

    train = survey.select(fold.train)
    added = np.asarray(levelling.level(train)[0].value - train.value)
    if survey.line_index is None:
        return survey
    # Each line lies on a floor of its own, further from the next than any two samples are apart.
    storey = 2 * (np.ptp(survey.easting) + np.ptp(survey.northing))
    places = np.column_stack([survey.easting, survey.northing, storey * survey.line_index])
    tree = KDTree(places[fold.train], balanced_tree=False)
    nearest = tree.query(places, distance_upper_bound=storey * 0.75)[1]
    # Where there is no neighbour, the tree gives the index after the last.
    return survey.with_values(survey.value + np.append(added, 0)[nearest])


def _levelling_note(plan: Split) -> str:
    if plan.name in ("lines", "ties"):
        return (
            "Each fold was levelled without its withheld lines, whose own offsets therefore "
            f"count as error. To judge levelled data, use {option('--split blocks')}."
        )
    return (
        "Each fold was levelled from its training samples, and its test samples shifted to match."
    )


def _scores(name: str, runs: list[_Run], observed: Floats) -> dict[str, object]:
    predicted, std = np.array([run.predicted for run in runs]), np.array([run.std for run in runs])
    by_seed = [score(observed, run.predicted, run.std)["rmse"] for run in runs]
    return {
        "method": name,
        **score(observed, predicted, std),
        "seconds": np.mean([run.seconds for run in runs]),
        "rmse_spread": np.std(np.subtract(by_seed, by_seed[0]), ddof=1)
        if len(runs) > 1
        else np.nan,
    }


def _residuals(
    survey: Survey, plan: Split, runs: dict[str, list[_Run]], observed: Floats
) -> pd.DataFrame:
    tested = survey.select(plan.tested)
    samples = {
        "sample": plan.tested,
        "fold": np.repeat(range(len(plan.folds)), [len(fold.test) for fold in plan.folds]),
        **({} if tested.line is None else {"line": tested.line}),
        "easting": tested.easting,
        "northing": tested.northing,
        "observed": observed,
    }
    tables = [
        pd.DataFrame({"method": name, **samples}).assign(
            predicted=first.predicted, error=first.predicted - observed, std=first.std
        )
        for name, (first, *_) in runs.items()
    ]
    return pd.concat(tables, ignore_index=True)
