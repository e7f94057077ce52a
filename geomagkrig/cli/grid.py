"""Grid a survey into rasters of the field and its error.

Writes OUT.tif and, for kriging, the standard deviation as OUT_std.tif. With no
options, the columns, projection, cell and model are all chosen from the survey,
and the summary says what was chosen.

  geomagkrig grid survey.csv -o tmi.tif
  geomagkrig grid survey.xyz -o tmi.tif --crs EPSG:28355 --report tmi.html
  geomagkrig grid walked.csv -o tmi.grd --crs local --level --despike
  geomagkrig grid survey.csv -o tmi.tif --layers rtp,tilt --realisations 50
  geomagkrig grid survey.csv -o tmi.tif --fitter acfpso
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from geomagkrig._files import together
from geomagkrig.cli import checks, options, rasters
from geomagkrig.cli.arguments import file_named, names, number
from geomagkrig.cli.messages import show_summary, survey_summary
from geomagkrig.errors import warn

if TYPE_CHECKING:
    from geomagkrig import Survey

#: A report is drawn from at most this many cells, which is more than a page can show.
_REPORT_CELLS = 4_000_000


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... -o OUT.tif [options]"
    add = parser.add_argument_group("output").add_argument
    rasters.add_output(add)
    rasters.add_cells(add)
    add(
        "--clip",
        metavar="POLYGONS",
        help="cells outside the polygons of this GeoJSON, GeoPackage or shapefile are nodata",
    )
    add(
        "--report",
        type=file_named(".html", ".htm"),
        metavar="OUT.html",
        help="write the maps, the model and its validation as one page",
    )
    add("--title", metavar="TEXT", help="the heading of the --report")
    add = parser.add_argument_group("further layers").add_argument
    add(
        "--layers",
        type=names,
        default=[],
        metavar="A,B",
        help=f"also write OUT_NAME.tif for each of: strike, strike_strength, {rasters.DERIVED}",
    )
    rasters.add_field(add)
    add(
        "--realisations",
        type=number(int),
        metavar="N",
        help="also write each derived layer's error as OUT_NAME_std.tif, from N conditional "
        "simulations; 50 is usual. Kriging only",
    )
    options.add_survey_options(parser)
    options.add_method_options(parser)
    options.add_running_options(parser, scheduler=True)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk

    checks.grid_outputs(arguments)
    if arguments.scheduler and arguments.threads:
        warn("--threads does not reach a cluster. Set it there, with 'dask worker --nthreads'.")
    if arguments.title and not arguments.report:
        warn("--title is the heading of a report. Add --report OUT.html.")
    outline, placing = checks.outline(arguments), checks.placing(arguments)
    estimator = options.build_estimator(arguments)
    survey, corrections = options.load_survey(arguments)
    checks.cells(placing, survey, arguments)

    stream = estimator.fit(survey).stream(
        **placing,
        blank=arguments.blank,
        layers=arguments.layers,
        field=arguments.field,
        date=None if survey.time is not None and survey.source.dated else arguments.date,
        realisations=arguments.realisations,
    )
    if outline:
        stream = gk.clip_grid(stream, outline)
    if arguments.report:
        stream, preview = stream.previewed(_REPORT_CELLS)
    layers = [name for name in arguments.layers if name in stream.layers]
    with together():
        written = gk.write_grid(stream, arguments.output, layers=layers, format=arguments.format)
        if arguments.report:
            words = {"title": arguments.title, "command": arguments.command_line}
            gk.write_report(preview, arguments.report, survey, estimator, **words)
            written.append(arguments.report)
    if not arguments.quiet:
        chosen = estimator.summary()
        why = "" if arguments.cell or arguments.like or "Cell" in chosen else _why_this_cell(survey)
        made = {"Grid": stream.lattice.in_words + why, **rasters.describe_field(stream.layers)}
        made["Wrote"] = ", ".join(map(str, written))
        show_summary(survey_summary(survey, corrections), chosen, made)


def _why_this_cell(survey: Survey) -> str:
    scattered = survey.geometry.azimuth is None
    share = "half the points' spacing" if scattered else "a quarter of the line spacing"
    return f"\nThe default cell is a round number near {share}"
