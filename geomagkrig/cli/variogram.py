"""Measure the variogram, and fit a model to it by one fitter or several.

The variogram shows how the difference between two readings grows with the
distance, or lag, between them. Every fitter but likelihood minimises the same
objective within the same bounds, so their rows can be compared directly.

  geomagkrig variogram survey.csv --fitter ls,pso,cfpso,acfpso --plot fits.png
  geomagkrig variogram survey.csv --model matern32 --save model.json
  geomagkrig variogram survey.csv --azimuth 0,45,90,135 --anisotropy global --map map.png
  geomagkrig variogram survey.csv --model gaussian+cauchy --runs 30 --budget 5000
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from geomagkrig._files import check_outputs, staged
from geomagkrig.cli import options
from geomagkrig.cli.arguments import file_named, given, names, number
from geomagkrig.cli.messages import show, show_json, show_summary, survey_summary, tell
from geomagkrig.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from geomagkrig import ExperimentalVariogram, Survey, VariogramFit

#: Options that go to the map and the cloud under their own names; and to the variogram, these too.
PAIRING = ("max_lag", "trend", "thin", "all_pairs", "seed")
BINNING = ("lags", "estimator", "azimuth", "tolerance", "anisotropy")
PICTURES = (".png", ".pdf", ".svg", ".jpg")
#: Told from the same list typed by a user, since a study has a default of its own.
_LEAST_SQUARES = ["ls"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... [options]"
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--fitter",
        type=names,
        default=_LEAST_SQUARES,
        metavar="A,B",
        help=f"one or more of {options.FITTERS} (default: ls)",
    )
    add(
        "--model",
        default="gaussian",
        metavar="NAME",
        help=f"the shape of the curve: {options.MODELS} (default: gaussian)",
    )
    add("--objective", metavar="NAME", help=f"what the fitters minimise: {options.OBJECTIVES}")
    options.add_fix(add)

    add = parser.add_argument_group(
        "a study of the fitters",
        "Any of these runs each --fitter many times on one variogram, and tests the\n"
        "differences. The fitters default to ls, pso, cfpso, acfpso, de and multistart.",
    ).add_argument
    add("--runs", type=number(int), metavar="N", help="runs of each fitter (default: 30)")
    add(
        "--budget",
        type=number(int),
        metavar="EVALUATIONS",
        help="the most evaluations of the objective in a run (default: 5000)",
    )
    add(
        "--report",
        type=file_named(".html", ".htm"),
        metavar="OUT.html",
        help="write the study as one page",
    )
    add("--title", metavar="TEXT", help="the heading of the --report")

    amount = number(float)
    add = parser.add_argument_group("measuring").add_argument
    add(
        "--max-lag",
        type=amount,
        metavar="METRES",
        help="the longest lag (default: about two line spacings, which is what kriging uses)",
    )
    add("--lags", type=number(int), metavar="N", help="the number of equal bins (default: 20)")
    add(
        "--estimator",
        metavar="NAME",
        help="matheron (the default), or cressie or dowd, which spikes disturb less",
    )
    add(
        "--azimuth",
        type=_azimuths,
        metavar="DEGREES,...",
        help="measure in this direction, or in each of these, clockwise from north",
    )
    add(
        "--tolerance",
        type=amount,
        metavar="DEGREES",
        help="how far either side of --azimuth a pair may lie (default: 22.5)",
    )
    add(
        "--anisotropy",
        type=_anisotropy,
        metavar="AZIMUTH:RATIO",
        help="fit a model whose range is RATIO times longer along AZIMUTH than across it; "
        "global finds both, and with three --azimuth or more fits one model to them "
        "jointly, by default with the objective lag_weighted",
    )
    add(
        "--trend",
        metavar="KIND",
        help="measure the residuals from a trend: linear, quadratic, or the name of a column",
    )
    add("--all-pairs", action="store_true", help="measure every pair, even on a large survey")
    add(
        "--thin",
        type=number(float, or_zero=True),
        metavar="METRES",
        help="average along lines over this distance first (default: 0, every sample)",
    )

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the lags and the fits as JSON")
    add(
        "--plot",
        type=file_named(*PICTURES),
        metavar="OUT.png",
        help="draw the variogram, each fitted curve and any convergence; also .pdf, .svg or .jpg",
    )
    add(
        "--map",
        type=file_named(*PICTURES),
        metavar="OUT.png",
        help="draw the semivariance at each offset east and north, which shows the strike",
    )
    add(
        "--cloud",
        type=file_named(*PICTURES),
        metavar="OUT.png",
        help="draw each pair's half squared difference against its lag, which shows spikes",
    )
    add("--save", metavar="MODEL.json", help="save the best fit's model, for --variogram")
    options.add_survey_options(parser)
    options.add_running_options(parser, threads=False)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk

    _check_options(arguments)
    outputs = given(arguments, ("plot", "map", "cloud", "report", "save"))
    check_outputs(list(outputs.values()), options.input_paths(arguments))
    survey, corrections = options.load_survey(arguments)

    arguments.trend = arguments.trend and arguments.trend.partition("=")[0]  # No grid, no raster.
    measuring = given(arguments, (*PAIRING, *BINNING))
    fitting = given(arguments, ("objective", "fix", "seed"))
    fitting["survey"] = survey
    held = {"azimuth", "ratio"} & {*(arguments.fix or ())}
    if len(held) == 1 and arguments.azimuth is None:
        measuring["azimuth"] = [0, 45, 90, 135]
    if arguments.anisotropy == "global" and (held or arguments.azimuth):
        fitting["anisotropy"] = measuring.pop("anisotropy")
        if "likelihood" not in arguments.fitter:  # Chance rules the direction at long lags.
            fitting.setdefault("objective", "lag_weighted")
    experimental = gk.experimental_variogram(survey, **measuring)
    study = None
    if _is_study(arguments):
        fitters = None if arguments.fitter is _LEAST_SQUARES else arguments.fitter
        fitting |= given(arguments, ("runs", "budget"))
        study = gk.compare_fitters(experimental, arguments.model, fitters, **fitting)
        fits = study.best_fits()
    else:
        fits = [
            gk.fit_variogram(experimental, arguments.model, f, **fitting) for f in arguments.fitter
        ]

    _draw(arguments, survey, experimental, fits, fits if study is None else study.fits)
    if study is not None and arguments.report:
        words = {"title": arguments.title, "command": arguments.command_line}
        gk.write_report(study, arguments.report, survey, **words)
    if arguments.save:
        best = min(fits, key=lambda fit: fit.objective)
        best.model.save(arguments.save)
        outputs["save"] += f", the model of {best.fitter}" * bool(best.evaluations)
    if arguments.json:
        rows = [{}] * len(fits) if study is None else study.to_dict("records")
        records = [_record(fit) | row for fit, row in zip(fits, rows, strict=True)]
        show_json(_bins(experimental) | {"fits": records})
    else:
        if not arguments.quiet:
            show_summary(survey_summary(survey, corrections))
            show("")
        show(_tables(experimental, fits))
        if study is not None:
            show(f"\nAbove is the best run of each fitter. Over all the runs:\n\n{study!r}")
    if not arguments.quiet:
        for file in outputs.values():
            tell(f"Wrote {file}")


def _is_study(arguments: Namespace) -> bool:
    return bool(arguments.runs or arguments.budget or arguments.report)


def _check_options(arguments: Namespace) -> None:
    import geomagkrig as gk

    for fitter in arguments.fitter:  # A wrong name is refused before a long read.
        if fitter != "all" or not _is_study(arguments):
            gk.Kriging(fitter=fitter, **given(arguments, ("model", "objective", "fix")))
    check_title(arguments)
    is_set = arguments.anisotropy not in (None, "global")
    if is_set and {"azimuth", "ratio"} & {*(arguments.fix or ())}:
        raise InputError("--fix and --anisotropy both set the anisotropy. Give only one of them.")
    if arguments.tolerance is not None and arguments.azimuth is None:
        raise InputError("--tolerance is the spread about a direction. Give --azimuth too.")
    if arguments.save and "likelihood" in arguments.fitter and len(arguments.fitter) > 1:
        raise InputError(
            "--save keeps the fit with the lowest objective, but the objective of likelihood "
            "cannot be compared with the others. Name the one fitter whose model you want."
        )


def check_title(arguments: Namespace) -> None:
    if arguments.title and not arguments.report:
        warn("--title is the heading of a --report, and none was asked for.")


def _azimuths(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"give degrees, as in 30 or 0,45,90,135; got {text!r}") from None


def _anisotropy(text: str) -> tuple[float, float] | str:
    if text in ("none", "global"):
        return text
    try:
        azimuth, ratio = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(
            f"give none, global, or two numbers as in 30:4; got {text!r}"
        ) from None
    return azimuth, ratio


def _bins(experimental: ExperimentalVariogram) -> dict[str, Any]:
    keys = ["lags", "semivariance", "pairs"]
    if experimental.azimuth is not None and not isinstance(experimental.azimuth, float):
        keys.insert(0, "azimuth")
    return {key: getattr(experimental, key) for key in keys}


def _record(fit: VariogramFit) -> dict[str, Any]:
    model = fit.model
    record: dict[str, Any] = {"fitter": fit.fitter, "model": model.name, "nugget": model.nugget}
    for place, each in enumerate(model.structures, 1):
        keys = ["partial_sill", "range", *["exponent"] * (each.name == "power")]
        if (each.azimuth, each.ratio) != (model.azimuth, model.ratio) or place == 1 != each.ratio:
            keys += ["azimuth", "ratio"]
        record |= {f"{key}{place if place > 1 else ''}": getattr(each, key) for key in keys}
    scores = ("objective", "mae", "mape", "seconds", "on_bounds", "evaluations")
    return record | {key: getattr(fit, key) for key in scores}


def _tables(experimental: ExperimentalVariogram, fits: list[VariogramFit]) -> str:
    import pandas as pd

    fitted = pd.DataFrame(map(_record, fits)).round({"seconds": 3, "mape": 2})
    fitted["on_bounds"] = fitted["on_bounds"].map(lambda names: ",".join(names) or "-")
    tables = [pd.DataFrame(_bins(experimental)).rename(columns={"lags": "lag"}), fitted]
    text = [table.to_string(index=False, float_format="{:.6g}".format) for table in tables]
    units = (
        f"Lag and range in m; semivariance, nugget, partial_sill and mae in {experimental.units}²; "
        f"mape in %.{' The pairs are a random sample.' if experimental.sampled else ''}"
    )
    return "\n\n".join([*text, units])


def _draw(
    arguments: Namespace,
    survey: Survey,
    experimental: ExperimentalVariogram,
    fits: list[VariogramFit],
    runs: list[VariogramFit],
) -> None:
    import geomagkrig as gk

    if arguments.plot:
        panels = 2 if any(run.fitter not in ("ls", "likelihood", "fixed") for run in runs) else 1
        with drawing(arguments.plot, 2.5 + 5 * panels, 4.5) as figure:
            gk.figures.variogram(figure.add_subplot(1, panels, 1), experimental, fits)
            if panels == 2:
                searches = [run for run in runs if run.fitter != "likelihood"]
                gk.figures.convergence(figure.add_subplot(1, 2, 2), searches)
    if arguments.map:
        with drawing(arguments.map, 6.5, 5.5) as figure:
            gk.figures.variogram_map(figure.subplots(), survey, **given(arguments, PAIRING))
    if arguments.cloud:
        with drawing(arguments.cloud, 7.5, 4.5) as figure:
            gk.figures.variogram_cloud(figure.subplots(), survey, **given(arguments, PAIRING))


@contextmanager
def drawing(path: str, width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, which is saved when the block ends."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    with staged(path) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")
