"""List the compact sources of a survey, with their depths and errors.

Dipoles are fitted to the readings themselves, which need no levelling. An
anomaly that no dipole fits is listed with a flag, and given no depth.

  geomagkrig targets walked.csv -o targets.csv --crs local
  geomagkrig targets drone/*.csv -o targets.kml --clean --max-depth 8
"""

from argparse import ArgumentParser, Namespace

from geomagkrig.cli import checks, options
from geomagkrig.cli.arguments import file_named, number
from geomagkrig.cli.messages import show_summary, survey_summary


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... -o OUT.csv [options]"
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=file_named(".csv", ".geojson", ".kml"),
        metavar="OUT.csv",
        help="where to write: .csv, .geojson or .kml (Google Earth). The last two need a CRS",
    )
    add(
        "--field",
        metavar="INC/DEC",
        help="the main field's inclination and declination, in degrees down and east of true "
        "north (default: the IGRF's, if the survey has a CRS and a date). Without it, only the "
        "directions of the moments are unknown",
    )
    add(
        "--max-depth",
        type=number(float),
        metavar="METRES",
        help="the deepest source to list, below the sensor (default: six line spacings or 4 m, "
        "whichever is more, plus the sensor's clearance)",
    )
    add(
        "-q",
        "--quiet",
        action="store_true",
        help="print only warnings and errors, with no progress or summary",
    )
    options.add_survey_options(parser)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk
    from geomagkrig._files import check_outputs

    check_outputs([arguments.output], checks.with_sidecars(options.input_paths(arguments)))
    survey, corrections = options.load_survey(arguments)
    if not arguments.output.lower().endswith(".csv"):
        checks.place(survey, arguments.output)
    targets = gk.find_targets(survey, field=arguments.field, max_depth=arguments.max_depth)
    gk.write_targets(targets, arguments.output)
    if not arguments.quiet:
        flags = targets["flag"][targets["flag"] != ""].value_counts()
        found = f"{len(targets):,}" + "".join(
            f"; {n:,} flagged {flag}" for flag, n in flags.items()
        )
        made = {"Targets": "\n".join([found, *targets.attrs["notes"]]), "Wrote": arguments.output}
        show_summary(survey_summary(survey, corrections), made)
