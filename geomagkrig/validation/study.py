"""A study of the fitters: many runs of each on one variogram, at one budget."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from geomagkrig._arrays import Floats
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, option
from geomagkrig.interpolate.stationary.model_choice import Fitting
from geomagkrig.survey.survey import Survey
from geomagkrig.validation.methods import PAPER_FITTERS
from geomagkrig.validation.scores import FALSE_ALARM, NEGLIGIBLE, ExplainedTable
from geomagkrig.variogram.bins import ExperimentalVariogram
from geomagkrig.variogram.fitters import Fitter, fitter_names, name_of
from geomagkrig.variogram.fitting import VariogramFit, warn_of_doubtful_fit
from geomagkrig.variogram.problem import Objective

DEFAULT_FITTERS = (*PAPER_FITTERS, "de", "multistart")
#: Objectives that agree to this share are equal: the searches stop at about that precision.
_ROUNDING = 1e-6
_FEW_RUNS = 10


class Study(ExplainedTable):
    """The table that `compare_fitters` returns. Tables derived from it are plain ones."""

    _metadata = ["fits", "experimental", "budget"]  # noqa: RUF012
    _COLUMNS = (
        *("fitter", "median", "lower_quartile", "upper_quartile", "lowest", "reached"),
        *("evaluations", "seconds", "p_value", "objectives"),
    )
    fits: list[VariogramFit]
    experimental: ExperimentalVariogram
    budget: int

    def best_fits(self) -> list[VariogramFit]:
        """The best run of each fitter."""
        runs = ([fit for fit in self.fits if fit.fitter == name] for name in self["fitter"])
        return [min(each, key=lambda fit: fit.objective) for each in runs]

    def formatted(self) -> pd.DataFrame:
        """The table as text for people."""
        styles = {
            "median": ("Median", ".6g"),
            "lower_quartile": ("Lower quartile", ".6g"),
            "upper_quartile": ("Upper quartile", ".6g"),
            "reached": ("Reached", ".0%"),
            "evaluations": ("Evaluations", ","),
            "seconds": ("Time (s)", ".3f"),
            "p_value": ("p", ".2g"),
        }
        cells = {name: self[key].map(f"{{:{form}}}".format) for key, (name, form) in styles.items()}
        return pd.DataFrame(cells)

    def explain(self) -> list[str]:
        """The verdict, and the key to the columns."""
        runs, tied = len(self["objectives"].iloc[0]), self["fitter"][self["p_value"] > FALSE_ALARM]
        found = "cannot be told apart" if len(tied) > 1 else "is ahead"
        verdict = f"At the {FALSE_ALARM:.0%} level, {', '.join(tied)} {found}."
        if self["median"].max() <= (1 + NEGLIGIBLE) * self["lowest"].min():
            verdict += f" Every median is within {NEGLIGIBLE:.0%} of the lowest objective."
        if runs < _FEW_RUNS:
            verdict += " With so few runs, even a wide gap can pass for chance."
        key = (
            f"The objective over {runs} runs of at most {self.budget:,} evaluations. Reached is "
            f"the share of runs within {NEGLIGIBLE:.0%} of the lowest of all. p is Mann–Whitney's "
            "against the best fitter, with Holm's correction."
        )
        return [verdict, key] if len(self) > 1 else [key]


def compare_fitters(
    experimental: ExperimentalVariogram,
    model: str = "gaussian",
    fitters: str | Iterable[str | Fitter] | Mapping[str, str | Fitter] | None = None,
    *,
    runs: int = 30,
    budget: int = 5000,
    objective: Objective = "weighted",
    fix: Mapping[str, float] | None = None,
    anisotropy: str | None = None,
    seed: int = 0,
    survey: Survey | None = None,
) -> Study:
    """Run several fitters many times on one variogram, with the same bounds and budget.

    Parameters
    ----------
    experimental, model, objective, fix, anisotropy, survey
        As for `fit_variogram`.
    fitters
        Names or `Fitter`s of your own, in a list or in a dict by label; or "all". The default is
        ls, pso, cfpso, acfpso, de and multistart.
    runs
        How many times each fitter runs. Run k has the seed `seed` + k.
    budget
        The most evaluations of the objective in a run, starts and local searches included.
    seed
        The seed of the first run.

    Returns
    -------
    pandas.DataFrame
        A row for each `fitter`: the `median`, `lower_quartile`, `upper_quartile` and `lowest` of
        its `objectives`; `reached`, the share of its runs within 1% of the lowest of all;
        `evaluations`, the most that a run used; `seconds`, the median time of a run; and
        `p_value`, of the Mann–Whitney test against the best fitter, with Holm's correction. The
        best is the one with the lowest median, and has 1. The table's `fits` holds every run for
        `figures.convergence`, and `best_fits()` gives the best run of each fitter.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 10))
    >>> measured = gk.experimental_variogram(survey)
    >>> study = gk.compare_fitters(measured, fitters=["ls", "pso"], runs=10, budget=400)
    >>> study["median"].idxmin(), bool(study.loc["pso", "p_value"] < 0.05)
    ('ls', True)
    """
    named = _by_label(DEFAULT_FITTERS if fitters is None else fitters)
    for flag, count in (("--runs", runs), ("--budget", budget)):
        if not (isinstance(count, Integral) and count > 0):
            raise InputError(f"{option(flag)} takes a whole number above zero; got {count!r}.")
    if model == "auto" or "likelihood" in named.values():
        raise InputError(
            "A study gives every fitter the same problem. So name one model, and not auto; and "
            "leave out likelihood, which has an objective of its own."
        )
    fitting = Fitting.posed(experimental, named.values(), model, objective, fix, anisotropy, survey)
    if not fitting.family(model).free:
        raise InputError("Every parameter is fixed, so the fitters have nothing to do.")

    fits: list[VariogramFit] = []
    with progress("Studying the fitters", len(named) * runs, "run") as advance:
        for label, fitter in named.items():
            for run in range(runs):
                fits.append(replace(fitting.fit(model, fitter, seed + run, budget), fitter=label))
                advance(1)
    best = min(fits, key=lambda fit: fit.objective)
    warn_of_doubtful_fit(experimental, best, fitting.family(model))

    objectives, evaluations, seconds = (
        np.reshape([getattr(fit, key) for fit in fits], (len(named), runs))
        for key in ("objective", "evaluations", "seconds")
    )
    # An exact fit leaves only rounding, which is small beside the objective of a first guess.
    guess = np.median([fit.history["best"][0] for fit in fits])
    rounding = max(_ROUNDING * abs(best.objective), _ROUNDING**2 * np.nan_to_num(guess, posinf=0))
    columns = [
        list(named),
        *np.quantile(objectives, [0.5, 0.25, 0.75, 0], axis=1),
        np.mean(objectives - best.objective <= NEGLIGIBLE * abs(best.objective) + rounding, axis=1),
        evaluations.max(axis=1),
        np.median(seconds, axis=1),
        p_values(objectives, rounding),
        objectives.tolist(),
    ]
    study = Study(dict(zip(Study._COLUMNS, columns, strict=True)), index=list(named))
    study.fits, study.experimental, study.budget = fits, experimental, budget
    return study


def p_values(objectives: Floats, rounding: float) -> Floats:
    """For each row of independent runs, whether it differs from the row with the lowest median."""
    from scipy.stats import mannwhitneyu

    # Each value falls to the lowest that it equals but for rounding, so that those tie.
    values, places = np.unique(objectives, return_inverse=True)
    for k in range(1, len(values)):
        if values[k] - values[k - 1] <= rounding:
            values[k] = values[k - 1]
    tied = values[places].reshape(objectives.shape)
    best = np.lexsort([tied.mean(axis=1), np.median(tied, axis=1)])[0]
    others = np.delete(np.arange(len(tied)), best)
    found = np.ones(len(tied))
    for row in others:
        if np.ptp(tied[[row, best]]):
            found[row] = mannwhitneyu(tied[row], tied[best]).pvalue
    order = others[np.argsort(found[others])]
    found[order] = np.maximum.accumulate(found[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return found


def _by_label(
    fitters: str | Iterable[str | Fitter] | Mapping[str, str | Fitter],
) -> dict[str, str | Fitter]:
    if isinstance(fitters, str):
        fitters = [name.strip() for name in fitters.split(",")]
    named: dict[str, str | Fitter] = {}
    for given in () if isinstance(fitters, Mapping) else fitters:
        for fitter in fitter_names() if given == "all" else [given]:
            if named.setdefault(name_of(fitter), fitter) != fitter:
                raise InputError(
                    f"Two fitters are called {name_of(fitter)!r}. Give them in a dict, by label."
                )
    if not (named := dict(fitters) if isinstance(fitters, Mapping) else named):
        raise InputError("There is nothing to compare. Name one fitter or more.")
    return named
