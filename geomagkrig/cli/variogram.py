"""Measure the variogram, and fit a model to it by one fitter or several.

The variogram shows how the difference between two readings grows with the
distance, or lag, between them. Every fitter but likelihood minimises the same
objective within the same bounds, so their rows can be compared directly.

  geomagkrig variogram survey.csv --fitter ls,pso,cfpso,acfpso --plot fits.png
  geomagkrig variogram survey.csv --model matern32 --save model.json
  geomagkrig grid survey.csv --variogram model.json -o tmi.tif
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from geomagkrig._files import staged
from geomagkrig.cli import options
from geomagkrig.cli.arguments import file_named, given, names, number
from geomagkrig.cli.messages import show, show_json, show_summary, survey_summary, tell
from geomagkrig.errors import InputError

if TYPE_CHECKING:
    from geomagkrig import ExperimentalVariogram, VariogramFit

#: Options that go to `experimental_variogram` under their own names.
MEASURING = ("max_lag", "lags", "estimator", "azimuth", "tolerance", "anisotropy", "thin", "seed")


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... [options]"
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--fitter",
        type=names,
        default=["ls"],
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
        type=float,
        metavar="DEGREES",
        help="use only the pairs of samples in this direction, clockwise from north",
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
        help="fit a model whose range is RATIO times longer along AZIMUTH than across it",
    )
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
        type=file_named(".png", ".pdf", ".svg", ".jpg"),
        metavar="OUT.png",
        help="draw the variogram and each fitted curve; also .pdf, .svg or .jpg",
    )
    add("--save", metavar="MODEL.json", help="save the best fit's model, for --variogram")
    options.add_survey_options(parser)
    options.add_running_options(parser, threads=False)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk
    from geomagkrig._files import check_outputs

    _check_options(arguments)
    check_outputs([arguments.plot, arguments.save], options.input_paths(arguments))
    survey, corrections = options.load_survey(arguments)
    experimental = gk.experimental_variogram(survey, **given(arguments, MEASURING))
    settings = given(arguments, ("objective", "seed"))
    fits = [
        gk.fit_variogram(experimental, arguments.model, fitter, survey=survey, **settings)
        for fitter in arguments.fitter
    ]

    written = []
    if arguments.plot:
        _plot(arguments.plot, experimental, fits)
        written.append(arguments.plot)
    if arguments.save:
        best = min(fits, key=lambda fit: fit.objective)
        best.model.save(arguments.save)
        written.append(f"{arguments.save}, the model of {best.fitter}")
    if arguments.json:
        show_json(_bins(experimental) | {"fits": [_record(fit) for fit in fits]})
    else:
        if not arguments.quiet:
            show_summary(survey_summary(survey, corrections))
            show("")
        show(_tables(experimental, fits))
    if not arguments.quiet:
        for file in written:
            tell(f"Wrote {file}")


def _check_options(arguments: Namespace) -> None:
    import geomagkrig as gk

    for fitter in arguments.fitter:  # A wrong name is refused before a long read.
        gk.Kriging(model=arguments.model, fitter=fitter, objective=arguments.objective)
    if arguments.tolerance is not None and arguments.azimuth is None:
        raise InputError("--tolerance is the spread about a direction. Give --azimuth too.")
    if arguments.save and "likelihood" in arguments.fitter and len(arguments.fitter) > 1:
        raise InputError(
            "--save keeps the fit with the lowest objective, but the objective of likelihood "
            "cannot be compared with the others. Name the one fitter whose model you want."
        )


def _anisotropy(text: str) -> tuple[float, float] | None:
    if text == "none":
        return None
    try:
        azimuth, ratio = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"give none, or two numbers as in 30:4; got {text!r}") from None
    return azimuth, ratio


def _bins(experimental: ExperimentalVariogram) -> dict[str, Any]:
    return {key: getattr(experimental, key) for key in ("lags", "semivariance", "pairs")}


def _record(fit: VariogramFit) -> dict[str, Any]:
    model = fit.model
    return {
        "fitter": fit.fitter,
        "model": model.name,
        "nugget": model.nugget,
        "partial_sill": model.partial_sill,
        "range": model.range,
        **({"exponent": model.exponent} if model.name == "power" else {}),
        **({"azimuth": model.azimuth, "ratio": model.ratio} if model.ratio != 1 else {}),
        **{key: getattr(fit, key) for key in ("objective", "mae", "mape", "seconds", "on_bounds")},
    }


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


def _plot(path: str, experimental: ExperimentalVariogram, fits: list[VariogramFit]) -> None:
    from matplotlib.figure import Figure

    from geomagkrig import figures

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    figures.variogram(figure.subplots(), experimental, fits)
    with staged(path) as draft:
        figure.savefig(draft, dpi=150)
