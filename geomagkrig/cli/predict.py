"""Predict the field at given points, such as drill collars.

The output is the table of points with a column 'prediction' added and, for
kriging, its standard deviation 'std'. The method is the one that 'grid' uses.
Every point gets a value, however far from the data it lies, so check its std.
If the points have heights, each is predicted at its own.

  geomagkrig predict survey.csv --at collars.csv -o collars_tmi.csv
"""

import sys
from argparse import ArgumentParser, Namespace

from geomagkrig.cli import options
from geomagkrig.cli.arguments import file_named, given
from geomagkrig.cli.messages import show_csv, show_summary, survey_summary
from geomagkrig.errors import InputError
from geomagkrig.report.facts import counted


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SURVEY... --at POINTS.csv [-o OUT.csv] [options]"
    add = parser.add_argument_group("points").add_argument
    add(
        "--at",
        required=True,
        metavar="POINTS.csv",
        help="a table of positions, in the survey file's coordinates or in degrees",
    )
    add("--at-x", metavar="COLUMN", help="the points' easting or longitude, if not recognised")
    add("--at-y", metavar="COLUMN", help="the points' northing or latitude, if not recognised")
    add(
        "-o",
        "--output",
        type=file_named(".csv", ".txt", ".dat", ".csv.gz", ".csv.xz"),
        metavar="OUT.csv",
        help="where to write the table (default: standard output)",
    )
    options.add_survey_options(parser)
    options.add_method_options(parser)
    options.add_running_options(parser)


def run(arguments: Namespace) -> None:
    import geomagkrig as gk
    from geomagkrig._files import check_outputs
    from geomagkrig.io.csv_output import write_csv

    if arguments.at == "-" and "-" in arguments.survey:
        raise InputError("Standard input can hold the survey or the points, but not both.")
    check_outputs([arguments.output], options.input_paths(arguments))
    estimator = options.build_estimator(arguments)
    survey, corrections = options.load_survey(arguments)
    reading = given(arguments, ("at_x", "at_y", "decimal", "encoding"))
    table = gk.predict_at(arguments.at, survey, estimator, **reading)
    if arguments.output:
        write_csv(table, arguments.output)
    else:
        show_csv(table)
    if not arguments.quiet:
        show_summary(
            survey_summary(survey, corrections),
            estimator.summary(),
            {"Wrote": f"{counted(len(table), 'row')} to {arguments.output or 'standard output'}"},
            file=sys.stdout if arguments.output else sys.stderr,
        )
