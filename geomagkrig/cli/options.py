"""Options that several commands share, and the survey and estimator that they describe."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from geomagkrig.cli import corrections, reading
from geomagkrig.cli.arguments import given, held_numbers, number
from geomagkrig.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from geomagkrig import IDW, RBF, Kriging, Survey

#: Options that go to `Kriging` alone, under their own names.
KRIGING = (
    "model",
    "fitter",
    "objective",
    "anisotropy",
    "variogram",
    "fix",
    "trend",
    "mean",
    "block",
    "surface",
)

MODELS = (
    "gaussian, exponential, spherical, matern32, matern52, cauchy, dipoles, linear, power or auto; "
    "A+B nests two"
)
FITTERS = (
    "ls (least squares), multistart (the same from many starts), likelihood, de (differential "
    "evolution), or a particle swarm such as pso, cfpso or acfpso"
)
OBJECTIVES = (
    "weighted (weighted squares, the default), lag_weighted (as in gstat), squares, mae (mean "
    "absolute error), mape (the same in per cent) or cv (cross-validation error)"
)


def add_survey_options(parser: ArgumentParser) -> None:
    """The survey files, and how to read and clean them: see `load_survey`."""
    reading.add_options(parser)
    corrections.add_options(parser)


def add_method_options(parser: ArgumentParser, *, choose_method: bool = True) -> None:
    """How to interpolate: see `build_estimator`. `choose_method` adds --method."""
    add = parser.add_argument_group(
        "method",
        "With none of these, the model and anisotropy are chosen from the survey.\n"
        "A --fitter, a nested --model, --fix, --trend, --mean or --block gives classical\n"
        "kriging instead: one model for the whole survey, which is Gaussian and has no\n"
        "anisotropy unless you name those too.",
    ).add_argument
    if choose_method:
        add(
            "--method",
            choices=("kriging", "idw", "rbf"),
            default="kriging",
            help="kriging (the default, and the only one with an error map), "
            "inverse distance weighting, or the thin-plate spline (minimum curvature)",
        )
    add("--model", metavar="NAME", help=f"variogram model: {MODELS}")
    add("--fitter", metavar="NAME", help=f"how the model is fitted: {FITTERS}")
    add("--objective", metavar="NAME", help=f"what the fitter minimises: {OBJECTIVES}")
    add(
        "--anisotropy",
        metavar="KIND",
        help="local (follow the strike from place to place), global (one strike), none, or "
        "AZIMUTH:RATIO, such as 30:4 for features 4 times longer than wide that strike N30E",
    )
    add(
        "--variogram",
        metavar="MODEL.json",
        help="use the model that 'variogram --save' wrote, without fitting one",
    )
    add_fix(add)
    add(
        "--trend",
        metavar="KIND",
        help="universal kriging: linear or quadratic; or a column as an external drift, which "
        "'grid' takes as COLUMN=RASTER",
    )
    add("--mean", type=float, metavar="VALUE", help="simple kriging, with this known mean")
    add(
        "--block",
        type=number(float),
        metavar="METRES",
        help="estimate the mean over a square of this side around each point",
    )
    add(
        "--surface",
        type=_surface,
        metavar="METRES|RASTER",
        help="continue the field to this level or surface, in the datum of the survey's heights; "
        "'flown' ignores the heights (default: a smooth surface through them)",
    )
    add(
        "--thin",
        type=number(float, or_zero=True),
        metavar="METRES",
        help="average along lines over this distance first; 0 keeps every sample "
        "(default: from the line spacing)",
    )


def add_fix(add: Callable[..., Any]) -> None:
    add(
        "--fix",
        type=held_numbers,
        metavar="NAME=VALUE,...",
        help="hold these parameters and fit the rest: nugget, partial_sill, range, exponent, "
        "azimuth or ratio; partial_sill2 and range2 belong to the second structure",
    )


def _surface(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_running_options(
    parser: ArgumentParser, *, threads: bool = True, scheduler: bool = False
) -> None:
    add = parser.add_argument_group("running").add_argument
    add(
        "--seed",
        type=number(int, or_zero=True),
        default=0,
        metavar="N",
        help="the seed of every random choice; the same seed gives the same result (default: 0)",
    )
    if threads:
        add(
            "--threads",
            type=number(int),
            metavar="N",
            help="how many threads to use (default: one for each core)",
        )
    if scheduler:
        add(
            "--scheduler",
            metavar="ADDRESS",
            help="work on a Dask cluster, such as tcp://host:8786; needs geomagkrig[dask]",
        )
    add(
        "-q",
        "--quiet",
        action="store_true",
        help="print only warnings and errors, with no progress or summary",
    )


def input_paths(arguments: Namespace) -> list[str]:
    """Every file that the command reads, for `check_outputs`."""
    named = given(arguments, ("variogram", "clip", "at", "like")).values()
    rasters = getattr(arguments, "surface", None), _trend(arguments)[2]
    others = [
        *named,
        *(path for path in rasters if isinstance(path, str) and path != "flown" and path),
    ]
    return [*arguments.survey, *(arguments.base or ()), *(arguments.exclude or ()), *others]


def _trend(arguments: Namespace) -> tuple[str, str, str]:
    return (getattr(arguments, "trend", None) or "").partition("=")


def load_survey(arguments: Namespace) -> tuple[Survey, pd.DataFrame | None]:
    """The survey, corrected as asked, and each line's correction if it was levelled."""
    corrections.check(arguments)
    arguments.covariates = list({_trend(arguments)[0]} - {"", "linear", "quadratic"})
    # With base files, --base-column names a column of theirs.
    own = Namespace(**vars(arguments) | {"base_column": None}) if arguments.base else arguments
    return corrections.apply(reading.read(own), arguments)


def build_estimator(arguments: Namespace) -> Kriging | IDW | RBF:
    """The unfitted estimator that the method and running options describe."""
    import geomagkrig as gk

    method = getattr(arguments, "method", "kriging")
    common = given(arguments, ("thin", "threads", "scheduler"))
    kriging = given(arguments, KRIGING)
    if method == "kriging":
        if "variogram" in kriging:
            if idle := _flags(given(arguments, ("model", "fitter", "objective", "fix"))):
                raise InputError(f"--variogram is used as it is, with no fit. Leave out {idle}.")
            kriging["variogram"] = gk.VariogramModel.load(kriging["variogram"])
        return gk.Kriging(seed=arguments.seed, **kriging, **common)
    if flags := _flags(kriging):
        raise InputError(f"Only kriging uses {flags}. Leave that out, or drop --method {method}.")
    return gk.IDW(**common) if method == "idw" else gk.RBF(**common)


def _flags(options: Iterable[str]) -> str:
    return " and ".join(f"--{name}" for name in options)
